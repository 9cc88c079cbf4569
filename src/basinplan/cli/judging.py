"""The commands that judge plans."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from basinplan import limits
from basinplan.cli.arguments import (
    LESS_OPERATION,
    MODELLING,
    SAMPLES,
    SOLVING,
    AsJson,
    BasinPath,
    Details,
    Discount,
    Force,
    Method,
    Methods,
    Samples,
    Scheduler,
    Workers,
    load,
    load_ahead,
    shown,
    with_plan_options,
)
from basinplan.errors import bad_input
from basinplan.output import check_targets, write_files
from basinplan.reporting import console

if TYPE_CHECKING:
    from basinplan.studies.promise.comparison import Comparison


@with_plan_options()
def compare(
    basin: BasinPath,
    methods: Methods = None,
    samples: Samples = SAMPLES,
    details: Details = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Plan by each method, and run all the plans on the same seasons."""
    from basinplan.studies.promise import comparison

    read = load(basin, options)
    with shown(f"name the methods with --method, or {LESS_OPERATION}"):
        compared = comparison.compare(read, methods, samples=samples, **options)
    _show(compared, details, as_json)


@with_plan_options(*SOLVING, "seed", "lookahead", "operated_seasons", "no_forecast", *MODELLING)
def simulate(
    basin: BasinPath,
    saved: Annotated[
        Path | None, Argument(metavar="PLAN", help="The folder or workbook from `plan --out`.")
    ] = None,
    plan: Annotated[Path | None, Option(help="The same, as an option.")] = None,
    samples: Samples = SAMPLES,
    details: Details = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Run a saved plan, which may have been edited, on the basin's seasons."""
    from basinplan.studies.promise import comparison

    path = saved or plan
    if path is None or (saved and plan):
        raise bad_input("simulate takes one saved plan", "Write: basinplan simulate BASIN PLAN")
    with shown("lower --samples, --operated-seasons or --lookahead"):
        compared = comparison.simulate(basin, path, samples=samples, **options)
    _show(compared, details, as_json)


def _show(comparison: "Comparison", details: bool, as_json: bool) -> None:
    from basinplan.reporting.promise.screens import comparison_screen

    console.warn(comparison.warnings)
    if as_json:
        console.print_json(comparison.summary())
    else:
        console.show(comparison_screen(comparison, details))


def _check_table_out(out: Path | None, force: bool, inputs: Iterable[Path]) -> None:
    if out and out.suffix.casefold() in (".xls", ".xlsm", ".ods", ".json", ".html", ".pdf"):
        raise bad_input(f"cannot write a table as {out.suffix}", "Name a .csv or an .xlsx.", out)
    check_targets([out] if out else [], force, inputs)


def _write_rows(rows: list[dict[str, Any]], out: Path, force: bool, inputs: Iterable[Path]) -> None:
    from basinplan.files.tables.sheets import csv_bytes, workbook_bytes

    header = list(dict.fromkeys(key for row in rows for key in row))
    table: list[list[Any]] = [header, *([*map(row.get, header)] for row in rows)]
    is_workbook = out.suffix.casefold() == ".xlsx"
    content = workbook_bytes({"results": table}) if is_workbook else csv_bytes(table)
    write_files({out: content}, force, inputs)


@with_plan_options()
def backtest(
    basin: BasinPath,
    methods: Methods = None,
    continuous: Annotated[
        bool,
        Option("--continuous", help="Run the years in order, with and without carry-over curves."),
    ] = False,
    discount: Discount = None,
    rolling: Annotated[bool, Option("--rolling", help="Also re-plan at every period.")] = False,
    years: Annotated[
        int | None, Option(help="Test only so many of the latest years.", show_default="all")
    ] = None,
    out: Annotated[
        Path | None, Option(help="Save each year's results in this .csv or .xlsx.")
    ] = None,
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    details: Details = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Judge each method on years that it was not planned from."""
    from basinplan.reporting.promise.screens import backtest_screen
    from basinplan.studies.promise import backtesting

    read = load(basin, options)
    _check_table_out(out, force, read.files)
    with shown("name the methods with --method, lower --years or --lookahead, or use --scheduler"):
        tested = backtesting.backtest(
            read,
            methods,
            rolling=rolling,
            continuous=continuous,
            discount=discount,
            workers=workers,
            scheduler=scheduler,
            years=years,
            **options,
        )
    console.warn(tested.warnings)
    if out:
        _write_rows(tested.rows(), out, force, read.files)
    if as_json:
        console.print_json(tested.summary())
    else:
        console.show(backtest_screen(tested, details))


@with_plan_options()
def allocation(
    basin: BasinPath,
    method: Method = None,
    samples: Samples = SAMPLES,
    out: Annotated[Path | None, Option(help="Save the table in this .csv or .xlsx.")] = None,
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Tabulate what to promise from each opening storage, from nearly empty to full."""
    from basinplan.reporting.promise.screens import allocation_screen
    from basinplan.studies.promise import allocation as table

    read = load_ahead(basin, options)
    _check_table_out(out, force, read.files)
    with shown(LESS_OPERATION):
        found = table.allocation(
            read, method, samples=samples, workers=workers, scheduler=scheduler, **options
        )
    rows, notes = found.to_dict("records"), found.attrs["notes"]
    console.warn(found.attrs["warnings"])
    if out:
        _write_rows(rows, out, force, read.files)
    console.finish(allocation_screen(rows, read, notes), {"rows": rows, **found.attrs}, as_json)


@with_plan_options()
def sweep(
    basin: BasinPath,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="Values as 0.5,1,2 or first:last:count. They multiply transfer_cost, "
            "shortfall_cost, release_value, link_capacity, inflow_scale, demand or demand:GROUP. "
            "capacity:RESERVOIR and link_capacity:LINK set one capacity. volume_share sets "
            "initial = final volume, and initial_share the initial one alone. Repeat for a grid.",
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
    """Re-plan and simulate, or with no prices run the rules, while something varies."""
    from basinplan.files.tables.sheets import csv_bytes
    from basinplan.reporting.promise.study_figures import sweep_figure
    from basinplan.reporting.promise.study_tables import sweep_text
    from basinplan.reporting.style import check_format, render
    from basinplan.reporting.supply.rule_sweep import rule_sweep_figure, rule_sweep_text
    from basinplan.studies.supply import sweeps
    from basinplan.studies.supply.sweeps import parse_axes

    read, data, plot = (
        load_ahead(basin, options),
        out / "sweep.csv",
        out / f"sweep.{check_format(figure_format)}",
    )
    check_targets([data, plot], force, read.files)
    axes = parse_axes(vary or [])
    with shown("give fewer values, or use --scheduler"):
        table = sweeps.sweep(
            read,
            axes,
            methods,
            samples=samples,
            workers=workers,
            scheduler=scheduler,
            **options,
        )
    console.warn(table.attrs["warnings"])
    if read.is_priced:
        figure = sweep_figure(table, read.settings.money_unit)
        text = sweep_text(table.to_dict("records"), read)
    else:
        figure, text = rule_sweep_figure(table), rule_sweep_text(table)
    picture = render(figure, figure_format)[0]
    write_files(
        {data: csv_bytes([list(table), *table.to_numpy().tolist()]), plot: picture},
        force,
        read.files,
    )
    if as_json:
        console.print_json({"rows": table.to_dict("records"), **table.attrs})
    else:
        lines = [text, *table.attrs["notes"]]
        console.show("\n".join([*lines, f"Wrote {data} and {plot}"]))


@with_plan_options()
def report(
    basin: BasinPath,
    out: Annotated[Path, Option(help="The HTML file to write.")] = Path("report.html"),
    method: Annotated[
        str | None, Option(help="The plan to present.", show_default="by the evidence")
    ] = None,
    samples: Samples = SAMPLES,
    with_backtest: Annotated[
        bool, Option("--backtest/--no-backtest", help="Where there is a record.")
    ] = True,
    years: Annotated[
        int, Option(help="Backtest at most so many years, the latest.")
    ] = limits.REPORT_YEARS,
    candidates: Annotated[
        int, Option(help="Links, and reservoirs, to try at a larger size.")
    ] = limits.CANDIDATES,
    figures: Annotated[Path | None, Option(help="Also save each figure in this folder.")] = None,
    figure_format: Annotated[str, Option(help="png or svg.")] = "png",
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Write one self-contained page that explains the plan, or with no prices the rules."""
    from basinplan.report import write_report

    read = load(basin, options)
    with shown("lower --years, --lookahead or --candidates, or add --no-backtest"):
        write_report(
            read,
            out,
            method,
            samples=samples,
            backtest=with_backtest,
            figure_folder=figures,
            figure_format=figure_format,
            force=force,
            years=years,
            candidates=candidates,
            warn=console.say,
            workers=workers,
            scheduler=scheduler,
            **options,
        )
    console.finish(f"Wrote {out}", {"report": str(out)}, as_json)
