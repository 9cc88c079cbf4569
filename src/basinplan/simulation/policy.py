"""What decides each period."""

from typing import NamedTuple, Protocol

from basinplan.arrays import Array
from basinplan.simulation.state import State


class OwnCost(NamedTuple):
    """What the terms that a user has added to the objective cost.

    The prices are by [reservoir, period] for a season, and by [reservoir] for one period.
    """

    fixed: float | Array  # one figure, or one for each run
    volume_price: Array
    spill_price: Array


class Action(NamedTuple):
    """One period's orders, as [entry of that period, run]. One column may stand for all runs."""

    delivered: Array
    flow: Array
    own_cost: OwnCost | None = None
    new_promise: Array | None = None  # for the whole season, from a policy that may revise it


class Policy(Protocol):
    """A way to run a basin. It is handed one period's inflow at a time, so it cannot see ahead."""

    @property
    def adapts(self) -> bool:
        """Whether its orders may differ from run to run, and so from the promise."""

    def promise(self, state: State) -> Array:
        """What to promise each user in each period. It is asked once, as a run starts."""

    def decide(self, state: State, inflow: Array | None) -> Action:
        """The orders for this period. `inflow` is [reservoir, run], or None if not yet known."""
