"""Cells that name a formula or a series in place of a number."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import Description, Named
from basinplan.basin.terms.term import Readings, Target, Term

_MAY_BE_NEGATIVE = (Target.EVAPORATION, Target.DEPTH)


class NamedCells(Term):
    """Those of one column. Its reading is [figure, run], or [period, figure, run] for a season.

    Args:
        target: The column.
        cells: Each of its entries, whether a number or a name.
        periods: The index of each entry's period.
        index: The position of each figure.
    """

    name, reads = "Formula", "formulas"

    def __init__(
        self, target: Target, cells: Iterable[Any], periods: Array, index: dict[str, int]
    ) -> None:
        self.target, self._periods = target, periods
        self.named = {n: cell for n, cell in enumerate(cells) if isinstance(cell, Named)}
        self.entries = np.array(list(self.named), int)
        self.figure, self._factor = np.full(len(periods), -1), np.full(len(periods), np.nan)
        for entry, cell in self.named.items():
            self.figure[entry], self._factor[entry] = index[cell.name], cell.factor

    def value(self, reading: Array, entries: Array) -> Array:
        """NaN for an entry that is a number, or whose figure is not known."""
        figures = self.figure[entries]
        values = reading[figures] if reading.ndim == 2 else reading[self._periods[entries], figures]
        values = values * self._factor[entries, None]
        return values if self.target in _MAY_BE_NEGATIVE else np.maximum(values, 0)

    def join(self, stated: Array, value: Array) -> Array:
        return np.where(np.isfinite(value), value, stated)


class FormulaLosses(Term):
    """How far the evaporation that formulas give lies above the network's own numbers."""

    name, target, reads = "Formula", Target.LOSS, "with_formulas"

    def __init__(self, basin: Description, network: Any) -> None:
        self._network = network
        kinds = [network.named[each] for each in _MAY_BE_NEGATIVE if each in network.named]
        self.entries = np.unique(np.concatenate([np.zeros(0, int), *(k.entries for k in kinds)]))

    def value(self, reading: Readings, entries: Array) -> Array:
        network, loss = self._network, np.zeros((len(entries), 1))
        assert reading.volume is not None and reading.formulas is not None
        for target, numbers in (
            (Target.EVAPORATION, network.evaporation),
            (Target.DEPTH, network.depth * network.stretch),
        ):
            if cells := network.named.get(target):
                stated = numbers.flat[entries][:, None]
                more = cells.join(stated, cells.value(reading.formulas, entries)) - stated
                if target is Target.DEPTH:
                    more = more * network.lakes.areas(entries // network.periods, reading.volume)
                loss = loss + more
        return loss
