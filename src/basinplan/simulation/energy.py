"""What the turbines make in many seasons: the mean by plant and period, and the firm energy."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.network import Network

FIRM = 0.95  # firm energy is reached in 19 years of 20
FEWEST_FOR_FIRM = 20  # seasons; with fewer, none of them can be the one in 20


# What one plant makes in a season. Written as a call, as `from` is a word of Python's.
PlantEnergy = TypedDict(
    "PlantEnergy",
    {
        "from": str,
        "to": str,
        "name": str,
        "mwh": float,
        "energy_value": float,
        "firm_mwh": float | None,
        "mwh_by_period": list[float],
    },
)


class Energy(TypedDict):
    """What all the plants make in a season."""

    mwh: float
    energy_value: float
    firm_mwh: float | None
    seasons: int
    plants: list[PlantEnergy]


def in_mwh(energy: Energy) -> dict[str, Any]:
    """The figures without their value in money."""

    def unvalued(figures: Mapping[str, Any]) -> dict[str, Any]:
        return {name: each for name, each in figures.items() if name != "energy_value"}

    return unvalued(energy) | {"plants": list(map(unvalued, energy["plants"]))}


class Generation(NamedTuple):
    """Some seasons' energy in MWh. Those of several batches or tasks can be added."""

    weighted: Array  # [turbine entry], the sum over the seasons of weight × energy
    seasons: Array  # [plant, season]
    weights: Array  # [season]

    @staticmethod
    def of(network: Network, energy: Array, weights: Array) -> "Generation":
        """From the energy of each turbine entry in each season."""
        plants, owner = _plants(network)
        return Generation(energy @ weights, summed_by(owner, energy, len(plants)), weights)

    def joined(self, other: "Generation | None") -> "Generation":
        if other is None:
            return self
        seasons = np.hstack([other.seasons, self.seasons])
        return Generation(
            self.weighted + other.weighted, seasons, np.r_[other.weights, self.weights]
        )

    @property
    def mean(self) -> Array:
        return self.weighted / self.weights.sum()

    def figures(self, network: Network, planned: Array | None = None) -> Energy:
        """The output fields. `planned` is a plan's own energy, to be given in place of the mean."""
        turbines, (plants, owner) = network.turbines, _plants(network)
        energy = self.mean if planned is None else planned
        by_period = np.zeros((len(plants), network.periods))
        by_period[owner, turbines.period] = energy
        worth = np.bincount(owner, turbines.price * energy)
        return {
            "mwh": float(energy.sum()),
            "energy_value": float(worth.sum()),
            "firm_mwh": firm(self.seasons.sum(axis=0), self.weights),
            "seasons": int(np.count_nonzero(self.weights)),
            "plants": [
                {
                    "from": source,
                    "to": target,
                    "name": name,
                    "mwh": float(by_period[n].sum()),
                    "energy_value": float(worth[n]),
                    "firm_mwh": firm(self.seasons[n], self.weights),
                    "mwh_by_period": by_period[n].tolist(),
                }
                for n, (source, target, name) in enumerate(plants)
            ],
        }


def firm(energy: Array, weights: Array) -> float:
    """The most that is reached in 95% of these seasons, by their weights."""
    order = np.argsort(-energy, kind="stable")
    reached = np.cumsum(weights[order]) >= (FIRM - 1e-12) * weights.sum()
    return float(energy[order][reached.argmax()])


def _plants(network: Network) -> tuple[list[tuple[str, ...]], Array]:
    """Each turbine link once, and for each turbine entry its position among them."""
    position: dict[tuple[str, ...], int] = {}
    owner = [position.setdefault(key[:3], len(position)) for key in network.turbines.keys]
    return list(position), np.array(owner, int)
