"""The lists of readings in a JSON file, as sheets."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from basinplan.errors import bad_input
from basinplan.files.tables.dates import is_date
from basinplan.files.tables.sheets import Exact, Sheet, value_text


def json_sheets(text: str, path: Path) -> dict[str, Sheet] | None:
    """By their place in the file. None if it is not JSON. Other values stand above as titles."""
    try:
        whole = json.loads(text, parse_int=float)
        parts = dict(_parts(whole, "", keeps_lists=True))
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith("{") or path.suffix.casefold() == ".json":
            row = getattr(error, "lineno", None)
            raise bad_input("this is not valid JSON", "Fetch it again.", path, row) from None
        return None
    titles = [
        [f"# {name}: {value_text(v)}"] for name, v in parts.items() if not isinstance(v, list)
    ]
    sheets = {}
    for name, readings in parts.items():
        if isinstance(readings, list):
            entries = [dict(_parts(each, "")) for each in readings]
            header = list(dict.fromkeys(key for entry in entries for key in entry))
            rows = [header, *([value_text(entry.get(key)) for key in header] for entry in entries)]
            # Rows are numbered as the readings are, from 1.
            numbers = [0] * len(titles) + list(range(len(rows)))
            sheets[name or "readings"] = Sheet(str(path), titles + rows, numbers)
    if not sheets:
        remedy = "Give a list in which each entry has a date and a value, or use CSV."
        raise bad_input("this JSON holds no list of dated readings", remedy, path)
    return sheets


def _parts(value: Any, name: str, keeps_lists: bool = False) -> Iterator[tuple[str, Any]]:
    """Each single value by its dotted name, or with `keeps_lists` each list of readings whole."""
    if not isinstance(value, dict | list) or (keeps_lists and _is_readings(value)):
        yield name, value
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
        label = key if isinstance(value, dict) else f"item{key}"
        yield from _parts(inner, f"{name}.{label}".lstrip("."), keeps_lists)


def _is_readings(value: Any) -> bool:
    if not (isinstance(value, list) and value and isinstance(value[0], dict | list)):
        return False
    first = dict(_parts(value[0], "", keeps_lists=True)).values()
    if any(isinstance(each, list) for each in first):
        return False  # the readings lie further in
    cells = map(value_text, first)
    return any(
        not isinstance(cell, Exact) and not cell.isdecimal() and is_date(cell) for cell in cells
    )
