"""Bunching: a basis that was optimal once is optimal for any bounds under which it is feasible.

Each basis that has been met is kept, and is tried on many runs with one matrix product. Where it
fails, the dual simplex method says which neighbour to try next, and that is remembered too. An
answer rests only on its basis's own inverse and prices, so a poor step can cost time but cannot
give a wrong answer. HiGHS takes the runs that do not come to rest.
"""

from functools import cached_property

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic.bases import INFEASIBLE, Bases, Drifted
from basinplan.solving.lexicographic.levels import (
    FEASIBLE,
    Answers,
    HighsLevels,
    Levels,
    LevelSolver,
)

_MOST_ENTRIES = 12_000  # rows × variables; beyond this a dense inverse is slower than HiGHS
_MOST_BYTES = 25_000_000  # of kept bases, after which they are forgotten
_FEW_RUNS = 16  # until a program has met more in all, learning its bases would not pay
_FAR = 1e7  # stands in for a missing bound, and no answer may rest on it


def suits_bunching(levels: Levels) -> bool:
    return len(levels.rows) * levels.variables <= _MOST_ENTRIES


def solver_for(levels: Levels) -> LevelSolver:
    """The quicker of the two ways. Both give the same answers."""
    return Bunching(levels) if suits_bunching(levels) else HighsLevels(levels)


class Bunching:
    def __init__(self, levels: Levels) -> None:
        self.levels, self._runs_met = levels, 0
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._bases = Bases(self.levels)
        self._last = np.zeros(1, int)  # the basis at which each run of the last call came to rest

    @cached_property
    def _highs(self) -> HighsLevels:
        return HighsLevels(self.levels)

    def solve(self, lower: Array, upper: Array) -> Answers:
        # A single run is quicker on HiGHS. It may come as two, with a spillway shut and open.
        self._runs_met += max(len(lower) - 2, 0)
        if self._runs_met <= _FEW_RUNS:
            return self._highs.solve(lower, upper)
        if self._bases.size > _MOST_BYTES:
            self._start_afresh()
        answers = Answers.blank(*lower.shape)
        try:
            is_left = self._walk(np.maximum(lower, -_FAR), np.minimum(upper, _FAR), answers)
        except Drifted:
            self._start_afresh()
            is_left = np.ones(len(lower), bool)
        # Near the stand-in for a missing bound, neither an answer nor its absence can be trusted.
        is_left |= np.maximum(np.abs(answers.x), lower).max(axis=1) > _FAR / 100
        if len(left := np.flatnonzero(is_left)):
            answers.put(left, self._highs.solve(lower[left], upper[left]))
        return answers

    def _walk(self, lower: Array, upper: Array, answers: Answers) -> Array:
        """Fill in the answers of the runs that come to rest, and say which runs are left."""
        bases, count = self._bases, len(lower)
        at = (
            self._last
            if len(self._last) == count
            else np.full(count, np.bincount(self._last).argmax())
        )
        resting, runs, is_left = at.copy(), np.arange(count), np.ones(count, bool)
        for _ in range(4 * self.levels.variables):
            x, miss = self._tried(at, lower, upper)
            broken = miss.argmax(axis=1)
            is_best = miss[np.arange(len(runs)), broken] <= FEASIBLE
            done = runs[is_best]
            answers.x[done], resting[done] = x[is_best], at[is_best]
            answers.is_feasible[done], is_left[done] = True, False
            going = np.flatnonzero(~is_best)
            at = bases.next_after(at[going], broken[going])
            if (at < 0).any():
                is_left[runs[going[at == INFEASIBLE]]] = False
                going, at = going[at >= 0], at[at >= 0]
            if not len(going):
                break
            runs, lower, upper = runs[going], lower[going], upper[going]
        self._last = resting
        answers.settled_by[:] = bases.settled_by(resting)
        return is_left

    def _tried(self, at: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Each run's point under its basis, and how far each basic variable is out of bounds."""
        bases = self._bases
        x = np.where(bases.at_upper[at], upper, lower)
        cells = bases.basic[at] + np.arange(0, x.size, x.shape[1])[:, None]
        x.put(cells, 0)
        basic = -np.einsum("rij,rj->ri", bases.inverse[at], x @ bases.matrix.T)
        x.put(cells, basic)
        return x, np.hstack([lower.take(cells) - basic, basic - upper.take(cells)])
