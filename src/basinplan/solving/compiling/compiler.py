"""Reading a Pyomo instance into a scaled Program, and solutions back into the instance."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Objective, Var, maximize, value
from pyomo.core.expr.visitor import identify_variables

from basinplan.arrays import Array
from basinplan.basin.curves import Curves
from basinplan.errors import bad_input
from basinplan.solving.compiling.components import make_algebraic, ordered_variables, whole_numbered
from basinplan.solving.compiling.linear_terms import LinearTerms
from basinplan.solving.compiling.scaling import infer_scales, scaled
from basinplan.solving.program import Curved, Opaque, Products, Program, Rows

_NONE = np.zeros(0, int)


class Guide(NamedTuple):
    """What the caller knows of an instance."""

    known: Mapping[str, Any]  # components by name; all others are the user's own
    sizes: Mapping[str, float]  # of the known variables whose size is not `volume`
    smooth: Sequence[tuple[Any, Any, Any]]  # (expression, argument, terms) of each convex cost
    volume: float
    money: float
    products: Sequence["Product"] = ()
    raised: str = ""  # the known variable that is held below those products


class Product(NamedTuple):
    """A known constraint that makes one variable the product of two others."""

    constraint: Any
    result: Any
    held: Any
    free: Any
    bend: float  # as in `Products`


@dataclass(frozen=True)
class Compiled:
    """Column j of the program is `nodes[j]` over column_scale[j]; row i is divided likewise."""

    instance: Any
    program: Program
    nodes: list[Any]  # variables, smooth costs and the user's nonlinear terms
    constraints: list[Any]
    column_scale: Array
    row_scale: Array
    volume: float
    money: float
    sense: float  # 1 if the instance minimises, -1 if it maximises
    known_columns: dict[str, Array]
    known_rows: dict[str, Array]
    own_columns: Array
    own_rows: Array
    # What callers have read from the instance's indexes, which is slow to do again.
    remembered: dict[str, Array] = field(default_factory=dict, compare=False, repr=False)

    def columns(self, name: str) -> Array:
        return self.known_columns.get(name, _NONE)

    def rows(self, name: str) -> Array:
        return self.known_rows.get(name, _NONE)

    def marks(self, *names: str) -> Array:
        """True for each column of these variables."""
        marked = np.zeros(len(self.program), bool)
        for name in names:
            marked[self.columns(name)] = True
        return marked

    def values(self, name: str, x: Array) -> Array:
        columns = self.columns(name)
        return x[..., columns] * self.column_scale[columns]

    def objective(self, x: Array) -> float:
        return self.sense * self.money * self.program.objective(x) + 0.0

    def as_cost(self, expression: Any) -> tuple[Array, float]:
        """A linear expression as scaled costs of the columns, and a constant."""
        terms, width = LinearTerms(list(self.nodes)), len(self.nodes)
        constant = terms.add(expression, 1.0)
        cost = np.bincount(np.array(terms.columns, int), terms.values, width)[:width]
        scaled_cost = cost * self.column_scale / self.money
        return np.pad(scaled_cost, (0, len(self.program) - width)), constant / self.money

    def load(self, x: Array) -> None:
        levels = (x[: len(self.nodes)] * self.column_scale).tolist()
        for node, level in zip(self.nodes, levels, strict=True):
            if node.is_variable_type() and not node.fixed:
                node.set_value(level, skip_validation=True)

    def worst_miss(self, rows: Array) -> tuple[float, float, str]:
        """Pyomo's own verdict on the loaded values: a relative miss, its size and its row."""
        entries, worst = self.program.rows, (0.0, 0.0, "")
        counted = ~np.isin(entries.column, self.program.integer)
        least = np.ones(len(entries))
        np.minimum.at(least, entries.row[counted], np.abs(entries.value[counted]))
        for row in rows.tolist():
            constraint = self.constraints[row]
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            level = value(body, exception=False)
            if not isinstance(level, int | float):
                return np.inf, np.inf, constraint.name
            miss = max(0 if low is None else low - level, 0 if high is None else level - high, 0)
            size = max(abs(level), max(least[row], 1e-2) * self.row_scale[row])
            if miss / size > worst[0]:
                worst = miss / size, miss, constraint.name
        return worst


def compile_instance(instance: Any, guide: Guide) -> Compiled:
    make_algebraic(instance)
    objectives = list(instance.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        message = f"the model has {len(objectives)} active objectives"
        raise bad_input(message, "Keep one, and delete or deactivate any other.")
    variables, column_of = _listed(guide.known, Var)
    constraints, row_of = _listed(
        guide.known, Constraint, {id(p.constraint) for p in guide.products}
    )
    known_rows, known_columns = len(constraints), len(variables) + len(guide.smooth)
    constraints += _own_constraints(instance, guide.known, constraints)
    smooth = len(variables) + np.arange(len(guide.smooth))
    terms = LinearTerms(variables + [expression for expression, _, _ in guide.smooth])
    ordered = np.array([terms.column_of(v) for v in ordered_variables(instance)], int)
    sense = -1.0 if objectives[0].sense == maximize else 1.0
    program = replace(_unscaled(terms, constraints, objectives[0].expr, sense), ordered=ordered)

    scale = np.zeros(len(program))
    for name, columns in column_of.items():
        scale[columns] = guide.sizes.get(name, guide.volume)
    scale[smooth], scale[program.integer] = guide.money, 1
    infer_scales(scale, program.rows)
    program, row_scale = scaled(program, scale, guide.money)
    if guide.products:
        program = replace(program, products=_products(guide, terms, scale, column_of))
    opaque = terms.opaque
    if guide.smooth and _is_kept_low(program, smooth):
        arguments = np.array([terms.index[id(argument)] for _, argument, _ in guide.smooth])
        curves = Curves.of([each for _, _, each in guide.smooth])
        program = replace(
            program, curved=Curved(smooth, arguments, curves, guide.volume, guide.money)
        )
    else:
        opaque = opaque + [expression for expression, _, _ in guide.smooth]
    return Compiled(
        instance,
        replace(program, opaque=tuple(_opaque(node, terms, scale) for node in opaque)),
        terms.nodes,
        constraints,
        scale,
        row_scale,
        guide.volume,
        guide.money,
        sense,
        column_of,
        row_of,
        np.arange(known_columns, len(program)),
        np.arange(known_rows, len(constraints)),
    )


def _products(
    guide: Guide, terms: LinearTerms, scale: Array, column_of: dict[str, Array]
) -> Products:
    column, held, free = np.array(
        [[terms.index[id(v)] for v in (p.result, p.held, p.free)] for p in guide.products]
    ).T
    bend = np.array([p.bend for p in guide.products]) / scale[free]
    raised = [j for j in column_of.get(guide.raised, _NONE).tolist() if not terms.nodes[j].fixed]
    weight = scale[held] * scale[free] / scale[column]
    return Products(column, held, free, weight, bend, np.array(raised, int))


def _listed(
    known: Mapping[str, Any], kind: Any, left_out: Set[int] = frozenset()
) -> tuple[list[Any], dict[str, Array]]:
    """`left_out` holds the ids of constraints that are not to be rows."""
    members: list[Any] = []
    positions = {}
    for name, component in known.items():
        if component.ctype is kind:
            first = len(members)
            if kind is Var:
                members += component.values()
            else:
                members += (c for c in component.values() if c.active and id(c) not in left_out)
            positions[name] = np.arange(first, len(members))
    return members, positions


def _own_constraints(instance: Any, known: Mapping[str, Any], listed: list[Any]) -> list[Any]:
    """A Reference shows a constraint a second time."""
    ours = {id(component) for component in known.values()}
    components = [
        c for c in instance.component_objects(Constraint, active=True) if id(c) not in ours
    ]
    seen = set(map(id, listed)) if components else set()
    rows = {id(row): row for component in components for row in component.values()}
    return [row for key, row in rows.items() if row.active and key not in seen]


def _unscaled(terms: LinearTerms, constraints: list[Any], objective: Any, sense: float) -> Program:
    ends, sides = [0], []
    for constraint in constraints:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        sides.append((low, high, terms.add(body, 1.0)))
        ends.append(len(terms.columns))
    offset = terms.add(objective, sense)
    width, entries = len(terms.nodes), ends[-1]
    column, coefficient = np.array(terms.columns, int), np.array(terms.values, float)
    low, high, constant = _by_column(sides, 3)
    if not (np.isfinite(coefficient).all() and np.isfinite([*constant, offset]).all()):
        raise bad_input("the model has a coefficient that is not finite", "Edit its file.")
    row = np.repeat(np.arange(len(sides)), np.diff(ends))
    limits = _open_sides(low - constant, high - constant)
    rows = Rows.summed(row, column[:entries], coefficient[:entries], *limits)

    bounds = [
        (None, None) if not v.is_variable_type() else (value(v), value(v)) if v.fixed else v.bounds
        for v in terms.nodes
    ]
    lower, upper = _open_sides(*_by_column(bounds, 2))
    cost = np.bincount(column[entries:], coefficient[entries:], width).astype(float)
    integer = whole_numbered(terms.nodes)
    lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-9), np.floor(upper[integer] + 1e-9)
    return Program(cost, lower, upper, rows, offset, integer=integer)


def _by_column(rows: list[Any], width: int) -> Array:
    """Rows of numbers as an array [column, row], with NaN for None."""
    return np.fromiter(chain.from_iterable(rows), float).reshape(-1, width).T


def _open_sides(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _is_kept_low(program: Program, columns: Array) -> bool:
    """A convex cost may be replaced by its tangents only if nothing gains from its rising."""
    rows = program.rows
    entries = np.isin(rows.column, columns)
    side = np.where(rows.value > 0, rows.lower[rows.row], rows.upper[rows.row])[entries]
    return bool((program.cost[columns] >= -1e-12).all() and np.isinf(side).all())


def _opaque(node: Any, terms: LinearTerms, scale: Array) -> Opaque:
    inside = [(v, terms.index[id(v)]) for v in identify_variables(node, include_fixed=True)]
    column = terms.index[id(node)]
    return Opaque(column, node, float(scale[column]), [(v, j, float(scale[j])) for v, j in inside])
