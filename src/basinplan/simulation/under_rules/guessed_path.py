"""Running a year's periods side by side, from a guess at how each opens.

This is multiple shooting. The rules and the physics decide every period as they always do, so the
guess is used only if each period closes as the next was guessed to open.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from basinplan.arrays import Array
from basinplan.simulation.physics import Physics, Step
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State

_ROUNDING = 1e-13  # as a share of the most that a reservoir holds on the path
_MOST_CELLS = 12_000  # reservoirs times runs, in one step; more would only take more memory


class Path(NamedTuple):
    """How each period of some years opens, and then how the last one closes."""

    volume: Array  # [reservoir, period, run]
    ages: Array  # [stage, period, run]: in the period before, as a State has them

    def only(self, chosen: Array) -> "Path":
        return Path(*(each[..., chosen] for each in self))

    def opens_as(self, state: State) -> bool:
        """Whether every run starts where the state stands."""
        assert state.stages is not None
        return bool(self.meets(np.array([0]), state.volume[:, None], state.stages[:, None]).all())

    def meets(self, periods: Array, volume: Array, ages: Array) -> Array:
        """Whether these [reservoir or stage, period, run] lie on it, as [period, run]."""
        miss = np.abs(volume - self.volume[:, periods])
        tolerance = _ROUNDING * max(self.volume[:, periods].max(), volume.max())
        return (miss <= tolerance).all(axis=0) & (ages == self.ages[:, periods]).all(axis=0)


class Guesser(Protocol):
    """Something that can tell quickly, though not surely, where the rules will lead."""

    def path(
        self, start: State, inflow: Array, kind: Array, is_lived: Array, variant: Array
    ) -> Path:
        """Of some years in order. Its runs are those of one year after those of another.

        Args:
            start: How the first year opens, with a column for each run.
            inflow: [year, period, reservoir, run]
            kind: Which kind of year each [year, run] is.
            is_lived: Whether each [year, period, run] is a period that the year has.
            variant: Which version of the basin each run is of.
        """


class GuessedYear(NamedTuple):
    """Some runs through one kind of year, whose periods hand on only volumes and stages."""

    policy: Policy
    physics: Physics
    alike: Array  # for each period, the first that is like it
    start: State
    inflow: Array  # [reservoir, period, run]
    is_lived: Array  # [period, run]: false for a period that the run's year lacks
    path: Path

    def follow(self, record: Callable[[Step, Array], None]) -> State | None:
        """The state at the year's end, or None if the guess was wrong.

        `record` is given each step and its periods. The step's runs are those of one period after
        those of another.
        """
        path, runs = self.path, self.inflow.shape[2]
        made_good = np.zeros_like(path.volume)
        if self.start.made_good is not None:
            made_good[:, 0] = self.start.made_good
        steps, first_assumed = list(self._side_by_side()), made_good.copy()
        for periods in steps:
            step = self._step(periods, first_assumed)
            assert step.by_rules and step.now.ages is not None
            closing = (by_period(each, periods, runs) for each in (step.volume, step.now.ages))
            if not path.meets(periods + 1, *closing)[self.is_lived[periods]].all():
                return None
            if step.by_rules.lack:
                made_good[:, periods + 1] = by_period(step.by_rules.lack.made_good, periods, runs)
            record(step, periods)
        for t in np.flatnonzero(~self.is_lived.all(axis=1)).tolist():
            made_good[:, t + 1] = np.where(self.is_lived[t], made_good[:, t + 1], made_good[:, t])
        # What was made good changes only what is charged in the next period, so once more will do.
        was_wrong = (made_good != first_assumed).any(axis=(0, 2))
        for periods in steps:
            if was_wrong[periods].any():
                record(self._step(periods, made_good), periods)
        volume, ages, made_good = (each[:, -1] for each in (path.volume, path.ages, made_good))
        return replace(
            self.start, period=len(self.alike), volume=volume, stages=ages, made_good=made_good
        )

    def _side_by_side(self) -> Iterator[Array]:
        """The periods of each step."""
        reservoirs, _, runs = self.inflow.shape
        most = max(_MOST_CELLS // (reservoirs * runs), 1)
        for first in np.unique(self.alike):
            periods = np.flatnonzero(self.alike == first)
            yield from np.array_split(periods, -(-len(periods) // most))

    def _step(self, periods: Array, made_good: Array) -> Step:
        start, runs = self.start, self.inflow.shape[2]

        def in_a_row(figures: Array) -> Array:
            return figures[:, periods].reshape(len(figures), len(periods) * runs)

        state = replace(
            start,
            period=int(periods[0]),
            own_period=periods.repeat(runs),
            volume=in_a_row(self.path.volume),
            stages=in_a_row(self.path.ages),
            made_good=in_a_row(made_good),
            in_transit=self.physics.network.in_transit[:, :, None],
            variant=None if start.variant is None else np.tile(start.variant, len(periods)),
        )
        inflow = in_a_row(self.inflow)
        return self.physics.carry_out(state, self.policy.decide(state, inflow), inflow)


def by_period(figures: Array, periods: Array, runs: int) -> Array:
    """A step's [row, run] as [row, period, run]. One column may stand for all."""
    if figures.shape[1] == 1:
        return figures[:, None]
    return figures.reshape(len(figures), len(periods), runs)
