"""The independent check: a plan or a run against the basin itself.

It has no help from Pyomo, the solver or the simulator, and states the water balance afresh.
"""

from collections.abc import Sized
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.formulas.real_limits import Range, RealLimits
from basinplan.basin.inflow.distributions import Distributions
from basinplan.basin.network import Network
from basinplan.basin.terms.term import Readings, Target
from basinplan.simulation.trace import Trace


class Claim(NamedTuple):
    """What is said to happen. Orders are [entry, run], and one column may stand for all runs."""

    promise: Array
    delivered: Array
    flow: Array
    trace: Trace
    # For runs that do not open as the basin does: [reservoir, run] and [reservoir, period, run].
    opening: Array | None = None
    in_transit: Array | None = None
    used_before: Array | None = None  # as a State has it
    # In a program, the trace has each sequence's own figures, which came of these opening volumes.
    figured_on: Array | None = None  # [period, reservoir, run]
    shares_flows: bool = False  # if so, they keep to the mean of those figures, as a promise does


def largest_violation(
    network: Network,
    claim: Claim,
    known: Distributions | None = None,
    is_capped: bool = True,
    as_planned: bool = True,
) -> tuple[float, str]:
    """The size and name of the worst miss. The arguments are those of `violations`."""
    sizes = violations(network, claim, known, is_capped, as_planned)
    return max((size, name) for name, size in sizes.items())


def violations(
    network: Network,
    claim: Claim,
    known: Distributions | None = None,
    is_capped: bool = True,
    as_planned: bool = True,
) -> dict[str, float]:
    """The most by which each kind of limit is missed.

    `known` gives the range of an inflow that is counted on. Unless `is_capped`, reservoirs hold any
    volume and never spill. `as_planned` takes a program's view of overflow and of lakes' areas.
    """
    misses = _order_misses(network, claim, as_planned) | _water_misses(
        network, claim, is_capped, as_planned
    )
    if as_planned:
        misses["one share for all periods"] = network.uneven_shares(claim.promise)
    if known is not None:
        inflow = claim.trace.inflow[:, :, 0].T
        misses["the range of inflow"] = np.maximum(known.least - inflow, inflow - known.greatest)
    return {name: _largest(miss) for name, miss in misses.items()}


def _order_misses(network: Network, claim: Claim, as_planned: bool) -> dict[str, Array]:
    promised, delivered, flow = claim.promise[:, None], claim.delivered, claim.flow
    real = RealLimits(network, None if claim.shares_flows else claim.trace.figures)
    users = (RealLimits(network, None) if as_planned else real).users(_all(network.releases))
    if not as_planned:  # nobody is owed more than they really ask for
        is_named = network.is_named(Target.DEMAND, Target.USER_MINIMUM)[:, None]
        promised = np.where(is_named, np.clip(promised, *users), promised)
    groups = real.groups(_all(network.caps))
    return {
        "a release limit": np.c_[_outside(promised, users), _outside(delivered, users)],
        "a promise that may not be cut": (promised - delivered)[~network.may_cut],
        "a promise that may not be raised": (delivered - promised)[~network.may_top_up],
        "a link limit": _outside(flow, real.planned_links(_all(network.transfers))),
        "a ramp": np.abs(network.ramps.changes(flow)) - network.ramps.most[:, None],
        "a group limit": np.array(
            [
                _largest(cap._replace(minimum=least, maximum=most).miss(delivered, flow))
                for cap, least, most in zip(network.caps, *groups, strict=True)
            ]
        ),
    }


def _all(entries: Sized) -> Array:
    return np.arange(len(entries))


def _storage_limits(network: Network, trace: Trace) -> Range:
    """Each side as [period, reservoir, run]."""
    sides = RealLimits(network, trace.figures).storage(np.arange(network.capacity.size))
    return Range(*(each.reshape(*network.shape, -1).transpose(1, 0, 2) for each in sides))


def _balance(network: Network, claim: Claim, as_planned: bool) -> tuple[Array, Array, Array]:
    """The opening volume, the outflow, and the closing volume that follows from all that moved."""
    trace = claim.trace
    outflow = network.outflow(claim.delivered, claim.flow).transpose(1, 0, 2)
    arrival = network.arrival(claim.delivered, claim.flow).transpose(1, 0, 2)
    if claim.in_transit is not None:
        more = claim.in_transit - network.in_transit[:, :, None]
        arrival = arrival + more[:, : network.periods].transpose(1, 0, 2)
    opening = network.initial[:, None] if claim.opening is None else claim.opening
    before = np.concatenate([np.zeros_like(trace.volume[:1]) + opening, trace.volume[:-1]])
    end = before + trace.bought - outflow + arrival + trace.inflow - trace.spill
    for n in np.flatnonzero(network.passes_on if as_planned else network.spill_to >= 0):
        end[:, network.spill_to[n]] += trace.spill[:, n]
    for t in range(network.periods) if network.terms.has_losses else ():
        end[t] -= network.terms.loss(t, before[t], as_planned)
        if trace.figures is not None:
            volume = (before if claim.figured_on is None else claim.figured_on)[t]
            end[t] -= network.terms.loss_by_formulas(network.cells_in(t), volume, trace.figures[t])
    return before, outflow, end


def _water_misses(
    network: Network, claim: Claim, is_capped: bool, as_planned: bool
) -> dict[str, Array]:
    trace = claim.trace
    before, outflow, end = _balance(network, claim, as_planned)
    least, most = _storage_limits(network, trace)
    above = trace.volume - most
    overdrawn = outflow + network.dead[:, None] - before - trace.bought
    return {
        "the water balance": np.abs(end - trace.volume),
        "a minimum volume": least - trace.volume,
        "a capacity": np.where(is_capped | network.passes_on[:, None], above, np.abs(trace.spill)),
        "the sign of a spill or purchase": -np.minimum(
            np.minimum(trace.spill, trace.bought), trace.top_up
        ),
        "the water in store": overdrawn[:, network.stored],
        "the capacity of an outlet": _beyond_outlets(network, claim.flow, before),
        "a final volume": network.final[:, None] - trace.volume[-1] - trace.top_up,
    }


def _beyond_outlets(network: Network, flow: Array, before: Array) -> Array:
    misses = [np.zeros(0)]
    for t in range(network.periods) if network.terms.on(Target.CAPACITY) else ():
        links = network.transfers.in_period(t)
        passed = network.terms.applied(Target.CAPACITY, flow[links], links, Readings(before[t]))
        misses.append((flow[links] - passed).ravel())
    return np.concatenate(misses)


def largest_rule_violation(
    network: Network, claim: Claim, demand: Array, capacity: Array
) -> tuple[float, str]:
    """The size and name of the worst miss in a run that buys nothing, so that minimums may give.

    `demand` and `capacity` are the most that any stages could allow each [entry, run].
    """
    trace, dead = claim.trace, network.dead[:, None]
    before, outflow, end = _balance(network, claim, as_planned=False)
    room, real = (
        _storage_limits(network, trace).most - trace.volume,
        RealLimits(network, trace.figures),
    )
    used = [
        cap.used(claim.delivered, claim.flow) - (most if cap.share == 1 else cap.limit.maximum)
        for cap, most in zip(network.caps, real.groups(_all(network.caps)).most, strict=True)
        if not cap.limit.per  # a ratio may give, as a minimum may
    ]
    if claim.used_before is not None:
        for (cap, _), (last_season, _) in zip(network.cut_limits, claim.used_before, strict=True):
            if not cap.limit.per:
                taken = np.nan_to_num(last_season) + cap.used(claim.delivered, claim.flow)
                used.append(taken - cap.limit.maximum)
    misses = {
        # A loss takes no more than is there, so an empty lake need not account for all of it.
        "the water balance": np.abs(np.where(outflow > 0, end, np.maximum(end, 0)) - trace.volume),
        "a capacity": -room,
        "the rule that only a full reservoir spills": np.minimum(trace.spill, room),
        "the sign of a spill": -trace.spill,
        "the dead storage": np.minimum(outflow, dead - trace.volume),
        "the water in store": (outflow - np.maximum(before - dead, 0))[:, network.stored],
        "a demand": np.maximum(claim.delivered - demand, -claim.delivered),
        "a link limit": np.maximum(claim.flow - capacity, -claim.flow),
        "a group limit": np.array(used),
        "the capacity of an outlet": _beyond_outlets(network, claim.flow, before),
    }
    return max((_largest(miss), name) for name, miss in misses.items())


def _largest(miss: Array) -> float:
    size = float(miss.max(initial=0))
    return np.inf if np.isnan(size) else size


def _outside(values: Array, limits: Range) -> Array:
    return np.maximum(limits.least - values, values - limits.most)


def path_costs(network: Network, trace: Trace) -> dict[str, Array]:
    """What each path's purchases and volumes cost and are worth, summed without the simulator."""
    periods = range(network.periods)
    bought = sum(network.shortfall.cost(t, trace.bought[t]) for t in periods)
    parts: dict[str, Any] = {
        "risk_cost": bought + network.shortfall.cost(periods[-1], trace.top_up)
    }
    if network.has_storage_cost:
        figures = [None] * len(periods) if trace.figures is None else trace.figures
        parts["storage_cost"] = sum(
            network.storage_cost(t, trace.volume[t], trace.spill[t], figures[t]) for t in periods
        )
    if network.carryover.given.any():
        parts["carryover_value"] = network.carryover_value(trace.volume[-1])
    return {name: np.sum(part, axis=0) for name, part in parts.items()}


def path_energy(network: Network, claim: Claim) -> Array:
    """The MWh of each turbine entry on each path, by the true equation."""
    trace = claim.trace
    return network.turbines.in_season(
        claim.flow, network.initial[:, None], trace.volume, trace.bought
    )


def expected_risk(network: Network, distributions: Distributions, predicted: Array) -> float:
    """Σ p·R(x − point): the closed form of the paper's risk."""
    total = 0.0
    for t in range(network.periods):
        shortfall = np.maximum(predicted[:, t, None] - distributions.points[:, t], 0)
        total += (network.shortfall.cost(t, shortfall) * distributions.probability[:, t]).sum()
    return float(total)
