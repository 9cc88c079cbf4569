"""Volumes or inflow by reservoir, from a dict, a Series or a DataFrame of any usual shape.

A DataFrame that is laid out like the file is left to the file's reader.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, SupportsFloat

from basinplan.basin.basin import Basin
from basinplan.basin.calendar import day_number
from basinplan.basin.schema import Table
from basinplan.errors import InputError, bad_input
from basinplan.files.python.tables import cell_of, kind_of
from basinplan.files.tables.layout import heading
from basinplan.files.tables.period_cells import read_period
from basinplan.frames import is_pandas


def values_by_reservoir(given: Any, table: Table) -> dict[str, float] | None:
    """One number for each reservoir. None for a path, or a DataFrame like the file."""
    if is_pandas(given, "DataFrame"):
        if _is_like_the_file(given, table):
            return None
        if len(given) != 1:
            remedy = f"Give it the columns {' and '.join(table.columns)}, or one row."
            raise bad_input(f"cannot tell what its {len(given)} rows are", remedy, table.name)
        given = given.iloc[0]
    if not (isinstance(given, Mapping) or is_pandas(given, "Series")):
        return None
    pairs = [(_name(name), _number(value, name, table)) for name, value in given.items()]
    if len(dict(pairs)) < len(pairs):
        raise bad_input("a reservoir is given twice", "Give each once.", table.name)
    return {name: value for name, value in pairs if not math.isnan(value)}


def values_by_period(
    given: Any, table: Table, basin: Basin
) -> list[tuple[tuple[str, int], float]] | None:
    """Numbers by reservoir and period. None for a path, or a DataFrame like the file."""
    if is_pandas(given, "DataFrame") and _is_like_the_file(given, table):
        return None
    if is_pandas(given, "Series"):
        given = _by_reservoir(given, table, basin)
    elif is_pandas(given, "DataFrame"):  # it has a column for each reservoir
        when = [label for label in given if heading(str(label))[0] in ("period", "date")]
        given = given.set_index(when[0]) if when else given
    if not (isinstance(given, Mapping) or is_pandas(given, "DataFrame")):
        return None
    values = [
        ((_name(name), period), _number(value, name, table))
        for name, own in given.items()
        for period, value in _with_periods(own, name, table, basin)
    ]
    return [(key, value) for key, value in values if not math.isnan(value)]


def _is_like_the_file(frame: Any, table: Table) -> bool:
    titles = {heading(str(label))[0] for label in (*frame.columns, *frame.index.names)}
    return not titles.isdisjoint((table.columns[0], table.columns[-1]))


def _by_reservoir(series: Any, table: Table, basin: Basin) -> Mapping[Any, Any]:
    """Its index holds reservoirs and periods, or reservoirs, or one reservoir's periods."""
    if series.index.nlevels == 2:
        level = "reservoir" if "reservoir" in series.index.names else 0
        return {name: own.droplevel(level) for name, own in series.groupby(level=level)}
    names = basin.network.names
    if len(series) and set(series.index) <= set(names):
        return dict(series.items())
    flowing = [name for n, name in enumerate(names) if basin.distributions.points[n].any()]
    if series.name not in names and len(flowing) != 1:
        remedy = f'Name it, as in series.rename("{names[0]}").'
        raise bad_input("this Series does not say whose inflow it is", remedy, table.name)
    is_unnamed = series.name in (None, table.columns[-1]) and series.name not in names
    return {flowing[0] if is_unnamed else series.name: series}


def _with_periods(values: Any, name: Any, table: Table, basin: Basin) -> Iterable[tuple[int, Any]]:
    """A list starts with the first period, as does a Series that is counted from 0."""
    is_labelled = is_pandas(values, "Series") and list(values.index) != list(range(len(values)))
    if is_labelled or isinstance(values, Mapping):
        return [(_period(label, table, basin), value) for label, value in values.items()]
    if isinstance(values, str) or not isinstance(values, Iterable):
        message = f"the inflow of {name} is {kind_of(values)}"
        raise bad_input(message, "Give a list, with a number for each period.", table.name)
    return enumerate(values, 1)


def _period(label: Any, table: Table, basin: Basin) -> int:
    """From its number or its name, or from a date in it."""
    text = cell_of(label) or str(label)
    if hasattr(label, "year") and basin.calendar:
        for t in range(basin.periods):
            if basin.calendar.season_holding(day_number(text[:10]), t) is not None:
                return t + 1
    try:
        return read_period(text, basin.settings)
    except InputError as error:
        fault = error.problems[0]
        raise bad_input(fault.message, fault.remedy, table.name) from None


def _name(label: Any) -> str:
    return str(cell_of(label) or label)


def _number(value: Any, name: Any, table: Table) -> float:
    """NaN for a blank."""
    cell = cell_of(value)
    if cell == "":
        return math.nan
    is_number = isinstance(value, SupportsFloat) and not isinstance(value, str | bool)
    if cell is None or not is_number or math.isinf(value):
        message = f"the {table.columns[-1]} of {name} cannot be {value!r:.40}"
        raise bad_input(message, "Give a finite number.", table.name)
    return float(value)
