"""Running the rules through some real dates, from the volumes that were logged."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan import progress
from basinplan.argument_types import checks_types
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import Spans, iso
from basinplan.basin.inflow.history import sum_record
from basinplan.basin.inflow.replicates import Replicate
from basinplan.basin.real_years import YearLayout
from basinplan.errors import Diagnostics, bad_input, listing
from basinplan.files.read import PathLike, Paths
from basinplan.planning.options import Models, PlanOptions, prepare
from basinplan.policies.rules.notes import rule_notes, rule_warnings
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.conditions import stages_in_doubt
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.state import State
from basinplan.simulation.year_chain import Handover
from basinplan.studies.checked_run import CheckedRun
from basinplan.studies.operated_periods import OperatedPeriods, PeriodRecorder
from basinplan.studies.reliability.replay import Replay

_LATEST_WEEK = 7  # days by which a record's weeks may drift against the year


class _Record(NamedTuple):
    """Every period of the years that the history touches, in order."""

    years: Replicate
    year: Array
    period: Array  # its place in the year's layout
    spans: Spans
    has_inflow: Array

    @staticmethod
    def of(basin: Basin) -> "_Record":
        calendar, table = basin.calendar, basin.inflow
        if not (calendar and basin.real_years and table.kind == "history"):
            remedy = "Import an operations log with --operations, or an inflow record."
            raise bad_input("a run through real dates needs a history", remedy, table.file)
        summed = sum_record(table, basin.network.names, calendar, Diagnostics())
        assert summed
        years = summed.real
        if not table.is_factored:
            years = years.times(basin.inflow_factors, calendar)
        if basin.series_by_period:
            years = replace(years, series=basin.series_by_period.in_real_years(years)[0])
        first, days = years.dates(calendar), years.days
        assert first is not None
        if days is None:
            days = summed.spans.days
        year, period = np.nonzero(days)
        spans = Spans(first[year, period], (first + days)[year, period])
        has_inflow = np.asarray(~np.isnan(years.inflow[year, :, period]).any(axis=1))
        return _Record(years, year, period, spans, has_inflow)

    @property
    def follows_on(self) -> Array:
        """Whether each period but the first starts as the one before it ends."""
        return np.abs(self.spans.first[1:] - self.spans.after[:-1]) < _LATEST_WEEK


@checks_types
def replay(
    basin: Basin | PathLike,
    start: str | None = None,
    end: str | None = None,
    *,
    model: Models = None,
    data: Paths = None,
) -> Replay:
    """Run the rules through some dates of the history, and set that beside the operations log.

    Args:
        basin: A Basin with a history, or the path to one.
        start: The first day, such as "2013-10-01". A month or a year stands for its first day.
            By default, the run starts as early as the log and an unbroken history allow.
        end: The last day, month or year. By default, the run goes on as long as they allow.
        model: An edited copy of a file in models/, or its `model`. The rules keep what it adds.
        data: A .dat file that fills that model's own sets and parameters.
    """
    basin, options = prepare(basin, {"model": model, "data": data})
    return replay_rules(basin, options, _day(start, "--from", 0), _day(end, "--to", 1))


def _day(text: str | None, flag: str, later: int) -> int | None:
    """The day on which this day, month or year starts, or with `later` as 1 the next one does."""
    if text is None:
        return None
    try:
        if not (text[:4].isdecimal() and len(text) in (4, 7, 10) and text[4:5] in "-"):
            raise ValueError
        return int((np.datetime64(text) + later).astype("M8[D]").astype(int))
    except ValueError:
        raise bad_input(f"{flag} cannot be {text!r}", "Give a date, such as 2014-10-01.") from None


def replay_rules(
    basin: Basin, options: PlanOptions, first: int | None = None, after: int | None = None
) -> Replay:
    """`replay`, once its choices are made. `after` is the day after the last."""
    record, network = _Record.of(basin), basin.network
    volume, outflow, opening = np.full((3, len(record.year), len(network.names)), np.nan)
    for log in basin.operations:
        n = network.index[log.reservoir]
        opening[:, n], volume[:, n] = (log.volumes_before(day) for day in record.spans)
        outflow[:, n] = log.outflows_in(record.spans)
    chosen = _chosen(record, opening, volume, first, after)
    spans, logged = Spans(*(each[chosen] for each in record.spans)), opening[chosen[0]]
    volumes = np.where(np.isnan(logged), network.initial, logged)
    lived = OperatedPeriods.joined(list(_years(basin, options, record, chosen, volumes)))
    warnings = [*rule_warnings(basin), *_opening_doubts(basin, record, chosen[0], logged, volumes)]
    notes = rule_notes(basin)
    if first not in (None, spans.first[0]) or after not in (None, spans.after[-1]):
        notes.append("Only whole periods were run, so the dates are not quite those asked for.")
    # It runs years with gaps too, so a warning that those were dropped would be untrue.
    about_input = (str(each) for each in basin.warnings if "dropped" not in each.message)
    recorded = {"volume": volume[chosen], "outflow": outflow[chosen]}
    return Replay(basin, spans, volumes, lived, recorded, tuple(notes), (*about_input, *warnings))


def _chosen(
    record: _Record, opening: Array, closing: Array, first: int | None, after: int | None
) -> Array:
    """The periods to run. An end that is not given goes as far as the log and the history do."""
    spans, every = record.spans, np.flatnonzero(record.has_inflow)
    earliest, latest = spans.first[every[0]], spans.after[every[-1]]
    known = f"The history runs from {iso(earliest)} to {iso(latest - 1)}."
    start = earliest if first is None else first
    stop = latest if after is None else after
    wanted = (spans.first >= start) & (spans.after <= stop)
    is_beyond = start < earliest or stop > latest
    if is_beyond or not (wanted & record.has_inflow).any():
        raise bad_input("the history does not have whole periods for those dates", known)
    for given, volumes, way in ((first, opening, 1), (after, closing, -1)):
        is_logged = wanted & record.has_inflow & ~np.isnan(volumes).all(axis=1)
        if given is None:
            usable = is_logged if is_logged.any() else wanted & record.has_inflow
            wanted &= np.logical_or.accumulate(usable[::way])[::way]
    inside = np.flatnonzero(wanted & record.has_inflow)
    breaks = np.flatnonzero((np.diff(inside) > 1) | ~record.follows_on[inside[:-1]])
    stretches = np.split(inside, breaks + 1)
    if first is not None and after is not None and len(stretches) > 1:
        day = iso(spans.after[stretches[0][-1]])
        message = f"the history has no inflow for the period from {day}"
        raise bad_input(message, "Add it, or choose dates on one side of that.")
    if first is None and after is None:
        return max(reversed(stretches), key=len)
    return stretches[-1] if first is None else stretches[0]


def _years(
    basin: Basin, options: PlanOptions, record: _Record, chosen: Array, volumes: Array
) -> Iterator[OperatedPeriods]:
    """Each is run to its end for the independent check, on mean inflow after the last period."""
    years, calendar = record.years, basin.calendar
    assert calendar
    layout, options = YearLayout(basin, years.days is not None), replace(options, is_followed=True)
    rules: dict[int, Rules] = {}
    numbers, handed_over = np.unique(record.year[chosen]), None
    with progress.stage("Replaying", len(numbers)) as show:
        for done, number in enumerate(numbers):
            days = None if years.days is None else years.days[number]
            year, places = layout.year(
                np.ones(basin.periods) if days is None else days / calendar.count
            )
            own = np.searchsorted(
                places.periods, record.period[chosen[record.year[chosen] == number]]
            )
            network, met = year.basin.network, years.with_series[number][:, places.periods].copy()
            met[: len(volumes), own[-1] + 1 :] = year.basin.distributions.mean[:, own[-1] + 1 :]
            start = State.observed(network, int(own[0]), volumes)
            if handed_over is not None:
                start = Handover(network).unpacked(handed_over)
            if id(year) not in rules:
                rules[id(year)] = Rules(basin, options, year)
            recorder, physics = PeriodRecorder(network), Physics(year.basin, buys=False)
            recorders = recorder, CheckedRun(year.basin, buys=False)
            trial = Trial(rules[id(year)], physics, recorders, start, is_followed=True)
            (end,) = simulate([trial], met.T[own[0] :, :, None], np.ones(1))
            handed_over = Handover(network).packed(end.next_season(network), 1)
            yield recorder.periods.first(len(own))
            show(done + 1)


def _opening_doubts(
    basin: Basin, record: _Record, first: int, logged: Array, volumes: Array
) -> list[str]:
    network, day, doubts = basin.network, iso(record.spans.first[first]), []
    if len(unlogged := np.flatnonzero(np.isnan(logged) & ~network.is_junction)):
        names = listing(network.names[n] for n in unlogged)
        doubts.append(f"No volume is logged for {names} as {day} starts, so `initial` was used.")
    assert basin.calendar
    t = int(basin.calendar.real_periods[record.period[first]])
    if stages := stages_in_doubt(basin, State.observed(network, t, volumes)):
        doubts.append(
            f"{listing(stages)} may have been in force on {day}, but was taken not to be."
        )
    if t and (network.has_memory_under_rules or len(network.formulas)):
        doubts.append(
            f"The run knows nothing of the season before {day}: no licence used, no water on its "
            "way, and no formula's past. Start with the season to avoid that."
        )
    return doubts
