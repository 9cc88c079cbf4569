"""Numbers as people write them: decimal commas, thousands separators and percentages."""

import math
import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.schema import Kind
from basinplan.files.tables.sheets import UNCALCULATED, Cells, Exact

LARGEST = 1e18
SMALLEST = 1e-100
MISSING = frozenset(
    ("", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "---", "m", "missing")
)
_UNLIMITED = ("inf", "infinity", "unlimited", "∞")
_TIDY = str.maketrans("−–－．，\xa0\u202f\u2009’", "---.,   '", "$€£฿¥")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NAMES = {".": "point", ",": "comma"}


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:([{group} '])\d{{2,3}}(?=\1))*[{group} ']\d{{3}}"
    return re.compile(rf"[+-]?(?=.*\d)(?:{whole})(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Unreadable(ValueError):
    """A cell that cannot be read. Its arguments are the message and the remedy."""


def _tidy(text: str) -> str:
    text = text.translate(_TIDY).strip().removeprefix("'")
    if bracketed := re.fullmatch(r"\((.*)\)", text):
        return "-" + bracketed[1].strip()
    return text


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that fits."""
    readings = {}
    for mark, pattern in _PATTERNS.items():
        if len(text) < 400 and pattern.fullmatch(text):
            digits = re.sub(rf"[ '{'.,'.replace(mark, '')}]", "", text).replace(",", ".")
            try:
                readings[mark] = float(digits)
            except ValueError:
                continue
    return readings


def is_number(text: str) -> bool:
    return bool(_readings(_tidy(text)))


class Numerals:
    """Reads the numbers of one file, which together settle what a comma means in it."""

    def __init__(
        self, columns: Iterable[Cells], delimiter: str, decimal: str, setting: str
    ) -> None:
        self._columns = list(columns)
        self._delimiter = delimiter
        self._decimal = decimal
        self._setting = setting

    @cached_property
    def _marks(self) -> set[str]:
        if self._decimal:
            return {self._decimal}
        marks: set[str] = set()
        for column in self._columns:
            unseen = {mark for mark in ".," if mark in "".join(column)} - marks
            for cell in column:
                if not unseen:
                    break
                if not isinstance(cell, Exact) and not unseen.isdisjoint(cell):
                    readings = _readings(_tidy(cell).removesuffix("%").strip())
                    if len(readings) == 1:
                        marks |= set(readings)
                        unseen -= marks
        return marks

    @property
    def decimal_mark(self) -> str:
        """Blank unless the numbers show it."""
        return next(iter(self._marks)) if len(self._marks) == 1 else ""

    def column(self, cells: Cells, kind: Kind) -> Array | None:
        """All cells at once, if each is a plain number; otherwise read them with `read`."""
        text = "".join(cells)
        if "_" in text or ("." in text and ("," in text or not self._point_is_decimal())):
            return None
        if "," in text:
            if self._marks != {","}:
                return None
            cells = [cell.replace(",", ".") for cell in cells]
        if kind == "reading" and not MISSING.isdisjoint(map(str.lower, cells)):
            cells = ["nan" if cell.lower() in MISSING else cell for cell in cells]
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return None
        size = np.abs(values[~np.isnan(values)] if kind == "reading" else values)
        if kind == "fraction" and ((values < 0) | (values > 1)).any():
            return None
        in_range = (size <= LARGEST) & ((size >= SMALLEST) | (size == 0))
        return values + 0.0 if in_range.all() else None

    def _point_is_decimal(self) -> bool:
        if self._decimal:
            return self._decimal == "."
        if self._delimiter != ";" and not any("," in "".join(c) for c in self._columns):
            return True
        return self._marks == {"."}

    def read(self, cell: str, kind: Kind) -> float:
        text = _tidy(cell)
        if kind == "reading" and text.casefold() in MISSING:
            return math.nan
        if kind == "limit" and text.casefold() in _UNLIMITED:
            return math.inf
        if cell == UNCALCULATED:
            raise Unreadable("this formula has no stored value", "Open and save the workbook.")
        percent = text.endswith("%")
        if percent and kind != "fraction":
            remedy = "Give the amount itself, in a cell that is not formatted as a percentage."
            raise Unreadable(f"{cell.strip()[:40]} is a percentage, but this is no share", remedy)
        value = self._value(text.removesuffix("%").strip() if percent else text, cell)
        if value and not SMALLEST <= abs(value) <= LARGEST:
            remedy = "Use another unit, 0 for nothing, or a blank for an unlimited link."
            raise Unreadable(f"{cell.strip()[:40]} is outside {SMALLEST:g} to {LARGEST:g}", remedy)
        return float(f"{value / 100:.15g}") if percent else value + 0.0

    def _value(self, text: str, cell: str) -> float:
        readings = _readings(text)
        if not readings:
            remedy = "Write a finite number with no unit, such as 12.5."
            raise Unreadable(f"{cell.strip()[:40]!r} is not a number", remedy)
        if isinstance(cell, Exact) or not _EITHER.fullmatch(text):
            return next(iter(readings.values()))
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if "." in text and "," not in self._marks and self._delimiter != ";":
            return readings["."]
        mark = text[-4]
        raise Unreadable(
            f"{text!r} is ambiguous: the {_NAMES[mark]} may be a decimal mark or separate "
            "thousands",
            f"Write {text.replace(mark, '')} or {text}0, or settle it with {self._setting}.",
        )
