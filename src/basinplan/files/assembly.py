"""From opened tables to a Basin, with every fault reported at once."""

from typing import Any

import numpy as np

from basinplan import limits
from basinplan.basin.basin import Basin
from basinplan.basin.dams import FOOT
from basinplan.basin.inflow.interpreting import interpret_inflow
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.rows import ROW_TYPES, Description, Named, Settings
from basinplan.basin.schema import (
    AREAS,
    FORMULAS,
    HISTORY,
    INFLOW_TABLES,
    LINKS,
    OPERATIONS,
    RESERVOIRS,
    SCENARIOS,
    SERIES,
    TABLES,
)
from basinplan.basin.validation import check_rows
from basinplan.basin.validation.common import unknown_reservoir
from basinplan.basin.validation.settings import check_size
from basinplan.errors import Diagnostics, Place
from basinplan.files.basin_settings import read_settings, read_spelling
from basinplan.files.operations import read_operations
from basinplan.files.series import name_and_unit, read_series, warn_of_bare_formulas
from basinplan.files.source import Source, collecting
from basinplan.files.storage_rows import storage_rows
from basinplan.files.tables.columns import TableReader
from basinplan.files.tables.typed_columns import TypedColumns
from basinplan.files.variants.inheritance import Inheritance

Tables = dict[str, TypedColumns]


def assemble(source: Source, found: Diagnostics, base: Basin | None = None) -> Basin | None:
    """None if there are faults. With a `base`, the source holds only what differs from that."""
    variant = Inheritance(base, source, found) if base else None
    with collecting(found):
        if basin := _assembled(source, found, variant):
            return basin
    if variant:
        variant.explain_faults()
    return None


def _assembled(source: Source, found: Diagnostics, variant: Inheritance | None) -> Basin | None:
    settings = read_settings(source, found)
    reader = _reader(source, settings, found, variant)
    own = _as_typed(source, reader, is_variant=bool(variant))
    _check_presence(source, own, found, is_variant=bool(variant))
    typed = variant.tables(own, settings) if variant else own
    tables: Tables = {}
    # Other tables may give levels, which these two turn into volumes.
    for name in sorted(typed, key=lambda name: TABLES[name] not in (AREAS, LINKS)):
        with collecting(found):
            reader.resolve(resolved := typed[name].copy(), TABLES[name])
            tables[name] = resolved
            reader.learn_levels(resolved, TABLES[name])
    _check_surface_units(tables, found)
    rows = _rows(tables, source, settings, found)
    if variant:
        rows["series"] = variant.series(rows["series"])
    if rows["formulas"] or rows["series"]:
        warn_of_bare_formulas(own, rows["formulas"], rows["series"], found)
    names = tuple(dict.fromkeys(row.name for row in rows["reservoirs"]))
    given = {
        table.name: _inflow_table(table.name, tables[table.name], names, found)
        for table in INFLOW_TABLES
        if table.name in tables and names
    }
    logs = (
        read_operations(tables[OPERATIONS.name], names, found) if OPERATIONS.name in tables else ()
    )
    if variant:
        given, logs = variant.inflow(given, names), variant.operations(logs, names)
    forecast = given.pop(SCENARIOS.name, None) if reader.has_record else None
    inflow = next(iter(given.values()), None)
    if settings and inflow and not found.errors:
        basin = Basin(
            settings,
            **rows,
            inflow=inflow,
            forecast_table=forecast,
            operations=logs,
            levels_in_feet=_has_levels_in_feet(tables)
            or bool(variant and variant.base.levels_in_feet),
            files=tuple(path.absolute() for path in source.files),
            notes=tuple(dict.fromkeys(found.warnings)),
            model_data=source.model_data,
            variation=variant.variation if variant else None,
        )
        kept = {name: columns.copy() for name, columns in typed.items() if name in ROW_TYPES}
        object.__setattr__(basin, "as_typed", kept)
        return basin
    if settings:
        _check_what_was_read(Description(settings, **rows), source, tables, found)
        # With rows of inflow unread, gaps and sums of probabilities would be false alarms.
        if inflow and _is_whole(inflow, tables):
            is_beside = forecast and _is_whole(forecast, tables) and inflow.kind == HISTORY.name
            interpret_inflow(inflow, forecast if is_beside else None, names, settings, found)
    return None


def _has_levels_in_feet(tables: Tables) -> bool:
    units = tables[AREAS.name].cells_in_units() if AREAS.name in tables else ()
    return any(name == "level" and unit.factor == FOOT for name, unit, _ in units)


def _reader(
    source: Source, settings: Settings | None, found: Diagnostics, variant: Inheritance | None
) -> TableReader:
    sheets = filter(None, source.sheets.values())
    reader = TableReader(settings, read_spelling(source, found), found, sheets)
    reader.has_record = HISTORY.name in source.sheets
    if variant:
        reader.has_record |= variant.keeps_record
        reader.reservoirs = variant.base.network.names
        reader.figures |= variant.base.figure_names
    return reader


def _as_typed(source: Source, reader: TableReader, is_variant: bool) -> Tables:
    # Other tables may name the formulas and series, so those are read first.
    order = sorted(TABLES, key=lambda name: TABLES[name] not in (FORMULAS, SERIES))
    tables: Tables = {}
    for name in order:
        if not (sheet := source.sheets.get(name)):
            continue
        with collecting(reader.found):
            if columns := reader.as_typed(sheet, TABLES[name], is_variant and name in ROW_TYPES):
                tables[name] = columns
                if name == RESERVOIRS.name:
                    reader.reservoirs = {*reader.reservoirs, *columns.values["reservoir"][0]}
                elif name == FORMULAS.name:
                    reader.figures |= dict.fromkeys(filter(None, columns.values["name"][0]))
                elif name == SERIES.name:
                    headers = filter(None, columns.values["series"][0])
                    reader.figures |= dict.fromkeys(name_and_unit(each)[0] for each in headers)
    return tables


def _rows(
    tables: Tables, source: Source, settings: Settings | None, found: Diagnostics
) -> dict[str, Any]:
    """By table, for all but the inflow."""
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
    return rows


def _check_what_was_read(
    basin: Description, source: Source, tables: Tables, found: Diagnostics
) -> None:
    check_size(basin)
    unread = (source.sheets.keys() - tables.keys()) & ROW_TYPES.keys()
    unread |= {name for name in ROW_TYPES if name in tables and tables[name].unusable}
    if SERIES.name in source.sheets and not basin.series:
        unread.add(FORMULAS.name)
    check_rows(basin, found, unread)


def _is_whole(inflow: InflowTable, tables: Tables) -> bool:
    has_faults = inflow.kind in tables and tables[inflow.kind].unusable
    return not has_faults and bool((inflow.reservoir >= 0).all())


def _check_surface_units(tables: Tables, found: Diagnostics) -> None:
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


def _check_presence(source: Source, tables: Tables, found: Diagnostics, is_variant: bool) -> None:
    home = Place(source.home)
    needed = ", ".join(each.name for each in RESERVOIRS.fields if each.required)
    if RESERVOIRS.name not in source.sheets and not is_variant:
        remedy = f"Add reservoirs.csv, a sheet reservoirs or a .dat table N, with: {needed}."
        found.error(home, "", "the reservoirs table is missing", remedy)
    for name, columns in tables.items():
        if columns.layout.numbers or TABLES[name] in (HISTORY, SCENARIOS):
            continue  # sequences with no rows are refused as they are interpreted
        place = Place(columns.layout.file)
        if TABLES[name] is RESERVOIRS and not is_variant:
            found.error(place, "", "the table has no rows", f"Add one with: {needed}.")
        else:
            found.warn(place, "", f"the {name} table has no rows")
    given = [table.file for table in INFLOW_TABLES if table.name in source.sheets]
    if is_variant and not given:
        return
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
