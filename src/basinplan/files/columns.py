"""A sheet's cells turned into the typed columns of one table."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.checks import period_out_of_range
from basinplan.basin.periods import Calendar, month_number
from basinplan.basin.rows import Settings
from basinplan.basin.schema import HISTORY, Field, Table
from basinplan.errors import Findings, Place, suggest
from basinplan.files.dates import read_dates
from basinplan.files.layout import (
    Layout,
    clean_name,
    find_layout,
    header_score,
    heading,
    keyword,
)
from basinplan.files.numerals import Numerals, Unreadable
from basinplan.files.sheets import UNCALCULATED, Cells, Sheet, read_csv

NUMERIC = ("number", "limit", "fraction", "reading")
LONGEST_NAME = 200
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffd-\uffff]")


@dataclass(frozen=True)
class Spelling:
    """What the user has said about how their files are written."""

    encoding: str = ""
    decimal: str = ""
    date_order: str = ""


@dataclass
class Columns:
    """Each column is its distinct values and, for each row, a position among them."""

    layout: Layout
    values: dict[str, tuple[Any, Array]] = field(default_factory=dict)
    # Rows whose names, period, date or probability could not be read. Other bad numbers are NaN.
    unusable: set[int] = field(default_factory=set)

    def array(self, name: str, dtype: Any = float) -> Array:
        distinct, position = self.values[name]
        return np.asarray(distinct, dtype)[position]

    def rows(self) -> list[tuple[Place, tuple[Any, ...]]]:
        cells = zip(*(self.array(name, object).tolist() for name in self.values), strict=True)
        return [
            (self.layout.place(n), row) for n, row in enumerate(cells) if n not in self.unusable
        ]


def read_table_file(path: Path, table: Table, found: Findings, encoding: str = "") -> Sheet:
    return read_csv(path, found, lambda rows: header_score(rows, table.columns)[:2], encoding)


def check_name(name: str) -> str:
    if name == UNCALCULATED or name in ("#REF!", "#NAME?", "#VALUE!"):
        raise Unreadable("this formula has no usable value", "Mend it and save the workbook.")
    if _CONTROL.search(name) or len(name) > LONGEST_NAME:
        message = f"{name[:40]!r} holds a line break or control character, or is too long"
        raise Unreadable(
            message, f"Use up to {LONGEST_NAME} ordinary characters; close any quotes."
        )
    return name


class TableReader:
    def __init__(self, settings: Settings | None, spelling: Spelling, found: Findings) -> None:
        self.settings, self.spelling, self.found = settings, spelling, found

    def read(self, sheet: Sheet, table: Table) -> Columns | None:
        """None if a required column is missing. Every fault goes to the findings."""
        layout = find_layout(sheet, table.columns, ",".join(table.columns), self.found)
        if table is HISTORY and "reservoir" not in map(keyword, layout.headers):
            layout = _lengthen(layout)
        cells = self._match_headers(layout, table)
        if any(each.required and each.name not in cells for each in table.fields):
            return None
        numerals = Numerals(
            (
                cells[each.name]
                for each in table.fields
                if each.kind in NUMERIC and each.name in cells
            ),
            sheet.delimiter,
            self.spelling.decimal,
            'decimal = "." or decimal = "," in basin.toml',
        )
        columns = Columns(layout)
        for each in table.fields:
            if each.name not in cells:
                columns.values[each.name] = [each.default], np.zeros(len(layout.numbers), int)
            elif (
                each.kind in NUMERIC
                and (plain := numerals.column(cells[each.name], each.kind)) is not None
            ):
                columns.values[each.name] = plain, np.arange(len(plain))
            else:
                parse = self._parser(each, cells[each.name], numerals, sheet)
                self._convert(columns, each, cells[each.name], parse)
        return columns

    def _match_headers(self, layout: Layout, table: Table) -> dict[str, Cells]:
        place = Place(layout.file, layout.header_row)
        unit_of_basin = keyword(self.settings.volume_unit) if self.settings else ""
        cells: dict[str, Cells] = {}
        for header, column in zip(layout.headers, layout.columns, strict=True):
            name, unit = heading(header)
            if name not in table.columns:
                self.found.error(
                    place, header.strip()[:60], "unknown column", suggest(name, table.columns)
                )
                continue
            if name in cells:
                self.found.error(place, name, "the column appears twice", "Delete one.")
            if unit and keyword(unit) != unit_of_basin:
                remedy = (
                    "Nothing is converted here. Use the basin's unit, and head the column plainly."
                )
                self.found.error(place, name, f"{unit!r} is not the basin's volume_unit", remedy)
            cells[name] = column
        for each in table.fields:
            if each.required and each.name not in cells:
                self.found.error(
                    place, each.name, "this column is missing", "Add it to the header."
                )
        return cells

    def _parser(
        self, column: Field, cells: Cells, numerals: Numerals, sheet: Sheet
    ) -> Callable[[str], Any]:
        if column.kind == "name":
            return lambda cell: check_name(clean_name(cell, guarded=bool(sheet.delimiter)))
        if column.kind == "choice":
            return lambda cell: _choice(cell, column.choices)
        if column.kind == "period":
            return self._period
        if column.kind == "fraction":
            return lambda cell: _fraction(numerals.read(cell, "fraction"))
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
        self, columns: Columns, column: Field, cells: Cells, parse: Callable[[str], Any]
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
                elif column.required and column.kind != "reading":
                    raise Unreadable("the cell is blank", f"Fill in the {column.name}.")
                else:
                    values.append(column.default)
            except Unreadable as fault:
                values.append(
                    math.nan
                    if column.kind in NUMERIC
                    else 0
                    if column.kind in ("period", "date")
                    else ""
                )
                faults[number] = fault.args
        for entry in np.flatnonzero(np.isin(position, list(faults))).tolist():
            if fault_text := faults[position[entry]]:
                self.found.error(columns.layout.place(entry), column.name, *fault_text)
            if column.kind in ("name", "period", "date") or column.name == "probability":
                columns.unusable.add(entry)
        columns.values[column.name] = values, position

    def _period(self, cell: str) -> int:
        text = clean_name(cell).removeprefix("'")
        settings = self.settings
        if match := re.fullmatch(r"([+-]?\d{1,18})(?:[.,]0{1,2})?(?:[eE][+]?00?)?", text):
            period = int(match[1])
            if settings and not 1 <= period <= settings.periods:
                raise Unreadable(*period_out_of_range(period, settings.periods))
            return period
        if settings is None:
            raise Unreadable  # the fault in the settings has been reported
        calendar = Calendar.of(settings.period_length, settings.start)
        if calendar is None:
            remedy = "Use a whole number from 1. Month names need period_length and start."
            raise Unreadable(f"{text[:40]!r} is not a period", remedy)
        labels = calendar.labels(settings.periods)
        month = month_number(text)
        if month is None:
            matches = [t for t, label in enumerate(labels, 1) if keyword(label) == keyword(text)]
        else:
            matches = calendar.periods_starting_in(month, settings.periods)
        if len(matches) != 1 or (month and calendar.unit == "day"):
            remedy = f"Use a number from 1 to {settings.periods}."
            raise Unreadable(f"{text[:40]!r} is not the start of exactly one period", remedy)
        return matches[0]


def _fraction(value: float) -> float:
    if not 0 <= value <= 1:
        raise Unreadable(
            f"{value:g} is not between 0 and 1", "Write a fraction (0.05) or a percentage (5%)."
        )
    return value


def _choice(cell: str, choices: tuple[str, ...]) -> str:
    for choice in choices:
        if keyword(choice) == keyword(cell):
            return choice
    raise Unreadable(f"{cell.strip()[:40]!r} is not allowed here", suggest(cell.strip(), choices))


def _lengthen(wide: Layout) -> Layout:
    """A history with a column per reservoir, as one with a row per date and reservoir."""
    titles = [keyword(header) for header in wide.headers]
    if titles.count("date") != 1 or "inflow" in titles:
        return wide
    dates = wide.columns[titles.index("date")]
    series = [
        pair for pair in zip(wide.headers, wide.columns, strict=True) if keyword(pair[0]) != "date"
    ]
    return replace(
        wide,
        headers=list(HISTORY.columns),
        columns=[
            list(dates) * len(series),
            [name for name, cells in series for _ in cells],
            [cell for _, cells in series for cell in cells],
        ],
        numbers=list(wide.numbers) * len(series),
    )
