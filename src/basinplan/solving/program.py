"""A convex program as scaled arrays: the form in which every solver gets a Pyomo instance."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from basinplan.arrays import Array, ranks_within
from basinplan.basin.curves import Curves


@dataclass(frozen=True)
class Rows:
    """lower ≤ A·x ≤ upper, with A as (row, column, value) entries."""

    row: Array
    column: Array
    value: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.lower)

    @staticmethod
    def at_least(columns: Array, values: Array, lower: Array) -> "Rows":
        """Rows that each have the same number of entries, given as [row, entry]."""
        row = np.repeat(np.arange(len(lower)), columns.shape[1])
        return Rows(row, columns.ravel(), values.ravel(), lower, np.full(len(lower), np.inf))

    def __add__(self, more: "Rows") -> "Rows":
        return Rows(
            np.concatenate([self.row, more.row + len(self)]),
            np.concatenate([self.column, more.column]),
            np.concatenate([self.value, more.value]),
            np.concatenate([self.lower, more.lower]),
            np.concatenate([self.upper, more.upper]),
        )

    @staticmethod
    def summed(row: Array, column: Array, value: Array, lower: Array, upper: Array) -> "Rows":
        """From entries that may repeat a place, or cancel."""
        width = int(column.max(initial=0)) + 1
        cell, slot = np.unique(row * width + column, return_inverse=True)
        total = np.bincount(slot, value, len(cell)).astype(float)
        kept = np.abs(total) > 1e-14 * np.bincount(slot, np.abs(value), len(cell))
        return Rows(cell[kept] // width, cell[kept] % width, total[kept], lower, upper)

    @staticmethod
    def joined(lower: Array, upper: Array, *parts: tuple[Array, Array, Array]) -> "Rows":
        """From several sets of (row, column, value) entries."""
        row, column, value = map(np.concatenate, zip(*parts, strict=True))
        return Rows(row, column, value, lower, upper)

    def subset(self, kept: Array) -> "Rows":
        """`kept` is true or false for each row."""
        live = kept[self.row]
        row = (np.cumsum(kept) - 1)[self.row[live]]
        return Rows(row, self.column[live], self.value[live], self.lower[kept], self.upper[kept])

    def touching(self, columns: Array) -> Array:
        """Whether each row holds one of the columns that are marked true."""
        return np.bincount(self.row[columns[self.column]], minlength=len(self)) > 0

    def shifted(self, amount: Array) -> "Rows":
        return replace(self, lower=self.lower + amount, upper=self.upper + amount)

    def groups(self, columns: Array) -> Array:
        """A label for each column. Marked columns with different labels share no chain of rows."""
        live = columns[self.column]
        row, column = self.row[live], self.column[live]
        label = np.arange(len(columns))
        while True:
            least = np.full(len(self), len(label))
            np.minimum.at(least, row, label[column])
            if (least[row] == label[column]).all():
                return label
            np.minimum.at(label, label[column], least[row])
            while (label[label] != label).any():
                label = label[label]

    def activity(self, x: Array) -> Array:
        return np.bincount(self.row, self.value * x[self.column], len(self)).astype(float)

    def excess(self, x: Array) -> Array:
        activity = self.activity(x)
        return np.maximum(np.maximum(self.lower - activity, activity - self.upper), 0)

    def entries_of(self, columns: Array, width: int) -> tuple[Array, Array]:
        """The entries of the given columns, and for each its position in `columns`."""
        counts = np.bincount(self.column, minlength=width)
        first, wanted = (np.cumsum(counts) - counts)[columns], counts[columns]
        by_column = np.argsort(self.column, kind="stable")
        entries = by_column[np.repeat(first, wanted) + ranks_within(wanted)]
        return entries, np.repeat(np.arange(len(columns)), wanted)


@dataclass(frozen=True)
class Kinks:
    """A convex piecewise-linear cost on each of some columns, whose bounds the breaks span."""

    column: Array
    breaks: Array  # [k, j + 1]
    slope: Array  # [k, j]

    def filled(self, x: Array) -> Array:
        return np.clip(x[self.column, None] - self.breaks[:, :-1], 0, np.diff(self.breaks))

    def subset(self, kept: Array) -> "Kinks":
        return Kinks(self.column[kept], self.breaks[kept], self.slope[kept])


@dataclass(frozen=True)
class Curved:
    """Columns that each stand for a smooth convex cost of another column."""

    column: Array
    argument: Array
    curves: Curves
    volume: float  # the scales, as the curves are in the basin's units
    money: float

    def value(self, z: Array) -> Array:
        return self.curves.value(z * self.volume) / self.money

    def derivative(self, z: Array) -> Array:
        return self.curves.derivative(z * self.volume) * self.volume / self.money


class Products(NamedTuple):
    """x[column] = weight·x[held]·x[free], where `held` is a head or a switch between 0 and 1."""

    column: Array
    held: Array
    free: Array
    weight: Array
    bend: Array  # a switch is best on where x[free] is above this; NaN for a head
    raised: Array  # the columns of energy, which rows hold below their products

    def placed(self, place: Array) -> "Products | None":
        """With each column where `place` says. One that has −1 is gone, and several may merge."""
        new = place[self.column]
        kept = np.unique(new, return_index=True)[1][int((new < 0).any()) :]
        if not len(kept):
            return None
        column, held, free = (place[each[kept]] for each in (self.column, self.held, self.free))
        raised = np.setdiff1d(place[self.raised], [-1])
        return Products(column, held, free, self.weight[kept], self.bend[kept], raised)


class Opaque(NamedTuple):
    """A column that stands for a nonlinear term in a user's model."""

    column: int
    expression: Any
    scale: float
    variables: list[tuple[Any, int, float]]  # each with its column and scale


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost·x + the kinked costs."""

    cost: Array
    lower: Array
    upper: Array
    rows: Rows
    offset: float = 0.0
    kinks: Kinks | None = None
    curved: Curved | None = None
    opaque: tuple[Opaque, ...] = ()
    integer: Array = field(default_factory=lambda: np.zeros(0, int))
    ordered: Array = field(default_factory=lambda: np.zeros(0, int))  # columns in SOS constraints
    products: Products | None = None
    start: Array | None = None  # where a local solver is to begin

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def is_convex(self) -> bool:
        """Whether it is known to be, so that duals prove an optimum."""
        return not (self.opaque or self.products or len(self.integer) or len(self.ordered))

    def with_fixed(self, columns: Array, values: Array) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def objective(self, x: Array) -> float:
        kinked = (self.kinks.filled(x) * self.kinks.slope).sum() if self.kinks else 0
        return float(self.offset + (self.cost * x).sum() + kinked)

    def reduced_cost(self, duals: Array) -> Array:
        rows = self.rows
        return self.cost - np.bincount(rows.column, rows.value * duals[rows.row], len(self))

    def prices(self, x: Array, duals: Array) -> Array:
        """Reduced costs, with each smooth cost counted in its argument's by its slope at x."""
        price = self.reduced_cost(duals)
        if curved := self.curved:
            slope = price[curved.column] * curved.derivative(x[curved.argument])
            price += np.bincount(curved.argument, slope, len(self))
            price[curved.column] = 0
        return price

    def with_rows(self, more: Rows) -> "Program":
        return replace(self, rows=self.rows + more)

    def with_columns(self, cost: Array, lower: Any, upper: Any) -> "Program":
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            lower=np.concatenate([self.lower, np.broadcast_to(lower, cost.shape)]),
            upper=np.concatenate([self.upper, np.broadcast_to(upper, cost.shape)]),
        )

    def with_entries(self, row: Array, column: Array, value: Array) -> "Program":
        rows = self.rows
        row, column = np.concatenate([rows.row, row]), np.concatenate([rows.column, column])
        return replace(
            self, rows=Rows(row, column, np.r_[rows.value, value], rows.lower, rows.upper)
        )

    def with_copies(self, columns: Array, cost: Array, lower: Any, upper: Any) -> "Program":
        """Append columns that enter the rows exactly as the given ones do."""
        entries, copy = self.rows.entries_of(columns, len(self))
        wider = self.with_columns(cost, lower, upper)
        return wider.with_entries(
            self.rows.row[entries], len(self) + copy, self.rows.value[entries]
        )

    def without_kinks(self) -> tuple["Program", Array]:
        """The same with a column per segment, and for each column the one that it is part of."""
        if self.kinks is None:
            return self, np.arange(len(self))
        kinks = self.kinks
        lower, upper = self.lower[kinks.column, None], self.upper[kinks.column, None]
        width = np.diff(np.clip(kinks.breaks, lower, upper))
        owner = kinks.column[np.nonzero(width > 0)[0]]
        held = self.upper.copy()
        held[kinks.column] = self.lower[kinks.column]
        cost = self.cost[owner] + kinks.slope[width > 0]
        plain = replace(self, upper=held, kinks=None).with_copies(owner, cost, 0, width[width > 0])
        return plain, np.concatenate([np.arange(len(self)), owner])

    def refutes(self, solution: "Solution") -> bool:
        """Whether the solution's own duals show that it is not optimal."""
        if solution.duals is None or not self.is_convex:
            return False
        allowed = 1e-5 * max(abs(self.objective(solution.x)), 1)
        return not self.duality_gap(solution.x, solution.duals) <= allowed

    def duality_gap(self, x: Array, duals: Array) -> float:
        """How much better than x any point can be, judged by the duals alone.

        A side with no bound counts as one unit away, so this is near 0 only at an optimum.
        """
        price, gap = self.prices(x, duals), 0.0
        if kinks := self.kinks:
            rate, filled = price[kinks.column, None] + kinks.slope, kinks.filled(x)
            gap += (rate * np.where(rate > 0, filled, filled - np.diff(kinks.breaks))).sum()
            price[kinks.column] = 0
        sides = (
            (price, x, self.lower, self.upper),
            (duals, self.rows.activity(x), self.rows.lower, self.rows.upper),
        )
        for rate, level, lower, upper in sides:
            room = np.abs(np.where(rate > 0, level - lower, upper - level))
            gap += (np.abs(rate) * np.where(room < 1e3, room, 1)).sum()
        return float(gap)


@dataclass(frozen=True)
class Solution:
    """A dual is the change in the least cost for a unit more on the row's right-hand side."""

    x: Array
    duals: Array | None
    bound: float | None = None  # on the least cost, if a search among integers stopped short


class NoOptimum(Exception):
    """The solver ended, unhurried, without an optimum. Diagnosis tells why."""


class Cuts(Protocol):
    """Costs that a program holds only through rows, added as solutions show the need."""

    def cuts(self, x: Array, margin: float = ...) -> Rows: ...
    def shortfall(self, x: Array) -> float: ...
    def with_true_costs(self, x: Array) -> Array: ...
