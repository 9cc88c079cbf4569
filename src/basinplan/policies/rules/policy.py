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
from basinplan.planning.options import PlanOptions
from basinplan.policies.planned import Promise
from basinplan.policies.rules.held_back import HoldBack, Pools
from basinplan.policies.rules.notes import rule_warnings
from basinplan.policies.rules.period import PeriodProgram
from basinplan.policies.rules.period_rules import PeriodRules
from basinplan.policies.rules.season_program import SeasonProgram
from basinplan.simulation.allowance import Allowed, allowed_shares
from basinplan.simulation.conditions import conditions, figures_ahead, usual_conditions
from basinplan.simulation.policy import Action
from basinplan.simulation.state import State
from basinplan.solving.lexicographic.kernel.calling import KERNEL
from basinplan.solving.lexicographic.simplex import Simplex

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
        self._periods: dict[int, PeriodRules] = {}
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

    @property
    def alike(self) -> Array:
        """For each period, the index of the first that is decided by the same program."""
        return self.season.alike

    def expect(self, periods: int) -> None:
        """Be told how many periods are to be decided, in all runs together."""
        KERNEL.expect(periods * self.period(0).solver.levels.variables)

    @property
    def runs_worth_a_step(self) -> float:
        """About how many more runs side by side would make a period take twice as long."""
        levels = self.period(0).solver.levels
        return _STEP_COST / (levels.variables + _CELL_COST * len(levels.rows) ** 2)

    def promise(self, state: State) -> Array:
        """The promise that stands. It has no say in what the rules deliver."""
        return state.promise

    def decide(self, state: State, inflow: Array | None) -> Action:
        t, period = state.period, self.period(state.period)
        is_seen = inflow is not None
        if inflow is None:  # orders that are given before the period count on its least inflow
            inflow = np.broadcast_to(self.basin.distributions.least[:, t, None], state.volume.shape)
        now = conditions(self.basin, state, inflow, levels=self._control_curves(state))
        ahead = figures_ahead(self.basin, state, inflow, now, period.program.steps)
        readings = now.readings(state.volume)._replace(ahead=ahead)
        allowed = self._allowed(state, readings, *period.program.orders_in(t), is_seen)
        demand_of, held_back = partial(self._demand, state), self._hold_back(state, is_seen)
        action = period.decide(state, inflow, now, readings, allowed, demand_of, held_back)
        assert action.by_rules
        if is_seen and not self.basin.network.names_orders:
            return action
        by_rules = action.by_rules._replace(saw_inflow=is_seen, owed=self._owed(state, readings))
        return action._replace(by_rules=by_rules)

    def bounds(self, state: State, inflow: Array, now: Readings) -> tuple[Array, Array]:
        """The lower and upper bounds of the program for the state's period, as [variable, run]."""
        period = self.period(state.period)
        allowed = self._allowed(state, now, *period.program.orders_in(state.period), True)
        return period.bounds.for_runs(state, inflow, now, allowed, partial(self._demand, state))

    def _control_curves(self, state: State) -> tuple[Array, Array] | None:
        """Each run's `below` and `until` as [curve, run], unless all have this period's own."""
        if self.variants:
            when = state.period if state.own_period is None else state.own_period
            below, until = self.variants.below, self.variants.until
            return below[:, when, state.variant], until[:, when, state.variant]
        if state.own_period is not None:
            stages = self.basin.drought_stages
            return stages.below[:, state.own_period], stages.until[:, state.own_period]
        return None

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

    def period(self, t: int) -> PeriodRules:
        """What decides the period with index t, and all that are like it."""
        t = int(self.season.alike[t])
        if t not in self._periods:
            program = PeriodProgram(self.season, t)
            self._periods[t] = PeriodRules(
                program, self.solvers, self.pools, self.demand_is_a_promise
            )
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
