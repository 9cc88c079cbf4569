"""Running the kernel: as machine code, or as Python while the work is too little to compile it.

The answers are the same either way, so the choice may depend on the clock.
"""

import time
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic.kernel import machine_code, runs

# So much work in Python repays loading the machine code, or else compiling it.
_LOADING_SECONDS, _COMPILING_SECONDS = 0.03, 5.0
_SECONDS_A_VARIABLE = 4e-6  # about what Python takes, for one run and period


class Program:
    """The arguments of `solve_runs` that stay the same from call to call."""

    def __init__(self, *parts: tuple[Any, ...]) -> None:
        self.parts, self.variables = parts, parts[0][1]
        self.table = machine_code.table_of(*(each for part in parts for each in part))


class Kernel:
    """There is one in each process."""

    def __init__(self) -> None:
        self._code: machine_code.Code | None = None
        self._spent = self._expected = 0.0
        self._has_looked = False

    def expect(self, variables: int) -> None:
        """Be told of work to come, as the variables of all its runs and periods together."""
        self._expected = variables * _SECONDS_A_VARIABLE

    def solve(self, program: Program, arrays: tuple[Array, ...], count: int) -> None:
        """`solve_runs` for so many runs. The `arrays` are those from `lower` to `status`."""
        done = 0
        if not self._is_ready(program, arrays, count):
            viewed = _viewed((*program.parts, *arrays))
            while done < count and not self._is_ready(program, arrays, count - done):
                started = time.perf_counter()
                runs.solve_runs(*viewed, done, done + 1)  # type: ignore[call-arg]
                done, self._spent = done + 1, self._spent + time.perf_counter() - started
        if self._code and done < count:
            self._code(program.table, machine_code.table_of(*arrays), done, count)

    def _is_ready(self, program: Program, arrays: tuple[Array, ...], count: int) -> bool:
        """Whether there is machine code, which is fetched now if that is worth while."""
        if self._code is None:
            to_come = max(count * program.variables * _SECONDS_A_VARIABLE, self._expected)
            if self._spent + to_come > _LOADING_SECONDS and not self._has_looked:
                self._code, self._has_looked = machine_code.kept(), True
            if self._spent + to_come > _COMPILING_SECONDS and self._code is None:
                self._code = machine_code.kept() or machine_code.compiled(program.parts, arrays)
        return self._code is not None


KERNEL = Kernel()


def _viewed(given: Any) -> Any:
    """Python reads single numbers several times faster from a memoryview than from an array."""
    if isinstance(given, tuple):
        return getattr(given, "_make", tuple)(map(_viewed, given))
    return given.data if isinstance(given, np.ndarray) else given
