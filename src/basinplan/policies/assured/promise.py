"""From each sequence's shares to a promise, and the rules that keep it."""

from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import by_priority
from basinplan.basin.rows import user_label
from basinplan.basin.stages import Allowed
from basinplan.errors import bad_input, counted, listing
from basinplan.formulation.model import planning_sequences
from basinplan.planning.options import PlanOptions
from basinplan.policies.assured.shares import sequence_shares
from basinplan.policies.planned import Promise
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State

RELIABILITY = 0.9


class Assurance(NamedTuple):
    release: Array  # for each release entry that is still to come
    users: list[dict[str, Any]]
    warnings: list[str]


def assure(ranked: Basin, state: State, options: PlanOptions) -> Assurance:
    """The promise for the rest of the season, for a basin that has been ranked `by_priority`."""
    rest = remaining(ranked, state)
    users = rest.network.releases
    if not users.maximum.any():
        raise bad_input("there is no demand to make a promise to", "Give some in demands.csv.")
    known = planning_sequences(rest, options.sequences, options.seed)
    known = known.subset(known.probability > 0)
    turn_of = np.unique([row.priority for row in users.rows], return_inverse=True)[1]
    wanted = np.array([row.reliability or options.reliability or RELIABILITY for row in users.rows])
    shares = sequence_shares(rest, known.inflow, options)
    share = np.zeros(len(users))
    for turn, reached in enumerate(shares.T):
        own = turn_of == turn
        share[own] = assured_share(reached, known.probability, wanted[own])
    release = np.maximum(share * users.maximum, users.minimum)

    count, figures, warnings = len(known), [], []
    for number, (reservoir, user) in enumerate(users.names):
        own = users.owner == number
        demand = users.maximum[own].sum()
        figures.append(
            {
                "reservoir": reservoir,
                "user": user,
                "priority": int(min(users.rows[n].priority for n in np.flatnonzero(own))),
                "reliability": float(wanted[own].min()),
                "share": float(release[own].sum() / demand) if demand else np.nan,
            }
        )
    if (is_unsure := wanted > count / (count + 1) + 1e-12).any():
        names = dict.fromkeys(user_label(*users.keys[n][:2]) for n in np.flatnonzero(is_unsure))
        warnings.append(
            f"With {counted(count, 'sequence')}, no promise can be surer than "
            f"{count / (count + 1):.1%}. The lowest share in any of them is promised to "
            f"{listing(names)}, who asked for more."
        )
    if not share.any():
        warnings.append(
            "Nothing can be assured, as too many sequences leave no water to spare or cannot reach "
            "the reserve. Lower the reliability, or the final volumes."
        )
    return Assurance(release, figures, warnings)


def assured_share(reached: Array, probability: Array, reliability: Array) -> Array:
    """The largest share that is reached as often as each reliability asks, or else the lowest.

    The probabilities are multiplied by n/(n + 1), which leaves room for a year worse than all n.
    """
    order = np.argsort(-reached, kind="stable")
    sureness = np.cumsum(probability[order]) * len(order) / (len(order) + 1)
    rank = np.searchsorted(sureness, reliability - 1e-12)
    return reached[order][np.minimum(rank, len(order) - 1)]


class KeptPromise(Rules):
    """The rules by priority, with the promise that stands as the demand."""

    def __init__(self, basin: Basin, options: PlanOptions, runs_on: bool = False) -> None:
        super().__init__(by_priority(basin), options, runs_on)

    def _allowed(self, state: State, in_force: Array, users: Array, links: Array) -> Allowed:
        usual = self.basin.drought_stages.allowed(in_force, users, links)
        demand = usual.demand * self._factor(state, users)
        return usual._replace(
            demand=demand, least_delivery=np.minimum(usual.least_delivery, demand)
        )

    def _factor(self, state: State, users: Array) -> Array:
        demand = self.basin.network.releases.maximum[users]
        return (state.promise[users] / np.where(demand > 0, demand, 1))[:, None]


class AssuredPromises(KeptPromise):
    """It also makes each season's promise, from the volumes that the season opens with."""

    last_promise: Promise

    def __init__(self, basin: Basin, options: PlanOptions, runs_on: bool = False) -> None:
        super().__init__(basin, options, runs_on)
        self._options, self._curves = options, basin.network.releases.curves

    def promise(self, state: State) -> Array:
        release, _, warnings = assure(self.basin, state, self._options)
        profit = float(self._curves.value(release).sum())
        self.last_promise = Promise(release, profit, warnings=tuple(warnings))
        return release
