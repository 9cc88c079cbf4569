"""SHEF, the Standard Hydrometeorological Exchange Format, as a sheet. Only `.A` lines are read."""

import re
from pathlib import Path

from basinplan.errors import bad_input
from basinplan.files.tables.sheets import Sheet

_MESSAGE = re.compile(r"(?m)^\.[ABE][R\d]{0,2} +\w+ +\d{4,8}\b")
_A_LINE = re.compile(
    r"\.AR? +(?P<site>\w+) +(?P<date>\d{8})(?: +(?P<zone>[A-Z]{1,2})(?= ))? +(?P<rest>.*)"
)
_HOUR = re.compile(r"DH(\d\d)(\d\d)?(\d\d)?")
_READING = re.compile(r"([A-CE-Z][A-Z\d]{1,6}) +(\S+?)[A-Z]?")  # a letter after it is its quality
_QUANTITIES = {"H": "stage", "Q": "flow", "L": "storage"}
_REMEDY = "Only `.A` lines with an eight-digit date are read. Fetch the data as CSV instead."


def shef_sheet(text: str, path: Path) -> Sheet | None:
    """With a column for each parameter. None if it is not SHEF."""
    if not _MESSAGE.search(text):
        return None
    titles, entries = [], dict[tuple[str, str], tuple[int, dict[str, str]]]()
    for number, whole in enumerate(text.split("\n"), 1):
        if not whole.startswith("."):
            titles += (
                [(number, [f"# {whole.strip(': ')}"])] if whole.strip() and not entries else []
            )
            continue
        if not (line := _A_LINE.fullmatch("".join(whole.split(":")[::2]).strip())):
            raise bad_input("this SHEF line cannot be read", _REMEDY, path, number)
        clock = "12:00" if line["zone"] in (None, "Z") else "24:00"
        for part in filter(None, map(str.strip, line["rest"].split("/"))):
            if hour := _HOUR.fullmatch(part):
                clock = f"{hour[1]}:{hour[2] or '00'}"
            elif reading := _READING.fullmatch(part):
                date = line["date"]
                stamp = f"{date[:4]}-{date[4:6]}-{date[6:]} {clock}"
                values = entries.setdefault((line["site"], stamp), (number, {}))[1]
                values[reading[1]] = reading[2]
            elif not part.startswith(("DC", "DQ", "DU")):  # when it was made, its quality and units
                raise bad_input(
                    f"the SHEF code {part[:20]!r} cannot be read", _REMEDY, path, number
                )
    codes = list(dict.fromkeys(code for _, values in entries.values() for code in values))
    header = ["site", "date", *(f"{code} {_QUANTITIES.get(code[0], '')}".strip() for code in codes)]
    rows = [
        (number, [*key, *(values.get(code, "") for code in codes)])
        for key, (number, values) in entries.items()
    ]
    numbers, cells = zip(*titles, (0, header), *rows, strict=True)
    return Sheet(str(path), list(cells), list(numbers))
