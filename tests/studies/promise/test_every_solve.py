"""The solver and the time limit reach every solve, and every plan's warnings reach the user."""

from pathlib import Path

import highspy
import numpy as np
import pytest
from pytest import approx
from support import DATA, basin, costing, edited_model, run, run_json, sequences, write

import basinplan as bp
from basinplan.solving.highs import HighsSession
from basinplan.solving.program import Program, Rows
from basinplan.solving.solver import Solver
from basinplan.solving.solver_settings import SolverSettings
from basinplan.studies.merged_warnings import merged_warnings

YEARS = sequences(dry=[1, 0], usual=[3, 1], wet=[6, 2])
# A made-up market split, which no search finishes.
HARD = (
    "import random\ndraw = random.Random(1)\n"
    "rows = [[draw.randrange(100) for _ in range(50)] for _ in range(6)]\n"
    "model.on = pyo.Var(range(50), within=pyo.Binary)\n"
    "model.miss = pyo.Var(range(6), [1, -1], within=pyo.NonNegativeReals)\n"
    "model.split = pyo.Constraint(range(6), rule=lambda m, i: m.miss[i, 1] - m.miss[i, -1] + "
    "sum(c * m.on[j] for j, c in enumerate(rows[i])) == sum(rows[i]) // 2)\n"
) + costing("0.01 * sum(m.miss.values())")


def test_a_search_that_never_finishes_ends_for_the_plan_and_its_baseline():
    done = run("plan", DATA / "simple", "--model", edited_model(HARD), "--time-limit", 0.5)
    assert "has not proved this plan optimal" in done.stderr
    assert "than planning on mean inflow" in " ".join(done.stdout.split())


@pytest.mark.slow
def test_foresight_from_an_unfinished_search_is_still_a_ceiling():
    years = basin(scenarios=YEARS)
    tested = bp.backtest(years, model=edited_model(HARD), time_limit=0.3, years=2, workers=1)
    assert tested.foresight == approx(bp.backtest(years, ["deterministic"], years=2).foresight)
    assert "has not proved" in tested.warnings[0]


@pytest.mark.parametrize("command", [bp.compare, bp.backtest])
def test_every_solver_gets_the_limit_and_the_one_named_makes_every_plan(command, monkeypatch):
    opened, init = [], Solver.__init__

    def noted(self, program, settings, *rest, **options):
        opened.append(settings)
        init(self, program, settings, *rest, **options)

    monkeypatch.setattr(Solver, "__init__", noted)
    options = {"workers": 1} if command is bp.backtest else {}
    command(basin(scenarios=YEARS), ["stochastic"], solver="glpk", time_limit=50, **options)
    assert {(each.name, each.time_limit) for each in opened} == {("glpk", 50)}
    opened.clear()
    command(basin(scenarios=YEARS), ["adaptive"], time_limit=50, **options)
    assert {each.time_limit for each in opened} == {50}


def test_a_second_search_is_not_given_the_first_ones_time_as_well(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda _: 1000.0)
    rows = Rows.at_least(np.array([[0]]), np.array([[1.0]]), np.array([0.5]))
    for integer, limit in (([0], 5), ([], 1005)):
        program = Program(np.ones(1), np.zeros(1), np.ones(1), rows, integer=np.array(integer, int))
        session = HighsSession(program, SolverSettings(time_limit=5))
        session.solve()
        assert session._highs.getOptionValue("time_limit")[1] == approx(limit, abs=1)


@pytest.mark.parametrize(
    "command", [["backtest"], ["allocation"], ["sweep", "--vary", "inflow_scale=1,2"]]
)
@pytest.mark.slow
def test_the_plans_warnings_are_passed_on_once(command):
    folder = write(toml="periods = 2\noverflow_penalty = 3", scenarios=YEARS)
    arguments = [command[0], folder, *command[1:], "--method", "scenario", "--workers", 1]
    (warning,) = run_json(*arguments)["warnings"]
    assert warning.startswith("scenario: The scenario method ignores overflow_penalty")
    if command[0] == "sweep":
        assert "ignores overflow_penalty" in Path("sweep/sweep.csv").read_text()


def test_warnings_that_differ_only_in_their_figures_are_said_once():
    years = [
        ("a", "2001", ["R2 spills 1,200.5."]),
        ("a", "2002", ["R2 spills 7."]),
        ("a", "2003", []),
    ]
    assert merged_warnings([*years, ("b", "2001", ["R3 spills 7."])]) == (
        "a (2001, and likewise 1 more): R2 spills 1,200.5.",
        "b: R3 spills 7.",
    )
