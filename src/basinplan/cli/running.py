"""The commands that need no prices."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from basinplan.cli.arguments import (
    MODELLING,
    AsJson,
    BasinPath,
    Force,
    Scheduler,
    Workers,
    load,
    shown,
    with_plan_options,
)
from basinplan.output import check_targets
from basinplan.reporting import console

Synthetic = Annotated[
    int | None, Option(metavar="YEARS", help="Use so many synthetic years in place of the record.")
]


@with_plan_options("seed", *MODELLING)
def run(
    basin: BasinPath,
    synthetic: Synthetic = None,
    out: Annotated[
        Path | None, Option(help="Save the tables by date, and the figures, in this folder.")
    ] = None,
    figure_format: Annotated[str, Option(help="png or svg.")] = "png",
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Operate the basin by its own priorities and drought stages, and say who goes short."""
    from basinplan.evaluation import running
    from basinplan.reporting.run_text import run_screen

    read = load(basin, options)
    if out:  # drawing takes a second to load, so it is left until it is wanted
        from basinplan.reporting.run_files import run_targets, write_run

        targets = run_targets(out, figure_format)
        check_targets(targets.values(), force, read.files)
    with shown("lower --synthetic, or use --scheduler"):
        found = running.run(
            read, synthetic=synthetic, workers=workers, scheduler=scheduler, **options
        )
    console.warn(found.warnings)
    text = run_screen(found)
    if out:
        write_run(found, targets, force, console.say)
        part = ", for the replicate with the worst year" if synthetic else ""
        text += f"\n\nSaved the tables and figures in {out}{part}."
    console.finish(text, found.summary(), as_json)
