"""Volumes, spill and the water balance."""

from itertools import product
from typing import Any

from pyomo.core import BuildAction, Constraint, Expression, Set, Var, quicksum

from basinplan.formulation.blocks.shared import add_water, block, each_path, volume_paths
from basinplan.formulation.parameters import data_param


@block
def add_storage(model: Any) -> None:
    """One path of volumes, fed by the model's `predicted_inflow`."""
    model.overflow_penalty = data_param(doc="F, or None; it replaces spill and the cap on volume")
    model.volume = Var(model.N, model.T, bounds=volume_limits, doc="v, at the end of the period")
    model.spill = Var(model.N, model.T, bounds=spill_limits)
    model.balance = Constraint(model.N, model.T, rule=balance)
    model.availability = Constraint(model.N, model.T, rule=availability)
    model.end = Constraint(model.N, rule=end)

    model.pass_on = BuildAction(rule=pass_on)

    model.UNCAPPED = Set(dimen=1, initialize=lambda m: [n for n in m.N if _is_penalised(m, n)])
    model.overflow = Var(model.UNCAPPED, model.T, bounds=(0, None), doc="volume above capacity")
    model.above_capacity = Constraint(model.UNCAPPED, model.T, rule=above_capacity)
    model.overflow_cost = Expression(rule=overflow_cost)


def water_balance(model: Any, index: Any, start: Any, inflow: Any) -> Any:
    """v[t] = v[t−1] − out + arrive + x − spill"""
    cell = _flow_cell(model, index)
    water = start - model.outflow[cell] + model.arrival[cell] + inflow - model.spill[index]
    return model.volume[index] == water


def drawn_from_store(model: Any, index: Any, start: Any) -> Any:
    """out ≤ v[t−1] − dead, where timing is stored"""
    if model.timing[index[-2]] != "stored":
        return Constraint.Skip
    return model.outflow[_flow_cell(model, index)] - start <= -model.dead[index[-2]]


def _flow_cell(model: Any, index: Any) -> Any:
    """A volume's index as that of its flows, which all sequences may share."""
    return index if model.kind.flows_by_sequence else index[-2:]


def pass_on(model: Any) -> None:
    """A junction's spill arrives at its spill_to in the same period."""
    for junction, below in model.spill_to.extract_values_sparse().items():
        for s, t in product(each_path(volume_paths(model)), model.T):
            add_water(model.balance[*s, below, t], model.spill[*s, junction, t])


def volume_before(model: Any, *index: Any) -> Any:
    """v[t−1]"""
    *s, n, t = index
    return model.volume[*s, n, t - 1] if t > 1 else model.initial[n]


def _is_penalised(model: Any, n: str) -> bool:
    return model.overflow_penalty.value is not None and n not in model.spill_to


def volume_limits(model: Any, n: str, t: int) -> tuple[float, float | None]:
    """max(dead, minimum) ≤ v ≤ capacity"""
    return model.minimum_volume[n, t], None if _is_penalised(model, n) else model.capacity[n, t]


def spill_limits(model: Any, n: str, t: int) -> tuple[float, float | None]:
    return 0, 0 if _is_penalised(model, n) else None


def balance(model: Any, *cell: Any) -> Any:
    return water_balance(model, cell, volume_before(model, *cell), model.predicted_inflow[cell])


def availability(model: Any, *cell: Any) -> Any:
    return drawn_from_store(model, cell, volume_before(model, *cell))


def end(model: Any, n: str) -> Any:
    """v[T] ≥ final"""
    return model.volume[n, model.T.last()] >= model.final[n]


def above_capacity(model: Any, n: str, t: int) -> Any:
    """overflow ≥ v − capacity"""
    return model.volume[n, t] - model.overflow[n, t] <= model.capacity[n, t]


def overflow_cost(model: Any) -> Any:
    """F · Σ overflow"""
    return quicksum(model.overflow_penalty.value * above for above in model.overflow.values())
