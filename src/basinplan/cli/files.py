"""The commands that make, check and convert basins."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from basinplan.cli.arguments import MODELLING, AsJson, BasinPath, Force, load, with_plan_options
from basinplan.errors import amount, listing
from basinplan.reporting import console


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[
        str,
        Option(
            help="simple, simple_cheap_risk, ang_puang, smooth, three_rivers, four_reservoir "
            "or ten_reservoir."
        ),
    ] = "simple",
    as_json: AsJson = False,
) -> None:
    """Start a basin from an example, with the model files beside it."""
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
    read = load(basin, options)
    if options:
        from basinplan.planning.options import prepare
        from basinplan.planning.planner import outlook_for
        from basinplan.planning.programs import whole_program

        chosen = prepare(read, options)[1]
        for file in chosen.model:
            whole_program(file, outlook_for(read, file.method, chosen))
    junctions = int(read.network.is_junction.sum())
    counts = {
        "reservoirs": len(read.reservoirs) - junctions,
        "junctions": junctions,
        "periods": read.periods,
        "users": len({row.key for row in read.demands}),
        "links": len({row.key for row in read.links}),
        "sequences": len(read.sequences or ()),
    }
    held = ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)
    text = f"{read.name or basin}: no errors, {len(read.warnings)} warning(s). {held.capitalize()}."
    console.finish(
        text, {"status": "ok", "errors": [], "warnings": read.warnings, **counts}, as_json
    )


def export(
    basin: BasinPath,
    to: Annotated[Path, Option(help="A .dat file, an .xlsx workbook or a folder.")],
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a basin in another form, without loss."""
    from basinplan.files.write import write_basin

    write_basin(load(basin), to, force=force)
    console.finish(f"Wrote {to}", {"written": str(to)}, as_json)


def import_record(
    file: Annotated[Path, Argument(help="A CSV, USGS RDB or .xlsx record.", readable=False)],
    reservoir: Annotated[str, Option(help="The reservoir that the record is for.")],
    into: Annotated[Path, Option(metavar="BASIN", help="The basin's folder.")],
    column: Annotated[str | None, Option(help="The heading of the inflow column.")] = None,
    site: Annotated[
        str | None, Option(help="Whose rows to take, in a table of several sites.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    unit: Annotated[
        str | None, Option(help="The record's unit, such as cfs, m3/s or TAF; or none.")
    ] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: a point or a comma.")] = None,
    encoding: Annotated[str | None, Option(help="A code page, such as cp1250.")] = None,
    year_is: Annotated[
        str | None, Option(help="start or end: what a row's year is, if it spans two.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Add an agency's inflow record to a basin's history.csv."""
    from basinplan.records import importing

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
    )
    console.warn(read["warnings"])
    gaps = listing(f"{gap['first']} to {gap['last']}" for gap in read["gaps"])
    lines = [
        f"Column: {read['column']}",
        f"Unit: {read['unit']} in the record, {read['basin_unit'] or 'none'} in the basin",
        f"Span: {read['first']} to {read['last']}, {read['step']}",
        f"Gaps: {read['missing_days']:,} days: {gaps}" if gaps else "Gaps: none",
        f"Mean per year: {amount(read['mean_per_year'], read['basin_unit'])}",
        f"Wrote {read['rows']:,} rows for {read['reservoir']} to {read['history']}",
    ]
    if read["backup"]:
        lines.append(f"They replace its earlier rows; the old file is {read['backup']}")
    console.finish("\n".join(lines), read, as_json)
