"""Keeping one curved Expression out of another, where a solver would misread it.

Pyomo writes each named Expression to an .nl file as a "defined variable". The AMPL library in
conda-forge's Ipopt gets the derivatives of nested ones wrong, and calls a wrong point optimal.
"""

from typing import Any

from pyomo.core.base.expression import ExpressionData, IndexedExpression, ScalarExpression
from pyomo.core.expr.numeric_expr import ProductExpression, SumExpression


class _InnerData(ExpressionData):
    """It keeps what it is set to in a list too, which `contents_of` shares with other sums."""

    __slots__ = ("shared",)

    def __init__(self, expr: Any = None, component: Any = None) -> None:
        super().__init__(expr, component)
        self.shared = [expr]

    def set_value(self, expr: Any) -> None:
        super().set_value(expr)
        self.shared[0] = expr


class _IndexedInner(IndexedExpression):
    _ComponentDataClass = _InnerData


class _ScalarInner(_InnerData, ScalarExpression):
    def __init__(self, **options: Any) -> None:
        ScalarExpression.__init__(self, **options)
        self.shared = [None]


def inner_expression(*index: Any, **options: Any) -> Any:
    """An Expression over these sets that others may hold, through `contents_of`."""
    return (_IndexedInner if index else _ScalarInner)(*index, **options)


def contents_of(inner: Any) -> Any:
    """Stands for an inner Expression without its name, and follows any later change to it."""
    return as_one_term(SumExpression(inner.shared))


def as_one_term(expression: Any) -> Any:
    """An unnamed term that a sum keeps whole, so that it can be recognised there."""
    return ProductExpression((1, expression))
