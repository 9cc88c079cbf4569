"""When each drought stage comes into force. What a stage then does is in terms/drought.py."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.network import Network
from basinplan.basin.rows import (
    Description,
    Percentage,
    Stage,
    periods_in_force,
    summed_reservoirs,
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
    """A control curve belongs to one stage, and watches a sum of reservoirs or a figure. A stage
    may have several.

    `below` and `until` are [curve, period], and NaN in a period for which a curve has no row.
    """

    def __init__(self, basin: Description, network: Network) -> None:
        self.names = basin.stage_names
        self.once_in = {row.stage: row.once_in for row in basin.stages if row.once_in}
        self.curves = tuple(dict.fromkeys(row.key for row in basin.stages))
        self.members = np.zeros((len(self.curves), len(network.names)))
        self.stage_of = np.array([self.names.index(stage) for stage, _ in self.curves], int)
        self._belongs = (self.stage_of == np.arange(len(self.names))[:, None]).astype(np.float32)
        # The formula or series that each curve watches, or −1.
        self.figure = np.array(
            [network.formulas.index.get(name, -1) for _, name in self.curves], int
        )
        self._watchers = np.flatnonzero(self.figure >= 0)
        longest = {
            name: max(r.at_least for r in basin.stages if r.stage == name) for name in self.names
        }
        self.at_least = np.array(list(longest.values()), int)[:, None]
        for number, (_, watched) in enumerate(self.curves):
            for name in (
                summed_reservoirs(watched, network.index) if self.figure[number] < 0 else ()
            ):
                self.members[number, network.index[name]] = 1
        self.below, self.until = self._levels(basin.stages, self.members @ network.usual_capacity)
        freeze(self)

    def __len__(self) -> int:
        return len(self.names)

    def _levels(self, rows: tuple[Stage, ...], capacity: Array) -> tuple[Array, Array]:
        below, until = np.full((2, *capacity.shape), np.nan)
        position = {key: number for number, key in enumerate(self.curves)}
        for row, held in periods_in_force(rows, capacity.shape[1]):
            cell = position[row.key], np.array(held)
            below[cell] = as_volume(row.below, capacity[cell])
            until[cell] = below[cell] if row.until is None else as_volume(row.until, capacity[cell])
        # Where only one of them is a percentage, they can cross in a reservoir that is resized.
        return below, np.maximum(until, below)

    def with_demand_factors(self, factors: Array) -> Variants:
        """A version for each column of the factors [release entry, version], on these curves."""
        shape = (*self.below.shape, factors.shape[1])
        curves = (np.broadcast_to(each[..., None], shape) for each in (self.below, self.until))
        return Variants(factors, *curves)

    def ages(
        self,
        t: int,
        volume: Array,
        before: Array | None,
        levels: tuple[Array, Array] | None = None,
        figures: Array | None = None,
    ) -> Array:
        """How many periods each stage has been in force with this one, as [stage, run].

        It is 0 for one that is not in force, and stops counting at the stage's `at_least`.

        Args:
            t: The period, counted from 0.
            volume: The opening volumes, as [reservoir, run].
            before: The ages in the period before, or None if no stage held.
            levels: Each run's own `below` and `until` for this period, as [curve, run].
            figures: Those of the formulas and series, as [figure, run].
        """
        level, until = levels or (self.below[:, t, None], self.until[:, t, None])
        watched = self.members @ volume
        if len(self._watchers):
            assert figures is not None
            watched = watched + np.zeros(figures.shape[1])
            watched[self._watchers] = figures[self.figure[self._watchers]]
        if before is None:
            before = np.zeros((len(self), 1), int)
        starts, ends = just_under(level), just_under(until)
        was_in_force = before > 0
        is_below = watched < np.where(was_in_force[self.stage_of], ends, starts)
        holds = self._belongs @ is_below.astype(np.float32) > 0
        must_stay = was_in_force & (before < self.at_least)
        return np.minimum(before + 1, self.at_least) * (holds | must_stay)


def just_under(level: Array) -> Array:
    """What is watched must be less than this to count as below the level."""
    return level - _ROUNDING * np.abs(level)


def as_volume(level: float | Percentage, capacity: float | Array) -> float | Array:
    return level.share * capacity if isinstance(level, Percentage) else level
