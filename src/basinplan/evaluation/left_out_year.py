"""One year of a backtest: plan without it, then live through it."""

from dataclasses import dataclass, replace

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_sequences
from basinplan.basin.inflows import Sequences
from basinplan.planning.operated import check_operation
from basinplan.planning.operator import Operator
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import Start, plan_or_buy
from basinplan.simulation.decision import Decision, Operated
from basinplan.simulation.ledger import live_through


@dataclass(frozen=True)
class Season:
    """What came of one method in one year. Water is [reservoir, period], or by release entry."""

    profit: float
    promised_profit: float
    promised: Array
    delivered: Array
    flow: Array
    outflow: Array
    volume: Array
    bought: Array
    top_up: Array
    forced: int  # plans that could meet the limits only by buying water
    notes: tuple[str, ...] = ()
    rolling: "Season | None" = None
    release_moved: float = 0.0

    @property
    def water_promised(self) -> float:
        return float(self.promised.sum())

    @property
    def water_bought(self) -> float:
        return float(self.bought.sum() + self.top_up.sum())


def season_of(
    decision: Decision,
    objective: float,
    inflow: Array,
    settle: bool,
    operated: Operated | None = None,
) -> Season:
    lived = live_through(decision, inflow[None], operated, settle)
    return Season(
        profit=float(lived.profit[0]),
        promised_profit=objective,
        promised=decision.release,
        delivered=operated.delivered[:, 0] if operated else decision.release,
        flow=operated.flow[:, 0] if operated else decision.flow,
        outflow=lived.outflow[:, :, 0],
        volume=lived.trace.volume[:, :, 0].T,
        bought=lived.trace.bought[:, :, 0].T,
        top_up=lived.trace.top_up[:, 0],
        forced=0,
    )


def fixed_season(
    basin: Basin, method: str, options: PlanOptions, inflow: Array, settle: bool = True
) -> tuple[Plan, Season]:
    plan, forced = plan_or_buy(basin, method, options)
    season = season_of(plan.decision, plan.profit, inflow, settle)
    return plan, replace(season, forced=int(forced), notes=(*plan.notes, *plan.simulation_notes))


def operated_season(operator: Operator, inflow: Array, settle: bool = True) -> Season:
    release, objective = operator.promise()
    operated = operator.run(release, inflow[None])
    decision = Decision(operator.basin, release, operated.flow[:, 0])
    if not operator.file.is_edited:
        check_operation(decision, inflow[None], operated)
    return season_of(decision, objective, inflow, settle, operated)


@dataclass(frozen=True)
class LeftOutYear:
    basin: Basin
    years: Sequences
    methods: tuple[str, ...]
    options: PlanOptions
    rolling: bool

    def __call__(self, year: int) -> dict[str, Season]:
        training = with_sequences(self.basin, self.years.subset(self.years.apart_from(year)))
        inflow, seasons = self.years.inflow[year], {}
        for method in self.methods:
            if method == "adaptive":
                seasons[method] = operated_season(Operator(training, self.options), inflow)
                continue
            plan, seasons[method] = fixed_season(training, method, self.options, inflow)
            if self.rolling:
                seasons[method] = replace(seasons[method], rolling=self._rolling(plan, inflow))
        return seasons

    def _rolling(self, first: Plan, inflow: Array) -> Season:
        basin, decision, season, forced = first.basin, first.decision, first.whole_season(), 0
        for t in range(1, basin.periods):
            volumes = decision.operation().run(inflow[None]).volume[t - 1, :, 0]
            plan, was_forced = plan_or_buy(
                basin, first.method, self.options, Start(t + 1, volumes, season)
            )
            forced, season = forced + was_forced, plan.whole_season()
            # A re-plan's own terms cover the whole season, as it holds the earlier periods too.
            own = decision.own_cost
            if own and plan.decision.own_cost:
                own = own._replace(fixed=plan.decision.own_cost.fixed)
            decision = replace(decision, release=season.release, flow=season.flow, own_cost=own)
        moved = float(np.abs(decision.release - first.decision.release).sum())
        return replace(
            season_of(decision, first.profit, inflow, True), forced=forced, release_moved=moved
        )
