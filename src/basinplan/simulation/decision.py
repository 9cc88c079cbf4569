"""What an authority commits to."""

from dataclasses import dataclass
from functools import cached_property

from basinplan.arrays import Array, freeze
from basinplan.basin.basin import Basin
from basinplan.simulation.operation import Operation


@dataclass(frozen=True, eq=False)
class Decision:
    """What an authority commits to, in the order of the network's releases and transfers."""

    basin: Basin
    release: Array
    flow: Array
    inflow: Array | None = None  # x as [reservoir, period]; a scenario plan has none

    def __post_init__(self) -> None:
        freeze(self)

    @cached_property
    def release_profit(self) -> float:
        return float(self.basin.network.releases.curves.value(self.release).sum())

    @cached_property
    def transfer_cost(self) -> float:
        return float(self.basin.network.transfers.curves.value(self.flow).sum())

    def operation(self, route_spill: bool = True) -> Operation:
        network = self.basin.network
        outflow = network.outflow(self.release, self.flow)
        return Operation(network, outflow, network.arrival(self.flow), route_spill)
