"""Curves as Pyomo expressions, with a record of the smooth ones for solvers that need lines."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import pyomo.core as pyo

from basinplan.basin.curves import curve_value
from basinplan.formulation.named_expressions import as_one_term

PYOMO_MATHS = SimpleNamespace(log1p=lambda z: pyo.log(1 + z), expm1=lambda z: pyo.exp(z) - 1)

CurveTerms = tuple[str, float, float]


class SmoothCost(NamedTuple):
    """A convex function of one variable, and the term that stands for it in the model."""

    term: Any
    argument: Any
    terms: CurveTerms


def add_curves(model: Any) -> None:
    model.smooth_costs = []


def cost_curve(model: Any, terms: CurveTerms, argument: Any) -> Any:
    if terms[0] == "linear":
        return terms[1] * argument
    term = as_one_term(curve_value(*terms, argument, PYOMO_MATHS))
    model.smooth_costs.append(SmoothCost(term, argument, terms))
    return term


def profit_curve(model: Any, terms: CurveTerms, argument: Any) -> Any:
    shape, slope, bend = terms
    if shape == "linear":
        return slope * argument
    return -cost_curve(model, (shape, -slope, -bend if shape == "quadratic" else bend), argument)
