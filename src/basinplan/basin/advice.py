"""Warnings about what is legal in a basin but probably not meant."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from basinplan.basin.inflow_table import InflowTable
from basinplan.basin.inflows import Distributions
from basinplan.basin.network import Network
from basinplan.basin.rows import Description, Reservoir, groups_of
from basinplan.errors import Place, Problem, amount, listing

OUT_OF_SCALE = 1000
_UNMEANT = re.compile(r"</?\w+>|&\w+;|[\s*_-]")  # spacing, and marks left by pasting
_SUM = re.compile(r"(?i)((grand|sub)[ -]?)?totals?\b.*|.* total|sum|summe|gesamt|suma|soma|รวม.*")


class Reading(NamedTuple):
    """A basin's rows, and what they were resolved into."""

    rows: Description
    network: Network
    inflow: InflowTable
    distributions: Distributions


def advise(basin: Reading) -> Iterator[Problem]:
    checks = (
        *(_cheap_shortfall, _scale, _unconnected, _throttled, _hard_limits, _look_alikes),
        *(_sums, _total_loss, _carryover, _idle_cells),
    )
    for check in checks:
        for place, column, message, remedy in check(basin):
            yield Problem(message, remedy, place.file, place.row, column)


Advice = Iterator[tuple[Place, str, str, str]]


def _cheap_shortfall(basin: Reading) -> Advice:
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


def without_inflow(basin: Reading) -> tuple[list[Reservoir], list[Reservoir]]:
    """The reservoirs that no inflow names: those that something feeds, and the rest."""
    rows, named = basin.rows, set(np.flatnonzero(np.bincount(basin.inflow.reservoir)).tolist())
    linked = {name for link in rows.links for name in (link.source, link.target)}
    linked |= {name for row in rows.reservoirs if row.spill_to for name in (row.name, row.spill_to)}
    linked |= {row.return_to for row in rows.demands}
    dry = [row for n, row in enumerate(rows.reservoirs) if n not in named]
    return [row for row in dry if row.name in linked], [
        row for row in dry if row.name not in linked
    ]


def reminders(basin: Reading) -> Iterator[Problem]:
    """What is common in a sound basin, and so is worth a word only when it is checked."""
    if fed := [row.name for row in without_inflow(basin)[0] if row.capacity]:
        message = f"no inflow is given for {listing(fed, 30)}, so water comes only through links"
        yield Problem(message, "Give it an inflow of 0 if that is meant.", basin.inflow.file)


def _unconnected(basin: Reading) -> Advice:
    for row in without_inflow(basin)[1]:
        yield row.place, "", f"{row.name} has no inflow and no link", "Add one, or delete it."


def _throttled(basin: Reading) -> Advice:
    network = basin.network
    releases, links = network.releases, network.transfers
    mean, open_flow = basin.distributions.mean, np.minimum(links.maximum, 1e300)
    # Water that only crosses from pipe to pipe does not count: pipes are seldom all full.
    own = np.minimum(mean, network.outflow(releases.maximum, open_flow))
    piped = np.minimum(
        mean + network.arrival(releases.minimum, open_flow),
        network.outflow(releases.maximum, links.minimum),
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
    rows = basin.rows
    tables: dict[str, dict[tuple[str, ...], Any]] = {  # each key ends with that column's name
        "user": {row.key: row for row in rows.demands},
        "name": {row.key: row for row in rows.links},
        "stage": {(row.stage,): row for row in rows.stages},
        "reservoir": {row.key: row for row in rows.stages},
    }
    for column, by_key in tables.items():
        seen: dict[tuple[str, ...], str] = {}
        for (*where, name), row in by_key.items():
            folded = _UNMEANT.sub("", unicodedata.normalize("NFKC", name).casefold()).strip(".,;")
            folded = "+".join(sorted(folded.split("+")))  # a sum is the same in any order
            if (other := seen.setdefault((*where, folded), name)) != name:
                message = f"{name!r} and {other!r} look alike, but count as two"
                yield row.place, column, message, "Spell them the same if they are one."


def _sums(basin: Reading) -> Advice:
    """A spreadsheet's row of totals would be planned for on top of its parts."""
    rows = basin.rows
    named: list[tuple[Any, str, str]] = [(row, "user", row.user) for row in rows.demands]
    named += [(row, "name", row.name) for row in rows.links]
    named += [(row, "reservoir", row.name) for row in rows.reservoirs]
    for (column, name), row in {(c, name): row for row, c, name in reversed(named)}.items():
        if _SUM.fullmatch(name):
            message = f"{name!r} looks like a sum of other rows, but counts as one more"
            yield row.place, column, message, "Delete it if it is a sum."


def _total_loss(basin: Reading) -> Advice:
    for row in basin.rows.links:
        if row.loss == 1 and row.target:
            message = f"a loss of 1 is 100%, so nothing reaches {row.target}"
            yield row.place, "loss", message, "For one per cent, write 0.01 or 1%."


def _carryover(basin: Reading) -> Advice:
    network = basin.network
    curved = [basin.rows.reservoirs[n] for n in np.flatnonzero(network.carryover.given)]
    if replaced := [row for row in curved if row.final is not None]:
        message = (
            f"the carry-over curves replace the final volume of {listing(r.name for r in replaced)}"
        )
        remedy = "Clear final, or for a hard floor give a minimum in the last period."
        yield replaced[0].place, "final", message, remedy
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


def _idle_cells(basin: Reading) -> Advice:
    """Cells that do nothing without another."""
    rows, network = basin.rows, basin.network
    for n, row in enumerate(rows.reservoirs):
        if network.rule_curve[n].any() != network.target_cost[n].any():
            message = f"{row.name} has only one of target and target_cost, which does nothing"
            yield row.place, "target", message, "Give both."
        if n in network.lakes.tables and not network.depth[n].any():
            message = f"{row.name} has areas but no evaporation_depth, so they do nothing"
            yield row.place, "evaporation_depth", message, "Give a depth."
    for demand in rows.demands:
        if demand.return_to and not demand.return_share:
            yield demand.place, "return_share", "no share is given, so nothing returns", "Give one."
    limited = {limit.group for limit in rows.limits} | {row.group for row in rows.restrictions}
    limited |= {limit.per for limit in rows.limits}
    members: list[Any] = [row for row in (*rows.demands, *rows.links) if row.group]  # type: ignore[attr-defined]
    for group, member in {g: row for row in members for g in sorted(groups_of(row))}.items():
        if group not in limited:
            remedy = "Add a row to limits.csv or restrictions.csv, or check its spelling."
            yield member.place, "group", f"group {group!r} has no limit", remedy
    opening = {link.key: link for link in rows.links if link.period is None}
    opening |= {link.key: link for link in rows.links if link.period == 1}
    used = {key: link.initial_flow or 0 for key, link in opening.items()}
    unread = {
        link.key: link
        for link in rows.links
        # One rate gives volumes that differ by up to a tenth between months.
        if link is not opening.get(link.key)
        and link.initial_flow
        and not math.isclose(link.initial_flow, used.get(link.key, 0), rel_tol=0.1)
    }
    for link in unread.values():
        message = "only the initial_flow of a link's row for period 1 is used"
        yield link.place, "initial_flow", message, "Give it on that row."
