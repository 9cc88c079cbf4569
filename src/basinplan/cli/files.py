"""The commands that make, check and convert basins."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from basinplan.cli.arguments import MODELLING, AsJson, BasinPath, Force, load, with_plan_options
from basinplan.cli.questions import answerable, answerable_text
from basinplan.errors import InputError, Problem, bad_input
from basinplan.reporting import console


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[str, Option(help="One of the examples above.")] = "simple",
    as_json: AsJson = False,
) -> None:
    """Start a basin from an example, with the model files beside it.

    Choose the example that is most like your own system:

    \b
    millbrook          no prices: priorities, drought stages, weekly record
    three_rivers       prices and a 40-year monthly record
    highland           travel time, evaporation, a licence and cuts
    cascade            hydropower with head, an outlet and a flow ratio
    larchdale          rules as formulas, and a desalination plant
    simple             the smallest: two reservoirs and three periods
    simple_cheap_risk  the same, where missing water is cheap to buy
    smooth             the same, with curved profits and costs, for Ipopt
    ang_puang          the eight reservoirs of the paper behind the method
    four_reservoir     a textbook problem with a published optimum
    ten_reservoir      a larger one
    """
    from basinplan.files.examples import start_workbench

    files = [str(path) for path in start_workbench(folder, example)]
    text = (
        f"Wrote the {example} example to {folder}. Edit its files, then run: basinplan check "
        f"{folder}"
    )
    console.finish(text, {"files": files}, as_json)


@with_plan_options(*MODELLING)
def check(basin: BasinPath, as_json: AsJson = False, *, options: dict[str, Any]) -> None:
    """Report every fault in a basin's files or its model, and what is probably not meant."""
    from basinplan.basin.inflow.looking_ahead import stale_forecast
    from basinplan.reporting.formula_text import formula_uses, uses_table
    from basinplan.reporting.text import layout
    from basinplan.reporting.variant_text import changes_table

    read = load(basin, options)
    refusals: list[Problem] = []
    if options:
        from basinplan.planning.edits.simulated import SimulatedEdits
        from basinplan.planning.options import prepare
        from basinplan.planning.programs import whole_program
        from basinplan.policies.choice import methods_of_files
        from basinplan.policies.rules.policy import Rules

        chosen = prepare(read, options)[1]
        for method in methods_of_files(chosen):
            if not (method.buys and read.is_priced):  # only the rules can run it
                Rules(read, chosen)
                continue
            built = whole_program(method.model_file(chosen), method.model_input(read, chosen))
            try:
                if built.edits:
                    SimulatedEdits(built.edits, is_operated=method.adapts)
            except InputError as refusal:  # the model can still be solved
                refusals += refusal.problems
    console.warn((*read.reminders, *stale_forecast(read), *refusals))
    warnings = (*read.warnings, *read.reminders, *stale_forecast(read), *refusals)
    junctions = int(read.network.is_junction.sum())
    counts = {
        "reservoirs": len(read.reservoirs) - junctions,
        "junctions": junctions,
        "periods": read.periods,
        "users": len({row.key for row in read.demands}),
        "links": len({row.key for row in read.links}),
        "sequences": len(read.sequences or ()),
    }
    if read.forecast:
        counts["forecast_traces"] = len(read.forecast.traces)
    held = ", ".join(f"{name.replace('_', ' ')}: {n:,}" for name, n in counts.items() if n)
    text = f"{read.name or basin}: no errors, {len(warnings)} warning(s). {held.capitalize()}."
    questions = answerable(read, basin)
    summary = {"status": "ok", "errors": [], "warnings": warnings, **counts}
    summary["can_answer"] = [each._asdict() for each in questions]
    if read.variation:
        summary["based_on"] = read.variation.based_on
        summary["changes"] = [change._asdict() for change in read.variation.changes]
        title = f"It is based on {read.variation.based_on}"
        differences = layout(f"{title}, with these changes", *changes_table(read), left=4)
        text += "\n\n" + (
            differences if read.variation.changes else f"{title}, and changes nothing."
        )
    if read.figure_names:
        summary["formulas"] = formula_uses(read)
        text += "\n\n" + layout("Formulas and series", *uses_table(read), left=3)
    console.finish(f"{text}\n\n{answerable_text(read, questions)}", summary, as_json)


def export(
    basin: BasinPath,
    to: Annotated[Path, Option(help="A .dat file, an .xlsx workbook or a folder.")],
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a basin in another form, without loss. A variant is written whole."""
    from basinplan.files.write import write_basin

    write_basin(load(basin), to, force=force)
    console.finish(f"Wrote {to}", {"written": str(to)}, as_json)


def import_record(
    file: Annotated[
        Path,
        Argument(help="Text, JSON or a workbook, which may be in a .gz or .zip.", readable=False),
    ],
    into: Annotated[Path, Option(metavar="BASIN", help="The basin's folder or workbook.")],
    reservoir: Annotated[
        str | None, Option(help="Whose inflow it is.", show_default="each that the file names")
    ] = None,
    column: Annotated[
        str | None, Option(help="The heading or number of the inflow column.")
    ] = None,
    site: Annotated[
        str | None, Option(help="Whose rows or traces to take, in a file of several sites.")
    ] = None,
    sheet: Annotated[
        str | None, Option(help="A workbook's sheet, an archive's file, or a JSON file's list.")
    ] = None,
    unit: Annotated[
        str | None, Option(help="The record's unit, such as cfs, m3/s or TAF; or none.")
    ] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: a point or a comma.")] = None,
    encoding: Annotated[str | None, Option(help="A code page, such as cp1250.")] = None,
    year_is: Annotated[
        str | None, Option(help="start or end: what a row's year is, if it spans two.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        Option(metavar="CODE", help="A code for no reading; none guesses no codes."),
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Take only such rows.")
    ] = None,
    cumulative: Annotated[
        bool | None,
        Option("--cumulative/--not-cumulative", help="Whether the values are running totals."),
    ] = None,
    area: Annotated[
        str | None, Option(help='The catchment\'s, such as "120 km2", for runoff in mm.')
    ] = None,
    ensemble: Annotated[
        bool, Option("--ensemble", help="The file is a forecast of many traces, for scenarios.csv.")
    ] = False,
    next_season: Annotated[
        bool, Option("--next-season", help="Take the forecast from the next season's start.")
    ] = False,
    operations: Annotated[
        bool,
        Option("--operations", help="The file is a log of storage or level, and outflow."),
    ] = False,
    log_column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=HEADING",
            help="A log's storage, level, outflow, evaporation or inflow. ROLE=none drops one.",
        ),
    ] = None,
    storage_unit: Annotated[
        str | None, Option(help="The unit of a log's storage or level, such as AF or ft.")
    ] = None,
    storage_at: Annotated[
        str | None, Option(help="start or end: when in its day or month a log's storage is read.")
    ] = None,
    replace: Annotated[
        bool, Option("--replace", help="Drop the reservoir's whole record, not only these dates.")
    ] = False,
    force: Annotated[
        bool, Option("--force", help="Write the history afresh if its layout cannot be kept.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what is read, and write nothing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Add an inflow record, an operations log or an ensemble forecast to a basin."""
    from basinplan.records import importing
    from basinplan.reporting.import_screen import import_screen

    roles: dict[str, list[str]] = {}
    for role, heading in (_pair(text, "--log-column", "ROLE=HEADING") for text in log_column or ()):
        roles.setdefault(role, []).append(heading)
    read = importing.import_record(
        file,
        reservoir,
        into,
        column=column,
        site=site,
        sheet=sheet,
        unit=unit,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        year_is=year_is,
        missing=missing or (),
        where=dict(_pair(text, "--where", "COLUMN=VALUE") for text in where or ()),
        cumulative=cumulative,
        area=area,
        ensemble=ensemble,
        next_season=next_season,
        operations=operations,
        log_columns=roles,
        storage_unit=storage_unit,
        storage_at=storage_at,
        replace=replace,
        force=force,
        dry_run=dry_run,
    )
    console.warn(read["warnings"])
    console.finish(import_screen(read), read, as_json)


def _pair(text: str, flag: str, form: str) -> tuple[str, str]:
    column, mark, value = text.partition("=")
    if not (mark and column.strip()):
        raise bad_input(f"cannot read {flag} {text}", f"Write {flag} {form}.")
    return column.strip(), value.strip()
