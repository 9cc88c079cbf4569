"""models/paper.py, held to the stochastic model with an overflow penalty."""

import ast
import json
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import DATA, MODELS, ROOT, basin, copy, csv, pyomo_solve, run

import basinplan as bp
from basinplan.solving.discovery import launcher

PAPER = MODELS / "paper.py"


def with_penalty(name):
    folder = copy(DATA / name)
    settings = folder / "basin.toml"
    settings.write_text(settings.read_text() + "overflow_penalty = 100\n")
    return bp.plan(folder).objective


def solved(*arguments, **options):
    results = Path("results.json").absolute()
    pyomo_solve(*arguments, f"--save-results={results}", "--results-format=json", **options)
    return json.loads(results.read_text())["Solution"][1]["Objective"]["profit"]["Value"]


def test_it_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(PAPER.read_text("utf-8"))))
    modules = {each.name for n in nodes if isinstance(n, ast.Import) for each in n.names}
    modules |= {n.module for n in nodes if isinstance(n, ast.ImportFrom)}
    assert modules == {"math", "typing", "pyomo.environ"}


def test_straight_curves_on_glpk():
    glpk = "--solver=glpk", f"--solver-executable={launcher('glpk')}"
    assert solved(PAPER, DATA / "simple/paper.dat", *glpk) == approx(with_penalty("simple"))
    run("init", "mine", "--example", "smooth")
    assert "models/paper.dat" in Path("mine/models/paper.py").read_text("utf-8")
    assert solved("models/paper.py", "models/paper.dat", *glpk, cwd="mine") == approx(5)


@pytest.mark.parametrize("build", ["bundled", "conda"])
def test_smooth_curves_from_csv_on_ipopt(build, request):
    program = request.getfixturevalue("conda_ipopt") if build == "conda" else launcher("ipopt")
    ipopt = "--solver=ipopt", f"--solver-executable={program}"
    found = solved(PAPER, "data/smooth/paper.dat", *ipopt, cwd=ROOT)
    assert found == approx(with_penalty("smooth"), rel=1e-5)


def random_problem(seed):
    """The same made-up basin both ways. Its lakes are small, so some seeds pay the penalty.

    Odd seeds have the paper's own G, which is flat beyond demand and so can dump water.
    """
    random, names, periods = np.random.default_rng(seed), ["A", "B", "C"], [1, 2, 3]
    cells = [(n, t) for n in names for t in periods]
    arcs = [(a, b) for a in names for b in names if a != b and random.random() < 0.6]
    capacity = {n: int(random.integers(3, 8)) for n in names}
    demand = {cell: int(random.integers(1, 4)) for cell in cells}
    points = {
        (*cell, float(inflow)): share
        for cell in cells
        for inflow, share in zip(random.choice(9, 3, replace=False), (0.2, 0.3, 0.5), strict=True)
    }
    dumps = seed % 2
    pieces = {("pumping", 1): (0, 0.25), ("buying", 1): (0, 1.5), ("buying", 2): (-2.5, 4)}
    for most in set(demand.values()):
        pieces |= {(f"up to {most}", 1): (0, 1), (f"up to {most}", 2): (most, 0)}
    data = {
        "periods": {None: 3},
        "F": {None: 0.7},
        "N": {None: names},
        "ARCS": {None: arcs},
        "POINTS": {None: list(points)},
        "PIECES": {None: list(pieces)},
        "probability": points,
        "capacity": capacity,
        "initial": dict.fromkeys(names, 2),
        "final": dict.fromkeys(names, 1),
        "demand": dict.fromkeys(cells, 1000) if dumps else demand,
        "arc_capacity": dict.fromkeys(arcs, 2),
        "intercept": {piece: line[0] for piece, line in pieces.items()},
        "slope": {piece: line[1] for piece, line in pieces.items()},
        "G": {cell: f"up to {demand[cell]}" for cell in cells},
        "C": dict.fromkeys(arcs, "pumping"),
        "R": dict.fromkeys(cells, "buying"),
    }
    links = [(*arc, 2, 0.25) for arc in arcs] + [(n, "", "", 0) for n in names if dumps]
    same = basin(
        toml="periods = 3\noverflow_penalty = 0.7",
        reservoirs=csv("reservoir,capacity,initial,final", [(n, capacity[n], 2, 1) for n in names]),
        demands=csv("reservoir,period,demand,value", [(*c, demand[c], 1) for c in cells]),
        links=csv("from,to,capacity,cost", links),
        shortfall="up_to,cost\n1,1.5\n,4",
        inflows=csv("reservoir,period,inflow,probability", [(*k, p) for k, p in points.items()]),
    )
    return {None: data}, same


def test_random_basins_with_corners_and_overflow():
    model, overflowed = runpy.run_path(str(PAPER))["model"], 0
    for seed in range(12):
        data, same = random_problem(seed)
        instance = model.create_instance(data)
        pyo.SolverFactory("glpk", executable=launcher("glpk")).solve(instance)
        assert pyo.value(instance.profit) == approx(bp.plan(same).objective, abs=1e-6), seed
        overflowed += pyo.value(sum(instance.overflow.values())) > 0
    assert overflowed


def test_probabilities_that_do_not_add_up_are_refused():
    data, _ = random_problem(0)
    data[None]["probability"][data[None]["POINTS"][None][0]] = 0.1
    with pytest.raises(ValueError, match="probabilities_add_to_one"):
        runpy.run_path(str(PAPER))["model"].create_instance(data)


def test_basinplan_says_whose_model_it_is():
    assert "is for `pyomo solve`" in run("plan", DATA / "simple", "--model", PAPER, code=2).stderr
