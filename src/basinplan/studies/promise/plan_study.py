"""Everything that a report on a plan shows, worked out once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.forecast import FORECAST
from basinplan.basin.inflow.looking_ahead import looking_ahead
from basinplan.errors import InfeasibleError, bad_input
from basinplan.limits import CANDIDATES, REPORT_YEARS
from basinplan.parallel.executor import Executor
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.policies.choice import (
    implied_methods,
    methods_accepting,
    methods_of_files,
    several_methods,
    with_rules,
)
from basinplan.policies.method import Method
from basinplan.policies.methods import DEFAULT, method_named
from basinplan.simulation.monte_carlo import SAMPLES, check_sampling, drawn_seasons
from basinplan.simulation.physics import Physics
from basinplan.simulation.trace import trace_of
from basinplan.studies.promise.allocation import AllocationRows, start_allocation
from basinplan.studies.promise.backtesting import (
    Backtest,
    backtest_in_order,
    backtest_left_out,
    can_backtest,
)
from basinplan.studies.promise.comparison import Comparison, compare_methods, with_bounded_sample
from basinplan.studies.promise.continuity import why_not_continuous
from basinplan.studies.promise.continuous import WITH_CURVES
from basinplan.studies.promise.judging import best_of
from basinplan.studies.promise.sensitivity import (
    Enlargement,
    Frontier,
    start_enlargements,
    start_frontier,
)

_FAN_CELLS = 2_000_000
_FAN_LEVELS = (0.05, 0.25, 0.75, 0.95)


@dataclass(frozen=True)
class Scope:
    """What a report is to cover, and the counts that bound its work."""

    method: str | None = None
    samples: int = SAMPLES
    with_backtest: bool = True
    years: int = REPORT_YEARS
    candidates: int = CANDIDATES


@dataclass(frozen=True)
class Alternatives:
    """What else could be: other opening storages, larger works and more caution."""

    allocation: list[dict[str, Any]]
    enlargements: list[Enlargement]
    frontier: Frontier | None
    notes: list[str]


@dataclass(frozen=True)
class Study:
    plan: Plan
    comparison: Comparison
    fan: Array
    candidates: int
    backtest: Backtest | None
    run: str  # the backtest's name for this plan, such as adaptive+carryover
    rivals: list[str]  # the runs among which it was chosen, or could have been
    is_asked: bool  # the user chose the method, rather than the evidence
    has_new_curves: bool
    notes: list[str]
    # It waits for the workers, so the figures can be drawn while they finish.
    wait_for_alternatives: Callable[[], Alternatives]

    @cached_property
    def alternatives(self) -> Alternatives:
        return self.wait_for_alternatives()

    @property
    def valued(self) -> Basin:
        """The basin with the curves to show: the plan's, or else those of the backtest."""
        curves = self.backtest and self.backtest.curves
        return curves.basin if curves and not self.plan.basin.carryover else self.plan.basin


def study(
    basin: Basin,
    scope: Scope,
    options: PlanOptions,
    given: Mapping[str, Any],
    executor: Executor,
    say: Callable[[str], None] = lambda step: None,
) -> Study:
    """`given` holds the options that the user stated, and `say` is told of each step."""
    check_sampling(scope.samples, options.seed)
    if scope.candidates < 0:
        raise bad_input(f"--candidates cannot be {scope.candidates}", "Use 0 or more.")
    asked = _asked_method(scope.method, options)
    methods, notes = several_methods([asked.name] if asked and options.model else None, options)
    if asked and asked not in methods:
        methods.append(asked)
    if not (asked or options.model):
        options, bounds = with_bounded_sample(basin, options, given)
        notes += bounds
    tested, is_in_order = None, scope.with_backtest and not why_not_continuous(basin)
    judged, left_out = with_rules(basin, methods, replace(options, is_followed=is_in_order))
    notes += left_out
    if scope.with_backtest and can_backtest(basin):
        say("Backtesting")
        backtest = backtest_in_order if is_in_order else backtest_left_out
        tested = backtest(basin, judged, options, executor, scope.years)

    # The plan shown must be the very policy that the evidence is about.
    planners = [method.name for method in methods]  # the rules are a benchmark, not a plan
    name, variant, rivals = asked.name if asked else DEFAULT, "", []
    if tested:
        variant = tested.as_it_stands
        rivals = [run for run in tested.seasons if run.partition("+")[0] in planners]
        if basin.carryover:
            rivals = [method.name + variant for method in methods]
        if not asked:
            name, plus, curves = tested.best(rivals).partition("+")
            variant = plus + curves
    has_new_curves = variant == WITH_CURVES and not basin.carryover
    if tested and tested.curves and has_new_curves:
        basin = replace(basin, carryover=tested.curves.basin.carryover)
    basin = looking_ahead(basin, options.no_forecast)
    if tested and basin.inflow_used.source == FORECAST:
        notes.append("The backtest uses the record, as it is about the long run.")
    samples = min(scope.samples, _fan_samples(basin))
    # The comparison seldom changes the method, so the workers start now. Starting the same work
    # again below only joins it.
    _start_allocation(basin, name, options, samples, executor)
    say("Planning and simulating")
    comparison = compare_methods(basin, judged, options, scope.samples)
    if not asked and tested and name in comparison.infeasible:
        rivals = [each + variant for each in planners if each in comparison.plans]
        name = tested.best(rivals).removesuffix(variant)
    elif not (asked or tested) and (not basin.sequences or name not in comparison.plans):
        # Draws that no plan was made from are a fair test too.
        name = best_of({n: m for n, m in comparison.merit.items() if n in planners}, DEFAULT)
    if name in comparison.infeasible:
        raise InfeasibleError(comparison.infeasible[name])
    plan = comparison.plans[name]
    allocation = _start_allocation(basin, name, options, samples, executor)
    enlargements = start_enlargements(plan, options, executor, scope.candidates)
    frontier = start_frontier(basin, options, scope.samples, comparison.plans, executor)

    def wait_for_alternatives() -> Alternatives:
        rows: list[dict[str, Any]] = []
        warnings: tuple[str, ...] = ()
        if allocation:
            say("Allocating from each opening storage")
            rows, warnings = allocation()
        say("Trying larger links and reservoirs")
        larger = enlargements()
        say("Trying more cautious plans")
        new = [each for each in warnings if not each.endswith(plan.warnings)]
        return Alternatives(rows, larger, frontier(), new)

    return Study(
        plan=plan.with_input_notes(),
        comparison=comparison,
        fan=_fan(plan, samples, options.seed),
        candidates=scope.candidates,
        backtest=tested,
        run=name + variant,
        rivals=rivals,
        is_asked=asked is not None,
        has_new_curves=has_new_curves,
        notes=notes,
        wait_for_alternatives=wait_for_alternatives,
    )


def _start_allocation(
    basin: Basin, method: str, options: PlanOptions, samples: int, executor: Executor
) -> Callable[[], AllocationRows] | None:
    """A basin with no users, or no storage, has no such table."""
    if not (basin.demands and basin.network.capacity[:, -1].any()):
        return None
    return start_allocation(basin, method_named(method), options, samples, executor)


def _asked_method(name: str | None, options: PlanOptions) -> Method | None:
    """The method that the user has named, or has implied by an option or by one model file."""
    if name:
        return method_named(name)
    implied = implied_methods(options)
    if len(options.model) == 1:
        implied += methods_of_files(options)
    if options.cvar_weight:
        implied += methods_accepting("cvar_weight")
    return next(iter(implied), None)


def _fan_samples(basin: Basin) -> int:
    return max(_FAN_CELLS // basin.network.capacity.size, 20)


def _fan(plan: Plan, samples: int, seed: int) -> Array:
    if plan.operation:
        trace, counts = plan.operation.trace, plan.operation.counts
    else:
        inflow, counts = drawn_seasons(plan.basin, samples, seed)
        trace = trace_of(plan.schedule, Physics(plan.basin), inflow)
    volume = trace.volume.T
    return np.quantile(volume, _FAN_LEVELS, axis=0, weights=counts, method="inverted_cdf")
