"""Changes to a finished instance, which let one model serve as baseline, ceiling and re-plan."""

from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, Constraint, Expression, Objective, Var, maximize, quicksum

from basinplan.arrays import Array
from basinplan.formulation.blocks.curves import cost_curve
from basinplan.formulation.blocks.shared import add_water, ours
from basinplan.formulation.data import purchase_tiers
from basinplan.simulation.state import State

# Where the period stands in the index of each variable and constraint that has one.
PERIOD_AT = dict.fromkeys(("release", "flow", "cut", "late", "volume", "spill", "overflow"), -1)
PERIOD_AT |= dict.fromkeys(("below_target", "balance", "availability", "above_capacity"), -1)
PERIOD_AT |= dict.fromkeys(("rule_curve", "flow_change", "least_delivery", "most_delivery"), -1)
PERIOD_AT |= dict.fromkeys(("bought", "segment", "shortfall", "shortfall_at_point"), -2)
PERIOD_AT |= dict.fromkeys(("mean_volume", "head", "head_times_flow", "energy", "same_share"), -1)
PERIOD_AT |= dict.fromkeys(("take_mean", "multiply_head", "generation"), -1)
PERIOD_AT |= dict.fromkeys(("bend_switch", "switch_times_volume", "multiply_switch"), -2)
PERIOD_AT |= dict.fromkeys(("level_table", "outlet_table"), -2)


def allow_purchases(instance: Any) -> None:
    """Let a single path of volumes buy water, as each sequence may."""
    widths, curves = purchase_tiers(instance.basin.network)
    last, own = instance.T.last(), ours(instance)
    part = Block(concrete=True)
    instance.add_component(unique_component_name(instance, "purchases"), part)
    part.bought = Var(list(widths), bounds=lambda _, *tier: (0, widths[tier]))
    closing = [(n, j) for n, t, j in widths if t == last]
    part.top_up = Var(closing, bounds=lambda _, n, j: (0, widths[n, last, j]))
    for (n, t, _), bought in part.bought.items():
        for name in ("balance", "availability"):
            if (n, t) in own.get(name, ()):
                add_water(own[name][n, t], bought)
    for (n, _, _, t), mean in own.get("take_mean", {}).items():
        add_water(mean, -quicksum(b for (m, u, _), b in part.bought.items() if (m, u) == (n, t)))
    for (n, _), top_up in part.top_up.items():
        if n in own.get("end", ()):
            add_water(own["end"][n], top_up)
    purchases = [*part.bought.items(), *(((n, last, j), e) for (n, j), e in part.top_up.items())]
    costs = (cost_curve(instance, curves[tier], water) for tier, water in purchases)
    part.purchase_cost = Expression(expr=quicksum(costs))
    for objective in instance.component_data_objects(Objective, active=True):
        objective.expr += -part.purchase_cost if objective.sense == maximize else part.purchase_cost
    instance.basin_components.update(
        bought=part.bought, top_up=part.top_up, purchase_cost=part.purchase_cost
    )


def pass_on_overflow(instance: Any) -> None:
    """Let a reservoir's spill reach its spill_to, as a junction's does.

    Whoever solves this must see to it that only a full reservoir spills.
    """
    network = instance.basin.network
    for n in np.flatnonzero((network.spill_to >= 0) & ~network.is_junction):
        name, below = network.names[n], network.names[network.spill_to[n]]
        for t in instance.T:
            add_water(instance.balance[below, t], instance.spill[name, t])


def forbid(instance: Any, *names: str) -> None:
    own = ours(instance)
    for name in names:
        for variable in own[name].values() if name in own else ():
            variable.setub(0)


def hold(instance: Any, periods: range, **orders: Array) -> None:
    """Fix the named variables in these periods, at values for each entry."""
    network = instance.basin.network
    for name, values in orders.items():
        keys = network.transfers.keys if name == "flow" else network.releases.keys
        given = dict(zip(keys, values.tolist(), strict=True))
        for index, each in ours(instance).get(name, {}).items():
            if index[-1] in periods:
                each.fix(given[index[-len(keys[0]) :]], skip_validation=True)


def start_from(instance: Any, state: State) -> None:
    """Make the periods before the state's history. Only the latest volumes are known."""
    index, first, volumes = instance.basin.network.index, state.period + 1, state.volume[:, 0]
    for name, component in ours(instance).items():
        for key, each in component.items() if name in PERIOD_AT else ():
            if key[PERIOD_AT[name]] >= first:
                continue
            if component.ctype is Constraint:
                each.deactivate()
            else:
                each.fix(
                    float(volumes[index[key[-2]]]) if name == "volume" else 0, skip_validation=True
                )
    for name in ("group_total", "group_ratio"):
        for key, each in ours(instance).get(name, {}).items():
            if key[-2] < first:  # its last period has passed
                each.deactivate()
    promise, delivered = state.promise, state.delivered[:, 0]
    if not (instance.kind.flows_by_sequence and instance.model_input.may_adjust):
        promise = delivered
    cut, late = np.maximum(promise - delivered, 0), np.maximum(delivered - promise, 0)
    hold(instance, range(1, first), release=promise, cut=cut, late=late, flow=state.flow[:, 0])
