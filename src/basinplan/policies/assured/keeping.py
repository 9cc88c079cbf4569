"""Keeping a promise by the rules, and lowering one that they cannot keep as often as it states.

A promise is worked out with each sequence known in advance. The rules have no such foresight. They
may draw on the wrong reservoir, or hold water back for a drought that does not come.
"""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.basin import Basin
from basinplan.basin.changes import by_priority, with_limits_in_shares
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.terms.term import Readings
from basinplan.formulation.figures import planning_sequences
from basinplan.planning.options import PlanOptions
from basinplan.policies.assured.hold_back import RELIABILITY, Claims, Surplus, hold_back_curves
from basinplan.policies.rules.held_back import HoldBack
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.allowance import Allowed
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.real_orders import due
from basinplan.simulation.state import State
from basinplan.simulation.under_rules.service import negligible_shortage

_HALVINGS = 9


class KeptPromise(Rules):
    """The rules by priority, with the promise that stands as the demand.

    The promise takes the place of the users' restrictions, or they would be rationed twice. Each
    priority gets only what leaves enough for the earlier ones, and for the reserve.
    """

    demand_is_a_promise = True

    def __init__(self, basin: Basin, options: PlanOptions) -> None:
        ranked = with_limits_in_shares(by_priority(basin))
        super().__init__(ranked, options)
        known = planning_sequences(ranked, options.sequences, options.seed)
        self._known = known.subset(known.probability > 0)
        self._claims = Claims(ranked, options.reliability or RELIABILITY)
        self.pools = self._claims.pools if len(self._claims.pools.lakes) else None
        self._fixed: HoldBack | None = None  # in the runs from which the curves are found
        self._opening: State | None = None
        self._gains: dict[tuple[object, ...], Array] = {}

    def promise(self, state: State) -> Array:
        """The promise that stands."""
        opening = state.first_run()
        if not (self._opening and opening.has_same_past_as(self._opening)):
            self._gains = {}
        self._opening, self._curves = opening, list[HoldBack]()
        return state.promise

    def _hold_back(self, state: State, is_seen: bool) -> HoldBack | None:
        if self._fixed or not self.pools:
            return self._fixed
        assert self._opening
        first = self._opening.period
        if not self._curves:
            known = self._known.from_period(first)
            unseen = (known.inflow - self.basin.distributions.least[:, first:]) * (not is_seen)
            gains = partial(self._gains_serving, known, is_seen)
            self._curves = hold_back_curves(self._claims, known, unseen, gains)
        return self._curves[state.period - first]

    def _gains_serving(self, known: Sequences, is_seen: bool, last: float) -> Array:
        """Each pool's surplus, if the priorities after the `last` get only their minimums."""
        assert self._opening and self.pools
        promise, least = self._opening.promise, self._claims.network.releases.minimum
        promise = np.where(self._claims.priority > last, np.minimum(promise, least), promise)
        if (key := (last, is_seen, promise.tobytes())) not in self._gains:
            rules, surplus = copy.copy(self), Surplus(self._claims)
            nothing = np.zeros((len(self.pools.priorities), len(self.pools.lakes)))
            rules._fixed = HoldBack(nothing, nothing, nothing, nothing, last)
            start, physics = (
                replace(self._opening, promise=promise),
                Physics(self.basin, buys=False),
            )
            trial = Trial(rules, physics, [surplus], start, sees_inflow=is_seen)
            simulate([trial], known.with_series.T, np.ones(len(known)))
            self._gains[key] = np.array(surplus.gains)
        return self._gains[key]

    def _allowed(
        self, state: State, now: Readings, users: Array, links: Array, is_seen: bool
    ) -> Allowed:
        usual, network = super()._allowed(state, now, users, links, is_seen), self.basin.network
        promised = state.promise[users, None]
        if is_seen:  # a guess at a formula's demand is no reason to order less
            promised = due(network, RealLimits(network, now.for_cells), users, promised)
        demand = promised + np.zeros_like(usual.demand)
        return usual._replace(
            demand=demand, least_delivery=np.minimum(usual.least_delivery, demand)
        )

    def _owed(self, state: State, now: Readings) -> None:
        """This promise is a volume."""

    def _demand(self, state: State, users: Array) -> Array:
        return state.promise[users, None]


class PromiseTrial:
    """Tries promises for the rest of a season on the sequences that they were made from.

    Args:
        rules: The rules that will keep the promise.
        state: Where the season stands.
        known: The sequences, for the periods that are left.
        wanted: The reliability of each release entry that is still to come.
    """

    def __init__(self, rules: KeptPromise, state: State, known: Sequences, wanted: Array) -> None:
        self.rules, self.state, self.known = rules, state, known
        users = rules.basin.network.releases
        self._to_come = np.flatnonzero(users.period >= state.period)
        self._priority = np.array([users.rows[n].priority for n in self._to_come])
        # A promise is one user's, at one priority and reliability.
        owners = np.c_[users.owner[self._to_come], self._priority, wanted]
        self._promises, self._promise_of = np.unique(owners, axis=0, return_inverse=True)
        self._least, self._noise = users.minimum[self._to_come], negligible_shortage(rules.basin)

    def lowered(self, release: Array) -> Array:
        """The promise as it is, unless the rules keep it less often than it states."""
        _, priority, wanted = self._promises.T
        kept = self._kept(release)
        for turn in np.unique(priority):
            if (kept < wanted - 1e-9)[priority == turn].any():
                release = self._until_kept(release, turn)
                kept = self._kept(release)
        return release

    def _until_kept(self, release: Array, turn: float) -> Array:
        """Lower the later priorities if that is enough, and else this one with them."""
        own = self._promises[:, 1] == turn
        needed = self._promises[own, 2] - 1e-9

        def scaled(factor: float, gives: Array) -> Array:
            return np.maximum(np.where(gives, factor * release, release), self._least)

        def is_kept(factor: float, gives: Array) -> bool:
            return bool((self._kept(scaled(factor, gives))[own] >= needed).all())

        gives = self._priority > turn
        if not is_kept(0.0, gives):
            gives = self._priority >= turn
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_kept(middle, gives) else (low, middle)
        return scaled(low, gives)

    def _kept(self, release: Array) -> Array:
        """The chance that each promise is delivered."""
        basin, promise = self.rules.basin, self.state.promise.copy()
        promise[self._to_come] = release
        trial = Trial(
            self.rules, Physics(basin, buys=False), [], replace(self.state, promise=promise)
        )
        (end,) = simulate([trial], self.known.with_series.T, np.ones(len(self.known)))
        has_failed = (end.promised() - end.delivered > self._noise)[self._to_come]
        failures = summed_by(self._promise_of.ravel(), has_failed, len(self._promises))
        return (failures == 0) @ self.known.probability
