"""Which days each row of a record covers. Only its first day is written down."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import (
    DAY,
    DEKAD,
    MONTH,
    Calendar,
    Spans,
    days_of_month,
    dekad_numbers,
    dekad_starts,
    first_days,
    month_numbers,
)

SHORTEST_MONTH = 28
_MOST_LEFT_OVER = 2  # days of a year, after its last whole week


def usual_step(stamps: Array) -> int:
    """The commonest distance between sorted stamps."""
    steps, counts = np.unique(np.diff(stamps), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 1


def month_spans(days: Array, months: int = 1) -> Spans:
    """So many months, from the one that holds each day."""
    first = month_numbers(days)
    return Spans(first_days(first), first_days(first + months))


def dekad_spans(days: Array) -> Spans:
    """The dekad that holds each day."""
    dekads = dekad_numbers(days)
    return Spans(dekad_starts(dekads), dekad_starts(dekads + 1))


def are_dekad_stamps(days: Array) -> bool:
    """Whether these days are each the first of a dekad, or each the last."""
    first, after = dekad_spans(days)
    return bool((days == first).all() or (days == after - 1).all())


def row_step(days: Array, calendar: Calendar | None = None) -> tuple[int, str]:
    """How far apart these rising days mostly are: so many days, dekads or months.

    Rows that are always 10 or 30 days apart count in days, if the basin's periods do.
    """
    step = usual_step(days)
    if calendar and calendar.unit == DAY and not (np.diff(days) % step).any():
        return step, DAY
    if 8 <= step <= 11 and are_dekad_stamps(days):
        return 1, DEKAD
    if step >= SHORTEST_MONTH and not (calendar and (calendar.unit, calendar.count) == (DAY, step)):
        return max(usual_step(month_numbers(days)), 1), MONTH
    return step, DAY


def row_spans(days: Array, calendar: Calendar | None = None) -> Spans:
    """The days that one reservoir's rows cover. `days` must rise."""
    step, unit = row_step(days, calendar)
    if unit == DAY:
        return Spans(days, _ends(days, step))
    return dekad_spans(days) if unit == DEKAD else month_spans(days, step)


def row_lengths(days: Array, per: str, calendar: Calendar | None = None) -> Array:
    """How long the rate in each of one reservoir's rows lasts, in real days or in months."""
    distinct, position = np.unique(days, return_inverse=True)
    step, unit = row_step(distinct, calendar)
    lasts = row_spans(distinct, calendar).days[position]
    if per == DAY:
        return lasts
    return np.full(len(days), step) if unit == MONTH else lasts / month_spans(days).days


def _ends(days: Array, step: int) -> Array:
    """Weekly rows may start afresh each year. The year's last is then a short or a long one."""
    ends = days + step
    off_step = np.flatnonzero(np.diff(days) % step)
    if not len(off_step):
        return ends
    # The last row has none after it, so the day on which the rows start afresh stands in.
    fresh_start = days[off_step[-1] + 1]
    months = month_numbers(fresh_start) + 12
    following = np.r_[days[1:], first_days(months) + days_of_month(fresh_start) - 1]
    is_next = (days < following) & (following <= ends + min(_MOST_LEFT_OVER, step - 1))
    return np.where(is_next, following, ends)
