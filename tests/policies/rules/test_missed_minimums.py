"""What the rules pay for a minimum that they miss, worked by hand and held to perfect foresight."""

import numpy as np
import pytest
from pytest import approx
from support import QUARTERS, basin, csv, edited_model, history, ruled, run, run_profits, write

import basinplan as bp

LAKE = "reservoir,capacity,initial,final,timing\nA,100,{},{},same-period\n"
PRICED = {"shortfall": "cost\n50\n", "demands": "reservoir,user,demand,value\nA,town,0,1\n"}


def parts(inflow, initial=0, final=0, model=(), **tables):
    lake = ruled({"A": inflow}, **PRICED | {"reservoirs": LAKE.format(initial, final)} | tables)
    return bp.plan(lake, method="rules", model=model).operated


def test_a_rivers_minimum():
    found = parts([1, 3, 2.5], links="from,to,name,minimum\nA,,fish,3\n")
    assert found["risk_cost"] == approx(50 * (2 + 0.5))
    assert found["missed_limits"] == [
        {"limit": "the minimum flow of A to outside (fish)", "chance": 1, "worst_miss": approx(2)}
    ]


def test_nothing_is_charged_or_said_when_it_is_kept():
    found = parts([3, 3], links="from,to,name,minimum\nA,,fish,3\n")
    assert found["risk_cost"] == 0 and "missed_limits" not in found


@pytest.mark.parametrize(("cut_cost", "risk", "cut"), [("", 50 * 9, 0), (12, 50 * 3, 12 * 6)])
def test_a_users_minimum_is_not_charged_twice(cut_cost, risk, cut):
    """Promised 10, the town gets 1. That is 3 under its minimum, and a cut of 6 above it."""
    demands = f"reservoir,user,demand,minimum,value,cut_cost\nA,town,10,4,10,{cut_cost}\n"
    found = parts([1], demands=demands)
    assert (found["risk_cost"], found["cut_cost"]) == approx((risk, cut))


def test_storage_is_charged_as_it_falls_further_short():
    """It is 4, 4, 6 and 5 short. A plan would buy 4, then 2, and have them still at the end."""
    storage = "reservoir,period,minimum\nA,all,10\n"
    found = parts([0, 0, -2, 1], initial=6, final=10, storage=storage)
    assert found["risk_cost"] == approx(50 * (4 + 2))


def test_a_loss_that_finds_no_water_is_charged_each_time():
    assert parts([-3, -3], initial=1)["risk_cost"] == approx(50 * (2 + 3))


def test_water_that_would_meet_two_limits_is_charged_once():
    found = parts(
        [1],
        links="from,to,name,minimum,group\nA,,fish,3,river\n",
        limits="group,over,minimum\nriver,each,5\n",
    )
    assert found["risk_cost"] == approx(50 * 4)
    assert len(found["missed_limits"]) == 2


def test_a_groups_total_whose_members_have_ended():
    found = parts(
        [1, 9],
        links="from,to,name,period,minimum,group\nA,,fish,1,1,river\n",
        limits="group,over,minimum\nriver,total,5\n",
    )
    assert found["risk_cost"] == approx(50 * 4)


def test_a_flow_that_falls_faster_than_its_ramp():
    links = "from,to,name,ramp,initial_flow\nA,,river,1,6\n"
    assert parts([2], links=links)["risk_cost"] == approx(50 * 3)


def test_a_minimum_of_the_users_own():
    own = "model.own = pyo.Constraint(rule=lambda m: 2 * sum(m.flow.values()) >= 10)\n"
    found = parts([2], links="from,to,name\nA,,river\n", model=edited_model(own))
    assert found["risk_cost"] == approx(50 * 3)


def dry_tables(seed):
    random = np.random.default_rng(seed)
    days = (f"{2000 + year}-{month:02}-01" for year in range(6) for month in (1, 4, 7, 10))
    cut_cost = random.choice(["", "12"])
    return {
        "toml": QUARTERS,
        "reservoirs": "reservoir,capacity,initial,dead,timing,hold_value\n"
        "A,30,9,2,same-period,1\nCreek,0,0,,,\n",
        "storage": f"reservoir,period,minimum\nA,all,{random.integers(3, 14)}\n",
        "demands": f"reservoir,user,demand,minimum,value,cut_cost\nA,town,5,2,10,{cut_cost}\n",
        "links": "from,to,name,minimum\nCreek,,fish,3\nA,,river,1\n",
        "shortfall": "cost\n50\n",
        "history": csv("date,A,Creek", [(day, *random.uniform(-2, 7, 2).round(2)) for day in days]),
    }


@pytest.mark.parametrize("seed", range(6))
def test_the_rules_never_beat_perfect_foresight(seed):
    tested = bp.backtest(basin(**dry_tables(seed)), methods=["rules"], workers=1)
    years = tested.by_year.query("method == 'rules'")
    assert (years.profit <= years.perfect_foresight + 1e-6).all()
    assert any(warning.startswith("The rules miss the minimum") for warning in tested.warnings)


@pytest.mark.parametrize("seed", range(2))
def test_a_search_counts_years_in_order_as_the_backtest_does(seed):
    dry = basin(**dry_tables(seed))
    tested = bp.backtest(dry, methods=["rules"], continuous=True, workers=1)
    assert tested.profits("rules").mean() <= tested.ceiling + 1e-6
    credit = tested.profits("rules") - run_profits(dry)
    assert credit == approx(credit[0])  # only the water left at the end, spread over the years


def test_storage_that_stays_short_is_not_charged_again_next_year():
    low = basin(
        **PRICED,
        toml='periods = 12\nperiod_length = "month"\nstart = "January"\n',
        reservoirs=LAKE.format(6, 0),
        storage="reservoir,period,minimum\nA,all,10\n",
        history=history("2001-01", "2003-12", lambda day: 0, step="M"),
    )
    assert run_profits(low) == approx([-50 * 4, 0, 0])


@pytest.mark.parametrize(
    "command", ["compare", "backtest", "plan --method rules", "plan --method scenario"]
)
@pytest.mark.slow
def test_each_answer_says_that_a_minimum_was_missed(command):
    done = run(*command.split(), write(**dry_tables(0)))
    assert "The rules miss the minimum" in " ".join((done.stdout + done.stderr).split())


def test_bounds_that_a_user_has_moved_are_kept():
    moved = (
        "model.cap = pyo.BuildAction(rule=lambda m: [g.setub(3) for g in m.release.values()])\n"
        "model.floor = pyo.BuildAction(rule=lambda m: [q.setlb(2) for q in m.flow.values()])\n"
    )
    lake = ruled(
        {"A": [10, 0, 0]},
        reservoirs=LAKE.format(1, 0),
        demands="reservoir,user,demand,priority\nA,town,5,1\n",
        links="from,to,name\nA,,river\n",
    )
    ran = bp.run(lake, model=edited_model(moved))
    assert ran.deliveries.delivered.tolist() == approx([3, 3, 0])
    assert ran.flows.flow.tolist() == approx([2, 2, 1])
    assert [each["volume"] for each in ran.summary()["missed_limits"]] == approx([1])
