"""Years that follow one another: a record, or one of many that might have been."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.calendar import Calendar, years_of


@dataclass(frozen=True, eq=False)
class Replicate:
    """Where `days` is given, its periods are the calendar's `real_periods`."""

    name: str
    labels: tuple[str, ...]  # of its years
    inflow: Array  # [year, reservoir, period]
    first_day: Array | None = None  # [year], if they are dated
    days: Array | None = None  # [year, period], where periods are counted in days; 0 if absent
    series: Array | None = None  # [year, series, period], if they are known for these years

    def __post_init__(self) -> None:
        freeze(self)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def with_series(self) -> Array:
        """What a simulation meets: the inflow, and below the reservoirs any series."""
        return self.inflow if self.series is None else np.hstack([self.inflow, self.series])

    def part(self, chosen: Array | slice, name: str = "") -> "Replicate":
        """Some of its years, perhaps under a new name."""
        return Replicate(
            name or self.name,
            tuple(np.array(self.labels, object)[chosen]),
            self.inflow[chosen],
            None if self.first_day is None else self.first_day[chosen],
            None if self.days is None else self.days[chosen],
            None if self.series is None else self.series[chosen],
        )

    def times(self, factors: Array, calendar: Calendar | None) -> "Replicate":
        """With its inflow multiplied by `factors` [reservoir, period of a common year]."""
        if self.days is not None and calendar:
            factors = factors[:, calendar.real_periods]
        return replace(self, inflow=self.inflow * factors)

    def dates(self, calendar: Calendar | None) -> Array | None:
        """The first day of each period, as [year, period], if its years are dated."""
        if calendar is None or self.first_day is None:
            return None
        # A season of weekly rows may start a few days late, and so in the next calendar year.
        years = years_of(self.first_day)
        years -= calendar.season_starts(years) > self.first_day
        first = calendar.real_spans(years).first
        return first + (self.first_day - first[:, 0])[:, None]


def content_digest(replicates: Iterable[Replicate]) -> str:
    """A SHA-256 of their inflow and their days."""
    digest = hashlib.sha256()
    for each in replicates:
        digest.update(str(each.inflow.shape).encode())
        for values in (each.inflow, each.days, each.series):
            digest.update(b"" if values is None else values.tobytes())
    return digest.hexdigest()
