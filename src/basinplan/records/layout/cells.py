"""Step 1: an agency's file as a grid of cells, whatever separates them."""

import csv
import re
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from basinplan import limits
from basinplan.errors import Diagnostics, bad_input, listing, suggest
from basinplan.files.tables.dates import is_date
from basinplan.files.tables.formats import unpacked, workbook_kind
from basinplan.files.tables.layout import keyword
from basinplan.files.tables.numerals import is_number
from basinplan.files.tables.sheets import DELIMITERS, Sheet, read_workbook
from basinplan.files.tables.text import as_text, read_bytes
from basinplan.records.layout.json_lists import json_sheets
from basinplan.records.layout.shef import shef_sheet

SPACES = " "
_SAMPLED = 300
_PADDED_DATE = re.compile(r"(?<![\d.])\d{1,4}([-/])[ \d]?\d\1(\d{4}|[ \d]?\d)(?![\d.])")
_PACKED_HEADING = re.compile(r"(?i)(?<!\S)(moyr|yrmo|mmyy|(yy)?yymm(dd)?)(?!\S)")
_WORD = re.compile(r'"[^"]*"|\S+(?: +[(\[][^()\[\]]*[)\]])?')  # a unit stays with its heading


@dataclass(frozen=True)
class Grid:
    """Blank rows are left out. A comment is split like any row, as a header may hide in one."""

    file: str
    rows: list[list[str]]
    numbers: list[int]  # of the rows, as an editor shows them
    is_comment: list[bool]
    delimiter: str = ""  # empty for a workbook

    def text(self, row: int) -> str:
        return " ".join(filter(None, self.rows[row]))


def open_grid(path: Path, sheet: str | None, encoding: str, found: Diagnostics) -> Grid:
    data, is_member = unpacked(read_bytes(path), path, sheet)
    sheet = None if is_member else sheet
    if workbook_kind(data):
        if encoding:
            raise bad_input("a workbook has no encoding to name", "Drop --encoding.", path)
        return _from_sheets(read_workbook(path, data), sheet, path)
    text = as_text(data, path, found, encoding)
    if re.match(r"\s*[\[{]", text) and (sheets := json_sheets(text, path)):
        return _from_sheets(sheets, sheet, path)
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|table)", text):
        remedy = "Fetch it as CSV or JSON, or open it in a spreadsheet and save that."
        raise bad_input("this is XML or a web page, which cannot be read", remedy, path)
    if sheet:
        raise bad_input("this is not a workbook, so it has no sheets", "Drop --sheet.", path)
    if messages := shef_sheet(text, path):
        return _from_sheets({"SHEF": messages}, None, path)
    lines = text.split("\n")
    numbers = [n for n, line in enumerate(lines, 1) if line.strip()]
    lines = _zero_padded([lines[n - 1] for n in numbers])
    if lines and (declared := re.fullmatch(r'(?i)"?sep=(.)"?[ \t,;]*', lines[0])):
        delimiter, lines, numbers = declared[1], lines[1:], numbers[1:]
    else:
        sample = [line for line in lines[:: len(lines) // _SAMPLED + 1] if not _is_comment(line)]
        delimiter = max(DELIMITERS + SPACES, key=lambda each: _regularity(sample, each))
    size = sum(line.count(delimiter) + 1 for line in lines) if delimiter != SPACES else len(lines)
    limits.require_at_most(size, limits.TABLE_CELLS, "cells", "Use a smaller file.", path)
    comments = [_is_comment(line) for line in lines]
    lines = [
        line.replace("#", " ", 1) if hidden else line
        for line, hidden in zip(lines, comments, strict=True)
    ]
    rows = (
        _by_position(lines) if delimiter == SPACES else [_split(line, delimiter) for line in lines]
    )
    return _grid(str(path), rows, numbers, comments, delimiter)


def _zero_padded(lines: list[str]) -> list[str]:
    """Fortran pads the parts of a date with spaces, which would split it: ` 1/ 5/2003`, or ` 1 0`
    for January 2000 under a heading such as `moyr`."""
    padded = [_PADDED_DATE.sub(lambda date: date[0].replace(" ", "0"), line) for line in lines]
    for top, line in enumerate(padded[:_SAMPLED]):
        if packed := _PACKED_HEADING.search(line):
            start, end = packed.span()
            for n in range(top + 1, len(padded)):
                before, date, after = padded[n][:start], padded[n][start:end], padded[n][end:]
                is_alone = not (before[-1:].strip() or after[:1].strip())
                if is_alone and re.fullmatch(r"([ \d]\d)+", date):
                    padded[n] = before + date.replace(" ", "0") + after
            break
    return padded


def _grid(
    file: str, rows: list[list[str]], numbers: list[int], comments: list[bool], delimiter: str
) -> Grid:
    kept = [n for n, row in enumerate(rows) if any(row)]
    return Grid(
        file,
        [rows[n] for n in kept],
        [numbers[n] for n in kept],
        [comments[n] for n in kept],
        delimiter,
    )


def _from_sheets(sheets: dict[str, Sheet], name: str | None, path: Path) -> Grid:
    if name is None:
        titles = [title for title, sheet in sheets.items() if any(map(any, sheet.rows))]
        if len(titles) != 1:
            message = f"the sheets with data are: {listing(titles, 30) or 'none'}"
            raise bad_input(message, "Choose one with --sheet.", path)
    elif not (titles := [title for title in sheets if keyword(title) == keyword(name)]):
        raise bad_input(f"there is no sheet {name!r}", suggest(name, sheets), path)
    sheet = sheets[titles[0]]
    rows = [[cell if cell == cell.strip() else cell.strip() for cell in row] for row in sheet.rows]
    comments = [bool(row) and _is_comment(row[0]) for row in rows]
    return _grid(sheet.file, rows, list(sheet.numbers), comments, "")


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip().strip('"') for cell in cells]


def _regularity(lines: list[str], delimiter: str) -> float:
    """How many rows split into clean cells, one of them a number. Spaces are a last resort."""
    others = DELIMITERS.replace(delimiter, "").replace(",", "")

    def is_clean(cell: str) -> bool:
        # In "1.1.2003  14,75" the comma is a decimal mark.
        is_cut = delimiter == "," and re.search(r"\d +-?\d+$", cell) and not is_date(cell)
        return not (is_cut or cell.endswith(",") or any(mark in cell for mark in others))

    rows = (_split(line, delimiter) for line in lines)
    count = sum(
        len(row) > 1 and any(map(is_number, row)) and all(map(is_clean, row)) for row in rows
    )
    return count * (0.6 if delimiter == SPACES else 1)


def _by_position(lines: list[str]) -> list[list[str]]:
    """Split at spaces. Where columns are aligned, a row with fewer cells keeps its blanks."""
    words = [list(_WORD.finditer(line)) for line in lines]
    rows = [[word[0].strip('"') for word in row] for row in words]
    is_data = [
        bool(row) and sum(cell[:1].isdigit() or cell[:1] == "-" for cell in row) * 2 > len(row)
        for row in rows
    ]
    sizes = Counter(len(row) for row, data in zip(rows, is_data, strict=True) if data)
    width = max((size for size in sizes if sizes[size] * 5 >= max(sizes.values())), default=0)
    full = [n for n, row in enumerate(rows) if is_data[n] and len(row) == width]
    if not full:
        return rows
    starts = [min(words[n][at].start() for n in full) for at in range(width)]
    ends = [max(words[n][at].end() for n in full) for at in range(width)]
    if any(end > start for end, start in zip(ends, starts[1:], strict=False)):
        return rows
    for n, row in enumerate(words):
        if 1 < len(row) < width and is_data[n]:
            places = [min(bisect_left(ends, word.start() + 1), width - 1) for word in row]
            fits = all(
                starts[at] < w.end() and w.start() < ends[at]
                for at, w in zip(places, row, strict=True)
            )
            if fits and len(set(places)) == len(places):
                cells = dict(zip(places, rows[n], strict=True))
                rows[n] = [cells.get(at, "") for at in range(width)]
    return rows
