"""Putting new readings into a history as its owner has laid it out, long or wide."""

import datetime
import math
from typing import Any

import numpy as np

from basinplan.basin.schema import HISTORY
from basinplan.errors import Diagnostics
from basinplan.files.basin_settings import read_spelling
from basinplan.files.source import collecting
from basinplan.files.table_edit import with_changes
from basinplan.files.tables.layout import clean_name, heading
from basinplan.files.tables.sheets import Sheet
from basinplan.files.tables.typed_columns import TypedColumns
from basinplan.records.target import Destination

ReadingsByDay = dict[tuple[int, str], float]  # by day from 1970-01-01 and reservoir


def readings(columns: TypedColumns | None) -> ReadingsByDay:
    rows = columns.rows() if columns else []
    return {(day, name): inflow for _, (day, name, inflow) in rows if not math.isnan(inflow)}


def in_own_layout(target: Destination, old: TypedColumns, wanted: ReadingsByDay) -> bytes | None:
    """The history's file with only those cells changed. None if it would not read as wanted."""
    sheet = target.sheet(HISTORY, Diagnostics())
    assert sheet
    titles = [heading(cell)[0] for cell in sheet.rows[sheet.numbers.index(old.layout.header_row)]]
    if "date" not in titles:
        return None
    had, spelling = readings(old), read_spelling(target.source, Diagnostics())
    values = {key: wanted.get(key) for key in had | wanted if had.get(key) != wanted.get(key)}
    # If a heading names a unit, reading the first try back shows what each value is multiplied by.
    for _ in range(2):
        changes = _changes(sheet, titles, old, values)
        content, changed = with_changes(target.home, HISTORY, sheet, changes, spelling)
        got: ReadingsByDay = {}
        with collecting(found := Diagnostics()):
            got = readings(target.read(HISTORY, found, changed))
        if found.errors or got.keys() != wanted.keys():
            break
        if all(math.isclose(got[key], wanted[key], rel_tol=1e-9) for key in got):
            return content
        values = {key: v and float(f"{v * v / (got[key] or v):.12g}") for key, v in values.items()}
    return None


def _changes(
    sheet: Sheet, titles: list[str], old: TypedColumns, values: dict[tuple[int, str], float | None]
) -> dict[tuple[int, int], Any]:
    """New dates go at the foot and new reservoirs at the right, so that no cell moves."""
    is_long, top = "reservoir" in titles, old.layout.header_row
    header = sheet.rows[sheet.numbers.index(top)]
    row_of = {
        (day, name if is_long else ""): place.row or 0 for place, (day, name, _) in old.rows()
    }
    last = max(number for number, row in zip(sheet.numbers, sheet.rows, strict=True) if any(row))
    column_of = {}
    for at, cell in enumerate(header):
        for name in (cell, cell.rpartition("(")[0], cell.rpartition("[")[0]):
            column_of[clean_name(name, guarded=True)] = at
    unit = (
        next((heading(cell)[1] for cell in header[::-1] if heading(cell)[1]), "")
        if old.units
        else ""
    )
    width, changes = max(map(len, sheet.rows)), dict[tuple[int, int], Any]()
    for (day, name), value in sorted(values.items()):
        if (key := (day, name if is_long else "")) not in row_of:
            row_of[key] = last = last + 1
            date: datetime.date = np.datetime64(day, "D").item()
            changes[last, titles.index("date")] = date
            if is_long:
                changes[last, titles.index("reservoir")] = name
        if not is_long and name not in column_of:
            column_of[name], width = width, width + 1
            changes[top, column_of[name]] = f"{name} ({unit})" if unit else name
        changes[row_of[key], titles.index("inflow") if is_long else column_of[name]] = value
        if is_long and value is None:
            changes |= {(row_of[key], at): None for at in range(len(header))}
    return changes
