"""Changing one table of a basin where it stands, and leaving the rest as the user wrote it."""

import codecs
import re
from itertools import count
from pathlib import Path
from typing import Any

from basinplan.basin.schema import Table
from basinplan.errors import Diagnostics, bad_input
from basinplan.files.basin_settings import read_spelling, read_toml
from basinplan.files.dat_syntax import Statement, statements
from basinplan.files.folder import SETTINGS_SHEET, SHEET_NAMES, files_in, sheet_titles
from basinplan.files.source import Source
from basinplan.files.tables.columns import Spelling, has_decimal_commas
from basinplan.files.tables.layout import header_score, keyword
from basinplan.files.tables.sheets import (
    Sheet,
    csv_bytes,
    csv_line,
    encoded,
    read_workbook,
    spelled,
    split_csv,
)
from basinplan.files.tables.text import read_bytes, read_text
from basinplan.files.workbook_edit import Changes, with_cells
from basinplan.files.write import dat_table
from basinplan.output import write_files


def _sheet_title(home: Path, table: Table) -> str | None:
    return sheet_titles(read_workbook(home)).get(table.name)


def _statements_of(home: Path, table: Table) -> list[Statement]:
    names = {table.dat_set, table.file, *(each.param for each in table.fields if each.param)}
    return [
        each
        for each in statements(home, Diagnostics())
        if names & {t.text for t in each.split(":=")[0]}
    ]


def table_file(home: Path, table: Table) -> Path:
    """`home` is the basin.toml, the workbook or the .dat file."""
    if home.suffix.casefold() != ".toml":
        return home
    files = files_in(home.parent) if home.parent.exists() else {}
    return files.get(table.file, home.parent / table.file)


def check_replaceable(home: Path, table: Table, force: bool) -> None:
    kind, path = home.suffix.casefold(), table_file(home, table)
    exists = (
        path.exists()
        if kind == ".toml"
        else (_statements_of if kind == ".dat" else _sheet_title)(home, table)
    )
    if exists and not force:
        raise bad_input(f"the {table.name} table exists", "Add --force to replace it.", path)


def replace_table(home: Path, table: Table, rows: list[list[Any]], force: bool) -> None:
    check_replaceable(home, table, force)
    write_files({table_file(home, table): with_table(home, table, rows)}, force=True)


def with_table(home: Path, table: Table, rows: list[list[Any]], book: bytes | None = None) -> bytes:
    """The content of the table's file, with these as all its rows. `book` is that of a workbook
    which has other changes that are not yet saved."""
    kind, cells = home.suffix.casefold(), [table.columns[: len(rows[0])], *rows]
    if kind == ".toml":
        source = Source(str(home), read_toml(home, Diagnostics()) if home.exists() else {})
        return csv_bytes(cells, read_spelling(source, Diagnostics()).decimal or ".")
    if kind == ".dat":
        text = read_text(home, Diagnostics())
        for statement in _statements_of(home, table):
            text = text.replace(statement.text, "")
        padded = [[*row, *[None] * (len(table.fields) - len(row))] for row in rows]
        return "\n".join([text.rstrip(), "", *dat_table(table, padded), ""]).encode()
    changes = {(n, at): cell for n, row in enumerate(cells, 1) for at, cell in enumerate(row)}
    title = _sheet_title(home, table) or SHEET_NAMES.get(table.name, table.name)
    return with_cells(book or read_bytes(home), title, changes, clears=True)


def with_changes(
    home: Path, table: Table, sheet: Sheet, changes: Changes, spelling: Spelling
) -> tuple[bytes, Sheet]:
    """The content of the table's file with some cells changed, and the table as it then reads."""
    path = table_file(home, table)
    if not sheet.delimiter:
        title = _sheet_title(home, table) or ""
        content = with_cells(read_bytes(path), title, changes)
        return content, read_workbook(path, content)[title]
    lines = read_text(path, Diagnostics(), spelling.encoding).split("\n")
    rows: dict[int, list[Any]] = dict(zip(sheet.numbers, map(list, sheet.rows), strict=True))
    for (number, at), value in changes.items():
        row = rows.setdefault(number, [])
        row += [""] * (at + 1 - len(row))
        row[at] = value
    decimal = spelling.decimal or ("," if has_decimal_commas(sheet) else ".")
    lines += [""] * (max(rows) + 1 - len(lines))
    for number in sorted({number for number, _ in changes}, reverse=True):
        cells = [
            cell
            if isinstance(cell, str) and (number, at) not in changes
            else spelled(cell, decimal)
            for at, cell in enumerate(rows[number])
        ]
        after = next(n for n in count(number + 1) if n in rows or n > len(lines))
        lines[number - 1 : after - 1] = [csv_line(cells, sheet.delimiter)] if any(cells) else []
    text = "\n".join(lines).rstrip("\n") + "\n"
    content = encoded(text.replace("\n", "\r\n") if b"\r" in read_bytes(path) else text)
    return content, split_csv(text, path, lambda rows: header_score(rows, table.columns)[:2])


def with_setting(home: Path, content: bytes, key: str, value: str) -> bytes:
    """The content of a basin.toml or a workbook, with this setting and all else as it was."""
    if home.suffix.casefold() == ".toml":
        return _with_toml_line(home, content, key, value)
    sheets = read_workbook(home, content)
    sheet = sheets[title := sheet_titles(sheets)[SETTINGS_SHEET]]
    rows = zip(sheet.numbers, sheet.rows, strict=True)
    number, old = next(
        ((n, r) for n, r in rows if key in map(keyword, r)), (len(sheet.rows) + 1, [])
    )
    cells = [key, value, *[None] * (len(old) - 2)]
    return with_cells(content, title, {(number, at): cell for at, cell in enumerate(cells)})


def _with_toml_line(home: Path, content: bytes, key: str, value: str) -> bytes:
    """Every other byte stays as it is, whatever the file's encoding."""
    codec = "latin-1"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        codec = "utf-16-le" if content.startswith(codecs.BOM_UTF16_LE) else "utf-16-be"
    text = content.decode(codec)
    lines, ending = text.split("\n"), "\r\n" if "\r\n" in text else "\n"
    if key in (given := read_toml(home, Diagnostics())) and (row := given[key][1].row):
        lines[row - 1] = re.sub(r"=[^#\r]*?(?=\s*(#|$))", f'= "{value}"', lines[row - 1], count=1)
        return "\n".join(lines).encode(codec)
    text += "" if text.endswith("\n") else ending
    return f'{text}{key} = "{value}"{ending}'.encode(codec)
