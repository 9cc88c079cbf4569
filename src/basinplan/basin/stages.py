"""When each drought stage comes into force. What a stage then does is in terms/drought.py."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.network import Network
from basinplan.basin.rows import (
    Description,
    Percentage,
    Stage,
    rows_in_force,
)

_ROUNDING = 1e-10  # a lake that stands on its curve to this share of it is not below it


class Variants(NamedTuple):
    """Versions of a basin that can be run side by side. The last axis of each is the version."""

    demand_factor: Array  # [release entry]
    below: Array  # [curve, period]
    until: Array

    @property
    def size(self) -> int:
        return self.demand_factor.shape[-1]

    def part(self, chosen: Array) -> "Variants":
        return Variants(*(each[..., chosen] for each in self))


class DroughtStages:
    """A control curve belongs to one stage and one sum of reservoirs. A stage may have several.

    `below` and `until` are [curve, period], and NaN in a period for which a curve has no row.
    """

    def __init__(self, basin: Description, network: Network) -> None:
        self.names = basin.stage_names
        self.once_in = {row.stage: row.once_in for row in basin.stages if row.once_in}
        self.curves = tuple(dict.fromkeys(row.key for row in basin.stages))
        self.members = np.zeros((len(self.curves), len(network.names)))
        self._belongs = np.zeros((len(self.names), len(self.curves)), bool)
        for number, (stage, reservoirs) in enumerate(self.curves):
            summed = [network.index[name] for name in summed_reservoirs(reservoirs, network.index)]
            self.members[number, summed] = 1
            self._belongs[self.names.index(stage), number] = True
        self.below, self.until = self._levels(basin.stages, self.members @ network.capacity)
        freeze(self)

    def __len__(self) -> int:
        return len(self.names)

    def _levels(self, rows: tuple[Stage, ...], capacity: Array) -> tuple[Array, Array]:
        below, until = np.full((2, *capacity.shape), np.nan)
        position = {key: number for number, key in enumerate(self.curves)}
        for key, number in rows_in_force(rows, capacity.shape[1]).items():
            row, cell = rows[number], (position[key[:-1]], key[-1] - 1)
            below[cell] = as_volume(row.below, capacity[cell])
            until[cell] = below[cell] if row.until is None else as_volume(row.until, capacity[cell])
        return below, until

    def with_demand_factors(self, factors: Array) -> Variants:
        """A version for each column of the factors [release entry, version], on these curves."""
        shape = (*self.below.shape, factors.shape[1])
        curves = (np.broadcast_to(each[..., None], shape) for each in (self.below, self.until))
        return Variants(factors, *curves)

    def in_force(
        self, t: int, volume: Array, before: Array | None, levels: tuple[Array, Array] | None = None
    ) -> Array:
        """Which stages hold in the period with index t, as [stage, run].

        Args:
            t: The period, counted from 0.
            volume: The opening volumes, as [reservoir, run].
            before: The stages that held in the period before, or None if none did.
            levels: Each run's own `below` and `until` for this period, as [curve, run].
        """
        level, until = levels or (self.below[:, t, None], self.until[:, t, None])
        if before is not None:
            level = np.where(self._belongs.T @ before, until, level)
        return self._belongs @ (self.members @ volume < level * (1 - _ROUNDING))

    def in_doubt(self, t: int, volume: Array) -> list[str]:
        """The stages that hold at these volumes [reservoir, 1] only if they held before."""
        held = self.in_force(t, volume, np.ones((len(self), 1), bool))
        return [self.names[n] for n in np.flatnonzero(held & ~self.in_force(t, volume, None))]


def as_volume(level: float | Percentage, capacity: float | Array) -> float | Array:
    return level.share * capacity if isinstance(level, Percentage) else level


def summed_reservoirs(cell: str, known: Collection[str]) -> list[str]:
    """The names that a cell joins by +, unless the whole of it is one reservoir's name."""
    return [cell] if cell in known else [name.strip() for name in cell.split("+")]
