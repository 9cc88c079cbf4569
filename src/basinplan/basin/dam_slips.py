"""Turbines and outlets that are legal, but probably not as they were meant."""

from basinplan.basin.advice import Advice, Reading
from basinplan.basin.dams import level_tables
from basinplan.basin.rows import link_label
from basinplan.basin.terms.outlets import outlet_tables
from basinplan.errors import amount

_POOR_EFFICIENCY = 0.3
_HIGHEST_HEAD = 2000  # metres; no plant that has been built has more


def doubtful_turbines(basin: Reading) -> Advice:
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


def doubtful_outlets(basin: Reading) -> Advice:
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
