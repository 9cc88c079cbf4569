"""Turbines, and the outlets table."""

import math

from basinplan.basin.calendar import Calendar
from basinplan.basin.dams import cubic_hectometres, level_tables
from basinplan.basin.rows import (
    Description,
    Link,
    link_label,
)
from basinplan.basin.terms.outlets import outlet_tables
from basinplan.basin.validation.common import Doubts, ResolvedBasin, not_negative, unique
from basinplan.errors import Diagnostics, amount, listing, suggest

_OF_A_TURBINE = {"tailwater": None, "energy_price": 0.0, "power": math.inf}
_POOR_EFFICIENCY = 0.3
_HIGHEST_HEAD = 2000  # metres; no plant that has been built has more


def check_turbines(basin: Description, found: Diagnostics) -> None:
    for row in basin.links:
        _turbine(row, found)
    if any(row.efficiency is not None for row in basin.links):
        _settings(basin, found)


def _turbine(row: Link, found: Diagnostics) -> None:
    if row.efficiency is None:
        for column, blank in _OF_A_TURBINE.items():
            if getattr(row, column) != blank:
                message = f"{column} is for a turbine, and this row has no efficiency"
                found.error(row.place, "efficiency", message, f"Give one, or clear {column}.")
                return
    elif row.tailwater is None:
        remedy = "Give the level of the water below it, on the datum of the levels in areas.csv."
        found.error(row.place, "tailwater", "a turbine needs a tailwater", remedy)


def _settings(basin: Description, found: Diagnostics) -> None:
    settings = basin.settings
    if not cubic_hectometres(settings.volume_unit):
        message = "a turbine's energy depends on the size of the volume_unit, which is not known"
        found.error(settings.place, "volume_unit", message, 'Set it to a volume, such as "hm3".')
    if Calendar.for_lengths(settings) is None:
        remedy = 'Set period_length and start, such as "month" and "October".'
        found.error(settings.place, "", "a turbine needs the hours in each period", remedy)


def check_heads(basin: Description, found: Diagnostics) -> None:
    levels, full = level_tables(basin.areas), {row.name: row.capacity for row in basin.reservoirs}
    for row in basin.links:
        if row.efficiency is None or row.source not in full or row.tailwater is None:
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


def check_outlets(basin: Description, found: Diagnostics) -> None:
    rows = basin.outlets
    keys = ((row.link, row.period, row.volume) for row in rows)
    unique(rows, keys, "link, period and volume", "Delete one.", found)
    for row in rows:
        not_negative(row, found, "volume", "capacity")


def check_outlet_names(basin: Description, found: Diagnostics) -> None:
    named: dict[str, dict[str, None]] = {}
    for link in basin.links if basin.outlets else ():
        if link.name:
            named.setdefault(link.name, {})[link_label(link.source, link.target)] = None
    for row in {row.link: row for row in reversed(basin.outlets)}.values():
        if row.link not in named:
            remedy = suggest(row.link, named, "Give the link this name in links.csv.")
            found.error(row.place, "link", f"no link is named {row.link!r}", remedy)
        elif any(link.name == row.link and not link.source for link in basin.links):
            message = f"{row.link} brings water from outside, so it has no lake to draw on"
            found.error(row.place, "link", message, "Give its capacity as a formula instead.")
        elif len(named[row.link]) > 1:
            message = f"{row.link!r} is the name of several links: {listing(named[row.link])}"
            found.error(row.place, "link", message, "Give each its own name in links.csv.")


def doubtful_turbines(basin: ResolvedBasin) -> Doubts:
    network, turbines = basin.network, basin.network.turbines
    first = {turbines.keys[k][:3]: k for k in reversed(range(len(turbines)))}
    levels = level_tables(basin.rows.areas) if first else {}
    for key, k in first.items():
        row, n = network.transfers.rows[turbines.entry[k]], turbines.source[k]
        label, volumes = link_label(*key), levels[row.source].x
        least, most = network.dead[n], network.capacity[n].max()
        if volumes[0] > least or volumes[-1] < most or volumes[-1] > 30 * most > 0:
            message = (
                f"the levels of {row.source} are for volumes of {amount(volumes[0])} to "
                f"{amount(volumes[-1])}, but it holds {amount(least)} to {amount(most)}"
            )
            remedy = "Check the unit, and cover that range: beyond the table the level stays put."
            place = next(each.place for each in basin.rows.areas if each.reservoir == row.source)
            yield place, "volume", message, remedy
        if row.efficiency < _POOR_EFFICIENCY:
            message = f"an efficiency of {row.efficiency:g} is very low for a turbine"
            yield row.place, "efficiency", message, "Most have 0.8 to 0.95."
        if (head := turbines.highest_head[k]) > _HIGHEST_HEAD:
            message = f"{label} would have a head of {amount(head)} m"
            yield row.place, "tailwater", message, "Give levels in metres, or head them level (ft)."
        if any(r.key == key and r.efficiency is None and r.capacity for r in basin.rows.links):
            message = f"{label} is a turbine in some periods only"
            yield row.place, "efficiency", message, "Repeat its figures in each period's row."


def doubtful_outlets(basin: ResolvedBasin) -> Doubts:
    network, links = basin.network, basin.network.transfers
    tables = outlet_tables(basin.rows, links)
    places = {row.link: row.place for row in reversed(basin.rows.outlets)}
    for name, place in places.items():
        own = [entry for entry in tables if links.keys[entry][2] == name]
        if not own:
            continue
        table, n = tables[own[0]], links.source[own[0]]
        least, most = network.dead[n], network.capacity[n].max()
        if table.x[0] >= most or table.x[-1] <= least or table.x[-1] > 30 * most:
            message = (
                f"the outlet {name} is given for volumes of {amount(table.x[0])} to "
                f"{amount(table.x[-1])}, but its lake holds {amount(least)} to {amount(most)}"
            )
            yield place, "volume", message, "Give volumes in the basin's unit, not water levels."
        elif links.minimum[own].max() > table.at(network.lower[n].min()):
            message = f"the outlet {name} cannot pass its link's minimum when the lake is low"
            yield (
                place,
                "capacity",
                message,
                "Operation stops if it comes to that; the rules go on.",
            )
