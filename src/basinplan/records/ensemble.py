"""A forecast's traces, summed into the periods of the season that they cover."""

from pathlib import Path
from typing import Any

import numpy as np

from basinplan.basin.history import month_numbers
from basinplan.errors import Findings, Place, bad_input, listing
from basinplan.records.target import Target
from basinplan.records.volumes import Volumes, iso


def ensemble_rows(
    names: list[str],
    traces: list[Volumes],
    reservoir: str,
    target: Target,
    path: Path,
    found: Findings,
) -> tuple[list[list[Any]], Volumes]:
    """Rows of scenarios.csv, and the mean trace."""
    calendar, periods = target.calendar, target.settings.periods
    if not (calendar and target.has_periods):
        remedy = "Set periods, period_length and start first."
        raise bad_input("a forecast needs the basin's dated periods", remedy, target.home)
    if len(set(names)) < len(names):
        raise bad_input("two traces have the same heading", "Give each its own.", path)
    first, after = min(t.first[0] for t in traces), max(t.after[-1] for t in traces)
    years = month_numbers(np.array([first, after])) // 12 + 1970
    seasons = calendar.edges(np.arange(years[0], years[1] + 1), periods).astype(np.int64)
    covered = seasons[(seasons[:, 0] >= first) & (seasons[:, -1] <= after)]
    if not len(covered):
        raise bad_input(
            f"the forecast runs from {iso(first)} to {iso(after - 1)}, which holds no whole "
            f"season of {periods} periods from {target.settings.start}",
            "Change start or periods to fit it.",
            path,
        )
    edges = covered[0]
    if first < edges[0] or after > edges[-1]:
        found.warn(
            Place(str(path)),
            "",
            f"only the season from {iso(edges[0])} to {iso(edges[-1] - 1)} was taken",
        )
    sums, broken = [], []
    for name, trace in zip(names, traces, strict=True):
        period = np.searchsorted(edges, trace.first, side="right") - 1
        inside = (period >= 0) & (period < periods)
        inside[inside] = trace.after[inside] <= edges[period[inside] + 1]
        days = np.bincount(period[inside], (trace.after - trace.first)[inside], periods)
        if (days != np.diff(edges)).any():
            broken.append(name)
        sums.append(np.bincount(period[inside], trace.volume[inside], periods))
    if broken:
        message = f"these traces have gaps, or steps that straddle periods: {listing(broken)}"
        raise bad_input(message, "Fill or delete them.", path)
    rows = [
        [name, reservoir, t, float(f"{volume:.12g}")]
        for name, each in zip(names, sums, strict=True)
        for t, volume in enumerate(each, 1)
    ]
    return rows, Volumes(
        edges[:-1], edges[1:], np.mean(sums, axis=0), traces[0].step, traces[0].unit
    )
