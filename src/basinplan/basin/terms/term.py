"""A term is a loss or a limit whose value is known only as the period opens."""

from collections.abc import Iterable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array


class Target(Enum):
    """The figure that a term bears on, and what that figure's entries are."""

    LOSS = "water lost from a reservoir; an entry is a flat [reservoir, period]"
    CAPACITY = "the most that a link entry can carry"
    DEMAND_SHARE = "the share of a release entry's demand and minimum that holds"
    MINIMUM_SHARE = "the share of a link entry's minimum that holds"
    # Cells that may name a formula.
    DEMAND = "a release entry's demand"
    USER_MINIMUM = "a release entry's minimum"
    LINK_CAPACITY = "a link entry's stated capacity"
    LINK_MINIMUM = "a link entry's minimum"
    STORAGE_CAPACITY = "the capacity of a flat [reservoir, period]"
    STORAGE_MINIMUM = "its minimum"
    RULE_CURVE = "its target"
    EVAPORATION = "its fixed loss"
    DEPTH = "its depth of evaporation"
    GROUP_MINIMUM = "the minimum of one of the network's caps"
    GROUP_MAXIMUM = "its maximum"


ORDER_LIMITS = (
    *(Target.DEMAND, Target.USER_MINIMUM, Target.LINK_CAPACITY, Target.LINK_MINIMUM),
    *(Target.GROUP_MINIMUM, Target.GROUP_MAXIMUM),
)
_JOINS = {
    Target.LOSS: np.add,
    Target.CAPACITY: np.minimum,
    Target.DEMAND_SHARE: np.multiply,
    Target.MINIMUM_SHARE: np.multiply,
}


class Readings(NamedTuple):
    """Where each run stands as a period opens. A term whose reading is None plays no part."""

    volume: Array | None = None  # [reservoir, run]
    stages: Array | None = None  # [stage, run]: which drought stages are in force
    formulas: Array | None = None  # [figure, run]: the series and the formulas
    ahead: Array | None = None  # [period, figure, run], filled in for the periods looked ahead to

    @property
    def for_cells(self) -> Array | None:
        """The figures for cells that name a formula, which may lie in the periods ahead."""
        return self.formulas if self.ahead is None else self.ahead

    @property
    def with_stages(self) -> "Readings | None":
        """For a term that reads the stages, and perhaps more."""
        return None if self.stages is None else self

    @property
    def with_formulas(self) -> "Readings | None":
        return None if self.formulas is None else self


class Line(NamedTuple):
    """intercept + slope · the opening volume of the entry's reservoir"""

    entry: int
    intercept: float
    slope: float


class Term:
    """The simulator and the rules ask it for values. A program asks it for lines."""

    name: str  # for a report
    target: Target
    reads = "volume"  # the field of Readings that it depends on
    entries: Array  # those of the target that it bears on

    def value(self, reading: Any, entries: Array) -> Array:
        """Its value for any entries of its target, as [entry, run]."""
        raise NotImplementedError

    def join(self, stated: Array, value: Array) -> Array:
        """What its value makes of the figure that it bears on."""
        return _JOINS[self.target](stated, value)

    def bends(self, reservoir: int) -> Array:
        """The volumes of that reservoir between which its value is straight."""
        return np.zeros(0)

    def lines(self) -> Iterable[Line]:
        """A loss is the sum of its entry's lines, and a capacity is the least of them.

        Plans ignore drought stages, so a term that reads those has none.
        """
        return ()


class OverRealDays(Term):
    """A loss that is stated for periods of the usual length, where one of them is longer.

    Args:
        usual: The loss.
        stretch: The days of each period over the usual number.
    """

    def __init__(self, usual: Term, stretch: Array) -> None:
        self.name, self.target, self.entries = usual.name, usual.target, usual.entries
        self._usual, self._stretch = usual, stretch

    def value(self, reading: Array, entries: Array) -> Array:
        periods = entries % len(self._stretch)
        return self._stretch[periods, None] * self._usual.value(reading, entries)

    def bends(self, reservoir: int) -> Array:
        return self._usual.bends(reservoir)

    def lines(self) -> Iterable[Line]:
        for entry, intercept, slope in self._usual.lines():
            stretch = self._stretch[entry % len(self._stretch)]
            yield Line(entry, stretch * intercept, stretch * slope)
