"""What a lake loses, by how full it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import Description
from basinplan.basin.terms.term import Line, Target, Term


class LakeEvaporation(Term):
    """depth · area(opening volume). A program takes the area from a fitted line."""

    name, target = "Lake evaporation", Target.LOSS

    def __init__(self, basin: Description, network: Any) -> None:
        self._depth, self._lakes = network.depth, network.lakes
        self.entries = np.flatnonzero(self._depth)

    def value(self, reading: Array, entries: Array) -> Array:
        area = self._lakes.areas(entries // self._depth.shape[1], reading)
        return self._depth.flat[entries][:, None] * area

    def bends(self, reservoir: int) -> Array:
        return self._lakes.tables.get(reservoir, np.zeros((2, 0)))[0]

    def lines(self) -> Iterator[Line]:
        for entry in self.entries.tolist():
            n, depth = entry // self._depth.shape[1], self._depth.flat[entry]
            yield Line(entry, depth * self._lakes.base[n], depth * self._lakes.slope[n])
