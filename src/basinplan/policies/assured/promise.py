"""From each sequence's shares to a promise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import user_label
from basinplan.errors import bad_input, counted, listing
from basinplan.formulation.figures import figured, planning_sequences
from basinplan.formulation.kinds import ASSURED
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan_parts import AssuredShare
from basinplan.policies.assured.hold_back import RELIABILITY, reached_as_often_as
from basinplan.policies.assured.keeping import KeptPromise, PromiseTrial
from basinplan.policies.assured.shares import sequence_shares, shares_by_own_figures
from basinplan.policies.planned import Promise
from basinplan.simulation.policy import Action
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State


class Assurance(NamedTuple):
    release: Array  # for each release entry that is still to come
    users: list[AssuredShare]
    warnings: list[str]


def assure(rules: KeptPromise, state: State, options: PlanOptions) -> Assurance:
    """The promise for the rest of the season, at each user's own reliability or else the usual."""
    shares = SharesLeft(rules, state, options)
    usual = options.reliability or RELIABILITY
    return shares.assured(np.array([row.reliability or usual for row in shares.users.rows]))


class SharesLeft:
    """What each sequence could give in the rest of the season, when operated by the rules."""

    def __init__(self, rules: KeptPromise, state: State, options: PlanOptions) -> None:
        if state.period and not (file := options.model_of(ASSURED)).is_stock:
            raise bad_input(
                "your limits are written for the whole season, and an assured promise for the rest "
                "of it cannot follow them",
                "Keep the first promise with --promised, or drop --model.",
                file.path,
            )
        rest = figured(remaining(rules.basin, state), options.sequences, options.seed)
        self._rules, self._state, self.users = rules, state, rest.network.releases
        self._evened = rest.network.evened
        if not self.users.maximum.any():
            raise bad_input("there is no demand to make a promise to", "Give some in demands.csv.")
        known = planning_sequences(rest, options.sequences, options.seed)
        self.known = known.subset(known.probability > 0)
        if rest.figures:
            self._shares = shares_by_own_figures(rest, self.known, options)
        else:
            self._shares = sequence_shares(rest, self.known.inflow, options)

    def assured(self, wanted: Array) -> Assurance:
        """The promise at these reliabilities, one for each release entry that is still to come."""
        users, known = self.users, self.known
        turn_of = np.unique([row.priority for row in users.rows], return_inverse=True)[1]
        share = np.zeros(len(users))
        for turn, reached in enumerate(self._shares.T):
            own = turn_of == turn
            # Negated, as a share must be reached, where a need must not be passed.
            share[own] = 0 - reached_as_often_as(-reached, known.probability, wanted[own])
        with_foresight = self._evened(np.maximum(share * users.maximum, users.minimum))
        trial = PromiseTrial(self._rules, self._state, known, wanted)
        release = self._evened(trial.lowered(with_foresight))

        count, figures, warnings = len(known), list[AssuredShare](), []
        if (release < with_foresight).any():
            warnings.append(
                f"The promise was lowered by {1 - release.sum() / with_foresight.sum():.1%}. The "
                "rules cannot see ahead, and would have delivered the whole of it too seldom."
            )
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
                f"{count / (count + 1):.1%}. The lowest share in any of them is promised "
                f"to {listing(names)}, who asked for more."
            )
        if not share.any():
            warnings.append(
                "Nothing can be assured, as too many sequences leave no water to spare or cannot "
                "reach the reserve. Lower the reliability, or the final volumes."
            )
        return Assurance(release, figures, warnings)


class AssuredPromises:
    """Makes each season's promise from the volumes that it opens with, and then keeps it."""

    adapts = True
    last_promise: Promise

    def __init__(self, basin: Basin, options: PlanOptions) -> None:
        self._rules, self._options = KeptPromise(basin, options), options
        self._curves = basin.network.releases.curves

    def promise(self, state: State) -> Array:
        release, _, warnings = assure(self._rules, state, self._options)
        profit = float(self._curves.value(release).sum())
        self.last_promise = Promise(release, profit, warnings=tuple(warnings))
        return self._rules.promise(replace(state, promise=release))

    def decide(self, state: State, inflow: Array | None) -> Action:
        return self._rules.decide(state, inflow)
