"""Drought stages as arrays: when each comes into force, and what it then allows."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.network import Entries, Network
from basinplan.basin.rows import (
    Demand,
    Description,
    Link,
    Percentage,
    Stage,
    groups_of,
    rows_in_force,
)

_ROUNDING = 1e-10  # a lake that stands on its curve to this share of it is not below it


class Allowed(NamedTuple):
    """The limits on some users and links under the stages in force, each as [entry, run]."""

    demand: Array
    least_delivery: Array
    capacity: Array
    least_flow: Array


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
        self.names = tuple(dict.fromkeys(row.stage for row in basin.stages))
        self.once_in = {row.stage: row.once_in for row in basin.stages if row.once_in}
        self.curves = tuple(dict.fromkeys(row.key for row in basin.stages))
        self.members = np.zeros((len(self.curves), len(network.names)))
        self._belongs = np.zeros((len(self.names), len(self.curves)), bool)
        for number, (stage, reservoirs) in enumerate(self.curves):
            summed = [network.index[name] for name in summed_reservoirs(reservoirs, network.index)]
            self.members[number, summed] = 1
            self._belongs[self.names.index(stage), number] = True
        self.below, self.until = self._levels(basin.stages, self.members @ network.capacity)

        self._users = network.releases
        self._user_share = self._shares(basin, network.releases)
        self._link_share = self._shares(basin, network.transfers)
        # The network holds a drought source as closed, so its limits come from the rows.
        links = [basin.links[n] for n in rows_in_force(basin.links, network.periods).values()]
        self.open_capacity = np.array([row.capacity for row in links], float)
        self.open_minimum = np.array([row.minimum for row in links], float)
        needs = [self.names.index(row.only_in) if row.only_in else -1 for row in links]
        self._needs = np.array(needs, int)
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

    def _shares(self, basin: Description, entries: Entries) -> Array:
        """The share that each stage leaves of each entry, as [stage, entry]."""
        shares = np.ones((len(self.names), len(entries)))
        in_force = rows_in_force(basin.restrictions, entries.periods)
        named: dict[tuple[str, int], list[int]] = {}
        for entry, row in enumerate(entries.rows if in_force else ()):
            for name in names_of(row):
                named.setdefault((name, entries.keys[entry][-1]), []).append(entry)
        for (stage, group, period), number in in_force.items():
            cells = self.names.index(stage), named.get((group, period), [])
            shares[cells] = np.minimum(shares[cells], basin.restrictions[number].share)
        return shares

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

    def allowed(
        self, in_force: Array, users: Array, links: Array, factor: Array | float = 1.0
    ) -> Allowed:
        """The limits on these release and link entries, under the stages [stage, run].

        `factor` multiplies the users' demands and minimums.
        """
        runs = in_force.shape[1]
        user_share, link_share = np.ones((len(users), runs)), np.ones((len(links), runs))
        is_open = np.ones((len(links), runs), bool)
        for stage, holds in enumerate(in_force):
            for share, own in (
                (user_share, self._user_share[stage, users, None]),
                (link_share, self._link_share[stage, links, None]),
            ):
                np.minimum(share, own, out=share, where=holds)
            is_open[self._needs[links] == stage] = holds
        user_share *= factor
        return Allowed(
            self._users.maximum[users, None] * user_share,
            self._users.minimum[users, None] * user_share,
            np.where(is_open, self.open_capacity[links, None], 0),
            np.where(is_open, self.open_minimum[links, None] * link_share, 0),
        )


def as_volume(level: float | Percentage, capacity: float | Array) -> float | Array:
    return level.share * capacity if isinstance(level, Percentage) else level


def summed_reservoirs(cell: str, known: Collection[str]) -> list[str]:
    """The names that a cell joins by +, unless the whole of it is one reservoir's name."""
    return [cell] if cell in known else [name.strip() for name in cell.split("+")]


def names_of(row: Demand | Link) -> set[str]:
    """All that a restriction may call this user or link: its groups, and its own name."""
    own = row.user if isinstance(row, Demand) else row.name
    return (groups_of(row) | {own}) - {""}


def all_names(rows: Iterable[Demand | Link]) -> set[str]:
    return set().union(*map(names_of, rows))
