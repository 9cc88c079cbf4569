"""Choosing, among equally profitable plans, one that an authority could issue."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.basin.physics import previous_entries
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.optimal_set import PRICED, OptimalSet
from basinplan.solving.program import Kinks, Rows

_BANDS = 8
_MANY_RELEASES = 100


def break_ties(equals: OptimalSet, compiled: Compiled) -> None:
    instance = compiled.instance
    if len(cuts := compiled.columns("cut")) and equals.free[cuts].any():
        network = instance.basin.network
        if (network.cut_cost <= network.releases.curves.slope).any():  # a false promise is free
            equals.minimise(np.bincount(cuts, minlength=len(equals.x)).astype(float))
    columns = compiled.columns("release")
    share_evenly(equals, columns, instance.basin.network.releases.maximum / compiled.volume)
    is_routed_later = instance.kind.flows_by_sequence and instance.model_input.may_adjust
    if not is_routed_later:
        _move_least(equals, compiled)
        _steady(equals, compiled)
        _keep_evenly_full(equals, compiled)


def bands(columns: Array, size: Array, count: int, weight: Array | float = 1.0) -> Kinks:
    """A convex reward for filling each column, so that the emptiest are filled first."""
    breaks = np.outer(size, np.linspace(0, 1, count + 1))
    slope = -np.outer(weight * np.ones(len(size)), np.linspace(1, 1 / count, count))
    return Kinks(columns, breaks, slope)


def share_evenly(
    equals: OptimalSet, columns: Array, size: Array, sign: float = 1.0, base: Array | None = None
) -> None:
    """Raise the least of (base + sign·column) / size as far as it goes, then the next."""
    width = len(equals.x)
    for count in (_BANDS, _BANDS**2) if base is None else ():
        # Rough shares first split a large basin into groups that settle side by side.
        if len(columns) > _MANY_RELEASES and (tied := equals.free[columns]).any():
            equals.minimise(np.zeros(width), bands(columns[tied], size[tied], count))
    base = np.zeros(len(columns)) if base is None else base
    while (tied := equals.free[columns] & (size > 0)).any():
        users, wanted = columns[tied], size[tied]
        _, group = np.unique(equals.groups()[users], return_inverse=True)
        at_level = Rows.at_least(
            np.stack([users, width + group], axis=1),
            np.stack([np.full(len(users), sign), -wanted], axis=1),
            -base[tied],
        )
        level = equals.minimise(np.r_[np.zeros(width), -np.bincount(group, wanted)], more=at_level)
        assert level.duals is not None
        reached = sign * (level.x[group] * wanted - base[tied])
        if sign > 0:
            equals.lower[users] = np.maximum(
                equals.lower[users], np.minimum(reached, equals.x[users])
            )
        else:
            equals.upper[users] = np.minimum(
                equals.upper[users], np.maximum(reached, equals.x[users])
            )
        equals.fix(users[level.duals > PRICED])
        equals.fix(users[[level.duals.argmax()]])


def _move_least(equals: OptimalSet, compiled: Compiled) -> None:
    """Pump no water needlessly, so never both ways, and count on no inflow needlessly."""
    cost = np.zeros(len(equals.x))
    cost[compiled.columns("flow")] = cost[compiled.columns("segment")] = 1
    if cost[equals.free].any():
        equals.minimise(cost)


def _steady(equals: OptimalSet, compiled: Compiled) -> None:
    """Change each link's flow as little as possible from one period to the next."""
    flows = compiled.columns("flow")
    previous = previous_entries(compiled.instance.basin.network.transfers.keys)
    first, second = flows[previous[previous >= 0]], flows[previous >= 0]
    if (moves := equals.free[first] | equals.free[second]).any():
        changes = equals.measure(first[moves], second[moves])
        equals.minimise(np.bincount(changes).astype(float))


def _keep_evenly_full(equals: OptimalSet, compiled: Compiled) -> None:
    """Hold water rather than spill it, in the emptiest reservoirs first.

    Small fixed irregularities settle what is left, so that no solver's habits show in the plan.
    """
    network: Network = compiled.instance.basin.network
    flows, volumes = compiled.columns("flow"), compiled.columns("volume")
    has_one_path = len(volumes) == network.capacity.size and not equals.cuts
    reservoir_rank, link_rank = ranks(network)
    random = np.random.default_rng(0)
    cost = np.zeros(len(equals.x))
    cost[flows] = (1e-3 if has_one_path else 1) * random.random(len(flows))[link_rank]
    kinks = None
    if has_one_path:
        weight = 1 + 0.03 * random.random(len(reservoir_rank))[reservoir_rank]
        room = network.capacity.ravel() / compiled.volume
        kinks = bands(volumes, room, _BANDS, np.repeat(weight, network.periods))
        kinks.breaks[:, -1] = np.maximum(kinks.breaks[:, -1], equals.upper[volumes])
    if equals.free[flows].any() or (has_one_path and equals.free[volumes].any()):
        equals.minimise(cost, kinks)


def ranks(network: Network) -> tuple[Array, Array]:
    """An order of reservoirs and links that row order and units do not change."""
    by_name = np.argsort(np.argsort(network.names))
    keys = (by_name, network.final, network.initial, network.capacity.max(axis=1))
    reservoir = np.argsort(np.lexsort(keys))
    links = network.transfers
    target = np.r_[reservoir, -1][network.target]
    name = np.array([key[2] for key in links.keys], str)
    order = np.lexsort((name, links.maximum, target, reservoir[links.source], links.period))
    return reservoir, np.argsort(order)
