"""A period as people write it: a number, a month, a range of either, or `all`."""

import re

from basinplan.basin.calendar import Calendar
from basinplan.basin.month_names import month_number
from basinplan.basin.rows import Settings
from basinplan.basin.validation.common import period_out_of_range
from basinplan.errors import bad_input
from basinplan.files.tables.layout import clean_name, keyword
from basinplan.files.tables.numerals import Unreadable

EVERY_PERIOD = "all"
Span = tuple[int, int]

_NUMBER = re.compile(r"([+-]?\d{1,18})(?:[.,]0{1,2})?(?:[eE][+]?00?)?")
_RANGE = re.compile(r"(?i)([^-–—]+?) ?(?:[-–—]|\.\.|\bto\b) ?([^-–—]+)")


def read_period(given: int | str, settings: Settings) -> int:
    """One period, as a command takes it."""
    text = clean_name(str(given))
    if _NUMBER.fullmatch(text) and not 1 <= float(text.replace(",", ".")) <= settings.periods:
        raise bad_input(f"there is no period {text}", f"Use 1 to {settings.periods}.")
    try:
        return _one(text, settings, settings.periods)
    except Unreadable as fault:
        raise bad_input(*fault.args) from None


def read_span(cell: str, settings: Settings | None, reach: int = 0) -> Span | None:
    """The first and last period. None stands for all.

    `reach` is the last period that may be named, if that is past the season. The name of a month
    alone is always within the season.
    """
    text = clean_name(cell).removeprefix("'")
    if text.casefold() == EVERY_PERIOD:
        return None
    if settings is None:
        if match := _NUMBER.fullmatch(text):
            return int(match[1]), int(match[1])
        raise Unreadable  # the fault in the settings has been reported
    ends, reach = _RANGE.fullmatch(text), reach or settings.periods
    if not ends or _labelled(text, settings, reach):
        return (period := _one(text, settings, reach)), period
    calendar = Calendar.of(settings.period_length, settings.start)
    months = [month_number(end) or 0 for end in ends.groups()]
    if calendar and all(months):
        return _months(text, months, calendar, settings.periods)
    if any(months) and not all(months) and re.fullmatch(r"\w+\.?-\w+\.?", text):
        raise _made_a_date(text)
    first, last = (_one(end, settings, reach) for end in ends.groups())
    if first > last:
        raise Unreadable(f"the range {text} runs backwards", "Give each stretch its own row.")
    return first, last


def _made_a_date(text: str) -> Unreadable:
    remedy = "A spreadsheet may have turned a range into this date. Type it as 4 to 9."
    return Unreadable(f"{text!r} is not a period", remedy)


def _months(text: str, months: list[int], calendar: Calendar, periods: int) -> Span:
    inside = calendar.periods_within(months[0], months[1], periods)
    if not inside or inside[-1] - inside[0] >= len(inside):
        message = f"{text} is not one unbroken stretch of the season"
        raise Unreadable(message, "Give each stretch its own row, or use period numbers.")
    if calendar.unit == "month":
        # The range may reach outside the season, but must not cut a period in two.
        starts = [(calendar.month - 1 + t * calendar.count) % 12 + 1 for t in range(periods)]
        wanted = {(months[0] - 1 + k) % 12 + 1 for k in range((months[1] - months[0]) % 12 + 1)}
        for start in starts:
            if len({(start - 1 + k) % 12 + 1 in wanted for k in range(calendar.count)}) > 1:
                raise Unreadable(f"{text} cuts a period in two", "Use period numbers.")
    return inside[0], inside[-1]


def _labelled(text: str, settings: Settings, reach: int) -> list[int]:
    calendar = Calendar.of(settings.period_length, settings.start)
    labels = calendar.labels(reach) if calendar else []
    return [t for t, label in enumerate(labels, 1) if keyword(label) == keyword(text)]


def _one(text: str, settings: Settings, reach: int) -> int:
    if match := _NUMBER.fullmatch(text):
        if not 1 <= int(match[1]) <= reach:
            raise Unreadable(*period_out_of_range(int(match[1]), reach))
        return int(match[1])
    if re.fullmatch(r"\d+([-/.])\w+\1\d+|\d+/\d+", text):
        raise _made_a_date(text)
    calendar = Calendar.of(settings.period_length, settings.start)
    if calendar is None:
        remedy = "Use a whole number from 1. Month names need period_length and start."
        raise Unreadable(f"{text[:40]!r} is not a period", remedy)
    month = month_number(text)
    matches = (
        calendar.periods_starting_in(month, settings.periods)
        if month
        else _labelled(text, settings, reach)
    )
    if len(matches) != 1 or (month and calendar.unit == "day"):
        remedy = f"Use a number from 1 to {settings.periods}."
        raise Unreadable(f"{text[:40]!r} is not the start of exactly one period", remedy)
    return matches[0]
