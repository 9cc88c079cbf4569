"""Making past years stand for this one, when part of this one's inflow is known or forecast.

Across the years, the log of the total that is wanted is regressed on the log of the total that is
known. Each year is then moved along that line to this year, and keeps its own departure from it.
"""

from collections.abc import Iterable

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflow.distributions import Sequences

FEWEST_YEARS = 5  # for a line to be fitted
_LEAST_TOTAL = 0.01  # of the mean; a dry or negative total has no log, and counts as this
_FURTHEST = np.log(2)  # the line is followed to half the driest year, and twice the wettest
_LIKE = 1 / 3  # the share of the years that are nearest a trace, and so may complete it


def run_on(years: Sequences, seasons: int) -> Array:
    """Each year with those that follow it, as [year, reservoir, period].

    The last years go on with the first, so that every year counts alike in every season.
    """
    return np.concatenate([np.roll(years.inflow, -ahead, axis=0) for ahead in range(seasons)], 2)


def by_season(cells: Array, periods: int) -> list[Array]:
    """These cells [reservoir, period], parted by season. What is known says less of later ones."""
    season = np.arange(cells.shape[1]) // periods
    return [cells & (season == each) for each in range(season[-1] + 1)]


def moved_to(
    record: Array, is_known: Array, totals: Array, chosen: Array, parts: Iterable[Array]
) -> Array:
    """The chosen years, each scaled to suit another total in the known cells.

    Args:
        record: Inflow as [year, reservoir, period].
        is_known: The cells [reservoir, period] that `totals` are of.
        totals: One for each chosen year.
        chosen: Positions in the record.
        parts: Sets of cells. Each is scaled along a line of its own, and the rest is left alone.
    """
    moved, past = record[chosen].copy(), record[:, is_known].sum(axis=1)
    known = _logs(past, past)
    if len(record) < FEWEST_YEARS or not np.ptp(known) > 1e-9:
        return moved
    now = np.clip(_logs(totals, past), known.min() - _FURTHEST, known.max() + _FURTHEST)
    spread = known - known.mean()
    for cells in parts:
        wanted = record[:, cells].sum(axis=1)
        # A falling line is the chance of a short record, and would make a dry start good news.
        slope = max(spread @ _logs(wanted, wanted) / (spread @ spread), 0)
        moved[:, cells] *= np.exp(slope * (now - known[chosen]))[:, None]
    return moved


def _logs(totals: Array, past: Array) -> Array:
    return np.log(np.maximum(totals, _LEAST_TOTAL * np.abs(past).mean() or 1))


def like_years(past: Array, totals: Array) -> Array:
    """For each trace's total, years whose total was near it, as [trace, year's position].

    Traces take the years that have been used least, so that together they keep the record's
    spread. If they are too few for that, each takes several.
    """
    near = max(int(len(past) * _LIKE), 1)
    each, used = -(-near // len(totals)), np.zeros(len(past), int)
    chosen = np.zeros((len(totals), each), int)
    # The furthest from the middle choose first, as fewest years are like them.
    for trace in np.argsort(-np.abs(totals - np.median(past)), kind="stable"):
        nearest = np.argsort(np.abs(past - totals[trace]), kind="stable")[:near]
        chosen[trace] = nearest[np.argsort(used[nearest], kind="stable")[:each]]
        used[chosen[trace]] += 1
    return chosen
