"""What users and links may have in a period, given the lake volumes and drought stages."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.formulas.real_limits import RealLimits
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
        applied, real = network.terms.applied, RealLimits(network, now.for_cells)
        share = applied(Target.DEMAND_SHARE, np.ones((len(users), 1)), users, now) * factor
        (least_delivery, demand), (least_flow, capacity) = real.users(users), real.links(links)
        return Allowed(
            demand * share,
            least_delivery * share,
            applied(Target.CAPACITY, capacity, links, now),
            np.minimum(applied(Target.MINIMUM_SHARE, least_flow, links, now), capacity),
        )


def allowed_shares(network: Network, stages: Array, figures: Array | None) -> Array:
    """The share of the whole season's demand that one period's stages [stage, run] and figures
    allow, as [release entry, run]."""
    users, now = np.arange(len(network.releases)), Readings(None, stages, figures)
    return network.terms.applied(Target.DEMAND_SHARE, np.ones((len(users), 1)), users, now)
