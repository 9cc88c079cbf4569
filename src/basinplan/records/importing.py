"""Adding an agency's record, operations log or forecast to a basin."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from basinplan.argument_types import checks_types
from basinplan.arrays import paused_collection
from basinplan.basin.schema import HISTORY, SCENARIOS
from basinplan.errors import Diagnostics, bad_input, listing
from basinplan.files.read import PathLike
from basinplan.files.table_edit import table_file
from basinplan.files.tables.columns import Spelling
from basinplan.files.tables.dates import ORDERS
from basinplan.records.layout.blocks import find_record
from basinplan.records.layout.cells import open_grid
from basinplan.records.logs.adding import LogChoices
from basinplan.records.logs.columns import (
    LogColumns,
    lakes_in,
)
from basinplan.records.meanings import square_kilometres
from basinplan.records.merging import (
    NewTables,
    new_forecast,
    new_history,
    note_formulas,
    save,
)
from basinplan.records.reading import RecordReader, checked_name
from basinplan.records.target import Destination, open_target


@checks_types
def import_record(
    file: PathLike,
    reservoir: str | None,
    into: PathLike,
    *,
    column: str | None = None,
    site: str | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    year_is: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    where: Mapping[str, object] | None = None,
    cumulative: bool | None = None,
    area: str | None = None,
    ensemble: bool = False,
    next_season: bool = False,
    operations: bool = False,
    log_columns: LogColumns | None = None,
    storage_unit: str | None = None,
    storage_at: str | None = None,
    replace: bool = False,
    force: bool = False,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Add a record, an operations log or a forecast to a basin, and say what was read.

    Args:
        file: The record or forecast, as text, JSON or a workbook. It may be in a .gz or .zip.
        reservoir: Whose inflow it is. None takes each of the basin's reservoirs that the file
            names, and the result then lists them under "imports".
        into: The basin's folder or workbook. Values are converted to its unit.
        column: The heading or number of the inflow column.
        site: Whose rows, or whose traces, to take from a file of several sites.
        sheet: A workbook's sheet, an archive's file, or a JSON file's list.
        unit: The file's unit, such as "cfs"; "none" keeps the numbers.
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark.
        encoding: A code page, such as "cp1250".
        year_is: "start" or "end": what a row's year is, if it spans two.
        missing: Codes for no reading; "none" guesses no codes.
        where: Take only the rows with these values in these columns.
        cumulative: Whether the values are running totals. It must be said if they look so.
        area: The catchment's, such as "120 km2", for runoff that is given as a depth.
        ensemble: Whether the file is a forecast, with many traces.
        next_season: Whether to take a forecast only from the start of the next season.
        operations: Whether the file is a log of storage or level, and outflow. It goes to the
            operations table, and its inflow, which is derived if need be, to the history.
        log_columns: For a log, the heading of any of "storage", "level", "outflow", "evaporation"
            and "inflow". A list of flows is added up, and None sets a column aside.
        storage_unit: The unit of a log's storage or level. `unit` is then that of its flows.
        storage_at: "start" if a log's storage is that as its day or month starts, and not ends.
        replace: Whether to drop the reservoir's whole record, and not only the dates in the file.
        force: Whether to write the history afresh if its layout cannot be kept.
        dry_run: Whether to write nothing.
    """
    for flag, given, choices in (
        ("date-order", date_order, ORDERS),
        ("decimal", decimal, (".", ",")),
        ("year-is", year_is, ("start", "end")),
        ("storage-at", storage_at, ("start", "end")),
    ):
        if given is not None and given not in choices:
            remedy = f"Use {' or '.join(map(repr, choices))}."
            raise bad_input(f"--{flag} cannot be {given!r}", remedy)
    if next_season and not ensemble:
        raise bad_input("--next-season is for a forecast", "Add --ensemble, or drop it.")
    if not operations and (log_columns or storage_unit or storage_at):
        message = "--log-column, --storage-unit and --storage-at are for an operations log"
        raise bad_input(message, "Add --operations, or drop them.")
    if operations and (ensemble or any(each is not None for each in (column, cumulative, area))):
        message = "--ensemble, --column, --cumulative and --area are not for an operations log"
        raise bad_input(message, "Drop them. A log's columns are named with --log-column.")
    if reservoir is None and site is not None:
        raise bad_input("--site takes one site for one reservoir", "Name that with --reservoir.")
    path, found, table = Path(file), Diagnostics(), SCENARIOS if ensemble else HISTORY
    reservoir = None if reservoir is None else checked_name(reservoir)
    target = open_target(Path(into), reservoir, table, found)
    spelling = Spelling(encoding or "", decimal or "", date_order or "")
    listed = [missing] if isinstance(missing, str | int | float) else missing
    codes = [str(code).strip() for code in listed]
    conditions = {name: str(value) for name, value in (where or {}).items()}
    size = None if area is None else square_kilometres(area)
    reader = RecordReader(
        path, target, column, site, conditions, unit, spelling, codes, found, cumulative, size
    )
    with paused_collection():
        record = find_record(open_grid(path, sheet, spelling.encoding, found), year_is)
        if year_is and not record.is_by_year:
            found.note(path, "--year-is was not needed, as each row has its own date")
        if skipped := listing(record.skipped):
            found.note(path, f"rows with numbers outside the record were skipped: {skipped}")
        if operations:
            names = [reservoir] if reservoir else lakes_in(record, target.capacities)
            how = LogChoices(log_columns or {}, storage_unit, storage_at, replace, force)
            tables, accounts = reader.logs(record, names, how)
            read = accounts[0] if len(names) == 1 else {"imports": accounts}
            read |= {"history": str(table_file(target.home, HISTORY))}
            return _saved(target, tables, read, path, dry_run, found)
        parts = [
            reader.forecast(record, name, next_season)
            if ensemble
            else reader.history(record, name, replace)
            for name in ([reservoir] if reservoir else reader.reservoirs_in(record, ensemble))
        ]
        date = min(part.figures.get("forecast_from", "") for part in parts)
        rows = [row for part in parts for row in part.rows]
        if ensemble and len({frozenset(row[0] for row in part.rows) for part in parts}) > 1:
            remedy = "Give every site the same traces, under the same names."
            raise bad_input("the sites' traces differ, so they cannot be paired", remedy, path)
        new = (
            new_forecast(target, rows, date, found)
            if ensemble
            else new_history(target, rows, force, found)
        )
    read = parts[0].figures if reservoir else {"imports": [part.figures for part in parts]}
    read |= {"history": str(table_file(target.home, table))}
    return _saved(target, {table: new}, read, path, dry_run, found, date)


def _saved(
    target: Destination,
    tables: NewTables,
    read: dict[str, Any],
    source: Path,
    dry_run: bool,
    found: Diagnostics,
    forecast_from: str = "",
) -> dict[str, Any]:
    """The account of what was `read`, once the tables have been written."""
    note_formulas(target, [*tables.values()][-1][0], found)
    backups = [] if dry_run else list(map(str, save(target, tables, forecast_from, source)))
    return read | {
        "written": not dry_run,
        "backup": backups[0] if backups else None,
        "backups": backups,
        "warnings": list(dict.fromkeys(map(str, found.warnings))),
    }
