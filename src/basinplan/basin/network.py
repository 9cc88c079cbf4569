"""A basin's rows resolved into arrays, with a value for every period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.curves import Curves, ShortfallCost, cost_terms, profit_terms
from basinplan.basin.rows import Demand, Description, Link, Shortfall


@dataclass(frozen=True, eq=False)
class Decisions:
    """The releases or the transfers: one entry for each user or link in each period."""

    keys: tuple[tuple[Any, ...], ...]  # (reservoir, user, period) or (from, to, name, period)
    rows: tuple[Any, ...]
    source: Array
    period: Array  # counted from 0
    minimum: Array
    maximum: Array
    curves: Curves

    def __post_init__(self) -> None:
        freeze(self)

    def __len__(self) -> int:
        return len(self.keys)


class Network:
    """Arrays are indexed [reservoir] or [reservoir, period]."""

    def __init__(self, basin: Description) -> None:
        rows = basin.reservoirs
        self.names = tuple(row.name for row in rows)
        self.index = {name: n for n, name in enumerate(self.names)}
        self.periods = basin.settings.periods
        self.shape = (len(rows), self.periods)
        self.initial = np.array([row.initial for row in rows], float)
        self.final = np.array([r.initial if r.final is None else r.final for r in rows], float)
        self.dead = np.array([row.dead for row in rows], float)
        self.stored = np.array([row.timing == "stored" and row.capacity > 0 for row in rows])
        self.spill_to = np.array([self.index.get(row.spill_to, -1) for row in rows])

        every_period = np.ones(self.periods)
        self.capacity = np.outer([row.capacity for row in rows], every_period)
        self.evaporation = np.outer([row.evaporation for row in rows], every_period)
        self.lower = np.outer(self.dead, every_period)
        for row in basin.storage:
            cell = self.index[row.reservoir], row.period - 1
            if row.capacity is not None:
                self.capacity[cell] = row.capacity
            if row.evaporation is not None:
                self.evaporation[cell] = row.evaporation
            self.lower[cell] = max(self.lower[cell], row.minimum or 0)

        profits = [profit_terms(r.shape, r.value, r.curvature, r.demand) for r in basin.demands]
        costs = [cost_terms(r.shape, r.cost, r.curvature) for r in basin.links]
        self.releases = self._decisions(basin.demands, [r.demand for r in basin.demands], profits)
        self.transfers = self._decisions(basin.links, [r.capacity for r in basin.links], costs)
        links = self.transfers.rows
        self.target = np.array([self.index.get(link.target, -1) for link in links], int)
        self.loss = np.array([link.loss for link in links], float)
        self.shortfall = self._shortfall_cost(basin.shortfall)
        freeze(self)

    def _decisions(
        self,
        rows: Sequence[Demand | Link],
        maxima: list[float],
        terms: list[tuple[str, float, float]],
    ) -> Decisions:
        chosen: dict[tuple[str, ...], dict[int | None, int]] = {}
        for number, row in enumerate(rows):
            chosen.setdefault(row.key, {})[row.period] = number
        keys: list[tuple[Any, ...]] = []
        picks = []
        for key, by_period in chosen.items():
            for period in range(1, self.periods + 1):
                pick = by_period.get(period, by_period.get(None))
                if pick is not None:
                    keys.append((*key, period))
                    picks.append(pick)
        return Decisions(
            keys=tuple(keys),
            rows=tuple(rows[pick] for pick in picks),
            source=np.array([self.index[key[0]] for key in keys], int),
            period=np.array([key[-1] for key in keys], int) - 1,
            minimum=np.array([row.minimum for row in rows], float)[picks],
            maximum=np.array(maxima, float)[picks],
            curves=Curves.of(terms)[picks],
        )

    def _shortfall_cost(self, rows: Sequence[Shortfall]) -> ShortfallCost:
        groups = shortfall_groups(rows)
        later = max(map(len, groups.values())) - 1
        start, rise = np.zeros((2, len(groups), later))
        for number, tiers in enumerate(groups.values()):
            start[number, : len(tiers) - 1] = [tier.up_to for tier in tiers[:-1]]
            rise[number, : len(tiers) - 1] = np.diff([tier.cost for tier in tiers])
        first = Curves.of(
            [cost_terms(g[0].shape, g[0].cost, g[0].curvature) for g in groups.values()]
        )
        chosen = choose_groups(list(groups), self.index, self.periods)
        return ShortfallCost(first[chosen], start[chosen], rise[chosen])

    @property
    def is_smooth(self) -> bool:
        curves = (self.releases.curves, self.transfers.curves, self.shortfall.first)
        return any(each.smooth.any() for each in curves)

    def total(self, reservoir: Array, period: Array, volumes: Array) -> Array:
        size = self.capacity.size
        sums = np.bincount(reservoir * self.periods + period, volumes, size)
        return sums.astype(float).reshape(self.shape)

    def outflow(self, release: Array, flow: Array) -> Array:
        released = self.total(self.releases.source, self.releases.period, release)
        return released + self.total(self.transfers.source, self.transfers.period, flow)

    def arrival(self, flow: Array) -> Array:
        inside = self.target >= 0
        delivered = ((1 - self.loss) * flow)[inside]
        arrived = self.total(self.target[inside], self.transfers.period[inside], delivered)
        return arrived - self.evaporation


def shortfall_groups(rows: Sequence[Shortfall]) -> dict[tuple[str, int | None], list[Shortfall]]:
    groups: dict[tuple[str, int | None], list[Shortfall]] = {}
    for row in sorted(rows, key=lambda row: row.up_to):
        groups.setdefault((row.reservoir, row.period), []).append(row)
    return groups


def choose_groups(keys: list[tuple[str, int | None]], index: dict[str, int], periods: int) -> Array:
    """Which group of shortfall rows holds for each reservoir and period; -1 for none."""
    chosen = np.full((len(index), periods), -1)
    general_first = sorted(enumerate(keys), key=lambda item: (bool(item[1][0]), bool(item[1][1])))
    for number, (reservoir, period) in general_first:
        if (reservoir and reservoir not in index) or not 1 <= (period or 1) <= periods:
            continue
        chosen[index.get(reservoir, slice(None)), period - 1 if period else slice(None)] = number
    return chosen
