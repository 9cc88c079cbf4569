"""The assured method: a promise at a stated reliability."""

import json
import re

import numpy as np
import pytest
from pytest import approx
from support import CASES, MODELS, SOLVERS, basin, csv, edited_model, expected, run, sequences

import basinplan as bp
from basinplan.notebook import as_text
from basinplan.simulation.statistics import chance_of_so_few

CASE = CASES / "assured"
MONEY = re.compile(r"(?i)profit|price|cost|money|worth|earn|buy|bought|value|purchase")
NINE_YEARS = sequences(**{f"y{n}": [n, 0] for n in range(1, 10)})


def lake(final="", demands="reservoir,user,demand,priority\nA,town,10,1\n", **tables):
    reservoirs = f"reservoir,capacity,initial,final,timing\nA,100,8,{final},same-period\n"
    usual = {"shortfall": None, "scenarios": NINE_YEARS}
    return basin(reservoirs=reservoirs, demands=demands, **usual | tables)


def shares(plan):
    return {each["user"]: each["share"] for each in plan.assured}


@pytest.mark.parametrize("solver", SOLVERS)
def test_independent_answer(solver):
    assert shares(bp.plan(CASE, solver=solver)) == approx(expected(CASE)["assured_share"], abs=2e-6)


@pytest.mark.slow
def test_pyomo_solve_gives_the_same_promise():
    shown = run(
        "solve", MODELS / "assured.py", CASE / "basin.toml", "--solver=glpk", program="pyomo"
    )
    objective = float(re.search(r"Objective: (\S+)", shown.stdout)[1])
    assert objective == approx(bp.plan(CASE).releases.release.sum(), rel=1e-6)
    refused = run(
        "solve",
        MODELS / "scenario.py",
        CASE / "basin.toml",
        "--solver=glpk",
        program="pyomo",
        code=2,
    )
    assert "shortfall.csv" in refused.stderr


@pytest.mark.parametrize(
    ("final", "reliability", "promised"), [("", 0.9, 9), ("", 0.8, 10), ("", 0.5, 13), (5, 0.8, 5)]
)
def test_by_hand(final, reliability, promised):
    """Of nine years, the k wettest are reached with a chance of k in 10."""
    plan = bp.plan(lake(final), reliability=reliability)
    assert (plan.objective, plan.warnings) == (approx(promised), ())
    assert ("No reserve" in as_text(plan)[:20]) == (not final)


def test_too_few_sequences_give_the_lowest_share_with_a_warning():
    plan = bp.plan(lake(), reliability=0.95)
    assert plan.objective == approx(9)
    assert "no promise can be surer than 90.0%" in plan.warnings[0]


def test_a_sequence_that_cannot_keep_the_reserve_gives_nothing():
    assert bp.plan(lake(final=9.5), reliability=0.9).objective == 0
    assert bp.plan(lake(final=9.5), reliability=0.8).objective == approx(0.5)


def test_with_no_priorities_the_higher_value_comes_first():
    priced = lake(
        final=0,
        demands="reservoir,user,demand,value\nA,farms,10,1\nA,town,4,3\n",
        shortfall="cost\n5\n",
    )
    assert shares(bp.plan(priced, "assured")) == approx({"town": 1, "farms": 0.05})
    compared = bp.compare(priced, ["assured"]).summary()["methods"]["assured"]
    assert compared["carry_over"]["mean_profit"] == approx(25)


def test_a_promise_that_the_rules_cannot_keep_is_lowered():
    # With foresight, B serves the town so that A lasts for the village. The rules draw on both.
    names = ("A", "B", "J")
    plan = bp.plan(
        basin(
            shortfall=None,
            reservoirs="reservoir,capacity,initial\nA,10,10\nB,10,10\nJ,0,0\n",
            demands="reservoir,user,period,demand,priority\nJ,town,1,10,1\nA,village,2,10,1\n",
            links="from,to\nA,J\nB,J\n",
            scenarios=csv(
                "scenario,reservoir,period,inflow",
                [(s, n, t, 0) for s in range(9) for n in names for t in (1, 2)],
            ),
        )
    )
    assert shares(plan) == approx({"town": 2 / 3, "village": 2 / 3}, abs=0.003)
    assert plan.operated["promise_kept_chance"] == 1
    assert "lowered by 33" in plan.warnings[0]


def test_the_binomial_tail():
    assert chance_of_so_few(8, 10, 0.9) == approx(1 - 0.9**10 - 10 * 0.9**9 * 0.1)


@pytest.mark.slow
def test_on_years_left_out_it_is_delivered_as_often_as_it_states():
    inflow = np.random.default_rng(0).gamma(3, 1.5, 39).round(3)
    years = lake(scenarios=sequences(**{f"y{n}": [x, 0] for n, x in enumerate(inflow)}))
    tested = bp.backtest(years, reliability=30 / 39, workers=1).summary()
    assert tested["methods"]["assured"]["promise_kept_chance"] == approx(30 / 39)


def test_a_users_constraint_binds_the_promise_and_its_objective_may_not_change():
    limit = "model.mine = pyo.Constraint(rule=lambda m: m.release['A', 'town', 1] <= 0.5 * m.predicted_inflow['A', 1] + 3)"
    with pytest.raises(bp.InputError, match="depends on the inflow"):
        bp.plan(lake(), model=edited_model(limit, "assured"))
    limit = "model.mine = pyo.Constraint(rule=lambda m: m.release['A', 'town', 1] <= 3)"
    assert bp.plan(lake(), model=edited_model(limit, "assured")).objective == approx(6)
    with pytest.raises(bp.InputError, match="written for the whole season"):
        bp.replan(lake(), 2, {"A": 5}, model=edited_model(limit, "assured"))
    other = "model.more = pyo.BuildAction(rule=lambda m: m.in_turn.set_value(m.volume['A', 1]))"
    with pytest.raises(bp.InputError, match="objective"):
        bp.plan(lake(), model=edited_model(other, "assured"))


def test_a_season_with_no_prices_shows_no_money():
    unpriced = lake(final=1)
    plan = bp.plan(unpriced)
    bp.write_plan(plan, "saved")
    orders = bp.replan(unpriced, 2, {"A": 3}, promised="saved", inflow={"A": 0})
    assert orders.this_period["users"][0] == approx(  # the reserve of 1 outranks it
        {"reservoir": "A", "user": "town", "promised": 4, "deliver": 2, "cut": 2, "late": 0}
    )
    afresh = bp.replan(unpriced, 2, {"A": 3})
    assert afresh.objective == approx(2)
    table = bp.allocation(unpriced, shares=[0.05], workers=1)
    assert list(table.promised) == approx([5])
    studies = [
        bp.compare(unpriced),
        bp.simulate(unpriced, "saved"),
        bp.backtest(unpriced, workers=1),
    ]
    said = [as_text(each) + json.dumps(each.summary()) for each in (plan, orders, afresh, *studies)]
    tables = [table, plan.storage, studies[0].table, studies[2].table, studies[2].by_year]
    assert MONEY.findall(" ".join([*said, *(" ".join(each.columns) for each in tables)])) == []


def test_years_in_order_need_no_curves():
    tested = bp.backtest(CASE, continuous=True, years=4, workers=1)
    assert list(tested.summary()["methods"]) == ["assured", "rules"]
    # After the first year, each promise is made from the volumes that the last one left.
    assert tested.by_year.query("method == 'assured'").water_promised.nunique() > 1
