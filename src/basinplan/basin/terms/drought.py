"""What drought stages do while they are in force: restrict users, and open sources."""

from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import Description, names_of, rows_in_force
from basinplan.basin.terms.term import Target, Term


class UserRestrictions(Term):
    """The lowest of the shares that the stages in force leave."""

    name, target, reads = "Restriction", Target.DEMAND_SHARE, "stages"

    def __init__(self, basin: Description, network: Any) -> None:
        restricted = network.releases if self.target is Target.DEMAND_SHARE else network.transfers
        stage_names = basin.stage_names
        self._shares = np.ones((len(stage_names), len(restricted)))
        in_force = rows_in_force(basin.restrictions, restricted.periods)
        named: dict[tuple[str, int], list[int]] = {}
        for entry, row in enumerate(restricted.rows if in_force else ()):
            for name in names_of(row):
                named.setdefault((name, restricted.keys[entry][-1]), []).append(entry)
        for (stage, group, period), number in in_force.items():
            cells = stage_names.index(stage), named.get((group, period), [])
            self._shares[cells] = np.minimum(self._shares[cells], basin.restrictions[number].share)
        self.entries = np.flatnonzero((self._shares < 1).any(axis=0))

    def value(self, reading: Array, entries: Array) -> Array:
        share = np.ones((len(entries), reading.shape[1]))
        for own, holds in zip(self._shares[:, entries, None], reading, strict=True):
            np.minimum(share, own, out=share, where=holds)
        return share


class MinimumFlowRestrictions(UserRestrictions):
    target = Target.MINIMUM_SHARE


class DroughtSources(Term):
    """A link with `only_in` carries nothing unless that stage is in force."""

    name, target, reads = "Drought source", Target.CAPACITY, "stages"
    _when_open = np.inf

    def __init__(self, basin: Description, network: Any) -> None:
        stage_names = basin.stage_names
        stages = (row.only_in for row in network.transfers.rows if basin.stages)
        self._needs = np.array([stage_names.index(s) if s else -1 for s in stages], int)
        self.entries = np.flatnonzero(self._needs >= 0)

    def value(self, reading: Array, entries: Array) -> Array:
        needs = self._needs[entries]
        return np.where(reading[needs] | (needs < 0)[:, None], self._when_open, 0.0)


class DroughtSourceMinimums(DroughtSources):
    target, _when_open = Target.MINIMUM_SHARE, 1.0
