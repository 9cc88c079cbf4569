"""Where and when water arrives, what lakes lose, and limits that span several decisions."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import Calendar
from basinplan.basin.rows import Area, Carryover, Description, Limit, groups_of

_ROUNDING = 1e-12


class Routes(NamedTuple):
    """A share of each release or flow `entry` arrives somewhere, perhaps after the season."""

    entry: Array
    reservoir: Array
    period: Array  # counted from 0
    share: Array

    def part(self, chosen: Array, among: Array | None = None) -> "Routes":
        """The chosen routes. With `among`, entries become their positions in that rising list."""
        entry = self.entry[chosen] if among is None else np.searchsorted(among, self.entry[chosen])
        return Routes(entry, self.reservoir[chosen], self.period[chosen], self.share[chosen])


def link_routes(target: Array, period: Array, kept: Array, delay: Array) -> Routes:
    """A delay of 1.25 brings 75% after one period and 25% after two."""
    whole, part = np.divmod(delay, 1)
    entry = np.tile(np.arange(len(target)), 2)
    when = period[entry] + np.r_[whole, whole + 1].astype(int)
    share = kept[entry] * np.r_[1 - part, part]
    arrives = (target[entry] >= 0) & (share > 0)
    return Routes(entry[arrives], target[entry][arrives], when[arrives], share[arrives])


class Ramps(NamedTuple):
    """|flow[entry] − flow[previous]| ≤ most. Where previous is −1, `before` takes its place."""

    entry: Array
    previous: Array
    before: Array
    most: Array

    def changes(self, flow: Array) -> Array:
        """`flow` is [entry, season]."""
        earlier = np.where(self.previous[:, None] >= 0, flow[self.previous], self.before[:, None])
        return flow[self.entry] - earlier


def previous_entries(keys: Sequence[tuple[Any, ...]]) -> Array:
    """For each link and period, the same link's entry one period earlier, or −1."""
    follows = [a[:-1] == b[:-1] and a[-1] + 1 == b[-1] for a, b in pairwise(keys)]
    return np.where([False, *follows][: len(keys)], np.arange(len(keys)) - 1, -1)


def ramps(keys: Sequence[tuple[Any, ...]], rows: Sequence[Any]) -> Ramps:
    """A link carries nothing in a period for which it has no row."""
    entry = [
        n
        for n, row in enumerate(rows)
        if row.ramp < math.inf and (keys[n][-1] > 1 or row.initial_flow is not None)
    ]
    return Ramps(
        np.array(entry, int),
        previous_entries(keys)[entry] if entry else np.zeros(0, int),
        np.array([rows[n].initial_flow if keys[n][-1] == 1 else 0 for n in entry], float),
        np.array([rows[n].ramp for n in entry], float),
    )


class Cap(NamedTuple):
    """One row of limits.csv: for one period, for its total, or for one part of a total that the
    season's end cuts. A plan gives such a part a `share` of the limit."""

    limit: Limit
    first: int
    last: int
    releases: Array
    flows: Array
    per_releases: Array  # the members of the group that a ratio is to, as are the next
    per_flows: Array
    minimum: float  # the limit's, or a share of it, or the number that stands for a formula
    maximum: float
    share: float = 1.0

    def used(self, delivered: Array, flow: Array) -> Array:
        """The sum of the group's deliveries and flows, which are [entry] or [entry, run]."""
        return delivered[self.releases].sum(axis=0) + flow[self.flows].sum(axis=0)

    def miss(self, delivered: Array, flow: Array) -> Array:
        """How far that sum lies outside the limit; negative if it is inside."""
        used = self.used(delivered, flow)
        least, most = self.bounds(delivered, flow)
        return np.maximum(least - used, used - most)

    def used_by_other(self, delivered: Array, flow: Array) -> Array:
        """The same sum for the group that a ratio is to."""
        return delivered[self.per_releases].sum(axis=0) + flow[self.per_flows].sum(axis=0)

    def bounds(self, delivered: Array, flow: Array) -> tuple[Any, Any]:
        """The least and the most that the group may take. Those of a ratio move with the other."""
        limit = self.limit
        if not limit.per:
            return self.minimum, self.maximum
        own, other = limit.so_far or (0.0, 0.0)
        base = other + self.used_by_other(delivered, flow)
        most = limit.maximum * base if limit.maximum < math.inf else math.inf
        return limit.minimum * base - own, most - own


class CutLimit(NamedTuple):
    """A total that the season's end cuts in two."""

    ending: Cap  # the season's first periods, which end the range that began last season
    starting: Cap  # its last periods, from the renewal on

    def joined(self) -> Cap:
        """Both parts as one, as if next season were the same as this."""
        kinds = ("releases", "flows", "per_releases", "per_flows")
        members = (np.r_[getattr(self.ending, k), getattr(self.starting, k)] for k in kinds)
        limit = self.starting.limit
        whole: dict[str, Any] = dict(
            zip(kinds, members, strict=True), minimum=limit.minimum, maximum=limit.maximum
        )
        return self.starting._replace(last=self.ending.last, share=1.0, **whole)


def caps(basin: Description, releases: Any, transfers: Any) -> tuple[list[Cap], list[CutLimit]]:
    """All of them, and again the pairs that are the parts of one total."""
    periods = basin.settings.periods

    @cache  # years laid end to end have a limit each, all on the same groups
    def entries_in(group: str, kind: Any) -> Array:
        return np.flatnonzero([group in groups_of(row) for row in kind.rows])

    def cap(limit: Limit, first: int, last: int) -> Cap:
        members = (
            (entries_in(group, kind), kind.period)
            for group in (limit.group, limit.per)
            for kind in (releases, transfers)
        )
        inside = (
            entry[(first <= period[entry] + 1) & (period[entry] < last)]
            for entry, period in members
        )
        return Cap(limit, first, last, *inside, limit.minimum, limit.maximum)  # type: ignore[call-arg]

    found: list[Cap] = []
    cut: list[CutLimit] = []
    for limit in basin.limits:
        first, last = limit.period or (1, periods)
        if limit.is_cut:
            parts = CutLimit(cap(limit, 1, last), cap(limit, first, periods))
            cut.append(parts if limit.per else _shared_by_days(parts, basin, releases.maximum))
            found += cut[-1]
        elif limit.over == "total":
            found.append(cap(limit, first, last))
        else:
            found += [cap(limit, t, t) for t in range(first, last + 1)]
    return found, cut


def _shared_by_days(parts: CutLimit, basin: Description, demand: Array) -> CutLimit:
    """A part in which the group can take nothing leaves its share to the other."""
    calendar = Calendar.for_lengths(basin.settings)
    lengths = calendar.days() if calendar else np.ones(basin.settings.periods)
    days = np.array([lengths[part.first - 1 : part.last].sum() for part in parts])
    can_take = [bool((demand[part.releases] != 0).any() or len(part.flows)) for part in parts]
    if any(can_take):
        days = np.where(can_take, days, 0)
    shares = (days / days.sum()).tolist()
    limit, shared = parts.starting.limit, []
    for part, share in zip(parts, shares, strict=True):
        most = limit.maximum * share if limit.maximum < math.inf else math.inf
        shared.append(part._replace(share=share, minimum=limit.minimum * share, maximum=most))
    return CutLimit(*shared)


class Lakes:
    """Area against volume: the table for simulation, and base + slope·volume for plans.

    The line is exact at the least volume, so that a plan loses no water from an empty lake. Its
    slope is fitted by least squares up to the greatest volume.
    """

    def __init__(
        self, rows: Sequence[Area], index: Mapping[str, int], least: Array, most: Array
    ) -> None:
        self.tables: dict[int, Array] = {}
        self.base, self.slope, self.misfit = np.zeros((3, len(index)))
        rows = [row for row in rows if row.area is not None]
        for name in dict.fromkeys(row.reservoir for row in rows):
            n = index[name]
            points = sorted((row.volume, row.area) for row in rows if row.reservoir == name)
            self.tables[n] = table = np.array(points).T
            # A capacity beyond the table often stands for "no limit", so the fit stops there.
            highest = min(most[n], table[0, -1])
            above = np.linspace(0, max(highest - least[n], 0) or np.ptp(table[0]), 101)
            area = self.area(n, least[n] + above)
            self.slope[n] = above @ (area - area[0]) / (above @ above)
            self.base[n] = area[0] - self.slope[n] * least[n]
            miss = np.abs(area[0] + self.slope[n] * above - area).max() / (area.max() or 1)
            is_straight = len(points) == 2 and miss < _ROUNDING
            self.misfit[n] = 0 if is_straight else max(miss, _ROUNDING)

    def areas(self, reservoirs: Array, volume: Array) -> Array:
        """Of these reservoirs, as [each, run], from all the volumes [reservoir, run]."""
        area = self.base[reservoirs, None] + self.slope[reservoirs, None] * volume[reservoirs]
        for k in np.flatnonzero(self.misfit[reservoirs]).tolist():
            area[k] = self.area(reservoirs[k], volume[reservoirs[k]])
        return np.maximum(area, 0, out=area)

    def area(self, n: int, volume: Array) -> Array:
        """Beyond the table, its first and last stretch go on, but an area is never negative."""
        volumes, areas = self.tables[n]
        k = np.clip(np.searchsorted(volumes, volume) - 1, 0, len(volumes) - 2)
        slope = np.diff(areas) / np.diff(volumes)
        return np.maximum(areas[k] + (volume - volumes[k]) * slope[k], 0)


class CarryoverTiers:
    """The concave W of each reservoir, as tiers [reservoir, tier] padded with empty ones."""

    def __init__(self, rows: Sequence[Carryover], index: Mapping[str, int]) -> None:
        tiers: dict[int, list[Carryover]] = {}
        for row in sorted(rows, key=lambda row: row.up_to):
            tiers.setdefault(index[row.reservoir], []).append(row)
        shape = len(index), max(map(len, tiers.values()), default=0)
        self.start, self.width, self.price = np.zeros((3, *shape))
        for n, each in tiers.items():
            edges, used = [0, *(row.up_to for row in each)], slice(len(each))
            self.start[n, used], self.width[n, used] = edges[:-1], np.diff(edges)
            self.price[n, used] = [row.value for row in each]
        self.given = np.isin(np.arange(len(index)), list(tiers))

    def value(self, volume: Array) -> Array:
        """W of volumes [reservoir, season]."""
        filled = np.clip(volume[:, None] - self.start[:, :, None], 0, self.width[:, :, None])
        return (filled * self.price[:, :, None]).sum(axis=1)

    def slope(self, volume: Array) -> Array:
        """The worth of one unit more."""
        above = volume[:, None] - self.start[:, :, None]
        return (((above >= 0) & (above < self.width[:, :, None])) * self.price[:, :, None]).sum(1)
