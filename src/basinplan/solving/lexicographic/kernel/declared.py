"""Arrays whose types are declared with their fields, as machine code cannot check them."""

from typing import Annotated, Any, TypeVar

import numpy as np

Floats = Annotated[Any, np.float64]  # an array of one dimension, or a memoryview of one
Wholes = Annotated[Any, np.int64]

Fields = TypeVar("Fields", bound=tuple[Any, ...])


def as_declared(given: Fields) -> Fields:
    """With each array flat and of its field's type. One that is so already is not copied."""
    kind: Any = type(given)
    parts = zip(given, kind.__annotations__.values(), strict=True)
    return kind._make(
        int(part) if hint is int else np.ascontiguousarray(part, *hint.__metadata__).ravel()
        for part, hint in parts
    )


def example_of(kind: Any) -> Any:
    """An empty value of this declared type, for Numba to take the types from."""
    if kind is int:
        return 0
    if kind in (Floats, Wholes):
        return np.zeros(0, *kind.__metadata__)
    return kind._make(map(example_of, kind.__annotations__.values()))
