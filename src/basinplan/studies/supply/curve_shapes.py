"""Control curves as a few numbers, any of which give curves that an authority could adopt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import Percentage, Stage
from basinplan.basin.stages import as_volume
from basinplan.errors import amount, bad_input
from basinplan.simulation.under_rules.years import alike

_EDGE = 0.02  # a share nearer to 0 or 1 than this is fitted as if it were not
_DIGITS = 5
_ROUNDING = 1e-4  # of the capacity, which is kept in hand so that rounded curves keep their room
_RESERVE_FORMS = "Give a volume in the basin's unit, or a percentage of capacity such as 20%."


def read_reserve(given: float | str | None) -> float | Percentage | None:
    if given is None:
        return None
    text = str(given).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = np.nan
    if not 0 <= number < np.inf:
        raise bad_input(f"--reserve cannot be {given!r}", _RESERVE_FORMS)
    return Percentage(number / 100) if text.endswith("%") else number


class _Stack(NamedTuple):
    """The curves on one sum of reservoirs. Where one has no row, it comes last and is NaN."""

    name: str
    order: Array  # [rank, period]: the curves from the lowest up
    lift: Array  # [rank, period]: the least height of each above the lowest
    reserve: Array  # [period]: the lowest curve's least level
    room: Array  # [period]: its highest, which leaves room for the others


class CurveShapes:
    """Each curve is a mean and one yearly wave, between dead storage and capacity.

    Curves on the same reservoirs are then pushed apart, until each has at least half of its present
    distance from the next. `until` keeps its distance above `below`, as far as capacity lets it.

    Args:
        basin: With today's curves.
        reserve: The storage under which no curve may lie. By default it is half way from dead
            storage to today's lowest curve.
    """

    def __init__(self, basin: Basin, reserve: float | Percentage | None = None) -> None:
        self.basin, self.stages, network = basin, basin.drought_stages, basin.network
        stages, angle = self.stages, 2 * np.pi * (np.arange(basin.periods) + 0.5) / basin.periods
        self._waves = np.array(
            [np.ones(basin.periods), np.sin(angle), np.cos(angle)][: basin.periods]
        )
        self.capacity, self.dead = stages.members @ network.capacity, stages.members @ network.dead
        # A curve that watches a formula or a series has no capacity to lie within, and stays.
        self._tuned = np.flatnonzero(stages.figure < 0).tolist()
        self._today = np.clip(stages.below, self.dead[:, None], self.capacity)
        self._stacks = [
            self._stack(np.array(self._tuned)[alike_curves], reserve)
            for _, alike_curves in alike(stages.members[self._tuned])
        ]

    def _stack(self, curves: Array, reserve: float | Percentage | None) -> _Stack:
        capacity, dead = self.capacity[curves[0]], self.dead[curves[0]]
        name = self.stages.curves[curves[0]][1]
        order = curves[np.argsort(self._today[curves], axis=0, kind="stable")]
        today = np.take_along_axis(self._today, order, axis=0)
        lift = (today - today[0]) / 2 + _ROUNDING * capacity * np.arange(len(curves))[:, None]
        room = capacity - np.fmax.reduce(lift, axis=0)
        if reserve is None:
            return _Stack(name, order, lift, (dead + today[0]) / 2, room)
        if not isinstance(reserve, Percentage) and 0 < reserve <= min(1, capacity.max() / 100):
            message = f"--reserve {reserve:g} would be next to nothing beside {name}"
            raise bad_input(message, f"If it is a share, write {Percentage(reserve)}.")
        least = np.where(np.isnan(today[0]), np.nan, np.maximum(as_volume(reserve, capacity), dead))
        if (least > room).any():
            message = f"--reserve {reserve} leaves no room in {name} for its stages above it"
            most = amount(np.nanmin(room), self.basin.settings.volume_unit)
            raise bad_input(message, f"Give no more than {most}.")
        return _Stack(name, order, lift, least, room)

    @property
    def reserves(self) -> dict[str, float]:
        """For each sum of reservoirs, the lowest that a curve may lie at any time of year."""
        return {stack.name: float(np.nanmin(stack.reserve)) for stack in self._stacks}

    @property
    def keeps_reserve_today(self) -> bool:
        return not any(
            (
                np.take_along_axis(self._today, stack.order, axis=0) < stack.reserve * (1 - 1e-9)
            ).any()
            for stack in self._stacks
        )

    def fitted(self) -> Array:
        """The numbers that come nearest to today's curves."""
        numbers = []
        for curve in self._tuned:
            room = np.maximum(self.capacity[curve] - self.dead[curve], 1e-300)
            share = np.clip((self._today[curve] - self.dead[curve]) / room, _EDGE, 1 - _EDGE)
            has_row = ~np.isnan(share)
            logit = np.log(share / (1 - share))
            numbers.append(np.linalg.lstsq(self._waves.T[has_row], logit[has_row], rcond=0.1)[0])
        return np.concatenate(numbers)

    def levels(self, numbers: Array) -> tuple[Array, Array]:
        """`below` and `until` as [curve, period, version], from numbers [version, number]."""
        stages, weights = self.stages, numbers.T.reshape(len(self._tuned), len(self._waves), -1)
        below = np.repeat(stages.below[:, :, None], len(numbers), axis=2)
        for curve, own in zip(self._tuned, weights, strict=True):
            share, dead = (1 + np.tanh(self._waves.T @ own / 2)) / 2, self.dead[curve]
            below[curve] = dead + share * (self.capacity[curve, :, None] - dead)
        for stack in self._stacks:
            cells, lift = (stack.order, np.arange(self.basin.periods)), stack.lift[:, :, None]
            least = stack.reserve + _ROUNDING * self.capacity[stack.order[0, 0]]
            base = np.clip(below[cells] - lift, least[:, None], stack.room[:, None])
            below[cells] = np.fmax.accumulate(base, axis=0) + lift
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
