"""Warnings of typing slips: each quantity is held against the basin's own scale."""

from collections import Counter
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.advice import Advice, Reading
from basinplan.basin.dam_slips import doubtful_outlets, doubtful_turbines
from basinplan.basin.periods import Calendar
from basinplan.basin.rows import ROW_TYPES, groups_of, link_label, user_label
from basinplan.basin.schema import NETWORK_TABLES
from basinplan.errors import Problem, amount, listing

_ABOVE_CAPACITY = 2  # a flood pool may rise above the usual capacity, but not so far
_ABOVE_SUPPLY = 30  # times all the water that a period could have
_FAR_BELOW = 1 / 300
_LONGEST_DELAY = 45  # days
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


def slips(basin: Reading) -> Iterator[Problem]:
    checks = (_out_of_scale, _areas, _lake_loss, _delays, _idle_limits, _blanks, _empty_start)
    for check in (*checks, doubtful_turbines, doubtful_outlets):
        for place, column, message, remedy in check(basin):
            yield Problem(message, remedy, place.file, place.row, column)


def _sizes(basin: Reading) -> tuple[Array, float]:
    """The most that each reservoir could hold, and all the water that a period could have.

    A huge capacity stands for no limit, so the water that there is to store has a say.
    """
    network = basin.network
    inflow = np.abs(basin.distributions.points).max(axis=2).sum(axis=0)
    water = network.initial.sum() + inflow.sum()
    capacity = np.array([row.capacity for row in basin.rows.reservoirs])
    return np.minimum(capacity, water), float(network.initial.sum() + inflow.max())


def _out_of_scale(basin: Reading) -> Advice:
    """A volume is held against its reservoir, and a flow against the basin's water."""
    network, (held, supply) = basin.network, _sizes(basin)
    mean = float(np.abs(basin.distributions.mean).sum(axis=0).mean())
    for table in NETWORK_TABLES:
        rows = getattr(basin.rows, table.name)
        for field, name in zip(table.fields, ROW_TYPES[table.name].columns(), strict=True):
            if field.measure not in ("volume", "flow") or field.kind == "level":
                continue
            is_own = field.measure == "volume" and table.name in ("storage", "carryover")
            if field.measure == "volume" and not is_own:
                continue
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


def _areas(basin: Reading) -> Advice:
    network, held = basin.network, _sizes(basin)[0]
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


def _lake_loss(basin: Reading) -> Advice:
    network = basin.network
    for n in network.lakes.tables:
        row = basin.rows.reservoirs[n]
        area = network.lakes.area(n, np.array([row.capacity]))[0]
        if (loss := np.abs(network.depth[n]).max() * area) > row.capacity > 0:
            message = f"{row.name} would lose {amount(loss)} in a period, more than it holds"
            remedy = "Head the columns like area (km2) and evaporation_depth (mm)."
            yield row.place, "evaporation_depth", message, remedy


def _delays(basin: Reading) -> Advice:
    settings = basin.rows.settings
    calendar = Calendar.of(settings.period_length, settings.start or "January")
    days = calendar.days(settings.periods).mean() if calendar else 0
    for row in {row.key: row for row in basin.rows.links if row.delay > 1}.values():
        if row.delay * days > _LONGEST_DELAY or row.delay >= settings.periods:
            length = f"{row.delay * days:,.0f} days" if days else "longer than the season"
            message = (
                f"the delay of {link_label(*row.key)} is {row.delay:g} periods, which is {length}"
            )
            yield row.place, "delay", message, "If it is in days, head the column delay (days)."


def _idle_limits(basin: Reading) -> Advice:
    network = basin.network
    open_flow = np.array(
        [row.capacity if not row.only_in else np.inf for row in network.transfers.rows]
    )
    most: dict[Any, list[float]] = {}  # by the row as it was typed
    could_bind = set()
    for cap in network.caps:
        typed = cap.limit.place if cap.limit.place.row else cap.limit
        most.setdefault(typed, []).append(float(cap.used(network.releases.maximum, open_flow)))
        if cap.limit.per or cap.limit.minimum or most[typed][-1] >= cap.limit.maximum:
            could_bind.add(typed)
    for row in basin.rows.limits:
        typed = row.place if row.place.row else row
        if typed in most and typed not in could_bind and row.maximum < np.inf:
            could_bind.add(typed)
            when = "in any period" if row.over == "each" else "in all"
            remedy = "Check its size and unit."
            if row.over == "each":
                remedy = "If it is for the whole season, write total in the column over."
            message = (
                f"a maximum of {amount(row.maximum)} can never bind, as {row.group} takes at most "
                f"{amount(max(most[typed]))} {when}"
            )
            yield row.place, "maximum", message, remedy


def _blanks(basin: Reading) -> Advice:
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


def _empty_start(basin: Reading) -> Advice:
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


def unlike_the_basin(basin: Reading, volumes: Array, inflow: Array | None) -> list[str]:
    """The same for what is given month by month: today's volumes, and a period's inflow."""
    names, known, doubts = basin.network.names, basin.distributions, []
    if (
        0 < volumes.sum() < _sizes(basin)[0].sum() * _FAR_BELOW * 3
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
