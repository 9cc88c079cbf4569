"""A sheet's cells turned into the typed columns of one table."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.basin.calendar import MONTH, Calendar
from basinplan.basin.dams import level_tables
from basinplan.basin.inflow.forecast import forecast_reach
from basinplan.basin.month_names import month_number
from basinplan.basin.rows import Area, Percentage, Settings
from basinplan.basin.schema import (
    AREAS,
    DATED_TABLES,
    FORMULAS,
    LINKS,
    REMOVE,
    SCENARIOS,
    Field,
    Table,
)
from basinplan.basin.units import parse_unit, units_in
from basinplan.errors import Diagnostics, Place, suggest
from basinplan.files.tables.conversion import conversion, dated, is_height
from basinplan.files.tables.dates import read_dates
from basinplan.files.tables.formula_cells import formula_of, number_or_name, with_formulas_whole
from basinplan.files.tables.layout import (
    Layout,
    clean_name,
    find_layout,
    header_score,
    heading,
    keyword,
)
from basinplan.files.tables.levels import LevelReader
from basinplan.files.tables.numerals import Numerals, Unreadable
from basinplan.files.tables.period_cells import read_spans
from basinplan.files.tables.sheets import UNCALCULATED, Cells, Sheet, read_csv
from basinplan.files.tables.typed_columns import TypedColumns, resolve
from basinplan.files.tables.wide_tables import lengthen

NUMERIC = ("number", "limit", "fraction", "share", "reading", "level")
LONGEST_NAME = 200
_ONLY_IN_A_VARIANT = "Only a variant can remove rows, and none of its inflow. Check based_on."
_KEY_KINDS = ("name", "names", "formula", "period", "span", "date")  # a row is no use without
_IN_PLACE_OF_A_FAULT: dict[str, Any] = {"date": 0, "period": ((0, 0),), "span": ((0, 0),)}
_IN_PLACE_OF_A_FAULT |= dict.fromkeys(NUMERIC, math.nan)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffd-\uffff]")


@dataclass(frozen=True)
class Spelling:
    """What the user has said about how their files are written."""

    encoding: str = ""
    decimal: str = ""
    date_order: str = ""


def read_table_file(path: Path, table: Table, found: Diagnostics, encoding: str = "") -> Sheet:
    return read_csv(path, found, lambda rows: header_score(rows, table.columns)[:2], encoding)


def check_name(name: str, longest: int = LONGEST_NAME) -> str:
    if name == UNCALCULATED or name in ("#REF!", "#NAME?", "#VALUE!"):
        raise Unreadable("this formula has no usable value", "Mend it and save the workbook.")
    if _CONTROL.search(name) or len(name) > longest:
        message = f"{name[:40]!r} holds a line break or control character, or is too long"
        raise Unreadable(message, f"Use up to {longest:,} ordinary characters; close any quotes.")
    return name


class TableReader:
    """Reads the tables of one basin, which share its settings and spelling."""

    def __init__(
        self,
        settings: Settings | None,
        spelling: Spelling,
        found: Diagnostics,
        sheets: Iterable[Sheet] = (),
    ) -> None:
        self.settings, self.spelling, self.found = settings, spelling, found
        self.reservoirs: Collection[str] = ()
        self.figures: dict[str, None] = {}  # the names of the formulas and series, as the keys
        self.has_record = False  # if so, the scenarios are a forecast, which may outrun the season
        self.levels = LevelReader(found)
        self._commas = any(map(has_decimal_commas, sheets))

    def read(self, sheet: Sheet, table: Table) -> TypedColumns | None:
        """None if a required column is missing. Every fault goes to the findings."""
        if columns := self.as_typed(sheet, table):
            self.resolve(columns, table)
        return columns

    def resolve(self, columns: TypedColumns, table: Table) -> None:
        """Spell out the ranges of periods, and convert the units."""
        resolve(
            columns, table, self.settings, self._reach(table), self.figures, volumes_at=self.levels
        )

    def learn_levels(self, columns: TypedColumns, table: Table) -> None:
        """Take from this table, once it is resolved, whatever turns levels into volumes."""
        if table is AREAS:
            points = (Area(*cells) for _, cells in columns.rows())
            self.levels = replace(self.levels, tables=level_tables(list(points)))
        elif table is LINKS:
            ends = (columns.array(name, object) for name in ("name", "from"))
            self.levels = replace(self.levels, sources=dict(zip(*ends, strict=True)))

    def _reach(self, table: Table) -> int:
        is_forecast = table is SCENARIOS and self.has_record
        return forecast_reach(self.settings) if is_forecast and self.settings else 0

    def as_typed(self, sheet: Sheet, table: Table, is_partial: bool = False) -> TypedColumns | None:
        """The first step of `read`. A variant's table `is_partial`: it may leave out any cell."""
        if table is FORMULAS:
            sheet = with_formulas_whole(sheet)
        wide = find_layout(sheet, table.columns, ",".join(table.columns), self.found)
        layout = lengthen(wide, table, self.reservoirs, self.found)
        columns, reach = TypedColumns(layout), self._reach(table)
        if is_partial:
            self._refuse_rows_left_out(wide, layout)
            optional = (replace(each, required=False) for each in table.fields)
            table = replace(table, fields=(*optional, REMOVE))
        cells = self._match_headers(columns, table)
        if any(each.required and each.name not in cells for each in table.fields):
            return None
        numeric = [each for each in table.fields if each.kind in NUMERIC and each.name in cells]
        bare = [
            each.name
            for each in numeric
            if each.measure in ("volume", "storage", "flow") and each.name not in columns.units
        ]
        if bare and self.settings:
            check_titles(layout, bare[0], self.settings, self.found)
        # Among files with decimal commas, a point is as doubtful as in a file with semicolons.
        is_doubtful = self._commas and sheet.delimiter not in (",", "")
        numerals = Numerals(
            (cells[each.name] for each in numeric),
            ";" if is_doubtful else sheet.delimiter,
            self.spelling.decimal,
            'decimal = "." or decimal = "," in basin.toml',
        )
        for each in table.fields:
            if each.name not in cells:
                columns.values[each.name] = [each.default], np.zeros(len(layout.numbers), int)
                continue
            if (unit := columns.units.get(each.name)) and unit.is_share:
                del columns.units[each.name]
            if unit and unit.is_share and unit.factor < 1:
                cells[each.name] = [
                    cell if clean_name(cell) in self.figures else _as_percent(cell)
                    for cell in cells[each.name]
                ]
            plain = numerals.column(cells[each.name], each.kind) if each in numeric else None
            if plain is not None:
                columns.values[each.name] = plain, np.arange(len(plain))
            else:
                parse = self._parser(each, cells[each.name], numerals, sheet, reach)
                if each.takes_formula:
                    parse = partial(
                        number_or_name,
                        number=parse,
                        figures=self.figures,
                        guarded=bool(sheet.delimiter),
                    )
                # A blank must not be taken for a level of 0.
                blank = None if unit and unit.is_level else each.default
                self._convert(columns, replace(each, default=blank), cells[each.name], parse)
        if {"inflow", "period"} <= cells.keys():
            self._note_months_of_inflow(columns, cells["period"])
        for name, column in cells.items() if is_partial else ():
            columns.filled[name] = np.array([bool(clean_name(cell)) for cell in column], bool)
        return columns

    def _refuse_rows_left_out(self, wide: Layout, long: Layout) -> None:
        for number in sorted(set(wide.numbers) - set(long.numbers)):
            message = "this row fills none of the periods' columns, so it would change nothing"
            remedy = "Delete it, or give the table a period column in place of those."
            self.found.error(Place(wide.file, number), "", message, remedy)

    def _match_headers(self, columns: TypedColumns, table: Table) -> dict[str, Cells]:
        layout = columns.layout
        place = Place(layout.file, layout.header_row)
        cells: dict[str, Cells] = {}
        for header, column in zip(layout.headers, layout.columns, strict=True):
            name, unit = heading(header)
            if name == "level" and name not in table.columns and "volume" in table.columns:
                name = "volume"
                if not is_height(unit):
                    remedy = "Head it level (m) or level (ft)."
                    self.found.error(place, "level", "a level needs its unit", remedy)
            if name not in table.columns:
                remedy = _ONLY_IN_A_VARIANT if name == REMOVE.name else suggest(name, table.columns)
                self.found.error(place, header.strip()[:60], "unknown column", remedy)
                continue
            if name in cells:
                self.found.error(place, name, "the column appears twice", "Delete one.")
            if unit and self.settings:
                try:
                    stated = conversion(
                        unit, table.fields[table.columns.index(name)], self.settings
                    )
                    if stated.per and table not in DATED_TABLES:
                        dated(self.settings, stated.per)
                    columns.units[name] = stated._replace(as_typed=unit)
                except Unreadable as fault:
                    self.found.error(place, name, *fault.args)
            cells[name] = column
        for each in table.fields:
            if each.required and each.name not in cells:
                self.found.error(
                    place, each.name, "this column is missing", "Add it to the header."
                )
        return cells

    def _note_months_of_inflow(self, columns: TypedColumns, periods: Cells) -> None:
        """A month's inflow is often typed as its total, but each of its periods gets the figure."""
        calendar = self.settings and Calendar.of(self.settings)
        unit = columns.units.get("inflow")
        if not calendar or calendar.unit == MONTH or (unit and unit.per):
            return
        if month := next((cell for cell in dict.fromkeys(periods) if month_number(cell)), None):
            self.found.warn(
                columns.layout.place(periods.index(month)),
                "period",
                f"every period that starts in {month.strip()} gets the whole of this inflow",
                "If it is the month's total, head the column like inflow (hm3/month).",
            )

    def _parser(
        self, column: Field, cells: Cells, numerals: Numerals, sheet: Sheet, reach: int
    ) -> Callable[[str], Any]:
        if column.kind == "name":
            return lambda cell: check_name(clean_name(cell, guarded=bool(sheet.delimiter)))
        if column.kind == "names":
            longest = LONGEST_NAME * (len(self.reservoirs) + 1)
            return lambda cell: check_name(clean_name(cell, guarded=bool(sheet.delimiter)), longest)
        if column.kind == "formula":
            return lambda cell: formula_of(cell, bool(sheet.delimiter), self.settings)
        if column.kind == "share":
            return lambda cell: numerals.read(cell, "fraction")
        if column.kind == "choice":
            return lambda cell: _choice(cell, column.choices)
        if column.kind in ("period", "span"):
            return lambda cell: read_spans(cell, self.settings, reach, column.kind == "span")
        if column.kind == "fraction":
            return lambda cell: _fraction(numerals.read(cell, "fraction"))
        if column.kind == "level":
            return lambda cell: _level(cell, numerals)
        if column.kind != "date":
            return lambda cell: numerals.read(cell, column.kind)
        setting = 'date_order = "dmy" or "mdy" in basin.toml'
        dates = read_dates(cells, self.spelling.date_order, setting)
        for note in dates.notes:
            self.found.warn(Place(sheet.file), "date", note)

        def day(cell: str) -> int:
            if cell not in dates.days:
                raise Unreadable(*dates.faults.get(cell, ()))
            return dates.days[cell]

        return day

    def _convert(
        self, columns: TypedColumns, column: Field, cells: Cells, parse: Callable[[str], Any]
    ) -> None:
        # A cell stored as a number and the same characters stored as text may differ in meaning.
        keys: Any = cells
        if column.kind in NUMERIC and len(set(map(type, cells))) > 1:
            keys = [(cell, type(cell)) for cell in cells]
        distinct = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        position = np.fromiter(map(distinct.__getitem__, keys), int, len(cells))
        values, faults = [], {}
        for number, key in enumerate(distinct):
            cell = key if isinstance(key, str) else key[0]
            try:
                if clean_name(cell):
                    values.append(parse(cell))
                elif not column.may_be_blank and column.kind != "reading":
                    raise Unreadable("the cell is blank", f"Fill in the {column.name}.")
                else:
                    values.append(column.default)
            except Unreadable as fault:
                values.append(_IN_PLACE_OF_A_FAULT.get(column.kind, ""))
                faults[number] = fault.args
        for entry in np.flatnonzero(np.isin(position, list(faults))).tolist():
            if fault_text := faults[position[entry]]:
                self.found.error(columns.layout.place(entry), column.name, *fault_text)
            if column.kind in _KEY_KINDS or column.name == "probability":
                columns.unusable.add(entry)
        columns.values[column.name] = values, position


def check_titles(layout: Layout, bare: str, settings: Settings, found: Diagnostics) -> None:
    """A title does not say which columns its unit is for, so it is never used to convert.

    `bare` is a column of water whose heading has no unit.
    """
    own = parse_unit(settings.volume_unit)
    for number, title in layout.titles:
        units = units_in(re.sub(r"(?i)\bfrom \S+", "", title))
        if not own:
            units = [unit for unit in units if unit.is_rate]
        if units and not (own and any(own.is_like(each) for each in units)):
            is_sure = re.search(r"(?i)[(\[/]|\bin\b", title) or units[0].is_rate
            (found.error if is_sure else found.warn)(
                Place(layout.file, number),
                "",
                f"the title says {units[0].name}, but the numbers would be read as "
                f"{settings.volume_unit or 'volumes'}",
                f"Put the unit in brackets in the heading of {bare}, or delete it here.",
            )


def has_decimal_commas(sheet: Sheet) -> bool:
    if sheet.delimiter in (",", ""):
        return False
    text = " ".join(cell for row in sheet.rows[:200] for cell in row)
    commas = re.search(r"\d,(\d\d?|\d{4,})\b", text)
    return bool(commas or (sheet.delimiter == ";" and not re.search(r"\d\.\d", text)))


def _as_percent(cell: str) -> str:
    return type(cell)(f"{cell}%") if clean_name(cell) and "%" not in cell else cell


def _fraction(value: float) -> float:
    if not 0 <= value <= 1:
        raise Unreadable(
            f"{value:g} is not between 0 and 1", "Write a fraction (0.05) or a percentage (5%)."
        )
    return value


def _level(cell: str, numerals: Numerals) -> float | Percentage:
    number = numerals.read(cell, "fraction")
    return Percentage(number) if clean_name(cell).endswith("%") else number


def _choice(cell: str, choices: tuple[str, ...]) -> str:
    for choice in choices:
        if keyword(choice) == keyword(cell):
            return choice
    raise Unreadable(f"{cell.strip()[:40]!r} is not allowed here", suggest(cell.strip(), choices))
