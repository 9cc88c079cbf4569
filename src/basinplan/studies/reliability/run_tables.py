"""A run of the rules as tables, with a row for each date."""

from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import iso
from basinplan.basin.real_years import YearLayout
from basinplan.planning.plan import Columns, tidy
from basinplan.simulation.under_rules.years import Years
from basinplan.studies.reliability.inflow_years import InflowYears


def year_labels(source: InflowYears, years: Years) -> list[str]:
    """The name of each year or sequence."""
    return list(map(source.label_of, years.replicate.tolist(), years.year.tolist()))


def period_dates(layout: YearLayout, source: InflowYears, years: Years) -> Array | None:
    """The first day of each period, as [year, period], where the years have dates."""
    if not source.given:
        return None
    replicates = years.replicate.tolist()
    dates: dict[int, Any] = {
        n: source.given[n].dates(layout.common.calendar) for n in {*replicates}
    }
    if dates[replicates[0]] is None:
        return None
    return np.array([dates[n][year] for n, year in zip(replicates, years.year, strict=True)])


def tables(layout: YearLayout, source: InflowYears, years: Years) -> dict[str, Columns]:
    """Periods are counted through each year as it is, so 29 February has a number of its own."""
    basin, network = layout.basin, layout.basin.network
    labels, dates = (
        np.array(year_labels(source, years), object),
        period_dates(layout, source, years),
    )
    has_period = years.stretch > 0

    def table(names: tuple[str, ...], keys: Any, **figures: Array) -> Columns:
        """Each key ends with its period, and each figure is [key, year]."""
        period = np.array([key[-1] - 1 for key in keys], int)
        order = np.argsort(period, kind="stable")
        year, position = np.nonzero(has_period[period[order]].T)
        row = order[position]
        columns: dict[str, Array] = {}
        if dates is not None:
            columns["date"] = np.array(iso(dates[year, period[row]]), object)
        if source.replaces_record:
            columns["replicate"] = np.array(list(map(source.name_of, years.replicate.tolist())))[
                year
            ]
        columns |= {"year": labels[year], "period": has_period.cumsum(axis=0)[period[row], year]}
        for n, name in enumerate(names):
            columns[name] = np.array([key[n] for key in keys], object)[row]
        for name, figure in figures.items():
            cells = figure[row, year]
            columns[name] = tidy(cells) if cells.dtype == float else cells
        return {name: cells.tolist() for name, cells in columns.items()}

    def cells_of(names: tuple[str, ...]) -> list[tuple[str, int]]:
        return [(name, t + 1) for name in names for t in range(basin.periods)]

    def by_cell(figure: Array) -> Array:
        return figure.reshape(-1, len(labels))

    water = {name: by_cell(getattr(years, name)) for name in ("inflow", "volume", "spill")}
    if (levels := basin.levels).tables:
        by_lake = [levels.at(name, years.volume[n]) for n, name in enumerate(network.names)]
        water[f"level ({levels.unit})"] = by_cell(np.array(by_lake))
    served = {name: getattr(years, name) for name in ("demand", "allowed", "delivered")}
    in_force = by_cell(years.stages).astype(int)
    flows = {"flow": years.flow}
    if len(network.turbines):
        flows["energy"] = np.zeros_like(years.flow)
        flows["energy"][network.turbines.entry] = years.energy
    figures = {}
    if names := network.formulas.names:
        figures["formulas"] = table(("name",), cells_of(names), value=by_cell(years.figures))
    return {
        "volumes": table(("reservoir",), cells_of(network.names), **water),
        "deliveries": table(("reservoir", "user"), network.releases.keys, **served),
        "flows": table(("from", "to", "name"), network.transfers.keys, **flows),
        "stages": table(("stage",), cells_of(basin.drought_stages.names), in_force=in_force),
        **figures,
    }
