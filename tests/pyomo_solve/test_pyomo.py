"""The model files, under the stock `pyomo solve` and in a user's own script."""

import json
import re
import runpy
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import CASES, DATA, MODELS, ROOT, SOLVERS, edited_model, run, write
from support import printed_objective as objective
from support import pyomo_solve as solve

import basinplan as bp

CAPPED = "model.c = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= m.cap)\n"


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_summary_options_and_saved_results(solver):
    bp.write_basin(CASES / "every_column", "basin.dat")
    option = {"highs": "presolve=on", "glpk": "tmlim=60", "ipopt": "max_iter=500"}[solver]
    flags = (
        "--summary",
        f"--solver-options={option}",
        "--save-results=out.json",
        "--solver-suffix=dual",
    )
    done = solve(MODELS / "stochastic.py", "basin.dat", f"--solver={solver}", *flags)
    assert objective(done) == approx(380.219858, rel=1e-6)
    assert "Solution Summary" in done.stdout
    assert "farms at R1" in done.stdout
    saved = json.loads(Path("out.json").read_text())["Solution"][1]
    plan = bp.plan("basin.dat")
    assert saved["Variable"]["volume[R1,1]"]["Value"] == approx(plan.storage.volume[0])
    assert saved["Constraint"]["balance[R1,1]"]["Dual"] == approx(plan.storage.water_value[0])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_smooth_basin_on_each_solver(solver):
    done = solve(
        MODELS / "deterministic.py",
        CASES / "two_reservoirs_smooth/basin.toml",
        f"--solver={solver}",
    )
    assert objective(done) == approx(7.824281, rel=1e-6 if solver == "ipopt" else 1e-4)
    assert ("Error bound" in done.stdout) == (solver != "ipopt")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_option_files_in_a_new_workbench(solver):
    run("init", "mine", "--example", "four_reservoir")
    assert objective(solve(f"solvers/{solver}.yml", cwd="mine")) == approx(401.3)


def test_scenario_model_takes_cvar_from_a_second_dat():
    Path("tail.dat").write_text("param cvar_weight := 0.5;")
    done = solve(MODELS / "scenario.py", DATA / "simple/basin.dat", "tail.dat", "--solver=highs")
    assert objective(done) == approx(
        bp.plan(DATA / "simple", "scenario", cvar_weight=0.5).objective
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_no_plan_is_a_failure_with_a_reason(solver):
    folder = write(reservoirs="reservoir,capacity,initial,final\nA,100,10,20")
    done = solve(MODELS / "stochastic.py", folder / "basin.toml", f"--solver={solver}", code=3)
    assert "A ends 6 below its final volume" in done.stderr
    assert "Objective" not in done.stdout


@pytest.mark.slow
def test_input_is_checked_and_options_reach_the_solver():
    folder = write(reservoirs="reservoir;capacity;initial\nA;5;6".encode("utf-16"))
    done = solve(MODELS / "stochastic.py", folder / "basin.toml", "--solver=glpk", code=2)
    assert "reservoirs.csv, row 2, column initial" in done.stderr
    solve(
        MODELS / "stochastic.py",
        DATA / "ang_puang",
        "--solver=ipopt",
        "--solver-options=max_iter=1",
        code=4,
    )


@pytest.mark.parametrize(
    ("case", "solver", "optimum"),
    [
        ("every_column", "glpk", 380.219858),
        ("every_column", "highs", 380.219858),
        ("every_column_smooth", "ipopt", 229.794488),
    ],
)
def test_the_instance_is_whole_without_our_driver(case, solver, optimum):
    bp.write_basin(CASES / case, "basin.dat")
    model = runpy.run_path(str(MODELS / "stochastic.py"))["model"]
    assert isinstance(model, pyo.AbstractModel)
    instance = model.create_instance("basin.dat")
    pyo.SolverFactory(solver).solve(instance)
    assert pyo.value(instance.profit) == approx(optimum, rel=1e-6)


def test_the_documented_constraint_is_honoured_by_both_commands():
    code = re.search(
        r"```python\n(model\.most_pumped.*?)```",
        (ROOT / "docs/reference/pyomo.md").read_text(),
        re.S,
    )[1]
    model = edited_model(code)
    basin = DATA / "simple_cheap_risk/basin.toml"
    plan, free = bp.plan(basin, model=model), bp.plan(basin)
    assert free.transfers.flow.sum() > plan.transfers.flow.sum() == approx(1)
    assert plan.objective < free.objective - 0.01
    assert objective(solve(model, basin, "--solver=glpk")) == approx(plan.objective)
    Path("basin.dat").write_text(
        (DATA / "simple/basin.dat").read_text() + "param most_pumped := 0.5;"
    )
    assert bp.plan("basin.dat", model=model).transfers.flow.sum() == approx(0.5)


@pytest.mark.parametrize(
    ("addition", "released"),
    [
        ("model.c = pyo.Constraint(rule=lambda m: sum(g**2 for g in m.release.values()) <= 18)", 6),
        (
            "model.lots = pyo.Var(within=pyo.Integers)\n"
            "model.c = pyo.Constraint(rule=lambda m: sum(m.release.values()) == 5 * m.lots)",
            10,
        ),
    ],
)
def test_nonlinear_and_integer_additions(addition, released):
    plan = bp.plan(write(), model=edited_model(addition))
    assert plan.releases.release.sum() == approx(released)
    with pytest.raises(bp.SolverError, match="Use"):
        bp.plan(write(), model="mine.py", solver="ipopt" if plan.solver == "highs" else "highs")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_users_variable_is_scaled_with_the_basin(solver):
    model = edited_model(
        "model.total = pyo.Var(bounds=(0, 3e10))\n"
        "model.c = pyo.Constraint(rule=lambda m: m.total == sum(m.release.values()))"
    )
    huge = write(
        reservoirs="reservoir,capacity,initial,final\nA,9e10,9e10,0",
        demands="reservoir,demand,value\nA,4e10,1",
    )
    assert bp.plan(huge, model=model, solver=solver).objective == approx(3e10)


def test_faults_in_a_users_model_are_named():
    model = edited_model("model.c = pyo.Constraint(rule=lambda m: m.volume['Z', 1] >= 1)")
    with pytest.raises(
        bp.InputError, match=rf"mine.py, row {len(model.read_text().splitlines())}: KeyError"
    ):
        bp.plan(write(), model=model)
    edited_model("model.reserve = pyo.Constraint(rule=lambda m: m.volume['A', 1] >= 20)")
    with pytest.raises(bp.InfeasibleError, match="reserve is missed by 6"):
        bp.plan(write(), model=model)


def test_results_are_not_saved_over_the_basin():
    bp.write_basin(DATA / "simple", "basin.dat")
    solve(
        MODELS / "stochastic.py", "basin.dat", "--solver=highs", "--save-results=basin.dat", code=2
    )
    assert bp.read_basin("basin.dat") == bp.example("simple")


@pytest.mark.parametrize("solver", ["highs", "glpk", "cbc", "asl:ipopt"])
@pytest.mark.slow
def test_kept_files_log_and_reduced_costs(solver, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(Path().absolute()))
    # Water is worth 1 to the farms, so a unit more for the town would gain 3 - 1.
    folder = write(demands="reservoir,user,period,demand,value\nA,town,2,4,3\nA,farms,2,50,1")
    flags = ["--keepfiles", "--log", "--solver-suffix=rc", "--save-results=out.json"]
    done = solve(MODELS / "deterministic.py", folder, f"--solver={solver}", *flags)
    assert objective(done) == approx(21)
    (log,) = Path().glob("pyomo-*/solver.log")
    assert log.read_text().strip().splitlines()[-1].strip() in done.stdout
    assert [path for path in log.parent.iterdir() if path.suffix in (".lp", ".nl")]
    (saved,) = json.loads(Path("out.json").read_text())["Solution"][1:]
    assert saved["Variable"]["release[A,town,2]"]["Rc"] == approx(2, abs=1e-5)


@pytest.mark.slow
def test_solver_io_and_convert():
    model, basin = MODELS / "stochastic.py", DATA / "simple/basin.dat"
    assert objective(solve(model, basin, "--solver=glpk", "--solver-io=lp")) == approx(5)
    assert "--solver-io=nl" in solve(model, basin, "--solver=glpk", "--solver-io=nl", code=4).stderr
    run("convert", model, basin, "--output=model.lp", program="pyomo")
    highs = highspy.Highs()
    highs.readModel("model.lp")
    highs.run()
    assert highs.getObjectiveValue() == approx(5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_the_adaptive_model(solver):
    done = solve(MODELS / "adaptive.py", CASES / "wait_and_see", f"--solver={solver}")
    assert objective(done) == approx(300)
    assert "upper bound" in done.stdout
    assert "it earns 300" in done.stdout


@pytest.mark.slow
def test_a_folder_joined_by_a_dat_with_a_namespace():
    model = edited_model("model.cap = pyo.Param(default=99)\n" + CAPPED)
    Path("mine.dat").write_text("param cap := 7;\nnamespace dry {\nparam cap := 3;\n}\n")
    basin = write() / "basin.toml"
    assert objective(solve(model, basin, "mine.dat", "--solver=highs")) == approx(7)
    assert objective(
        solve(model, basin, "mine.dat", "--solver=highs", "--namespace=dry")
    ) == approx(3)


COUNT_SEQUENCES = """
def pyomo_postprocess(options, instance, results):
    print("sequences:", len(instance.S), all(v.value is not None for v in instance.volume.values()))
"""


@pytest.mark.parametrize("weight", [0, 0.5])
@pytest.mark.slow
def test_a_decomposed_plan_is_saved_as_if_the_whole_instance_had_been_built(weight):
    """--summary needs the whole instance. Without it, Pyomo builds one sequence."""
    Path("tail.dat").write_text(f"param cvar_weight := {weight};")
    saved = []
    for more in ([], ["--summary"]):
        flags = ["--solver=highs", "--save-results=out.json", *more]
        done = solve(MODELS / "scenario.py", DATA / "three_rivers", "tail.dat", *flags)
        saved.append(json.loads(Path("out.json").read_text()))
        assert saved[-1]["Solution"][1]["Objective"]["profit"]["Value"] == approx(objective(done))
    assert saved[0]["Problem"] == saved[1]["Problem"]
    short, whole = (
        {name: entry["Value"] for name, entry in each["Solution"][1]["Variable"].items()}
        for each in saved
    )
    assert short == approx(whole)


def test_a_hook_of_the_users_sees_every_sequence():
    model = edited_model(COUNT_SEQUENCES, "scenario")
    assert "sequences: 40 True" in solve(model, DATA / "three_rivers", "--solver=highs").stdout


def test_importing_changes_nothing_for_other_models():
    code = (
        "import pyomo.environ as pyo, sys\n"
        "from pyomo.common import Executable\n"
        "Executable('glpsol').set_path(sys.executable)\n"
        "before = Executable('ipopt').path(), list(pyo.SolverFactory)\n"
        "from models.stochastic import model\n"
        "assert before == (Executable('ipopt').path(), list(pyo.SolverFactory))\n"
        "model.create_instance('data/simple')\n"
        "print(Executable('glpsol').path() == sys.executable)"
    )
    assert run("-c", code, program="python", cwd=ROOT).stdout == "True\n"
