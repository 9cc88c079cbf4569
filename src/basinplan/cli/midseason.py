"""The commands for each month of the season."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from basinplan.cli.arguments import (
    LESS_OPERATION,
    MODELLING,
    AsJson,
    BasinPath,
    Details,
    Force,
    Method,
    PlanOut,
    shown,
    with_plan_options,
)
from basinplan.cli.planning import check_out, deliver
from basinplan.errors import bad_input
from basinplan.output import check_targets
from basinplan.reporting import console

FromPeriod = Annotated[
    str | None,
    Option(
        metavar="PERIOD",
        help="The first period still to come: a number, or a month.",
        show_default="where the log ends",
    ),
]
Volumes = Annotated[
    Path | None,
    Option(
        help="CSV of reservoir,volume or reservoir,level (m) at the start of that period.",
        show_default="the log's",
    ),
]
Promised = Annotated[
    Path | None, Option(metavar="PLAN", help="Keep this plan's promise, and say what to do now.")
]
Inflow = Annotated[
    Path | None, Option(help="CSV of reservoir,inflow in that period, if it is known.")
]
SoFar = Annotated[
    Path | None, Option(metavar="PLAN", help="With no promise to keep: the plan followed so far.")
]
Observed = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="CSV of reservoir,period,inflow so far this season; or none.",
        show_default="the history, if it runs up to today",
    ),
]
InForce = Annotated[
    list[str] | None,
    Option(
        metavar="STAGE",
        help="Repeat for each drought stage that has been declared; or none.",
        show_default="as the plan was saved",
    ),
]


def _inputs(*given: Path | str | None) -> list[Path]:
    """The files that the command reads, with those in a plan's folder."""
    paths = [Path(each) for each in given if each]
    return [file for path in paths for file in (path, *path.glob("*"))]


@with_plan_options()
def replan(
    basin: BasinPath,
    from_period: FromPeriod = None,
    volumes: Volumes = None,
    promised: Promised = None,
    inflow: Inflow = None,
    so_far: SoFar = None,
    observed: Observed = None,
    in_force: InForce = None,
    method: Method = None,
    out: PlanOut = None,
    force: Force = False,
    details: Details = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Plan the rest of the season afresh, or give a promise's orders with no outlook."""
    from basinplan.studies.month import replanning

    check_out(out, force, *_inputs(volumes, promised, inflow, so_far, observed))
    with shown(LESS_OPERATION):
        found = replanning.replan(
            basin,
            from_period,
            volumes,
            method,
            promised=promised,
            inflow=inflow,
            so_far=so_far,
            observed=observed,
            in_force=in_force or None,
            **options,
        )
        deliver(found, out, force, details, as_json)


@with_plan_options("no_forecast", "seed", "sequences", "lookahead", "operated_seasons", *MODELLING)
def outlook(
    basin: BasinPath,
    from_period: FromPeriod = None,
    volumes: Volumes = None,
    promised: Promised = None,
    periods: Annotated[
        int | None,
        Option(help="How many to look ahead, up to two years.", show_default="to the season's end"),
    ] = None,
    observed: Observed = None,
    in_force: InForce = None,
    inflow: Inflow = None,
    so_far: SoFar = None,
    out: Annotated[
        Path | None, Option(help="A .html page to send out, or a folder for tables and figures.")
    ] = None,
    save: Annotated[
        Path | None,
        Option(metavar="PLAN", help="With --promised: save this period's orders, for the next."),
    ] = None,
    issued: Annotated[
        str | None, Option(metavar="DATE", help="The date that it bears.", show_default="today")
    ] = None,
    figure_format: Annotated[str, Option(help="png or svg.")] = "png",
    force: Force = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """After `import --operations`: the storage, cuts and allocations to expect, and any orders."""
    from basinplan.reporting.month.outlook_text import outlook_screen
    from basinplan.saved_plans.writing import write_plan
    from basinplan.studies.month.outlook import outlook as find_outlook

    if save and not promised:
        raise bad_input("--save is for the orders that keep a promise", "Add --promised PLAN.")
    inputs = _inputs(volumes, promised, inflow, so_far, observed)
    check_out(save, force, *inputs)
    if out:  # drawing takes a second to load, so it is left until it is wanted
        from basinplan.reporting.month.outlook_page import outlook_targets, write_outlook

        check_targets(outlook_targets(out, figure_format), force, inputs)
    with shown("lower --operated-seasons or --lookahead"):
        found = find_outlook(
            basin,
            from_period,
            volumes,
            promised=promised,
            periods=periods,
            observed=observed,
            in_force=in_force or None,
            inflow=inflow,
            so_far=so_far,
            issued=issued,
            **options,
        )
    console.warn(found.warnings)
    written = []
    if save and found.orders:
        write_plan(found.orders, save, force=force)
        written.append(f"Saved the orders in {save}. Give that to next period's --promised.")
    if out:
        write_outlook(found, out, figure_format=figure_format, force=force, warn=console.say)
        written.append(f"Wrote the outlook to {out}.")
    console.finish("\n\n".join([outlook_screen(found), *written]), found.summary(), as_json)
