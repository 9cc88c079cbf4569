"""Rules that a basin's rows must meet. A cell that could not be read is NaN, and passes them."""

import datetime
import math
from collections.abc import Hashable, Iterable, Sequence, Set
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.basin.dam_checks import check_dams
from basinplan.basin.network import choose_groups, shortfall_groups
from basinplan.basin.periods import parse_length, parse_start
from basinplan.basin.rows import (
    ROW_TYPES,
    Demand,
    Description,
    Link,
    Row,
    Settings,
    Shortfall,
    groups_of,
    span_label,
)
from basinplan.basin.rule_checks import check_rules
from basinplan.basin.schema import NETWORK_TABLES, RESERVOIRS
from basinplan.errors import Findings, Place, listing, suggest

_OVERLAP = (
    "Split the range so that each period has one row. Only a row for all periods, with a blank "
    "period, gives way to another."
)


def check_settings(settings: Settings, found: Findings) -> None:
    place = settings.place
    if not 1 <= settings.periods <= limits.PERIODS:
        message = f"periods = {settings.periods} is outside the limit of 1 to {limits.PERIODS:,}"
        found.error(place, "periods", message, "Give the number of periods in one season.")
    if settings.period_length and not parse_length(settings.period_length):
        message = f"{settings.period_length!r} is not a length of time"
        found.error(place, "period_length", message, 'Use "day", "week", "month" or "2 months".')
    if settings.start and not parse_start(settings.start):
        message = f"{settings.start!r} is not a day that every year has"
        found.error(place, "start", message, 'Use a month ("October") or month-day ("10-15").')
    if settings.forecast_from and not is_date(settings.forecast_from):
        message = f"{settings.forecast_from!r} is not a date"
        found.error(place, "forecast_from", message, 'Write the year first, as "2015-02-01".')
    _not_negative(settings, found, "overflow_penalty")


def is_date(text: str) -> bool:
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def check_size(basin: Description) -> None:
    file = basin.settings.place.file
    remedy = "Split the basin, or use fewer periods."
    limits.require_at_most(len(basin.reservoirs), limits.RESERVOIRS, "reservoirs", remedy, file)
    tiers = max(map(len, shortfall_groups(basin.shortfall).values()), default=1)
    things = len({row.key for row in basin.demands}) + len({row.key for row in basin.links})
    things += sum(row.over == "each" and not row.period for row in basin.limits)
    size = (things + len(basin.reservoirs) * tiers) * basin.settings.periods
    what = "decisions (reservoirs, users, links and limits, times periods)"
    limits.require_at_most(size, limits.DECISIONS, what, remedy, file)


def check_cells(basin: Description, found: Findings) -> None:
    """The readers check each cell as they go. This is for rows that were made in Python."""
    for table in NETWORK_TABLES:
        rows = getattr(basin, table.name)
        if not rows and table is RESERVOIRS:
            found.error(Place(), "", f"the {table.name} table has no rows", "Add one.")
        for column, attribute in zip(table.fields, ROW_TYPES[table.name].columns(), strict=True):
            for cell in set(map(attrgetter(attribute), rows)):
                is_open = cell == math.inf and column.kind == "limit"
                if (
                    (isinstance(cell, float) and not (math.isfinite(cell) or is_open))
                    or (column.choices and cell not in column.choices)
                    or (column.kind == "fraction" and cell is not None and not 0 <= cell <= 1)
                ):
                    found.error(
                        Place(table.file), column.name, f"{cell!r} is not allowed", "Correct it."
                    )


def check_rows(basin: Description, found: Findings, unread: Set[str] = frozenset()) -> None:
    """`unread` names tables that lack rows through faults, for which no other is blamed."""
    for check in (_reservoirs, _spill_routes, _storage, _demands, _links, _shortfall):
        check(basin, found)
    for check in (_carryover, _areas, _outlets, _limits, _stages, _one_share):
        check(basin, found)
    if any(row.area is None and row.level is None for row in basin.areas):
        unread = {*unread, "areas"}
    for check, looks_in in (
        (_references, {"reservoirs"}),
        (_all_priced, {"shortfall"}),
        (_surfaces, {"areas"}),
        (_groups, {"demands", "links"}),
    ):
        if not looks_in & unread:
            check(basin, found)
    check_dams(basin, found, unread)
    check_rules(basin, found, unread)


def unknown_reservoir(name: str, names: Iterable[str]) -> tuple[str, str]:
    return f"unknown reservoir {name!r}", suggest(name, names, "Add it to the reservoirs table.")


def _not_negative(row: Row, found: Findings, *columns: str) -> None:
    for column in columns:
        if (getattr(row, column) or 0) < 0:
            message = f"{column} is negative ({getattr(row, column):g})"
            found.error(row.place, column, message, "Use 0 or more.")


def _at_most(row: Row, found: Findings, column: str, limit: float, what: str) -> None:
    value = getattr(row, column)
    if value is not None and value > limit >= 0:
        message = f"{column} ({value:.12g}) is above {what} ({limit:.12g})"
        found.error(row.place, column, message, f"Lower it, or raise {what}.")


def _unique(
    rows: Sequence[Row], keys: Iterable[Hashable], what: str, remedy: str, found: Findings
) -> None:
    seen: dict[Hashable, Row] = {}
    clashes = [(row, seen.setdefault(key, row)) for row, key in zip(rows, keys, strict=True)]
    if len(seen) == len(rows):
        return
    periods: dict[Place, set[Any]] = {}  # a range has become a row for each of its periods
    for row in rows:
        periods.setdefault(row.place, set()).add(getattr(row, "period", None))
    for row, earlier in clashes:
        if periods[row.place] != periods[earlier.place]:
            message = f"its periods overlap those of row {earlier.place.row}"
            found.error(row.place, "period", message, _OVERLAP)
        elif earlier is not row:
            message = f"duplicate row: row {earlier.place.row} has the same {what}"
            found.error(row.place, "", message, remedy)


def _reservoirs(basin: Description, found: Findings) -> None:
    rows = basin.reservoirs
    _unique(rows, (row.name for row in rows), "reservoir", "Delete or rename one.", found)
    for row in rows:
        _not_negative(row, found, "capacity", "initial", "final", "dead")
        _not_negative(row, found, "spill_cost", "target", "target_cost", "hold_value")
        for column in ("initial", "final", "dead", "target"):
            _at_most(row, found, column, row.capacity, "capacity")


def _spill_routes(basin: Description, found: Findings) -> None:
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


def _storage(basin: Description, found: Findings) -> None:
    rows = basin.storage
    keys = ((row.reservoir, row.period) for row in rows)
    _unique(rows, keys, "reservoir and period", "Merge them into one row.", found)
    reservoirs = {row.name: row for row in basin.reservoirs}
    for row in rows:
        _not_negative(row, found, "capacity", "minimum", "target", "target_cost")
        if reservoir := reservoirs.get(row.reservoir):
            capacity = reservoir.capacity if row.capacity is None else row.capacity
            _at_most(row, found, "minimum", capacity, "capacity")
            _at_most(row, found, "target", max(capacity, reservoir.capacity), "capacity")
            if row.capacity is not None and 0 <= row.capacity < reservoir.dead:
                message = f"capacity is below the dead storage ({reservoir.dead:g})"
                found.error(row.place, "capacity", message, "Raise it, or lower dead.")


def _demands(basin: Description, found: Findings) -> None:
    rows = basin.demands
    remedy = "Delete one, or give each user or price tier its own name in the user column."
    _unique(rows, ((r.key, r.period) for r in rows), "reservoir, user and period", remedy, found)
    for row in rows:
        _not_negative(row, found, "demand", "minimum")
        _at_most(row, found, "minimum", row.demand, "demand")
        _curve(row, found)
        if row.return_share > 0 and not row.return_to:
            message = "the returned water has nowhere to go"
            found.error(row.place, "return_to", message, "Name a reservoir, or clear return_share.")
        if row.value is None:
            continue
        if row.cut_cost is not None and row.cut_cost < row.value:
            message = (
                f"cut_cost ({row.cut_cost:g}) is below value ({row.value:g}), so a false promise "
                "would pay"
            )
            found.error(row.place, "cut_cost", message, "Include the lost value in it.")
        if row.late_value is not None and row.late_value > row.value:
            message = f"late_value ({row.late_value:g}) is above value ({row.value:g})"
            found.error(row.place, "late_value", message, "Lower it, or raise value.")
        if row.shape != "linear" and row.value < 0:
            message = f"a {row.shape} profit with a negative value is not concave"
            found.error(row.place, "value", message, "Use a value of 0 or more, or shape linear.")
        if row.shape == "quadratic" and (row.curvature or 0) > 1:
            message = "a quadratic profit with curvature above 1 falls before demand is met"
            found.error(row.place, "curvature", message, "Use 0 to 1.")


def _links(basin: Description, found: Findings) -> None:
    rows = basin.links
    remedy = "Delete one, or give parallel links different names in the name column."
    _unique(rows, ((r.key, r.period) for r in rows), "from, to, name and period", remedy, found)
    for row in rows:
        _not_negative(row, found, "capacity", "minimum", "delay", "initial_flow", "ramp")
        _not_negative(row, found, "energy_price", "power")
        if row.delay > limits.PERIODS:
            message = f"a delay of {row.delay:g} periods is beyond the limit of {limits.PERIODS:,}"
            found.error(row.place, "delay", message, "Give it in periods.")
        _at_most(row, found, "minimum", row.capacity, "capacity")
        _curve(row, found)
        if row.source == row.target:
            message = f"the link leads from {row.source} to itself"
            found.error(row.place, "to", message, "Name another reservoir, or none.")
        if row.shape == "exp" and row.cost < 0:
            message = "an exp curve with a negative cost is not convex"
            found.error(row.place, "cost", message, "Use shape quadratic for a fading benefit.")


def _curve(row: Demand | Link | Shortfall, found: Findings) -> None:
    if (row.curvature or 0) < 0:
        wanted = "concave" if isinstance(row, Demand) else "convex"
        message = f"negative curvature makes a curve that is not {wanted}"
        found.error(row.place, "curvature", message, "Use 0 or more.")
    elif row.shape == "linear" and (row.curvature or 0) > 0:
        message = "a linear curve has no curvature"
        found.error(row.place, "curvature", message, "Leave it blank, or name a shape.")
    elif row.shape not in ("linear", "") and row.curvature is None:
        found.error(row.place, "curvature", f"shape {row.shape} needs a curvature", "Give one.")


def _shortfall(basin: Description, found: Findings) -> None:
    rows = basin.shortfall
    keys = ((row.reservoir, row.period, row.up_to) for row in rows)
    _unique(rows, keys, "reservoir, period and up_to", "Delete one, or give a tier's up_to.", found)
    for row in rows:
        _not_negative(row, found, "cost")
        _curve(row, found)
        if row.up_to <= 0:
            found.error(row.place, "up_to", "the tier is empty", "Use an up_to above 0.")
    groups = shortfall_groups(rows)
    for tiers in groups.values():
        if not any(math.isnan(tier.up_to) for tier in tiers):
            _tiers(tiers, found)


def _all_priced(basin: Description, found: Findings) -> None:
    rows, groups = basin.shortfall, shortfall_groups(basin.shortfall)
    index = {name: n for n, name in enumerate(dict.fromkeys(r.name for r in basin.reservoirs))}
    unpriced = choose_groups(list(groups), index, basin.settings.periods) < 0
    if unpriced.any() and rows:
        names = list(index)
        cells = (f"{names[n]} in period {t + 1}" for n, t in np.argwhere(unpriced)[:1000])
        remedy = "Add a row with a cost and blank reservoir and period; it holds for all the rest."
        message = f"no shortfall cost for {listing(cells, 4)}"
        found.error(Place(rows[0].place.file), "cost", message, remedy)


def _tiers(tiers: list[Shortfall], found: Findings) -> None:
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


def _by_reservoir(rows: Iterable[Any], order: str) -> dict[str, list[Any]]:
    grouped: dict[str, list[Any]] = {}
    for row in sorted(rows, key=attrgetter(order)):
        grouped.setdefault(row.reservoir, []).append(row)
    return grouped


def _carryover(basin: Description, found: Findings) -> None:
    rows = basin.carryover
    keys = ((row.reservoir, row.up_to) for row in rows)
    _unique(rows, keys, "reservoir and up_to", "Delete one, or give a tier's up_to.", found)
    for row in rows:
        _not_negative(row, found, "value")
        if row.up_to <= 0:
            found.error(row.place, "up_to", "the tier is empty", "Use an up_to above 0.")
    for tiers in _by_reservoir(rows, "up_to").values():
        for lower, higher in pairwise(tiers):
            if higher.value > lower.value and higher.up_to > lower.up_to:
                message = (
                    f"the value rises from {lower.value:g} to {higher.value:g}, which is not "
                    "concave"
                )
                found.error(higher.place, "value", message, "Let it fall as the volume rises.")


def _areas(basin: Description, found: Findings) -> None:
    rows = basin.areas
    keys = ((row.reservoir, row.volume) for row in rows)
    _unique(rows, keys, "reservoir and volume", "Delete one.", found)
    tables = _by_reservoir((row for row in rows if row.area is not None), "volume")
    for row in rows:
        _not_negative(row, found, "volume", "area")
        if row.area is None and row.level is None:
            found.error(row.place, "area", "the row has no area and no level", "Give one or both.")
    for points in tables.values():
        for lower, higher in pairwise(points):
            if higher.area < lower.area:
                message = f"the area falls from {lower.area:g} to {higher.area:g} as the lake fills"
                found.error(higher.place, "area", message, "Check both rows.")


def _outlets(basin: Description, found: Findings) -> None:
    rows = basin.outlets
    keys = ((row.link, row.period, row.volume) for row in rows)
    _unique(rows, keys, "link, period and volume", "Delete one.", found)
    for row in rows:
        _not_negative(row, found, "volume", "capacity")


def _one_share(basin: Description, found: Findings) -> None:
    tied = {row.key: row for row in basin.demands if row.one_share == "yes"}
    for row in basin.demands if tied else ():
        if row.key in tied and row.one_share == "no" and row.demand > 0:
            message = f"row {tied[row.key].place.row} gives this user one share, and this does not"
            found.error(row.place, "one_share", message, "Write yes in all its rows, or in none.")


def _surfaces(basin: Description, found: Findings) -> None:
    tables = _by_reservoir((row for row in basin.areas if row.area is not None), "volume")
    for name, points in tables.items():
        if len(points) < 2:
            message = f"one row does not show how the area of {name} varies"
            found.error(points[0].place, "", message, "Give the area at two volumes or more.")
    depths: list[tuple[str, Any]] = [(row.name, row) for row in basin.reservoirs]
    for name, row in depths + [(row.reservoir, row) for row in basin.storage]:
        if abs(row.evaporation_depth or 0) > 0 and name not in tables:
            message = f"{name} has an evaporation depth but no area"
            found.error(row.place, "evaporation_depth", message, "Add two rows to areas.csv.")


def _limits(basin: Description, found: Findings) -> None:
    rows = [row for row in basin.limits if row.so_far is None]  # the others were checked before
    keys = ((row.group, row.period, row.over) for row in rows)
    remedy = "Merge them into one row."
    if any(row.per for row in rows):
        remedy += " For a ratio beside another limit, put the members in two groups, as a+b."
    _unique(rows, keys, "group, period and over", remedy, found)
    for row in rows:
        if row.per and row.per == row.group:
            message = "a group cannot be a multiple of itself"
            found.error(row.place, "per", message, "Name another group, or none.")
        _not_negative(row, found, "minimum", "maximum")
        _at_most(row, found, "minimum", row.maximum, "maximum")
        if row.period and not 1 <= row.period[0] <= row.period[1] <= basin.settings.periods:
            message, remedy = period_out_of_range(span_label(row.period), basin.settings.periods)
            found.error(row.place, "period", message, remedy)


def _groups(basin: Description, found: Findings) -> None:
    members: list[Any] = [*basin.demands, *basin.links] if basin.limits else []
    groups = set().union(*map(groups_of, members))
    for row in basin.limits:
        for column, name in (("group", row.group), ("per", row.per)):
            if name and name not in groups and row.so_far is None:
                remedy = suggest(name, groups, "Name it in the group column of demands or links.")
                found.error(row.place, column, f"no user or link is in group {name!r}", remedy)


def _stages(basin: Description, found: Findings) -> None:
    tables: tuple[tuple[Any, str], ...] = (
        (basin.stages, "stage, reservoir and period"),
        (basin.restrictions, "stage, group and period"),
    )
    for rows, what in tables:
        _unique(rows, ((row.key, row.period) for row in rows), what, "Delete one.", found)


def _references(basin: Description, found: Findings) -> None:
    names = {row.name for row in basin.reservoirs}
    at_reservoir: list[Any] = [*basin.storage, *basin.demands, *basin.shortfall]
    mentions = [(row, "reservoir", row.reservoir) for row in at_reservoir]
    curves: list[Any] = [*basin.carryover, *basin.areas]
    mentions += [(row, "reservoir", row.reservoir) for row in curves]
    mentions += [(row, "return_to", row.return_to) for row in basin.demands]
    mentions += [(row, "spill_to", row.spill_to) for row in basin.reservoirs]
    mentions += [(row, "from", row.source) for row in basin.links]
    mentions += [(row, "to", row.target) for row in basin.links]
    unknown: dict[str, tuple[str, str]] = {}
    for row, column, name in mentions:
        if name and names and name not in names:
            if name not in unknown:
                unknown[name] = unknown_reservoir(name, names if len(unknown) < 100 else ())
            found.error(row.place, column, *unknown[name])
    for row in (*at_reservoir, *basin.links, *basin.stages, *basin.restrictions, *basin.outlets):
        if row.period is not None and not 1 <= row.period <= basin.settings.periods:
            found.error(
                row.place, "period", *period_out_of_range(row.period, basin.settings.periods)
            )


def period_out_of_range(period: int | str, periods: int) -> tuple[str, str]:
    return f"period {period} is out of range", f"Use 1 to {periods}, or change periods."
