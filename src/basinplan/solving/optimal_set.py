"""The set of optimal plans of a linear program, narrowed by one preference after another.

By complementary slackness, the optimal plans are those that keep every column with a reduced cost
at its bound and every row with a dual at its limit. No tolerance on the objective is needed.
"""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.highs import HighsSession
from basinplan.solving.program import Cuts, Kinks, Program, Rows, Solution
from basinplan.solving.solver_settings import SolverSettings

PRICED = 2e-8  # a smaller scaled price counts as a tie
_NO_ROOM = 1e-10
_REAL_MISS = 1e-6


class OptimalSet:
    """Holds a point x, and bounds within which every feasible point is as good."""

    def __init__(
        self,
        program: Program,
        x: Array,
        cuts: Cuts | None = None,
        settings: SolverSettings | None = None,
    ) -> None:
        self.settings = settings
        self.x = np.clip(x, program.lower, program.upper)
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.rows = replace(
            program.rows, lower=program.rows.lower.copy(), upper=program.rows.upper.copy()
        )
        self.cuts = cuts

    @property
    def free(self) -> Array:
        return self.upper - self.lower > _NO_ROOM

    def fix(self, columns: Array) -> None:
        self.lower[columns] = self.upper[columns] = self.x[columns]

    def narrow(self, price: Array, duals: Array, kinks: Kinks | None) -> None:
        """Keep only the points that the prices of an optimum at x show to be optimal too."""
        priced = np.abs(price) > PRICED
        if kinks:
            priced[kinks.column] = False
            rate = price[kinks.column, None] + kinks.slope
            k, here = np.arange(len(rate)), self.x[kinks.column]
            first = np.minimum(kinks.breaks[k, (rate < -PRICED).sum(axis=1)], here)
            last = np.maximum(kinks.breaks[k, (rate <= PRICED).sum(axis=1)], here)
            self.lower[kinks.column] = np.maximum(self.lower[kinks.column], first)
            self.upper[kinks.column] = np.minimum(self.upper[kinks.column], last)
        self.fix(priced)
        tight = np.abs(duals) > PRICED
        self.rows.lower[tight] = self.rows.upper[tight] = self.rows.activity(self.x)[tight]
        self._fix_determined()

    def _fix_determined(self) -> None:
        """An equation with one free column fixes it. Most of a basin unravels this way."""
        rows, free = self.rows, self.free
        live = (rows.upper - rows.lower <= _NO_ROOM)[rows.row] & (rows.value != 0)
        row, column = rows.row[live], rows.column[live]
        while True:
            row, column = row[free[column]], column[free[column]]
            alone = np.bincount(row)[row] == 1
            if not alone.any():
                break
            free[column[alone]] = False
        self.fix(~free)

    def groups(self) -> Array:
        """A label for each column. Free columns with different labels cannot affect each other."""
        if self.cuts:
            return np.zeros(len(self.x), int)  # a later cut may join any two
        return self.rows.groups(self.free)

    def measure(self, first: Array, second: Array) -> Array:
        """New columns for the rise and the fall from each first column to its second."""
        count, width = len(first), len(self.x)
        change, new = self.x[second] - self.x[first], width + np.arange(2 * count)
        columns = np.stack([second, first, *np.split(new, 2)], axis=1)
        equal = Rows.at_least(columns, np.tile([1.0, -1, -1, 1], (count, 1)), np.zeros(count))
        self.rows += replace(equal, upper=np.zeros(count))
        self.x = np.r_[self.x, np.maximum(change, 0), np.maximum(-change, 0)]
        self.lower = np.r_[self.lower, np.zeros(2 * count)]
        self.upper = np.r_[self.upper, np.full(2 * count, np.inf)]
        return new

    def minimise(
        self, cost: Array, kinks: Kinks | None = None, more: Rows | None = None
    ) -> Solution:
        """Move to the best point for a further cost, and keep only the points as good.

        Entries of `cost` beyond the face's columns are new unbounded columns, for use in the rows
        `more`. The solution returned holds those columns and those rows' duals.
        """
        width, height = len(self.x), len(self.rows)
        extra = len(cost) - width
        rows = self.rows + more if more else self.rows
        origin = np.r_[self.x, np.zeros(extra)]
        lower, upper = np.r_[self.lower, [-np.inf] * extra], np.r_[self.upper, [np.inf] * extra]
        step = _Step(
            Program(cost, lower, upper, rows, kinks=kinks), origin, bool(self.cuts), self.settings
        )
        x, duals = step.solve()
        if self.cuts:
            # x itself may understate a cost a little, and must stay feasible.
            margin = max(self.cuts.shortfall(self.x), 0) + 1e-8
            while len(cuts := self.cuts.cuts(x[:width], margin)):
                step.add_rows(cuts)
                self.rows += cuts
                x, duals = step.solve()
        own = np.zeros(len(duals), bool)
        own[height : len(rows)] = True
        self.x = np.clip(x[:width], self.lower, self.upper)
        self.narrow(step.whole.reduced_cost(duals)[:width], duals[~own], kinks)
        return Solution(x[width:], duals[own])


class _Step:
    """A program in its free columns only, as a move from a point, so that staying is feasible."""

    def __init__(
        self, whole: Program, origin: Array, is_near: bool, settings: SolverSettings | None
    ) -> None:
        self.whole, self.origin = whole, origin
        self.free = whole.upper - whole.lower > _NO_ROOM
        self.position = np.cumsum(self.free) - 1
        rows, self.live = self._moves(whole.rows)
        kinks = whole.kinks.subset(self.free[whole.kinks.column]) if whole.kinks else None
        if kinks:
            breaks = kinks.breaks - origin[kinks.column, None]
            kinks = Kinks(self.position[kinks.column], breaks, kinks.slope)
        lower, upper = ((side - origin)[self.free] for side in (whole.lower, whole.upper))
        self.session = HighsSession(
            Program(whole.cost[self.free], lower, upper, rows, kinks=kinks), settings
        )
        if len(lower):
            self.session.start_from(np.zeros(len(lower)), is_near)

    def _moves(self, rows: Rows, is_cut: bool = False) -> tuple[Rows, Array]:
        kept = self.free[rows.column]
        live = np.bincount(rows.row[kept], minlength=len(rows)) > 0
        activity = rows.activity(self.origin)[live]
        lower, upper = rows.lower[live] - activity, rows.upper[live] - activity
        # A new cut may truly exclude the origin; a smaller miss is rounding.
        lower = (
            np.where(lower > _REAL_MISS, lower, np.minimum(lower, 0))
            if is_cut
            else np.minimum(lower, 0)
        )
        equation = rows.upper[live] - rows.lower[live] <= _NO_ROOM
        return Rows(
            (np.cumsum(live) - 1)[rows.row[kept]],
            self.position[rows.column[kept]],
            rows.value[kept],
            np.where(equation, 0, lower),
            np.where(equation, 0, np.maximum(upper, 0)),
        ), live

    def add_rows(self, rows: Rows) -> None:
        self.whole = self.whole.with_rows(rows)
        moves, live = self._moves(rows, is_cut=True)
        self.live = np.r_[self.live, live]
        self.session.add_rows(moves)

    def solve(self) -> tuple[Array, Array]:
        x, duals = self.origin.copy(), np.zeros(len(self.live))
        if self.free.any():
            move = self.session.solve()
            x[self.free] += move.x
            duals[self.live] = move.duals
        return x, duals
