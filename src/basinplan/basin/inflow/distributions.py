"""Uncertain inflow: a distribution for each reservoir and period, and whole sequences."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from basinplan import limits
from basinplan.arrays import Array, freeze
from basinplan.errors import bad_input


@dataclass(frozen=True, eq=False)
class Distributions:
    """Points [reservoir, period, k] in rising order, padded with the greatest at probability 0."""

    points: Array
    probability: Array

    def __post_init__(self) -> None:
        freeze(self)

    @staticmethod
    def certain(inflow: Array) -> "Distributions":
        return Distributions(inflow[:, :, None], np.ones((*inflow.shape, 1)))

    @cached_property
    def mean(self) -> Array:
        return np.clip((self.points * self.probability).sum(axis=2), self.least, self.greatest)

    @property
    def least(self) -> Array:
        return self.points[:, :, 0]

    @property
    def greatest(self) -> Array:
        return self.points[:, :, -1]

    def chance_below(self, inflow: Array) -> Array:
        margin = 1e-7 * (self.greatest - self.least) + 1e-12 * np.abs(inflow)
        return (self.probability * (self.points < (inflow - margin)[:, :, None])).sum(axis=2)

    def quantile(self, level: float) -> Array:
        rank = (np.cumsum(self.probability, axis=2) < level - 1e-12).sum(axis=2, keepdims=True)
        return np.take_along_axis(self.points, np.minimum(rank, self.points.shape[2] - 1), 2)[
            ..., 0
        ]

    def thinned(self, count: int) -> "Distributions":
        """At most `count` points each, with the same mean, least and greatest point."""
        if count < 2:
            raise bad_input(f"--points {count} cannot keep both extremes", "Use 2 or more.")
        if count >= self.points.shape[2]:
            return self
        points = np.repeat(self.greatest[:, :, None], count, axis=2)
        probability = np.zeros_like(points)
        for cell in np.ndindex(self.mean.shape):
            kept, weights = _thin(self.points[cell], self.probability[cell], count)
            points[cell][: len(kept)], probability[cell][: len(kept)] = kept, weights
        return Distributions(points, probability)

    @cached_property
    def _alias(self) -> tuple[Array, Array]:
        """Walker's alias tables [period, reservoir, slot], so a draw costs the same for any K."""
        points = self.points.transpose(1, 0, 2)
        size = points.shape[2]
        share = self.probability.transpose(1, 0, 2).reshape(-1, size) * size
        cells = np.arange(len(share))
        order = np.argsort(share, axis=1, kind="stable")
        threshold, alias = np.ones_like(share), np.tile(np.arange(size), (len(share), 1))
        small, large = np.zeros(len(share), int), np.full(len(share), size - 1)
        for _ in range(size - 1):
            # The largest point tops up the smallest, until it is itself short and is topped up.
            spent = share[cells, order[cells, large]] < 1
            taker = order[cells, np.where(spent, large, small)]
            small, large = small + ~spent, large - spent
            giver = order[cells, large]
            threshold[cells, taker], alias[cells, taker] = share[cells, taker], giver
            share[cells, giver] -= 1 - share[cells, taker]
        other = np.take_along_axis(points, alias.reshape(points.shape), 2)
        return threshold.reshape(points.shape), np.stack([points, other], axis=3)

    # The type of `random` is quoted, so that a plan that draws nothing need not load it.
    def draw(self, t: int, count: int, random: "np.random.Generator") -> Array:
        """Independent inflows [reservoir, draw] for the period with index t."""
        threshold, outcomes = self._alias
        reservoirs, _, size = self.points.shape
        position = random.random((reservoirs, count))
        position *= size
        slot = position.astype(np.intp)
        position -= slot
        slot += np.arange(0, reservoirs * size, size)[:, None]
        aliased = position >= threshold[t].take(slot)
        slot *= 2
        slot += aliased
        return outcomes[t].take(slot)

    def sample(self, count: int, random: "np.random.Generator") -> "Sequences":
        limits.require_at_most(
            count * self.mean.size, limits.INFLOW_VALUES, "inflow values", "Use fewer sequences."
        )
        draws = [self.draw(t, count, random) for t in range(self.points.shape[1])]
        return Sequences.equally_likely(np.array(draws).T)


def _thin(points: Array, probability: Array, count: int) -> tuple[Array, Array]:
    distinct, slot = np.unique(points, return_inverse=True)
    weight = np.bincount(slot, probability)
    if len(distinct) <= count:
        return distinct, weight
    if count == 2:
        wet = (distinct @ weight - distinct[0]) / (distinct[-1] - distinct[0])
        return distinct[[0, -1]], np.array([1 - wet, wet])
    # The points between the extremes become slices of equal probability, each at its own mean.
    mass = np.cumsum(np.r_[0, weight[1:-1]])
    moment = np.cumsum(np.r_[0, (weight * distinct)[1:-1]])
    if mass[-1] == 0:
        return distinct[[0, -1]], weight[[0, -1]]
    share = mass[-1] / (count - 2)
    means = np.diff(np.interp(np.linspace(0, mass[-1], count - 1), mass, moment)) / share
    kept = np.r_[distinct[0], np.sort(np.clip(means, distinct[0], distinct[-1])), distinct[-1]]
    return kept, np.r_[weight[0], np.full(count - 2, share), weight[-1]]


@dataclass(frozen=True, eq=False)
class Sequences:
    """Whole seasons of inflow, as [sequence, reservoir, period]."""

    inflow: Array
    probability: Array
    labels: tuple[str, ...]
    span: Array | None = None  # for a record: [sequence, (first day, day after the last)]
    series: Array | None = None  # [sequence, series, period], if they are known for these seasons

    def __post_init__(self) -> None:
        freeze(self)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def with_series(self) -> Array:
        """What a simulation meets: the inflow, and below the reservoirs any series."""
        return self.inflow if self.series is None else np.hstack([self.inflow, self.series])

    def from_period(self, t: int) -> "Sequences":
        """From the period with this index on."""
        series = None if self.series is None else self.series[:, :, t:]
        return replace(self, inflow=self.inflow[:, :, t:], series=series)

    def at(self, positions: Array, probability: Array) -> "Sequences":
        labels = tuple(self.labels[number] for number in positions)
        series = None if self.series is None else self.series[positions]
        return Sequences(self.inflow[positions], probability, labels, None, series)

    @staticmethod
    def of_seasons(seasons: Array, reservoirs: int) -> "Sequences":
        """Equally likely ones, from what `with_series` gives."""
        inflow, series = np.split(seasons, [reservoirs], axis=1)
        return replace(Sequences.equally_likely(inflow), series=series if series.size else None)

    @staticmethod
    def equally_likely(inflow: Array) -> "Sequences":
        labels = tuple(str(number + 1) for number in range(len(inflow)))
        return Sequences(inflow, np.full(len(inflow), 1 / len(inflow)), labels)

    def distributions(self) -> Distributions:
        by_cell = self.inflow.transpose(1, 2, 0)
        order = np.argsort(by_cell, axis=2, kind="stable")
        return Distributions(np.take_along_axis(by_cell, order, 2), self.probability[order])

    def apart_from(self, trial: int) -> Array:
        """Which sequences share no date with the given one."""
        if self.span is None:
            return np.arange(len(self)) != trial
        first, after = self.span[trial]
        return (self.span[:, 1] <= first) | (self.span[:, 0] >= after)

    def spread(self, count: int) -> Array:
        """Positions of at most `count` sequences, evenly spaced in probability by total inflow."""
        order = np.argsort(self.inflow.sum(axis=(1, 2)), kind="stable")
        levels = (np.arange(count) + 0.5) / count
        return order[np.searchsorted(np.cumsum(self.probability[order]), levels)]

    def thinned(self, count: int) -> "Sequences":
        """At most `count` sequences that stand for all."""
        if len(self) <= count:
            return self
        kept, times = np.unique(self.spread(count), return_counts=True)
        return self.at(kept, times / count)

    def mean(self) -> "Sequences":
        return Sequences.equally_likely(np.tensordot(self.probability, self.inflow, 1)[None])

    def subset(self, kept: Array) -> "Sequences":
        weight = self.probability[kept]
        return self.at(np.flatnonzero(kept), weight / weight.sum())
