"""Planning by each method and running the plans on common draws."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

from basinplan import progress
from basinplan.basin.basin import Basin
from basinplan.basin.date_notes import shared_limit_notes
from basinplan.basin.inflow.looking_ahead import ahead_from
from basinplan.display import Displayed
from basinplan.errors import BasinplanError, InfeasibleError
from basinplan.files.read import PathLike
from basinplan.frames import DataFrame, data_frame
from basinplan.planning.options import Options, PlanOptions, lists_options, prepare_ahead
from basinplan.planning.plan import Plan
from basinplan.policies.choice import study_methods, with_rules
from basinplan.policies.method import Method
from basinplan.policies.methods import BASELINE, RULES, is_baseline, method_named
from basinplan.saved_plans.limits import with_honest_inflow
from basinplan.saved_plans.own_terms import with_own_terms, with_own_values
from basinplan.saved_plans.reading import CHANGED, first_period
from basinplan.saved_plans.remembered import read_as_made, reopen, with_saved_options
from basinplan.simulation.monte_carlo import SAMPLES, check_sampling
from basinplan.simulation.outcome import ACCOUNTINGS, Outcome
from basinplan.simulation.state import State
from basinplan.studies.merged_warnings import merged_warnings, missed_limit_warnings
from basinplan.studies.operation import effort_notes, operate, require_operable
from basinplan.studies.promise.foresight import mean_foresight
from basinplan.studies.promise.judging import FixedOrOperated, judge_plans

IN_SAMPLE = "The plans were made from the sequences that judge them; a backtest is fairer."
SAVED = "plan"  # the name under which `simulate` shows the plan that it is given
_BRIEF_CELLS = 5_000_000  # reservoir-periods simulated for a plan's opening
_SAMPLED_CELLS = 100_000  # sequences × reservoirs × periods, in a study of all the usual methods
_FEWEST_SAMPLED = 10


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """Several methods' plans, run on the same seasons.

    Attributes:
        plans: Each method's Plan, by name.
        table: A DataFrame of each method's profit and its gain over the baseline.
        reliability: A DataFrame of how often each reservoir is short under each method.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    basin: Basin
    plans: dict[str, Plan]
    outcomes: dict[str, Outcome]
    merit: dict[str, float]  # what ranks them
    samples: int
    seed: int
    infeasible: dict[str, str]  # why a method has no plan
    perfect_foresight: dict[str, float] | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()  # those of the notes that are about a plan, not about a figure
    rules: Outcome | None = None  # where they were run only to hold the others' gains to them

    def with_rules_aside(self) -> "Comparison":
        """Without the rules among its methods, for a caller who has named those."""

        def others(by_method: dict[str, Any]) -> dict[str, Any]:
            return {name: each for name, each in by_method.items() if name != RULES}

        return replace(
            self,
            plans=others(self.plans),
            outcomes=others(self.outcomes),
            merit=others(self.merit),
            rules=self.outcomes.get(RULES),
        )

    def summary(self) -> dict[str, Any]:
        methods = {name: outcome.summary() for name, outcome in self.outcomes.items()}
        for name, plan in self.plans.items():
            methods[name] |= {"objective": plan.objective, "solver": plan.solver}
            methods[name] |= plan.bound_field()
        figures = {
            "samples": self.samples,
            "seed": self.seed,
            "in_sample": bool(self.basin.sequences),
            "methods": methods,
            "infeasible": self.infeasible,
            **self.basin.if_priced(perfect_foresight=self.perfect_foresight),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            **self.basin.inflow_used.fields(),
        }
        return figures | ({RULES: self.rules.summary()} if self.rules else {})

    @property
    def table(self) -> DataFrame:
        """A row for each method and accounting, or without prices for each method and user."""
        if not self.basin.is_priced:
            return users_table(self.summary())
        return data_frame(
            {"method": name, "accounting": accounting} | figures[accounting]
            for name, figures in self.summary()["methods"].items()
            for accounting in ACCOUNTINGS
            if accounting in figures
        )

    @property
    def reliability(self) -> DataFrame:
        return reliability_table(self.summary())


def users_table(summary: dict[str, Any]) -> DataFrame:
    methods = summary["methods"].items()
    return data_frame({"method": name} | user for name, each in methods for user in each["users"])


def reliability_table(summary: dict[str, Any]) -> DataFrame:
    return data_frame(
        {"method": name, "reservoir": reservoir} | metrics
        for name, figures in summary["methods"].items()
        for reservoir, metrics in figures["reservoirs"].items()
    )


def plan_each(
    basin: Basin, methods: list[Method], options: PlanOptions, start: State | None = None
) -> tuple[dict[str, Plan], dict[str, str]]:
    """The plans, and for a method with none, the reason."""
    plans, infeasible = {}, {}
    for method in methods:
        try:
            with progress.stage(f"Making the {method.name} plan"):
                plans[method.name] = method.plan(basin, options, start)
        except InfeasibleError as error:
            infeasible[method.name] = str(error)
    return plans, infeasible


@lists_options
def compare(
    basin: Basin | PathLike,
    methods: Iterable[str] | None = None,
    *,
    samples: int = SAMPLES,
    **options: Unpack[Options],
) -> Comparison:
    """Judge each method's plan on the same seasons.

    Args:
        basin: A Basin, or the path to one.
        methods: The methods to set beside the deterministic one. By default, all the usual ones
            and the rules.
        samples: How many seasons to draw from distributions. Sequences are each run once.
        **options: The options of `plan`.
    """
    basin, chosen = prepare_ahead(basin, options)
    check_sampling(samples, chosen.seed)
    named, notes = study_methods(basin, methods, chosen)
    judged, left_out = with_rules(basin, named, chosen)
    notes += left_out
    is_asked = bool(methods or chosen.model)
    if not is_asked:
        chosen, bounds = with_bounded_sample(basin, chosen, options)
        notes += bounds
    compared = compare_methods(basin, judged, chosen, samples, notes, is_asked)
    return compared.with_rules_aside() if is_asked and judged != named else compared


def with_bounded_sample(
    basin: Basin, options: PlanOptions, given: Mapping[str, Any]
) -> tuple[PlanOptions, list[str]]:
    """A large basin's plans are made from fewer sampled sequences, unless a number was `given`."""
    count = max(_SAMPLED_CELLS // basin.network.capacity.size, _FEWEST_SAMPLED)
    if basin.sequences or "sequences" in given or count >= options.sequences:
        return options, []
    note = f"As the basin is large, plans on sequences were made from {count} (--sequences)."
    return replace(options, sequences=count), [note]


def compare_methods(
    basin: Basin,
    methods: list[Method],
    options: PlanOptions,
    samples: int,
    notes: Iterable[str] = (),
    is_asked: bool = True,
) -> Comparison:
    """`compare`, once its choices are made. `is_asked` says that the user named the methods."""
    plans, infeasible = plan_each(basin, methods, options)
    # A plan on sequences can buy its way out of nearly anything, so it does not show that the
    # basin is sound. It stands in for the others only if the user asked for it.
    solved = [plans[method.name] for method in methods if method.buys and method.name in plans]
    if infeasible and not any(is_asked or plan.schedule.inflow is not None for plan in solved):
        raise InfeasibleError(infeasible[BASELINE])
    plans, judged = judge_plans(basin, plans, samples, options.seed)
    warnings = merged_warnings((name, "", plan.warnings) for name, plan in plans.items())
    warnings = (*basin.input_warnings, *warnings, *_missed(basin, judged[0]))
    notes = [*basin.inflow_used.notes, *shared_limit_notes(basin), *notes]
    notes += dict.fromkeys(note for plan in plans.values() for note in plan.notes)
    if basin.sequences:
        notes.append(IN_SAMPLE)
    foresight, caveats = mean_foresight(basin, samples, options) if basin.is_priced else (None, [])
    notes += caveats
    return Comparison(
        basin,
        plans,
        *judged,
        samples,
        options.seed,
        infeasible,
        foresight,
        (*warnings, *notes),
        warnings,
    )


def _missed(basin: Basin, outcomes: dict[str, Outcome]) -> list[str]:
    return missed_limit_warnings(basin, {name: each.reliability for name, each in outcomes.items()})


def _baselines(basin: Basin, options: PlanOptions, start: State | None) -> list[Method]:
    """The deterministic method, and the rules where they can follow the model."""
    if not basin.is_priced:
        return []
    baseline = method_named(BASELINE)
    if start and not baseline.model_file(options).is_stock:
        return [baseline]  # a user's limits may need earlier volumes, which are not known
    return with_rules(basin, [baseline], options)[0]


def against_baseline(plan: Plan, samples: int = SAMPLES) -> Comparison | None:
    """A plan beside the baselines for the same season, if its opening sentences speak of profit."""
    if plan.this_period or plan.assured or plan.schedule.refusal or not plan.basin.is_priced:
        return None
    options, basin = plan.choices, plan.basin
    samples = min(samples, max(_BRIEF_CELLS // basin.network.capacity.size, 100))
    plans: dict[str, Plan] = {}
    infeasible: dict[str, str] = {}
    notes: tuple[str, ...] = ()
    try:
        if not is_baseline(plan.method):
            methods = _baselines(plan.whole_basin, options, plan.start)
            plans, infeasible = plan_each(plan.whole_basin, methods, options, plan.start)
        for each in plans.values():
            if each.schedule.refusal:
                raise each.schedule.refusal
    except BasinplanError as error:  # the plan stands even if the baseline cannot be had
        plans, notes = {}, (f"It could not be compared with planning on mean inflow: {error}",)
    plans, judged = judge_plans(basin, plans | {plan.method: plan}, samples, options.seed)
    # The opening speaks of the rules only where they are the better baseline.
    if judged.outcomes[plan.method].over_rules.get("rules_beat_baseline"):
        rivals = {name: each for name, each in judged[0].items() if name != plan.method}
        notes = (*notes, *_missed(basin, rivals))
    return Comparison(basin, plans, *judged, samples, options.seed, infeasible, None, notes)


@lists_options
def simulate(
    basin: Basin | PathLike,
    plan: Plan | PathLike,
    *,
    samples: int = SAMPLES,
    **options: Unpack[Options],
) -> Comparison:
    """Judge a plan, under the name "plan", beside the deterministic baseline.

    Args:
        basin: A Basin, or the path to one.
        plan: A Plan, or the folder or workbook in which one was saved. It may have been edited.
        samples: How many seasons to draw from distributions. Sequences are each run once.
        **options: The options of `plan`. An adaptive plan keeps its own, unless others are given.
    """
    opened, basin, chosen, memory = reopen(plan, basin, options, only_follows=True)
    basin = ahead_from(basin, first_period(opened, basin) - 1, chosen.no_forecast).basin
    saved = read_as_made(opened, basin, chosen)
    check_sampling(samples, chosen.seed)
    whole, rest = saved.whole_basin, saved.schedule.basin
    as_planned = with_saved_options(saved, chosen, options)
    notes: list[str] = []
    warnings: list[str] = []
    policy: FixedOrOperated
    if saved.method.adapts:
        chosen = as_planned
        require_operable(saved.method, whole, chosen)
        saved = with_own_values(saved, saved.method, chosen, memory)
        policy = operate(saved.method, whole, saved.start, chosen, samples)
        notes = effort_notes(saved.method, whole, chosen, policy)
    else:
        policy, warnings = with_honest_inflow(with_own_terms(saved, as_planned))
    start = None if rest is whole else saved.start
    plans, infeasible = plan_each(whole, _baselines(whole, chosen, start), chosen, start)
    plans, judged = judge_plans(rest, plans, samples, chosen.seed, {SAVED: policy})
    used, changed = whole.inflow_used, [CHANGED] if saved.has_new_inflow else []
    warnings = [*whole.input_warnings, *saved.notes, *changed, *memory.changes(chosen), *warnings]
    warnings += _missed(rest, judged[0])
    said = tuple(dict.fromkeys([*warnings, *used.notes, *notes]))
    return Comparison(
        rest, plans, *judged, samples, chosen.seed, infeasible, None, said, tuple(warnings)
    ).with_rules_aside()
