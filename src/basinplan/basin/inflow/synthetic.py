"""Synthetic years: made-up inflow that keeps the statistics of a record.

Each site's yearly total follows a lag-one autoregressive model with a three-parameter lognormal
distribution, fitted by moments (Matalas, 1967). A year is then divided among its periods as a past
year of about the same wetness was, which is the method of fragments.
"""

import hashlib
from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.errors import bad_input

FEWEST_YEARS = 5
_STREAM = 4
_SPREADS = np.geomspace(0.01, 2.5, 400)  # of the logarithm; each gives the distribution a skew
_DRIEST = -3.7  # standard deviations, or a year in ten thousand, which must still have some inflow
_LIKENESS = 0.95  # the correlation between a year's wetness and that of the year that divides it
_MOST_PERSISTENT = 0.95


class YearGenerator:
    """Fitted to a basin's history. Its inflow factors multiply the years afterwards.

    Args:
        basin: Whose years it makes.
        among: Basins that are to meet the same years, this one among them.
    """

    def __init__(self, basin: Basin, among: Sequence[Basin] = ()) -> None:
        record = basin.without_inflow_factors().sequences
        if record is None or record.span is None or len(record) < FEWEST_YEARS:
            raise bad_input(
                f"synthetic years need a history of at least {FEWEST_YEARS} whole years",
                "Give the inflow in history.csv, or drop --synthetic.",
                basin.inflow.file,
            )
        self.record, self._factors = record, basin.inflow_factors
        rivers, self._own = _shared_rivers(record, among)
        self.digest = hashlib.sha256(rivers.tobytes()).hexdigest()
        totals = rivers.sum(axis=2)
        self._mean, self._deviation = totals.mean(axis=0), totals.std(axis=0, ddof=1)
        self._varies = self._deviation > 1e-12 * np.abs(totals).max(axis=0)
        standard = np.where(self._varies, totals - self._mean, 0)
        standard /= np.where(self._varies, self._deviation, 1)
        self._least = np.where((totals >= 0).all(axis=0), 0, -np.inf)
        self._spread = self._fitted_spread(standard)

        between_sites = standard.T @ standard / (len(record) - 1)
        np.fill_diagonal(between_sites, 1)
        spread = self._spread
        together = _normal_correlation(between_sites, spread[:, None], spread[None])
        persistence = _normal_correlation(lag_one(record, totals), spread, spread)
        self._persistence = np.clip(np.nan_to_num(persistence), -_MOST_PERSISTENT, _MOST_PERSISTENT)
        self._first_year = _square_root(together)
        self._later_year = _square_root(together * (1 - np.outer(*[self._persistence] * 2)))

        # Wetness is the sum of the sites' normal scores, weighed by how much each varies.
        size = np.linalg.norm(self._deviation @ self._first_year)
        self._wetness = self._deviation / (size or 1)
        order = np.argsort(totals.sum(axis=1), kind="stable")
        self._by_wetness = rivers[order]
        self._series = None if record.series is None else record.series[order]
        steps = np.arange(1, len(record)) / len(record)
        self._wetness_edges = np.array([NormalDist().inv_cdf(step) for step in steps])
        self._takes_change = _shares_of_change(self._by_wetness, standard[order])

    def _fitted_spread(self, standard: Array) -> Array:
        """The least that gives the record's skew, and keeps a river that never ran dry flowing."""
        growth = np.expm1(_SPREADS**2)
        has_skew = ((growth + 3) * np.sqrt(growth))[:, None] >= (standard**3).mean(axis=0)
        driest = self._mean + self._deviation * _lognormal(np.array(_DRIEST), _SPREADS[:, None])
        fits = has_skew & (driest >= self._least)
        return _SPREADS[np.where(fits.any(axis=0), fits.argmax(axis=0), -1)]

    def replicates(self, numbers: Iterable[int], years: int, seed: int) -> Array:
        """Inflow as [replicate, year, reservoir, period]. Each has its own random stream.

        Below the reservoirs come any series, from the past year that gave each its pattern.
        """
        sites = len(self._mean)
        streams = (np.random.default_rng([seed, _STREAM, number]) for number in numbers)
        noise = np.array([each.standard_normal((years, sites + 1)) for each in streams])
        scores = np.einsum("ryj,ij->ryi", noise[:, :, :sites], self._later_year)
        scores[:, 0] = np.einsum("rj,ij->ri", noise[:, 0, :sites], self._first_year)
        for year in range(1, years):
            scores[:, year] += self._persistence * scores[:, year - 1]
        totals = self._mean + self._deviation * _lognormal(scores, self._spread)
        np.maximum(totals, self._least, out=totals)

        wetness = _LIKENESS * (scores * self._wetness).sum(axis=2)
        wetness += np.sqrt(1 - _LIKENESS**2) * noise[:, :, sites]
        like = np.searchsorted(self._wetness_edges, wetness)
        change = totals - self._by_wetness.sum(axis=2)[like]
        inflow = self._takes_change[like]
        inflow *= change[..., None]
        inflow += self._by_wetness[like]
        # A site that never had a negative inflow gets none, and the year keeps its total.
        never_negative = (self._by_wetness >= 0).all(axis=(0, 2))
        is_below = never_negative & (inflow.min(axis=3) < 0)
        cut = np.maximum(inflow[is_below], 0)
        inflow[is_below] = cut * (totals[is_below] / np.maximum(cut.sum(axis=1), 1e-300))[:, None]
        if self._own is not None:
            inflow = inflow[:, :, self._own] * (self._own >= 0)[:, None]
        inflow *= self._factors
        return inflow if self._series is None else np.concatenate([inflow, self._series[like]], 2)


def _shared_rivers(record: Sequences, among: Sequence[Basin]) -> tuple[Array, Array | None]:
    """Every river [year, river, period] of those basins whose records cover the same years.

    With it comes the place there of each of this record's sites, or -1 for one with no inflow.
    That is None if the rivers are just the record's own.
    """
    records = (basin.without_inflow_factors().sequences for basin in among)
    alike = [
        each.inflow.transpose(1, 0, 2)
        for each in records
        if each and each.labels == record.labels and each.inflow.shape[2] == record.inflow.shape[2]
    ]
    rivers = list(alike[0]) if alike else []
    places = {river.tobytes(): number for number, river in enumerate(rivers)}
    for river in (river for sites in alike for river in sites):
        if river.any() and places.setdefault(river.tobytes(), len(rivers)) == len(rivers):
            rivers.append(river)
    if not rivers or np.array_equal(shared := np.stack(rivers, axis=1), record.inflow):
        return record.inflow, None
    own = [places.get(river.tobytes(), -1) for river in record.inflow.transpose(1, 0, 2)]
    return shared, np.array(own)


def replicate_lengths(years: int, record_years: int) -> list[int]:
    """Replicates are as long as the record, but for the last, which makes up the number."""
    whole, rest = divmod(years, record_years)
    return [record_years] * whole + [rest] * (rest > 0)


def follows_on(record: Sequences) -> Array:
    """For each year of a history but the first, whether it is the year after the one before."""
    assert record.span is not None
    return np.diff(record.span[:, 0]) < 400


def lag_one(record: Sequences, totals: Array) -> Array:
    """The correlation of each column of totals [year, site] with its value a year later."""
    follows = follows_on(record)
    return correlation(totals[:-1][follows], totals[1:][follows])


def correlation(first: Array, second: Array) -> Array:
    """Of each column with its partner; NaN where there is too little to tell."""
    if len(first) < 3:
        return np.full(first.shape[1], np.nan)
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    size = np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    return (first * second).sum(axis=0) / np.where(size > 0, size, np.nan)


def _lognormal(score: Array, spread: Array) -> Array:
    """From a standard normal score, with a mean of 0 and a standard deviation of 1."""
    return np.expm1(spread * score - spread**2 / 2) / np.sqrt(np.expm1(spread**2))


def _normal_correlation(wanted: Array, spread: Array, other: Array) -> Array:
    """The correlation of normal scores that gives two lognormal totals the one that is wanted."""
    moment = wanted * np.sqrt(np.expm1(spread**2) * np.expm1(other**2))
    return np.clip(np.log1p(np.maximum(moment, -0.99)) / (spread * other), -1, 1)


def _square_root(covariance: Array) -> Array:
    """B with B·Bᵀ as near to it as can be. Its diagonal is kept exactly, and so each spread."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return root * np.sqrt(np.diag(covariance) / (root**2).sum(axis=1))[:, None]


def _shares_of_change(years: Array, standard_totals: Array) -> Array:
    """How a change in a year's total is spread over its periods, as [year, site, period].

    Each period takes its slope against the total, so a steady base flow stays steady. Where a river
    is never negative, that is weighed by the year's own flows, so that dry days stay dry.
    """
    mean = years.mean(axis=0)
    slopes = ((years - mean) * standard_totals[:, :, None]).sum(axis=0)
    is_river = years.min(axis=(0, 2))[:, None] >= 0
    own = np.maximum(slopes, 0) * years / np.where(mean > 0, mean, 1)
    shares = np.where(is_river, own, slopes)
    for stand_in in (slopes, 1.0):  # for a year with no flow, and a site that never varies
        shares = np.where(shares.sum(axis=2, keepdims=True) > 0, shares, stand_in)
    return shares / shares.sum(axis=2, keepdims=True)


def driest_runs(totals: Array, lengths: Array) -> Array:
    """The lowest mean over so many years running, as [length, replicate]."""
    sums = np.cumsum(np.pad(totals, ((0, 0), (1, 0))), axis=1)
    return np.array([(sums[:, k:] - sums[:, :-k]).min(axis=1) / k for k in lengths])
