"""The inflow that a plan counts on, and the expected cost of counting on too much."""

from collections import defaultdict
from typing import Any

from pyomo.core import BuildAction, Constraint, Expression, Set, Var, quicksum

from basinplan.formulation.blocks.curves import cost_curve
from basinplan.formulation.blocks.shared import block, total
from basinplan.formulation.parameters import data_param


@block
def add_mean_inflow(model: Any) -> None:
    model.predicted_inflow = data_param(model.N, model.T, doc="x: the mean inflow")


@block
def add_inflow_risk(model: Any) -> None:
    """With piecewise-linear R, Σ p·R(x − point) is one convex piecewise-linear function of x.

    So x is its least point plus segments of rising slope, and the risk adds no rows. A smooth R
    takes a shortfall variable for each point instead, which keeps `max` out of the program.
    """
    model.least_inflow = data_param(model.N, model.T)
    model.SEGMENTS = Set(dimen=3, doc="(reservoir, period, segment)")
    model.segment_width = data_param(model.SEGMENTS)
    model.segment_slope = data_param(model.SEGMENTS, doc="expected cost of a unit more of x")
    model.segment = Var(model.SEGMENTS, bounds=lambda m, *segment: (0, m.segment_width[segment]))
    model.find_segments = BuildAction(rule=find_segments)
    model.predicted_inflow = Expression(model.N, model.T, rule=predicted_inflow, doc="x")

    model.shortfall_curve = data_param(model.N, model.T, doc="(shape, cost, curvature) if smooth")
    model.POINTS = Set(dimen=3, doc="(reservoir, period, point) where R is smooth")
    model.point_inflow = data_param(model.POINTS)
    model.point_probability = data_param(model.POINTS)
    model.shortfall = Var(model.POINTS, bounds=(0, None))
    model.shortfall_at_point = Constraint(model.POINTS, rule=shortfall_at_point)
    model.risk_cost = Expression(rule=risk_cost)


def find_segments(model: Any) -> None:
    model.segments_of = defaultdict(list)
    for (n, t, _), segment in zip(model.SEGMENTS, model.segment.values(), strict=True):
        model.segments_of[n, t].append(segment)


def predicted_inflow(model: Any, n: str, t: int) -> Any:
    """x = least point + Σ segments"""
    return total(model.segments_of[n, t], model.least_inflow[n, t])


def shortfall_at_point(model: Any, n: str, t: int, k: int) -> Any:
    """shortfall ≥ x − point"""
    return model.predicted_inflow[n, t] - model.shortfall[n, t, k] <= model.point_inflow[n, t, k]


def risk_cost(model: Any) -> Any:
    """Σ slope·segment + Σ p·R(shortfall)"""
    linear = quicksum(model.segment_slope[j] * segment for j, segment in model.segment.items())
    smooth = quicksum(
        model.point_probability[n, t, k] * cost_curve(model, model.shortfall_curve[n, t], shortfall)
        for (n, t, k), shortfall in model.shortfall.items()
    )
    return linear + smooth
