"""Tables whose dates run across as well as down, rewritten with a row for each date."""

import re
from calendar import monthrange
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, zip_longest

from basinplan.basin.month_names import month_number
from basinplan.errors import bad_input
from basinplan.files.tables.dates import BUDDHIST_OFFSET
from basinplan.files.tables.layout import heading, keyword
from basinplan.files.tables.numerals import is_number
from basinplan.records.layout.cells import SPACES, Grid
from basinplan.records.layout.stamps import DAY_HEADS, MONTH_HEADS, YEAR_HEADS, cell

_HEADER_ROWS = 60
_DAY = re.compile(r"(?i)\D{0,8}?0?(\d\d?)")  # 1, d01, Day 1 or FLOW1
_YEAR = re.compile(r"(?i)(?:wy ?)?((?:1[89]|2[0-6])\d\d)(?:\.0)?")
_YEAR_AND_MONTH = re.compile(r"(\d{4})[-/. ]?(\d\d?)(?:[-/.]0?1)?")

Entry = tuple[int, tuple[int, int, int], list[str], str]  # its row, date, labels and value


def transposed(grid: Grid) -> Grid:
    """Its table with rows for columns. Titles, which have one cell, stay above it."""
    is_title = [
        hidden or sum(map(bool, row)) < 2
        for row, hidden in zip(grid.rows, grid.is_comment, strict=True)
    ]
    titles = [row for row, is_one in zip(grid.rows, is_title, strict=True) if is_one]
    table = (row for row, is_one in zip(grid.rows, is_title, strict=True) if not is_one)
    rows = [list(each) for each in zip_longest(*table, fillvalue="")]
    numbers = [n for n, row in enumerate(rows, 1) if any(row)]
    return Grid(
        f"{grid.file} (turned, so a row here is its column)",
        [*titles, *(rows[n - 1] for n in numbers)],
        [0] * len(titles) + numbers,
        [True] * len(titles) + [False] * len(numbers),
        grid.delimiter if grid.delimiter != SPACES else "\t",
    )


def by_date(grid: Grid, year_is: str | None) -> Grid | None:
    """From a column for each day of the month, or for each year. None if it has neither."""
    for top, header in enumerate(grid.rows[:_HEADER_ROWS]):
        for read in (_days_across, _years_across):
            if entries := list(read(grid, top, year_is)):
                return _long(grid, top, header, entries)
    return None


def _long(grid: Grid, top: int, header: list[str], entries: list[Entry]) -> Grid:
    rows, numbers = [], []
    for number, (year, month, day), labels, value in entries:
        common_era = year - BUDDHIST_OFFSET if year > 2400 else year
        if day <= monthrange(common_era, month)[1]:
            rows.append([f"{year}-{month:02}-{day:02}", *labels, value])
            numbers.append(number)
        elif is_number(value) and re.search("[1-8]", value):
            message = f"{year}-{month:02} has no day {day}, but a value stands there"
            raise bad_input(message, "Check the row.", grid.file, number)
    heads = ["date", *(header[at] for at in _label_columns(header)), "values"]
    titles = [[" ".join(row)] for row in grid.rows[: top + 1]]
    return replace(
        grid,
        rows=[*titles, heads, *rows],
        numbers=[*grid.numbers[: top + 1], grid.numbers[top], *numbers],
        is_comment=[True] * len(titles) + [False] * (len(rows) + 1),
        delimiter=grid.delimiter if grid.delimiter != SPACES else "\t",
    )


def _label_columns(header: list[str]) -> list[int]:
    """Those before the numbered ones that are no part of the date, such as a site's."""
    numbered = (at for at, text in enumerate(header) if re.search(r"\d", text))
    dating = (*YEAR_HEADS, *MONTH_HEADS, *DAY_HEADS, "date", "")
    return [at for at in range(next(numbered, 0)) if heading(header[at])[0] not in dating]


def _headed(header: list[str], heads: tuple[str, ...]) -> int | None:
    return next((at for at, text in enumerate(header) if keyword(text) in heads), None)


def _month(text: str) -> int | None:
    return int(text) if text.isdecimal() and 1 <= int(text) <= 12 else month_number(text)


def _body(grid: Grid, top: int) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each row below the header, with its number and its labels."""
    labelled = _label_columns(grid.rows[top])
    for n in range(top + 1, len(grid.rows)):
        if not grid.is_comment[n]:
            yield grid.numbers[n], grid.rows[n], [cell(grid.rows[n], at) for at in labelled]


def _days_across(grid: Grid, top: int, year_is: str | None) -> Iterator[Entry]:
    """A row for each month. Thirty-one traces of a forecast have a `date`, and so are not taken."""
    header, days = grid.rows[top], dict[int, int]()
    for at, text in enumerate(header):
        if (numbered := _DAY.fullmatch(heading(text)[0])) and int(numbered[1]) == len(days) + 1:
            days[at] = len(days) + 1
    year_at, month_at = _headed(header, YEAR_HEADS), _headed(header, MONTH_HEADS)
    if len(days) != 31 or month_at is None or _headed(header, DAY_HEADS) is not None:
        return
    for number, row, labels in _body(grid, top):
        year, month = cell(row, year_at or 0), _month(cell(row, month_at))
        if year_at is None and (both := _YEAR_AND_MONTH.fullmatch(cell(row, month_at))):
            year, month = both[1], _month(both[2])
        if _YEAR.fullmatch(year) and month:
            for at, day in days.items():
                yield number, (int(year[:4]), month, day), labels, cell(row, at)


def _years_across(grid: Grid, top: int, year_is: str | None) -> Iterator[Entry]:
    """A row for each day of the year, as 1 Oct, or under the headings month and day."""
    header = grid.rows[top]
    years = {at: int(y[1]) for at, text in enumerate(header) if (y := _YEAR.fullmatch(text))}
    if len(years) < 2 or _headed(header, YEAR_HEADS) is not None:
        return
    month_at, day_at, rows = _headed(header, MONTH_HEADS), _headed(header, DAY_HEADS), []
    for number, row, labels in _body(grid, top):
        parts = re.findall(r"\d+|[^\W\d]+", cell(row, 0))
        if month_at is not None and day_at is not None:
            parts = [cell(row, month_at), cell(row, day_at)]
        elif parts and parts[0].isdecimal():
            parts = parts[::-1] if not parts[-1].isdecimal() else []
        if len(parts) == 2 and (month := _month(parts[0])) and parts[1].isdecimal():
            rows.append((number, row, labels, month, int(parts[1])))
    if not rows or not all(1 <= day <= 31 for *_, day in rows):
        return
    wraps, first = any(a[3] > b[3] for a, b in pairwise(rows)), rows[0][3]
    is_water_year = first >= 7 and any(text.casefold().startswith("wy") for text in header)
    if wraps and not (year_is := year_is or ("end" if is_water_year else None)):
        message = "these rows run over New Year, so a column's year may be its start or its end"
        raise bad_input(message, "Say which with --year-is start or --year-is end.", grid.file)
    for at, year in years.items():
        for number, row, labels, month, day in rows:
            shift = (month < first) - (year_is == "end") if wraps else 0
            yield number, (year + shift, month, day), labels, cell(row, at)
