"""Planning again during the season: afresh, or to operate a promise that stands."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.looking_ahead import looking_ahead
from basinplan.basin.scales import negligible_volume
from basinplan.errors import bad_input
from basinplan.files.read import PathLike
from basinplan.files.volumes import Observed, SoFar
from basinplan.planning.edits.provenance import made_with
from basinplan.planning.options import Options, PlanOptions, lists_options
from basinplan.planning.plan import OPERATED, OperatedSeasons, Plan
from basinplan.planning.plan_parts import (
    FlowOrder,
    Orders,
    SpillOrder,
    UserOrder,
)
from basinplan.planning.planner import sees_whole_season
from basinplan.policies.choice import check_options, one_method
from basinplan.policies.method import Method
from basinplan.policies.methods import OPERATING, UNPRICED, method_named
from basinplan.saved_plans.own_terms import with_own_values
from basinplan.saved_plans.reading import SavedPlan
from basinplan.saved_plans.remembered import with_saved_options
from basinplan.simulation.loop import Recorder
from basinplan.simulation.real_orders import rules_leave_a_minimum_unraised
from basinplan.simulation.remaining import remaining, remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State
from basinplan.studies.month.inputs import MidseasonInputs, StageNames, read_midseason_inputs
from basinplan.studies.operation import (
    as_operated,
    common_seasons,
    operate_on,
    require_operable,
    with_operation,
)


@lists_options
def replan(
    basin: Basin | PathLike,
    from_period: int | str | None = None,
    volumes: Observed | None = None,
    method: str | None = None,
    *,
    promised: Plan | PathLike | None = None,
    inflow: Observed | None = None,
    so_far: Plan | PathLike | None = None,
    observed: SoFar | None = None,
    in_force: StageNames = None,
    **options: Unpack[Options],
) -> Plan:
    """Plan the rest of the season, or say what to do now to keep a promise.

    Args:
        basin: A Basin, or the path to one.
        from_period: The first period still to come, counted from 1, or the name of its month.
            By default, the one that starts where the operations log ends.
        volumes: Each reservoir's volume or level at the start of that period, as a small table.
            By default, the log's.
        method: The method for a new promise.
        promised: The plan whose promise stands. `this_period` of the result then gives the orders.
        inflow: With `promised`, each reservoir's inflow in that period, if it is known.
        so_far: For a new promise, the plan that has been followed until now.
        observed: The season's inflow so far, as a small table or a list for each reservoir. By
            default it is the history's, if that runs up to today; "none" sets that aside.
        in_force: The drought stages that have been declared. By default, the saved plan's.
        **options: The options of `plan`.
    """
    if promised is None and inflow is not None:
        raise bad_input("--inflow is for operating a promise", "Add --promised PLAN, or drop it.")
    followed = followed_plan(promised, so_far)
    today = read_midseason_inputs(
        basin, from_period, volumes, inflow, followed, observed, in_force, options
    )
    if promised is None:
        return _new_promise(today, one_method(today.basin, method, today.options))
    today, operating = ready_to_operate(today, method)
    seasons, counts = common_seasons(operating, today.basin, today.options)
    rest = today.to_come(seasons)
    return keep_promise(today, operating, rest, counts, is_known=inflow is not None)


def followed_plan(
    promised: Plan | PathLike | None, so_far: Plan | PathLike | None
) -> Plan | PathLike | None:
    if promised is not None and so_far is not None:
        raise bad_input("the promised plan holds the season so far", "Drop --so-far.")
    return so_far if promised is None else promised


def ready_to_operate(
    today: MidseasonInputs, asked: str | None = None
) -> tuple[MidseasonInputs, Method]:
    """The method that operates the saved promise, with the options and values that it needs."""
    saved, memory, options = today.saved, today.memory, today.options
    assert saved and memory
    method = _operating_method(saved, asked)
    if saved.method.adapts:
        options = with_saved_options(saved, options, today.given)
    require_operable(method, today.basin, options)
    # The plan's own model, if it holds no edit, has no part in operation.
    check_options([method], options if memory.is_model_named else replace(options, model=()))
    saved = with_own_values(saved, method, options, memory)
    return replace(today, saved=saved, options=options), method


def _operating_method(saved: SavedPlan, asked: str | None) -> Method:
    """A promise that buys nothing is operated by its own method, as is any without prices."""
    usual = saved.method
    if usual.buys:
        usual = method_named(OPERATING if saved.whole_basin.is_priced else UNPRICED)
    method = method_named(asked) if asked else usual
    if not method.adapts:
        raise bad_input(f"this promise is operated by the {usual.name} method", "Drop --method.")
    return method


def _past_matters(basin: Basin, method: Method, options: PlanOptions) -> bool:
    """Whether earlier releases and flows bear on later ones other than through the volumes."""
    has_memory = basin.network.has_memory if method.buys else basin.network.has_memory_under_rules
    return has_memory or sees_whole_season(method.model_file(options))


def _require_past(saved: SavedPlan) -> None:
    if not saved.start.knows_past:
        raise bad_input(
            f"this plan starts in period {saved.start.period + 1}, and holds nothing of the "
            "earlier ones",
            "Name the plan for the whole season, or re-plan with --so-far.",
        )


def fresh_start(today: MidseasonInputs, method: Method) -> tuple[State, list[str]]:
    """Where a method starts that keeps no earlier promise, and warnings of what was assumed."""
    options = today.options
    if today.saved and today.memory:
        _require_past(today.saved)
        saved = with_own_values(today.saved, method, options, today.memory)
        return today.after(saved), list(saved.notes)
    if not (today.t and _past_matters(today.basin, method, options)):
        return today.observed, []
    plan = method.plan(looking_ahead(today.as_read, options.no_forecast), options)
    # A plan that is run by the rules has no flows until it has been operated.
    return today.after(plan if method.buys else with_operation(plan)), [
        "Earlier releases and flows bear on the rest of this season, and were taken to be "
        f"those of the {method.name} plan. Give the real ones with --so-far PLAN."
    ]


def model_changes(today: MidseasonInputs) -> list[str]:
    """Warnings of how the model differs from the one that the followed plan was made with."""
    return today.memory.changes(today.options) if today.memory else []


def _with_warnings(plan: Plan, today: MidseasonInputs, method: Method, warnings: list[str]) -> Plan:
    doubts = () if method.buys else today.stage_doubts
    said = (*today.input_doubts, *warnings, *model_changes(today), *doubts, *plan.warnings)
    return replace(plan, warnings=said, notes=(*today.notes, *plan.notes)).with_input_notes()


def _new_promise(today: MidseasonInputs, method: Method) -> Plan:
    with progress.stage("Planning"):
        start, warnings = fresh_start(today, method)
        found = method.plan(today.basin, today.options, start)
    return _with_warnings(with_operation(found), today, method, warnings)


def keep_promise(
    today: MidseasonInputs,
    method: Method,
    inflow: Array,
    counts: Array,
    is_known: bool,
    also: Sequence[Recorder] = (),
) -> Plan:
    """The orders for the coming period, and the rest of the season as it is operated.

    Args:
        today: As `ready_to_operate` gives it, with the method.
        method: The one that operates the promise.
        inflow: The seasons to operate, as [season, reservoir, period] from today on.
        counts: How many seasons each stands for.
        is_known: Whether the orders may count on the coming period's inflow. If not, nor will
            the later orders count on theirs.
        also: Further recorders of that operation.
    """
    started, basin, saved, options = time.monotonic(), today.basin, today.saved, today.options
    assert saved
    if saved.start.period > today.t:
        raise bad_input(
            f"the promised plan starts in period {saved.start.period + 1}", "Name an earlier plan."
        )
    warnings = list(saved.notes)
    if options.solver not in (None, "highs"):
        warnings.append(f"Operation always runs on HiGHS, so {options.solver} was not used.")
    if _past_matters(basin, method, options):
        _require_past(saved)
        recorded = saved.start.period + 1 if saved.is_issued else saved.start.period
        if saved.method.adapts and recorded < today.t:
            warnings.append(
                f"For periods {recorded + 1} to {today.t} the plan holds only mean flows, "
                "and these were taken as sent. Put the real ones in its transfers and delivered "
                "columns, or give each period's `replan --out` to the next."
            )
    if basin.network.names_orders and not is_known:
        warnings.append(_formulas_before_inflow(basin, method))
    start = today.after(saved)
    seasons = operate_on(method, basin, start, options, inflow, counts, is_known, also=also)
    promise = start.promise[remaining_entries(basin, start.period)[0]]
    plan = Plan(
        method=method.name,
        solver="highs",
        objective=float(promise.sum()),  # with prices, `as_operated` makes it the profit
        parts={},
        violation=0.0,
        gap=None,
        seconds=time.monotonic() - started,
        warnings=(),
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
    plan = replace(plan, this_period=_orders(plan, seasons, is_known))
    return _with_warnings(plan, today, method, warnings)


def _formulas_before_inflow(basin: Basin, method: Method) -> str:
    warning = "What a formula limits may depend on this period's inflow, so those orders are means."
    if not method.buys and rules_leave_a_minimum_unraised(basin.network):
        warning += (
            " A group's minimum, or a minimum with a priority, instead assumes the period's lowest "
            "inflow. If such a minimum rises with the inflow, more may be due than is shown or "
            "simulated."
        )
    return f"{warning} Give --inflow once it is known."


def _orders(plan: Plan, seasons: OperatedSeasons, is_known: bool) -> Orders:
    """The first period's orders, which are the same in every season but for what formulas limit."""
    network, noise = plan.basin.network, negligible_volume(plan.basin)
    assert seasons.end
    # Where a formula gives the demand, no more is owed than is really asked for.
    owed = seasons.end.promised()[remaining_entries(plan.whole_basin, plan.first_period - 1)[0]]

    def usual(each: Array) -> float:
        return float(np.average(each, weights=seasons.counts) if np.ptp(each) > noise else each[0])

    users: list[UserOrder] = []
    flows: list[FlowOrder] = []
    for n in network.releases.in_period(0).tolist():
        reservoir, user, _ = network.releases.keys[n]
        promised, delivered = usual(owed[n]), usual(seasons.delivered[n])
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
        flows.append({"from": source, "to": target, "name": name, "flow": usual(seasons.flow[n])})
    bought = zip(
        network.names, np.average(seasons.trace.bought[0], 1, seasons.counts).tolist(), strict=True
    )
    orders: Orders = {
        "period": plan.first_period,
        "inflow_known": is_known,
        "flows": flows,
        "users": users,
        "spills": _spills(plan, seasons),
        "bought": {name: volume for name, volume in bought if volume > noise},
        "keep_chance": seasons.outcome.reliability.promise_kept_chance,
        "later_keep_chance": seasons.outcome.reliability.later_kept_chance,
    }
    if seasons.own_orders:
        orders["own_variables"] = seasons.own_orders
    return orders


def _spills(plan: Plan, seasons: OperatedSeasons) -> list[SpillOrder]:
    network, share = plan.basin.network, seasons.counts / seasons.counts.sum()
    spill, volume = seasons.trace.spill[0], seasons.trace.volume[0]
    spills = (spill > negligible_volume(plan.basin)) & ~network.is_junction[:, None]
    return [
        {
            "reservoir": network.names[n],
            "release": float(spill[n] @ share if np.ptp(spill[n]) else spill[n, 0]),
            "least": float(spill[n].min()),
            "most": float(spill[n].max()),
            "chance": 1.0 if spills[n].all() else float(share[spills[n]].sum()),
            "down_to": float(np.average(volume[n, spills[n]], weights=share[spills[n]])),
        }
        for n in np.flatnonzero(spills.any(axis=1))
    ]
