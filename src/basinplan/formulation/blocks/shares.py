"""One share of demand for all the users and periods of a priority."""

from typing import Any

from pyomo.core import Constraint, Set, Var, quicksum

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

    model.RANKED_REQUESTS = Set(dimen=1, doc="minimums, targets and reserves that have a priority")
    model.ranked_request = data_param(
        model.RANKED_REQUESTS, doc="(variable, index, floor, size, priority)"
    )
    model.request_met = Var(model.RANKED_REQUESTS, bounds=lambda m, r: (0, m.ranked_request[r][3]))
    model.request_held = Constraint(model.RANKED_REQUESTS, rule=request_held)
    model.request_shared = Constraint(model.RANKED_REQUESTS, rule=request_shared)
    model.requests_alone = Constraint(model.PRIORITIES, rule=requests_alone)


def served(model: Any, *user: Any) -> Any:
    """g ≥ share·demand"""
    if not model.demand[user]:
        return Constraint.Skip
    priority = model.user_priority[user]
    part = model.demand[user] / model.priority_demand[priority]
    return model.release[user] >= part * model.granted[priority]


def request_held(model: Any, request: int) -> Any:
    """The flow or the volume ≥ its floor + what is met"""
    variable, index, floor, _, _ = model.ranked_request[request]
    return model.component(variable)[index] >= floor + model.request_met[request]


def _has_users(model: Any, priority: float) -> bool:
    return priority in model.user_priority.values()


def request_shared(model: Any, request: int) -> Any:
    """met ≥ share·size, where it shares a priority with users"""
    *_, size, priority = model.ranked_request[request]
    if not _has_users(model, priority):
        return Constraint.Skip
    return (
        model.request_met[request]
        >= size / model.priority_demand[priority] * model.granted[priority]
    )


def requests_alone(model: Any, priority: float) -> Any:
    """Σ met ≥ granted. One share would let a single dry period lower all the others."""
    if _has_users(model, priority):
        return Constraint.Skip
    met = (
        model.request_met[r]
        for r in model.RANKED_REQUESTS
        if model.ranked_request[r][-1] == priority
    )
    return quicksum(met) >= model.granted[priority]
