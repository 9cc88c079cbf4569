"""Water that would spill goes through a turbine first, even if its energy has no price."""

import numpy as np

from basinplan.arrays import Array
from basinplan.policies.rules.period import PeriodProgram
from basinplan.solving.lexicographic.levels import FEASIBLE, Levels
from basinplan.solving.lexicographic.simplex import Simplex
from basinplan.solving.program import Rows


class SpareTurbines:
    """A second solve, in which only the spills and the turbines that cost nothing may change."""

    def __init__(self, program: PeriodProgram, overflow: Array) -> None:
        network, self._program, self._overflow = program.network, program, overflow
        turbines, curves = network.turbines, network.transfers.curves
        is_free = (
            (turbines.price == 0)
            & (curves.slope == 0)[turbines.entry]
            & ~curves.smooth[turbines.entry]
        )
        is_spare = np.isin(program.flow.entry, turbines.entry[is_free]) & (program.flow.ahead == 0)
        self.columns = program.flow.columns[is_spare]
        self._sources = network.transfers.source[program.flow.entry[is_spare]]

    def levels(self, matrix: Rows, is_equation: Array) -> Levels:
        costs = np.zeros((1, len(self._program.draft.lower)))
        costs[0, self.columns] = -1
        return Levels.of(matrix, costs, is_equation)

    def use(self, solver: Simplex, x: Array, lower: Array, upper: Array) -> None:
        """Change the answers `x`, which like the bounds are [run, variable]."""
        program, width = self._program, len(self._program.draft.lower)
        spills, volumes = program.spill.columns, program.volume.columns
        spilled = x[:, spills].sum(axis=1) + x[:, self._overflow].sum(axis=1)
        is_full = x[:, volumes] >= upper[:, volumes] - FEASIBLE
        has_room = x[:, self.columns] < upper[:, self.columns] - FEASIBLE
        runs = np.flatnonzero(
            (spilled > FEASIBLE) & (has_room & is_full[:, self._sources]).any(axis=1)
        )
        if not len(runs):
            return
        low, high, now = lower[runs], upper[runs], x[runs]
        most = np.minimum(high[:, self.columns], now[:, self.columns] + spilled[runs, None])
        low[:, :width] = high[:, :width] = now[:, :width]
        high[:, self.columns] = np.maximum(most, low[:, self.columns])
        low[:, spills] = low[:, self._overflow] = 0
        may_spill = is_full[runs] & (program.network.spill_cost[program.spill.entry] == 0)
        high[:, spills] = np.where(may_spill, np.inf, high[:, spills])
        answers = solver.solve(low, high, high)
        x[runs[answers.is_feasible]] = answers.x[answers.is_feasible]
