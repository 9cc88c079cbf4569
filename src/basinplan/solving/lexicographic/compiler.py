"""Running the kernel: as Python until the work repays loading Numba, and compiled from then on.

The answers are the same either way, so the choice may depend on the clock.
"""

import hashlib
import inspect
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from basinplan.solving.lexicographic import levels
from basinplan.solving.lexicographic.kernel import dual_simplex, fair_shares, runs

_LOADING_SECONDS = 0.4  # about what Numba takes, once it has the kernel in its cache
_SECONDS_A_VARIABLE = 4e-6  # about what Python takes, for one run and period


class Kernel:
    """There is one in each process."""

    def __init__(self) -> None:
        self._compiled: Callable[..., None] | None = None
        self._spent = 0.0

    def expect(self, variables: int) -> None:
        """Be told of work to come, as the variables of all its runs and periods together."""
        if self._spent + variables * _SECONDS_A_VARIABLE > _LOADING_SECONDS:
            self._compiled = self._compiled or _compiled()

    def solve(self, arguments: tuple[Any, ...], count: int) -> None:
        """`solve_runs` with these arguments, for so many runs."""
        self.expect(count * arguments[0].variables)
        done = 0
        if not self._compiled:
            viewed = list(map(_viewed, arguments))
            while done < count and not self._compiled:
                started = time.perf_counter()
                runs.solve_runs(*viewed, done, done + 1)  # type: ignore[call-arg]
                done, self._spent = done + 1, self._spent + time.perf_counter() - started
                self.expect(0)
        if self._compiled and done < count:
            self._compiled(*arguments, done, count)


KERNEL = Kernel()


def _viewed(given: Any) -> Any:
    """Python reads single numbers several times faster from a memoryview than from an array."""
    if isinstance(given, tuple):
        return type(given)(*map(_viewed, given))
    return given.data if isinstance(given, np.ndarray) else given


def _compiled() -> Callable[..., None]:
    import numba
    from numba.extending import register_jitable

    modules = (dual_simplex, fair_shares, runs)
    for module in modules:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                # The kernel allocates nothing, and counting its arrays' references would take most of
                # its time.
                register_jitable(error_model="numpy", _nrt=False)(function)
    sources = "".join(inspect.getsource(module) for module in (*modules, levels))
    digest = hashlib.sha256(sources.encode()).hexdigest()

    def solve_runs(*arguments: Any) -> str:
        runs.solve_runs(*arguments)
        return digest  # Numba's cache watches only this file and this function's own variables

    try:
        return numba.njit(cache=True, error_model="numpy")(solve_runs)
    except RuntimeError:  # there is no folder in which it may keep a cache
        return numba.njit(error_model="numpy")(solve_runs)
