"""Replacing one table of a basin where it stands, and leaving the rest as the user wrote it."""

import codecs
import re
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from basinplan.basin.schema import Table
from basinplan.errors import Findings, bad_input
from basinplan.files.basin_settings import read_spelling, read_toml
from basinplan.files.dat_syntax import Statement, statements
from basinplan.files.folder import SETTINGS_SHEET, files_in
from basinplan.files.layout import keyword
from basinplan.files.sheets import csv_bytes, read_workbook
from basinplan.files.source import Source
from basinplan.files.text import read_bytes, read_text
from basinplan.files.workbook_edit import with_row, with_sheet
from basinplan.files.write import dat_table
from basinplan.output import write_files


def _sheet_title(home: Path, table: Table) -> str | None:
    titles = (
        title for title in read_workbook(home) if keyword(title).removesuffix(".csv") == table.name
    )
    return next(titles, None)


def _statements_of(home: Path, table: Table) -> list[Statement]:
    names = {table.dat_set, table.file, *(each.param for each in table.fields if each.param)}
    return [
        each
        for each in statements(home, Findings())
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


def replace_table(
    home: Path,
    table: Table,
    rows: list[list[Any]],
    force: bool,
    keep_copy: bool = False,
    inputs: Iterable[Path] = (),
    settings: Mapping[str, str] | None = None,
) -> Path | None:
    """Returns the copy of the old file, if one was asked for. `settings` change with it."""
    check_replaceable(home, table, force)
    kind, path = home.suffix.casefold(), table_file(home, table)
    header = table.columns[: len(rows[0])]
    if kind == ".toml":
        source = Source(str(home), read_toml(home, Findings()) if home.exists() else {})
        content = csv_bytes([header, *rows], read_spelling(source, Findings()).decimal or ".")
    elif kind == ".dat":
        text = read_text(home, Findings())
        for statement in _statements_of(home, table):
            text = text.replace(statement.text, "")
        padded = [[*row, *[None] * (len(table.fields) - len(row))] for row in rows]
        content = "\n".join([text.rstrip(), "", *dat_table(table, padded), ""]).encode()
    else:
        content = with_sheet(
            read_bytes(home), _sheet_title(home, table) or table.name, [header, *rows]
        )
    contents: dict[Path, bytes | None] = {path: content}
    for key, value in (settings or {}).items():
        assert kind != ".dat"
        edit = _with_toml_line if kind == ".toml" else _with_settings_row
        contents[home] = edit(home, contents.get(home) or read_bytes(home), key, value)
    copy = None
    if keep_copy:
        copy = next(
            p for n in count(1) if not (p := path.with_name(f"{path.name}.{n}.bak")).exists()
        )
        contents = {copy: read_bytes(path)} | contents
    write_files(contents, force=True, inputs=inputs)
    return copy


def _with_toml_line(home: Path, content: bytes, key: str, value: str) -> bytes:
    """Every other byte stays as it is, whatever the file's encoding."""
    codec = "latin-1"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        codec = "utf-16-le" if content.startswith(codecs.BOM_UTF16_LE) else "utf-16-be"
    text = content.decode(codec)
    lines, ending = text.split("\n"), "\r\n" if "\r\n" in text else "\n"
    if key in (given := read_toml(home, Findings())) and (row := given[key][1].row):
        lines[row - 1] = re.sub(r"=[^#\r]*?(?=\s*(#|$))", f'= "{value}"', lines[row - 1], count=1)
        return "\n".join(lines).encode(codec)
    text += "" if text.endswith("\n") else ending
    return f'{text}{key} = "{value}"{ending}'.encode(codec)


def _with_settings_row(home: Path, content: bytes, key: str, value: str) -> bytes:
    sheets = read_workbook(home)
    title = next(
        title
        for title in sheets
        if keyword(title).removesuffix(".csv").removesuffix(".toml") in (SETTINGS_SHEET, "settings")
    )
    rows = zip(sheets[title].numbers, sheets[title].rows, strict=True)
    number = next((number for number, cells in rows if key in map(keyword, cells)), None)
    return with_row(content, title, number, [key, value])
