"""One numbering for all that is decided in a season, and limits that are written in it."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.terms.term import Target
from basinplan.errors import bad_input
from basinplan.simulation.state import State

KINDS = ("release", "flow", "volume", "spill")  # the variables, by their names in the models


class SeasonIndex:
    """A slot for each release entry, link entry, volume and spill, in that order."""

    def __init__(self, basin: Basin) -> None:
        self.network = network = basin.network
        users, cells = network.releases, network.capacity.size
        sizes = [len(users), len(network.transfers), cells, cells]
        self.first = dict(zip(KINDS, np.cumsum([0, *sizes]).tolist(), strict=False))
        of_cell = np.arange(cells) % network.periods
        self.period = np.r_[users.period, network.transfers.period, of_cell, of_cell]
        in_cell = np.arange(cells) // network.periods
        # Water that is missing from outside would be bought where it was to arrive.
        sources = np.where(network.transfers.source < 0, network.target, network.transfers.source)
        self.reservoir = np.r_[users.source, sources, in_cell, in_cell]
        # What each slot is a period of: one user's release, one link's flow, and so on.
        owners = [users.owner, network.transfers.owner, in_cell, in_cell]
        offsets = np.cumsum([0, *(each.max(initial=-1) + 1 for each in owners)])
        self.variable = np.concatenate(
            [each + at for each, at in zip(owners, offsets, strict=False)]
        )
        self._kind = np.repeat(KINDS, sizes)
        demand = np.where(network.is_named(Target.DEMAND), np.inf, users.maximum)
        capacity = np.where(network.is_named(Target.STORAGE_CAPACITY), np.inf, network.capacity)
        greatest = [demand, network.open_capacity, capacity.ravel()]
        self.most = np.concatenate([*greatest, np.full(cells, np.inf)])
        self.priority = np.full(len(self.period), np.nan)  # only users have one
        self.priority[: len(users)] = [row.priority or 1 for row in users.rows]

    def are_of(self, kind: str, slots: Array) -> Array:
        """Whether each of these slots is of this one of the `KINDS`."""
        return self._kind[slots] == kind

    def past(self, state: State, slots: Array, weights: Array) -> Array:
        """The weighted sum of what these slots came to in each run. Their periods have passed."""
        assert state.past_volume is not None and state.past_spill is not None
        total = np.zeros(state.volume.shape[1])
        tables = (state.delivered, state.flow, state.past_volume, state.past_spill)
        for first, table in zip(self.first.values(), tables, strict=True):
            rows = table.reshape(-1, len(total))
            is_here = (first <= slots) & (slots < first + len(rows))
            total += weights[is_here] @ rows[slots[is_here] - first]
        if np.isnan(total).any():
            raise bad_input(
                "a limit in your model needs a volume or a spill from before this period",
                "Only today's volumes are known. Write it on those, or on releases and flows.",
            )
        return total


class Carried(NamedTuple):
    """How a limit that the season's end cuts counts what was taken last season."""

    number: int  # among the network's cut limits
    multiple: float  # of the other group's sum, in a ratio
    assumed: float  # towards its minimum, if there was no last season

    def used(self, state: State) -> tuple[Array, Array]:
        """What counts towards its lower side, and towards its upper."""
        if state.used_before is None:
            return np.array(self.assumed), np.zeros(())
        own, other = state.used_before[self.number]
        used = own - self.multiple * other
        return np.nan_to_num(used, nan=self.assumed), np.nan_to_num(used)


class SeasonLimit(NamedTuple):
    """lower ≤ Σ weights·slots ≤ upper: a group's limit, or a user's own.

    If the season's end cuts it, the periods before `renewal` are next season's, and `last` counts
    on from this one's.
    """

    label: str  # says what was missed, if it has to give
    slots: Array
    weights: Array
    lower: float
    upper: float
    last: int  # the index of the last period that it covers
    is_own: bool = False
    is_ratio: bool = False  # it holds at every step for the sums so far, and either side may give
    renewal: int = 0
    carried: Carried | None = None
    group: int | None = None  # its position among the groups that have limits, unless it is a ratio
    cap: int | None = None  # its position among the network's caps, if it names a formula

    def steps(self, index: SeasonIndex) -> Array:
        """The period of each slot, counted from the start of the season in which the limit does."""
        period = index.period[self.slots]
        return np.where(period < self.renewal, period + index.network.periods, period)
