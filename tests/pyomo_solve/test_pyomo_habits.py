"""What a Pyomo user does without thinking: it works, or a sentence says what to do instead."""

import json
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import pyomo
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn
from pytest import approx
from support import (
    DATA,
    MODELS,
    edited_model,
    printed_objective,
    pyomo_solve,
    rich_basin,
    run,
    run_json,
    sequences,
    write,
)

import basinplan as bp

SIMPLE = DATA / "simple/basin.dat"  # its first unit earns 1, and its second 0.75
LICENCE = "{}.licence = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= {})\n"
CAPPED = "model.most = pyo.Param(mutable=True, default=99)\n" + LICENCE.format("model", "m.most")
# Each holds the releases, which earn 1 a unit, to 3.
HOOKS = {
    "pyomo_preprocess": "MOST = [99]\ndef pyomo_preprocess(options=None):\n    MOST[0] = 3\n"
    + LICENCE.format("model", "MOST[0]"),
    "pyomo_create_model": "MADE = [model]\ndel model\n"
    "def pyomo_create_model(options=None, model_options=None):\n"
    f"    {LICENCE.format('MADE[0]', 3)}    return MADE[0]\n",
    "pyomo_modify_instance": "def pyomo_modify_instance(options=None, model=None, instance=None):\n"
    f"    {LICENCE.format('instance', 3)}",
}


@pytest.fixture
def many_sequences():
    """Enough of them for a shipped model to be decomposed. It would release 10."""
    dry = sequences(**{f"s{number}": [0, number % 3] for number in range(200)})
    return write(scenarios=dry) / "basin.toml"


def optimum(instance):
    pyo.SolverFactory("glpk").solve(instance)
    return pyo.value(instance.profit)


def model_with(edit):
    return runpy.run_path(str(edited_model(edit)))["model"]


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.slow
def test_a_hook_that_changes_the_program_is_honoured(hook, many_sequences):
    file = edited_model(HOOKS[hook], "scenario")
    assert printed_objective(pyomo_solve(file, many_sequences, "--solver=highs")) == approx(3)
    assert bp.plan(many_sequences, model=file).objective == approx(3)


@pytest.mark.slow
def test_model_name_chooses_the_model_that_is_solved(many_sequences):
    file = edited_model("strict = model.clone()\n" + LICENCE.format("strict", 3), "scenario")
    for name, right in (("strict", 3), ("model", 10)):
        done = pyomo_solve(file, many_sequences, "--solver=highs", f"--model-name={name}")
        assert printed_objective(done) == approx(right)
    assert "and not strict" in run("plan", many_sequences, "--model", file).stderr


def test_a_script_for_preprocess_may_change_a_shipped_model(many_sequences):
    Path("more.py").write_text(
        "import pyomo.environ as pyo\nfrom pyomo.scripting.interface import *\n"
        "class More(Plugin):\n    implements(IPyomoScriptModifyInstance, service=True)\n"
        f"    def apply(self, instance, **more):\n        {LICENCE.format('instance', 3)}"
        "more = More()\n"
    )
    flags = "--solver=highs", "--preprocess=more.py"
    done = pyomo_solve(MODELS / "scenario.py", many_sequences, *flags)
    assert printed_objective(done) == approx(3)


def test_pyomo_solve_runs_the_file_once(many_sequences):
    file = edited_model("with open('runs', 'a') as runs:\n    runs.write('x')\n", "scenario")
    pyomo_solve(file, many_sequences, "--solver=highs")
    assert Path("runs").read_text() == "x"


@pytest.mark.parametrize(
    "hook",
    ["pyomo_create_dataportal", "pyomo_print_model", "pyomo_print_instance", "pyomo_save_instance"],
)
def test_other_hooks_before_the_solve_are_refused_by_name(hook):
    with pytest.raises(bp.InputError, match=f"only `pyomo solve` calls {hook}"):
        bp.plan(SIMPLE, model=edited_model(f"def {hook}(**given):\n    pass\n"))


def test_hooks_after_the_solve_are_named_and_options_are_refused():
    hooks = ["pyomo_print_results", "pyomo_save_results", "pyomo_postprocess"]
    file = edited_model("".join(f"def {hook}(**given):\n    pass\n" for hook in hooks))
    told = run("plan", SIMPLE, "--model", file).stderr
    assert all(hook in told for hook in hooks)
    setting = "def pyomo_preprocess(options=None):\n    options.solver = 'glpk'\n"
    with pytest.raises(bp.InputError, match="pyomo_preprocess sets solver"):
        bp.plan(SIMPLE, model=edited_model(setting))


def test_a_dict_or_a_portal_fills_the_users_own_data():
    model = model_with(CAPPED)
    assert optimum(model.create_instance(SIMPLE, data={None: {"most": {None: 2}}})) == approx(1.75)
    Path("most.dat").write_text("param most := 1;")
    portal = pyo.DataPortal(model=model, filename="most.dat")
    assert optimum(model.create_instance(SIMPLE, data=portal)) == approx(1)
    Path("most.dat").write_text("param most default 1 := A 0;")
    each = model_with(
        "model.most = pyo.Param(model.N)\n" + LICENCE.format("model", "m.most['A'] + m.most['B']")
    )
    portal = pyo.DataPortal(model=each, filename="most.dat")
    assert optimum(each.create_instance(SIMPLE, data=portal)) == approx(1)
    with pytest.raises(bp.InputError, match="own sets and parameters, and not initial"):
        model.create_instance(SIMPLE, data={None: {"initial": {"A": 5}}})


def test_a_dict_or_a_portal_is_no_basin():
    model = model_with("")
    for data in ({None: {"periods": {None: 3}}}, pyo.DataPortal()):
        with pytest.raises(bp.InputError, match="Give the path to one"):
            model.create_instance(data)
    with pytest.raises(AttributeError, match="give its path to create_instance"):
        pyo.DataPortal(model=model, filename=str(SIMPLE))


@pytest.mark.parametrize("case", ["simple", "smooth"])
def test_an_instance_is_pickled_and_cloned(case):
    instance = model_with(CAPPED).create_instance(DATA / case)
    solver = pyo.SolverFactory("glpk" if case == "simple" else "ipopt")
    for twin in (pickle.loads(pickle.dumps(instance)), instance.clone()):
        solver.solve(twin)
        assert pyo.value(twin.profit) == approx(bp.plan(DATA / case).objective, rel=1e-5)


def test_changing_a_parameter_and_solving_again():
    instance = model_with(CAPPED).create_instance(SIMPLE)
    assert optimum(instance) == approx(5)
    instance.most = 2
    assert optimum(instance) == approx(1.75)
    with pytest.raises(TypeError, match="call create_instance again"):
        instance.initial["A"] = 5
    with pytest.raises(TypeError, match="call create_instance again"):
        instance.periods = 2


def test_a_change_to_an_inner_cost_reaches_the_objective():
    model = runpy.run_path(str(MODELS / "adaptive.py"))["model"]
    instance = model.create_instance(rich_basin(3, count=3, smooth=True))
    for twin in (instance.clone(), pickle.loads(pickle.dumps(instance)), instance):
        for variable in twin.component_data_objects(pyo.Var):
            variable.set_value(1, skip_validation=True)
        before = pyo.value(twin.profit)
        for s in twin.S:
            twin.sequence_transfer_cost[s].expr += 3
            twin.sequence_cost[s] += 2
        assert pyo.value(twin.profit) == approx(before - 5)
        assert generate_standard_repn(twin.profit.expr).is_quadratic()


@pytest.mark.slow
def test_a_pattern_for_suffixes():
    flags = "--solver=glpk", "--save-results=out.json"
    pyomo_solve(MODELS / "stochastic.py", SIMPLE, *flags, "--solver-suffix=.*")
    saved = json.loads(Path("out.json").read_text())["Solution"][1]
    assert saved["Constraint"]["balance[A,1]"]["Dual"] == approx(
        bp.plan(SIMPLE).storage.water_value[0]
    )
    assert any("Rc" in entry for entry in saved["Variable"].values())
    done = pyomo_solve(MODELS / "stochastic.py", SIMPLE, *flags, "--solver-suffix=x.*", code=2)
    assert "no suffix matches" in done.stderr


def test_a_dataclass_and_a_print_beside_json():
    file = edited_model(
        "@dataclass\nclass Licence:\n    most: float = 2\nprint('loading')\n"
        + LICENCE.format("model", "(print('in a rule') or Licence().most)")
    )
    start = "from __future__ import annotations\nfrom dataclasses import dataclass\nimport pyomo.e"
    file.write_text(file.read_text("utf-8").replace("import pyomo.e", start), "utf-8")
    done = run("plan", SIMPLE, "--model", file, "--json")
    assert json.loads(done.stdout)["objective"] == approx(1.75)
    assert "loading" in done.stderr
    assert "in a rule" in done.stderr


def test_pyomo_on_pythonpath():
    Path("libraries").mkdir()
    Path("libraries/pyomo").symlink_to(Path(pyomo.__file__).parent)
    settings = os.environ | {"PYTHONPATH": str(Path("libraries").absolute())}
    asking = [sys.executable, "-c", "import pyomo; print(pyomo.__file__)"]
    assert "libraries" in subprocess.check_output(asking, env=settings, text=True)
    file = edited_model(LICENCE.format("model", 2))
    assert run_json("plan", SIMPLE, "--model", file, env=settings)["objective"] == approx(1.75)
    assert printed_objective(pyomo_solve(file, SIMPLE, "--solver=glpk", env=settings)) == approx(
        1.75
    )


def test_an_empty_data_file_is_warned_of():
    Path("most.dat").touch()
    for given in (SIMPLE, bp.read_basin(SIMPLE)):
        plan = bp.plan(given, model=edited_model(CAPPED), data="most.dat")
        assert "holds no data" in plan.warnings[0]
