"""What a formula knows of each period before any run: where it falls, and its series' means."""

from dataclasses import dataclass, fields, replace

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.calendar import Calendar
from basinplan.basin.rows import Settings


@dataclass(frozen=True, eq=False)
class Timing:
    """The last axis of each array is the period. It goes with a period into a basin that is made
    from another, such as the rest of a season or a leap year."""

    period: Array  # its number in the season as the user wrote it
    month: Array
    days: Array
    months: Array  # its length in months
    series: Array  # [series, period]

    def __post_init__(self) -> None:
        freeze(self)

    @staticmethod
    def of(settings: Settings, series: Array) -> "Timing":
        """What the settings do not say is NaN."""
        dated, lengths = Calendar.of(settings), Calendar.for_lengths(settings)
        unknown = np.full(settings.periods, np.nan)
        return Timing(
            np.arange(1, settings.periods + 1),
            dated.first_months if dated else unknown,
            lengths.days() if lengths else unknown,
            dated.months() if dated else unknown,
            series,
        )

    def of_periods(self, order: Array) -> "Timing":
        return Timing(*(getattr(self, each.name)[..., order] for each in fields(self)))

    def stretched(self, stretch: Array, is_volume: Array) -> "Timing":
        """With each period so many times as long. A series that `is_volume` grows with it."""
        series = np.where(is_volume[:, None], self.series * stretch, self.series)
        return replace(self, days=self.days * stretch, months=self.months * stretch, series=series)
