"""Telling an agency's code for "no reading" from a flow, by how it behaves."""

import re

import numpy as np

from basinplan.arrays import Array

_MADE_UP = re.compile(r"-9{2,}[0-9]?(\.9+)?|-90[12]|-9\.9+|-?([1-9])\2{2,}(\.\2+)?|9{4,}[0-9]")
_MOST_CODES = 4  # at each end of the values
_FEWEST_READINGS = 10


def missing_codes(values: Array) -> Array:
    """Which values are codes. Real negative inflows differ from each other, and pass."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    ends = {*range(len(distinct))[:_MOST_CODES], *range(len(distinct))[-_MOST_CODES:]}
    made_up = np.zeros(len(distinct), bool)
    made_up[[k for k in ends if _MADE_UP.fullmatch(f"{distinct[k]:.12g}")]] = True
    real = distinct[~made_up]
    coded = made_up & (distinct < 2 * real.min(initial=0))
    coded |= made_up & (distinct >= 9999) & (distinct > 3 * real.max(initial=0))
    coded |= _far_outside(distinct, counts, coded)
    negative = np.flatnonzero((distinct < 0) & ~coded)
    if len(negative) == 1 and (distinct > 0).any():
        value, has_decimals = distinct[negative[0]], np.mean(distinct % 1 != 0) > 0.5
        coded[negative] = value % 1 == 0 and (
            counts[negative[0]] > 1 or (value == -1 and has_decimals)
        )
    return np.isin(values, distinct[coded])


def _far_outside(distinct: Array, counts: Array, coded: Array) -> Array:
    """A flood may be ten times the next, but it does not come twice to the last digit."""
    size = np.where(coded, 0, np.abs(distinct))
    order = np.argsort(-size)
    far = np.zeros(len(distinct), bool)
    for rank in range(min(_MOST_CODES, len(order) - 1)):
        this, rest = order[rank], order[rank + 1 :]
        if counts[rest][size[rest] > 0].sum() >= _FEWEST_READINGS:
            repeats = counts[this] > 1 and (size[rest] > 0).sum() >= _FEWEST_READINGS
            factor = 3 if distinct[this] < 0 else 20 if repeats else 1000
            if size[this] > factor * size[rest[0]]:
                far[order[: rank + 1]] = True
    return far
