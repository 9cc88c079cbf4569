"""The commands that judge plans."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from basinplan.cli.arguments import (
    SAMPLES,
    SOLVING,
    AsJson,
    BasinPath,
    Force,
    Method,
    Methods,
    Samples,
    Scheduler,
    Workers,
    load,
    with_plan_options,
)
from basinplan.errors import bad_input
from basinplan.output import check_targets, write_files
from basinplan.reporting import console

if TYPE_CHECKING:
    from basinplan.evaluation.comparison import Comparison


@with_plan_options()
def compare(
    basin: BasinPath,
    methods: Methods = None,
    samples: Samples = SAMPLES,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Plan by each method, and run all the plans on the same random seasons."""
    from basinplan.evaluation import comparison

    _show(comparison.compare(load(basin), methods, samples=samples, **options), as_json)


@with_plan_options(*SOLVING, "seed")
def simulate(
    basin: BasinPath,
    saved: Annotated[
        Path | None, Argument(metavar="PLAN", help="The folder or workbook from `plan --out`.")
    ] = None,
    plan: Annotated[Path | None, Option(help="The same, as an option.")] = None,
    samples: Samples = SAMPLES,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Run a saved plan, which may have been edited, on random seasons."""
    from basinplan.evaluation import comparison

    path = saved or plan
    if path is None or (saved and plan):
        raise bad_input("simulate takes one saved plan", "Write: basinplan simulate BASIN PLAN")
    _show(comparison.simulate(load(basin), path, samples=samples, **options), as_json)


def _show(comparison: "Comparison", as_json: bool) -> None:
    from basinplan.reporting.study_tables import comparison_text

    console.warn(comparison.notes)
    if as_json:
        console.print_json(comparison.summary())
    else:
        print(comparison_text(comparison.summary(), comparison.basin))


@with_plan_options()
def backtest(
    basin: BasinPath,
    methods: Methods = None,
    rolling: Annotated[bool, Option("--rolling", help="Also re-plan at every period.")] = False,
    out: Annotated[Path | None, Option(help="Save each year's results in this CSV file.")] = None,
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Leave each year out, plan from the rest, and live through that year."""
    from basinplan.evaluation import backtesting
    from basinplan.files.sheets import csv_bytes
    from basinplan.reporting.study_tables import backtest_text

    read = load(basin)
    check_targets([out] if out else [], force, read.files)
    tested = backtesting.backtest(
        read,
        methods,
        rolling=rolling,
        workers=workers,
        scheduler=scheduler,
        progress=console.progress,
        **options,
    )
    console.warn(tested.notes)
    if out:
        rows = tested.rows()
        write_files(
            {out: csv_bytes([list(rows[0]), *(list(row.values()) for row in rows)])},
            force,
            read.files,
        )
    if as_json:
        console.print_json(tested.summary())
    else:
        print(backtest_text(tested.summary(), read))


@with_plan_options()
def sweep(
    basin: BasinPath,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="Values as 0.5,1,2 or first:last:count. They multiply transfer_cost, "
            "shortfall_cost, "
            "release_value, link_capacity or inflow_scale; volume_share sets initial = "
            "final volume. "
            "Repeat for a grid.",
        ),
    ] = None,
    methods: Methods = None,
    samples: Samples = SAMPLES,
    out: Annotated[Path, Option(help="The folder for sweep.csv and its plot.")] = Path("sweep"),
    figure_format: Annotated[str, Option(help="png or svg.")] = "png",
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Re-plan and simulate while prices, sizes or inflow vary."""
    from basinplan.evaluation import sweeps
    from basinplan.evaluation.sweeps import parse_axes
    from basinplan.files.sheets import csv_bytes
    from basinplan.reporting.study_figures import sweep_figure
    from basinplan.reporting.study_tables import sweep_text
    from basinplan.reporting.style import check_format, render

    read, data, plot = load(basin), out / "sweep.csv", out / f"sweep.{check_format(figure_format)}"
    check_targets([data, plot], force, read.files)
    table = sweeps.sweep(
        read,
        parse_axes(vary or []),
        methods,
        samples=samples,
        workers=workers,
        scheduler=scheduler,
        progress=console.progress,
        **options,
    )
    picture = render(sweep_figure(table, read.settings.money_unit), figure_format)[0]
    write_files(
        {data: csv_bytes([list(table), *table.to_numpy().tolist()]), plot: picture},
        force,
        read.files,
    )
    console.say(f"Wrote {data} and {plot}")
    if as_json:
        console.print_json({"rows": table.to_dict("records")})
    else:
        print(sweep_text(table.to_dict("records"), read))


@with_plan_options()
def report(
    basin: BasinPath,
    out: Annotated[Path, Option(help="The HTML file to write.")] = Path("report.html"),
    method: Method = None,
    samples: Samples = SAMPLES,
    with_backtest: Annotated[
        bool, Option("--backtest/--no-backtest", help="Where there is a record.")
    ] = True,
    figures: Annotated[Path | None, Option(help="Also save each figure in this folder.")] = None,
    figure_format: Annotated[str, Option(help="png or svg.")] = "png",
    force: Force = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Write one self-contained page that explains the plan."""
    from basinplan.reporting.report import write_report

    write_report(
        load(basin),
        out,
        method,
        samples=samples,
        backtest=with_backtest,
        figure_folder=figures,
        figure_format=figure_format,
        force=force,
        say=console.say,
        **options,
    )
    console.finish(f"Wrote {out}", {"report": str(out)}, as_json)
