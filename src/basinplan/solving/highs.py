"""Solving a Program with HiGHS, in this process, and again after small changes."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from basinplan.arrays import Array
from basinplan.errors import SolverError, bad_input
from basinplan.interrupts import held_interrupts
from basinplan.solving.coarse_segments import CoarseSegments
from basinplan.solving.crash import crash_basis
from basinplan.solving.program import NoOptimum, Program, Rows, Solution
from basinplan.solving.solver_settings import SolverSettings

_STATUS = highspy.HighsModelStatus
_BASIC, _AT_LIMIT = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower
_STOPPED = (
    *(_STATUS.kTimeLimit, _STATUS.kIterationLimit, _STATUS.kSolutionLimit, _STATUS.kInterrupt),
    *(_STATUS.kObjectiveBound, _STATUS.kObjectiveTarget, _STATUS.kMemoryLimit),
)
_ACCURATE = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "mip_rel_gap": 1e-7,
    "mip_abs_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
}
# The programs are nearly networks and already scaled. HiGHS's own settings are the fallback.
_QUICK = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
# Few steps are needed from the last optimum, and undoing a perturbation would take as long again.
_AFTER_A_MOVE = {"dual_simplex_cost_perturbation_multiplier": 0}
_CAREFUL = {
    "dual_simplex_cost_perturbation_multiplier": 1,
    "presolve": "choose",
    "simplex_scale_strategy": 2,
    "simplex_dual_edge_weight_strategy": -1,
}
_SLOW_ENTRIES = 20_000
_CRASH_ROWS = 200  # a smaller program is quick from any start
_DUAL, _PRIMAL = 1, 4
_NEAR = 0.08  # a change in costs, as a share of the largest that changes


class HighsSession:
    def __init__(self, program: Program, settings: SolverSettings | None = None) -> None:
        self.program = program
        self.settings = settings or SolverSettings()
        self._highs = highs = highspy.Highs()
        log = self.settings.interface.get("logfile")
        highs.setOptionValue("output_flag", bool(self.settings.show_log or log))
        if log:
            highs.setOptionValue("log_to_console", self.settings.show_log)
            highs.setOptionValue("log_file", log)
        if "threads" in self.settings.options:
            # HiGHS keeps one pool of threads, and refuses a run that asks for another size.
            highspy.Highs.resetGlobalScheduler(True)
        self._configure(_ACCURATE | ({} if len(program.integer) else _QUICK))
        self._bundles = CoarseSegments.of(program)
        coarse = replace(program, kinks=self._bundles.coarse) if self._bundles else program
        plain, self._owner = coarse.without_kinks()
        _pass(highs, plain)
        self._coarse, self._has_solved, self._has_moved = coarse, False, False
        # Given a basis, HiGHS would ignore some of a user's options, such as presolve.
        may_crash = not self.settings.options and not len(program.integer)
        self._to_crash = plain if may_crash and len(plain.rows) >= _CRASH_ROWS else None
        self._is_slow = len(plain.rows.value) > _SLOW_ENTRIES or bool(len(program.integer))
        if log and self.settings.interface.get("keepfiles"):
            highs.writeModel(str(Path(log).with_suffix(".lp")))

    def _configure(self, defaults: dict[str, Any]) -> None:
        for name, setting in (defaults | dict(self.settings.options)).items():
            text = str(setting).lower() if isinstance(setting, bool) else str(setting)
            if self._highs.setOptionValue(name, text) != highspy.HighsStatus.kOk:
                remedy = "Check its name and value against the HiGHS list of options."
                raise bad_input(f"HiGHS does not accept the option {name}={setting}", remedy)

    def start_from(self, x: Array, is_near: bool) -> None:
        """Begin at a feasible point. `is_near` says that the optimum is only a few steps away."""
        levels, coarse = x.copy(), self._coarse
        if kinks := coarse.kinks:
            breaks = np.clip(
                kinks.breaks, coarse.lower[kinks.column, None], coarse.upper[kinks.column, None]
            )
            filled = replace(kinks, breaks=breaks).filled(x)[np.diff(breaks) > 0]
            levels[kinks.column] = coarse.lower[kinks.column]
            levels = np.r_[levels, filled]
        point = highspy.HighsSolution()
        point.col_value = levels
        self._highs.setSolution(point)
        self._to_crash = None
        if is_near:  # let HiGHS take the primal simplex, which keeps to feasible points
            self._highs.setOptionValue("simplex_strategy", 0)

    def start_as(self, other: "HighsSession") -> None:
        """Begin at the vertex where another ended, if its program has the same shape."""
        shapes = [(each.getNumCol(), each.getNumRow()) for each in (self._highs, other._highs)]
        if shapes[0] == shapes[1] and (basis := other._highs.getBasis()).valid:
            self._highs.setBasis(basis)
            self._to_crash = None

    def _crash(self, plain: Program) -> None:
        equations, columns = crash_basis(plain)
        column_status = np.full(len(plain), _AT_LIMIT, object)
        row_status = np.full(self._highs.getNumRow(), _BASIC, object)
        column_status[columns], row_status[equations] = _BASIC, _AT_LIMIT
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = column_status.tolist(), row_status.tolist()
        basis.valid, basis.alien = True, False  # HiGHS need not check that it is a basis
        self._highs.setBasis(basis)
        self._to_crash = None

    def add_rows(self, rows: Rows) -> None:
        """The rows must leave out kinked columns."""
        self.program = self.program.with_rows(rows)
        start, index, value = _compressed(rows.row, rows.column, rows.value, len(rows))
        _require(
            self._highs.addRows(len(rows), rows.lower, rows.upper, len(value), start, index, value)
        )

    def move_rows(self, lower: Array, upper: Array) -> None:
        """New limits for the first so many rows."""
        rows, count = self.program.rows, len(lower)
        changed = np.flatnonzero((lower != rows.lower[:count]) | (upper != rows.upper[:count]))
        sides = (
            np.concatenate([new, old[count:]])
            for new, old in ((lower, rows.lower), (upper, rows.upper))
        )
        self.program = replace(self.program, rows=Rows(rows.row, rows.column, rows.value, *sides))
        if self._has_solved and not self._has_moved:
            self._configure(_AFTER_A_MOVE)
            self._has_moved = True
        which = changed.astype(np.int32)
        _require(self._highs.changeRowsBounds(len(which), which, lower[changed], upper[changed]))

    def reprice(self, cost: Array, offset: float) -> None:
        """New costs, which must leave those of kinked columns as they are."""
        changed = np.flatnonzero(cost != self.program.cost)
        if len(changed):
            # The last optimum is still feasible. The primal simplex keeps to it, and is the
            # quicker way to one that is near.
            is_near = np.abs(cost - self.program.cost).max() < _NEAR * np.abs(cost[changed]).max()
            self._configure({"simplex_strategy": _PRIMAL if is_near else _DUAL})
        self.program = replace(self.program, cost=cost, offset=offset)
        _require(self._highs.changeColsCost(len(changed), changed.astype(np.int32), cost[changed]))

    def solve(self) -> Solution:
        if self._to_crash:
            self._crash(self._to_crash)
        while True:
            found, self._has_solved = self._run(), True
            duals = _array(found.row_dual) if found.dual_valid else None
            if not (self._bundles and self._open_bundles(self._bundles, np.asarray(duals))):
                x = np.bincount(self._owner, _array(found.col_value), len(self.program))
                bound = self._highs.getInfo().mip_dual_bound if len(self.program.integer) else None
                return Solution(x, duals, bound)

    def _open_bundles(self, bundles: CoarseSegments, duals: Array) -> bool:
        """Replace each bundle that the prices fall within by its segments."""
        program, rows = self.program, self.program.rows
        retired, owner, slope, width = bundles.open(program.reduced_cost(duals))
        if not len(retired):
            return False
        nothing = np.zeros(len(retired))
        retired = (len(program) + retired).astype(np.int32)
        _require(self._highs.changeColsBounds(len(retired), retired, nothing, nothing))
        entries, copy = rows.entries_of(owner, len(program))
        matrix = _compressed(copy, rows.row[entries], rows.value[entries], len(owner))
        columns = program.cost[owner] + slope, np.zeros(len(owner)), width
        _require(self._highs.addCols(len(owner), *columns, len(matrix[2]), *matrix))
        self._owner = np.concatenate([self._owner, owner])
        return True

    def _run(self) -> Any:
        highs = self._highs
        for is_retry in (False, True):
            if is_retry:
                self._configure(_CAREFUL)
                highs.clearSolver()
            if (seconds := self.settings.seconds_left()) is not None:
                # HiGHS's clock runs on from one LP to the next, but starts afresh for a search.
                spent = 0 if len(self.program.integer) else highs.getRunTime()
                highs.setOptionValue("time_limit", spent + seconds)
            (_run_interruptibly if self._is_slow else highspy.Highs.run)(highs)
            status = highs.getModelStatus()
            if status == _STATUS.kOptimal:
                return highs.getSolution()
            if status in _STOPPED:
                has_plan = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
                if has_plan and len(self.program.integer):
                    return highs.getSolution()
                raise self.settings.stopped(highs.modelStatusToString(status).lower())
        raise NoOptimum(highs.modelStatusToString(status))


def open_highs(program: Program) -> Any:
    """A silent HiGHS that holds this linear program, for a caller that will change it often."""
    highs = highspy.Highs()
    for name, setting in ({"output_flag": False} | _ACCURATE | _QUICK).items():
        highs.setOptionValue(name, setting)
    _pass(highs, program)
    return highs


def _pass(highs: Any, program: Program) -> None:
    rows = program.rows
    start, index, value = _compressed(rows.column, rows.row, rows.value, len(program))
    integrality = np.zeros(len(program), np.int32)
    integrality[program.integer] = 1
    sizes = len(program), len(rows), len(value)
    by_column, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
    columns = program.offset, program.cost, program.lower, program.upper
    matrix = rows.lower, rows.upper, start, index, value, integrality
    _require(highs.passModel(*sizes, by_column, minimise, *columns, *matrix))


def _run_interruptibly(highs: Any) -> None:
    """Python sees Ctrl-C only while Python code runs, and must not raise it inside HiGHS."""
    hooks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    with held_interrupts() as held:
        for hook in hooks:
            hook.subscribe(lambda event: event.interrupt() if held else None)
        highs.run()
        for hook in hooks:
            hook.clear()


def _array(numbers: list[float]) -> Array:
    """Three times as quick as np.array, which first asks every number for its type."""
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers)).copy()


def _compressed(major: Array, minor: Array, value: Array, count: int) -> tuple[Array, Array, Array]:
    order = np.argsort(major, kind="stable")
    order = order[value[order] != 0]
    start = np.searchsorted(major[order], np.arange(count))
    return start.astype(np.int32), minor[order].astype(np.int32), value[order]


def _require(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused numbers of such different sizes. Check the basin's units.")
