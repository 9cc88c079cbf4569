"""What a sweep does at each point: plan and simulate, or without prices run the rules."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from basinplan.basin.basin import Basin
from basinplan.errors import NoPlanError, bad_input
from basinplan.parallel.executor import Executor
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.policies.choice import check_options, methods_for_options, several_methods
from basinplan.policies.method import Method
from basinplan.policies.methods import DEFAULT, RULES, method_named
from basinplan.simulation.outcome import ACCOUNTINGS, Outcome
from basinplan.studies.merged_warnings import merged_warnings
from basinplan.studies.promise.comparison import IN_SAMPLE
from basinplan.studies.promise.judging import judge_plans
from basinplan.studies.reliability.running import run_rules

_COLUMNS = (
    *("method", "accounting", "status", "objective", "mean_profit", "standard_error"),
    *("profit_low", "profit_high", "release_profit", "transfer_cost_paid", "risk_cost"),
    *("difference", "difference_low", "difference_high", "worst_5_percent"),
    *("water_promised", "water_transferred", "water_bought", "message"),
    *("promise_kept_chance", "final_storage", "seasons"),
)


class PointResult(NamedTuple):
    rows: list[dict[str, Any]]
    warnings: dict[str, tuple[str, ...]]  # by method
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class PlansAtPoint:
    """A row for each method and accounting."""

    methods: list[Method]
    options: PlanOptions
    samples: int
    notes: list[str]

    @staticmethod
    def of(
        basin: Basin, asked: Iterable[str] | None, options: PlanOptions, samples: int
    ) -> "PlansAtPoint":
        # A sweep shows a trend and recommends no method, so it takes the default one alone, with
        # any that an option is meant for.
        usual = [method_named(DEFAULT), *methods_for_options(options)]
        methods, notes = several_methods(asked, options, usual)
        for method in methods:
            notes += method.advice(basin) + method.effort(basin, options)
        if basin.sequences:
            notes.append(IN_SAMPLE)
        return PlansAtPoint(methods, options, samples, notes)

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods]

    def at(self, basin: Basin) -> PointResult:
        plans, failures = {}, {}
        for method in self.methods:
            try:
                plans[method.name] = method.plan(basin, self.options)
            except NoPlanError as error:
                failures[method] = {"status": error.status, "message": " ".join(str(error).split())}
        plans, (outcomes, _) = judge_plans(basin, plans, self.samples, self.options.seed)
        rows = [
            _row(m, kind, failures.get(m) or _figures(plans[m.name], outcomes[m.name], kind))
            for m, kind in self._accountings()
        ]
        return PointResult(rows, {name: plan.warnings for name, plan in plans.items()})

    def infeasible(self, message: str) -> PointResult:
        failure = {"status": "infeasible", "message": message}
        return PointResult([_row(*each, failure) for each in self._accountings()], {})

    def _accountings(self) -> list[tuple[Method, str]]:
        """The paper's is only for a plan that counts on one inflow."""
        return [
            (method, accounting)
            for method in self.methods
            for accounting in ACCOUNTINGS
            if accounting != "paper" or not (method.adapts or method.kind.volumes_by_sequence)
        ]

    def warnings(self, cases: Iterable[str], results: list[PointResult]) -> Iterable[str]:
        by_case = zip(cases, results, strict=True)
        return merged_warnings(
            (m, case, w) for case, each in by_case for m, w in each.warnings.items()
        )


def _row(method: Method, accounting: str, figures: dict[str, Any]) -> dict[str, Any]:
    figures = figures | {"method": method.name, "accounting": accounting}
    return {name: figures.get(name) for name in _COLUMNS}


def _figures(plan: Plan, outcome: Outcome, accounting: str) -> dict[str, Any]:
    summary, (low, high) = outcome.summary(), outcome.profit[accounting].interval
    messages = list(plan.warnings)
    if plan.is_upper_bound:
        messages.insert(0, "the objective is an upper bound")
    elif plan.status != "optimal":
        messages.insert(0, plan.status)
    return {
        **summary,
        **summary[accounting],
        "status": "optimal",
        "objective": plan.objective,
        "message": " ".join(messages) or None,
        "transfer_cost_paid": summary[accounting]["transfer_cost"],
        "profit_low": low,
        "profit_high": high,
    }


@dataclass(frozen=True)
class RulesAtPoint:
    """A row for each user, with the figures of `run`."""

    options: PlanOptions
    names, notes = (RULES,), ()

    @staticmethod
    def of(
        basin: Basin, asked: Iterable[str] | None, options: PlanOptions, samples: int
    ) -> "RulesAtPoint":
        rules = method_named(RULES)
        if any(method_named(name) is not rules for name in asked or ()):
            remedy = "Drop --method, or give both values and shortfall.csv."
            raise bad_input("a basin without prices is swept by its rules alone", remedy)
        check_options([rules], options)
        return RulesAtPoint(options)

    def at(self, basin: Basin) -> PointResult:
        run = run_rules(basin, self.options, Executor(workers=1))
        figures = run.summary()
        for user in figures["users"]:  # a column named demand is for the factor
            user["total_demand"] = user.pop("demand")
        more = {f"years with {name}": each["years"] for name, each in figures["stages"].items()}
        more["limits_missed"] = len(figures["missed_limits"])
        rows = [{"status": "run", "message": None} | user | more for user in figures["users"]]
        warnings = tuple(each for each in run.warnings if each not in basin.input_warnings)
        return PointResult(rows, {RULES: warnings}, run.notes)

    def infeasible(self, message: str) -> PointResult:
        return PointResult([{"status": "infeasible", "message": message}], {})

    def warnings(self, cases: Iterable[str], results: list[PointResult]) -> Iterable[str]:
        if not any(each.warnings for each in results):
            reason = results[0].rows[0]["message"]
            raise bad_input(f"no point can be run: {reason}", "Give other values.")
        return [warning for each in results for warning in each.warnings.get(RULES, ())]
