"""Volumes, spill and the water balance."""

from typing import Any

from pyomo.core import Constraint, Expression, Set, Var, quicksum

from basinplan.formulation.curves import data_param


def add_storage(model: Any) -> None:
    """One path of volumes, fed by the model's `predicted_inflow`."""
    model.overflow_penalty = data_param(doc="F, or None; it replaces spill and the cap on volume")
    model.volume = Var(model.N, model.T, bounds=volume_limits, doc="v, at the end of the period")
    model.spill = Var(model.N, model.T, bounds=spill_limits)
    model.balance = Constraint(model.N, model.T, rule=balance)
    model.availability = Constraint(model.N, model.T, rule=availability)
    model.end = Constraint(model.N, rule=end)

    model.UNCAPPED = Set(dimen=1, initialize=lambda m: list(m.N) if _is_penalised(m) else [])
    model.overflow = Var(model.UNCAPPED, model.T, bounds=(0, None), doc="volume above capacity")
    model.above_capacity = Constraint(model.UNCAPPED, model.T, rule=above_capacity)
    model.overflow_cost = Expression(rule=overflow_cost)


def water_balance(
    model: Any, n: str, t: int, start: Any, inflow: Any, spill: Any, volume: Any
) -> Any:
    """v[t] = v[t−1] − out + arrive + x − spill"""
    return volume == start - model.outflow[n, t] + model.arrival[n, t] + inflow - spill


def drawn_from_store(model: Any, n: str, t: int, start: Any) -> Any:
    """out ≤ v[t−1] − dead, where timing is stored"""
    if model.timing[n] != "stored":
        return Constraint.Skip
    return model.outflow[n, t] - start <= -model.dead[n]


def _is_penalised(model: Any) -> bool:
    return model.overflow_penalty.value is not None


def volume_limits(model: Any, n: str, t: int) -> tuple[float, float | None]:
    """max(dead, minimum) ≤ v ≤ capacity"""
    return model.minimum_volume[n, t], None if _is_penalised(model) else model.capacity[n, t]


def spill_limits(model: Any, n: str, t: int) -> tuple[float, float | None]:
    return 0, 0 if _is_penalised(model) else None


def _start(model: Any, n: str, t: int) -> Any:
    return model.volume[n, t - 1] if t > 1 else model.initial[n]


def balance(model: Any, n: str, t: int) -> Any:
    inflow = model.predicted_inflow[n, t]
    return water_balance(
        model, n, t, _start(model, n, t), inflow, model.spill[n, t], model.volume[n, t]
    )


def availability(model: Any, n: str, t: int) -> Any:
    return drawn_from_store(model, n, t, _start(model, n, t))


def end(model: Any, n: str) -> Any:
    """v[T] ≥ final"""
    return model.volume[n, model.T.last()] >= model.final[n]


def above_capacity(model: Any, n: str, t: int) -> Any:
    """overflow ≥ v − capacity"""
    return model.volume[n, t] - model.overflow[n, t] <= model.capacity[n, t]


def overflow_cost(model: Any) -> Any:
    """F · Σ overflow"""
    return quicksum(model.overflow_penalty.value * above for above in model.overflow.values())
