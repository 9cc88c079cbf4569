"""The outlook: storage, drought stages and allocations on every trace of the inflow to come."""

from dataclasses import replace
from datetime import date
from typing import Unpack

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.date_notes import renewed_limit_notes
from basinplan.basin.inflow.analogue_years import run_on
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.forecast import FORECAST
from basinplan.basin.scales import negligible_volume
from basinplan.basin.validation.settings import is_date
from basinplan.errors import amount, bad_input, counted
from basinplan.files.read import PathLike
from basinplan.files.volumes import Observed, SoFar
from basinplan.planning.options import Options, PlanOptions, lists_options
from basinplan.planning.plan import OperatedSeasons, Plan
from basinplan.policies.choice import check_options
from basinplan.policies.method import Method
from basinplan.policies.methods import RULES, method_named
from basinplan.policies.rules.notes import rule_notes, rule_warnings
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.state import State
from basinplan.simulation.statistics import as_counts
from basinplan.simulation.trace import Trace, TraceRecorder
from basinplan.simulation.year_chain import in_order
from basinplan.studies.checked_run import check_by_rules
from basinplan.studies.month import replanning
from basinplan.studies.month.dry_taps import dry_tap_warnings
from basinplan.studies.month.inputs import MidseasonInputs, StageNames, read_midseason_inputs
from basinplan.studies.month.season_outlook import CONDITIONS, SeasonOutlook
from basinplan.studies.operated_periods import OperatedPeriods, PeriodRecorder
from basinplan.studies.operation import common_seasons, operate_on

_FEW_TRACES = 10  # with fewer, the 10th and 90th percentiles are just the extremes
_Season = tuple[Trace, OperatedPeriods]


@lists_options
def outlook(
    basin: Basin | PathLike,
    from_period: int | str | None = None,
    volumes: Observed | None = None,
    *,
    promised: Plan | PathLike | None = None,
    periods: int | None = None,
    observed: SoFar | None = None,
    in_force: StageNames = None,
    inflow: Observed | None = None,
    so_far: Plan | PathLike | None = None,
    issued: str | None = None,
    **options: Unpack[Options],
) -> SeasonOutlook:
    """Run the rules, or operate a promise, from today's volumes on every trace of inflow.

    Args:
        basin: A Basin, or the path to one.
        from_period: The first period still to come, counted from 1, or the name of its month.
            By default, the one that starts where the operations log ends.
        volumes: Each reservoir's volume or level at the start of that period, as a small table.
            By default, the log's.
        promised: The plan whose promise stands. `orders` of the result is then as from `replan`.
        periods: How many periods to look ahead, up to two years. By default, to the season's end.
        observed: The season's inflow so far, as a small table or a list for each reservoir. By
            default it is the history's, if that runs up to today; "none" sets that aside.
        in_force: The drought stages that have been declared. By default, the saved plan's.
        inflow: Each reservoir's inflow in the coming period, if it is known.
        so_far: Without `promised`, a plan that holds what has been released until now.
        issued: The date that the outlook bears, such as "2015-04-01". By default, today's.
        **options: Those of `plan` that bear on operation, such as no_forecast, model and seed.
    """
    if periods is not None and periods < 1:
        raise bad_input(f"--periods cannot be {periods}", "Use 1 or more, up to two years.")
    if issued is not None and not is_date(issued):
        raise bad_input(f"--issued cannot be {issued!r}", "Give a date, such as 2015-04-01.")
    followed = replanning.followed_plan(promised, so_far)
    today = read_midseason_inputs(
        basin, from_period, volumes, inflow, followed, observed, in_force, options, periods or 0
    )
    basin, method = today.basin, method_named(RULES)
    left = basin.periods - today.t
    periods, is_followed = periods or left, (periods or 0) > left
    if promised is not None:
        today, method = replanning.ready_to_operate(today)
    else:
        check_options([method], replace(today.options, model=()))
    operating = replace(today, options=replace(today.options, is_followed=is_followed))
    traces = _traces(today, method, periods)
    ahead, counts = today.to_come(traces.with_series), as_counts(traces.probability)
    this_season, later = np.split(ahead, [left], axis=2)

    orders, notes = None, [*today.notes, *basin.inflow_used.notes]
    seen = PeriodRecorder(basin.network)
    if promised is None:
        start, warnings = replanning.fresh_start(today, method)
        rules = Rules(basin, operating.options)
        run = operate_on(
            method, basin, start, operating.options, this_season, counts, policy=rules, also=[seen]
        )
        warnings += [*basin.input_warnings, *replanning.model_changes(today), *today.input_doubts]
    else:
        is_known = inflow is not None
        orders = replanning.keep_promise(operating, method, this_season, counts, is_known, [seen])
        assert orders.start and orders.operation
        start, run, warnings = orders.start, orders.operation, list(orders.warnings)
        notes += [*orders.notes, *_promise_notes(basin, method, run, traces, is_followed)]
    if promised is None or is_followed:
        notes += [*rule_notes(basin), *renewed_limit_notes(basin)]
        warnings += rule_warnings(basin)

    lived, by_period = [run.trace], [seen.periods]
    if is_followed:
        end = replace(run.end, stages=_stage_ages(basin, start, lived)[-1])
        for trace, each in _later_seasons(basin, operating.options, end, later):
            lived.append(trace)
            by_period.append(each)
    in_force_then = _stage_ages(basin, start, lived) > 0
    found = SeasonOutlook(
        basin=basin,
        issued=issued or date.today().isoformat(),
        first_period=today.t + 1,
        opening=start.volume[:, 0],
        probability=traces.probability,
        lived=OperatedPeriods.joined(by_period)._replace(in_force=in_force_then).first(periods),
        season=seen.periods,
        orders=orders,
        notes=tuple(dict.fromkeys([*notes, *_trace_notes(today, traces, is_followed)])),
        warnings=tuple(dict.fromkeys([*warnings, *today.stage_doubts])),
    )
    alarms = dry_tap_warnings(found)
    return replace(found, alarms=alarms, warnings=(*alarms, *found.warnings))


def _traces(today: MidseasonInputs, method: Method, periods: int) -> Sequences:
    """Whole seasons, from the start of this one to the last that the outlook reaches."""
    basin, options = today.basin, today.options
    if basin.sequences is None or today.ahead.seasons is None:
        drawn = Sequences.equally_likely(common_seasons(method, basin, options)[0])
        return replace(drawn, inflow=run_on(drawn, -(-(today.t + periods) // basin.periods)))
    traces = replace(basin.sequences, inflow=today.ahead.seasons)
    if traces.series is not None:
        seasons = traces.inflow.shape[2] // basin.periods
        traces = replace(traces, series=run_on(replace(traces, inflow=traces.series), seasons))
    return traces.subset(traces.probability > 0).thinned(options.operated_seasons or len(traces))


def _later_seasons(basin: Basin, options: PlanOptions, end: State, inflow: Array) -> list[_Season]:
    """Each one under the rules, put through the independent check."""
    rules, physics = Rules(basin, options), Physics(basin, buys=False)
    seasons = np.split(inflow, inflow.shape[2] // basin.periods, axis=2)

    def live(start: State, year: Array, _: Array) -> tuple[_Season, State]:
        recorder, seen = TraceRecorder(), PeriodRecorder(basin.network)
        trial = Trial(rules, physics, [recorder, seen], start, is_followed=True)
        (end,) = simulate([trial], seasons[year[0]].T, np.ones(len(inflow)))
        check_by_rules(basin, start, end.delivered, end.flow, recorder.trace)
        return (recorder.trace, seen.periods), end.next_season(basin.network)

    with progress.stage("Running the rules after this season"):
        return list(in_order(basin.network, live, len(seasons), end.next_season(basin.network)))


def _stage_ages(basin: Basin, start: State, lived: list[Trace]) -> Array:
    """[period, stage, trace]. They follow from volumes and figures, whoever operates."""
    volume, ages, t = (
        np.broadcast_to(start.volume, lived[0].volume.shape[1:]),
        [start.stages],
        start.period,
    )
    for trace in lived:
        for number, closing in enumerate(trace.volume):
            figures = None if trace.figures is None else trace.figures[number]
            ages.append(
                basin.drought_stages.ages(t % basin.periods, volume, ages[-1], None, figures)
            )
            volume, t = closing, t + 1
    return np.array(ages[1:])


def _promise_notes(
    basin: Basin, method: Method, run: OperatedSeasons, traces: Sequences, is_followed: bool
) -> list[str]:
    notes = []
    if basin.has_practices and not method.heeds_restrictions:
        notes.append(
            "While the promise stands, it takes the place of the drought stages' restrictions. A "
            "stage's chance is that of storage being low enough for it."
        )
    bought = float(run.trace.bought.sum(axis=(0, 1)) @ traces.probability)
    if bought > negligible_volume(basin):
        size = amount(bought, basin.settings.volume_unit)
        notes.append(f"On average {size} is bought to keep the promise. Storage counts on it.")
    if is_followed:
        notes.append("The promise ends with the season. After it, the basin is run by its rules.")
    return notes


def _trace_notes(today: MidseasonInputs, traces: Sequences, is_followed: bool) -> list[str]:
    known, count, notes = today.basin.sequences, len(traces), []
    if known and count < (known.probability > 0).sum():
        notes.append(
            f"{count:,} of the {len(known):,} traces were run, evenly spaced by inflow "
            "(--operated-seasons)."
        )
    if today.basin.inflow_used.source == FORECAST and (forecast := today.as_read.forecast):
        count = min(count, len(forecast.traces))  # completing them adds nothing to what they show
    if count < _FEW_TRACES:
        notes.append(
            f"As it rests on only {counted(count, 'trace')}, the band is likely to be too narrow, "
            "and the chances are rough."
        )
    if _FEW_TRACES <= count < 1 / (1 - max(CONDITIONS)) - 1:
        notes.append(f"With {count} traces, the very dry allocation is just that of the driest.")
    if is_followed and not today.basin.season_year(today.t):
        notes.append("Periods of next season are marked y2, and those of the one after y3.")
    if is_followed and known and today.basin.inflow_used.source != FORECAST:
        notes.append(
            "Past this season, each past year is followed by the next whole one in the record, "
            "and the last by the first."
        )
    return notes
