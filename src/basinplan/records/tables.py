"""Finding the dated series in an agency's table: long, wide, or a row per year."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from basinplan.basin.periods import month_number
from basinplan.errors import Findings, bad_input, listing, suggest
from basinplan.files.dates import is_date
from basinplan.files.layout import clean_name, keyword
from basinplan.files.numerals import MISSING, is_number
from basinplan.files.sheets import Cells, Sheet, read_csv, read_workbook

_SEARCHED = 400
_YEAR = re.compile(r"\d{4}|\d\d")
_YEAR_HEADS = ("year", "yr", "yyyy", "ano", "año", "jahr", "année", "ปี", "year_nu", "calendar_year")
_MONTH_HEADS = ("month", "mon", "mo", "mm", "mes", "mês", "monat", "mois", "เดือน", "month_nu")
_DAY_HEADS = ("day", "dd", "dia", "día", "tag", "jour", "day_nu")
_DATE_HEAD = re.compile(r"(obs_)?date(_?time)?|month|day|yyyymm(dd)?|data|fecha|datum|วันที่")
_SITE_HEAD = re.compile(r"(?i)reservoir|station|site|gauge|gage|location|name|^id$")
_SITE_NUMBER_HEAD = re.compile(r"(reservoir|station|site|gau?ge)(_?(no|id|number|code))?|id")
_NOT_VALUES = re.compile(r"(?i)(_cd|flag|qual\w*|^ts_id|^sensor_number)$")
_WATER_YEAR = re.compile(r"(?i)\bwy\b|water[ _]?year")


@dataclass
class Column:
    headings: list[str]
    cells: Cells

    @property
    def name(self) -> str:
        return self.headings[0]

    @property
    def is_numeric(self) -> bool:
        given = [cell for cell in set(self.cells) if cell.strip().casefold() not in MISSING][:200]
        return 2 * sum(map(is_number, given)) > len(given)

    @property
    def is_site(self) -> bool:
        if self.is_numeric:
            return bool(_SITE_NUMBER_HEAD.fullmatch(keyword(self.name)))
        return bool(_SITE_HEAD.search(self.name)) and not _NOT_VALUES.search(self.name)

    @property
    def holds_values(self) -> bool:
        return self.is_numeric and not self.is_site and not _NOT_VALUES.search(self.name)


@dataclass
class Record:
    """One entry per date and row, with the other columns beside it."""

    sheet: Sheet
    dates: list[str]
    numbers: list[int]
    columns: list[Column]
    preamble: list[str]
    skipped: list[int] = field(default_factory=list)  # rows with numbers but no date


def open_sheet(path: Path, name: str | None, encoding: str, found: Findings) -> Sheet:
    if path.suffix.casefold() not in (".xlsx", ".xlsm"):
        return read_csv(path, found, _regularity, encoding)
    sheets = read_workbook(path)
    if name is not None:
        if title := next((title for title in sheets if keyword(title) == keyword(name)), None):
            return sheets[title]
        raise bad_input(f"there is no sheet {name!r}", suggest(name, sheets), path)
    filled = [title for title, sheet in sheets.items() if any(map(any, sheet.rows))]
    if len(filled) != 1:
        raise bad_input(
            f"the sheets with data are: {listing(filled, 30) or 'none'}",
            "Choose one with --sheet.",
            path,
        )
    return sheets[filled[0]]


def _regularity(rows: list[Cells]) -> int:
    """How many rows share the commonest width above one."""
    widths = Counter(len(row) for row in rows if len(row) > 1 and not row[0].startswith("#"))
    return max(widths.values(), default=0)


def find_record(sheet: Sheet, year_is: str | None) -> Record:
    numbered = [
        (n, row) for n, row in zip(sheet.numbers, sheet.rows, strict=True) if "".join(row).strip()
    ]
    comments = [" ".join(row) for _, row in numbered if row[0].lstrip().startswith("#")]
    numbered = [(n, row) for n, row in numbered if not row[0].lstrip().startswith("#")]
    width = max((len(row) for _, row in numbered), default=0)
    rows = [[*row, *[""] * (width - len(row))] for _, row in numbered]
    numbers = [n for n, _ in numbered]
    record = _by_year_and_month(sheet, rows, numbers, year_is) or _by_date(sheet, rows, numbers)
    if record is None:
        remedy = (
            "Give a column of dates, columns year and month, or a row per year under month names."
        )
        raise bad_input("no dated values were found", remedy, sheet.file)
    record.preamble += comments
    return record


def _titles(rows: Sequence[Cells]) -> list[str]:
    return [" ".join(row).strip() for row in rows]


def _by_year_and_month(
    sheet: Sheet, rows: list[list[str]], numbers: list[int], year_is: str | None
) -> Record | None:
    top = next((n for n, row in enumerate(rows[:_SEARCHED]) if _month_columns(row)), None)
    if top is None:
        return None
    header, months = rows[top], _month_columns(rows[top])
    body = rows[top + 1 :]
    spare = [at for at in range(len(header)) if at not in months]
    year_at = max(
        spare,
        key=lambda at: (
            keyword(header[at]) in _YEAR_HEADS,
            at < min(months),
            sum(bool(_year(row[at])) for row in body),
        ),
    )
    order = list(months.values())
    in_season_order = all((later - earlier) % 12 == 1 for earlier, later in pairwise(order))
    first = order[0] if in_season_order else 1
    wraps = min(order) < first
    if wraps and _WATER_YEAR.search(header[year_at]) and first >= 7:
        year_is = year_is or "end"
    others = [at for at in range(min(months)) if at != year_at]
    record = Record(sheet, [], [], [], _titles(rows[: top + 1]))
    values: list[str] = []
    beside: list[list[str]] = [[] for _ in others]
    for number, row in zip(numbers[top + 1 :], body, strict=True):
        if not (year := _year(row[year_at])):
            record.skipped += [number] * any(is_number(row[at]) for at in months)
            continue
        is_span = bool(re.search("[/-]", row[year_at]))
        if wraps and not (year_is or is_span):
            message = (
                f"the row for {year} runs over New Year, so {year} may be its start or its end"
            )
            raise bad_input(
                message, "Say which with --year-is start or --year-is end.", sheet.file, number
            )
        for at, month in months.items():
            shift = (month < first) - (wraps and year_is == "end" and not is_span)
            shifted = f"{(int(year) + shift) % 10 ** len(year):0{len(year)}}"
            record.dates.append(f"1 {header[at].strip()} {shifted}")
            record.numbers.append(number)
            values.append(row[at])
            for cells, other in zip(beside, others, strict=True):
                cells.append(row[other])
    labels = [
        Column([clean_name(header[at]) or "name"], cells)
        for at, cells in zip(others, beside, strict=True)
    ]
    record.columns = [
        Column(["monthly values"], values),
        *(c for c in labels if c.is_site or not c.is_numeric),
    ]
    return record if values else None


def _month_columns(header: Cells) -> dict[int, int]:
    months = {at: month for at, cell in enumerate(header) if (month := month_number(cell))}
    return (
        months
        if len(set(months.values())) == len(months) >= 6 and len(header) > len(months)
        else {}
    )


def _year(cell: str) -> str | None:
    """The year in "1931", or the first in "1931/32". A longer span is a footer's mean."""
    text = re.sub(r"[.,]0$", "", cell.strip())
    if span := re.fullmatch(r"(\d{4})[/-](\d\d|\d{4})", text):
        return span[1] if (int(span[1]) + 1) % 100 == int(span[2]) % 100 else None
    return text if _YEAR.fullmatch(text) else None


def _date_cells(rows: list[list[str]]) -> tuple[list[str], list[int]] | None:
    """Each row's date as text, and the columns that it came from."""
    head = rows[:_SEARCHED]
    for header in head:
        titles = [keyword(cell) for cell in header]
        year, month, day = (
            next((at for at, title in enumerate(titles) if title in heads), None)
            for heads in (_YEAR_HEADS, _MONTH_HEADS, _DAY_HEADS)
        )
        if year is not None and month is not None:
            parts = [
                (row[year].strip(), row[month].strip(), "1" if day is None else row[day].strip())
                for row in rows
            ]
            return [
                f"{y}-{month_number(m) or m}-{d}" if len(y) == 4 else "" for y, m, d in parts
            ], [at for at in (year, month, day) if at is not None]

    def score(at: int) -> tuple[int, int]:
        dated = [row[at] for row in head if is_date(row[at])]
        spelled = sum(not is_number(cell) for cell in dated)
        # Bare numbers are dates only under a heading that says so, and if no column does better.
        headed = any(_DATE_HEAD.fullmatch(keyword(row[at])) for row in head)
        return (spelled, 0) if spelled > 1 else (0, len(dated) * headed + spelled)

    at = max(range(len(rows[0]) if rows else 0), key=lambda at: (score(at), -at), default=None)
    return None if at is None or not any(score(at)) else ([row[at] for row in rows], [at])


def _by_date(sheet: Sheet, rows: list[list[str]], numbers: list[int]) -> Record | None:
    if not (dated := _date_cells(rows)):
        return None
    dates, used = dated
    known = {text: is_date(text) for text in set(dates)}
    body = [n for n, text in enumerate(dates) if known[text]]
    # A title may be a date too; the record starts with the first date that has a number beside it.
    beside = (
        n for n in body if any(is_number(cell) for at, cell in enumerate(rows[n]) if at not in used)
    )
    first = next(beside, len(rows))
    while first and first < len(rows) and known[dates[first - 1]]:
        first -= 1
    body = [n for n in body if n >= first]
    if not body:
        return None
    above = rows[: body[0]]
    headers = [
        row for row in above if sum(bool(cell.strip()) for cell in row) > 1 or (row is above[-1])
    ]
    titles = [row for row in above if row not in headers]
    # The second header row of an RDB file gives field widths, such as 14n.
    headers = [
        row for row in headers if not all(re.fullmatch(r"\d+[sdn]|", cell.strip()) for cell in row)
    ]
    record = Record(
        sheet, [dates[n] for n in body], [numbers[n] for n in body], [], _titles(titles)
    )
    for at in range(len(rows[0])):
        if at not in used:
            headings = [name for row in headers if (name := clean_name(row[at]))]
            record.columns.append(
                Column(headings or [f"column {at + 1}"], [rows[n][at] for n in body])
            )
    for n in range(body[0], len(rows)):
        if not known[dates[n]] and any(
            is_number(cell) for at, cell in enumerate(rows[n]) if at not in used
        ):
            if (
                n < body[-1]
                and re.search(r"\d", dates[n])
                and not re.search(r"[^\W\d]{4}", dates[n])
            ):
                raise bad_input(
                    f"{dates[n].strip()[:40]!r} is not a date",
                    "Correct it.",
                    sheet.file,
                    numbers[n],
                )
            record.skipped.append(numbers[n])
    return record
