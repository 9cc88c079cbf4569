"""Spreading a cut that lies ahead over the rest of the season.

The program puts off every cut, since rain may yet make it needless. Left to itself it would deliver
in full until the lakes are down, and then nothing.
"""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.policies.lookahead.timeline import Timeline
from basinplan.policies.lookahead.view import View
from basinplan.policies.upstream import lakes_feeding
from basinplan.simulation.statistics import weighted_percentile

_NO_CUT = 1e-7  # in the program's units
# Of the cost of the cut that is brought forward. Water that is kept longer evaporates a little.
_NEXT_TO_NOTHING = 0.02


class EvenCuts(NamedTuple):
    """The least cut now, for each of the period's users that may be cut."""

    required: Array  # for a user with one share: that of the median sequence
    if_free: Array  # for any other: the part that is coming in every sequence


class Spreading:
    """Users whom the same lakes feed, and who cost the same to cut, are cut by one share."""

    def __init__(self, timeline: Timeline, view: View) -> None:
        network, compiled, users = timeline.network, timeline.compiled, timeline.network.releases
        self._view, self._probability = view, timeline.sequences.probability
        entries = np.flatnonzero(network.may_cut)
        is_to_come = users.period[entries] >= view.t
        columns = compiled.columns("cut").reshape(len(self._probability), -1)
        self._cuts, entries = view.column[columns[:, is_to_come]], entries[is_to_come]
        self._promises = timeline.slot[compiled.columns("release")[entries]]
        self._ahead = users.period[entries] - view.t
        self._now = np.flatnonzero(self._ahead == 0)
        self._least = users.minimum[entries[self._now]] / compiled.volume
        self._has_one_share = np.array(
            [users.rows[n].one_share == "yes" for n in entries[self._now]]
        )

        now, owners = entries[self._now], users.owner[entries]
        likeness = np.c_[lakes_feeding(network)[users.source[now]], network.cut_cost[now]]
        self._group = np.unique(likeness, axis=0, return_inverse=True)[1].ravel()
        self._members = [
            np.flatnonzero(np.isin(owners, users.owner[now[self._group == group]]))
            for group in range(self._group.max() + 1)
        ]

    def even_cuts(self, past: Array, x: Array) -> EvenCuts | None:
        """From the view's optimum after this past. There are none if no cut is to come."""
        cuts, promised = x[self._cuts], past[self._promises]
        if cuts.max() <= _NO_CUT:
            return None
        shares = np.array([self._even_shares(cuts, promised, each) for each in self._members])
        median = weighted_percentile(shares, self._probability, 0.5)
        now = promised[self._now]
        required, if_free = (
            np.minimum(share[self._group] * now, np.maximum(now - self._least, 0))
            for share in (median, shares.min(axis=1))
        )
        return EvenCuts(required * self._has_one_share, if_free * ~self._has_one_share)

    def _even_shares(self, cuts: Array, promised: Array, members: Array) -> Array:
        """For each sequence, the least share that saves as much by every date as its cuts do."""
        members = members[np.argsort(self._ahead[members], kind="stable")]
        ends = np.flatnonzero(np.diff(self._ahead[members], append=np.inf))
        saved, owed = np.cumsum(cuts[:, members], axis=1), np.cumsum(promised[members])
        return (saved[:, ends] / np.maximum(owed[ends], _NO_CUT)).max(axis=1)

    def costs_no_more(self, spread: Array, best: Array) -> bool:
        cost, now = self._view.program.cost, self._cuts[0, self._now]
        change = spread[: len(cost)] - best[: len(cost)]
        return bool(cost @ change <= _NEXT_TO_NOTHING * cost[now] @ np.maximum(change[now], 0))
