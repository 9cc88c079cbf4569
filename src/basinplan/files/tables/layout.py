"""Finding a table's header and columns among titles, blank rows and stray cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice

from basinplan.errors import Diagnostics, Place, bad_input
from basinplan.files.tables.numerals import is_number
from basinplan.files.tables.sheets import NO_DELIMITER, Cells, Lines, Sheet, unguard

_INVISIBLE = " \t\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\u2060"
_FOR_PEOPLE = ("note", "remark", "comment")
_THOUSANDS = re.compile(r"(?:^|,) ?-?([1-9]\d{0,2})(?=,(\d{3}(?:\.\d+)?) ?(?:,|$))")
_ROWS_SEARCHED = 400
_DATA_ROWS_SEARCHED = 20


def clean_name(text: str, guarded: bool = False) -> str:
    name = unicodedata.normalize("NFC", text.strip().strip(_INVISIBLE).replace("\xa0", " "))
    return unguard(name) if guarded else name


def keyword(text: str) -> str:
    """A header or choice without its letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", clean_name(text).casefold())


def header_score(rows: Sequence[Cells], known: Collection[str]) -> tuple[int, int, int]:
    """For the row that is most like a header: known names, cells, and minus its position."""
    best, numeric = (0, 0, 0), 0
    for number, row in enumerate(islice(rows, _ROWS_SEARCHED)):
        matches = len({heading(cell)[0] for cell in row[:20_000]}.intersection(known))
        if matches > best[0]:
            best = matches, len(row), -number
        numeric += bool(row) and row[-1][-1:].isdigit() and not row[0].startswith("#")
        if numeric > _DATA_ROWS_SEARCHED:
            break
    return best


def plain_brackets(text: str) -> str:
    return text.translate(str.maketrans("（）［］【】〔〕", "()[][][]"))


def heading(cell: str) -> tuple[str, str]:
    """A column's name, and the unit in brackets after it."""
    if match := re.fullmatch(r"([^(\[]*)[(\[]([^(\[]*)[)\]]\s*", plain_brackets(cell)):
        return keyword(match[1]), match[2].strip()
    return keyword(cell), ""


@dataclass
class Layout:
    """The cells below a header, by column."""

    file: str
    header_row: int
    headers: list[str] = field(default_factory=list)
    columns: list[Cells] = field(default_factory=list)
    numbers: Sequence[int] = ()
    titles: list[tuple[int, str]] = field(default_factory=list)  # the rows above the header

    def place(self, entry: int) -> Place:
        return Place(self.file, int(self.numbers[entry]))


def find_layout(sheet: Sheet, known: Collection[str], expected: str, found: Diagnostics) -> Layout:
    matches, _, position = header_score(sheet.rows, known)
    if not matches:
        first = next(
            (n for n, row in zip(sheet.numbers, sheet.rows, strict=True) if "".join(row).strip()),
            None,
        )
        message = "no header row names the columns" if first else "the table is empty"
        raise bad_input(message, f"Start it with the header: {expected}", sheet.file, first)
    top = -position
    header = sheet.rows[top]
    for number, row in zip(sheet.numbers[:top], sheet.rows[:top], strict=True):
        filled = [cell for cell in row if cell.strip()]
        as_wide = len(filled) > 1 or sum(bool(cell.strip()) for cell in header) == 1
        if as_wide and not _is_comment(row) and any(map(is_number, filled)):
            found.error(
                Place(sheet.file, number), "", "data above the header", "Move the header up."
            )

    columns, numbers = _columns_below(sheet, top, found)
    layout = Layout(sheet.file, sheet.numbers[top], numbers=numbers)
    layout.titles = list(zip(sheet.numbers, map(" ".join, sheet.rows[:top]), strict=False))
    for title, cells in zip(header, columns, strict=True):
        if keyword(title).removesuffix("s") in _FOR_PEOPLE:
            found.warn(
                Place(sheet.file, layout.header_row), title.strip(), "not read, nor exported"
            )
        elif clean_name(title):
            layout.headers.append(title)
            layout.columns.append(cells)
        elif "".join(cells).strip():
            entry = next(entry for entry, cell in enumerate(cells) if cell.strip())
            _stray(cells[entry], layout.place(entry), sheet, found)
    return layout


def _columns_below(sheet: Sheet, top: int, found: Diagnostics) -> tuple[list[Cells], Sequence[int]]:
    """The cells below the header by column, without blank rows and comments, and their rows."""
    rows, numbers, width = sheet.rows[top + 1 :], sheet.numbers[top + 1 :], len(sheet.rows[top])
    columns = rows.columns(width) if isinstance(rows, Lines) else None
    if columns and all(cell[:1].isalnum() for cell in set(columns[0])):
        return columns, numbers[: len(columns[0])]

    rows = list(rows)
    kept = [bool(row and (row[0][:1].isalnum() or _has_data(row))) for row in rows]
    rows, numbers = list(compress(rows, kept)), list(compress(numbers, kept))
    sizes = Counter(map(len, rows))
    if set(sizes) - {width}:
        usual = max(sizes, key=lambda size: (sizes[size], -size)) if len(rows) > 1 else width
        for number, row in zip(numbers, rows, strict=True):
            if "".join(row[width:]).strip():
                _stray("".join(row[width:]), Place(sheet.file, number), sheet, found)
            elif sheet.delimiter == "," and len(row) > usual:
                _split_number(row, len(row) > width, Place(sheet.file, number), found)
        rows = [[*row[:width], *[""] * (width - len(row))] for row in rows]
    return [[row[position] for row in rows] for position in range(width)], numbers


def _split_number(row: Cells, is_too_long: bool, place: Place, found: Diagnostics) -> None:
    """An unquoted 1,180 makes its row a cell longer than the others, and shifts the rest."""
    if pairs := _THOUSANDS.findall(",".join(row)):
        shortest = ",".join(min(pairs, key=lambda parts: len(parts[0])))
        is_sure = is_too_long or ",0" in shortest
        if is_sure or shortest.index(",") == 1:
            (found.error if is_sure else found.warn)(
                place,
                "",
                f"this row has more cells than the others, so {shortest} may be one number",
                "Write it without the comma, or give every row as many cells as the header.",
            )


def _is_comment(row: Cells) -> bool:
    # A row with numbers is data even so: a name may start with "#".
    return row[0].lstrip().startswith("#") and not any(map(is_number, row))


def _has_data(row: Cells) -> bool:
    blank = _INVISIBLE + ",;" if len(row) == 1 else _INVISIBLE
    return bool("".join(row).strip(blank).strip()) and not _is_comment(row)


def _stray(cell: str, place: Place, sheet: Sheet, found: Diagnostics) -> None:
    remedy = "Delete it, or give its column a header."
    if sheet.delimiter not in ("", NO_DELIMITER):
        remedy += f" A name or number that contains {sheet.delimiter!r} needs quotation marks."
    found.error(place, "", f"{cell.strip()[:40]!r} stands in a column with no header", remedy)
