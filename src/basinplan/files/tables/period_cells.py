"""A period as people write it: a number, a month, a day, a range of those, or `all`."""

import re

import numpy as np

from basinplan.basin.calendar import MONTH, Calendar
from basinplan.basin.month_names import month_number
from basinplan.basin.rows import Settings
from basinplan.basin.validation.common import period_out_of_range
from basinplan.errors import bad_input
from basinplan.files.tables.layout import clean_name, keyword
from basinplan.files.tables.numerals import Unreadable

EVERY_PERIOD = "all"
# The first and last period. If the first is the later, the span runs on into the next season.
Span = tuple[int, int]
_NUMBER = re.compile(r"([+-]?\d{1,18})(?:[.,]0{1,2})?(?:[eE][+]?00?)?")
_RANGE = re.compile(r"(?i)([^-–—]+?) ?(?:[-–—]|\.\.|\bto\b) ?([^-–—]+)")
_LEAP_DAY = re.compile(r"29 (\w+\.?)")


def read_period(given: int | str, settings: Settings) -> int:
    """One period, as a command takes it. A month's name stands for the first that starts in it."""
    text = clean_name(str(given))
    if _NUMBER.fullmatch(text) and not 1 <= float(text.replace(",", ".")) <= settings.periods:
        raise bad_input(f"there is no period {text}", f"Use 1 to {settings.periods}.")
    try:
        return _one_stretch(text, settings, settings.periods)[0]
    except Unreadable as fault:
        raise bad_input(*fault.args) from None


def read_spans(
    cell: str, settings: Settings | None, reach: int = 0, may_wrap: bool = False
) -> tuple[Span, ...] | None:
    """The periods that a cell names, with a span for each time that its range starts.

    Args:
        cell: `all` gives None.
        settings: None if they have a fault, which has been reported.
        reach: The last period that may be named, if that is past the season. The name of a month
            alone is always within the season.
        may_wrap: Whether a range of numbers, such as 11-2, may run on into the next season.
    """
    text = clean_name(cell).removeprefix("'")
    if text.casefold() == EVERY_PERIOD:
        return None
    if settings is None:
        if match := _NUMBER.fullmatch(text):
            return ((int(match[1]), int(match[1])),)
        raise Unreadable
    ends, reach = _RANGE.fullmatch(text), reach or settings.periods
    if not ends or _labelled(text, settings, reach):
        return _named(text, settings, reach)
    calendar = Calendar.of(settings)
    months = [month_number(end) or 0 for end in ends.groups()]
    if calendar and all(months):
        _require_whole_periods(text, months[0], months[1], calendar)
        return _months(text, months[0], months[1], calendar)
    if any(months) and not all(months) and re.fullmatch(r"\w+\.?-\w+\.?", text):
        raise _made_a_date(text)
    start, end = ends.groups()
    if calendar and calendar.is_daily and _is_leap_day(end):
        end = "28 Feb"  # which takes in the 29th
    first, last = _one_stretch(start, settings, reach)[0], _one_stretch(end, settings, reach)[1]
    are_dates = not any(map(_NUMBER.fullmatch, ends.groups()))
    if first > last and not ((may_wrap or are_dates) and first <= settings.periods):
        raise Unreadable(f"the range {text} runs backwards", "Give each stretch its own row.")
    return ((first, last),)


def periods_in(spans: tuple[Span, ...], periods: int) -> list[int]:
    """Each period once, in rising order."""
    inside: set[int] = set()
    for first, last in spans:
        parts = [(first, last)] if first <= last else [(1, last), (first, periods)]
        inside.update(*(range(a, b + 1) for a, b in parts))
    return sorted(inside)


def _made_a_date(text: str) -> Unreadable:
    remedy = "A spreadsheet may have turned a range into this date. Type it as 4 to 9."
    return Unreadable(f"{text!r} is not a period", remedy)


def _is_leap_day(text: str) -> bool:
    return bool((match := _LEAP_DAY.fullmatch(text)) and month_number(match[1]) == 2)


def _require_whole_periods(text: str, first: int, last: int, calendar: Calendar) -> None:
    """A range of months may reach outside the season, but must not cut a quarter in two."""
    if calendar.unit == MONTH:
        months = calendar.first_months[:, None] + np.arange(calendar.count)
        is_inside = (months - first) % 12 <= (last - first) % 12
        if (is_inside != is_inside[:, :1]).any():
            raise Unreadable(f"{text} cuts a period in two", "Use period numbers.")


def _months(text: str, first: int, last: int, calendar: Calendar) -> tuple[Span, ...]:
    """Every period that starts in these months."""
    inside = np.flatnonzero((calendar.first_months - first) % 12 <= (last - first) % 12)
    if not len(inside):
        remedy = f"Use a number from 1 to {calendar.periods}."
        raise Unreadable(f"no period of the season starts in {text[:40]}", remedy)
    elapsed = calendar.days_since(first)[inside]
    starts_again = np.flatnonzero((np.diff(inside) > 1) | (np.diff(elapsed) <= 0)) + 1
    spans = [(int(run[0]) + 1, int(run[-1]) + 1) for run in np.split(inside, starts_again)]
    reaches_both_ends = (spans[0][0], spans[-1][1]) == (1, calendar.periods)
    if reaches_both_ends and elapsed[-1] < elapsed[0]:  # the first span goes on from the last
        return (*spans[1:-1], (spans[-1][0], spans[0][1]))
    return tuple(spans)


def _labelled(text: str, settings: Settings, reach: int) -> list[int]:
    calendar = Calendar.of(settings)
    labels = calendar.labels(reach) if calendar else []
    return [t for t, label in enumerate(labels, 1) if keyword(label) == keyword(text)]


def _named(text: str, settings: Settings, reach: int) -> tuple[Span, ...]:
    """By a number, the name of a month, or a period's own name."""
    if match := _NUMBER.fullmatch(text):
        if not 1 <= int(match[1]) <= reach:
            raise Unreadable(*period_out_of_range(int(match[1]), reach))
        return ((int(match[1]), int(match[1])),)
    if re.fullmatch(r"\d+([-/.])\w+\1\d+|\d+/\d+", text):
        raise _made_a_date(text)
    if (calendar := Calendar.of(settings)) is None:
        remedy = "Use a whole number from 1. Month names need period_length and start."
        raise Unreadable(f"{text[:40]!r} is not a period", remedy)
    if month := month_number(text):
        return _months(text, month, month, calendar)
    if calendar.is_daily and _is_leap_day(text):
        raise Unreadable("29 February takes the figures of the 28th", "Name 28 Feb, or 1 Mar.")
    if len(matches := _labelled(text, settings, reach)) != 1:
        raise _not_one_period(text, settings)
    return ((matches[0], matches[0]),)


def _one_stretch(text: str, settings: Settings, reach: int) -> Span:
    if len(spans := _named(text, settings, reach)) > 1:
        raise _not_one_period(text, settings)
    return spans[0]


def _not_one_period(text: str, settings: Settings) -> Unreadable:
    remedy = f"Use a number from 1 to {settings.periods}."
    return Unreadable(f"{text[:40]!r} is not the start of exactly one period", remedy)
