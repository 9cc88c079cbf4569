"""From a basin's inflow tables to what they stand for, with any inflow factors applied."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.calendar import Calendar
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.basin.inflow.forecast import Forecast, read_forecast
from basinplan.basin.inflow.history import RecordEnd, read_history
from basinplan.basin.inflow.replicates import Replicate
from basinplan.basin.inflow.table import InflowTable, read_distributions, read_scenarios
from basinplan.basin.rows import Description, Settings
from basinplan.errors import Diagnostics


class Inflow(NamedTuple):
    distributions: Distributions | None = None
    sequences: Sequences | None = None
    real_years: Replicate | None = None
    record_end: RecordEnd | None = None
    forecast: Forecast | None = None

    def times(self, factors: Array, calendar: Calendar | None) -> "Inflow":
        """Every part, with its inflow multiplied by `factors` [reservoir, period]."""
        known, sequences, real_years, end, forecast = self
        assert known
        if sequences:
            sequences = replace(sequences, inflow=sequences.inflow * factors)
            known = sequences.distributions()
        else:
            known = replace(known, points=known.points * factors[:, :, None])
        if end and end.so_far:
            so_far = end.so_far.inflow * factors[:, : end.so_far.inflow.shape[1]]
            end = end._replace(so_far=end.so_far._replace(inflow=so_far))
        if forecast:  # it may run on into later seasons
            periods = np.arange(forecast.is_given.shape[1]) % factors.shape[1]
            traces = replace(forecast.traces, inflow=forecast.traces.inflow * factors[:, periods])
            forecast = replace(forecast, traces=traces)
        real_years = real_years.times(factors, calendar) if real_years else None
        return Inflow(known, sequences, real_years, end, forecast)


def inflow_factors(basin: Description) -> Array:
    """[reservoir, period]. One for a period replaces the reservoir's own."""
    index = {row.name: n for n, row in enumerate(basin.reservoirs)}
    own = np.array([row.inflow_factor for row in basin.reservoirs], float)
    factors = np.repeat(own[:, None], basin.settings.periods, axis=1)
    for row in basin.storage:
        if row.inflow_factor is not None:
            factors[index[row.reservoir], row.period - 1] = row.inflow_factor
    return factors


def interpret_inflow(
    table: InflowTable,
    forecast_table: InflowTable | None,
    names: tuple[str, ...],
    settings: Settings,
    found: Diagnostics,
) -> Inflow:
    assert table.kind == "history" or not forecast_table, "a forecast stands beside a history"
    if table.kind == "inflows":
        return Inflow(read_distributions(table, names, settings.periods, found))
    forecast = read_forecast(forecast_table, names, settings, found) if forecast_table else None
    if not len(table.inflow):
        found.error(table.place(), "", "there are no rows of inflow", "Add them below the header.")
    elif table.kind == "scenarios":
        everything = np.ones((len(names), settings.periods), bool)
        sequences = replace(read_scenarios(table, names, everything, found), series=table.series)
        return Inflow(sequences.distributions(), sequences)
    elif calendar := Calendar.of(settings):
        if record := read_history(table, names, calendar, found):
            return Inflow(record.common_years.distributions(), *record, forecast)
    elif not (settings.period_length and settings.start):
        message = "a history needs period_length and start"
        remedy = 'Add, for example, period_length = "month" and start = "October".'
        found.error(settings.place, "", message, remedy)
    return Inflow()
