"""Counting failures: how many, in how many spells, and how deep. Reliability is made of these."""

from itertools import pairwise
from typing import Any

import numpy as np

from basinplan.arrays import Array


class Totals(dict[str, Any]):
    """Sums by name, so that those of several batches or workers can be added."""

    def add(self, **sums: Any) -> None:
        for name, more in sums.items():
            self[name] = self.get(name, 0) + more

    def ratio(self, part: str, whole: str, least: float = 0) -> Array:
        """NaN where the whole is no more than `least`, and so there is nothing to measure."""
        return self[part] / np.where(self[whole] > least, self[whole], np.nan)

    @property
    def time_reliability(self) -> Array:
        return 1 - self.ratio("failures", "periods")


def weighted_sum(values: Array, weights: Array) -> Array:
    """Of [row, run] or [row, period, run], for each row. One column may stand for all runs."""
    if values.shape[-1] == 1:
        weights = weights.sum(keepdims=True)
    return np.einsum("ns,s->n" if values.ndim == 2 else "nts,s->n", values, weights)


class FailureCounter:
    """Follows some reservoirs or users through the periods of many runs.

    Each call goes on from the last, so a spell of failures may cross the end of a year.
    """

    def __init__(self) -> None:
        self._last: Array | None = None  # [row, 1, run]: which failed in the latest period
        self._last_total: Array | int = 0
        self._depth: Array | float = (
            0.0  # [row, run]: the deepest so far of a spell that has not ended
        )

    def count(self, has_failed: Array, weights: Array) -> Totals:
        """The sums for these [row, period, run]. A failure is `followed` if its run goes on, and
        `repeated` if the next period fails too."""
        failures, earlier = weighted_sum(has_failed, weights), has_failed[:, :-1]
        before_last = weighted_sum(earlier, weights)
        repeated = weighted_sum(earlier & has_failed[:, 1:], weights)
        if self._last is not None:
            repeated = repeated + weighted_sum(self._last & has_failed[:, :1], weights)
        totals = Totals(
            periods=np.full(len(failures), has_failed.shape[1] * weights.sum()),
            failures=failures,
            spells=failures - repeated,
            followed=self._last_total + before_last,
            repeated=repeated,
        )
        self._last, self._last_total = has_failed[:, -1:], failures - before_last
        return totals

    def carried_through(self, depth: Array, is_idle: Array) -> Array:
        """The depths [row, period, run], with each idle period as the last that was not."""
        carried, (rows, periods, runs) = depth.copy(), depth.shape
        # Stretches of periods in which the same rows and runs are idle are filled at once.
        changes = 1 + np.flatnonzero((is_idle[:, 1:] != is_idle[:, :-1]).any(axis=(0, 2)))
        for first, after in pairwise([0, *changes.tolist(), periods]):
            before = carried[:, first - 1] if first else np.zeros((rows, runs)) + self._depth
            np.copyto(carried[:, first:after], before[:, None], where=is_idle[:, first, None])
        return carried

    def deepest(self, depth: Array, weights: Array) -> Array:
        """What these periods add to each row's sum of the greatest depth of each spell.

        Args:
            depth: [row, period, run]. It is 0 where there is no failure.
            weights: Of each run.
        """
        rows, periods, runs = depth.shape
        so_far = np.zeros((rows, runs)) + self._depth
        # Only a row and run that has a failure is followed.
        row, run = np.nonzero(depth.any(axis=1))
        chain = np.c_[so_far[row, run], depth[row, :, run]]
        is_start = chain > 0
        is_start[:, 1:] &= chain[:, :-1] == 0
        starts = np.flatnonzero(is_start)
        greatest, owner = np.maximum.reduceat(chain.ravel(), starts), starts // (periods + 1)
        last_spell = np.searchsorted(owner, np.arange(len(row)), side="right") - 1
        self._depth = np.zeros((rows, runs))
        self._depth[row, run] = np.where(chain[:, -1] > 0, greatest[last_spell], 0)
        added = np.bincount(owner, greatest, len(row)) - chain[:, 0]
        return np.bincount(row, added * weights[run], rows).astype(float)
