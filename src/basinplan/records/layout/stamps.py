"""Step 2: which columns of a grid date its rows."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from operator import itemgetter

from basinplan.basin.month_names import MONTHS, month_number
from basinplan.files.tables.dates import is_date, split_time
from basinplan.files.tables.layout import heading, keyword
from basinplan.files.tables.numerals import is_number
from basinplan.records.layout.cells import Grid

YEAR_HEADS: tuple[str, ...] = ("year", "yr", "yy", "yyyy", "year_nu", "calendar_year", "ปี")
YEAR_HEADS += ("ano", "año", "jahr", "année", "anno", "jaar", "rok", "år")
MONTH_HEADS = ("month", "mon", "mo", "mm", "mes", "mês", "monat", "mois", "เดือน", "month_nu")
DAY_HEADS = ("day", "days", "dd", "dia", "día", "tag", "jour", "dy", "day_nu", "วันที่", "วัน")
_DATE_HEAD = re.compile(
    r"(obs_)?date(_?time)?|time(_?stamp)?|month|day|yyyymm(dd)?|data|fecha|datum|วันที่"
)
_HOUR_HEAD = re.compile(r"hours?|hr|hh(:?mm)?|time|hora|heure|ora|stunde|uhrzeit|zeit|เวลา")
_MINUTE_HEAD = re.compile(r"minutes?|minuto|mi")
_MONTH_AND_YEAR = re.compile(r"moyr|mmyy(yy)?|(yrmo|(yy)?yymm)")
_CLOCK = re.compile(r"(?i)\d{1,2}:\d\d(:\d\d)?( ?[ap]m)?")
_PACKED = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])([0-3]\d( ?\d{2,6})?)?")
_SAMPLED = 300
_HEADER_ROWS = 400
_COLUMNS = 12  # in which a date without a heading is looked for


@dataclass(frozen=True)
class Stamping:
    columns: tuple[int, ...]
    read: Callable[[list[str]], str]  # a row's date and time as one text; empty if it has none


@lru_cache(maxsize=100_000)
def _is_day(text: str) -> bool:
    return is_date(text)


def is_stamp(text: str) -> bool:
    return bool(text) and _is_day(split_time(text)[0])


def heads_a_date(text: str) -> bool:
    return bool(_DATE_HEAD.fullmatch(heading(text)[0])) or keyword(text) in YEAR_HEADS


def cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def find_stamping(grid: Grid) -> Stamping | None:
    """The way that dates most rows. Among equals, a heading or a spelled date decides."""
    rows = [row for row, hidden in zip(grid.rows, grid.is_comment, strict=True) if not hidden]
    sample = rows[:: len(rows) // _SAMPLED + 1]

    def merit(way: Stamping) -> float:
        stamps = [stamp for row in sample if is_stamp(stamp := way.read(row))]
        return len(stamps) * (1 if len(set(stamps)) > 1 else 0.1)

    ways = [*_headed_parts(grid), *_one_column(grid, sample), *_bare_parts(sample)]
    merits = [merit(way) for way in ways]
    best = next(
        (w for w, m in zip(ways, merits, strict=True) if m > 0 and m >= 0.9 * max(merits)), None
    )
    return best and _with_clock(best, grid, sample)


def _from_parts(year: int, month: int, day: int | None) -> Stamping:
    def read(row: list[str]) -> str:
        y, m, d = (
            re.sub(r"[.,]0$", "", cell(row, at)) if at is not None else "1"
            for at in (year, month, day)
        )
        is_whole = (
            len(y) == 4 and y.isdecimal() and d.isdecimal() and (m.isdecimal() or month_number(m))
        )
        return f"{y}-{month_number(m) or m}-{d}" if is_whole else ""

    return Stamping(tuple(at for at in (year, month, day) if at is not None), read)


def _headed_parts(grid: Grid) -> Iterator[Stamping]:
    for row in grid.rows[:_HEADER_ROWS]:
        titles = [keyword(title) for title in row]
        year, month, day = (
            next((at for at, title in enumerate(titles) if title in heads), None)
            for heads in (YEAR_HEADS, MONTH_HEADS, DAY_HEADS)
        )
        if year is not None and month is not None:
            yield _from_parts(year, month, day)
        for at, title in enumerate(titles):
            if day is not None and (packed := _MONTH_AND_YEAR.fullmatch(title)):
                yield _from_packed_month(at, day, is_year_first=bool(packed[2]))


def _from_packed_month(at: int, day: int, is_year_first: bool) -> Stamping:
    def read(row: list[str]) -> str:
        text = cell(row, at).zfill(4 if len(cell(row, at)) <= 4 else 6)
        year, month = (text[:-2], text[-2:]) if is_year_first else (text[2:], text[:2])
        is_whole = (text + cell(row, day)).isdecimal() and 1 <= int(month) <= 12
        return f"{cell(row, day)} {MONTHS[int(month) - 1]} {year}" if is_whole else ""

    return Stamping((at, day), read)


def _one_column(grid: Grid, sample: list[list[str]]) -> Iterator[Stamping]:
    """Bare numbers are dates only under a heading that says so, or packed as 20030101."""
    headed = {
        at
        for row in grid.rows[:_HEADER_ROWS]
        for at, c in enumerate(row)
        if _DATE_HEAD.fullmatch(keyword(c))
    }
    width = min(max(map(len, sample), default=0), 40)

    def column(at: int, admits: Callable[[str], object]) -> Stamping:
        return Stamping((at,), lambda row: text if admits(text := cell(row, at)) else "")

    for at in sorted(range(width), key=lambda at: at not in headed):
        yield column(at, lambda text: not is_number(text))

    def spelled_out(at: int) -> Stamping:
        """1 Jan 2003, split at its spaces."""

        def read(row: list[str]) -> str:
            is_date_like = len(row) > at + 3 and any(map(month_number, row[at : at + 2]))
            return " ".join(row[at : at + 3]) if is_date_like else ""

        return Stamping((at, at + 1, at + 2), read)

    yield from map(spelled_out, range(min(width, _COLUMNS) - 2))
    for at in range(width):
        if at in headed or at < _COLUMNS:
            yield column(at, bool if at in headed else _PACKED.fullmatch)


def _bare_parts(sample: list[list[str]]) -> Iterator[Stamping]:
    """Year, month and day in neighbouring columns, told apart by their ranges."""
    width = min(max(map(len, sample), default=0), _COLUMNS)
    numbers = [
        [int(text) for row in sample if (text := cell(row, at)).isdecimal()] for at in range(width)
    ]

    def holds(at: int, least: int, most: int) -> bool:
        inside = sum(least <= n <= most for n in numbers[at]) if 0 <= at < width else 0
        return inside >= 0.6 * len(sample) > 0 and inside >= 0.9 * len(numbers[at])

    for year in (at for at in range(width) if holds(at, 1800, 2700)):
        after = [(year + 1, year + 2)]
        before = [
            pair
            for pair in permutations((year - 1, year - 2))
            if holds(pair[0], 1, 12) and holds(pair[1], 1, 31)
        ]
        # Where either could be the month, they make one date, whose order is settled as usual.
        if len(before) == 2:
            yield _joined(year - 2)
        for month, day in after + before:
            if (
                holds(month, 1, 12)
                and holds(day, 1, 31)
                and max(month, day, year) + 1 < max(map(len, sample))
            ):
                yield _from_parts(year, month, day)
        for month in (year + 1, year - 1):
            if holds(month, 1, 12):
                yield _from_parts(year, month, None)


def _joined(first: int) -> Stamping:
    return Stamping((first, first + 1, first + 2), lambda row: "/".join(row[first : first + 3]))


def _with_clock(way: Stamping, grid: Grid, sample: list[list[str]]) -> Stamping:
    """Take in a time of day that stands in the next column, or under a heading that says so."""
    dated = [row for row in sample if is_stamp(way.read(row))]
    if any(split_time(way.read(row))[1] for row in dated):
        return way
    after = max(way.columns) + 1
    hour, minute = (_headed(grid, heads, way.columns) for heads in (_HOUR_HEAD, _MINUTE_HEAD))
    # After a packed date, 0000 or 1230 is a time if more cells follow.
    is_packed = all(
        re.fullmatch(r"\d{8}", way.read(r))
        and re.fullmatch(r"[012]\d[0-5][05]", cell(r, after))
        and cell(r, after + 1)
        for r in dated
    )
    for at in (after,) if hour is None else (hour, after):
        if all(_CLOCK.fullmatch(cell(row, at)) for row in dated):
            return _with_time(way, (at,), itemgetter(0))
    hour = after if is_packed else hour
    if hour is None or not all(cell(row, hour).isdecimal() for row in dated):
        return way
    latest = max(int(cell(row, hour)) for row in dated)
    if latest <= 24 and not is_packed:
        columns = (hour,) if minute is None else (hour, minute)
        return _with_time(way, columns, lambda cells: f"{cells[0]}:{''.join(cells[1:]):0>2}")
    if is_packed or 100 <= latest <= 2400:
        return _with_time(way, (hour,), lambda cells: f"{cells[0][:-2] or 0}:{cells[0][-2:]:0>2}")
    return way


def _with_time(
    way: Stamping, columns: tuple[int, ...], clock: Callable[[list[str]], str]
) -> Stamping:
    def read(row: list[str]) -> str:
        date, cells = way.read(row), [cell(row, at) for at in columns]
        return f"{date} {clock(cells)}" if date and cells[0] else date

    return Stamping((*way.columns, *columns), read)


def _headed(grid: Grid, heads: re.Pattern[str], taken: tuple[int, ...]) -> int | None:
    cells = (each for row in grid.rows[:_HEADER_ROWS] for each in enumerate(row[:_COLUMNS]))
    return next((at for at, c in cells if at not in taken and heads.fullmatch(heading(c)[0])), None)
