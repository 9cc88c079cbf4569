"""Turbines with their head, and outlets that pass less as the lake falls."""

from itertools import count, takewhile
from typing import Any

from pyomo.core import BuildAction, Constraint, Expression, Set, Var, quicksum

from basinplan.formulation.blocks.shared import block, charge, path_of, volume_paths
from basinplan.formulation.blocks.storage import volume_before
from basinplan.formulation.parameters import data_param

# The constraints that each make one variable the product of two others.
PRODUCTS = ("multiply_head", "multiply_switch")


@block
def add_turbines(model: Any) -> None:
    """energy = min(factor·head·q, power·hours), with head = level(mean volume) − tailwater

    A level table that is concave is the least of its straight lines. Where it bends upward
    instead, a switch between 0 and 1 turns on the steeper slope, which pays only past the bend.
    """
    paths = volume_paths(model)
    model.TURBINES = Set(dimen=4, doc="the ARCS whose energy has a price")
    model.energy_price = data_param(model.TURBINES, doc="of a MWh")
    model.energy_factor = data_param(model.TURBINES, doc="MWh from a unit that falls a metre")
    model.most_energy = data_param(model.TURBINES, doc="power × hours")
    model.highest_head = data_param(model.TURBINES)
    model.HEAD_LINES = Set(dimen=5, doc="TURBINES, and the number of a line")
    model.head_line = data_param(model.HEAD_LINES, doc="(intercept, slope) against volume")
    model.HEAD_BENDS = Set(dimen=5, doc="TURBINES, and the number of an upward bend")
    model.head_bend = data_param(model.HEAD_BENDS, doc="(volume, rise in slope)")

    model.mean_volume = Var(*paths, model.TURBINES)
    model.head = Var(*paths, model.TURBINES, bounds=head_limits, doc="metres")
    model.head_times_flow = Var(*paths, model.TURBINES)
    model.energy = Var(*paths, model.TURBINES, bounds=energy_limits, doc="MWh")
    model.bend_switch = Var(*paths, model.HEAD_BENDS, bounds=(0, 1))
    model.switch_times_volume = Var(*paths, model.HEAD_BENDS)

    model.take_mean = Constraint(*paths, model.TURBINES, rule=take_mean)
    model.level_table = Constraint(*paths, model.HEAD_LINES, rule=level_table)
    model.multiply_head = Constraint(*paths, model.TURBINES, rule=multiply_head)
    model.multiply_switch = Constraint(*paths, model.HEAD_BENDS, rule=multiply_switch)
    model.generation = Constraint(*paths, model.TURBINES, rule=generation)
    model.energy_value = Expression(*paths, rule=energy_value)
    model.credit_energy = BuildAction(rule=credit_energy)


def head_limits(model: Any, *index: Any) -> tuple[float, float]:
    return 0, model.highest_head[index[-4:]]


def energy_limits(model: Any, *index: Any) -> tuple[float, float]:
    return 0, model.most_energy[index[-4:]]


def _flow(model: Any, s: tuple[Any, ...], arc: tuple[Any, ...]) -> Any:
    return model.flow[*s, *arc] if model.kind.flows_by_sequence else model.flow[arc]


def take_mean(model: Any, *index: Any) -> Any:
    """2·mean volume = v[t−1] + v[t] − b, as water that is bought raises no head"""
    *s, n, _, _, t = index
    closing = model.volume[*s, n, t]
    if s:
        closing -= sum(model.bought[*s, n, t, j + 1] for j in range(model.tier_count[n, t]))
    return 2 * model.mean_volume[index] == volume_before(model, *s, n, t) + closing


def level_table(model: Any, *index: Any) -> Any:
    """head ≤ intercept + slope·mean volume + Σ rise·switch·(mean volume − bend), for each line"""
    turbine, arc = index[:-1], index[-5:-1]
    intercept, slope = model.head_line[index[-5:]]
    limit = slope * model.mean_volume[turbine]
    for j in takewhile(lambda j: (*arc, j) in model.HEAD_BENDS, count(1)):
        bend, rise = model.head_bend[*arc, j]
        past = model.switch_times_volume[*turbine, j] - bend * model.bend_switch[*turbine, j]
        limit += rise * past
    return model.head[turbine] - limit <= intercept


def multiply_head(model: Any, *index: Any) -> Any:
    """head_times_flow = head·q"""
    return model.head_times_flow[index] == model.head[index] * _flow(model, index[:-4], index[-4:])


def multiply_switch(model: Any, *index: Any) -> Any:
    """switch_times_volume = switch·mean volume"""
    product = model.bend_switch[index] * model.mean_volume[index[:-1]]
    return model.switch_times_volume[index] == product


def generation(model: Any, *index: Any) -> Any:
    """energy ≤ 2.725·efficiency·head·q, with q in hm3"""
    return model.energy[index] - model.energy_factor[index[-4:]] * model.head_times_flow[index] <= 0


def energy_value(model: Any, sequence: str | None = None) -> Any:
    """Σ energy_price·energy"""
    s = path_of(sequence)
    return quicksum(model.energy_price[arc] * model.energy[*s, *arc] for arc in model.TURBINES)


def credit_energy(model: Any) -> None:
    if len(model.TURBINES):
        charge(model, lambda s: -model.energy_value[s])


def add_outlets(model: Any) -> None:
    model.OUTLET_LINES = Set(dimen=5, doc="the ARCS that have an outlet, and the number of a line")
    model.outlet_line = data_param(model.OUTLET_LINES, doc="(intercept, slope) against volume")
    model.outlet_table = Constraint(*volume_paths(model), model.OUTLET_LINES, rule=outlet_table)


def outlet_table(model: Any, *index: Any) -> Any:
    """q[t] ≤ intercept + slope·v[t−1], for each line of the outlet's concave table"""
    s, arc = index[:-5], index[-5:-1]
    intercept, slope = model.outlet_line[index[-5:]]
    return _flow(model, s, arc) - slope * volume_before(model, *s, arc[0], arc[-1]) <= intercept
