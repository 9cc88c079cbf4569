"""The decisions that make a plan: releases to users and flows in links."""

from collections import defaultdict
from itertools import product
from typing import Any

from pyomo.core import BuildAction, Expression, Set, Var, quicksum

from basinplan.basin.curves import cost_terms, profit_terms
from basinplan.formulation.blocks.curves import cost_curve, profit_curve
from basinplan.formulation.blocks.shared import (
    block,
    each_path,
    flow_paths,
    own_limit,
    path_of,
    total,
)
from basinplan.formulation.named_expressions import contents_of, inner_expression
from basinplan.formulation.parameters import data_param


@block
def add_flows(model: Any) -> None:
    paths = flow_paths(model)
    model.USERS = Set(dimen=3, doc="(reservoir, user, period)")
    model.demand = data_param(model.USERS)
    model.release_minimum = data_param(model.USERS)
    model.release_value = data_param(model.USERS)
    model.release_curve = data_param(model.USERS, doc="(shape, curvature) where not linear")
    model.release = Var(model.USERS, bounds=release_limits, doc="g")

    model.ARCS = Set(dimen=4, doc='(from, to, name, period); to is "" for leaving the basin')
    model.link_capacity = data_param(model.ARCS)
    model.link_minimum = data_param(model.ARCS)
    model.link_cost = data_param(model.ARCS)
    model.link_loss = data_param(model.ARCS)
    model.link_curve = data_param(model.ARCS, doc="(shape, curvature) where not linear")
    model.flow = Var(*paths, model.ARCS, bounds=flow_limits, doc="q")

    model.find_neighbours = BuildAction(rule=find_neighbours)
    model.outflow = Expression(*paths, model.N, model.T, rule=outflow)
    model.arrival = Expression(*paths, model.N, model.T, rule=arrival)
    model.release_profit = Expression(rule=release_profit)
    if paths:
        model.sequence_transfer_cost = inner_expression(model.S, rule=transfer_cost)
    model.transfer_cost = inner_expression(rule=mean_transfer_cost if paths else transfer_cost)


def release_limits(model: Any, *user: Any) -> tuple[float, float]:
    """minimum ≤ g ≤ demand"""
    return model.release_minimum[user], model.demand[user]


def flow_limits(model: Any, *index: Any) -> tuple[float, float]:
    """minimum ≤ q ≤ capacity"""
    arc = index[-4:]
    usual = model.link_minimum[arc], model.link_capacity[arc]
    return own_limit(model, "flow", index, usual) if len(index) > len(arc) else usual


def find_neighbours(model: Any) -> None:
    """Plain lists by reservoir and period: an indexed Set each would take longer than the solve."""
    model.leaving, model.arriving = defaultdict(list), defaultdict(list)
    paths = each_path(flow_paths(model))
    for (n, _, t), release in zip(model.USERS, model.release.values(), strict=True):
        for s in paths:
            model.leaving[*s, n, t].append(release)
    losses = model.link_loss.extract_values_sparse()
    for (s, arc), flow in zip(product(paths, model.ARCS), model.flow.values(), strict=True):
        source, target, _, t = arc
        model.leaving[*s, source, t].append(flow)
        model.arriving[*s, target, t].append((1 - losses[arc]) * flow if losses[arc] else flow)


def outflow(model: Any, *cell: Any) -> Any:
    """out = Σ g + Σ q leaving"""
    return total(model.leaving[cell])


def arrival(model: Any, *cell: Any) -> Any:
    """arrive = Σ (1 − loss)·q arriving − evaporation"""
    return total(model.arriving[cell], -model.evaporation[cell[-2:]])


def delivered(model: Any, s: tuple[Any, ...], user: Any) -> Any:
    """What a user gets: d in the adaptive method, and g in the others."""
    return model.delivery[*s, *user] if s else model.release[user]


def release_profit(model: Any) -> Any:
    """Σ G(g)"""
    curves = model.release_curve.extract_values_sparse()

    def profit(user: Any, release: Any) -> Any:
        shape, curvature = curves.get(user, ("linear", None))
        terms = profit_terms(shape, model.release_value[user], curvature, model.demand[user])
        return profit_curve(model, terms, release)

    return quicksum(map(profit, model.USERS, model.release.values()))


def transfer_cost(model: Any, sequence: str | None = None) -> Any:
    """Σ C(q)"""
    s = path_of(sequence)
    curves = model.link_curve.extract_values_sparse()
    flows = (model.flow[*s, *arc] for arc in model.ARCS) if s else model.flow.values()

    def cost(arc: Any, flow: Any) -> Any:
        shape, curvature = curves.get(arc, ("linear", None))
        return cost_curve(model, cost_terms(shape, model.link_cost[arc], curvature), flow)

    return quicksum(map(cost, model.ARCS, flows))


def mean_transfer_cost(model: Any) -> Any:
    return quicksum(
        model.probability[s] * contents_of(model.sequence_transfer_cost[s]) for s in model.S
    )
