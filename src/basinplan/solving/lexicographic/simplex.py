"""Solving a lexicographic program again and again, each run from its own last basis.

From one period to the next only the bounds change, so a few steps of the dual simplex method mend
that basis. HiGHS takes any run whose answer fails the kernel's checks.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic.equal_shares import EqualShares, Tier
from basinplan.solving.lexicographic.kernel.calling import KERNEL, Arguments
from basinplan.solving.lexicographic.kernel.chains import Chain, Patterns, Steps, Switches
from basinplan.solving.lexicographic.kernel.declared import as_declared
from basinplan.solving.lexicographic.kernel.dual_simplex import SOLVED, STUCK, Basis, Matrix, Work
from basinplan.solving.lexicographic.kernel.fair_shares import Sharing
from basinplan.solving.lexicographic.kernel.runs import NOT_STARTED, Runs
from basinplan.solving.lexicographic.levels import Answers, Levels

_MOST_ROWS = 2000  # beyond this, a dense inverse is slower than HiGHS
_CUTS_A_MEMBER = 6


class Simplex:
    """A program in which some objectives may stand for a fair division.

    Args:
        levels: The program.
        tiers: Its columns that share equally.
        most_bytes: For the runs' bases. If that is too little, several runs take turns with one.
    """

    def __init__(self, levels: Levels, tiers: list[Tier], most_bytes: int) -> None:
        self.levels, self.tiers = levels, [tier for tier in tiers if len(tier.columns) > 1]
        self._matrix = matrix = _matrix(levels)
        self._work, self._sharing = _work(matrix), _sharing(matrix, self.tiers)
        self.suits_kernel = matrix.rows <= _MOST_ROWS
        self.forget_bases()
        bytes_each = 8 * matrix.rows * (matrix.rows + matrix.levels + 1) + 3 * matrix.variables
        self._most_bases = max(most_bytes // bytes_each, 1)

    def forget_bases(self) -> None:
        """So that not even the last digit of an answer depends on what was solved before."""
        self._bases = _bases(self._matrix, 0)
        # If several periods go side by side, one after another, this is how many runs each has.
        # A run then goes on from its own basis in the period before.
        self.runs_a_period: int | None = None

    @cached_property
    def highs(self) -> EqualShares:
        """The same program on HiGHS, which gives the same answers far more slowly."""
        return EqualShares(self.levels, self.tiers)

    def solve(self, lower: Array, upper: Array, size: Array) -> Answers:
        """The answers for the bounds [run, variable]. A share is a column over its `size`."""
        count = len(lower)
        x, status = np.empty(lower.shape[::-1]), np.full(count, STUCK, np.int64)
        if self.suits_kernel:
            bases = self._keep_bases(min(self.runs_a_period or count, count))
            job = Arguments(as_declared(Runs(bases, lower.T, upper.T, size.T, x, status)))
            KERNEL.solve(self._program, job, range(count), self._matrix.variables)
        answers = Answers(x.T, status == SOLVED)
        if status.max() == STUCK:
            left = np.flatnonzero(status == STUCK)
            answers.put(left, self.highs.solve(lower[left], upper[left], size[left]))
        return answers

    def in_chain(
        self, switches: Switches, patterns: Patterns, steps: Steps
    ) -> Callable[[range], None]:
        """A function that takes the runs through some of these steps, which must have this program.

        HiGHS does not stand in where the kernel fails, so the stocks are only a guess.
        """
        runs, variables = len(steps.version), self._matrix.variables
        lower, upper, size, x = np.zeros((4, variables))
        one = as_declared(Runs(1, lower, upper, size, x, status=np.zeros(1)))
        job = Arguments(
            Chain(as_declared(switches), as_declared(patterns), as_declared(steps), one)
        )
        self._keep_bases(runs)
        return lambda some: KERNEL.solve(self._program, job, some, runs * variables)

    def _keep_bases(self, count: int) -> int:
        """Make room for so many, or as many as are allowed, and return how many that is."""
        count = min(count, self._most_bases)
        if count * self._matrix.rows > len(self._bases.basic):
            grown = _bases(self._matrix, count)
            for old, new in zip(self._bases, grown, strict=True):
                new[: len(old)] = old
            self._bases = grown
            self._program = Arguments((self._matrix, grown, self._work, self._sharing))
        return count

    def merit(self, answers: Answers, size: Array) -> Array:
        """[run, figure]: the first figure that differs is lower in the better answer."""
        x = answers.x[:, : self.levels.columns]
        figures = list((x @ self.levels.costs.T).T[:, :, None])
        for level, columns in self.tiers:
            sizes = size[:, columns]
            shares = np.divide(x[:, columns], sizes, out=np.ones_like(sizes), where=sizes > 0)
            figures[level] = -np.sort(shares, axis=1)
        return np.hstack([~answers.is_feasible[:, None], *figures])


def _matrix(levels: Levels) -> Matrix:
    rows, variables = len(levels.rows), levels.variables
    row = np.r_[levels.rows.row, np.arange(rows)].astype(np.int64)
    column = np.r_[levels.rows.column, np.arange(levels.columns, variables)].astype(np.int64)
    value = np.r_[levels.rows.value, -np.ones(rows)]

    def compressed(by: Array, count: int, other: Array) -> tuple[Array, Array, Array]:
        order = np.argsort(by, kind="stable")
        start = np.searchsorted(by[order], np.arange(count + 1))
        return start.astype(np.uint32), other[order].astype(np.uint32), value[order]

    return Matrix(
        rows,
        variables,
        len(levels.costs),
        *compressed(column, variables, row),
        *compressed(row, rows, column),
        np.pad(levels.costs, ((0, 0), (0, rows))).T.ravel(),
        np.r_[np.ones(levels.columns, bool), ~levels.is_equation],
    )


def _bases(matrix: Matrix, count: int) -> Basis:
    rows, variables = count * matrix.rows, count * matrix.variables
    return Basis(
        basic=np.full(rows, NOT_STARTED),
        inverse=np.zeros(rows * matrix.rows),
        duals=np.zeros(rows * matrix.levels),
        side=np.zeros(variables, np.int8),
        held_by=np.zeros(variables, np.int16),
    )


def _work(matrix: Matrix) -> Work:
    rows, variables = matrix.rows, matrix.variables
    return Work(
        lower=np.zeros(variables),
        upper=np.zeros(variables),
        x=np.zeros(variables),
        effect=np.zeros(variables),
        touched=np.zeros(variables, np.uint32),
        candidates=np.zeros(variables, np.uint32),
        ratios=np.zeros(variables * matrix.levels),
        sums=np.zeros(rows),
        used_rows=np.zeros(rows, np.uint32),
        values=np.zeros(rows),
        column=np.zeros(rows),
        used_places=np.zeros(rows, np.uint32),
        is_set_aside=np.zeros(rows, bool),
        far=np.zeros(1),
    )


def _sharing(matrix: Matrix, tiers: list[Tier]) -> Sharing:
    sizes, variables = [len(tier.columns) for tier in tiers], matrix.variables
    most = max(sizes, default=0)
    cuts = _CUTS_A_MEMBER * most + 8
    entries = cuts * min(most, 100) + variables
    return Sharing(
        tier_level=np.array([tier.level for tier in tiers], np.int64),
        tier_start=np.cumsum([0, *sizes]),
        members=np.concatenate([np.zeros(0), *(tier.columns for tier in tiers)]).astype(np.uint32),
        is_open=np.zeros(variables, bool),
        is_filled=np.zeros(variables, bool),
        size=np.zeros(variables),
        floor=np.zeros(variables),
        cut_start=np.zeros(cuts + 1, np.int64),
        cut_room=np.zeros(cuts),
        cut_share=np.zeros(cuts),
        cut_member=np.zeros(entries, np.uint32),
        cut_weight=np.zeros(entries),
    )
