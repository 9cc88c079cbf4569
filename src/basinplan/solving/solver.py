"""One solver at work on one program, refining tangents and cuts until its answer is exact."""

from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from basinplan.arrays import Array
from basinplan.errors import SolverError
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.compiling.convexity import has_convex_quadratics
from basinplan.solving.highs import HighsSession
from basinplan.solving.optimal_set import PRICED, OptimalSet
from basinplan.solving.program import Cuts, NoOptimum, Program, Rows, Solution
from basinplan.solving.solver_settings import SolverSettings
from basinplan.solving.tangents import Tangents

FEASIBLE = 1e-6  # the most by which a scaled row may be missed
_MOST_ROUNDS = 5000


class Session(Protocol):
    program: Program

    def add_rows(self, rows: Rows) -> None: ...
    def solve(self) -> Solution: ...


class Solver:
    """`slack` pairs rows with the columns that take up what the true curves add to them.

    With `whole`, the compiled instance, a solver may be handed that instead of the program.
    """

    def __init__(
        self,
        program: Program,
        settings: SolverSettings,
        cuts: Cuts | None = None,
        slack: tuple[Array, Array] | None = None,
        whole: Compiled | None = None,
    ) -> None:
        self.program, self.settings, self.cuts, self.slack = program, settings, cuts, slack
        _require_able(program, settings)
        curved = program.curved
        is_taken = program.opaque or not curved or settings.takes_curves(set(curved.curves.shape))
        self.tangents = None if is_taken else Tangents(program)
        self._last = np.zeros(0)
        linear = self.tangents.linear_program() if self.tangents else program
        self.session: Session
        if settings.name == "highs" and not program.opaque:
            self.session = HighsSession(linear, settings)
            return
        from basinplan.solving.external import InstanceSession, PyomoSession

        if cuts:  # a program run once a cut would be too slow, so HiGHS finds them first
            scout = Solver(
                program,
                replace(settings, name="highs", options={}, interface={}, show_log=False),
                cuts,
                slack,
            )
            with suppress(NoOptimum):
                scout.solve()
            linear = scout.session.program
        needs_instance = settings.on_instance or program.opaque or len(program.ordered)
        if whole and needs_instance and not (self.tangents or cuts or program.kinks):
            self.session = InstanceSession(whole, settings)
        elif len(program.ordered):
            raise SolverError(f"{settings.name} cannot take SOS constraints beside smooth curves.")
        else:
            self.session = PyomoSession(linear, settings)

    def move(self, rows: Rows) -> None:
        """The same rows with other limits. It is a new program, so it has the time limit afresh."""
        assert isinstance(self.session, HighsSession)
        self.program = replace(self.program, rows=rows)
        self.session.move_rows(rows.lower, rows.upper)
        self.settings = self.session.settings = self.settings.restarted()

    def reprice(self, cost: Array, offset: float) -> None:
        """The same columns at other costs. The time limit starts afresh, as after a move."""
        assert isinstance(self.session, HighsSession)
        self.program = replace(self.program, cost=cost, offset=offset)
        self.session.reprice(cost, offset)
        self.settings = self.session.settings = self.settings.restarted()

    def start_as(self, other: "Solver") -> None:
        """Begin at the vertex where another ended, if both are HiGHS on programs of one shape."""
        if isinstance(self.session, HighsSession) and isinstance(other.session, HighsSession):
            self.session.start_as(other.session)

    def solve(self) -> Solution:
        self._last = np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            solution = self.session.solve()
            if not (rows := self._refinement(solution)):
                return solution
            self.session.add_rows(rows)
        raise self.settings.stopped(f"no convergence in {_MOST_ROUNDS} rounds")

    def _refinement(self, solution: Solution) -> Rows | None:
        x, settings = solution.x, self.settings
        is_same, self._last = np.array_equal(x, self._last), x
        # Other solvers keep to a row less closely than HiGHS is asked to.
        margin = 1e-8 if settings.name == "highs" else FEASIBLE
        if self.cuts and not is_same and (rows := self.cuts.cuts(x, margin)):
            return rows
        if not self.tangents:
            return None
        true_x = self.settled(x)
        true = self.program.objective(true_x)
        gap = true - self.program.objective(x)
        if gap <= settings.tolerance * abs(true) and self.violation(true_x) <= FEASIBLE / 10:
            return None
        if len(self.program.integer) and settings.is_out_of_time:
            return None
        rows = self.tangents.cuts(x)
        stalled = not rows or is_same
        if stalled and not gap <= max(settings.tolerance * abs(true), 1e-7):
            raise SolverError(
                f"{settings.name} cannot follow the curves to a tolerance of "
                f"{settings.tolerance:g}. Raise --tolerance, or use ipopt."
            )
        return None if stalled else rows

    def settled(self, x: Array) -> Array:
        """x within its bounds and with every cost at its true value."""
        lower, upper = self.program.lower, self.program.upper
        near = 1e-9 if self.settings.name in ("highs", "glpk") else 1e-8
        x = x[: len(lower)]
        x = np.where(np.abs(x - lower) < near, lower, np.where(np.abs(x - upper) < near, upper, x))
        return self.on_true_curves(self.cuts.with_true_costs(x) if self.cuts else x)

    def on_true_curves(self, x: Array) -> Array:
        curved, rows = self.program.curved, self.program.rows
        if curved is None:
            return x
        x = x.copy()
        x[curved.column] = curved.value(np.maximum(x[curved.argument], 0))
        if self.slack and len(self.slack[0]):
            row, column = self.slack
            weight = np.bincount(
                rows.row, np.abs(rows.value) * np.isin(rows.column, column), len(rows)
            )
            x[column] += rows.excess(x)[row] / weight[row]
        return x

    def violation(self, x: Array) -> float:
        program = self.program
        excess = np.r_[program.rows.excess(x), program.lower - x, x - program.upper]
        return float(np.nan_to_num(excess, nan=np.inf).max(initial=0))

    def bound(self, solution: Solution) -> float | None:
        """A bound on the optimum from the duals. It also catches a solver that gave up quietly."""
        solved = self.session.program
        if solution.duals is None or not solved.is_convex:
            return solved.objective(solution.x) if self.tangents else None
        if solved.refutes(solution):
            raise self.settings.stopped("its answer is not optimal")
        return solved.objective(solution.x) - solved.duality_gap(solution.x, solution.duals)

    def optimal_set(self, solution: Solution) -> OptimalSet:
        """The solutions that are as good as this one."""
        program, solved, duals = self.program, self.session.program, solution.duals
        is_vertex = self.settings.name in ("highs", "glpk") and program.is_convex
        if is_vertex and duals is not None and self.settings.name == "glpk":
            # GLPK may stop while a very small price still favours another vertex.
            is_vertex = solved.duality_gap(solution.x, duals) < PRICED
        if is_vertex and duals is not None and not program.curved:
            equals = OptimalSet(solved, solution.x, self.cuts, self.settings.for_follow_up())
            equals.narrow(solved.reduced_cost(duals), duals, solved.kinks)
            return equals
        # What is not linear stays; the rest moves to a vertex, which has exact prices.
        equals = OptimalSet(
            solved if self.cuts else program,
            self.on_true_curves(solution.x),
            self.cuts,
            self.settings.for_follow_up(),
        )
        if curved := program.curved:
            equals.fix(curved.column)
            # A rising cost only falls with less flow, so needless pumping may still be cut.
            equals.upper[curved.argument] = equals.x[curved.argument]
            equals.fix(curved.argument[curved.curves.slope < 0])
        for term in program.opaque:
            equals.fix(np.array([term.column, *(column for _, column, _ in term.variables)]))
        equals.fix(np.r_[program.integer, program.ordered])
        equals.minimise(program.cost, program.kinks)
        return equals


def _require_able(program: Program, settings: SolverSettings) -> None:
    name, family = settings.name, settings.family
    if len(program.ordered) and family in ("highs", "glpk", "ipopt"):
        raise SolverError(
            f"The model has an SOSConstraint, which {name} cannot solve. Use cbc or another solver "
            'that can, or for a Piecewise choose pw_repn="INC".'
        )
    if len(program.integer) and family in ("ipopt", "cyipopt", "conopt"):
        raise SolverError(
            f"The model has integer variables, which {name} ignores. Use highs or glpk."
        )
    if not program.opaque or family not in ("highs", "glpk", "cbc"):
        return
    shapes = set(program.curved.curves.shape) if program.curved else set()
    is_quadratic = family == "highs" and not len(program.integer) and shapes <= {"quadratic"}
    if not (is_quadratic and has_convex_quadratics(program, in_rows=False)):
        remedy = (
            "one that also takes integers, such as scip or bonmin"
            if len(program.integer)
            else "ipopt"
        )
        raise SolverError(
            f"The model has nonlinear terms of its own, which {name} cannot solve. Use {remedy}."
        )
