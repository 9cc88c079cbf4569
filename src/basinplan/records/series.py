"""Step 4: choosing one series from a record, and reading its times, values and unit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflow.missing_codes import missing_codes
from basinplan.basin.units import Unit
from basinplan.errors import Diagnostics, Place, bad_input, listing
from basinplan.files.tables.columns import Spelling
from basinplan.files.tables.dates import read_dates, split_time
from basinplan.files.tables.layout import clean_name, keyword, plain_brackets
from basinplan.files.tables.numerals import Numerals, Unreadable
from basinplan.records.quantity import stated_units
from basinplan.records.record import Column, Record

DAY = 86_400
_INFLOW = re.compile(r"(?i)\b(inflows?|zufluss|entradas?|aflu[eê]ncia|apports?)\b")
_NO_READING = re.compile(r"[^\d]{1,12}")  # Ice, Eqp, ***, and the like
_DECLARED = re.compile(
    r"(?i)(?:missing|no[ _-]?data|inval|fill[ _]?value|fehlwert|lücke|sin dato|lacune)"
    r"[^\d\n-]{0,40}?(-\d+(?:[.,]\d+)?|\d{3,}(?:[.,]\d+)?)"
    r"|(-\d+(?:\.\d+)?|9{3,})\W{1,4}(?:\w+ ){0,3}(?:missing|no data)"
)


@dataclass(frozen=True)
class TimeSeries:
    label: str
    times: Array  # rising, in seconds from 1970-01-01
    values: Array  # NaN where there is no reading
    units: list[Unit]  # those that the file names for it


def matching_column(columns: Sequence[Column], word: str) -> Column | None:
    def loosely(text: str) -> str:
        return keyword(re.sub(r"[*^]|[(\[].*", "", plain_brackets(text))).strip("_").lstrip("0")

    for same in (clean_name, keyword, loosely):
        matches = [c for c in columns if same(word) in map(same, c.headings or [c.name])]
        if len(matches) == 1:
            return matches[0]
    return next((each for each in columns if word.strip() == str(each.number)), None)


def named_column(columns: Sequence[Column], word: str, file: str, flag: str) -> Column:
    if column := matching_column(columns, word):
        return column
    choices = listing((repr(c.name) for c in columns if flag != "--column" or c.holds_values), 40)
    raise bad_input(f"{word!r} names no single column: {choices}", f"Choose one with {flag}.", file)


def choose_column(record: Record, reservoir: str, wanted: str | None) -> Column:
    file, candidates = record.grid.file, record.value_columns
    if wanted is not None:
        return named_column(record.columns, wanted, file, "--column")
    if not candidates:
        raise bad_input("no column holds numbers", "Check the file and its delimiter.", file)
    # A column with the reservoir's name is its own even if it is empty, and another is not.
    own = [c for c in record.columns if c.may_hold_values or not any(c.cells)]
    named = matching_column(
        [c for c in own if c.headings and str(c.number) != reservoir], reservoir
    )
    filled = [c for c in own if any(c.cells)]
    inflows = [c for c in filled if _INFLOW.search(" ".join(c.headings).replace("_", " "))]
    called_inflow = inflows[0] if len(inflows) == 1 else matching_column(inflows, "inflow")
    if column := named or called_inflow or (candidates[0] if len(candidates) == 1 else None):
        return column
    choices, remedy = listing((repr(c.name) for c in candidates), 40), "Choose one with --column."
    raise bad_input(f"several columns could be the inflow: {choices}", remedy, file)


def read_times(record: Record, spelling: Spelling, found: Diagnostics) -> Array:
    file, parts = record.grid.file, [split_time(stamp) for stamp in record.stamps]
    setting = "--date-order dmy or --date-order mdy"
    dates = read_dates((date for date, _ in parts), spelling.date_order, setting, record.is_thai)
    for note in dates.notes:
        found.note(file, note)
    for number, (date, _) in zip(record.numbers, parts, strict=True):
        if date in dates.faults:
            found.error(Place(file, number), "", *dates.faults[date])
    found.raise_errors()
    # 24:00 closes the day that it names, so it is held a second short of the next.
    return np.array([dates.days[date] * DAY + min(seconds, DAY - 1) for date, seconds in parts])


def read_series(
    record: Record,
    column: Column,
    times: Array,
    spelling: Spelling,
    missing: Sequence[str],
    found: Diagnostics,
) -> TimeSeries:
    values = _values(record, column, spelling, missing, found)
    found.raise_errors()
    order = np.argsort(times, kind="stable")
    again = np.flatnonzero(np.diff(times[order]) == 0)
    earlier, later = order[again], order[again + 1]
    differs = ~np.isclose(values[earlier], values[later], rtol=0, atol=0, equal_nan=True)
    # The hour that clocks go back comes twice in a record of readings within the day.
    is_hourly = len(np.unique(times)) > 2 * len(np.unique(times // DAY))
    is_at_night = (times[later[differs]] % DAY < 4 * 3600).all()
    is_clock_change = is_hourly and is_at_night and differs.sum() * 1000 < len(times)
    for first, second in [] if is_clock_change else np.c_[earlier, later][differs][:20]:
        place, row = Place(record.grid.file, record.numbers[second]), record.numbers[first]
        message = f"a second value for {record.stamps[second]}; the first is in row {row}"
        found.error(place, column.name, message, _telling_apart(record, column, first, second))
    found.raise_errors()
    if len(again):
        rows = listing(record.numbers[n] for n in later)
        found.note(record.grid.file, f"rows that repeat another were counted once: {rows}")
    order = np.delete(order, again + 1)
    headings = column.headings[-3:] if len(column.headings) > 4 else column.headings[:2]
    label = " / ".join(headings) or column.name
    return TimeSeries(label, times[order], values[order], stated_units(record, column))


def _telling_apart(record: Record, chosen: Column, first: int, second: int) -> str:
    for column in record.columns:
        differs = column is not chosen and column.cells[first] != column.cells[second]
        if differs and len(set(column.cells)) <= 20:
            condition = f'"{column.name}={column.cells[first]}"'
            return f"If they are different series, choose one, as with --where {condition}."
    return "Keep one site, and one value for each time."


def _is_named(text: str, missing: Sequence[str]) -> bool:
    """Whether the user named this code, in whatever spelling: 1e20 is 1.0E+20."""
    with suppress(ValueError):
        return text in missing or float(text) in [float(code) for code in missing if code != "none"]
    return False


def _values(
    record: Record, chosen: Column, spelling: Spelling, missing: Sequence[str], found: Diagnostics
) -> Array:
    file = record.grid.file
    columns = (each.cells for each in record.columns if each is chosen or each.holds_values)
    # Fractions of a second show the decimal mark, where the values alone may not.
    seconds = re.search(r":\d\d([.,])\d", record.stamps[0])
    shown = [[f"0{seconds[1]}0"]] if seconds else []
    setting = '--decimal "." or --decimal ","'
    numerals = Numerals([*columns, *shown], record.grid.delimiter, spelling.decimal, setting)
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
        message = f"taken to mean no reading: {listing(sorted(words))}"
        found.warn(Place(file), chosen.name, message, remedy)
    values[coded] = np.nan
    if "none" not in missing:
        _doubt_negatives(values, record, chosen, found)
    return values


def _doubt_negatives(values: Array, record: Record, chosen: Column, found: Diagnostics) -> None:
    """Real negative inflows differ from one another."""
    negative, counts = np.unique(values[values < 0], return_counts=True)
    if not len(negative) or (len(negative) > 2 and counts.max() <= max(counts.sum() / 2, 2)):
        return
    file, suspect = record.grid.file, negative[counts.argmax()]
    remedy = f"If it is a code for no reading, add --missing {suspect:g}"
    if counts.max() > 1 and len(negative) == 1:
        place = Place(file, record.numbers[int(np.argmax(values == suspect))])
        message = f"{suspect:g} is the only negative value, and comes {counts.max()} times"
        found.error(place, chosen.name, message, f"{remedy}; if a flow, --missing none.")
    else:
        message = f"{suspect:g} was taken as a real, negative flow"
        found.warn(Place(file), chosen.name, message, f"{remedy}.")
