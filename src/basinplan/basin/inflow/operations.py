"""The log of what a reservoir really held and let go."""

from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.calendar import Spans
from basinplan.basin.inflow.dated_rows import row_spans


@dataclass(frozen=True, eq=False)
class OperationsLog:
    """One reservoir's rows of operations.csv, in the order of their dates. NaN is no reading."""

    reservoir: str
    days: Array  # from 1970-01-01
    volume: Array  # at the end of the row's day or month
    outflow: Array

    def __post_init__(self) -> None:
        freeze(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OperationsLog) and self.content() == other.content()

    def __hash__(self) -> int:
        return hash(self.content())

    def content(self) -> tuple[str | bytes, ...]:
        readings = (
            np.where(np.isnan(each), np.inf, each + 0.0) for each in (self.volume, self.outflow)
        )
        return self.reservoir, self.days.tobytes(), *(each.tobytes() for each in readings)

    @property
    def spans(self) -> Spans:
        """The days that its rows cover. A single row is a reading at the end of its day."""
        return row_spans(self.days)

    def volumes_before(self, days: Array) -> Array:
        """The volume as each of these days starts."""
        after = self.spans.after
        row = np.minimum(np.searchsorted(after, days), len(after) - 1)
        return np.where(after[row] == days, self.volume[row], np.nan)

    def outflows_in(self, wanted: Spans) -> Array:
        """The sum over each span, where its rows cover that exactly."""
        return self.spans.sums_over(wanted, self.outflow)
