"""What a board asks next: what is worth enlarging, and what caution costs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.factors import FACTORS
from basinplan.basin.rows import link_label
from basinplan.basin.scales import negligible_volume
from basinplan.errors import InputError
from basinplan.limits import CANDIDATES
from basinplan.parallel.executor import Executor
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import make_plan
from basinplan.policies.choice import methods_accepting
from basinplan.policies.method import Method
from basinplan.policies.methods import DEFAULT, method_named
from basinplan.simulation.monte_carlo import draws, follow_schedules
from basinplan.simulation.own_terms import OwnTerms
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.statistics import TAIL

GROWTH = 0.1
_CVAR_WEIGHTS = [0, 0.1, 0.25, 0.5, 0.75, 0.95]
_PRICE_FACTORS = [0.5, 0.7, 1, 1.5, 2.5]
_HERE = Executor(workers=1)


@dataclass(frozen=True)
class Enlargement:
    label: str
    added: float  # volume, or volume a period for a link
    gain: float


@dataclass(frozen=True)
class _Replans:
    """Plans for one task each, reduced to what is shown of them."""

    jobs: list[tuple[Basin, Method, PlanOptions]]

    def __call__(
        self, number: int
    ) -> tuple[float, Array, Array, OwnTerms | None, InputError | None]:
        plan = make_plan(*self.jobs[number])
        schedule = plan.schedule
        return plan.profit, schedule.release, schedule.flow, schedule.own, schedule.refusal

    def start(self, executor: Executor, what: str) -> Callable[[], list[Any]]:
        identity = [
            (b.digest, b.model_data, method.name, options) for b, method, options in self.jobs
        ]
        return executor.start(self, len(self.jobs), identity, what) if self.jobs else lambda: []


def start_enlargements(
    plan: Plan, options: PlanOptions, executor: Executor = _HERE, most: int = CANDIDATES
) -> Callable[[], list[Enlargement]]:
    """A function that waits for the gain in planned profit from a tenth more capacity.

    The most for each unit comes first. Water values shortlist the `most` links and reservoirs.
    They hold only for one unit more, so each candidate is planned afresh.
    """
    method, options = method_named(plan.method), replace(options, keep_ties=True)
    candidates = _larger_links(plan, most) + _larger_reservoirs(plan, most)
    jobs = [(larger, method, options) for _, _, larger in candidates]
    results = _Replans(jobs).start(executor, "Trying larger links and reservoirs")

    def finish() -> list[Enlargement]:
        found = [
            Enlargement(label, added, profit - plan.profit)
            for (label, added, _), (profit, *_) in zip(candidates, results(), strict=True)
            if profit - plan.profit > 1e-6 * abs(plan.objective) + (plan.gap or 0)
        ]
        return sorted(found, key=lambda each: -each.gain / each.added)

    return finish


def _shortlist(promise: dict, most: int) -> list:
    return sorted(promise, key=lambda key: -promise[key])[:most]


def _larger_links(plan: Plan, most: int) -> list[tuple[str, float, Basin]]:
    basin = plan.basin
    flow = plan.operation.flow.max(axis=1) if plan.operation else plan.schedule.flow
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
    for key in _shortlist(promise, most):
        rows = tuple(
            replace(r, capacity=r.capacity * (1 + GROWTH)) if r.key == key else r
            for r in basin.links
        )
        size = max(row.capacity for row in basin.links if row.key == key and row.capacity < np.inf)
        options.append((f"Link {link_label(*key)}", GROWTH * size, replace(basin, links=rows)))
    return options


def _larger_reservoirs(plan: Plan, most: int) -> list[tuple[str, float, Basin]]:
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
    for chosen in _shortlist(promise, most):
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
    parameter: str
    settings: list[float]
    mean_profit: list[float]
    worst_profit: list[float]  # the mean of the worst 5%


def start_frontier(
    basin: Basin,
    options: PlanOptions,
    samples: int,
    known: Mapping[str, Plan] = {},
    executor: Executor = _HERE,
) -> Callable[[], Frontier | None]:
    """A function that waits for carry-over profit as plans grow more cautious.

    The seasons are those of the comparison. `known` holds plans already made with these options.
    """
    cautious, default = methods_accepting("cvar_weight")[0], method_named(DEFAULT)
    usual: float | None  # the setting at which the plan is one of those already made
    if not options.model or cautious.is_modelled_in(options):
        parameter, settings = "weight on the worst 5% of seasons", _CVAR_WEIGHTS
        method, usual = cautious, None if options.cvar_weight else 0
        # Breaking ties doubles the time of a CVaR plan, and only its profits are shown.
        jobs = [
            (basin, method, replace(options, cvar_weight=w, cvar_level=1 - TAIL, keep_ties=w > 0))
            for w in settings
        ]
    elif default.is_modelled_in(options):
        parameter, settings = "multiple of the shortfall price used in planning", _PRICE_FACTORS
        method, usual = default, 1
        jobs = [(FACTORS["shortfall_cost"](basin, each), method, options) for each in settings]
    else:
        return lambda: None  # neither of these parameters would obey the user's additions
    schedules: dict[float, Schedule] = {}
    if usual is not None and (plan := known.get(method.name)):
        schedules[usual] = replace(plan.schedule, inflow=None)
    waiting = {each: job for each, job in zip(settings, jobs, strict=True) if each not in schedules}
    results = _Replans(list(waiting.values())).start(executor, "Trying more cautious plans")

    def finish() -> Frontier | None:
        for each, (_, release, flow, own, refusal) in zip(waiting, results(), strict=True):
            if refusal:  # the parameter has reached into the user's edits
                return None
            schedules[each] = Schedule(basin, release, flow, own=own)
        in_order = {str(each): schedules[each] for each in settings}
        outcomes = follow_schedules(in_order, draws(basin, samples, options.seed))
        profits = [outcome.profit["carry_over"] for outcome in outcomes.values()]
        return Frontier(
            parameter, settings, [p.mean for p in profits], [p.worst_mean for p in profits]
        )

    return finish
