"""A formula that is a Python function must do just what the same formula does as text."""

import pickle
import threading

import numpy as np
import pytest
from pytest import approx
from support import lone_lake

import basinplan as bp

BASE = {
    "demands": "reservoir,user,demand,value\nA,town,8,1\n",
    "areas": "reservoir,volume,level\nA,0,100\nA,100,150\n",
    "stages": "stage,reservoir,below\ndry,A,9\n",
    "formulas": "name,formula\nwet spell,SUM_LAST(inflow[A], 2)\ntwice,2 * days\n",
}


def asking(formula):
    return lone_lake(**BASE).with_rows(
        formulas={"name": "wanted", "formula": formula, "initial": 1},
        demands={"user": "town", "demand": "wanted"},
    )


def hedge(now):
    return np.minimum(now.volume["A"] / 2, 6)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("MIN(volume[A] / 2, 6)", hedge),
        ("inflow[A] + level[A] / 100", lambda now: now.inflow["A"] + now.level["A"] / 100),
        ("9 - taken[town] / 2", lambda now: 9 - now.taken["town"] / 2),
        ("IF(stage[dry], 2, 12)", lambda now: np.where(now.stage["dry"], 2, 12)),
        ("previous[wanted] + 0.5", lambda now: now.previous["wanted"] + 0.5),
        ("[wet spell] + twice / 100", lambda now: now["wet spell"] + now.twice / 100),
        ("period + month + days / 90", lambda now: now.period + now.month + now.days / 90),
        (
            "IF(month = 7, taken[town] / 2, 5)",
            lambda now: now.taken["town"] / 2 if now.month == 7 else 5,
        ),
        ("inflow[A] > 5", lambda now: now.inflow["A"] > 5),
    ],
)
def test_it_offers_every_reading(text, function):
    typed, written = (bp.run(asking(each)).deliveries for each in (text, function))
    assert typed.demand.nunique() > 1
    assert written.demand.tolist() == approx(typed.demand.tolist())
    assert written.delivered.tolist() == approx(typed.delivered.tolist())


@pytest.mark.parametrize(
    "answer",
    [
        lambda read: bp.plan(read, "stochastic").objective,
        lambda read: bp.plan(read, "adaptive").objective,
        lambda read: bp.plan(read, "assured").releases.release.sum(),
        lambda read: bp.safe_yield(read, reliability=0.5).factor,
        lambda read: bp.outlook(read, 3, {"A": 7}).storage.p50.sum(),
    ],
)
def test_every_study_gives_the_same_as_with_text(answer):
    typed = answer(asking("MIN(volume[A] / 2, 6) + 2"))
    assert answer(asking(lambda now: hedge(now) + 2)) == approx(typed)


def test_it_keeps_the_values_that_it_referred_to():
    basins = []
    for size in (2, 3):
        basins.append(asking(lambda now: size))  # noqa: B023
    assert [bp.run(each).deliveries.demand[0] for each in basins] == [2, 3]
    assert basins[0].digest != basins[1].digest


def test_it_cannot_change_the_state():
    def spoil(now):
        volume = now.volume["A"]
        volume *= 0
        return 4

    assert bp.run(asking(spoil)).volumes.equals(bp.run(asking("4")).volumes)


def test_it_survives_a_variant_the_tables_and_pickling():
    read = asking(lambda now: hedge(now))
    for other in (
        read.with_rows(),
        read.with_rows(formulas=read.tables["formulas"]),
        pickle.loads(pickle.dumps(read)),
    ):
        assert other.digest == read.digest
        assert bp.run(other).users.equals(bp.run(read).users)


LOCK, CALLS = threading.Lock(), []


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda now: max(now.inflow["A"], 1), "Use np.minimum"),
        (lambda now: now.inflow["A"].mean(), "depends on other runs"),
        (lambda now: CALLS.append(1) or len(CALLS), "or on earlier calls"),
        (lambda now: now.inflow["B"], "there is no reservoir 'B'"),
        (lambda now: now.twise, "Did you mean 'twice'?"),
        (lambda now: now.wanted, "circular reference: wanted reads wanted"),
        (lambda now: None, "returned None"),
        (lambda now: "4", "returned '4'"),
        (lambda now: np.ones(7), "one for each run"),
        (lambda: 4, "It takes one argument"),
        (lambda now: LOCK.locked(), "cannot be copied"),
    ],
)
def test_a_fault_is_found_as_the_basin_is_made(function, words):
    with pytest.raises(bp.InputError) as caught:
        asking(function)
    (fault,) = caught.value.problems
    assert (fault.row, fault.column, words in str(fault)) == (1, "formula", True), fault


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda now: 1 / (now.volume["A"] - 10), "wanted is not a finite number on 2000-01-01"),
        (
            lambda now: now.twice if (now.volume["A"] == 10).any() else 1,
            "did not when it was tried",
        ),
        (
            lambda now: {False: 1}[bool((now.volume["A"] == 10).any())],
            "period 1, the function raised",
        ),
    ],
)
def test_a_fault_in_a_run_names_the_formula(function, words):
    with pytest.raises(bp.InputError, match=words):
        bp.run(asking(function))


def test_such_a_basin_cannot_be_written():
    with pytest.raises(bp.InputError, match="wanted is a Python function"):
        bp.write_basin(asking(hedge), "basin")


@pytest.mark.slow
def test_it_runs_on_local_workers_and_on_dask():
    from distributed import LocalCluster

    basins = [asking(hedge), asking(lambda now: hedge(now) + 1)]
    typed = [asking(f"MIN(volume[A] / 2, 6) + {more}") for more in (0, 1)]
    usual = approx(bp.run(typed, synthetic=40, workers=1).table.delivered.tolist())
    assert bp.run(basins, synthetic=40, workers=2).table.delivered.tolist() == usual
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        found = bp.run(basins, synthetic=40, scheduler=cluster.scheduler_address)
    assert found.table.delivered.tolist() == usual
