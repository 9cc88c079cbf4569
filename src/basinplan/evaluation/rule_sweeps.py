"""A sweep of a basin without values: its rules are run at each point."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from basinplan.basin.basin import Basin
from basinplan.basin.factors import varied
from basinplan.errors import InputError, bad_input
from basinplan.evaluation.parallel import Executor
from basinplan.evaluation.running import run_rules
from basinplan.planning.options import PlanOptions
from basinplan.policies.choice import check_options
from basinplan.policies.methods import RULES, method_named

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class _Point:
    basin: Basin
    points: list[dict[str, float]]
    options: PlanOptions

    def __call__(self, number: int) -> tuple[list[dict[str, Any]], list[str], list[str]]:
        """The point's rows, notes and warnings."""
        point, basin = self.points[number], self.basin
        try:
            for name, value in point.items():
                basin = varied(basin, name, value)
        except InputError as error:  # such as a link's capacity below its minimum
            return [point | {"status": "infeasible", "message": error.problems[0].message}], [], []
        run = run_rules(basin, self.options, Executor(workers=1))
        figures = run.summary()
        for user in figures["users"]:  # a column named demand is for the factor
            user["total_demand"] = user.pop("demand")
        more = {f"years with {name}": each["years"] for name, each in figures["stages"].items()}
        more["limits_missed"] = len(figures["missed_limits"])
        rows = [
            point | {"status": "run", "message": None} | user | more for user in figures["users"]
        ]
        return (
            rows,
            list(run.notes),
            [each for each in run.warnings if each not in basin.input_warnings],
        )


def sweep_rules(
    basin: Basin,
    points: list[dict[str, float]],
    methods: Iterable[str] | None,
    options: PlanOptions,
    executor: Executor,
) -> "pd.DataFrame":
    """A row for each point and user, with the figures of `run`."""
    import pandas as pd

    rules = method_named(RULES)
    if any(method_named(name) is not rules for name in methods or ()):
        remedy = "Drop --method, or give each user a value and add shortfall.csv."
        raise bad_input("a basin without values is swept by its rules alone", remedy)
    check_options([rules], options)
    identity = ("sweep of rules", basin.digest, basin.model_data, points, options)
    results = executor.run(_Point(basin, points, options), len(points), identity, "Sweeping")
    table = pd.DataFrame(row for rows, _, _ in results for row in rows)
    if "user" not in table:
        raise bad_input(f"no point can be run: {table['message'][0]}", "Give other values.")
    table.attrs["notes"] = list(dict.fromkeys(note for _, notes, _ in results for note in notes))
    table.attrs["warnings"] = list(dict.fromkeys(each for *_, said in results for each in said))
    table.attrs = basin.said_of_table(table.attrs)
    return table
