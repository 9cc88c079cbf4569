"""What remains of a season, as a basin of its own for a model to plan."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import outlets_on, timing_of, with_inflow, with_volumes, without_stages
from basinplan.basin.inflow.table import InflowTable
from basinplan.basin.rows import Limit, Named, groups_of
from basinplan.simulation.state import State


def remaining(basin: Basin, state: State, in_shares: bool = True) -> Basin:
    """The periods from the state's on, renumbered from 1, for the first of its runs.

    Unless `in_shares`, each part of a total that the season's end cuts may take the whole of it.
    """
    opened, passed = _opened(basin, state), state.period
    if not passed:
        return opened
    opened = without_stages(opened)  # all the rows of a stage may lie in the past

    def shifted(rows: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(
            replace(row, period=row.period - passed) if row.period else row
            for row in rows
            if row.period is None or row.period > passed
        )

    start = basin.calendar.start_of(passed + 1) if basin.calendar else ""
    demands, links = (_in_order(shifted(rows), rows) for rows in (opened.demands, opened.links))
    groups = set().union(*map(groups_of, demands + links))
    limits = _limits_left(basin, state, in_shares)
    return with_inflow(
        opened,
        _inflow_to_come(basin, passed),
        settings=replace(basin.settings, periods=basin.periods - passed, start=start),
        timing=timing_of(basin, np.arange(passed, basin.periods)),
        storage=shifted(opened.storage),
        demands=demands,
        links=links,
        shortfall=shifted(basin.shortfall),
        outlets=outlets_on(links, shifted(basin.outlets)),
        limits=tuple(row for row in limits if row.per or row.group in groups),
    )


def _opened(basin: Basin, state: State) -> Basin:
    """The basin with the state's volumes, last flows and water in transit."""
    network, volumes = basin.network, state.volume[:, 0]
    last_flows = state.last_flows(network)
    changes: dict[str, Any] = {}
    if last_flows is not None and network.has_memory:
        to_come = state.in_transit[:, state.period :, 0]
        changes["links"] = tuple(
            replace(row, initial_flow=_first(last_flows[row.key])) for row in basin.links
        )
        changes["in_transit"] = tuple(
            (network.names[n], t + 1, float(to_come[n, t]))
            for n, t in np.argwhere(to_come).tolist()
        )
    if state.memory is not None:
        changes["memory"] = tuple(state.memory[:, 0].tolist())
    # Every new Basin is checked, so all the changes are made at once.
    if state.period or not np.array_equal(volumes, network.initial):
        return with_volumes(basin, volumes, **changes)
    return replace(basin, **changes) if changes else basin


def _first(flows: Array | None) -> float | None:
    return None if flows is None else float(flows[0])


def _inflow_to_come(basin: Basin, passed: int) -> InflowTable:
    if basin.sequences:
        return InflowTable.of_sequences(basin.sequences.from_period(passed))
    table, kept = basin.inflow, basin.inflow.when > passed
    return InflowTable(
        "inflows",
        table.reservoir[kept],
        table.when[kept] - passed,
        table.inflow[kept],
        table.probability[kept],
        table.scenario[kept],
    )


def _limits_left(basin: Basin, state: State, in_shares: bool) -> list[Limit]:
    passed, left, ratios, by_formula = state.period, [], [], []
    past = state.delivered[:, 0], state.flow[:, 0]
    once = {(cap.limit, cap.limit.is_cut and cap.first): cap for cap in basin.network.caps}
    for (limit, _), cap in once.items():
        start, end = limit.period or (1, basin.periods)
        used = by_other = 0.0
        if limit.over == "total":
            start, end = cap.first, cap.last
            used, by_other = float(cap.used(*past)), float(cap.used_by_other(*past))
        span = max(start - passed, 1), end - passed
        if end > passed and limit.per:
            ratios.append(replace(limit, period=span, so_far=(used, by_other)))
        elif end > passed and Named in (type(limit.minimum), type(limit.maximum)):
            by_formula.append(replace(limit, period=span, so_far=(0.0, 0.0)))
        elif end > passed:
            bounds = cap.minimum, cap.maximum if in_shares else limit.maximum
            low, high = (max(float(bound - used), 0.0) for bound in bounds)
            left.append(replace(limit, period=span, minimum=low, maximum=high))
    # Limits over different spans may now cover the same periods.
    tightest: dict[tuple[Any, ...], Limit] = {}
    for limit in left:
        other = tightest.get(key := (limit.group, limit.period, limit.over), limit)
        high = min(limit.maximum, other.maximum)
        tightest[key] = replace(
            limit, minimum=min(max(limit.minimum, other.minimum), high), maximum=high
        )
    return [*tightest.values(), *ratios, *by_formula]


def _in_order(rows: tuple[Any, ...], whole: Iterable[Any]) -> tuple[Any, ...]:
    """Users and links keep the order that they have in the whole season."""
    rank = {key: n for n, key in enumerate(dict.fromkeys(row.key for row in whole))}
    return tuple(sorted(rows, key=lambda row: rank[row.key]))


def remaining_entries(whole: Basin, passed: int) -> tuple[Array, Array]:
    """Where the releases and the transfers that remain stand among the whole season's."""
    users, links = whole.network.releases, whole.network.transfers
    return np.flatnonzero(users.period >= passed), np.flatnonzero(links.period >= passed)
