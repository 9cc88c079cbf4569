"""From a compiled model to its optimum: solve, round, break ties and price the water."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from basinplan.arrays import Array
from basinplan.errors import InfeasibleError, SolverError
from basinplan.planning.diagnosis import explain
from basinplan.planning.ties import break_ties
from basinplan.planning.water_rows import supply
from basinplan.solving.compiling.big_m import with_tight_coefficients
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.compiling.convexity import has_convex_quadratics
from basinplan.solving.highs import HighsSession
from basinplan.solving.products import linearised
from basinplan.solving.program import Cuts, NoOptimum, Program, Solution
from basinplan.solving.solver import FEASIBLE, Solver
from basinplan.solving.solver_settings import LOCAL_SOLVERS, SolverSettings
from basinplan.solving.successive import HeadSearch
from basinplan.solving.tangents import Tangents

_NUDGE = 1e-7
_EXACT, _SHARPNESS = 1e-13, 1e3  # how closely smooth curves are followed for water values
_MOST_REFINED = 20_000  # curves
_MOST_TIDYING = 8
_TIES_LEFT = "Ties between equally good plans may be as the search for the heads left them."


@dataclass
class Optimum:
    x: Array
    duals: Array | None
    bound: float | None  # on the least scaled cost
    linearised: bool
    status: str = "optimal"
    warnings: list[str] = field(default_factory=list)


def open_solver(
    compiled: Compiled, settings: SolverSettings, cuts: Cuts | None = None
) -> Solver | HeadSearch:
    if not compiled.program.products:
        return _plain_solver(compiled, settings, cuts)
    return HeadSearch(compiled.program, settings, _tail(compiled), compiled)


def _tail(compiled: Compiled) -> tuple[Array, Array]:
    return compiled.rows("tail"), compiled.columns("excess")


def _plain_solver(compiled: Compiled, settings: SolverSettings, cuts: Cuts | None = None) -> Solver:
    program = compiled.program
    if len(program.integer):
        program = with_tight_coefficients(program)
    return Solver(program, settings, cuts, _tail(compiled), compiled)


def optimise(compiled: Compiled, run: Solver | HeadSearch, price_water: bool = True) -> Optimum:
    if isinstance(run, HeadSearch):
        return _local_optimum(compiled, run, price_water)
    settings, program = run.settings, run.program
    try:
        run, solution = _solved(compiled, run)
    except NoOptimum as ending:
        raise explain(replace(compiled, program=program), settings, str(ending)) from None
    optimum = Optimum(
        run.settled(solution.x), solution.duals, run.bound(solution), bool(run.tangents)
    )
    if program.opaque and settings.family in LOCAL_SOLVERS and not has_convex_quadratics(program):
        optimum.status = "locally_optimal"
        optimum.warnings.append(
            "This is a local optimum: the model's own nonlinear terms are not known to be convex, "
            "so other starting values (initialize=) may give a better plan."
        )
    if len(program.integer) and not (program.opaque or len(program.ordered)):
        run, solution = _with_whole_numbers(compiled, run, solution, optimum)
    if not settings.keep_ties:
        _choose(compiled, run, solution, optimum, price_water)
    if (violation := run.violation(optimum.x)) > FEASIBLE:
        raise SolverError(
            f"The answer from {settings.name} breaks a constraint by {violation:.2g} of its size. "
            "Tighten its tolerances, or try another solver."
        )
    return optimum


def _local_optimum(compiled: Compiled, search: HeadSearch, price_water: bool) -> Optimum:
    """Find the heads. With them held the program is linear, and its ties are broken as usual."""
    program, settings = search.program, search.settings
    compiled = replace(compiled, program=program)
    try:
        x = search.best()
    except NoOptimum as ending:
        raise explain(compiled, settings, str(ending)) from None
    if not (program.curved or program.opaque or len(program.ordered)):
        settings = replace(settings.for_follow_up(), keep_ties=settings.keep_ties)
    optimum = Optimum(x, None, None, False, warnings=[_TIES_LEFT])
    with suppress(InfeasibleError, SolverError):  # the heads can be kept only to within rounding
        for _ in range(_MOST_TIDYING):
            held = replace(compiled, program=linearised(program, optimum.x, 0))
            run = Solver(held.program, replace(settings, on_instance=False), slack=search.slack)
            tidy = optimise(held, run, price_water=False)
            optimum = replace(tidy, x=search.settled(tidy.x), duals=None, bound=None)
            # Water that a plant at full power need not pass raises its head, so it needs less.
            if np.abs(optimum.x - tidy.x)[compiled.columns("head_times_flow")].max() < FEASIBLE:
                break
    if (violation := program.rows.excess(optimum.x).max()) > FEASIBLE:
        raise SolverError(
            f"{search.settings.name} found no plan that meets your model's limits on energy or "
            f"head; the nearest misses by {violation:.2g} of their size. Ease them, or use ipopt."
        )
    if optimum.status == "optimal":
        optimum.status = "locally_optimal"
    if price_water and replace(program, products=None).is_convex:
        # A unit more of water may also raise the head, so for its worth the heads are let go.
        with suppress(NoOptimum, SolverError):
            about = replace(compiled, program=linearised(program, optimum.x, 1))
            run = Solver(about.program, settings.for_follow_up(), slack=search.slack)
            optimum.duals = _marginal_duals(about, run, run.solve())
    return optimum


def _solved(compiled: Compiled, run: Solver) -> tuple[Solver, Solution]:
    try:
        return run, run.solve()
    except NoOptimum:
        if not run.program.opaque or run.settings.name == "highs":
            raise
    # Volumes in cubic metres can defeat a nonlinear solver that the scaled program does not.
    run = Solver(run.program, run.settings)
    return run, run.solve()


def _with_whole_numbers(
    compiled: Compiled, search: Solver, found: Solution, optimum: Optimum
) -> tuple[Solver, Solution]:
    """Round the integers and solve for the rest, so that no plan leans on a tolerance."""
    program, name = search.program, search.settings.name
    rounded = compiled.program.with_fixed(program.integer, found.x[program.integer].round())
    settings = search.settings.for_follow_up()
    run = _plain_solver(
        replace(compiled, program=replace(rounded, integer=program.integer[:0])), settings
    )
    try:
        solution = run.solve()
    except NoOptimum:
        raise SolverError(
            f"The answer from {name} is infeasible once its integers are rounded. "
            "Use a smaller big-M, or another solver."
        ) from None
    optimum.x, optimum.duals = run.settled(solution.x), solution.duals
    bound = program.objective(found.x) if found.bound is None else found.bound
    if not np.isfinite(bound):
        relaxed = replace(search.session.program, integer=program.integer[:0])
        bound = relaxed.objective(Solver(relaxed, settings).solve().x)
    optimum.bound, cost = bound, program.objective(optimum.x)
    allowed = max(2 * settings.tolerance, 1e-6) if run.tangents else 1e-6
    if cost - bound > allowed * max(abs(cost), 1e-2):
        optimum.status = "feasible"
        leaned = cost - program.objective(found.x) > 1e-6 * max(abs(cost), 1) and not run.tangents
        why = (
            "a big-M is too large for its tolerances" if leaned else "it stopped at a gap or limit"
        )
        optimum.warnings.append(
            f"{name} has not proved this plan optimal, as {why}. "
            f"A better one may gain up to {(cost - bound) * compiled.money:.4g}."
        )
    return run, solution


def _choose(
    compiled: Compiled, run: Solver, solution: Solution, optimum: Optimum, price_water: bool
) -> None:
    """Move to the plan to issue, among those as good as the solver's."""
    program = run.program
    try:
        equals = run.optimal_set(solution)
        break_ties(equals, compiled)
        x = run.settled(equals.x)
        loss = program.objective(x) - program.objective(optimum.x)
        if loss > 1e-7 * max(abs(program.objective(x)), 1) or run.violation(x) > FEASIBLE:
            raise NoOptimum("the result was worse")
        optimum.x = x
    except (NoOptimum, SolverError) as ending:
        reason = str(ending).partition(",")[0]
        optimum.warnings.append(
            f"Ties between equally good plans may be as {run.settings.name} left them ({reason})."
        )
    if price_water and program.is_convex:
        with suppress(NoOptimum, SolverError):
            optimum.duals = _marginal_duals(compiled, run, solution)


def _marginal_duals(compiled: Compiled, run: Solver, solution: Solution) -> Array | None:
    """Duals that price one more unit of water.

    At a corner a unit less costs more than a unit more earns, and solvers report anything
    between. A drop of extra water everywhere moves off the corner to one side.
    """
    session = run.session
    if run.program.curved:
        session = HighsSession(_at_true_slopes(run, solution.x), run.settings.for_follow_up())
    elif not isinstance(session, HighsSession):
        session = HighsSession(session.program, run.settings.for_follow_up())
    drop = supply(
        compiled, np.full(compiled.instance.basin.network.shape, _NUDGE * compiled.volume)
    )
    rows = run.program.rows.shifted(drop)
    session.move_rows(rows.lower, rows.upper)
    return session.solve().duals


def _at_true_slopes(run: Solver, x: Array) -> Program:
    """The program with each smooth curve replaced, near the true optimum, by its tangent there."""
    program, curved = run.session.program, run.program.curved
    assert curved
    if run.tangents and len(curved.column) <= _MOST_REFINED:
        settings = replace(run.settings.for_follow_up(), tolerance=_EXACT)
        exact = Solver(run.program, settings, run.cuts, run.slack)
        exact.session, exact.tangents = (
            HighsSession(program, settings),
            Tangents(run.program, _SHARPNESS),
        )
        with suppress(SolverError):
            exact.solve()
        return exact.session.program
    if run.tangents:
        return program
    point, lower, upper = x[curved.argument], program.lower.copy(), program.upper.copy()
    lower[curved.argument] = np.maximum(lower[curved.argument], point - 1e-3)
    upper[curved.argument] = np.minimum(upper[curved.argument], point + 1e-3)
    linear = replace(program, lower=lower, upper=upper, curved=None)
    return linear.with_rows(Tangents(run.program).at(point))
