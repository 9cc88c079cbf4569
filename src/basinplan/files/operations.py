"""The rows of operations.csv."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from basinplan.basin.calendar import iso
from basinplan.basin.inflow.dated_rows import row_spans
from basinplan.basin.inflow.missing_codes import missing_codes
from basinplan.basin.inflow.operations import OperationsLog
from basinplan.errors import Diagnostics, suggest
from basinplan.files.tables.typed_columns import TypedColumns

_NO_READING = "Leave the cell blank if there is no reading."


def read_operations(
    columns: TypedColumns, reservoirs: Collection[str] | None, found: Diagnostics
) -> tuple[OperationsLog, ...]:
    """In the order of their names. Those must be among the `reservoirs`, if these are known."""
    days, names = columns.array("date", int), columns.array("reservoir", object)
    is_usable = ~np.isin(np.arange(len(days)), list(columns.unusable))
    readings, logs = {name: columns.array(name) for name in ("volume", "outflow")}, []
    for name in sorted(set(names[is_usable])):
        rows = np.flatnonzero(is_usable & (names == name))
        rows = rows[np.argsort(days[rows], kind="stable")]
        if reservoirs is not None and name not in reservoirs:
            message, remedy = f"there is no reservoir {name!r}", suggest(name, reservoirs)
            found.error(columns.place(rows[0]), "reservoir", message, remedy)
        distinct = np.unique(days[rows])
        spans = row_spans(distinct)
        overlapping = distinct[1:][spans.first[1:] < spans.after[:-1]]
        repeated = rows[1:][np.diff(days[rows]) == 0]
        for row in np.r_[repeated, rows[np.isin(days[rows], overlapping)]][:5]:
            message = f"the row for {iso(days[row])} falls within the step of the one before"
            found.error(columns.place(row), "date", message, "Give one row a day, or a month.")
        for column, values in readings.items():
            for row in rows[(values[rows] < 0) | missing_codes(values[rows])][:5]:
                message = f"{values[row]:.12g} cannot be a reservoir's {column}"
                found.error(columns.place(row), column, message, _NO_READING)
        volume, outflow = (values[rows] for values in readings.values())
        logs.append(OperationsLog(name, days[rows], volume, outflow))
    return tuple(logs)


def operations_rows(logs: Iterable[OperationsLog]) -> list[list[Any]]:
    """With None for no reading."""
    return [
        [date, log.reservoir, *(None if np.isnan(each) else each for each in readings)]
        for log in logs
        for date, *readings in zip(
            iso(log.days), log.volume.tolist(), log.outflow.tolist(), strict=True
        )
    ]
