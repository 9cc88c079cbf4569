"""Planning by each method and running the plans on common draws."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.display import Displayed
from basinplan.errors import BasinplanError, InfeasibleError
from basinplan.evaluation.methods import choose_methods
from basinplan.files.read import PathLike
from basinplan.planning.foresight import foresight_profits
from basinplan.planning.operated import operate, operated_seasons, with_operation
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import Plan
from basinplan.planning.plan_files import read_plan
from basinplan.planning.planner import Start, make_plan
from basinplan.planning.replanning import adopt, operate_from
from basinplan.planning.saved_terms import price_saved
from basinplan.simulation import monte_carlo
from basinplan.simulation.decision import Decision, Operated
from basinplan.simulation.monte_carlo import ACCOUNTINGS, BASELINE, SAMPLES, Outcome
from basinplan.simulation.statistics import Moments

if TYPE_CHECKING:
    import pandas as pd

IN_SAMPLE = "The plans were made from the sequences that judge them; a backtest is fairer."
_FORESIGHT_CELLS = 100_000  # each season needs a solve
_BRIEF_CELLS = 5_000_000  # reservoir-periods simulated for a plan's opening
_FORESIGHT_SEASONS = (100, 500)


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    basin: Basin
    plans: dict[str, Plan]
    outcomes: dict[str, Outcome]
    samples: int
    seed: int
    infeasible: dict[str, str]  # why a method has no plan
    perfect_foresight: dict[str, float] | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()  # those of the notes that are about a plan, not about a figure

    def summary(self) -> dict[str, Any]:
        methods = {name: outcome.summary() for name, outcome in self.outcomes.items()}
        for name, plan in self.plans.items():
            methods[name] |= {"objective": plan.objective, "solver": plan.solver}
            methods[name] |= {"objective_is_upper_bound": True} if plan.is_upper_bound else {}
        return {
            "samples": self.samples,
            "seed": self.seed,
            "in_sample": bool(self.basin.sequences),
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
    basin: Basin, methods: list[str], options: PlanOptions, start: Start | None = None
) -> tuple[dict[str, Plan], dict[str, str]]:
    """The plans, and for a method with none, the reason."""
    plans, infeasible = {}, {}
    for method in methods:
        try:
            plans[method] = make_plan(basin, method, options, start)
        except InfeasibleError as error:
            infeasible[method] = str(error)
    return plans, infeasible


def judge(basin: Basin, plans: dict[str, Plan], samples: int, seed: int) -> dict[str, Outcome]:
    """Run the plans on the same seasons. An adaptive one is replaced by its operated self."""
    fixed = {name: plan.decision for name, plan in plans.items() if plan.method != "adaptive"}
    outcomes = monte_carlo.run(basin, fixed, samples, seed)
    for name in plans.keys() - fixed:
        plans[name] = plan = (
            plans[name] if plans[name].operation else with_operation(plans[name], samples)
        )
        assert plan.operation
        outcomes[name] = _paired(plan.decision, *plan.operation, fixed.get(BASELINE))
    return {name: outcomes[name] for name in plans}


def _paired(
    decision: Decision, inflow: Array, counts: Array, operated: Operated, baseline: Decision | None
) -> Outcome:
    pair = {"operated": Outcome(decision, operated)} | (
        {BASELINE: Outcome(baseline)} if baseline else {}
    )
    monte_carlo.meet(pair, inflow.T, counts)
    return pair["operated"]


def compare(
    basin: Basin | PathLike,
    methods: Iterable[str] | None = None,
    *,
    samples: int = SAMPLES,
    **options: Any,
) -> Comparison:
    """Judge each method's plan on the same seasons. The options are those of `plan`."""
    basin, chosen = prepare(basin, options)
    monte_carlo.check_sampling(samples, chosen.seed)
    names, notes = choose_methods(basin, methods, chosen)
    plans, infeasible = plan_each(basin, names, chosen)
    # A scenario plan can buy its way out of nearly anything, so it does not prove a basin sound.
    is_asked = methods or chosen.model
    if BASELINE in infeasible and not (is_asked and plans) and "stochastic" not in plans:
        raise InfeasibleError(infeasible[BASELINE])
    outcomes = judge(basin, plans, samples, chosen.seed)
    warnings = plan_warnings(plans)
    notes += dict.fromkeys(
        note for plan in plans.values() for note in (*plan.notes, *plan.simulation_notes)
    )
    if basin.sequences:
        notes.append(IN_SAMPLE)
    ceiling = _ceiling(basin, samples, chosen)
    return Comparison(
        basin,
        plans,
        outcomes,
        samples,
        chosen.seed,
        infeasible,
        ceiling,
        (*warnings, *notes),
        warnings,
    )


def plan_warnings(plans: dict[str, Plan]) -> tuple[str, ...]:
    """Each once, with the methods that it is about."""
    whose: dict[str, list[str]] = {}
    for name, plan in plans.items():
        for warning in plan.warnings:
            whose.setdefault(warning, []).append(name)
    return tuple(f"{', '.join(names)}: {warning}" for warning, names in whose.items())


def against_baseline(plan: Plan, samples: int = SAMPLES) -> Comparison:
    """A plan beside the deterministic one for the same season, for its opening sentences."""
    options, start, basin = replace(plan.choices, time_limit=None), None, plan.basin
    samples = min(samples, max(_BRIEF_CELLS // basin.network.capacity.size, 100))
    if plan.past:
        start, basin = Start(plan.first_period, basin.network.initial, plan.past), plan.past.basin
    plans: dict[str, Plan] = {}
    if plan.method != BASELINE:
        with suppress(BasinplanError):  # the plan stands even if the baseline cannot be had
            plans = {BASELINE: make_plan(basin, BASELINE, options, start)}
    plans[plan.method] = plan
    outcomes = judge(plan.basin, plans, samples, options.seed)
    return Comparison(
        plan.basin, plans, outcomes, samples, options.seed, {}, None, plan.simulation_notes
    )


def simulate(
    basin: Basin | PathLike, plan: Plan | PathLike, *, samples: int = SAMPLES, **options: Any
) -> Comparison:
    """Judge a Plan or a saved one, under the name "plan", beside the deterministic baseline."""
    whole, chosen = prepare(basin, options)
    monte_carlo.check_sampling(samples, chosen.seed)
    saved = read_plan(plan, whole)
    if isinstance(plan, Plan) and not whole.model_data.statements:
        whole = replace(whole, model_data=plan.basin.model_data)
    chosen, decision, notes = adopt(saved, plan, chosen, options), saved.decision, list(saved.notes)
    start = Start(saved.first, decision.basin.network.initial, saved.season)
    plans, infeasible = plan_each(whole, [BASELINE], chosen, start if saved.first > 1 else None)
    fixed = {name: each.decision for name, each in plans.items()}
    warnings = list(saved.notes)
    if saved.method == "adaptive":
        outcomes = monte_carlo.run(decision.basin, fixed, samples, chosen.seed)
        if saved.season:
            run = operate_from(whole, start, chosen, samples=samples)
        else:
            inflow, counts = operated_seasons(decision.basin, chosen, samples)
            run = inflow, counts, operate(decision, chosen, inflow)
        outcomes["plan"] = _paired(decision, *run, fixed.get(BASELINE))
        if chosen.model and chosen.model_for("adaptive").is_shipped:
            warnings.append(
                "No adaptive model file was given, so operation does not obey your additions."
            )
    else:
        decision, doubts, caveats = price_saved(saved, whole, chosen)
        warnings, notes = warnings + doubts, notes + caveats
        outcomes = monte_carlo.run(decision.basin, fixed | {"plan": decision}, samples, chosen.seed)
    notes = list(dict.fromkeys(warnings + notes))
    return Comparison(
        decision.basin,
        plans,
        outcomes,
        samples,
        chosen.seed,
        infeasible,
        None,
        tuple(notes),
        tuple(warnings),
    )


def _ceiling(basin: Basin, samples: int, options: PlanOptions) -> dict[str, float] | None:
    fewest, most = _FORESIGHT_SEASONS
    affordable = _FORESIGHT_CELLS // basin.network.capacity.size
    if basin.sequences and len(basin.sequences) <= affordable:
        most = len(basin.sequences)
    elif affordable < fewest:
        return None
    else:
        is_slow = basin.network.is_smooth or options.model
        most = min(
            samples, fewest // (1 + 4 * bool(options.model)) if is_slow else most, affordable
        )
    inflow, counts = monte_carlo.first_seasons(basin, most, options.seed, most)
    profit = Moments()
    try:
        profit.add(foresight_profits(basin, inflow, options), counts)
    except InfeasibleError:  # a user's own limits may rule out some inflows altogether
        return None
    return {
        "mean_profit": profit.mean,
        "standard_error": profit.standard_error,
        "samples": len(inflow),
    }
