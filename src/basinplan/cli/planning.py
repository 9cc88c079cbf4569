"""The commands that make a plan."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from basinplan.cli.arguments import (
    AsJson,
    BasinPath,
    Force,
    Method,
    OptionalBasin,
    PlanOut,
    load,
    with_plan_options,
)
from basinplan.output import check_targets
from basinplan.reporting import console

if TYPE_CHECKING:
    from basinplan.planning.plan import Plan


@with_plan_options()
def plan(
    basin: BasinPath,
    method: Method = None,
    model: Annotated[Path | None, Option(help="An edited copy of a file in models/.")] = None,
    out: PlanOut = None,
    force: Force = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find the releases and transfers with the best expected profit."""
    from basinplan.planning import planner

    _check_out(out, force)
    found = planner.plan(basin if model else load(basin), method, model=model, **options)
    console.warn(found.basin.warnings if model else ())
    _deliver(found, out, force, as_json)


@with_plan_options()
def replan(
    basin: BasinPath,
    from_period: Annotated[int, Option(help="The first period still to come.")],
    volumes: Annotated[Path, Option(help="CSV of reservoir,volume at the start of that period.")],
    method: Method = None,
    out: PlanOut = None,
    force: Force = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Plan the rest of the season from observed volumes."""
    from basinplan.planning import planner

    _check_out(out, force, volumes)
    _deliver(
        planner.replan(load(basin), from_period, volumes, method, **options), out, force, as_json
    )


def _check_out(out: Path | None, force: bool, *inputs: Path) -> None:
    from basinplan.planning.plan_files import plan_targets

    if out:
        check_targets(plan_targets(out), force, inputs)


def _deliver(found: "Plan", out: Path | None, force: bool, as_json: bool) -> None:
    from basinplan.planning import plan_files
    from basinplan.reporting.plan_tables import plan_text

    console.warn(found.warnings)
    if out:
        plan_files.write_plan(found, out, force=force)
        console.say(f"Saved the plan in {out}")
    if as_json:
        console.print_json(found.summary())
    else:
        print(plan_text(found))


@with_plan_options("time_limit", "tolerance")
def solvers(
    basin: OptionalBasin = None,
    method: Method = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """List the solvers here. With a basin, solve it on each."""
    from basinplan.errors import SolverError
    from basinplan.planning.solver_comparison import survey
    from basinplan.reporting.text import layout

    found = survey(load(basin) if basin else None, method=method, **options)
    if basin and not any(row.get("status") == "optimal" for row in found):
        raise SolverError("\n".join(row["message"] for row in found if "message" in row))
    console.warn(row["message"] for row in found if "message" in row)
    if as_json:
        console.print_json({"solvers": found})
        return
    rows = (
        [row["name"], row["version"] or "-", row["origin"] or f"not found. {row['remedy']}"]
        for row in found
    )
    print(layout("Solvers", ["name", "version", "origin"], rows, left=3))
    if basin:
        formats = {"objective": ".10g", "gap": ".1e", "violation": ".1e", "seconds": ".2f"}
        rows = (
            [
                row["name"],
                row["status"],
                *("-" if row.get(k) is None else format(row[k], f) for k, f in formats.items()),
            ]
            for row in found
            if row["available"]
        )
        print("\n" + layout(f"On {basin}", ["name", "status", *formats], rows, left=2))
