"""Solving a Program with any solver that Pyomo can drive.

The solver gets a flat, scaled model whose variables are numbered, so no user's name reaches it.
"""

import logging
import math
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.expr.visitor import replace_expressions
from pyomo.opt import TerminationCondition

from basinplan.basin.curves import curve_value
from basinplan.errors import SolverError
from basinplan.formulation.curves import PYOMO_MATHS
from basinplan.solving.discovery import PROGRAMS, find_executable, libraries_of, missing
from basinplan.solving.program import NoOptimum, Program, Rows, Solution
from basinplan.solving.solver_settings import SolverSettings

# Pyomo's own classes, for names that `pyomo solve` has been pointed away from.
STOCK_SOLVERS: dict[str, Any] = {}

_IPOPT_DEFAULTS = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 0,
}
# Each of these fails on a few programs that another solves.
_IPOPT_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"mu_strategy": "adaptive"},
    {"mu_strategy": "monotone"},
    {"mu_strategy": "monotone", "tol": 1e-8, "mumps_pivtol": 1e-3},
)
_SOLVED = (
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.globallyOptimal,
)
_LIMITS = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.maxEvaluations,
)
_FAR = 1e9


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output what we report ourselves."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _own_scratch() -> Iterator[None]:
    """Pyomo leaves files, and its own context, behind when a solve is interrupted."""
    usual, ours = TempfileManager.tempdir, TempfileManager.push()
    with tempfile.TemporaryDirectory(dir=usual, ignore_cleanup_errors=True) as folder:
        TempfileManager.tempdir = folder
        try:
            yield
        finally:
            TempfileManager.tempdir = usual
            while TempfileManager.pop(remove=True) is not ours:
                pass


def pyomo_solver(name: str, executable: str | None = None) -> Any:
    """Pyomo's interface to a solver, or None if it is not available."""
    make = STOCK_SOLVERS.get(name) or partial(pyo.SolverFactory, name)
    with _quiet():
        try:
            solver = make(executable=executable) if executable else make()
            return solver if solver.available(exception_flag=False) else None
        except Exception:  # each interface has its own way to say that it is absent
            return None


class PyomoSession:
    def __init__(self, program: Program, settings: SolverSettings) -> None:
        self.program, self.settings = program, settings
        self._path = settings.executable
        if settings.name in PROGRAMS and not self._path:
            if not (found := find_executable(settings.name)):
                raise missing(settings.name)
            self._path = found.path
        with libraries_of(self._path):
            self._solver = pyomo_solver(settings.name, self._path)
        if self._solver is None:
            raise missing(settings.name)

    def add_rows(self, rows: Rows) -> None:
        self.program = self.program.with_rows(rows)

    def solve(self) -> Solution:
        if self.settings.name != "ipopt":
            return self._attempt({})
        for options in _IPOPT_ATTEMPTS[:-1]:
            with suppress(NoOptimum):
                solution = self._attempt(_IPOPT_DEFAULTS | options)
                if not self.program.refutes(solution):
                    return solution
        return self._attempt(_IPOPT_DEFAULTS | _IPOPT_ATTEMPTS[-1])

    def _attempt(self, defaults: dict[str, Any]) -> Solution:
        plain, owner = self.program.without_kinks()
        model, columns = _flat_model(plain)
        if len(model.rows) and not len(plain.integer):
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        with _quiet(), libraries_of(self._path):
            results = self._run(model, defaults | dict(self.settings.options))
            ending = results.solver.termination_condition
            # With no limit from the user, running out of iterations is a symptom to diagnose.
            if ending in _LIMITS and (self.settings.options or self.settings.time_limit):
                reason = (
                    "time" if ending == TerminationCondition.maxTimeLimit else "iteration or time"
                )
                raise self.settings.stopped(f"{reason} limit reached")
            if ending not in _SOLVED or results.solver.status != pyo.SolverStatus.ok:
                raise NoOptimum(str(ending))
            model.solutions.load_from(results)
        x = np.array([pyo.value(column) for column in columns], float)
        duals = None
        if len(model.component("dual") or ()):
            duals = np.zeros(len(plain.rows))
            duals[list(model.rows)] = [model.dual.get(row, 0.0) for row in model.rows.values()]
        return Solution(np.bincount(owner, x, len(self.program)), duals)

    def _run(self, model: Any, options: dict[str, Any]) -> Any:
        settings = self.settings
        limit = {}
        if (seconds := settings.seconds_left()) is not None:
            limit["timelimit"] = math.ceil(seconds)
            if settings.name == "ipopt":
                options["max_cpu_time"] = seconds
        try:
            with _own_scratch():
                return self._solver.solve(
                    model, options=options, load_solutions=False, tee=settings.show_log, **limit
                )
        except subprocess.TimeoutExpired:
            raise settings.stopped("time limit reached") from None
        except Exception as error:  # a crashed solver surfaces as any kind of error
            said = str(getattr(self._solver, "_log", "") or error).strip().splitlines()[-4:]
            remedy = "Check the solver options, or try another solver."
            raise SolverError(f"{settings.name} failed: {' '.join(said)[:400]}\n{remedy}") from None


def _flat_model(program: Program) -> tuple[Any, list[Any]]:
    """The model, and for each column of the program its variable, number or expression."""
    model = pyo.ConcreteModel()
    # A bound this far away spoils an interior-point method's scaling. The plan is checked on it.
    lower, upper = (
        program.lower.tolist(),
        np.where(program.upper > _FAR, np.inf, program.upper).tolist(),
    )
    start = np.clip(0, program.lower, program.upper).tolist()
    model.x = pyo.Var(
        range(len(program)),
        bounds=lambda _, j: (lower[j], upper[j]),
        initialize=lambda _, j: start[j],
    )
    for j in program.integer.tolist():
        model.x[j].domain = pyo.Integers
    columns: list[Any] = [lower[j] if lower[j] == upper[j] else x for j, x in model.x.items()]
    if curved := program.curved:
        for k, (j, argument) in enumerate(zip(curved.column, curved.argument, strict=True)):
            volume = curved.volume * columns[argument]
            columns[j] = curve_value(*curved.curves.terms(k), volume, PYOMO_MATHS) / curved.money
    for term in program.opaque:
        scaled = {id(variable): scale * columns[j] for variable, j, scale in term.variables}
        columns[term.column] = replace_expressions(term.expression, scaled) / term.scale

    rows = program.rows
    bodies: list[list[Any]] = [[] for _ in range(len(rows))]
    for i, j, weight in zip(
        rows.row.tolist(), rows.column.tolist(), rows.value.tolist(), strict=True
    ):
        bodies[i].append(weight * columns[j])
    model.rows = pyo.Constraint(pyo.Any)
    for i, (low, high) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
        body = pyo.quicksum(bodies[i])
        if not pyo.is_fixed(body):
            model.rows[i] = body == low if low == high else (low, body, high)
        elif not low - 1e-9 <= pyo.value(body) <= high + 1e-9:
            raise NoOptimum("infeasible")
    # Some solvers fail on a program with no variable or no cost; this term changes no optimum.
    model.anchor = pyo.Var(bounds=(0, 1), initialize=0)
    terms = (weight * columns[j] for j, weight in enumerate(program.cost.tolist()) if weight)
    model.objective = pyo.Objective(expr=pyo.quicksum(terms) + model.anchor)
    return model, columns
