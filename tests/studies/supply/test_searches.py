"""Yield and size."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import (
    CASES,
    basin,
    csv,
    edited_model,
    expected,
    ruled,
    run,
    run_json,
)

import basinplan as bp
from basinplan.basin.factors import with_capacity, with_demand
from basinplan.notebook import as_text

STANDARDS = {
    "firm": {},
    "annual_0.9": {"reliability": 0.9},
    "time_0.95": {"reliability": 0.95, "measure": "time"},
}
LAKE = "reservoir,capacity,initial,timing\nA,100,60,same-period\n"
TWO_USERS = "reservoir,user,demand,priority\nA,town,10,1\nA,farms,5,2\n"


@pytest.mark.parametrize("name", STANDARDS)
def test_the_textbook_lake(name):
    lake, wanted = bp.read_basin(CASES / "one_lake"), expected(CASES / "one_lake")
    found = bp.safe_yield(lake, **STANDARDS[name])
    assert found.factor == approx(wanted["yield_factor"][name], rel=5e-4)
    assert found.volume == approx(180 * found.factor)
    sized = bp.size(lake, "Lake", workers=1, **STANDARDS[name])
    assert sized.capacity == approx(wanted["size"][name], rel=5e-4)


@pytest.mark.slow
def test_the_command_names_the_limit_dates_the_drought_and_draws():
    found = run_json("yield", CASES / "stages", "--out", "out")
    assert found["factor"] == approx(expected(CASES / "stages")["yield"]["factor"], rel=5e-4)
    assert found["limited_by"] == "the failure of farms 3 at Lake 3"
    just_over = bp.run(with_demand(bp.read_basin(CASES / "stages"), 1.001 * found["factor"]))
    failed = just_over.deliveries.query("delivered < allowed - 1e-6").date
    assert set(failed) == {found["critical_drought"]["to"]}
    assert "--synthetic" in found["notes"][0]
    curve = pd.read_csv("out/yield.csv")
    assert curve.reliability[curve.factor < found["factor"]].min() == 1 > curve.reliability.iloc[-1]
    assert Path("out/yield.png").exists()


@pytest.mark.parametrize("seed", range(6))
def test_the_firm_size_is_the_sequent_peak(seed):
    random = np.random.default_rng(seed)
    inflow, demand, dead = random.gamma(2, 5, 24).round(2), random.uniform(4, 12, 2).round(2), seed
    days = [f"{2000 + n // 2}-{1 + 6 * (n % 2):02}-01" for n in range(24)]
    lake = basin(
        toml='periods = 2\nperiod_length = "6 months"\nstart = "January"\n',
        shortfall=None,
        reservoirs=f"reservoir,capacity,initial,dead,timing\nA,30,30,{dead},same-period\n",
        demands=csv(
            "reservoir,period,demand,priority", [("A", t + 1, demand[t], 1) for t in (0, 1)]
        ),
        history=csv("date,A", zip(days, inflow, strict=True)),
    )
    deficit = peak = 0
    for n, water in enumerate(inflow):
        deficit = max(deficit + demand[n % 2] - water, 0)
        peak = max(peak, deficit)
    assert bp.size(lake, "A", workers=1).capacity == approx(dead + peak, rel=5e-4)


def test_a_group_a_volume_measure_and_a_model_by_hand():
    lake = ruled({"A": [0, 0]}, reservoirs=LAKE, demands=TWO_USERS)
    assert bp.safe_yield(lake).volume == approx(60, rel=1e-3)
    assert bp.safe_yield(lake, group="farms").summary()["yield"] == approx(40, rel=1e-3)
    assert bp.safe_yield(lake, reliability=0.75, measure="volume").volume == approx(80, rel=1e-3)
    kept = edited_model(
        "model.mine = pyo.Constraint(rule=lambda m: m.volume['A', 2] >= 15)", "assured"
    )
    assert bp.safe_yield(lake, model=kept, workers=1).volume == approx(45, rel=1e-3)


def test_a_level_of_service_limits_the_yield():
    lake = ruled(
        {"A": [0, 0]},
        reservoirs=LAKE,
        demands=TWO_USERS,
        stages="stage,reservoir,below,once_in\nban,A,42,10\n",
    )
    found = bp.safe_yield(lake)
    assert found.factor == approx(18 / 15, rel=1e-3)
    assert found.limit.cause == "the level of service of ban (1 in 10)"
    assert "too short for ban's 1 in 10" in found.notes[0]


def test_the_first_edge_is_given_where_the_basin_holds_again_beyond_it():
    # From 30 a period it fails. From 31 the ban starts in time, and it holds up to 40.
    lake = ruled(
        {"A": [0, 0]},
        reservoirs=LAKE,
        demands="reservoir,user,demand,priority\nA,town,33,1\n",
        stages="stage,reservoir,below\nban,A,29\n",
        restrictions="stage,group,share\nban,town,0.5\n",
    )
    found = bp.safe_yield(lake)
    assert 33 * found.factor == approx(30, rel=1e-3)
    assert "holds again" in " ".join(as_text(found).split())


def test_it_says_why_nothing_holds_or_everything_does():
    river = ruled({"A": [0, 0]}, reservoirs=LAKE, demands=TWO_USERS, links="from,minimum\nA,40\n")
    with pytest.raises(bp.InfeasibleError, match="the minimum flow of A to outside"):
        bp.safe_yield(river)
    with pytest.raises(bp.UnboundedError, match="same unit"):
        bp.safe_yield(ruled({"A": [1e7]}, reservoirs=LAKE, demands=TWO_USERS))
    empty = ruled({"A": [0]}, reservoirs=LAKE.replace("60", "0"), demands=TWO_USERS)
    with pytest.raises(bp.InfeasibleError, match="does not start empty"):
        bp.size(empty, "A", workers=1)
    wet = bp.size(ruled({"A": [50]}, reservoirs=LAKE, demands=TWO_USERS), "A", workers=1)
    assert (wet.capacity, wet.limit) == (approx(0, abs=0.01), None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("yield", "--reliability", 95), "such as 0.95"),
        (("yield", "--group", "twon"), "Did you mean 'town'"),
        (("size", "--reservoir", "lake"), "Did you mean 'Lake'"),
        (("tune", "--out", "new"), "no control curves"),
    ],
)
def test_bad_arguments(arguments, words):
    assert words in run(arguments[0], CASES / "one_lake", *arguments[1:], code=2).stderr


@pytest.mark.slow
def test_the_short_cuts_over_many_replicates_find_an_edge():
    lake, years = bp.read_basin(CASES / "one_lake"), {"synthetic": 6600, "workers": 1}
    found = bp.safe_yield(lake, reliability=0.95, **years)
    beyond = bp.run(with_demand(lake, 1.002 * found.factor), **years)
    assert found.run.users.years_failed[0] <= 330 < beyond.users.years_failed[0]


def test_a_resized_reservoir_keeps_its_shares_of_the_room():
    lake = basin(
        reservoirs="reservoir,capacity,initial,dead\nA,100,55,10\n",
        storage="reservoir,period,capacity,minimum\nA,2,70,20\n",
    )
    network = with_capacity(lake, 190, "A").network
    assert (network.initial[0], list(network.capacity[0]), network.lower[0, 1]) == (
        100,
        [190, 130],
        20,
    )


@pytest.mark.slow
def test_the_size_command_draws_its_curves():
    lake = ruled({"A": [0, 0]}, reservoirs=LAKE, demands=TWO_USERS).files[0]
    assert run_json("size", lake, "--reservoir", "A", "--out", "out")["capacity"] == approx(
        50, rel=1e-3
    )
    curve = pd.read_csv("out/size.csv")
    clear = curve[(0.6 * curve.capacity - curve["yield"]).abs() > 0.05]
    assert ((clear.reliability == 1) == (0.6 * clear.capacity > clear["yield"])).all()


def test_a_sweep_varies_one_capacity_or_the_demand_with_or_without_prices():
    lake = ruled({"A": [0, 0]}, reservoirs=LAKE, demands=TWO_USERS)
    vary = ("--vary", "capacity:A=25,100", "--vary", "demand:farms=1,6")
    run("sweep", lake.files[0], *vary, "--out", "out", "--workers", 1)
    table = pd.read_csv("out/sweep.csv")
    assert list(table.groupby(["capacity:A", "demand:farms"]).delivered.sum()) == approx(
        [15, 15, 30, 60]
    )
    piped = basin(
        reservoirs="reservoir,capacity,initial,final\nA,100,50,0\nB,0,0,\n",
        demands="reservoir,demand,value\nB,8,1\n",
        links="from,to\nA,B\n",
    )
    swept = bp.sweep(piped, {"link_capacity:A to B": [3, 20]}, workers=1)
    assert sorted(set(swept.objective.round(6))) == [6, 16]
    with pytest.raises(bp.InputError, match="no link is called"):
        bp.sweep(piped, {"link_capacity:pipe": [3]})


def test_a_size_goes_no_lower_than_a_minimum_in_store():
    """The inflow meets the demand, so only the minimum of 30 calls for any room."""
    lake = ruled(
        {"A": [5, 5]},
        reservoirs="reservoir,capacity,initial,timing\nA,100,100,same-period\n",
        storage="reservoir,period,minimum\nA,all,30\n",
        demands="reservoir,demand,priority\nA,5,1\n",
    )
    assert bp.size(lake, "A").capacity == approx(30, rel=1e-3)
