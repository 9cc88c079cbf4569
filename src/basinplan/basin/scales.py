"""The size of a basin's numbers, against which tolerances are set."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin

NEGLIGIBLE = 1e-6  # of a typical volume


def typical_scales(basin: Basin) -> tuple[float, float]:
    """A typical volume and sum of money, as powers of two so that scaling loses no digit.

    Capacities have no say, as users write a huge one for "no limit".
    """
    network = basin.network
    volume = _typical(network.releases.maximum, basin.distributions.mean, network.initial)
    prices = (network.releases.curves, network.transfers.curves, network.shortfall.first)
    return volume, volume * _typical(*(curves.slope for curves in prices))


def negligible_volume(basin: Basin) -> float:
    return NEGLIGIBLE * typical_scales(basin)[0]


def _typical(*groups: Array) -> float:
    medians = [_lower_median(np.abs(group[group != 0])) for group in groups if group.any()]
    return float(2.0 ** np.round(np.log2(_lower_median(np.array(medians or [1.0])))))


def _lower_median(values: Array) -> float:
    return np.sort(values)[(len(values) - 1) // 2]
