"""Shortfalls that do not count against a basin, each up to its amount in its own period."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from basinplan.arrays import Array, ranks_within
from basinplan.basin.basin import Basin
from basinplan.basin.rows import user_label
from basinplan.basin.scales import negligible_volume
from basinplan.simulation.under_rules.service import negligible_shortage
from basinplan.simulation.under_rules.years import Years

_YEARS_A_REPLICATE = 2**32  # more than any has


class Shortfalls(NamedTuple):
    """A list of them. A *cell* is a release entry or, after those, a limit in one period."""

    year: Array  # one number for a replicate and a year in it
    cell: Array
    amount: Array

    @staticmethod
    def of(basin: Basin, years: Years, replicates: Array) -> "Shortfalls":
        """Those of these years, which are of those `replicates`. `basin` is their layout's."""
        lack, missed = years.allowed - years.delivered, years.missed.reshape(-1, len(years.year))
        is_short = np.r_[lack > negligible_shortage(basin), missed > negligible_volume(basin)]
        cell, column = np.nonzero(is_short)
        return Shortfalls(_numbered(years, replicates)[column], cell, np.r_[lack, missed][is_short])

    @staticmethod
    def joined(parts: Sequence["Shortfalls"]) -> "Shortfalls":
        """In the order of their years."""
        year, cell, amount = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((cell, year))
        return Shortfalls(year[order], cell[order], amount[order])


def _numbered(years: Years, replicates: Array) -> Array:
    return replicates.astype(np.int64) * _YEARS_A_REPLICATE + years.year


class ExcusedTotal(TypedDict):
    """All that is excused of one user or limit."""

    limit: str
    years: int
    periods: int
    volume: float


class Excused:
    """The shortfalls that are excused in one set of years.

    Args:
        basin: That of the years' layout.
        limit_labels: The limits that the cells refer to.
        shortfalls: In the order of their years.
    """

    def __init__(self, basin: Basin, limit_labels: list[str], shortfalls: Shortfalls) -> None:
        self._labels, self._shortfalls, users = limit_labels, shortfalls, basin.network.releases
        self._names = [user_label(*name) for name in users.names] + limit_labels
        limits = len(users.names) + np.arange(len(limit_labels))
        self._owner = np.r_[users.owner, limits.repeat(basin.periods)]
        content = b"".join(each.tobytes() for each in shortfalls)
        self._digest = hashlib.sha256(content).hexdigest()

    def __repr__(self) -> str:
        """It tells these from any others, for work that is resumed."""
        return f"<Excused {self._digest}>"

    def forgiven(self, years: Years, replicates: Array, limit_labels: list[str]) -> Years:
        """The years, of these `replicates`, as if that much less had been asked for."""
        (year, cell, amount), wanted = self._shortfalls, _numbered(years, replicates)
        first, after = (np.searchsorted(year, wanted, side) for side in ("left", "right"))
        chosen = first.repeat(after - first) + ranks_within(after - first)
        excused = np.zeros((len(self._owner), len(wanted)))
        excused[cell[chosen], np.arange(len(wanted)).repeat(after - first)] = amount[chosen]
        of_users, of_limits = np.split(excused, [len(years.allowed)])
        missed = years.missed.copy()
        for label, own in zip(self._labels, of_limits.reshape(-1, *missed.shape[1:]), strict=True):
            if label in limit_labels:
                missed[limit_labels.index(label)] -= own
        allowed = np.maximum(years.allowed - of_users, years.delivered)
        return years._replace(allowed=allowed, missed=np.maximum(missed, 0))

    def figures(self) -> list[ExcusedTotal]:
        """For each user or limit that has any."""
        year, cell, amount = self._shortfalls
        owner = self._owner[cell]
        return [
            {
                "limit": self._names[number],
                "years": len(np.unique(year[owner == number])),
                "periods": int(np.count_nonzero(owner == number)),
                "volume": float(amount[owner == number].sum()),
            }
            for number in np.unique(owner).tolist()
        ]
