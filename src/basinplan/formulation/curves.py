"""Curves as Pyomo expressions, with a record of the smooth ones for solvers that need lines."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import pyomo.core as pyo

from basinplan.basin.curves import curve_value

PYOMO_MATHS = SimpleNamespace(log1p=lambda z: pyo.log(1 + z), expm1=lambda z: pyo.exp(z) - 1)

Terms = tuple[str, float, float]


class SmoothCost(NamedTuple):
    """A convex function of one variable: entry `number` of the model's `smooth_cost`."""

    number: int
    argument: Any
    terms: Terms


def add_curves(model: Any) -> None:
    model.smooth_cost = pyo.Expression(pyo.Any, doc="each smooth convex term")
    model.smooth_costs = []


def cost_curve(model: Any, terms: Terms, argument: Any) -> Any:
    if terms[0] == "linear":
        return terms[1] * argument
    number = len(model.smooth_costs)
    model.smooth_cost[number] = curve_value(*terms, argument, PYOMO_MATHS)
    model.smooth_costs.append(SmoothCost(number, argument, terms))
    return model.smooth_cost[number]


def profit_curve(model: Any, terms: Terms, argument: Any) -> Any:
    shape, slope, bend = terms
    if shape == "linear":
        return slope * argument
    return -cost_curve(model, (shape, -slope, -bend if shape == "quadratic" else bend), argument)
