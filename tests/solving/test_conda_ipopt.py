"""Every smooth case on conda-forge's Ipopt, whose .nl reader is not the bundled one's.

The answers come from HiGHS, which closes in on each curve with tangents and proves its gap.
"""

import re
import runpy
from functools import cache

import pyomo.environ as pyo
import pytest
from pytest import approx
from support import (
    CASES,
    DATA,
    FAULTS,
    MODELS,
    edited_model,
    printed_objective,
    pyomo_solve,
    random_basin,
    rich_basin,
    run_json,
)

import basinplan as bp

pytestmark = pytest.mark.slow
SMOOTH = [
    DATA / "smooth",
    CASES / "two_reservoirs_smooth",
    CASES / "every_column_smooth",
    FAULTS / "basins/water_value_smooth",
]
NEVER_BINDS = "model.c = pyo.Constraint(rule=lambda m: sum(m.release.values()) ** 2 <= 1e12)\n"
each_case = pytest.mark.parametrize("case", SMOOTH, ids=lambda case: case.name)


@cache
def optimum(basin, method="stochastic", **options):
    found = bp.plan(basin, method, solver="highs", tolerance=1e-7, **options).objective
    return approx(found, rel=1e-5, abs=1e-5)


def in_a_script(model_file, basin, ipopt, **options):
    instance = runpy.run_path(str(model_file))["model"].create_instance(basin)
    results = pyo.SolverFactory("ipopt", executable=ipopt).solve(instance, **options)
    pyo.assert_optimal_termination(results)
    return pyo.value(instance.profit)


def test_no_smooth_case_is_left_out():
    folders = [path.parent for top in (DATA, CASES) for path in top.glob("*/demands.csv")]
    cells = {f: "".join(path.read_text("utf-8") for path in f.glob("*.csv")) for f in folders}
    curved = [f for f, text in cells.items() if re.search(",(quadratic|cubic|log|exp),", text)]
    assert set(curved) == set(SMOOTH[:3])


@each_case
@pytest.mark.parametrize("method", ["deterministic", "stochastic"])
def test_a_script_and_our_own_plan(case, method, conda_ipopt):
    file, right = MODELS / f"{method}.py", optimum(case, method)
    assert in_a_script(file, case, conda_ipopt) == right
    assert in_a_script(file, case, conda_ipopt, symbolic_solver_labels=True) == right
    # Even where a script asks for defined variables, the model nests none.
    assert in_a_script(file, case, conda_ipopt, export_defined_variables=True) == right
    assert bp.plan(case, method, solver="ipopt").objective == right
    assert bp.plan(case, model=edited_model(NEVER_BINDS, method)).objective == right


@each_case
@pytest.mark.parametrize("flags", [[], ["-k"], ["--symbolic-solver-labels"]], ids=str)
def test_pyomo_solve(case, flags, conda_ipopt, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    done = pyomo_solve(MODELS / "stochastic.py", case / "basin.toml", "--solver=ipopt", *flags)
    assert printed_objective(done) == optimum(case)


def test_a_limit_that_never_binds(conda_ipopt):
    edit = 'model.c = pyo.Constraint(rule=lambda m: m.volume["A", 1] ** 2 <= 1e4)\n'
    plan = run_json("plan", DATA / "smooth", "--model", edited_model(edit))
    assert plan["objective"] == approx(5.16795, abs=1e-5)


def test_a_users_own_nest_of_expressions(conda_ipopt):
    edit = (
        "model.inner = pyo.Expression(rule=lambda m: m.transfer_cost + m.risk_cost)\n"
        "model.outer = pyo.Expression(rule=lambda m: m.release_profit - m.inner)\n"
        "model.del_component('profit')\n"
        "model.profit = pyo.Objective(rule=lambda m: m.outer, sense=pyo.maximize)\n"
    )
    assert in_a_script(edited_model(edit), SMOOTH[0], conda_ipopt) == optimum(SMOOTH[0])


@pytest.mark.parametrize("seed", range(6))
def test_random_basins(seed, conda_ipopt):
    lake = random_basin(seed, smooth=True)
    found = in_a_script(MODELS / "stochastic.py", lake, conda_ipopt, export_defined_variables=True)
    assert found == optimum(lake)


@pytest.mark.parametrize("method", ["scenario", "adaptive"])
@pytest.mark.parametrize("weight", [0, 0.5])
def test_sequences_and_caution(method, weight, conda_ipopt, tmp_path):
    lake, file = rich_basin(3, count=4, smooth=True), tmp_path / "cautious.py"
    source = (MODELS / f"{method}.py").read_text("utf-8")
    file.write_text(source.replace("weight=0.0", f"weight={weight}"), "utf-8")
    right = optimum(lake, method, cvar_weight=weight)
    assert in_a_script(file, lake, conda_ipopt, export_defined_variables=True) == right
    assert bp.plan(lake, model=file, solver="ipopt").objective == right
