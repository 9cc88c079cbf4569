"""Opening a basin kept as a folder of CSV files or as a workbook."""

import re
from collections.abc import Iterable
from pathlib import Path

from basinplan.basin.schema import (
    BASED_ON,
    FORMULAS,
    INFLOW_TABLES,
    INFLOWS,
    SERIES,
    SETTINGS,
    STAGES,
    TABLES,
)
from basinplan.errors import Diagnostics, Place, bad_input, closest
from basinplan.files.basin_settings import add_setting, read_spelling, read_toml
from basinplan.files.source import Source, collecting
from basinplan.files.tables.columns import read_table_file
from basinplan.files.tables.layout import clean_name, keyword
from basinplan.files.tables.sheets import Sheet, read_workbook

SETTINGS_FILE = "basin.toml"
SETTINGS_SHEET = "basin"
SHEET_NAMES = {"history": "inflow_history"}  # Excel keeps the name History for itself
_TABLE_ENDINGS = (".csv", ".txt", ".tsv", ".xlsx", ".xls", ".ods", "")


def files_in(folder: Path) -> dict[str, Path]:
    """By name in lower case, as Windows and macOS would find them."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise bad_input(
            f"cannot open this folder ({error.strerror})", "Check it.", folder
        ) from None
    files: dict[str, Path] = {}
    for path in paths:
        name = path.name.casefold().strip()
        if name in files and name in (SETTINGS_FILE, *(table.file for table in TABLES.values())):
            raise bad_input(f"{files[name].name} is in the folder too", "Delete one.", path)
        files[name] = path
    return files


def open_folder(toml: Path, found: Diagnostics) -> Source:
    source = Source(str(toml), files=[toml], home=str(toml.parent))
    source.settings = read_toml(toml, found)
    encoding = read_spelling(source, found).encoding
    files = files_in(toml.parent)
    for table in TABLES.values():
        if path := files.pop(table.file, None):
            source.files.append(path)
            source.sheets[table.name] = None
            with collecting(found):
                source.sheets[table.name] = read_table_file(path, table, found, encoding)
    for name, path in files.items():
        if path.suffix.casefold() in _TABLE_ENDINGS and path.is_file():
            _unread(name.partition(".")[0], str(path), ".csv", source, found, name.endswith(".csv"))
    return source


def _unread(
    stem: str, file: str, ending: str, source: Source, found: Diagnostics, warn: bool
) -> None:
    """A near miss for a table that is absent is an error, or the basin would silently lack it."""
    has_inflow = any(table.name in source.sheets for table in INFLOW_TABLES)
    absent = [
        name
        for name, table in TABLES.items()
        if name not in source.sheets
        and not (has_inflow and table in INFLOW_TABLES)
        # A cell that names a missing formula or series is an error of its own.
        and table not in (FORMULAS, SERIES)
    ]
    # A river's level is called its stage too, so a name such as stage_gauge is no near miss.
    by_word = [name for name in absent if TABLES[name].since < STAGES.since]
    guesses = [closest(stem, absent, 0.8)]
    guesses += [closest(word, by_word, 0.8) for word in re.split(r"[^a-z]+", stem)]
    if meant := next(filter(None, guesses), None):
        remedy = f"Did you mean {meant}{ending}? Rename it so, or move it away."
        found.error(Place(file), "", "this name is not one of the basin's tables", remedy)
    elif warn:
        found.note(file, "not read, as this name is not one of the basin's tables")


def sheet_titles(titles: Iterable[str]) -> dict[str, str]:
    """The title of each sheet, by the name of what it holds."""
    named = {_held_in(title): title for title in titles}
    for name, other in SHEET_NAMES.items():
        if other in named and not named.keys() & {name, INFLOWS.name}:
            named[name] = named.pop(other)
    return named


def _held_in(title: str) -> str:
    name = keyword(title).removesuffix(".csv").removesuffix(".toml")
    return SETTINGS_SHEET if name == "settings" else name


def open_workbook(path: Path, found: Diagnostics) -> Source:
    sheets = read_workbook(path)
    source = Source(f"{path} [{SETTINGS_SHEET}]", files=[path], home=str(path))
    others, names = {}, {title: name for name, title in sheet_titles(sheets).items()}
    for title, sheet in sheets.items():
        name = names.get(title, _held_in(title))
        if name in source.sheets:
            found.error(Place(sheet.file), "", f"a second sheet for {name}", "Delete one.")
        elif name in TABLES:
            source.sheets[name] = sheet
        elif name == SETTINGS_SHEET:
            _read_settings_sheet(sheet, source, found)
        else:
            others[name] = sheet
    for name, sheet in others.items():
        _unread(name, sheet.file, "", source, found, any(_filled(sheet.rows)))
    return source


def _filled(rows: Iterable[Iterable[str]]) -> Iterable[list[str]]:
    return ([cell for cell in row if clean_name(cell)] for row in rows)


def _read_settings_sheet(sheet: Sheet, source: Source, found: Diagnostics) -> None:
    for number, cells in zip(sheet.numbers, _filled(sheet.rows), strict=True):
        place = Place(sheet.file, number)
        if len(cells) == 2 and keyword(cells[1]) in (*SETTINGS, BASED_ON, "key"):
            cells = cells if keyword(cells[0]) in (*SETTINGS, BASED_ON) else cells[::-1]
        if len(cells) < 2 or (keyword(cells[0]) not in SETTINGS and keyword(cells[1]) == "value"):
            continue  # a title, the header, or a key left blank
        if len(cells) > 2:
            found.error(place, "", "more than a key and a value", "Keep two cells in a row.")
        add_setting(source.settings, cells[0], cells[1], place, found)
