"""Grids of text cells, read from and written to CSV files and workbooks."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from basinplan import limits
from basinplan.errors import BasinplanError, Diagnostics, bad_input
from basinplan.files.tables.formats import OTHER_WORKBOOK, ZIP, workbook_kind
from basinplan.files.tables.text import read_bytes, read_text

DELIMITERS = "\t;,|"
NO_DELIMITER = "\x1f"
WORKBOOK_ROWS = 1_048_576
_GUARDED = re.compile(r"'*[=+\-@]")

Cells = Sequence[str]
Rows = Iterable[Sequence[Any]]


class Exact(str):
    """A cell that was stored as a number, so its decimal point is beyond doubt."""


class Lines(Sequence[Cells]):
    """The rows of a text without quotation marks. Each is split only when it is asked for."""

    def __init__(self, lines: list[str], delimiter: str) -> None:
        self._lines, self._delimiter = lines, delimiter

    def __len__(self) -> int:
        return len(self._lines)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return Lines(self._lines[which], self._delimiter)
        return self._lines[which].split(self._delimiter)

    def __iter__(self) -> Iterator[Cells]:
        return (line.split(self._delimiter) for line in self._lines)

    def columns(self, width: int) -> list[Cells] | None:
        """The cells by column, if every row has so many. A last line may be empty.

        This is twice as quick as making a list for each row.
        """
        lines = self._lines[:-1] if self._lines[-1:] == [""] else self._lines
        # Each line break becomes a cell, which shows whether the rows are even.
        delimiter, step = self._delimiter, width + 1
        cells = f"{delimiter}\n{delimiter}".join(lines).split(delimiter)
        if len(cells) != len(lines) * step - 1 or set(cells[width::step]) - {"\n"}:
            return None
        return [cells[position::step] for position in range(width)]


@dataclass(frozen=True)
class Sheet:
    file: str
    rows: Sequence[Cells]
    numbers: Sequence[int]  # of the rows, as an editor shows them
    delimiter: str = ""  # empty unless the sheet was a text file
    lines: Sequence[str] = ()  # as typed, where `rows` have lost the spaces after a delimiter

    @staticmethod
    def of_values(file: str, rows: Rows) -> "Sheet":
        cells = [[c if isinstance(c, str) else Exact(number_text(c)) for c in row] for row in rows]
        return Sheet(file, cells, range(1, len(cells) + 1))


def read_csv(
    path: Path, found: Diagnostics, score: Callable[[list[Cells]], Any], encoding: str = ""
) -> Sheet:
    return split_csv(read_text(path, found, encoding), path, score)


def split_csv(text: str, path: Path, score: Callable[[list[Cells]], Any]) -> Sheet:
    """Split a file at whichever delimiter gives its first rows the best score."""
    delimiters = NO_DELIMITER + DELIMITERS
    if declared := re.match(r'"?sep=(.)"?[ \t,;]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1].replace('"', ","), text[declared.end() - 1 :]
    head = text[:100_000].split("\n")[:400]

    def trial(delimiter: str) -> Any:
        try:
            return score(
                list(csv.reader(head, delimiter=delimiter, skipinitialspace=delimiter != " "))
            )
        except csv.Error:
            return score([])

    return split_at(text, path, max(delimiters, key=trial))


def split_at(text: str, path: Path, delimiter: str, first_row: int = 1) -> Sheet:
    cells = text.count(delimiter) + text.count("\n")
    limits.require_at_most(cells, limits.TABLE_CELLS, "cells", "Use a smaller file.", path)
    lines = text.split("\n")
    if '"' not in text:
        counted = range(first_row, first_row + len(lines))
        return Sheet(str(path), Lines(lines, delimiter), counted, delimiter)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, numbers = [], [first_row]
    try:
        for row in reader:
            rows.append(row)
            numbers.append(reader.line_num + first_row)
    except csv.Error:
        raise bad_input(
            "a cell never ends", "Close its quotation mark.", path, numbers[-1]
        ) from None
    if rows and numbers[-1] - numbers[-2] > 1 and text.count('"') % 2:
        raise bad_input("a cell never ends", "Close its quotation mark.", path, numbers[-2])
    return Sheet(str(path), rows, numbers[:-1], delimiter, lines)


def read_workbook(path: Path, data: bytes | None = None) -> dict[str, Sheet]:
    """Its sheets by title. `data` is its content, if that is already at hand."""
    import openpyxl

    data = read_bytes(path) if data is None else data
    stream = io.BytesIO(data)
    try:
        if data.startswith(ZIP):
            size = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
            limits.require_at_most(size, limits.FILE_BYTES, "bytes unpacked", "Use CSV.", path)
        if workbook_kind(data) == OTHER_WORKBOOK:
            return _other_workbook(path, data)
        # Programs that write formulas without working them out store 0, and ask Excel to do it.
        book = zipfile.ZipFile(stream).read("xl/workbook.xml")
        if b"purl.oclc.org/ooxml/spreadsheetml" in book:  # "Strict Open XML", which openpyxl lacks
            return _other_workbook(path, data)
        is_pending = bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))
        with warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            # Only the slower, whole reading shows merged cells.
            formulas = openpyxl.load_workbook(stream, read_only=not _has_merged_cells(stream))
            return {
                page.title: _read_page(
                    f"{path} [{page.title}]", page, formulas[page.title], is_pending
                )
                for page in values.worksheets
            }
    except BasinplanError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        message = f"cannot open this as a workbook ({type(error).__name__})"
        raise bad_input(message, "Save it again as .xlsx, without a password.", path) from None


def _other_workbook(path: Path, data: bytes) -> dict[str, Sheet]:
    from python_calamine import CalamineWorkbook

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for title in book.sheet_names:
        page, file = book.get_sheet_by_name(title), f"{path} [{title}]"
        limits.require_at_most(
            page.height * page.width, limits.TABLE_CELLS, "cells", "Use CSV.", file
        )
        rows = [list(map(value_text, row)) for row in page.to_python(skip_empty_area=False)]
        sheets[title] = Sheet(file, rows, range(1, len(rows) + 1))
    return sheets


def _has_merged_cells(stream: io.BytesIO) -> bool:
    archive = zipfile.ZipFile(stream)
    pages = (name for name in archive.namelist() if "worksheets/" in name)
    return any(b"mergeCell " in archive.read(name) for name in pages)


def _read_page(file: str, values: Any, formulas: Any, is_pending: bool) -> Sheet:
    values.reset_dimensions()
    is_whole = hasattr(formulas, "merged_cells")
    if not is_whole:
        formulas.reset_dimensions()
    rows, cells = [], 0
    for row, written in islice(
        zip(values.iter_rows(), formulas.iter_rows(), strict=False), WORKBOOK_ROWS
    ):
        cells += len(written)
        limits.require_at_most(cells, limits.TABLE_CELLS, "cells", "Use a smaller sheet.", file)
        rows.append([_cell_text(*pair, is_pending) for pair in zip(row, written, strict=False)])
    for merged in formulas.merged_cells.ranges if is_whole else ():
        _unmerge(rows, *merged.bounds)
    return Sheet(file, rows, range(1, len(rows) + 1))


def _unmerge(rows: list[list[str]], left: int, top: int, right: int, bottom: int) -> None:
    """Each cell of a merged range holds what the range shows. A title stays one cell."""
    first = rows[top - 1] if top <= len(rows) else []
    if any(first[left - 1 : left]) and any(first[: left - 1] + first[right:]):
        for row in rows[top - 1 : bottom]:
            row += [""] * (right - len(row))
            row[left - 1 : right] = [first[left - 1]] * (right - left + 1)


UNCALCULATED = "#UNCALCULATED!"


def _cell_text(cell: Any, written: Any, is_pending: bool) -> str:
    value, shown_as = cell.value, cell.number_format or ""
    # A blank would silently take the column's default.
    if written.data_type == "f" and cell.data_type in "nd":
        is_zero = not value or isinstance(value, datetime.time)
        if value is None or (is_pending and is_zero):
            return UNCALCULATED
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in re.sub(r'"[^"]*"|\\.', "", shown_as):
            return Exact(f"{value * 100:.15g}%")
        if isinstance(value, int) and re.fullmatch("00+", shown_as):
            return Exact(str(value).zfill(len(shown_as)))
    return value_text(value)


def value_text(value: Any) -> str:
    """A value from a workbook or from JSON, as a cell."""
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):  # a time such as 24:00
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(number_text(value))
    return "" if value is None else str(value)


def number_text(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number) + 0.0).removesuffix(".0")


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _GUARDED.match(text) else text


def spelled(value: Any, decimal: str) -> str:
    """As a cell of CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str):
        return "'" + value if _GUARDED.match(value) else value
    if isinstance(value, float):
        return number_text(value).replace(".", decimal) if value == value else ""
    return "" if value is None else str(value)


def csv_line(cells: Cells, delimiter: str) -> str:
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return stream.getvalue()[:-1]


def csv_bytes(rows: Rows, decimal: str = ".") -> bytes:
    stream, spell = io.StringIO(), lru_cache(None, typed=True)(partial(spelled, decimal=decimal))
    csv.writer(stream, lineterminator="\n").writerows(map(spell, row) for row in rows)
    return encoded(stream.getvalue())


def encoded(text: str) -> bytes:
    """UTF-8. Without a mark, Excel reads anything but ASCII in the machine's code page."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def workbook_bytes(sheets: Mapping[str, Rows]) -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        table = list(rows)
        limits.require_at_most(
            len(table), WORKBOOK_ROWS, f"rows in sheet {title}", "Use CSV files."
        )
        page = book.create_sheet(title)
        page.freeze_panes = "A2"
        for number, row in enumerate(table, 1):
            for column, value in enumerate(row, 1):
                if value is not None and value != "" and value == value:
                    _fill(page.cell(number, column), value)
        for cell in page[1]:
            cell.font = openpyxl.styles.Font(bold=True)
            page.column_dimensions[cell.column_letter].width = 16
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _fill(cell: Any, value: Any) -> None:
    if isinstance(value, float):
        # openpyxl would round a float to 16 digits.
        cell.value, cell.data_type = number_text(value), "n"
    elif isinstance(value, str):
        cell.value, cell.data_type, cell.number_format = value, "s", "@"
    else:
        cell.value = value
