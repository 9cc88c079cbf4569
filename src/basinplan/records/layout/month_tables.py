"""Tables with a column for each month: a row for each year, or a yearbook's row for each day."""

import re
from calendar import isleap
from itertools import pairwise

from basinplan.basin.month_names import MONTHS, month_number
from basinplan.errors import bad_input
from basinplan.files.tables.dates import full_years, has_thai
from basinplan.files.tables.layout import clean_name, heading, keyword
from basinplan.files.tables.numerals import is_number
from basinplan.records.layout.cells import Grid
from basinplan.records.layout.stamps import DAY_HEADS, YEAR_HEADS, cell
from basinplan.records.record import Column, Record

_YEAR = re.compile(r"\d{4}|\d\d")
_WATER_YEAR = re.compile(r"(?i)\bwy\b|water[ _]?year")
_SUMS = re.compile(r"(?i)tot|sum|mean|av(era)?g|ann?u|year|jahr|m[eé]dia|moy|station|site")
_DAYS_IN = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
Months = dict[int, int]  # by column
Year = tuple[str, bool]  # as written, and whether it is known to be the year of the first month


def month_table(grid: Grid, year_is: str | None) -> Record | None:
    """A yearbook may hold one such table after another."""
    tops = [
        n
        for n, row in enumerate(grid.rows)
        if len(row) > 6 and not row[-3][:1].isdigit() and _month_columns(row)
    ]
    titles = [grid.text(n) for n in range(tops[0] + 1)] if tops else []
    record = Record(grid, [], [], [Column(0, ["values"], [])], titles, is_by_year=True)
    labels: dict[int, Column] = {}
    titles_from = 0
    for top, end in pairwise([*tops, len(grid.rows)]):
        titles_from = _read_table(record, labels, top, end, titles_from, year_is)
    record.columns += [
        c
        for c in labels.values()
        if len(c.cells) == len(record.stamps) and (c.is_site or not c.is_numeric)
    ]
    return record if record.stamps else None


def _month_columns(header: list[str]) -> Months:
    months = {
        at: month for at, text in enumerate(header) if (month := month_number(heading(text)[0]))
    }
    return months if len(set(months.values())) == len(months) >= 6 else {}


def _year(text: str) -> Year | None:
    """The year in "1931", or the first in "1931/32". A longer span is a footer's mean."""
    text = re.sub(r"[.,]0$", "", text)
    if span := re.fullmatch(r"(\d{4}) ?[/-] ?(\d\d|\d{4})", text):
        return (span[1], True) if (int(span[1]) + 1) % 100 == int(span[2]) % 100 else None
    return (text, False) if _YEAR.fullmatch(text) else None


def _read_table(
    record: Record,
    labels: dict[int, Column],
    top: int,
    end: int,
    titles_from: int,
    year_is: str | None,
) -> int:
    """Add one table's entries. Returns the row after its last one."""
    grid = record.grid
    header, body = grid.rows[top], [n for n in range(top + 1, end) if not grid.is_comment[n]]
    if 0 in _month_columns(header) and body and len(grid.rows[body[0]]) > len(header):
        header = ["", *header]  # the first column has no heading, and spaces do not show that
    months = _month_columns(header)
    spare = [at for at in range(len(header)) if at not in months]
    day_at = next((at for at in spare if _counts_days(grid, header, body, at)), None)
    year_at = max(
        (
            at
            for at in spare
            if at != day_at
            and (day_at is None or at < min(months) or keyword(header[at]) in YEAR_HEADS)
        ),
        key=lambda at: (
            keyword(header[at]) in YEAR_HEADS,
            at < min(months),
            sum(bool(_year(cell(grid.rows[n], at))) for n in body),
        ),
        default=None,
    )
    if year_at is not None and not any(_year(cell(grid.rows[n], year_at)) for n in body):
        year_at = None
    order = list(months.values())
    _require_known(grid, top, header, months, (year_at, day_at))
    # Months may be left out. If they are in no order, as in a pivot table, it is a calendar year.
    first = order[0] if sum((b - a) % 12 for a, b in pairwise(order)) < 12 else 1
    wraps, titles = min(order) < first, " ".join(grid.text(n) for n in range(titles_from, top + 1))
    if wraps and first >= 7 and _WATER_YEAR.search(titles if year_at is None else header[year_at]):
        year_is = year_is or "end"
    titled = (
        _titled_year(grid, top, titles, first) if year_at is None and day_at is not None else None
    )
    last = top
    for n in body:
        row, number = grid.rows[n], grid.numbers[n]
        year = titled if year_at is None else _year(cell(row, year_at))
        day = "1" if day_at is None else cell(row, day_at)
        if not (year and day.isdecimal() and 1 <= int(day) <= 31):
            if any(is_number(cell(row, at)) for at in months):
                record.skipped.append(number)
            continue
        if wraps and not (year_is or year[1]):
            message = f"this row runs over New Year, so {year[0]} may be its start or its end"
            remedy = "Say which with --year-is start or --year-is end."
            raise bad_input(message, remedy, grid.file, number)
        if grid.delimiter == " " and len(row) <= max(months):
            row = _without_blanks(grid, n, months, int(day) if day_at is not None else 0)
        last = n
        for at, month in months.items():
            shift = (month < first) - (wraps and year_is == "end" and not year[1])
            written = f"{(int(year[0]) + shift) % 10 ** len(year[0]):0{len(year[0])}}"
            if not _exists(int(day), month, written, has_thai(titles)):
                if is_number(cell(row, at)) and re.search("[1-8]", cell(row, at)):
                    message = (
                        f"{MONTHS[month - 1]} {written} has no day {day}, but a value stands there"
                    )
                    raise bad_input(message, "Check the row, and --year-is.", grid.file, number)
                continue
            record.stamps.append(f"{day} {MONTHS[month - 1]} {written}")
            record.numbers.append(number)
            record.columns[0].cells.append(cell(row, at))
            for other in set(range(min(months))) - {year_at, day_at}:
                empty = Column(other + 1, [clean_name(header[other]) or "name"], [])
                labels.setdefault(other, empty).cells.append(cell(row, other))
    return last + 1


def _require_known(
    grid: Grid, top: int, header: list[str], months: Months, taken: tuple[int | None, ...]
) -> None:
    """Refuse a column that stands where a missing month would, lest it or the rest be misdated."""
    first, last = min(months), max(months)
    is_nearly_whole = 9 <= len(months) < 12
    for at in range(max(first - is_nearly_whole, 0), min(last + 1 + is_nearly_whole, len(header))):
        if at in months or at in taken or _SUMS.search(header[at]) or not header[at]:
            continue
        before = [months[other] for other in months if other < at]
        expected = (before[-1] if before else months[first] - 2) % 12 + 1
        has_numbers = any(is_number(cell(row, at)) for row in grid.rows[top + 1 : top + 9])
        if expected not in months.values() and has_numbers:
            message = f"{header[at]!r} is not the name of a month"
            remedy = f"Head it {MONTHS[expected - 1]} if it is that, or delete the column."
            raise bad_input(message, remedy, grid.file, grid.numbers[top])


def _counts_days(grid: Grid, header: list[str], body: list[int], at: int) -> bool:
    """Days run from 1 to about 31; two-digit years seldom do, and then a heading says so."""
    if keyword(header[at]) in YEAR_HEADS:
        return False
    numbers = [int(text) for n in body if (text := cell(grid.rows[n], at)).isdecimal()]
    is_headed = keyword(header[at]) in (*DAY_HEADS, "date")
    return (
        bool(numbers) and max(numbers) <= 31 and (is_headed or numbers[:28] == list(range(1, 29)))
    )


def _titled_year(grid: Grid, top: int, titles: str, first: int) -> Year:
    names = re.findall(r"([^\W\d]+\.?),? (\d{4})\b", titles)
    if starts := [year for name, year in names if month_number(name) == first]:
        return starts[-1], True
    spans = [
        year for text in re.findall(r"\b\d{4} ?[/-] ?\d{2,4}\b", titles) if (year := _year(text))
    ]
    labelled = re.findall(rf"(?i)(?:{'|'.join(YEAR_HEADS)}|\bwy)\W{{0,5}}(\d{{4}})\b", titles)
    years = set(labelled or re.findall(r"(?<![\d.])(?:1[89]|2[0-6])\d\d(?![\d.]\d|\d)", titles))
    if spans or len(years) == 1:
        return spans[-1] if spans else (years.pop(), False)
    message = "this table has a row for each day, but its titles name no single year"
    raise bad_input(message, "Put a line such as Year 2003 above it.", grid.file, grid.numbers[top])


def _exists(day: int, month: int, year: str, is_thai: bool) -> bool:
    return day <= _DAYS_IN[month - 1] and (
        (day, month) != (29, 2) or isleap(full_years([year], [], is_thai)[year])
    )


def _without_blanks(grid: Grid, n: int, months: Months, day: int) -> list[str]:
    """A row that spaces have closed up. Only the days that a month lacks can be put back."""
    row = list(grid.rows[n])
    lacking = [at for at, month in months.items() if day > _DAYS_IN[month - 1] - (month == 2)]
    if len(row) + len(lacking) != max(months) + 1:
        message = (
            "this row has fewer cells than there are months, and it is unclear which are blank"
        )
        raise bad_input(message, "Write NA in the blanks.", grid.file, grid.numbers[n])
    for at in lacking:
        row.insert(at, "")
    return row
