"""A run of the rules as tables, with a row for each date."""

from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.planning.plan import Columns, tidy
from basinplan.simulation.rule_years import Years
from basinplan.studies.reliability.inflow_years import InflowYears


def year_labels(source: InflowYears, years: Years) -> list[str]:
    """The name of each year or sequence."""
    if source.generator:
        return [str(year + 1) for year in years.year]
    return [source.sequences.labels[n] for n in years.replicate + years.year]


def period_dates(basin: Basin, source: InflowYears, years: Years) -> Array | None:
    """The first day of each period, as [year, period], where the years are a record's."""
    span, calendar = source.sequences.span, basin.calendar
    if source.generator or span is None or calendar is None:
        return None
    first = span[years.replicate + years.year, 0].astype("M8[D]").astype("M8[Y]").astype(int) + 1970
    return calendar.edges(first, basin.periods)[:, :-1]


def tables(basin: Basin, source: InflowYears, years: Years) -> dict[str, Columns]:
    network, users = basin.network, basin.network.releases
    labels, dates = np.array(year_labels(source, years), object), period_dates(basin, source, years)

    def table(names: tuple[str, ...], keys: Any, **figures: Array) -> Columns:
        """Each key ends with its period, and each figure is [key, year]."""
        period = np.array([key[-1] for key in keys], int)
        year = np.repeat(np.arange(len(labels)), len(keys))
        row = np.tile(np.argsort(period, kind="stable"), len(labels))
        columns: dict[str, Array] = {}
        if dates is not None:
            columns["date"] = np.datetime_as_string(dates[year, period[row] - 1])
        if source.generator:
            columns["replicate"] = years.replicate[year] + 1
        columns |= {"year": labels[year], "period": period[row]}
        for n, name in enumerate(names):
            columns[name] = np.array([key[n] for key in keys], object)[row]
        for name, figure in figures.items():
            cells = np.broadcast_to(figure, (len(keys), len(labels)))[row, year]
            columns[name] = tidy(cells) if cells.dtype == float else cells
        return {name: cells.tolist() for name, cells in columns.items()}

    def cells_of(names: tuple[str, ...]) -> list[tuple[str, int]]:
        return [(name, t + 1) for name in names for t in range(basin.periods)]

    def by_cell(figure: Array) -> Array:
        return figure.reshape(-1, len(labels))

    water = {name: by_cell(getattr(years, name)) for name in ("inflow", "volume", "spill")}
    served = {
        "demand": users.maximum[:, None],
        "allowed": years.allowed,
        "delivered": years.delivered,
    }
    in_force = by_cell(years.stages).astype(int)
    flows = {"flow": years.flow}
    if len(network.turbines):
        flows["energy"] = np.zeros_like(years.flow)
        flows["energy"][network.turbines.entry] = years.energy(network)
    return {
        "volumes": table(("reservoir",), cells_of(network.names), **water),
        "deliveries": table(("reservoir", "user"), users.keys, **served),
        "flows": table(("from", "to", "name"), network.transfers.keys, **flows),
        "stages": table(("stage",), cells_of(basin.drought_stages.names), in_force=in_force),
    }
