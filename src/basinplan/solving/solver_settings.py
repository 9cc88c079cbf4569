"""How a program is to be solved."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from basinplan.errors import SolverError

NONLINEAR_SOLVERS = ("ipopt", "ipopt_v2", "baron", "bonmin", "conopt", "couenne", "knitro", "scip")


@dataclass(frozen=True)
class SolverSettings:
    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    tolerance: float = 1e-4
    keep_ties: bool = False
    executable: str | None = None
    show_log: bool = False
    started: float = field(default_factory=time.monotonic)

    @property
    def takes_curves(self) -> bool:
        return self.name in NONLINEAR_SOLVERS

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
