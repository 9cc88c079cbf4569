"""Orders that were fixed beforehand, held to the limits that formulas really give."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.formulas.real_limits import Range, RealLimits
from basinplan.basin.network import Network
from basinplan.basin.terms.term import Readings, Target
from basinplan.simulation.allowance import Allowed


class PeriodOrders(NamedTuple):
    """Each is [entry, run]."""

    delivered: Array
    flow: Array


def due(network: Network, real: RealLimits, users: Array, promise: Array) -> Array:
    """What is owed of a promise [entry, run] for these users. Nobody takes more than they need."""
    is_named = network.is_named(Target.DEMAND, Target.USER_MINIMUM)[users, None]
    return np.where(is_named, np.clip(promise, *real.users(users)), promise)


def within_real_limits(
    network: Network, real: RealLimits, t: int, ordered: PeriodOrders, runs: int
) -> PeriodOrders:
    """Each is raised to its real minimum or cut to its real maximum, and so is each group."""
    users, links = network.releases.in_period(t), network.transfers.in_period(t)
    is_named = network.is_named(Target.LINK_CAPACITY, Target.LINK_MINIMUM)[links, None]
    flow = np.where(is_named, np.clip(ordered.flow, *real.planned_links(links)), ordered.flow)
    orders = PeriodOrders(due(network, real, users, ordered.delivered), flow)
    if not len(network.caps_by_formula[t]):
        return orders
    sides = zip(real.users(users), real.planned_links(links), strict=True)
    own = Range(*(_stacked(side, runs) for side in sides))
    return _within_groups(network, real, t, _stacked(orders, runs), own)


def rules_within_real_limits(
    network: Network, t: int, ordered: PeriodOrders, assumed: Readings, now: Readings
) -> PeriodOrders:
    """For the rules' orders, which were worked out on `assumed` before the inflow was known.

    Each order is cut to its real maximum, or raised to its real minimum. If the rules had to miss
    the assumed minimum, the real one is missed by as much. A minimum with a priority is not raised,
    as that could take water from users who come before it.
    """
    assert now.volume is not None
    users, links = network.releases.in_period(t), network.transfers.in_period(t)
    real, runs = RealLimits(network, now.formulas), now.volume.shape[1]
    expected, allowed = (Allowed.of(network, each, users, links) for each in (assumed, now))
    orders = _stacked(ordered, runs)
    missed = np.maximum(_stacked((expected.least_delivery, expected.least_flow), runs) - orders, 0)
    is_request = network.is_request[links, None]
    least = _stacked((allowed.least_delivery, np.where(is_request, 0, allowed.least_flow)), runs)
    most = _stacked((np.maximum(allowed.demand, real.users(users).most), allowed.capacity), runs)
    orders = np.minimum(np.maximum(orders, least - missed), most)
    return _within_groups(network, real, t, orders, Range(np.zeros_like(orders), orders.copy()))


def rules_leave_a_minimum_unraised(network: Network) -> bool:
    """Whether a formula gives one of the minimums that `rules_within_real_limits` cannot raise."""
    named_requests = network.is_named(Target.LINK_MINIMUM) & network.is_request
    return bool(named_requests.any() or network.is_named(Target.GROUP_MINIMUM).any())


def _stacked(parts: Iterable[Array], runs: int) -> Array:
    return np.vstack([np.broadcast_to(part, (len(part), runs)) for part in parts])


def _within_groups(
    network: Network, real: RealLimits, t: int, orders: Array, own: Range
) -> PeriodOrders:
    """`orders` and their `own` limits have the users' rows and then the links'."""
    users, links = network.releases.in_period(t), network.transfers.in_period(t)
    caps = network.caps_by_formula[t]
    for number, least, most in zip(caps, *real.groups(caps), strict=True):
        cap = network.caps[number]
        members = np.r_[
            np.searchsorted(users, cap.releases), len(users) + np.searchsorted(links, cap.flows)
        ]
        sent = orders[members]
        sent = sent + _shared(least - sent.sum(axis=0), own.most[members] - sent)
        sent = sent - _shared(sent.sum(axis=0) - most, sent - own.least[members])
        orders[members] = sent - _shared(sent.sum(axis=0) - most, sent)
    return PeriodOrders(orders[: len(users)], orders[len(users) :])


def _shared(change: Array, room: Array) -> Array:
    """A change [run] in proportion to each member's room [member, run], as far as that goes."""
    change = np.maximum(change, 0)
    room = np.maximum(np.where(np.isinf(room), change, room), 0)
    total = room.sum(axis=0)
    return room * np.minimum(change / np.where(total > 0, total, 1), 1)
