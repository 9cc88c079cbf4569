"""Small tables that refer to a basin: observed volumes, and the rows of a saved plan."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.schema import RESERVOIR, Field, Table
from basinplan.errors import Findings, Place, listing, suggest
from basinplan.files.columns import Spelling, TableReader, read_table_file
from basinplan.files.read import PathLike
from basinplan.files.sheets import Sheet

VOLUMES = Table("volumes", (RESERVOIR, Field("volume", "number", required=True, param="volume")))

Entries = list[tuple[Place, tuple[Any, ...], float]]


def read_entries(sheet: Sheet, table: Table, basin: Basin, found: Findings) -> Entries:
    """For each row, its place, its index and the first value after the index."""
    columns = TableReader(basin.settings, Spelling(), found).read(sheet, table)
    width = len(table.index)
    return [(place, row[:width], row[width]) for place, row in columns.rows()] if columns else []


def arrange(
    entries: Entries,
    keys: Sequence[tuple[Any, ...]],
    bounds: tuple[Array, Array],
    column: str,
    file: str,
    found: Findings,
    unlisted: Array | None = None,
) -> Array:
    """The values in the order of `keys`. Each key needs one row, or a value in `unlisted`."""
    position = {key: number for number, key in enumerate(keys)}
    values = np.full(len(keys), np.nan) if unlisted is None else unlisted.copy()
    seen: dict[int, Place] = {}
    for place, key, value in entries:
        if (number := position.get(key)) is None:
            remedy = suggest(
                _label(key), map(_label, keys[:2000]), "Delete the row, or check the basin."
            )
            found.error(place, "", f"the basin has no {_label(key)}", remedy)
            continue
        if seen.setdefault(number, place) is not place:
            found.error(
                place, "", f"duplicate row: row {seen[number].row} is for the same", "Delete one."
            )
        low, high = bounds[0][number], bounds[1][number]
        if value < low - 1e-9 * abs(low) or value > high + 1e-9 * abs(high):
            message = f"{column} {value:g} for {_label(key)} is outside its limits"
            found.error(place, column, message, f"Use {low:g} to {high:g}.")
        values[number] = np.clip(value, low, high)
    absent = [
        keys[number] for number in np.flatnonzero(np.isnan(values)).tolist() if number not in seen
    ]
    if absent and not any(problem.file == file for problem in found.errors):
        found.error(Place(file), column, f"no row for {listing(map(_label, absent))}", "Add them.")
    return values


def _label(key: tuple[Any, ...]) -> str:
    return " / ".join(f"period {part}" if isinstance(part, int) else part for part in key if part)


def read_volumes(volumes: Mapping[str, float] | PathLike, basin: Basin) -> Array:
    found = Findings()
    entries: Entries
    if isinstance(volumes, Mapping):
        file = "volumes"
        entries = [(Place(file), (name,), float(v)) for name, v in volumes.items() if v == v]
    else:
        file = str(volumes)
        entries = read_entries(
            read_table_file(Path(volumes), VOLUMES, found), VOLUMES, basin, found
        )
    capacity = np.array([row.capacity for row in basin.reservoirs])
    room = np.maximum(capacity, basin.network.capacity.max(axis=1))
    keys = [(name,) for name in basin.network.names]
    junctions = np.where(room == 0, 0, np.nan)
    values = arrange(entries, keys, (0 * room, room), "volume", file, found, junctions)
    found.raise_errors()
    return values
