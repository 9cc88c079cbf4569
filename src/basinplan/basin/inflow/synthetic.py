"""Synthetic years: made-up inflow that keeps the statistics of a record.

The normal score of each site's yearly total follows a lag-one autoregressive model (Matalas, 1967),
and is mapped back through the record's own quantiles. A year is then divided among its periods as a
past year of about the same wetness was, which is the method of fragments.
"""

import hashlib
from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.yearly_totals import YearlyTotals, normal_scores
from basinplan.errors import bad_input

FEWEST_YEARS = 5
_STREAM = 4
_LIKENESS = 0.95  # the correlation between a year's wetness and that of the year that divides it
_MOST_PERSISTENT = 0.95
_CHANCE_GAP = 0.05  # the persistence of totals and of their ranks may differ by this much by chance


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
        self._totals, sites = YearlyTotals(totals), np.arange(totals.shape[1])
        varies, deviation = self._totals.varies, totals.std(axis=0, ddof=1)
        standard = np.where(varies, totals - totals.mean(axis=0), 0)
        standard /= np.where(varies, deviation, 1)

        between_sites = standard.T @ standard / (len(record) - 1)
        together = self._totals.score_correlation(between_sites, sites[:, None], sites[None])
        np.fill_diagonal(together, 1)
        of_totals, of_ranks = (
            np.nan_to_num(lag_one(record, each)) for each in (totals, normal_scores(totals))
        )
        # A few floods can hide how dry years follow one another, which their ranks still show.
        persistence = np.maximum(
            self._totals.score_correlation(of_totals, sites, sites), of_ranks - _CHANCE_GAP
        )
        self._persistence = np.clip(persistence, -_MOST_PERSISTENT, _MOST_PERSISTENT)
        self._first_year = _square_root(together)
        self._later_year = _square_root(together * (1 - np.outer(*[self._persistence] * 2)))

        # Wetness is the sum of the sites' normal scores, weighed by how much each varies.
        size = np.linalg.norm(deviation @ self._first_year)
        self._wetness = deviation / (size or 1)
        order = np.argsort(totals.sum(axis=1), kind="stable")
        self._by_wetness = rivers[order]
        self._series = None if record.series is None else record.series[order]
        steps = np.arange(1, len(record)) / len(record)
        self._wetness_edges = np.array([NormalDist().inv_cdf(step) for step in steps])
        self._takes_change = _shares_of_change(self._by_wetness, standard[order])

    def replicates(self, numbers: Iterable[int], years: int, seed: int) -> Array:
        """Inflow as [replicate, year, reservoir, period]. Each has its own random stream.

        Below the reservoirs come any series, from the past year that gave each its pattern.
        """
        sites = len(self._persistence)
        streams = (np.random.default_rng([seed, _STREAM, number]) for number in numbers)
        noise = np.array([each.standard_normal((years, sites + 1)) for each in streams])
        scores = np.einsum("ryj,ij->ryi", noise[:, :, :sites], self._later_year)
        scores[:, 0] = np.einsum("rj,ij->ri", noise[:, 0, :sites], self._first_year)
        for year in range(1, years):
            scores[:, year] += self._persistence * scores[:, year - 1]
        totals = self._totals.at(scores)

        wetness = _LIKENESS * (scores * self._wetness).sum(axis=2)
        wetness += np.sqrt(1 - _LIKENESS**2) * noise[:, :, sites]
        like = np.searchsorted(self._wetness_edges, wetness)
        change = totals - self._by_wetness.sum(axis=2)[like]
        inflow = self._takes_change[like]
        inflow *= change[..., None]
        inflow += self._by_wetness[like]
        # A site that never had a negative inflow gets none, and the year keeps its total.
        never_negative = (self._by_wetness >= 0).all(axis=(0, 2))
        is_below = never_negative & ((inflow.min(axis=3) < 0) | (totals == 0))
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
