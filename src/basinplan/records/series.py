"""Step 4: choosing one series from a record, and reading its times, values and unit."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.missing_codes import missing_codes
from basinplan.errors import Findings, Place, bad_input, listing
from basinplan.files.columns import Spelling
from basinplan.files.dates import read_dates, split_time
from basinplan.files.layout import clean_name, keyword
from basinplan.files.numerals import Numerals, Unreadable
from basinplan.files.units import Unit, units_in
from basinplan.records.record import Column, Record

DAY = 86_400
_NO_READING = re.compile(r"[^\d]{1,12}")  # Ice, Eqp, ***, and the like
_DECLARED = re.compile(
    r"(?i)(?:missing|no[ _-]?data|inval|fill[ _]?value|fehlwert|lücke|sin dato|lacune)"
    r"[^\d\n-]{0,40}?(-\d+(?:[.,]\d+)?|\d{3,}(?:[.,]\d+)?)"
    r"|(-\d+(?:\.\d+)?|9{3,})\W{1,4}(?:\w+ ){0,3}(?:missing|no data)"
)
_UNIT_LABEL = re.compile(r"(?i)unit|einheit|unidad|unité")


@dataclass(frozen=True)
class Series:
    label: str
    times: Array  # rising, in seconds from 1970-01-01
    values: Array  # NaN where there is no reading
    units: list[Unit]  # those that the file names for it


def narrowed(
    record: Record, reservoir: str, site: str | None, where: Mapping[str, str]
) -> tuple[Record, str]:
    """The entries of one site that meet the conditions, and that site if there were several."""
    file = record.grid.file
    for name, wanted in where.items():
        column = named_column(record.columns, name, file, "--where")
        record = _keeping(
            record,
            column,
            wanted,
            f"no row has {column.name} = {wanted}; it holds",
            "Correct --where.",
        )
    sites = site_column(record)
    if sites:
        site = site or reservoir
        return _keeping(
            record,
            sites,
            site,
            f"column {sites.name} names several sites:",
            "Choose one with --site.",
        ), site
    if site and not any(clean_name(each.cells[0]) == site for each in record.columns):
        raise bad_input(
            f"no column names a site {site!r}", "Use --column for a column of values.", file
        )
    return record, ""


def site_column(record: Record) -> Column | None:
    return next((c for c in record.columns if c.is_site and len(set(c.cells)) > 1), None)


def names_site(record: Record, name: str) -> bool:
    """Whether some of its rows, or one of its columns, go by this name."""
    if any(c.is_site and keyword(name) in map(keyword, set(c.cells)) for c in record.columns):
        return True
    return bool(_matching([c for c in record.columns if str(c.number) != name], name))


def _keeping(record: Record, column: Column, wanted: str, message: str, remedy: str) -> Record:
    same = {
        text
        for text in set(column.cells)
        if keyword(text).removesuffix(".0") == keyword(wanted).removesuffix(".0")
    }
    kept = [n for n, text in enumerate(column.cells) if text in same]
    if not kept:
        raise bad_input(
            f"{message} {listing(dict.fromkeys(column.cells), 40)}", remedy, record.grid.file
        )
    return record.entries(kept)


def _matching(columns: Sequence[Column], word: str) -> Column | None:
    def loosely(text: str) -> str:
        return keyword(re.sub(r"[*^]|[(\[].*", "", text)).strip("_").lstrip("0")

    for same in (clean_name, keyword, loosely):
        matches = [
            each for each in columns if same(word) in map(same, each.headings or [each.name])
        ]
        if len(matches) == 1:
            return matches[0]
    return next((each for each in columns if word.strip() == str(each.number)), None)


def named_column(columns: Sequence[Column], word: str, file: str, flag: str) -> Column:
    if column := _matching(columns, word):
        return column
    choices = listing(
        (repr(each.name) for each in columns if flag != "--column" or each.holds_values), 40
    )
    raise bad_input(f"{word!r} names no single column: {choices}", f"Choose one with {flag}.", file)


def choose_column(record: Record, reservoir: str, wanted: str | None) -> Column:
    file, candidates = record.grid.file, [each for each in record.columns if each.holds_values]
    if wanted is not None:
        return named_column(record.columns, wanted, file, "--column")
    if not candidates:
        raise bad_input("no column holds numbers", "Check the file and its delimiter.", file)
    named = [each for each in candidates if each.headings and str(each.number) != reservoir]
    if column := candidates[0] if len(candidates) == 1 else _matching(named, reservoir):
        return column
    choices = listing((repr(each.name) for each in candidates), 40)
    raise bad_input(
        f"several columns could be the inflow: {choices}", "Choose one with --column.", file
    )


def read_times(record: Record, spelling: Spelling, found: Findings) -> Array:
    file, parts = record.grid.file, [split_time(stamp) for stamp in record.stamps]
    dates = read_dates(
        (date for date, _ in parts), spelling.date_order, "--date-order dmy or --date-order mdy"
    )
    for note in dates.notes:
        found.warn(Place(file), "", note)
    for number, (date, _) in zip(record.numbers, parts, strict=True):
        if date in dates.faults:
            found.error(Place(file, number), "", *dates.faults[date])
    found.raise_errors()
    return np.array([dates.days[date] * DAY + seconds for date, seconds in parts])


def read_series(
    record: Record,
    column: Column,
    times: Array,
    spelling: Spelling,
    missing: Sequence[str],
    found: Findings,
) -> Series:
    values = _values(record, column, spelling, missing, found)
    found.raise_errors()
    order = np.argsort(times, kind="stable")
    again = np.flatnonzero(np.diff(times[order]) == 0)
    earlier, later = order[again], order[again + 1]
    differs = (values[earlier] != values[later]) & ~(
        np.isnan(values[earlier]) & np.isnan(values[later])
    )
    # The hour that clocks go back comes twice in a record of readings within the day.
    is_hourly = len(np.unique(times)) > 2 * len(np.unique(times // DAY))
    is_clock_change = (
        is_hourly
        and differs.sum() * 1000 < len(times)
        and (times[later[differs]] % DAY < 4 * 3600).all()
    )
    for first, second in list(zip(earlier[differs], later[differs], strict=True))[
        : 0 if is_clock_change else 20
    ]:
        message = (
            f"a second value for {(times[second] // DAY).astype('M8[D]')}; the first is in row "
            f"{record.numbers[first]}"
        )
        found.error(
            Place(record.grid.file, record.numbers[second]),
            column.name,
            message,
            _telling_apart(record, column, first, second),
        )
    found.raise_errors()
    if len(again):
        rows = listing(record.numbers[n] for n in later)
        found.warn(
            Place(record.grid.file), "", f"rows that repeat another were counted once: {rows}"
        )
    order = np.delete(order, again + 1)
    label = (
        " / ".join(column.headings[-3:] if len(column.headings) > 4 else column.headings[:2])
        or column.name
    )
    return Series(label, times[order], values[order], _stated_units(record, column))


def _telling_apart(record: Record, chosen: Column, first: int, second: int) -> str:
    for column in record.columns:
        if (
            column is not chosen
            and column.cells[first] != column.cells[second]
            and len(set(column.cells)) <= 20
        ):
            return (
                "If they are different series, choose one, as with --where "
                f'"{column.name}={column.cells[first]}".'
            )
    return "Keep one site, and one value a day or month."


def _is_named(text: str, missing: Sequence[str]) -> bool:
    """Whether the user named this code, in whatever spelling: 1e20 is 1.0E+20."""
    with suppress(ValueError):
        return text in missing or float(text) in [float(code) for code in missing if code != "none"]
    return False


def _values(
    record: Record, chosen: Column, spelling: Spelling, missing: Sequence[str], found: Findings
) -> Array:
    file = record.grid.file
    columns = (each.cells for each in record.columns if each is chosen or each.holds_values)
    # Fractions of a second show the decimal mark, where the values alone may not.
    seconds = re.search(r":\d\d([.,])\d", record.stamps[0])
    shown = [[f"0{seconds[1]}0"]] if seconds else []
    numerals = Numerals(
        [*columns, *shown],
        record.grid.delimiter,
        spelling.decimal,
        '--decimal "." or --decimal ","',
    )
    read: dict[str, float] = {}
    words = set()
    for number, text in zip(record.numbers, chosen.cells, strict=True):
        if text not in read:
            read[text] = np.nan
            try:
                read[text] = np.nan if _is_named(text, missing) else numerals.read(text, "reading")
            except Unreadable as fault:
                if _NO_READING.fullmatch(text):
                    words.add(text)
                else:
                    found.error(Place(file, number), chosen.name, *fault.args)
    values = np.array([read[text] for text in chosen.cells])
    declared = (
        code for line in record.preamble for codes in _DECLARED.findall(line) for code in codes
    )
    codes = [
        float(c.replace(",", "."))
        for c in (*missing, *declared)
        if re.fullmatch(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?", c)
    ]
    coded = np.isin(values, codes)
    if "none" not in missing:
        coded |= missing_codes(np.where(coded, np.nan, values))
    if words := words | {f"{code:.12g}" for code in values[coded]}:
        is_guessed = coded.any() and not missing
        remedy = "If a number is a real flow, add --missing none." if is_guessed else ""
        found.warn(
            Place(file), chosen.name, f"taken to mean no reading: {listing(sorted(words))}", remedy
        )
    values[coded] = np.nan
    negative, counts = np.unique(values[values < 0], return_counts=True)
    if (
        len(negative)
        and "none" not in missing
        and (len(negative) <= 2 or counts.max() > max(counts.sum() / 2, 2))
    ):
        suspect = negative[counts.argmax()]
        if counts.max() > 1 and len(negative) == 1:
            message = f"{suspect:g} is the only negative value, and comes {counts.max()} times"
            remedy = (
                f"Add --missing {suspect:g} if it is a code for no reading, or --missing none if "
                "it is a flow."
            )
            found.error(
                Place(file, record.numbers[int(np.argmax(values == suspect))]),
                chosen.name,
                message,
                remedy,
            )
        else:
            found.warn(
                Place(file),
                chosen.name,
                f"{suspect:g} was taken as a real, negative flow",
                f"If it is a code, add --missing {suspect:g}.",
            )
    return values


def _stated_units(record: Record, chosen: Column) -> list[Unit]:
    """From the nearest place that names any: the heading, a unit column, then the titles."""
    in_cells = {text for c in record.columns if _UNIT_LABEL.match(c.name) for text in c.cells}
    # An RDB heading such as 217898_00060_00003 is explained in a comment that holds its parts.
    parts = chosen.name.split("_")
    explained = [
        line for line in record.preamble if len(parts) > 1 and all(p in line.split() for p in parts)
    ]
    labelled = [
        re.sub(r"(?i)cunit", "unit ", line) for line in record.preamble if _UNIT_LABEL.search(line)
    ]
    for texts in (chosen.headings, sorted(in_cells), explained, labelled, record.preamble):
        if units := [unit for text in texts for unit in units_in(text)]:
            return list(dict.fromkeys(units))
        is_own = (
            any("(" in text or "[" in text for text in texts)
            if texts is chosen.headings
            else texts is not labelled and texts
        )
        if is_own:
            break  # it has a unit of its own, which we do not know
    return []
