"""The rules as a policy."""

from functools import partial

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.real_years import RealYear
from basinplan.basin.stages import Variants
from basinplan.basin.terms.term import Readings
from basinplan.errors import SolverError
from basinplan.planning.options import PlanOptions
from basinplan.policies.planned import Promise
from basinplan.policies.rules.bounds import Bounds, Demand
from basinplan.policies.rules.missed_minimums import MissedMinimums
from basinplan.policies.rules.notes import rule_warnings
from basinplan.policies.rules.objectives import Objectives
from basinplan.policies.rules.overflow import Spillways, solve_with_overflow
from basinplan.policies.rules.period import PeriodProgram
from basinplan.policies.rules.season_program import SeasonProgram
from basinplan.simulation.allowance import Allowed, allowed_demand
from basinplan.simulation.policy import Action, RulesOutcome
from basinplan.simulation.state import State
from basinplan.solving.lexicographic.bunching import suits_bunching
from basinplan.solving.lexicographic.equal_shares import EqualShares
from basinplan.solving.lexicographic.levels import FEASIBLE, Levels


class Rules:
    """Decides each period from the opening volumes and that period's inflow.

    Args:
        basin: The basin, with its priorities or values and any drought stages.
        options: The rules keep the constraints that are added in their model file, and send
            water ahead if another season follows.
        variants: Versions of the basin, of which the state says which each run is.
        year: The real year of that basin that they are for, if not a common one.
    """

    adapts = True

    def __init__(
        self,
        basin: Basin,
        options: PlanOptions,
        variants: Variants | None = None,
        year: RealYear | None = None,
    ) -> None:
        year = year or RealYear.common_year(basin)
        self.basin, self.variants = year.basin, variants and year.variants(variants)
        self.season = SeasonProgram(year, options.model_for_rules(), options.is_followed)
        self._periods: dict[int, _Period] = {}
        self.solvers: dict[bytes, EqualShares] = {}  # periods that are alike share their bases

    @property
    def limit_labels(self) -> list[str]:
        """The name of each limit, in the order of the rows of `RulesOutcome.missed`."""
        return list(self.season.labels)

    @property
    def is_quicker_side_by_side(self) -> bool:
        """Whether many runs at once cost little more than one."""
        return suits_bunching(self._period(0).solver.levels)

    def promise(self, state: State) -> Array:
        """The promise that stands. It has no say in what the rules deliver."""
        return state.promise

    def decide(self, state: State, inflow: Array | None) -> Action:
        t, period = state.period, self._period(state.period)
        if inflow is None:  # orders that are given before the period count on its least inflow
            inflow = np.broadcast_to(self.basin.distributions.least[:, t, None], state.volume.shape)
        stages, users, levels = self.basin.drought_stages, period.program.release.entry, None
        if self.variants:
            levels = (
                self.variants.below[:, t, state.variant],
                self.variants.until[:, t, state.variant],
            )
        in_force = stages.in_force(t, state.volume, state.stages, levels)
        allowed = self._allowed(state, in_force, users, period.program.flow.entry)
        return period.decide(state, inflow, in_force, allowed, partial(self._demand, state))

    def _allowed(self, state: State, in_force: Array, users: Array, links: Array) -> Allowed:
        """In the periods that are looked ahead to, volumes and stages are taken to stay."""
        now = Readings(state.volume, in_force)
        return Allowed.of(self.basin.network, now, users, links, self._factor(state, users))

    def _demand(self, state: State, users: Array) -> Array:
        return self.basin.network.releases.maximum[users, None] * self._factor(state, users)

    def _factor(self, state: State, users: Array) -> Array | float:
        """What multiplies the demand of these release entries, as [entry, run]."""
        return self.variants.demand_factor[users][:, state.variant] if self.variants else 1.0

    def _period(self, t: int) -> "_Period":
        if t not in self._periods:
            self._periods[t] = _Period(PeriodProgram(self.season, t), self.solvers)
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
    in_force = basin.drought_stages.in_force(state.period, state.volume, state.stages)
    return allowed_demand(basin.network, in_force)[:, 0]


class _Period:
    def __init__(self, program: PeriodProgram, solvers: dict[bytes, EqualShares]) -> None:
        self.program, objectives = program, Objectives(program)
        matrix = program.draft.matrix()
        # A ramp of 0 has equal sides too, but they are lifted in some runs.
        is_equation = matrix.lower == matrix.upper
        is_equation[[*program.ramp_rows, *(limit.row for limit in program.limits)]] = False
        levels = Levels.of(matrix, objectives.costs(), is_equation)
        key = levels.content() + bytes(str([tier.level for tier in objectives.tiers]), "ascii")
        if key not in solvers:
            solvers[key] = EqualShares(levels, objectives.tiers)
        self.solver, self._bounds = solvers[key], Bounds(program, matrix, objectives.paid)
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
        self._unmet_at_source = program.unmet_loss[np.r_[routes.user_source, routes.link_source]]
        self._minimums = MissedMinimums(program)
        labels = program.season.labels
        self._misses = [
            (labels[m.label], m.column) for m in program.misses if m.label and not m.ahead
        ]

    def decide(
        self, state: State, inflow: Array, in_force: Array, allowed: Allowed, demand_of: Demand
    ) -> Action:
        season = self.program.season
        lower, upper = (
            each.T.copy()
            for each in self._bounds.for_runs(state, inflow, in_force, allowed, demand_of)
        )
        x = self._solved(lower, upper).T
        missed = np.zeros((len(season.labels), inflow.shape[1]))
        for label, column in self._misses:
            missed[label] += x[column] * season.scale
        demand = np.broadcast_to(allowed.demand[: self._users], (self._users, inflow.shape[1]))
        # Rounding must not leave an order a hair outside its limits.
        orders = np.where(
            x[self._order_columns] > FEASIBLE, x[self._order_columns] * season.scale, 0
        )
        delivered = np.minimum(orders[: self._users], demand)
        flow = np.minimum(orders[self._users :], allowed.capacity[: self._links])
        lack = self._minimums.lack(x, state.made_good)
        by_rules = RulesOutcome(in_force, demand, missed, season.labels, lack)
        return Action(delivered, flow, by_rules=by_rules)

    def _solved(self, lower: Array, upper: Array) -> Array:
        """Each run's answer. Water cannot pass through a reservoir whose own losses are unmet."""
        program, ways = self.program, self._spillways
        # Users share by their allowed demand, and reservoirs by their capacity.
        answers = solve_with_overflow(self.solver, ways, lower, upper, size=upper)
        while True:
            is_blocked = answers.x[:, self._unmet_at_source] > FEASIBLE
            is_drawn = is_blocked & (answers.x[:, self._order_columns] > FEASIBLE)
            if not len(runs := np.flatnonzero(is_drawn.any(axis=1) & answers.is_feasible)):
                break
            cells = np.ix_(runs, self._order_columns)
            upper[cells] = np.where(is_blocked[runs], 0, upper[cells])
            again = solve_with_overflow(self.solver, ways, lower[runs], upper[runs], upper[runs])
            answers.put(runs, again)
        if not answers.is_feasible.all():
            raise SolverError(
                f"The rules found no orders for period {program.t + 1}. Check the basin's units."
            )
        return answers.x
