"""Re-planning and simulating over a grid of prices, sizes and inflows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from basinplan import limits
from basinplan.basin.basin import Basin
from basinplan.basin.factors import FACTORS, NAMED_FACTORS, is_factor, require_named, varied
from basinplan.errors import InputError, NoPlanError, bad_input, suggest
from basinplan.evaluation.comparison import IN_SAMPLE
from basinplan.evaluation.judging import judge_plans
from basinplan.evaluation.many_warnings import gathered
from basinplan.evaluation.parallel import Executor, Progress
from basinplan.evaluation.rule_sweeps import sweep_rules
from basinplan.files.read import PathLike
from basinplan.planning.options import PlanOptions, prepare_ahead
from basinplan.planning.plan import Plan
from basinplan.policies.choice import methods_for_options, several_methods
from basinplan.policies.method import Method
from basinplan.policies.methods import DEFAULT, method_named
from basinplan.simulation.monte_carlo import SAMPLES, check_sampling
from basinplan.simulation.outcome import ACCOUNTINGS, Outcome

if TYPE_CHECKING:
    import pandas as pd

_WATER = ("water_promised", "water_transferred", "water_bought")
_COLUMNS = (
    *("method", "accounting", "status", "objective", "mean_profit", "standard_error"),
    *(
        "profit_low",
        "profit_high",
        "release_profit",
        "transfer_cost_paid",
        "risk_cost",
        "difference",
    ),
    *("difference_low", "difference_high", "worst_5_percent", *_WATER, "message"),
    *("promise_kept_chance", "final_storage", "seasons"),
)


@dataclass(frozen=True)
class _Point:
    basin: Basin
    points: list[dict[str, float]]
    methods: list[Method]
    options: PlanOptions
    samples: int

    def __call__(self, number: int) -> tuple[list[dict[str, Any]], dict[str, tuple[str, ...]]]:
        """The point's rows, and the warnings of each of its plans."""
        point, basin = self.points[number], self.basin
        plans, failures = {}, {}
        try:
            for name, value in point.items():
                basin = varied(basin, name, value)
        except InputError as error:  # such as a link's capacity scaled below its minimum
            failures = dict.fromkeys(self.methods, ("infeasible", error.problems[0].message))
        for method in [] if failures else self.methods:
            try:
                plans[method.name] = method.plan(basin, self.options)
            except NoPlanError as error:
                failures[method] = error.status, " ".join(str(error).split())
        plans, judged = judge_plans(basin, plans, self.samples, self.options.seed)
        rows = []
        for method, accounting in product(self.methods, ACCOUNTINGS):
            row: dict[str, Any] = {"method": method.name, "accounting": accounting}
            if (method.adapts or method.kind.volumes_by_sequence) and accounting == "paper":
                continue
            if method in failures:
                row["status"], row["message"] = failures[method]
            else:
                row |= _figures(plans[method.name], judged.outcomes[method.name], accounting)
            rows.append(point | {name: row.get(name) for name in _COLUMNS})
        return rows, {name: plan.warnings for name, plan in plans.items()}


def _figures(plan: Plan, outcome: Outcome, accounting: str) -> dict[str, Any]:
    summary, (low, high) = outcome.summary(), outcome.profit[accounting].interval
    said = list(plan.warnings)
    if plan.is_upper_bound:
        said.insert(0, "the objective is an upper bound")
    elif plan.status != "optimal":
        said.insert(0, plan.status)
    return (
        summary
        | summary[accounting]
        | {
            "status": "optimal",
            "objective": plan.objective,
            "message": " ".join(said) or None,
            "transfer_cost_paid": summary[accounting]["transfer_cost"],
            "profit_low": low,
            "profit_high": high,
        }
    )


def _factor_name(text: str) -> str:
    """What follows a colon is a user's own name, so it is left as it is."""
    kind, colon, name = text.partition(":")
    return kind.strip().replace("-", "_") + colon + name.strip()


def parse_axes(texts: Iterable[str]) -> dict[str, list[float]]:
    """Read "name=0.5,1,2" or "name=first:last:count"."""
    axes: dict[str, list[float]] = {}
    for text in texts:
        name, _, values = text.rpartition("=") if "=" in text else (text, "", "")
        name = _factor_name(name)
        if name in axes:
            raise bad_input(f"{name} is varied twice", "Give all its values in one --vary.")
        try:
            if ":" in values:
                first, last, count = values.split(":")
                limits.require_at_most(
                    int(count), limits.SWEEP_POINTS, "sweep points", "Give fewer."
                )
                axes[name] = np.linspace(float(first), float(last), int(count)).round(12).tolist()
            else:
                axes[name] = [float(value) for value in values.split(",")]
        except ValueError:
            remedy = "Write NAME=0.5,1,2 or NAME=first:last:count."
            raise bad_input(f"cannot read --vary {text}", remedy) from None
    return axes


def _grid(vary: Mapping[str, Iterable[float]]) -> list[dict[str, float]]:
    axes = {}
    for given, values in vary.items():
        name = _factor_name(given)
        if not is_factor(name):
            known = [*FACTORS, *(f"{kind}:NAME" for kind in NAMED_FACTORS)]
            raise bad_input(f"cannot vary {given!r}", suggest(name, known))
        axes[name] = list(dict.fromkeys(map(float, values)))
        most = 1 if name in ("volume_share", "initial_share") else 1e15
        if not axes[name] or not all(0 <= value <= most for value in axes[name]):
            raise bad_input(
                f"{name} has no values, or one out of range", f"Give values from 0 to {most:g}."
            )
    if not axes:
        raise bad_input(
            "there is nothing to vary", f"Add --vary NAME=VALUES, for one of: {', '.join(FACTORS)}."
        )
    size = math.prod(map(len, axes.values()))
    limits.require_at_most(size, limits.SWEEP_POINTS, "sweep points", "Give fewer values.")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def sweep(
    basin: Basin | PathLike,
    vary: Mapping[str, Iterable[float]],
    methods: Iterable[str] | None = None,
    *,
    samples: int = SAMPLES,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Re-plan and simulate over a grid, with a row for each point, method and accounting.

    A basin without values is run by its rules, with a row for each point and user.

    Args:
        basin: A Basin, or the path to one.
        vary: The values to try, by what they change, such as {"inflow_scale": [0.8, 1]}.
        methods: The methods to set beside the deterministic one. By default, the stochastic one.
        samples: How many seasons to draw from distributions. Sequences are each run once.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with how many points are done, and how many there are.
        **options: The options of `plan`.
    """
    import pandas as pd

    (basin, chosen), points = prepare_ahead(basin, options), _grid(vary)
    check_sampling(samples, chosen.seed)
    for name in points[0]:
        require_named(basin, name)
    if not basin.has_values:
        return sweep_rules(basin, points, methods, chosen, Executor(workers, scheduler, progress))
    # A sweep shows a trend and recommends no method, so it takes the default one alone, with any
    # that an option is meant for.
    judged, notes = several_methods(
        methods, chosen, [method_named(DEFAULT), *methods_for_options(chosen)]
    )
    names = [method.name for method in judged]
    identity = ("sweep", basin.digest, basin.model_data, points, names, chosen, samples)
    task = _Point(basin, points, judged, chosen, samples)
    results = Executor(workers, scheduler, progress).run(task, len(points), identity, "Sweeping")
    table = pd.DataFrame(row for rows, _ in results for row in rows)
    cases = (", ".join(f"{name} {value:g}" for name, value in point.items()) for point in points)
    warnings = gathered(
        (name, case, said)
        for case, (_, by_method) in zip(cases, results, strict=True)
        for name, said in by_method.items()
    )
    table.attrs["warnings"] = list(warnings)
    for method in judged:
        notes += method.advice(basin) + method.effort(basin, chosen)
    if basin.sequences:
        notes.append(IN_SAMPLE)
    table.attrs["notes"] = notes
    table.attrs = basin.said_of_table(table.attrs)
    return table
