"""Everything that a report shows, worked out once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.evaluation.allocation import allocation_rows
from basinplan.evaluation.backtesting import Backtest, backtest, can_backtest
from basinplan.evaluation.comparison import Comparison, compare
from basinplan.evaluation.continuous import WITH_CURVES, why_not_continuous
from basinplan.evaluation.estimates import curve_seconds, estimate, plan_seconds
from basinplan.evaluation.methods import choose_methods
from basinplan.evaluation.parallel import Executor
from basinplan.evaluation.sensitivity import Enlargement, Frontier, enlargements, frontier
from basinplan.planning.options import PlanOptions, method_name
from basinplan.planning.plan import Plan
from basinplan.reporting import plan_figures, record_figures, study_figures
from basinplan.reporting.answer import best_of
from basinplan.reporting.console import LONG, duration
from basinplan.reporting.network_figure import network_figure
from basinplan.reporting.plan_figures import MOST_PANELS
from basinplan.reporting.style import house_style
from basinplan.simulation.ledger import live_through
from basinplan.simulation.monte_carlo import check_sampling, drawn_seasons

_FAN_CELLS = 2_000_000
_FAN_LEVELS = (0.05, 0.25, 0.75, 0.95)


_CURVE_SECONDS = 30.0  # for each set of curves
_EVIDENCE_SECONDS = 90.0  # that one more method may add to the backtest, by the rough estimate


@dataclass(frozen=True)
class Study:
    plan: Plan
    comparison: Comparison
    fan: Array
    enlargements: list[Enlargement]
    frontier: Frontier | None
    backtest: Backtest | None
    run: str  # the backtest's name for this plan, such as adaptive+carryover
    is_asked: bool  # the user chose the method, rather than the evidence
    has_new_curves: bool
    allocation: list[dict[str, Any]]
    notes: list[str]

    def figures(self) -> dict[str, Figure]:
        plan, users = self.plan, len({row.key for row in self.plan.basin.demands})
        with house_style():
            figures = {"network": network_figure(plan)}
            if users:
                figures["releases"] = plan_figures.release_figure(plan)
            if users > MOST_PANELS:
                figures["release_shares"] = plan_figures.share_figure(plan)
            figures["volumes"] = plan_figures.volume_figure(plan, self.fan)
            figures["inflows"] = plan_figures.inflow_figure(plan)
            figures["profits"] = study_figures.profit_figure(self.comparison)
            if self.backtest:
                figures["backtest"] = study_figures.backtest_figure(self.backtest)
            if self.backtest and self.backtest.curves:
                figures["record"] = record_figures.record_figure(self.backtest)
            if (valued := self.valued).carryover:
                figures["carryover"] = record_figures.curve_figure(valued)
            figures["water_values"] = plan_figures.water_value_figure(plan)
            if self.frontier:
                figures["caution"] = study_figures.frontier_figure(self.frontier, self.comparison)
        return figures

    @property
    def valued(self) -> Basin:
        """The basin with the curves to show: the plan's, or else those of the backtest."""
        curves = self.backtest and self.backtest.curves
        return curves.basin if curves and not self.plan.basin.carryover else self.plan.basin


def study(
    basin: Basin,
    method: str | None,
    samples: int,
    with_backtest: bool,
    options: PlanOptions,
    executor: Executor,
    say: Callable[[str], None] = lambda step: None,
    warn: Callable[[str], None] = lambda text: None,
) -> Study:
    check_sampling(samples, options.seed)
    is_asked = bool(method or options.exceedance or options.cvar_weight or len(options.model) == 1)
    if method or options.exceedance or len(options.model) != 1:
        implied = (
            "exceedance"
            if options.exceedance
            else "scenario"
            if options.cvar_weight
            else "stochastic"
        )
        method = method_name(method or implied)
    else:
        method = options.model[0].method
    kind = "backtest" if why_not_continuous(basin) else "continuous"
    with_backtest &= can_backtest(basin)
    is_too_slow = kind == "continuous" and curve_seconds(basin, options) > _CURVE_SECONDS
    kind = "backtest" if is_too_slow else kind
    methods, notes = _affordable(
        basin, method if is_asked else None, options, kind if with_backtest else "compare"
    )
    if is_too_slow and with_backtest:
        notes.append(
            "Carry-over curves would be slow to derive here; `backtest --continuous` tests them."
        )
    tested, run, has_new_curves = None, method, False
    given = {name: each for name, each in vars(options).items() if name != "operated_seasons"}
    if with_backtest:
        seconds, shorter = estimate(basin, methods, given, kind)
        if seconds > LONG:
            warn(
                f"This may take about {duration(seconds)}. To shorten it, add --no-backtest, or "
                f"{shorter}."
            )
        say("Backtesting")
        tested = backtest(
            basin,
            methods,
            continuous=kind == "continuous",
            workers=executor.workers,
            scheduler=executor.scheduler,
            **given,
        )
        figures = tested.summary()["methods"]
        if is_asked:
            run = method + WITH_CURVES * bool(basin.carryover and tested.curves)
        else:
            run = best_of(
                {
                    k: v
                    for k, v in figures.items()
                    if not (basin.carryover and tested.curves) or k.endswith(WITH_CURVES)
                }
            )
            method = run.removesuffix(WITH_CURVES)
        if has_new_curves := run.endswith(WITH_CURVES) and not basin.carryover:
            assert tested.curves
            basin = replace(basin, carryover=tested.curves.basin.carryover)
    say("Planning and simulating")
    comparison = compare(basin, methods, samples=samples, **vars(options))
    if not (is_asked or tested or basin.sequences) or (
        not is_asked and method not in comparison.plans
    ):
        # Draws that no plan was made from are a fair test too. Among equals, the default stands.
        outcomes = comparison.summary()["methods"]
        run = method = best_of(
            dict(sorted(outcomes.items(), key=lambda item: item[0] != "stochastic"))
        )
    if method in comparison.infeasible:
        raise InfeasibleError(comparison.infeasible[method])
    plan = comparison.plans[method]
    say("Allocating from each opening storage")
    has_choice = basin.demands and basin.network.capacity[:, -1].any()
    rows = (
        allocation_rows(basin, method, options, min(samples, _fan_samples(basin)), executor)
        if has_choice
        else []
    )
    say("Trying larger links and reservoirs")
    larger = enlargements(plan, options, executor)
    say("Trying more cautious plans")
    caution = frontier(basin, options, samples, comparison.plans, executor)
    fan = _fan(plan, samples, options.seed)
    return Study(
        plan, comparison, fan, larger, caution, tested, run, is_asked, has_new_curves, rows, notes
    )


def _affordable(
    basin: Basin, asked: str | None, options: PlanOptions, kind: str
) -> tuple[list[str], list[str]]:
    """The usual methods, less any that would make the report slow, and the one asked for."""
    methods, notes = choose_methods(
        basin,
        [asked] if asked and options.model else None,
        replace(options, cvar_weight=None, cvar_level=None),
        kind,
    )
    times = len(basin.sequences or ()) * {"continuous": 2, "backtest": 1}.get(kind, 0)
    is_slow = plan_seconds(basin, "scenario", options) * times > _EVIDENCE_SECONDS
    if "scenario" in methods and is_slow and not options.model:
        methods.remove("scenario")
        notes.append("The scenario method would be slow here; --method scenario adds it.")
    methods = list(dict.fromkeys([*methods, *filter(None, [asked])]))
    return methods, [note for note in notes if f"--method {asked} " not in note]


def _fan_samples(basin: Basin) -> int:
    return max(_FAN_CELLS // basin.network.capacity.size, 20)


def _fan(plan: Plan, samples: int, seed: int) -> Array:
    basin = plan.basin
    inflow, counts, operated = plan.operation or (
        *drawn_seasons(basin, min(samples, _fan_samples(basin)), seed),
        None,
    )
    volume = live_through(plan.decision, inflow, operated).trace.volume.T
    return np.quantile(volume, _FAN_LEVELS, axis=0, weights=counts, method="inverted_cdf")
