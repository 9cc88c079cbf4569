"""Smooth curves for linear solvers: each cost is held above a growing set of its tangents.

Tangents lie below a convex cost, so the linear optimum bounds the true one. The plan's value on
the true curves bounds it from the other side, and the difference is a proven gap.
"""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Program, Rows

_STEEPEST = 1e5  # times a typical price
_FIRST_SHARES = (0.0, 0.01, 0.1, 0.3, 0.6, 1.0)


class Tangents:
    def __init__(self, program: Program, sharpness: float = 1.0) -> None:
        """Rows are `sharpness` times larger, so a solver holds to them that much more closely."""
        self.sharpness = sharpness
        assert program.curved is not None
        self.program, self.curved = program, program.curved
        self.lower = np.maximum(program.lower[self.curved.argument], 0)
        self.reach = self._reach(program.upper[self.curved.argument])

    def _reach(self, upper: Array) -> Array:
        """Where each curve ends, or has become too steep for any plan to climb."""
        low, high = np.full(len(upper), -40.0), np.full(len(upper), 30.0)
        for _ in range(30):
            middle = (low + high) / 2
            steep = self.curved.derivative(np.minimum(2**middle, upper)) > _STEEPEST
            low, high = np.where(steep, low, middle), np.where(steep, middle, high)
        return np.maximum(np.minimum(2**low, upper), self.lower)

    def linear_program(self) -> Program:
        """The program with first tangents in place of the curves."""
        program = replace(self.program, curved=None)
        span = np.minimum(self.reach - self.lower, 4)
        for share in _FIRST_SHARES:
            program = program.with_rows(self.at(self.lower + share * span))
        return program.with_rows(self.at(self.reach, self.reach > self.lower + span))

    def at(self, points: Array, wanted: Array | slice = slice(None)) -> Rows:
        points = np.clip(points, self.lower, self.reach)
        slope = self.curved.derivative(points)
        size = np.sqrt(np.maximum(np.abs(slope), 1)) / self.sharpness
        columns = np.stack([self.curved.column, self.curved.argument], axis=1)
        values = np.stack([1 / size, -slope / size], axis=1)
        intercept = (self.curved.value(points) - slope * points) / size
        return Rows.at_least(columns[wanted], values[wanted], intercept[wanted])

    def cuts(self, x: Array) -> Rows:
        """Tangents at x, for the costs that x understates."""
        tangents = self.at(x[self.curved.argument])
        return self.at(x[self.curved.argument], tangents.excess(x) > 2e-9)
