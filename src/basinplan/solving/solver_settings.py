"""How a program is to be solved."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from basinplan.errors import SolverError

LOCAL_SOLVERS = ("ipopt", "cyipopt", "bonmin", "conopt", "knitro")
NONLINEAR_SOLVERS = (*LOCAL_SOLVERS, "baron", "couenne", "scip")
QUADRATIC_SOLVERS = ("gurobi", "cplex", "xpress", "mosek")


@dataclass(frozen=True)
class SolverSettings:
    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    tolerance: float = 1e-4
    keep_ties: bool = False
    executable: str | None = None
    show_log: bool = False
    solver_io: str | None = None
    interface: Mapping[str, Any] = field(default_factory=dict)  # for Pyomo's solve, as keepfiles
    on_instance: bool = False  # hand over the instance itself, not the scaled program
    started: float = field(default_factory=time.monotonic)

    @property
    def family(self) -> str:
        """The solver behind a name such as asl:ipopt or gurobi_direct."""
        return self.name.rpartition(":")[2].removeprefix("appsi_").partition("_")[0]

    def takes_curves(self, shapes: Collection[str]) -> bool:
        is_quadratic = self.family in QUADRATIC_SOLVERS and set(shapes) <= {"quadratic"}
        return is_quadratic or self.family in NONLINEAR_SOLVERS

    @property
    def is_out_of_time(self) -> bool:
        return self.time_limit is not None and time.monotonic() - self.started >= self.time_limit

    def for_follow_up(self) -> "SolverSettings":
        """For a solve on HiGHS that works on this one's answer. It has the time limit afresh."""
        return SolverSettings(time_limit=self.time_limit, tolerance=self.tolerance)

    def restarted(self) -> "SolverSettings":
        """With the time limit afresh."""
        return replace(self, started=time.monotonic()) if self.time_limit else self

    def seconds_left(self) -> float | None:
        if self.time_limit is None:
            return None
        left = self.time_limit - (time.monotonic() - self.started)
        if left <= 0:
            raise self.stopped("time limit reached")
        return left

    def stopped(self, reason: str) -> SolverError:
        return SolverError(
            f"{self.name} stopped early ({reason}), so there is no optimal plan. "
            "Raise the limit, or try another solver."
        )
