"""The settings, the basin's size, and cells that no table allows."""

import datetime
import math
from operator import attrgetter

from basinplan import limits
from basinplan.basin.calendar import DEKAD, DEKAD_STARTS, Calendar, parse_length, parse_start
from basinplan.basin.rows import (
    Description,
    Named,
    Settings,
)
from basinplan.basin.schema import NETWORK_TABLES, RESERVOIRS
from basinplan.basin.shortfall import shortfall_groups
from basinplan.basin.validation.common import not_negative
from basinplan.errors import Diagnostics, Place


def check_settings(settings: Settings, found: Diagnostics) -> None:
    place = settings.place
    if not 1 <= settings.periods <= limits.PERIODS:
        message = f"periods = {settings.periods} is outside the limit of 1 to {limits.PERIODS:,}"
        found.error(place, "periods", message, "Give the number of periods in one season.")
    if settings.period_length and not parse_length(settings.period_length):
        message = f"{settings.period_length!r} is not a length of time"
        remedy = 'Use "day", "week", "dekad", "month" or "2 months".'
        found.error(place, "period_length", message, remedy)
    if settings.start and not parse_start(settings.start):
        message = f"{settings.start!r} is not a day that every year has"
        found.error(place, "start", message, 'Use a month ("October") or month-day ("10-15").')
    calendar = Calendar.of(settings)
    if calendar and calendar.unit == DEKAD and calendar.day not in DEKAD_STARTS:
        message = f"no dekad starts on {settings.start}"
        found.error(place, "start", message, "Start on the 1st, the 11th or the 21st of a month.")
    if settings.forecast_from and not is_date(settings.forecast_from):
        message = f"{settings.forecast_from!r} is not a date"
        found.error(place, "forecast_from", message, 'Write the year first, as "2015-02-01".')
    not_negative(settings, found, "overflow_penalty")


def is_date(text: str) -> bool:
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def check_size(basin: Description) -> None:
    file = basin.settings.place.file
    remedy = "Split the basin, or use fewer periods."
    limits.require_at_most(len(basin.reservoirs), limits.RESERVOIRS, "reservoirs", remedy, file)
    tiers = max(map(len, shortfall_groups(basin.shortfall).values()), default=1)
    things = len({row.key for row in basin.demands}) + len({row.key for row in basin.links})
    things += sum(row.over == "each" and not row.period for row in basin.limits)
    size = (things + len(basin.reservoirs) * tiers) * basin.settings.periods
    what = "decisions (reservoirs, users, links and limits, times periods)"
    limits.require_at_most(size, limits.DECISIONS, what, remedy, file)


def check_cells(basin: Description, found: Diagnostics) -> None:
    """The readers check each cell as they go. This is for rows that were made in Python."""
    for table in NETWORK_TABLES:
        rows = getattr(basin, table.name)
        if not rows and table is RESERVOIRS:
            found.error(Place(), "", f"the {table.name} table has no rows", "Add one.")
        for column in table.fields:
            for cell in set(map(attrgetter(column.attribute), rows)):
                if column.takes_formula and isinstance(cell, Named):
                    continue
                is_open = cell == math.inf and column.kind == "limit"
                if (
                    (isinstance(cell, float) and not (math.isfinite(cell) or is_open))
                    or (column.choices and cell not in column.choices)
                    or (column.kind == "fraction" and cell is not None and not 0 <= cell <= 1)
                ):
                    found.error(
                        Place(table.file), column.name, f"{cell!r} is not allowed", "Correct it."
                    )
