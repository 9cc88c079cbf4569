"""Tables that are given in Python, and a basin's own as DataFrames."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any, SupportsFloat

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.formulas.functions import PythonFormula
from basinplan.basin.schema import (
    BASED_ON,
    FORMULAS,
    NETWORK_TABLES,
    OPERATIONS,
    SERIES,
    TABLES,
    Field,
    Table,
)
from basinplan.errors import Diagnostics, Place, bad_input, suggest
from basinplan.files.assembly import assemble
from basinplan.files.basin_settings import KEYS, add_setting
from basinplan.files.source import Source, collecting
from basinplan.files.tables.formula_cells import FunctionCell
from basinplan.files.tables.layout import heading
from basinplan.files.tables.sheets import Exact, Sheet, number_text
from basinplan.files.write import table_rows, with_header
from basinplan.frames import DataFrame, is_pandas

_SETTINGS = tuple(key for key in KEYS if key != BASED_ON)
_MAY_BE_EMPTY = {table.name for table in (*NETWORK_TABLES[1:], SERIES, OPERATIONS)}
_FORMS = "Give a DataFrame, a list of dicts, or a dict of columns."


def basin_of(given: Mapping[str, Any], base: Basin | None = None) -> Basin:
    """The basin with these settings and tables, or with them laid over a base."""
    found, call = Diagnostics(), "with_rows" if base else "from_tables"
    source = Source(call, home=call)
    for name, value in given.items():
        if value is None:
            continue
        with collecting(found):
            if name in TABLES:
                source.sheets[name] = None
                file = f"{name} in {call}" if base else name
                source.sheets[name] = sheet = sheet_of(value, TABLES[name], file)
                if len(sheet.rows) == 1 and name in _MAY_BE_EMPTY:
                    del source.sheets[name]
            elif name in _SETTINGS:
                add_setting(source.settings, name, _setting(value, name, call), Place(call), found)
            else:
                remedy = suggest(name, (*TABLES, *_SETTINGS))
                raise bad_input(f"{name!r} is neither a table nor a setting", remedy, call)
    if basin := assemble(source, found, base):
        return basin
    raise found.as_error()


def _setting(value: Any, name: str, call: str) -> str:
    if isinstance(value, bool) or (text := cell_of(value)) is None:
        raise bad_input(f"{name} cannot be {kind_of(value)}", "Give a number or text.", call)
    return text


def sheet_of(given: Any, table: Table, file: str) -> Sheet:
    """Its cells as a file would have them. Rows are counted from 1, below the header."""
    frame, found = _with_index_as_columns(_as_frame(given, file), table), Diagnostics()
    headers, columns = [cell_of(label) or str(label) for label in frame.columns], []
    for at, header in enumerate(headers):
        values, cells = frame.iloc[:, at].to_numpy(), []
        for number, value in enumerate(values, 1):
            cell = cell_of(value)
            if callable(value) and table is FORMULAS and heading(header)[0] == "formula":
                cell = FunctionCell(value)
            if cell is None:
                remedy = "Give a number, a date or text."
                if callable(value):
                    remedy = "Give the function a name in `formulas`, and put that name here."
                found.error(Place(file, number), header, f"this is {kind_of(value)}", remedy)
            cells.append(cell or "")
        columns.append(cells)
    found.raise_errors()
    rows = [headers, *map(list, zip(*columns, strict=True))]
    return Sheet(file, rows, range(len(rows)))


def _as_frame(given: Any, file: str) -> DataFrame:
    import pandas

    if is_pandas(given, "DataFrame"):
        return given
    if is_pandas(given, "Series"):
        if given.name is None:
            remedy = 'Say what it holds, as in series.rename("capacity"), or name its reservoir.'
            raise bad_input("this Series has no name", remedy, file)
        return given.to_frame()
    if isinstance(given, Mapping):
        is_one_row = not any(map(pandas.api.types.is_list_like, given.values()))
        try:
            return _rows_as_frame([given]) if is_one_row else pandas.DataFrame(dict(given))
        except (ValueError, TypeError) as error:
            message = f"these columns do not make a table ({error})"
            raise bad_input(message, "Give them all the same length.", file) from None
    if not isinstance(given, Iterable) or isinstance(given, str | bytes):
        raise bad_input(f"a table cannot be {kind_of(given)}", _FORMS, file)
    rows = list(given)
    for number, row in enumerate(rows, 1):
        if not (isinstance(row, Mapping) or is_pandas(row, "Series")):
            raise bad_input(f"a row cannot be {kind_of(row)}", _FORMS, file, number)
    return _rows_as_frame(rows)


def _rows_as_frame(rows: list[Any]) -> DataFrame:
    import pandas

    return pandas.DataFrame([dict(row) for row in rows], dtype=object)


def _with_index_as_columns(frame: DataFrame, table: Table) -> DataFrame:
    """An index counts if it has a name, or if it holds the dates or names that the columns lack."""
    index, first = frame.index, table.fields[0].name
    has = {heading(str(label))[0] for label in frame.columns}
    is_dated = is_pandas(index, "DatetimeIndex", "PeriodIndex")
    holds_names = index.inferred_type == "string" and not index.name
    if (is_dated or holds_names) and first not in has and is_dated == (first == "date"):
        frame = frame.rename_axis(first)
    named = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def cell_of(value: Any) -> str | None:
    """None for what no cell can hold."""
    if isinstance(value, str):
        return str(value)
    if type(value) in (int, float):  # as in a plain dict, for which pandas need not be loaded
        return "" if value != value else Exact(value if type(value) is int else number_text(value))
    import pandas

    if not pandas.api.types.is_scalar(value) or isinstance(value, complex | np.timedelta64):
        return None
    if pandas.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, pandas.Period):
        value = value.start_time
    if isinstance(value, np.datetime64):
        return str(value.astype("M8[s]")).replace("T", " ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.date):
        return value.isoformat()[:19].replace("T", " ").removesuffix(" 00:00:00")
    if isinstance(value, np.integer):
        return Exact(value)
    if isinstance(value, np.floating):  # a float32 of 0.1 is 0.1, not 0.10000000149
        return Exact(number_text(float(str(value))))
    return Exact(number_text(float(value))) if isinstance(value, SupportsFloat) else None


def kind_of(value: Any) -> str:
    return f"of type {type(value).__name__}"


def frames_of(basin: Basin) -> dict[str, DataFrame]:
    """Each has the columns that the basin uses. `Basin.from_tables` takes them back."""
    import pandas

    frames = {}
    for table, rows in table_rows(basin).items():
        header, *body = with_header(table, rows)
        fields = {each.name: each for each in table.fields}
        columns = {}
        for name, cells in zip(header, zip(*body, strict=True), strict=False):
            field = fields[name] if table is not SERIES or name == "date" else fields["value"]
            columns[name] = _column(list(cells), field)
        frames[table.name] = pandas.DataFrame(columns)
    return frames


def _column(cells: list[Any], field: Field) -> Any:
    import pandas

    if field.kind == "date":
        return np.array(cells, "M8[s]")
    if field.kind == "period":
        return pandas.array(cells, "Int64")
    cells = [field.default if cell is None else cell for cell in cells]
    if all(cell is None or type(cell) is float for cell in cells) and field.kind != "span":
        return np.array(cells, float)
    values = [cell.tree.value if isinstance(cell, PythonFormula) else cell for cell in cells]
    return pandas.Series(values, dtype=object)
