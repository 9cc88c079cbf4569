"""Cuts and late water: how each sequence may depart from the promise."""

from itertools import product
from typing import Any

from pyomo.core import BuildAction, Constraint, Expression, Set, Var, quicksum

from basinplan.formulation.blocks.shared import block, charge
from basinplan.formulation.parameters import data_param


@block
def add_deliveries(model: Any) -> None:
    model.CUTTABLE = Set(dimen=3, doc="the USERS with a cut_cost")
    model.TOPPED_UP = Set(dimen=3, doc="the USERS with a late_value")
    model.cut_cost = data_param(model.CUTTABLE)
    model.late_value = data_param(model.TOPPED_UP)
    model.cut = Var(model.S, model.CUTTABLE, bounds=change_limits)
    model.late = Var(model.S, model.TOPPED_UP, bounds=change_limits)
    model.delivery = Expression(model.S, model.USERS, rule=delivery, doc="d")
    model.least_delivery = Constraint(model.S, model.CUTTABLE, rule=least_delivery)
    model.most_delivery = Constraint(model.S, model.TOPPED_UP, rule=most_delivery)
    model.deliver = BuildAction(rule=deliver)


def change_limits(model: Any, s: str, *user: Any) -> tuple[float, float]:
    return 0, model.demand[user] - model.release_minimum[user]


def _change(model: Any, s: str, user: Any) -> Any:
    late = model.late[s, *user] if user in model.TOPPED_UP else 0
    return late - model.cut[s, *user] if user in model.CUTTABLE else late


def delivery(model: Any, s: str, *user: Any) -> Any:
    """d = g − cut + late"""
    return model.release[user] + _change(model, s, user)


def least_delivery(model: Any, s: str, *user: Any) -> Any:
    """g − cut ≥ minimum"""
    return model.release[user] - model.cut[s, *user] >= model.release_minimum[user]


def most_delivery(model: Any, s: str, *user: Any) -> Any:
    """g + late ≤ demand"""
    return model.release[user] + model.late[s, *user] <= model.demand[user]


def deliver(model: Any) -> None:
    """d takes the place of g in out, and a sequence pays Σ cut_cost·cut − Σ late_value·late."""
    for s, (n, user, t) in product(model.S, dict.fromkeys([*model.CUTTABLE, *model.TOPPED_UP])):
        model.outflow[s, n, t].expr += _change(model, s, (n, user, t))

    def cost(s: str) -> Any:
        cuts = quicksum(model.cut_cost[user] * model.cut[s, *user] for user in model.CUTTABLE)
        return cuts - quicksum(model.late_value[u] * model.late[s, *u] for u in model.TOPPED_UP)

    charge(model, cost)
