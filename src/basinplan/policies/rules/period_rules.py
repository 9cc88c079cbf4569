"""One period under the rules: from each run's bounds to its orders."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.terms.term import Readings
from basinplan.errors import SolverError
from basinplan.policies.rules.bounds import Bounds, Demand
from basinplan.policies.rules.held_back import HoldBack, Pools
from basinplan.policies.rules.missed_minimums import MissedMinimums
from basinplan.policies.rules.objectives import Objectives
from basinplan.policies.rules.overflow import Spillways, solve_with_overflow
from basinplan.policies.rules.period import PeriodProgram
from basinplan.policies.rules.spare_turbines import SpareTurbines
from basinplan.simulation.allowance import Allowed
from basinplan.simulation.conditions import Conditions
from basinplan.simulation.policy import AT_CAPACITY, AT_RAMP, IN_GROUP, Action, RulesOutcome
from basinplan.simulation.state import State
from basinplan.solving.lexicographic.equal_shares import Tier
from basinplan.solving.lexicographic.levels import FEASIBLE, Levels
from basinplan.solving.lexicographic.simplex import Simplex
from basinplan.solving.program import Rows

# Most basins have only a few different programs. Those share this much for the runs' bases, and
# any others share as much again.
_BYTES_OF_BASES, _FEW_PROGRAMS = 160_000_000, 4


class PeriodRules:
    """Decides every period that is like the one whose program this is.

    Args:
        program: That period's, which this completes.
        solvers: Those of other periods, by their content. One is added if none will do.
        pools: From which storage is held back, if any is.
        demand_is_a_promise: Whether users have been rationed once already.
    """

    def __init__(
        self,
        program: PeriodProgram,
        solvers: dict[bytes, Simplex],
        pools: Pools | None,
        demand_is_a_promise: bool,
    ) -> None:
        self._demand_is_a_promise = demand_is_a_promise
        self.program, objectives = program, Objectives(program, pools)
        self._held_back = objectives.held_back
        matrix = program.draft.matrix()
        # A ramp of 0 has equal sides too, but they are lifted in some runs.
        is_equation = matrix.lower == matrix.upper
        is_equation[[*program.ramp_rows, *(limit.row for limit in program.limits)]] = False

        def shared(levels: Levels, tiers: list[Tier]) -> Simplex:
            key = levels.content() + bytes(str([tier.level for tier in tiers]), "ascii")
            if key not in solvers:
                is_among_first = len(solvers) < _FEW_PROGRAMS
                room = _BYTES_OF_BASES // (
                    _FEW_PROGRAMS if is_among_first else program.network.periods
                )
                solvers[key] = Simplex(levels, tiers, room)
            return solvers[key]

        self.solver = shared(Levels.of(matrix, objectives.costs(), is_equation), objectives.tiers)
        self.bounds, self._requests = Bounds(program, matrix, objectives), objectives.requests
        self._turbines, self._turbine_solver = SpareTurbines(program, objectives.overflow), None
        if len(self._turbines.columns):
            self._turbine_solver = shared(self._turbines.levels(matrix, is_equation), [])
        routed = objectives.routed
        self._spillways = Spillways(
            program.volume.columns[routed],
            program.spill.columns[routed],
            objectives.overflow,
            program.spill.ahead[routed] > 0,
        )
        # Whether one solve, on bounds that are straight in the volumes, tells how they will close.
        self.is_one_solve = not (len(routed) or objectives.paid.plants)
        self._users = int(np.count_nonzero(program.release.ahead == 0))
        self._links = np.count_nonzero(program.flow.ahead == 0)
        routes = program.network.routes_in(program.t)
        self._order_columns = np.r_[
            program.release.columns[: self._users], program.flow.columns[: self._links]
        ]
        sources = np.r_[routes.user_source, routes.link_source]
        is_inside = sources < len(program.network.names)
        self._drawn_columns = self._order_columns[is_inside]
        self._unmet_at_source = program.unmet_loss[sources[is_inside]]
        self._groups = self._group_rows(matrix)
        self._ramps = [
            (len(program.draft.lower) + row, self._users + link)
            for row, link in zip(program.ramp_rows, program.ramped, strict=True)
            if link < self._links
        ]
        self._minimums = MissedMinimums(program)
        labels = program.season.labels
        self._misses = [
            (labels[m.label], m.column) for m in program.misses if m.label and not m.ahead
        ]

    def _group_rows(self, matrix: Rows) -> list[tuple[int, Array, int]]:
        """For each group's limit: its variable, which orders count towards it, and its number."""
        first_row = len(self.program.draft.lower)
        return [
            (
                first_row + row,
                np.isin(self._order_columns, matrix.column[matrix.row == row]),
                limit.group,
            )
            for row, limit, *_ in self.program.limits
            if limit.group is not None
        ]

    def _stops(self, x: Array, upper: Array) -> Array:
        """What kept each order from being larger, from the answers and bounds [variable, run]."""
        is_full = x[self._order_columns] >= upper[self._order_columns] - FEASIBLE
        stops = is_full * np.int16(AT_CAPACITY)
        for variable, order in self._ramps:
            stops[order, x[variable] >= upper[variable] - FEASIBLE] = AT_RAMP
        for variable, is_member, group in self._groups:
            stops[is_member[:, None] & (x[variable] >= upper[variable] - FEASIBLE)] = (
                IN_GROUP + group
            )
        return stops

    def decide(
        self,
        state: State,
        inflow: Array,
        now: Conditions,
        readings: Readings,
        allowed: Allowed,
        demand_of: Demand,
        curves: HoldBack | None,
    ) -> Action:
        season, periods = self.program.season, state.own_period
        self.solver.runs_a_period = None if periods is None else int((periods == periods[0]).sum())
        lower, upper = self.bounds.for_runs(state, inflow, readings, allowed, demand_of)
        if curves:
            x = self._holding_back(state.period, curves, lower, upper)
        else:
            x = self._solved(state.period, lower.T, upper.T).T
        missed = np.zeros((len(season.labels), inflow.shape[1]))
        for label, column in self._misses:
            missed[label] += x[column] * season.scale
        demand = allowed.demand[: self._users] + np.zeros(inflow.shape[1])
        # Rounding must not leave an order a hair outside its limits.
        orders = x[self._order_columns]
        orders = np.where(orders > FEASIBLE, orders * season.scale, 0)
        delivered = np.minimum(orders[: self._users], demand)
        flow = np.minimum(orders[self._users :], allowed.capacity[: self._links])
        requests, stops = self._requests.settle(x, upper), self._stops(x, upper)
        lack = self._minimums.lack(x, state.made_good)
        by_rules = RulesOutcome(now, True, demand, missed, season.labels, lack, requests, stops)
        return Action(delivered, flow, by_rules=by_rules)

    def _holding_back(self, t: int, curves: HoldBack, lower: Array, upper: Array) -> Array:
        """The answers [variable, run] that leave enough for the rest of the season."""
        assert self._held_back
        upper[self._requests.columns[self._requests.priority > curves.last_served]] = 0
        self._held_back.hold(curves, upper)
        x = self._solved(t, lower.T, upper.T).T
        if len(runs := self._held_back.spread_cuts(curves, x, upper)):
            x[:, runs] = self._solved(t, lower.T[runs], upper.T[runs]).T
        return x

    def _sizes(self, t: int, upper: Array) -> Array:
        """Users share by their allowed demand, and reservoirs by their capacity."""
        if self._demand_is_a_promise:
            return self._requests.sizes_beside_promises(t, upper)
        return upper

    def _solved(self, t: int, lower: Array, upper: Array) -> Array:
        """Each run's answer. Water cannot pass through a reservoir whose own losses are unmet."""
        ways = self._spillways
        answers = solve_with_overflow(self.solver, ways, lower, upper, self._sizes(t, upper))
        while answers.x.T[self._unmet_at_source].max(initial=0) > FEASIBLE:
            is_blocked = answers.x[:, self._unmet_at_source] > FEASIBLE
            is_drawn = is_blocked & (answers.x[:, self._drawn_columns] > FEASIBLE)
            if not len(runs := np.flatnonzero(is_drawn.any(axis=1) & answers.is_feasible)):
                break
            cells, upper = np.ix_(runs, self._drawn_columns), upper.copy()
            upper[cells] = np.where(is_blocked[runs], 0, upper[cells])
            size = self._sizes(t, upper[runs])
            again = solve_with_overflow(self.solver, ways, lower[runs], upper[runs], size)
            answers.put(runs, again)
        if not answers.is_feasible.all():
            raise SolverError(
                f"The rules found no orders for period {t + 1}. Check the basin's units."
            )
        if self._turbine_solver:
            self._turbines.use(self._turbine_solver, answers.x, lower, upper)
        return answers.x
