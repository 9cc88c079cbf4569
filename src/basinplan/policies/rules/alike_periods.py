"""Periods that are alike: the rules face the same choice in each, but for the water at hand."""

from operator import attrgetter
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import Calendar
from basinplan.basin.rows import BY_PERIOD, ROW_TYPES


def periods_stand_alone(basin: Basin) -> bool:
    """Whether one period hands nothing to the next but volumes, stages and formulas' memory."""
    has_total = any(row.over == "total" for row in basin.limits)
    return not (basin.network.has_memory_under_rules or has_total)


def first_alike(basin: Basin) -> Array:
    """For each period, the index of the first that has the same rows and as many days.

    Their inflow and their control curves may differ. The last period is like no other, as final
    volumes count there.
    """
    contents: list[set[Any]] = [set() for _ in range(basin.periods)]
    for table in set(BY_PERIOD) - {"stages"}:
        cells_of = attrgetter(*(name for name in ROW_TYPES[table].columns() if name != "period"))
        for row in getattr(basin, table):
            if row.period is not None:
                contents[row.period - 1].add((table, cells_of(row)))
    for number, limit in enumerate(basin.limits):
        first, last = limit.period or (1, basin.periods)
        for content in contents[first - 1 : last]:
            content.add(("limits", number))
    # A turbine makes more energy in a longer month.
    calendar = Calendar.for_lengths(basin.settings)
    for content, days in zip(contents, calendar.days().tolist() if calendar else (), strict=False):
        content.add(("days", days))
    contents[-1].add("last")
    first_with: dict[frozenset[Any], int] = {}
    return np.array([first_with.setdefault(frozenset(each), t) for t, each in enumerate(contents)])
