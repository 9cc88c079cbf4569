"""Putting one sheet into a workbook.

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
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    parts = {name: archive.read(name) for name in archive.namelist()}
    sheets = list(ElementTree.fromstring(parts[_BOOK]).iter(f"{{{_MAIN}}}sheet"))
    links = {
        link.get("Id"): link.get("Target", "")
        for link in ElementTree.fromstring(parts[_BOOK_LINKS])
    }
    if old := [sheet for sheet in sheets if sheet.get("name") == title]:
        name = posixpath.join("/xl", links[old[0].get(f"{{{_LINKS}}}id")]).lstrip("/")
        # Excel rebuilds its order of calculation, which may list formulas that are now gone.
        if parts.pop("xl/calcChain.xml", None):
            for index in (_BOOK_LINKS, _TYPES):
                parts[index] = re.sub(rb"<[^<>]*calcChain[^<>]*/>", b"", parts[index])
    else:
        number = 1 + max(int(sheet.get("sheetId", 0)) for sheet in sheets)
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
