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


def change_parts(network: Network, change: Array, charged: Array | float = 0) -> dict[str, Array]:
    """What it costs and earns to deliver more or less than promised, by `change` [entry, run].

    Water that has been `charged` for as a missed minimum is not charged again as a cut.
    """
    return {
        "cut_cost": np.nan_to_num(network.cut_cost) @ np.maximum(-change - charged, 0),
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
            # Users' missed minimums, as [release entry, run].
            self._charged = np.zeros((len(self.network.releases), len(counts)))
            names += ["cut_cost", "late_value"]
        self.parts: dict[str, Array] = {name: np.zeros(len(counts)) for name in names}

    def record(self, step: Step) -> None:
        network, parts, t = self.network, self.parts, step.period
        parts["risk_cost"] += network.shortfall.cost(t, step.bought).sum(axis=0)
        if step.shortage is not None:
            parts["risk_cost"] += network.shortfall.cost(t, self._not_bought(step)).sum(axis=0)
        if network.has_storage_cost:
            parts["storage_cost"] += network.storage_cost(
                t, step.volume, step.spill, step.figures
            ).sum(axis=0)
        if step.energy is not None:
            self.energy[network.turbines.in_period(t)] = step.energy
        if (own := step.own) and own.cost is not None:
            cost = own.cost + own.volume_price @ step.volume + own.spill_price @ step.spill
            parts["other_cost"] = parts.get("other_cost", 0) + cost

    def _not_bought(self, step: Step) -> Array:
        """What a policy that buys nothing pays the shortfall price for, as [reservoir, run].

        That is each minimum that it misses, and what it owes to users with no cut_cost.
        """
        network, users = self.network, self.network.releases.in_period(step.period)
        owed, lacking = step.promised - step.delivered, np.zeros_like(step.volume)
        if step.by_rules and (lack := step.by_rules.lack):
            owed, lacking = owed - lack.for_users, lack.water
            self._charged[users] = lack.for_users
        owed = np.where(network.may_cut[users, None] & self.adapts, 0, np.maximum(owed, 0))
        return lacking + summed_by(network.releases.source[users], owed, len(network.names))

    def close(self, state: State, top_up: Array | None) -> None:
        network, parts = self.network, self.parts
        users, links = network.releases, network.transfers
        has_run = users.period >= self._first
        promised = state.promised()
        parts["release_profit"] += users.curves.value(promised)[has_run].sum(axis=0)
        costs = links.curves.value(state.flow)
        parts["transfer_cost"] += costs[links.period >= self._first].sum(axis=0)
        if "energy_value" in parts:
            parts["energy_value"] = network.turbines.price @ self.energy
        if self.adapts:
            change = state.delivered - promised
            parts |= change_parts(network, np.where(has_run[:, None], change, 0), self._charged)
        if top_up is None:
            return
        if state.made_good is not None:
            top_up = np.maximum(top_up - state.made_good, 0)
        parts["risk_cost"] += network.shortfall.cost(network.periods - 1, top_up).sum(axis=0)
        if network.carryover.given.any():
            worth = network.carryover.value
            parts["carryover_value"] = (worth(state.volume) - worth(self._opening)).sum(axis=0)
