"""Summing a dated record into one inflow sequence per year."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import Calendar, first_days
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.missing_codes import missing_codes
from basinplan.basin.inflow.table import InflowTable, report_repeats, require_room
from basinplan.errors import Diagnostics, listing


class SeasonSoFar(NamedTuple):
    """The season in which the record ends, if it is whole up to there."""

    label: str
    inflow: Array  # [reservoir, period], for the periods that are over


class RecordEnd(NamedTuple):
    day: np.datetime64  # the one after the last that has a reading
    so_far: SeasonSoFar | None


def row_ends(days: Array) -> Array:
    """The day after the last that each of one reservoir's rows covers. `days` must rise."""
    if (step := usual_step(days)) < 28:
        return days + step
    return month_edges(days, max(usual_step(month_numbers(days)), 1))[1]


def usual_step(stamps: Array) -> int:
    """The commonest distance between sorted stamps."""
    steps, counts = np.unique(np.diff(stamps), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 1


def month_numbers(days: Array) -> Array:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def month_edges(days: Array, months: int = 1) -> tuple[Array, Array]:
    """The first day of each day's month, and of the month that is so many later."""
    first = month_numbers(days)
    return first_days(first).astype(int), first_days(first + months).astype(int)


def read_history(
    table: InflowTable, names: tuple[str, ...], periods: int, calendar: Calendar, found: Diagnostics
) -> tuple[Sequences, RecordEnd] | None:
    errors = len(found.errors)
    report_repeats(table, table.when * len(names) + table.reservoir, "date and reservoir", found)
    if len(found.errors) > errors:
        return None
    first, last = month_numbers(np.array([table.when.min(), table.when.max()])) // 12 + 1970
    require_room(table, int(last - first + 2) * len(names) * periods)
    edges = calendar.edges(np.arange(first - 1, last + 1), periods).astype(np.int64)
    edges = edges[(edges[:, -1] > table.when.min()) & (edges[:, 0] <= table.when.max())]
    span = edges[:, [0, -1]]

    inflow = np.zeros((len(edges), len(names), periods))
    order, last_days = np.lexsort((table.when, table.reservoir)), []
    for entries in np.split(order, np.flatnonzero(np.diff(table.reservoir[order])) + 1):
        n = table.reservoir[entries[0]]
        for entry in entries[missing_codes(table.inflow[entries])]:
            message = f"{table.inflow[entry]:.12g} looks like a code for a missing reading"
            remedy = "Leave the cell blank, or change its last digit if it is a real volume."
            found.error(table.place(entry), "inflow", message, remedy)
        inflow[:, n] = _period_sums(table, entries, names[n], calendar, edges, found)
        last_days += row_ends(table.when[entries])[~np.isnan(table.inflow[entries])][-1:].tolist()
    if len(found.errors) > errors:
        return None

    labels = [_season_label(*days) for days in span]
    whole = ~np.isnan(inflow).any(axis=(1, 2))
    gaps = []
    for year in np.flatnonzero(~whole):
        n, t = np.argwhere(np.isnan(inflow[year]))[0]
        gaps.append(f"{labels[year]} ({names[n]}, period from {edges[year, t].astype('M8[D]')})")
    if not whole.any():
        message = f"no run of {periods} periods is complete. Gaps: {listing(gaps, 3) or 'all'}"
        remedy = "Add the missing rows, or check periods, period_length and start."
        found.error(table.place(), "", message, remedy)
        return None
    so_far = _season_so_far(labels, inflow)
    if len(gaps) > bool(so_far):
        message = (
            f"{len(gaps)} of {len(labels)} years have gaps and were dropped: {listing(gaps, 30)}"
        )
        found.warn(table.place(), "", message, "Add the missing rows to use them.")
    kept = tuple(labels[year] for year in np.flatnonzero(whole))
    years = Sequences(inflow[whole], np.full(len(kept), 1 / len(kept)), kept, span[whole])
    return years, RecordEnd(np.datetime64(max(last_days), "D"), so_far)


def _season_so_far(labels: list[str], inflow: Array) -> SeasonSoFar | None:
    is_whole = ~np.isnan(inflow[-1]).any(axis=0)
    over = int(is_whole.sum())
    if 0 < over < len(is_whole) and is_whole[:over].all():
        return SeasonSoFar(labels[-1], inflow[-1, :, :over])
    return None


def _season_label(first: int, after: int) -> str:
    start, end = month_numbers(np.array([first, after - 1])) // 12 + 1970
    return str(start) if start == end else f"{start}/{end % 100:02}"


def _period_sums(
    table: InflowTable,
    entries: Array,
    name: str,
    calendar: Calendar,
    edges: Array,
    found: Diagnostics,
) -> Array:
    """One reservoir's inflow [year, period]; NaN where any row is missing."""
    stamps = table.when[entries]
    gaps = np.full(edges[:, 1:].shape, np.nan)
    step, unit = usual_step(stamps), "day"
    if calendar.unit == "month" and (step >= 28 or len(stamps) == 1):
        day_of_month = stamps - month_edges(stamps)[0] + 1
        if calendar.day > 1 and (day_of_month != calendar.day).any():
            message = f"{name} has monthly rows, but periods start on day {calendar.day}"
            found.error(table.place(entries[0]), "date", message, "Start on the 1st, or give days.")
            return gaps
        stamps, edges = month_numbers(stamps), month_numbers(edges)
        for entry in entries[1:][np.diff(stamps) == 0]:
            message = f"{name} has monthly rows, and this is a second one for its month"
            found.error(table.place(entry), "date", message, "Keep one row a month.")
        step, unit = max(usual_step(stamps), 1), "month"
    if (np.diff(edges) % step).any():
        message = f"the rows of {name} are {step} {unit}s apart, which does not divide a period"
        remedy = "Give daily rows or one row per period, or change period_length."
        found.error(table.place(entries[0]), "date", message, remedy)
        return gaps

    stamps = np.r_[stamps, np.iinfo(np.int64).max // 2]
    if unit == "day" and step > 1:
        # Weeks drift against the year, so a season starts with the first week on or after `start`.
        delay = stamps[np.searchsorted(stamps, edges[:, 0])] - edges[:, 0]
        edges = edges + np.where(delay < step, delay, 0)[:, None]
    position = np.searchsorted(stamps, edges)
    whole = (np.diff(position) * step == np.diff(edges)) & (stamps[position] == edges)[:, :-1]
    if not position.size:
        return gaps
    sums = np.add.reduceat(np.r_[table.inflow[entries], 0.0], position.ravel())
    return np.where(whole, sums.reshape(edges.shape)[:, :-1], gaps)
