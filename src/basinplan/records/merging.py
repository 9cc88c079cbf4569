"""Putting imported rows among those that a basin has. What is replaced is kept in a copy."""

import math
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.basin.calendar import DEKAD, MONTH, day_number, iso, month_numbers
from basinplan.basin.inflow.dated_rows import dekad_spans
from basinplan.basin.inflow.operations import OperationsLog
from basinplan.basin.schema import HISTORY, OPERATIONS, SCENARIOS, Table
from basinplan.basin.validation.settings import is_date
from basinplan.errors import Diagnostics, bad_input, counted, listing
from basinplan.files.operations import operations_rows, read_operations
from basinplan.files.table_edit import table_file, with_setting, with_table
from basinplan.files.tables.sheets import UNCALCULATED, read_workbook
from basinplan.files.tables.text import read_bytes
from basinplan.output import write_files
from basinplan.records.own_layout import in_own_layout, readings
from basinplan.records.target import Destination
from basinplan.records.volumes import DEKADAL, Volumes, step_of, summed_to

Rows = list[list[Any]]
NewTables = dict[Table, tuple[bytes, bool]]  # each one's file, and whether that loses anything


class Merged(NamedTuple):
    rows: Rows  # all that the reservoir is to have
    new: int  # how many of them were imported


def history_rows(
    read: Volumes,
    reservoir: str,
    old: dict[int, float],
    target: Destination,
    path: Path,
    found: Diagnostics,
) -> Merged:
    """The `old` record, by day, with only the dates that were `read` replaced."""
    calendar, days = target.calendar, np.array(sorted(old), int)
    usual = step_of(days)
    is_daily = bool((read.after - read.first == 1).all())
    has_months = calendar and (calendar.unit, calendar.day) == (MONTH, 1)
    has_dekads = calendar and calendar.unit == DEKAD
    can_sum = is_daily or read.step == DEKADAL
    if can_sum and usual != ("daily" if is_daily else DEKADAL) and (has_months or has_dekads):
        wanted = DEKADAL if has_dekads or usual == DEKADAL else "monthly"
        read, is_daily = summed_to(wanted, read, path, found), False
    latest = np.searchsorted(read.first, days, side="right") - 1
    kept = days[(latest < 0) | (days >= read.after[latest])]
    step = "daily" if is_daily else read.step
    starts_afresh = (np.diff(days) % 7).any()  # in each year, and so on another day of the week
    is_shifted = step == "weekly" and not starts_afresh and ((kept - read.first[0]) % 7).any()
    if len(kept) and usual and (step != usual or is_shifted):
        own = "from another day of the week" if step == usual else usual
        raise bad_input(
            f"these values are {step}, but the basin's record of {reservoir} is {own}",
            "Give them as the record has them, or add --replace to drop its earlier rows.",
            path,
        )
    dates, recorded = read.first.tolist(), np.unique([row[0] for row in target.history])
    if step == step_of(recorded) == "monthly":  # a month keeps the date that the history gives it
        stamps = dict(zip(month_numbers(recorded).tolist(), recorded.tolist(), strict=True))
        dates = list(map(stamps.get, month_numbers(read.first).tolist(), dates))
    elif step == DEKADAL and len(kept) and kept[0] != dekad_spans(kept).first[0]:
        dates = (read.after - 1).tolist()  # this record dates each dekad by its last day
    volumes = {day: old[day] for day in kept.tolist()}
    volumes |= {day: float(f"{v:.12g}") for day, v in zip(dates, read.volume, strict=True)}
    return Merged([[day, reservoir, volumes[day]] for day in sorted(volumes)], len(dates))


def new_history(
    target: Destination, new: Rows, force: bool, found: Diagnostics
) -> tuple[bytes, bool]:
    """Its file with these as those reservoirs' rows, and whether that loses anything."""
    columns = target.read(HISTORY, found)
    found.raise_errors()
    had, imported = readings(columns), {name for _, name, _ in new}
    inherited = {(day, name): inflow for day, name, inflow in target.inherited_history}
    wanted = {key: inflow for key, inflow in (inherited | had).items() if key[1] not in imported}
    wanted |= {(day, name): inflow for day, name, inflow in new if not math.isnan(inflow)}
    if columns and (content := in_own_layout(target, columns, wanted)):
        return content, bool(had.items() - wanted.items())
    if columns and not force:
        raise bad_input(
            "the new rows cannot be added to this table as it is laid out. Writing it afresh, as "
            "date,reservoir,inflow, would lose its titles, notes and formats, and move its cells",
            "Add --force to do that. The old file is then kept beside it.",
            columns.layout.file,
        )
    rows = [[iso(day), name, inflow] for (day, name), inflow in wanted.items()]
    return with_table(target.home, HISTORY, rows), bool(columns)


def new_forecast(
    target: Destination, new: Rows, date: str, found: Diagnostics
) -> tuple[bytes, bool]:
    """The same for the scenarios, which are written afresh."""
    columns = target.read(SCENARIOS, found)
    found.raise_errors()
    old = [list(row) for _, row in columns.rows()] if columns else []
    imported = {row[1] for row in new}
    if kept := [row for row in old if row[1] not in imported]:
        kept = _of_same_forecast(kept, new, target, date, found)
    rows = kept + [[*row, None] for row in new]
    is_lossy = bool(set(map(tuple, old)) - set(map(tuple, rows)))
    if columns and (columns.layout.titles or columns.units or "not read" in str(found.warnings)):
        is_lossy = True
    if all(probability is None for *_, probability in rows):
        rows = [row[:-1] for row in rows]
    return with_table(target.home, SCENARIOS, rows), is_lossy


def new_operations(
    target: Destination, new: list[OperationsLog], book: bytes | None, found: Diagnostics
) -> tuple[bytes, bool]:
    """The same for the logs, which are written afresh, into any workbook's content."""
    columns = target.read(OPERATIONS, found)
    own = read_operations(columns, None, found) if columns else ()
    logs = {each.reservoir: each for each in (*own, *new)}
    rows = operations_rows(logs[name] for name in sorted(logs))
    is_lossy = bool(set(map(tuple, operations_rows(own))) - set(map(tuple, rows)))
    is_lossy |= bool(columns and (columns.layout.titles or columns.units))
    return with_table(target.home, OPERATIONS, rows, book), is_lossy


def save(target: Destination, tables: NewTables, date: str, source: Path) -> list[Path]:
    """Write each table's file and any forecast's date. Returns the copies of old files that lose
    something. In a workbook, a later table's content must hold the earlier one's."""
    home, copies = target.home, dict[Path, Path]()
    contents: dict[Path, bytes | None] = {}
    for table, (content, is_lossy) in tables.items():
        contents[path := table_file(home, table)] = content
        if is_lossy:
            copies[path] = next(p for n in count(1) if not (p := Path(f"{path}.{n}.bak")).exists())
    if date:
        contents[home] = with_setting(
            home, contents.get(home) or read_bytes(home), "forecast_from", date
        )
    contents |= {copy: read_bytes(path) for path, copy in copies.items()}
    write_files(contents, force=True, inputs=[source])
    return list(copies.values())


def note_formulas(target: Destination, content: bytes, found: Diagnostics) -> None:
    """Warn if more of a workbook's formulas will lack a value than did before."""
    if target.home.suffix.casefold() == ".toml":
        return
    before, after = (
        sum(
            row.count(UNCALCULATED)
            for sheet in read_workbook(target.home, data).values()
            for row in sheet.rows
        )
        for data in (None, content)
    )
    if after > before:
        message = f"{counted(after - before, 'formula')} may depend on the imported rows"
        found.note(target.home, message, "Open and save the workbook, to work them out again.")


def _of_same_forecast(
    others: Rows, new: Rows, target: Destination, date: str, found: Diagnostics
) -> Rows:
    """The other reservoirs' rows, unless they are outdated and the record can stand in."""
    assert target.calendar
    names, before = listing(dict.fromkeys(row[1] for row in others)), target.settings.forecast_from
    is_same = min(row[2] for row in others) == min(row[2] for row in new)
    if is_date(before):
        earlier, later = sorted([day_number(before), day_number(date)])
        is_same = before == date or (is_same and later < target.calendar.period_after(earlier))
    file, remedy = table_file(target.home, SCENARIOS), "Import this forecast for them too."
    if not is_same:
        fate = "was dropped" if target.has_record else "is still there"
        found.note(file, f"the forecast for {names} is of another date, and {fate}", remedy)
        return [] if target.has_record else others
    if (traces := {row[0] for row in others}) != {row[0] for row in new}:
        message = f"the other reservoirs have different traces: {listing(sorted(traces))}"
        found.note(file, message, remedy)
    return others
