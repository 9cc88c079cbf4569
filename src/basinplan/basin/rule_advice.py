"""Warnings about priorities and drought stages that are legal but probably not meant."""

from collections.abc import Iterator

import numpy as np

from basinplan.basin.rows import Description, all_names
from basinplan.basin.rule_checks import capacities
from basinplan.basin.stages import as_volume, summed_reservoirs
from basinplan.errors import Findings, Place, Problem


def advise_on_rules(basin: Description) -> Iterator[Problem]:
    found = Findings()
    for check in (_no_order, _half_priced, _idle_levels, _idle_restrictions):
        check(basin, found)
    return iter(dict.fromkeys(found.warnings))


def _no_order(basin: Description, found: Findings) -> None:
    users = {row.key for row in basin.demands}
    if len(users) > 1 and not (basin.has_priorities or basin.has_values):
        message = "users have neither a priority nor a value, so all share a shortage equally"
        remedy = "Give each a priority; 1 is served first."
        found.warn(Place(basin.demands[0].place.file), "priority", message, remedy)


def _half_priced(basin: Description, found: Findings) -> None:
    if basin.demands and basin.has_values and not basin.shortfall and not basin.has_priorities:
        message = (
            "there is no shortfall table, so the basin can be run by its rules but not planned"
        )
        remedy = "To plan it, add shortfall.csv with: cost."
        found.warn(basin.settings.place, "", message, remedy)


def _idle_levels(basin: Description, found: Findings) -> None:
    dead = {row.name: row.dead for row in basin.reservoirs}
    for row, capacity in capacities(basin):
        below = as_volume(row.below, capacity)
        until = below if row.until is None else as_volume(row.until, capacity)
        least = sum(dead[name] for name in summed_reservoirs(row.reservoir, dead))
        if np.any(until > capacity * (1 + 1e-12)):
            message = f"the level is above the capacity, so {row.stage} holds even when all is full"
            found.warn(row.place, "below" if row.until is None else "until", message, "Check it.")
        elif np.all((below > 0) & (below <= least)):
            message = f"the level is within the dead storage, so no release sets off {row.stage}"
            found.warn(row.place, "below", message, "Count the dead storage in it.")


def _idle_restrictions(basin: Description, found: Findings) -> None:
    if not basin.restrictions:
        return
    affected = all_names((*basin.demands, *(row for row in basin.links if row.minimum)))
    for row in basin.restrictions:
        if row.group not in affected:
            message = f"a share lowers only a link's minimum, and {row.group} has none"
            found.warn(row.place, "group", message, "Give it a minimum, or restrict its users.")
