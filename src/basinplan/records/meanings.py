"""Values that are not yet each step's inflow: running totals, and depths of runoff."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from basinplan.basin.rows import Settings
from basinplan.basin.schema import AREAS
from basinplan.basin.units import Unit
from basinplan.errors import Diagnostics, bad_input, counted
from basinplan.files.tables.conversion import conversion
from basinplan.files.tables.numerals import Unreadable
from basinplan.records.series import TimeSeries

_CALLED_CUMULATIVE = re.compile(
    r"(?i)\b(ac)?c?umulat|\baccum|\bcum\b|running[ _]total|acumulad|kumul"
)
_FEWEST_STEPS = 5  # a shorter rise may well be a wet spell
_DEPTH = re.compile(
    r"(?i)(?<![a-z])(?P<depth>mm|in(?=/)|inch(?:es)?)(?![a-z\d^³])"
    r"(?:(?: ?/ ?|[ _]per[ _]| a |[ _.](?=\w+-1))(?P<time>\w+))?"
)
_METRES = {"m": 0.001, "i": 0.0254}
_TIMES = {"d": "day", "day": "day", "mo": "month", "mon": "month", "month": "month", None: ""}


def doubt_running_totals(traces: Sequence[TimeSeries], is_forecast: bool, path: Path) -> None:
    """Refuse what is called cumulative, or a forecast in which every trace only climbs."""

    def climbs(series: TimeSeries) -> bool:
        values = series.values[~np.isnan(series.values)]
        is_long = len(values) > _FEWEST_STEPS and (np.diff(values) >= 0).all()
        return bool(is_long and values[-1] > 3 * values[0] >= 0)

    why = "every trace climbs and never falls" if is_forecast and all(map(climbs, traces)) else ""
    if _CALLED_CUMULATIVE.search(traces[0].label.replace("_", " ")):
        why = f"they are headed {traces[0].label!r}"
    if why:
        remedy = (
            "Add --cumulative if they are, or --not-cumulative if each is its own step's inflow."
        )
        raise bad_input(f"these look like cumulative totals, as {why}", remedy, path)


def step_by_step(series: TimeSeries, path: Path, found: Diagnostics) -> TimeSeries:
    """From running totals. If they start at 0, each is that before its date, not through it."""
    values, gains = series.values, np.diff(series.values)
    if restarts := int(np.count_nonzero(gains < 0)):
        message = f"the running total falls {counted(restarts, 'time')}, and those steps are gaps"
        found.note(path, message, "Give each stretch by itself, if it restarts there.")
        gains[gains < 0] = np.nan
    steps = np.r_[gains, np.nan] if values[0] == 0 else np.r_[values[0], gains]
    return replace(series, values=steps)


def square_kilometres(area: str) -> float:
    """From an area with its unit, such as "120 km2"."""
    remedy = 'Give it with its unit, such as "120 km2" or "46 mi2".'
    given = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([^\d\s.,].*?)\s*", area)
    if not given or not float(given[1]):
        raise bad_input(f"--area cannot be {area!r}", remedy)
    try:
        column = AREAS.fields[AREAS.columns.index("area")]
        return float(given[1]) * conversion(given[2], column, Settings(1)).factor
    except Unreadable as fault:
        raise bad_input(f"--area: {fault.args[0]}", fault.args[1]) from None


def depth_in(text: str) -> re.Match[str] | None:
    """A depth of runoff that the text names, such as mm/day."""
    return _DEPTH.search(text)


def over_area(series: TimeSeries, given: str | None, area: float, path: Path) -> TimeSeries:
    """With the unit that its depths have over so many square kilometres."""
    depth = depth_in(given or series.label)
    if not depth or (time := depth["time"] and depth["time"].casefold()) not in _TIMES:
        remedy = "Give --unit mm/day, mm/month, in/day, or mm for each step's total."
        raise bad_input(
            f"--area is for runoff as a depth, which {series.label} is not", remedy, path
        )
    size = _METRES[depth["depth"][0].casefold()] * area * 1e6
    return replace(series, units=[Unit(f"{depth[0]} over {area:g} km2", size, _TIMES[time])])
