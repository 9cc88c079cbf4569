"""The solving layer on small programs that have nothing to do with water."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import SOLVERS

from basinplan.basin.curves import Curves
from basinplan.errors import InputError, SolverError
from basinplan.solving.compiling.big_m import with_tight_coefficients
from basinplan.solving.compiling.compiler import Guide, compile_instance
from basinplan.solving.compiling.convexity import has_convex_quadratics
from basinplan.solving.crash import crash_basis
from basinplan.solving.highs import HighsSession
from basinplan.solving.program import Curved, Kinks, NoOptimum, Program, Rows, Solution
from basinplan.solving.solver import Solver
from basinplan.solving.solver_settings import SolverSettings

INF = np.inf


def rows(matrix, lower, upper):
    matrix = np.array(matrix, float)
    row, column = np.nonzero(matrix)
    return Rows(row, column, matrix[row, column], np.array(lower, float), np.array(upper, float))


def program(cost, limits, upper=INF, **more):
    cost = np.array(cost, float)
    return Program(cost, np.zeros(len(cost)), np.zeros(len(cost)) + upper, limits, **more)


def two_products():
    """Most 3x + 5y with x ≤ 4, 2y ≤ 12 and 3x + 2y ≤ 18, which is 36 at (2, 6)."""
    return program([-3, -5], rows([[1, 0], [0, 2], [3, 2]], [-INF] * 3, [4, 12, 18]))


def compiled(model):
    return compile_instance(model, Guide({}, (), [], 1.0, 1.0))


@pytest.mark.parametrize("name", SOLVERS)
def test_optimum_duals_and_bound_on_every_solver(name):
    solver = Solver(two_products(), SolverSettings(name))
    found = solver.solve()
    assert found.x == approx([2, 6], abs=1e-6)
    assert found.duals == approx([0, -1.5, -1], abs=1e-6)
    assert solver.bound(found) == approx(-36, abs=1e-5)


@pytest.mark.parametrize("name", SOLVERS)
def test_an_infeasible_program_has_no_optimum_on_any_solver(name):
    with pytest.raises(NoOptimum):
        Solver(program([1, 1], rows([[1, 1]], [3], [INF]), upper=1), SolverSettings(name)).solve()


def test_duals_expose_an_answer_that_is_not_optimal():
    solver = Solver(two_products(), SolverSettings())
    duals = solver.solve().duals
    assert two_products().duality_gap(np.array([4.0, 3]), duals) == approx(9)
    with pytest.raises(SolverError, match="not optimal"):
        solver.bound(Solution(np.array([4.0, 3]), duals))
    assert solver.violation(np.array([4.0, 4])) == approx(2)


def test_a_moved_program_is_solved_as_a_new_one_would_be():
    solver = Solver(two_products(), SolverSettings())
    solver.solve()
    solver.move(two_products().rows.shifted(np.array([0, -6.0, 0])))
    assert solver.solve().x == approx([4, 3])


@pytest.mark.parametrize("seed", range(5))
def test_bundled_segments_give_the_optimum_of_all_the_segments(seed):
    random = np.random.default_rng(seed)
    breaks = np.c_[np.zeros(4), random.random((4, 60)).cumsum(axis=1)]
    kinks = Kinks(np.arange(4), breaks, random.random((4, 60)).cumsum(axis=1))
    shared = rows([np.ones(4)], [-INF], [50])
    kinked = program(-30 * random.random(4), shared, upper=breaks[:, -1], kinks=kinks)
    # The cheapest segments are filled first, until they stop paying or 50 are used.
    rates, widths = (kinked.cost[:, None] + kinks.slope).ravel(), np.diff(breaks).ravel()
    order = np.argsort(rates)
    used = np.diff(np.minimum(np.r_[0, np.cumsum(widths[order])], 50))
    by_hand = np.minimum(rates[order], 0) @ used
    assert kinked.objective(HighsSession(kinked).solve().x) == approx(by_hand)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_smooth_cost_is_followed_to_the_tolerance(name):
    # z² − 3z is least at 1.5.
    curved = Curved(np.array([1]), np.array([0]), Curves.of([("quadratic", 0.0, 1.0)]), 1.0, 1.0)
    smooth = program([-3, 1], rows([[1, 0]], [-INF], [9]), upper=[10, INF], curved=curved)
    solver = Solver(smooth, SolverSettings(name, tolerance=1e-6))
    found = solver.solve()
    assert smooth.objective(solver.settled(found.x)) == approx(-2.25, rel=2e-6)
    assert solver.bound(found) <= -2.25 + 1e-6
    assert (solver.tangents is None) == (name == "ipopt")


def test_a_second_preference_chooses_only_among_the_optima():
    tied = program([-1, -1, -0.5], rows([[1, 1, 1]], [-INF], [4]), upper=3)
    solver = Solver(tied, SolverSettings())
    equals = solver.optimal_set(solver.solve())
    equals.minimise(np.array([1.0, 0, -100]))
    assert equals.x == approx([1, 3, 0])


def test_a_big_m_shrinks_to_what_the_bounds_allow():
    valve = program([-1, 2], rows([[1, -1e9]], [-INF], [0]), upper=[5, 1], integer=np.array([1]))
    tight = with_tight_coefficients(valve)
    assert tight.rows.value == approx([1, -5], rel=1e-5)
    assert HighsSession(tight).solve().x == approx([5, 1])


def test_columns_that_share_no_chain_of_rows_fall_into_different_groups():
    chain = rows([[1, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1]], [0] * 3, [1] * 3)
    assert chain.groups(np.ones(5, bool)).tolist() == [0, 0, 0, 3, 3]
    assert chain.groups(np.arange(5) != 1).tolist() == [0, 1, 2, 3, 3]


@pytest.mark.parametrize("seed", range(8))
def test_a_compiled_model_has_plain_pyomos_optimum(seed):
    random = np.random.default_rng(seed)
    sizes, weights = 10.0 ** random.integers(-2, 5, 4), random.integers(1, 9, (4, 4)).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=lambda _, j: (0, 5 * sizes[j]))
    model.x[3].fix(sizes[3])
    model.share = pyo.Expression(range(4), rule=lambda m, j: m.x[j] / sizes[j])
    model.limit = pyo.Constraint(
        range(3),
        rule=lambda m, i: (1, 2 + sum(w * m.share[j] for j, w in enumerate(weights[i])), 30),
    )
    gain = sum(w * model.share[j] for j, w in enumerate(weights[3]))
    model.gain = pyo.Objective(expr=7 - (-gain), sense=pyo.maximize)
    ours = compiled(model)
    x = Solver(ours.program, SolverSettings()).solve().x
    pyo.SolverFactory("highs").solve(model)
    assert ours.objective(x) == approx(pyo.value(model.gain))
    ours.load(x)
    assert ours.worst_miss(np.arange(3))[0] < 1e-9
    model.x[0].value += 100 * sizes[0]
    assert ours.worst_miss(np.arange(3))[2].startswith("limit[")


@pytest.mark.parametrize(("cross", "is_convex"), [(1, True), (3, False)])
def test_only_a_convex_quadratic_goes_to_highs(cross, is_convex):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.x**2 + model.y**2 + cross * model.x * model.y)
    quadratic = compiled(model).program
    assert has_convex_quadratics(quadratic) == is_convex
    with pytest.raises(SolverError, match="Use ipopt"):
        Solver(quadratic, SolverSettings("glpk" if is_convex else "highs"))


def test_what_a_solver_cannot_do_is_refused():
    with pytest.raises(SolverError, match="integer variables"):
        Solver(replace(two_products(), integer=np.array([0])), SolverSettings("ipopt"))
    with pytest.raises(InputError, match="no_such_option"):
        Solver(two_products(), SolverSettings(options={"no_such_option": 1}))
    with pytest.raises(SolverError, match="time limit"):
        Solver(two_products(), SolverSettings(time_limit=1, started=-1e9)).solve()


def stores_in_a_row(seed, periods=300):
    """v[t] = v[t−1] + inflow − release − spill, with columns by kind and then by period."""
    random, t = np.random.default_rng(seed), np.arange(periods)
    matrix = np.hstack([np.eye(periods) - np.eye(periods, k=-1), np.eye(periods), np.eye(periods)])
    inflow = random.random(periods)
    cost = np.r_[0 * t, -random.random(periods), 0 * t]
    return program(cost, rows(matrix, inflow, inflow), np.repeat([20, 0.8, INF], periods))


def test_the_crash_basis_gives_each_balance_its_volume():
    equations, columns = crash_basis(stores_in_a_row(0))
    assert equations.tolist() == list(range(300))
    assert columns[:-1].tolist() == list(range(299))


def test_the_crash_basis_takes_no_priced_fixed_or_unstable_column():
    matrix = [[1, 1, 1e-6, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    some = program([1, 0, 0, 0], rows(matrix, [1, 1, 0], [1, 1, 5]), upper=[INF, 0, INF, INF])
    assert [len(each) for each in crash_basis(some)] == [0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_the_crash_basis_saves_steps_and_keeps_the_optimum(seed):
    stores = stores_in_a_row(seed)
    # With any option of a user's, HiGHS starts in its own way.
    crashed, cold = (
        HighsSession(stores, SolverSettings(options=o)) for o in ({}, {"presolve": "off"})
    )
    by_glpk = stores.objective(Solver(stores, SolverSettings("glpk")).solve().x)
    assert [stores.objective(each.solve().x) for each in (crashed, cold)] == approx([by_glpk] * 2)
    steps = [each._highs.getInfo().simplex_iteration_count for each in (crashed, cold)]
    assert steps[0] < steps[1] / 2
