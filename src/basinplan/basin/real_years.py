"""The basin as it is in a real year, which may have a 29 February or a long last week.

Each kind of year is a basin of its own, so all that holds for a season holds for it too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import leap_days
from basinplan.basin.changes import rearranged, with_sequences
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.network import Entries
from basinplan.basin.rows import Limit, Named, Outlet, Storage, rows_in_force
from basinplan.basin.stages import Variants


class Places(NamedTuple):
    """Where one basin's periods and entries stand among another's."""

    periods: Array
    users: Array  # release entries
    links: Array
    turbines: Array

    @staticmethod
    def of(basin: Basin, among: Basin, periods: Array) -> "Places":
        def entries(own: Entries, other: Entries) -> Array:
            position = {name: number for number, name in enumerate(other.names)}
            owner = np.array([position[name] for name in own.names], int)[own.owner]
            return other.by_name[owner, periods[own.period]]

        own, other = basin.network, among.network
        links = entries(own.transfers, other.transfers)
        turbines = np.searchsorted(other.turbines.entry, links[own.turbines.entry])
        return Places(periods, entries(own.releases, other.releases), links, turbines)


@dataclass(frozen=True, eq=False)
class RealYear:
    """One kind of year. Its arrays have a figure for each of its periods."""

    common: Basin
    sources: Array  # the index of the common year's period whose figures it takes
    stretch: Array  # its days over the usual number
    is_before_leap_year: bool = False

    @staticmethod
    def common_year(basin: Basin) -> "RealYear":
        return RealYear(basin, np.arange(basin.periods), np.ones(basin.periods))

    @cached_property
    def basin(self) -> Basin:
        basin, sources = self.common, self.sources
        if not np.array_equal(sources, np.arange(basin.periods)):
            basin = rearranged(basin, sources, _moved_limits(basin.limits, sources))
        last = float(self.stretch[-1])
        return basin if last == 1 else _with_last_period_stretched(basin, last)

    @cached_property
    def times_next_year(self) -> Array:
        """How often each period comes in the year after."""
        times, calendar = np.ones(len(self.sources), int), self.common.calendar
        if self.is_before_leap_year and calendar:
            times = np.bincount(calendar.real_periods)[self.sources]
        times[leap_days(self.sources)] = 0
        return times

    def variants(self, variants: Variants) -> Variants:
        """Versions of the common year, as they are in this one."""
        if self.basin is self.common:
            return variants
        users = Places.of(self.basin, self.common, self.sources).users
        curves = (each[:, self.sources] for each in (variants.below, variants.until))
        return Variants(variants.demand_factor[users], *curves)


class YearLayout:
    """A place for every period that a run's years can have, so that they fit in one array.

    Attributes:
        basin: The basin with all those periods.
        sources: For each, the index of the period whose figures it takes.
    """

    def __init__(self, common: Basin, has_real_days: bool) -> None:
        self.common, self.sources = common, np.arange(common.periods)
        if has_real_days and common.calendar:
            self.sources = common.calendar.real_periods
        self._whole = RealYear(common, self.sources, np.ones(len(self.sources)))
        self.basin = self._whole.basin
        self._years: dict[tuple[bytes, bool], tuple[RealYear, Places]] = {}

    @cached_property
    def in_common_year(self) -> Places:
        return Places.of(self.basin, self.common, self.sources)

    def year(self, stretch: Array, is_before_leap_year: bool = False) -> tuple[RealYear, Places]:
        """The year whose periods are so long, with 0 for one that it lacks, and their places."""
        if (key := (stretch.tobytes(), is_before_leap_year)) not in self._years:
            periods = np.flatnonzero(stretch)
            year = RealYear(self.common, self.sources[periods], stretch[periods], key[1])
            if (stretch == 1).all() and not is_before_leap_year:
                year = self._whole
            self._years[key] = year, Places.of(year.basin, self.basin, periods)
        return self._years[key]


def _moved_limits(limits: Sequence[Limit], sources: Array) -> Iterator[Limit]:
    """A range that ends on 28 February takes in the 29th."""
    for row in limits:
        if row.period is None:
            yield row
            continue
        first = int(np.searchsorted(sources, row.period[0] - 1)) + 1
        last = int(np.searchsorted(sources, row.period[1] - 1, side="right"))
        if first <= len(sources):
            yield replace(row, period=(first, last))


def _with_last_period_stretched(basin: Basin, factor: float) -> Basin:
    """Whatever flows in that period grows with its days. Volumes, totals and ratios do not."""
    last, timing = basin.periods, None
    if basin.figure_names:
        is_volume = np.array([each.is_volume for each in basin.series], bool)
        timing = basin.period_timing.stretched(np.r_[np.ones(last - 1), factor], is_volume)

    def grown(row: Any, *columns: str, **changes: Any) -> Any:
        return replace(
            row, **{name: _grown(getattr(row, name), factor) for name in columns}, **changes
        )

    def with_last_grown(rows: Sequence[Any], *columns: str) -> tuple[Any, ...]:
        in_force = {picks[-1] for picks in rows_in_force(rows, last).values()}
        changed = []
        for number, row in enumerate(rows):
            if row.period != last:
                changed.append(row)
            if number in in_force:
                changed.append(grown(row, *columns, period=last))
        return tuple(changed)

    own = {row.reservoir: row for row in basin.storage if row.period == last}
    storage = [row for row in basin.storage if row.period != last]
    for reservoir in basin.reservoirs:
        row = own.get(reservoir.name, Storage(reservoir.name, last))
        if row.evaporation is None:
            row = replace(row, evaporation=reservoir.evaporation)
        # `stretch` lengthens the turbines' hours, and the losses that depend on the volume.
        storage.append(grown(row, "evaporation", stretch=factor))
    return with_sequences(
        basin,
        Sequences.equally_likely(basin.distributions.mean[None]),
        timing=timing,
        storage=tuple(storage),
        demands=with_last_grown(basin.demands, "demand", "minimum"),
        links=with_last_grown(basin.links, "capacity", "minimum"),
        outlets=(
            *(row for row in basin.outlets if row.period != last),
            *(grown(row, "capacity", period=last) for row in _last_outlets(basin)),
        ),
        limits=tuple(_stretched_limits(basin, factor)),
    )


def _grown(cell: float, factor: float) -> float:
    """A formula reads the period's days for itself."""
    return cell if isinstance(cell, Named) else cell * factor


def _last_outlets(basin: Basin) -> list[Outlet]:
    """The rows of the tables that hold in the last period."""
    own = {row.link for row in basin.outlets if row.period == basin.periods}
    return [r for r in basin.outlets if r.period == (basin.periods if r.link in own else None)]


def _stretched_limits(basin: Basin, factor: float) -> Iterator[Limit]:
    for row in basin.limits:
        first, last = row.period or (1, basin.periods)
        if row.over == "total" or row.per or last < basin.periods:
            yield row
            continue
        if first < last:
            yield replace(row, period=(first, last - 1), so_far=(0.0, 0.0))
        minimum, maximum = _grown(row.minimum, factor), _grown(row.maximum, factor)
        yield replace(row, period=(last, last), minimum=minimum, maximum=maximum, so_far=(0.0, 0.0))
