"""One year of a backtest: plan without it, then live through it."""

from dataclasses import dataclass, replace

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import rest_of_season, with_known_inflow, with_sequences
from basinplan.basin.inflows import Sequences
from basinplan.errors import InfeasibleError
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import make_plan, planned_inflow
from basinplan.simulation.operation import purchase_cost


@dataclass(frozen=True)
class Season:
    """What came of one method in one year. Arrays are [reservoir, period]."""

    profit: float
    promised_profit: float
    water_promised: float
    outflow: Array
    bought: Array
    top_up: Array
    forced: int  # plans that could meet the limits only by buying water
    rolling: "Season | None" = None
    release_moved: float = 0.0


@dataclass(frozen=True)
class LeftOutYear:
    basin: Basin
    years: Sequences
    methods: tuple[str, ...]
    options: PlanOptions
    rolling: bool

    def __call__(self, year: int) -> dict[str, Season]:
        training = with_sequences(self.basin, self.years.subset(self.years.apart_from(year)))
        inflow = self.years.inflow[year]
        seasons = {}
        for method in self.methods:
            plan, forced = self._plan(training, method)
            seasons[method] = season = _live_through(
                plan, plan.decision.release, plan.decision.flow, inflow, forced
            )
            if self.rolling:
                seasons[method] = replace(season, rolling=self._rolling(plan, method, inflow))
        return seasons

    def _plan(self, basin: Basin, method: str) -> tuple[Plan, int]:
        try:
            return make_plan(basin, method, self.options), 0
        except InfeasibleError:
            if method == "scenario":
                raise
        # An authority cannot sit a season out: it plans on the same inflow and buys the rest.
        if method != "stochastic":
            basin = with_known_inflow(basin, planned_inflow(basin, method, self.options))
        return make_plan(basin, "scenario", replace(self.options, cvar_weight=None)), 1

    def _rolling(self, first: Plan, method: str, inflow: Array) -> Season:
        basin, network = first.basin, first.basin.network
        release, flow = first.decision.release.copy(), first.decision.flow.copy()
        forced = 0
        for t in range(1, basin.periods):
            so_far = replace(first.decision, release=release.copy(), flow=flow.copy())
            volumes = so_far.operation().run(inflow[None]).volume[t - 1, :, 0]
            plan, was_forced = self._plan(rest_of_season(basin, t + 1, volumes), method)
            forced += was_forced
            rest = plan.basin.network
            _update(release, network.releases.keys, plan.decision.release, rest.releases.keys, t)
            _update(flow, network.transfers.keys, plan.decision.flow, rest.transfers.keys, t)
        moved = float(np.abs(release - first.decision.release).sum())
        return replace(_live_through(first, release, flow, inflow, forced), release_moved=moved)


def _update(values: Array, keys: tuple, new: Array, new_keys: tuple, shift: int) -> None:
    position = {key: number for number, key in enumerate(keys)}
    values[[position[*key[:-1], key[-1] + shift] for key in new_keys]] = new


def _live_through(plan: Plan, release: Array, flow: Array, inflow: Array, forced: int) -> Season:
    decision = replace(plan.decision, release=release, flow=flow)
    operation = decision.operation()
    trace = operation.run(inflow[None])
    cost = float(purchase_cost(plan.basin.network, trace.bought, trace.top_up)[0])
    return Season(
        profit=decision.release_profit - decision.transfer_cost - cost,
        promised_profit=plan.objective,
        water_promised=float(release.sum()),
        outflow=operation.outflow,
        bought=trace.bought[:, :, 0].T,
        top_up=trace.top_up[:, 0],
        forced=forced,
    )
