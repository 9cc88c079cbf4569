"""The bounds of a period's program, from where each run stands and what flows in."""

from collections.abc import Callable

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.stages import Allowed
from basinplan.policies.rules.period import PeriodProgram
from basinplan.policies.rules.turbines import PaidFlows
from basinplan.simulation.state import State
from basinplan.solving.program import Rows

Demand = Callable[[Array], Array]  # of some release entries before any restriction, as [entry, run]


class Bounds:
    """Arrays are [variable, run]: the program's columns, then its rows."""

    def __init__(self, program: PeriodProgram, matrix: Rows, paid: PaidFlows) -> None:
        self.paid, outlets = paid, program.network.outlets
        place = dict(zip(outlets.entry.tolist(), range(len(outlets)), strict=True))
        self._outlets = [
            (k, place[n]) for k, n in enumerate(program.flow.entry.tolist()) if n in place
        ]
        self.program, self.network, self.scale = program, program.network, program.season.scale
        self._first_row = len(program.draft.lower)
        self._lower = np.r_[program.draft.lower, matrix.lower][:, None]
        self._upper = np.r_[program.draft.upper, matrix.upper][:, None]
        mean = program.season.basin.distributions.mean
        self._mean_inflow = mean[program.volume.entry, program.volume.period, None]

    def for_runs(
        self, state: State, inflow: Array, allowed: Allowed, demand_of: Demand
    ) -> tuple[Array, Array]:
        program, scale, runs = self.program, self.scale, inflow.shape[1]
        lower, upper = self._lower.repeat(runs, axis=1), self._upper.repeat(runs, axis=1)
        upper[program.release.columns] = allowed.demand / scale
        capacity = self._through_outlets(state, allowed.capacity)
        upper[program.flow.columns] = capacity / scale
        row_lower, row_upper = lower[self._first_row :], upper[self._first_row :]
        row_lower[program.user_minimum] = allowed.least_delivery[program.kept_users] / scale
        row_lower[program.link_minimum] = allowed.least_flow[program.kept_links] / scale

        count, dead = len(self.network.names), self.network.dead[:, None]
        row_lower[program.balance] += self._more_water(state, inflow) / scale
        water = row_upper[program.balance] = row_lower[program.balance]
        # Only what losses alone take from the dead storage may go unmet; it is never released.
        upper[program.unmet_loss[:count]] = np.maximum(dead / scale - water[:count], 0)
        if self.paid.plants:
            self.paid.set_widths(upper, state.volume, water[:count] * scale, capacity)
        if len(program.availability):
            drawable = np.maximum(state.volume, dead)[self.network.stored]
            row_upper[program.availability] += drawable / scale
        if len(program.ramp_rows):
            self._move_ramps(state, allowed, row_lower, row_upper)
        self._move_limits(state, allowed, demand_of, row_lower, row_upper)
        return lower, upper

    def _through_outlets(self, state: State, capacity: Array) -> Array:
        """The capacities of the flows. In the periods ahead, a lake is taken to stay as it is."""
        if not (self._outlets or self.paid.plants):
            return capacity
        outlets = self.network.outlets
        capacity = capacity + np.zeros(state.volume.shape[1])
        for position, k in self._outlets:
            most = outlets.tables[k].at(state.volume[outlets.source[k]])
            capacity[position] = np.minimum(capacity[position], most)
        return capacity

    def _more_water(self, state: State, inflow: Array) -> Array:
        """What each balance gains over the season's own, which has mean inflow and no past.

        In the periods ahead, the inflow is taken to stay as it is.
        """
        network, t, steps = self.network, self.program.t, self.program.steps
        count = len(network.names)
        water = np.concatenate([inflow] * len(steps)) - self._mean_inflow
        for ahead in range(min(len(steps), state.in_transit.shape[1] - t)):
            water[ahead * count : (ahead + 1) * count] += state.in_transit[:, t + ahead]
        water[:count] += state.volume
        if network.depth[:, t].any():  # the table's loss takes the place of the fitted line's
            fixed_part = network.depth[:, t] * network.lakes.base
            water[:count] += fixed_part[:, None] - network.lake_loss(t, state.volume)
        return water

    def _move_ramps(self, state: State, allowed: Allowed, lower: Array, upper: Array) -> None:
        program, links = self.program, self.network.transfers
        open_capacity = program.season.basin.drought_stages.open_capacity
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
            is_shut = allowed.capacity[position] < open_capacity[entry]
            lower[row, is_shut] = -np.inf  # a drought source stops as its stage ends

    def _move_limits(
        self, state: State, allowed: Allowed, demand_of: Demand, lower: Array, upper: Array
    ) -> None:
        slots = self.program.season.slots
        for row, limit, is_past, still_to_come, earlier_users in self.program.limits:
            used = allowed.demand[earlier_users].sum(axis=0)
            if len(still_to_come):
                used += demand_of(still_to_come).sum(axis=0)
            if is_past.any():
                used = used + slots.past(state, limit.slots[is_past], limit.weights[is_past])
            lower[row] -= used / self.scale
            upper[row] -= used / self.scale
            if not (limit.is_own or limit.is_ratio):
                np.maximum(upper[row], 0, out=upper[row])
