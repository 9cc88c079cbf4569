"""Writing a basin as a folder, a workbook or a Pyomo data file."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.argument_types import checks_types
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import iso
from basinplan.basin.formulas.functions import PythonFormula
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.rows import Named, Percentage, span_label
from basinplan.basin.schema import (
    NETWORK_TABLES,
    OPERATIONS,
    SERIES,
    SETTINGS,
    TABLES,
    Field,
    Table,
)
from basinplan.errors import bad_input
from basinplan.files.dat_reader import NAME_PARAM
from basinplan.files.folder import SETTINGS_FILE, SETTINGS_SHEET, SHEET_NAMES
from basinplan.files.operations import operations_rows
from basinplan.files.read import PathLike, as_basin
from basinplan.files.tables.period_cells import EVERY_PERIOD
from basinplan.files.tables.sheets import csv_bytes, number_text, workbook_bytes
from basinplan.output import write_files

_BARE_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_RESERVED = {"all", "param", "set", "load", "store", "include", "table", "data", "end", "namespace"}
_RESERVED |= {"default", "tr", "true", "false", "inf", "infinity", "nan"}

Rows = list[list[Any]]


@checks_types
def write_basin(basin: Basin | PathLike, to: PathLike, *, force: bool = False) -> None:
    """Write a basin in any of its forms, without loss.

    Args:
        basin: A Basin, or the path to one.
        to: A .dat file, an .xlsx workbook or a folder. The name says which.
        force: Whether to replace files that exist.
    """
    basin = as_basin(basin)
    write_files(basin_files(basin, Path(to)), force, basin.files)


def basin_files(basin: Basin, path: Path) -> dict[Path, bytes | None]:
    """What to write for it. A content of None removes a table that it does not have."""
    ending = path.suffix.casefold()
    if basin.in_transit is not None:
        message = "this basin starts with water in transit, which no file can hold"
        raise bad_input(message, "Write the basin of the whole season.", path)
    if basin.timing is not None or basin.memory is not None:
        message = (
            "this basin was made from another, and no file can hold what its formulas keep of that"
        )
        raise bad_input(message, "Write the basin that it was made from.", path)
    for row in basin.formulas:
        if isinstance(row.text, PythonFormula):
            message = f"the formula {row.name} is a Python function, which no file can hold"
            raise bad_input(message, "Give it as text, to write the basin.", path)
    contents: dict[Path, bytes | None]
    if ending == ".dat":
        contents = {path: dat_text(basin).encode()}
    elif ending == ".xlsx":
        sheets = {SETTINGS_SHEET: [["key", "value"], *map(list, _settings(basin).items())]}
        sheets |= {
            SHEET_NAMES.get(table.name, table.name): with_header(table, rows)
            for table, rows in table_rows(basin).items()
        }
        contents = {path: workbook_bytes(sheets)}
    elif ending in (".csv", ".toml", ".xls", ".ods", ".json", ".txt"):
        raise bad_input(
            f"cannot write a basin as {ending}", "Name a .dat, an .xlsx or a folder.", path
        )
    else:
        # A table left over from another basin would become part of this one.
        contents = {path / table.file: None for table in TABLES.values()}
        lines = (f"{key} = {_toml(value)}\n" for key, value in _settings(basin).items())
        contents[path / SETTINGS_FILE] = "".join(lines).encode()
        for table, rows in table_rows(basin).items():
            contents[path / table.file] = csv_bytes(with_header(table, rows))
    return contents


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _settings(basin: Basin) -> dict[str, Any]:
    values = {key: getattr(basin.settings, key, basin.format) for key in SETTINGS}
    return {key: value for key, value in values.items() if value not in (None, "")}


def table_rows(basin: Basin) -> dict[Table, Rows]:
    """Each table's rows, with None where a cell has its default."""
    if basin.inflow.is_factored:  # or they would be applied again when it is read
        basin = basin.without_inflow_factors()
    tables = {
        table: [
            [_written(cell, each) for cell, each in zip(row.cells(), table.fields, strict=True)]
            for row in getattr(basin, table.name)
        ]
        for table in NETWORK_TABLES
        if getattr(basin, table.name)
    }
    if basin.series:
        tables[SERIES] = _series_rows(basin)
    for inflow in filter(None, (basin.inflow, basin.forecast_table)):
        tables[TABLES[inflow.kind]] = _inflow_rows(inflow, basin.network.names)
    if basin.operations:
        tables[OPERATIONS] = operations_rows(basin.operations)
    return tables


def _series_rows(basin: Basin) -> Rows:
    rows = []
    for each in basin.series:
        name = f"{each.name} ({basin.settings.volume_unit})" if each.is_volume else each.name
        rows += [
            [day, name, value]
            for day, value in zip(iso(each.days), each.values.tolist(), strict=True)
        ]
    return rows


def _series_side_by_side(rows: Rows) -> Rows:
    names, days = (list(dict.fromkeys(row[at] for row in rows)) for at in (1, 0))
    values = {(day, name): value for day, name, value in rows}
    body = [[day, *(values.get((day, name)) for name in names)] for day in sorted(days)]
    return [["date", *names], *body]


def _inflow_rows(inflow: InflowTable, names: Sequence[str]) -> Rows:
    columns = {
        "scenario": np.array([*inflow.scenario_names, ""], object)[inflow.scenario],
        "reservoir": np.array(names, object)[inflow.reservoir],
        "period": inflow.when,
        "inflow": np.where(np.isnan(inflow.inflow), np.array(None), inflow.inflow),
        "probability": np.where(np.isnan(inflow.probability), np.array(None), inflow.probability),
    }
    if inflow.kind == "history":
        columns["date"] = np.datetime_as_string(inflow.when.astype("M8[D]"))
    cells = (columns[name].tolist() for name in TABLES[inflow.kind].columns)
    return list(map(list, zip(*cells, strict=True)))


def _written(cell: Any, column: Field) -> Any:
    if cell == column.default:
        return None
    if column.kind == "span":
        return span_label(cell)
    if isinstance(cell, Named) and cell.factor != 1:
        remedy = "Put the factor into the formula."
        raise bad_input(f"a cell cannot hold {cell}, but only a name", remedy)
    return str(cell) if isinstance(cell, Percentage | Named) else cell


def _used(table: Table, rows: Rows) -> list[int]:
    return [
        n
        for n, each in enumerate(table.fields)
        if each.required or any(row[n] is not None for row in rows)
    ]


def with_header(table: Table, rows: Rows) -> Rows:
    if table is SERIES:
        return _series_side_by_side(rows)
    used = _used(table, rows)
    return [[row[n] for n in used] for row in (table.columns, *rows)]


def dat_text(basin: Basin) -> str:
    lines = [
        "# A basin for basinplan. A dot takes the default, and a column of defaults is left out.",
        f"# A row for period `{EVERY_PERIOD}` holds wherever no row names the period.",
        "",
    ]
    for key, value in _settings(basin).items():
        lines.append(f"param {NAME_PARAM if key == 'name' else key} := {_token(value)};")
    for table, rows in table_rows(basin).items():
        lines += ["", f"# {table.about}", *dat_table(table, rows)]
    return "\n".join(lines) + "\n"


def dat_table(table: Table, rows: Rows) -> list[str]:
    width = len(table.index)
    used = [n for n in _used(table, rows) if n >= width]
    grid = [[each.name for each in table.index]]
    if table.counter:
        grid[0].append(table.counter)
    grid[0] += [table.columns[n] for n in used]
    counts: Counter[tuple[str, ...]] = Counter()
    for row in rows:
        key = tuple(_index_token(cell, each) for cell, each in zip(row, table.index, strict=False))
        counts[key] += 1
        index = [*key, str(counts[key])] if table.counter else key
        grid.append([*index, *(_token(row[n]) for n in used)])
    sizes = [max(map(len, column)) for column in zip(*grid, strict=True)]
    header, *body = ("  ".join(map(str.ljust, row, sizes)).rstrip() for row in grid)
    params = " ".join(table.fields[n].param for n in used)
    return [
        f"param : {table.dat_set} : {params} :=",
        f"# {header}",
        *(f"  {row}" for row in body),
        ";",
    ]


def _index_token(cell: Any, column: Field) -> str:
    if cell is None:
        return EVERY_PERIOD if column.kind in ("period", "span") else '""'
    return _token(cell)


def _token(value: Any) -> str:
    if value is None:
        return "."
    if not isinstance(value, str):
        return number_text(value)
    if _BARE_WORD.fullmatch(value) and value.casefold() not in _RESERVED:
        return value
    return '"' + value.replace('"', '""') + '"'
