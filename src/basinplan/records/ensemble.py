"""A forecast's traces, summed into the periods that they cover."""

from pathlib import Path
from typing import Any

import numpy as np

from basinplan.arrays import Array, ranks_within
from basinplan.basin.calendar import Spans, iso, years_of
from basinplan.basin.inflow.forecast import forecast_reach
from basinplan.errors import Diagnostics, bad_input, listing
from basinplan.records.target import Destination
from basinplan.records.volumes import Volumes, step_of


def ensemble_rows(
    traces: dict[str, Volumes],
    reservoir: str,
    target: Destination,
    next_season: bool,
    path: Path,
    found: Diagnostics,
) -> tuple[list[list[Any]], Volumes]:
    """Rows of scenarios.csv, and the mean trace."""
    if not (target.calendar and target.has_periods):
        remedy = "Set periods, period_length and start first."
        raise bad_input("a forecast needs the basin's dated periods", remedy, target.home)
    first = min(trace.first[0] for trace in traces.values())
    after = max(trace.after[-1] for trace in traces.values())
    seasons = _seasons(target, first, after)
    this_season = Spans(*(each[:, : target.settings.periods] for each in seasons))
    lead = _days_before(first, this_season, target.record_of(reservoir))
    start = first - len(lead)
    period, taken = _periods_covered(seasons, start, after, target, next_season)
    if not len(taken.first):
        which = "the first period of a season" if next_season else "any period of the season"
        message = f"the forecast, from {iso(first)} to {iso(after - 1)}, does not cover {which}"
        raise bad_input(message, "Check its dates against start and periods.", path)

    daily = np.array([np.r_[lead, _by_day(trace, first, after)] for trace in traces.values()])
    days = zip(taken.first - start, taken.after - start, strict=True)
    sums = np.array([daily[:, a:b].sum(axis=1) for a, b in days]).T
    if broken := [name for name, own in zip(traces, sums, strict=True) if np.isnan(own).any()]:
        raise bad_input(f"these traces have gaps: {listing(broken)}", "Fill or delete them.", path)
    one = next(iter(traces.values()))
    for message, remedy in _notes(one, taken, first, after, period, target):
        found.note(path, message, remedy)
    rows = [
        [name, reservoir, t, float(f"{volume:.12g}")]
        for name, own in zip(traces, sums, strict=True)
        for t, volume in enumerate(own, period + 1)
    ]
    return rows, Volumes(*taken, sums.mean(axis=0), one.step, one.unit)


def _seasons(target: Destination, first: int, after: int) -> Spans:
    """The days [season, period] of those near the forecast. With a record they run on."""
    assert target.calendar
    years = years_of(np.array([first, after]))
    reach = forecast_reach(target.settings) if target.has_record else target.settings.periods
    return target.calendar.spans(np.arange(years[0] - 1, years[1] + 1), reach)


def _days_before(first: int, seasons: Spans, record: dict[int, float]) -> Array:
    """The record's inflow on each earlier day of the period that holds `first`, if it has all."""
    is_inside = (seasons.first <= first) & (first < seasons.after)
    if not is_inside.any() or step_of(np.array(sorted(record))) != "daily":
        return np.zeros(0)
    days = np.array(
        [record.get(day, np.nan) for day in range(seasons.first[is_inside].max(), first)]
    )
    return days[:0] if np.isnan(days).any() else days


def _periods_covered(
    seasons: Spans, first: int, after: int, target: Destination, next_season: bool
) -> tuple[int, Spans]:
    """The index of the first whole period, and the days of all from there; none if there is none.

    With no record to complete it from, a forecast is of use only for a whole season.
    """
    is_whole = (seasons.first >= first) & (seasons.after <= after)
    this_season = is_whole[:, : target.settings.periods]
    fits = this_season[:, 0] if next_season else this_season.any(axis=1)
    if not target.has_record and this_season.all(axis=1).any():
        fits = this_season.all(axis=1)
    runs = [(season, np.flatnonzero(is_whole[season])) for season in np.flatnonzero(fits)]
    if not runs:
        return 0, Spans(np.zeros(0), np.zeros(0))
    season, periods = min(runs, key=lambda run: (seasons.first[run[0], run[1][0]], run[1][0]))
    return int(periods[0]), Spans(*(each[season, periods] for each in seasons))


def _by_day(trace: Volumes, first: int, after: int) -> Array:
    """Each reading is spread evenly over its days. A day with none is NaN."""
    lengths, daily = trace.after - trace.first, np.full(after - first, np.nan)
    days = np.repeat(trace.first, lengths) + ranks_within(lengths)
    daily[days - first] = np.repeat(trace.volume / lengths, lengths)
    return daily


def _notes(
    trace: Volumes, taken: Spans, first: int, after: int, period: int, target: Destination
) -> list[tuple[str, str]]:
    notes, edges = [], np.r_[taken.first, taken.after[-1]]
    if len(odd := taken.after[:-1][taken.after[:-1] < taken.first[1:]]):
        message = "a plan is for a common year, so the odd days from {} were left out"
        notes.append((message.format(listing(iso(odd))), ""))
    if edges[0] < first:
        notes.append((f"{iso(edges[0])} to {iso(first - 1)} was filled in from the record", ""))
    if first < edges[0] or edges[-1] < after:
        what = "whole periods" if target.has_record else "the season"
        message = f"only {what} from {iso(edges[0])} to {iso(edges[-1] - 1)} could be taken"
        notes.append((f"{message}, and the other days were dropped", ""))
    if not np.isin(edges[edges > first], np.r_[trace.first, trace.after]).all():
        notes.append(
            (f"{trace.step} values that straddle periods were shared out by their days", "")
        )
    if not target.has_record and (period or len(edges) <= target.settings.periods):
        message = "the forecast is for part of the season, and the basin has no record for the rest"
        notes.append((message, "Import one before planning."))
    return notes
