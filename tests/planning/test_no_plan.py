"""Infeasible and unbounded basins, and solvers that fail."""

import os
from dataclasses import replace
from pathlib import Path

import pytest
from support import CASES, DATA, SOLVERS, basin

import basinplan as bp
from basinplan.planning import warm_start
from basinplan.solving import discovery

R = "reservoir,capacity,initial,final,dead"


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("tables", "sentence"),
    [
        ({"reservoirs": f"{R}\nA,100,10,20,0"}, "A ends 6 TAF below its final volume"),
        (
            {"storage": "reservoir,period,minimum\nA,1,19"},
            "A falls 5 TAF below its minimum volume in period 1",
        ),
        (
            {"demands": "reservoir,user,period,demand,value,minimum\nA,town,1,12,1,12"},
            "town at A gets 2 TAF less",
        ),
        (
            {"links": "from,period,minimum\nA,2,15"},
            "A to outside carries 1 TAF less than its minimum in period 2",
        ),
        (
            {"inflows": "reservoir,period,inflow\nA,2,-13"},
            "A loses 3 TAF more than it holds in period 2",
        ),
        ({"reservoirs": f"{R}\nA,100,10,0,11"}, "A has 1 TAF too little in store"),
    ],
)
def test_the_limit_that_cannot_be_met_is_named(tables, sentence, solver):
    with pytest.raises(bp.InfeasibleError, match=sentence) as caught:
        bp.plan(basin(toml='periods = 2\nvolume_unit = "TAF"', **tables), solver=solver)
    assert str(caught.value).count("TAF") == 1


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shortfall", ["cost\n3", "cost,shape,curvature\n3,quadratic,1"])
@pytest.mark.slow
def test_the_links_of_an_endless_profit_are_named(solver, shortfall):
    loop = basin(
        reservoirs="reservoir,capacity,initial,timing\nA,9,5,same-period\nB,0,0,\nC,0,0,",
        links="from,to,cost\nA,B,-1\nB,A,0.5\nA,C,0\nC,A,0",
        shortfall=shortfall,
    )
    with pytest.raises(bp.UnboundedError, match=r"through the link A to B, the link B to A\."):
        bp.plan(loop, solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_steepening_cost_bounds_an_unlimited_link(solver):
    loop = basin(
        toml="periods = 1",
        reservoirs="reservoir,capacity,initial\nA,0,0\nB,0,0",
        demands=None,
        links="from,to,cost,shape,curvature\nA,B,-1,quadratic,0.001\nB,A,0,,",
        inflows="reservoir,period,inflow\nA,1,0",
    )
    assert bp.plan(loop, solver=solver).objective == pytest.approx(250, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "highs", "solver_options": {"simplex_iteration_limit": 1}},
        {"solver": "ipopt", "solver_options": {"max_iter": 2}},
        {"solver": "ipopt", "solver_options": {"tol": 1, "dual_inf_tol": 9, "compl_inf_tol": 9}},
        *({"solver": solver, "time_limit": 1e-9} for solver in SOLVERS),
    ],
)
def test_a_solve_that_stops_early_is_never_optimal(options):
    with pytest.raises(bp.SolverError, match="stopped early"):
        bp.plan(CASES / "every_column", **options)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_wrong_solver_option_is_reported(solver):
    with pytest.raises(bp.BasinplanError, match="nonsense"):
        bp.plan(DATA / "simple", solver=solver, solver_options={"nonsense": 1})


@pytest.mark.parametrize(
    ("component", "limit"), [("volume", "water balance"), ("release", "release limit")]
)
def test_a_wrong_answer_is_caught_independently(monkeypatch, component, limit):
    solve = warm_start.optimise

    def spoiled(compiled, *rest):
        optimum = solve(compiled, *rest)
        x = optimum.x.copy()
        x[compiled.columns(component)[0]] += 0.01 if component == "volume" else -1e3
        if component == "release":
            x[compiled.columns("spill")[0]] += 1e3
        return replace(optimum, x=x)

    monkeypatch.setattr(warm_start, "optimise", spoiled)
    with pytest.raises(bp.SolverError, match=limit):
        bp.plan(basin())


def test_a_missing_solver_says_how_to_get_it():
    with pytest.raises(bp.SolverError, match=r"not available\. Install it"):
        bp.plan(DATA / "simple", solver="no_such_solver")


def test_the_users_own_ipopt_comes_first(monkeypatch):
    bundled = discovery.find_executable("ipopt").path
    own = Path("bin/ipopt").absolute()
    own.parent.mkdir()
    own.write_text(f'#!/bin/sh\ntouch "{own}.ran"\nexec "{bundled}" "$@"\n')
    own.chmod(0o755)
    monkeypatch.setenv("PATH", f"{own.parent}{os.pathsep}{os.environ['PATH']}")
    assert discovery.find_executable("ipopt") == (str(own), "PATH")
    assert bp.plan(DATA / "smooth").solver == "ipopt"
    assert Path(f"{own}.ran").exists()
    monkeypatch.setenv("BASINPLAN_IPOPT", bundled)
    assert discovery.find_executable("ipopt") == (bundled, "BASINPLAN_IPOPT")
    monkeypatch.setenv("BASINPLAN_IPOPT", "gone")
    with pytest.raises(bp.SolverError, match="BASINPLAN_IPOPT"):
        bp.plan(DATA / "smooth")
