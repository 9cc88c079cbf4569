"""The shortfall and carry-over tables."""

import math
from itertools import pairwise

import numpy as np

from basinplan.basin.rows import (
    Description,
    Shortfall,
)
from basinplan.basin.shortfall import choose_groups, shortfall_groups
from basinplan.basin.validation.common import (
    Doubts,
    ResolvedBasin,
    by_reservoir,
    check_curve,
    not_negative,
    unique,
)
from basinplan.errors import Diagnostics, Place, listing


def check_shortfall(basin: Description, found: Diagnostics) -> None:
    rows = basin.shortfall
    keys = ((row.reservoir, row.period, row.up_to) for row in rows)
    unique(rows, keys, "reservoir, period and up_to", "Delete one, or give a tier's up_to.", found)
    for row in rows:
        not_negative(row, found, "cost")
        check_curve(row, found)
        if row.up_to <= 0:
            found.error(row.place, "up_to", "the tier is empty", "Use an up_to above 0.")
    groups = shortfall_groups(rows)
    for tiers in groups.values():
        if not any(math.isnan(tier.up_to) for tier in tiers):
            _tiers(tiers, found)


def check_all_priced(basin: Description, found: Diagnostics) -> None:
    rows, groups = basin.shortfall, shortfall_groups(basin.shortfall)
    index = {name: n for n, name in enumerate(dict.fromkeys(r.name for r in basin.reservoirs))}
    unpriced = choose_groups(list(groups), index, basin.settings.periods) < 0
    if unpriced.any() and rows:
        names = list(index)
        cells = (f"{names[n]} in period {t + 1}" for n, t in np.argwhere(unpriced)[:1000])
        remedy = "Add a row with a cost and blank reservoir and period; it holds for all the rest."
        message = f"no shortfall cost for {listing(cells, 4)}"
        found.error(Place(rows[0].place.file), "cost", message, remedy)


def _tiers(tiers: list[Shortfall], found: Diagnostics) -> None:
    if tiers[-1].up_to < math.inf:
        remedy = "Leave its up_to blank, or add a dearer tier with a blank up_to."
        found.error(tiers[-1].place, "up_to", "the last tier must be unlimited", remedy)
    for lower, higher in pairwise(tiers):
        if higher.cost < lower.cost and higher.up_to > lower.up_to:
            message = f"the cost falls from {lower.cost:g} to {higher.cost:g}, which is not convex"
            found.error(higher.place, "cost", message, "Make each tier dearer than the last.")
    for tier in tiers:
        if tier.shape not in ("linear", "") and len(tiers) > 1:
            message = "a smooth curve cannot be one of several tiers"
            found.error(tier.place, "shape", message, "Use one smooth row, or linear tiers.")


def check_carryover(basin: Description, found: Diagnostics) -> None:
    rows = basin.carryover
    keys = ((row.reservoir, row.up_to) for row in rows)
    unique(rows, keys, "reservoir and up_to", "Delete one, or give a tier's up_to.", found)
    for row in rows:
        not_negative(row, found, "value")
        if row.up_to <= 0:
            found.error(row.place, "up_to", "the tier is empty", "Use an up_to above 0.")
    for tiers in by_reservoir(rows, "up_to").values():
        for lower, higher in pairwise(tiers):
            if higher.value > lower.value and higher.up_to > lower.up_to:
                message = (
                    f"the value rises from {lower.value:g} to {higher.value:g}, which is not "
                    "concave"
                )
                found.error(higher.place, "value", message, "Let it fall as the volume rises.")


def cheap_shortfall(basin: ResolvedBasin) -> Doubts:
    if not basin.rows.is_priced:
        return
    releases, shortfall = basin.network.releases, basin.network.shortfall
    price = shortfall.first.slope[releases.source, releases.period]
    rises = shortfall.first.smooth[releases.source, releases.period]
    cheap = np.flatnonzero((price < releases.curves.slope) & (releases.maximum > 0) & ~rises)
    if len(cheap):
        row = releases.rows[cheap[0]]
        where = listing(dict.fromkeys(releases.rows[entry].reservoir for entry in cheap))
        yield (
            row.place,
            "value",
            f"at {where} a shortfall costs less ({price[cheap[0]]:g}) than the water is worth "
            f"({row.value:g}), so plans may promise water that they expect to buy",
            "Raise the shortfall cost unless that is meant.",
        )


def doubtful_carryover(basin: ResolvedBasin) -> Doubts:
    network = basin.network
    curved = [basin.rows.reservoirs[n] for n in np.flatnonzero(network.carryover.given)]
    if replaced := [row for row in curved if row.final is not None]:
        message = (
            f"the carry-over curves replace the final volume of {listing(r.name for r in replaced)}"
        )
        remedy = "Clear final, or for a hard floor give a minimum in the last period."
        yield replaced[0].place, "final", message, remedy
    for lake in curved:
        tiers = [r for r in basin.rows.carryover if r.reservoir == lake.name and r.up_to < np.inf]
        if tiers and max(row.up_to for row in tiers) <= min(1, lake.capacity / 5):
            message = (
                f"no tier of {lake.name} goes above 1, beside a capacity of {lake.capacity:g}, so "
                "these look like shares of it"
            )
            yield tiers[0].place, "up_to", message, "Give each as a volume in store."
    price = network.shortfall.first.slope.min(axis=1)
    dear = [row for row in basin.rows.carryover if row.value > price[network.index[row.reservoir]]]
    if dear and basin.rows.is_priced:
        message = (
            f"at {listing(dict.fromkeys(row.reservoir for row in dear))} stored water is worth "
            f"more ({dear[0].value:g}) than it costs to buy "
            f"({price[network.index[dear[0].reservoir]]:g}), "
            "so plans may count on buying water only to store it"
        )
        yield dear[0].place, "value", message, "Lower the value, or raise the shortfall cost."


def half_priced(resolved: ResolvedBasin) -> Doubts:
    basin = resolved.rows
    if basin.demands and basin.has_values and not basin.shortfall and not basin.has_priorities:
        message = (
            "there is no shortfall table, so the basin can be run by its rules but not planned"
        )
        remedy = "To plan it, add shortfall.csv with: cost."
        yield basin.settings.place, "", message, remedy
