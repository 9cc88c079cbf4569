"""Settings for the programs that basinplan starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def environment_with(variable: str, value: str) -> Iterator[None]:
    """Set an environment variable inside this context, and then put back what was there."""
    before = os.environ.get(variable)
    os.environ[variable] = value
    try:
        yield
    finally:
        os.environ.pop(variable, None)
        if before is not None:
            os.environ[variable] = before
