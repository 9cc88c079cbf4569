"""Means, errors and tails of a stream of profits, in fixed memory."""

import math
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array

TAIL = 0.05
_BINS = 8192
_RESAMPLES = 4000
_BOOTSTRAP_STREAM = 3
_NORMAL_95 = 1.959963984540054
_STUDENT_95 = {1: 12.706205, 2: 4.302653, 3: 3.182446, 4: 2.776445}


def student_95(degrees: float) -> float:
    """The half-width of a 95% interval in standard errors (Cornish-Fisher beyond the table)."""
    if degrees < 1:
        return math.nan
    z = _NORMAL_95
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return _STUDENT_95.get(int(degrees)) or sum(term / degrees**k for k, term in enumerate(terms))


def chance_of_so_few(successes: float, trials: int, chance: float) -> float:
    """Of no more successes than this, if each trial has that chance: the binomial distribution."""
    if chance >= 1:
        return float(successes >= trials)

    def log_term(k: int) -> float:
        ways = math.lgamma(trials + 1) - math.lgamma(k + 1) - math.lgamma(trials - k + 1)
        return ways + k * math.log(chance) + (trials - k) * math.log1p(-chance)

    return sum(math.exp(log_term(k)) for k in range(int(successes) + 1))


def tail_weights(costs: Array, probability: Array, level: float) -> Array:
    """Weights under which the mean is CVaR: that of the dearest 1 − level of the costs."""
    order, weight = np.argsort(-costs, kind="stable"), np.zeros(len(costs))
    weight[order] = np.diff(np.minimum(np.r_[0, np.cumsum(probability[order])], 1 - level))
    return weight / (1 - level)


def as_counts(probability: Array) -> Array:
    """Unequally likely sequences count as fewer, so that the interval widens."""
    return probability * probability.sum() / (probability**2).sum() * (1 + 1e-12)


def block_interval(values: Array, seed: int) -> tuple[float, float]:
    """A 95% interval for the mean of consecutive years, among which dry ones come in runs.

    A circular block bootstrap gives the error, and Student's t allows for how few the blocks are.
    It is never narrower than for independent years.
    """
    count, plain = len(values), Moments()
    plain.add(values, np.ones(count))
    length = max(min(round(math.sqrt(count)), count // 2), 1)
    blocks = -(-count // length)
    starts = np.random.default_rng([seed, _BOOTSTRAP_STREAM]).integers(
        count, size=(_RESAMPLES, blocks)
    )
    years = (starts[:, :, None] + np.arange(length)).reshape(_RESAMPLES, -1)[:, :count] % count
    error = values[years].mean(axis=1).std() * math.sqrt(blocks / max(blocks - 1, 1))
    half = max(student_95(blocks - 1) * float(error), plain.interval[1] - plain.mean)
    return plain.mean - half, plain.mean + half


class Gain(NamedTuple):
    """A mean difference and its 95% interval, whose ends are NaN if there is none."""

    mean: float
    low: float
    high: float
    negligible: float  # a difference no larger than this is none

    @property
    def is_nothing(self) -> bool:
        return not any(abs(each) > self.negligible for each in (self.mean, self.low, self.high))

    @property
    def has_interval(self) -> bool:
        return not math.isnan(self.low)

    @property
    def is_clear(self) -> bool:
        """Whether it is a gain by more than chance would give."""
        return self.low > 0 and self.mean > self.negligible

    @property
    def is_clear_loss(self) -> bool:
        return self.high < 0 and self.mean < -self.negligible


class Moments:
    def __init__(self) -> None:
        self.count = self.mean = self._squares = 0.0

    def add(self, values: Array, counts: Array) -> None:
        count = float(counts.sum())
        mean = float((values * counts).sum()) / count
        shift, total = mean - self.mean, self.count + count
        self._squares += float(((values - mean) ** 2 * counts).sum())
        self._squares += shift * shift * self.count * count / total
        self.mean += shift * count / total
        self.count = total

    @property
    def standard_error(self) -> float:
        return (
            math.sqrt(self._squares / (self.count - 1) / self.count)
            if self.count > 1 + 1e-9
            else math.nan
        )

    @property
    def interval(self) -> tuple[float, float]:
        half = student_95(self.count - 1) * self.standard_error
        return self.mean - half, self.mean + half


class Distribution(Moments):
    """Also keeps a count and a sum for each of many narrow bins, set by the first values seen.

    The mean of a tail is then exact but for the spread inside the one bin that it cuts.
    """

    def __init__(self) -> None:
        super().__init__()
        self._counts, self._sums = np.zeros((2, _BINS))
        self._start = self._width = 0.0

    def add(self, values: Array, counts: Array) -> None:
        if not self.count:
            span = max(np.ptp(values), 1e-9 * np.abs(values).max(), 1e-300)
            self._start, self._width = values.min() - span, 3 * span / _BINS
        super().add(values, counts)
        slot = np.clip(values - self._start, 0, (_BINS - 1) * self._width) / self._width
        self._counts += np.bincount(slot.astype(int), counts, _BINS)
        self._sums += np.bincount(slot.astype(int), values * counts, _BINS)

    def points(self) -> tuple[Array, Array]:
        """Rising values, and the share of the samples at each."""
        used = self._counts > 0
        return self._sums[used] / self._counts[used], self._counts[used] / self.count

    @property
    def worst_mean(self) -> float:
        values, shares = self.points()
        return float(values @ np.diff(np.minimum(np.r_[0, np.cumsum(shares)], TAIL)) / TAIL)


def weighted_percentile(values: Array, probability: Array, level: float) -> Array:
    """Over the last axis: the least value that so much of the probability is at or under."""
    order = np.argsort(values, axis=-1, kind="stable")
    rank = (np.cumsum(probability[order], axis=-1) < level - 1e-9).sum(axis=-1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, rank, -1), -1)[..., 0]
