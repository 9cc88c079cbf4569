"""What stored water costs and is worth: spill damage, rule curves and carry-over value."""

from itertools import count, takewhile
from typing import Any

from pyomo.core import BuildAction, Constraint, Expression, Set, Var, quicksum

from basinplan.formulation.blocks.shared import block, charge, own_limit, path_of, volume_paths
from basinplan.formulation.parameters import data_param


@block
def add_storage_cost(model: Any) -> None:
    paths = volume_paths(model)
    model.spill_cost = data_param(model.N, doc="where there is one")
    model.TARGETS = Set(dimen=2, doc="(reservoir, period) with a soft rule curve")
    model.target_volume = data_param(model.TARGETS)
    model.target_cost = data_param(model.TARGETS)
    model.below_target = Var(*paths, model.TARGETS, bounds=(0, None))
    model.rule_curve = Constraint(*paths, model.TARGETS, rule=rule_curve)
    model.storage_cost = Expression(*paths, rule=storage_cost)
    model.charge_storage = BuildAction(rule=lambda m: charge(m, lambda s: m.storage_cost[s]))


def rule_curve(model: Any, *index: Any) -> Any:
    """v + below_target ≥ target"""
    (target,) = own_limit(model, "target", index, (model.target_volume[index[-2:]],))
    return model.volume[index] + model.below_target[index] >= target


def storage_cost(model: Any, sequence: str | None = None) -> Any:
    """Σ spill_cost·spill + Σ target_cost·below_target"""
    s, prices = path_of(sequence), model.spill_cost.extract_values_sparse().items()
    damage = quicksum(price * model.spill[*s, n, t] for n, price in prices for t in model.T)
    return damage + quicksum(
        model.target_cost[c] * model.below_target[*s, *c] for c in model.TARGETS
    )


@block
def add_carryover(model: Any) -> None:
    """The basin gives a reservoir that has a curve a final volume of 0."""
    paths = volume_paths(model)
    model.CARRIED = Set(dimen=1, doc="reservoirs with a carry-over curve")
    model.CARRYOVER_TIERS = Set(dimen=2, doc="(reservoir, tier) of W")
    model.carryover_tier = data_param(model.CARRYOVER_TIERS, doc="(width, value)")
    model.opening_value = data_param(doc="Σ W(v[0])")
    model.carried_over = Var(*paths, model.CARRYOVER_TIERS, bounds=tier_limits)
    model.left_in_store = Constraint(*paths, model.CARRIED, rule=left_in_store)
    model.carryover_value = Expression(*paths, rule=carryover_value)
    model.credit_storage = BuildAction(rule=lambda m: charge(m, lambda s: -m.carryover_value[s]))


def tier_limits(model: Any, *index: Any) -> tuple[float, float]:
    return 0, model.carryover_tier[index[-2:]][0]


def left_in_store(model: Any, *index: Any) -> Any:
    """Σ tiers ≤ v[T]"""
    tiers = takewhile(lambda j: (index[-1], j) in model.CARRYOVER_TIERS, count(1))
    carried = quicksum(model.carried_over[*index, j] for j in tiers)
    return carried <= model.volume[*index, model.T.last()]


def carryover_value(model: Any, sequence: str | None = None) -> Any:
    """Σ W(v[T]) − Σ W(v[0])"""
    s, tiers = path_of(sequence), model.carryover_tier.extract_values_sparse().items()
    closing = quicksum(value * model.carried_over[*s, *tier] for tier, (_, value) in tiers)
    return closing - model.opening_value.value
