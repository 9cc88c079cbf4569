"""Adding an agency's record to a basin's history, or a forecast to its scenarios."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.argument_types import checks_types
from basinplan.arrays import paused_collection
from basinplan.basin.calendar import iso
from basinplan.basin.schema import HISTORY, OPERATIONS, SCENARIOS
from basinplan.errors import Diagnostics, bad_input, counted, listing
from basinplan.files.read import PathLike
from basinplan.files.table_edit import table_file
from basinplan.files.tables.columns import Spelling, check_name
from basinplan.files.tables.dates import ORDERS
from basinplan.files.tables.layout import clean_name
from basinplan.files.tables.numerals import Unreadable
from basinplan.records.blocks import find_record
from basinplan.records.cells import open_grid
from basinplan.records.ensemble import ensemble_rows
from basinplan.records.log_columns import LogColumns, columns_by_role, note_other_outflows
from basinplan.records.log_import import DERIVED, LogImport, log_account
from basinplan.records.log_readings import LogReader, with_opening_storage
from basinplan.records.merging import (
    NewTables,
    Rows,
    history_rows,
    new_forecast,
    new_history,
    new_operations,
    note_formulas,
    save,
)
from basinplan.records.quantity import require_flow
from basinplan.records.record import Column, Record
from basinplan.records.series import (
    Series,
    choose_column,
    names_site,
    narrowed,
    read_series,
    read_times,
    site_column,
)
from basinplan.records.target import Destination, open_target
from basinplan.records.traces import find_traces, has_traces_of
from basinplan.records.volumes import Volumes, account, by_month, step_of, volumes_of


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
    if operations and (ensemble or column is not None):
        remedy = "Drop them. A log's columns are named with --log-column."
        raise bad_input("--ensemble and --column are not for an operations log", remedy)
    if reservoir is None and site is not None:
        raise bad_input("--site takes one site for one reservoir", "Name that with --reservoir.")
    path, found, table = Path(file), Diagnostics(), SCENARIOS if ensemble else HISTORY
    reservoir = None if reservoir is None else _checked_name(reservoir)
    target = open_target(Path(into), reservoir, table, found)
    spelling = Spelling(encoding or "", decimal or "", date_order or "")
    listed = [missing] if isinstance(missing, str | int | float) else missing
    codes = [str(code).strip() for code in listed]
    conditions = {name: str(value) for name, value in (where or {}).items()}
    reader = _RecordReader(path, target, column, site, conditions, unit, spelling, codes, found)
    with paused_collection():
        record = find_record(open_grid(path, sheet, spelling.encoding, found), year_is)
        if skipped := listing(record.skipped):
            found.note(path, f"rows with numbers outside the record were skipped: {skipped}")
        if operations:
            log = LogImport(target, reservoir or _only_lake(target), replace, path, found)
            tables, read = reader.log(
                record, log, log_columns or {}, storage_unit, storage_at, force
            )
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


def _only_lake(target: Destination) -> str:
    if len(lakes := [name for name, capacity in target.capacities.items() if capacity]) != 1:
        raise bad_input("a log is that of one reservoir", "Say whose it is with --reservoir.")
    return lakes[0]


def _checked_name(name: str) -> str:
    try:
        if clean_name(name):
            return check_name(clean_name(name))
    except Unreadable as fault:
        raise bad_input(*fault.args) from None
    raise bad_input("the reservoir's name is blank", "Give it with --reservoir.")


class _Part(NamedTuple):
    """One reservoir's rows, and the account of what was read for it."""

    rows: Rows
    figures: dict[str, Any]


@dataclass(frozen=True)
class _RecordReader:
    """Reads one file as the user has said that it is written."""

    path: Path
    target: Destination
    column: str | None
    site: str | None
    where: dict[str, str]
    unit: str | None
    spelling: Spelling
    missing: list[str]
    found: Diagnostics

    def reservoirs_in(self, record: Record, is_forecast: bool) -> list[str]:
        names = [
            name
            for name in self.target.capacities
            if names_site(record, name) or (is_forecast and has_traces_of(record, name))
        ]
        if not names:
            remedy = "Say whose it is with --reservoir."
            raise bad_input("this file names none of the basin's reservoirs", remedy, self.path)
        if self.column is not None and len(names) > 1 and not site_column(record):
            raise bad_input("--column takes one column for one reservoir", "Add --reservoir.")
        return names

    def history(self, record: Record, reservoir: str, replace: bool) -> _Part:
        site, column, sites = self.site, self.column, site_column(record)
        if site is None and sites and column in set(map(clean_name, sites.cells)):
            site, column = column, None
        record, site = narrowed(record, reservoir, site, self.where)
        chosen = choose_column(record, reservoir, column)
        require_flow(record, chosen, column is not None, self.found)
        times = read_times(record, self.spelling, self.found)
        series = read_series(record, chosen, times, self.spelling, self.missing, self.found)
        old = {} if replace else self.target.record_of(reservoir)
        usual = step_of(np.array(sorted(old)))
        read = volumes_of(series, self.unit, self.target, self.path, self.found, usual)
        rows, new = history_rows(read, reservoir, old, self.target, self.path, self.found)
        label = f"{series.label} at {site}" if site else series.label
        figures = self._figures(record, reservoir, label, read)
        return _Part(rows, figures | {"rows": new, "rows_kept": len(rows) - new})

    def log(
        self,
        record: Record,
        into: LogImport,
        named: LogColumns,
        storage_unit: str | None,
        storage_at: str | None,
        force: bool,
    ) -> tuple[NewTables, dict[str, Any]]:
        target, found, name = self.target, self.found, into.reservoir
        record, _ = narrowed(record, name, self.site, self.where)
        columns, times = columns_by_role(record, named), read_times(record, self.spelling, found)
        note_other_outflows(record, columns, named, found)

        def series(column: Column) -> Series:
            return read_series(record, column, times, self.spelling, self.missing, found)

        usual = step_of(into.old.days) if into.old else ""
        reader = LogReader(series, target, name, usual, self.path, found)
        read = reader.readings(columns, self.unit, storage_unit)
        read = with_opening_storage(read) if storage_at == "start" else read
        log, tables = into.merged(read), NewTables()
        figures: dict[str, Any] = {
            "reservoir": name,
            "basin_unit": target.unit,
            "log": log_account(read, columns, target),
        }
        if (inflow := into.inflow(read, log)) and (merged := into.history(inflow, read.spans)):
            tables[HISTORY] = new_history(target, merged.rows, force, found)
            label = columns["inflow"][0].name if "inflow" in columns else DERIVED
            figures |= self._figures(record, name, label, inflow)
            figures |= {"rows": merged.new, "rows_kept": len(merged.rows) - merged.new}
            figures |= {"history": str(table_file(target.home, HISTORY))}
        book = tables[HISTORY][0] if tables else None
        return tables | {OPERATIONS: new_operations(target, log, book, found)}, figures

    def forecast(self, record: Record, reservoir: str, next_season: bool) -> _Part:
        target, found = self.target, self.found
        traces, site = find_traces(
            record, reservoir, self.site, self.column, self.where, target.capacities, found
        )
        require_flow(traces[0].record, traces[0].column, True, found)
        read, times = {}, {}
        for name, part, column in traces:
            if id(part) not in times:  # traces in columns share their dates
                times[id(part)] = read_times(part, self.spelling, found)
            series = read_series(part, column, times[id(part)], self.spelling, self.missing, found)
            read[_checked_name(name)] = volumes_of(series, self.unit, target, self.path, found)
        rows, mean = ensemble_rows(read, reservoir, target, next_season, self.path, found)
        label = f"{counted(len(read), 'trace')}, {listing(read, 4)}{site and f', at {site}'}"
        more = {
            "rows": len(rows),
            "traces": len(read),
            "periods": [rows[0][2], rows[-1][2]],
            "forecast_from": iso(min(each.first[0] for each in read.values())),
        }
        return _Part(rows, self._figures(record, reservoir, label, mean) | more)

    def _figures(self, record: Record, reservoir: str, label: str, read: Volumes) -> dict[str, Any]:
        return {
            "reservoir": reservoir,
            "column": label,
            "date_columns": record.date_columns,
            "unit": read.unit,
            "basin_unit": self.target.unit,
            **account(read),
            "capacity": self.target.capacities.get(reservoir),
            "by_month": by_month(read),
        }
