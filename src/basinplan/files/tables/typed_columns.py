"""A table's typed columns, with ranges of periods spelled out and units converted."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array, ranks_within
from basinplan.basin.inflow.history import month_edges, month_numbers, usual_step
from basinplan.basin.rows import Percentage, Settings
from basinplan.basin.schema import HISTORY, INFLOW_TABLES, LIMITS, Table
from basinplan.errors import Place
from basinplan.files.tables.conversion import Conversion, dated
from basinplan.files.tables.layout import Layout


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

    def rows(self) -> list[tuple[Place, tuple[Any, ...]]]:
        cells = zip(*(self.array(name, object).tolist() for name in self.values), strict=True)
        return [
            (self.layout.place(n), row) for n, row in enumerate(cells) if n not in self.unusable
        ]


def resolve(columns: TypedColumns, table: Table, settings: Settings | None, reach: int = 0) -> None:
    """`reach` is the last period that a row may name, if that is past the season."""
    periods = settings.periods if settings else 1
    rates = {name: unit for name, unit in columns.units.items() if unit.per}
    lengths = {}
    if settings and table is not HISTORY:
        longer = replace(settings, periods=reach or periods)
        lengths = {name: _lengths(longer, unit.per) for name, unit in rates.items()}
    if "period" in table.columns:
        _spread(columns, table, periods, any(np.ptp(each) for each in lengths.values()))
    for name, unit in columns.units.items():
        cells = columns.array(name, object)
        given = np.not_equal(cells, None)  # type: ignore[call-overload]
        if table.fields[table.columns.index(name)].kind == "level":  # a percentage has no unit
            given &= np.array([not isinstance(cell, Percentage) for cell in cells], bool)
        if table is LIMITS:  # nor has a multiple of another group
            given &= columns.array("per", object) == ""
        amounts = np.where(given, cells, 0).astype(float) * unit.factor
        if unit.per and table is HISTORY:
            amounts *= _history_lengths(columns, unit.per)
        elif unit.per and "period" in table.columns:
            amounts *= _row_lengths(columns, table, lengths[name])
        elif unit.per:
            columns.by_period[name] = np.outer(amounts, lengths[name])
            amounts *= 0
        columns.put(name, np.where(given, amounts, cells).tolist())


def _lengths(settings: Settings, per: str) -> Array:
    calendar = dated(settings, per)
    if per == "day":
        return calendar.days(settings.periods)
    return np.full(settings.periods, float(calendar.count))


def _spread(columns: TypedColumns, table: Table, periods: int, is_uneven: bool) -> None:
    """A range becomes a row for each period; so does `all` if a rate differs among them."""
    spans, at = columns.values["period"]
    first, last = np.array([span or (0, 0) for span in spans], int).reshape(-1, 2)[at].T
    is_all = np.array([span is None for span in spans], bool)[at]
    period = table.fields[table.columns.index("period")]
    whole = is_all & (not period.required and not is_uneven)
    if table is LIMITS:
        whole = (columns.array("over", object) == "total") | (not is_uneven)
    columns.widths = np.where(is_all, 0, last - first + 1)
    first, last = np.where(is_all, 1, first), np.where(is_all, periods, last)
    counts = np.where(whole, 1, last - first + 1)
    most = limits.INFLOW_VALUES if table in INFLOW_TABLES else limits.DECISIONS
    what, remedy = "rows, with each range spelled out,", "Use fewer rows, or fewer periods."
    limits.require_at_most(int(counts.sum()), most, what, remedy, columns.layout.file)
    rows = np.repeat(np.arange(len(counts)), counts)
    when = np.where(whole, 0, first)[rows] + ranks_within(counts)
    if is_uneven and not period.required and table is not LIMITS:
        # A row for one period still replaces the row for all.
        names = [columns.array(each.name, object)[rows] for each in table.index if each != period]
        keys = list(zip(*names, when.tolist(), strict=True))
        stated = {key for key, general in zip(keys, is_all[rows], strict=True) if not general}
        kept = ~is_all[rows] | np.array([key not in stated for key in keys], bool)
        rows, when = rows[kept], when[kept]
    if len(rows) != len(counts) or (counts > 1).any():
        columns.take(rows)
        columns.widths = columns.widths[rows]
    if table is LIMITS:
        pairs = zip(at[rows], when.tolist(), strict=True)
        columns.put("period", [(t, t) if t else spans[own] for own, t in pairs])
    else:
        numbers = range(1, int(when.max(initial=0)) + 1)
        columns.values["period"] = [0 if period.required else None, *numbers], np.maximum(when, 0)


def _row_lengths(columns: TypedColumns, table: Table, lengths: Array) -> Array:
    when = columns.array("period", object)
    if table is not LIMITS:
        return lengths[[(t or 1) - 1 for t in when]]
    spans = [span or (1, len(lengths)) for span in when]
    totals = columns.array("over", object) == "total"
    return np.where(
        totals, [lengths[a - 1 : b].sum() for a, b in spans], [lengths[a - 1] for a, _ in spans]
    )


def _history_lengths(columns: TypedColumns, per: str) -> Array:
    """How long each row's rate lasts, by the real calendar."""
    days, owner = columns.array("date", int), columns.values["reservoir"][1]
    lengths = np.ones(len(days))
    for rows in (owner == each for each in np.unique(owner)):
        step = usual_step(np.unique(days[rows]))
        months = 1 if step < 28 else usual_step(np.unique(month_numbers(days[rows])))
        first, after = month_edges(days[rows], months)
        lasts = step if step < 28 else after - first
        lengths[rows] = lasts if per == "day" else months * lasts / (after - first)
    return lengths
