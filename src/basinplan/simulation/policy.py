"""What decides each period."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

from basinplan.arrays import Array
from basinplan.simulation.conditions import Conditions
from basinplan.simulation.own_terms import PeriodTerms
from basinplan.simulation.state import State

NOT_ASKED, MET, UNMET = range(3)
FREE, AT_CAPACITY, AT_RAMP, IN_GROUP = range(4)


class MissingWater(NamedTuple):
    """The water that a plan would have bought, to keep the minimums that the rules missed."""

    water: Array  # [reservoir, run]
    for_users: Array  # [release entry of that period, run]: the part that users would have had
    made_good: Array  # [reservoir, run]: what would now be in store, from this period and earlier


class RulesOutcome(NamedTuple):
    """What an authority's rules made of a period, besides its orders."""

    now: Conditions  # as they saw them
    saw_inflow: bool  # if not, the real conditions may differ
    allowed: Array  # [release entry of that period, run]: the demand that those stages leave
    missed: Array  # [limit, run]: how far each of the rules' limits had to give
    limits: Collection[str]  # what each row of `missed` is about
    lack: MissingWater | None  # None where no minimum was missed
    requests: Array  # [request, run]: NOT_ASKED, MET or UNMET
    # [the period's users and then its links, run]: FREE, AT_CAPACITY, AT_RAMP, or IN_GROUP plus the
    # position of a group that is at its maximum.
    stops: Array
    owed: Array | None = None  # [release entry of that period, run], if it is not the promise


class Action(NamedTuple):
    """One period's orders, as [entry of that period, run]. One column may stand for all runs."""

    delivered: Array
    flow: Array
    own: PeriodTerms | None = None  # what a user's edits to the model make of this period
    new_promise: Array | None = None  # for the whole season, from a policy that may revise it
    past_own: Array | None = None  # for the State to keep
    by_rules: RulesOutcome | None = None


class Policy(Protocol):
    """A way to run a basin. It is handed one period's inflow at a time, so it cannot see ahead."""

    @property
    def adapts(self) -> bool:
        """Whether its orders may differ from run to run, and so from the promise."""

    def promise(self, state: State) -> Array:
        """What to promise each user in each period. It is asked once, as a run starts."""

    def decide(self, state: State, inflow: Array | None) -> Action:
        """The orders for this period. `inflow` is [reservoir, run], or None if not yet known."""
