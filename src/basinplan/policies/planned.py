"""Policies that make a fixed plan: once a season, or afresh in every period."""

from typing import NamedTuple, Protocol

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions
from basinplan.planning.planner import Recipe, plan_or_buy
from basinplan.simulation.policy import Action, Policy
from basinplan.simulation.state import State


class Promise(NamedTuple):
    """What a policy promised as a season opened, and what it expected to earn."""

    release: Array
    profit: float
    is_upper_bound: bool | None = None  # None unless that profit rests on foresight
    forced: int = 0  # of the season's plans, those that met the limits only by buying water
    notes: tuple[str, ...] = ()


class TrainedPolicy(Policy, Protocol):
    """A policy that makes its own promise from whatever state a season opens in."""

    last_promise: Promise


class Planned:
    """Plans as the season opens, and keeps to that plan."""

    adapts = False
    last_promise: Promise

    def __init__(self, basin: Basin, method: Recipe, options: PlanOptions) -> None:
        self.basin, self.method, self.options = basin, method, options

    def promise(self, state: State) -> Array:
        plan, is_forced = plan_or_buy(self.basin, self.method, self.options, state)
        self._schedule, self._first = plan.schedule, state.period
        release, notes = plan.whole_season().promise, (*plan.notes, *plan.simulation_notes)
        self.last_promise = Promise(release, plan.profit, forced=int(is_forced), notes=notes)
        return release

    def decide(self, state: State, inflow: Array | None) -> Action:
        return self._schedule.action(state.period - self._first)


class Rolling(Planned):
    """Plans afresh at the start of every period, as if changing the promise were free.

    It follows one run at a time.
    """

    def decide(self, state: State, inflow: Array | None) -> Action:
        if state.period == self._first:
            return super().decide(state, inflow)
        plan, is_forced = plan_or_buy(self.basin, self.method, self.options, state)
        if is_forced:
            self.last_promise = self.last_promise._replace(forced=self.last_promise.forced + 1)
        return plan.schedule.action(0)._replace(new_promise=plan.whole_season().promise)
