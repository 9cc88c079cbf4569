"""Checking a plan against the basin itself, with no help from Pyomo or the solver."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflows import Distributions
from basinplan.basin.network import Network
from basinplan.basin.rows import link_label
from basinplan.errors import amount, listing
from basinplan.planning.plan import Decision


class Paths(NamedTuple):
    """Arrays are [sequence, reservoir, period]; the top-up has no period."""

    inflow: Array
    volume: Array
    spill: Array
    bought: Array
    top_up: Array


def largest_violation(
    decision: Decision, paths: Paths, known: Distributions | None = None
) -> tuple[float, str]:
    """The size and name of the worst miss. `known` gives the range of a predicted inflow."""
    inflow, volume, spill, bought, top_up = paths
    capped = known is None or decision.basin.settings.overflow_penalty is None
    network = decision.basin.network
    releases, transfers = network.releases, network.transfers
    outflow = network.outflow(decision.release, decision.flow)
    initial = np.broadcast_to(network.initial[:, None], (*volume.shape[:2], 1))
    start = np.concatenate([initial, volume[:, :, :-1]], axis=2) + bought
    end = start - outflow + network.arrival(decision.flow) + inflow - spill
    misses = {
        "a release limit": np.maximum(
            releases.minimum - decision.release, decision.release - releases.maximum
        ),
        "a link limit": np.maximum(
            transfers.minimum - decision.flow, decision.flow - transfers.maximum
        ),
        "the water balance": np.abs(end - volume),
        "a minimum volume": network.lower - volume,
        "a capacity": volume - network.capacity if capped else np.abs(spill),
        "the sign of a spill or purchase": -np.minimum(spill, bought),
        "the water in store": (outflow + network.dead[:, None] - start)[:, network.stored],
        "a final volume": network.final - volume[:, :, -1] - top_up,
    }
    if known is not None:
        misses["the range of inflow"] = np.maximum(known.least - inflow, inflow - known.greatest)
    sizes = {
        name: float(np.nan_to_num(miss, nan=np.inf).max(initial=0)) for name, miss in misses.items()
    }
    return max((size, name) for name, size in sizes.items())


def expected_risk(network: Network, distributions: Distributions, predicted: Array) -> float:
    """Σ p·R(x − point): the closed form of the paper's risk."""
    total = 0.0
    for t in range(network.periods):
        shortfall = np.maximum(predicted[:, t, None] - distributions.points[:, t], 0)
        total += (network.shortfall.cost(t, shortfall) * distributions.probability[:, t]).sum()
    return float(total)


def tail_mean(costs: Array, probability: Array, level: float) -> float:
    """CVaR: the mean of the dearest 1 − level of the costs."""
    order = np.argsort(-costs)
    weight = np.diff(np.minimum(np.r_[0, np.cumsum(probability[order])], 1 - level))
    return float(costs[order] @ weight / (1 - level))


def oddities(decision: Decision, volume: Array, noise: float) -> list[str]:
    """What is optimal but should not pass unremarked."""
    network, unit = decision.basin.network, decision.basin.settings.volume_unit
    notes = []
    above = (volume - network.capacity).max(axis=1)
    if (above > noise).any():
        where = listing(
            f"{network.names[n]} by {amount(above[n], unit)}" for n in np.flatnonzero(above > noise)
        )
        notes.append(
            f"The volume ends above capacity at {where}. Remove overflow_penalty to let it spill."
        )
    keys = network.transfers.keys
    moving = {(keys[n][0], keys[n][1], keys[n][3]) for n in np.flatnonzero(decision.flow > noise)}
    if both := sorted({(a, b) for a, b, t in moving if a < b and (b, a, t) in moving}):
        pairs = listing(link_label(a, b) for a, b in both)
        notes.append(
            f"Water flows both ways at once on {pairs}. Check these links' costs and minimums."
        )
    return notes
