"""A linear program that is put together a few columns and rows at a time."""

from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Rows


class Draft:
    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self._entries: list[tuple[Array, ...]] = []

    def columns(self, count: int, lower: Any = 0.0, upper: Any = np.inf) -> Array:
        """Add so many columns, and return their numbers."""
        return _extended(self.lower, self.upper, count, lower, upper)

    def rows(self, count: int, lower: Any = -np.inf, upper: Any = np.inf) -> Array:
        """Add so many empty rows, and return their numbers."""
        return _extended(self._row_lower, self._row_upper, count, lower, upper)

    def enter(self, rows: Any, columns: Array, values: Any = 1.0) -> None:
        """Put each column into its row. One row or one value may stand for all."""
        if len(columns):
            self._entries.append(np.broadcast_arrays(rows, columns, values))

    def matrix(self) -> Rows:
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        sides = np.array(self._row_lower), np.array(self._row_upper)
        return Rows.summed(row, column, value.astype(float), *sides)


def _extended(
    lowers: list[float], uppers: list[float], count: int, lower: Any, upper: Any
) -> Array:
    for bounds, more in ((lowers, lower), (uppers, upper)):
        bounds += more.tolist() if isinstance(more, np.ndarray) else [more] * count
    return np.arange(len(lowers) - count, len(lowers))
