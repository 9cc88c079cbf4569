"""How much storage each priority must leave for the earlier ones, and for the reserve.

The rules are run on each sequence with only the first so many priorities served. What that does to
each pool of lakes is summed backwards from the season's end, as in the sequent peak method.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.network import Network
from basinplan.policies.rules.held_back import SHARES, HoldBack, Pools
from basinplan.policies.upstream import lakes_feeding, pools_for
from basinplan.simulation.physics import Step
from basinplan.simulation.state import State

RELIABILITY = 0.9  # of a user that states none
_MEDIAN = 0.5


def reached_as_often_as(values: Array, probability: Array, reliability: Array | float) -> Array:
    """The least figure that the values [..., sequence] stay at or under so often, or else the most.

    The probabilities are multiplied by n/(n + 1), which leaves room for a year worse than all n.
    """
    count, order = len(probability), np.argsort(values, axis=-1, kind="stable")
    sureness = np.cumsum(probability[order], axis=-1) * count / (count + 1)
    rank = (sureness < np.expand_dims(reliability, -1) - 1e-12).sum(axis=-1, keepdims=True)
    rising = np.broadcast_to(np.take_along_axis(values, order, -1), (*rank.shape[:-1], count))
    return np.take_along_axis(rising, np.minimum(rank, count - 1), -1)[..., 0]


class Claims:
    """Who has a call on a basin's storage, at which priority, and from which pools.

    Args:
        basin: With a priority for each user, and its reserve as its final volumes.
        reliability: That of a user that states none.
    """

    def __init__(self, basin: Basin, reliability: float) -> None:
        self.network = network = basin.network
        users = network.releases
        self.priority = np.array([row.priority for row in users.rows], float)
        of_requests = np.r_[network.link_priority, network.priority]
        priorities = np.unique(np.r_[self.priority, of_requests[~np.isnan(of_requests)]])
        stated = np.array([row.reliability or reliability for row in users.rows], float)
        is_tied = np.array([row.one_share == "yes" for row in users.rows], bool)
        self.reliability = [
            max(stated[self.priority == turn], default=reliability) for turn in priorities
        ]
        self.has_one_share = [is_tied[self.priority == turn].any() for turn in priorities]
        self.feeding = lakes_feeding(network)
        each = [self._pools_before(turn) for turn in (*priorities, np.inf)]
        self.pools = Pools(priorities, np.unique(np.concatenate(each), axis=0))
        # [priority, pool]: whether anything earlier draws on it. A last row is for them all.
        self.is_wanted = np.array(
            [(self.pools.lakes[:, None] == own).all(axis=2).any(axis=1) for own in each]
        )

    def _pools_before(self, turn: float) -> Array:
        network, links = self.network, self.network.transfers
        has_minimum = (links.minimum > 0) & (links.source >= 0) & ~(network.link_priority >= turn)
        places = np.r_[
            network.releases.source[(self.priority < turn) | (network.releases.minimum > 0)],
            links.source[has_minimum],
            np.flatnonzero((self.floor(turn) > network.dead[:, None]).any(axis=1)),
        ]
        return pools_for(self.feeding[places])

    def floor(self, turn: float) -> Array:
        """[reservoir, period]: the minimums, targets and reserves that outrank this priority."""
        network = self.network
        floor = np.maximum(network.lower, network.rule_curve * (network.priority < turn)[:, None])
        floor[:, -1] = np.maximum(floor[:, -1], network.final * ~(network.priority >= turn))
        return floor


class Surplus:
    """A recorder of what each pool gains in each period, with its spill and less any shortage."""

    def __init__(self, claims: Claims) -> None:
        self._network, self._lakes = claims.network, claims.pools.lakes * 1.0
        feeding = claims.feeding
        # Only a place that no lake outside the pool can feed must be supplied from it.
        self._served = (~claims.pools.lakes * 1.0 @ feeding.T == 0) & feeding.any(axis=1)
        catcher = _catching_lakes(claims.network)
        is_caught = np.c_[claims.pools.lakes, np.zeros(len(self._lakes), bool)][:, catcher]
        self._spilling = self._lakes * ~is_caught

    def open(self, state: State, counts: Array) -> None:
        self._volume, self.gains = state.volume, list[Array]()

    def record(self, step: Step) -> None:
        network, outcome = self._network, step.by_rules
        assert outcome
        sources = network.releases.source[network.releases.in_period(step.period)]
        short = summed_by(sources, outcome.allowed - step.delivered, len(network.names))
        if outcome.lack:  # users' minimums are counted among their shortages already
            for_users = summed_by(sources, outcome.lack.for_users, len(network.names))
            short = short + np.maximum(outcome.lack.water - for_users, 0)
        change = self._lakes @ (step.volume - self._volume)
        self.gains.append(change + self._spilling @ step.spill - self._served @ short)
        self._volume = step.volume

    def close(self, state: State, top_up: Array | None) -> None:
        """Nothing is settled at the season's end."""


def _catching_lakes(network: Network) -> Array:
    """For each reservoir, the first lake that its spill reaches, or −1."""
    below = network.spill_to.copy()
    while (passes := (below >= 0) & network.is_junction[below]).any():
        below[passes] = network.spill_to[below[passes]]
    return below


class _Seasons(NamedTuple):
    """Sums over each pool, as [period still to come, pool, sequence]."""

    unseen: Array  # the inflow that a period's orders do not count on
    unusable: Array  # dead storage, and the inflow that cannot leave in the period that it comes
    capacity: Array

    def needs(self, gain: Array, floor: Array) -> Iterator[tuple[int, Array]]:
        """Each period, from the last, with the closing storage [..., pool, sequence] that keeps to
        the `floor` [period, pool] from then on. `gain` is [period, ..., pool, sequence]."""
        closing = np.zeros(gain.shape[1:])
        for t in reversed(range(len(gain))):
            closing = np.maximum(closing, floor[t, :, None] + self.unseen[t])
            yield t, np.minimum(closing - self.unseen[t], self.capacity[t])
            closing = np.minimum(np.maximum(closing, self.unusable[t]), self.capacity[t]) - gain[t]


def hold_back_curves(
    claims: Claims, known: Sequences, unseen: Array, gains: Callable[[float], Array]
) -> list[HoldBack]:
    """For each period that is still to come.

    Args:
        claims: Who may draw on what.
        known: The sequences, for those periods.
        unseen: Their inflow that the orders do not count on, as [sequence, reservoir, period].
        gains: Gives those of `Surplus`, when the priorities up to a given one are served.
    """
    network, (priorities, lakes), periods = claims.network, claims.pools, known.inflow.shape[2]

    def pooled(water: Array) -> Array:
        return (lakes * 1.0) @ water.T[-periods:]

    unusable = network.dead[:, None] + np.where(network.stored[:, None], known.inflow, unseen)
    seasons = _Seasons(pooled(unseen), pooled(unusable), pooled(network.capacity[None]))
    least, doubtful, draft = np.zeros((3, periods, len(priorities), len(lakes)))
    by_share = np.zeros((*least.shape, len(SHARES)))
    for_earlier, before = np.zeros((periods, len(lakes))), gains(-np.inf)
    with_no_user, dead = before, (lakes @ network.dead)
    for rank, turn in enumerate(priorities):
        reliability, with_own = claims.reliability[rank], gains(turn)
        floor = pooled(claims.floor(turn)[None])[:, :, 0]
        # What the earlier priorities take matters here only where it leaves less for a floor.
        gain = np.where((floor > dead * (1 + 1e-9)).any(axis=0)[:, None], before, with_no_user)
        # A floor is on the true volume, to which the unseen inflow adds.
        for t, needs in seasons._replace(unseen=0 * seasons.unseen).needs(gain, floor):
            own = reached_as_often_as(needs - seasons.unseen[t], known.probability, reliability)
            least[t, rank] = np.maximum(np.maximum(own, 0) * claims.is_wanted[rank], for_earlier[t])

        taken = before - with_own
        draft[:, rank] = np.maximum(taken @ known.probability, 0)
        at_each_share = before[:, None] - SHARES[:, None, None] * taken[:, None]
        doubt = _MEDIAN if claims.has_one_share[rank] else min(reliability, 1 - reliability)
        is_own = claims.is_wanted[rank + 1]
        for t, needs in seasons.needs(at_each_share, least[:, rank]):
            median = reached_as_often_as(needs, known.probability, _MEDIAN)
            by_share[t, rank] = np.maximum.accumulate(median).T
            sure, unsure = (
                reached_as_often_as(needs[-1], known.probability, each) * is_own
                for each in (reliability, doubt)
            )
            for_earlier[t], doubtful[t, rank] = np.maximum(for_earlier[t], sure), unsure
        before = with_own
    return [HoldBack(*each) for each in zip(least, doubtful, by_share, draft, strict=True)]
