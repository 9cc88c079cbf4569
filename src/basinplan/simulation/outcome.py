"""How a policy fares over many seasons: its profits, their parts, and its reliability."""

import copy
from collections import defaultdict
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.simulation.energy import Generation, in_mwh
from basinplan.simulation.ledger import Ledger, profit_of
from basinplan.simulation.physics import Step
from basinplan.simulation.reliability import Reliability
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State
from basinplan.simulation.statistics import Distribution, Moments

ACCOUNTINGS = ("paper", "carry_over")
_LARGEST_COST = 1e150  # its square must still be a number


def gain_fields(mean: float | None, low: float | None, high: float | None) -> dict[str, Any]:
    """A gain and its 95% interval, under the names that every output gives them."""
    return {"difference": mean, "difference_low": low, "difference_high": high}


def rules_fields(mean: float, low: float, high: float, beat_baseline: bool) -> dict[str, Any]:
    """The gain over the rules. It is the one to headline where they beat the baseline."""
    gain = {"over_rules": mean, "over_rules_low": low, "over_rules_high": high}
    return gain | {"rules_beat_baseline": beat_baseline}


class Outcome:
    """A recorder for any number of seasons, in fixed memory.

    `planned` is a schedule that counts on one inflow, which gets the paper's accounting too.
    """

    def __init__(self, basin: Basin, adapts: bool = False, planned: Schedule | None = None) -> None:
        self.network, self.adapts, self._planned = basin.network, adapts, planned
        self._is_priced = basin.is_priced
        self.profit = {
            name: Distribution() for name in (ACCOUNTINGS if planned else ["carry_over"])
        }
        self.gain: dict[str, Moments] = {}  # over the baseline, season by season
        self.over_rules: dict[str, Any] = {}  # the gain over the rules, as `rules_fields`
        self.last_profits: dict[str, Array] = {}  # of each season in the last batch
        self.reliability, self._ledger = Reliability(basin), Ledger(basin.network, adapts)
        self.seasons = 0
        self.generation: Generation | None = None
        self._parts: dict[str, float] = defaultdict(float)
        self._water: dict[str, float] = defaultdict(float)

    @staticmethod
    def of(schedule: Schedule) -> "Outcome":
        return Outcome(schedule.basin, planned=None if schedule.inflow is None else schedule)

    def open(self, state: State, counts: Array) -> None:
        self._first, self._counts, self._paper_risk = state.period, counts, np.zeros(len(counts))
        self._ledger.open(state, counts)
        self.reliability.open(state, counts)

    def record(self, step: Step) -> None:
        if self._planned:
            assert self._planned.inflow is not None
            error = self._planned.inflow[:, step.period, None] - step.inflow
            cost = self.network.shortfall.cost(step.period, np.maximum(error, 0, out=error))
            self._paper_risk += cost.sum(axis=0)
        self._ledger.record(step)
        self.reliability.record(step)

    def close(self, state: State, top_up: Array | None) -> None:
        self._ledger.close(state, top_up)
        self.reliability.close(state, top_up)
        network, counts, parts = self.network, self._counts, self._ledger.parts
        if not (np.maximum(parts["risk_cost"], self._paper_risk) < _LARGEST_COST).all():
            raise bad_input("a shortfall cost is too large to count", "Lower its curvature.")
        self.seasons += len(counts)
        if len(network.turbines):
            made = Generation.of(network, self._ledger.energy, counts)
            self.generation = made.joined(self.generation)
        for name, part in parts.items():
            self._parts[name] += float(part @ counts)
        water = {
            "water_promised": state.promise[network.releases.period >= self._first].sum(),
            "water_transferred": state.flow[network.transfers.period >= self._first].sum(axis=0),
            "final_storage": state.volume.sum(axis=0),
        }
        for name, volume in water.items():
            self._water[name] += float((volume * counts).sum())
        self.last_profits = {"carry_over": self._ledger.profit}
        if self._planned:
            self.last_profits["paper"] = profit_of(self._planned.planned_parts) - self._paper_risk
        for accounting, profit in self.last_profits.items():
            self.profit[accounting].add(profit, counts)

    def add_gain_over(self, baseline: "Outcome") -> None:
        """Compare the last batch with the baseline's, which must have been the same seasons."""
        for accounting in self.last_profits.keys() & baseline.last_profits.keys():
            difference = self.last_profits[accounting] - baseline.last_profits[accounting]
            self.gain.setdefault(accounting, Moments()).add(difference, self._counts)

    def gain_over(self, other: "Outcome") -> Moments:
        """In the last batch, which must have been the same seasons for both."""
        gain = Moments()
        gain.add(self.last_profits["carry_over"] - other.last_profits["carry_over"], self._counts)
        return gain

    def without_gain(self) -> "Outcome":
        """A copy that can be compared with a baseline of its own."""
        fresh = copy.copy(self)
        fresh.gain, fresh.over_rules = {}, {}
        return fresh

    def mean_parts(self) -> dict[str, float]:
        """The parts of profit in a mean season, under carry-over accounting."""
        count = self.profit["carry_over"].count
        return {name: total / count for name, total in self._parts.items()}

    def summary(self) -> dict[str, Any]:
        """The figures of water, and those of money where there are prices."""
        reliability, count = self.reliability, self.profit["carry_over"].count
        summary = self._money() if self._is_priced else {}
        if self.adapts:
            summary["users"] = reliability.by_user()
            summary["reserve_chance"] = reliability.reserve_chance
        if missed := reliability.missed_limits():
            summary["missed_limits"] = missed
        if self.generation:
            energy = self.generation.figures(self.network)
            summary["energy"] = energy if self._is_priced else in_mwh(energy)
        return summary | {
            "seasons": self.seasons,
            **{name: total / count for name, total in self._water.items()},
            "promise_kept_chance": reliability.promise_kept_chance,
            "reservoirs": reliability.by_reservoir(),
        }

    def _money(self) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if self._planned:
            parts = self._planned.planned_parts
            risk = profit_of(parts) - self.profit["paper"].mean
            figures["paper"] = parts | {"risk_cost": risk} | self._profit_figures("paper")
        return figures | {
            "carry_over": self.mean_parts() | self._profit_figures("carry_over") | self.over_rules,
            "water_bought": self.reliability.water_bought,
            "shortfall_chance": self.reliability.shortfall_chance,
            "in_season_shortfall_chance": self.reliability.in_season_shortfall_chance,
        }

    def _profit_figures(self, accounting: str) -> dict[str, Any]:
        profit, gain = self.profit[accounting], self.gain.get(accounting)
        return {
            "mean_profit": profit.mean,
            "standard_error": profit.standard_error,
            **(gain_fields(gain.mean, *gain.interval) if gain else gain_fields(None, None, None)),
            "worst_5_percent": profit.worst_mean,
        }
