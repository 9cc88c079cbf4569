"""Rules for turbines, level tables and outlets."""

import math
from collections.abc import Set
from itertools import pairwise

from basinplan.basin.dams import cubic_hectometres, level_tables
from basinplan.basin.periods import Calendar
from basinplan.basin.rows import Description, Link, link_label
from basinplan.errors import Findings, listing, suggest

_OF_A_TURBINE = {"tailwater": None, "energy_price": 0.0, "power": math.inf}


def check_dams(basin: Description, found: Findings, unread: Set[str]) -> None:
    """`unread` names tables that lack rows through faults, for which no other is blamed."""
    _levels(basin, found)
    for row in basin.links:
        _turbine(row, found)
    if turbines := [row for row in basin.links if row.efficiency is not None]:
        _settings(basin, found)
        if "areas" not in unread:
            _heads(basin, turbines, found)
    if "links" not in unread:
        _outlet_names(basin, found)


def _levels(basin: Description, found: Findings) -> None:
    rows = [row for row in basin.areas if row.level is not None]
    for lower, higher in pairwise(sorted(rows, key=lambda row: (row.reservoir, row.volume))):
        assert lower.level is not None and higher.level is not None
        if higher.reservoir == lower.reservoir and higher.level < lower.level:
            message = f"the level falls from {lower.level:g} to {higher.level:g} as the lake fills"
            remedy = "Check both rows. Give heights above one datum, not depths below the crest."
            found.error(higher.place, "level", message, remedy)


def _turbine(row: Link, found: Findings) -> None:
    if row.efficiency is None:
        for column, blank in _OF_A_TURBINE.items():
            if getattr(row, column) != blank:
                message = f"{column} is for a turbine, and this row has no efficiency"
                found.error(row.place, "efficiency", message, f"Give one, or clear {column}.")
                return
    elif row.tailwater is None:
        remedy = "Give the level of the water below it, on the datum of the levels in areas.csv."
        found.error(row.place, "tailwater", "a turbine needs a tailwater", remedy)


def _settings(basin: Description, found: Findings) -> None:
    settings = basin.settings
    if not cubic_hectometres(settings.volume_unit):
        message = "a turbine's energy depends on the size of the volume_unit, which is not known"
        found.error(settings.place, "volume_unit", message, 'Set it to a volume, such as "hm3".')
    calendar = Calendar.of(settings.period_length, settings.start or "January")
    if calendar is None or (calendar.unit == "month" and not settings.start):
        remedy = 'Set period_length and start, such as "month" and "October".'
        found.error(settings.place, "", "a turbine needs the hours in each period", remedy)


def _heads(basin: Description, turbines: list[Link], found: Findings) -> None:
    levels, full = level_tables(basin.areas), {row.name: row.capacity for row in basin.reservoirs}
    for row in turbines:
        if row.source not in full or row.tailwater is None:
            continue
        if row.source not in levels:
            message = f"{row.source} has a turbine but no water levels"
            remedy = "Give its level at two volumes or more in areas.csv."
            found.error(row.place, "efficiency", message, remedy)
        elif row.tailwater >= (top := levels[row.source].at(full[row.source])):
            message = (
                f"the tailwater ({row.tailwater:g} m) is not below {row.source}, whose level is "
                f"{top:g} m when it is full"
            )
            remedy = "Give it on the same datum and in the same unit as the levels in areas.csv."
            found.error(row.place, "tailwater", message, remedy)


def _outlet_names(basin: Description, found: Findings) -> None:
    named: dict[str, dict[str, None]] = {}
    for link in basin.links if basin.outlets else ():
        if link.name:
            named.setdefault(link.name, {})[link_label(link.source, link.target)] = None
    for row in {row.link: row for row in reversed(basin.outlets)}.values():
        if row.link not in named:
            remedy = suggest(row.link, named, "Give the link this name in links.csv.")
            found.error(row.place, "link", f"no link is named {row.link!r}", remedy)
        elif len(named[row.link]) > 1:
            message = f"{row.link!r} is the name of several links: {listing(named[row.link])}"
            found.error(row.place, "link", message, "Give each its own name in links.csv.")
