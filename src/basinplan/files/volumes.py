"""Small tables that refer to a basin: observed volumes, and the rows of a saved plan."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.missing_codes import missing_codes
from basinplan.basin.scales import negligible_volume
from basinplan.basin.schema import PERIOD, RESERVOIR, Field, Table
from basinplan.errors import Diagnostics, Place, listing, suggest
from basinplan.files.python.small_tables import values_by_period, values_by_reservoir
from basinplan.files.python.tables import sheet_of
from basinplan.files.read import PathLike
from basinplan.files.tables.columns import Spelling, TableReader, read_table_file
from basinplan.files.tables.levels import LevelReader
from basinplan.files.tables.sheets import Sheet
from basinplan.frames import DataFrame, Series, is_pandas

VOLUMES = Table(
    "volumes",
    (
        RESERVOIR,
        Field("volume", "number", "In store.", required=True, param="volume", measure="storage"),
    ),
)
INFLOW = Table(
    "inflow",
    (
        RESERVOIR,
        Field("inflow", "number", "In the period.", required=True, param="inflow", measure="flow"),
    ),
)
SO_FAR = Table("observed", (RESERVOIR, PERIOD, INFLOW.fields[1]), by_month="inflow")
NONE = "none"  # in place of a file or a name, where the default would be to look for one

Entries = list[tuple[Place, tuple[Any, ...], float]]


def read_entries(
    sheet: Sheet, table: Table, basin: Basin, found: Diagnostics, column: str = ""
) -> Entries:
    """For each row, its place, its index, and its value in `column` or else the first one."""
    columns = TableReader(basin.settings, Spelling(), found).read(sheet, table)
    width = len(table.index)
    at = table.columns.index(column) if column else width
    rows = columns.rows() if columns else []
    return [(place, row[:width], row[width if row[at] is None else at]) for place, row in rows]


def arrange(
    entries: Entries,
    keys: Sequence[tuple[Any, ...]],
    bounds: tuple[Array, Array],
    column: str,
    file: str,
    found: Diagnostics,
    basin: Basin,
    unlisted: Array | None = None,
) -> Array:
    """The values in the order of `keys`. Each key needs one row, or a value in `unlisted`.

    A value that is outside its bounds only by rounding, on the basin's scale, is put on the bound.
    """
    noise = negligible_volume(basin)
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
        if value < low - noise - 1e-9 * abs(low) or value > high + noise + 1e-9 * abs(high):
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


Observed: TypeAlias = Mapping[str, float] | Series | DataFrame | PathLike
SoFar: TypeAlias = Mapping[str, Sequence[float]] | Series | DataFrame | PathLike


def _sheet(given: Any, table: Table, found: Diagnostics) -> Sheet:
    if is_pandas(given, "DataFrame"):
        return sheet_of(given, table, table.name)
    return read_table_file(Path(given), table, found)


def _observed(
    given: Observed,
    table: Table,
    basin: Basin,
    bounds: tuple[Array, Array],
    unlisted: Array,
    t: int = 0,
) -> Array:
    found, file = Diagnostics(), table.name
    entries: Entries
    if (by_name := values_by_reservoir(given, table)) is not None:
        entries = [(Place(file), (name,), value) for name, value in by_name.items()]
    else:
        sheet = _sheet(given, table, found)
        file = sheet.file
        reader = TableReader(basin.settings, Spelling(), found)
        reader.levels = LevelReader(found, basin.levels.tables)
        columns = reader.read(sheet, table)
        found.raise_errors()
        if columns and table.columns[1] in columns.by_period:
            columns.put(table.columns[1], columns.by_period[table.columns[1]][:, t])
        entries = [(place, row[:1], row[1]) for place, row in columns.rows()] if columns else []
    keys = [(name,) for name in basin.network.names]
    values = arrange(entries, keys, bounds, table.columns[1], file, found, basin, unlisted)
    _refuse_codes(entries if table is INFLOW else [], basin, found)
    found.raise_errors()
    return values


def read_volumes(volumes: Observed, basin: Basin) -> Array:
    """Junctions may be left out."""
    capacity = np.array([row.capacity for row in basin.reservoirs])
    room = np.maximum(capacity, basin.network.capacity.max(axis=1))
    return _observed(volumes, VOLUMES, basin, (0 * room, room), np.where(room == 0, 0, np.nan))


def read_inflow(inflow: Observed, basin: Basin, t: int) -> Array:
    """For the period with index t. A reservoir whose inflow is certain may be left out."""
    least, greatest = basin.distributions.least[:, t], basin.distributions.greatest[:, t]
    anything, certain = np.full(len(least), np.inf), np.where(least == greatest, least, np.nan)
    return _observed(inflow, INFLOW, basin, (-anything, anything), certain, t)


def read_season_so_far(given: SoFar, basin: Basin, t: int) -> Array:
    """Inflow [reservoir, period] before the period with index t. It is NaN where none is given."""
    found, names = Diagnostics(), basin.network.names
    if isinstance(given, str) and given == NONE:
        return np.full((len(names), t), np.nan)
    entries: Entries
    if (by_period := values_by_period(given, SO_FAR, basin)) is not None:
        file = SO_FAR.name
        entries = [(Place(file), key, inflow) for key, inflow in by_period]
    else:
        sheet = _sheet(given, SO_FAR, found)
        file, entries = sheet.file, read_entries(sheet, SO_FAR, basin, found)
    for place, (_, period), _ in entries:
        if period > t:
            remedy = "Delete the row, or check --from-period. --inflow gives the coming period's."
            found.error(place, "period", f"period {period} is not over yet", remedy)
    if not (entries or found.errors):
        found.error(
            Place(file), "", "there is no inflow in it", "Add a row for each period so far."
        )
    found.raise_errors()
    keys = [(name, period) for name in names for period in range(1, t + 1)]
    anything = np.full(len(keys), np.inf)
    values = arrange(entries, keys, (-anything, anything), "inflow", file, found, basin, anything)
    _refuse_codes(entries, basin, found)
    found.raise_errors()
    return np.where(np.isinf(values), np.nan, values).reshape(len(names), t)


def _refuse_codes(entries: Entries, basin: Basin, found: Diagnostics) -> None:
    """A code such as -999 stands out beside the inflows that its reservoir is known to have."""
    for place, (name, *_), inflow in entries:
        if (n := basin.network.index.get(name)) is not None:
            known = np.unique(basin.distributions.points[n])
            if inflow not in known and missing_codes(np.r_[known, inflow])[-1]:
                message = f"{inflow:.12g} looks like a code for a missing reading"
                found.error(place, "inflow", message, "Give the real inflow, or leave it out.")
