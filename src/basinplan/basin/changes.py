"""New basins made from one: other inflow, other prices, or the rest of the season."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow_table import InflowTable
from basinplan.basin.inflows import Sequences
from basinplan.basin.rows import Storage


def with_sequences(basin: Basin, sequences: Sequences) -> Basin:
    return replace(basin, inflow=InflowTable.of_sequences(sequences))


def with_known_inflow(basin: Basin, inflow: Array) -> Basin:
    return with_sequences(basin, Sequences.equally_likely(inflow[None]))


def rest_of_season(basin: Basin, first: int, volumes: Array) -> Basin:
    """The periods from `first` on, renumbered from 1, starting from the given volumes."""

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
    network, reservoirs, storage = basin.network, [], list(basin.storage)
    for n, row in enumerate(basin.reservoirs):
        row = replace(row, initial=float(volumes[n]), final=float(network.final[n]))
        if row.initial > row.capacity:
            # The storage table allowed more than the usual capacity, so state every period's.
            timing = "stored" if network.stored[n] else "same-period"
            row = replace(row, capacity=row.initial, timing=timing)
            limits = np.array([network.capacity[n], network.lower[n], network.evaporation[n]])
            storage = [each for each in storage if each.reservoir != row.name]
            storage += [Storage(row.name, t, *each) for t, each in enumerate(limits.T.tolist(), 1)]
        reservoirs.append(row)
    return replace(
        basin,
        settings=replace(basin.settings, periods=basin.periods - first + 1, start=start),
        reservoirs=tuple(reservoirs),
        storage=shifted(storage),
        demands=shifted(basin.demands),
        links=shifted(basin.links),
        shortfall=shifted(basin.shortfall),
        inflow=inflow,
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
    return replace(basin, demands=tuple(replace(r, value=r.value * factor) for r in basin.demands))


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
    "link_capacity": _link_capacity,
    "inflow_scale": _inflow_scale,
}
