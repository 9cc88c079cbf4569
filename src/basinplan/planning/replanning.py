"""Planning again during the season: afresh, or to operate a promise that stands."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import rest_positions
from basinplan.basin.scales import negligible_volume
from basinplan.errors import bad_input
from basinplan.files.read import PathLike
from basinplan.files.volumes import Observed, read_inflow, read_volumes
from basinplan.planning.operated import (
    as_operated,
    check_operation,
    operated_seasons,
    with_operation,
)
from basinplan.planning.operator import History, Operator
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import Plan, SoFar
from basinplan.planning.plan_files import SavedPlan, read_plan
from basinplan.planning.planner import Start, make_plan
from basinplan.simulation.decision import Decision, Operated
from basinplan.simulation.ledger import live_through
from basinplan.simulation.monte_carlo import SAMPLES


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
    """Plan the rest of the season from the volumes observed at the start of `from_period`.

    With `promised`, that plan's promise stands, and `this_period` says what to do now; `inflow` is
    this period's, if known. Otherwise a new promise is made; `so_far` is the plan followed so far.
    """
    basin, chosen = prepare(basin, options)
    if not 1 <= from_period <= basin.periods:
        raise bad_input(f"there is no period {from_period}", f"Use 1 to {basin.periods}.")
    start = Start(from_period, read_volumes(volumes, basin))
    if promised is not None:
        if so_far is not None:
            raise bad_input("the promised plan holds the season so far", "Drop --so-far.")
        if method not in (None, "adaptive"):
            raise bad_input("a promise is operated by the adaptive method", "Drop --method.")
        saved = read_plan(promised, basin)
        seen = None if inflow is None else read_inflow(inflow, basin, from_period - 1)
        return _operate(basin, start, saved, seen, adopt(saved, promised, chosen, options))
    if inflow is not None:
        raise bad_input("--inflow is for operating a promise", "Add --promised PLAN, or drop it.")
    method, notes = chosen.one_method(method), []
    has_memory = basin.network.has_memory or chosen.model_for(method).is_edited
    if so_far is not None:
        start = start._replace(so_far=_whole_season(read_plan(so_far, basin)))
    elif has_memory and from_period > 1:
        start = start._replace(so_far=make_plan(basin, method, chosen).whole_season())
        notes.append(
            "Earlier releases and flows bear on the rest of this season, and were taken to be "
            f"those of the {method} plan. Give the real ones with --so-far PLAN."
        )
    found = make_plan(basin, method, chosen, start)
    found = replace(found, warnings=(*notes, *found.warnings))
    if method != "adaptive":
        return found
    if not (start.so_far and chosen.model_for(method).is_edited):
        return with_operation(found)
    inflows, counts, operated = operate_from(
        basin, start._replace(so_far=found.whole_season()), chosen
    )
    return as_operated(found, inflows, counts, operated)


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
    if saved.method != "adaptive":
        return chosen
    return replace(chosen, **{name: each for name, each in stated.items() if name not in given})


def _whole_season(saved: SavedPlan) -> SoFar:
    if saved.season is None:
        raise bad_input(
            f"this plan starts in period {saved.first}, and holds nothing of the earlier ones",
            "Name the plan for the whole season, or re-plan with --so-far.",
        )
    return saved.season


def operate_from(
    basin: Basin,
    start: Start,
    options: PlanOptions,
    seen: Array | None = None,
    is_known: bool = True,
    samples: int = SAMPLES,
) -> tuple[Array, Array, Operated]:
    """Operate the rest of each season: its inflows, their counts, and what is done."""
    assert start.so_far
    t, (_, release, delivered, flow) = start.period - 1, start.so_far
    inflow, counts = operated_seasons(basin, options, samples)
    if seen is not None:
        inflow = inflow.copy()
        inflow[:, :, t] = seen
    history = History(t, start.volumes, delivered, flow, is_known)
    done = Operator(basin, options).run(release, inflow, history)
    users, links = (kind.period >= t for kind in (basin.network.releases, basin.network.transfers))
    return (
        inflow[:, :, t:],
        counts,
        Operated(done.delivered[users], done.flow[links], done.own_cost),
    )


def _operate(
    basin: Basin, start: Start, saved: SavedPlan, seen: Array | None, options: PlanOptions
) -> Plan:
    started, notes = time.monotonic(), list(saved.notes)
    options.check_used_by(["adaptive"])
    if options.solver not in (None, "highs"):
        notes.append(f"Operation always runs on HiGHS, so {options.solver} was not used.")
    if saved.first > start.period:
        raise bad_input(
            f"the promised plan starts in period {saved.first}", "Name an earlier plan."
        )
    is_edited = options.model_for("adaptive").is_edited
    season = (
        _whole_season(saved)
        if basin.network.has_memory or is_edited
        else saved.season or _later_part(saved, basin)
    )
    recorded = saved.first - 1 + saved.is_issued
    if (
        (basin.network.has_memory or is_edited)
        and saved.method == "adaptive"
        and recorded < start.period - 1
    ):
        notes.append(
            f"For periods {recorded + 1} to {start.period - 1} the plan holds only mean flows, "
            "and these "
            "were taken as sent. Put the real ones in its transfers and delivered columns, or give "
            "each period's `replan --out` to the next."
        )
    start = start._replace(so_far=season)
    inflow, counts, operated = operate_from(basin, start, options, seen, seen is not None)
    rest = start.rest_of(basin)
    decision = Decision(rest, season.release[rest_positions(basin, rest)[0]], operated.flow[:, 0])
    violation = 0.0 if is_edited else check_operation(decision, inflow, operated)
    blank = Plan(
        method="adaptive",
        solver="highs",
        objective=0.0,
        parts={},
        gap=None,
        violation=violation,
        seconds=time.monotonic() - started,
        warnings=tuple(notes),
        decision=decision,
        options=options.stated(),
        first_period=start.period,
        input_sha256=basin.digest,
        status="operated",
        past=season,
        choices=options,
    )
    found = as_operated(blank, inflow, counts, operated)
    figures = found.operated or {}
    parts = {
        name: part
        for name, part in figures.items()
        if name.endswith(("_cost", "_value")) or name == "release_profit"
    }
    now = _orders(found, operated, seen is not None) | {
        "keep_chance": figures["promise_kept_chance"]
    }
    noise, later = negligible_volume(rest), rest.network.releases.period > 0
    broken = (decision.release[:, None] - operated.delivered > noise)[later].any(axis=0)
    broken |= (live_through(decision, inflow, operated).trace.bought[1:] > noise).any(axis=(0, 1))
    now["later_keep_chance"] = float(counts[~broken].sum() / counts.sum())
    return replace(found, objective=figures["mean_profit"], parts=parts, this_period=now)


def _later_part(saved: SavedPlan, basin: Basin) -> SoFar:
    """A season whose earlier periods are unknown, and do not matter."""
    network, decision = basin.network, saved.decision
    release, flow = network.releases.minimum.copy(), network.transfers.minimum.copy()
    users, links = rest_positions(basin, decision.basin)
    release[users], flow[links] = decision.release, decision.flow
    return SoFar(basin, release, release, flow)


def _orders(plan: Plan, operated: Operated, is_known: bool) -> dict[str, Any]:
    """The first period's decisions, which are the same in every season."""
    network, noise = plan.basin.network, negligible_volume(plan.basin)
    users = []
    for n in np.flatnonzero(network.releases.period == 0).tolist():
        promised, delivered = float(plan.decision.release[n]), float(operated.delivered[n, 0])
        change = delivered - promised if abs(delivered - promised) > noise else 0.0
        names = dict(zip(("reservoir", "user"), network.releases.keys[n], strict=False))
        users.append(
            names
            | {
                "promised": promised,
                "deliver": promised + change,
                "cut": max(-change, 0.0) + 0.0,
                "late": max(change, 0.0),
            }
        )
    flows = [
        dict(zip(("from", "to", "name"), network.transfers.keys[n], strict=False))
        | {"flow": float(operated.flow[n, 0])}
        for n in np.flatnonzero(network.transfers.period == 0).tolist()
    ]
    bought = dict(zip(network.names, plan.paths["bought"][:, 0].tolist(), strict=True))
    return {
        "period": plan.first_period,
        "inflow_known": is_known,
        "flows": flows,
        "users": users,
        "bought": {name: volume for name, volume in bought.items() if volume > noise},
    }
