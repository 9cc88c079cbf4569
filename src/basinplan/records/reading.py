"""Reading one file as a history, a forecast or an operations log."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.basin.calendar import iso
from basinplan.basin.inflow.operations import OperationsLog
from basinplan.basin.schema import HISTORY, OPERATIONS
from basinplan.errors import Diagnostics, bad_input, counted, listing
from basinplan.files.tables.columns import Spelling, check_name
from basinplan.files.tables.layout import clean_name
from basinplan.files.tables.numerals import Unreadable
from basinplan.records.ensemble import ensemble_rows
from basinplan.records.logs.adding import DERIVED, LogChoices, LogImport, log_account
from basinplan.records.logs.columns import columns_by_role, note_other_outflows, without_other_lakes
from basinplan.records.logs.derived_inflow import upstream_first
from basinplan.records.logs.readings import LogReader, with_opening_storage
from basinplan.records.meanings import depth_in, doubt_running_totals, over_area, step_by_step
from basinplan.records.merging import (
    NewTables,
    Rows,
    history_rows,
    new_history,
    new_operations,
)
from basinplan.records.quantity import require_flow
from basinplan.records.record import Column, Record
from basinplan.records.series import (
    TimeSeries,
    choose_column,
    read_series,
    read_times,
)
from basinplan.records.sites import names_site, narrowed, site_column
from basinplan.records.target import Destination
from basinplan.records.traces import find_traces, has_traces_of
from basinplan.records.volumes import Volumes, account, by_month, conversion, step_of, volumes_of


def checked_name(name: str) -> str:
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
class RecordReader:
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
    is_cumulative: bool | None = None  # None if the user has not said
    area: float | None = None  # km2, for runoff as a depth

    def _volumes(
        self, every: list[TimeSeries], is_forecast: bool, usual: str = ""
    ) -> list[Volumes]:
        """A record's one series, or a forecast's traces, as each step's volume."""
        path, found, unit = self.path, self.found, self.unit
        if self.area:
            every, unit = [over_area(each, unit, self.area, path) for each in every], None
        elif unit != "none" and (depth := depth_in(unit or every[0].label)):
            remedy = 'If it is runoff, give the catchment\'s area, as with --area "120 km2".'
            raise bad_input(f"{depth[0]} is a depth, and not a flow", remedy, path)
        if self.is_cumulative is None:
            doubt_running_totals(every, is_forecast, path)
        elif self.is_cumulative:
            if conversion(every[0], unit, self.target, path, found)[1]:
                raise bad_input(
                    "a running total cannot be a rate", "Give --unit as a volume.", path
                )
            every = [step_by_step(each, path, found) for each in every]
        return [volumes_of(each, unit, self.target, path, found, usual) for each in every]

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
        (read,) = self._volumes([series], False, usual)
        rows, new = history_rows(read, reservoir, old, self.target, self.path, self.found)
        label = f"{series.label} at {site}" if site else series.label
        figures = self._figures(record, reservoir, label, read)
        return _Part(rows, figures | {"rows": new, "rows_kept": len(rows) - new})

    def logs(
        self, record: Record, names: list[str], how: LogChoices
    ) -> tuple[NewTables, list[dict[str, Any]]]:
        """The tables with these reservoirs' logs, and an account of each."""
        target, logs = self.target, dict(self.target.logs)
        parts = [self._log(record, name, logs, how) for name in upstream_first(names, target)]
        rows, tables = [row for part in parts for row in part.rows], NewTables()
        if rows:
            tables[HISTORY] = new_history(target, rows, how.force, self.found)
        book = tables[HISTORY][0] if rows else None
        tables[OPERATIONS] = new_operations(target, [logs[n] for n in names], book, self.found)
        return tables, [part.figures for part in parts]

    def _log(
        self, record: Record, name: str, logs: dict[str, OperationsLog], how: LogChoices
    ) -> _Part:
        """It also brings that reservoir's among the `logs` up to date."""
        target, found = self.target, self.found
        record, _ = narrowed(record, name, self.site, self.where)
        record = without_other_lakes(record, name, target.capacities)
        columns = columns_by_role(record, how.columns)
        note_other_outflows(record, columns, how.columns, found)
        times = read_times(record, self.spelling, found)

        def series(column: Column) -> TimeSeries:
            return read_series(record, column, times, self.spelling, self.missing, found)

        into = LogImport(target, dict(logs), name, how.replaces, self.path, found)
        usual = step_of(into.old.days) if into.old else ""
        reader = LogReader(series, target, name, usual, self.path, found)
        read = reader.readings(columns, self.unit, how.storage_unit)
        read = with_opening_storage(read) if how.storage_at == "start" else read
        logs[name], log = into.merged(read), log_account(read, columns, target)
        figures: dict[str, Any] = {"reservoir": name, "basin_unit": target.unit, "log": log}
        inflow = into.inflow(read, logs[name])
        if not (inflow and (merged := into.history(inflow, read.spans))):
            return _Part([], figures)
        label = columns["inflow"][0].name if "inflow" in columns else DERIVED
        figures |= self._figures(record, name, label, inflow)
        counts = {"rows": merged.new, "rows_kept": len(merged.rows) - merged.new}
        return _Part(merged.rows, figures | counts)

    def forecast(self, record: Record, reservoir: str, next_season: bool) -> _Part:
        target, found = self.target, self.found
        traces, site = find_traces(
            record, reservoir, self.site, self.column, self.where, target.capacities, found
        )
        require_flow(traces[0].record, traces[0].column, True, found)
        series, times = {}, {}
        for name, part, column in traces:
            if id(part) not in times:  # traces in columns share their dates
                times[id(part)] = read_times(part, self.spelling, found)
            series[checked_name(name)] = read_series(
                part, column, times[id(part)], self.spelling, self.missing, found
            )
        read = dict(zip(series, self._volumes(list(series.values()), True), strict=True))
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
