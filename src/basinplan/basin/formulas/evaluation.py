"""What a formula's tree comes to, for all runs at once.

Whatever has no value, such as a division by zero, is NaN, and so is all that is made from it.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from basinplan.basin.formulas.parser import CALL, CHAIN, Node

Value = Any  # a number, or one for each run
Evaluator = Callable[[Any], Value]  # of whatever holds the period's readings


def _finite(value: Value) -> Value:
    return np.where(np.isinf(value), np.nan, value)


def _truth(holds: Value, *made_from: Value) -> Value:
    """1 or 0."""
    return holds + 0 * sum(made_from)


def _comparison(test: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    return lambda a, b: _truth(test(a, b), a, b)


def _choose(test: Value, if_true: Value, if_false: Value = 0.0) -> Value:
    return np.where(test != 0, if_true, if_false) + 0 * test


def _interpolate(x: Value, *points: Value) -> Value:
    """Points that run backwards give no value. Two at the same x make a step."""
    xs, ys = points[::2], points[1::2]
    y = ys[0] + 0 * x
    for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False):
        between = y0 + np.divide(x - x0, x1 - x0) * (y1 - y0)
        y = np.where(x >= x1, y1, np.where(x > x0, between, y)) + np.where(x1 >= x0, 0, np.nan)
    return y


_SIGNS: dict[str, Callable[[Value, Value], Value]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: _finite(np.divide(a, b)),
    "^": lambda a, b: _finite(np.power(a, b)) + 0 * (a + b),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "=": _comparison(np.equal),
    "<>": _comparison(np.not_equal),
}
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "MIN": lambda *each: reduce(np.minimum, each),
    "MAX": lambda *each: reduce(np.maximum, each),
    "ABS": np.abs,
    "IF": _choose,
    "AND": lambda *each: _truth(reduce(np.logical_and, each, True), *each),
    "OR": lambda *each: _truth(reduce(np.logical_or, each, False), *each),
    "NOT": lambda value: _truth(value == 0, value),
    "INTERPOLATE": _interpolate,
}


def evaluator(node: Node, leaf: Callable[[Node], Evaluator]) -> Evaluator:
    """`leaf` gives that of a number, a name, a reading or a sum over the last periods."""
    if node.is_window or node.kind not in (CALL, CHAIN):
        return leaf(node)
    parts = [evaluator(part, leaf) for part in node.parts]
    if node.kind == CHAIN:
        return _chain(parts, [_SIGNS[sign] for sign in node.value])
    function = _FUNCTIONS[node.value]
    return lambda now: function(*[part(now) for part in parts])


def _chain(parts: Sequence[Evaluator], signs: Sequence[Callable[..., Value]]) -> Evaluator:
    first, rest = parts[0], list(zip(signs, parts[1:], strict=True))

    def value(now: Any) -> Value:
        total = first(now)
        for apply, part in rest:
            total = apply(total, part(now))
        return total

    return value
