"""The things about a basin that a sweep or a search can vary."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_volumes
from basinplan.basin.rows import Named, Reservoir, all_names, link_label, names_of
from basinplan.errors import bad_input, suggest


def _scaled_cost(row: Any, factor: float) -> Any:
    # In an exp curve the cost multiplies the whole curve; in the others only the linear term.
    bends = row.shape in ("quadratic", "cubic")
    curvature = row.curvature * factor if bends else row.curvature
    return replace(row, cost=row.cost * factor, curvature=curvature)


def _transfer_cost(basin: Basin, factor: float) -> Basin:
    links = (row if row.cost < 0 else _scaled_cost(row, factor) for row in basin.links)
    return replace(basin, links=tuple(links))


def _shortfall_cost(basin: Basin, factor: float) -> Basin:
    return replace(basin, shortfall=tuple(_scaled_cost(row, factor) for row in basin.shortfall))


def _release_value(basin: Basin, factor: float) -> Basin:
    def scaled(row: Any) -> Any:
        prices = {name: getattr(row, name) for name in ("value", "cut_cost", "late_value")}
        return replace(row, **{name: each and each * factor for name, each in prices.items()})

    return replace(basin, demands=tuple(map(scaled, basin.demands)))


def _initial_share(basin: Basin, share: float) -> Basin:
    return with_volumes(basin, share * np.array([row.capacity for row in basin.reservoirs]))


def _volume_share(basin: Basin, share: float) -> Basin:
    rows = (
        replace(r, initial=share * r.capacity, final=share * r.capacity) for r in basin.reservoirs
    )
    return replace(basin, reservoirs=tuple(rows))


def _link_capacity(basin: Basin, factor: float) -> Basin:
    links = (
        replace(r, capacity=r.capacity * factor) if r.capacity != np.inf else r for r in basin.links
    )
    return replace(basin, links=tuple(links))


def _inflow_scale(basin: Basin, factor: float) -> Basin:
    return replace(basin, inflow=replace(basin.inflow, inflow=basin.inflow.inflow * factor))


def users_in(basin: Basin, group: str | None) -> list[bool]:
    """For each row of demands, whether it is in the group or has that name. With None, all are."""
    chosen = [group is None or group in names_of(row) for row in basin.demands]
    if group is not None and not any(chosen):
        remedy = suggest(
            group, sorted(all_names(basin.demands)), "Name a user or a group of users."
        )
        raise bad_input(f"no user is called {group!r}, or is in such a group", remedy)
    return chosen


def with_demand(basin: Basin, factor: float, group: str | None = None) -> Basin:
    """The demands and minimums of all users, or of a group's, times the factor."""
    rows = (
        replace(row, demand=row.demand * factor, minimum=row.minimum * factor) if is_in else row
        for row, is_in in zip(basin.demands, users_in(basin, group), strict=True)
    )
    return replace(basin, demands=tuple(rows))


def reservoir_named(basin: Basin, name: str) -> Reservoir:
    if name not in basin.network.index:
        raise bad_input(f"unknown reservoir {name!r}", suggest(name, basin.network.names))
    return basin.reservoirs[basin.network.index[name]]


def with_capacity(basin: Basin, capacity: float, name: str) -> Basin:
    """One reservoir at another size, with the same dead storage and minimums.

    Its other volumes keep their share of the room above dead. A junction starts full.
    """
    old = reservoir_named(basin, name)
    if capacity < old.dead:
        message = f"a capacity of {capacity:g} is below the dead storage of {name} ({old.dead:g})"
        raise bad_input(message, "Give a larger one.")
    room = old.capacity - old.dead

    def scaled(volume: Any) -> Any:
        if volume is None or isinstance(volume, Named) or volume <= old.dead or not room:
            return volume
        share = (volume - old.dead) / room
        resized = old.dead + share * (capacity - old.dead)
        return min(resized, capacity) if share <= 1 else resized

    new = replace(
        old,
        capacity=capacity,
        initial=scaled(old.initial) if room else capacity,
        final=scaled(old.final),
        target=scaled(old.target),
        timing=old.timing if old.capacity else "same-period",
    )
    storage = (
        replace(row, capacity=scaled(row.capacity), target=scaled(row.target))
        if row.reservoir == name
        else row
        for row in basin.storage
    )
    reservoirs = tuple(new if row is old else row for row in basin.reservoirs)
    return replace(basin, reservoirs=reservoirs, storage=tuple(storage), is_resized=True)


def links_named(basin: Basin, name: str) -> list[bool]:
    """For each row of links, whether it has that name, or that route such as "A to B"."""
    chosen = [name in (r.name, link_label(*r.key[:2]), link_label(*r.key)) for r in basin.links]
    if not any(chosen):
        known = dict.fromkeys(row.name or link_label(*row.key) for row in basin.links)
        raise bad_input(f"no link is called {name!r}", suggest(name, known))
    return chosen


def with_link_capacity(basin: Basin, capacity: float, name: str) -> Basin:
    """The links of that name at this capacity in each period."""
    rows = zip(basin.links, links_named(basin, name), strict=True)
    links = (replace(row, capacity=capacity) if is_named else row for row, is_named in rows)
    return replace(basin, links=tuple(links))


FACTORS: dict[str, Callable[[Basin, float], Basin]] = {
    "transfer_cost": _transfer_cost,
    "shortfall_cost": _shortfall_cost,
    "release_value": _release_value,
    "volume_share": _volume_share,
    "initial_share": _initial_share,
    "link_capacity": _link_capacity,
    "inflow_scale": _inflow_scale,
    "demand": with_demand,
}
# These change one named thing, and are written like capacity:NAME.
NAMED_FACTORS: dict[str, Callable[[Basin, float, str], Basin]] = {
    "capacity": with_capacity,
    "link_capacity": with_link_capacity,
    "demand": with_demand,
}


def varied(basin: Basin, factor: str, value: float) -> Basin:
    """The basin with one of `FACTORS` or `NAMED_FACTORS` at this value."""
    kind, _, name = factor.partition(":")
    return NAMED_FACTORS[kind](basin, value, name) if name else FACTORS[kind](basin, value)


def is_factor(name: str) -> bool:
    kind, _, thing = name.partition(":")
    return kind in (NAMED_FACTORS if thing else FACTORS)


def require_named(basin: Basin, factor: str) -> None:
    """Refuse a factor that names what the basin does not have, or is a price that it lacks."""
    kind, _, name = factor.partition(":")
    if name:
        finders: dict[str, Callable[[Basin, str], object]] = {
            "capacity": reservoir_named,
            "link_capacity": links_named,
            "demand": users_in,
        }
        finders[kind](basin, name)
    elif kind.endswith(("_cost", "_value")):
        basin.require_prices()
