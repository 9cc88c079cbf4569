"""The calendar: which days each period covers, in a common year and in a real one.

A plan is for a common year, which has no 29 February, and 52 weeks of seven days. A run through
dated years has every day: 29 February is a period of its own, and the last week takes what is left.
Days are counted from 1 January 1970.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.month_names import MONTHS, month_number
from basinplan.basin.rows import Settings

DAY, DEKAD, MONTH = "day", "dekad", "month"  # what periods are counted in
_LENGTHS = {
    "day": (DAY, 1),
    "week": (DAY, 7),
    "fortnight": (DAY, 14),
    "dekad": (DEKAD, 1),
    "month": (MONTH, 1),
    "quarter": (MONTH, 3),
    "year": (MONTH, 12),
}
_IN_A_YEAR = {DAY: 365, DEKAD: 36, MONTH: 12}
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE_MARCH = 59
DEKAD_STARTS = (1, 11, 21)
_COMMON_YEAR = 2001
_NEARLY_A_YEAR = range(350, 381)  # days


def parse_length(text: str) -> tuple[str, int] | None:
    """'2 weeks' as ('day', 14)."""
    words = text.strip().casefold().replace("daily", "day").replace("dekadal", "dekad")
    match = re.fullmatch(r"([0-9]{1,3})?[ -]*([a-z]+?)(?:s|ly)?", words)
    if not match or match[2] not in _LENGTHS or int(match[1] or 1) == 0:
        return None
    unit, count = _LENGTHS[match[2]]
    return unit, count * int(match[1] or 1)


def parse_start(text: str) -> tuple[int, int] | None:
    """'October', '10-15' or '15 October' as (month, day)."""
    if match := re.fullmatch(r"([0-9]{1,2})(?:-([0-9]{1,2}))?", text.strip()):
        month, day = int(match[1]), int(match[2] or 1)
    else:
        days = re.findall(r"[0-9]{1,4}", text)
        month = month_number(re.sub(r"[0-9-]", "", text)) or 0
        day = int(days[0]) if len(days) == 1 else int(not days)
    return (month, day) if 1 <= month <= 12 and 1 <= day <= _MONTH_DAYS[month - 1] else None


def first_days(months: Array) -> Array:
    """The day on which each month starts. Months are counted from January 1970."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def month_numbers(days: Array) -> Array:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def years_of(days: Array) -> Array:
    return month_numbers(days) // 12 + 1970


def days_of_month(days: Array) -> Array:
    return days - first_days(month_numbers(days)) + 1


def dekad_numbers(days: Array) -> Array:
    """A month has three dekads: days 1 to 10, 11 to 20, and the rest."""
    return 3 * month_numbers(days) + np.minimum((days_of_month(days) - 1) // 10, 2)


def dekad_starts(dekads: Array) -> Array:
    return first_days(dekads // 3) + 10 * (dekads % 3)


def day_number(date: str) -> int:
    """From text such as 2024-03-01."""
    return int(np.datetime64(date, "D").astype(np.int64))


def iso(days: Array | int) -> Any:
    """As text, such as 2024-03-01."""
    return np.datetime_as_string(np.asarray(days).astype("M8[D]")).tolist()


def _day_of_year(month: int, day: int) -> int:
    """In a common year, counted from 0."""
    return int(_MONTH_DAYS[: month - 1].sum()) + day - 1


class Spans(NamedTuple):
    """Stretches of days, each from its first to the one after its last."""

    first: Array
    after: Array

    @property
    def days(self) -> Array:
        return self.after - self.first

    def sums_over(self, wanted: "Spans", values: Array) -> Array:
        """The sum of these spans' values over each wanted span.

        It is NaN unless spans that have a value cover just those days. They must be in order.
        """
        start = np.searchsorted(self.first, wanted.first)
        stop = np.searchsorted(self.after, wanted.after, side="right")
        days, sums = (
            np.r_[0, np.cumsum(np.where(np.isnan(values), 0, each))] for each in (self.days, values)
        )
        return np.where(days[stop] - days[start] == wanted.days, sums[stop] - sums[start], np.nan)


@dataclass(frozen=True)
class Calendar:
    """A season of dated periods. If it is a year, the periods after it are next season's."""

    unit: str  # DAY, DEKAD or MONTH
    count: int  # of those units in a period
    month: int  # in which the season starts
    day: int
    periods: int

    @staticmethod
    def of(settings: Settings, usual_start: str = "") -> "Calendar | None":
        """None unless the settings give a period's length, and a start or there is a usual one."""
        length = parse_length(settings.period_length)
        start = parse_start(settings.start or usual_start)
        return Calendar(*length, *start, settings.periods) if length and start else None

    @staticmethod
    def for_lengths(settings: Settings) -> "Calendar | None":
        """One that gives each period's days. Periods of equal length need no start for that."""
        length = parse_length(settings.period_length)
        return Calendar.of(settings, "January" if length and length[0] == DAY else "")

    @property
    def is_daily(self) -> bool:
        return (self.unit, self.count) == (DAY, 1)

    @property
    def is_a_year(self) -> bool:
        """Fifty-two weeks count as one."""
        units = self.periods * self.count
        return 364 <= units <= 366 if self.unit == DAY else units == _IN_A_YEAR[self.unit]

    def spans(self, years: Array, periods: int = 0) -> Spans:
        """The days of each period of a common year, as [year, period].

        Args:
            years: Those in which the seasons start.
            periods: How many, if not those of one season.
        """
        years, t = years[:, None], np.arange(periods or self.periods)
        if self.is_a_year:
            years, t = years + t // self.periods, t % self.periods
        first = self._day_after(years, t * self.count)
        if self.unit == DAY:
            return Spans(first, first + self.count)
        return Spans(first, self._day_after(years, (t + 1) * self.count))

    def _day_after(self, years: Array, units: Array) -> Array:
        """The day that comes so many units after the start of each year's season."""
        months = (years - 1970) * 12 + self.month - 1
        if self.unit == MONTH:
            last_days = first_days(months + units + 1) - 1
            return np.minimum(first_days(months + units) + self.day - 1, last_days)
        start = first_days(months) + self.day - 1
        if self.unit == DEKAD:
            return dekad_starts(dekad_numbers(start) + units)
        if not self.is_daily:
            return start + units
        # Each day keeps its date, so 29 February is stepped over.
        later, day = np.divmod(_day_of_year(self.month, self.day) + units, 365)
        january = (years + later - 1970) * 12
        from_march = first_days(january + 2) + day - _DAYS_BEFORE_MARCH
        return np.where(day < _DAYS_BEFORE_MARCH, first_days(january) + day, from_march)

    def season_starts(self, years: Array) -> Array:
        return self.spans(years, 1).first[:, 0]

    @cached_property
    def real_periods(self) -> Array:
        """For each period that a real year can have, the index of the one with its figures."""
        periods = np.arange(self.periods)
        if not self.is_daily:
            return periods
        if self.is_a_year:  # a 366th period is next year's first day
            periods = periods[:365]
        ends_february = [start == (2, 28) for start in self._starts(len(periods))]
        return np.repeat(periods, np.where(ends_february, 2, 1))

    def real_spans(self, years: Array) -> Spans:
        """The days of the `real_periods`, as [year, period]. 29 February may have none."""
        first, after = (each[:, self.real_periods] for each in self.spans(years))
        leap = leap_days(self.real_periods)
        first[:, leap] += 1
        after[:, leap] += days_of_month(first[:, leap]) == 29
        if self.unit == DAY and self.is_a_year:
            after[:, -1] = self.season_starts(years + 1)
        return Spans(first, after)

    def season_holding(self, day: int, t: int) -> int | None:
        """The year of the season whose period with index t holds this day, if there is one."""
        last = int(years_of(np.array(day)))
        years = np.arange(last - t // self.periods - self._years_before(self.periods) - 1, last + 1)
        starts = self.spans(years, t + 2).first
        holding = years[(starts[:, t] <= day) & (day < starts[:, t + 1])]
        return int(holding[-1]) if len(holding) else None

    def period_after(self, day: int) -> int:
        """The day that comes one period later."""
        given = np.array(day)
        if self.unit == DAY:
            return day + self.count
        if self.unit == DEKAD:
            this = dekad_numbers(given)
            return int(dekad_starts(this + self.count) + day - dekad_starts(this))
        return int(first_days(month_numbers(given) + self.count) + days_of_month(given) - 1)

    def _starts(self, periods: int, year: int = _COMMON_YEAR) -> list[tuple[int, int]]:
        """The month and the day on which each period starts."""
        days = self.spans(np.array([year]), periods).first[0]
        months = month_numbers(days) % 12 + 1
        return list(zip(months.tolist(), days_of_month(days).tolist(), strict=True))

    def _years_before(self, t: int) -> int:
        """Whole years from the season's start to the period with this index."""
        return t // self.periods if self.is_a_year else t * self.count // _IN_A_YEAR[self.unit]

    def labels(self, periods: int = 0, year: int | None = None) -> list[str]:
        """Period names, for one season or for so many periods.

        Given the `year` in which the season starts, each has its own real year. Without it, those
        beyond the first twelve months are marked y2, y3 and so on.
        """
        periods, first_year = periods or self.periods, year or _COMMON_YEAR
        real_years = years_of(self.spans(np.array([first_year]), periods).first[0])
        labels = []
        for t, (month, day) in enumerate(self._starts(periods, first_year)):
            label = MONTHS[month - 1][:3]
            if self.unit != MONTH or self.day > 1:
                label = f"{day} {label}"
            elif self.count > 1:
                label += "-" + MONTHS[(month + self.count - 2) % 12][:3]
            if year:
                label += f" {real_years[t]}"
            elif later := self._years_before(t):
                label += f" y{later + 1}"
            labels.append(label)
        return labels

    @cached_property
    def first_months(self) -> Array:
        """The month in which each period starts, from 1 to 12."""
        return np.array([month for month, _ in self._starts(self.periods)])

    def days_since(self, month: int) -> Array:
        """For each period, how long ago this month last began as the period starts."""
        starts = [_day_of_year(*start) for start in self._starts(self.periods)]
        return (np.array(starts) - _day_of_year(month, 1)) % 365

    def days(self, periods: int = 0) -> Array:
        """The length of each period, with February as 28 days."""
        periods = periods or self.periods
        if self.unit == DAY:
            return np.full(periods, float(self.count))
        lengths, first = _MONTH_DAYS, self.month - 1
        if self.unit == DEKAD:
            lengths = np.array([[10, 10, days - 20] for days in _MONTH_DAYS]).ravel()
            first = 3 * first + (self.day - 1) // 10
        units = (first + np.arange(periods * self.count)) % len(lengths)
        return lengths[units].reshape(periods, -1).sum(axis=1).astype(float)

    def months(self, periods: int = 0) -> Array:
        """The length of each period in months. A day counts as its share of its own month."""
        days = self.days(periods)
        if self.unit == MONTH:
            return np.full(len(days), float(self.count))
        shares = np.repeat(1 / _MONTH_DAYS, _MONTH_DAYS)
        first = _day_of_year(self.month, self.day)
        each_day = shares[(first + np.arange(int(days.sum()))) % 365]
        return np.add.reduceat(each_day, (np.cumsum(days) - days).astype(int))

    def start_of(self, period: int) -> str:
        month, day = self._starts(period)[-1]
        return f"{month:02}-{day:02}"

    def whole_year_instead(self) -> str:
        """The settings that were probably meant, if the season just misses being a year."""
        total = int(self.days().sum())
        is_sound = total == 365 if self.is_daily else self.is_a_year
        if is_sound or total not in _NEARLY_A_YEAR:
            return ""
        length = total / self.periods
        steps = {"day": 365, "week": 52, "dekad": 36, "fortnight": 26, "month": 12, "quarter": 4}
        step = min(steps, key=lambda name: abs(365 / steps[name] - length))
        return f'period_length = "{step}" and periods = {steps[step]}'


def leap_days(real_periods: Array) -> Array:
    """Where 29 February stands among these. It follows the period whose figures it takes."""
    return np.flatnonzero(np.diff(real_periods) == 0) + 1
