"""The inflow to look ahead on: the forecast, past years scaled to this one, or the record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import day_number, iso
from basinplan.basin.changes import with_sequences
from basinplan.basin.inflow.analogue_years import (
    FEWEST_YEARS,
    by_season,
    like_years,
    moved_to,
    run_on,
)
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.forecast import (
    FORECAST,
    RECORD,
    SEASON_SO_FAR,
    Forecast,
    InflowUsed,
    forecast_year,
    is_issued_in,
)
from basinplan.errors import Problem, amount, bad_input, counted, listing

_FAR_OUTSIDE = 1.5  # times the record's extreme, beyond which a slip of units is likely


class Ahead(NamedTuple):
    basin: Basin  # whose inflow is the one to look ahead on
    seasons: Array | None  # the same as [sequence, reservoir, period], with any later seasons


class _Choice(NamedTuple):
    """Sequences that may run past the season, and what is to be said of them."""

    sequences: Sequences
    source: str
    notes: list[str]
    warnings: list[str]


def looking_ahead(basin: Basin, no_forecast: bool | None = None) -> Basin:
    """The basin as it is seen from the start of the season."""
    return ahead_from(basin, 0, no_forecast).basin


def ahead_from(
    basin: Basin,
    t: int,
    no_forecast: bool | None = None,
    observed: Array | None = None,
    until: int = 0,
) -> Ahead:
    """The basin as it is seen from the start of a period.

    Args:
        basin: One that this has already made is left as it is, unless `observed` is given.
        t: The period, counted from 0.
        no_forecast: Whether to set the forecast aside.
        observed: The season so far as [reservoir, period], with NaN where it is not known. By
            default it comes from the history, if that ends as the period starts.
        until: The last period that is wanted, if that is past the season.
    """
    years, until = basin.sequences, max(until, basin.periods)
    is_given = observed is not None and not np.isnan(observed).all()
    if (
        no_forecast
        and basin.inflow.kind == "scenarios"
        and basin.inflow_used.source != SEASON_SO_FAR
    ):
        message = "--no-forecast leaves no inflow, as there is no record to use instead"
        raise bad_input(message, "Name a basin with history.csv, or drop it.", basin.inflow.file)
    if is_given and len(years or ()) < FEWEST_YEARS:
        message = f"--observed needs a record of at least {FEWEST_YEARS} years to compare it with"
        raise bad_input(message, "Add them to history.csv, or drop it.", basin.inflow.file)
    if years is None:
        return Ahead(basin, None)

    if basin.forecast and _covers(basin, basin.forecast, t) and not no_forecast:
        choice = _forecast(basin, basin.forecast, t, until)
        if is_given:
            choice.warnings.append(
                "--observed was not used, as the forecast already allows for the season so far. "
                "Add --no-forecast to use it instead."
            )
    else:
        choice = _past_years(basin, years, t, observed, until)
        choice.notes[:0] = _why_no_forecast(basin, t, no_forecast)
        if choice.source == RECORD:
            return Ahead(_as_it_is(basin, choice.notes, t), choice.sequences.inflow)

    date = basin.settings.forecast_from if choice.source == FORECAST else ""
    year = basin.season_year(t)
    if date and basin.forecast:
        year = forecast_year(basin.settings, int(basin.forecast.periods[0]))
    said = tuple(choice.notes), tuple(choice.warnings)
    origin = InflowUsed(choice.source, *said, date, basin.has_record, year)
    inflow = choice.sequences.inflow.copy()
    # The past is the same for all, so that only what is to come tells wet sequences from dry.
    inflow[:, :, :t] = choice.sequences.mean().inflow[:, :, :t]
    season = replace(choice.sequences, inflow=inflow[:, :, : basin.periods], span=None)
    notes = (*basin.notes, *basin.inflow_notes)
    return Ahead(with_sequences(basin, season, origin=origin, notes=notes), inflow)


def _covers(basin: Basin, forecast: Forecast, t: int) -> bool:
    """One that was issued during a period covers it in part, though it has no row for it."""
    return t in forecast.periods or (
        t == forecast.periods[0] - 1 and is_issued_in(basin.settings, t)
    )


def _as_it_is(basin: Basin, notes: list[str], t: int) -> Basin:
    """With its own sequences, which in a basin with no history may be a dated forecast."""
    date = basin.settings.forecast_from
    if basin.origin:
        return basin
    if date and basin.inflow.kind == "scenarios":
        note = f"This uses the forecast from {date}."
        year = forecast_year(basin.settings, 0)
        return replace(basin, origin=InflowUsed(FORECAST, (note,), (), date, False, year))
    if not notes:
        return basin
    settings = replace(basin.settings, forecast_from="")
    origin = InflowUsed(RECORD, tuple(notes), year=basin.season_year(t))
    return replace(basin, settings=settings, forecast_table=None, origin=origin)


def _why_no_forecast(basin: Basin, t: int, no_forecast: bool | None) -> list[str]:
    if not basin.forecast:
        return []
    if no_forecast:
        return ["This uses the record, as the forecast was set aside (--no-forecast)."]
    return [
        f"This uses the record, as {_named(basin)} is for {_span(basin, basin.forecast.periods)} "
        f"and does not cover {basin.period_names[t]}."
    ]


def _named(basin: Basin) -> str:
    date = basin.settings.forecast_from
    return f"the forecast from {date}" if date else "the forecast"


def _span(basin: Basin, periods: Array) -> str:
    assert basin.calendar and basin.forecast
    year = forecast_year(basin.settings, int(basin.forecast.periods[0]))
    names = basin.calendar.labels(int(periods[-1]) + 1, year)
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    return " and ".join(" to ".join(dict.fromkeys(names[t] for t in run[[0, -1]])) for run in runs)


def _seasons(basin: Basin, periods: int) -> int:
    return -(-periods // basin.periods)


def _past_years(
    basin: Basin, years: Sequences, t: int, observed: Array | None, until: int
) -> _Choice:
    record, notes = run_on(years, _seasons(basin, until)), []
    so_far = basin.record_end and basin.record_end.so_far
    if observed is None and so_far and t:
        over = so_far.inflow.shape[1]
        if over == t and len(years) >= FEWEST_YEARS:
            observed = so_far.inflow
            notes.append(
                f"The record's last season, {so_far.label}, was taken as the season so far. "
                "--observed none sets it aside."
            )
        elif over != t:
            notes.append(
                f"The season so far was not allowed for, as the record ends with "
                f"{basin.period_names[over - 1]} of {so_far.label}. Bring it up to date, or give "
                "--observed."
            )
    if observed is None or np.isnan(observed).all():
        return _Choice(replace(years, inflow=record), RECORD, notes, [])

    is_known, is_ahead = np.zeros((2, *record.shape[1:]), bool)
    is_known[:, :t], is_ahead[:, t:] = ~np.isnan(observed), True
    total, past = np.nansum(observed), record[:, is_known].sum(axis=1)
    totals, parts = np.full(len(years), total), by_season(is_ahead, basin.periods)
    moved = moved_to(record, is_known, totals, np.arange(len(years)), parts)
    rest = [each[:, :, t : basin.periods].sum() for each in (moved, record)]
    change = f", to {rest[0] / rest[1]:.0%} of their usual total" if rest[1] > 0 else ""
    notes.append(
        f"Inflow so far is {amount(total, basin.settings.volume_unit)}, against a median of "
        f"{amount(float(np.median(past)))}. The rest of each of the {len(years)} past years was "
        f"scaled to suit{change}."
    )
    warnings = _unlike_record(basin, "Inflow so far", total, past)
    has_inflow = record[:, :, :t].any(axis=0)
    if lacking := np.flatnonzero((has_inflow & ~is_known[:, :t]).any(axis=1)).tolist():
        names = listing(basin.network.names[n] for n in lacking)
        warnings.append(
            f"The season so far lacks some periods for {names}. The rest was compared with the "
            "same periods of past years."
        )
    return _Choice(replace(years, inflow=moved), SEASON_SO_FAR, notes, warnings)


def _unlike_record(basin: Basin, what: str, total: float, past: Array) -> list[str]:
    low, high = past.min(), past.max()
    if low - abs(low) * (1 - 1 / _FAR_OUTSIDE) <= total <= high + abs(high) * (_FAR_OUTSIDE - 1):
        return []
    return [
        f"{what} is {amount(total, basin.settings.volume_unit)}, far outside the record's "
        f"{amount(low)} to {amount(high)} for the same periods. Check its unit."
    ]


def _forecast(basin: Basin, forecast: Forecast, t: int, until: int) -> _Choice:
    """Its traces, with whatever they lack taken from past years that were like them."""
    assert basin.sequences
    years = _other_years(basin, basin.sequences)
    width = _seasons(basin, until) * basin.periods
    record, traces = run_on(years, width // basin.periods), forecast.traces
    shown = min(width, forecast.is_given.shape[1])
    is_given, given = np.zeros(record.shape[1:], bool), np.zeros((len(traces), *record.shape[1:]))
    is_given[:, :shown] = forecast.is_given[:, :shown]
    given[:, :, :shown] = traces.inflow[:, :, :shown]
    # Likeness is judged within this season, so that it is the same however far one looks.
    is_known = by_season(is_given, basin.periods)[0]
    past, totals = record[:, is_known].sum(axis=1), given[:, is_known].sum(axis=1)

    notes = [
        f"This uses {_named(basin)}: {counted(len(traces), 'trace')} for "
        f"{_span(basin, forecast.periods)}."
    ]
    middle = float(np.median(totals))
    warnings = list(map(str, stale_forecast(basin)))
    warnings += _unlike_record(basin, "The median trace", middle, past)
    is_lacking = ~is_given & record.any(axis=0)
    is_lacking[:, :t] = False
    is_lacking_now = is_lacking[:, : basin.periods].any()
    # A forecast that holds the whole of this season keeps its own number of traces.
    chosen = like_years(past, totals)[:, : None if is_lacking_now else 1]
    count = chosen.shape[1]
    is_covered = np.isin(np.arange(width), forecast.periods)
    parts = [
        *by_season(is_lacking & is_covered, basin.periods),
        *by_season(is_lacking & ~is_covered, basin.periods),
    ]
    moved = moved_to(record, is_known, totals.repeat(count), chosen.ravel(), parts)
    inflow = np.where(is_given, given.repeat(count, axis=0), moved)
    labels = traces.labels
    if count > 1:
        labels = tuple(
            f"{label} with {years.labels[year]}"
            for label, own in zip(labels, chosen, strict=True)
            for year in own
        )
    is_lacking[:, until:] = False
    if is_lacking.any():
        notes.append(_completion_note(basin, is_lacking, is_covered, count))
    sequences = Sequences(inflow, traces.probability.repeat(count) / count, labels)
    return _Choice(sequences, FORECAST, notes, warnings)


def _other_years(basin: Basin, years: Sequences) -> Sequences:
    """A forecast for a year of the record must not be completed with what really came."""
    if not basin.settings.forecast_from or years.span is None:
        return years
    day = day_number(basin.settings.forecast_from)
    is_other = (day < years.span[:, 0]) | (day >= years.span[:, 1])
    return years.subset(is_other) if is_other.any() else years


def _completion_note(basin: Basin, is_lacking: Array, is_covered: Array, count: int) -> str:
    lacks = []
    if left_out := np.flatnonzero(is_lacking[:, is_covered].any(axis=1)).tolist():
        lacks.append(f"for {listing(basin.network.names[n] for n in left_out)}")
    if len(later := np.flatnonzero(is_lacking.any(axis=0) & ~is_covered)):
        lacks.append(f"for {_span(basin, later)}")
    how = "a past year whose inflow was like it"
    if count > 1:
        how = f"each of {count} past years whose inflow was like it, and so became {count} traces"
    return f"Each trace was completed {' and '.join(lacks)} from {how}."


def stale_forecast(basin: Basin) -> list[Problem]:
    """A warning, once the record has run more than a period past the forecast's first day."""
    date, end, calendar = basin.settings.forecast_from, basin.record_end, basin.calendar
    if not (basin.forecast and date and end and calendar):
        return []
    if end.day <= calendar.period_after(day_number(date)):
        return []
    last = iso(end.day - 1)
    message = f"The forecast from {date} may be out of date, as the record runs to {last}"
    return [Problem(message, "Import a newer one, or add --no-forecast.")]
