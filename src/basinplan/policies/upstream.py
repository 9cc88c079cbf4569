"""Which lakes can send water to which places."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network


def lakes_feeding(network: Network) -> Array:
    """[place, lake]: whether water in that lake can be sent to that place, or is already there.

    A full lake's overflow cannot be called for, so only a junction's spill counts as a way.
    """
    is_inside = (network.target >= 0) & (network.transfers.source >= 0)
    feeds = np.eye(len(network.names), dtype=bool)
    feeds[network.target[is_inside], network.transfers.source[is_inside]] = True
    feeds[network.spill_to[network.passes_on], np.flatnonzero(network.passes_on)] = True
    while ((further := (feeds * 1.0) @ feeds > 0) != feeds).any():
        feeds = further
    return feeds & ~network.is_junction


def pools_for(feeding: Array) -> Array:
    """[pool, lake]: each of these rows of `lakes_feeding`, and the unions of those that overlap."""
    pools = joined = np.unique(feeding[feeding.any(axis=1)], axis=0)
    while ((wider := ((joined * 1.0) @ joined.T > 0) * 1.0 @ joined > 0) != joined).any():
        joined = wider
    return np.unique(np.concatenate([pools, joined]), axis=0)
