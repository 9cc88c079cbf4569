"""The reservoirs and storage tables."""

from collections.abc import Iterator

import numpy as np

from basinplan.basin.rows import (
    Description,
    Reservoir,
)
from basinplan.basin.validation.common import Doubts, ResolvedBasin, at_most, not_negative, unique
from basinplan.errors import Diagnostics, Problem, amount, listing

_GREAT_FACTOR = 20  # from here up, it was more likely meant as a percentage


def check_reservoirs(basin: Description, found: Diagnostics) -> None:
    rows = basin.reservoirs
    unique(rows, (row.name for row in rows), "reservoir", "Delete or rename one.", found)
    for row in rows:
        not_negative(row, found, "capacity", "initial", "final", "dead")
        not_negative(row, found, "spill_cost", "target", "target_cost", "hold_value")
        not_negative(row, found, "inflow_factor")
        for column in ("initial", "final", "dead", "target"):
            at_most(row, found, column, row.capacity, "capacity")


def check_spill_routes(basin: Description, found: Diagnostics) -> None:
    rows = {row.name: row for row in basin.reservoirs}
    done: set[str] = set()
    for name in rows:
        path: dict[str, None] = {}
        while name in rows and name not in done:
            done.add(name)
            path[name] = None
            name = rows[name].spill_to
        if name in path:
            cycle = [*list(path)[list(path).index(name) :], name]
            message = f"spill runs in a cycle: {' -> '.join(cycle)}"
            found.error(rows[name].place, "spill_to", message, "Leave one spill_to blank.")


def check_storage(basin: Description, found: Diagnostics) -> None:
    rows = basin.storage
    keys = ((row.reservoir, row.period) for row in rows)
    unique(rows, keys, "reservoir and period", "Merge them into one row.", found)
    reservoirs = {row.name: row for row in basin.reservoirs}
    for row in rows:
        not_negative(row, found, "capacity", "minimum", "target", "target_cost", "inflow_factor")
        if reservoir := reservoirs.get(row.reservoir):
            capacity = reservoir.capacity if row.capacity is None else row.capacity
            at_most(row, found, "minimum", capacity, "capacity")
            at_most(row, found, "target", max(capacity, reservoir.capacity), "capacity")
            if row.capacity is not None and 0 <= row.capacity < reservoir.dead:
                message = f"capacity is below the dead storage ({reservoir.dead:g})"
                found.error(row.place, "capacity", message, "Raise it, or lower dead.")


def without_inflow(basin: ResolvedBasin) -> tuple[list[Reservoir], list[Reservoir]]:
    """The reservoirs that no inflow names: those that something feeds, and the rest."""
    rows, named = basin.rows, set(np.flatnonzero(np.bincount(basin.inflow.reservoir)).tolist())
    linked = {name for link in rows.links for name in (link.source, link.target)}
    linked |= {name for row in rows.reservoirs if row.spill_to for name in (row.name, row.spill_to)}
    linked |= {row.return_to for row in rows.demands}
    dry = [row for n, row in enumerate(rows.reservoirs) if n not in named]
    return [row for row in dry if row.name in linked], [
        row for row in dry if row.name not in linked
    ]


def reminders(basin: ResolvedBasin) -> Iterator[Problem]:
    """What is common in a sound basin, and so is worth a word only when it is checked."""
    if fed := [row.name for row in without_inflow(basin)[0] if row.capacity]:
        message = f"no inflow is given for {listing(fed, 30)}, so water comes only through links"
        yield Problem(message, "Give it an inflow of 0 if that is meant.", basin.inflow.file)


def unconnected(basin: ResolvedBasin) -> Doubts:
    for row in without_inflow(basin)[1]:
        yield row.place, "", f"{row.name} has no inflow and no link", "Add one, or delete it."


def doubtful_inflow_factors(basin: ResolvedBasin) -> Doubts:
    dry = {row.name for part in without_inflow(basin) for row in part}
    rows = [(row.name, row.place, row.inflow_factor) for row in basin.rows.reservoirs]
    rows += [
        (row.reservoir, row.place, row.inflow_factor)
        for row in basin.rows.storage
        if row.inflow_factor is not None
    ]
    for name, place, factor in rows:
        if factor != 1 and name in dry:
            message = f"{name} has no inflow of its own, so this changes nothing"
            yield place, "inflow_factor", message, "Give it to the reservoirs that have inflow."
        elif factor >= _GREAT_FACTOR:
            message = f"this makes the inflow of {name} {factor:g} times as great"
            yield place, "inflow_factor", message, f"For a percentage, write {factor:g}%."


def throttled(basin: ResolvedBasin) -> Doubts:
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


def unreachable_volumes(basin: ResolvedBasin) -> Doubts:
    network = basin.network
    for n in np.flatnonzero(network.initial < network.dead):
        row = basin.rows.reservoirs[n]
        yield row.place, "initial", f"{row.name} starts below its dead storage", "Check both."
    for n in np.flatnonzero(network.final > network.capacity[:, -1]):
        row = basin.rows.reservoirs[n]
        message = f"the final volume of {row.name} is above its capacity in the last period"
        yield row.place, "final", message, "Lower final, or raise that capacity."


def empty_start(basin: ResolvedBasin) -> Doubts:
    network = basin.network
    wanted = network.outflow(network.releases.maximum, network.transfers.minimum)[:, 0]
    is_held_back = network.stored & (network.initial <= network.dead)
    for n in np.flatnonzero(is_held_back & (wanted > 0) & (basin.distributions.mean[:, 0] > 0)):
        row = basin.rows.reservoirs[n]
        yield (
            row.place,
            "timing",
            f"{row.name} starts empty, and with stored timing can release nothing in period 1, "
            "whatever flows in",
            "Use same-period if water can be released in the period in which it comes.",
        )
