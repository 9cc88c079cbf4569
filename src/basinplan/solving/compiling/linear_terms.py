"""The linear terms of a Pyomo expression. Whatever else it holds becomes a column of its own."""

from typing import Any

from pyomo.core import value
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as kinds
from pyomo.core.expr.visitor import identify_variables

_SUMS = (kinds.LinearExpression, kinds.SumExpression)
_NUMBERS = (float, int)


class LinearTerms:
    """Gathers linear terms. Pyomo's general visitor takes several times as long on these models."""

    def __init__(self, nodes: list[Any]) -> None:
        self.nodes = (
            nodes  # a column each; other variables and nonlinear terms join as they are met
        )
        self.index = {id(node): column for column, node in enumerate(nodes)}
        self.columns: list[int] = []
        self.values: list[float] = []
        self.opaque: list[Any] = []

    def add(self, node: Any, factor: float) -> float:
        """Append the terms of factor·node, and return its constant part."""
        kind = type(node)
        if kind in _SUMS:
            return self._add_sum(node.args, factor)
        if kind in _NUMBERS:
            return factor * node
        if id(node) in self.index:
            self.columns.append(self.index[id(node)])
            self.values.append(factor)
            return 0.0
        if kind is kinds.NegationExpression:
            return self.add(node.args[0], -factor)
        if kind is ExpressionData:
            return self.add(node.args[0], factor)
        if not _varies(node):
            return factor * value(node)
        if node.is_named_expression_type():
            return self.add(node.expr, factor)
        if isinstance(node, kinds.ProductExpression):
            for constant, other in (node.args, node.args[::-1]):
                if _is_constant(constant):
                    return self.add(other, factor * value(constant))
        if kind is kinds.DivisionExpression and _is_constant(node.args[1]):
            return self.add(node.args[0], factor / value(node.args[1]))
        if not node.is_variable_type():
            if node.is_fixed():
                return factor * value(node)
            self.opaque.append(node)
            for variable in identify_variables(node, include_fixed=True):
                self.column_of(variable)
        self.column_of(node)
        return self.add(node, factor)

    def column_of(self, node: Any) -> int:
        if id(node) not in self.index:
            self.index[id(node)] = len(self.nodes)
            self.nodes.append(node)
        return self.index[id(node)]

    def _add_sum(self, parts: Any, factor: float) -> float:
        constant = 0.0
        index, columns, values = self.index, self.columns, self.values
        for part in parts:
            kind = type(part)
            if kind is VarData and id(part) in index:
                columns.append(index[id(part)])
                values.append(factor)
            elif kind is kinds.MonomialTermExpression:
                weight, variable = part.args
                columns.append(index.get(id(variable)) or self.column_of(variable))
                values.append(factor * (weight if type(weight) in _NUMBERS else value(weight)))
            elif kind in _NUMBERS:
                constant += factor * part
            else:
                constant += self.add(part, factor)
        return constant


def _varies(node: Any) -> bool:
    return hasattr(node, "is_potentially_variable") and node.is_potentially_variable()


def _is_constant(node: Any) -> bool:
    return not _varies(node) or node.is_fixed()
