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
    """Runs given deliveries and flows, which are [entry] or [entry, season].

    Volumes and inflows are [reservoir, season]. `as_planned` sees what a program sees: only
    junctions pass their spill on, and a lake's area follows the fitted line.
    """

    def __init__(
        self, network: Network, outflow: Array, arrival: Array, as_planned: bool = False
    ) -> None:
        self.network, self.as_planned = network, as_planned
        self.outflow = np.atleast_3d(outflow)  # [reservoir, period, season or 1]
        self.capacity: Array = network.capacity
        self.change = np.atleast_3d(arrival) - self.outflow
        drawn = self.outflow + network.dead[:, None, None]
        self.needed = np.where(network.stored[:, None, None], drawn, -np.inf)
        self.stages = _spill_order(
            np.where(network.passes_on | (not as_planned), network.spill_to, -1)
        )
        self._has_lakes = network.depth.any()

    @staticmethod
    def of(network: Network, release: Array, flow: Array, as_planned: bool = False) -> "Operation":
        sums = network.outflow(release, flow), network.arrival(release, flow)
        return Operation(network, *sums, as_planned)

    def start(self, draws: int) -> Array:
        return np.repeat(self.network.initial[:, None], draws, axis=1)

    def step(self, t: int, volume: Array, inflow: Array) -> tuple[Array, Array, Array]:
        """The volume at the end of the period with index t, the water bought, and the spill."""
        if self._has_lakes:
            inflow = inflow - self.network.lake_loss(t, volume, self.as_planned)
        for rows in self.stages:
            spill = self._balance(t, rows, volume[rows], inflow[rows])[2]
            inflow = inflow.copy()
            np.add.at(inflow, self.network.spill_to[rows], spill)
        return self._balance(t, slice(None), volume, inflow)

    def _balance(
        self, t: int, rows: Array | slice, volume: Array, inflow: Array
    ) -> tuple[Array, Array, Array]:
        end = volume + inflow
        end += self.change[rows, t]
        bought = self.network.lower[rows, t, None] - end
        np.maximum(bought, self.needed[rows, t] - volume, out=bought)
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


def storage_parts(network: Network, volume: Array, spill: Array) -> dict[str, Array]:
    """Each sequence's storage cost and carry-over value, where the basin has them."""
    parts = {}
    if network.has_storage_cost:
        costs = (network.storage_cost(t, volume[t], spill[t]) for t in range(network.periods))
        parts["storage_cost"] = np.sum([cost.sum(axis=0) for cost in costs], axis=0)
    if network.carryover.given.any():
        parts["carryover_value"] = network.carryover_value(volume[-1]).sum(axis=0)
    return parts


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
