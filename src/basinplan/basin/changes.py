"""New basins made from one: other inflow, other prices, or the rest of the season."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow_table import InflowTable
from basinplan.basin.inflows import Sequences
from basinplan.basin.rows import Limit, Storage, groups_of


def with_sequences(basin: Basin, sequences: Sequences) -> Basin:
    return replace(basin, inflow=InflowTable.of_sequences(sequences))


def with_volumes(basin: Basin, volumes: Array) -> Basin:
    """The same season from other opening volumes, with the same final ones."""
    network, reservoirs, storage = basin.network, [], list(basin.storage)
    for n, row in enumerate(basin.reservoirs):
        final = None if network.carryover.given[n] else float(network.final[n])
        row = replace(row, initial=float(volumes[n]), final=final)
        if row.initial > row.capacity:
            # The storage table allowed more than the usual capacity, so state every period's.
            timing = "stored" if network.stored[n] else "same-period"
            row = replace(row, capacity=row.initial, timing=timing)
            own = {each.period: each for each in storage if each.reservoir == row.name}
            storage = [each for each in storage if each.reservoir != row.name]
            storage += [
                replace(own.get(t, Storage(row.name, t)), capacity=capacity)
                for t, capacity in enumerate(network.capacity[n].tolist(), 1)
            ]
        reservoirs.append(row)
    return replace(basin, reservoirs=tuple(reservoirs), storage=tuple(storage))


def _after(basin: Basin, periods: int, release: Array, flow: Array) -> dict[str, Any]:
    """The water in transit and the last flows once so many periods have passed."""
    network, links = basin.network, basin.network.transfers
    if not (network.has_memory and periods):
        return {"links": basin.links, "in_transit": basin.in_transit}
    sent = release * (network.releases.period < periods), flow * (links.period < periods)
    to_come = network.carried(*sent)[:, periods:]
    last = {links.keys[n][:3]: float(flow[n]) for n in np.flatnonzero(links.period == periods - 1)}
    return {
        "links": tuple(replace(row, initial_flow=last.get(row.key, 0.0)) for row in basin.links),
        "in_transit": tuple(
            (network.names[n], t + 1, float(to_come[n, t]))
            for n, t in np.argwhere(to_come).tolist()
        ),
    }


def next_season(basin: Basin, volumes: Array, release: Array, flow: Array) -> Basin:
    """The season that follows one with these deliveries and flows."""
    return replace(with_volumes(basin, volumes), **_after(basin, basin.periods, release, flow))


def _limits_left(basin: Basin, first: int, release: Array, flow: Array) -> list[Limit]:
    network, left = basin.network, []
    for limit, cap in {cap.limit: cap for cap in network.caps}.items():
        start, end = limit.period or (1, basin.periods)
        used = 0.0
        if limit.over == "total":
            used += release[cap.releases][network.releases.period[cap.releases] < first - 1].sum()
            used += flow[cap.flows][network.transfers.period[cap.flows] < first - 1].sum()
        if end >= first:
            span = max(start - first + 1, 1), end - first + 1
            low, high = (max(float(bound - used), 0.0) for bound in (limit.minimum, limit.maximum))
            left.append(replace(limit, period=span, minimum=low, maximum=high))
    # Limits over different spans may now cover the same periods.
    tightest: dict[tuple[Any, ...], Limit] = {}
    for limit in left:
        other = tightest.get(key := (limit.group, limit.period, limit.over), limit)
        high = min(limit.maximum, other.maximum)
        tightest[key] = replace(
            limit, minimum=min(max(limit.minimum, other.minimum), high), maximum=high
        )
    return list(tightest.values())


def _in_order(rows: tuple[Any, ...], whole: Iterable[Any]) -> tuple[Any, ...]:
    """Users and links keep the order that they have in the whole season."""
    rank = {key: n for n, key in enumerate(dict.fromkeys(row.key for row in whole))}
    return tuple(sorted(rows, key=lambda row: rank[row.key]))


def rest_of_season(
    basin: Basin, first: int, volumes: Array, so_far: tuple[Array, Array] | None = None
) -> Basin:
    """The periods from `first` on, renumbered from 1, starting from the given volumes.

    `so_far` holds the season's deliveries and flows, of which the earlier ones are used.
    """
    network = basin.network
    release, flow = so_far or (np.zeros(len(network.releases)), np.zeros(len(network.transfers)))

    def shifted(rows: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(
            replace(row, period=row.period - first + 1) if row.period else row
            for row in rows
            if (row.period or first) >= first
        )

    if basin.sequences:
        rest = replace(basin.sequences, inflow=basin.sequences.inflow[:, :, first - 1 :])
        inflow = InflowTable.of_sequences(rest)
    else:
        table, kept = basin.inflow, basin.inflow.when >= first
        inflow = InflowTable(
            "inflows",
            table.reservoir[kept],
            table.when[kept] - first + 1,
            table.inflow[kept],
            table.probability[kept],
            table.scenario[kept],
        )
    start = basin.calendar.start_of(first) if basin.calendar else ""
    state, opened = _after(basin, first - 1, release, flow), with_volumes(basin, volumes)
    demands, links = (_in_order(shifted(rows), rows) for rows in (basin.demands, state["links"]))
    groups = set().union(*map(groups_of, demands + links))
    return replace(
        opened,
        settings=replace(basin.settings, periods=basin.periods - first + 1, start=start),
        storage=shifted(opened.storage),
        demands=demands,
        links=links,
        shortfall=shifted(basin.shortfall),
        limits=tuple(
            row for row in _limits_left(basin, first, release, flow) if row.group in groups
        ),
        in_transit=state["in_transit"],
        inflow=inflow,
    )


def end_to_end(basin: Basin, years: Sequences) -> Basin:
    """All these years as one long season, whose inflow is known."""
    periods, starts = basin.periods, range(0, len(years) * basin.periods, basin.periods)

    def yearly(rows: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(
            replace(row, period=row.period + start) if row.period else row
            for row in rows
            for start in (starts if row.period else [0])
        )

    spans = ((row, row.period or (1, periods)) for row in basin.limits)
    inflow = np.concatenate(list(years.inflow), axis=1)
    return replace(
        basin,
        settings=replace(basin.settings, periods=inflow.shape[1]),
        **{
            table: yearly(getattr(basin, table))
            for table in ("storage", "demands", "links", "shortfall")
        },  # type: ignore[arg-type]
        limits=tuple(replace(row, period=(a + s, b + s)) for row, (a, b) in spans for s in starts),
        inflow=InflowTable.of_sequences(Sequences.equally_likely(inflow[None])),
    )


def rest_positions(whole: Basin, rest: Basin) -> tuple[Array, Array]:
    """Where the releases and the transfers of the rest of a season stand among the whole one's."""
    network, passed = whole.network, whole.periods - rest.periods
    return np.flatnonzero(network.releases.period >= passed), np.flatnonzero(
        network.transfers.period >= passed
    )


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
        replace(r, capacity=r.capacity * factor) if r.capacity < np.inf else r for r in basin.links
    )
    return replace(basin, links=tuple(links))


def _inflow_scale(basin: Basin, factor: float) -> Basin:
    return replace(basin, inflow=replace(basin.inflow, inflow=basin.inflow.inflow * factor))


FACTORS: dict[str, Callable[[Basin, float], Basin]] = {
    "transfer_cost": _transfer_cost,
    "shortfall_cost": _shortfall_cost,
    "release_value": _release_value,
    "volume_share": _volume_share,
    "initial_share": _initial_share,
    "link_capacity": _link_capacity,
    "inflow_scale": _inflow_scale,
}
