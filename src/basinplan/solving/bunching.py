"""Bunching: a basis that was optimal once is optimal for any bounds under which it is feasible.

Each basis that has been met is kept, and is tried on many runs with one matrix product. Where it
fails, the dual simplex method says which neighbour to try next, and that is remembered too. An
answer rests only on its basis's own inverse and prices, so a poor step can cost time but cannot
give a wrong answer. HiGHS takes the runs that do not come to rest.
"""

from functools import cached_property

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic import (
    ALWAYS,
    FEASIBLE,
    NO_ENTRY,
    PRICED,
    Answers,
    HighsLevels,
    Levels,
    LevelSolver,
)

_MOST_ENTRIES = 12_000  # rows × variables; beyond this a dense inverse is slower than HiGHS
_MOST_BYTES = 60_000_000  # of kept bases, after which they are forgotten
_FAR = 1e7  # stands in for a missing bound, and no answer may rest on it
_LEAST_PIVOT = 1e-7
_UNKNOWN, _INFEASIBLE, _STUCK = -1, -2, -3  # in place of the next basis


def suits_bunching(levels: Levels) -> bool:
    return len(levels.rows) * levels.variables <= _MOST_ENTRIES


def solver_for(levels: Levels) -> LevelSolver:
    """The quicker of the two ways. Both give the same answers."""
    return Bunching(levels) if suits_bunching(levels) else HighsLevels(levels)


class Bases:
    """The bases met so far, by number. Each array has one along its first axis."""

    def __init__(self, levels: Levels) -> None:
        rows, height, width = levels.rows, len(levels.rows), levels.variables
        self.matrix = np.hstack([np.zeros((height, levels.columns)), -np.eye(height)])
        self.matrix[rows.row, rows.column] = rows.value
        self._costs = np.pad(levels.costs, ((0, 0), (0, height)))
        self._can_move = np.r_[np.ones(levels.columns, bool), ~levels.is_equation]
        self._numbers: dict[bytes, int] = {}
        self.basic = np.zeros((0, height), int)
        self.inverse = np.zeros((0, height, height))
        self.at_upper = np.zeros((0, width), bool)
        self.held_by = np.zeros((0, width), np.int16)  # the first objective that gives it a price
        self.following = np.zeros((0, 2 * height), np.int32)  # for each bound that may be broken
        self._settled_by = np.zeros((0, width), np.int16)
        self._is_traced = np.zeros(0, bool)
        self.number(np.arange(levels.columns, width)[None])  # every row's sum is a first basis

    @property
    def is_crowded(self) -> bool:
        return len(self._numbers) * (self.inverse[0].nbytes + 6 * len(self._can_move)) > _MOST_BYTES

    def number(self, basic: Array) -> Array:
        """The numbers of these bases [basis, variable], which are kept if they are new."""
        known, basic = len(self._numbers), np.sort(basic, axis=1)
        keys = basic.astype(np.int16).view(f"V{2 * basic.shape[1]}").ravel().tolist()
        numbers = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys], int)
        if len(self._numbers) > known:
            new, first = np.unique(numbers, return_index=True)
            self._keep(new[new >= known], basic[first[new >= known]])
        return numbers

    def _keep(self, numbers: Array, basic: Array) -> None:
        if numbers[-1] >= len(self.basic):
            self._grow(2 * numbers[-1] + 16)
        self.basic[numbers] = basic
        self.inverse[numbers] = np.linalg.inv(self.matrix.T[basic].transpose(0, 2, 1))
        self.following[numbers] = _UNKNOWN
        prices = self._prices(numbers)
        held_by = np.full(prices[0].shape, len(prices), np.int16)
        at_upper = np.zeros(prices[0].shape, bool)
        for level in reversed(range(len(prices))):
            is_priced = np.abs(prices[level]) > PRICED
            np.copyto(held_by, level, where=is_priced)
            np.copyto(at_upper, prices[level] < 0, where=is_priced)
        held_by[:, ~self._can_move] = ALWAYS
        np.put_along_axis(held_by, basic, ALWAYS, axis=1)
        self.held_by[numbers], self.at_upper[numbers] = held_by, at_upper

    def _grow(self, size: int) -> None:
        names = (
            "basic",
            "inverse",
            "at_upper",
            "held_by",
            "following",
            "_settled_by",
            "_is_traced",
        )
        for name in names:
            old = getattr(self, name)
            new = np.zeros((size, *old.shape[1:]), old.dtype)
            new[: len(old)] = old
            setattr(self, name, new)

    def _prices(self, numbers: Array) -> Array:
        """Reduced costs, as [level, basis, variable]."""
        basic_costs = self._costs[:, self.basic[numbers]].transpose(1, 0, 2)
        duals = (basic_costs @ self.inverse[numbers]).transpose(1, 0, 2)
        return self._costs[:, None] - duals @ self.matrix

    def next_after(self, numbers: Array, broken: Array) -> Array:
        """The basis to try when this one breaks that bound: the lower ones, then the upper."""
        following = self.following[numbers, broken]
        if (is_new := following == _UNKNOWN).any():
            width = self.following.shape[1]
            steps = np.divmod(np.unique(numbers[is_new] * width + broken[is_new]), width)
            found = self._pivot(*steps)
            self.following[steps] = found
            following = self.following[numbers, broken]
        return following

    def _pivot(self, numbers: Array, broken: Array) -> Array:
        """The dual simplex ratio test, with ties passed on to the next objective."""
        is_too_high, row = np.divmod(broken, self.basic.shape[1])
        direction = np.where(self.at_upper[numbers], -1.0, 1.0)
        effect = (self.inverse[numbers, row] @ self.matrix) * direction
        effect *= np.where(is_too_high, 1, -1)[:, None]
        effect[self.held_by[numbers] == ALWAYS] = 0
        following = np.where((effect > NO_ENTRY).any(axis=1), _STUCK, _INFEASIBLE)
        step, variable = np.nonzero(effect > _LEAST_PIVOT)
        if not len(step):
            return following
        scale = direction[step, variable] / effect[step, variable]
        for price in self._prices(numbers):
            ratio = price[step, variable] * scale
            least = np.full(len(numbers), np.inf)
            np.minimum.at(least, step, ratio)
            is_least = ratio <= least[step] + PRICED
            step, variable, scale = step[is_least], variable[is_least], scale[is_least]
        step, first = np.unique(step, return_index=True)
        basic = self.basic[numbers[step]]
        basic[np.arange(len(step)), row[step]] = variable[first]
        following[step] = self.number(basic)
        return following

    def settled_by(self, numbers: Array) -> Array:
        """A basic variable can move for as long as one of those that it depends on can."""
        if len(new := np.unique(numbers[~self._is_traced[numbers]])):
            settled = self.held_by[new]
            depends = np.abs(self.inverse[new] @ self.matrix) > NO_ENTRY
            latest = np.where(depends, settled[:, None], ALWAYS).max(axis=2)
            np.put_along_axis(settled, self.basic[new], latest, axis=1)
            self._settled_by[new], self._is_traced[new] = settled, True
        return self._settled_by[numbers]


class Bunching:
    def __init__(self, levels: Levels) -> None:
        self.levels, self._bases = levels, Bases(levels)
        self._last = np.zeros(1, int)  # the basis at which each run of the last call came to rest

    @cached_property
    def _highs(self) -> HighsLevels:
        return HighsLevels(self.levels)

    def solve(self, lower: Array, upper: Array) -> Answers:
        if self._bases.is_crowded:
            self._bases, self._last = Bases(self.levels), np.zeros(1, int)
        answers = Answers.blank(*lower.shape)
        try:
            is_left = self._walk(np.maximum(lower, -_FAR), np.minimum(upper, _FAR), answers)
        except np.linalg.LinAlgError:
            self._bases, self._last = Bases(self.levels), np.zeros(1, int)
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
                is_left[runs[going[at == _INFEASIBLE]]] = False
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
