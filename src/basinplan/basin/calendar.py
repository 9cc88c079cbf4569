"""Dated periods: their length, their start in the year, and their names."""

import re
from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.month_names import MONTHS, month_number

_LENGTHS = {
    "day": ("day", 1),
    "week": ("day", 7),
    "fortnight": ("day", 14),
    "month": ("month", 1),
    "quarter": ("month", 3),
    "year": ("month", 12),
}
_LONGEST_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
ONE_DAY = np.timedelta64(1, "D")
_COMMON_YEAR = 2001


def parse_length(text: str) -> tuple[str, int] | None:
    """'2 weeks' as ('day', 14)."""
    words = text.strip().casefold().replace("daily", "day")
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
    return (month, day) if 1 <= month <= 12 and 1 <= day <= _LONGEST_MONTH[month - 1] else None


def first_days(months: Array) -> Array:
    """The date on which each month starts. Months are counted from January 1970."""
    return months.astype("M8[M]").astype("M8[D]")


@dataclass(frozen=True)
class Calendar:
    unit: str  # "day" or "month"
    count: int
    month: int
    day: int

    @staticmethod
    def of(period_length: str, start: str) -> "Calendar | None":
        length, first = parse_length(period_length), parse_start(start)
        return Calendar(*length, *first) if length and first else None

    def edges(self, years: Array, periods: int) -> Array:
        """The first day of each period, and of the one after the last: [year, period + 1]."""
        months = ((years - 1970) * 12 + self.month - 1)[:, None]
        steps = np.arange(periods + 1) * self.count
        into_month = np.timedelta64(self.day - 1, "D")
        if self.unit == "day":
            return first_days(months) + into_month + steps.astype("m8[D]")
        last_days = first_days(months + steps + 1) - ONE_DAY
        return np.minimum(first_days(months + steps) + into_month, last_days)

    def period_after(self, day: np.datetime64) -> np.datetime64:
        """The day that comes one period later."""
        if self.unit == "day":
            return day + np.timedelta64(self.count, "D")
        month = day.astype("M8[M]")
        later = month + np.timedelta64(self.count, "M")
        return later.astype("M8[D]") + (day - month.astype("M8[D]"))

    def _starts(self, periods: int) -> list[tuple[int, int]]:
        days = self.edges(np.array([_COMMON_YEAR]), periods)[0, :-1]
        months = days.astype("M8[M]")
        day_of_month = (days - months.astype("M8[D]")).astype(int) + 1
        return list(zip((months.astype(int) % 12 + 1).tolist(), day_of_month.tolist(), strict=True))

    def labels(self, periods: int) -> list[str]:
        """Period names. Beyond the first year they carry its number."""
        labels = []
        for t, (month, day) in enumerate(self._starts(periods)):
            label = MONTHS[month - 1][:3]
            if self.unit == "day" or self.day > 1:
                label = f"{day} {label}"
            elif self.count > 1:
                label += "-" + MONTHS[(month + self.count - 2) % 12][:3]
            year = t * self.count // (12 if self.unit == "month" else 365)
            labels.append(f"{label} y{year + 1}" if year else label)
        return labels

    def periods_starting_in(self, month: int, periods: int) -> list[int]:
        return [t for t, (first, _) in enumerate(self._starts(periods), 1) if first == month]

    def days(self, periods: int) -> Array:
        """The length of each period, with February as 28 days."""
        if self.unit == "day":
            return np.full(periods, float(self.count))
        months = (self.month - 1 + np.arange(periods * self.count)) % 12
        return np.array(_LONGEST_MONTH, float)[months].reshape(periods, -1).sum(axis=1)

    def periods_within(self, first: int, last: int, periods: int) -> list[int]:
        """The periods that start from the first of these months to the last."""
        starts = enumerate(self._starts(periods), 1)
        return [t for t, (month, _) in starts if (month - first) % 12 <= (last - first) % 12]

    def is_a_year(self, periods: int) -> bool:
        """Fifty-two weeks count as one."""
        return periods * self.count in ((12,) if self.unit == "month" else range(364, 367))

    def start_of(self, period: int) -> str:
        month, day = self._starts(period)[-1]
        return f"{month:02}-{day:02}"
