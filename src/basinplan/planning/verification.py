"""Checking a plan against the basin itself, with no help from Pyomo or the solver."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflows import Distributions
from basinplan.basin.network import Decisions, Network
from basinplan.simulation.decision import Decision, Operated
from basinplan.simulation.operation import Trace


class Paths(NamedTuple):
    """Volumes are [period, reservoir, sequence]. Without `operated`, all follow the plan."""

    inflow: Array
    trace: Trace
    operated: Operated | None = None


def largest_violation(
    decision: Decision, paths: Paths, known: Distributions | None = None, is_capped: bool = True
) -> tuple[float, str]:
    """The size and name of the worst miss. `known` gives the range of a predicted inflow."""
    network, trace = decision.basin.network, paths.trace
    releases, transfers, promised = network.releases, network.transfers, decision.release[:, None]
    delivered, flow = paths.operated[:2] if paths.operated else (promised, decision.flow[:, None])
    outflow, arrival = (
        each.transpose(1, 0, 2)
        for each in (network.outflow(delivered, flow), network.arrival(delivered, flow))
    )
    before = np.concatenate(
        [np.zeros_like(trace.volume[:1]) + network.initial[:, None], trace.volume[:-1]]
    )
    end = before + trace.bought - outflow + arrival + paths.inflow - trace.spill
    for n in np.flatnonzero(network.passes_on):
        end[:, network.spill_to[n]] += trace.spill[:, n]
    for t in np.flatnonzero(network.depth.any(axis=0)).tolist():
        end[t] -= network.lake_loss(t, before[t], fitted=True)
    above = trace.volume - network.capacity.T[:, :, None]
    used = [
        delivered[cap.releases].sum(axis=0) + flow[cap.flows].sum(axis=0) for cap in network.caps
    ]
    misses = {
        "a release limit": np.r_[
            _outside(promised, releases).ravel(), _outside(delivered, releases).ravel()
        ],
        "a promise that may not be cut": (promised - delivered)[np.isnan(network.cut_cost)],
        "a promise that may not be raised": (delivered - promised)[np.isnan(network.late_value)],
        "a link limit": _outside(flow, transfers),
        "a ramp": np.abs(network.ramps.changes(flow)) - network.ramps.most[:, None],
        "a group limit": np.array(
            [
                np.maximum(c.limit.minimum - u, u - c.limit.maximum)
                for c, u in zip(network.caps, used, strict=True)
            ]
        ),
        "the water balance": np.abs(end - trace.volume),
        "a minimum volume": network.lower.T[:, :, None] - trace.volume,
        "a capacity": np.where(is_capped | network.passes_on[:, None], above, np.abs(trace.spill)),
        "the sign of a spill or purchase": -np.minimum(trace.spill, trace.bought),
        "the water in store": (outflow + network.dead[:, None] - before - trace.bought)[
            :, network.stored
        ],
        "a final volume": network.final[:, None] - trace.volume[-1] - trace.top_up,
    }
    if known is not None:
        inflow = paths.inflow[:, :, 0].T
        misses["the range of inflow"] = np.maximum(known.least - inflow, inflow - known.greatest)
    sizes = {
        name: float(np.nan_to_num(miss, nan=np.inf).max(initial=0)) for name, miss in misses.items()
    }
    return max((size, name) for name, size in sizes.items())


def _outside(values: Array, limits: Decisions) -> Array:
    return np.maximum(limits.minimum[:, None] - values, values - limits.maximum[:, None])


def expected_risk(network: Network, distributions: Distributions, predicted: Array) -> float:
    """Σ p·R(x − point): the closed form of the paper's risk."""
    total = 0.0
    for t in range(network.periods):
        shortfall = np.maximum(predicted[:, t, None] - distributions.points[:, t], 0)
        total += (network.shortfall.cost(t, shortfall) * distributions.probability[:, t]).sum()
    return float(total)
