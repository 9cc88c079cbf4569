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
    sizes = np.abs(basin.distributions.mean).max(axis=1)
    sizes = np.maximum(
        sizes, network.outflow(network.releases.maximum, network.transfers.minimum).max(axis=1)
    )
    volume = _resolving(volume, 10 * sizes[sizes > 0].min(initial=np.inf), sizes.max() / 1e4)
    curves = (network.releases.curves, network.transfers.curves, network.shortfall.first)
    prices = (*(each.slope for each in curves), network.turbines.worth)
    finest, dearest = price_range(basin)
    price = _resolving(_typical(*prices), 1e3 * finest, dearest / 1e7)
    return volume, volume * price


def price_range(basin: Basin) -> tuple[float, float]:
    """The least step between users' values, counting from 0, and the largest price."""
    network = basin.network
    values = np.unique(np.r_[0, network.releases.curves.slope])
    steps = np.diff(values)
    steps = steps[steps > 1e-9 * np.abs(values[1:])]  # a smaller one is rounding
    prices = np.r_[values, network.transfers.curves.slope, network.shortfall.first.slope.ravel()]
    prices = np.r_[prices, network.turbines.worth]
    return float(steps.min(initial=np.inf)), float(np.abs(prices).max())


def _resolving(typical: float, wanted: float, least: float) -> float:
    """A smaller scale where small things would be lost in the tolerances, if the large allow it."""
    return power_of_two(min(typical, max(wanted, least)))


def power_of_two(size: float) -> float:
    """The nearest one."""
    return float(2.0 ** np.round(np.log2(size)))


def negligible_volume(basin: Basin) -> float:
    return NEGLIGIBLE * typical_scales(basin)[0]


def _typical(*groups: Array) -> float:
    medians = [_lower_median(np.abs(group[group != 0])) for group in groups if group.any()]
    return power_of_two(_lower_median(np.array(medians or [1.0])))


def _lower_median(values: Array) -> float:
    return np.sort(values)[(len(values) - 1) // 2]
