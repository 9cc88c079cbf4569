"""The bases of a lexicographic program that have been met, and the steps from one to the next."""

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic.levels import ALWAYS, NO_ENTRY, PRICED, Levels

UNKNOWN, INFEASIBLE, STUCK = -1, -2, -3  # in place of the next basis
_LEAST_PIVOT = 1e-7
_MOST_DRIFT = 1e-11
_TABLES = ("basic", "inverse", "at_upper", "_held_by", "_following", "_settled_by", "_is_traced")


class Drifted(Exception):
    """Rounding has built up in an inverse, so the bases must be forgotten."""


class Bases:
    """Each table has a basis along its first axis. Basis 0 is made of the rows' sums.

    A variable outside a basis stands at whichever bound its first price favours. So a basis is
    optimal exactly where its own variables then lie within their bounds.
    """

    def __init__(self, levels: Levels) -> None:
        rows, height, width = levels.rows, len(levels.rows), levels.variables
        self.matrix = np.hstack([np.zeros((height, levels.columns)), -np.eye(height)])
        self.matrix[rows.row, rows.column] = rows.value
        self._costs = np.pad(levels.costs, ((0, 0), (0, height)))
        self._can_move = np.r_[np.ones(levels.columns, bool), ~levels.is_equation]
        self._numbers: dict[bytes, int] = {}
        self.basic = np.zeros((0, height), np.int32)
        self.inverse = np.zeros((0, height, height))
        self.at_upper = np.zeros((0, width), bool)
        self._held_by = np.zeros((0, width), np.int16)  # the first objective that gives a price
        self._following = np.zeros((0, 2 * height), np.int32)  # for each bound that may be broken
        self._settled_by = np.zeros((0, width), np.int16)
        self._is_traced = np.zeros(0, bool)
        first = np.arange(levels.columns, width)[None]
        self._keep(self._numbered(first)[0], first, -np.eye(height)[None])

    @property
    def size(self) -> int:
        """About how many bytes they take."""
        return len(self._numbers) * (self.inverse[0].nbytes + 8 * len(self._can_move))

    def next_after(self, numbers: Array, broken: Array) -> Array:
        """The basis to try when this one breaks that bound: the lower ones count first."""
        following = self._following[numbers, broken]
        if (is_new := following == UNKNOWN).any():
            width = self._following.shape[1]
            steps = np.divmod(np.unique(numbers[is_new] * width + broken[is_new]), width)
            found = self._step(*steps)
            self._following[steps] = found
            following = self._following[numbers, broken]
        return following

    def settled_by(self, numbers: Array) -> Array:
        """A basic variable can move for as long as one of those that it depends on can.

        An answer is about to rest on these bases, so their inverses are checked too.
        """
        if len(new := np.unique(numbers[~self._is_traced[numbers]])):
            settled, basic = self._held_by[new], self.basic[new]
            tableau = self.inverse[new] @ self.matrix
            identity = np.take_along_axis(tableau, basic[:, None], axis=2)
            if not np.abs(identity - np.eye(basic.shape[1])).max() < _MOST_DRIFT:
                raise Drifted
            latest = np.where(np.abs(tableau) > NO_ENTRY, settled[:, None], ALWAYS).max(axis=2)
            np.put_along_axis(settled, basic, latest, axis=1)
            self._settled_by[new], self._is_traced[new] = settled, True
        return self._settled_by[numbers]

    def _step(self, numbers: Array, broken: Array) -> Array:
        """The dual simplex ratio test, with ties passed on to the next objective."""
        is_too_high, row = np.divmod(broken, self.basic.shape[1])
        basic, inverse = self.basic[numbers], self.inverse[numbers]
        effect = self.inverse[numbers, row] @ self.matrix
        step, variable = np.nonzero((np.abs(effect) > NO_ENTRY) & (self._held_by[numbers] > ALWAYS))
        direction = np.where(self.at_upper[numbers[step], variable], -1.0, 1.0)
        relief = effect[step, variable] * direction * np.where(is_too_high[step], 1, -1)
        following = np.full(len(numbers), INFEASIBLE)
        following[step[relief > 0]] = STUCK
        is_able = relief > _LEAST_PIVOT
        step, variable, scale = step[is_able], variable[is_able], (direction / relief)[is_able]
        if not len(step):
            return following
        for cost in self._costs:
            ratio = self._prices(cost, basic, inverse)[step, variable] * scale
            least = np.full(len(numbers), np.inf)
            np.minimum.at(least, step, ratio)
            is_least = ratio <= least[step] + PRICED
            step, variable, scale = step[is_least], variable[is_least], scale[is_least]
            if (step[1:] > step[:-1]).all():
                break
        step, first = np.unique(step, return_index=True)
        entering = variable[first]
        basic[step, row[step]] = entering
        following[step], new = self._numbered(basic[step])
        if len(new):
            step, entering = step[new], entering[new]
            inverse = self._exchanged(inverse[step], row[step], entering)
            self._keep(following[step], basic[step], inverse)
        return following

    def _exchanged(self, inverse: Array, row: Array, entering: Array) -> Array:
        """Each inverse after a variable has taken that row's place: one Gauss-Jordan step."""
        each = np.arange(len(row))
        column = np.einsum("bij,bj->bi", inverse, self.matrix.T[entering])
        pivot_row = inverse[each, row] / column[each, row, None]
        inverse -= np.einsum("bi,bj->bij", column, pivot_row)
        inverse[each, row] = pivot_row
        return inverse

    def _numbered(self, basic: Array) -> tuple[Array, Array]:
        """The number of each of these bases, and the position of the first of each new one."""
        known = len(self._numbers)
        keys = np.sort(basic.astype(np.int16)).view(f"V{2 * basic.shape[1]}").ravel().tolist()
        numbers = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys])
        distinct, first = np.unique(numbers, return_index=True)
        return numbers, first[distinct >= known]

    def _keep(self, numbers: Array, basic: Array, inverse: Array) -> None:
        if len(self._numbers) > len(self.basic):
            for name in _TABLES:
                old = getattr(self, name)
                grown = np.zeros((4 * len(self._numbers), *old.shape[1:]), old.dtype)
                grown[: len(old)] = old
                setattr(self, name, grown)
        self.basic[numbers], self.inverse[numbers] = basic, inverse
        self._following[numbers] = UNKNOWN
        is_free = np.tile(self._can_move, (len(basic), 1))
        is_free[np.arange(len(basic))[:, None], basic] = False
        held_by, at_upper = is_free.astype(np.int16) + ALWAYS, np.zeros_like(is_free)
        for cost in self._costs:
            prices = self._prices(cost, basic, inverse)
            at_upper |= is_free & (prices < -PRICED)
            is_free &= np.abs(prices) <= PRICED
            if not is_free.any():
                break
            held_by += is_free
        self._held_by[numbers], self.at_upper[numbers] = held_by, at_upper

    def _prices(self, cost: Array, basic: Array, inverse: Array) -> Array:
        """One objective's reduced costs, as [basis, variable]."""
        return cost - (cost[basic][:, None] @ inverse)[:, 0] @ self.matrix
