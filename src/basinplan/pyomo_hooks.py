"""What makes `pyomo solve` check its input, drive the solver as we do, and print a plan."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common import Executable
from pyomo.opt import Solution, SolutionStatus, SolverResults

from basinplan.errors import BasinplanError, SolverError, bad_input
from basinplan.files.read import read_files
from basinplan.output import check_targets
from basinplan.planning.extraction import extract_plan
from basinplan.planning.optimise import Optimum, optimise
from basinplan.planning.options import PlanOptions, parse_solver_options
from basinplan.reporting import console
from basinplan.reporting.plan_tables import plan_text
from basinplan.solving.compiler import Compiled, compile_instance
from basinplan.solving.discovery import PROGRAMS, launcher
from basinplan.solving.external import STOCK_SOLVERS
from basinplan.solving.solver_settings import SolverSettings


def point_pyomo_at_solvers() -> None:
    """So that SolverFactory("glpk") and ("ipopt") work in a user's own script too."""
    for name, program in PROGRAMS.items():
        with suppress(SolverError):
            if path := launcher(name):
                Executable(program).set_path(path)


@contextmanager
def _exit_on_failure(options: Any) -> Iterator[None]:
    try:
        yield
    except BasinplanError as error:
        console.report_failure(error, as_json=False)
        if options.runtime.catch_errors or options.runtime.logging == "debug":
            raise  # in these modes Pyomo would turn an exit into success
        sys.exit(error.exit_code)


def pyomo_create_dataportal(options: Any, model: Any) -> Any:
    """Read and check the basin in Pyomo's stead, and put our driver in front of the solver."""
    console.allow_any_name()
    with _exit_on_failure(options):
        files = list(options.data.files)
        if not files:
            raise bad_input(
                "no basin is named", "Name its basin.toml, .dat or .xlsx after the model."
            )
        basin = read_files(files, model.open_names())
        saved = options.postsolve.save_results
        check_targets([Path(saved)] if saved else [], force=True, inputs=basin.files)
    console.warn(basin.warnings)
    options.data.files = []
    name = options.solvers[0].solver_name
    if name in pyo.SolverFactory:
        STOCK_SOLVERS.setdefault(name, pyo.SolverFactory.get_class(name))
    else:
        STOCK_SOLVERS.setdefault(name, partial(pyo.SolverFactory.get_class("asl"), solver=name))
    pyo.SolverFactory.register(name)(partial(_Driver, name, options))
    return basin


def pyomo_print_results(options: Any, instance: Any, results: Any) -> None:
    console.warn(instance.plan.warnings)
    print(f"\n{plan_text(instance.plan)}\n")


class _Driver:
    """Stands in for the named solver, to scale, linearise, break ties and check around it."""

    def __init__(self, name: str, command: Any, executable: str | None = None, **_: Any) -> None:
        self.name, self.command, self.executable = name, command, executable
        self.options: dict[str, Any] = {}

    def __enter__(self) -> "_Driver":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def set_options(self, given: Any) -> None:
        with _exit_on_failure(self.command):
            options = (
                parse_solver_options([given]) if isinstance(given, str) else dict(given.value())
            )
        self.options |= {name: value for name, value in options.items() if value is not None}

    def _settings(self, show_log: bool) -> SolverSettings:
        options, ours = dict(self.options), {}
        for option, field in (("timelimit", "time_limit"), ("basinplan_tolerance", "tolerance")):
            if option in options:
                try:
                    ours[field] = float(options.pop(option))
                except ValueError:
                    raise bad_input(f"{option} is not a number", "Give a number.") from None
        checked = PlanOptions(
            time_limit=ours.get("time_limit"),
            tolerance=ours.get("tolerance", PlanOptions.tolerance),
        )
        return SolverSettings(
            self.name,
            options,
            checked.time_limit,
            checked.tolerance,
            executable=self.executable,
            show_log=show_log,
        )

    def solve(self, instance: Any, tee: bool = False, **_: Any) -> Any:
        with _exit_on_failure(self.command):
            settings, compiled = self._settings(tee), compile_instance(instance)
            optimum = optimise(compiled, settings)
            instance.plan = extract_plan(
                compiled, optimum, settings, instance.outlook.sequences, own_model=True
            )
        compiled.load(optimum.x)
        results = SolverResults()
        results.solver.name = self.name
        results.solver.status = pyo.SolverStatus.ok
        results.solver.termination_condition = pyo.TerminationCondition.optimal
        results.problem.number_of_variables = len(compiled.variables)
        results.problem.number_of_constraints = len(compiled.constraints)
        results.problem.sense = pyo.minimize if compiled.sense > 0 else pyo.maximize
        solution = Solution()
        solution.status, solution.gap, solution._cuid = (
            SolutionStatus.optimal,
            instance.plan.gap,
            False,
        )
        _add_duals(solution, compiled, optimum)
        instance.solutions.add_solution(solution, None)
        return results


def _add_duals(solution: Any, compiled: Compiled, optimum: Optimum) -> None:
    """The change in the objective for a unit more on the right-hand side, on every solver."""
    suffix = compiled.instance.component("dual")
    if suffix is None or optimum.duals is None:
        return
    duals = (
        compiled.sense
        * compiled.money
        * optimum.duals[: len(compiled.row_scale)]
        / compiled.row_scale
    )
    for constraint, dual in zip(compiled.constraints, (duals + 0.0).tolist(), strict=True):
        suffix[constraint] = dual
        solution.constraint[constraint.name] = {"Dual": dual}
