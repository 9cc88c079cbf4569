"""What users and links may have in a period, given the lake volumes and drought stages."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.basin.terms.term import Readings, Target


class Allowed(NamedTuple):
    """The limits on some users and links, each as [entry, run]. One column may stand for all."""

    demand: Array
    least_delivery: Array
    capacity: Array
    least_flow: Array

    @staticmethod
    def of(
        network: Network, now: Readings, users: Array, links: Array, factor: Array | float = 1.0
    ) -> "Allowed":
        """For these release and link entries. `factor` multiplies demands and users' minimums."""
        applied, releases = network.terms.applied, network.releases
        share = applied(Target.DEMAND_SHARE, np.ones((len(users), 1)), users, now) * factor
        return Allowed(
            releases.maximum[users, None] * share,
            releases.minimum[users, None] * share,
            applied(Target.CAPACITY, network.open_capacity[links, None], links, now),
            applied(Target.MINIMUM_SHARE, network.open_minimum[links, None], links, now),
        )


def allowed_demand(network: Network, stages: Array) -> Array:
    """The whole season's demand as these stages [stage, run] allow it: [release entry, run]."""
    users = np.arange(len(network.releases))
    return Allowed.of(network, Readings(stages=stages), users, users[:0]).demand
