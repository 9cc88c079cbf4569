"""Keeping one curved Expression out of another, where a solver would misread it.

Pyomo writes each named Expression to an .nl file as a "defined variable". The AMPL library in
conda-forge's Ipopt gets the derivatives of nested ones wrong, and calls a wrong point optimal.
"""

from typing import Any

from pyomo.core.expr.numeric_expr import ProductExpression


class _Contents(ProductExpression):
    """1 × a named Expression. Whatever walks through it meets the contents, and not the name."""

    __slots__ = ()

    @property
    def args(self) -> tuple[Any, Any]:
        one, named = super().args
        return one, named.expr

    def create_node_with_local_data(self, args: Any, classtype: Any = None) -> Any:
        return (classtype or ProductExpression)(args)


def contents_of(named: Any) -> Any:
    """Stands for this Expression inside another one, and follows any later change to it."""
    return _Contents((1, named))


def as_one_term(expression: Any) -> Any:
    """An unnamed term that a sum keeps whole, so that it can be recognised there."""
    return ProductExpression((1, expression))
