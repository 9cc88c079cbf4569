"""One share of demand for all the users and periods of a priority."""

from typing import Any

from pyomo.core import Constraint, Set, Var

from basinplan.formulation.blocks.shared import block
from basinplan.formulation.parameters import data_param


@block
def add_shares(model: Any) -> None:
    model.PRIORITIES = Set(dimen=1, doc="from the first to be served to the last")
    model.user_priority = data_param(model.USERS)
    model.priority_demand = data_param(model.PRIORITIES, doc="in the whole season")
    model.granted = Var(
        model.PRIORITIES, bounds=lambda m, p: (0, m.priority_demand[p]), doc="share × that demand"
    )
    model.served = Constraint(model.USERS, rule=served)


def served(model: Any, *user: Any) -> Any:
    """g ≥ share·demand"""
    if not model.demand[user]:
        return Constraint.Skip
    priority = model.user_priority[user]
    part = model.demand[user] / model.priority_demand[priority]
    return model.release[user] >= part * model.granted[priority]
