"""Volumes and purchases for each inflow sequence, and the risk that they add up to."""

from typing import Any

from pyomo.core import BuildAction, Constraint, Expression, Set, Var, quicksum

from basinplan.formulation.blocks.curves import cost_curve
from basinplan.formulation.blocks.shared import block, own_limit
from basinplan.formulation.blocks.storage import (
    drawn_from_store,
    pass_on,
    volume_before,
    water_balance,
)
from basinplan.formulation.named_expressions import contents_of, inner_expression
from basinplan.formulation.parameters import data_param


@block
def add_sequences(model: Any) -> None:
    model.TIERS = Set(dimen=3, doc="(reservoir, period, tier) of R")
    model.tier_count = data_param(model.N, model.T)
    model.tier_width = data_param(model.TIERS)
    model.tier_curve = data_param(model.TIERS, doc="(shape, cost, curvature)")
    model.LAST_TIERS = Set(dimen=2, initialize=last_tiers, doc="(reservoir, tier) in period T")

    model.volume = Var(model.S, model.N, model.T, bounds=volume_limits, doc="v")
    model.spill = Var(model.S, model.N, model.T, bounds=(0, None))
    model.bought = Var(model.S, model.TIERS, bounds=purchase_limits, doc="b, by tier")
    model.top_up = Var(model.S, model.LAST_TIERS, bounds=top_up_limits, doc="e, by tier")
    model.balance = Constraint(model.S, model.N, model.T, rule=balance)
    model.availability = Constraint(model.S, model.N, model.T, rule=availability)
    model.end = Constraint(model.S, model.N, rule=end)
    model.pass_on = BuildAction(rule=pass_on)
    model.sequence_cost = inner_expression(model.S, rule=sequence_cost)


@block
def add_tail_risk(model: Any, weight: float = 0.0, level: float = 0.9) -> None:
    model.cvar_weight = data_param(default=weight, doc="w: 0 weighs only the mean, 1 only the tail")
    model.cvar_level = data_param(
        default=level, doc="the tail is the dearest 1 - level of sequences"
    )
    model.TAIL = Set(dimen=1, initialize=lambda m: list(m.S) if m.cvar_weight.value else [])
    model.value_at_risk = Var(
        bounds=lambda m: (None, None) if m.cvar_weight.value else (0, 0),
        initialize=0,  # with no weight it is in no row, so a solver may never give it a value
    )
    model.excess = Var(model.TAIL, bounds=(0, None))
    model.tail = Constraint(model.TAIL, rule=tail)
    model.risk_cost = Expression(rule=risk_cost)


def last_tiers(model: Any) -> list[tuple[str, int]]:
    return [(n, j) for n, t, j in model.TIERS if t == model.periods.value]


def volume_limits(model: Any, s: str, n: str, t: int) -> tuple[float, float]:
    return own_limit(model, "volume", (s, n, t), (model.minimum_volume[n, t], model.capacity[n, t]))


def purchase_limits(model: Any, s: str, n: str, t: int, j: int) -> tuple[float, float]:
    return 0, model.tier_width[n, t, j]


def top_up_limits(model: Any, s: str, n: str, j: int) -> tuple[float, float]:
    return purchase_limits(model, s, n, model.periods.value, j)


def _start(model: Any, s: str, n: str, t: int) -> Any:
    """v[t−1] + b"""
    before = volume_before(model, s, n, t)
    return before + sum(model.bought[s, n, t, j + 1] for j in range(model.tier_count[n, t]))


def balance(model: Any, *index: Any) -> Any:
    return water_balance(model, index, _start(model, *index), model.inflow[index])


def availability(model: Any, *index: Any) -> Any:
    return drawn_from_store(model, index, _start(model, *index))


def end(model: Any, s: str, n: str) -> Any:
    """v[T] + e ≥ final"""
    last = model.periods.value
    top_up = sum(model.top_up[s, n, j + 1] for j in range(model.tier_count[n, last]))
    return model.volume[s, n, last] + top_up >= model.final[n]


def sequence_cost(model: Any, s: str) -> Any:
    """Σ R(b) + Σ R(e), and Σ C(q) where flows vary. Later blocks add their own costs."""
    last = model.periods.value
    purchases = [(tier, model.bought[s, *tier]) for tier in model.TIERS]
    purchases += [((n, last, j), model.top_up[s, n, j]) for n, j in model.LAST_TIERS]
    cost = quicksum(cost_curve(model, model.tier_curve[tier], water) for tier, water in purchases)
    if model.kind.flows_by_sequence:
        return cost + contents_of(model.sequence_transfer_cost[s])
    return cost


def tail(model: Any, s: str) -> Any:
    """excess ≥ cost − value at risk"""
    return model.sequence_cost[s] - model.value_at_risk - model.excess[s] <= 0


def risk_cost(model: Any) -> Any:
    """(1 − w)·mean + w·(value at risk + Σ p·excess / (1 − level))"""
    mean = quicksum(model.probability[s] * contents_of(model.sequence_cost[s]) for s in model.S)
    excess = quicksum(model.probability[s] * model.excess[s] for s in model.TAIL)
    weight, level = model.cvar_weight.value, model.cvar_level.value
    risk = (1 - weight) * mean + weight * (model.value_at_risk + excess / (1 - level))
    # The objective charges the mean cost of transfers itself.
    return risk - contents_of(model.transfer_cost) if model.kind.flows_by_sequence else risk
