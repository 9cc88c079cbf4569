"""A formula that is a Python function.

It is tried once in every period, to learn what it reads. It then takes its place in the order of
the formulas, as if it had been typed.
"""

import hashlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.formulas.evaluation import Evaluator
from basinplan.basin.formulas.parser import (
    CALENDAR,
    CALENDAR_WORDS,
    NAME,
    NOWHERE,
    PYTHON,
    READING,
    READINGS,
    FormulaFault,
    Node,
)
from basinplan.basin.formulas.timing import Timing
from basinplan.basin.rows import Settings
from basinplan.frozen_code import frozen, thawed

_ON_ARRAYS = (
    "Each reading is an array, with a value for each run. Use np.minimum, np.maximum and np.where "
    "in place of min, max and if."
)


@dataclass(frozen=True)
class FrozenFunction:
    """A function with the values that it referred to when the basin was made."""

    name: str
    packed: bytes

    def __repr__(self) -> str:
        return f"Python function {self.name} {hashlib.sha256(self.packed).hexdigest()[:16]}"

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenFunction, (self.name, self.packed)

    @cached_property
    def _function(self) -> Any:
        return thawed(self.packed)

    def __call__(self, now: Any) -> Any:
        return self._function(now)


class PythonFormula(str):
    """It stands where a formula's text does, and brings its own tree."""

    tree: Node

    def __new__(cls, tree: Node) -> Self:
        formula = super().__new__(cls, repr(tree.value))
        formula.tree = tree
        return formula

    def __reduce__(self) -> tuple[Any, ...]:
        return PythonFormula, (self.tree,)


class Now:
    """What a function is handed, as in `now.inflow["Weir"]`, `now.month` and `now["fish flow"]`."""

    def __init__(self, read: Callable[[Node], Any]) -> None:
        self._read = read

    def __getitem__(self, name: str) -> Any:
        return self._read(Node(NAME, str(name), at=NOWHERE))

    def __getattr__(self, word: str) -> Any:
        if word.startswith("_"):
            raise AttributeError(word)
        if word in READINGS:
            return _Reading(word, self._read)
        if word in CALENDAR_WORDS:
            value = self._read(Node(CALENDAR, word, at=NOWHERE))
            return float(value) if word == "days" else int(value)
        return self[word]


@dataclass(frozen=True)
class _Reading:
    kind: str
    read: Callable[[Node], Any]

    def __getitem__(self, name: str) -> Any:
        return self.read(Node(READING, (self.kind, str(name).strip()), at=NOWHERE))


def python_formula(given: Callable[[Any], Any], settings: Settings) -> PythonFormula:
    """Raises a FormulaFault if the function fails, or could not be trusted with many runs."""
    function = given if isinstance(given, FrozenFunction) else _frozen(given)
    timing, reads = Timing.of(settings, np.zeros((0, settings.periods))), dict[Node, None]()

    def read(t: int, values: tuple[float, ...], node: Node) -> Any:
        reads[node] = None
        if node.kind == CALENDAR:  # a basin that has no dates is told so by its checks
            return np.nan_to_num(getattr(timing, node.value)[t], nan=1.0)
        return np.array(values)

    for t in range(settings.periods):
        # The first run is the same in both trials, and so its value must be.
        first, second = (
            _value(function, partial(read, t, values), len(values))[0]
            for values in ((1.0, 0.0, 0.5), (1.0, 7.0, 1e6))
        )
        if not np.isclose(first, second, rtol=1e-9, atol=0, equal_nan=True):
            message = "the function's value for a run depends on other runs, or on earlier calls"
            remedy = "Work on each run by itself. To remember a value, read now.previous[NAME]."
            raise FormulaFault(message, remedy, NOWHERE)
    return PythonFormula(Node(PYTHON, function, tuple(reads), NOWHERE))


def _frozen(function: Callable[[Any], Any]) -> FrozenFunction:
    module = sys.modules.get(getattr(function, "__module__", None) or "")
    is_plain = hasattr(function, "__code__")
    try:
        packed = frozen(function, [module] if module and is_plain else [])
    except Exception as error:  # pickling raises many kinds
        remedy = "Let it refer only to plain values, such as numbers, arrays and other functions."
        raise FormulaFault(f"the function cannot be copied ({error})", remedy, NOWHERE) from error
    return FrozenFunction(getattr(function, "__name__", type(function).__name__), packed)


def _value(function: FrozenFunction, read: Callable[[Node], Any], runs: int) -> Array:
    try:
        with np.errstate(all="ignore"):
            returned = function(Now(read))
    except FormulaFault:
        raise
    except Exception as error:
        is_about_arrays = "array" in str(error)
        remedy = _ON_ARRAYS if is_about_arrays else "Correct it. It takes one argument, `now`."
        message = f"the function raised {type(error).__name__}: {str(error).rstrip('.')}"
        raise FormulaFault(message, remedy, NOWHERE) from error
    values = np.asarray(returned if np.isscalar(returned) or hasattr(returned, "shape") else None)
    if values.dtype.kind not in "biuf" or values.shape not in ((), (runs,)):
        message = f"the function returned {returned!r:.60}"
        raise FormulaFault(message, "Return a number, or an array with one for each run.", NOWHERE)
    return np.broadcast_to(values.astype(float), runs)


def function_evaluator(tree: Node, leaf: Callable[[Node], Evaluator]) -> Evaluator:
    """As `evaluator`, for the tree of a PythonFormula."""
    readers = {part: leaf(part) for part in tree.parts}

    def value(now: Any) -> Array:
        runs = now.values.shape[1]
        is_unknown = np.zeros(runs, bool)

        def read(node: Node) -> Any:
            if node not in readers:
                message = f"the function reads {node.value} now, but did not when it was tried"
                raise FormulaFault(message, "Read it at the top, on every call.", NOWHERE)
            reading = readers[node](now)
            is_unknown[:] |= np.isnan(reading)
            # The function gets a copy, which it may change as it likes.
            return reading if node.kind == CALENDAR else np.zeros(runs) + reading

        values = _value(tree.value, read, runs)
        return np.where(is_unknown | np.isinf(values), np.nan, values)

    return value
