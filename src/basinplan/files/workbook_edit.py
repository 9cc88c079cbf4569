"""Changing some cells of a workbook.

Saving through openpyxl would drop the stored values of formulas, and charts, so every other part of
the file is copied as it is.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Mapping
from functools import partial
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr, unescape

from basinplan import limits
from basinplan.errors import bad_input
from basinplan.files.tables.sheets import WORKBOOK_ROWS, number_text

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_KIND = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
_BOOK, _BOOK_LINKS, _TYPES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "[Content_Types].xml"
_DATA, _ROW, _CELL, _FORMULA, _VALUE = (
    re.compile(rf"(?s)<(?:\w+:)?{tag}\b([^<>]*?)(?:/>|>(.*?)</(?:\w+:)?{tag}>)")
    for tag in ("sheetData", "row", "c", "f", "v")
)
_ADDRESS = re.compile(r"\b[A-Z]{1,3}\d+\b")
# A defined name, a table or a computed address may lead anywhere.
_LEADS_ANYWHERE = re.compile(r"\[|INDIRECT|(?<![\w.!:'])[^\W\d][\w.]*+(?![(!:'])")

Changes = Mapping[tuple[int, int], Any]  # by row from 1 and column from 0; None clears a cell


def with_cells(workbook: bytes, title: str, changes: Changes, clears: bool = False) -> bytes:
    """The sheet is added if need be, and with `clears` is emptied first. Cells keep their style."""
    last = max((row for row, _ in changes), default=0)
    limits.require_at_most(last, WORKBOOK_ROWS, f"rows in sheet {title}", "Use CSV files.")
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    parts: dict[str, Any] = {name: archive.read(name) for name in archive.namelist()}
    if title not in _sheet_parts(parts):
        _add_sheet(parts, title)
    names = _sheet_parts(parts)
    sheets = {each: parts[name].decode() for each, name in names.items()}
    is_1904 = re.search(rb'date1904="(1|true)"', parts[_BOOK])
    epoch = datetime.date(1904, 1, 1) if is_1904 else datetime.date(1899, 12, 30)
    sheets[title] = _edited(sheets[title], title, changes, clears, epoch)
    if _forget_results(sheets, title, {_address(*cell) for cell in changes}):
        book = re.sub(rb' fullCalcOnLoad="\w*"', b"", parts[_BOOK])
        parts[_BOOK] = re.sub(rb"(<(\w+:)?calcPr)\b", rb'\1 fullCalcOnLoad="1"', book)
    parts |= {name: sheets[each].encode() for each, name in names.items()}
    # Excel rebuilds its order of calculation, which may list formulas that are now gone.
    if parts.pop("xl/calcChain.xml", None):
        for index in (_BOOK_LINKS, _TYPES):
            parts[index] = re.sub(rb"<[^<>]*calcChain[^<>]*/>", b"", parts[index])
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as changed:
        for part, content in parts.items():
            changed.writestr(part, content)
    return stream.getvalue()


def _sheet_parts(parts: dict[str, bytes]) -> dict[str, str]:
    """The name of the part that holds each sheet."""
    targets = {a.get("Id"): a.get("Target", "") for a in ElementTree.fromstring(parts[_BOOK_LINKS])}
    return {
        sheet.get("name", ""): posixpath.join("/xl", targets[sheet.get(f"{{{_LINKS}}}id")])[1:]
        for sheet in ElementTree.fromstring(parts[_BOOK]).iter(f"{{{_MAIN}}}sheet")
    }


def _add_sheet(parts: dict[str, bytes], title: str) -> None:
    number = 1 + max(map(int, re.findall(rb'sheetId="(\d+)"', parts[_BOOK])))
    name, link = f"xl/worksheets/basinplan{number}.xml", f"basinplan{number}"
    sheet = f'name={quoteattr(title)} sheetId="{number}" r:id="{link}"'
    for part, tag, element in (
        (_BOOK, "sheets", f'<sheet xmlns="{_MAIN}" xmlns:r="{_LINKS}" {sheet}/>'),
        (
            _BOOK_LINKS,
            "Relationships",
            f'<Relationship Id="{link}" Type="{_LINKS}/worksheet" Target="/{name}"/>',
        ),
        (_TYPES, "Types", f'<Override PartName="/{name}" ContentType="{_KIND}"/>'),
    ):
        at = next(re.finditer(rf"</(\w+:)?{tag}>".encode(), parts[part])).start()
        parts[part] = parts[part][:at] + element.encode() + parts[part][at:]
    parts[name] = f'<worksheet xmlns="{_MAIN}"><sheetData/></worksheet>'.encode()


def _address(row: int, column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column + 1)}{row}"


def _by_position(element: re.Pattern[str], text: str) -> dict[int, re.Match[str]]:
    """Rows by number, or cells by column, from 1. One with no address follows the last."""
    from openpyxl.utils import column_index_from_string

    found, position = {}, 0
    for match in element.finditer(text):
        position += 1
        if stated := re.search(r'\br="([A-Z]*)(\d+)"', match[1]):
            position = column_index_from_string(stated[1]) if stated[1] else int(stated[2])
        found[position] = match
    return found


def _edited(sheet: str, title: str, changes: Changes, clears: bool, epoch: datetime.date) -> str:
    # These describe the cells as they were.
    outdated = "dimension|mergeCells|tableParts" if clears else "dimension"
    sheet = re.sub(rf"(?s)<((\w+:)?({outdated}))\b([^<>]*/>|.*?</\1>)", "", sheet)
    data = _DATA.search(sheet)
    assert data
    old = _by_position(_ROW, "" if clears else data[2] or "")
    rows, by_row = {number: row[0] for number, row in old.items()}, dict[int, list[int]]()
    for number, column in sorted(changes):
        by_row.setdefault(number, []).append(column)
    for number, columns in by_row.items():
        cells, above = (
            {at - 1: cell[0] for at, cell in _by_position(_CELL, rows.get(n, "")).items()}
            for n in (number, number - 1)
        )
        for at in columns:
            if re.search(r'f [^<>]*\bref="', cells.get(at, "")):
                message = f"other cells share the formula in {_address(number, at)} of {title}"
                raise bad_input(message, "Replace those formulas with their values first.")
            like = cells.get(at) or above.get(at, "")
            cells[at] = _cell(_address(number, at), changes[number, at], like, epoch)
        kept = re.sub(r'\b(r|spans|xmlns)="[^"]*"', "", old[number][1]) if number in old else ""
        rows[number] = (
            f'<row r="{number}" {kept}>{"".join(map(cells.__getitem__, sorted(cells)))}</row>'
        )
    body = "".join(rows[number] for number in sorted(rows))
    return (
        f'{sheet[: data.start()]}<sheetData xmlns="{_MAIN}">{body}</sheetData>{sheet[data.end() :]}'
    )


def _cell(address: str, value: Any, like: str, epoch: datetime.date) -> str:
    """In the style of the cell `like`. A date is a number only under a date that is one."""
    style = "".join(re.findall(r' s="\d+"', like)[:1])
    if isinstance(value, datetime.date):
        is_number = style and _VALUE.search(like) and not re.search(r' t="(?!n")', like)
        value = (value - epoch).days if is_number else value.isoformat()
    if isinstance(value, str):
        return f'<c r="{address}"{style} t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    stored = "" if value is None or value != value else f"<v>{number_text(value)}</v>"
    return f'<c r="{address}"{style}>{stored}</c>'


def _forget_results(sheets: dict[str, str], title: str, changed: set[str]) -> bool:
    """Drop the stored value of each formula that may depend on the change, and say if any did.

    Excel works them out on opening. Until then they read as uncalculated, not as their old values.
    """
    formulas = {
        name: {match[2] or "" for match in _FORMULA.finditer(text)} for name, text in sheets.items()
    }
    stale: set[str] = set()

    def is_stale(formula: str, name: str) -> bool:
        text = re.sub(r'"[^"]*"|\$', "", unescape(formula, {"&quot;": '"', "&apos;": "'"}))
        addresses = set(_ADDRESS.findall(text))
        if name in stale and (addresses or ":" in text or not formula):
            return True
        if name == title and (addresses & changed or ":" in text):
            return True
        bare = re.sub(r"'[^']*'|\b(TRUE|FALSE)\b", "", _ADDRESS.sub("", text))
        named = (re.search(rf"{re.escape(each)}'?!", text) for each in {title, *stale})
        return bool(_LEADS_ANYWHERE.search(bare) or any(named))

    while more := {n for n in formulas.keys() - stale if any(is_stale(f, n) for f in formulas[n])}:
        stale |= more
    for name in stale:
        outdated = {formula for formula in formulas[name] if is_stale(formula, name)}
        sheets[name] = _CELL.sub(partial(_without_result, outdated), sheets[name])
    return bool(stale)


def _without_result(outdated: set[str], cell: re.Match[str]) -> str:
    formula = _FORMULA.search(cell[0])
    if not formula or (formula[2] or "") not in outdated:
        return cell[0]
    return _VALUE.sub("", re.sub(r' t="(str|b|e|n)"', "", cell[0], count=1))
