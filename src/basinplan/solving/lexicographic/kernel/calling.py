"""Running the kernel: as machine code, or as Python while the work is too little to compile it.

The answers are the same either way, so the choice may depend on the clock.
"""

import time
from functools import cached_property
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic.kernel import machine_code

# So much work in Python repays loading the machine code, or else compiling it.
_LOADING_SECONDS, _COMPILING_SECONDS = 0.03, 5.0
_SECONDS_A_VARIABLE = 4e-6  # about what Python takes, for one run and period


class Arguments:
    """A tuple of whole numbers, flat arrays and such tuples, in the forms that the kernel takes."""

    def __init__(self, parts: tuple[Any, ...]) -> None:
        self.parts = parts

    @cached_property
    def for_machine_code(self) -> Array:
        return machine_code.table_of(self.parts)

    @cached_property
    def for_python(self) -> Any:
        """Python reads single numbers several times faster from a memoryview than from an array."""
        return _viewed(self.parts)


class Kernel:
    """There is one in each process."""

    def __init__(self) -> None:
        self._code: machine_code.Code | None = None
        self._spent = self._expected = 0.0
        self._has_looked = False

    def expect(self, variables: int) -> None:
        """Be told of work to come, as the variables of all its runs and periods together."""
        self._expected = variables * _SECONDS_A_VARIABLE

    def solve(self, program: Arguments, job: Arguments, items: range, variables: int) -> None:
        """Do some of a job.

        Args:
            program: Its matrix, bases, work and sharing.
            job: `Runs` or a `Chain`.
            items: Which of those runs, or which of that chain's steps.
            variables: How many there are to solve for in each item.
        """
        done, after = items.start, items.stop
        while done < after and not self._is_ready(program, (after - done) * variables):
            started, solve = time.perf_counter(), machine_code.JOBS[type(job.parts)]
            solve(*program.for_python, job.for_python, done, done + 1)
            done, self._spent = done + 1, self._spent + time.perf_counter() - started
        if self._code and done < after:
            tables = program.for_machine_code, job.for_machine_code
            self._code(type(job.parts), *tables, done, after)

    def _is_ready(self, program: Arguments, variables: int) -> bool:
        """Whether there is machine code, which is fetched now if that is worth while."""
        if self._code is None:
            to_come = max(variables * _SECONDS_A_VARIABLE, self._expected)
            if self._spent + to_come > _LOADING_SECONDS and not self._has_looked:
                self._code, self._has_looked = machine_code.kept(), True
            if self._spent + to_come > _COMPILING_SECONDS and self._code is None:
                self._code = machine_code.kept() or machine_code.compiled(program.parts)
        return self._code is not None


KERNEL = Kernel()


def _viewed(given: Any) -> Any:
    if isinstance(given, tuple):
        return getattr(given, "_make", tuple)(map(_viewed, given))
    return given.data if isinstance(given, np.ndarray) else given
