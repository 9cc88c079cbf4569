"""From a compiled model to its optimum: solve, refine, price the water and break the ties."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.scales import NEGLIGIBLE
from basinplan.errors import SolverError
from basinplan.planning.cutting_planes import SequenceCuts
from basinplan.planning.diagnosis import explain
from basinplan.planning.ties import break_ties
from basinplan.solving.compiler import Compiled
from basinplan.solving.highs import HighsSession
from basinplan.solving.optimal_set import OptimalSet
from basinplan.solving.program import NoOptimum, Program, Rows, Solution
from basinplan.solving.solver_settings import SolverSettings
from basinplan.solving.tangents import Tangents

_MOST_ROUNDS = 5000
_NUDGE = 1e-7


class Session(Protocol):
    program: Program

    def add_rows(self, rows: Rows) -> None: ...

    def solve(self) -> Solution: ...


@dataclass
class Optimum:
    x: Array
    duals: Array | None
    bound: float | None  # on the least scaled cost
    linearised: bool
    warnings: list[str] = field(default_factory=list)


def optimise(
    compiled: Compiled, settings: SolverSettings, cuts: SequenceCuts | None = None
) -> Optimum:
    run = Solver(compiled, settings, cuts)
    solution = run.solve()
    program = compiled.program
    optimum = Optimum(
        run.settled(solution.x), solution.duals, run.bound(solution), bool(run.tangents)
    )
    if not settings.keep_ties:
        try:
            x = run.settled(run.preferred(solution))
            loss = program.objective(x) - program.objective(optimum.x)
            if loss > 1e-7 * max(abs(program.objective(x)), 1) or run.violation(x) > NEGLIGIBLE:
                raise NoOptimum("the result was worse")
            optimum.x = x
            optimum.duals = run.marginal_duals(solution)
        except NoOptimum as ending:
            optimum.warnings.append(
                f"Ties between equally good plans may be as {settings.name} left them ({ending})."
            )
    if (violation := run.violation(optimum.x)) > NEGLIGIBLE:
        raise SolverError(
            f"The answer from {settings.name} breaks a constraint by {violation:.2g} of its size. "
            "Tighten its tolerances, or try another solver."
        )
    return optimum


def _open(program: Program, settings: SolverSettings) -> Session:
    if settings.name == "highs":
        return HighsSession(program, settings)
    from basinplan.solving.external import PyomoSession

    return PyomoSession(program, settings)


class Solver:
    """One solver at work on one program."""

    def __init__(
        self, compiled: Compiled, settings: SolverSettings, cuts: SequenceCuts | None = None
    ) -> None:
        self.compiled, self.settings, self.cuts = compiled, settings, cuts
        self.program = program = compiled.program
        if program.opaque and not settings.takes_curves:
            raise SolverError(
                f"The model has nonlinear terms of its own, which {settings.name} cannot "
                "solve. Use ipopt."
            )
        if len(program.integer) and settings.name.startswith("ipopt"):
            raise SolverError(
                "The model has integer variables, which ipopt ignores. Use highs or glpk."
            )
        self.tangents = Tangents(program) if program.curved and not settings.takes_curves else None
        self._last = np.zeros(0)
        self.session = _open(self.tangents.linear_program() if self.tangents else program, settings)

    def highs(self) -> HighsSession:
        assert isinstance(self.session, HighsSession)
        return self.session

    def solve(self) -> Solution:
        for _ in range(_MOST_ROUNDS):
            try:
                solution = self.session.solve()
            except NoOptimum as ending:
                raise explain(self.compiled, self.settings.name, str(ending)) from None
            if not (rows := self._refinement(solution.x)):
                return solution
            self.session.add_rows(rows)
        raise self.settings.stopped(f"no convergence in {_MOST_ROUNDS} rounds")

    def _refinement(self, x: Array) -> Rows | None:
        if self.cuts:
            return self.cuts.cuts(x)
        if not self.tangents:
            return None
        true_x = self.settled(x)
        true = self.program.objective(true_x)
        gap = true - self.program.objective(x)
        if gap <= self.settings.tolerance * abs(true) and self.violation(true_x) <= NEGLIGIBLE / 10:
            return None
        rows = self.tangents.cuts(x)
        stalled = not rows or np.array_equal(x, self._last)
        self._last = x
        if stalled and not gap <= max(self.settings.tolerance * abs(true), 1e-7):
            raise SolverError(
                f"{self.settings.name} cannot follow the curves to a tolerance of "
                f"{self.settings.tolerance:g}. Raise --tolerance, or use ipopt."
            )
        return None if stalled else rows

    def settled(self, x: Array) -> Array:
        """x within its bounds and with every cost at its true value."""
        lower, upper = self.program.lower, self.program.upper
        near = 1e-9 if self.settings.name in ("highs", "glpk") else 1e-8
        x = np.where(np.abs(x - lower) < near, lower, np.where(np.abs(x - upper) < near, upper, x))
        return self.cuts.with_true_costs(x) if self.cuts else self.compiled.on_true_curves(x)

    def violation(self, x: Array) -> float:
        program = self.program
        excess = np.r_[program.rows.excess(x), program.lower - x, x - program.upper]
        return float(np.nan_to_num(excess, nan=np.inf).max(initial=0))

    def bound(self, solution: Solution) -> float | None:
        """A bound on the optimum from the duals. It also catches a solver that gave up quietly."""
        solved = self.session.program
        if solution.duals is None or solved.opaque or len(solved.integer):
            return solved.objective(solution.x) if self.tangents else None
        if solved.refutes(solution):
            raise self.settings.stopped("its answer is not optimal")
        return solved.objective(solution.x) - solved.duality_gap(solution.x, solution.duals)

    def preferred(self, solution: Solution) -> Array:
        """The plan to issue, among those as good as the solver's."""
        program = self.program
        is_linear = not (program.curved or program.opaque or len(program.integer))
        if is_linear and self.settings.name in ("highs", "glpk") and solution.duals is not None:
            solved = self.session.program
            face = OptimalSet(solved, solution.x, self.cuts)
            face.narrow(solved.reduced_cost(solution.duals), solution.duals, solved.kinks)
        else:
            # What is not linear stays; the rest moves to a vertex, which has exact prices.
            face = OptimalSet(program, self.compiled.on_true_curves(solution.x))
            self._hold_nonlinear(face)
            face.minimise(program.cost, program.kinks)
        break_ties(face, self.compiled)
        return face.x

    def _hold_nonlinear(self, face: OptimalSet) -> None:
        if curved := self.program.curved:
            face.fix(curved.column)
            # A rising cost only falls with less flow, so needless pumping may still be cut.
            face.upper[curved.argument] = face.x[curved.argument]
            face.fix(curved.argument[curved.curves.slope < 0])
        for term in self.program.opaque:
            face.fix(np.array([term.column, *(column for _, column, _ in term.variables)]))
        face.fix(self.program.integer)

    def marginal_duals(self, solution: Solution) -> Array | None:
        """Duals that price one more unit of water.

        At a corner a unit less costs more than a unit more earns, and solvers report anything
        between. A drop of extra water everywhere moves off the corner to one side.
        """
        session, program, x = self.session, self.session.program, solution.x
        if program.opaque:
            return solution.duals
        if program.curved:
            tangents, argument = Tangents(program), x[program.curved.argument]
            program = tangents.linear_program()
            for side in (-1, 1):
                program = program.with_rows(tangents.at(argument + side * 1e-3 * (argument + 0.1)))
        if len(program.integer):
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[program.integer] = upper[program.integer] = x[program.integer].round()
            program = replace(program, lower=lower, upper=upper, integer=program.integer[:0])
        if program is not session.program or not isinstance(session, HighsSession):
            session = HighsSession(program)
        rows = np.r_[self.compiled.rows("balance"), self.compiled.rows("net")]
        session.shift_rows(rows, _NUDGE * self.compiled.volume / self.compiled.row_scale[rows])
        return session.solve().duals
