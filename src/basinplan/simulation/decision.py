"""What an authority commits to, and what it then does."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.basin import Basin
from basinplan.simulation.operation import Operation, storage_parts

GAINS = ("release_profit", "late_value", "carryover_value")  # the other parts of profit are costs


def profit_of(parts: Mapping[str, Any]) -> Any:
    return sum(part if name in GAINS else -part for name, part in parts.items())


class OwnCost(NamedTuple):
    """What a user's own objective terms cost. Arrays are prices by [reservoir, period]."""

    fixed: float
    volume: Array
    spill: Array


class Operated(NamedTuple):
    """What was delivered and sent in each of some seasons, as [entry, season]."""

    delivered: Array
    flow: Array
    own_cost: Array | None = None


@dataclass(frozen=True, eq=False)
class Decision:
    """Releases and flows, in the order of the network's."""

    basin: Basin
    release: Array
    flow: Array
    inflow: Array | None = None  # x as [reservoir, period]; a plan for whole sequences has none
    own_cost: OwnCost | None = None

    def __post_init__(self) -> None:
        freeze(self)

    @cached_property
    def release_profit(self) -> float:
        return float(self.basin.network.releases.curves.value(self.release).sum())

    @cached_property
    def transfer_cost(self) -> float:
        return float(self.basin.network.transfers.curves.value(self.flow).sum())

    @cached_property
    def planned_parts(self) -> dict[str, float]:
        """What the volumes cost and are worth on the inflow that the plan counts on."""
        assert self.inflow is not None
        trace = self.as_planned().run(self.inflow[None])
        parts = storage_parts(self.basin.network, trace.volume, trace.spill)
        if own := self.own_cost:
            parts["other_cost"] = own.fixed + (
                own.volume * trace.volume.T + own.spill * trace.spill.T
            ).sum(axis=(1, 2))
        return {name: float(part[0]) for name, part in parts.items()}

    def operation(self, as_planned: bool = False) -> Operation:
        return Operation.of(self.basin.network, self.release, self.flow, as_planned)

    def as_planned(self) -> Operation:
        """The operation that the deterministic and stochastic programs assume."""
        operation, network = self.operation(as_planned=True), self.basin.network
        if self.basin.settings.overflow_penalty is not None:
            operation.capacity = np.where(network.passes_on[:, None], network.capacity, np.inf)
        return operation


def operating_parts(decision: Decision, operated: Operated) -> dict[str, Array]:
    """What each season's flows, cuts and late water cost and earn."""
    network = decision.basin.network
    change = operated.delivered - decision.release[:, None]
    return {
        "transfer_cost": network.transfers.curves.value(operated.flow).sum(axis=0),
        "cut_cost": np.nan_to_num(network.cut_cost) @ np.maximum(-change, 0),
        "late_value": np.nan_to_num(network.late_value) @ np.maximum(change, 0),
    }
