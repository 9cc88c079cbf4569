"""What a board asks next: what is worth enlarging, and what caution costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import FACTORS
from basinplan.basin.rows import link_label
from basinplan.basin.scales import negligible_volume
from basinplan.evaluation.estimates import plan_seconds
from basinplan.evaluation.parallel import Executor
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import make_plan
from basinplan.simulation import monte_carlo
from basinplan.simulation.decision import Decision, OwnCost
from basinplan.simulation.statistics import TAIL

GROWTH = 0.1
_MOST_TRIED = 6  # of each kind
_SECONDS = 20.0  # of planning for each of these questions, by the rough estimate
_HERE = Executor(workers=1)


@dataclass(frozen=True)
class Enlargement:
    label: str
    added: float  # volume, or volume a period for a link
    gain: float


@dataclass(frozen=True)
class _Replans:
    """Plans for one task each, reduced to what is shown of them."""

    jobs: list[tuple[Basin, str, PlanOptions]]

    def __call__(self, number: int) -> tuple[float, Array, Array, OwnCost | None]:
        plan = make_plan(*self.jobs[number])
        return plan.profit, plan.decision.release, plan.decision.flow, plan.decision.own_cost

    def run(self, executor: Executor) -> list[Any]:
        identity = [(basin.digest, basin.model_data, *rest) for basin, *rest in self.jobs]
        return executor.run(self, len(self.jobs), identity) if self.jobs else []


def enlargements(plan: Plan, options: PlanOptions, executor: Executor = _HERE) -> list[Enlargement]:
    """The gain in planned profit from a tenth more capacity, best first.

    Water values only shortlist the candidates. They hold for one unit, so each is planned afresh.
    """
    options = replace(options, keep_ties=True)
    most = int(
        np.clip(_SECONDS / 2 / plan_seconds(plan.basin, plan.method, options), 1, _MOST_TRIED)
    )
    candidates = _larger_links(plan)[:most] + _larger_reservoirs(plan)[:most]
    results = _Replans([(larger, plan.method, options) for _, _, larger in candidates]).run(
        executor
    )
    found = [
        Enlargement(label, added, profit - plan.profit)
        for (label, added, _), (profit, *_) in zip(candidates, results, strict=True)
        if profit - plan.profit > 1e-6 * abs(plan.objective) + (plan.gap or 0)
    ]
    return sorted(found, key=lambda each: -each.gain)


def _shortlist(promise: dict) -> list:
    return sorted(promise, key=lambda key: -promise[key])[:_MOST_TRIED]


def _larger_links(plan: Plan) -> list[tuple[str, float, Basin]]:
    basin, flow = (
        plan.basin,
        plan.operation[2].flow.max(axis=1) if plan.operation else plan.decision.flow,
    )
    network, links = basin.network, basin.network.transfers
    value = np.vstack([np.nan_to_num(plan.paths["water_value"]), np.zeros(basin.periods)])
    margin = (1 - network.loss) * value[network.target, links.period] - value[
        links.source, links.period
    ]
    margin -= links.curves.derivative(flow)
    promise: dict[tuple[str, ...], float] = {}
    for n in np.flatnonzero(
        (flow >= links.maximum - negligible_volume(basin)) & (links.maximum > 0)
    ):
        key = links.keys[n][:3]
        promise[key] = promise.get(key, 0) + max(margin[n], 0) * links.maximum[n]
    options = []
    for key in _shortlist(promise):
        rows = tuple(
            replace(r, capacity=r.capacity * (1 + GROWTH)) if r.key == key else r
            for r in basin.links
        )
        size = max(row.capacity for row in basin.links if row.key == key and row.capacity < np.inf)
        options.append((f"Link {link_label(*key)}", GROWTH * size, replace(basin, links=rows)))
    return options


def _larger_reservoirs(plan: Plan) -> list[tuple[str, float, Basin]]:
    basin, network = plan.basin, plan.basin.network
    full = (plan.paths["volume"] >= network.capacity - negligible_volume(basin)) | (
        plan.paths["spill"] > 0
    )
    rise = np.diff(np.nan_to_num(plan.paths["water_value"]), axis=1, append=0)
    estimate = (np.maximum(rise, 0) * full * network.capacity).sum(axis=1)
    promise = {
        row: estimate[n] for n, row in enumerate(basin.reservoirs) if row.capacity and full[n].any()
    }
    options = []
    for chosen in _shortlist(promise):
        added = GROWTH * chosen.capacity
        rows = tuple(
            replace(r, capacity=r.capacity + added) if r is chosen else r for r in basin.reservoirs
        )
        storage = tuple(
            replace(r, capacity=r.capacity + added)
            if r.reservoir == chosen.name and r.capacity is not None
            else r
            for r in basin.storage
        )
        options.append(
            (f"Reservoir {chosen.name}", added, replace(basin, reservoirs=rows, storage=storage))
        )
    return options


@dataclass(frozen=True)
class Frontier:
    dial: str
    settings: list[float]
    mean_profit: list[float]
    worst_profit: list[float]  # the mean of the worst 5%


def frontier(
    basin: Basin,
    options: PlanOptions,
    samples: int,
    known: Mapping[str, Plan] = {},
    executor: Executor = _HERE,
) -> Frontier | None:
    """Carry-over profit as plans grow more cautious, on the seasons of the comparison.

    `known` holds plans already made with these options.
    """
    edited, weights = [file.method for file in options.model], [0, 0.1, 0.25, 0.5, 0.75, 0.95]
    is_quick = (
        len(weights) * plan_seconds(basin, "scenario", replace(options, cvar_weight=1)) < _SECONDS
    )
    if "scenario" in edited or (not edited and is_quick):
        dial, settings, usual = (
            "weight on the worst 5% of seasons",
            weights,
            0 if not options.cvar_weight else None,
        )
        # Breaking ties doubles the time of a CVaR plan, and only its profits are shown.
        cautious = (
            replace(options, cvar_weight=w, cvar_level=1 - TAIL, keep_ties=w > 0) for w in settings
        )
        jobs = [(basin, "scenario", each) for each in cautious]
    elif edited and "stochastic" not in edited:
        return None  # neither of these dials would obey the user's additions
    else:
        dial, settings, usual = (
            "multiple of the shortfall price used in planning",
            [0.5, 0.7, 1, 1.5, 2.5],
            1,
        )
        jobs = [
            (FACTORS["shortfall_cost"](basin, each), "stochastic", options) for each in settings
        ]
    decisions: dict[float, Decision] = {}
    if usual is not None and (plan := known.get(jobs[0][1])):
        decisions[usual] = replace(plan.decision, inflow=None)
    waiting = {each: job for each, job in zip(settings, jobs, strict=True) if each not in decisions}
    for each, (_, release, flow, own) in zip(
        waiting, _Replans(list(waiting.values())).run(executor), strict=True
    ):
        decisions[each] = Decision(basin, release, flow, own_cost=own)
    outcomes = monte_carlo.run(
        basin, {str(each): decisions[each] for each in settings}, samples, options.seed
    )
    profits = [outcome.profit["carry_over"] for outcome in outcomes.values()]
    return Frontier(dial, settings, [p.mean for p in profits], [p.worst_mean for p in profits])
