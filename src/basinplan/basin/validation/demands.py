"""The demands table."""

from typing import Any

from basinplan.basin.rows import (
    Description,
)
from basinplan.basin.validation.common import (
    Doubts,
    ResolvedBasin,
    at_most,
    check_curve,
    not_negative,
    unique,
)
from basinplan.errors import Diagnostics, Place

_NEED_A_VALUE = ("cut_cost", "late_value", "curvature")


def check_demands(basin: Description, found: Diagnostics) -> None:
    rows = basin.demands
    remedy = "Delete one, or give each user or price tier its own name in the user column."
    unique(rows, ((r.key, r.period) for r in rows), "reservoir, user and period", remedy, found)
    for row in rows:
        not_negative(row, found, "demand", "minimum")
        at_most(row, found, "minimum", row.demand, "demand")
        check_curve(row, found)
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


def check_one_share(basin: Description, found: Diagnostics) -> None:
    tied = {row.key: row for row in basin.demands if row.one_share == "yes"}
    for row in basin.demands if tied else ():
        if row.key in tied and row.one_share == "no" and row.demand != 0:
            message = f"row {tied[row.key].place.row} gives this user one share, and this does not"
            found.error(row.place, "one_share", message, "Write yes in all its rows, or in none.")


def check_values_and_priorities(basin: Description, found: Diagnostics) -> None:
    rows = basin.demands
    for column in ("value", "priority"):
        blank = [row for row in rows if getattr(row, column) is None]
        for row in blank if len(blank) < len(rows) else ():
            message = f"the {column} is blank, though other users have one"
            found.error(row.place, column, message, f"Give every row a {column}, or none.")
    if basin.shortfall and rows and all(r.value is None and r.priority is None for r in rows):
        found.error(
            Place(rows[0].place.file),
            "value",
            "this column is missing or blank",
            "Give each user a value, or for a basin without prices a priority.",
        )
    for row in rows:
        _check_priority(row, found)
        if row.reliability == 0:
            message = "a promise that is never kept is no promise"
            found.error(row.place, "reliability", message, "Give a share such as 0.9, or none.")
        for column in _NEED_A_VALUE if row.value is None else ():
            if getattr(row, column) is not None:
                message = f"{column} is given, but the user has no value"
                found.error(row.place, column, message, "Give a value, or clear this cell.")


def _check_priority(row: Any, found: Diagnostics) -> None:
    if row.priority is not None and (row.priority < 1 or row.priority % 1 > 0):
        message = f"a priority cannot be {row.priority:g}"
        found.error(row.place, "priority", message, "Use a whole number; 1 is served first.")


def check_requests(basin: Description, found: Diagnostics) -> None:
    """Links and reservoirs are ranked among the users."""
    rows: list[Any] = [*basin.reservoirs, *basin.links]
    for row in rows:
        _check_priority(row, found)
        if row.priority is not None and basin.demands and not basin.has_priorities:
            message = "this has a priority, but the users have none to rank it among"
            found.error(row.place, "priority", message, "Give each user one in demands.csv.")


def idle_requests(resolved: ResolvedBasin) -> Doubts:
    basin, network = resolved.rows, resolved.network
    asking = {row.key for row in basin.links if row.minimum}
    for link in basin.links:
        if link.priority and link.key not in asking:
            message = "a priority ranks a link's minimum, and this has none"
            yield link.place, "priority", message, "Give the flow that it asks for as its minimum."
    for row, has_target in zip(basin.reservoirs, map(any, network.has_rule_curve), strict=True):
        if row.priority and not (has_target or row.final):
            message = f"a priority ranks a target or a final volume, and {row.name} has neither"
            yield row.place, "priority", message, "Give the volume that it asks for as its target."


def no_order(resolved: ResolvedBasin) -> Doubts:
    basin = resolved.rows
    users = {row.key for row in basin.demands}
    if len(users) > 1 and not (basin.has_priorities or basin.has_values):
        message = "users have neither a priority nor a value, so all share a shortage equally"
        remedy = "Give each a priority; 1 is served first."
        yield Place(basin.demands[0].place.file), "priority", message, remedy
