"""Curves of many segments, given to the solver coarsely and opened up only where it matters.

A bundle of neighbouring segments is one column at their mean slope. While the price of the curve
lies outside the bundle's slopes, its segments would be all full or all empty, just as the bundle
is. So once no price lies inside a closed bundle, the optimum is exact.
"""

import math

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Kinks, Program

_FEW_SEGMENTS = 12
_NEAR = 0.4  # of the range of a bundle's slopes


class CoarseSegments:
    def __init__(self, program: Program, kinks: Kinks) -> None:
        count = kinks.slope.shape[1]
        size = round(1.5 * math.sqrt(count))  # by trial, as is _NEAR
        padding = ((0, 0), (0, -count % size))
        bounds = program.lower[kinks.column, None], program.upper[kinks.column, None]
        breaks = np.pad(np.clip(kinks.breaks, *bounds), padding, "edge")
        shape = (len(breaks), -1, size)
        width, slope = (
            np.diff(breaks).reshape(shape),
            np.pad(kinks.slope, padding, "edge").reshape(shape),
        )
        total = np.diff(breaks[:, ::size])
        mean = (width * slope).sum(axis=2) / np.where(total > 0, total, 1)
        self.coarse = Kinks(kinks.column, breaks[:, ::size], mean)
        # From here on, an entry for each column that the coarse curves become.
        self._owner = kinks.column[np.nonzero(total > 0)[0]]
        self._width, self._slope = width[total > 0], slope[total > 0]
        self._closed = ((self._width > 0).sum(axis=1) > 1) & (
            self._slope[:, -1] > self._slope[:, 0]
        )

    @staticmethod
    def of(program: Program) -> "CoarseSegments | None":
        kinks = program.kinks
        if kinks is None or len(program.integer) or not kinks.slope.size:
            return None
        return CoarseSegments(program, kinks) if kinks.slope.shape[1] > _FEW_SEGMENTS else None

    def open(self, price: Array) -> tuple[Array, Array, Array, Array]:
        """The bundles to retire at these prices, and their segments' owners, slopes and widths."""
        least, most = (price[self._owner] + self._slope[:, end] for end in (0, -1))
        is_inside = self._closed & (least < 0) & (most > 0)
        # The next solve moves the prices a little, so nearby bundles are opened now as well.
        margin = _NEAR * (most - least) if is_inside.any() else 0
        opened = np.flatnonzero(self._closed & (least < margin) & (most > -margin))
        self._closed[opened] = False
        width = self._width[opened]
        owner = self._owner[opened][np.nonzero(width > 0)[0]]
        return opened, owner, self._slope[opened][width > 0], width[width > 0]
