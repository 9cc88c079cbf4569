"""Reading a Pyomo instance into a scaled Program, and solutions back into the instance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, SOSConstraint, Var, maximize, value
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_variables

from basinplan.arrays import Array
from basinplan.basin.curves import Curves
from basinplan.basin.scales import typical_scales
from basinplan.errors import bad_input
from basinplan.solving.program import Curved, Opaque, Program, Rows

_VOLUMES = (
    *("release", "flow", "volume", "spill", "overflow", "segment", "shortfall"),
    *("bought", "top_up", "net_change", "drawn"),
)
_MONEY = ("excess", "value_at_risk", "expected_cost")
_SUMS = (nodes.LinearExpression, nodes.SumExpression)
_NONE = np.zeros(0, int)


@dataclass(frozen=True)
class Compiled:
    """Column j of the program is its variable over column_scale[j]; row i is divided likewise."""

    instance: Any
    program: Program
    variables: list[Any]
    constraints: list[Any]
    column_scale: Array
    row_scale: Array
    volume: float
    money: float
    sense: float  # 1 if the instance minimises, -1 if it maximises
    _columns: dict[str, Array]
    _rows: dict[str, Array]

    def columns(self, name: str) -> Array:
        return self._columns.get(name, _NONE)

    def rows(self, name: str) -> Array:
        return self._rows.get(name, _NONE)

    def values(self, name: str, x: Array) -> Array:
        columns = self.columns(name)
        return x[columns] * self.column_scale[columns]

    def objective(self, x: Array) -> float:
        return self.sense * self.money * self.program.objective(x) + 0.0

    def on_true_curves(self, x: Array) -> Array:
        """x with each smooth cost at its true value, and the excess costs that follow from it."""
        curved = self.program.curved
        if curved is None:
            return x
        x = x.copy()
        x[curved.column] = curved.value(np.maximum(x[curved.argument], 0))
        if len(tail := self.rows("tail")):
            excess = self.program.rows.excess(x)[tail] * self.row_scale[tail]
            x[self.columns("excess")] += excess / self.money
        return x

    def load(self, x: Array) -> None:
        for variable, level in zip(self.variables, (x * self.column_scale).tolist(), strict=False):
            variable.set_value(level, skip_validation=True)


class _Terms:
    """Gathers linear terms. Pyomo's general visitor takes several times as long on these models."""

    def __init__(self, columns: dict[int, int]) -> None:
        self.index = columns  # by id, for variables and for smooth costs
        self.columns: list[int] = []
        self.values: list[float] = []
        self.opaque: list[Any] = []

    def add(self, node: Any, factor: float) -> float:
        """Append the terms of factor·node, and return its constant part."""
        kind = type(node)
        if kind in _SUMS:
            return self._add_sum(node.args, factor)
        if id(node) in self.index:
            self.columns.append(self.index[id(node)])
            self.values.append(factor)
            return 0.0
        if kind is float or kind is int or not _varies(node):
            return factor * value(node)
        if kind is nodes.NegationExpression:
            return self.add(node.args[0], -factor)
        if node.is_named_expression_type():
            return self.add(node.expr, factor)
        if isinstance(node, nodes.ProductExpression):
            for constant, other in (node.args, node.args[::-1]):
                if _is_constant(constant):
                    return self.add(other, factor * value(constant))
        if kind is nodes.DivisionExpression and _is_constant(node.args[1]):
            return self.add(node.args[0], factor / value(node.args[1]))
        if node.is_fixed():
            return factor * value(node)
        self.index[id(node)] = len(self.index)
        self.opaque.append(node)
        return self.add(node, factor)

    def _add_sum(self, parts: Any, factor: float) -> float:
        constant = 0.0
        index, columns, values = self.index, self.columns, self.values
        for part in parts:
            kind = type(part)
            if kind is VarData:
                columns.append(index[id(part)])
                values.append(factor)
            elif kind is nodes.MonomialTermExpression:
                weight, variable = part.args
                columns.append(index[id(variable)])
                values.append(factor * (weight if type(weight) is float else value(weight)))
            else:
                constant += self.add(part, factor)
        return constant


def _varies(node: Any) -> bool:
    return hasattr(node, "is_potentially_variable") and node.is_potentially_variable()


def _is_constant(node: Any) -> bool:
    return not _varies(node) or node.is_fixed()


def _listed(instance: Any, kind: Any) -> tuple[list[Any], dict[str, Array]]:
    members: list[Any] = []
    positions = {}
    for component in instance.component_objects(kind, active=None if kind is Var else True):
        first = len(members)
        members += (
            component.values() if kind is Var else (c for c in component.values() if c.active)
        )
        positions[component.name] = np.arange(first, len(members))
    return members, positions


def compile_instance(instance: Any) -> Compiled:
    objectives = list(instance.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or any(instance.component_data_objects(SOSConstraint, active=True)):
        raise bad_input("the model needs one objective and no SOS constraint", "Edit its file.")
    variables, column_of = _listed(instance, Var)
    constraints, row_of = _listed(instance, Constraint)
    smooth = [instance.smooth_cost[term.number] for term in instance.smooth_costs]
    terms = _Terms({id(each): column for column, each in enumerate(variables + smooth)})
    sense = -1.0 if objectives[0].sense == maximize else 1.0
    program = _unscaled(terms, variables, constraints, objectives[0].expr, sense)

    volume, money = typical_scales(instance.basin)
    scale = np.zeros(len(program))
    for names, size in ((_VOLUMES, volume), (_MONEY, money)):
        for name in names:
            scale[column_of.get(name, _NONE)] = size
    smooth_columns = len(variables) + np.arange(len(smooth))
    scale[smooth_columns], scale[program.integer] = money, 1
    _infer_scales(scale, program.rows)
    program, row_scale = _scaled(program, scale, money)
    program = replace(program, opaque=tuple(_opaque(node, terms, scale) for node in terms.opaque))
    if smooth:
        arguments = np.array([terms.index[id(term.argument)] for term in instance.smooth_costs])
        curves = Curves.of([term.terms for term in instance.smooth_costs])
        program = replace(program, curved=Curved(smooth_columns, arguments, curves, volume, money))
    return Compiled(
        instance,
        program,
        variables,
        constraints,
        scale,
        row_scale,
        volume,
        money,
        sense,
        column_of,
        row_of,
    )


def _unscaled(
    terms: _Terms, variables: list[Any], constraints: list[Any], objective: Any, sense: float
) -> Program:
    ends, sides = [0], []
    for constraint in constraints:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        sides.append((low, high, terms.add(body, 1.0)))
        ends.append(len(terms.columns))
    offset = terms.add(objective, sense)

    width, entries = len(terms.index), ends[-1]
    column, coefficient = np.array(terms.columns, int), np.array(terms.values, float)
    if not np.isfinite(coefficient).all():
        raise bad_input("the model has a coefficient that is not finite", "Edit its file.")
    row = np.repeat(np.arange(len(sides)), np.diff(ends))
    cell, slot = np.unique(row * width + column[:entries], return_inverse=True)
    summed = np.bincount(slot, coefficient[:entries], len(cell))
    low, high, constant = np.array(sides, float).reshape(-1, 3).T
    row, row_column = np.divmod(cell[summed != 0], width)
    rows = Rows(row, row_column, summed[summed != 0], *_open_sides(low - constant, high - constant))

    bounds = [(v.value, v.value) if v.fixed else v.bounds for v in variables]
    lower, upper = _open_sides(*np.array(bounds + [(None, None)] * (width - len(bounds)), float).T)
    cost = np.bincount(column[entries:], coefficient[entries:], width).astype(float)
    domains = [id(variable.domain) for variable in variables]
    whole = [key for key, v in dict(zip(domains, variables, strict=True)).items() if v.is_integer()]
    return Program(
        cost, lower, upper, rows, offset, integer=np.flatnonzero(np.isin(domains, whole))
    )


def _open_sides(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _scaled(program: Program, scale: Array, money: float) -> tuple[Program, Array]:
    rows = program.rows
    value = rows.value * scale[rows.column]
    size = _power_of_two(_largest(rows.row, np.abs(value), len(rows)))
    return replace(
        program,
        cost=program.cost * scale / money,
        lower=program.lower / scale,
        upper=program.upper / scale,
        rows=Rows(
            rows.row, rows.column, value / size[rows.row], rows.lower / size, rows.upper / size
        ),
        offset=program.offset / money,
    ), size


def _largest(group: Array, sizes: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, group, sizes)
    return largest


def _power_of_two(sizes: Array) -> Array:
    return 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))


def _opaque(node: Any, terms: _Terms, scale: Array) -> Opaque:
    inside = [(v, terms.index[id(v)]) for v in identify_variables(node, include_fixed=True)]
    column = terms.index[id(node)]
    return Opaque(column, node, float(scale[column]), [(v, j, float(scale[j])) for v, j in inside])


def _infer_scales(scale: Array, rows: Rows) -> None:
    """A column of unknown size takes the size of the other terms in its rows."""
    while (unknown := scale == 0).any():
        size = _largest(rows.row, np.abs(rows.value) * scale[rows.column], len(rows))
        sides = np.abs(np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0)).max(axis=0)
        for guide in (size, sides):
            guess = _largest(rows.column, guide[rows.row] / np.abs(rows.value), len(scale))
            if (learnt := unknown & (guess > 0)).any():
                scale[learnt] = _power_of_two(guess[learnt])
                break
        else:
            scale[unknown] = 1
