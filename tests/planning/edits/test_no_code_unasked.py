"""A colleague's basin or plan may come with Python files. None runs unless the user names it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from support import DATA, copy, edited_model, run, run_json, write

import basinplan as bp

LEAVES_A_MARK = "open('ran', 'w').close()\n"
LICENCE = "model.licence = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= 3)\n"


@pytest.mark.slow
def test_nothing_is_imported_from_the_current_folder():
    folder = copy(DATA / "simple")
    for module in ("random", "pickle", "numpy", "loky", "typer"):
        (folder / f"{module}.py").write_text(LEAVES_A_MARK)
    sweep = "sweep", ".", "--vary", "inflow_scale=1,1.1,1.2", "--samples", "10", "--workers", "2"
    run(*sweep, cwd=folder)
    subprocess.run([sys.executable, "-m", "basinplan", *sweep, "--force"], cwd=folder, check=True)
    run("plan", ".", "--solver", "ipopt", cwd=folder)
    assert not (folder / "ran").exists()


@pytest.fixture
def received(monkeypatch, tmp_path):
    """Makes a plan as one user, and hands it to another, who has named no model."""

    def receive(edit, **options):
        folder, model = write("basin"), edited_model(LEAVES_A_MARK + edit, **options)
        bp.write_plan(bp.plan(folder, model=model), "plan")
        Path("ran").unlink()
        monkeypatch.setenv("BASINPLAN_CACHE", str(tmp_path / "another user"))
        return folder

    return receive


def test_a_plan_that_needs_no_model_is_simulated_without_it(received):
    folder = received("")
    answer = run_json("simulate", folder, "plan")
    assert not Path("ran").exists()
    assert "was not run" in " ".join(answer["warnings"])
    named = run_json("simulate", folder, "plan", "--model", "mine.py")
    assert answer["methods"] == named["methods"]


@pytest.mark.parametrize(("edit", "method"), [(LICENCE, "stochastic"), ("", "adaptive")])
@pytest.mark.slow
def test_one_that_needs_it_stops_until_the_model_is_named_once(edit, method, received):
    command = "simulate", received(edit, method=method), "plan", "--samples", 10
    assert '--model "mine.py"' in run(*command, code=2).stderr
    assert not Path("ran").exists()
    named = run_json(*command, "--model", "mine.py")
    assert run_json(*command)["methods"] == named["methods"]


def test_a_replan_stops_too(received):
    folder = received("")
    with pytest.raises(bp.InputError, match="a program that you have not run before"):
        bp.replan(folder, 2, {"A": 5}, promised="plan")
    assert not Path("ran").exists()


def test_a_known_model_does_not_vouch_for_another_helper(received):
    Path("helper.py").write_text("MOST = 3\n")
    folder = received("import helper\n" + LICENCE)
    assert bp.plan(folder, model="mine.py").objective == approx(3)
    Path("ran").unlink()
    Path("sent").mkdir()
    for name in ("plan", "mine.py", "helper.py"):
        shutil.move(name, "sent")
    Path("sent/helper.py").write_text("MOST = 3\n" + LEAVES_A_MARK)
    with pytest.raises(bp.InputError, match="not run before"):
        bp.simulate(folder, "sent/plan")
    assert not Path("ran").exists()
