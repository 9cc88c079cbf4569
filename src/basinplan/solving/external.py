"""Solving with any solver that Pyomo can drive: a scaled Program, or the instance itself."""

import io
import logging
import math
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import TerminationCondition
from pyomo.opt.solver import SystemCallSolver

from basinplan.arrays import Array
from basinplan.errors import SolverError
from basinplan.solving.bundled_ipopt import UNREADABLE
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.discovery import PROGRAMS, find_executable, libraries_of, missing
from basinplan.solving.flat_model import flat_model
from basinplan.solving.program import NoOptimum, Program, Rows, Solution
from basinplan.solving.solver_settings import SolverSettings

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
_UNPROVEN = (*_LIMITS, TerminationCondition.feasible, TerminationCondition.other)
_USE_ANOTHER_IPOPT = (
    "The Ipopt that comes with basinplan cannot read an expression in this model. It lacks a few "
    "of Pyomo's functions, such as Expr_if and asinh. Write the expression without them, or use "
    "another Ipopt: run `conda install -c conda-forge ipopt`, or set BASINPLAN_IPOPT to its path."
)
_CBC_BOUND = re.compile(r"Lower bound:\s+(\S+)")
_GLPK_BOUND = re.compile(r"mip =\s+\S+ >=\s+(\S+)")


@contextmanager
def _quiet() -> Iterator[io.StringIO]:
    """Pyomo logs to standard output what we report ourselves. Yields what it would have said."""
    logger, said = logging.getLogger("pyomo"), io.StringIO()
    usual = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [logging.StreamHandler(said)], False
    try:
        yield said
    finally:
        logger.handlers, logger.propagate = usual


@contextmanager
def _own_scratch() -> Iterator[str]:
    """Pyomo leaves files, and its own context, behind when a solve is interrupted."""
    usual, ours = TempfileManager.tempdir, TempfileManager.push()
    with tempfile.TemporaryDirectory(dir=usual, ignore_cleanup_errors=True) as folder:
        TempfileManager.tempdir = folder
        try:
            yield folder
        finally:
            TempfileManager.tempdir = usual
            while TempfileManager.pop(remove=True) is not ours:
                pass


def pyomo_solver(name: str, executable: str | None = None, solver_io: str | None = None) -> Any:
    """Pyomo's interface to a solver, or None if it is not available."""
    given = {"executable": executable, "solver_io": solver_io}
    with _quiet():
        try:
            solver = pyo.SolverFactory(name, **{key: each for key, each in given.items() if each})
            return solver if solver.available(exception_flag=False) else None
        except Exception:  # each interface has its own way to say that it is absent
            return None


class PyomoSession:
    """Hands the solver the scaled program."""

    attempts = _IPOPT_ATTEMPTS

    def __init__(self, program: Program, settings: SolverSettings) -> None:
        self.program, self.settings = program, settings
        self._path = settings.executable
        if settings.family in PROGRAMS and not self._path:
            if not (found := find_executable(settings.family)):
                raise missing(settings.family)
            self._path = found.path
        with libraries_of(self._path):
            self._solver = pyomo_solver(settings.name, self._path, settings.solver_io)
        if self._solver is None:
            interface = f" with --solver-io={settings.solver_io}" if settings.solver_io else ""
            raise missing(settings.name + interface)
        self._log = ""

    def add_rows(self, rows: Rows) -> None:
        self.program = self.program.with_rows(rows)

    def solve(self) -> Solution:
        if self.settings.family != "ipopt":
            return self._attempt({})
        for options in self.attempts[:-1]:
            with suppress(NoOptimum):
                solution = self._attempt(_IPOPT_DEFAULTS | options)
                if not self.program.refutes(solution):
                    return solution
        return self._attempt(_IPOPT_DEFAULTS | self.attempts[-1])

    def _attempt(self, defaults: dict[str, Any]) -> Solution:
        plain, owner = self.program.without_kinks()
        model, columns = flat_model(plain)
        bound, duals = self._optimise(model, defaults, list(model.rows.values()))
        x = np.array([pyo.value(column) for column in columns], float)
        if duals is not None:
            duals = np.bincount(list(model.rows), duals, len(plain.rows))
        return Solution(np.bincount(owner, x, len(self.program)), duals, bound)

    def _optimise(
        self, model: Any, defaults: dict[str, Any], rows: list[Any]
    ) -> tuple[float | None, Array | None]:
        """Load the solution. Returns the bound of a search that stopped short, and any duals."""
        settings, is_search = (
            self.settings,
            bool(len(self.program.integer) + len(self.program.ordered)),
        )
        options = defaults | dict(settings.options)
        asks = bool(rows) and not is_search and model.component("dual") is None
        with _quiet(), libraries_of(self._path):
            if asks:
                model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            try:
                results = self._run(model, options)
                self._require_solution(results, is_search)
                model.solutions.load_from(results)
                found = model.component("dual")
                has_duals = (
                    not is_search and getattr(found, "ctype", None) is pyo.Suffix and len(found)
                )
                duals = np.array([found.get(row) or 0.0 for row in rows]) if has_duals else None
            except SolverError as error:
                if not (asks and re.search("(?i)dual|suffix", str(error))):
                    raise
                model.del_component("dual")
                results, duals = self._run(model, options), None
                self._require_solution(results, is_search)
                model.solutions.load_from(results)
            finally:
                if asks and model.component("dual") is not None:
                    model.del_component("dual")
        return self._bound(results) if is_search else None, duals

    def _require_solution(self, results: Any, is_search: bool) -> None:
        settings, ending = self.settings, results.solver.termination_condition
        if is_search and ending in _UNPROVEN and len(results.solution):
            results.solver.status = pyo.SolverStatus.ok
            return
        # With no limit from the user, running out of iterations is a symptom to diagnose.
        stopped = ending in _LIMITS or (is_search and "LIMIT EXCEEDED" in self._log)
        if stopped and (settings.options or settings.time_limit):
            reason = "time" if ending == TerminationCondition.maxTimeLimit else "iteration or time"
            raise settings.stopped(f"{reason} limit reached")
        if ending not in _SOLVED or results.solver.status != pyo.SolverStatus.ok:
            raise NoOptimum(str(ending))

    def _bound(self, results: Any) -> float | None:
        """On a minimised objective. It is minus infinity if the solver has proved nothing."""
        stated = [*_GLPK_BOUND.findall(self._log)[-1:], *_CBC_BOUND.findall(self._log)[-1:]]
        is_solved = results.solver.termination_condition in _SOLVED
        for each in stated or (
            [] if self.settings.family in ("glpk", "cbc") else [results.problem.lower_bound]
        ):
            with suppress(TypeError, ValueError):
                if math.isfinite(float(each)):
                    return float(each)
        return None if is_solved and "gap tolerance" not in self._log.casefold() else -math.inf

    def _run(self, model: Any, options: dict[str, Any]) -> Any:
        settings = self.settings
        more = dict(settings.interface)
        if (seconds := settings.seconds_left()) is not None:
            more["timelimit"] = math.ceil(seconds)
            if settings.family == "ipopt":
                options["max_cpu_time"] = seconds
        with _own_scratch() as folder, _quiet() as logged:
            if "keepfiles" in more:
                TempfileManager.tempdir = str(Path(more["logfile"]).parent)
            log = Path(more.pop("logfile", None) or Path(folder, "solver.log"))
            if isinstance(self._solver, SystemCallSolver):
                more["logfile"] = str(log)
            try:
                return self._solver.solve(
                    model, options=options, load_solutions=False, tee=settings.show_log, **more
                )
            except subprocess.TimeoutExpired:
                raise settings.stopped("time limit reached") from None
            except Exception as error:  # a crashed solver surfaces as any kind of error
                if UNREADABLE in " ".join(logged.getvalue().split()):
                    raise SolverError(_USE_ANOTHER_IPOPT) from None
                said = (logged.getvalue() or str(error)).strip().splitlines()[-4:]
                remedy = "Check the solver options, or try another solver."
                raise SolverError(
                    f"{settings.name} failed: {' '.join(said)[:400]}\n{remedy}"
                ) from None
            finally:
                self._log = _text_of(log)


class InstanceSession(PyomoSession):
    """Hands the solver the instance as it stands, from its own starting values, as Pyomo would."""

    attempts = (_IPOPT_ATTEMPTS[1], _IPOPT_ATTEMPTS[2], _IPOPT_ATTEMPTS[0])

    def __init__(self, compiled: Compiled, settings: SolverSettings) -> None:
        super().__init__(compiled.program, settings)
        self.compiled = compiled

    def _attempt(self, defaults: dict[str, Any]) -> Solution:
        compiled, program = self.compiled, self.program
        if program.start is not None:
            compiled.load(program.start)
        bound, duals = self._optimise(compiled.instance, defaults, compiled.constraints)
        start = np.clip(0, program.lower, program.upper) * compiled.column_scale
        for node, level in zip(compiled.nodes, start.tolist(), strict=True):
            if node.is_variable_type() and node.value is None:  # it is in no row that was written
                node.set_value(level, skip_validation=True)
        x = np.array([pyo.value(node) for node in compiled.nodes]) / compiled.column_scale
        if duals is not None:
            duals = duals * compiled.sense * compiled.row_scale / compiled.money
            # Interfaces differ on the sign of a dual when maximising.
            if program.is_convex and program.duality_gap(x, -duals) < program.duality_gap(x, duals):
                duals = -duals
        if bound is not None:
            bound = (
                bound / compiled.money
                if compiled.sense > 0
                else None
                if self._is_proven
                else -math.inf
            )
        return Solution(x, duals, bound)

    def _bound(self, results: Any) -> float | None:
        is_solved = results.solver.termination_condition in _SOLVED
        self._is_proven = is_solved and not self.settings.options
        return super()._bound(results)


def _text_of(log: Path) -> str:
    return log.read_text(errors="replace") if log.exists() else ""
