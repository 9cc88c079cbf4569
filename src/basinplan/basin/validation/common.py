"""What the checks of every table share."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from basinplan.basin.inflow.distributions import Distributions
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.network import Network
from basinplan.basin.rows import (
    Demand,
    Description,
    Link,
    Row,
    Shortfall,
)
from basinplan.errors import Diagnostics, Place, suggest

_OVERLAP = (
    "Split the range so that each period has one row. Only a row for all periods, with a blank "
    "period, gives way to another."
)


class ResolvedBasin(NamedTuple):
    """A basin's rows, and what they were resolved into."""

    rows: Description
    network: Network
    inflow: InflowTable
    distributions: Distributions


Doubts = Iterator[tuple[Place, str, str, str]]


def not_negative(row: Row, found: Diagnostics, *columns: str) -> None:
    for column in columns:
        if (getattr(row, column) or 0) < 0:
            message = f"{column} is negative ({getattr(row, column):g})"
            found.error(row.place, column, message, "Use 0 or more.")


def at_most(row: Row, found: Diagnostics, column: str, limit: float, what: str) -> None:
    value = getattr(row, column)
    if value is not None and value > limit >= 0:
        message = f"{column} ({value:.12g}) is above {what} ({limit:.12g})"
        found.error(row.place, column, message, f"Lower it, or raise {what}.")


def unique(
    rows: Sequence[Row], keys: Iterable[Hashable], what: str, remedy: str, found: Diagnostics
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


def check_curve(row: Demand | Link | Shortfall, found: Diagnostics) -> None:
    if (row.curvature or 0) < 0:
        wanted = "concave" if isinstance(row, Demand) else "convex"
        message = f"negative curvature makes a curve that is not {wanted}"
        found.error(row.place, "curvature", message, "Use 0 or more.")
    elif row.shape == "linear" and (row.curvature or 0) > 0:
        message = "a linear curve has no curvature"
        found.error(row.place, "curvature", message, "Leave it blank, or name a shape.")
    elif row.shape not in ("linear", "") and row.curvature is None:
        found.error(row.place, "curvature", f"shape {row.shape} needs a curvature", "Give one.")


def by_reservoir(rows: Iterable[Any], order: str) -> dict[str, list[Any]]:
    grouped: dict[str, list[Any]] = {}
    for row in sorted(rows, key=attrgetter(order)):
        grouped.setdefault(row.reservoir, []).append(row)
    return grouped


def unknown_reservoir(name: str, names: Iterable[str]) -> tuple[str, str]:
    return f"unknown reservoir {name!r}", suggest(name, names, "Add it to the reservoirs table.")


def period_out_of_range(period: int | str, periods: int) -> tuple[str, str]:
    return f"period {period} is out of range", f"Use 1 to {periods}, or change periods."
