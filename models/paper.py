"""The program of Figure 3 in Chatpatanasiri and Sriburi (arXiv:0912.4798), in plain Pyomo.

maximise  Σ G(g) − Σ C(q) − Σ p·R(x − inflow point) − F·Σ max(v − capacity, 0)

pyomo solve models/paper.py data/simple/paper.dat --solver=glpk --summary
"""

from math import isclose
from typing import Any

import pyomo.environ as pyo

# Straight pieces make a linear program, for GLPK. Any other shape needs Ipopt.
SHAPES = {
    "linear": lambda slope, bend, z: slope * z,
    "quadratic": lambda slope, bend, z: slope * z + bend * z**2,
    "cubic": lambda slope, bend, z: slope * z + bend * z**3,
    "log": lambda slope, bend, z: slope / bend * pyo.log(1 + bend * z),
    "exp": lambda slope, bend, z: slope / bend * (pyo.exp(bend * z) - 1),
}

model = pyo.AbstractModel("paper")

model.periods = pyo.Param(within=pyo.PositiveIntegers)
model.T = pyo.RangeSet(model.periods, doc="periods")
model.N = pyo.Set(doc="reservoirs")
model.ARCS = pyo.Set(within=model.N * model.N, doc="(from, to)")
model.POINTS = pyo.Set(within=model.N * model.T * pyo.Reals, doc="(reservoir, period, inflow)")

model.probability = pyo.Param(model.POINTS, within=pyo.PercentFraction)
model.capacity = pyo.Param(model.N, within=pyo.NonNegativeReals)
model.initial = pyo.Param(model.N, within=pyo.NonNegativeReals)
model.final = pyo.Param(model.N, within=pyo.NonNegativeReals)
model.demand = pyo.Param(model.N, model.T, within=pyo.NonNegativeReals)
model.arc_capacity = pyo.Param(model.ARCS, within=pyo.NonNegativeReals)
model.F = pyo.Param(within=pyo.NonNegativeReals, doc="penalty on a unit above capacity")

# A profit is the lowest of its pieces, which must be concave. A cost is the highest of its pieces,
# which must be convex. The pieces of R must also not fall.
model.PIECES = pyo.Set(dimen=2, doc="(curve, number)")
model.CURVES = pyo.Set(initialize=lambda m: sorted({curve for curve, _ in m.PIECES}))
model.shape = pyo.Param(model.PIECES, within=set(SHAPES), default="linear")
model.intercept = pyo.Param(model.PIECES, within=pyo.Reals, default=0)
model.slope = pyo.Param(model.PIECES, within=pyo.Reals)
model.bend = pyo.Param(model.PIECES, within=pyo.Reals, default=0)
model.G = pyo.Param(model.N, model.T, within=model.CURVES, doc="profit on a release")
model.C = pyo.Param(model.ARCS, within=model.CURVES, doc="cost of a transfer")
model.R = pyo.Param(model.N, model.T, within=model.CURVES, doc="cost of a shortfall")


def pieces(m: Any, curve: str, z: Any) -> list[Any]:
    """The value of each of a curve's pieces at z."""
    own = [piece for piece in m.PIECES if piece[0] == curve]
    return [m.intercept[p] + SHAPES[m.shape[p]](m.slope[p], m.bend[p], z) for p in own]


model.INFLOWS = pyo.Set(
    model.N, model.T, initialize=lambda m, n, t: [k for *at, k in m.POINTS if at == [n, t]]
)
model.probabilities_add_to_one = pyo.BuildCheck(
    model.N,
    model.T,
    rule=lambda m, n, t: isclose(sum(m.probability[n, t, k] for k in m.INFLOWS[n, t]), 1),
)

model.g = pyo.Var(model.N, model.T, bounds=lambda m, n, t: (0, m.demand[n, t]), doc="release")
model.q = pyo.Var(
    model.ARCS, model.T, bounds=lambda m, i, j, t: (0, m.arc_capacity[i, j]), doc="transfer"
)
model.x = pyo.Var(
    model.N,
    model.T,
    bounds=lambda m, n, t: (min(m.INFLOWS[n, t]), max(m.INFLOWS[n, t])),
    doc="inflow that the plan counts on",
)
model.v = pyo.Var(model.N, model.T, within=pyo.NonNegativeReals, doc="volume as the period ends")
model.overflow = pyo.Var(model.N, model.T, within=pyo.NonNegativeReals)
model.shortfall = pyo.Var(model.POINTS, within=pyo.NonNegativeReals)
model.gain = pyo.Var(model.N, model.T, doc="G(g)")
model.cost = pyo.Var(model.ARCS, model.T, doc="C(q)")
model.risk = pyo.Var(model.POINTS, doc="R(shortfall)")


def before(m: Any, n: str, t: int) -> Any:
    return m.initial[n] if t == 1 else m.v[n, t - 1]


def out(m: Any, n: str, t: int) -> Any:
    return m.g[n, t] + sum(m.q[i, j, t] for i, j in m.ARCS if i == n)


@model.Constraint(model.N, model.T)
def balance(m: Any, n: str, t: int) -> Any:
    arrive = sum(m.q[i, j, t] for i, j in m.ARCS if j == n)
    return m.v[n, t] == before(m, n, t) - out(m, n, t) + arrive + m.x[n, t]


@model.Constraint(model.N, model.T)
def availability(m: Any, n: str, t: int) -> Any:
    return out(m, n, t) <= before(m, n, t)


@model.Constraint(model.N)
def end(m: Any, n: str) -> Any:
    return m.v[n, m.T.last()] >= m.final[n]


@model.Constraint(model.N, model.T)
def above_capacity(m: Any, n: str, t: int) -> Any:
    return m.overflow[n, t] >= m.v[n, t] - m.capacity[n]


@model.Constraint(model.POINTS)
def shortfall_at_point(m: Any, n: str, t: int, inflow: float) -> Any:
    return m.shortfall[n, t, inflow] >= m.x[n, t] - inflow


@model.ConstraintList()
def curves(m: Any) -> Any:
    for n, t in m.gain:
        yield from (m.gain[n, t] <= piece for piece in pieces(m, m.G[n, t], m.g[n, t]))
    for i, j, t in m.cost:
        yield from (m.cost[i, j, t] >= piece for piece in pieces(m, m.C[i, j], m.q[i, j, t]))
    for n, t, k in m.risk:
        yield from (m.risk[n, t, k] >= p for p in pieces(m, m.R[n, t], m.shortfall[n, t, k]))


@model.Objective(sense=pyo.maximize)
def profit(m: Any) -> Any:
    risk = sum(m.probability[point] * m.risk[point] for point in m.POINTS)
    return sum(m.gain.values()) - sum(m.cost.values()) - risk - m.F * sum(m.overflow.values())
