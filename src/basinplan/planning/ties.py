"""Choosing, among equally profitable plans, one that an authority could issue."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.solving.compiler import Compiled
from basinplan.solving.optimal_set import PRICED, OptimalSet
from basinplan.solving.program import Kinks, Rows

_BANDS = 8
_MANY_RELEASES = 100


def break_ties(face: OptimalSet, compiled: Compiled) -> None:
    _share_evenly(face, compiled)
    _move_least(face, compiled)
    _keep_evenly_full(face, compiled)


def _bands(columns: Array, size: Array, count: int, weight: Array | float = 1.0) -> Kinks:
    """A convex reward for filling each column, so that the emptiest are filled first."""
    breaks = np.outer(size, np.linspace(0, 1, count + 1))
    slope = -np.outer(weight * np.ones(len(size)), np.linspace(1, 1 / count, count))
    return Kinks(columns, breaks, slope)


def _share_evenly(face: OptimalSet, compiled: Compiled) -> None:
    """Raise the least-served user's share of demand as far as it goes, then the next, and so on."""
    columns = compiled.columns("release")
    demand = compiled.instance.basin.network.releases.maximum / compiled.volume
    width = len(face.x)
    for count in (_BANDS, _BANDS**2):
        # Rough shares first split a large basin into groups that settle side by side.
        if len(columns) > _MANY_RELEASES and (tied := face.free[columns]).any():
            face.minimise(np.zeros(width), _bands(columns[tied], demand[tied], count))
    while (tied := face.free[columns] & (demand > 0)).any():
        users, wanted = columns[tied], demand[tied]
        _, group = np.unique(face.groups()[users], return_inverse=True)
        at_level = Rows.at_least(
            np.stack([users, width + group], axis=1),
            np.stack([np.ones(len(users)), -wanted], axis=1),
            np.zeros(len(users)),
        )
        level = face.minimise(np.r_[np.zeros(width), -np.bincount(group, wanted)], more=at_level)
        assert level.duals is not None
        floor = np.minimum(level.x[group] * wanted, face.x[users])
        face.lower[users] = np.maximum(face.lower[users], floor)
        face.fix(users[level.duals > PRICED])
        face.fix(users[[level.duals.argmax()]])


def _move_least(face: OptimalSet, compiled: Compiled) -> None:
    """Pump no water needlessly, so never both ways, and count on no inflow needlessly."""
    cost = np.zeros(len(face.x))
    cost[compiled.columns("flow")] = cost[compiled.columns("segment")] = 1
    if cost[face.free].any():
        face.minimise(cost)


def _keep_evenly_full(face: OptimalSet, compiled: Compiled) -> None:
    """Hold water rather than spill it, in the emptiest reservoirs first.

    Small fixed irregularities settle what is left, so that no solver's habits show in the plan.
    """
    network: Network = compiled.instance.basin.network
    flows, volumes = compiled.columns("flow"), compiled.columns("volume")
    has_one_path = compiled.instance.method != "scenario"
    reservoir_rank, link_rank = _ranks(network)
    random = np.random.default_rng(0)
    cost = np.zeros(len(face.x))
    cost[flows] = (1e-3 if has_one_path else 1) * random.random(len(flows))[link_rank]
    kinks = None
    if has_one_path:
        weight = 1 + 0.03 * random.random(len(reservoir_rank))[reservoir_rank]
        room = network.capacity.ravel() / compiled.volume
        kinks = _bands(volumes, room, _BANDS, np.repeat(weight, network.periods))
        kinks.breaks[:, -1] = np.maximum(kinks.breaks[:, -1], face.upper[volumes])
    if face.free[flows].any() or (has_one_path and face.free[volumes].any()):
        face.minimise(cost, kinks)


def _ranks(network: Network) -> tuple[Array, Array]:
    """An order of reservoirs and links that row order and units do not change."""
    by_name = np.argsort(np.argsort(network.names))
    keys = (by_name, network.final, network.initial, network.capacity.max(axis=1))
    reservoir = np.argsort(np.lexsort(keys))
    links = network.transfers
    target = np.r_[reservoir, -1][network.target]
    name = np.array([key[2] for key in links.keys], str)
    order = np.lexsort((name, links.maximum, target, reservoir[links.source], links.period))
    return reservoir, np.argsort(order)
