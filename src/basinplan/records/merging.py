"""Putting imported rows among those that a basin has. What is replaced is kept in a copy."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.basin.checks import is_date
from basinplan.basin.schema import HISTORY, Table
from basinplan.errors import Findings, Place, bad_input, listing
from basinplan.files.table_edit import replace_table, table_file
from basinplan.records.target import Target
from basinplan.records.volumes import Volumes, iso, step_of, whole_months

Rows = list[list[Any]]


class Merged(NamedTuple):
    rows: Rows  # all that the reservoir is to have
    new: int  # how many of them were imported


def history_rows(
    read: Volumes,
    reservoir: str,
    old: dict[int, float],
    target: Target,
    path: Path,
    found: Findings,
) -> Merged:
    """The `old` record, by day, with only the dates that were `read` replaced."""
    calendar, days = target.calendar, np.array(sorted(old), int)
    usual = step_of(days)
    is_daily = bool((read.after - read.first == 1).all())
    if is_daily and usual != "daily" and calendar and (calendar.unit, calendar.day) == ("month", 1):
        read, is_daily = whole_months(read, path, found), False
    latest = np.searchsorted(read.first, days, side="right") - 1
    kept = days[(latest < 0) | (days >= read.after[latest])]
    step = "daily" if is_daily else read.step
    is_shifted = step == "weekly" and ((kept - read.first[0]) % 7).any()
    if len(kept) and usual and (step != usual or is_shifted):
        own = "from another day of the week" if step == usual else usual
        raise bad_input(
            f"these values are {step}, but the basin's record of {reservoir} is {own}",
            "Give them as the record has them, or add --replace to drop its earlier rows.",
            path,
        )
    volumes = {day: old[day] for day in kept.tolist()}
    volumes |= {
        day: float(f"{v:.12g}") for day, v in zip(read.first.tolist(), read.volume, strict=True)
    }
    dates = sorted(volumes)
    rows = [[date, reservoir, volumes[day]] for date, day in zip(iso(dates), dates, strict=True)]
    return Merged(rows, len(read.first))


def save(
    target: Target,
    table: Table,
    new: Rows,
    forecast_from: str,
    source: Path,
    dry_run: bool,
    found: Findings,
) -> Path | None:
    """Give the reservoirs in `new` those rows. Returns the old file's copy, if anything is lost."""
    columns, old = target.read(table, found), []
    found.raise_errors()
    if columns:
        cells = [columns.array(name, object).tolist() for name in table.columns]
        if table is HISTORY:
            cells[0] = iso(np.array(cells[0], int))
        old = [list(row) for row in zip(*cells, strict=True)]
    imported, width = {row[1] for row in new}, len(new[0])
    kept = [row for row in old if row[1] not in imported]
    if forecast_from and kept:
        kept = _of_same_forecast(
            kept, new, target, table_file(target.home, table), forecast_from, found
        )
    whole = [[*row, *[None] * (len(table.fields) - width)] for row in new]
    is_lossy = bool(set(map(_known, old)) - set(map(_known, kept + whole)))
    if columns and (columns.layout.titles or columns.units):
        is_lossy = True
    is_lossy |= bool(columns) and any("not read" in each.message for each in found.warnings)
    if any(row[width:] not in ([], [None]) for row in kept):
        width += 1
    if dry_run:
        return None
    settings = {"forecast_from": forecast_from} if forecast_from else {}
    rows = [row[:width] for row in kept + whole]
    return replace_table(target.home, table, rows, True, is_lossy, [source], settings)


def _known(row: list[Any]) -> tuple[Any, ...]:
    """NaN does not equal itself, so a gap is written None."""
    return tuple(None if cell != cell else cell for cell in row)


def _of_same_forecast(
    others: Rows, new: Rows, target: Target, file: Path, date: str, found: Findings
) -> Rows:
    """The other reservoirs' rows, unless they are outdated and the record can stand in."""
    assert target.calendar
    names, before = listing(dict.fromkeys(row[1] for row in others)), target.settings.forecast_from
    is_same = min(row[2] for row in others) == min(row[2] for row in new)
    if is_date(before):
        earlier, later = sorted([np.datetime64(before), np.datetime64(date)])
        is_same = before == date or (is_same and later < target.calendar.period_after(earlier))
    remedy = "Import this forecast for them too."
    if not is_same:
        fate = "was dropped" if target.has_record else "is still there"
        found.warn(
            Place(str(file)), "", f"the forecast for {names} is of another date, and {fate}", remedy
        )
        return [] if target.has_record else others
    if (traces := {row[0] for row in others}) != {row[0] for row in new}:
        message = f"the other reservoirs have different traces: {listing(sorted(traces))}"
        found.warn(Place(str(file)), "", message, remedy)
    return others
