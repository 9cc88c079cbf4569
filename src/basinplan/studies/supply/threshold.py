"""Finding the first point, from the safe side, at which a basin stops holding.

A search moves along one number, the *stress*: the logarithm of a factor on demand, for example.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.studies.supply.trials import Candidates, Trials

PRECISION = 3e-4
_FIRST_STEP = 0.25
_SCANNED = 0.12  # of stress below a threshold, in which stages may hide an earlier one
_MANY_REPLICATES, _PILOT = 100, 25
_PILOT_PRECISION, _PILOT_STEP = 0.1, 0.02
_SAMPLED_PRECISION = 1e-3  # over many replicates, whose sampling error is larger still
_NEAR = 0.08  # of the range that is left, on either side of a guess
_PERIODS_A_ROUND = 100_000  # simulated for each round's candidates, unless one alone needs more
_MOST_CANDIDATES, _MOST_APART = 7, 2  # in a round, with and without shared programs
_SCANS = 10


class Axis(NamedTuple):
    """What a search varies. `candidates` gives the basin at each of some stresses."""

    basin: Basin
    candidates: Callable[[Array], Sequence[Candidates]]
    least: float
    most: float
    shares_programs: bool = False  # if so, several candidates cost little more than one


class Threshold(NamedTuple):
    """The stresses on either side. One is None if nothing holds, or if everything does."""

    holds: float | None
    fails: float | None
    broken_test: int = 0
    critical_replicate: int = 0  # one in which that test fares worse beyond the threshold
    holds_again: bool = False  # whether a greater stress was seen to hold


def first_threshold(axis: Axis, trials: Trials, what: str) -> Threshold:
    """With many replicates, a few of them first show roughly where to look."""
    everything, start, step = np.arange(len(trials.source.lengths)), 0.0, _FIRST_STEP
    precision = PRECISION
    with progress.stage(what) as show:
        if len(everything) > _MANY_REPLICATES:
            pilot = _Search(axis, trials, everything[: max(_PILOT, len(everything) // 20)])
            rough = pilot.narrowed(start, step, _PILOT_PRECISION, lambda done: None)
            if rough.holds is not None and rough.fails is not None:
                start, step = pilot.guess(rough.holds, rough.fails, rough.broken_test), _PILOT_STEP
            precision = _SAMPLED_PRECISION
        return _Search(axis, trials, everything).narrowed(start, step, precision, show)


class _Search:
    def __init__(self, axis: Axis, trials: Trials, replicates: Array) -> None:
        self.axis, self.trials, self.replicates = axis, trials, replicates
        self.tallies: dict[float, Array] = {}  # by stress, as [replicate, test, 2]
        self._is_large = len(trials.source.lengths) > _PILOT

    def narrowed(
        self, start: float, step: float, precision: float, show: Callable[[float], None]
    ) -> Threshold:
        axis, first_step = self.axis, step
        # With stages, a little more stress can bring a restriction in sooner, and so hold again.
        needs_scan = bool(axis.basin.stages) and not self._is_large
        self._try(start + step * np.linspace(-1, 1, max(self._at_once(len(self.replicates)), 2)))
        while True:
            threshold, count = self._threshold(), self._at_once(len(self.replicates))
            if threshold.holds is None or threshold.fails is None:
                tried, step = sorted(self.tallies), 3 * step
                end, direction = (tried[0], -1) if threshold.holds is None else (tried[-1], 1)
                if not axis.least < end < axis.most:
                    return threshold
                self._try(end + direction * step * np.arange(1, count + 1) / count)
            elif (width := threshold.fails - threshold.holds) > precision:
                show(max(np.log(first_step / width) / np.log(first_step / precision), 0))
                count = self._at_once(self._unknown(threshold.holds, threshold.fails)[0].sum())
                stresses = np.linspace(threshold.holds, threshold.fails, count + 2)[1:-1]
                if self._is_large and count < 3:  # over many years, the tallies rise smoothly
                    guess = self.guess(threshold.holds, threshold.fails, threshold.broken_test)
                    stresses = guess + np.array([-1, 1]) * max(_NEAR * width, 0.45 * precision)
                self._try(
                    np.clip(stresses, threshold.holds + width / 50, threshold.fails - width / 50)
                )
            elif needs_scan:
                needs_scan = False
                self._try(threshold.holds - _SCANNED * np.linspace(0, 1, _SCANS + 1)[1:] ** 2)
            else:
                return threshold

    def guess(self, holds: float, fails: float, test: int) -> float:
        """Where the test is just met, if its tally grows by the same factor with each step."""
        (low, whole), (high, _) = (
            self.tallies[each][:, test].sum(axis=0) for each in (holds, fails)
        )
        most = self.trials.standard.most_shares(self.axis.basin)[test] * whole
        if not 0 < low < most < high:
            return (holds + fails) / 2
        share = np.log(most / low) / np.log(high / low)
        return holds + float(np.clip(share, 0.15, 0.85)) * (fails - holds)

    def _at_once(self, replicates: int) -> int:
        periods = max(replicates, 1) * self.trials.source.lengths[0] * self.axis.basin.periods
        most = _MOST_CANDIDATES if self.axis.shares_programs else _MOST_APART
        return min(max(_PERIODS_A_ROUND // periods, 1), most)

    def _unknown(self, low: float, high: float) -> tuple[Array, Array | None]:
        """Which replicates must be run for stresses in this range, and the tallies of the rest.

        Among many, one that fares the same at both ends of the range is taken to do so within it.
        """
        above = min((each for each in self.tallies if each >= high), default=None)
        below = max((each for each in self.tallies if each <= low), default=None)
        if above is None or not self._is_large or self.trials.standard.measure == "volume":
            return np.ones(len(self.replicates), bool), None
        broken_below = 0 if below is None else self.tallies[below][..., 0]
        return (self.tallies[above][..., 0] != broken_below).any(axis=1), self.tallies[above]

    def _try(self, stresses: Array) -> None:
        stresses = np.unique(np.clip(stresses, self.axis.least, self.axis.most))
        is_unknown, known = self._unknown(stresses[0], stresses[-1])
        found = np.zeros((len(stresses), 0))
        if is_unknown.any():
            candidates = self.axis.candidates(stresses)
            found = self.trials.run(candidates, self.replicates[is_unknown].tolist()).tally
        for stress, tally in zip(stresses.tolist(), found, strict=True):
            self.tallies[stress] = tally if known is None else known.copy()
            if is_unknown.any():
                self.tallies[stress][is_unknown] = tally

    def _threshold(self) -> Threshold:
        stresses = sorted(self.tallies)
        totals = np.array([self.tallies[stress].sum(axis=0) for stress in stresses])
        is_broken = self.trials.standard.is_broken(self.axis.basin, totals)
        if not is_broken.any():
            return Threshold(stresses[-1], None)
        first, test = np.argwhere(is_broken)[0].tolist()
        holds, fails = stresses[first - 1] if first else None, stresses[first]
        worsening = self.tallies[fails][:, test, 0].copy()
        if holds is not None:
            worsening -= self.tallies[holds][:, test, 0]
        holds_again = not is_broken[first:].any(axis=1).all()
        return Threshold(holds, fails, test, int(self.replicates[worsening.argmax()]), holds_again)
