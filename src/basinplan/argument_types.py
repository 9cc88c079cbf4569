"""Holding a public function's arguments to its annotations, so that a slip is an InputError."""

import inspect
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin

from basinplan.errors import bad_input, suggest
from basinplan.frames import DataFrame, Series, is_pandas

Function = TypeVar("Function", bound=Callable[..., Any])

_WORDS: dict[Any, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    Mapping: "a dict",
    Iterable: "a list",
    Sequence: "a list",
    Callable: "a function",
}


def checks_types(function: Function) -> Function:
    """None stands for an argument's default, and 1e4 for a whole number."""
    signature = inspect.signature(function)
    parameters = signature.parameters

    def checked(name: str, value: Any) -> Any:
        if name not in parameters:
            message = f"{function.__name__} takes no argument {name!r}"
            raise bad_input(message, suggest(name, parameters))
        default, kinds = parameters[name].default, _alternatives(parameters[name].annotation)
        if value is None and default is not inspect.Parameter.empty:
            return default
        if any(_fits(value, kind) for kind in kinds):
            return value
        if int in kinds and isinstance(value, float) and value.is_integer():
            return int(value)
        if kinds in ([str], [str, NoneType]) and type(value) is int:  # a name such as 7
            return str(value)
        raise bad_input(f"{name} cannot be {_described(value)}", f"Give {_wanted(kinds)}.")

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        signature.bind_partial(*arguments)  # too many is Python's own error
        in_order = [
            checked(name, value) for name, value in zip(parameters, arguments, strict=False)
        ]
        return function(*in_order, **{name: checked(name, each) for name, each in keywords.items()})

    return cast(Function, call)


def _alternatives(kind: Any) -> list[Any]:
    return list(get_args(kind)) if get_origin(kind) in (Union, UnionType) else [kind]


def _fits(value: Any, kind: Any) -> bool:
    plain = get_origin(kind) or kind
    if kind in (Any, object):
        return True
    if kind in (DataFrame, Series):
        return is_pandas(value, kind.__name__)
    if kind is bool:
        return getattr(value, "ndim", 0) == 0 and value in (0, 1)
    if kind in (int, float):
        return isinstance(value, numbers.Integral if kind is int else numbers.Real)
    if plain in (Iterable, Sequence) and isinstance(value, str | list | tuple | set):
        inner = _alternatives(get_args(kind)[0])
        return all(any(_fits(item, each) for each in inner) for item in value)
    return isinstance(value, plain)


def _described(value: Any) -> str:
    is_short = (
        isinstance(value, str | numbers.Number | list | tuple | None) and len(repr(value)) < 60
    )
    return repr(value) if is_short else f"of type {type(value).__name__}"


def _wanted(kinds: list[Any]) -> str:
    plain = [get_origin(kind) or kind for kind in kinds if kind is not NoneType]
    if os.PathLike in plain:
        plain.remove(str)
    *others, last = dict.fromkeys(_WORDS.get(kind) or f"a {kind.__name__}" for kind in plain)
    return f"{', '.join(others)} or {last}" if others else last
