"""A saved plan under a user's model: its own limits, variables and objective terms."""

from dataclasses import replace

from basinplan.errors import InfeasibleError, listing
from basinplan.planning.edits.held_orders import Held, broken
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import plan_or_buy
from basinplan.policies.method import Method
from basinplan.policies.methods import BASELINE, method_named
from basinplan.saved_plans.limits import require_within_limits
from basinplan.saved_plans.reading import SavedPlan
from basinplan.saved_plans.remembered import Provenance
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State


def with_own_terms(saved: SavedPlan, options: PlanOptions) -> Schedule:
    """The saved orders, once they are known to meet every limit, with what the model adds."""
    method = saved.method
    if options.model and not method.is_modelled_in(options):
        method = method_named(BASELINE)  # which takes any kind of model file
    if method.model_file(options).is_stock:
        require_within_limits(saved)
        return saved.schedule
    # If the orders were edited, the model's own variables must follow them. If not, the saved
    # values are as good as any, and are the ones that were planned.
    held = Held(saved.season.promise, saved.season.flow)
    plan = _held_plan(saved, method, options, saved.start, held)
    if saved.start.own_values:
        as_saved = held._replace(own_values=saved.start.own_values)
        try:
            same = plan_or_buy(saved.whole_basin, method, options, saved.start, as_saved)[0]
        except InfeasibleError:
            same = None
        if same and same.profit >= plan.profit - 1e-7 * abs(plan.profit):
            plan = same
    return replace(saved.schedule, own=plan.schedule.own, refusal=plan.schedule.refusal)


def with_own_values(
    saved: SavedPlan, method: Method, options: PlanOptions, memory: Provenance
) -> SavedPlan:
    """The plan with a value for each variable that the method's model settles before the season.

    A plan that was not saved with this very model gets those that suit its promise best.
    """
    file = method.model_file(options)
    if file.is_stock or memory.holds(file) or not method.buys or not saved.start.knows_past:
        return saved
    held = Held(saved.season.promise, own_values=saved.start.own_values)
    values = _held_plan(saved, method, options, None, held).own_values
    if not (new := values.keys() - saved.start.own_values.keys()):
        return saved
    note = (
        f"The plan holds no value for {listing(sorted(new))}, so those that best suit its promise "
        "were taken."
    )
    return replace(saved, start=replace(saved.start, own_values=values), notes=(*saved.notes, note))


def _held_plan(
    saved: SavedPlan, method: Method, options: PlanOptions, start: State | None, held: Held
) -> Plan:
    try:
        return plan_or_buy(saved.whole_basin, method, options, start, held)[0]
    except InfeasibleError as error:
        # The diagnosis indents each limit that gives way.
        limits = " ".join(line.strip() for line in str(error).splitlines() if line.startswith(" "))
        raise broken(method.model_file(options).path, limits) from None
