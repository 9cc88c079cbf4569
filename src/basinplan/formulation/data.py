"""A Basin as the sets and parameters of the models."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflows import Distributions, Sequences
from basinplan.basin.network import Decisions, Network

Data = dict[str, Any]
_TOO_LARGE = "Use fewer points (--points), sequences (--sequences) or periods."


@dataclass(frozen=True)
class Outlook:
    """A basin, with the inflow that a method is to plan on."""

    basin: Basin
    distributions: Distributions
    sequences: Sequences | None = None
    cvar_weight: float | None = None  # None leaves the model's own
    cvar_level: float | None = None
    # One segment stands for each risk curve, for a solver that is handed the curves as arrays.
    outline: bool = False


def model_data(outlook: Outlook, method: str) -> Data:
    network = outlook.basin.network
    data = _reservoir_data(network) | _flow_data(network)
    if method == "scenario":
        return data | _sequence_data(outlook)
    data["overflow_penalty"] = {None: outlook.basin.settings.overflow_penalty}
    if method == "stochastic":
        return data | _risk_data(outlook)
    return data | {"predicted_inflow": _by_cell(network, outlook.distributions.mean)}


def _by_cell(network: Network, values: Array) -> dict[Any, Any]:
    cells = product(network.names, range(1, network.periods + 1))
    return dict(zip(cells, values.ravel().tolist(), strict=True))


def _by_key(keys: Any, values: Array) -> dict[Any, Any]:
    return dict(zip(keys, values.tolist(), strict=True))


def _reservoir_data(network: Network) -> Data:
    names = network.names
    return {
        "N": {None: list(names)},
        "periods": {None: network.periods},
        "initial": _by_key(names, network.initial),
        "final": _by_key(names, network.final),
        "dead": _by_key(names, network.dead),
        "timing": _by_key(names, np.where(network.stored, "stored", "same-period")),
        "capacity": _by_cell(network, network.capacity),
        "minimum_volume": _by_cell(network, network.lower),
        "evaporation": _by_cell(network, network.evaporation),
    }


def _smooth_rows(decisions: Decisions) -> dict[Any, Any]:
    smooth = np.flatnonzero(decisions.curves.smooth)
    return {
        decisions.keys[n]: (decisions.rows[n].shape, decisions.rows[n].curvature) for n in smooth
    }


def _flow_data(network: Network) -> Data:
    users, arcs = network.releases, network.transfers
    return {
        "USERS": {None: list(users.keys)},
        "demand": _by_key(users.keys, users.maximum),
        "release_minimum": _by_key(users.keys, users.minimum),
        "release_value": _by_key(users.keys, users.curves.slope),
        "release_curve": _smooth_rows(users),
        "ARCS": {None: list(arcs.keys)},
        "link_capacity": _by_key(arcs.keys, arcs.maximum),
        "link_minimum": _by_key(arcs.keys, arcs.minimum),
        "link_cost": _by_key(arcs.keys, arcs.curves.slope),
        "link_loss": _by_key(arcs.keys, network.loss),
        "link_curve": _smooth_rows(arcs),
    }


def risk_segments(network: Network, distributions: Distributions) -> tuple[Array, Array]:
    """Σ p·R(x − point) as breakpoints above the least point, and the slope after each.

    Both are [reservoir, period, j], with one more breakpoint than slopes. Where R is smooth the
    slopes are 0.
    """
    cost = network.shortfall
    size = distributions.points.size * (cost.tier_rise.shape[2] + 1)
    limits.require_at_most(size, limits.INFLOW_VALUES, "risk segments", _TOO_LARGE)
    first = np.where(cost.first.smooth, 0, cost.first.slope)[:, :, None]
    tier_start = np.concatenate([np.zeros_like(first), cost.tier_start], axis=2)
    tier_rise = np.concatenate([first, cost.tier_rise], axis=2)
    points = distributions.points - distributions.least[:, :, None]
    start = (points[..., None] + tier_start[:, :, None]).reshape(*network.shape, -1)
    rise = (distributions.probability[..., None] * tier_rise[:, :, None]).reshape(start.shape)
    order = np.argsort(start, axis=2, kind="stable")
    span = points[:, :, -1:]
    breaks = np.minimum(np.take_along_axis(start, order, 2), span)
    breaks[cost.first.smooth] = 0
    return np.concatenate([breaks, span], axis=2), np.take_along_axis(rise, order, 2).cumsum(2)


def _keys(network: Network, present: Array) -> list[tuple[str, int, int]]:
    """(reservoir, period, running number) for each true entry of [reservoir, period, j]."""
    limits.require_at_most(int(present.sum()), limits.PROGRAM_TERMS, "risk terms", _TOO_LARGE)
    n, t, _ = np.nonzero(present)
    names = np.array(network.names, object)[n].tolist()
    return list(zip(names, (t + 1).tolist(), present.cumsum(axis=2)[present].tolist(), strict=True))


def _risk_data(outlook: Outlook) -> Data:
    network, inflow = outlook.basin.network, outlook.distributions
    if outlook.outline:
        width = (inflow.greatest - inflow.least)[:, :, None]
        slope = np.zeros_like(width)
    else:
        breaks, slope = risk_segments(network, inflow)
        width = np.diff(breaks, axis=2)
    segments = _keys(network, width > 0)
    curves = network.shortfall.first
    can_be_short = (inflow.probability > 0) & (inflow.points < inflow.greatest[:, :, None])
    counted = curves.smooth[:, :, None] & can_be_short
    points = _keys(network, counted)
    return {
        "least_inflow": _by_cell(network, inflow.least),
        "SEGMENTS": {None: segments},
        "segment_width": _by_key(segments, width[width > 0]),
        "segment_slope": _by_key(segments, slope[width > 0]),
        "shortfall_curve": {
            (network.names[n], t + 1): curves.terms((n, t))
            for n, t in np.argwhere(curves.smooth).tolist()
        },
        "POINTS": {None: points},
        "point_inflow": _by_key(points, inflow.points[counted]),
        "point_probability": _by_key(points, inflow.probability[counted]),
    }


def _sequence_data(outlook: Outlook) -> Data:
    network, sequences = outlook.basin.network, outlook.sequences
    assert sequences is not None
    cost = network.shortfall
    size = sequences.inflow.size * (cost.tier_rise.shape[2] + 1)
    limits.require_at_most(size, limits.PROGRAM_TERMS, "sequence-periods", _TOO_LARGE)
    widths, curves = {}, {}
    for n, t in np.ndindex(network.shape):
        later = cost.tier_start[n, t] > 0
        shape, price, bend = cost.first.terms((n, t))
        prices = price + np.cumsum([0, *cost.tier_rise[n, t][later]])
        for j, width in enumerate(np.diff([0, *cost.tier_start[n, t][later], np.inf]).tolist()):
            tier = network.names[n], t + 1, j + 1
            widths[tier], curves[tier] = width, (shape, float(prices[j]), bend)
    cells = product(sequences.labels, network.names, range(1, network.periods + 1))
    chosen = {"cvar_weight": outlook.cvar_weight, "cvar_level": outlook.cvar_level}
    return {
        "S": {None: list(sequences.labels)},
        "probability": _by_key(sequences.labels, sequences.probability),
        "inflow": _by_key(cells, sequences.inflow.ravel()),
        "TIERS": {None: list(widths)},
        "tier_count": _by_cell(network, (cost.tier_start > 0).sum(axis=2) + 1),
        "tier_width": widths,
        "tier_curve": curves,
    } | {name: {None: value} for name, value in chosen.items() if value is not None}
