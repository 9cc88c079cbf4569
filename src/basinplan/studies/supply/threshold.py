"""Finding the first point, from the safe side, at which a basin stops holding.

A search moves along one number, the *stress*: the logarithm of a factor on demand, for example.
It starts from the basin as it is, at a stress of 0. A basin may fail at a low stress too, as when
too little demand misses a contract's minimum. So a threshold is where holding turns to failing.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.studies.supply.resampling import ResampledThreshold, Spread, can_resample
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
_FEW_RUNS = 180  # side by side, which take little longer than one does
_SCANS = 10
_ROUNDS_FOR_SPREAD = 8
_WIDEST_GAP = 1.5  # times an interval, between the stresses from which one of its ends is read
_SHARE_OF_REST = 0.3  # of the progress that is left to show, for a round on all the replicates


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
    fails_sooner: bool = False  # whether a stress under all that hold was seen to fail
    spread: Spread | None = None  # where the years can be resampled


def first_threshold(axis: Axis, trials: Trials, what: str) -> Threshold:
    """With many replicates, a few of them first show roughly where to look."""
    everything, start, step = np.arange(len(trials.source.lengths)), 0.0, _FIRST_STEP
    precision = PRECISION
    with progress.stage(what) as show:
        rounds = _Rounds(show, len(everything))
        if len(everything) > _MANY_REPLICATES:
            pilot = _Search(axis, trials, everything[: max(_PILOT, len(everything) // 20)], rounds)
            if (rough := pilot.roughly()) is not None:
                start, step = rough, _PILOT_STEP
            precision = _SAMPLED_PRECISION
        search = _Search(axis, trials, everything, rounds)
        found = search.narrowed(start, step, precision)
        return found._replace(spread=search.spread(found)) if can_resample(trials.source) else found


def rough_threshold(axis: Axis, trials: Trials, replicates: Sequence[int]) -> float | None:
    """To within a tenth or so, on these replicates. It is None if there is none."""
    rounds = _Rounds(lambda done: None, len(replicates))
    return _Search(axis, trials, np.array(replicates), rounds).roughly()


class _Rounds:
    """A search's progress. Rounds cannot be counted ahead, so each takes a share of the rest."""

    def __init__(self, show: Callable[[float], None], replicates: int) -> None:
        self._show, self._replicates, self._done = show, replicates, 0.0

    def next(self, replicates: int) -> AbstractContextManager[None]:
        start = self._done
        self._done += (1 - start) * _SHARE_OF_REST * replicates / self._replicates
        return progress.part(self._show, start, self._done)


class _Search:
    def __init__(self, axis: Axis, trials: Trials, replicates: Array, rounds: _Rounds) -> None:
        self.axis, self.trials, self.replicates, self._rounds = axis, trials, replicates, rounds
        self.tallies: dict[float, Array] = {}  # by stress, as [replicate, test, 2]
        self._is_large = len(trials.source.lengths) > _PILOT

    def roughly(self) -> float | None:
        holds, fails, test, *_ = self.narrowed(0.0, _FIRST_STEP, _PILOT_PRECISION)
        return None if holds is None or fails is None else self.guess(holds, fails, test)

    def narrowed(self, start: float, step: float, precision: float) -> Threshold:
        # With stages, a little more stress can bring a restriction in sooner, and so hold again.
        needs_scan = bool(self.axis.basin.stages) and not self._is_large
        each_side = (self._at_once(len(self.replicates)) - 1) // 2
        if start:
            self._try(start + step * np.linspace(-1, 1, max(2 * each_side + 1, 2)))
        else:
            self._try(step * np.arange(-each_side, each_side + 1) / max(each_side, 1))
        while len(further := self._further(step)):
            self._try(further)
            step *= 3
        while True:
            threshold = self._threshold()
            if threshold.holds is None or threshold.fails is None:
                return threshold
            if threshold.fails - threshold.holds > precision:
                self._try(
                    self._between(
                        threshold.holds, threshold.fails, threshold.broken_test, precision
                    )
                )
            elif needs_scan:
                needs_scan = False
                self._try(threshold.holds - _SCANNED * np.linspace(0, 1, _SCANS + 1)[1:] ** 2)
            else:
                return threshold

    def _further(self, step: float) -> Array:
        """The next stresses beyond those tried, until a threshold lies among them or none can."""
        axis, (tried, is_broken) = self.axis, self._outcomes()
        holding = tried[~is_broken.any(axis=1)]
        # A basin that holds today is not asked to hold with less stress as well.
        if tried[0] not in holding and 0 not in holding and tried[0] > axis.least:
            end, direction = tried[0], -1
        elif self._threshold().holds is None or self._threshold().fails is None:
            end, direction = tried[-1], 1
        else:
            return np.zeros(0)
        if direction > 0 and end >= axis.most:
            return np.zeros(0)
        count = self._at_once(len(self.replicates))
        # Each side's steps grow from the start, however far the other side has gone.
        step = min(step, max(2 * abs(end), _FIRST_STEP))
        further = end + direction * step * np.arange(1, count + 1) / count
        return np.r_[further, 0] if end * further[-1] < 0 else further

    def _between(self, holds: float, fails: float, test: int, precision: float) -> Array:
        width, count = fails - holds, self._at_once(self._unknown(holds, fails)[0].sum())
        stresses = np.linspace(holds, fails, count + 2)[1:-1]
        if self._is_large and count < 3:  # over many years, the tallies rise smoothly
            reach = max(_NEAR * width, 0.45 * precision)
            stresses = self.guess(holds, fails, test) + np.array([-reach, reach])
        return np.clip(stresses, holds + width / 50, fails - width / 50)

    def spread(self, found: Threshold) -> Spread | None:
        """It tries further stresses, until each end of the interval lies between two near ones."""
        if found.holds is None or found.fails is None:
            return None
        most_shares = self.trials.standard.most_shares(self.axis.basin)
        resampled = ResampledThreshold(most_shares, self.tallies[found.fails], found.broken_test)
        tried, is_broken = self._outcomes()
        least = tried[~is_broken.any(axis=1)][0] if found.fails_sooner else self.axis.least
        for rounds_left in reversed(range(_ROUNDS_FOR_SPREAD + 1)):
            tallies = {stress: each for stress, each in self.tallies.items() if stress >= least}
            tried, (low, high, each) = np.array(sorted(tallies)), resampled.ends(tallies)
            ends = [low, high] if resampled.has_low_end else [high]
            wanted = np.clip(_nearer(ends, found.holds, tried), least, self.axis.most)
            if not (rounds_left and len(wanted := np.setdiff1d(wanted, tried))):
                break
            self._try(wanted)
        return Spread(
            min(low, found.holds) if resampled.has_low_end and np.isfinite(low) else None,
            max(high, found.fails) if np.isfinite(high) else None,
            np.clip(each, tried[0], tried[-1]),
        )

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
        count = max(_PERIODS_A_ROUND // periods, 1)
        if not self.axis.shares_programs:
            return min(count, _MOST_APART)
        return min(max(count, _FEW_RUNS // max(replicates, 1)), _MOST_CANDIDATES)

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
            with self._rounds.next(is_unknown.sum()):
                found = self.trials.run(candidates, self.replicates[is_unknown].tolist()).tally
        for stress, tally in zip(stresses.tolist(), found, strict=True):
            self.tallies[stress] = tally if known is None else known.copy()
            if is_unknown.any():
                self.tallies[stress][is_unknown] = tally

    def _outcomes(self) -> tuple[Array, Array]:
        """The stresses that have been tried, and whether each test is broken at each."""
        stresses = sorted(self.tallies)
        totals = np.array([self.tallies[stress].sum(axis=0) for stress in stresses])
        return np.array(stresses), self.trials.standard.is_broken(self.axis.basin, totals)

    def _threshold(self) -> Threshold:
        stresses, is_broken = self._outcomes()
        is_failing = np.asarray(is_broken.any(axis=1))
        edges = np.flatnonzero(~is_failing[:-1] & is_failing[1:])
        if not (len(edges) or is_failing.all()):
            return Threshold(float(stresses[-1]), None, fails_sooner=bool(is_failing[0]))
        first = edges[0] + 1 if len(edges) else 0
        holds, fails = float(stresses[first - 1]) if first else None, float(stresses[first])
        test = int(is_broken[first].argmax())
        worsening = self.tallies[fails][:, test, 0].copy()
        if holds is not None:
            worsening -= self.tallies[holds][:, test, 0]
        critical = int(self.replicates[worsening.argmax()])
        holds_again, fails_sooner = not is_failing[first:].all(), bool(first and is_failing[0])
        return Threshold(holds, fails, test, critical, holds_again, fails_sooner)


def _nearer(ends: list[float], threshold: float, tried: Array) -> list[float]:
    """The stresses to try next, for those ends of an interval that cannot yet be read well."""
    half = max((abs(end - threshold) for end in ends if np.isfinite(end)), default=0)
    widest, wanted = 2 * max(_WIDEST_GAP * half, _SAMPLED_PRECISION), []
    for end in ends:
        if np.isinf(end):
            reach = abs(tried[0 if end < 0 else -1] - threshold)
            wanted.append(threshold + np.sign(end) * 2 * max(reach, _PILOT_STEP))
            continue
        after = np.clip(np.searchsorted(tried, end), 1, len(tried) - 1)
        low, high = tried[after - 1], tried[after]
        if high - low > widest:
            wanted.append(np.clip(end, low + (high - low) / 10, high - (high - low) / 10))
    return wanted
