"""The outlook, and what `replan` shares with it: the season so far and the stages in force."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import (
    CASES,
    QUARTERS,
    SOLVERS,
    csv,
    edited_model,
    expected,
    forecast,
    on_a_line,
    quarterly,
    rich_basin,
    ruled_tables,
    run,
    run_json,
    write,
)

import basinplan as bp

CASE, CASE_VOLUMES = CASES / "forecast", CASES / "forecast_volumes.csv"
VOLUMES = {"A": 10, "B": 0}
STAGED = {
    "demands": "reservoir,user,demand,priority\nA,town,4,1\n",
    "shortfall": None,
    "stages": "stage,reservoir,below,until\nlevel 1.a,A,20,60\n",
    "restrictions": "stage,group,share\nlevel 1.a,town,0.5\n",
    "scenarios": forecast(1, x={"A": [4] * 4, "B": [4] * 4}),
}


def test_the_shared_case():
    wanted = expected(CASE)["outlook"]
    found = run_json("outlook", CASE, "--from-period", "February", "--volumes", CASE_VOLUMES)
    assert found["periods"] == wanted["periods"]
    for name, volumes in wanted["median_volume"].items():
        assert found["reservoirs"][name]["p50"] == approx(volumes, abs=1e-3)
    for name, chances in wanted["stage_chance"].items():
        assert found["stages"][name]["chance"] == approx(chances, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_shared_replan(solver):
    found = bp.replan(CASE, "Feb", CASE_VOLUMES, "scenario", solver=solver)
    assert found.objective == approx(expected(CASE)["replan_scenario_objective"], rel=1e-6)


def test_percentiles_are_weighted_and_p10_is_low():
    traces = {
        name: {"A": [x] * 2, "B": [0] * 2} for name, x in zip("abcd", (9, 0, 5, 2), strict=True)
    }
    folder = quarterly(scenarios=forecast(3, [0.15, 0.05, 0.7, 0.1], **traces))
    found = bp.outlook(folder, 3, VOLUMES).summary()
    assert found["reservoirs"]["A"] == {"p10": [11, 12], "p50": [14, 18], "p90": [18, 26]}
    assert found["inflow"] == {"p10": 4, "p50": 10, "p90": 18}


def test_the_allocation_by_hand():
    """With 19 traces, the k-th highest share is reached k times in 20."""
    traces = {f"t{n}": {"A": [n], "B": [0]} for n in range(1, 20)}
    demands = "reservoir,user,demand,priority,reliability\nA,town,5,1,0.5\nA,farms,20,2,\n"
    folder = quarterly(scenarios=forecast(4, **traces), demands=demands, shortfall=None)
    found = bp.outlook(folder, 4, {"A": 3, "B": 0})
    volumes = found.allocation.pivot(index="user", columns="reliability", values="volume")
    assert list(volumes.columns) == [0.1, 0.5, 0.9, 0.99]
    assert volumes.loc["town"].tolist() == approx([5, 5, 5, 4], abs=1e-5)
    assert volumes.loc["farms"].tolist() == approx([16, 8, 0, 0], abs=1e-5)
    assert "the very dry allocation is just that of the driest" in " ".join(found.notes)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_two_years_ahead_is_what_run_gives_for_those_years(seed):
    """The first trace is the record's own first two years, with delays, licences and stages."""
    basin = bp.read_basin(write(**ruled_tables(seed)))
    found = bp.outlook(basin, 1, {row.name: row.initial for row in basin.reservoirs}, periods=8)
    lived = bp.run(basin, workers=1).lived
    order = np.argsort(lived.year)[:2]
    assert (
        approx(np.hstack([lived.volume[..., y] for y in order]), abs=1e-6)
        == found.volume[:, :, 0].T
    )
    assert (np.hstack([lived.stages[..., y] for y in order]) == found.in_force[:, :, 0].T).all()
    assert found.periods == list(range(1, 9))


@pytest.mark.parametrize("seed", range(3))
def test_a_promise_gives_the_orders_of_replan_and_its_seasons(seed):
    basin = rich_basin(seed, count=6)
    promised, volumes = bp.plan(basin, "adaptive"), {"A": 8, "B": 9, "C": 7}
    found, orders = (f(basin, 2, volumes, promised=promised) for f in (bp.outlook, bp.replan))
    assert found.orders.this_period == orders.this_period
    assert approx(orders.paths["volume"]) == (found.volume @ found.probability).T


def test_after_a_promise_the_rules_take_over():
    folder = quarterly(scenarios=forecast(1, x={"A": [4] * 8, "B": [4] * 8}))
    promised = bp.plan(folder, "scenario")
    found = bp.outlook(folder, 4, VOLUMES, promised=promised, periods=3)
    assert found.summary()["reservoirs"]["A"]["p50"] == approx([13, 16, 19])
    assert found.period_names == ["Oct-Dec", "Jan-Mar y2", "Apr-Jun y2"]


def test_distributions_are_drawn_for_both_years():
    inflows = "reservoir,period,inflow\nA,all,1\nA,all,3\n"
    found = bp.outlook(quarterly(history=None, inflows=inflows), 4, VOLUMES, periods=4).summary()
    # Four tosses of a coin give 1, 2 and 3 heads at these percentiles.
    assert found["inflow"] == {"p10": 6, "p50": 8, "p90": 10}


def test_the_rules_keep_a_users_limit():
    limit = "model.most = pyo.Constraint(model.USERS, rule=lambda m, *u: m.release[u] <= 0.25)\n"
    folder = quarterly(scenarios=forecast(1, x={"A": [4] * 4, "B": [4] * 4}))
    found = bp.outlook(folder, 3, VOLUMES, model=edited_model(limit, "deterministic"))
    assert found.summary()["reservoirs"]["A"]["p50"] == approx([13.75, 17.5])
    assert found.allocation.volume.tolist() == approx([0.5] * 4)
    found = bp.outlook(folder, 1, VOLUMES, model=edited_model(limit, "assured"))
    assert found.allocation.volume.tolist() == approx([1] * 4, abs=1e-5)


def test_a_stage_between_its_levels_holds_only_if_it_is_named():
    folder, volumes = quarterly(**STAGED), {"A": 30, "B": 0}
    unsure, named, none = (
        bp.outlook(folder, 3, volumes, in_force=given) for given in (None, "Level 1.A", "none")
    )
    assert unsure.volume[:, 0, 0] == approx([30, 30]) and "--in-force" in unsure.warnings[0]
    assert named.volume[:, 0, 0] == approx([32, 34]) and not named.warnings
    assert none.volume[:, 0, 0] == approx([30, 30]) and not none.warnings
    assert "lifted" in bp.outlook(folder, 3, {"A": 70, "B": 0}, in_force="level 1.a").warnings[0]


@pytest.mark.parametrize("saved", ["month", "month.xlsx"])
@pytest.mark.parametrize(("then", "deliver"), [(10, 2), (70, 4)])
def test_a_saved_month_carries_the_stages(saved, then, deliver):
    folder = quarterly(**STAGED)
    promised = bp.plan(folder, "rules")
    bp.write_plan(bp.replan(folder, 2, {"A": then, "B": 0}, promised=promised), saved)
    found = bp.replan(folder, 3, {"A": 30, "B": 0}, promised=saved)
    assert found.this_period["users"][0]["deliver"] == approx(deliver) and not found.warnings
    # Two periods on, it may have been lifted in between.
    assert "--in-force" in bp.replan(folder, 4, {"A": 30, "B": 0}, promised=saved).warnings[0]


def test_the_season_so_far_from_a_file_a_dict_or_the_history():
    Path("so_far.csv").write_text("reservoir,period,inflow (GL)\nA,Jan,6.25\nB,1,18.75\n")
    longer = quarterly(history=on_a_line() + "2008-01-01,6.25,18.75\n")
    for folder, given in (
        (quarterly(), "so_far.csv"),
        (quarterly(), {"A": [6.25], "B": [18.75]}),
        (longer, None),
    ):
        found = bp.outlook(folder, "April", VOLUMES, observed=given).summary()
        assert found["inflow"] == approx(dict.fromkeys(("p10", "p50", "p90"), 60))
        assert (found["inflow_used"], found["warnings"]) == ("season so far", [])
        plan = bp.replan(folder, 2, VOLUMES, "deterministic", observed=given)
        assert plan.paths["inflow"][0] == approx([5, 5, 5])
    plain = bp.outlook(quarterly(), 2, VOLUMES).summary()["inflow"]
    assert bp.outlook(longer, 2, VOLUMES, observed="none").summary()["inflow"] == plain
    assert "Bring it up to date" in bp.outlook(longer, 3, VOLUMES).notes[0]


def test_part_of_the_season_so_far_is_compared_with_the_same_part():
    found = bp.outlook(quarterly(), 2, VOLUMES, observed={"A": [6.25]})
    assert found.summary()["inflow"]["p50"] == approx(60)
    assert "lacks some periods for B" in found.warnings[0]


def test_a_forecast_comes_before_the_season_so_far():
    folder, so_far = quarterly(scenarios=forecast(2, x=[13] * 3)), {"A": [6.25], "B": [18.75]}
    assert "--observed was not used" in bp.outlook(folder, 2, VOLUMES, observed=so_far).warnings[0]
    found = bp.outlook(folder, 2, VOLUMES, observed=so_far, no_forecast=True)
    assert found.summary()["inflow"]["p50"] == approx(60)


def test_new_inflow_is_no_change_of_basin_for_a_promise():
    folder = quarterly()
    bp.write_plan(bp.plan(folder), "plan")
    (folder / "scenarios.csv").write_text(forecast(1, x=[4] * 4))
    assert not bp.replan(folder, 2, VOLUMES, promised="plan").warnings
    assert "has changed" in bp.simulate(folder, "plan").warnings[0]
    (folder / "shortfall.csv").write_text("cost\n9\n")
    assert "has changed" in bp.replan(folder, 2, VOLUMES, promised="plan").warnings[0]


@pytest.mark.parametrize(
    ("tables", "given", "words"),
    [
        ({}, {"periods": 9}, "up to two years"),
        ({}, {"periods": 0}, "cannot be 0"),
        ({"toml": QUARTERS.replace("4", "3")}, {"periods": 3}, "not a whole, dated year"),
        ({"history": None, "scenarios": forecast(1, x=[1] * 4)}, {"periods": 4}, "add history"),
        ({}, {"from_period": "May"}, "no period of the season starts in May"),
        ({}, {"from_period": 5}, "there is no period 5"),
        ({}, {"in_force": "alert"}, "no drought stage 'alert'"),
        (STAGED, {"in_force": ["level 1"]}, "Did you mean 'level 1.a'"),
        ({}, {"observed": {"A": [1, 2]}}, "period 2 is not over yet"),
        ({}, {"observed": {"C": [1]}}, "the basin has no C"),
        ({}, {"observed": {"A": [-999]}}, "code for a missing reading"),
        ({}, {"observed": "absent.csv"}, "absent.csv"),
        ({"history": on_a_line(years=4)}, {"observed": {"A": [1]}}, "at least 5 years"),
        ({}, {"lookahead": 3}, "--lookahead"),
    ],
)
def test_bad_requests(tables, given, words):
    with pytest.raises(bp.InputError, match=words):
        bp.outlook(quarterly(**tables), **{"from_period": 2, "volumes": VOLUMES} | given)


@pytest.mark.slow
def test_the_command_saves_the_orders_the_page_and_the_tables():
    name = "<b>=$x$</b>"
    tables = {
        key: text and text.replace("town", name).replace("level 1.a", "_low")
        for key, text in STAGED.items()
    }
    folder = quarterly(**tables)
    bp.write_plan(bp.plan(folder), "plan")
    Path("now.csv").write_text(csv("reservoir,volume", VOLUMES.items()))
    command = "outlook", folder, "--from-period", "Apr", "--volumes", "now.csv"
    said = run(*command, "--promised", "plan", "--save", "april", "--out", "page.html").stdout
    assert "Deliver in Apr-Jun" in said and "Allocation if" in said
    assert json.loads(Path("april/summary.json").read_text())["stages_in_force"] == {"_low": True}
    page = Path("page.html").read_text()
    assert name not in page and "&lt;b&gt;=$x$" in page and page.count("<svg") == 2
    assert not any(word in page + said for word in ("profit", "cost", "price"))

    assert "exists" in run(*command, "--out", "page.html", code=2).stderr
    assert "--promised" in run(*command, "--save", "may", code=2).stderr
    assert ".html" in run(*command, "--out", "page.pdf", code=2).stderr
    bp.write_outlook(bp.outlook(folder, 2, VOLUMES), "tables", figure_format="svg")
    assert len(list(Path("tables").iterdir())) == 7
    assert Path("tables/outlook_storage.csv").read_text().splitlines()[1] == "A,2,Apr-Jun,12,12,12"
