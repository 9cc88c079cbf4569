"""Putting one sheet, or one row, into a workbook.

Saving through openpyxl would drop the stored values of formulas, and charts, so every other part of
the file is copied as it is.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

from basinplan import limits
from basinplan.files.sheets import WORKBOOK_ROWS, number_text

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_KIND = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
_BOOK, _BOOK_LINKS, _TYPES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "[Content_Types].xml"


def with_sheet(workbook: bytes, title: str, rows: Sequence[Sequence[Any]]) -> bytes:
    limits.require_at_most(len(rows), WORKBOOK_ROWS, f"rows in sheet {title}", "Use CSV files.")
    parts = _unpacked(workbook)
    if not (name := _opened_for_change(parts, title)):
        number = 1 + max(int(sheet.get("sheetId", 0)) for sheet in _sheets(parts))
        name, link = f"xl/worksheets/basinplan{number}.xml", f"basinplan{number}"
        additions = {
            (
                _BOOK,
                "sheets",
            ): (
                f'<sheet xmlns="{_MAIN}" xmlns:r="{_LINKS}" name={quoteattr(title)} '
                f'sheetId="{number}" r:id="{link}"/>'
            ),
            (
                _BOOK_LINKS,
                "Relationships",
            ): f'<Relationship Id="{link}" Type="{_LINKS}/worksheet" Target="/{name}"/>',
            (_TYPES, "Types"): f'<Override PartName="/{name}" ContentType="{_KIND}"/>',
        }
        for (part, tag), element in additions.items():
            at = next(re.finditer(rf"</(\w+:)?{tag}>".encode(), parts[part])).start()
            parts[part] = parts[part][:at] + element.encode() + parts[part][at:]
    body = "".join(_row(number, row) for number, row in enumerate(rows, 1))
    parts[name] = f'<worksheet xmlns="{_MAIN}"><sheetData>{body}</sheetData></worksheet>'.encode()
    return _packed(parts)


def with_row(workbook: bytes, title: str, number: int | None, values: Sequence[Any]) -> bytes:
    """The workbook with this row of a sheet replaced, or with no number added at its end."""
    parts = _unpacked(workbook)
    name = _opened_for_change(parts, title)
    text = re.sub(r"<(\w+:)?dimension [^<>]*/>", "", parts[name].decode())
    rows = list(re.finditer(r"(?s)<(\w+:)?row\b([^<>]*?)(/>|>.*?</(\w+:)?row>)", text))
    last, start, end = 0, rows[-1].end(), rows[-1].end()
    for row in rows:
        stated = re.search(r'\br="(\d+)"', row[2])
        last = int(stated[1]) if stated else last + 1
        if last == number:
            start, end = row.span()
    new = _row(number or last + 1, values).replace("<row ", f'<row xmlns="{_MAIN}" ', 1)
    parts[name] = (text[:start] + new + text[end:]).encode()
    return _packed(parts)


def _unpacked(workbook: bytes) -> dict[str, bytes]:
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    return {name: archive.read(name) for name in archive.namelist()}


def _sheets(parts: dict[str, bytes]) -> list[ElementTree.Element]:
    return list(ElementTree.fromstring(parts[_BOOK]).iter(f"{{{_MAIN}}}sheet"))


def _opened_for_change(parts: dict[str, bytes], title: str) -> str:
    """The name of the part that holds this sheet; blank if there is none."""
    sheet = next((sheet for sheet in _sheets(parts) if sheet.get("name") == title), None)
    if sheet is None:
        return ""
    links = {
        link.get("Id"): link.get("Target", "")
        for link in ElementTree.fromstring(parts[_BOOK_LINKS])
    }
    # Excel rebuilds its order of calculation, which may list formulas that are about to go.
    if parts.pop("xl/calcChain.xml", None):
        for index in (_BOOK_LINKS, _TYPES):
            parts[index] = re.sub(rb"<[^<>]*calcChain[^<>]*/>", b"", parts[index])
    return posixpath.join("/xl", links[sheet.get(f"{{{_LINKS}}}id")]).lstrip("/")


def _packed(parts: dict[str, bytes]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as changed:
        for part, content in parts.items():
            changed.writestr(part, content)
    return stream.getvalue()


def _row(number: int, values: Sequence[Any]) -> str:
    cells = (_cell(f"{chr(ord('A') + at)}{number}", value) for at, value in enumerate(values))
    return f'<row r="{number}">{"".join(cells)}</row>'


def _cell(place: str, value: Any) -> str:
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    return (
        "" if value is None or value != value else f'<c r="{place}"><v>{number_text(value)}</v></c>'
    )
