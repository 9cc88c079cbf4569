"""The adaptive method: its promise, its operation, and the operator's monthly command."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import (
    CASES,
    ROOT,
    SOLVERS,
    basin,
    csv,
    expected,
    followed,
    operated,
    rich_basin,
    run,
    run_json,
    sequences,
    shared,
)

import basinplan as bp

LAKE = "reservoir,capacity,initial,final,timing\nA,100,0,0,same-period"
USERS = "reservoir,user,period,demand,value,cut_cost,late_value"


@pytest.mark.parametrize("case", ["tributary", "wait_and_see", "no_peeking"])
def test_operation_by_hand(case):
    plan = bp.plan(CASES / case, "adaptive")
    assert plan.operated["mean_profit"] == approx(expected(CASES / case)["adaptive_operated"])
    assert plan.summary()["objective_is_upper_bound"]


def test_brazil_is_operated_within_three_per_cent_of_foresight():
    case = shared("cases/brazil")
    plan, foresight = bp.plan(case, "adaptive"), expected(case)["objective"]["adaptive"]
    assert (plan.objective, plan.operated["seasons"]) == (approx(foresight), 82)
    assert 1 < plan.operated["mean_profit"] / foresight < 1.03


@pytest.mark.parametrize("seed", range(6))
def test_later_inflow_moves_no_earlier_decision(seed):
    made_up, options = rich_basin(seed), {"cvar_weight": 0.5 * (seed % 2)}
    release, network = bp.plan(made_up, "adaptive").schedule.release, made_up.network
    inflow = made_up.sequences.inflow[:3]
    first = operated(made_up, release, inflow, **options)
    for t in range(1, made_up.periods):
        changed = inflow.copy()
        changed[:, :, t:] *= np.array([0, 3, 0.5])[:, None, None]
        # In another order too, so that nothing is carried from one season's solve to the next.
        other = operated(made_up, release, changed[::-1], **options)
        for kind, before, after in (
            (network.releases, first.delivered, other.delivered),
            (network.transfers, first.flow, other.flow),
        ):
            assert after[kind.period < t, ::-1] == approx(before[kind.period < t], abs=1e-6)
    assert not np.allclose(other.flow[:, ::-1], first.flow) or not np.allclose(
        other.delivered[:, ::-1], first.delivered
    )


def test_a_cut_that_is_sure_to_come_is_spread_and_shared_fairly():
    lake = basin(
        reservoirs=LAKE,
        demands=f"{USERS}\nA,x,,10,1,2,\nA,y,,30,1,2,",
        shortfall="cost\n9",
        scenarios=sequences(usual=[80, 0]),
    )
    done = operated(lake, np.array([10.0, 10, 30, 30]), np.array([[[60.0, 0]]]))
    assert done.delivered[:, 0] == approx([7.5, 7.5, 22.5, 22.5])


def test_a_promise_is_kept_where_buying_costs_no_more_and_is_not_made_falsely():
    tables = {"reservoirs": LAKE, "shortfall": "cost\n2", "scenarios": sequences(usual=[4, 0])}
    even = basin(demands=f"{USERS}\nA,x,1,10,1,2,", **tables)
    assert operated(even, np.array([4.0]), np.zeros((1, 1, 2))).delivered == approx(4)
    assert bp.plan(
        basin(demands=f"{USERS}\nA,x,1,10,1,1,", **tables), "adaptive"
    ).schedule.release == approx(4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_smooth_curves_on_every_solver_and_operation_stays_below_the_bound(seed):
    made_up = rich_basin(seed, 4, smooth=True)
    plans = [
        bp.plan(made_up, "adaptive", solver=solver, cvar_weight=0.3 * seed) for solver in SOLVERS
    ]
    assert [plan.objective for plan in plans] == approx([plans[2].objective] * 3, rel=1e-4)
    assert seed or plans[2].operated["mean_profit"] <= plans[2].objective + 1e-4


def test_each_users_figures_by_hand():
    # Promising 10 earns 10 when it comes, and 10 - 6 × 1.5 when only 4 does.
    lake = basin(
        reservoirs=LAKE,
        demands=f"{USERS}\nA,x,1,10,1,1.5,",
        scenarios=sequences(wet=[10, 0], dry=[4, 0]),
    )
    figures = bp.compare(lake, ["adaptive"]).summary()["methods"]["adaptive"]
    (user,) = figures["users"]
    assert [user[key] for key in ("promised", "delivered", "cut_chance", "cut_size")] == approx(
        [10, 7, 0.5, 6]
    )
    assert (figures["carry_over"]["mean_profit"], figures["promise_kept_chance"]) == approx(
        (5.5, 0.5)
    )
    assert "paper" not in figures


def test_the_gain_is_paired_on_the_draws_that_were_operated():
    # With nothing to adapt, the two plans are one, so any gain would come from unlike draws.
    figures = bp.compare(CASES / "newsvendor", ["adaptive"], operated_seasons=40).summary()[
        "methods"
    ]
    assert (figures["adaptive"]["seasons"], figures["deterministic"]["seasons"]) == (40, 10_000)
    assert figures["adaptive"]["carry_over"]["difference_high"] == approx(0)


@pytest.mark.parametrize("out", ["plan", "plan.xlsx"])
def test_a_saved_plan_is_operated_as_it_was(out):
    plan = bp.plan(CASES / "valley_physics", "adaptive", cvar_weight=0.5, lookahead=4)
    bp.write_plan(plan, out)
    figures = bp.simulate(CASES / "valley_physics", out).summary()["methods"]["plan"]
    assert figures["carry_over"]["mean_profit"] == approx(plan.operated["mean_profit"])


@pytest.mark.parametrize("seed", range(3))
def test_monthly_replans_do_what_operation_does(seed):
    made_up = rich_basin(seed, 4)
    plan = bp.plan(made_up, "adaptive")
    inflow, done = made_up.sequences.inflow[0], plan.operation
    trace = followed(made_up, done.delivered[:, 0], done.flow[:, 0], inflow[None])
    volumes = np.c_[made_up.network.initial, trace.volume[:, :, 0].T]
    bp.write_plan(plan, "0")
    for t in range(made_up.periods):
        seen = (dict(zip("ABCJ", each[:, t], strict=True)) for each in (volumes, inflow))
        now = bp.replan(made_up, t + 1, next(seen), promised=str(t), inflow=next(seen))
        assert now.warnings == now.whole_basin.input_warnings
        bp.write_plan(now, str(t + 1))
    assert list(pd.read_csv(f"{t + 1}/transfers.csv").flow) == approx(done.flow[:, 0], abs=1e-6)
    assert list(pd.read_csv(f"{t + 1}/releases.csv").delivered) == approx(
        done.delivered[:, 0], abs=1e-6
    )


@pytest.mark.slow
def test_the_operators_command():
    case = CASES / "wait_and_see"
    run("plan", case, "--method", "adaptive", "--out", "promise")
    Path("volumes.csv").write_text("reservoir,volume\nLake,60")
    flags = ["--from-period", 2, "--volumes", "volumes.csv", "--promised", "promise"]
    now = run_json("replan", case, *flags)["this_period"]
    assert (now["users"][0]["late"], now["keep_chance"], now["inflow_known"]) == (
        60,
        approx(1),
        False,
    )
    Path("inflow.csv").write_text("reservoir,inflow\nLake,15")
    assert (
        "top up farm at Lake by 75" in run("replan", case, *flags, "--inflow", "inflow.csv").stdout
    )
    assert "--promised" in run("replan", case, *flags[:4], "--inflow", "inflow.csv", code=2).stderr


def test_without_the_periods_inflow_orders_allow_for_any():
    lake = basin(
        reservoirs=LAKE,
        demands=f"{USERS}\nA,x,1,10,1,,0.5",
        scenarios=sequences(wet=[10, 0], dry=[2, 0]),
    )
    plan = bp.plan(lake, "adaptive")
    orders = (
        bp.replan(lake, 1, {"A": 0}, promised=plan, inflow=seen) for seen in (None, {"A": 10})
    )
    assert [each.this_period["users"][0]["deliver"] for each in orders] == approx([2, 10])


@pytest.mark.parametrize("saved", ["plan", "plan.xlsx"])
def test_format_2_plans_and_basins_open_whole(saved):
    folder, case = ROOT / "tests/format_2", bp.read_basin(CASES / "valley_physics")
    assert bp.read_basin(folder / ("basin.dat" if saved == "plan" else "basin.xlsx")) == case
    now = bp.replan(case, 3, {"High": 30, "Side": 10, "Low": 12}, promised=folder / saved)
    assert now.warnings == now.whole_basin.input_warnings
    saved_promise = pd.read_csv(folder / "plan/releases.csv").query("period == 3").release.iloc[0]
    assert now.this_period["users"][0]["promised"] == approx(saved_promise)


@pytest.mark.parametrize("is_known", [True, False])
@pytest.mark.parametrize("hops", [1, 6])
@pytest.mark.parametrize("delay", [0, 1])
def test_water_that_would_run_past_is_stored(hops, delay, is_known):
    # The lake could serve the town alone, but 100 go by that it has room for.
    chain = [f"J{n}" for n in range(hops)] + ["Lake"]
    river = basin(
        toml="periods = 3",
        reservoirs=csv(
            "reservoir,capacity,initial,final,timing", [(n, 0, 0, 0, "") for n in chain[:-1]]
        )
        + "Lake,200,60,0,same-period",
        links=csv(
            "from,to,capacity,delay", [(a, b, 100, delay * (a == "J0")) for a, b in pairwise(chain)]
        ),
        demands="reservoir,user,demand,value,cut_cost\nLake,town,20,1,2",
        scenarios=sequences("J0", a=[100, 25, 0], b=[100, 30, 0]),
    )
    plan, seen = bp.plan(river, "adaptive"), {"J0": 100} if is_known else None
    now = bp.replan(river, 1, {"Lake": 60}, promised=plan, inflow=seen).this_period
    assert now["flows"][0]["flow"] == approx(100)
    assert now["users"][0]["deliver"] == approx(20)


def test_water_is_not_moved_where_nothing_would_be_lost():
    lakes = basin(
        reservoirs=f"{LAKE.replace(',0,0', ',90,0')}\nB,100,5,0,same-period\nSea,0,0,0,",
        links="from,to,delay\nA,B,0\nA,Sea,1",
        scenarios=sequences(a=[1, 1], b=[2, 2]),
    )
    assert bp.plan(lakes, "adaptive").operation.flow == approx(0)


def test_orders_for_the_first_period_follow_the_volumes_observed():
    lake = basin(
        reservoirs=LAKE.replace(",0,0", ",10,0"),
        demands=f"{USERS}\nA,x,1,10,1,2,",
        scenarios=sequences(a=[0, 0], b=[0, 1]),
    )
    now = bp.replan(lake, 1, {"A": 4}, promised=bp.plan(lake, "adaptive"), inflow={"A": 0})
    assert (now.this_period["users"][0]["cut"], now.this_period["bought"]) == (approx(6), {})


def test_the_objective_is_no_upper_bound_where_overflow_arrives_uncounted():
    # Operation gets the 30 or 40 that overflow into B. The program has to buy B's final 20.
    cascade = basin(
        toml="periods = 1",
        reservoirs="reservoir,capacity,initial,final,timing,spill_to\nA,10,10,0,same-period,B\n"
        "B,50,0,20,same-period,",
        demands="reservoir,demand,value\nB,10,1",
        scenarios=sequences(a=[30], b=[40]),
    )
    plan = bp.plan(cascade, "adaptive")
    assert (plan.objective, plan.operated["mean_profit"]) == approx((-50, 0))
    assert plan.summary()["objective_is_upper_bound"] is False
    assert "overflow from A" in plan.notes[0]
    assert "30 from A, wanted at B" in plan.warnings[0]
    assert "upper bound" not in repr(plan) + plan._repr_html_()
    tested = bp.backtest(cascade, ["adaptive"]).summary()
    assert tested["methods"]["adaptive"]["promised_profit_is_upper_bound"] is False
    assert "more than the figure for perfect foresight" in tested["notes"][0]
