"""The rules as a policy."""

import copy
from functools import partial

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.basin.real_years import RealYear
from basinplan.basin.stages import Variants
from basinplan.basin.terms.term import Readings, Target
from basinplan.errors import SolverError
from basinplan.planning.options import PlanOptions
from basinplan.policies.planned import Promise
from basinplan.policies.rules.bounds import Bounds, Demand
from basinplan.policies.rules.held_back import HoldBack, Pools
from basinplan.policies.rules.missed_minimums import MissedMinimums
from basinplan.policies.rules.notes import rule_warnings
from basinplan.policies.rules.objectives import Objectives
from basinplan.policies.rules.overflow import Spillways, solve_with_overflow
from basinplan.policies.rules.period import PeriodProgram
from basinplan.policies.rules.season_program import SeasonProgram
from basinplan.policies.rules.spare_turbines import SpareTurbines
from basinplan.simulation.allowance import Allowed, allowed_shares
from basinplan.simulation.conditions import Conditions, conditions, figures_ahead, usual_conditions
from basinplan.simulation.policy import AT_CAPACITY, AT_RAMP, IN_GROUP, Action, RulesOutcome
from basinplan.simulation.state import State
from basinplan.solving.lexicographic.equal_shares import Tier
from basinplan.solving.lexicographic.kernel.calling import KERNEL
from basinplan.solving.lexicographic.levels import FEASIBLE, Levels
from basinplan.solving.lexicographic.simplex import Simplex
from basinplan.solving.program import Rows

# Most basins have only a few different programs. Those share this much for the runs' bases, and
# any others share as much again.
_BYTES_OF_BASES, _FEW_PROGRAMS = 160_000_000, 4
# What it costs to take a step at all, and each run's cost for a cell of its inverse. The unit is
# each run's cost for a variable.
_STEP_COST, _CELL_COST = 6000, 0.02


class Rules:
    """Decides each period from the opening volumes and that period's inflow.

    Args:
        basin: The basin, with its priorities or values and any drought stages.
        options: The rules keep the constraints that are added in their model file, and send
            water ahead if another season follows.
        year: The real year of that basin that they are for, if not a common one.
    """

    adapts = True
    pools: Pools | None = None  # from which storage is held back for later in the season
    demand_is_a_promise = False

    def __init__(self, basin: Basin, options: PlanOptions, year: RealYear | None = None) -> None:
        year = year or RealYear.common_year(basin.with_figures(None))
        self.basin = year.basin
        self.variants: Variants | None = None
        self.season = SeasonProgram(year, options.model_for_rules(), options.is_followed)
        self._periods: dict[int, _Period] = {}
        self.solvers: dict[bytes, Simplex] = {}  # periods that are alike share their bases

    def afresh(self, variants: Variants | None) -> "Rules":
        """The same programs, with no bases left from earlier runs.

        Args:
            variants: Versions of the basin, of which the state will say which each run is.
        """
        for solver in self.solvers.values():
            solver.forget_bases()
        rules = copy.copy(self)
        rules.variants = variants and self.season.year.variants(variants)
        return rules

    @property
    def limit_labels(self) -> list[str]:
        """The name of each limit, in the order of the rows of `RulesOutcome.missed`."""
        return list(self.season.labels)

    def expect(self, periods: int) -> None:
        """Be told how many periods are to be decided, in all runs together."""
        KERNEL.expect(periods * self._period(0).solver.levels.variables)

    @property
    def runs_worth_a_step(self) -> float:
        """About how many more runs side by side would make a period take twice as long."""
        levels = self._period(0).solver.levels
        return _STEP_COST / (levels.variables + _CELL_COST * len(levels.rows) ** 2)

    def promise(self, state: State) -> Array:
        """The promise that stands. It has no say in what the rules deliver."""
        return state.promise

    def decide(self, state: State, inflow: Array | None) -> Action:
        t, period = state.period, self._period(state.period)
        is_seen = inflow is not None
        if inflow is None:  # orders that are given before the period count on its least inflow
            inflow = np.broadcast_to(self.basin.distributions.least[:, t, None], state.volume.shape)
        users, levels = period.program.release.entry, None
        if self.variants:
            levels = (
                self.variants.below[:, t, state.variant],
                self.variants.until[:, t, state.variant],
            )
        now = conditions(self.basin, state, inflow, levels=levels)
        ahead = figures_ahead(self.basin, state, inflow, now, period.program.steps)
        readings = now.readings(state.volume)._replace(ahead=ahead)
        allowed = self._allowed(state, readings, users, period.program.flow.entry, is_seen)
        demand_of, held_back = partial(self._demand, state), self._hold_back(state, is_seen)
        action = period.decide(state, inflow, now, readings, allowed, demand_of, held_back)
        assert action.by_rules
        if is_seen and not self.basin.network.names_orders:
            return action
        by_rules = action.by_rules._replace(saw_inflow=is_seen, owed=self._owed(state, readings))
        return action._replace(by_rules=by_rules)

    def _hold_back(self, state: State, is_seen: bool) -> HoldBack | None:
        """An authority's own rules keep nothing for later, but by their stages and targets."""
        return None

    def _owed(self, state: State, now: Readings) -> Array | None:
        """The rules promise a share of demand, so the volume follows a formula's."""
        network = self.basin.network
        users = network.releases.in_period(state.period)
        usual, promise = network.releases.maximum[users, None], state.promise[users, None]
        share = np.divide(promise, usual, out=np.ones_like(promise), where=usual > 0)
        real = RealLimits(network, now.formulas).users(users).most
        return np.where(network.is_named(Target.DEMAND)[users, None], share * real, promise)

    def _allowed(
        self, state: State, now: Readings, users: Array, links: Array, is_seen: bool
    ) -> Allowed:
        """In the periods looked ahead to, volumes and stages are taken to stay."""
        return Allowed.of(self.basin.network, now, users, links, self._factor(state, users))

    def _demand(self, state: State, users: Array) -> Array:
        """For the periods after those, in which a formula is taken at its usual value."""
        return self.basin.network.releases.maximum[users, None] * self._factor(state, users)

    def _factor(self, state: State, users: Array) -> Array | float:
        """What multiplies the demand of these release entries, as [entry, run]."""
        return self.variants.demand_factor[users][:, state.variant] if self.variants else 1.0

    def _period(self, t: int) -> "_Period":
        if t not in self._periods:
            program = PeriodProgram(self.season, t)
            self._periods[t] = _Period(program, self.solvers, self.pools, self.demand_is_a_promise)
        return self._periods[t]


class PromisingRules(Rules):
    """The rules, which also promise what the stages allow as each season opens."""

    last_promise: Promise

    def promise(self, state: State) -> Array:
        allowed, users = opening_allowance(self.basin, state), self.basin.network.releases
        profit = float(users.curves.value(allowed).sum())
        self.last_promise = Promise(allowed, profit, warnings=tuple(rule_warnings(self.basin)))
        return allowed


def opening_allowance(basin: Basin, state: State) -> Array:
    """Each release entry's demand, as the stages in force in the state's first run allow it."""
    network, now = basin.with_figures(None).network, usual_conditions(basin, state)
    assert now.ages is not None
    return network.releases.maximum * allowed_shares(network, now.ages > 0, now.figures)[:, 0]


class _Period:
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
        self._bounds, self._requests = Bounds(program, matrix, objectives), objectives.requests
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
        self._users = int(np.count_nonzero(program.release.ahead == 0))
        self._links = np.count_nonzero(program.flow.ahead == 0)
        routes = program.network.routes_by_period[program.t]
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
        season = self.program.season
        lower, upper = self._bounds.for_runs(state, inflow, readings, allowed, demand_of)
        x = self._holding_back(curves, lower, upper) if curves else self._solved(lower.T, upper.T).T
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

    def _holding_back(self, curves: HoldBack, lower: Array, upper: Array) -> Array:
        """The answers [variable, run] that leave enough for the rest of the season."""
        assert self._held_back
        upper[self._requests.columns[self._requests.priority > curves.last_served]] = 0
        self._held_back.hold(curves, upper)
        x = self._solved(lower.T, upper.T).T
        if len(runs := self._held_back.spread_cuts(curves, x, upper)):
            x[:, runs] = self._solved(lower.T[runs], upper.T[runs]).T
        return x

    def _sizes(self, upper: Array) -> Array:
        """Users share by their allowed demand, and reservoirs by their capacity."""
        return self._requests.sizes_beside_promises(upper) if self._demand_is_a_promise else upper

    def _solved(self, lower: Array, upper: Array) -> Array:
        """Each run's answer. Water cannot pass through a reservoir whose own losses are unmet."""
        program, ways = self.program, self._spillways
        answers = solve_with_overflow(self.solver, ways, lower, upper, self._sizes(upper))
        while answers.x.T[self._unmet_at_source].max(initial=0) > FEASIBLE:
            is_blocked = answers.x[:, self._unmet_at_source] > FEASIBLE
            is_drawn = is_blocked & (answers.x[:, self._drawn_columns] > FEASIBLE)
            if not len(runs := np.flatnonzero(is_drawn.any(axis=1) & answers.is_feasible)):
                break
            cells, upper = np.ix_(runs, self._drawn_columns), upper.copy()
            upper[cells] = np.where(is_blocked[runs], 0, upper[cells])
            size = self._sizes(upper[runs])
            again = solve_with_overflow(self.solver, ways, lower[runs], upper[runs], size)
            answers.put(runs, again)
        if not answers.is_feasible.all():
            raise SolverError(
                f"The rules found no orders for period {program.t + 1}. Check the basin's units."
            )
        if self._turbine_solver:
            self._turbines.use(self._turbine_solver, answers.x, lower, upper)
        return answers.x
