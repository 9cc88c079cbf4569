"""Planning on a dry season: one whose total inflow is reached in most years."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.planning.options import PlanOptions
from basinplan.policies.method import OneInflowMethod

_USUAL_EXCEEDANCE = 0.9
_DRAWS = 20_000
_EXCEEDANCE_STREAM = 2


class Exceedance(OneInflowMethod):
    name = "exceedance"
    description = "counts on a season's inflow that is reached with a stated probability."
    accepts = (*OneInflowMethod.accepts, "exceedance")
    implied_by = ("exceedance",)

    def inflow(self, basin: Basin, options: PlanOptions) -> Array:
        return _exceeded_inflow(basin, options.exceedance or _USUAL_EXCEEDANCE, options.seed)


METHOD = Exceedance()


def _exceeded_inflow(basin: Basin, exceedance: float, seed: int) -> Array:
    """The mean pattern, scaled to the basin's season total that is reached this often."""
    known = basin.distributions
    if known.mean.sum() <= 0:
        raise bad_input(
            "the mean inflow is not positive, so it cannot be scaled", "Use another method."
        )
    if basin.sequences:
        totals, weight = basin.sequences.inflow.sum(axis=(1, 2)), basin.sequences.probability
    else:
        random = np.random.default_rng([seed, _EXCEEDANCE_STREAM])
        totals, weight = np.zeros(_DRAWS), np.full(_DRAWS, 1 / _DRAWS)
        for part in np.split(totals, 20):
            for t in range(basin.periods):
                part += known.draw(t, len(part), random).sum(axis=0)
    wettest_first = np.argsort(-totals)
    rank = np.searchsorted(np.cumsum(weight[wettest_first]), exceedance - 1e-9)
    return known.mean * totals[wettest_first[rank]] / known.mean.sum()
