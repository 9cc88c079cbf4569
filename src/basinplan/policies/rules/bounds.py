"""The bounds of a period's program, from where each run stands and what flows in."""

from collections.abc import Callable

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.basin.terms.term import Readings, Target
from basinplan.policies.rules.objectives import Objectives
from basinplan.policies.rules.period import PeriodProgram
from basinplan.simulation.allowance import Allowed
from basinplan.simulation.state import State
from basinplan.solving.program import Rows

Demand = Callable[[Array], Array]  # of some release entries before any restriction, as [entry, run]


class Bounds:
    """Arrays are [variable, run]: the program's columns, then its rows."""

    def __init__(self, program: PeriodProgram, matrix: Rows, objectives: Objectives) -> None:
        self.paid, self._requests = objectives.paid, objectives.requests
        self._cells = program.volume.entry * program.network.periods + program.volume.period
        self.program, self.network, self.scale = program, program.network, program.season.scale
        self._first_row = len(program.draft.lower)
        self._lower = np.r_[program.draft.lower, matrix.lower][:, None]
        self._upper = np.r_[program.draft.upper, matrix.upper][:, None]
        mean = program.season.basin.distributions.mean
        self._mean_inflow = mean[program.volume.entry, program.volume.period, None]

    def for_runs(
        self, state: State, inflow: Array, now: Readings, allowed: Allowed, demand_of: Demand
    ) -> tuple[Array, Array]:
        program, scale, runs = self.program, self.scale, inflow.shape[1]
        lower, upper = self._lower.repeat(runs, axis=1), self._upper.repeat(runs, axis=1)
        upper[program.release.columns] = allowed.demand / scale
        upper[program.flow.columns] = allowed.capacity / scale
        row_lower, row_upper = lower[self._first_row :], upper[self._first_row :]
        row_lower[program.user_minimum] = allowed.least_delivery[program.kept_users] / scale
        row_lower[program.link_minimum] = allowed.least_flow[program.kept_links] / scale

        real = RealLimits(self.network, now.for_cells)
        if len(self._requests.columns):
            self._requests.set_sizes(upper, allowed.least_flow, real)
        if self.network.named:
            self._set_by_formulas(real, upper, row_lower, row_upper)

        count, dead = len(self.network.names), self.network.dead[:, None]
        row_lower[program.balance] += self._more_water(state, inflow, now.for_cells) / scale
        water = row_upper[program.balance] = row_lower[program.balance]
        # Only what losses alone take from the dead storage may go unmet; it is never released.
        upper[program.unmet_loss[:count]] = np.maximum(dead / scale - water[:count], 0)
        if self.paid.plants:
            self.paid.set_widths(upper, state.volume, water[:count] * scale, allowed.capacity)
        if len(program.availability):
            drawable = np.maximum(state.volume, dead)[self.network.stored]
            row_upper[program.availability] += drawable / scale
        if len(program.ramp_rows):
            self._move_ramps(state, now, row_lower, row_upper)
        self._move_limits(state, allowed, demand_of, row_lower, row_upper)
        return lower, upper

    def _set_by_formulas(
        self, real: RealLimits, upper: Array, row_lower: Array, row_upper: Array
    ) -> None:
        program, scale, named = self.program, self.scale, self.network.named
        if Target.STORAGE_CAPACITY in named or Target.STORAGE_MINIMUM in named:
            least, most = real.storage(self._cells)
            upper[program.volume.columns] = most / scale
            row_lower[program.storage_minimum] = least[program.kept_volumes] / scale
        if Target.RULE_CURVE in named:
            row_lower[program.target_rows] = real.rule_curve(program.target_cells) / scale
        for placed in program.limits:
            if placed.limit.cap is not None:
                least, most = real.groups(np.array([placed.limit.cap]))
                row_upper[placed.row] = most[0] / scale
                if placed.limit.lower > 0:
                    row_lower[placed.row] = least[0] / scale

    def _more_water(self, state: State, inflow: Array, figures: Array | None) -> Array:
        """What each balance gains over the season's own, which has mean inflow and no past.

        In the periods ahead, the inflow is taken to stay as it is.
        """
        network, t, steps = self.network, state.period, self.program.steps
        count = len(network.names)
        water = np.concatenate([inflow] * len(steps)) - self._mean_inflow
        for ahead in range(min(len(steps), state.in_transit.shape[1] - t)):
            water[ahead * count : (ahead + 1) * count] += state.in_transit[:, t + ahead]
        water[:count] += state.volume
        if network.terms.on(Target.LOSS):  # the true loss takes the place of its line's
            intercept = network.terms.loss_line[0, :, t, None]
            water[:count] += intercept - network.terms.loss(t, state.volume)
        if figures is not None and network.terms.has_losses:
            water -= network.terms.loss_by_formulas(self._cells, state.volume, figures)
        return water

    def _move_ramps(self, state: State, now: Readings, lower: Array, upper: Array) -> None:
        program, links = self.program, self.network.transfers
        stated = self.network.open_capacity[program.flow.entry, None]
        is_shut = stated > self.network.terms.applied(
            Target.CAPACITY, stated, program.flow.entry, Readings(stages=now.stages)
        )
        last_flows = state.last_flows(self.network)
        for row, position in zip(program.ramp_rows, program.ramped, strict=True):
            entry = program.flow.entry[position]
            if program.flow.ahead[position] == 0:
                link = links.rows[entry]
                before = link.initial_flow if last_flows is None else last_flows[link.key]
                shift = np.nan if before is None else before / self.scale
                # With no flow on record before it, a link may open at any.
                lower[row] = np.where(np.isnan(shift), -np.inf, lower[row] + shift)
                upper[row] = np.where(np.isnan(shift), np.inf, upper[row] + shift)
            # A drought source stops as its stage ends.
            lower[row] = np.where(is_shut[position], -np.inf, lower[row])

    def _move_limits(
        self, state: State, allowed: Allowed, demand_of: Demand, lower: Array, upper: Array
    ) -> None:
        slots = self.program.season.slots
        for row, limit, is_past, is_carried, still_to_come, earlier_users in self.program.limits:
            used = allowed.demand[earlier_users].sum(axis=0)
            if len(still_to_come):
                used = used + demand_of(still_to_come).sum(axis=0)
            if is_past.any():
                used = used + slots.past(state, limit.slots[is_past], limit.weights[is_past])
            before = limit.carried.used(state) if is_carried and limit.carried else (0, 0)
            lower[row] -= (used + before[0]) / self.scale
            upper[row] -= (used + before[1]) / self.scale
            if not (limit.is_own or limit.is_ratio):
                np.maximum(upper[row], 0, out=upper[row])
