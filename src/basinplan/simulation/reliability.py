"""How well promises are kept. A period fails at a reservoir that buys water or cuts a user."""

import copy
from typing import Any, TypedDict

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.basin import Basin
from basinplan.basin.scales import negligible_volume
from basinplan.simulation.failures import FailureCounter, Totals, weighted_sum
from basinplan.simulation.physics import Step
from basinplan.simulation.state import State


class UserSeason(TypedDict):
    reservoir: str
    user: str
    demand: float
    promised: float
    delivered: float
    cut_chance: float
    cut_size: float
    late: float


class MissedLimit(TypedDict):
    limit: str
    chance: float
    worst_miss: float


class Reliability:
    """Sums over all the runs that it has seen, each weighed by its count.

    `before` measured the season that this one follows, so that a failure can be traced across.
    """

    def __init__(self, basin: Basin, before: "Reliability | None" = None) -> None:
        network = basin.network
        self.names, self.negligible = network.names, negligible_volume(basin)
        self._period, self._network = network.releases.period, network
        self._sources = [network.routes_in(t).user_source for t in range(network.periods)]
        self._user, self._users = network.releases.owner, network.releases.names
        self._reserve = basin.reserve[:, None]
        self._sums, self._is_priced = Totals(), basin.is_priced
        self._limits: list[str] = []  # those that the rules may miss
        self._counter: FailureCounter = copy.copy(before._counter) if before else FailureCounter()

    def include(self, other: "Reliability") -> None:
        """Count another's runs too, as when years were run on different workers."""
        self._sums.add(**other._sums)
        self._limits = other._limits

    def open(self, state: State, counts: Array) -> None:
        self._first, self._counts = state.period, counts
        self._last_failure = np.full(len(counts), -1)
        self._has_bought = np.zeros(len(counts), bool)
        self._missed_by: Array | int = 0  # [limit, run], in this season

    def record(self, step: Step) -> None:
        bought = self._total(step.bought)
        missed, failed = bought, step.bought > self.negligible
        unmet = self._total(np.minimum(step.bought, step.outflow))
        owed = self._total(step.outflow)
        buys = fails = failed.any(axis=0)
        if (cuts := self._cuts(step.promised - step.delivered)).any():
            cut = summed_by(self._sources[step.period], cuts, len(self.names))
            size = self._total(cut)
            missed = missed + size
            unmet = unmet + size
            owed = owed + size
            failed = failed | (cut > 0)
            fails = failed.any(axis=0)
        self._has_bought |= buys
        self._last_failure[fails] = step.period
        self._sums.add(**self._counter.count(failed[:, None], self._counts))
        self._sums.add(missed=missed, bought=bought, unmet=unmet, owed=owed)
        if step.by_rules:
            self._limits = list(step.by_rules.limits)
            self._missed_by = np.maximum(self._missed_by, self._cuts(step.by_rules.missed))

    def close(self, state: State, top_up: Array | None) -> None:
        counts, buys_at_all = self._counts, self._has_bought
        if top_up is not None:
            self._counter = FailureCounter()  # the next runs are other seasons
            self._sums.add(bought=self._total(top_up))
            buys_at_all = buys_at_all | (top_up > self.negligible).any(axis=0)
        self._sums.add(
            seasons=counts.sum(),
            kept=counts[self._last_failure < 0].sum(),
            kept_later=counts[self._last_failure <= self._first].sum(),
            buys_in_season=counts[self._has_bought].sum(),
            has_reserve=counts[(state.volume >= self._reserve - self.negligible).all(axis=0)].sum(),
            buys_at_all=counts[buys_at_all].sum(),
        )
        if self._limits:
            missed_by = np.asarray(self._missed_by)
            self._sums.add(
                limit_is_missed=self._total(missed_by > 0), limit_miss=self._total(missed_by)
            )
        has_run = self._period >= self._first

        def by_user(volumes: Array) -> Array:
            return summed_by(self._user[has_run], volumes[has_run], len(self._users))

        change = state.delivered - state.promised()
        cut = by_user(self._cuts(-change))
        self._sums.add(
            user_demand=self._total(by_user(state.demanded(self._network))),
            user_promised=self._total(by_user(state.promised())),
            user_delivered=self._total(by_user(state.delivered)),
            user_cut=self._total(cut),
            user_is_cut=self._total(cut > 0),
            user_late=self._total(by_user(np.maximum(change, 0))),
        )

    def _cuts(self, missing: Array) -> Array:
        return np.where(missing > self.negligible, missing, 0)

    def _total(self, values: Array) -> Array:
        return weighted_sum(values, self._counts)

    def _mean(self, name: str) -> Any:
        return self._sums[name] / self._sums["seasons"]

    @property
    def promise_kept_chance(self) -> float:
        """The share of seasons in which no period fails. A last purchase does not count."""
        return float(self._mean("kept"))

    @property
    def reserve_chance(self) -> float:
        """The share of seasons that end with every final volume that is stated."""
        return float(self._mean("has_reserve"))

    @property
    def later_kept_chance(self) -> float:
        """The same, leaving out the first period."""
        return float(self._mean("kept_later"))

    @property
    def shortfall_chance(self) -> float:
        """The share of seasons that buy water, if only to restore the final volumes."""
        return float(self._mean("buys_at_all"))

    @property
    def in_season_shortfall_chance(self) -> float:
        return float(self._mean("buys_in_season"))

    @property
    def water_bought(self) -> float:
        return float(self._mean("bought").sum())

    def missed_limits(self) -> list[MissedLimit]:
        """Each limit that the rules missed, in what share of seasons, and their mean worst miss."""
        if not self._limits:
            return []
        chances, sizes = self._mean("limit_is_missed"), self._mean("limit_miss")
        return [
            {"limit": limit, "chance": float(chance), "worst_miss": float(size / chance)}
            for limit, chance, size in zip(self._limits, chances, sizes, strict=True)
            if chance
        ]

    def by_reservoir(self) -> dict[str, dict[str, float]]:
        """Each reservoir's figures. NaN where there is nothing to measure, such as no failure."""
        sums = self._sums
        figures = {
            "time_reliability": sums.time_reliability,
            "volume_reliability": 1
            - sums.ratio("unmet", "owed", self.negligible * sums["seasons"]),
            "resilience": 1 - sums.ratio("repeated", "followed"),
            "vulnerability": sums.ratio("missed", "failures"),
        }
        if self._is_priced:
            figures["water_bought"] = self._mean("bought")
        return {
            name: {key: float(each[n]) for key, each in figures.items()}
            for n, name in enumerate(self.names)
        }

    def by_user(self) -> list[UserSeason]:
        """Each user's mean season."""
        names = ("demand", "promised", "delivered", "is_cut", "cut", "late")
        means = zip(self._users, *(self._mean(f"user_{n}").tolist() for n in names), strict=True)
        return [
            UserSeason(
                reservoir=reservoir,
                user=user,
                demand=demand,
                promised=promised,
                delivered=delivered,
                cut_chance=chance,
                cut_size=cut / (chance or 1),
                late=late,
            )
            for (reservoir, user), demand, promised, delivered, chance, cut, late in means
        ]
