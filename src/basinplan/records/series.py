"""Choosing one series from a record, and reading its dates, values and unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.history import missing_codes
from basinplan.basin.inflow_table import repeated
from basinplan.errors import Findings, Place, bad_input, listing
from basinplan.files.columns import Spelling
from basinplan.files.dates import read_dates
from basinplan.files.layout import clean_name, keyword
from basinplan.files.numerals import Numerals, Unreadable
from basinplan.files.units import Unit, units_in
from basinplan.records.tables import Column, Record

_NO_READING = re.compile(r"[^\d]{1,12}")  # Ice, Eqp, ***, and the like


@dataclass(frozen=True)
class Series:
    label: str
    days: Array  # rising, from 1970-01-01
    values: Array  # NaN where there is no reading
    units: list[Unit]  # those that the file names for it


def read_series(
    record: Record,
    reservoir: str,
    column: str | None,
    site: str | None,
    spelling: Spelling,
    found: Findings,
) -> Series:
    file = record.sheet.file
    sites = next(
        (c for c in record.columns if c.is_site and len(set(map(clean_name, c.cells))) > 1), None
    )
    names = list(dict.fromkeys(map(clean_name, sites.cells))) if sites else []
    if site is None and column in names:
        site, column = column, None
    entries = list(range(len(record.dates)))
    if sites:
        site = site or reservoir
        if site not in names:
            raise bad_input(
                f"column {sites.name} names several sites: {listing(names, 40)}",
                "Choose one with --site.",
                file,
            )
        entries = [n for n in entries if clean_name(sites.cells[n]) == site]
    elif site and not any(clean_name(each.cells[0]) == site for each in record.columns):
        raise bad_input(
            f"no column names a site {site!r}", "Use --column for a column of values.", file
        )
    chosen = _choose_column(record, reservoir, column)

    def place(entry: int) -> Place:
        return Place(file, record.numbers[entries[entry]])

    days = _days([record.dates[n] for n in entries], spelling, place, found)
    values = _values(record, chosen, entries, spelling, place, found)
    found.raise_errors()
    for entry, earlier in repeated(days)[:20]:
        message = (
            f"a second value for {days[entry].astype('M8[D]')}; the first is in row "
            f"{place(earlier).row}"
        )
        found.error(
            place(entry), chosen.name, message, "Keep one site, and one value a day or month."
        )
    found.raise_errors()
    if record.skipped:
        found.warn(
            Place(file),
            "",
            f"rows with numbers but no date were skipped: {listing(record.skipped)}",
        )
    order = np.argsort(days)
    label = " / ".join(chosen.headings[:2]) + (f" at {site}" if sites else "")
    return Series(label, days[order], values[order], _stated_units(record, chosen, entries))


def _choose_column(record: Record, reservoir: str, wanted: str | None) -> Column:
    candidates = [each for each in record.columns if each.holds_values]
    if wanted is None and len(candidates) == 1:
        return candidates[0]

    def loosely(text: str) -> str:
        return keyword(re.sub(r"[*^]|\(.*", "", text)).strip("_").lstrip("0")

    word = reservoir if wanted is None else wanted
    for same in (clean_name, keyword, loosely):
        pool = candidates if wanted is None else record.columns
        matches = [each for each in pool if same(word) in map(same, each.headings)]
        if len(matches) == 1:
            return matches[0]
    choices = listing((repr(each.name) for each in candidates), 40)
    if not candidates:
        raise bad_input(
            "no column holds numbers", "Check the file and its delimiter.", record.sheet.file
        )
    message = (
        "several columns could be the inflow"
        if wanted is None
        else f"{wanted!r} names no single column"
    )
    raise bad_input(f"{message}: {choices}", "Choose one with --column.", record.sheet.file)


def _days(
    cells: list[str], spelling: Spelling, place: Callable[[int], Place], found: Findings
) -> Array:
    dates = read_dates(cells, spelling.date_order, "--date-order dmy or --date-order mdy")
    for note in dates.notes:
        found.warn(Place(place(0).file), "", note)
    for entry, cell in enumerate(cells):
        if cell in dates.faults:
            found.error(place(entry), "", *dates.faults[cell])
    return np.array([dates.days.get(cell, 0) for cell in cells])


def _values(
    record: Record,
    chosen: Column,
    entries: list[int],
    spelling: Spelling,
    place: Callable[[int], Place],
    found: Findings,
) -> Array:
    columns = (each.cells for each in record.columns if each is chosen or each.holds_values)
    numerals = Numerals(
        columns, record.sheet.delimiter, spelling.decimal, '--decimal "." or --decimal ","'
    )
    values, words = np.full(len(entries), np.nan), set()
    for entry, n in enumerate(entries):
        cell = chosen.cells[n]
        try:
            values[entry] = numerals.read(cell, "reading")
        except Unreadable as fault:
            if _NO_READING.fullmatch(cell.strip()):
                words.add(cell.strip())
            else:
                found.error(place(entry), chosen.name, *fault.args)
    coded = missing_codes(values)
    if words := words | {f"{code:g}" for code in values[coded]}:
        found.warn(
            Place(record.sheet.file),
            chosen.name,
            f"taken to mean no reading: {listing(sorted(words))}",
        )
    return np.where(coded, np.nan, values)


def _stated_units(record: Record, chosen: Column, entries: list[int]) -> list[Unit]:
    """From the nearest place that names any: the heading, a unit column, then the titles."""
    in_cells = {
        c.cells[n] for c in record.columns if keyword(c.name) in ("unit", "units") for n in entries
    }
    # An RDB heading such as 217898_00060_00003 is explained in a comment that holds its parts.
    parts = chosen.name.split("_")
    explained = [
        line for line in record.preamble if len(parts) > 1 and all(p in line.split() for p in parts)
    ]
    for texts in (chosen.headings, sorted(in_cells), explained, record.preamble):
        if units := [unit for text in texts for unit in units_in(text)]:
            return list(dict.fromkeys(units))
        if texts is chosen.headings and any("(" in text or "[" in text for text in texts):
            break  # the heading has a unit of its own, which we do not know
    return []
