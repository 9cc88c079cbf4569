"""Series: dated figures that formulas and cells may name, such as a measured demand."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.calendar import DAY, Calendar, Spans, years_of
from basinplan.basin.inflow.dated_rows import row_spans
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.replicates import Replicate


@dataclass(frozen=True, eq=False)
class Series:
    """One column of series.csv, without its blank cells."""

    name: str
    is_volume: bool  # whether each value is the volume over its row's days, in the basin's unit
    days: Array  # rising
    values: Array
    file: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        freeze(self)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Series) and self.content() == other.content()

    def __hash__(self) -> int:
        return hash(self.content())

    def content(self) -> tuple[Any, ...]:
        numbers = (each.astype("<f8").tobytes() for each in (self.days, self.values + 0.0))
        return self.name, self.is_volume, *numbers

    def by_day(self, calendar: Calendar) -> "DailySeries":
        """A volume is spread over its row's days. Any other reading holds until the next."""
        first, after = row_spans(self.days, calendar)
        if len(first) == 1 and calendar.unit != DAY:  # one row shows no step, so it is a period's
            after = np.array([calendar.period_after(int(first[0]))])
        if not self.is_volume:
            first, after = self.days, np.r_[self.days[1:], after[-1]]
        days = np.arange(first[0], after[-1])
        row = np.searchsorted(first, days, side="right") - 1
        values = self.values / (after - first) if self.is_volume else self.values
        return DailySeries(
            int(first[0]), np.where(days < after[row], values[row], np.nan), self.is_volume
        )


@dataclass(frozen=True, eq=False)
class DailySeries:
    first: int
    values: Array  # NaN in a gap
    is_volume: bool

    def over(self, spans: Spans) -> Array:
        """Its sum or its mean over each span; NaN where it does not reach."""
        padded = np.r_[np.nan, self.values, np.nan, 0.0]
        start = np.clip(spans.first - self.first + 1, 0, len(self.values) + 1)
        stop = np.clip(spans.after - self.first + 1, start + 1, len(self.values) + 2)
        bounds = np.stack([start, stop], axis=-1).ravel()
        sums = np.add.reduceat(padded, bounds)[::2].reshape(start.shape)
        return sums if self.is_volume else sums / np.maximum(spans.days, 1)


class SeriesByPeriod:
    """A basin's series, as figures for its periods. Where one does not reach, it is its mean."""

    def __init__(self, series: tuple[Series, ...], calendar: Calendar) -> None:
        self._calendar, self._daily = calendar, [each.by_day(calendar) for each in series]
        self.is_volume = np.array([each.is_volume for each in series])

    @cached_property
    def means(self) -> Array:
        """[series, period] of a common year; NaN in a period that a series never covers."""
        means = []
        for daily in self._daily:
            first, last = years_of(np.array([daily.first, daily.first + len(daily.values)]))
            reach = -(-int(self._calendar.days().sum()) // 365)
            values = daily.over(self._calendar.spans(np.arange(first - reach, last + 1)))
            counts = (~np.isnan(values)).sum(axis=0)
            means.append(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))
        return np.array(means)

    def _over(self, spans: Spans, usual: Array) -> tuple[Array, Array]:
        """[year, series, period], and for each series whether it had to be its mean anywhere."""
        values = np.stack([daily.over(spans) for daily in self._daily], axis=1)
        is_lacking = np.isnan(values) & (spans.days > 0)[:, None]
        return np.where(np.isnan(values), usual, values), is_lacking.any(axis=(0, 2))

    def in_common_years(self, first_days: Array, periods: int = 0) -> Array:
        """[year, series, period] of the seasons that start on these days."""
        spans = self._calendar.spans(years_of(first_days), periods)
        return self._over(spans, self.means[:, : periods or None])[0]

    def added_to(self, years: Sequences) -> Sequences:
        assert years.span is not None
        return replace(years, series=self.in_common_years(years.span[:, 0]))

    def in_real_years(self, years: Replicate) -> tuple[Array, Array]:
        """[year, series, period] of dated years, and which series do not reach through them all."""
        calendar, first = self._calendar, years.dates(self._calendar)
        assert first is not None
        usual = self.means[:, calendar.real_periods]
        if years.days is None:
            return self._over(calendar.real_spans(years_of(first[:, 0])), usual)
        growth = np.where(self.is_volume[:, None], years.days[:, None] / calendar.count, 1)
        return self._over(Spans(first, first + years.days), usual * growth)
