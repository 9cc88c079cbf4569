"""The rules' own simplex method: against HiGHS, compiled and not, and when its basis drifts."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import ROOT

from basinplan.solving.lexicographic import simplex
from basinplan.solving.lexicographic.equal_shares import Tier
from basinplan.solving.lexicographic.kernel import calling, machine_code
from basinplan.solving.lexicographic.levels import Levels
from basinplan.solving.lexicographic.simplex import Simplex
from basinplan.solving.program import Rows

LAKES, RUNS = 4, 5


def network(seed):
    """Lakes with leaky links. The columns are two ranks of users, volumes, spills and links."""
    random = np.random.default_rng(seed)
    matrix = np.hstack([np.eye(LAKES)] * 4 + [np.zeros((LAKES, 6))])
    for link in range(4 * LAKES, matrix.shape[1]):
        matrix[random.choice(LAKES, 2, replace=False), link] = 1, -random.choice([1, 1, 0.9])
    kind = np.minimum(np.arange(matrix.shape[1]) // LAKES, 4)
    costs = np.array([-1.0 * (kind == 0), -1.0 * (kind == 1), -1.0 * (kind == 2), kind == 4])
    row, column = np.nonzero(matrix)
    rows = Rows(
        row=row,
        column=column,
        value=matrix[row, column],
        lower=np.zeros(LAKES),
        upper=np.zeros(LAKES),
    )
    tiers = [Tier(level, np.flatnonzero(kind == level)) for level in (0, 1)]
    return Simplex(Levels.of(rows, costs, np.ones(LAKES, bool)), tiers, 10**6)


def bounds(solver, seed):
    """Round numbers make ties, and some water is negative, so that a run may have no answer."""
    random, columns = np.random.default_rng(seed), solver.levels.columns
    upper = random.integers(0, 5, (RUNS, solver.levels.variables)) / 4
    upper[:, 3 * LAKES : 4 * LAKES] = np.inf
    lower = np.zeros_like(upper)
    lower[:, columns:] = upper[:, columns:] = random.integers(-1, 9, (RUNS, LAKES)) / 4
    return lower, upper, upper


def assert_as_highs(solver, given):
    ours, theirs = solver.solve(*given), solver.highs.solve(*given)
    assert list(ours.is_feasible) == list(theirs.is_feasible)
    assert ours.x[ours.is_feasible] == approx(theirs.x[theirs.is_feasible], abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_warm_from_period_to_period_it_agrees_with_highs_and_never_needs_it(seed):
    solver = network(seed)
    for period in range(4):
        solver.solve(*bounds(solver, [seed, period]))
    assert "highs" not in vars(solver)
    for period in range(4):
        assert_as_highs(solver, bounds(solver, [seed, period]))


@pytest.mark.parametrize("vast", [2.0**20, 2.0**30])
@pytest.mark.parametrize("seed", range(5))
def test_a_lake_that_dwarfs_the_flows_needs_no_highs_and_only_keeps_more(seed, vast):
    solver, plain, volume = network(seed), network(seed), 2 * LAKES
    balance = solver.levels.columns

    def with_more_water(period, more):
        lower, upper, _ = bounds(solver, [seed, period])
        lower[:, balance] = upper[:, balance] = lower[:, balance] + more
        upper[:, volume] = 2 * more
        return lower, upper, upper

    for period in range(4):
        ours = solver.solve(*with_more_water(period, vast))
        theirs = plain.highs.solve(*with_more_water(period, 100))
        assert list(ours.is_feasible) == list(theirs.is_feasible)
        ours.x[:, [volume, balance]] -= vast - 100
        assert ours.x[ours.is_feasible] == approx(theirs.x[theirs.is_feasible], abs=1e-6)
    assert "highs" not in vars(solver)


@pytest.mark.parametrize("drift", [1e-6, 1e-2, np.nan])
@pytest.mark.parametrize("part", ["inverse", "duals"])
def test_a_basis_that_has_drifted_gives_no_wrong_answer(part, drift):
    solver, random = network(0), np.random.default_rng(0)
    for period in range(6):
        assert_as_highs(solver, bounds(solver, period))
        kept = getattr(solver._bases, part)
        kept += drift * random.standard_normal(len(kept))


@pytest.mark.slow
def test_a_read_only_install_keeps_its_machine_code_in_the_cache_and_answers_as_python_does(
    monkeypatch,
):
    Path("taken").touch()  # nothing can be written below a file, even by root
    cached = machine_code._places()[1]
    monkeypatch.setattr(machine_code, "_places", lambda: [Path("taken/kernel"), cached])
    found = []
    for seconds in (np.inf, 0):
        monkeypatch.setattr(calling, "_COMPILING_SECONDS", seconds)
        monkeypatch.setattr(simplex, "KERNEL", calling.Kernel())
        solver = network(1)
        answers = [solver.solve(*bounds(solver, period)) for period in range(20)]
        found.append(np.vstack([each.x[each.is_feasible] for each in answers]))
        assert cached.exists() == (seconds == 0)
    assert np.array_equal(*found)
    assert machine_code.kept()
    cached.write_bytes(cached.read_bytes()[:-1])
    assert machine_code.kept() is None


def test_a_small_run_does_not_import_numba():
    script = "import sys, basinplan; basinplan.run(sys.argv[1]); sys.exit('numba' in sys.modules)"
    assert not subprocess.run([sys.executable, "-c", script, ROOT / "data/three_rivers"]).returncode
