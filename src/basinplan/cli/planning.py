"""The commands that make a plan."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from basinplan.cli.arguments import (
    LESS_OPERATION,
    MODELLING,
    SOLVING,
    AsJson,
    BasinPath,
    Details,
    Discount,
    Force,
    Method,
    OptionalBasin,
    PlanOut,
    load,
    load_ahead,
    shown,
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
    out: PlanOut = None,
    force: Force = False,
    details: Details = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Find what to promise, and the releases and transfers with the best expected profit."""
    from basinplan.studies.promise import season_plan

    check_out(out, force)
    read = load(basin, options)
    with shown(LESS_OPERATION):
        deliver(season_plan.plan(read, method, **options), out, force, details, as_json)


@with_plan_options(*SOLVING[:-1], "seed", "sequences", "cvar_weight", "cvar_level", *MODELLING)
def carryover(
    basin: BasinPath,
    discount: Discount = None,
    force: Annotated[bool, Option("--force", help="Replace the basin's curves.")] = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Work out what water left in store is worth, and write those curves into the basin."""
    from basinplan.basin.schema import CARRYOVER
    from basinplan.files.table_edit import table_file
    from basinplan.reporting.promise.study_tables import curve_table
    from basinplan.reporting.text import layout, paragraph
    from basinplan.studies.promise import carryover as curves

    read = load(basin, options)
    rate = curves.DISCOUNT if discount is None else discount
    # A history is always used whole, so no option would shorten the run.
    with shown("" if read.sequences else "lower --sequences"):
        found = curves.carryover(read, discount=rate, write=True, force=force, **options)
    written = table_file(read.files[0], CARRYOVER)
    verdict = f"The curves settled after {found.rounds} rounds."
    if not found.settled:
        verdict = (
            f"The curves had not settled after {found.rounds} rounds: a tier still moved by "
            f"{found.change:.1%} of the highest value."
        )
        console.warn([verdict])
    closing = (
        f"Wrote {written}. Every method now values what it leaves in store, in place of a final "
        "volume."
    )
    title = "What a unit is worth, up to each volume"
    text = [
        paragraph([verdict, *found.notes]),
        layout(title, *curve_table(found.basin)),
        paragraph([closing]),
    ]
    console.finish("\n\n".join(text), found.summary() | {"written": str(written)}, as_json)


def check_out(out: Path | None, force: bool, *inputs: Path) -> None:
    from basinplan.saved_plans.writing import plan_targets

    if out:
        check_targets(plan_targets(out), force, inputs)


def deliver(found: "Plan", out: Path | None, force: bool, details: bool, as_json: bool) -> None:
    from basinplan.saved_plans.writing import write_plan

    console.warn(found.warnings)
    if out:
        write_plan(found, out, force=force)
    if as_json:
        console.print_json(found.summary())
    else:
        from basinplan.reporting.promise.screens import plan_screen
        from basinplan.studies.promise.comparison import against_baseline

        console.show(plan_screen(found, against_baseline(found), details))
        if out:
            console.show(f"Saved the plan in {out}.")


@with_plan_options("time_limit", "tolerance", "no_forecast")
def solvers(
    basin: OptionalBasin = None,
    method: Method = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """List the solvers here. With a basin, solve it on each."""
    from basinplan.errors import SolverError
    from basinplan.reporting.text import layout
    from basinplan.studies.promise.solver_comparison import survey

    read = load_ahead(basin, options) if basin else None
    found = survey(read, method=method, **options)
    if basin and not any(row.get("status") == "optimal" for row in found):
        raise SolverError("\n".join(row["message"] for row in found if "message" in row))
    console.warn(row["message"] for row in found if "message" in row)
    console.warn(read.inflow_used.warnings if read else ())
    if as_json:
        console.print_json({"solvers": found} | (read.inflow_used.fields() if read else {}))
        return
    rows = (
        [row["name"], row["version"] or "-", row["origin"] or f"not found. {row['remedy']}"]
        for row in found
    )
    console.show(layout("Solvers", ["name", "version", "origin"], rows, left=3))
    if read:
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
        console.show("\n" + layout(f"On {basin}", ["name", "status", *formats], rows, left=2))
        for note in read.inflow_used.notes:
            console.show(note)
