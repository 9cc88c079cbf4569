"""A Basin as the sets and parameters of the models."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.basin.network import Entries, Network
from basinplan.errors import InfeasibleError
from basinplan.formulation import dam_data
from basinplan.formulation.figures import cap_keys, figured, sequence_limits
from basinplan.formulation.kinds import ModelKind
from basinplan.formulation.share_data import share_data

Data = dict[str, Any]
_TOO_LARGE = "Use fewer points (--points), sequences (--sequences) or periods."


@dataclass(frozen=True)
class ModelInput:
    """A basin, with the inflow that a method is to plan on."""

    basin: Basin
    distributions: Distributions
    sequences: Sequences | None = None
    cvar_weight: float | None = None  # None leaves the model's own
    cvar_level: float | None = None
    # So many stand-in segments for each risk curve, for a solver that is handed the curves as
    # arrays. Their slopes are only marks, which show where the risk is used.
    outline: int = 0
    may_buy: bool | None = None  # None leaves it to the method
    may_adjust: bool = True  # whether an adaptive model may cut and top up
    needs_prices: bool = True  # the rules take only the constraints from a basin that has none

    def __deepcopy__(self, memo: Any) -> "ModelInput":
        return self

    def figured(self) -> "ModelInput":
        """With numbers for its formulas, if its basin has none yet."""
        basin = figured(self.basin)
        return self if basin is self.basin else replace(self, basin=basin)


def model_data(model_input: ModelInput, kind: ModelKind) -> Data:
    network = model_input.basin.network
    data = _reservoir_data(network) | _flow_data(network) | _physics_data(model_input.basin)
    data |= _storage_value_data(network) | dam_data.one_share_data(network)
    data |= dam_data.outlet_data(network) | dam_data.ratio_data(model_input.basin)
    data |= dam_data.turbine_data(
        model_input.basin, kind.volumes_by_sequence or bool(model_input.may_buy)
    )
    if kind.volumes_by_sequence:
        own = sequence_limits(model_input.basin, model_input.sequences, kind)
        data["sequence_limits"] = {None: own}
        return data | _sequence_data(model_input) | _delivery_data(network)
    penalty = None if model_input.may_buy else model_input.basin.settings.overflow_penalty
    data["overflow_penalty"] = {None: penalty}
    if kind.finds_shares:
        data |= share_data(network)
    if kind.chooses_inflow:
        return data | _risk_data(model_input)
    return data | {"predicted_inflow": _by_cell(network, model_input.distributions.mean)}


def _sparse(network: Network, values: Array) -> dict[Any, Any]:
    cells = np.argwhere(values).tolist()
    return {(network.names[n], t + 1): float(values[n, t]) for n, t in cells}


def _delivery_data(network: Network) -> Data:
    data: Data = {}
    for members, name in (("CUTTABLE", "cut_cost"), ("TOPPED_UP", "late_value")):
        prices = _by_key(network.releases.keys, getattr(network, name))
        data[name] = {user: price for user, price in prices.items() if price == price}
        data[members] = {None: list(data[name])}
    return data


def _physics_data(basin: Basin) -> Data:
    network = basin.network
    users, arcs, ramps = network.releases.keys, network.transfers.keys, network.ramps
    delayed = np.flatnonzero((network.delay > 0) & (network.target >= 0))
    returns, ramped = network.returns, [arcs[n] for n in ramps.entry]
    caps = {key: c for key, c in zip(cap_keys(basin), network.caps, strict=True) if not c.limit.per}
    # A group with no member in a period uses nothing, which only a minimum forbids.
    for (group, first, _, _), cap in list(caps.items()):
        if not len(cap.releases) + len(cap.flows) and cap.minimum > 0:
            raise InfeasibleError(
                f"The basin is infeasible: group {group} has a minimum in period {first}, "
                "but no user or link then. Change the period of that limit."
            )
    caps = {key: cap for key, cap in caps.items() if len(cap.releases) + len(cap.flows)}
    intercept, slope = network.terms.loss_line
    return {
        "link_delay": _by_key([arcs[n] for n in delayed], network.delay[delayed]),
        "in_transit": _sparse(network, network.in_transit[:, : network.periods]),
        "release_return": {
            users[n]: (network.names[to], float(share))
            for n, to, _, share in zip(*returns, strict=True)
        },
        "loss_line": {
            (network.names[n], t + 1): (float(intercept[n, t]), float(slope[n, t]))
            for n, t in np.argwhere((intercept != 0) | (slope != 0)).tolist()
        },
        "RAMPED": {None: ramped},
        "link_ramp": _by_key(ramped, ramps.most),
        "link_flow_before": {
            ramped[k]: float(ramps.before[k]) for k in np.flatnonzero(ramps.previous < 0)
        },
        "GROUP_LIMITS": {None: list(caps)},
        "group_bounds": {key: (c.minimum, c.maximum) for key, c in caps.items()},
        "group_members": {
            key: ([users[n] for n in cap.releases], [arcs[n] for n in cap.flows])
            for key, cap in caps.items()
        },
    }


def _storage_value_data(network: Network) -> Data:
    names, curves = network.names, network.carryover
    costs = _sparse(network, network.target_cost * network.has_rule_curve)
    tiers = {
        (names[n], j + 1): (float(curves.width[n, j]), float(curves.price[n, j]))
        for n, j in np.argwhere(curves.width).tolist()
    }
    return {
        "spill_cost": {
            names[n]: float(network.spill_cost[n]) for n in np.flatnonzero(network.spill_cost)
        },
        "TARGETS": {None: list(costs)},
        "target_cost": costs,
        "target_volume": {
            (n, t): float(network.rule_curve[network.index[n], t - 1]) for n, t in costs
        },
        "CARRIED": {None: [names[n] for n in np.flatnonzero(curves.given)]},
        "CARRYOVER_TIERS": {None: list(tiers)},
        "carryover_tier": tiers,
        "opening_value": {None: float(curves.value(network.initial[:, None]).sum())},
    }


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
        "spill_to": {
            names[n]: names[network.spill_to[n]] for n in np.flatnonzero(network.passes_on)
        },
    }


def _smooth_rows(entries: Entries) -> dict[Any, Any]:
    smooth = np.flatnonzero(entries.curves.smooth)
    return {entries.keys[n]: (entries.rows[n].shape, entries.rows[n].curvature) for n in smooth}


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


def _risk_data(model_input: ModelInput) -> Data:
    network, inflow = model_input.basin.network, model_input.distributions
    if model_input.outline:
        span = (inflow.greatest - inflow.least)[:, :, None]
        width = np.repeat(span / model_input.outline, model_input.outline, axis=2)
        slope = np.ones_like(width).cumsum(axis=2)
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


def purchase_tiers(network: Network) -> tuple[dict[Any, float], dict[Any, Any]]:
    """The width and the curve of each (reservoir, period, tier) of R."""
    cost = network.shortfall
    widths, curves = {}, {}
    for n, t in np.ndindex(network.shape):
        later = cost.tier_start[n, t] > 0
        shape, price, bend = cost.first.terms((n, t))
        prices = price + np.cumsum([0, *cost.tier_rise[n, t][later]])
        for j, width in enumerate(np.diff([0, *cost.tier_start[n, t][later], np.inf]).tolist()):
            tier = network.names[n], t + 1, j + 1
            widths[tier], curves[tier] = width, (shape, float(prices[j]), bend)
    return widths, curves


def require_room_for(sequences: Sequences, network: Network) -> None:
    """Refuse a program on so many sequences that it would not fit in memory."""
    size = sequences.inflow.size * (network.shortfall.tier_rise.shape[2] + 1)
    limits.require_at_most(size, limits.PROGRAM_TERMS, "sequence-periods", _TOO_LARGE)


def _sequence_data(model_input: ModelInput) -> Data:
    network, sequences = model_input.basin.network, model_input.sequences
    assert sequences is not None
    require_room_for(sequences, network)
    cost = network.shortfall
    widths, curves = purchase_tiers(network)
    cells = product(sequences.labels, network.names, range(1, network.periods + 1))
    chosen = {"cvar_weight": model_input.cvar_weight, "cvar_level": model_input.cvar_level}
    return {
        "S": {None: list(sequences.labels)},
        "probability": _by_key(sequences.labels, sequences.probability),
        "inflow": _by_key(cells, sequences.inflow.ravel()),
        "TIERS": {None: list(widths)},
        "tier_count": _by_cell(network, (cost.tier_start > 0).sum(axis=2) + 1),
        "tier_width": widths,
        "tier_curve": curves,
    } | {name: {None: value} for name, value in chosen.items() if value is not None}
