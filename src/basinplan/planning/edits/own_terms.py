"""What a user has added to the objective, and how far a simulation can follow it."""

from typing import Any

import numpy as np
from pyomo.core import Objective, maximize

from basinplan.arrays import Array
from basinplan.formulation.blocks import ours
from basinplan.formulation.kinds import STORAGE_VARIABLES
from basinplan.simulation.policy import OwnCost
from basinplan.solving.compiler import Compiled
from basinplan.solving.linear_terms import Terms

# The usual objective, as a cost.
_WEIGHTS = {"release_profit": -1, "transfer_cost": 1, "risk_cost": 1, "purchase_cost": 1}
_ONE_PATH_WEIGHTS = {"overflow_cost": 1, "storage_cost": 1, "carryover_value": -1}


def _usual(instance: Any) -> dict[str, float]:
    weights = _WEIGHTS | ({} if instance.kind.volumes_by_sequence else _ONE_PATH_WEIGHTS)
    return {name: weight for name, weight in weights.items() if name in ours(instance)}


def objective_weights(instance: Any) -> tuple[dict[str, float], bool]:
    """The weight of each of our expressions in the cost, and whether there is anything else."""
    names = list(_usual(instance))
    terms = Terms([ours(instance)[name] for name in names])
    objective = next(instance.component_data_objects(Objective, active=True))
    constant = terms.add(objective.expr, -1.0 if objective.sense == maximize else 1.0)
    weights = np.bincount(np.array(terms.columns, int), terms.values, len(names)).tolist()
    return dict(zip(names, weights, strict=False)), bool(constant or len(terms.nodes) > len(names))


def own_cost(compiled: Compiled) -> tuple[Array, float] | None:
    """The objective less the usual one, as scaled costs of the columns and a constant."""
    instance, usual = compiled.instance, _usual(compiled.instance)
    if objective_weights(instance) == (usual, False):
        return None
    objective = next(instance.component_data_objects(Objective, active=True))
    whole, constant = compiled.as_cost(compiled.sense * objective.expr)
    part, fixed = compiled.as_cost(
        sum(weight * ours(instance)[name] for name, weight in usual.items())
    )
    cost = np.where(np.abs(whole - part) > 1e-12 * np.abs(whole), whole - part, 0)
    return (cost, constant - fixed) if cost.any() or constant != fixed else None


def for_simulation(compiled: Compiled, x: Array, first: int) -> tuple[OwnCost | None, list[str]]:
    """Prices on volumes and spills follow the simulated ones. Other terms stay as planned."""
    if (own := own_cost(compiled)) is None:
        return None, []
    instance, (cost, constant) = compiled.instance, own
    cost, shape, prices = cost.copy(), instance.basin.network.shape, []
    weight = (
        instance.outlook.sequences.probability if instance.kind.volumes_by_sequence else np.ones(1)
    )
    for name in ("volume", "spill"):
        columns = compiled.columns(name).reshape(len(weight), -1)
        price = cost[columns].sum(axis=0)
        if np.allclose(cost[columns], np.outer(weight, price), rtol=1e-9, atol=0):
            cost[columns] = 0
        else:
            price *= 0
        prices.append((price * compiled.money / compiled.volume).reshape(shape)[:, first - 1 :])
    fixed = float(cost @ x + constant) * compiled.money
    notes = []
    if cost[_follow_inflow(compiled)].any():
        notes.append(
            "Some of the model's own objective terms vary with the inflow in a way that cannot be "
            "simulated. They are counted at their planned value in every season."
        )
    return OwnCost(fixed, *prices), notes


def _follow_inflow(compiled: Compiled) -> Array:
    """The path variables, and the user's columns that rows or nonlinear terms tie to them."""
    program, instance = compiled.program, compiled.instance
    names = instance.kind.path_variables if instance.outlook.may_adjust else STORAGE_VARIABLES
    varies = compiled.marks(*names)
    varies |= compiled.marks("excess", "value_at_risk")
    is_own = np.isin(np.arange(len(program)), compiled.own_columns)
    rows = program.rows.subset(np.isin(np.arange(len(program.rows)), compiled.own_rows))
    while True:
        reached = varies.copy()
        reached[rows.column[rows.touching(varies)[rows.row] & is_own[rows.column]]] = True
        for term in program.opaque:
            joined = np.array([term.column, *(column for _, column, _ in term.variables)])
            reached[joined[is_own[joined]]] |= varies[joined].any()
        if (reached == varies).all():
            return varies
        varies = reached
