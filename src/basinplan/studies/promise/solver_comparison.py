"""Which solvers are here, and how they compare on one basin."""

import re
import subprocess
from importlib import metadata
from typing import Any

from basinplan.basin.basin import Basin
from basinplan.errors import SolverError
from basinplan.planning.options import PlanOptions
from basinplan.planning.planner import make_plan
from basinplan.policies.methods import DEFAULT, method_named
from basinplan.solving.discovery import (
    BUNDLED,
    HOW_TO_GET,
    OTHERS,
    PROGRAMS,
    find_executable,
    libraries_of,
)
from basinplan.solving.external import pyomo_solver


def survey(
    basin: Basin | None = None, method: str | None = None, **options: Any
) -> list[dict[str, Any]]:
    solvers: list[dict[str, Any]] = [describe(name) for name in BUNDLED + OTHERS]
    for solver in solvers:
        if basin and solver["available"]:
            try:
                # With ties kept, every figure is the named solver's own.
                chosen = PlanOptions(solver=solver["name"], keep_ties=True, **options)
                found = make_plan(basin, method_named(method or DEFAULT), chosen).summary()
            except SolverError as error:
                solver |= {"status": error.status, "message": str(error)}
            else:
                solver |= {
                    key: found[key]
                    for key in ("status", "objective", "gap", "violation", "seconds")
                }
    return solvers


def describe(name: str) -> dict[str, str | bool | None]:
    """Whether a solver is available, with its version and origin."""
    version = origin = path = None
    if name == "highs":
        version, origin = metadata.version("highspy"), "bundled with highspy"
    elif name not in PROGRAMS:
        if solver := pyomo_solver(name):
            version, origin = ".".join(map(str, solver.version() or ())), "found by Pyomo"
    elif executable := find_executable(name):
        path, origin = executable
        try:
            with libraries_of(path):
                said = subprocess.run(
                    [path, "--version"], capture_output=True, text=True, timeout=60, check=True
                )
            version = match[0] if (match := re.search(r"\d+(\.\d+)+", said.stdout)) else None
        except (OSError, subprocess.SubprocessError):
            origin = None
    remedy = None if origin else HOW_TO_GET.get(name)
    return {
        "name": name,
        "available": bool(origin),
        "version": version,
        "origin": origin,
        "path": path,
        "remedy": remedy,
    }
