"""A Program as a Pyomo model whose variables are numbered, so that no user's name is in it."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

from basinplan.basin.curves import curve_value
from basinplan.formulation.blocks.curves import PYOMO_MATHS
from basinplan.solving.program import NoOptimum, Program

_FAR = 1e9


def flat_model(program: Program) -> tuple[Any, list[Any]]:
    """The model, and for each column of the program its variable, number or expression."""
    model = pyo.ConcreteModel()
    # A bound this far away spoils an interior-point method's scaling. The plan is checked on it.
    lower, upper = (
        program.lower.tolist(),
        np.where(program.upper > _FAR, np.inf, program.upper).tolist(),
    )
    start = np.clip(0, program.lower, program.upper).tolist()
    if program.start is not None:
        begun = np.pad(program.start, (0, len(program) - len(program.start)))
        start = np.clip(begun, program.lower, program.upper).tolist()
    for term in program.opaque:
        for variable, j, scale in term.variables:
            start[j] = start[j] if variable.value is None else variable.value / scale
    model.x = pyo.Var(
        range(len(program)),
        bounds=lambda _, j: (lower[j], upper[j]),
        initialize=lambda _, j: start[j],
    )
    for j in program.integer.tolist():
        model.x[j].domain = pyo.Integers
    columns: list[Any] = [lower[j] if lower[j] == upper[j] else x for j, x in model.x.items()]
    if curved := program.curved:
        for k, (j, argument) in enumerate(zip(curved.column, curved.argument, strict=True)):
            volume = curved.volume * columns[argument]
            columns[j] = curve_value(*curved.curves.terms(k), volume, PYOMO_MATHS) / curved.money
    for j, held, free, weight in zip(*(program.products or [()] * 4)[:4], strict=True):
        columns[j] = float(weight) * columns[held] * columns[free]
    for term in program.opaque:
        scaled = {id(variable): scale * columns[j] for variable, j, scale in term.variables}
        columns[term.column] = replace_expressions(term.expression, scaled) / term.scale

    rows = program.rows
    bodies: list[list[Any]] = [[] for _ in range(len(rows))]
    for i, j, weight in zip(
        rows.row.tolist(), rows.column.tolist(), rows.value.tolist(), strict=True
    ):
        bodies[i].append(weight * columns[j])
    model.rows = pyo.Constraint(pyo.Any)
    for i, (low, high) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
        body = pyo.quicksum(bodies[i])
        if not pyo.is_fixed(body):
            model.rows[i] = body == low if low == high else (low, body, high)
        elif not low - 1e-9 <= pyo.value(body) <= high + 1e-9:
            raise NoOptimum("infeasible")
    # Some solvers fail on a program with no variable or no cost; this term changes no optimum.
    model.anchor = pyo.Var(bounds=(0, 1), initialize=0)
    terms = (weight * columns[j] for j, weight in enumerate(program.cost.tolist()) if weight)
    model.objective = pyo.Objective(expr=pyo.quicksum(terms) + model.anchor + program.offset)
    return model, columns
