"""Step 3: the block of dated rows among titles, metadata and footnotes, and its headings."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from basinplan.errors import bad_input
from basinplan.files.tables.layout import clean_name, keyword
from basinplan.files.tables.numerals import is_number
from basinplan.records.layout.cells import SPACES, Grid
from basinplan.records.layout.month_tables import month_table
from basinplan.records.layout.stamps import Stamping, cell, find_stamping, heads_a_date, is_stamp
from basinplan.records.layout.turned_tables import by_date, transposed
from basinplan.records.record import Column, Record

_FIELD_WIDTH = re.compile(r"\d+[sdn]|[-=_]{2,}|")  # the second header row of an RDB file, or a rule
_METADATA_ROWS = 20  # dated rows above the record that may be a gauge's own history


def find_record(grid: Grid, year_is: str | None) -> Record:
    if long := by_date(grid, year_is):
        record = _as_it_stands(long, year_is)
        if record:
            return replace(record, is_by_year=True, date_columns="its rows and its headings")
    if record := _as_it_stands(grid, year_is) or _as_it_stands(transposed(grid), year_is):
        return record
    remedy = "Give a column of dates, columns year and month, or a row per year under month names."
    raise bad_input("no dated values were found", remedy, grid.file)


def _as_it_stands(grid: Grid, year_is: str | None) -> Record | None:
    if record := month_table(grid, year_is):
        return record
    stamping = find_stamping(grid)
    return _dated_block(grid, stamping) if stamping else None


def _dated_block(grid: Grid, stamping: Stamping) -> Record | None:
    stamps = [
        "" if hidden else stamping.read(row)
        for row, hidden in zip(grid.rows, grid.is_comment, strict=True)
    ]

    def has_numbers(n: int) -> bool:
        return any(
            is_number(text) for at, text in enumerate(grid.rows[n]) if at not in stamping.columns
        )

    runs: list[list[int]] = []
    for n in (n for n, stamp in enumerate(stamps) if is_stamp(stamp)):
        if runs and runs[-1][-1] == n - 1:
            runs[-1].append(n)
        else:
            runs.append([n])
    runs = [run for run in runs if any(map(has_numbers, run))]
    if not runs:
        return None
    # A short run above a heading or label, before the longest run, is the gauge's metadata.
    longest = max(runs, key=len)
    first = runs.index(longest)
    while first and (
        len(runs[first - 1]) > _METADATA_ROWS
        or not _is_introduced(grid, runs[first - 1], runs[first], stamping)
    ):
        first -= 1
    body = [n for run in runs[first:] for n in run]
    width = max(len(grid.rows[n]) for n in body)
    headers = _header_rows(grid, body, stamping, runs[first - 1][-1] + 1 if first else 0)
    columns = [
        Column(
            at + 1,
            [name for row in headers.values() if (name := clean_name(cell(row, at)))],
            [cell(grid.rows[n], at) for n in body],
        )
        for at in range(width)
        if at not in stamping.columns
    ]
    above = (n for n in range(len(grid.rows)) if n < body[0] or grid.is_comment[n])
    preamble = [grid.text(n) for n in above if n not in headers]
    preamble += [" ".join(cell(row, at) for at in stamping.columns) for row in headers.values()]
    # Lines of keys and values may be as wide as the data, and so be taken for its headings.
    pairs = (pair for row in headers.values() for pair in pairwise(row[1:]))
    preamble += [f"unit: {value}" for key, value in pairs if keyword(key) in ("unit", "units")]
    record = Record(
        grid, [stamps[n] for n in body], [grid.numbers[n] for n in body], columns, preamble
    )
    named = (
        next((cell(row, at) for row in reversed(headers.values()) if cell(row, at)), "")
        or f"column {at + 1}"
        for at in stamping.columns
    )
    record.date_columns = ", ".join(named)
    record.skipped = [grid.numbers[n] for run in runs[:first] for n in run]
    for n in sorted(set(range(body[0], len(stamps))) - set(body)):
        if not grid.is_comment[n] and has_numbers(n):
            written = " ".join(cell(grid.rows[n], at) for at in stamping.columns)
            if n < body[-1] and re.search(r"\d", written) and not re.search(r"[^\W\d]{4}", written):
                raise bad_input(
                    f"{written[:40]!r} is not a date", "Correct it.", grid.file, grid.numbers[n]
                )
            record.skipped.append(grid.numbers[n])
    _check_widths(grid, body, headers)
    return record


def _is_introduced(grid: Grid, earlier: list[int], run: list[int], stamping: Stamping) -> bool:
    """Whether words alone stand between two runs, other than the heading that both have."""
    between = range(earlier[-1] + 1, run[0])
    if earlier[0] and grid.rows[earlier[0] - 1] == grid.rows[run[0] - 1]:
        return False
    return any(
        not grid.is_comment[n]
        and not re.search(r"\d", grid.text(n)[:4])
        and not any(map(is_number, grid.rows[n]))
        for n in between
    )


def _header_rows(grid: Grid, body: list[int], stamping: Stamping, top: int) -> dict[int, list[str]]:
    """The rows just above the data that are about as wide as it, from the top down."""
    width = Counter(len(grid.rows[n]) for n in body).most_common(1)[0][0]
    widest = max(len(grid.rows[n]) for n in body)
    filled = max(sum(map(bool, grid.rows[n])) for n in body)
    headers: dict[int, list[str]] = {}
    for n in range(body[0] - 1, top - 1, -1):
        row = grid.rows[n]
        if all(_FIELD_WIDTH.fullmatch(text) for text in row):
            continue
        if grid.delimiter == SPACES and len(row) == width - len(stamping.columns) + 1:
            at = min(stamping.columns)  # one heading for a date that spaces have split
            row = [*row[: at + 1], *[""] * (len(stamping.columns) - 1), *row[at + 1 :]]
        count, last = sum(map(bool, row)), max(at for at, text in enumerate(row) if text)
        is_label = cell(row, 0).endswith(":")  # as in "Unit:;m3/s"
        spare_columns = 8 if grid.delimiter not in ("", SPACES) and widest > 2 else 0
        fits = last < max(widest, 2) + spare_columns and last >= 1
        if grid.delimiter == SPACES:
            fits = len(row) in (width, widest)
        if (
            not fits
            or is_label
            or _is_metadata(row, headers.values(), stamping)
            or count * 2 < min(filled, 6)
            or (grid.is_comment[n] and (headers or len(row) < width))
        ):
            break
        headers[n] = row
        if grid.is_comment[n] or len(headers) > 8:
            break
    return dict(reversed(headers.items()))


def _is_metadata(row: list[str], below: Iterable[list[str]], stamping: Stamping) -> bool:
    """Whether it is a line of keys and values, above headings that already name the date."""
    header = next((each for each in below if heads_a_date(cell(each, stamping.columns[0]))), None)
    if header is None or not row[0]:
        return False
    cells = _trimmed(row)
    has_other_width = all(cells) and len(cells) != len(_trimmed(header))
    return has_other_width or any(re.search(r"[^\W\d] ?[:=]", text) for text in cells)


def _trimmed(row: list[str]) -> list[str]:
    """Without the empty cells at its end."""
    return row[: max((at + 1 for at, text in enumerate(row) if text), default=0)]


def _check_widths(grid: Grid, body: list[int], headers: dict[int, list[str]]) -> None:
    """An unquoted 1,180 or a decimal comma would shift a row's cells."""
    sizes = Counter(len(grid.rows[n]) for n in body)
    usual = min(sizes) if not headers else max(map(len, headers.values()))
    for n in body if grid.delimiter == "," and max(sizes) > usual else ():
        row = _trimmed(grid.rows[n])
        if len(row) > usual and any(
            re.fullmatch(r"-?\d+,\d+(\.\d+)?", f"{a},{b}") for a, b in pairwise(row[1:])
        ):
            message = (
                "this row has more cells than the others, so a comma may stand inside a number"
            )
            raise bad_input(
                message,
                "Remove the comma, or put the number in quotes.",
                grid.file,
                grid.numbers[n],
            )
