"""The basin that a record is imported into, which may be unfinished."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.calendar import Calendar
from basinplan.basin.dams import Polyline, level_tables
from basinplan.basin.inflow.operations import OperationsLog
from basinplan.basin.rows import Area, Settings
from basinplan.basin.schema import (
    AREAS,
    DEMANDS,
    HISTORY,
    INFLOWS,
    LINKS,
    OPERATIONS,
    RESERVOIRS,
    STORAGE,
    Table,
)
from basinplan.errors import Diagnostics, bad_input, suggest
from basinplan.files.basin_settings import read_spelling, read_toml
from basinplan.files.folder import SETTINGS_FILE, files_in, open_workbook
from basinplan.files.operations import read_operations
from basinplan.files.read import read_base
from basinplan.files.source import Source, collecting
from basinplan.files.tables.columns import TableReader, read_table_file
from basinplan.files.tables.levels import LevelReader
from basinplan.files.tables.sheets import Sheet
from basinplan.files.tables.text import read_bytes
from basinplan.files.tables.typed_columns import TypedColumns


class Ways(NamedTuple):
    """Where water can go."""

    routes: set[tuple[str, str]]  # from and to, by a link or a spillway; a blank is outside
    users: set[str]  # the reservoirs that have any


@dataclass(frozen=True)
class Destination:
    home: Path  # its basin.toml, which need not exist yet, or its workbook
    source: Source
    settings: Settings
    has_periods: bool
    capacities: dict[str, float]
    has_record: bool = False
    base: Basin | None = None  # if it is a variant

    @property
    def unit(self) -> str:
        return self.settings.volume_unit

    @property
    def calendar(self) -> Calendar | None:
        return Calendar.of(self.settings)

    def sheet(self, table: Table, found: Diagnostics) -> Sheet | None:
        if self.home.suffix.casefold() != ".toml":
            sheet = self.source.sheets.get(table.name)
            return sheet if sheet and any(map(any, sheet.rows)) else None
        path = (files_in(self.home.parent) if self.home.parent.exists() else {}).get(table.file)
        if path is None or not read_bytes(path).strip():
            return None
        return read_table_file(path, table, found, read_spelling(self.source, found).encoding)

    def read(
        self, table: Table, found: Diagnostics, sheet: Sheet | None = None
    ) -> TypedColumns | None:
        """The table as it stands, or as this sheet has it."""
        if (sheet := sheet or self.sheet(table, found)) is None:
            return None
        reader = TableReader(self.settings, read_spelling(self.source, found), found)
        reader.reservoirs, reader.has_record = self.capacities, self.has_record
        if table is not AREAS:
            reader.levels = LevelReader(found, self.level_tables)
        return reader.read(sheet, table)

    def _cells(self, table: Table, *names: str) -> list[tuple[Any, ...]]:
        """These columns of its rows, after those of any base. Faults are left to others."""
        at = [table.columns.index(name) for name in names]
        rows = [row.cells() for row in getattr(self.base, table.name, ())]
        with collecting(found := Diagnostics()):
            if sheet := self.sheet(table, found):
                reader = TableReader(self.settings, read_spelling(self.source, found), found)
                if columns := reader.as_typed(sheet, table, is_partial=bool(self.base)):
                    rows += [row for _, row in columns.rows()]
        return [tuple(row[n] for n in at) for row in rows]

    @cached_property
    def level_tables(self) -> dict[str, Polyline]:
        tables = dict(self.base.levels.tables) if self.base else {}
        with collecting(found := Diagnostics()):
            if columns := self.read(AREAS, found):
                tables |= level_tables([Area(*cells) for _, cells in columns.rows()])
        return tables

    @cached_property
    def ways(self) -> Ways:
        spillways = [each for each in self._cells(RESERVOIRS, "reservoir", "spill_to") if each[1]]
        routes = {(a, b) for a, b in (*self._cells(LINKS, "from", "to"), *spillways)}
        return Ways(routes, {name for (name,) in self._cells(DEMANDS, "reservoir")})

    @cached_property
    def evaporating(self) -> set[str]:
        """The reservoirs from which the basin takes evaporation."""
        names = "reservoir", "evaporation", "evaporation_depth"
        rows = [*self._cells(RESERVOIRS, *names), *self._cells(STORAGE, *names)]
        return {name for name, *losses in rows if any(losses)}

    @cached_property
    def logs(self) -> dict[str, OperationsLog]:
        """By reservoir. Faults are raised, as the table is to be written afresh."""
        logs, found = list(self.base.operations) if self.base else [], Diagnostics()
        if columns := self.read(OPERATIONS, found):
            logs += read_operations(columns, None, found)
        found.raise_errors()
        return {log.reservoir: log for log in logs}

    def record_of(self, reservoir: str) -> dict[int, float]:
        """Its inflow by day from 1970-01-01. Faults in the history are left to others to report."""
        return {day: inflow for day, name, inflow in self.history if name == reservoir}

    @cached_property
    def history(self) -> list[tuple[Any, ...]]:
        with collecting(found := Diagnostics()):
            if columns := self.read(HISTORY, found):
                return [row for _, row in columns.rows()]
        return self.inherited_history

    @cached_property
    def inherited_history(self) -> list[tuple[Any, ...]]:
        """A variant's own history will replace its base's, so it starts as a copy of that."""
        if not self.base or self.base.inflow.kind != HISTORY.name:
            return []
        if self.sheet(HISTORY, Diagnostics()):
            return []
        table, names = self.base.inflow, np.array(self.base.network.names, object)
        rows = zip(table.when.tolist(), names[table.reservoir], table.inflow.tolist(), strict=True)
        return [row for row in rows if row[1] in self.capacities]


def open_target(into: Path, reservoir: str | None, table: Table, found: Diagnostics) -> Destination:
    kind = into.suffix.casefold()
    if kind == ".dat":
        remedy = "Run `basinplan export` to a folder, and import into that."
        raise bad_input("a record can be imported only into a folder or a workbook", remedy, into)
    if kind in (".xlsx", ".xlsm"):
        home, source = into, open_workbook(into, Diagnostics())
    else:
        files = files_in(into) if kind != ".toml" and into.exists() else {}
        if "basin.xlsx" in files and SETTINGS_FILE not in files:
            return open_target(files["basin.xlsx"], reservoir, table, found)
        home = into if kind == ".toml" else files.get(SETTINGS_FILE, into / SETTINGS_FILE)
        source = Source(str(home), read_toml(home, found) if home.exists() else {}, files=[home])
    read_spelling(source, found)
    found.raise_errors()
    given = {key: str(value).strip() for key, (value, _) in source.settings.items()}
    if base := read_base(source):
        inherited = zip(Settings.columns(), base.settings.cells(), strict=True)
        given = {key: str(value) for key, value in inherited if value} | given
    periods, start = given.get("periods", ""), given.get("start", "")
    settings = Settings(
        int(periods) if periods.isdecimal() else 1,
        period_length=given.get("period_length", ""),
        start=start[5:] if len(start) == 10 and start[4] == "-" else start,
        volume_unit=given.get("volume_unit", ""),
        forecast_from=given.get("forecast_from", ""),
    )
    target = Destination(home, source, settings, periods.isdecimal(), {}, base=base)
    with collecting(unfinished := Diagnostics()):
        if sheet := target.sheet(INFLOWS, unfinished):
            remedy = f"Remove this one to plan from the {table.name}."
            found.note(sheet.file, "a basin has one source of inflow", remedy)
        has_record = bool(target.sheet(HISTORY, unfinished) or (base and base.has_record))
        target = replace(target, has_record=has_record)
        capacities, file = _capacities(target, unfinished)
        target = replace(target, capacities=capacities)
        if file and reservoir and reservoir not in capacities:
            remedy = suggest(reservoir, capacities, "Add it before planning.")
            found.note(file, f"{reservoir!r} is not listed yet", remedy)
    if base and table is HISTORY and target.inherited_history:
        message = "the variant gets a history of its own, which starts as a copy of its base's"
        found.note(home, message, "Later changes to the base's inflow will not reach it.")
    return target


def _capacities(target: Destination, found: Diagnostics) -> tuple[dict[str, float], str]:
    """By reservoir, with the file that lists them. That is blank if none does yet."""
    if not target.base:
        columns = target.read(RESERVOIRS, found)
        rows = columns.rows() if columns else []
        return {row[0]: row[1] for _, row in rows}, columns.layout.file if columns else ""
    capacities = {row.name: row.capacity for row in target.base.reservoirs}
    reader = TableReader(target.settings, read_spelling(target.source, found), found)
    reader.levels = LevelReader(found, target.level_tables)
    sheet = target.sheet(RESERVOIRS, found)
    if sheet and (columns := reader.as_typed(sheet, RESERVOIRS, is_partial=True)):
        reader.resolve(columns, RESERVOIRS)
        for _, (name, capacity, *_, remove) in columns.rows():
            capacities[name] = capacities.get(name, 0.0) if capacity is None else capacity
            if remove == "yes":
                del capacities[name]
    return capacities, str(target.home)
