"""A record as dated entries, with the other columns beside them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from basinplan.basin.units import parse_unit
from basinplan.files.tables.dates import has_thai
from basinplan.files.tables.layout import keyword
from basinplan.files.tables.numerals import MISSING, is_number
from basinplan.records.layout.cells import Grid

UNIT_LABEL = re.compile(r"(?i)unit|einheit|unidad|unité")
_SITE_HEAD = re.compile(r"(?i)reservoir|station|site|gauge|gage|location|name|^id$")
_SITE_NUMBER_HEAD = re.compile(r"(reservoir|station|site|gau?ge)(_?(no|id|number|code))?|id")
_NOT_VALUES = re.compile(r"(?i)(_cd|flag|qual\w*( code)?|^ts_id|^sensor_number)$")
_IDENTIFIER = re.compile(r"0\d{3,}|\d{6,}")
_MARKED_NUMBER = re.compile(r"[<>~≈]? *(?P<number>[+-]?\d(?:[\d., ]*\d)?) *(?P<mark>.*)")
# A flag, or a unit of length. The letters h, d and z follow a time, as in 6h or 12Z.
_SHORT_MARK = re.compile(r"(?i)[*#]*|\(.+\)|(?![hdz])[a-z]|est\.?|[cm]m|ft|feet")


def _is_marked_number(text: str) -> bool:
    """Whether it is a number with a sign of doubt, a flag or a unit: <0.1, 12.5* or 12 cfs."""
    parts = _MARKED_NUMBER.fullmatch(text)
    if not parts or not is_number(parts["number"]):
        return False
    return bool(_SHORT_MARK.fullmatch(parts["mark"]) or parse_unit(parts["mark"]))


def _are_whole_numbers(cells: set[str]) -> bool:
    return all(cell.removesuffix(".0").isdecimal() for cell in cells)


@dataclass
class Column:
    number: int  # from 1
    headings: list[str]
    cells: list[str]
    is_key: bool = False  # rows have been chosen by it

    @property
    def name(self) -> str:
        return self.headings[0] if self.headings else f"column {self.number}"

    def _is_mostly(self, of_a_kind: Callable[[str], bool]) -> bool:
        given = [cell for cell in set(self.cells) if cell.casefold() not in MISSING][:200]
        return 2 * sum(map(of_a_kind, given)) >= len(given) > 0

    @property
    def is_numeric(self) -> bool:
        return self._is_mostly(is_number)

    @property
    def holds_codes(self) -> bool:
        """Whether it could number sites or traces: it has whole numbers alone, and they repeat."""
        distinct = set(self.cells)
        return _are_whole_numbers(distinct) and len(distinct) < max(len(self.cells), 2)

    @property
    def is_site(self) -> bool:
        if not self.headings:  # a gauge's number is long, and seldom changes
            distinct = set(self.cells)
            return 10 * len(distinct) <= len(self.cells) and all(
                map(_IDENTIFIER.fullmatch, distinct)
            )
        if self.is_numeric:
            is_whole = _are_whole_numbers(set(self.cells) - {""})
            return is_whole and bool(_SITE_NUMBER_HEAD.fullmatch(keyword(self.name)))
        return bool(_SITE_HEAD.search(self.name)) and not _NOT_VALUES.search(self.name)

    @property
    def _describes_rows(self) -> bool:
        return self.is_key or self.is_site or bool(_NOT_VALUES.search(self.name))

    @property
    def _holds_units(self) -> bool:
        """A unit such as `1000 AF` looks like a reading, so the heading must say so too."""
        is_headed_so = bool(UNIT_LABEL.search(self.name))
        return is_headed_so and self._is_mostly(lambda cell: parse_unit(cell) is not None)

    @property
    def holds_values(self) -> bool:
        return self.is_numeric and not self._describes_rows

    @property
    def may_hold_values(self) -> bool:
        """As `holds_values`, but its numbers may carry a unit or a flag. Such cells cannot be
        read. The column still counts, so that the wrong one is not chosen in its place."""
        if self._describes_rows:
            return False
        return self.is_numeric or (self._is_mostly(_is_marked_number) and not self._holds_units)


@dataclass
class Record:
    grid: Grid
    stamps: list[str]
    numbers: list[int]  # the row of each entry
    columns: list[Column]
    preamble: list[str]
    date_columns: str = "the months of the header"
    is_by_year: bool = False  # whether a row or a column holds a whole year
    skipped: list[int] = field(default_factory=list)  # rows with numbers that are not part of it

    @property
    def is_thai(self) -> bool:
        headings = (name for column in self.columns for name in column.headings)
        return has_thai(" ".join([*self.preamble, *headings]))

    @property
    def value_columns(self) -> list[Column]:
        """Those that could be a series, whatever their headings. A column that says `2 m` in
        every row is a label."""
        return [
            each
            for each in self.columns
            if each.holds_values or (each.may_hold_values and len(set(each.cells)) > 1)
        ]

    def entries(self, kept: list[int]) -> "Record":
        """Only the entries at these positions."""
        return replace(
            self,
            stamps=[self.stamps[n] for n in kept],
            numbers=[self.numbers[n] for n in kept],
            columns=[replace(each, cells=[each.cells[n] for n in kept]) for each in self.columns],
        )
