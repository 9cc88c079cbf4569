"""A term is a loss or a limit whose value is known only as the period opens."""

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from basinplan.arrays import Array


class Target(Enum):
    """The figure that a term bears on, and what that figure's entries are."""

    LOSS = "water lost from a reservoir; an entry is a flat [reservoir, period]"
    CAPACITY = "the most that a link entry can carry"
    DEMAND_SHARE = "the share of a release entry's demand and minimum that holds"
    MINIMUM_SHARE = "the share of a link entry's minimum that holds"


class Readings(NamedTuple):
    """Where each run stands as a period opens. A term whose reading is None plays no part."""

    volume: Array | None = None  # [reservoir, run]
    stages: Array | None = None  # [stage, run]: which drought stages are in force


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

    def value(self, reading: Array, entries: Array) -> Array:
        """Its value for any entries of its target, as [entry, run]."""
        raise NotImplementedError

    def lines(self) -> Iterable[Line]:
        """A loss is the sum of its entry's lines, and a capacity is the least of them.

        Plans ignore drought stages, so a term that reads those has none.
        """
        return ()
