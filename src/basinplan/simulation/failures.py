"""Counting failures: how many, in how many spells, and how deep. Reliability is made of these."""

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
        self._depth: Array | int = 0  # [run]: the deepest so far of a spell that has not ended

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
        """One row's depths [period, run], with each idle period as the last that was not."""
        if not is_idle.any():
            return depth
        known = np.vstack([np.zeros(depth.shape[1]) + self._depth, depth])
        place = np.where(is_idle, 0, np.arange(1, len(known))[:, None])
        return np.take_along_axis(known, np.maximum.accumulate(place), axis=0)

    def deepest(self, depth: Array, weights: Array) -> float:
        """What these periods add to the sum of each spell's greatest depth.

        Args:
            depth: One row's, as [period, run]. It is 0 where there is no failure.
            weights: Of each run.
        """
        so_far = np.zeros(len(weights)) + self._depth
        chain = np.vstack([so_far, depth]).T
        is_start = chain > 0
        is_start[:, 1:] &= chain[:, :-1] == 0
        starts = np.flatnonzero(is_start)
        greatest = np.maximum.reduceat(chain.ravel(), starts)
        latest = np.r_[0, greatest][is_start.sum(axis=1).cumsum()]
        self._depth = np.where(chain[:, -1] > 0, latest, 0)
        return float(greatest @ weights[starts // chain.shape[1]] - so_far @ weights)
