"""Equal shares within a lexicographic program: raise the lowest share, then the next lowest.

This is max-min fairness, found by progressive filling.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic.levels import (
    FEASIBLE,
    SMALLEST_SIZE,
    Answers,
    HighsLevels,
    Levels,
    SettledAnswers,
)
from basinplan.solving.program import Rows

_KEPT_PROGRAMS = 2000


class Tier(NamedTuple):
    """Columns that share equally. The objective `level` must be to raise their sum."""

    level: int
    columns: Array


class EqualShares:
    """Solves, on HiGHS, a program in which some objectives stand for a fair division."""

    def __init__(self, levels: Levels, tiers: list[Tier]) -> None:
        self.levels, self.tiers = levels, [tier for tier in tiers if len(tier.columns) > 1]
        self._solver = HighsLevels(levels)
        self._lowest_share_solver = lru_cache(_KEPT_PROGRAMS)(self._new_lowest_share_solver)

    def solve(self, lower: Array, upper: Array, size: Array) -> Answers:
        """The answers for the bounds [run, variable]. A share is a column over its `size`."""
        answers = self._solver.solve(lower, upper)
        for number, tier in enumerate(self.tiers):
            if answers.settled_by.max() < tier.level:
                break  # earlier objectives have left nothing to choose in any run
            is_open = answers.is_feasible[:, None] & (size[:, tier.columns] > FEASIBLE)
            runs, is_open = _undivided(tier, answers, upper, np.arange(len(lower)), is_open)
            if len(runs):
                lower = lower.copy()
            while len(runs):
                cells = np.ix_(runs, tier.columns)
                floor, is_blocked = self._raise(
                    number, lower[runs], upper[runs], size[cells], is_open
                )
                lower[cells] = np.maximum(lower[cells], floor)
                answers.put(runs, self._solver.solve(lower[runs], upper[runs]))
                runs, is_open = _undivided(tier, answers, upper, runs, is_open & ~is_blocked)
        return Answers(answers.x, answers.is_feasible)

    def _raise(
        self, number: int, lower: Array, upper: Array, size: Array, is_open: Array
    ) -> tuple[Array, Array]:
        """What each open column must get for the lowest share to be highest, and which can get no
        more than that. All are [run, column of the tier]."""
        tier, width = self.tiers[number], self.levels.columns
        size = np.maximum(size / size.max(axis=1, keepdims=True), SMALLEST_SIZE)
        # The lowest share is one more column, and each column of the tier gains a row.
        share_lower = np.where(is_open, 0, -np.inf)
        lower = np.hstack([np.insert(lower, width, 0, axis=1), share_lower])
        upper = np.hstack([np.insert(upper, width, np.inf, axis=1), np.full(size.shape, np.inf)])
        answers = SettledAnswers.blank(*lower.shape)
        alike: dict[bytes, list[int]] = {}
        for run, sizes in enumerate(size):
            alike.setdefault(sizes.tobytes(), []).append(run)
        for sizes, runs in alike.items():
            solver = self._lowest_share_solver(number, sizes)
            answers.put(np.array(runs), solver.solve(lower[runs], upper[runs]))
        got = answers.x[:, tier.columns]
        is_blocked = is_open & (answers.settled_by[:, -size.shape[1] :] <= tier.level)
        # Rounding must not leave a run going round for ever.
        stuck = np.flatnonzero(~is_blocked.any(axis=1))
        is_blocked[stuck, np.where(is_open, got / size, np.inf)[stuck].argmin(axis=1)] = True
        floor = np.minimum(got, answers.x[:, width, None] * size)
        return np.where(is_open, floor, -np.inf), is_blocked

    def _new_lowest_share_solver(self, number: int, sizes: bytes) -> HighsLevels:
        """After the earlier objectives, raise a share s, with column − size·s ≥ 0 for each."""
        (level, columns), levels, size = self.tiers[number], self.levels, np.frombuffer(sizes)
        pairs = np.stack([columns, np.full(len(size), levels.columns)], axis=1)
        values = np.stack([np.ones(len(size)), -size], axis=1)
        rows = levels.rows + Rows.at_least(pairs, values, np.zeros(len(size)))
        costs = np.pad(levels.costs[:level], ((0, 1), (0, 1)))
        costs[-1, -1] = -1
        is_equation = np.r_[levels.is_equation, np.zeros(len(size), bool)]
        return HighsLevels(Levels.of(rows, costs, is_equation))


def _undivided(
    tier: Tier, answers: SettledAnswers, upper: Array, runs: Array, is_open: Array
) -> tuple[Array, Array]:
    """The runs in which the tier could be shared otherwise, and the columns that could change.

    The sum is already as high as it goes, so there is nothing to share if all are full or empty.
    """
    cells = np.ix_(runs, tier.columns)
    x = answers.x[cells]
    is_open = is_open & (answers.settled_by[cells] >= tier.level)
    has_room = (is_open & (x < upper[cells] - FEASIBLE)).any(axis=1)
    has_some = (is_open & (x > FEASIBLE)).any(axis=1)
    is_undivided = has_room & has_some & (is_open.sum(axis=1) > 1) & answers.is_feasible[runs]
    return runs[is_undivided], is_open[is_undivided]
