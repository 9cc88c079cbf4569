"""Replacing one table of a basin where it stands, and leaving the rest as the user wrote it."""

from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

from basinplan.basin.schema import Table
from basinplan.errors import Findings, bad_input
from basinplan.files.basin_settings import read_spelling, read_toml
from basinplan.files.dat_syntax import Statement, statements
from basinplan.files.folder import files_in
from basinplan.files.layout import keyword
from basinplan.files.sheets import csv_bytes, read_workbook
from basinplan.files.source import Source
from basinplan.files.text import read_bytes, read_text
from basinplan.files.workbook_edit import with_sheet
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
) -> Path | None:
    """Returns the copy of the old file, if one was asked for."""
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
    copy = None
    if keep_copy:
        copy = next(
            p for n in count(1) if not (p := path.with_name(f"{path.name}.{n}.bak")).exists()
        )
        contents = {copy: read_bytes(path)} | contents
    write_files(contents, force=True, inputs=inputs)
    return copy
