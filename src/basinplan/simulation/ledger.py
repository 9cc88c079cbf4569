"""The profit of each run, by its parts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.network import Network
from basinplan.simulation.physics import Step
from basinplan.simulation.state import State

# The other parts of profit are costs.
GAINS = ("release_profit", "late_value", "carryover_value", "energy_value")


def profit_of(parts: Mapping[str, Any]) -> Any:
    """The gains less the costs."""
    return sum(part if name in GAINS else -part for name, part in parts.items())


def change_parts(network: Network, change: Array) -> dict[str, Array]:
    """What it costs and earns to deliver more or less than promised, by `change` [entry, run]."""
    return {
        "cut_cost": np.nan_to_num(network.cut_cost) @ np.maximum(-change, 0),
        "late_value": np.nan_to_num(network.late_value) @ np.maximum(change, 0),
    }


class Ledger:
    """Carry-over accounting. `parts` holds each run's figures for the last batch.

    Only the periods from the run's start count. Cuts and late water are listed if it `adapts`.
    """

    def __init__(self, network: Network, adapts: bool = False) -> None:
        self.network, self.adapts = network, adapts

    @property
    def profit(self) -> Array:
        return profit_of(self.parts)

    def open(self, state: State, counts: Array) -> None:
        self._first, self._opening = state.period, state.volume
        names = ["release_profit", "transfer_cost", "risk_cost"]
        if self.network.has_storage_cost:
            names.append("storage_cost")
        if self.network.turbines.price.any():
            names.append("energy_value")
        self.energy = np.zeros((len(self.network.turbines), len(counts)))  # MWh
        if self.adapts:
            names += ["cut_cost", "late_value"]
        self.parts: dict[str, Array] = {name: np.zeros(len(counts)) for name in names}

    def record(self, step: Step) -> None:
        network, parts, t = self.network, self.parts, step.period
        parts["risk_cost"] += network.shortfall.cost(t, step.bought).sum(axis=0)
        if step.shortage is not None:
            # Where nothing is bought, a user with no cut_cost is made good at the shortfall price.
            has_no_price = ~network.may_cut[network.releases.in_period(t), None]
            short = np.where(has_no_price, np.maximum(step.promised - step.delivered, 0), 0)
            short = summed_by(network.routes_by_period[t].user_source, short, len(network.names))
            parts["risk_cost"] += network.shortfall.cost(t, short).sum(axis=0)
        if network.has_storage_cost:
            parts["storage_cost"] += network.storage_cost(t, step.volume, step.spill).sum(axis=0)
        if step.energy is not None:
            self.energy[network.turbines.in_period(t)] = step.energy
        if (own := step.own) and own.cost is not None:
            cost = own.cost + own.volume_price @ step.volume + own.spill_price @ step.spill
            parts["other_cost"] = parts.get("other_cost", 0) + cost

    def close(self, state: State, top_up: Array | None) -> None:
        network, parts = self.network, self.parts
        users, links = network.releases, network.transfers
        has_run = users.period >= self._first
        parts["release_profit"] += users.curves.value(state.promise)[has_run].sum()
        costs = links.curves.value(state.flow)
        parts["transfer_cost"] += costs[links.period >= self._first].sum(axis=0)
        if "energy_value" in parts:
            parts["energy_value"] = network.turbines.price @ self.energy
        if self.adapts:
            change = state.delivered - state.promise[:, None]
            parts |= change_parts(network, np.where(has_run[:, None], change, 0))
        if top_up is None:
            return
        parts["risk_cost"] += network.shortfall.cost(network.periods - 1, top_up).sum(axis=0)
        if network.carryover.given.any():
            worth = network.carryover.value
            parts["carryover_value"] = (worth(state.volume) - worth(self._opening)).sum(axis=0)
