"""What the formulas remember in mid-season: from a saved month, or else from the records."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.synthetic import follows_on
from basinplan.errors import listing
from basinplan.saved_plans.reading import SavedPlan
from basinplan.simulation.state import State

_ODD_DAYS = 15  # that a common year of weeks may leave out at its end


class _Past(NamedTuple):
    """One earlier period, as columns. NaN is what nothing records."""

    t: int
    volume: Array
    inflow: Array
    series: Array | None
    delivered: Array
    flow: Array
    is_mean: bool = False  # whether those orders are only a plan's means over many seasons


def series_this_season(basin: Basin, t: int) -> Array:
    """[series, period]: the readings if the year is known and has any, or else the means."""
    year, by_period = basin.season_year(t), basin.series_by_period
    if year is None or by_period is None or basin.calendar is None:
        return basin.period_timing.series
    return by_period.in_common_years(basin.calendar.season_starts(np.array([year])))[0]


def recalled(
    basin: Basin, today: State, so_far: Array | None, saved: SavedPlan | None
) -> tuple[Array | None, list[str]]:
    """The memory as today's period opens, and a warning of what had to be guessed.

    Args:
        basin: As it was read, with its record.
        today: Today's period and volumes.
        so_far: The season's inflow [reservoir, period] before today, if it was given.
        saved: The plan that has been followed, if any.
    """
    if not basin.formulas or (saved and saved.start.period > today.period):
        return None, []
    memory = saved.start.memory if saved else None
    past = _this_season(basin, today.period, so_far, saved)
    if saved and memory is not None:
        past = past[saved.start.period :]
    elif past:
        past = [*_earlier_years(basin, today.period), *past]
    if not past:
        return memory, []
    guesses = [_guessed(basin, each, today) for each in past]
    past = [
        each._replace(delivered=each.delivered * np.nan, flow=each.flow * np.nan)
        if each.is_mean
        else each
        for each in past
    ]
    known, guessed = (_replayed(basin, periods, memory) for periods in (past, guesses))
    if not (doubtful := _depend_on_the_unknown(basin, known, today)):
        return guessed, []
    return guessed, [
        f"The past that {listing(doubtful)} must remember is not all on record. What is "
        "missing was guessed: mean inflow, storage that moved evenly to today's, and what the plan "
        "would have taken, or with no plan nothing. Give --observed, or hand each `replan --out` "
        "to the next."
    ]


def _unknown(basin: Basin, t: int, inflow: Array, series: Array | None) -> _Past:
    network = basin.network
    sizes = (
        len(network.names),
        len(network.releases.in_period(t)),
        len(network.transfers.in_period(t)),
    )
    volume, delivered, flow = (np.full((size, 1), np.nan) for size in sizes)
    return _Past(
        t,
        volume,
        inflow[:, t, None],
        None if series is None else series[:, t, None],
        delivered,
        flow,
    )


def _this_season(
    basin: Basin, until: int, so_far: Array | None, saved: SavedPlan | None
) -> list[_Past]:
    network, recorded = basin.network, basin.record_end and basin.record_end.so_far
    inflow = np.full((len(network.names), until), np.nan)
    if so_far is not None:
        inflow[:] = so_far
    elif recorded and recorded.inflow.shape[1] == until:
        inflow[:] = recorded.inflow
    if saved and saved.first_inflow is not None and saved.start.period < until:
        given = inflow[:, saved.start.period]
        given[:] = np.where(np.isnan(given), saved.first_inflow, given)
    series = series_this_season(basin, until)
    past = [_unknown(basin, t, inflow, series) for t in range(until)]
    if past:
        past[0].volume[:, 0] = network.initial
    for each in past if saved else ():
        assert saved
        if each.t == saved.start.period:
            each.volume[:] = saved.start.volume
        if each.t >= saved.start.period or saved.start.knows_past:
            each.delivered[:, 0] = saved.season.delivered[network.releases.in_period(each.t)]
            each.flow[:, 0] = saved.season.flow[network.transfers.in_period(each.t)]
    if saved and saved.method.adapts:
        decided = saved.start.period + saved.is_issued
        past[decided:] = [each._replace(is_mean=True) for each in past[decided:]]
    return past


def _earlier_years(basin: Basin, t: int) -> list[_Past]:
    """Those of the record that lead up to this season, as far back as any sum reaches."""
    years, year, calendar = basin.sequences, basin.season_year(t), basin.calendar
    if not (basin.is_a_year and years and years.span is not None and year and calendar):
        return []
    if abs(calendar.season_starts(np.array([year]))[0] - years.span[-1, 1]) > _ODD_DAYS:
        return []
    reach = max([1, *(place.stop - place.start for place in basin.network.formulas.windows)])
    unbroken = 1 + int(np.cumprod(follows_on(years)[::-1]).sum())
    count = min(-(-reach // basin.periods) + 1, unbroken)
    return [
        _unknown(basin, period, years.inflow[n], None if years.series is None else years.series[n])
        for n in range(-count, 0)
        for period in range(basin.periods)
    ]


def _guessed(basin: Basin, past: _Past, today: State) -> _Past:
    initial = basin.network.initial[:, None]
    on_the_way = initial + (today.volume - initial) * min(past.t / today.period, 1)
    mean = basin.distributions.mean[:, past.t, None]
    return past._replace(
        volume=np.where(np.isnan(past.volume), on_the_way, past.volume),
        inflow=np.where(np.isnan(past.inflow), mean, past.inflow),
        delivered=np.nan_to_num(past.delivered),
        flow=np.nan_to_num(past.flow),
    )


def _replayed(basin: Basin, past: list[_Past], memory: Array | None) -> Array:
    formulas, stages, ages = basin.network.formulas, basin.drought_stages, None
    for t, volume, inflow, series, delivered, flow, _ in past:

        def in_force(
            figures: Array, t: int = t, volume: Array = volume, ages: Array | None = ages
        ) -> Array:
            holds = stages.ages(t, volume, ages, None, figures) > 0
            return np.where(np.isnan(volume).any(), np.nan, holds)

        figures, memory = formulas.work_out(t, volume, inflow, series, memory, in_force)
        formulas.note_taken(memory, t, delivered, flow)
        ages = stages.ages(t, volume, ages, None, figures)
    assert memory is not None
    return memory


def _depend_on_the_unknown(basin: Basin, memory: Array, today: State) -> list[str]:
    """The formulas that it would reach in the rest of the season."""
    formulas, is_unknown = basin.network.formulas, np.zeros(len(basin.network.formulas), bool)
    for t in range(today.period, basin.periods):
        figures, memory = formulas.work_out(
            t, today.volume, basin.distributions.mean[:, t, None], None, memory
        )
        memory[formulas.taken] = 0
        is_unknown |= np.isnan(figures[:, 0])
    return [name for name, unknown in zip(formulas.names, is_unknown, strict=True) if unknown]
