"""A table's typed columns, with ranges of periods spelled out and units converted."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array, ranks_within
from basinplan.basin.calendar import Calendar
from basinplan.basin.inflow.dated_rows import row_lengths
from basinplan.basin.rows import Named, Percentage, Settings
from basinplan.basin.schema import DATED_TABLES, INFLOW_TABLES, LIMITS, STAGES, Table
from basinplan.basin.units import YEAR
from basinplan.errors import Place
from basinplan.files.tables.conversion import Conversion, period_lengths
from basinplan.files.tables.layout import Layout
from basinplan.files.tables.period_cells import Span, periods_in


@dataclass
class TypedColumns:
    """Each column is its distinct values and, for each row, a position among them."""

    layout: Layout
    values: dict[str, tuple[Any, Array]] = field(default_factory=dict)
    # Rows whose names, period, date or probability could not be read. Other bad numbers are NaN.
    unusable: set[int] = field(default_factory=set)
    units: dict[str, Conversion] = field(default_factory=dict)
    widths: Array | None = None  # how many periods each row's own cell named; 0 for all
    # Rates in a table without periods, as [row, period]. Their columns are left at 0.
    by_period: dict[str, Array] = field(default_factory=dict)
    filled: dict[str, Array] = field(default_factory=dict)  # in a variant: whether each cell is
    # Where rows of several files have been brought together: each row's place, and by column the
    # units of the cells, with a position among them for each row.
    places: list[Place] | None = None
    cell_units: dict[str, tuple[list[Conversion | None], Array]] | None = None

    def copy(self) -> "TypedColumns":
        """One that `resolve` may change. It has none of the text that it was read from."""
        layout = replace(self.layout, columns=[])
        return replace(self, layout=layout, values=dict(self.values), by_period={})

    def place(self, entry: int) -> Place:
        return self.layout.place(entry) if self.places is None else self.places[entry]

    def cells_in_units(self) -> Iterator[tuple[str, Conversion, Array]]:
        """Each column with each of its units, and whether each row's cell is in that unit."""
        if self.cell_units is None:
            every = np.ones(len(self.layout.numbers), bool)
            yield from ((name, unit, every) for name, unit in self.units.items())
            return
        for name, (units, position) in self.cell_units.items():
            yield from ((name, unit, position == n) for n, unit in enumerate(units) if unit)

    def array(self, name: str, dtype: Any = float) -> Array:
        distinct, position = self.values[name]
        if dtype is object:
            return np.fromiter(
                distinct if isinstance(distinct, list) else distinct.tolist(), object, len(distinct)
            )[position]
        return np.asarray(distinct, dtype)[position]

    def put(self, name: str, cells: Any) -> None:
        self.values[name] = cells, np.arange(len(cells))

    def take(self, rows: Array) -> None:
        """Keep these rows, each as often as it is named."""
        self.values = {name: (cells, at[rows]) for name, (cells, at) in self.values.items()}
        self.layout = replace(self.layout, numbers=np.array(self.layout.numbers)[rows].tolist())
        self.unusable = set(np.flatnonzero(np.isin(rows, list(self.unusable))).tolist())
        if self.places is not None:
            self.places = [self.places[row] for row in rows.tolist()]
        if self.cell_units is not None:
            by_column = self.cell_units.items()
            self.cell_units = {name: (units, at[rows]) for name, (units, at) in by_column}

    def rows(self) -> list[tuple[Place, tuple[Any, ...]]]:
        cells = zip(*(self.array(name, object).tolist() for name in self.values), strict=True)
        return [(self.place(n), row) for n, row in enumerate(cells) if n not in self.unusable]


def resolve(
    columns: TypedColumns,
    table: Table,
    settings: Settings | None,
    reach: int = 0,
    figures: Collection[str] = (),
    *,
    volumes_at: Callable[[TypedColumns, str, Conversion, Array, Array], Array],
) -> None:
    """`reach` is the last period that a row may name, if that is past the season. `figures` are the
    names of the formulas and series, to which a heading's unit never applies. `volumes_at` is a
    LevelReader."""
    periods = settings.periods if settings else 1
    rates = {unit.per for _, unit, _ in columns.cells_in_units() if unit.per}
    lengths = {}
    if settings and table not in DATED_TABLES:
        lengths = {per: period_lengths(settings, per, reach) for per in rates}
    is_uneven = any(np.ptp(each) for each in lengths.values())
    if table is LIMITS:
        _spread_limits(columns, periods, is_uneven)
    elif "period" in table.columns:
        _spread(columns, table, periods, is_uneven)
    for name, unit, is_in_unit in columns.cells_in_units():
        cells = columns.array(name, object)
        given = is_in_unit & np.not_equal(cells, None)  # type: ignore[call-overload]
        column = table.fields[table.columns.index(name)]
        if column.kind == "level":  # a percentage has no unit
            given &= np.array([not isinstance(cell, Percentage) for cell in cells], bool)
        if figures:
            given &= np.array([not isinstance(cell, Named) for cell in cells], bool)
        if table is STAGES:
            given &= np.array(
                [each not in figures for each in columns.array("reservoir", object)], bool
            )
        if table is LIMITS:  # nor has a multiple of another group
            given &= columns.array("per", object) == ""
        amounts = np.where(given, cells, 0).astype(float) * unit.factor
        if unit.is_level:
            amounts = volumes_at(columns, name, unit, amounts, given)
            cells[is_in_unit & np.equal(cells, None)] = column.default  # type: ignore[call-overload]
        elif unit.per and table in DATED_TABLES:
            amounts *= _history_lengths(
                columns, unit.per, Calendar.of(settings) if settings else None
            )
        elif unit.per and table is LIMITS:
            amounts *= _limit_lengths(columns, lengths[unit.per], unit.is_yearly)
        elif unit.per and "period" in table.columns:
            amounts *= lengths[unit.per][[(t or 1) - 1 for t in columns.array("period", object)]]
        elif unit.per:
            others = columns.by_period.get(name, 0)
            columns.by_period[name] = others + np.outer(amounts, lengths[unit.per])
            amounts = np.zeros(len(amounts))
        columns.put(name, np.where(given, amounts, cells).tolist())


def _require_room(rows: int, most: int, columns: TypedColumns) -> None:
    what, remedy = "rows, with each range spelled out,", "Use fewer rows, or fewer periods."
    limits.require_at_most(rows, most, what, remedy, columns.layout.file)


def _spread(columns: TypedColumns, table: Table, periods: int, is_uneven: bool) -> None:
    """A range becomes a row for each period; so does `all` if a rate differs among them."""
    cells, at = columns.values["period"]
    period = table.fields[table.columns.index("period")]
    # A row that stays one for all periods is given period 0.
    every = list(range(1, periods + 1)) if period.required or is_uneven else [0]
    named = [every if spans is None else periods_in(spans, periods) for spans in cells]
    sizes = np.array([len(each) for each in named], int)
    is_all, counts = np.array([spans is None for spans in cells], bool)[at], sizes[at]
    most = limits.INFLOW_VALUES if table in INFLOW_TABLES else limits.DECISIONS
    _require_room(int(counts.sum()), most, columns)
    rows = np.repeat(np.arange(len(counts)), counts)
    in_named = (np.cumsum(sizes) - sizes)[at][rows] + ranks_within(counts)
    when = np.array([t for each in named for t in each], int)[in_named]
    if is_uneven and not period.required:
        # A row for one period still replaces the row for all.
        names = [columns.array(each.name, object)[rows] for each in table.index if each != period]
        keys = list(zip(*names, when.tolist(), strict=True))
        stated = {key for key, general in zip(keys, is_all[rows], strict=True) if not general}
        kept = ~is_all[rows] | np.array([key not in stated for key in keys], bool)
        rows, when = rows[kept], when[kept]
    if len(rows) != len(counts) or (counts > 1).any():
        columns.take(rows)
    columns.widths = np.where(is_all, 0, counts)[rows]
    numbers = range(1, int(when.max(initial=0)) + 1)
    columns.values["period"] = [0 if period.required else None, *numbers], np.maximum(when, 0)


def _spread_limits(columns: TypedColumns, periods: int, is_uneven: bool) -> None:
    """A total gets a row for each time that it is renewed. A limit on each period gets one for
    each unbroken stretch, or for each period if a rate differs among them."""
    rows: list[int] = []
    spans: list[Span | None] = []
    stated = zip(columns.array("period", object), columns.array("over", object), strict=True)
    for row, (named, over) in enumerate(stated):
        own: list[Span | None] = list(named or [None])
        if over != "total" and (named or is_uneven):
            inside = np.array(periods_in(named or ((1, periods),), periods))
            stretches = np.split(inside, np.flatnonzero(is_uneven | (np.diff(inside) > 1)) + 1)
            own = [(int(each[0]), int(each[-1])) for each in stretches]
        rows += [row] * len(own)
        spans += own
        _require_room(len(rows), limits.DECISIONS, columns)
    columns.take(np.array(rows, int))
    columns.put("period", spans)


def _limit_lengths(columns: TypedColumns, lengths: Array, is_yearly: bool) -> Array:
    """How long each row's rate lasts. A total that is given for a year is that whole amount."""
    lasts = []
    for span, over in zip(
        columns.array("period", object), columns.array("over", object), strict=True
    ):
        own = lengths[np.array(periods_in((span or (1, len(lengths)),), len(lengths))) - 1]
        if over != "total":
            lasts.append(own[0])
        else:
            lasts.append(max(own.sum(), YEAR) if is_yearly else own.sum())
    return np.array(lasts, float)


def _history_lengths(columns: TypedColumns, per: str, calendar: Calendar | None) -> Array:
    """How long each row's rate lasts, by the real calendar."""
    days, owner = columns.array("date", int), columns.values["reservoir"][1]
    lengths = np.ones(len(days))
    for rows in (owner == each for each in np.unique(owner)):
        lengths[rows] = row_lengths(days[rows], per, calendar)
    return lengths
