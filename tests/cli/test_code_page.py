"""Names keep their letters where Python's default encoding is Windows's, and not UTF-8."""

import json
from pathlib import Path

import pytest
from pytest import approx
from support import MODELS, SOLVERS, printed_objective, pyomo_solve, run, run_json, write

import basinplan as bp

NAMES = ["Río", "Łeba", "เขื่อนภูมิพล"]  # the code page has only the first
CAPPED = """
model.CAPPED = pyo.Set()
model.most = pyo.Param(model.CAPPED)
model.cap = pyo.Constraint(
    model.USERS,
    rule=lambda m, n, *i: m.release[n, *i] <= m.most[n] if n in m.CAPPED else pyo.Constraint.Skip,
)
"""


def lakes():
    """Each lake would release its 10. With the cap on each, 1, 2 and 3 a period make 12 in all."""
    return write(
        reservoirs="reservoir,capacity,initial,final\n" + "".join(f"{n},20,10,0\n" for n in NAMES),
        demands="reservoir,demand,value\n" + "".join(f"{n},8,1\n" for n in NAMES),
        inflows="reservoir,period,inflow\n" + "".join(f"{n},1,0\n{n},2,0\n" for n in NAMES),
    )


@pytest.mark.parametrize("way", ["quoted", "loaded"])
@pytest.mark.slow
def test_names_in_the_users_own_data(way, code_page):
    Path("mine.py").write_bytes((MODELS / "stochastic.py").read_bytes() + CAPPED.encode())
    caps = list(zip(NAMES, (1, 2, 3), strict=True))
    Path("caps.csv").write_text("name,most\n" + "".join(f"{n},{c}\n" for n, c in caps), "utf-8")
    statements = {
        "quoted": "param : CAPPED : most := " + " ".join(f'"{n}" {c}' for n, c in caps) + ";",
        "loaded": 'load "caps.csv" : CAPPED=[name] most;',
    }
    Path("own.dat").write_text(statements[way], "utf-8")
    folder = lakes()
    plan = run_json("plan", folder, "--model", "mine.py", "--data", "own.dat", **code_page())
    assert plan["objective"] == approx(12)
    done = pyomo_solve("mine.py", folder / "basin.toml", "own.dat", "--solver=glpk", **code_page())
    assert printed_objective(done) == approx(12)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_pyomo_solve_with_labels_and_a_results_file(solver, code_page, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    bp.write_basin(lakes(), "basin.dat")
    flags = f"--solver={solver}", "-k", "--symbolic-solver-labels", "--summary"
    done = pyomo_solve(MODELS / "stochastic.py", "basin.dat", *flags, **code_page())
    assert printed_objective(done) == approx(30)
    results = next(Path().glob("results.*")).read_text("utf-8")
    assert NAMES[2] in results or json.dumps(NAMES[2])[1:-1] in results


def test_a_converted_file_says_why_it_has_no_names(code_page):
    flags = "--output=out.nl", "--symbolic-solver-labels"
    arguments = "convert", MODELS / "stochastic.py", lakes() / "basin.toml", *flags
    assert "PYTHONUTF8" in run(*arguments, program="pyomo", **code_page()).stderr
    assert Path("out.nl").stat().st_size


def test_a_plan_is_saved_and_opened_again(code_page):
    folder = lakes()
    run("plan", folder, "--out", "plan", **code_page())
    assert NAMES[2] in Path("plan/releases.csv").read_text("utf-8")
    assert "30" in run("simulate", folder, "plan", "--samples", 10, **code_page()).stdout
