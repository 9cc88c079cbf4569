"""Summing a dated record into years: common ones for plans, and real ones for runs."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import (
    DAY,
    DEKAD,
    DEKAD_STARTS,
    MONTH,
    Calendar,
    Spans,
    days_of_month,
    dekad_numbers,
    iso,
    leap_days,
    month_numbers,
    years_of,
)
from basinplan.basin.inflow.dated_rows import SHORTEST_MONTH, row_spans, row_step, usual_step
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.missing_codes import missing_codes
from basinplan.basin.inflow.replicates import Replicate
from basinplan.basin.inflow.table import InflowTable, report_repeats, require_room
from basinplan.errors import Diagnostics, listing


class SeasonSoFar(NamedTuple):
    """The season in which the record ends, if it is whole up to there."""

    label: str
    inflow: Array  # [reservoir, period], for the periods that are over


class RecordEnd(NamedTuple):
    day: int  # the one after the last that has a reading
    so_far: SeasonSoFar | None


class History(NamedTuple):
    common_years: Sequences
    real_years: Replicate
    end: RecordEnd


class SummedRecord(NamedTuple):
    """Every year that a record touches, whole or not."""

    spans: Spans  # [year, period] of common years
    inflow: Array  # [year, reservoir, period] of common years; NaN where a row is missing
    real: Replicate
    lacks_odd_days: Array  # [year]: whether 29 February, or the end of its last week, is missing
    end: int  # the day after the last that has a reading

    @property
    def is_whole(self) -> Array:
        return np.asarray(~np.isnan(self.inflow).any(axis=(1, 2)))

    def first_gap(self, year: int, names: tuple[str, ...]) -> tuple[str, str]:
        """A reservoir that lacks a period of this year, and that period's first day."""
        n, t = np.argwhere(np.isnan(self.inflow[year]))[0]
        return names[n], iso(self.spans.first[year, t])


def read_history(
    table: InflowTable, names: tuple[str, ...], calendar: Calendar, found: Diagnostics
) -> History | None:
    if not (summed := sum_record(table, names, calendar, found)):
        return None
    labels, whole = summed.real.labels, summed.is_whole
    gaps = [
        "{} ({}, period from {})".format(labels[year], *summed.first_gap(year, names))
        for year in np.flatnonzero(~whole).tolist()
    ]
    if not whole.any():
        message = (
            f"no run of {calendar.periods} periods is complete. Gaps: {listing(gaps, 3) or 'all'}"
        )
        remedy = "Add the missing rows, or check periods, period_length and start."
        found.error(table.place(), "", message, remedy)
        return None
    so_far = _season_so_far(labels, summed.inflow)
    gaps = gaps[:-1] if so_far else gaps  # the season under way lacks nothing
    if gaps:
        message = (
            f"{len(gaps)} of {len(labels)} years have gaps and were dropped: {listing(gaps, 30)}"
        )
        found.warn(table.place(), "", message, "Add the missing rows to use them.")
    if len(short := np.flatnonzero(whole & summed.lacks_odd_days)):
        message = odd_days_missing(calendar, listing(labels[year] for year in short))
        found.warn(table.place(), "", message, "Add the missing rows to run those days too.")
    real = summed.real.part(whole)
    span = np.c_[summed.spans.first[whole, 0], summed.spans.after[whole, -1]]
    years = Sequences(summed.inflow[whole], np.full(len(real), 1 / len(real)), real.labels, span)
    return History(years, real, RecordEnd(summed.end, so_far))


def odd_days_missing(calendar: Calendar, where: str) -> str:
    days = "29 February" if calendar.is_daily else "the last day or two of the year"
    return f"there is no inflow for {days} in {where}, so the rules run a common year there"


def _season_so_far(labels: tuple[str, ...], inflow: Array) -> SeasonSoFar | None:
    is_whole = ~np.isnan(inflow[-1]).any(axis=0)
    over = int(is_whole.sum())
    if 0 < over < len(is_whole) and is_whole[:over].all():
        return SeasonSoFar(labels[-1], inflow[-1, :, :over])
    return None


def sum_record(
    table: InflowTable, names: tuple[str, ...], calendar: Calendar, found: Diagnostics
) -> SummedRecord | None:
    """None if the rows have faults. A reservoir that they never name has no inflow."""
    errors = len(found.errors)
    report_repeats(table, table.when * len(names) + table.reservoir, "date and reservoir", found)
    if len(found.errors) > errors:
        return None
    first_day, last_day = table.when.min(), table.when.max()
    years = np.arange(int(years_of(first_day)) - 1, int(years_of(last_day)) + 1)
    require_room(table, len(years) * len(names) * calendar.periods)
    spans = calendar.spans(years)
    years = years[(spans.after[:, -1] > first_day) & (spans.first[:, 0] <= last_day)]
    spans = calendar.spans(years)

    inflow, gauges = np.zeros((len(years), len(names), calendar.periods)), {}
    order = np.lexsort((table.when, table.reservoir))
    for entries in np.split(order, np.flatnonzero(np.diff(table.reservoir[order])) + 1):
        n = int(table.reservoir[entries[0]])
        report_missing_codes(table, entries, found)
        gauges[n] = _Gauge(table, entries, names[n], calendar, spans)
        inflow[:, n] = gauges[n].period_sums(found)
    if len(found.errors) > errors:
        return None
    real, lacks_odd_days = _real_years(inflow, gauges, calendar, years)
    end = max(gauge.end for gauge in gauges.values())
    return SummedRecord(spans, inflow, real, lacks_odd_days, end)


def report_missing_codes(table: InflowTable, entries: Array, found: Diagnostics) -> None:
    for entry in entries[missing_codes(table.inflow[entries])]:
        message = f"{table.inflow[entry]:.12g} looks like a code for a missing reading"
        remedy = "Leave the cell blank, or change its last digit if it is a real volume."
        found.error(table.place(entry), "inflow", message, remedy)


def _season_label(first: int, after: int) -> str:
    start, end = years_of(np.array([first, after - 1]))
    return str(start) if start == end else f"{start}/{end % 100:02}"


class _Gauge:
    """One reservoir's rows, in the order of their dates, and the periods to sum them into."""

    def __init__(
        self, table: InflowTable, entries: Array, name: str, calendar: Calendar, periods: Spans
    ) -> None:
        self.table, self.entries, self.name, self.calendar = table, entries, name, calendar
        self.dates, self.inflow = table.when[entries], table.inflow[entries]
        self.step, self.ends = usual_step(self.dates), row_spans(self.dates, calendar).after
        self.end = int(self.ends[~np.isnan(self.inflow)].max(initial=self.dates[0]))
        # Weeks drift against the year, so a season starts with the first week on or after `start`.
        self.delay = np.zeros(len(periods.first), int)
        if calendar.unit == DAY:
            delay = _padded(self.dates)[np.searchsorted(self.dates, periods.first[:, 0])]
            delay -= periods.first[:, 0]
            self.delay = np.where(delay < self.step, delay, 0)
        self.periods = Spans(*(each + self.delay[:, None] for each in periods))

    def period_sums(self, found: Diagnostics) -> Array:
        """[year, period]; NaN where any row is missing."""
        gaps = np.full(self.periods.first.shape, np.nan)
        if not (counted := self._in_own_steps(found)) or not gaps.size:
            return gaps
        stamps, (first, after), step = counted
        start, stop = np.searchsorted(stamps, first), np.searchsorted(stamps, after)
        is_whole = ((stop - start) * step == after - first) & (_padded(stamps)[start] == first)
        return np.where(is_whole, _sums(self.inflow, start, stop), gaps)

    def _in_own_steps(self, found: Diagnostics) -> tuple[Array, Spans, int] | None:
        """The rows' dates, the periods and the rows' step, counted in days, dekads or months."""
        calendar, dates, place = self.calendar, self.dates, self.table.place(self.entries[0])
        unit, stamps, periods = DAY, dates, self.periods
        if calendar.unit == MONTH and (self.step >= SHORTEST_MONTH or len(dates) == 1):
            if calendar.day > 1 and (days_of_month(dates) != calendar.day).any():
                message = f"{self.name} has monthly rows, but periods start on day {calendar.day}"
                found.error(place, "date", message, "Start on the 1st, or give days.")
                return None
            unit, stamps, periods = MONTH, month_numbers(dates), Spans(*map(month_numbers, periods))
            for entry in self.entries[1:][np.diff(stamps) == 0]:
                message = f"{self.name} has monthly rows, and this is a second one for its month"
                found.error(self.table.place(entry), "date", message, "Keep one row a month.")
        elif row_step(dates, calendar)[1] == DEKAD:
            if calendar.unit == DAY or calendar.day not in DEKAD_STARTS:
                message = f"{self.name} has three rows a month, which do not fit the periods"
                remedy = 'Set period_length = "dekad" or "month", and start on the 1st.'
                found.error(place, "date", message, remedy)
                return None
            unit, stamps, periods = DEKAD, dekad_numbers(dates), Spans(*map(dekad_numbers, periods))
        step = max(usual_step(stamps), 1)
        if (periods.days % step).any():
            message = (
                f"the rows of {self.name} are {step} {unit}s apart, which does not divide a period"
            )
            remedy = "Give daily rows or one row per period, or change period_length."
            found.error(place, "date", message, remedy)
            return None
        return stamps, periods, step

    def rows_from(self, first: Array, after: Array) -> tuple[Array, Array]:
        """The inflow of the rows that are dated in each span, and the day after their last.

        The inflow is NaN unless those rows reach from the span's first day to its end.
        """
        start, stop = np.searchsorted(self.dates, first), np.searchsorted(self.dates, after)
        covered = np.r_[0, np.cumsum(self.ends - self.dates)]
        end = first + covered[stop] - covered[start]
        is_whole = (stop > start) & (end == self.ends[stop - 1]) & (end >= after)
        return np.where(is_whole, _sums(self.inflow, start, stop), np.nan), end


def _padded(stamps: Array) -> Array:
    """With a last stamp that is later than any date."""
    return np.r_[stamps, np.iinfo(np.int64).max // 2]


def _sums(values: Array, start: Array, stop: Array) -> Array:
    """Of values[start:stop], for each pair that holds any."""
    bounds = np.stack([start, stop], axis=-1).ravel()
    return np.add.reduceat(np.r_[values, 0.0], bounds)[::2].reshape(start.shape)


def _real_years(
    common: Array, gauges: dict[int, _Gauge], calendar: Calendar, years: Array
) -> tuple[Replicate, Array]:
    """The common years with their odd days put back, and which years have no rows for those."""
    spans, order = calendar.real_spans(years), calendar.real_periods
    labels = tuple(map(_season_label, spans.first[:, 0], calendar.spans(years).after[:, -1]))
    first_day, is_lacking = spans.first[:, 0], np.zeros(len(years), bool)
    if calendar.unit != DAY or not len(years):
        return Replicate("", labels, common[:, :, order], first_day), is_lacking

    inflow, days = common[:, :, order], spans.days
    usual_days = np.full(len(order), calendar.count)
    usual_days[leap_days(order)] = inflow[:, :, leap_days(order)] = 0
    odd = set(leap_days(order).tolist())
    if calendar.is_a_year:
        odd.add(len(order) - 1)
    for t in odd:
        sums, lengths = np.zeros((2, len(gauges), len(years)))
        for k, gauge in enumerate(gauges.values()):
            first = spans.first[:, t] + gauge.delay
            sums[k], end = gauge.rows_from(first, spans.after[:, t])
            lengths[k] = end - first
        is_given = ~np.isnan(sums).any(axis=0)
        # A record that simply stops with a whole week has lost nothing.
        usual_end = spans.first[:, t] + usual_days[t]
        goes_on = np.any([each.end > usual_end + each.delay for each in gauges.values()], axis=0)
        is_lacking |= ~is_given & (days[:, t] > usual_days[t]) & goes_on
        for n, own in zip(gauges, sums, strict=True):
            inflow[is_given, n, t] = own[is_given]
        # Weekly rows say how long the last period is, unless they differ between reservoirs.
        own_days = np.where(np.ptp(lengths, axis=0) == 0, lengths[0], days[:, t])
        days[:, t] = np.where(is_given, own_days, usual_days[t])
    delays = np.array([gauge.delay for gauge in gauges.values()])
    first_day = first_day + np.where(np.ptp(delays, axis=0) == 0, delays[0], 0)
    return Replicate("", labels, inflow, first_day, days.astype(np.int16)), is_lacking
