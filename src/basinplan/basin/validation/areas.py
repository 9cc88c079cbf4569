"""The table of areas and levels."""

from itertools import pairwise
from typing import Any

import numpy as np

from basinplan.basin.rows import (
    Description,
    Named,
)
from basinplan.basin.validation.common import (
    Doubts,
    ResolvedBasin,
    by_reservoir,
    not_negative,
    unique,
)
from basinplan.basin.validation.plausibility import usual_sizes
from basinplan.errors import Diagnostics, amount


def check_areas(basin: Description, found: Diagnostics) -> None:
    rows = basin.areas
    keys = ((row.reservoir, row.volume) for row in rows)
    unique(rows, keys, "reservoir and volume", "Delete one.", found)
    tables = by_reservoir((row for row in rows if row.area is not None), "volume")
    for row in rows:
        not_negative(row, found, "volume", "area")
        if row.area is None and row.level is None:
            found.error(row.place, "area", "the row has no area and no level", "Give one or both.")
    for points in tables.values():
        for lower, higher in pairwise(points):
            if higher.area < lower.area:
                message = f"the area falls from {lower.area:g} to {higher.area:g} as the lake fills"
                found.error(higher.place, "area", message, "Check both rows.")


def check_surfaces(basin: Description, found: Diagnostics) -> None:
    tables = by_reservoir((row for row in basin.areas if row.area is not None), "volume")
    for name, points in tables.items():
        if len(points) < 2:
            message = f"one row does not show how the area of {name} varies"
            found.error(points[0].place, "", message, "Give the area at two volumes or more.")
    depths: list[tuple[str, Any]] = [(row.name, row) for row in basin.reservoirs]
    for name, row in depths + [(row.reservoir, row) for row in basin.storage]:
        if (
            isinstance(row.evaporation_depth, Named) or abs(row.evaporation_depth or 0) > 0
        ) and name not in tables:
            message = f"{name} has an evaporation depth but no area"
            found.error(row.place, "evaporation_depth", message, "Add two rows to areas.csv.")


def check_water_levels(basin: Description, found: Diagnostics) -> None:
    rows = [row for row in basin.areas if row.level is not None]
    for lower, higher in pairwise(sorted(rows, key=lambda row: (row.reservoir, row.volume))):
        assert lower.level is not None and higher.level is not None
        if higher.reservoir == lower.reservoir and higher.level < lower.level:
            message = f"the level falls from {lower.level:g} to {higher.level:g} as the lake fills"
            remedy = "Check both rows. Give heights above one datum, not depths below the crest."
            found.error(higher.place, "level", message, remedy)


def uncovered_volumes(basin: ResolvedBasin) -> Doubts:
    network, held = basin.network, usual_sizes(basin)[0]
    for n, (volumes, _) in network.lakes.tables.items():
        row, dead = basin.rows.reservoirs[n], network.dead[n]
        covered = min(volumes[-1], held[n]) - max(volumes[0], dead)
        if held[n] > dead and (covered < (held[n] - dead) / 4 or volumes[-1] > 30 * row.capacity):
            yield (
                next(each.place for each in basin.rows.areas if each.reservoir == row.name),
                "volume",
                f"the areas of {row.name} are for volumes of {amount(volumes[0])} to "
                f"{amount(volumes[-1])}, but it holds {amount(dead)} to {amount(row.capacity)}",
                "Give volumes in the basin's unit, not water levels.",
            )


def great_evaporation(basin: ResolvedBasin) -> Doubts:
    network = basin.network
    for n in network.lakes.tables:
        row = basin.rows.reservoirs[n]
        area = network.lakes.area(n, np.array([row.capacity]))[0]
        if (loss := np.abs(network.depth[n]).max() * area) > row.capacity > 0:
            message = f"{row.name} would lose {amount(loss)} in a period, more than it holds"
            remedy = "Head the columns like area (km2) and evaporation_depth (mm)."
            yield row.place, "evaporation_depth", message, remedy
