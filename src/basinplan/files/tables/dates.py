"""Dates as people write them. A whole column settles the order of day and month, and the era."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from basinplan.basin.month_names import month_number

ORDERS = ("dmy", "mdy", "ymd")
BUDDHIST_OFFSET = 543
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_TIME = re.compile(
    r"(?i)[T, _]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?"
    r" ?(?:[A-Z]{1,4})?(?:[+-]\d\d?(?::?\d\d)?)?$"
)
_PACKED = re.compile(r"(\d{8})[ T_/:-]?(\d\d)(\d\d)?(\d\d)?")  # 20030101 0000
# A time with no colon, such as 2400, 06h or T06Z, after what can only be a whole date.
_COMPACT = re.compile(
    r"(?i)(\d+[-/.]\d+[-/.]\d+|\d\d? ?[^\W\d]{3,}\.? ?\d{4}|\d\d?-?[^\W\d]{3}-?\d\d)"
    # After a space, only a round or marked time is told from a reading.
    r"(?:[T:_]|,? (?=\d{3}[05]$|2359|\d+ ?[hZU]))([012]\d)h?([0-5]\d)?([0-5]\d)? ?(?:Z|UTC)?"
)
_DECORATION = re.compile(
    r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
    r"|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b|พ\.ศ\.|[年月日]"
)

Parts = tuple[str, int, int]  # the year as written, month, day


@dataclass
class Dates:
    days: dict[str, int] = field(default_factory=dict)  # counted from 1970-01-01
    faults: dict[str, tuple[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def split_time(text: str) -> tuple[str, int]:
    """The date, and the seconds since its midnight. A time zone is left as it is."""
    text = text.strip().removeprefix("'")
    if packed := _PACKED.fullmatch(text) or _COMPACT.fullmatch(text):
        date, (hour, minute, second), noon = packed[1], packed.groups()[1:], ""
    elif clock := _TIME.search(text):
        date, (hour, minute, second), noon = text[: clock.start()], clock.groups()[:3], clock[4]
    else:
        return text, 0
    hours = int(hour)
    if noon:
        hours = hours % 12 + (12 if noon.casefold() == "pm" else 0)
    return date, hours * 3600 + int(minute or 0) * 60 + int(second or 0)


def _parts(text: str) -> dict[str, Parts]:
    """The ways to read one date. The key is an order, or "" where the spelling leaves no doubt."""
    if len(text) > 60:
        return {}
    text = _DECORATION.sub(" ", split_time(text)[0])
    numbers = re.findall(r"\d+", text)
    if word := re.sub(r"[\d\s/,.'-]", "", text):
        return _with_month_name(month_number(word), numbers)
    if len(numbers) == 1 and text.strip().isdecimal():
        return _from_digits(numbers[0])
    sizes = [len(number) for number in numbers]
    if len(numbers) == 2 and sorted(sizes)[1] == 4 and not re.search("[.,]", text):
        year, month = numbers if sizes[0] == 4 else numbers[::-1]
        return {"": (year, int(month), 1)}
    if len(numbers) != 3 or sizes[1] > 2 or "," in text:
        return {}
    a, b, c = numbers
    if sizes[0] == 4:
        return {"": (a, int(b), int(c))}
    if sizes[2] not in (2, 4):
        return {}
    ways = {"dmy": (c, int(b), int(a)), "mdy": (c, int(a), int(b))}
    return ways | {"ymd": (a, int(b), int(c))} if sizes[0] == sizes[2] == 2 else ways


def _with_month_name(month: int | None, numbers: list[str]) -> dict[str, Parts]:
    if month is None or not 1 <= len(numbers) <= 2:
        return {}
    *day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return {"": (year, month, int(day[0]) if day else 1)} if len(year) in (2, 4) else {}


def _from_digits(digits: str) -> dict[str, Parts]:
    if len(digits) == 5:
        day = _SPREADSHEET_EPOCH + datetime.timedelta(int(digits))
        return {"": (str(day.year), day.month, day.day)}
    if len(digits) in (4, 6, 8):
        return {"": (digits[:4], int(digits[4:6] or 1), int(digits[6:] or 1))}
    return {}


def is_date(text: str) -> bool:
    return any(1 <= month <= 12 and 1 <= day <= 31 for _, month, day in _parts(text).values())


def has_thai(text: str) -> bool:
    return bool(re.search("[ก-ฮ]", text))


def full_years(written: Iterable[str], notes: list[str], is_thai: bool = False) -> dict[str, int]:
    """Common-era years for years that may have two digits or be of the Buddhist era.

    In a file that `is_thai`, two digits are those of the Buddhist year.
    """
    years = {text: int(text) for text in written}
    if is_thai and years and max(map(len, years)) <= 2:
        this_year = datetime.date.today().year
        # A forecast may run into next year.
        latest = this_year + BUDDHIST_OFFSET + 1
        for text, year in years.items():
            years[text] = latest - (latest - year) % 100 - BUDDHIST_OFFSET
        first = min(years, key=years.__getitem__)
        notes.append(f"two-digit years were read as Buddhist era ({first} is {years[first]})")
        return years
    long = [year for text, year in years.items() if len(text) > 2]
    if long and 2400 <= min(long) <= max(long) <= 2700:
        notes.append(
            f"years were read as Buddhist era ({min(long)} is {min(long) - BUDDHIST_OFFSET})"
        )
        years = {
            text: year - BUDDHIST_OFFSET if len(text) > 2 else year for text, year in years.items()
        }
    if short := sorted({year for text, year in years.items() if len(text) <= 2}):
        # The record ends before the widest run of unused years, and not in the future.
        today = datetime.date.today().year
        gaps = np.diff([*short, short[0] + 100])
        last = short[int(gaps.argmax())] if gaps.max() > 1 else today % 100
        last = today - (today - last) % 100
        meant = {year: last - (last - year) % 100 for year in short}
        notes.append(f"two-digit years were read as {min(meant.values())} to {max(meant.values())}")
        years = {text: meant[year] if len(text) <= 2 else year for text, year in years.items()}
    return years


def _read_as(ways: dict[str, dict[str, Parts]], order: str, is_thai: bool) -> Dates:
    dates = Dates()
    chosen = {text: parts for text, way in ways.items() if (parts := way.get("") or way.get(order))}
    years = full_years({parts[0] for parts in chosen.values()}, dates.notes, is_thai)
    for text in ways:
        try:
            year, month, day = chosen[text]
            dates.days[text] = datetime.date(years[year], month, day).toordinal() - _EPOCH
        except (KeyError, ValueError, OverflowError):
            dates.faults[text] = f"{text.strip()[:40]!r} is not a date", "Write it as 2020-10-31."
    return dates


def _is_steady(dates: Dates) -> bool:
    """Whether these are over a year of consecutive months, or of consecutive days."""
    steps = np.diff(np.unique(list(dates.days.values())))
    monthly = len(steps) >= 12 and np.mean((steps >= 28) & (steps <= 31)) >= 0.9
    return bool(monthly or (len(steps) >= 31 and np.mean(steps == 1) >= 0.95))


def read_dates(cells: Iterable[str], order: str, setting: str, is_thai: bool = False) -> Dates:
    """Read each distinct cell. `setting` names the option by which a user gives `order`."""
    ways = {text: _parts(text) for text in dict.fromkeys(cells)}
    is_thai = is_thai or any(map(has_thai, ways))
    open_to_doubt = [text for text, way in ways.items() if len(way) > 1]
    if order or not open_to_doubt:
        dates = _read_as(ways, order, is_thai)
    else:
        dates = _settle_order(ways, open_to_doubt, setting, is_thai)
    if serial := next((text for text in dates.days if re.fullmatch(r"\s*\d{5}\s*", text)), None):
        day = np.datetime64(dates.days[serial], "D")
        dates.notes.append(f"numbers were read as spreadsheet dates ({serial.strip()} is {day})")
    return dates


def _settle_order(
    ways: dict[str, dict[str, Parts]], doubted: list[str], setting: str, is_thai: bool
) -> Dates:
    readings = {order: _read_as(ways, order, is_thai) for order in ORDERS}
    fewest = min(len(dates.faults) for dates in readings.values())
    fitting = {order: dates for order, dates in readings.items() if len(dates.faults) == fewest}
    first = next(iter(fitting.values()))
    differing = [t for t in doubted if len({d.days.get(t) for d in fitting.values()}) > 1]
    if not differing:
        return first
    likely = [order for order, dates in fitting.items() if _is_steady(dates)]
    if not likely and "dmy" in fitting and re.match(r"\s*\d+\.\d+\.\d{4}", differing[0]):
        likely = ["dmy"]  # nobody writes the month first with points
    text = differing[0]
    meanings = {o: np.datetime64(d.days[text], "D") for o, d in fitting.items() if text in d.days}
    if len(likely) == 1 and likely[0] in meanings:
        fitting[likely[0]].notes.append(
            f"dates were read as {likely[0]} ({text} is {meanings[likely[0]]})"
        )
        return fitting[likely[0]]
    choices = " or ".join(f"{day} ({order})" for order, day in meanings.items())
    first.days.clear()
    first.faults[text] = (
        f"the order of day and month is ambiguous: {text.strip()!r} may be {choices}",
        f"Write dates as 2020-10-31, or settle it with {setting}.",
    )
    return first
