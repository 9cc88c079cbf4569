"""Warnings about what is legal in a basin but probably not meant."""

import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from basinplan.basin.inflow_table import InflowTable
from basinplan.basin.inflows import Distributions
from basinplan.basin.network import Network
from basinplan.basin.rows import Description
from basinplan.errors import Place, Problem, amount, listing

OUT_OF_SCALE = 1000


class Reading(NamedTuple):
    """A basin's rows, and what they were resolved into."""

    rows: Description
    network: Network
    inflow: InflowTable
    distributions: Distributions


def advise(basin: Reading) -> Iterator[Problem]:
    for check in (_cheap_shortfall, _scale, _unconnected, _throttled, _hard_limits, _look_alikes):
        for place, column, message, remedy in check(basin):
            yield Problem(message, remedy, place.file, place.row, column)


Advice = Iterator[tuple[Place, str, str, str]]


def _cheap_shortfall(basin: Reading) -> Advice:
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


def _scale(basin: Reading) -> Advice:
    mean = np.abs(basin.distributions.mean)
    for n, row in enumerate(basin.rows.reservoirs):
        if not (row.capacity and mean[n].any()):
            continue
        if mean[n].mean() >= OUT_OF_SCALE * row.capacity:
            size = "over a thousand times"
        elif mean[n].sum() * OUT_OF_SCALE <= row.capacity:
            size = "under a thousandth of"
        else:
            continue
        yield (
            row.place,
            "capacity",
            f"the inflow of {row.name} ({amount(mean[n].mean())} a period) is {size} its "
            f"capacity ({amount(row.capacity)}), which is out of scale",
            "Check that both are in the same unit.",
        )


def _unconnected(basin: Reading) -> Advice:
    named = set(np.unique(basin.inflow.reservoir).tolist())
    linked = {name for link in basin.rows.links for name in (link.source, link.target)}
    linked |= {row.spill_to for row in basin.rows.reservoirs}
    dry = [row for n, row in enumerate(basin.rows.reservoirs) if n not in named]
    if fed := [row.name for row in dry if row.name in linked]:
        message = f"no inflow is given for {listing(fed, 30)}, so water comes only through links"
        yield basin.inflow.place(), "", message, "That is usual for a junction."
    for row in dry:
        if row.name not in linked:
            yield row.place, "", f"{row.name} has no inflow and no link", "Add one, or delete it."


def _throttled(basin: Reading) -> Advice:
    network = basin.network
    releases, links = network.releases, network.transfers
    mean, open_flow = basin.distributions.mean, np.minimum(links.maximum, 1e300)
    # Water that only crosses from pipe to pipe does not count: pipes are seldom all full.
    own = np.minimum(mean, network.outflow(releases.maximum, open_flow))
    piped = np.minimum(
        mean + network.arrival(open_flow), network.outflow(releases.maximum, links.minimum)
    )
    live = network.capacity - network.dead[:, None]
    for n in np.flatnonzero(network.stored & (np.maximum(own, piped) > live).any(axis=1)):
        row = basin.rows.reservoirs[n]
        yield (
            row.place,
            "timing",
            f"stored timing lets {row.name} pass on at most {amount(live[n].max())} a period, "
            "though more can reach it and is wanted from it",
            "Use same-period if water can flow through within a period.",
        )


def _hard_limits(basin: Reading) -> Advice:
    network = basin.network
    for n in np.flatnonzero(network.initial < network.dead):
        row = basin.rows.reservoirs[n]
        yield row.place, "initial", f"{row.name} starts below its dead storage", "Check both."
    for n in np.flatnonzero(network.final > network.capacity[:, -1]):
        row = basin.rows.reservoirs[n]
        message = f"the final volume of {row.name} is above its capacity in the last period"
        yield row.place, "final", message, "Lower final, or raise that capacity."


def _look_alikes(basin: Reading) -> Advice:
    """A row meant to replace another for one period would add to it instead."""
    tables: tuple[tuple[str, Any], ...] = (("user", basin.rows.demands), ("name", basin.rows.links))
    for column, rows in tables:
        seen: dict[tuple[str, ...], str] = {}
        for (*where, name), row in {row.key: row for row in rows}.items():
            folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".,;")
            if (other := seen.setdefault((*where, folded), name)) != name:
                message = f"{name!r} and {other!r} look alike, but count as two"
                yield row.place, column, message, "Spell them the same if they are one."
