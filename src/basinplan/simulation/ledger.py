"""Carry-over accounting: the profit of some seasons, kept period by period."""

from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array
from basinplan.simulation.decision import Decision, Operated, operating_parts, profit_of
from basinplan.simulation.operation import Operation, Trace


class Ledger:
    """The plan is followed as it stands, unless `operated` says what was done instead."""

    def __init__(self, decision: Decision, operated: Operated | None = None) -> None:
        self.decision, self.operated = decision, operated
        self.network = network = decision.basin.network
        self.operation = Operation.of(network, *operated[:2]) if operated else decision.operation()

    def open(self, seasons: int) -> None:
        decision, own = self.decision, self.decision.own_cost
        self.volume = self.operation.start(seasons)
        self.parts: dict[str, Array] = {
            "release_profit": np.full(seasons, decision.release_profit),
            "transfer_cost": np.full(seasons, decision.transfer_cost),
            "risk_cost": np.zeros(seasons),
        }
        if self.network.has_storage_cost:
            self.parts["storage_cost"] = np.zeros(seasons)
        if self.operated:
            self.parts |= operating_parts(decision, self.operated)
            if self.operated.own_cost is not None:
                self.parts["other_cost"] = self.operated.own_cost
        elif own:
            self.parts["other_cost"] = np.full(seasons, own.fixed)

    def step(self, t: int, inflow: Array) -> tuple[Array, Array]:
        """The water bought and the spill."""
        self.volume, bought, spill = self.operation.step(t, self.volume, inflow)
        self.parts["risk_cost"] += self.network.shortfall.cost(t, bought).sum(axis=0)
        if self.network.has_storage_cost:
            self.parts["storage_cost"] += self.network.storage_cost(t, self.volume, spill).sum(
                axis=0
            )
        if (own := self.decision.own_cost) and not self.operated:
            self.parts["other_cost"] += own.volume[:, t] @ self.volume + own.spill[:, t] @ spill
        return bought, spill

    def close(self) -> Array:
        """Settle the final volumes, and return the last purchase."""
        network, top_up = self.network, self.operation.top_up(self.volume)
        self.parts["risk_cost"] += network.shortfall.cost(network.periods - 1, top_up).sum(axis=0)
        if network.carryover.given.any():
            self.parts["carryover_value"] = network.carryover_value(self.volume).sum(axis=0)
        return top_up


@dataclass(frozen=True)
class Seasons:
    """Whole seasons as they went. The last axis of each array is the season."""

    parts: dict[str, Array]
    trace: Trace
    outflow: Array

    @property
    def profit(self) -> Array:
        return profit_of(self.parts)


def live_through(
    decision: Decision, inflow: Array, operated: Operated | None = None, settle: bool = True
) -> Seasons:
    """`inflow` is [season, reservoir, period]. Unsettled, the final volumes count for nothing."""
    ledger = Ledger(decision, operated)
    ledger.open(len(inflow))
    volume, bought, spill = np.empty((3, *inflow.T.shape))
    for t, each in enumerate(inflow.T):
        bought[t], spill[t] = ledger.step(t, each)
        volume[t] = ledger.volume
    top_up = ledger.close() if settle else np.zeros_like(ledger.volume)
    return Seasons(ledger.parts, Trace(volume, spill, bought, top_up), ledger.operation.outflow)
