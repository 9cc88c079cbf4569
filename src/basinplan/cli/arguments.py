"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from basinplan import progress
from basinplan.policies.methods import DEFAULT, NAMES, UNPRICED
from basinplan.reporting import console
from basinplan.reporting.progress_bar import ProgressBar

if TYPE_CHECKING:
    from basinplan.basin.basin import Basin

_METHODS = f"{', '.join(NAMES[:-1])} or {NAMES[-1]}".replace("_", "-")
_BASIN_HELP = "A folder, its basin.toml, a .dat or an .xlsx."

BasinPath = Annotated[Path, Argument(metavar="BASIN", help=_BASIN_HELP, readable=False)]
BasinPaths = Annotated[
    list[Path],
    Argument(
        metavar="BASIN...", help=f"{_BASIN_HELP} Name several to compare them.", readable=False
    ),
]
OptionalBasin = Annotated[
    Path | None, Argument(metavar="[BASIN]", help=_BASIN_HELP, readable=False)
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Force = Annotated[bool, Option("--force", help="Replace output files that exist.")]
Method = Annotated[
    str | None, Option(help=f"{_METHODS}.", show_default=f"{DEFAULT}; {UNPRICED} without values")
]
Methods = Annotated[list[str] | None, Option("--method", help=f"Repeat for each: {_METHODS}.")]
Samples = Annotated[
    int, Option(help="Seasons to draw from inflows.csv. Sequences are each run once.")
]
Workers = Annotated[int | None, Option(help="Local processes.", show_default="one per core")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
PlanOut = Annotated[Path | None, Option(help="Save the plan in this folder, or .xlsx workbook.")]
Details = Annotated[bool, Option("--details", help="Print every table.")]
Discount = Annotated[
    float | None, Option(help="What next season's profit is worth now.", show_default="0.97")
]

SAMPLES = 10_000
LESS_OPERATION = "lower --operated-seasons or --lookahead, if the method is adaptive"

_SHARED: dict[str, tuple[Any, str]] = {
    "solver": (
        str,
        "highs, glpk, ipopt or another that Pyomo knows. Default: highs; ipopt if smooth.",
    ),
    "solver_options": (list[str], 'Passed to the solver, as "name=value name=value".'),
    "time_limit": (float, "Seconds for each plan."),
    "tolerance": (float, "Relative gap for smooth curves on a linear solver. Default: 1e-4."),
    "keep_ties": (bool, "Show the solver's own plan and duals, without choosing among equals."),
    "seed": (int, "For every random draw. Default: 0."),
    "points": (int, "Thin each inflow distribution to this many points."),
    "sequences": (
        int,
        "Sequences that the scenario and adaptive methods sample from inflows.csv. Default: 200.",
    ),
    "cvar_weight": (
        float,
        "Scenario and adaptive methods: caution, from 0 to 1. It is the weight on the mean cost "
        "of the worst seasons (conditional value at risk).",
    ),
    "cvar_level": (
        float,
        "With --cvar-weight: 0.9, the default, means the worst tenth of seasons.",
    ),
    "exceedance": (float, "Plan on the season total that is reached this often, such as 0.9."),
    "reliability": (
        str,
        "Assured method: the share of years in which a promise holds, or a return period such as "
        "1:20. Default: 0.9.",
    ),
    "lookahead": (int, "Adaptive method: sequences that operation plans on. Default: up to 30."),
    "operated_seasons": (
        int,
        "Adaptive method: seasons to operate. Default: 10 to 1,000, by size.",
    ),
    "no_forecast": (bool, "Set the forecast aside, and use the record."),
    "model": (list[Path], "An edited copy of a file in models/. Repeat it, one file a method."),
    "data": (list[Path], "A .dat file that fills that model's own sets and parameters."),
}
MODELLING = ("model", "data")
SOLVING = ("solver", "solver_options", "time_limit", "tolerance", "keep_ties")


def with_plan_options(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these options of `plan`, or all. It gets those stated as its `options`."""
    names = names or tuple(_SHARED)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            options = {name: each for name, each in given.items() if each not in (None, [])}
            if "solver_options" in options:
                from basinplan.planning.options import parse_solver_options

                options["solver_options"] = parse_solver_options(options["solver_options"])
            command(**arguments, options=options)

        parameters = [
            p for p in inspect.signature(command).parameters.values() if p.name != "options"
        ]
        for name in names:
            kind, text = _SHARED[name]
            option = Option("--" + name.replace("_", "-"), help=text, rich_help_panel="Planning")
            annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
            parameters.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
                )
            )
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate


def load(path: Path, options: dict[str, Any] | None = None) -> "Basin":
    """Read the basin with any data for the models, which `options` then holds as read."""
    if options and set(MODELLING) & set(options):
        from basinplan.planning.options import prepare

        basin, chosen = prepare(path, options)
        options.pop("data", None)
        options["model"] = chosen.model
        console.warn(warning for file in chosen.model for warning in file.warnings)
    else:
        from basinplan.files.read import read_basin

        basin = read_basin(path)
    console.warn(basin.warnings)
    return basin


def load_ahead(path: Path, options: dict[str, Any]) -> "Basin":
    """The same, with the inflow that an answer about the coming season rests on."""
    from basinplan.basin.inflow.looking_ahead import looking_ahead

    return looking_ahead(load(path, options), options.get("no_forecast"))


def shown(shorter: str) -> AbstractContextManager[None]:
    """Show the progress of what runs in this context. `shorter` says what would shorten it."""
    return progress.watched_by(ProgressBar(shorter))
