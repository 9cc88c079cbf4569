"""A table's rows as they were typed, one by one, with each cell in the unit of its own heading."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.schema import LIMITS, Table
from basinplan.errors import Place
from basinplan.files.tables.conversion import Conversion
from basinplan.files.tables.layout import Layout
from basinplan.files.tables.period_cells import periods_in
from basinplan.files.tables.typed_columns import TypedColumns


@dataclass
class TypedRow:
    """Its period is None for all, or else a tuple of spans. Only a limit's has several periods."""

    place: Place
    cells: dict[str, Any]
    units: dict[str, Conversion] = field(default_factory=dict)
    filled: tuple[str, ...] = ()  # the columns that a variant's row has filled

    @property
    def period(self) -> Any:
        return self.cells.get("period")


def typed_rows(columns: TypedColumns, table: Table, periods: int) -> list[TypedRow]:
    """A range of periods gives a row for each."""
    by_column = {name: columns.array(name, object).tolist() for name in columns.values}
    with_units, rows = list(columns.cells_in_units()), []
    for n in range(len(columns.layout.numbers)):
        cells = {name: column[n] for name, column in by_column.items()}
        units = {name: unit for name, unit, is_in_unit in with_units if is_in_unit[n]}
        filled = tuple(name for name, is_filled in columns.filled.items() if is_filled[n])
        spelled_out: list[dict[str, Any]] = [{}]
        if cells.get("period") and table is not LIMITS:
            spelled_out = [{"period": ((t, t),)} for t in periods_in(cells["period"], periods)]
        for period in spelled_out:
            rows.append(TypedRow(columns.place(n), cells | period, dict(units), filled))
    return rows


def rows_of_basin(basin: Basin, table: Table) -> list[TypedRow]:
    """For a basin that no longer has its tables as they were typed."""
    rows = []
    for row in getattr(basin, table.name):
        cells = dict(zip(table.columns, row.cells(), strict=True))
        if when := cells.get("period"):
            cells["period"] = (when if table is LIMITS else (when, when),)
        rows.append(TypedRow(row.place, cells))
    return rows


def columns_of(rows: list[TypedRow], table: Table, layout: Layout | None = None) -> TypedColumns:
    """`layout` is that of the file to name for a fault of the whole table."""
    file, header_row = (layout.file, layout.header_row) if layout else (table.name, 0)
    columns = TypedColumns(Layout(file, header_row, numbers=[row.place.row or 0 for row in rows]))
    columns.places, columns.cell_units = [row.place for row in rows], {}
    for name in table.columns:
        columns.put(name, [row.cells[name] for row in rows])
        units = [row.units.get(name) for row in rows]
        if any(distinct := list(dict.fromkeys(units))):
            columns.cell_units[name] = distinct, np.array(list(map(distinct.index, units)), int)
    return columns
