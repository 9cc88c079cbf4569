"""The settings of a basin: basin.toml, or its counterpart in a workbook or .dat file."""

import datetime
import re
import tomllib
from pathlib import Path
from typing import Any

from basinplan.basin.calendar import Calendar
from basinplan.basin.rows import Settings
from basinplan.basin.schema import BASED_ON, FORMAT, SETTINGS, SPELLING
from basinplan.basin.validation.settings import check_settings
from basinplan.errors import Diagnostics, Place, bad_input, suggest
from basinplan.files.source import Source
from basinplan.files.tables.columns import Spelling, check_name
from basinplan.files.tables.dates import ORDERS
from basinplan.files.tables.layout import clean_name, keyword
from basinplan.files.tables.numerals import Numerals, Unreadable
from basinplan.files.tables.sheets import Exact
from basinplan.files.tables.text import read_bytes, read_text

KEYS = (*SETTINGS, *SPELLING, BASED_ON)
_NOT_A_YEAR = "so is not a year: each is run alone, from the initial volumes"


def read_toml(path: Path, found: Diagnostics) -> dict[str, tuple[Any, Place]]:
    # The file may name its own code page.
    named = re.search(rb"""(?mi)^[ \t]*encoding *= *["']([\w-]+)""", read_bytes(path))
    text = read_text(path, found, named[1].decode() if named else "")
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        remedy = 'Write each line as key = value, with text in straight quotes: start = "October".'
        row = int(line[1]) if line else text.rstrip().count("\n") + 1
        raise bad_input(f"not valid TOML: {error}", remedy, path, row) from None
    lines = [line.partition("=")[0].strip(" \t\"'[]") for line in text.split("\n")]
    settings: dict[str, tuple[Any, Place]] = {}
    for key, value in values.items():
        place = Place(str(path), lines.index(key) + 1 if key in lines else None)
        add_setting(settings, key, value, place, found)
    return settings


def add_setting(
    settings: dict[str, tuple[Any, Place]], key: str, value: Any, place: Place, found: Diagnostics
) -> None:
    name = keyword(key)
    if name not in KEYS:
        found.error(place, "", f"unknown key {key!r}", suggest(name, KEYS))
    elif name in settings:
        found.error(place, "", f"{name} is set twice", "Delete one.")
    else:
        settings[name] = value, place


def read_spelling(source: Source, found: Diagnostics) -> Spelling:
    given = {
        key: str(source.settings[key][0]).strip().casefold()
        for key in SPELLING
        if key in source.settings
    }
    for key, choices in (("decimal", (".", ",")), ("date_order", ORDERS)):
        if given.get(key, choices[0]) not in choices:
            remedy = "Use " + " or ".join(f'"{choice}"' for choice in choices) + "."
            found.error(source.settings[key][1], "", f"{key} cannot be {given.pop(key)!r}", remedy)
    return Spelling(**given)


def read_settings(source: Source, found: Diagnostics) -> Settings | None:
    """None if the number of periods, or the format, rules out reading further."""
    values: dict[str, Any] = {}
    for key in SETTINGS:
        if key in source.settings:
            value, place = source.settings[key]
            try:
                values[key] = _typed(key, value)
            except Unreadable as fault:
                found.error(place, "", f"{key}: {fault.args[0]}", fault.args[1])
    if not 1 <= (version := values.pop("format", FORMAT)) <= FORMAT:
        remedy = f"Upgrade basinplan, or write format = {FORMAT}."
        raise bad_input(f"format {version} is not known", remedy, *source.settings["format"][1])
    if "periods" not in source.settings:
        found.error(Place(source.file), "", "periods is missing", "Add it, such as periods = 12.")
    if "periods" not in values:
        return None
    settings = Settings(**values, place=Place(source.file))
    checked = Diagnostics()
    check_settings(settings, checked)
    for problem in checked.errors:
        found.error(source.settings[problem.column][1], "", problem.message, problem.remedy)
    if any(problem.column == "periods" for problem in checked.errors):
        return None
    calendar = Calendar.of(settings, "January")
    if calendar and (instead := calendar.whole_year_instead()):
        effect = "is run as a year all the same" if calendar.is_a_year else _NOT_A_YEAR
        message = f"the season has {calendar.days().sum():g} days, and {effect}"
        found.warn(source.settings["periods"][1], "", message, f"For a year, set {instead}.")
    return settings


def _typed(key: str, value: Any) -> Any:
    if key == "start" and re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
        return str(value)[5:]
    if isinstance(value, bool | list | dict | datetime.time):
        raise Unreadable("this is neither a number nor text", "Give a single value.")
    if key not in ("format", "periods", "overflow_penalty"):
        return check_name(clean_name(str(value)))
    text = value if isinstance(value, str) else Exact(repr(value))
    number = Numerals([], "", "", "a plain number").read(text, "number")
    if key == "overflow_penalty":
        return number
    if not number.is_integer():
        raise Unreadable(f"{value} is not a whole number", "Give a whole number.")
    return int(number)
