"""Step 5: from a series of rates or totals to volumes over known spans of days."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.history import month_numbers, usual_step
from basinplan.errors import Findings, Place, bad_input, listing
from basinplan.files.folder import SETTINGS_FILE
from basinplan.files.layout import keyword
from basinplan.files.units import USUAL, parse_unit
from basinplan.records.series import DAY, Series
from basinplan.records.target import Target

_DAYS_A_YEAR = 365.2425
_ENOUGH_READINGS = 0.9  # of a day's, for their mean to stand for it


class Volumes(NamedTuple):
    first: Array  # the first day that each covers, from 1970-01-01
    after: Array
    volume: Array
    step: str
    unit: str  # the record's


def volumes_of(
    series: Series, given: str | None, target: Target, path: Path, found: Findings, usual: str = ""
) -> Volumes:
    """`usual` is the step of the record that it extends, which a single row is taken to have."""
    days, values = series.times // DAY, series.values
    seconds, step = usual_step(series.times), ""
    if len(days) > 1 and seconds <= DAY / 2:
        step = (
            f"every {seconds // 60} minutes"
            if seconds < 3600
            else f"every {seconds / 3600:g} hours"
        )
    elif (np.diff(days) == 0).any():
        day = days[1:][np.diff(days) == 0][0].astype("M8[D]")
        raise bad_input(
            f"{day} has two readings, though other days have one", "Keep one a day.", path
        )
    factor, is_rate, unit = conversion(series, given, target, path, found)
    if step:
        days, values = _daily(series, is_rate, seconds, path, found)
    if len(series.times) == 1:
        first, after = _one_interval(days, usual, path, found)
    else:
        first, after = (days, days + 1) if step else _intervals(days, path)
    volume = values * factor * (after - first if is_rate else 1)
    if not (read := ~np.isnan(volume)).any():
        raise bad_input(f"{series.label} has no readings", "Choose another with --column.", path)
    step = step or {1: "daily", 7: "weekly"}.get(int(after[0] - first[0]), "monthly")
    return Volumes(first[read], after[read], volume[read], step, unit)


def _daily(
    series: Series, is_rate: bool, usual: int, path: Path, found: Findings
) -> tuple[Array, Array]:
    """Each day's mean rate, or its total. Gauges change their step, so each day has its own."""
    read = ~np.isnan(series.values)
    times, values = series.times[read], series.values[read]
    days, starts = np.unique(times // DAY, return_index=True)
    daily = np.full(len(days), np.nan)
    for n, (when, each) in enumerate(
        zip(np.split(times, starts[1:]), np.split(values, starts[1:]), strict=False)
    ):
        gaps = np.diff(np.r_[when, when[:1] + DAY])
        step = max(float(np.median(gaps)), usual) if len(when) >= 4 else usual
        if is_rate and len(when) and np.minimum(gaps, step).sum() >= _ENOUGH_READINGS * DAY:
            weight = np.minimum(gaps, step)
            daily[n] = each @ weight / weight.sum()
        elif len(when) and gaps.max() <= usual:
            daily[n] = each.sum()
    if np.isnan(daily).any():
        left = listing(days[np.isnan(daily)].astype("M8[D]"))
        found.warn(Place(str(path)), "", f"days with too few readings were left out: {left}")
    return days, daily


def step_of(days: Array) -> str:
    """How far apart these rising dates mostly are; blank if they are too few to tell."""
    if len(days) < 2:
        return ""
    step = usual_step(days)
    if step >= 28 and usual_step(month_numbers(days)) == 1:
        return "monthly"
    return {1: "daily", 7: "weekly"}.get(step, f"{step}-day")


def _one_interval(days: Array, usual: str, path: Path, found: Findings) -> tuple[Array, Array]:
    month = month_numbers(days).astype("M8[M]")
    first, after = (each.astype("M8[D]").astype(int) for each in (month, month + 1))
    if usual in ("daily", "weekly"):
        first, after = days, days + (1 if usual == "daily" else 7)
    elif usual != "monthly" or days[0] not in (first[0], after[0] - 1):
        raise bad_input("one row does not show how long its value lasts", "Give two or more.", path)
    found.warn(Place(str(path)), "", f"its one row was taken to be {usual}, as the record's are")
    return first, after


def _intervals(days: Array, path: Path) -> tuple[Array, Array]:
    """The first day that each value covers, and the day after its last."""
    step, months = usual_step(days), month_numbers(days)
    if step in (1, 7) and np.diff(days).min() == step:
        return days, days + step
    if step >= 28 and (np.diff(months) > 0).all() and usual_step(months) == 1:
        first, after = (
            (months + shift).astype("M8[M]").astype("M8[D]").astype(int) for shift in (0, 1)
        )
        return first, after
    message = f"the rows are mostly {step} days apart, so it is unclear what span each value covers"
    raise bad_input(message, "Give a daily, weekly or monthly record.", path)


def conversion(
    series: Series, given: str | None, target: Target, path: Path, found: Findings
) -> tuple[float, bool, str]:
    """The factor to the basin's unit, whether the values are per day, and their unit's name."""
    wanted = parse_unit(target.unit)
    if wanted and wanted.is_rate:
        raise bad_input(
            f"volume_unit {target.unit!r} is a rate", "Use a volume, such as hm3.", target.home
        )
    source = parse_unit(given) if given else series.units[0] if len(series.units) == 1 else None
    if given and series.units and source not in series.units:
        found.warn(
            Place(str(path)),
            "",
            f"the file says {series.units[0].name}, but --unit {given} was used",
        )
    if source and wanted:
        return source.cubic_metres / wanted.cubic_metres, source.is_rate, source.name
    if given and keyword(given) in ("none", keyword(target.unit)):
        return 1.0, False, given
    if source and (target.unit or source.is_rate):
        remedy = (
            f'Set volume_unit in {SETTINGS_FILE}, such as "TAF" or "hm3"; or --unit none '
            "keeps the numbers."
        )
        raise bad_input(
            f"cannot convert {source.name} to the basin's unit ({target.unit or 'not set'})",
            remedy,
            path,
        )
    if given and target.unit:
        raise bad_input(f"unknown unit {given!r}", f"Use --unit with one of: {USUAL}, none.", path)
    if wanted or len(series.units) > 1:
        doubt = " or ".join(unit.name for unit in series.units) or "not stated"
        raise bad_input(
            f"the unit of {series.label} is {doubt}",
            f"Give --unit with one of: {USUAL}, none.",
            path,
        )
    found.warn(Place(str(path)), "", "the numbers were kept as they are, with no conversion")
    return 1.0, False, source.name if source else given or "none"


def iso(days: Any) -> Any:
    return np.datetime_as_string(np.asarray(days).astype("M8[D]")).tolist()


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


def whole_months(daily: Volumes, path: Path, found: Findings) -> Volumes:
    months, slot, counts = np.unique(
        month_numbers(daily.first).astype("M8[M]"), return_inverse=True, return_counts=True
    )
    first = months.astype("M8[D]").astype(int)
    whole = counts == (months + 1).astype("M8[D]").astype(int) - first
    if not whole.any():
        raise bad_input("no month has a reading for every day", "Use a fuller record.", path)
    if not whole.all():
        found.warn(
            Place(str(path)),
            "",
            f"months with missing days were left out: {listing(months[~whole], 12)}",
        )
    volume = np.bincount(slot, daily.volume)[whole]
    return Volumes(first[whole], (first + counts)[whole], volume, "monthly", daily.unit)


def by_month(volumes: Volumes) -> list[dict[str, Any]]:
    """The mean volume a day in each month from the first to the last, for a plot. None is a gap."""
    months = month_numbers(volumes.first)
    slot = months - months[0]
    days = np.bincount(slot, volumes.after - volumes.first)
    totals = np.bincount(slot, volumes.volume)
    return [
        {
            "month": str(np.datetime64(int(months[0]) + n, "M")),
            "per_day": float(total / count) if count else None,
        }
        for n, (total, count) in enumerate(zip(totals, days, strict=True))
    ]
