"""The lists of readings in a JSON file, as sheets."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from basinplan.errors import bad_input
from basinplan.files.tables.dates import is_date
from basinplan.files.tables.sheets import Sheet, value_text


def json_sheets(text: str, path: Path) -> dict[str, Sheet] | None:
    """By their place in the file. None if it is not JSON. Other values stand above as titles."""
    try:
        whole = _as_lists_of_readings(json.loads(text, parse_int=float))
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
    return any(map(_is_date, first))


def _is_date(value: Any) -> bool:
    return isinstance(value, str) and not value.isdecimal() and is_date(value)


def _as_lists_of_readings(value: Any) -> Any:
    """With an entry for each date, in place of a flat list of dates and values, of lists side by
    side, or of dates as keys."""
    if isinstance(value, list) and len(value) > 3 and _is_date(value[0]) and not _is_date(value[1]):
        width = next((at for at in range(2, len(value)) if _is_date(value[at])), len(value))
        if all(map(_is_date, value[::width])):
            names = (
                ["date", "value"]
                if width == 2
                else ["date", *(f"item{n}" for n in range(2, width + 1))]
            )
            starts = range(0, len(value), width)
            return [dict(zip(names, value[at : at + width], strict=False)) for at in starts]
    if isinstance(value, list):
        return [_as_lists_of_readings(each) for each in value]
    if not isinstance(value, dict):
        return value
    if len(value) > 1 and all(map(_is_date, value)):
        return [{"date": date, "value": each} for date, each in value.items()]
    lists = {key: each for key, each in value.items() if isinstance(each, list) and len(each) > 1}
    if dates := next((each for each in lists.values() if all(map(_is_date, each))), None):
        columns = {key: each for key, each in lists.items() if len(each) == len(dates)}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        if len(columns) > 1:
            return {key: value[key] for key in value if key not in columns} | {"readings": rows}
    return {key: _as_lists_of_readings(each) for key, each in value.items()}
