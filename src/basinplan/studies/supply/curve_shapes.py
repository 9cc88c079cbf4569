"""Control curves as a few numbers, any of which give curves that an authority could adopt."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import Percentage, Stage

_EDGE = 0.02  # a share nearer to 0 or 1 than this is fitted as if it were not
_DIGITS = 5


class CurveShapes:
    """Each curve is a mean and one yearly wave, squeezed between dead storage and a ceiling.

    The ceiling is the capacity, or the next higher curve on the same reservoirs, so the curves keep
    their order. `until` keeps its distance above `below`, as far as the capacity lets it.
    """

    def __init__(self, basin: Basin) -> None:
        self.basin, self.stages, network = basin, basin.drought_stages, basin.network
        stages, angle = self.stages, 2 * np.pi * (np.arange(basin.periods) + 0.5) / basin.periods
        self._waves = np.array(
            [np.ones(basin.periods), np.sin(angle), np.cos(angle)][: basin.periods]
        )
        self.capacity, self.dead = stages.members @ network.capacity, stages.members @ network.dead
        # A curve that watches a formula or a series has no capacity to lie within, and stays.
        self._tuned = np.flatnonzero(stages.figure < 0).tolist()
        heights = np.nanmean(stages.below, axis=1)
        self._highest_first = sorted(self._tuned, key=lambda curve: -heights[curve])

    def _ceiling(self, curve: int, below: Array) -> Array:
        """[period, version], from the curves [curve, period, version] that come before it."""
        members, ceiling = self.stages.members, self.capacity[curve, :, None]
        for higher in self._highest_first[: self._highest_first.index(curve)]:
            if np.array_equal(members[higher], members[curve]):
                ceiling = np.fmin(ceiling, below[higher])
        return ceiling

    def fitted(self) -> Array:
        """The numbers that come nearest to today's curves."""
        below, numbers = self.stages.below[:, :, None], []
        for curve in self._tuned:
            dead = self.dead[curve]
            room = np.maximum(self._ceiling(curve, below)[:, 0] - dead, 1e-300)
            share = np.clip((below[curve, :, 0] - dead) / room, _EDGE, 1 - _EDGE)
            has_row = ~np.isnan(share)
            logit = np.log(share / (1 - share))
            numbers.append(np.linalg.lstsq(self._waves.T[has_row], logit[has_row], rcond=0.1)[0])
        return np.concatenate(numbers)

    def levels(self, numbers: Array) -> tuple[Array, Array]:
        """`below` and `until` as [curve, period, version], from numbers [version, number]."""
        stages, weights = self.stages, numbers.T.reshape(len(self._tuned), len(self._waves), -1)
        below = np.repeat(stages.below[:, :, None], len(numbers), axis=2)
        for curve in self._highest_first:
            share = (1 + np.tanh(self._waves.T @ weights[self._tuned.index(curve)] / 2)) / 2
            level = self.dead[curve] + share * (self._ceiling(curve, below) - self.dead[curve])
            below[curve] = np.where(np.isnan(below[curve]), np.nan, level)
        gap = (stages.until - stages.below)[:, :, None]
        highest = np.where(stages.figure[:, None] < 0, self.capacity, np.inf)
        return below, np.minimum(below + gap, highest[:, :, None])

    def basin_with(self, numbers: Array) -> Basin:
        """The basin with these curves, in percentages where its own were."""
        below, until = (each[:, :, 0] for each in self.levels(numbers[None]))
        rows = []
        for curve, key in enumerate(self.stages.curves):
            if curve not in self._tuned:
                rows += [row for row in self.basin.stages if row.key == key]
                continue
            at_least = float(self.stages.at_least[self.stages.names.index(key[0]), 0])
            is_share = any(
                r.key == key and isinstance(r.below, Percentage) for r in self.basin.stages
            )
            once_in = self.stages.once_in.get(key[0])
            for t in np.flatnonzero(~np.isnan(below[curve])).tolist():
                start, end = (
                    self._cell(each[curve, t], curve, t, is_share) for each in (below, until)
                )
                rows.append(
                    Stage(
                        key[0],
                        key[1],
                        t + 1,
                        start,
                        None if end == start else end,
                        once_in,
                        at_least,
                    )
                )
        return replace(self.basin, stages=tuple(rows))

    def _cell(self, level: float, curve: int, t: int, is_share: bool) -> float | Percentage:
        """Rounded, but never out of the range from dead storage to capacity."""
        capacity, dead = float(self.capacity[curve, t]), float(self.dead[curve])
        # The reader takes a volume of 1 or less for a share that lacks its per cent sign.
        if (is_share or level <= 1) and capacity:
            return Percentage(max(round(float(level) / capacity, _DIGITS - 1), dead / capacity))
        return min(max(float(f"{level:.{_DIGITS}g}"), dead), capacity)
