"""What a promise comes to when it is operated, which is what an adapting method is judged by."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import listing
from basinplan.planning.certain_input import certain_input
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import OPERATED, OperatedSeasons, Plan
from basinplan.planning.plan_parts import (
    Operated,
)
from basinplan.planning.plan_warnings import spill_warnings
from basinplan.planning.programs import whole_program
from basinplan.policies.lookahead.blocks import BLOCKS
from basinplan.policies.lookahead.effort import lookahead
from basinplan.policies.method import AdaptingMethod, Method
from basinplan.policies.methods import method_named
from basinplan.simulation.loop import Recorder, Trial, simulate
from basinplan.simulation.monte_carlo import SAMPLES, first_seasons
from basinplan.simulation.outcome import Outcome
from basinplan.simulation.physics import Physics, Step
from basinplan.simulation.policy import Policy
from basinplan.simulation.remaining import remaining_entries
from basinplan.simulation.state import State
from basinplan.studies.checked_run import CheckedRun
from basinplan.studies.merged_warnings import missed_limit_warnings


class _ShowProgress:
    """The last periods count for less, as little of the season is left to look ahead on."""

    def __init__(self, periods: int, show: Callable[[float], None]) -> None:
        self._periods, self._show = periods, show

    def open(self, state: State, counts: Array) -> None:
        self._first = state.period
        self._work = np.cumsum(np.minimum(np.arange(self._periods - state.period, 0, -1), BLOCKS))

    def record(self, step: Step) -> None:
        self._show(float(self._work[step.period - self._first] / self._work[-1]))

    def close(self, state: State, top_up: Array | None) -> None:
        self._show(1)


def operate(
    method: Method,
    basin: Basin,
    start: State,
    options: PlanOptions,
    samples: int = SAMPLES,
) -> OperatedSeasons:
    """Operate the promise that stands in `start`, through the rest of some common seasons."""
    inflow, counts = common_seasons(method, basin, options, samples)
    return operate_on(method, basin, start, options, inflow[:, :, start.period :], counts)


def common_seasons(
    method: Method, basin: Basin, options: PlanOptions, samples: int = SAMPLES
) -> tuple[Array, Array]:
    """Those through which this method is operated, as [season, reservoir, period], and counts."""
    assert isinstance(method, AdaptingMethod)
    return first_seasons(basin, samples, options.seed, method.seasons_to_operate(basin, options))


def operate_again(plan: Plan, like: OperatedSeasons) -> OperatedSeasons:
    """Operate the plan's promise through the seasons that another has met."""
    method, inflow = method_named(plan.method), like.trace.seasons(plan.basin.network).T
    return operate_on(method, plan.whole_basin, _start(plan), plan.choices, inflow, like.counts)


def operate_on(
    method: Method,
    basin: Basin,
    start: State,
    options: PlanOptions,
    inflow: Array,
    counts: Array,
    sees_inflow: bool = True,
    policy: Policy | None = None,
    also: Sequence[Recorder] = (),
) -> OperatedSeasons:
    """`inflow` is [season, reservoir, period] from `start` on. `policy` is the method's operator,
    unless another is given. `also` has any further recorders."""
    assert isinstance(method, AdaptingMethod)
    outcome = Outcome(basin, adapts=True)
    check = CheckedRun(basin, method.buys)
    with progress.stage(f"Operating {len(counts):,} seasons") as show:
        trial = Trial(
            policy or method.operator(basin, options),
            Physics(basin, buys=method.buys),
            [check, outcome, _ShowProgress(basin.periods, show), *also],
            start,
            sees_inflow=sees_inflow,
        )
        (end,) = simulate([trial], inflow.T, counts)
    users, links = remaining_entries(basin, start.period)
    delivered, flow = end.delivered[users], end.flow[links]
    own = check.first_step.own.orders if check.first_step.own else {}
    return OperatedSeasons(counts, check.trace, delivered, flow, outcome, check.violation, own, end)


def with_operation(plan: Plan, samples: int = SAMPLES) -> Plan:
    """The plan after it has been operated, if it adapts and that is still to be done."""
    if not plan.adapts or plan.operation:
        return plan
    if plan.schedule.refusal:
        raise plan.schedule.refusal
    method = method_named(plan.method)
    seasons = operate(method, plan.whole_basin, _start(plan), plan.choices, samples)
    if not method.buys:  # no program has given it water values
        return as_operated(plan, seasons)
    share = seasons.counts / seasons.counts.sum()
    wasted = spill_warnings(plan.schedule, seasons.trace, share, plan.paths["water_value"], True)
    return as_operated(replace(plan, warnings=(*plan.warnings, *wasted)), seasons)


def _start(plan: Plan) -> State:
    return replace(
        plan.start or State.opening(plan.whole_basin.network),
        promise=plan.whole_season().promise,
        own_values=plan.own_values,
    )


def as_operated(plan: Plan, seasons: OperatedSeasons) -> Plan:
    """The plan with the means of operation in its tables, in place of the program's foresight."""
    method, outcome = method_named(plan.method), seasons.outcome
    if not plan.has_foresight:
        plan = replace(plan, violation=seasons.violation)
    if plan.status == OPERATED and plan.basin.is_priced:
        objective, parts = outcome.profit["carry_over"].mean, outcome.mean_parts()
        plan = replace(plan, objective=objective, parts=parts)
    share, reliability = seasons.counts / seasons.counts.sum(), outcome.reliability
    profit = outcome.profit["carry_over"]
    figures = Operated(
        mean_profit=profit.mean,
        standard_error=profit.standard_error,
        worst_5_percent=profit.worst_mean,
        seasons=outcome.seasons,
        promise_kept_chance=reliability.promise_kept_chance,
        water_bought=reliability.water_bought,
        users=reliability.by_user(),
        in_sample=bool(plan.basin.sequences),
    )
    paths = ["inflow", "volume", "spill"]
    if method.buys:
        figures["lookahead"] = lookahead(plan.whole_basin, plan.choices)
        paths.append("bought")
    else:
        figures["reserve_chance"] = reliability.reserve_chance
        if missed_limits := reliability.missed_limits():
            figures["missed_limits"] = missed_limits
    means = {name: (getattr(seasons.trace, name) @ share).T for name in paths}
    missed = missed_limit_warnings(plan.basin, {plan.method: outcome.reliability})
    effort = effort_notes(method, plan.whole_basin, plan.choices, seasons)
    return replace(
        plan,
        schedule=replace(plan.schedule, flow=seasons.flow @ share),
        paths=plan.paths | means,
        delivered=seasons.delivered @ share,
        operated=cast(Operated, {**outcome.mean_parts(), **figures}),
        operation=seasons,
        notes=(*plan.notes, *effort),
        warnings=(*plan.warnings, *missed),
    )


def effort_notes(
    method: Method, basin: Basin, options: PlanOptions, seasons: OperatedSeasons
) -> list[str]:
    """The counts that bounded this operation, where they left something out."""
    notes, count = method.effort(basin, options), len(seasons.counts)
    if basin.sequences is None:
        notes.append(
            f"The {method.name} promise was operated on {count:,} seasons (--operated-seasons)."
        )
    elif count < (basin.sequences.probability > 0).sum():
        notes.append(
            f"The {method.name} promise was operated on {count:,} of the "
            f"{len(basin.sequences):,} sequences, evenly spaced by inflow (--operated-seasons)."
        )
    return notes


def require_operable(method: Method, basin: Basin, options: PlanOptions) -> None:
    """Operation solves only this method's model, so edits made in another would be lost."""
    if method.is_modelled_in(options) or not method.buys:  # the rules take any model's limits
        return
    for file in options.model:
        model_input = certain_input(basin, basin.distributions.mean, file, may_buy=True)
        if (edits := whole_program(file, model_input).edits) and not edits.is_empty:
            names = listing(dict.fromkeys(edit["component"] for edit in edits.summary()))
            raise edits.refusal(
                f"the edits to {names}",
                f"are in a {file.kind.name} model, but operation solves the {method.kind.name} one",
                "the promise cannot be operated",
                f"Make the same edits in models/{method.kind.name}.py, and name that with --model.",
            )
