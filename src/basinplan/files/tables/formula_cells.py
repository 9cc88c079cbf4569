"""Cells that hold a formula, or that name one in place of a number."""

import csv
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, Self

from basinplan.basin.formulas.functions import python_formula
from basinplan.basin.formulas.parser import FormulaFault
from basinplan.basin.rows import Named, Settings
from basinplan.basin.schema import FORMULAS
from basinplan.errors import suggest
from basinplan.files.tables.layout import clean_name, header_score, keyword
from basinplan.files.tables.numerals import Unreadable
from basinplan.files.tables.sheets import UNCALCULATED, Sheet

_SPREADSHEET_FAULTS = (UNCALCULATED, "#REF!", "#NAME?", "#VALUE!")


def with_formulas_whole(sheet: Sheet) -> Sheet:
    """Nobody types CSV quotes, so a formula in the last column runs to the end of the line."""
    matches, _, position = header_score(sheet.rows, FORMULAS.columns)
    if not (matches and sheet.delimiter):
        return sheet
    rows, top = list(sheet.rows), -position
    last = max(at for at, cell in enumerate(rows[top]) if cell.strip())
    if keyword(rows[top][last]) != "formula":
        return sheet
    for at, row in enumerate(rows):
        if at > top and len(row) > last + 1:
            parts = row[last:]
            if sheet.lines and '"' not in parts[0]:
                typed = next(
                    csv.reader([sheet.lines[sheet.numbers[at] - 1]], delimiter=sheet.delimiter)
                )
                parts = typed[last:] if len(typed) == len(row) else parts
            rows[at] = [*row[:last], sheet.delimiter.join(parts).rstrip(f"{sheet.delimiter} ")]
    return replace(sheet, rows=rows)


class FunctionCell(str):
    """A cell of a table that was made in Python, and holds a function."""

    function: Callable[[Any], Any]

    def __new__(cls, function: Callable[[Any], Any]) -> Self:
        cell = super().__new__(cls, f"function {id(function)}")
        cell.function = function
        return cell


def formula_of(cell: str, guarded: bool, settings: Settings | None) -> str:
    """Text is put on one line, which is all that a .dat file can hold."""
    if isinstance(cell, FunctionCell):
        try:
            return python_formula(cell.function, settings or Settings(1))
        except FormulaFault as fault:
            raise Unreadable(fault.message, fault.remedy) from fault
    if cell in _SPREADSHEET_FAULTS:
        remedy = "Type it without the = in front, so that the spreadsheet keeps it as text."
        raise Unreadable("the spreadsheet took this for a formula of its own", remedy)
    return re.sub(r"[^\S ]+", " ", clean_name(cell, guarded))


def number_or_name(
    cell: str, number: Callable[[str], float], figures: Collection[str], guarded: bool
) -> float:
    """`figures` are the names of the basin's formulas and series."""
    name = clean_name(cell, guarded)
    for each in (name, name.removeprefix("[").removesuffix("]")):
        if each in figures:
            return Named(each)
    try:
        return number(cell)
    except Unreadable as fault:
        looks_like_formula = re.search(r"\w[(\[]", name)
        if not name.lstrip("=[")[:1].isalpha():
            raise
        if not (figures or looks_like_formula):
            message, remedy = fault.args
            raise Unreadable(message, f"{remedy} To name a formula, add formulas.csv.") from fault
        remedy = suggest(
            name, figures, "Write a number, or a name from formulas.csv or series.csv."
        )
        if looks_like_formula:
            remedy = "Give the formula a name in formulas.csv, and write that name here."
        raise Unreadable(
            f"{name[:40]!r} is neither a number nor a formula's name", remedy
        ) from fault
