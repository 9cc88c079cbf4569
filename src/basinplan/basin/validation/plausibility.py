"""Typing slips in any table: figures out of scale, and cells that are blank or do nothing."""

import math
from collections import Counter
from operator import attrgetter
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import (
    groups_of,
    link_label,
    user_label,
)
from basinplan.basin.schema import NETWORK_TABLES
from basinplan.basin.terms.term import Target
from basinplan.basin.validation.common import Doubts, ResolvedBasin
from basinplan.errors import amount, listing

OUT_OF_SCALE = 1000
_ABOVE_CAPACITY = 2  # a flood pool may rise above the usual capacity, but not so far
_ABOVE_SUPPLY = 30  # times all the water that a period could have
_FAR_BELOW = 1 / 300
_SAME_UNIT = "Check that it is in the basin's volume unit, or put its own unit in the heading."
# A large number in these is how people write "no limit".
_CEILINGS = {
    ("links", "capacity"),
    ("links", "ramp"),
    ("outlets", "capacity"),
    ("limits", "maximum"),
    ("shortfall", "up_to"),
}
# These are rightly small beside the basin, or are checked with their table's shape.
_ANY_SMALL = {
    "initial",
    "final",
    "dead",
    "evaporation",
    "minimum",
    "initial_flow",
    "ramp",
    "volume",
}


def usual_sizes(basin: ResolvedBasin) -> tuple[Array, float]:
    """The most that each reservoir could hold, and all the water that a period could have.

    A huge capacity stands for no limit, so the water that there is to store has a say.
    """
    network = basin.network
    inflow = np.abs(basin.distributions.points).max(axis=2).sum(axis=0)
    water = network.initial.sum() + inflow.sum()
    capacity = np.array([row.capacity for row in basin.rows.reservoirs])
    return np.minimum(capacity, water), float(network.initial.sum() + inflow.max())


def inflow_out_of_scale(basin: ResolvedBasin) -> Doubts:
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


def out_of_scale(basin: ResolvedBasin) -> Doubts:
    """A volume is held against its reservoir, and a flow against the basin's water."""
    network, (held, supply) = basin.network, usual_sizes(basin)
    mean = float(np.abs(basin.distributions.mean).sum(axis=0).mean())
    for table in NETWORK_TABLES:
        rows = getattr(basin.rows, table.name)
        for field in table.fields:
            if field.measure not in ("volume", "storage", "flow") or field.kind == "level":
                continue
            is_own = field.measure == "storage" and table.name in ("storage", "carryover")
            if field.measure != "flow" and not is_own:
                continue
            name = field.attribute
            largest: dict[str, Any] = {}
            for row in rows:
                if 0 < (getattr(row, name) or 0) < np.inf and not getattr(row, "per", ""):
                    owner = row.reservoir if is_own else ""
                    if owner not in largest or getattr(row, name) > getattr(largest[owner], name):
                        largest[owner] = row
            for owner, row in largest.items():
                value = getattr(row, name)
                if is_own:
                    size = basin.rows.reservoirs[network.index[owner]].capacity
                    least, most = held[network.index[owner]] * _FAR_BELOW, _ABOVE_CAPACITY * size
                    beside = f"the capacity of {owner} ({amount(size)})"
                else:
                    size, least, most = mean, mean * _FAR_BELOW, _ABOVE_SUPPLY * supply
                    beside = f"the basin's inflow ({amount(size)} a period)"
                is_large = value > most and (table.name, name) not in _CEILINGS
                if size and (is_large or (value < least and name not in _ANY_SMALL)):
                    how = (
                        f"{amount(value)} is far above"
                        if is_large
                        else f"even the largest, {amount(value)}, is far below"
                    )
                    yield row.place, field.name, f"{how} {beside}", _SAME_UNIT


def blank_cells(basin: ResolvedBasin) -> Doubts:
    """A row for one period replaces the whole of the row for all, so its blanks count too."""
    network = basin.network
    for entries, label, columns in (
        (network.releases, user_label, ("return_to", "cut_cost", "late_value")),
        (network.transfers, link_label, ("loss", "delay", "energy_price")),
    ):
        cells = attrgetter("group", *columns)
        if len(set(map(cells, entries.rows))) == 1:
            continue
        by_key: dict[tuple[str, ...], list[Any]] = {}
        for row in entries.rows:
            by_key.setdefault(row.key, []).append(row)
        for key, rows in by_key.items():
            if len(set(map(cells, rows))) == 1:
                continue
            has = [
                {("group", name) for name in groups_of(row)}
                | {(column, "") for column in columns if getattr(row, column)}
                for row in rows
            ]
            usual = {
                what
                for what, n in Counter(w for own in has for w in own).items()
                if 2 * n > len(rows)
            }
            for row, own in zip(rows, has, strict=True):
                if lacking := sorted(usual - own):
                    what = listing(" ".join(each).strip() for each in lacking)
                    message = f"{label(*key)} has {what} in most periods, but not in this row"
                    remedy = "Repeat that here, as a row for some periods replaces the row for all."
                    yield row.place, lacking[0][0], message, remedy
                    break


def idle_cells(basin: ResolvedBasin) -> Doubts:
    """Cells that do nothing without another."""
    rows, network = basin.rows, basin.network
    has_depth = ((network.depth != 0) | network.is_named(Target.DEPTH)).any(axis=1)
    for n, row in enumerate(rows.reservoirs):
        has_target, has_cost = network.has_rule_curve[n].any(), network.target_cost[n].any()
        if has_target != has_cost and not (has_target and row.priority):
            message = f"{row.name} has only one of target and target_cost, which does nothing"
            yield row.place, "target", message, "Give both, or for the rules a priority."
        if n in network.lakes.tables and not has_depth[n]:
            message = f"{row.name} has areas but no evaporation_depth, so they do nothing"
            yield row.place, "evaporation_depth", message, "Give a depth."
    for demand in rows.demands:
        if demand.return_to and not demand.return_share:
            yield demand.place, "return_share", "no share is given, so nothing returns", "Give one."
    limited = {limit.group for limit in rows.limits} | {row.group for row in rows.restrictions}
    limited |= {limit.per for limit in rows.limits} | set(network.formulas.groups)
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


def implausible_readings(basin: ResolvedBasin, volumes: Array, inflow: Array | None) -> list[str]:
    """The same for what is given month by month: today's volumes, and a period's inflow."""
    names, known, doubts = basin.network.names, basin.distributions, []
    if (
        0 < volumes.sum() < usual_sizes(basin)[0].sum() * _FAR_BELOW * 3
        and basin.network.initial.sum() > 30 * volumes.sum()
    ):
        doubts.append(f"The volumes come to only {amount(volumes.sum())}. {_SAME_UNIT}")
    if inflow is not None:
        least, most = known.least.min(axis=1), known.greatest.max(axis=1)
        size = np.maximum(np.abs(least), np.abs(most))
        is_far = (
            (inflow > most + 2 * size)
            | (inflow < least - size / 2)
            | ((inflow > 0) & (inflow < least / 10))
        )
        doubts += [
            f"An inflow of {amount(inflow[n])} at {names[n]} is far outside the {amount(least[n])} "
            f"to {amount(most[n])} that it has in any period. {_SAME_UNIT}"
            for n in np.flatnonzero(is_far)
        ]
    return doubts
