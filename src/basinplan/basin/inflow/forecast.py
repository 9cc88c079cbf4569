"""A forecast that stands beside a record, and what an answer says of the inflow that it used."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.calendar import Calendar, day_number
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.table import InflowTable, read_scenarios
from basinplan.basin.rows import Settings
from basinplan.errors import Diagnostics, listing

RECORD, FORECAST, SEASON_SO_FAR = "record", "forecast", "season so far"


@dataclass(frozen=True)
class InflowUsed:
    """Which inflow an answer rests on, where there was a choice."""

    source: str  # RECORD, FORECAST, or SEASON_SO_FAR for past years that were scaled to it
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    forecast_from: str = ""
    has_record: bool = True
    year: int | None = None  # in which the season starts, if that is known

    def fields(self) -> dict[str, Any]:
        """What it adds to an answer's JSON."""
        dated = {"forecast_from": self.forecast_from} if self.forecast_from else {}
        return {"inflow_used": self.source} | dated if self.source else {}


@dataclass(frozen=True, eq=False)
class Forecast:
    """Its periods count from the season's first, and may go on past its last."""

    traces: Sequences  # 0 where nothing is given
    is_given: Array  # [reservoir, period]

    @property
    def periods(self) -> Array:
        """The indices of the periods for which any reservoir has a forecast."""
        return np.flatnonzero(self.is_given.any(axis=0))


def forecast_reach(settings: Settings) -> int:
    """The last period that a forecast may cover."""
    return limits.FORECAST_SEASONS * settings.periods


def read_forecast(
    table: InflowTable, names: tuple[str, ...], settings: Settings, found: Diagnostics
) -> Forecast | None:
    """Each reservoir that it names needs one unbroken run of periods, the same in every trace."""
    if not len(table.inflow):
        found.warn(table.place(), "", "the forecast has no rows, so the record is used")
        return None
    is_given = np.zeros((len(names), table.when.max()), bool)
    is_given[table.reservoir, table.when - 1] = True
    for n in np.flatnonzero(is_given.any(axis=1)):
        given = np.flatnonzero(is_given[n])
        if len(missing := np.setdiff1d(np.arange(given[0], given[-1]), given)):
            found.error(
                table.place(),
                "period",
                f"the forecast for {names[n]} skips period {listing(missing + 1)}",
                "Add the rows. If it runs on into next season, number those periods on from "
                f"{settings.periods + 1}.",
            )
    forecast = Forecast(read_scenarios(table, names, is_given, found), is_given)
    _check_date(forecast, settings, found)
    return forecast


def is_issued_in(settings: Settings, t: int) -> bool:
    """Whether `forecast_from` falls in the period with this index, in any year."""
    calendar = Calendar.of(settings)
    if not (calendar and settings.forecast_from):
        return False
    return calendar.season_holding(day_number(settings.forecast_from), t) is not None


def forecast_year(settings: Settings, t: int) -> int | None:
    """The year of the season whose forecast starts in the period with index t, if it is dated."""
    calendar = Calendar.of(settings)
    if not (calendar and settings.forecast_from):
        return None
    day = day_number(settings.forecast_from)
    if t:  # it may have been issued in the period before
        return calendar.season_holding(day, t) or calendar.season_holding(day, t - 1)
    year = int(settings.forecast_from[:4])
    is_next_year = calendar.season_starts(np.array([year]))[0] < day
    return calendar.season_holding(day, 0) or year + int(is_next_year)


def _check_date(forecast: Forecast, settings: Settings, found: Diagnostics) -> None:
    """A forecast that was typed in over an imported one may have kept the old date.

    One for the whole season may have been issued at any time before it.
    """
    first = int(forecast.periods[0])
    is_near = not first or is_issued_in(settings, first) or is_issued_in(settings, first - 1)
    if settings.forecast_from and not is_near:
        found.warn(
            settings.place,
            "",
            f"forecast_from is {settings.forecast_from}, but the forecast starts in period "
            f"{first + 1}",
            "Correct the date, or import the forecast again.",
        )
