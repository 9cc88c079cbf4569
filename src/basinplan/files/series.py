"""The columns of series.csv, and the units that go with formulas and series."""

import re
from collections.abc import Iterator

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import Calendar, iso
from basinplan.basin.formulas.order import reached_from
from basinplan.basin.formulas.parser import NUMBER, FormulaFault, parse
from basinplan.basin.formulas.series import Series
from basinplan.basin.inflow.dated_rows import row_lengths, row_spans
from basinplan.basin.rows import Formula, Named, Settings
from basinplan.basin.schema import HISTORY
from basinplan.basin.units import parse_unit
from basinplan.errors import Diagnostics, Place
from basinplan.files.tables.conversion import Conversion, conversion
from basinplan.files.tables.layout import plain_brackets
from basinplan.files.tables.numerals import Unreadable
from basinplan.files.tables.typed_columns import TypedColumns


def name_and_unit(header: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.+?)\s*[(\[]([^(\[]*)[)\]]", plain_brackets(header))
    return (match[1], match[2].strip()) if match else (header, "")


def water_unit(unit: str, settings: Settings) -> Conversion | None:
    """None unless the unit is a rate or a volume of water."""
    try:
        return conversion(unit, HISTORY.fields[-1], settings) if unit else None
    except Unreadable:
        if parse_unit(unit) or parse_unit(unit.partition("/")[0]):
            raise
        return None


def read_series(
    columns: TypedColumns, settings: Settings, found: Diagnostics
) -> tuple[Series, ...]:
    headers, owner = columns.values["series"]
    days, values = columns.array("date", int), columns.array("value")
    is_read = ~np.isnan(values)
    is_read[list(columns.unusable)] = False
    place, series = Place(columns.layout.file, columns.layout.header_row), dict[str, Series]()
    for number, header in enumerate(headers):
        name, unit = name_and_unit(header)
        rows = np.flatnonzero(is_read & (owner == number))
        rows = rows[np.argsort(days[rows], kind="stable")]
        try:
            if name in series or not len(rows):
                raise Unreadable(
                    "the series appears twice" if len(rows) else "the series has no readings",
                    "Delete the column.",
                )
            water = water_unit(unit, settings)
        except Unreadable as fault:
            found.error(place, header[:60], *fault.args)
            continue
        if len(again := rows[1:][np.diff(days[rows]) == 0]):
            message = f"a second reading for {iso(days[again[0]])}"
            found.error(columns.layout.place(again[0]), name, message, "Delete one.")
            continue
        spans = row_spans(days[rows], Calendar.of(settings))
        if water and len(early := rows[1:][spans.first[1:] < spans.after[:-1]]):
            message = f"the row for {iso(days[early[0]])} falls within the step of the one before"
            found.error(
                columns.layout.place(early[0]), name, message, "Give water at an even step."
            )
            continue
        own = _as_volumes(values[rows], days[rows], water, settings) if water else values[rows]
        series[name] = Series(name, bool(water), days[rows], own, columns.layout.file)
    return tuple(series.values())


def _as_volumes(values: Array, days: Array, unit: Conversion, settings: Settings) -> Array:
    lasts = row_lengths(days, unit.per, Calendar.of(settings)) if unit.per else 1
    return values * unit.factor * lasts


def warn_of_bare_formulas(
    tables: dict[str, TypedColumns],
    formulas: tuple[Formula, ...],
    series: tuple[Series, ...],
    found: Diagnostics,
) -> None:
    """A heading's unit never applies to a formula, though its user may well think so."""
    with_units = {each.name for each in series if each.is_volume}
    with_units |= {row.name for row in formulas if _holds_unit(row.text)}
    for columns, column, entry, name in _names_under_units(tables):
        if not reached_from({name}, formulas) & with_units:
            example = "2 [mm]" if column == "evaporation_depth" else "2 [ML/day]"
            found.warn(
                columns.layout.place(entry),
                column,
                f"a heading's unit does not apply to {name}, which is in the basin's own units",
                f"If another is meant, put it in the formula, as in {example}.",
            )


def _holds_unit(text: str) -> bool:
    try:
        return any(node.kind == NUMBER and node.value[1] for node in parse(text).walk())
    except FormulaFault:  # which is reported with the basin's other faults
        return True


def _names_under_units(
    tables: dict[str, TypedColumns],
) -> Iterator[tuple[TypedColumns, str, int, str]]:
    """Each name once in a column, with its first row. Areas in a unit imply one for depths."""
    depths = (
        {"evaporation_depth"} if "areas" in tables and "area" in tables["areas"].units else set()
    )
    for table in ("reservoirs", "storage", "demands", "links", "limits"):
        columns = tables.get(table)
        for column in (
            sorted((columns.units.keys() | depths) & columns.values.keys()) if columns else ()
        ):
            assert columns
            first: dict[str, int] = {}
            for entry, cell in enumerate(columns.array(column, object)):
                if isinstance(cell, Named):
                    first.setdefault(cell.name, entry)
            yield from ((columns, column, entry, name) for name, entry in first.items())
