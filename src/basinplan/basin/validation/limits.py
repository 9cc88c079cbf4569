"""The table of limits on groups."""

from typing import Any

import numpy as np

from basinplan.basin.rows import (
    Description,
    groups_of,
    span_label,
)
from basinplan.basin.terms.term import Target
from basinplan.basin.validation.common import (
    Doubts,
    ResolvedBasin,
    at_most,
    not_negative,
    period_out_of_range,
    unique,
)
from basinplan.errors import Diagnostics, amount, suggest


def check_limits(basin: Description, found: Diagnostics) -> None:
    rows = [row for row in basin.limits if row.so_far is None]  # the others were checked before
    keys = ((row.group, row.period, row.over) for row in rows)
    remedy = "Merge them into one row."
    if any(row.per for row in rows):
        remedy += " For a ratio beside another limit, put the members in two groups, as a+b."
    unique(rows, keys, "group, period and over", remedy, found)
    for row in rows:
        if row.per and row.per == row.group:
            message = "a group cannot be a multiple of itself"
            found.error(row.place, "per", message, "Name another group, or none.")
        not_negative(row, found, "minimum", "maximum")
        at_most(row, found, "minimum", row.maximum, "maximum")
        is_inside = all(1 <= end <= basin.settings.periods for end in row.period or ())
        if row.period and (not is_inside or (row.is_cut and row.over != "total")):
            message, remedy = period_out_of_range(span_label(row.period), basin.settings.periods)
            found.error(row.place, "period", message, remedy)


def check_groups(basin: Description, found: Diagnostics) -> None:
    members: list[Any] = [*basin.demands, *basin.links] if basin.limits else []
    groups = set().union(*map(groups_of, members))
    for row in basin.limits:
        for column, name in (("group", row.group), ("per", row.per)):
            if name and name not in groups and row.so_far is None:
                remedy = suggest(name, groups, "Name it in the group column of demands or links.")
                found.error(row.place, column, f"no user or link is in group {name!r}", remedy)


def idle_limits(basin: ResolvedBasin) -> Doubts:
    network = basin.network
    open_flow = np.array(
        [
            np.inf if is_source else most
            for is_source, most in zip(network.needs_stage, network.open_capacity, strict=True)
        ]
    )
    demand = np.where(network.is_named(Target.DEMAND), np.inf, network.releases.maximum)
    most: dict[Any, list[float]] = {}  # by the row as it was typed
    could_bind = set()
    for cap in network.caps:
        typed = cap.limit.place if cap.limit.place.row else cap.limit
        most.setdefault(typed, []).append(float(cap.used(demand, open_flow)))
        if cap.limit.per or cap.limit.minimum or most[typed][-1] >= cap.maximum:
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
