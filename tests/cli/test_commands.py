"""The command line: its outputs, exit codes and care for files."""

import json
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from pytest import approx
from support import CASES, DATA, ROOT, copy, run, run_json, script, write

import basinplan as bp
from analysis.generate import generate
from basinplan import output
from basinplan.files.examples import example_names

FORMAT_1 = ROOT / "tests/format_1"


def test_plan_writes_the_promised_files():
    result = run_json("plan", CASES / "two_reservoirs", "--solver", "glpk", "--out", "out")
    assert [result[key] for key in ("status", "method", "solver", "objective")] == [
        "optimal",
        "stochastic",
        "glpk",
        5,
    ]
    headers = {
        name: Path(f"out/{name}.csv").read_text().split("\n")[0]
        for name in ("releases", "transfers", "storage")
    }
    assert headers == {
        "releases": "reservoir,user,period,release,demand",
        "transfers": "from,to,name,period,flow",
        "storage": "reservoir,period,inflow,volume,spill,water_value,chance_below",
    }
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["input_sha256"] == bp.read_basin(CASES / "two_reservoirs").digest
    assert summary["versions"]["basinplan"] == bp.__version__
    assert "plan " in run("simulate", CASES / "two_reservoirs", "out").stdout


@pytest.mark.parametrize("saved", ["basin.dat", "basin.xlsx"])
def test_format_1_basins_still_open_whole(saved):
    assert bp.read_basin(FORMAT_1 / saved) == bp.read_basin(CASES / "every_column")


@pytest.mark.parametrize("saved", ["plan", "plan.xlsx"])
def test_format_1_plans_still_open_whole(saved):
    result = bp.simulate(CASES / "every_column", FORMAT_1 / saved, samples=50_000)
    paper = result.summary()["methods"]["plan"]["paper"]
    assert paper["mean_profit"] == approx(380.219858, abs=4 * paper["standard_error"])
    of_plan = [note for note in result.notes if not note.startswith("The rules miss")]
    assert of_plan == list(bp.read_basin(CASES / "every_column").input_warnings)


@pytest.mark.parametrize(
    ("tables", "flags", "code", "status"),
    [
        ({"shortfall": "cost\nx"}, [], 2, "bad_input"),
        ({}, ["--method", "stocastic"], 2, "bad_input"),
        ({}, ["--cvar-weight", "0.5"], 2, "bad_input"),
        ({}, ["--method", "scenario", "--cvar-level", "1"], 2, "bad_input"),
        ({}, ["--tolerance", "nan"], 2, "bad_input"),
        ({"storage": "reservoir,period,minimum\nA,1,99"}, [], 3, "infeasible"),
        ({}, ["--solver", "no_such_solver"], 4, "solver_failed"),
    ],
)
def test_exit_codes(tables, flags, code, status):
    assert run_json("plan", write(**tables), *flags, "--out", "out", code=code)["status"] == status
    assert not Path("out").exists()


def test_check_lists_errors_and_warnings():
    result = run_json("check", write(shortfall="cost\n0.5"))
    assert (result["errors"], result["warnings"][0]["column"]) == ([], "value")
    assert run_json("check", write(shortfall="cost\nx"), code=2)["errors"][0]["row"] == 2


def test_help_loads_neither_pyomo_nor_pandas():
    done = run("-X", "importtime", "-m", "basinplan", "--help", program="python")
    assert "backtest" in done.stdout
    assert not [name for name in ("pyomo", "pandas", "numpy") if name in done.stderr]


def test_all_three_solvers_are_here_and_agree():
    rows = run_json("solvers", CASES / "every_column")["solvers"][:3]
    assert [row["objective"] for row in rows] == approx([380.219858] * 3)
    assert all(row["version"] and row["origin"] and row["violation"] < 1e-6 for row in rows)
    assert "violation" in run("solvers", DATA / "simple").stdout


@pytest.mark.parametrize("name", example_names())
@pytest.mark.slow
def test_every_example_starts_a_basin_that_works(name):
    run("init", "mine", "--example", name)
    assert bp.read_basin("mine") == bp.example(name)
    model = "stochastic" if bp.example(name).is_priced else "assured"
    warnings = bp.plan("mine", model=f"mine/models/{model}.py").warnings
    for_the_rules = ("An optimised plan ignores hold_value. The rules do not.",)
    if name == "larchdale":
        assert "is an estimate" in warnings[1]
    else:
        assert warnings == (for_the_rules if name == "cascade" else ())
    assert name in run("init", "--help").stdout


@pytest.mark.slow
def test_compare_backtest_and_replan():
    methods = run_json("compare", DATA / "simple", "--exceedance", 0.9, "--samples", 100)["methods"]
    assert list(methods) == [
        "deterministic",
        "stochastic",
        "scenario",
        "adaptive",
        "exceedance",
        "rules",
    ]
    assert methods["stochastic"]["paper"]["standard_error"] > 0
    years = generate(Path("years"), 2, 3, sequences=4)
    done = run("backtest", years, "--rolling", "--out", "years.csv")
    assert "Re-planning" in done.stdout
    assert len(pd.read_csv("years.csv")) == 20
    Path("volumes.csv").write_text("reservoir,volume\nA,7")
    rest = ["--from-period", 2, "--volumes", "volumes.csv"]
    assert run_json("replan", CASES / "newsvendor", *rest)["objective"] == 7
    assert "no row for B" in run("replan", DATA / "simple", *rest, code=2).stderr


@pytest.mark.slow
def test_nothing_is_overwritten_unasked_and_the_input_never():
    folder = copy(CASES / "every_column")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for command in (["plan", folder, "--out", folder], ["export", folder, "--to", folder]):
        run(*command, "--force", code=2)
    run("init", folder, code=2)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}
    run("export", folder, "--to", "copy")
    assert "--force" in run("export", DATA / "simple", "--to", "copy", code=2).stderr
    run("export", DATA / "simple", "--to", "copy", "--force")
    assert bp.read_basin("copy") == bp.example("simple")  # no storage.csv is left over


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_output_is_whole_or_absent(monkeypatch, failure):
    calls = []

    def fail_on_third(_):
        calls.append(1)
        if len(calls) == 3:
            raise failure

    monkeypatch.setattr(output.os, "fsync", fail_on_third)
    with pytest.raises((bp.InputError, KeyboardInterrupt)):
        bp.write_plan(bp.plan(DATA / "simple"), "deep/out")
    assert list(Path().iterdir()) == []


def test_ctrl_c_inside_highs_ends_cleanly():
    generate(Path("big"), 100, 52, points=5)
    logged = ["--solver-options", "output_flag=true simplex_strategy=4"]
    command = [script("basinplan"), "plan", "big", *logged]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert any("Iteration" in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        assert "Objective:" not in process.communicate(timeout=60)[0]
    assert process.returncode == 130


@pytest.mark.parametrize("solver", ["glpk", "ipopt"])
@pytest.mark.slow
def test_ctrl_c_leaves_no_process_or_file(solver, monkeypatch):
    generate(Path("big"), 30, 26, points=30)
    Path("scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("scratch").absolute()))
    command = [script("basinplan"), "plan", "big", "--solver", solver, "--out", "out"]
    process = psutil.Popen(command, stderr=subprocess.PIPE, text=True)
    solving = []
    while not solving:
        assert process.poll() is None
        time.sleep(0.02)
        try:
            solving = [c for c in process.children() if "scratch" in " ".join(c.cmdline())]
        except psutil.NoSuchProcess:
            continue
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert not psutil.wait_procs(solving, timeout=5)[1]
    assert not Path("out").exists()
    assert list(Path("scratch").iterdir()) == []


def test_names_print_in_any_locale(monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    folder = write(demands="reservoir,user,demand,value\nA,ชาวนา,8,1")
    assert "Objective: 12" in run("plan", folder, "--out", "out").stdout
    assert "ชาวนา".encode() in Path("out/releases.csv").read_bytes()
