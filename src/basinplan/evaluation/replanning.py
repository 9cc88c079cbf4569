"""Planning again during the season: afresh, or to operate a promise that stands."""

import time
from dataclasses import replace
from typing import Any

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.scales import negligible_volume
from basinplan.errors import bad_input
from basinplan.evaluation.operation import as_operated, operate, with_operation
from basinplan.files.read import PathLike
from basinplan.files.volumes import Observed, read_inflow, read_volumes
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import OperatedSeasons, Plan
from basinplan.planning.planner import make_plan
from basinplan.policies.choice import check_options, one_method
from basinplan.policies.method import Method
from basinplan.policies.methods import OPERATING, method_named
from basinplan.saved_plans.reading import SavedPlan, read_plan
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
    basin, chosen = prepare(basin, options)
    if not 1 <= from_period <= basin.periods:
        raise bad_input(f"there is no period {from_period}", f"Use 1 to {basin.periods}.")
    start = State.observed(basin.network, from_period - 1, read_volumes(volumes, basin))
    if promised is None:
        if inflow is not None:
            raise bad_input(
                "--inflow is for operating a promise", "Add --promised PLAN, or drop it."
            )
        return _new_promise(basin, start, one_method(method, chosen), chosen, so_far)
    if so_far is not None:
        raise bad_input("the promised plan holds the season so far", "Drop --so-far.")
    operating = method_named(method or OPERATING)
    if not operating.adapts:
        raise bad_input(f"a promise is operated by the {OPERATING} method", "Drop --method.")
    saved = read_plan(promised, basin)
    seen = None if inflow is None else read_inflow(inflow, basin, start.period)
    return _keep_promise(saved, start, seen, operating, adopt(saved, promised, chosen, options))


def adopt(
    saved: SavedPlan, plan: Plan | PathLike, chosen: PlanOptions, given: dict[str, Any]
) -> PlanOptions:
    """The options that a promise was made with, unless others are given."""
    stated = dict(saved.options)
    if (model := stated.pop("model", None)) and not chosen.model:
        if not isinstance(plan, Plan):
            raise bad_input(
                f"this plan was made with its own model ({model.split()[0]}), and must be judged "
                "by it",
                "Name that file with --model.",
                plan,
            )
        chosen = replace(chosen, model=plan.choices.model)
    if not saved.method.adapts:
        return chosen
    return replace(chosen, **{name: each for name, each in stated.items() if name not in given})


def _past_matters(basin: Basin, method: Method, options: PlanOptions) -> bool:
    """Whether earlier releases and flows bear on later ones other than through the volumes."""
    return basin.network.has_memory or method.model_file(options).is_edited


def _require_past(saved: SavedPlan) -> None:
    if not saved.start.knows_past:
        raise bad_input(
            f"this plan starts in period {saved.start.period + 1}, and holds nothing of the "
            "earlier ones",
            "Name the plan for the whole season, or re-plan with --so-far.",
        )


def _new_promise(
    basin: Basin, start: State, method: Method, options: PlanOptions, so_far: Plan | PathLike | None
) -> Plan:
    notes = []
    with progress.stage("Planning"):
        if so_far is not None:
            saved = read_plan(so_far, basin)
            _require_past(saved)
            start = saved.state_at(start.period, start.volume[:, 0])
        elif start.period and _past_matters(basin, method, options):
            start = start.with_past(
                basin.network, *make_plan(basin, method, options).whole_season()
            )
            notes.append(
                "Earlier releases and flows bear on the rest of this season, and were taken to be "
                f"those of the {method.name} plan. Give the real ones with --so-far PLAN."
            )
        found = make_plan(basin, method, options, start)
    return with_operation(replace(found, warnings=(*notes, *found.warnings)))


def _keep_promise(
    saved: SavedPlan, observed: State, seen: Array | None, method: Method, options: PlanOptions
) -> Plan:
    started, basin = time.monotonic(), saved.whole_basin
    check_options([method], options)
    if saved.start.period > observed.period:
        raise bad_input(
            f"the promised plan starts in period {saved.start.period + 1}", "Name an earlier plan."
        )
    warnings = list(saved.notes)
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
    is_known = seen is not None
    seasons = operate(method, basin, start, options, first_inflow=seen, sees_first_inflow=is_known)
    promise = start.promise[remaining_entries(basin, start.period)[0]]
    plan = Plan(
        method=method.name,
        solver="highs",
        objective=seasons.outcome.profit["carry_over"].mean,
        parts=seasons.outcome.mean_parts(),
        gap=None,
        violation=seasons.violation,
        seconds=time.monotonic() - started,
        warnings=tuple(warnings),
        schedule=Schedule(remaining(basin, start), promise, seasons.flow[:, 0]),
        whole_basin=basin,
        start=start,
        options=options.stated(),
        status="operated",
        adapts=True,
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
    bought = zip(network.names, plan.paths["bought"][:, 0].tolist(), strict=True)
    return {
        "period": plan.first_period,
        "inflow_known": is_known,
        "flows": flows,
        "users": users,
        "bought": {name: volume for name, volume in bought if volume > noise},
        "keep_chance": seasons.outcome.reliability.promise_kept_chance,
        "later_keep_chance": seasons.outcome.reliability.later_kept_chance,
    }
