"""The distribution of each site's yearly inflow, as a function of a standard normal score.

It is the record's own quantiles with the ends extended, which is known as the normal quantile
transform. A fitted distribution would lose the dry years of a flashy river.
"""

from statistics import NormalDist

import numpy as np

from basinplan.arrays import Array

_SCORES = np.linspace(-7, 7, 1401)
_CHANCES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_POWERS = 0.2, 5.0  # between which lies the one that gives the record's spread
_HERMITE_TERMS = 24
_HALVINGS = 24  # in a bisection


class YearlyTotals:
    """Fitted to a record's totals [year, site]."""

    def __init__(self, totals: Array) -> None:
        self.varies = np.ptp(totals, axis=0) > 1e-12 * np.abs(totals).max(axis=0)
        self._table = np.repeat(totals.mean(axis=0)[:, None], len(_SCORES), axis=1)
        # A site that never varies is given the shape of its score, so that it can be correlated.
        self._shapes = np.tile(np.eye(1, _HERMITE_TERMS), (totals.shape[1], 1))
        hermite = _hermite_polynomials()
        for site in np.flatnonzero(self.varies):
            own = totals[:, site]
            self._table[site] = _with_mean_and_spread(_quantiles(np.sort(own)), own)
            shape = hermite @ (_CHANCES * (self._table[site] - own.mean()))
            self._shapes[site] = shape / np.linalg.norm(shape)

    def at(self, scores: Array) -> Array:
        """The totals for these scores [..., site]."""
        by_site = (np.interp(scores[..., n], _SCORES, row) for n, row in enumerate(self._table))
        return np.stack(list(by_site), axis=-1)

    def score_correlation(self, wanted: Array, site: Array, other: Array) -> Array:
        """The correlation of two sites' scores that gives their totals the one that is wanted.

        By Mehler's formula, the second is a power series in the first.
        """
        terms = np.moveaxis(self._shapes[site] * self._shapes[other], -1, 0)
        low, high = -np.ones(wanted.shape), np.ones(wanted.shape)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            given = middle * np.polynomial.polynomial.polyval(middle, terms, tensor=False)
            low, high = np.where(given < wanted, (middle, high), (low, middle))
        return (low + high) / 2


def normal_scores(totals: Array) -> Array:
    """Each total's score by its rank in its column. Equal totals share the mean of theirs."""
    by_rank, scores = np.r_[0, np.cumsum(_rank_scores(len(totals)))], np.empty(totals.shape)
    for site, own in enumerate(totals.T):
        first, after = (np.searchsorted(np.sort(own), own, side) for side in ("left", "right"))
        scores[:, site] = (by_rank[after] - by_rank[first]) / (after - first)
    return scores


def _rank_scores(count: int) -> Array:
    """At Blom's plotting positions."""
    positions = (np.arange(1, count + 1) - 0.375) / (count + 0.25)
    return np.array([NormalDist().inv_cdf(position) for position in positions])


def _quantiles(ordered: Array) -> Array:
    """Straight lines between the record's totals, and beyond them the trend of that half.

    A river's trend is that of the cube root, which is straight for a gamma distribution.
    """
    count, is_river = len(ordered), ordered[0] >= 0
    scores, dry = _rank_scores(count), np.count_nonzero(ordered == 0) if is_river else 0
    half, straightened = max(count // 2, 3), np.cbrt(ordered) if is_river else ordered
    if dry:  # years with no flow keep their exact share
        scores[dry - 1] = NormalDist().inv_cdf(dry / count)
    table = np.interp(_SCORES, scores, ordered)
    ends = (
        (0, slice(half), scores[0] > _SCORES),
        (-1, slice(-min(half, max(count - dry, 2)), None), scores[-1] < _SCORES),
    )
    for end, part, is_beyond in ends:
        slope = max(np.polyfit(scores[part], straightened[part], 1)[0], 0)
        line = straightened[end] + slope * (_SCORES[is_beyond] - scores[end])
        table[is_beyond] = np.maximum(line, 0) ** 3 if is_river else line
    return table


def _with_mean_and_spread(table: Array, totals: Array) -> Array:
    """Bent by a power until it has the record's. The driest year, and all below it, stay put."""
    dry_end, mean = np.minimum(table, totals.min()), totals.mean()
    above, (low, high) = (table - dry_end) / np.ptp(totals), _POWERS
    for _ in range(_HALVINGS):
        power = (low + high) / 2
        raised = above**power
        bent = dry_end + raised * (mean - _CHANCES @ dry_end) / (_CHANCES @ raised)
        is_narrow = _CHANCES @ (bent - mean) ** 2 < totals.var(ddof=1)
        low, high = (power, high) if is_narrow else (low, power)
    return bent


def _hermite_polynomials() -> Array:
    """[degree from 1, score], each with a variance of 1."""
    rows = [np.ones(len(_SCORES)), _SCORES]
    for degree in range(1, _HERMITE_TERMS):
        rows.append((_SCORES * rows[-1] - np.sqrt(degree) * rows[-2]) / np.sqrt(degree + 1))
    return np.array(rows[1:])
