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


def order_parts(
    network: Network, promised: Array, flow: Array, energy: Array, first: int = 0
) -> dict[str, Array]:
    """What the promise and the turbines earn, and the links cost, from the period with index
    `first` on. Each argument is [entry, run]."""
    users, links = network.releases, network.transfers
    parts = {
        "release_profit": users.curves.value(promised)[users.period >= first].sum(axis=0),
        "transfer_cost": links.curves.value(flow)[links.period >= first].sum(axis=0),
    }
    if network.turbines.price.any():
        parts["energy_value"] = network.turbines.price @ energy
    return parts


def period_parts(
    network: Network, t: int, short: Array, volume: Array, spill: Array, figures: Array | None
) -> dict[str, Array]:
    """What a period costs in water that is `short`, and in storage. Each is [reservoir, run]."""
    parts = {"risk_cost": network.shortfall.cost(t, short).sum(axis=0)}
    if network.has_storage_cost:
        parts["storage_cost"] = network.storage_cost(t, volume, spill, figures).sum(axis=0)
    return parts


def owed_by_reservoir(network: Network, users: Array, owed: Array, adapts: bool) -> Array:
    """The undelivered water that is charged at the shortfall price, as [reservoir, run].

    `owed` is [entry, run], for the release entries `users`. If the policy `adapts`, users with a
    cut_cost are left out, as their cuts are charged at that price.
    """
    owed = np.where(network.may_cut[users, None] & adapts, 0, np.maximum(owed, 0))
    return summed_by(network.releases.source[users], owed, len(network.names))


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
        # Priced together, or water bought and water not delivered would each get the cheap tier.
        short = step.bought if step.shortage is None else step.bought + self._not_bought(step)
        self._add(period_parts(network, t, short, step.volume, step.spill, step.figures))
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
        return lacking + owed_by_reservoir(network, users, owed, self.adapts)

    def _add(self, parts: Mapping[str, Array]) -> None:
        for name, part in parts.items():
            self.parts[name] += part

    def close(self, state: State, top_up: Array | None) -> None:
        network, parts, promised = self.network, self.parts, state.promised()
        self._add(order_parts(network, promised, state.flow, self.energy, self._first))
        if self.adapts:
            has_run = network.releases.period >= self._first
            change = np.where(has_run[:, None], state.delivered - promised, 0)
            self._add(change_parts(network, change, self._charged))
        if top_up is None:
            return
        if state.made_good is not None:
            top_up = np.maximum(top_up - state.made_good, 0)
        parts["risk_cost"] += network.shortfall.cost(network.periods - 1, top_up).sum(axis=0)
        if network.carryover.given.any():
            worth = network.carryover.value
            parts["carryover_value"] = (worth(state.volume) - worth(self._opening)).sum(axis=0)
