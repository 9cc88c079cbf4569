"""Reading a basin from any kind of file, with every fault reported at once."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import paused_collection
from basinplan.basin.basin import Basin, interpret_inflow
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.rows import ROW_TYPES, Description, Named, Settings
from basinplan.basin.schema import (
    FORMULAS,
    HISTORY,
    INFLOW_TABLES,
    RESERVOIRS,
    SCENARIOS,
    SERIES,
    TABLES,
)
from basinplan.basin.validation import check_rows
from basinplan.basin.validation.common import unknown_reservoir
from basinplan.basin.validation.settings import check_size
from basinplan.errors import Diagnostics, Place, bad_input
from basinplan.files.basin_settings import read_settings, read_spelling
from basinplan.files.dat_reader import join_dat, open_dat
from basinplan.files.folder import SETTINGS_FILE, files_in, open_folder, open_workbook
from basinplan.files.series import name_and_unit, read_series, warn_of_bare_formulas
from basinplan.files.source import Source, collecting
from basinplan.files.storage_rows import storage_rows
from basinplan.files.tables.columns import TableReader
from basinplan.files.tables.typed_columns import TypedColumns

PathLike = str | os.PathLike[str]


Paths = PathLike | Sequence[PathLike] | None


def listed(paths: Paths) -> list[Path]:
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)]
    return [Path(path) for path in paths or ()]


def read_basin(path: PathLike) -> Basin:
    """Read a basin, and check it.

    Args:
        path: A folder, its basin.toml, a .dat file or an .xlsx workbook.
    """
    return read_files([path])


def as_basin(basin: Basin | PathLike, data: Paths = None, declared: Collection[str] = ()) -> Basin:
    """`data` names .dat files that fill the sets and parameters `declared` by a user's models."""
    if not isinstance(basin, Basin):
        basin = read_files([basin, *listed(data)], declared)
    elif data:
        basin = _joined(basin, data, declared)
    if not data:
        return basin
    named = tuple(str(path.absolute()) for path in listed(data))
    return replace(basin, model_data=basin.model_data._replace(files=named))


def _joined(basin: Basin, data: Paths, declared: Collection[str]) -> Basin:
    found, source = Diagnostics(), Source("")
    with collecting(found):
        join_dat(source, listed(data), found, declared)
    found.raise_errors()
    files = (*basin.files, *(path.absolute() for path in source.files))
    notes = (*basin.notes, *found.warnings)
    return replace(basin, model_data=source.model_data, files=files, notes=notes)


def read_files(paths: Sequence[PathLike], declared: Collection[str] = ()) -> Basin:
    """A basin, then any .dat files that join it."""
    found = Diagnostics()
    with paused_collection(), collecting(found):
        source = _open([locate(Path(path)) for path in paths], found, declared)
        if basin := _assemble(source, found):
            return basin
    raise found.as_error()


def locate(path: Path) -> Path:
    """The file that holds a basin's settings."""
    remedy = (
        "Name a basin's folder, its basin.toml, a .dat or an .xlsx; `basinplan init` makes one."
    )
    if not os.path.exists(path):  # noqa: PTH110 (it never raises)
        raise bad_input("there is no such file or folder", remedy, path)
    if path.is_dir():
        files = files_in(path)
        for name in (SETTINGS_FILE, "basin.dat", "basin.xlsx"):
            if name in files:
                return files[name]
        near = [name for name in files if name.startswith("basin") or name.endswith(".toml")]
        remedy = f"Rename {files[near[0]].name} to {SETTINGS_FILE}." if near else remedy
        raise bad_input(f"this folder has no {SETTINGS_FILE}", remedy, path)
    if path.suffix.casefold() not in (".toml", ".dat", ".xlsx", ".xlsm"):
        raise bad_input("this kind of file is not a basin", remedy, path)
    return path


def _open(paths: list[Path], found: Diagnostics, declared: Collection[str]) -> Source:
    if all(path.suffix.casefold() == ".dat" for path in paths):
        return open_dat(paths, found, declared)
    basin, *more = sorted(paths, key=lambda path: path.suffix.casefold() == ".dat")
    source = (open_folder if basin.suffix.casefold() == ".toml" else open_workbook)(basin, found)
    join_dat(source, more, found, declared)
    return source


def read_tables(
    source: Source, settings: Settings | None, found: Diagnostics
) -> dict[str, TypedColumns]:
    # Other tables may name the formulas and series, so those are read first.
    order = sorted(TABLES, key=lambda name: TABLES[name] not in (FORMULAS, SERIES))
    sheets = {name: sheet for name in order if (sheet := source.sheets.get(name))}
    reader = TableReader(settings, read_spelling(source, found), found, sheets.values())
    reader.has_record = HISTORY.name in source.sheets
    tables: dict[str, TypedColumns] = {}
    for name, sheet in sheets.items():
        with collecting(found):
            if columns := reader.read(sheet, TABLES[name]):
                tables[name] = columns
                if name == "reservoirs":
                    reader.reservoirs = set(columns.values["reservoir"][0])
                elif name == FORMULAS.name:
                    reader.figures |= dict.fromkeys(filter(None, columns.values["name"][0]))
                elif name == SERIES.name:
                    headers = filter(None, columns.values["series"][0])
                    reader.figures |= dict.fromkeys(name_and_unit(each)[0] for each in headers)
    return tables


def _assemble(source: Source, found: Diagnostics) -> Basin | None:
    settings = read_settings(source, found)
    tables = read_tables(source, settings, found)
    _check_surface_units(tables, found)
    _check_presence(source, tables, found)
    size = sum(len(tables[name].layout.numbers) for name in tables.keys() & ROW_TYPES.keys())
    limits.require_at_most(size, limits.DECISIONS, "rows in all", "Use fewer periods.", source.file)
    rows: dict[str, Any] = {
        name: tuple(kind(*cells, place=place) for place, cells in tables[name].rows())
        if name in tables
        else ()
        for name, kind in ROW_TYPES.items()
    }
    rows["storage"] = storage_rows(rows["storage"], tables.get("storage"), tables.get("reservoirs"))
    rows["series"] = ()
    if settings and SERIES.name in tables:
        rows["series"] = read_series(tables[SERIES.name], settings, found)
    if rows["formulas"] or rows["series"]:
        warn_of_bare_formulas(tables, rows["formulas"], rows["series"], found)
    names = tuple(dict.fromkeys(row.name for row in rows["reservoirs"]))
    given = {
        table.name: _inflow_table(table.name, tables[table.name], names, found)
        for table in INFLOW_TABLES
        if table.name in tables and names
    }
    forecast = given.pop(SCENARIOS.name, None) if HISTORY.name in source.sheets else None
    inflow = next(iter(given.values()), None)
    if settings and inflow and not found.errors:
        return Basin(
            settings,
            **rows,
            inflow=inflow,
            forecast_table=forecast,
            files=tuple(path.absolute() for path in source.files),
            notes=tuple(dict.fromkeys(found.warnings)),
            model_data=source.model_data,
        )
    if settings:
        description = Description(settings, **rows)
        check_size(description)
        unread = (source.sheets.keys() - tables.keys()) & ROW_TYPES.keys()
        unread |= {name for name in ROW_TYPES if name in tables and tables[name].unusable}
        if SERIES.name in source.sheets and not rows["series"]:
            unread.add(FORMULAS.name)
        check_rows(description, found, unread)
        # With rows of inflow unread, gaps and sums of probabilities would be false alarms.
        if inflow and _is_whole(inflow, tables):
            is_beside = forecast and _is_whole(forecast, tables) and inflow.kind == HISTORY.name
            interpret_inflow(inflow, forecast if is_beside else None, names, settings, found)
    return None


def _is_whole(inflow: InflowTable, tables: dict[str, TypedColumns]) -> bool:
    return not tables[inflow.kind].unusable and bool((inflow.reservoir >= 0).all())


def _check_surface_units(tables: dict[str, TypedColumns], found: Diagnostics) -> None:
    """Depth × area is a volume if both have units, or neither."""
    named = {"areas": "area", "reservoirs": "evaporation_depth", "storage": "evaporation_depth"}
    used = [
        (tables[name], column)
        for name, column in named.items()
        if name in tables
        and (any(map(_is_a_size, tables[name].values[column][0])) or column in tables[name].units)
    ]
    for columns, column in used:
        if column not in columns.units and any(other in each.units for each, other in used):
            found.error(
                Place(columns.layout.file, columns.layout.header_row),
                column,
                "this column has no unit, though other depths or areas have",
                "Head them all like area (km2) and evaporation_depth (mm).",
            )


def _is_a_size(cell: float | None) -> bool:
    return bool(cell) and not isinstance(cell, Named)


def _check_presence(source: Source, tables: dict[str, TypedColumns], found: Diagnostics) -> None:
    home = Place(source.home)
    needed = ", ".join(each.name for each in RESERVOIRS.fields if each.required)
    if RESERVOIRS.name not in source.sheets:
        remedy = f"Add reservoirs.csv, a sheet reservoirs or a .dat table N, with: {needed}."
        found.error(home, "", "the reservoirs table is missing", remedy)
    for name, columns in tables.items():
        if columns.layout.numbers or TABLES[name] in (HISTORY, SCENARIOS):
            continue  # sequences with no rows are refused as they are interpreted
        place = Place(columns.layout.file)
        if TABLES[name] is RESERVOIRS:
            found.error(place, "", "the table has no rows", f"Add one with: {needed}.")
        else:
            found.warn(place, "", f"the {name} table has no rows")
    given = [table.file for table in INFLOW_TABLES if table.name in source.sheets]
    if len(given) != 1 and given != [HISTORY.file, SCENARIOS.file]:
        message = (
            f"inflow is given by both {' and '.join(given)}" if given else "no inflow is given"
        )
        remedy = (
            "Keep one of inflows.csv, history.csv and scenarios.csv (or such tables). The last two "
            "may stand together, as a record and a forecast."
        )
        found.error(home, "", message, remedy)


def _inflow_table(
    kind: str, columns: TypedColumns, names: tuple[str, ...], found: Diagnostics
) -> InflowTable:
    index = {name: n for n, name in enumerate(names)}
    written, position = columns.values["reservoir"]
    reservoir = np.array([index.get(name, -1) for name in written], int)[position]
    unknown = [number for number, name in enumerate(written) if name and name not in index]
    for number in unknown[:100]:
        entries = np.flatnonzero(position == number)
        message, remedy = unknown_reservoir(written[number], names)
        more = f" (in {len(entries):,} rows)" if len(entries) > 1 else ""
        found.error(columns.layout.place(entries[0]), "reservoir", message + more, remedy)
    blank = np.zeros(len(reservoir), int)
    labels, position = columns.values.get("scenario", ([""], blank))
    order = {label: n for n, label in enumerate(dict.fromkeys(labels))}
    return InflowTable(
        kind,
        reservoir,
        columns.array("date" if kind == "history" else "period", int),
        columns.array("inflow"),
        blank + np.nan if kind == "history" else columns.array("probability"),
        np.array([order[label] for label in labels], int)[position],
        tuple(order) if kind == "scenarios" else (),
        columns.layout.file,
        np.fromiter(columns.layout.numbers, int),
    )
