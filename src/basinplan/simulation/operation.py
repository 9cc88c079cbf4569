"""Carry-over operation: what happens to the reservoirs when a fixed plan meets real inflow."""

from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network


@dataclass(frozen=True)
class Trace:
    """A whole season for each sequence. Arrays are [period, reservoir, sequence]."""

    volume: Array
    spill: Array
    bought: Array
    top_up: Array  # [reservoir, sequence], bought at the end to reach the final volume


class Operation:
    """Runs one plan. Volumes and inflows are [reservoir, draw]."""

    def __init__(
        self, network: Network, outflow: Array, arrival: Array, route_spill: bool = True
    ) -> None:
        self.network = network
        self.outflow = outflow
        self.capacity: Array = network.capacity
        self.change = arrival - outflow
        self.needed = np.where(network.stored[:, None], outflow + network.dead[:, None], -np.inf)
        self._stages = _spill_order(network.spill_to) if route_spill else []

    def start(self, draws: int) -> Array:
        return np.repeat(self.network.initial[:, None], draws, axis=1)

    def step(self, t: int, volume: Array, inflow: Array) -> tuple[Array, Array, Array]:
        """The volume at the end of the period with index t, the water bought, and the spill."""
        for rows in self._stages:
            spill = self._balance(t, rows, volume[rows], inflow[rows])[2]
            inflow = inflow.copy()
            np.add.at(inflow, self.network.spill_to[rows], spill)
        return self._balance(t, slice(None), volume, inflow)

    def _balance(
        self, t: int, rows: Array | slice, volume: Array, inflow: Array
    ) -> tuple[Array, Array, Array]:
        end = volume + inflow
        end += self.change[rows, t, None]
        bought = self.network.lower[rows, t, None] - end
        np.maximum(bought, self.needed[rows, t, None] - volume, out=bought)
        np.maximum(bought, 0, out=bought)
        end += bought
        kept = np.minimum(end, self.capacity[rows, t, None])
        end -= kept
        return kept, bought, end

    def top_up(self, volume: Array) -> Array:
        return np.maximum(self.network.final[:, None] - volume, 0)

    def run(self, inflow: Array) -> Trace:
        """Follow sequences given as [sequence, reservoir, period]."""
        by_period = inflow.T
        volume, bought, spill = np.empty((3, *by_period.shape))
        current = self.start(len(inflow))
        for t in range(self.network.periods):
            current, bought[t], spill[t] = self.step(t, current, by_period[t])
            volume[t] = current
        return Trace(volume, spill, bought, self.top_up(current))


def purchase_cost(network: Network, bought: Array, top_up: Array) -> Array:
    """What each sequence pays for the water that it buys."""
    cost = network.shortfall.cost(network.periods - 1, top_up)
    for t in range(network.periods):
        cost += network.shortfall.cost(t, bought[t])
    return cost.sum(axis=0)


def _spill_order(spill_to: Array) -> list[Array]:
    """The reservoirs that spill into another, in groups from upstream to downstream."""
    stages = []
    waiting = spill_to >= 0
    while waiting.any():
        ready = waiting.copy()
        ready[spill_to[waiting]] = False
        stages.append(np.flatnonzero(ready))
        waiting &= ~ready
    return stages
