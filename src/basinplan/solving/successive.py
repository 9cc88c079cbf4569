"""Local optima of a program with products, by successive linear programming (SLP).

Each linear program is written about the last answer, and lets the heads move only so far (a trust
region). A step is kept if it gains on the true equation; if not, the region shrinks.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.highs import HighsSession
from basinplan.solving.products import TrueHeads, linearised
from basinplan.solving.program import NoOptimum, Program, Rows
from basinplan.solving.solver import FEASIBLE, Solver
from basinplan.solving.solver_settings import NONLINEAR_SOLVERS, SolverSettings

_FIRST_RADIUS, _LEAST_RADIUS = 0.25, 1e-6  # as shares of the highest head
_PENALTY = 1e3  # typical prices, for each unit by which a user's own limit on energy is missed
_LARGE = 100  # heads; a larger program gets fewer starts


class Effort(NamedTuple):
    """When a sequence of linear programs stops."""

    steps: int = 60
    least_gain: float = 1e-6  # as a share of the objective


class HeadSearch:
    """Stands in for a Solver where the program has products. The arguments are the same."""

    def __init__(
        self,
        program: Program,
        settings: SolverSettings,
        slack: tuple[Array, Array] | None = None,
        whole: Compiled | None = None,
    ) -> None:
        self.program, self.settings, self.slack, self.whole = program, settings, slack, whole
        self._true_heads = TrueHeads(program)
        self._count = len(program.products.raised) if program.products else 0
        self._last: HighsSession | None = None
        self._last_first: HighsSession | None = None  # of the latest climb

    def move(self, rows: Rows) -> None:
        """The same rows with other limits. It is a new program, so it has the time limit afresh."""
        self.program = replace(self.program, rows=rows)
        self.settings = self.settings.restarted()

    def best(self) -> Array:
        """The best of the local optima that are reached from several starts."""
        starts = list(self.starts())
        if self.settings.name != "highs":
            scouted = self._scouted()
            starts = scouted if scouted and self._count > _LARGE else [*scouted, starts[0]]
        reached, ending = [], NoOptimum("no start led to a plan")
        for start in starts:
            try:
                is_exact = self.settings.family in NONLINEAR_SOLVERS
                reached.append(self._on_true_equation(start) if is_exact else self.climb(start))
            except NoOptimum as failure:
                ending = failure
        if not reached:
            raise ending
        return min(reached, key=self._merit)

    def _scouted(self) -> list[Array]:
        """Another program is slow to start, so HiGHS tries the many starts for it first."""
        if not (self.program.opaque or len(self.program.ordered)):
            with suppress(NoOptimum):
                return [HeadSearch(self.program, self.settings.for_follow_up(), self.slack).best()]
        return []

    def starts(self) -> Iterator[Array]:
        """Points about which to write a first linear program. They need not be feasible.

        The flow at such a point says how much a metre of head is taken to be worth.
        """
        program, products = self.program, self.program.products
        assert products
        is_head = np.isnan(products.bend)
        flows, count = products.free[is_head], int(is_head.sum())
        usual = np.minimum(program.upper[flows], 4.0)
        random = np.random.default_rng(0)
        shares = [0.5, 0.0] if self._count > _LARGE else [0.5, 0.0, 1.0, *random.random((2, count))]
        for share in shares:
            x = np.clip(0.0, program.lower, program.upper)
            x[products.held] = program.upper[products.held]
            x[flows] = np.maximum(share * usual, program.lower[flows])
            yield x

    def climb(self, start: Array, effort: Effort = Effort()) -> Array:  # noqa: B008
        """The point at which no step gains, with its true heads and energy."""
        x, radius = start, _FIRST_RADIUS / 16
        if not (self._keeps_limits(start) and np.allclose(start, self.settled(start))):
            x, radius = self._step(start, 1.0)[0], _FIRST_RADIUS
        merit = self._merit(x)
        for _ in range(effort.steps):
            try:
                trial, promised = self._step(x, radius)
            except NoOptimum:  # x misses a user's limit on energy, which no step this short mends
                if radius >= 1:
                    raise
                radius = 1.0
                continue
            gain, hoped = merit - self._merit(trial), merit - promised
            if gain > 0:
                x, merit = trial, merit - gain
            if gain < hoped / 2:
                radius = min(radius, 2 * self._moved(x, trial) or radius) / 4
            elif gain > 0.9 * hoped:
                radius = min(2 * radius, _FIRST_RADIUS)
            is_settled = hoped <= effort.least_gain * max(abs(merit), 1) and self._keeps_limits(x)
            if is_settled or radius < _LEAST_RADIUS:
                break
        return x

    def _moved(self, x: Array, trial: Array) -> float:
        products = self.program.products
        assert products
        held = products.held[np.isnan(products.bend)]
        return float((np.abs(trial - x)[held] / self.program.upper[held]).max())

    def _step(self, x: Array, radius: float) -> tuple[Array, float]:
        """The answer about x with its true figures, and the cost that the linear program gave."""
        run = self.linear_solver(x, radius)
        found = run.solve().x
        return self.settled(run.settled(found)), run.program.objective(run.settled(found))

    def linear_solver(self, x: Array, radius: float) -> Solver:
        """A solver for the linear program about x, which starts where the last one ended."""
        run = Solver(linearised(self.program, x, radius), self.settings, slack=self.slack)
        if isinstance(run.session, HighsSession):
            # A first step is more like the last climb's first than like its last.
            if like := (self._last_first if radius >= 1 else self._last):
                run.session.start_as(like)
            self._last = run.session
            if radius >= 1:
                self._last_first = run.session
        return run

    def _on_true_equation(self, start: Array) -> Array:
        program = replace(self.program, start=self.settled(start))
        whole = self.whole and replace(self.whole, program=program)
        run = Solver(program, self.settings, slack=self.slack, whole=whole)
        return self.settled(run.settled(run.solve().x))

    def settled(self, x: Array) -> Array:
        """x with true heads and energy, and with the tail's excess as they leave it."""
        rows = self.program.rows
        x = self._true_heads.at(x[: len(self.program)], rows)
        if self.slack and len(self.slack[0]):
            row, column = self.slack
            weight = np.bincount(
                rows.row, np.abs(rows.value) * np.isin(rows.column, column), len(rows)
            )
            x[column] = 0
            x[column] = rows.excess(x)[row] / weight[row]
        return x

    def _keeps_limits(self, x: Array) -> bool:
        return bool(self.program.rows.excess(x).max() <= FEASIBLE / 1000)

    def _merit(self, x: Array) -> float:
        excess = self.program.rows.excess(x)
        return self.program.objective(x) + _PENALTY * float(excess[excess > 1e-9].sum())
