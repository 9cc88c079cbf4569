"""Which of the periods ahead are seen together, as one block.

Blocks are short nearby and long far off, and end where inflow, demand, prices or limits change
most. Each end is put where straight lines between the ends so far miss most (Douglas-Peucker).
"""

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.compiling.compiler import Compiled

BLOCKS = 12  # the period to decide is the first, so a year of months is seen in full


class Blocks:
    def __init__(self, compiled: Compiled) -> None:
        network = compiled.instance.basin.network
        users, links = network.releases, network.transfers
        sequences = compiled.instance.model_input.sequences
        by_link = (links.minimum, links.maximum, links.curves.slope)
        energy_price = np.bincount(network.turbines.entry, network.turbines.price, len(links))
        rates = [
            sequences.mean().inflow[0],
            network.shortfall.first.slope,
            *(users.by_owner(each, 0.0) for each in (users.maximum, users.curves.slope)),
            *(links.by_owner(each, 0.0) for each in (*by_link, energy_price)),
        ]
        # The limits are read from the program, as a user's model may have changed them.
        volumes, program = compiled.columns("volume")[: network.capacity.size], compiled.program
        levels = [
            side[volumes].reshape(network.shape) * compiled.volume
            for side in (program.lower, program.upper)
        ]
        levels.append(network.rule_curve)
        size = np.tile(network.capacity.max(axis=1), len(levels))
        sums = np.cumsum(np.abs(_finite(np.vstack(rates))), axis=1)
        self._courses = np.vstack(
            [_as_shares(sums, sums[:, -1]), _as_shares(_finite(np.vstack(levels)), size)]
        )

    def ends(self, t: int) -> Array:
        """The index of the last period of each block, when the period with index t is the first."""
        periods = self._courses.shape[1]
        ahead = np.arange(periods - t)
        if len(ahead) <= BLOCKS:
            return t + ahead
        nearness = np.log1p(ahead) / np.log(periods)
        courses = np.vstack([self._courses[:, t:], nearness])
        ends = np.array([0, ahead[-1]])
        while len(ends) < BLOCKS:
            after = np.searchsorted(ends, ahead).clip(1)
            first, last = ends[after - 1], ends[after]
            way = (ahead - first) / (last - first)
            line = (1 - way) * courses[:, first] + way * courses[:, last]
            # Rounded, so that the units of the basin cannot settle a tie.
            miss = np.abs(courses - line).max(axis=0).round(9)
            ends = np.sort(np.r_[ends, miss.argmax()])
        return t + ends


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _as_shares(courses: Array, size: Array) -> Array:
    return courses[size > 0] / size[size > 0, None]
