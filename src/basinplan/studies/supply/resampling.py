"""How far an answer owes to the luck of its replicates, by resampling them: the bootstrap."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.simulation.statistics import Gain, student_95
from basinplan.studies.reliability.inflow_years import InflowYears

FEWEST_REPLICATES = 5
TAIL = 0.025  # on each side of a 95% interval
_RESAMPLES, _MOST_GROUPS = 2000, 400
_STREAM = 5
_ROUNDING = 1e-9
_NO_GAIN = 1e-3  # of the old figure; a yield is found no closer than this


def can_resample(source: InflowYears) -> bool:
    return source.replaces_record and len(source.lengths) >= FEWEST_REPLICATES


class Resamples:
    """Draws from so many replicates. They are always the same, so two answers can be paired."""

    def __init__(self, replicates: int) -> None:
        random, groups = np.random.default_rng([0, _STREAM]), min(replicates, _MOST_GROUPS)
        counts = random.multinomial(groups, np.full(groups, 1 / groups), _RESAMPLES)
        # A few replicates understate their own spread, which Student's t allows for.
        widening = student_95(groups - 1) / student_95(1e9) * np.sqrt(groups / (groups - 1))
        self._weights, self._group = 1 + widening * (counts - 1), np.arange(replicates) % groups
        self.one_more = random.exponential(size=_RESAMPLES)  # the weight of one further event

    def sums(self, values: Array) -> Array:
        """From [replicate, ...] to [resample, ...]."""
        pooled = np.zeros((self._weights.shape[1], *values.shape[1:]))
        np.add.at(pooled, self._group, values)
        return np.tensordot(self._weights, pooled, 1)


class Score(NamedTuple):
    """How a basin fares on some years."""

    figure: float  # the yield or the mean profit
    holds: bool
    resampled: Array | None = None  # the figure in each resample of those years


def gain_between(old: Score, new: Score) -> Gain:
    """Both have met the same resamples, so the luck that they share cancels out."""
    mean, half = new.figure - old.figure, np.nan
    if old.resampled is not None and new.resampled is not None:
        # The wider side stands for both, as no resample has a worse drought than the set.
        ends = np.quantile(new.resampled - old.resampled, [TAIL, 1 - TAIL])
        half = float(np.abs(ends - mean).max())
    return Gain(mean, mean - half, mean + half, _NO_GAIN * abs(old.figure))


class Spread(NamedTuple):
    """Of a threshold, in stress. An end of the 95% interval is None if none was found."""

    low: float | None
    high: float | None
    resampled: Array  # the threshold of each resample, within the range that was tried


class ResampledThreshold:
    """Each resample's threshold, read between the stresses that have been tried.

    Resampling cannot make up a drought that the set lacks. So the safe end of the interval allows
    for one more, as an exact interval for a count does (Fay and Feuer, 1997).

    Args:
        most_shares: The share that may break each test.
        beyond: The tally [replicate, test, 2] just beyond the threshold.
        limiting_test: The test that is broken there.
    """

    def __init__(self, most_shares: Array, beyond: Array, limiting_test: int) -> None:
        self._most_shares, self._resamples = most_shares, Resamples(len(beyond))
        broken, allowed = beyond[..., 0], most_shares * beyond[..., 1].sum(axis=0)
        # Where droughts come at random, the variance over the mean is about the size of one.
        drought = broken.var(axis=0) / np.maximum(broken.mean(axis=0), 1e-300)
        has_room = -np.log(TAIL) * drought < allowed
        self.has_low_end = bool(has_room[limiting_test])
        self._one_more = np.outer(self._resamples.one_more, np.where(has_room, drought, 0))

    def ends(self, tallies: dict[float, Array]) -> tuple[float, float, Array]:
        """The interval's, and every resample's threshold. Those beyond all tried are infinite."""
        stresses = np.array(sorted(tallies))
        sums = np.array([self._resamples.sums(tallies[stress]) for stress in stresses.tolist()])
        broken, allowed = sums[..., 0], self._most_shares * sums[..., 1] * (1 + _ROUNDING)
        plain, cautious = (
            _first_crossings(stresses, broken + more, allowed) for more in (0, self._one_more)
        )
        low, high = (
            np.quantile(cautious, TAIL, method="lower"),
            np.quantile(plain, 1 - TAIL, method="higher"),
        )
        return float(low), float(high), plain


def _first_crossings(stresses: Array, broken: Array, allowed: Array) -> Array:
    """For each resample, from [stress, resample, test]. A count's root is near a straight line."""
    excess = np.sqrt(np.maximum(broken, 0)) - np.sqrt(np.maximum(allowed, 0))
    is_broken = excess > 0
    after = is_broken.argmax(axis=0)
    before = np.maximum(after - 1, 0)
    under, over = (np.take_along_axis(excess, at[None], axis=0)[0] for at in (before, after))
    # A test that allows nothing gives no hint of where it broke.
    share = np.where(allowed[0] > 0, -under / np.where(over > under, over - under, 1), 0.5)
    crossing = stresses[before] + share * (stresses[after] - stresses[before])
    crossing[after == 0] = -np.inf
    crossing[~is_broken.any(axis=0)] = np.inf
    return crossing.min(axis=1)
