"""Planning by each method and running the plans on common draws."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.evaluation.methods import choose_methods
from basinplan.files.read import PathLike, as_basin
from basinplan.planning.foresight import foresight_profits
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.plan_files import read_plan
from basinplan.planning.planner import make_plan
from basinplan.simulation import monte_carlo
from basinplan.simulation.monte_carlo import ACCOUNTINGS, BASELINE, SAMPLES, Outcome
from basinplan.simulation.statistics import Moments

if TYPE_CHECKING:
    import pandas as pd

_FORESIGHT_CELLS = 100_000  # each season needs a solve
_FORESIGHT_SEASONS = (100, 500)


@dataclass(frozen=True, repr=False)
class Comparison:
    basin: Basin
    plans: dict[str, Plan]
    outcomes: dict[str, Outcome]
    samples: int
    seed: int
    infeasible: dict[str, str]  # why a method has no plan
    perfect_foresight: dict[str, float] | None
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        methods = {name: outcome.summary() for name, outcome in self.outcomes.items()}
        for name, plan in self.plans.items():
            methods[name] |= {"objective": plan.objective, "solver": plan.solver}
        return {
            "samples": self.samples,
            "seed": self.seed,
            "methods": methods,
            "infeasible": self.infeasible,
            "perfect_foresight": self.perfect_foresight,
            "notes": list(self.notes),
        }

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each method and accounting."""
        import pandas as pd

        return pd.DataFrame(
            {"method": name, "accounting": accounting} | figures[accounting]
            for name, figures in self.summary()["methods"].items()
            for accounting in ACCOUNTINGS
            if accounting in figures
        )

    @property
    def reliability(self) -> "pd.DataFrame":
        return reliability_table(self.summary())


def reliability_table(summary: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        {"method": name, "reservoir": reservoir} | metrics
        for name, figures in summary["methods"].items()
        for reservoir, metrics in figures["reservoirs"].items()
    )


def plan_each(
    basin: Basin, methods: list[str], options: PlanOptions
) -> tuple[dict[str, Plan], dict[str, str]]:
    """The plans, and for a method with none, the reason."""
    plans, infeasible = {}, {}
    for method in methods:
        try:
            plans[method] = make_plan(basin, method, options)
        except InfeasibleError as error:
            infeasible[method] = str(error)
    return plans, infeasible


def compare(
    basin: Basin | PathLike,
    methods: Iterable[str] | None = None,
    *,
    samples: int = SAMPLES,
    **options: Any,
) -> Comparison:
    """Judge each method's plan on the same draws. The options are those of `plan`."""
    basin, chosen = as_basin(basin), PlanOptions(**options)
    monte_carlo.check_sampling(samples, chosen.seed)
    names, notes = choose_methods(basin, methods, chosen)
    plans, infeasible = plan_each(basin, names, chosen)
    # A scenario plan can buy its way out of nearly anything, so it does not prove a basin sound.
    if BASELINE in infeasible and not (methods and plans) and "stochastic" not in plans:
        raise InfeasibleError(infeasible[BASELINE])
    outcomes = monte_carlo.run(
        basin, {name: p.decision for name, p in plans.items()}, samples, chosen.seed
    )
    notes += [f"{name}: {warning}" for name, plan in plans.items() for warning in plan.warnings]
    if basin.sequences:
        notes.append(
            "The plans were made from the sequences that judge them; a backtest is fairer."
        )
    ceiling = _ceiling(basin, samples, chosen.seed)
    return Comparison(
        basin, plans, outcomes, samples, chosen.seed, infeasible, ceiling, tuple(notes)
    )


def simulate(
    basin: Basin | PathLike, plan: Plan | PathLike, *, samples: int = SAMPLES, **options: Any
) -> Comparison:
    """Judge a Plan or a saved one, under the name "plan", beside the deterministic baseline."""
    basin, chosen = as_basin(basin), PlanOptions(**options)
    monte_carlo.check_sampling(samples, chosen.seed)
    saved = read_plan(plan, basin)
    basin = saved.decision.basin
    plans, infeasible = plan_each(basin, [BASELINE], chosen)
    decisions = {name: each.decision for name, each in plans.items()} | {"plan": saved.decision}
    outcomes = monte_carlo.run(basin, decisions, samples, chosen.seed)
    return Comparison(basin, plans, outcomes, samples, chosen.seed, infeasible, None, saved.notes)


def _ceiling(basin: Basin, samples: int, seed: int) -> dict[str, float] | None:
    fewest, most = _FORESIGHT_SEASONS
    affordable = _FORESIGHT_CELLS // basin.network.capacity.size
    if not (basin.sequences and len(basin.sequences) <= affordable):
        if affordable < fewest:
            return None
        samples = min(samples, fewest if basin.network.is_smooth else most, affordable)
    inflow, counts = monte_carlo.drawn_seasons(basin, samples, seed)
    profit = Moments()
    profit.add(foresight_profits(basin, inflow), counts)
    return {"mean_profit": profit.mean, "standard_error": profit.standard_error, "samples": samples}
