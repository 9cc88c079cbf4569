"""What drought stages do while they are in force: restrict users, and open sources."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import Description, Named, Restriction, names_of, periods_in_force
from basinplan.basin.terms.term import Readings, Target, Term


class UserRestrictions(Term):
    """Of the shares in force, the lowest below 1 times the highest above 1."""

    name, target, reads = "Restriction", Target.DEMAND_SHARE, "with_stages"

    def __init__(self, basin: Description, network: Any) -> None:
        restricted = network.releases if self.target is Target.DEMAND_SHARE else network.transfers
        # Each stage's lowest share of each entry, its highest, and those that a formula gives.
        shares: dict[tuple[str, str | bool], Array] = {}
        for row, cells in _restricted_entries(basin, restricted):
            if isinstance(row.share, Named):
                if (row.stage, row.share.name) not in shares:
                    shares[row.stage, row.share.name] = np.zeros(len(restricted), bool)
                shares[row.stage, row.share.name][cells] = True
            elif row.share != 1:
                if (row.stage, rises := row.share > 1) not in shares:
                    shares[row.stage, rises] = np.ones(len(restricted))
                own = shares[row.stage, rises]
                own[cells] = (np.maximum if rises else np.minimum)(own[cells], row.share)
        stages, is_affected = basin.stage_names, np.zeros(len(restricted), bool)
        self._shares = []
        for (stage, kind), own in shares.items():
            figure = network.formulas.index[kind] if isinstance(kind, str) else None
            self._shares.append((stages.index(stage) if stage else None, figure, own))
            is_affected |= own != 1 if figure is None else own
        self._can_rise = any(kind for _, kind in shares)
        self.entries = np.flatnonzero(is_affected)

    def value(self, reading: Readings, entries: Array) -> Array:
        assert reading.stages is not None
        lowest = highest = np.ones((len(entries), 1))
        for stage, figure, own in self._shares:
            share = own[entries, None]
            if figure is not None:
                assert reading.formulas is not None
                share = np.where(share, np.fmax(reading.formulas[figure], 0), 1)
            if stage is not None:
                if not reading.stages[stage].any():
                    continue
                share = np.where(reading.stages[stage], share, 1)
            lowest = np.minimum(lowest, share)
            if self._can_rise:
                highest = np.maximum(highest, np.nan_to_num(share, posinf=1))
        return lowest * highest


def _restricted_entries(basin: Description, restricted: Any) -> Iterator[tuple[Restriction, Array]]:
    """Each row of restrictions that bears on any of these releases or transfers, with those."""
    if not basin.restrictions:
        return
    by_names: dict[tuple[int, str], list[int]] = defaultdict(list)
    for entry, owner in enumerate(restricted.owner.tolist()):
        by_names[owner, restricted.rows[entry].group].append(entry)
    members: dict[str, list[int]] = {}
    for entries in by_names.values():
        for name in names_of(restricted.rows[entries[0]]):
            members.setdefault(name, []).extend(entries)

    rows = [row for row in basin.restrictions if row.group in members]
    entries_of = {name: np.array(entries) for name, entries in members.items()}
    for row, held in periods_in_force(rows, restricted.periods):
        holds, own = np.zeros(restricted.periods, bool), entries_of[row.group]
        holds[held] = True
        if len(cells := own[holds[restricted.period[own]]]):
            yield row, cells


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
