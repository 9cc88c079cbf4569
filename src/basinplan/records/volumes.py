"""Step 5: from a series of rates or totals to volumes over known spans of days."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import DEKAD, MONTH, iso, month_numbers
from basinplan.basin.inflow.dated_rows import (
    are_dekad_stamps,
    dekad_spans,
    month_spans,
    row_spans,
    row_step,
    usual_step,
)
from basinplan.basin.units import UNCLEAR, USUAL, parse_unit
from basinplan.errors import Diagnostics, bad_input, listing
from basinplan.files.tables.layout import keyword
from basinplan.records.series import DAY, TimeSeries
from basinplan.records.target import Destination

DEKADAL = "dekadal"
_DAYS_A_YEAR = 365.2425
_ENOUGH_READINGS = 0.9  # of a day's, for their mean to stand for it


class Volumes(NamedTuple):
    first: Array  # the first day that each covers, from 1970-01-01
    after: Array
    volume: Array
    step: str
    unit: str  # the record's


def volumes_of(
    series: TimeSeries,
    given: str | None,
    target: Destination,
    path: Path,
    found: Diagnostics,
    usual: str = "",
) -> Volumes:
    """`usual` is the step of the record that it extends, which a single row is taken to have."""
    days, values = series.times // DAY, series.values
    seconds, step = usual_step(series.times), step_of(days) or usual
    factor, per, unit = conversion(series, given, target, path, found)
    if len(days) > 1 and seconds <= DAY / 2 + 1:
        minutes = round(seconds / 60)
        step = f"every {minutes} minutes" if minutes < 60 else f"every {minutes / 60:g} hours"
        first, values = _daily(series, bool(per), seconds, path, found)
        after = first + 1
    elif len(twice := days[1:][np.diff(days) == 0]):
        message = f"{iso(twice[0])} has two readings, though other days have one"
        raise bad_input(message, "Keep one a day.", path)
    else:
        first, after = intervals(days, step, path)
    if len(days) == 1:
        found.note(path, f"its one row was taken to be {step}, as the record's are")
    days_in_month = month_spans(first).days
    lasts = {"": 1, "day": after - first, "month": (after - first) / days_in_month}[per]
    volume = values * factor * lasts
    if not (read := ~np.isnan(volume)).any():
        raise bad_input(f"{series.label} has no readings", "Choose another with --column.", path)
    return Volumes(first[read], after[read], volume[read], step, unit)


def _daily(
    series: TimeSeries, is_rate: bool, usual: int, path: Path, found: Diagnostics
) -> tuple[Array, Array]:
    """Each day's mean rate, or its total. Gauges change their step, so each day has its own."""
    read = ~np.isnan(series.values)
    times, values = series.times[read], series.values[read]
    days, starts = np.unique(times // DAY, return_index=True)
    daily = np.full(len(days), np.nan)
    by_day = zip(np.split(times, starts[1:]), np.split(values, starts[1:]), strict=True)
    for n, (when, each) in enumerate(by_day):
        gaps = np.diff(np.r_[when, when[:1] + DAY])
        step = max(float(np.median(gaps)), usual) if len(when) >= 4 else usual
        if is_rate and len(when) and np.minimum(gaps, step).sum() >= _ENOUGH_READINGS * DAY:
            weight = np.minimum(gaps, step)
            daily[n] = each @ weight / weight.sum()
        elif len(when) and gaps.max() <= usual + 2:  # 24:00 is held a second short
            daily[n] = each.sum()
    if np.isnan(daily).any():
        left = listing(days[np.isnan(daily)].astype("M8[D]"))
        found.note(path, f"days with too few readings were left out: {left}")
    return days, daily


def step_of(days: Array) -> str:
    """How far apart these rising dates mostly are; blank if they are too few to tell."""
    if len(days) < 2:
        return ""
    names = {(1, "day"): "daily", (7, "day"): "weekly", (1, DEKAD): DEKADAL, (1, MONTH): "monthly"}
    return names.get(row_step(days), f"{usual_step(days)}-day")


def intervals(days: Array, step: str, path: Path) -> tuple[Array, Array]:
    """The first day that each value covers, and the day after its last."""
    first, after = month_spans(days)
    if length := {"daily": 1, "weekly": 7}.get(step):
        ends = row_spans(days).after if len(days) > 1 else days + length
        if (ends - days < length).sum() <= len(days) // 52:  # only a year's last week is short
            return days, ends
    if step == DEKADAL and are_dekad_stamps(days):
        return dekad_spans(days)
    is_plain = len(days) > 1 or days[0] in (first[0], after[0] - 1)
    if step == "monthly" and is_plain and (np.diff(first) > 0).all():
        return first, after
    if len(days) == 1:
        raise bad_input("one row does not show how long its value lasts", "Give two or more.", path)
    message = f"the rows are mostly {usual_step(days)} days apart, so each value's span is unclear"
    raise bad_input(message, "Give a record by day, week, dekad or month.", path)


def conversion(
    series: TimeSeries,
    given: str | None,
    target: Destination,
    path: Path,
    found: Diagnostics,
    flag: str = "--unit",
) -> tuple[float, str, str]:
    """The factor to the basin's unit, any time that the values are for, and their unit's name."""
    wanted = parse_unit(target.unit)
    if wanted and wanted.is_rate:
        message = f"volume_unit {target.unit!r} is a rate"
        raise bad_input(message, "Use a volume, such as hm3.", target.home)
    stated = [unit for unit in series.units if unit != UNCLEAR]
    source = parse_unit(given) if given else stated[0] if len(stated) == 1 else None
    if given and stated and source not in stated:
        found.note(path, f"the file says {stated[0].name}, but {flag} {given} was used")
    if source and wanted:
        return source.cubic_metres / wanted.cubic_metres, source.per, source.name
    if given and keyword(given) in ("none", keyword(target.unit)):
        return 1.0, "", given
    if source and (target.unit or source.is_rate):
        message = f"cannot convert {source.name} to the basin's unit ({target.unit or 'not set'})"
        remedy = f'Set its volume_unit, such as "TAF" or "hm3"; or {flag} none keeps the numbers.'
        raise bad_input(message, remedy, path)
    remedy = f"Give {flag} with one of: {USUAL}, none."
    if given and target.unit:
        raise bad_input(f"unknown unit {given!r}", remedy, path)
    if wanted or len(stated) > 1:
        doubt = " or ".join(unit.name for unit in stated)
        doubt = doubt or ("not clear" if series.units else "not stated")
        raise bad_input(f"the unit of {series.label} is {doubt}", remedy, path)
    found.note(path, "the numbers were kept as they are, with no conversion")
    return 1.0, "", source.name if source else given or "none"


def account(volumes: Volumes) -> dict[str, Any]:
    first, after, volume, step, _ = volumes
    breaks = np.flatnonzero(first[1:] > after[:-1])
    return {
        "step": step,
        "first": iso(first[0]),
        "last": iso(after[-1] - 1),
        "gaps": [
            {"first": a, "last": b}
            for a, b in zip(iso(after[breaks]), iso(first[breaks + 1] - 1), strict=True)
        ],
        "missing_days": int((first[breaks + 1] - after[breaks]).sum()),
        "mean_per_year": float(volume.sum() / (after - first).sum() * _DAYS_A_YEAR),
    }


def summed_to(step: str, short: Volumes, path: Path, found: Diagnostics) -> Volumes:
    """Shorter readings as whole months or dekads. `step` is "monthly" or DEKADAL."""
    spans_of, word = (dekad_spans, "dekad") if step == DEKADAL else (month_spans, "month")
    first, slot = np.unique(spans_of(short.first).first, return_inverse=True)
    after = spans_of(first).after
    whole = np.bincount(slot, short.after - short.first) == after - first
    if not whole.any():
        raise bad_input(f"no {word} has a reading for every day", "Use a fuller record.", path)
    if not whole.all():
        names = first[~whole].astype("M8[D]").astype("M8[D]" if step == DEKADAL else "M8[M]")
        found.note(path, f"{word}s with missing days were left out: {listing(names, 12)}")
    volume = np.bincount(slot, short.volume)[whole]
    return Volumes(first[whole], after[whole], volume, step, short.unit)


def by_month(volumes: Volumes) -> list[dict[str, Any]]:
    """The mean volume a day in each month from the first to the last, for a plot. None is a gap."""
    months = month_numbers(volumes.first)
    slot = months - months[0]
    days = np.bincount(slot, volumes.after - volumes.first)
    totals = np.bincount(slot, volumes.volume)
    names = (months[0] + np.arange(len(days))).astype("M8[M]")
    return [
        {"month": str(name), "per_day": float(total / count) if count else None}
        for name, total, count in zip(names, totals, days, strict=True)
    ]
