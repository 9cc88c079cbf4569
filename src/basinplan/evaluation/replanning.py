"""Planning again during the season: afresh, or to operate a promise that stands."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.scales import negligible_volume
from basinplan.errors import bad_input
from basinplan.evaluation.operation import as_operated, operate, require_operable, with_operation
from basinplan.files.read import PathLike
from basinplan.files.volumes import Observed, read_inflow, read_volumes
from basinplan.planning.edits.provenance import made_with
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import OPERATED, OperatedSeasons, Plan
from basinplan.planning.planner import sees_whole_season
from basinplan.policies.choice import check_options, one_method
from basinplan.policies.method import Method
from basinplan.policies.methods import OPERATING, UNPRICED, method_named
from basinplan.saved_plans.own_terms import with_own_values
from basinplan.saved_plans.reading import SavedPlan
from basinplan.saved_plans.remembered import reopen, with_saved_options
from basinplan.simulation.remaining import remaining, remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State


def replan(
    basin: Basin | PathLike,
    from_period: int,
    volumes: Observed,
    method: str | None = None,
    *,
    promised: Plan | PathLike | None = None,
    inflow: Observed | None = None,
    so_far: Plan | PathLike | None = None,
    **options: Any,
) -> Plan:
    """Plan the rest of the season, or say what to do now to keep a promise.

    Args:
        basin: A Basin, or the path to one.
        from_period: The first period still to come, counted from 1.
        volumes: Each reservoir's volume at the start of that period, as a dict or a CSV file.
        method: The method for a new promise.
        promised: The plan whose promise stands. `this_period` of the result then gives the orders.
        inflow: With `promised`, each reservoir's inflow in that period, if it is known.
        so_far: For a new promise, the plan that has been followed until now.
        **options: The options of `plan`.
    """
    if promised is None and inflow is not None:
        raise bad_input("--inflow is for operating a promise", "Add --promised PLAN, or drop it.")
    if promised is not None and so_far is not None:
        raise bad_input("the promised plan holds the season so far", "Drop --so-far.")
    followed = so_far if promised is None else promised
    if followed is None:
        basin, chosen = prepare(basin, options)
        return _new_promise(
            basin, _observed(basin, from_period, volumes), one_method(basin, method, chosen), chosen
        )

    saved, chosen, memory = reopen(followed, basin, options)
    basin = saved.whole_basin
    observed = _observed(basin, from_period, volumes)
    if promised is None:
        planner = one_method(basin, method, chosen)
        _require_past(saved)
        saved = with_own_values(saved, planner, chosen, memory)
        start = saved.state_at(observed.period, observed.volume[:, 0])
        found = _new_promise(basin, start, planner, chosen)
    else:
        operating = _operating_method(saved, method)
        if saved.method.adapts:
            chosen = with_saved_options(saved, chosen, options)
        require_operable(operating, basin, chosen)
        # The plan's own model, if it holds no edit, has no part in operation.
        check_options([operating], chosen if memory.is_model_named else replace(chosen, model=()))
        seen = None if inflow is None else read_inflow(inflow, basin, observed.period)
        saved = with_own_values(saved, operating, chosen, memory)
        found = _keep_promise(saved, observed, seen, operating, chosen)
    return replace(found, warnings=(*saved.notes, *memory.changes(chosen), *found.warnings))


def _operating_method(saved: SavedPlan, asked: str | None) -> Method:
    """A promise that buys nothing is operated by its own method, as is any without prices."""
    usual = saved.method
    if usual.buys:
        usual = method_named(OPERATING if saved.whole_basin.is_priced else UNPRICED)
    method = method_named(asked) if asked else usual
    if not method.adapts:
        raise bad_input(f"this promise is operated by the {usual.name} method", "Drop --method.")
    return method


def _stage_doubts(basin: Basin, start: State) -> list[str]:
    """Between its two levels, a stage is in force only if it was in the period before."""
    stages = basin.drought_stages
    already = np.ones((len(stages), 1), bool)
    is_doubtful = stages.in_force(start.period, start.volume, already)[:, 0]
    is_doubtful &= ~stages.in_force(start.period, start.volume, None)[:, 0]
    return [
        f"Storage lies between the levels at which {stages.names[n]} starts and ends. It was taken "
        "not to be in force."
        for n in np.flatnonzero(is_doubtful)
    ]


def _observed(basin: Basin, from_period: int, volumes: Observed) -> State:
    if not 1 <= from_period <= basin.periods:
        raise bad_input(f"there is no period {from_period}", f"Use 1 to {basin.periods}.")
    return State.observed(basin.network, from_period - 1, read_volumes(volumes, basin))


def _past_matters(basin: Basin, method: Method, options: PlanOptions) -> bool:
    """Whether earlier releases and flows bear on later ones other than through the volumes."""
    return basin.network.has_memory or sees_whole_season(method.model_file(options))


def _require_past(saved: SavedPlan) -> None:
    if not saved.start.knows_past:
        raise bad_input(
            f"this plan starts in period {saved.start.period + 1}, and holds nothing of the "
            "earlier ones",
            "Name the plan for the whole season, or re-plan with --so-far.",
        )


def _as_planned(basin: Basin, method: Method, options: PlanOptions) -> Plan:
    """The season's plan. One that is run by the rules has no flows until it has been operated."""
    plan = method.plan(basin, options)
    return plan if method.buys else with_operation(plan)


def _new_promise(basin: Basin, start: State, method: Method, options: PlanOptions) -> Plan:
    notes = []
    with progress.stage("Planning"):
        if start.period and not start.knows_past and _past_matters(basin, method, options):
            start = _as_planned(basin, method, options).state_at(start.period, start.volume[:, 0])
            notes.append(
                "Earlier releases and flows bear on the rest of this season, and were taken to be "
                f"those of the {method.name} plan. Give the real ones with --so-far PLAN."
            )
        found = method.plan(basin, options, start)
    if not method.buys:
        notes += _stage_doubts(basin, start)
    return with_operation(replace(found, warnings=(*notes, *found.warnings)))


def _keep_promise(
    saved: SavedPlan, observed: State, seen: Array | None, method: Method, options: PlanOptions
) -> Plan:
    started, basin = time.monotonic(), saved.whole_basin
    if saved.start.period > observed.period:
        raise bad_input(
            f"the promised plan starts in period {saved.start.period + 1}", "Name an earlier plan."
        )
    warnings = []
    if options.solver not in (None, "highs"):
        warnings.append(f"Operation always runs on HiGHS, so {options.solver} was not used.")
    if _past_matters(basin, method, options):
        _require_past(saved)
        recorded = saved.start.period + 1 if saved.is_issued else saved.start.period
        if saved.method.adapts and recorded < observed.period:
            warnings.append(
                f"For periods {recorded + 1} to {observed.period} the plan holds only mean flows, "
                "and these were taken as sent. Put the real ones in its transfers and delivered "
                "columns, or give each period's `replan --out` to the next."
            )
    start = saved.state_at(observed.period, observed.volume[:, 0])
    if not method.buys:
        warnings += _stage_doubts(basin, start)
    is_known = seen is not None
    seasons = operate(method, basin, start, options, first_inflow=seen, sees_first_inflow=is_known)
    promise = start.promise[remaining_entries(basin, start.period)[0]]
    plan = Plan(
        method=method.name,
        solver="highs",
        objective=float(promise.sum()),  # with prices, `as_operated` makes it the profit
        parts={},
        violation=0.0,
        gap=None,
        seconds=time.monotonic() - started,
        warnings=tuple(warnings),
        schedule=Schedule(remaining(basin, start), promise, seasons.flow[:, 0]),
        whole_basin=basin,
        start=start,
        options=options.stated(),
        status=OPERATED,
        adapts=True,
        own_values=start.own_values,
        made_with=made_with(method.model_file(options), basin),
        choices=options,
    )
    plan = as_operated(plan, seasons)
    return replace(plan, this_period=_orders(plan, seasons, is_known))


def _orders(plan: Plan, seasons: OperatedSeasons, is_known: bool) -> dict[str, Any]:
    """The first period's orders, which are the same in every season."""
    network, noise = plan.basin.network, negligible_volume(plan.basin)
    users, flows = [], []
    for n in network.releases.in_period(0).tolist():
        reservoir, user, _ = network.releases.keys[n]
        promised, delivered = float(plan.schedule.release[n]), float(seasons.delivered[n, 0])
        if abs(delivered - promised) <= noise:
            delivered = promised
        users.append(
            {
                "reservoir": reservoir,
                "user": user,
                "promised": promised,
                "deliver": delivered,
                "cut": max(promised - delivered, 0.0),
                "late": max(delivered - promised, 0.0),
            }
        )
    for n in network.transfers.in_period(0).tolist():
        source, target, name, _ = network.transfers.keys[n]
        flows.append(
            {"from": source, "to": target, "name": name, "flow": float(seasons.flow[n, 0])}
        )
    bought = zip(
        network.names, np.average(seasons.trace.bought[0], 1, seasons.counts).tolist(), strict=True
    )
    own = {"own_variables": seasons.own_orders} if seasons.own_orders else {}
    return own | {
        "period": plan.first_period,
        "inflow_known": is_known,
        "flows": flows,
        "users": users,
        "bought": {name: volume for name, volume in bought if volume > noise},
        "keep_chance": seasons.outcome.reliability.promise_kept_chance,
        "later_keep_chance": seasons.outcome.reliability.later_kept_chance,
    }
