"""One step of physics: what a period's orders and inflow do to the reservoirs."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.basin import Basin
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.basin.network import Network
from basinplan.basin.physics import Routes
from basinplan.basin.terms.term import Readings, Target
from basinplan.simulation.conditions import Conditions, conditions, not_finite
from basinplan.simulation.own_terms import PeriodTerms, StorageLimits
from basinplan.simulation.policy import Action, RulesOutcome
from basinplan.simulation.real_orders import (
    PeriodOrders,
    due,
    rules_within_real_limits,
    within_real_limits,
)
from basinplan.simulation.state import State

_ROUNDS_OF_SHARING = 200
_NO_DEFICIT = 1e-12  # as a share of what was ordered


class Step(NamedTuple):
    """What happened in a period. Water is [reservoir, run], or [entry of that period, run]."""

    period: int
    inflow: Array
    promised: Array
    delivered: Array
    flow: Array
    outflow: Array
    volume: Array  # at the end
    spill: Array
    bought: Array
    shortage: Array | None  # ordered but not sent, where missing water is not bought
    own: PeriodTerms | None
    by_rules: RulesOutcome | None
    energy: Array | None  # MWh, as [turbine entry of that period, run]
    now: Conditions  # as they really were

    @property
    def figures(self) -> Array | None:
        """[figure, run]: the series and the formulas."""
        return self.now.figures


class Physics:
    """The water balance of a basin.

    Missing water is bought, unless `buys` is false: then less is sent, and the shortage recorded.
    `as_planned` sees what a program sees: only junctions pass their spill on, and losses
    follow their lines, and formulas have the network's numbers. Unless `is_capped`, reservoirs hold
    any volume, as in the paper. Unless `checks_figures`, the caller must see that they are finite.
    """

    def __init__(
        self,
        basin: Basin,
        *,
        buys: bool = True,
        as_planned: bool = False,
        is_capped: bool = True,
        checks_figures: bool = True,
    ) -> None:
        self._basin, self._checks_figures = basin, checks_figures
        self.network = network = basin.network
        self.buys, self.as_planned, self.is_capped = buys, as_planned, is_capped
        spill_to = network.spill_to
        if as_planned:
            spill_to = np.where(network.passes_on, spill_to, -1)
        self.spill_order = _spill_order(spill_to)
        self._has_outlets = bool(network.terms.on(Target.CAPACITY))
        self._has_losses = network.terms.has_losses

    def advance(self, state: State, action: Action, inflow: Array) -> Step:
        """Carry out the action, and move the state on to the next period."""
        network, t = self.network, state.period
        if action.new_promise is not None:
            state.promise = action.new_promise
        step = self.carry_out(state, action, inflow)
        delayed = network.routes_in(t).delayed
        if len(delayed.entry):
            arriving = delayed.share[:, None] * step.flow[delayed.entry]
            np.add.at(state.in_transit, (delayed.reservoir, delayed.period), arriving)
        state.past_own = action.past_own
        if action.by_rules:
            state.stages, lack = step.now.ages, action.by_rules.lack
            state.made_good = lack.made_good if lack else None
        if step.now.memory is not None:
            network.formulas.note_taken(step.now.memory, t, step.delivered, step.flow)
            state.memory = step.now.memory
        state.delivered[network.releases.in_period(t)] = step.delivered
        state.flow[network.transfers.in_period(t)] = step.flow
        if state.past_volume is not None and state.past_spill is not None:
            state.past_volume[:, t], state.past_spill[:, t] = step.volume, step.spill
        state.volume, state.period = step.volume, t + 1
        return step

    def carry_out(self, state: State, action: Action, inflow: Array) -> Step:
        """What comes of the action. The state stays in this period."""
        network, t = self.network, state.period
        users, links = network.releases.in_period(t), network.transfers.in_period(t)
        limits = action.own.limits if action.own else basin_limits(network, t)
        water = inflow + action.own.supply if action.own else inflow
        now = self._conditions(state, action, inflow)
        promised, refused = state.promise[users, None], None
        if now.figures is not None and network.named:
            limits = _real_storage_limits(network, now.figures, t, limits)
            if network.names_orders:
                action, promised, refused = self._real_orders(state, action, now)
        if now.figures is not None and self._has_losses:
            water = water - network.terms.loss_by_formulas(
                network.cells_in(t), state.volume, now.figures
            )
        if self._has_outlets:  # what an outlet cannot pass stays in the lake
            opening = Readings(state.volume)
            passed = network.terms.applied(Target.CAPACITY, action.flow, links, opening)
            action = action._replace(flow=passed)
        delivered, flow, shortage = action.delivered, action.flow, refused
        outflow, arrival = self._moved(state, delivered, flow)
        if self.buys:
            volume, bought, spill = self.balance(t, state.volume, water, outflow, arrival, limits)
        else:
            ordered, bought = outflow, np.zeros_like(state.volume)
            sent = self._what_can_be_sent(state, action, water, limits, outflow, arrival)
            delivered, flow, outflow, volume, spill = sent
            shortage = ordered - outflow

        energy = None
        if len(turbines := network.turbines):
            plants = turbines.in_period(t)
            lakes, closing = turbines.source[plants], volume - bought
            energy = turbines.energy(
                plants, flow[turbines.place[plants]], state.volume[lakes], closing[lakes]
            )
        return Step(
            t,
            inflow,
            promised,
            delivered,
            flow,
            outflow,
            volume,
            spill,
            bought,
            shortage,
            action.own,
            action.by_rules,
            energy,
            now,
        )

    def _conditions(self, state: State, action: Action, inflow: Array) -> Conditions:
        by_rules = action.by_rules
        if by_rules and by_rules.saw_inflow:
            now = by_rules.now
        elif self.as_planned:
            now = Conditions(None, None, None)
        else:
            now = conditions(self._basin, state, inflow, heeds_stages=bool(by_rules))
        if self._checks_figures and now.figures is not None:
            is_finite = np.isfinite(now.figures).all(axis=0)
            if not is_finite.all():
                when = f"in period {self._basin.period_names[state.period]} of a simulated season"
                raise not_finite(
                    self._basin, now.figures[:, is_finite.argmin()], state.period, when
                )
        return now

    def _real_orders(
        self, state: State, action: Action, now: Conditions
    ) -> tuple[Action, Array, Array | None]:
        """The orders that can be carried out, what users are owed, and what groups refuse."""
        network, t, refused = self.network, state.period, None
        real, by_rules = RealLimits(network, now.figures), action.by_rules
        users = network.releases.in_period(t)
        demand, owed = real.users(users).most, due(network, real, users, state.promise[users, None])
        orders = PeriodOrders(action.delivered, action.flow)
        if not by_rules:
            wanted = due(network, real, users, action.delivered)
            orders = within_real_limits(network, real, t, orders, state.volume.shape[1])
            if len(network.caps_by_formula[t]):
                cut = np.maximum(wanted - orders.delivered, 0)
                refused = summed_by(network.releases.source[users], cut, len(network.names))
        else:
            owed = (
                np.minimum(state.promise[users, None], owed)
                if by_rules.owed is None
                else by_rules.owed
            )
            if not by_rules.saw_inflow:
                readings = by_rules.now.readings(state.volume), now.readings(state.volume)
                orders = rules_within_real_limits(network, t, orders, *readings)
        assert state.demand is not None and state.owed is not None
        state.demand[users], state.owed[users] = demand, owed
        return action._replace(**orders._asdict()), owed, refused

    def balance(
        self,
        t: int,
        opening: Array,
        inflow: Array,
        outflow: Array,
        arrival: Array,
        limits: StorageLimits,
    ) -> tuple[Array, Array, Array]:
        """The closing volume, the water that is missing, and the spill, each [reservoir, run].

        The volume counts the missing water as made good.
        """
        network, (least, capacity, kept_back) = self.network, limits
        if not self.is_capped:
            capacity = np.where(network.passes_on[:, None], capacity, np.inf)
        needed = outflow + kept_back
        change = arrival - outflow
        if self._has_losses:
            inflow = inflow - network.terms.loss(t, opening, self.as_planned)

        def settle(rows: Array | slice) -> tuple[Array, Array, Array]:
            # In place, as this is where a Monte Carlo run spends its time.
            end = opening[rows] + inflow[rows]
            end += change[rows]
            missing = least[rows] - end
            np.maximum(missing, needed[rows] - opening[rows], out=missing)
            np.maximum(missing, 0, out=missing)
            end += missing
            kept = np.minimum(end, capacity[rows])
            end -= kept
            return kept, missing, end

        for rows in self.spill_order:
            spill = settle(rows)[2]
            inflow = inflow.copy()
            np.add.at(inflow, network.spill_to[rows], spill)
        return settle(slice(None))

    def last_purchase(self, volume: Array, own: PeriodTerms | None = None) -> Array:
        """What it takes at the season's end to reach the final volumes.

        It is charged even where nothing is bought, or emptying the reservoirs would be free.
        """
        return np.maximum((own.final if own else self.network.final[:, None]) - volume, 0)

    def _moved(self, state: State, delivered: Array, flow: Array) -> tuple[Array, Array]:
        """What leaves each reservoir in this period, and what arrives less fixed evaporation."""
        network, t = self.network, state.period
        routes, count = network.routes_in(t), len(network.names)

        def brought(route: Routes, sent: Array) -> Array:
            return summed_by(route.reservoir, route.share[:, None] * sent[route.entry], count)

        outflow = summed_by(routes.user_source, delivered, count)
        outflow = outflow + summed_by(routes.link_source, flow, count + 1)[:count]
        arrival = state.in_transit[:, t] + brought(routes.direct, flow)
        if len(routes.returned.entry):
            arrival = arrival + brought(routes.returned, delivered)
        return outflow, arrival - network.evaporation[:, t, None]

    def _what_can_be_sent(
        self,
        state: State,
        action: Action,
        inflow: Array,
        limits: StorageLimits,
        outflow: Array,
        arrival: Array,
    ) -> tuple[Array, Array, Array, Array, Array]:
        """The deliveries, flows, outflow, volume and spill, from the outflow and arrival ordered.

        A reservoir that is short cuts all its orders by one share, which may leave the next one
        short. Dead storage is never drawn.
        """
        network, t = self.network, state.period
        # The last row is for water from outside, which is never short.
        shares = np.ones((len(network.names) + 1, state.volume.shape[1]))
        routes, share = network.routes_in(t), shares[:-1]
        limits, rounds = limits._replace(least=network.dead[:, None]), 0
        delivered, flow = action.delivered, action.flow
        while True:
            volume, missing, spill = self.balance(t, state.volume, inflow, outflow, arrival, limits)
            is_short = (outflow > 0) & (missing > _NO_DEFICIT * (outflow + state.volume))
            if not is_short.any():
                break
            rounds += 1
            if rounds > _ROUNDS_OF_SHARING:  # water that only circles a loop would never settle
                share[is_short] = 0
            else:
                sent = np.broadcast_to(outflow, missing.shape)[is_short]
                share[is_short] *= np.maximum(1 - missing[is_short] / sent, 0)
            delivered = action.delivered * share[routes.user_source]
            flow = action.flow * shares[routes.link_source]
            outflow, arrival = self._moved(state, delivered, flow)
        if (missing > _NO_DEFICIT * (outflow + state.volume)).any():
            # Losses may take a lake below its dead storage, but never take more than is there.
            empty = np.zeros_like(limits.least)
            limits = limits._replace(least=empty, kept_back=empty - np.inf)
            volume, _, spill = self.balance(t, state.volume, inflow, outflow, arrival, limits)
        return delivered, flow, outflow, volume, spill


def basin_limits(network: Network, t: int) -> StorageLimits:
    """The basin's own limits in the period with index t."""
    return StorageLimits(
        network.lower[:, t, None], network.capacity[:, t, None], network.kept_back[:, None]
    )


def _real_storage_limits(
    network: Network, figures: Array, t: int, stated: StorageLimits
) -> StorageLimits:
    """Where a user's model has tightened a limit that a formula gives, the tighter holds."""
    if not network.named.keys() & {Target.STORAGE_MINIMUM, Target.STORAGE_CAPACITY}:
        return stated
    least, most = RealLimits(network, figures).storage(network.cells_in(t))
    is_named = network.is_named(Target.STORAGE_MINIMUM, Target.STORAGE_CAPACITY)[:, t, None]
    usual = basin_limits(network, t)
    most = np.where(stated.capacity < usual.capacity, np.minimum(most, stated.capacity), most)
    least = np.where(stated.least > usual.least, np.maximum(least, stated.least), least)
    return stated._replace(
        least=np.where(is_named, np.minimum(least, most), stated.least),
        capacity=np.where(is_named, most, stated.capacity),
    )


def _spill_order(spill_to: Array) -> list[Array]:
    """The reservoirs that spill into another, in groups from upstream to downstream."""
    groups = []
    waiting = spill_to >= 0
    while waiting.any():
        ready = waiting.copy()
        ready[spill_to[waiting]] = False
        groups.append(np.flatnonzero(ready))
        waiting &= ~ready
    return groups
