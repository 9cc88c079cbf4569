"""A saved plan is read back whatever rounding did to it, and is held to every limit if edited."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import basin, csv, rich_basin, sequences

import basinplan as bp

LICENSED = {
    "reservoirs": "reservoir,capacity,initial,final,timing\nA,100,80,0,same-period",
    "demands": "reservoir,demand,value,group\nA,30,10,licence",
    "links": "from,capacity,cost,ramp,initial_flow\nA,10,-1,1,0",
    "limits": "group,over,minimum,maximum\nlicence,total,5,20",
    "shortfall": "cost\n50",
    "scenarios": sequences(a=[10, 10], b=[20, 20]),
}


def edit(file, column, values):
    pd.read_csv(file).assign(**{column: values}).to_csv(file, index=False)


@pytest.mark.parametrize("method", ["stochastic", "scenario"])
@pytest.mark.parametrize(
    ("table", "column", "values", "fault"),
    [
        ("releases", "release", [30, 30], "releases.csv, row 2: the group licence takes 40 more"),
        ("releases", "release", [1, 1], "releases.csv, row 2: the group licence takes 3 less"),
        ("transfers", "flow", [2, 2], "transfers.csv, row 2, column flow: .* by 2 in period 1"),
        ("transfers", "flow", [1, 9], "transfers.csv, row 3, column flow: .* its ramp allows 1"),
    ],
)
def test_edited_orders_that_break_a_limit_earn_nothing(method, table, column, values, fault):
    licensed = basin(**LICENSED)
    bp.write_plan(bp.plan(licensed, method), "plan")
    assert bp.simulate(licensed, "plan").table.mean_profit.iloc[-1] == approx(203)
    edit(f"plan/{table}.csv", column, values)
    with pytest.raises(bp.InputError, match=fault):
        bp.simulate(licensed, "plan")


def test_what_has_happened_counts_against_a_licence_but_is_not_judged():
    licensed = basin(**LICENSED)
    bp.write_plan(bp.replan(licensed, 2, {"A": 50}, so_far=bp.plan(licensed)), "rest")
    edit("rest/transfers.csv", "flow", [7, 8])
    edit("rest/releases.csv", "release", [15, 5])
    assert bp.simulate(licensed, "rest").table.mean_profit.iloc[-1] == approx(58)
    edit("rest/releases.csv", "release", [15, 6])
    with pytest.raises(bp.InputError, match=r"row 3: .* 1 more than its maximum in period 2"):
        bp.simulate(licensed, "rest")


def test_a_figure_that_is_a_hair_outside_its_limits_is_read():
    lake = basin(demands="reservoir,demand,value,cut_cost\nA,8,1,2")
    bp.write_plan(bp.plan(lake, "adaptive", operated_seasons=2), "plan")
    edit("plan/releases.csv", "delivered", [-1.8e-15, 0])
    now = bp.replan(lake, 2, {"A": -1e-15}, promised="plan", operated_seasons=2)
    assert now.releases.delivered[0] == 0
    edit("plan/releases.csv", "delivered", [-0.01, 0])
    with pytest.raises(bp.InputError, match="outside its limits"):
        bp.replan(lake, 2, {"A": 0}, promised="plan")


@pytest.mark.parametrize("ending", ["", ".xlsx"])
@pytest.mark.parametrize("seed", range(3))
def test_each_saved_month_of_a_total_drought_serves_the_next(seed, ending):
    random = np.random.default_rng(seed)
    users = [("A", n, random.uniform(5, 30), 10, 15 + n, 2) for n in range(3)]
    lake = basin(
        toml="periods = 4",
        reservoirs="reservoir,capacity,initial,final,dead,timing\nA,90,3,0,3,same-period",
        demands=csv("reservoir,user,demand,value,cut_cost,late_value", users),
        shortfall="cost\n50",
        scenarios=sequences(**{name: random.uniform(10, 60, 4) for name in "abc"}),
    )
    bp.write_plan(bp.plan(lake, "adaptive"), f"0{ending}")
    for t in range(4):
        now = bp.replan(lake, t + 1, {"A": 3}, promised=f"{t}{ending}", inflow={"A": 0})
        assert [user["deliver"] for user in now.this_period["users"]] == approx([0] * 3, abs=1e-9)
        assert now.releases.delivered.min() >= 0
        bp.write_plan(now, f"{t + 1}{ending}")


@pytest.mark.parametrize("seed", range(6))
def test_an_untouched_plan_meets_its_limits(seed):
    made_up = rich_basin(seed, 3)
    compared = bp.compare(made_up, ["scenario"])
    bp.write_plan(compared.plans["scenario"], "plan")
    assert bp.simulate(made_up, "plan").table.mean_profit.iloc[-1] == approx(
        compared.table.mean_profit.iloc[-1]
    )


def test_a_new_plan_from_period_1_is_simulated_from_its_own_volumes():
    bp.write_plan(bp.replan(basin(), 1, {"A": 2}, "worst-case"), "low")
    figures = bp.simulate(basin(), "low", samples=4000).summary()["methods"]["plan"]
    assert figures["final_storage"] == approx(1, abs=0.1)


def test_a_plan_by_an_unknown_method_is_refused():
    bp.write_plan(bp.plan(basin()), "plan")
    summary = Path("plan/summary.json")
    summary.write_text(summary.read_text().replace("stochastic", "future"))
    with pytest.raises(bp.InputError, match="'future', is not known"):
        bp.simulate(basin(), "plan")
