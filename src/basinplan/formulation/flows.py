"""The decisions that make a plan: releases to users and flows in links."""

from collections import defaultdict
from typing import Any

from pyomo.core import BuildAction, Expression, Set, Var, quicksum

from basinplan.basin.curves import cost_terms, profit_terms
from basinplan.formulation.curves import cost_curve, data_param, profit_curve


def add_flows(model: Any) -> None:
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
    model.flow = Var(model.ARCS, bounds=flow_limits, doc="q")

    model.find_neighbours = BuildAction(rule=find_neighbours)
    model.outflow = Expression(model.N, model.T, rule=outflow)
    model.arrival = Expression(model.N, model.T, rule=arrival)
    model.release_profit = Expression(rule=release_profit)
    model.transfer_cost = Expression(rule=transfer_cost)


def release_limits(model: Any, *user: Any) -> tuple[float, float]:
    """minimum ≤ g ≤ demand"""
    return model.release_minimum[user], model.demand[user]


def flow_limits(model: Any, *arc: Any) -> tuple[float, float]:
    """minimum ≤ q ≤ capacity"""
    return model.link_minimum[arc], model.link_capacity[arc]


def find_neighbours(model: Any) -> None:
    """Plain lists by reservoir and period: an indexed Set each would take longer than the solve."""
    model.leaving, model.arriving = defaultdict(list), defaultdict(list)
    for (n, _, t), release in zip(model.USERS, model.release.values(), strict=True):
        model.leaving[n, t].append(release)
    for arc, flow in zip(model.ARCS, model.flow.values(), strict=True):
        source, target, _, t = arc
        model.leaving[source, t].append(flow)
        model.arriving[target, t].append((1 - model.link_loss[arc]) * flow)


def outflow(model: Any, n: str, t: int) -> Any:
    """out = Σ g + Σ q leaving"""
    return quicksum(model.leaving[n, t])


def arrival(model: Any, n: str, t: int) -> Any:
    """arrive = Σ (1 − loss)·q arriving − evaporation"""
    return quicksum(model.arriving[n, t], start=-model.evaporation[n, t])


def release_profit(model: Any) -> Any:
    """Σ G(g)"""
    curves = model.release_curve.extract_values_sparse()

    def profit(user: Any, release: Any) -> Any:
        shape, curvature = curves.get(user, ("linear", None))
        terms = profit_terms(shape, model.release_value[user], curvature, model.demand[user])
        return profit_curve(model, terms, release)

    return quicksum(map(profit, model.USERS, model.release.values()))


def transfer_cost(model: Any) -> Any:
    """Σ C(q)"""
    curves = model.link_curve.extract_values_sparse()

    def cost(arc: Any, flow: Any) -> Any:
        shape, curvature = curves.get(arc, ("linear", None))
        return cost_curve(model, cost_terms(shape, model.link_cost[arc], curvature), flow)

    return quicksum(map(cost, model.ARCS, model.flow.values()))
