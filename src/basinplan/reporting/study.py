"""Everything that a report shows, worked out once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.evaluation.backtesting import Backtest, backtest, can_backtest
from basinplan.evaluation.comparison import Comparison, compare
from basinplan.evaluation.methods import choose_methods
from basinplan.evaluation.sensitivity import Enlargement, Frontier, enlargements, frontier
from basinplan.planning.options import PlanOptions, method_name
from basinplan.planning.plan import Plan
from basinplan.reporting import plan_figures, study_figures
from basinplan.reporting.network_figure import network_figure
from basinplan.reporting.plan_figures import MOST_PANELS
from basinplan.reporting.style import house_style
from basinplan.simulation.monte_carlo import drawn_seasons

_FAN_CELLS = 2_000_000
_FAN_LEVELS = (0.05, 0.25, 0.75, 0.95)


@dataclass(frozen=True)
class Study:
    plan: Plan
    comparison: Comparison
    fan: Array
    enlargements: list[Enlargement]
    frontier: Frontier
    backtest: Backtest | None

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
            figures["water_values"] = plan_figures.water_value_figure(plan)
            figures["caution"] = study_figures.frontier_figure(self.frontier, self.comparison)
        return figures


def study(
    basin: Basin,
    method: str | None,
    samples: int,
    with_backtest: bool,
    options: dict[str, Any],
    say: Callable[[str], None] = lambda step: None,
) -> Study:
    chosen = PlanOptions(**options)
    method = method_name(
        method
        or (
            "exceedance"
            if chosen.exceedance
            else "scenario"
            if chosen.cvar_weight
            else "stochastic"
        )
    )
    methods = [*choose_methods(basin, None, chosen)[0], method]
    say("Planning and simulating")
    comparison = compare(basin, methods, samples=samples, **options)
    if method in comparison.infeasible:
        raise InfeasibleError(comparison.infeasible[method])
    plan = comparison.plans[method]
    say("Trying larger links and reservoirs")
    larger = enlargements(plan, chosen)
    say("Trying more cautious plans")
    caution = frontier(basin, chosen, samples)
    tested = None
    if with_backtest and can_backtest(basin):
        say("Backtesting")
        tested = backtest(basin, methods, **options)
    return Study(plan, comparison, _fan(plan, samples, chosen.seed), larger, caution, tested)


def _fan(plan: Plan, samples: int, seed: int) -> Array:
    basin = plan.basin
    if not basin.sequences:
        samples = min(samples, max(_FAN_CELLS // basin.network.capacity.size, 20))
    inflow, counts = drawn_seasons(basin, samples, seed)
    volume = plan.decision.operation().run(inflow).volume.T
    return np.quantile(volume, _FAN_LEVELS, axis=0, weights=counts, method="inverted_cdf")
