"""Lexicographic linear programs: the best for the first objective, then among those for the next.

A program is solved for many runs, which differ only in their bounds. Its *variables* are its
columns and then its rows' sums, so that a limit on a row is a bound like any other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np

from basinplan.arrays import Array
from basinplan.errors import SolverError, UnboundedError
from basinplan.solving.highs import open_highs
from basinplan.solving.program import Program, Rows

FEASIBLE = 1e-9  # the most by which a scaled bound may be missed
PRICED = 1e-9  # a smaller scaled price counts as a tie
NO_ENTRY = 1e-10  # a smaller entry of a tableau is rounding
SMALLEST_SIZE = 1e-6  # of the largest in a tier, as a lake with "no limit" would swamp the rest
ALWAYS = -1  # the level that settles a variable whose bounds leave it no room

_STATUS = highspy.HighsModelStatus
_HIGHS_PRICED = 1e-8  # above the tolerance to which HiGHS solves


@dataclass(frozen=True)
class Levels:
    """The rows and the objectives, which are minimised in turn. The rows' limits are not read."""

    rows: Rows
    costs: Array  # [level, column]
    is_equation: Array  # [row]: whether its two limits are always the same

    @staticmethod
    def of(rows: Rows, costs: Array, is_equation: Array) -> "Levels":
        """With each objective scaled, and a last irregular one, so that one answer is best."""
        sizes = np.abs(costs)
        largest = np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)
        smallest = np.where(sizes > 0, sizes, largest).min(axis=1, keepdims=True)
        middle = largest * np.sqrt(np.maximum(smallest / largest, 1e-10))
        irregular = 1 + np.random.default_rng(0).random(costs.shape[1])
        return Levels(rows, np.vstack([costs / middle, irregular]), is_equation)

    @property
    def columns(self) -> int:
        return self.costs.shape[1]

    @property
    def variables(self) -> int:
        return self.columns + len(self.rows)

    def content(self) -> bytes:
        """The same for programs that are the same."""
        parts = (self.rows.row, self.rows.column, self.rows.value, self.costs, self.is_equation)
        return b"|".join(part.tobytes() for part in parts)


class Answers(NamedTuple):
    """The best point of each run."""

    x: Array  # [run, variable]
    is_feasible: Array  # [run]; the point means nothing where it is false

    def put(self, runs: Array, others: "Answers") -> None:
        self.x[runs], self.is_feasible[runs] = others

    def of_runs(self, runs: Array) -> "Answers":
        return Answers(self.x[runs], self.is_feasible[runs])


class SettledAnswers(NamedTuple):
    """The same, with the objective after which, at the latest, each variable can no longer move."""

    x: Array
    settled_by: Array
    is_feasible: Array

    @staticmethod
    def blank(runs: int, variables: int) -> "SettledAnswers":
        shape = runs, variables
        return SettledAnswers(np.zeros(shape), np.zeros(shape, np.int16), np.zeros(runs, bool))

    def put(self, runs: Array, others: "SettledAnswers") -> None:
        for mine, theirs in zip(self, others, strict=True):
            mine[runs] = theirs


class HighsLevels:
    """One run and one objective at a time. A variable with a price is then held at its bound."""

    def __init__(self, levels: Levels) -> None:
        self.levels, nothing = levels, np.zeros(levels.columns)
        self._highs = open_highs(Program(nothing, nothing, nothing, levels.rows))
        self._columns = np.arange(levels.columns, dtype=np.int32)
        self._rows = np.arange(len(levels.rows), dtype=np.int32)
        self._mix = 1 + np.random.default_rng(0).random(levels.variables)

    def solve(self, lower: Array, upper: Array) -> SettledAnswers:
        """The answers for the bounds [run, variable]."""
        answers = SettledAnswers.blank(*lower.shape)
        for run in range(len(lower)):
            if found := self._solve_one(lower[run].copy(), upper[run].copy()):
                answers.x[run], answers.settled_by[run] = found
                answers.is_feasible[run] = True
        return answers

    def _solve_one(self, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        highs, width, last = self._highs, self.levels.columns, len(self.levels.costs) - 1
        held_by = np.where(lower < upper, last + 1, ALWAYS)
        for level, cost in enumerate(self.levels.costs):
            if level and not cost[held_by[:width] > last].any():
                continue
            highs.changeColsBounds(width, self._columns, lower[:width], upper[:width])
            highs.changeRowsBounds(len(self._rows), self._rows, lower[width:], upper[width:])
            highs.changeColsCost(width, self._columns, cost)
            if not self._run(may_be_infeasible=level == 0):
                return None
            solution = highs.getSolution()
            x = np.array(solution.col_value + solution.row_value)
            price = np.array(solution.col_dual + solution.row_dual)
            is_held = (np.abs(price) > _HIGHS_PRICED) & (held_by > last)
            lower[is_held] = upper[is_held] = x[is_held]
            held_by[is_held] = level
            basic = highs.getBasicVariables()[1]
            basic = np.where(basic >= 0, basic, width - 1 - basic)
            is_loose = held_by > last
            is_loose[basic] = False
            if not is_loose.any():
                break
        return x, self._settled_by(held_by, basic)

    def _run(self, may_be_infeasible: bool) -> bool:
        for _ in range(2):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == _STATUS.kOptimal:
                return True
            if status == _STATUS.kInfeasible and may_be_infeasible:
                return False
            self._highs.clearSolver()  # the last run's basis may have been a poor start
        if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            raise UnboundedError(
                "Water can circle without end and gain on every round. Give a capacity to the "
                "links that have a negative cost."
            )
        reason = self._highs.modelStatusToString(status).lower()
        raise SolverError(f"HiGHS could not decide a period ({reason}). Check the basin's units.")

    def _settled_by(self, held_by: Array, basic: Array) -> Array:
        """A basic variable can move for as long as one of those that it depends on can."""
        settled, width = held_by.copy(), self.levels.columns
        settled[basic] = ALWAYS
        outside = settled.copy()
        for level in np.unique(outside[outside > ALWAYS]):
            # An irregular mix of them moves all that any of them moves.
            move = np.where(outside == level, self._mix, 0)
            change = self.levels.rows.activity(move[:width]) - move[width:]
            moved = self._highs.getBasisSolve(change)[1]
            settled[basic[np.abs(moved) > NO_ENTRY]] = level
        return settled
