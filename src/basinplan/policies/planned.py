"""Policies that make a fixed plan: once a season, or afresh in every period."""

from dataclasses import replace
from typing import NamedTuple, Protocol

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import PlanningMethod, plan_or_buy
from basinplan.planning.warm_start import WarmStart
from basinplan.simulation.policy import Action, Policy
from basinplan.simulation.state import State


class Promise(NamedTuple):
    """What a policy promised as a season opened, and what it expected to earn."""

    release: Array
    profit: float
    is_upper_bound: bool | None = None  # None unless that profit rests on foresight
    forced: int = 0  # of the season's plans, those that met the limits only by buying water
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @staticmethod
    def of(plan: Plan, forced: int = 0) -> "Promise":
        is_bound = plan.is_upper_bound if plan.has_foresight else None
        release = plan.whole_season().promise
        return Promise(release, plan.profit, is_bound, forced, plan.notes, plan.warnings)


class TrainedPolicy(Policy, Protocol):
    """A policy that makes its own promise from whatever state a season opens in."""

    last_promise: Promise


class Planned:
    """Plans as the season opens, and keeps to that plan."""

    adapts = False
    last_promise: Promise

    def __init__(self, basin: Basin, method: PlanningMethod, options: PlanOptions) -> None:
        self.basin, self.method, self.options = basin, method, options
        self._warm_start = WarmStart()

    def promise(self, state: State) -> Array:
        warm_start = None if state.period else self._warm_start
        plan, is_forced = plan_or_buy(
            self.basin, self.method, self.options, state, warm_start=warm_start
        )
        self._plan, self._first = plan, state.period
        self.last_promise = Promise.of(plan, forced=int(is_forced))
        return self.last_promise.release

    def decide(self, state: State, inflow: Array | None) -> Action:
        return self._plan.schedule.action(state.period - self._first, state.period == self._first)


class Rolling(Planned):
    """Plans afresh at the start of every period, as if changing the promise were free.

    It follows one run at a time.
    """

    def decide(self, state: State, inflow: Array | None) -> Action:
        if state.period == self._first:
            return super().decide(state, inflow)
        start = replace(state, own_values=self._plan.own_values)
        self._plan, is_forced = plan_or_buy(self.basin, self.method, self.options, start)
        made = self.last_promise
        self.last_promise = made._replace(
            forced=made.forced + int(is_forced), warnings=(*made.warnings, *self._plan.warnings)
        )
        action = self._plan.schedule.action(0, is_first=False)
        return action._replace(new_promise=self._plan.whole_season().promise)
