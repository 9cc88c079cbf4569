"""`run` as a user meets it, synthetic years, and the rules as a yardstick."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import CASES, MONTHLY, basin, csv, run, run_json, sequences, shared

import basinplan as bp
from analysis.generate_rules import generate_with_stages
from analysis.synthetic import misfits
from basinplan.basin.factors import FACTORS
from basinplan.notebook import as_text

MONEY = re.compile(r"(?i)\b(profit|price|cost|money|worth|earn|buy|bought|value|pay|EUR)")


@pytest.mark.slow
def test_a_basin_with_no_prices_goes_from_init_to_a_report_with_no_word_of_money():
    run("init", "mine", "--example", "millbrook")
    said = [run("check", "mine"), run("run", "mine", "--out", "out"), run("report", "mine")]
    page = re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", Path("report.html").read_text())
    assert "hosepipe ban is in force in 5 of 40 years" in said[1].stdout
    opening = [
        "The yield is",
        "level of service of 1 in 20",
        "The allocation table",
        "Storage against",
    ]
    assert sorted(opening, key=page.index) == opening
    texts = [page, Path("out/summary.json").read_text(), *(s.stdout + s.stderr for s in said)]
    assert MONEY.findall(" ".join(texts)) == []
    stages, flows = pd.read_csv("out/stages.csv"), pd.read_csv("out/flows.csv")
    pumped = flows.query("name == 'borehole' and flow > 0").date
    assert (
        0
        < len(set(pumped) & set(stages.query("stage == 'drought order' and in_force == 1").date))
        == len(pumped)
    )
    assert Path("out/drought.png").exists()
    assert "exists" in run("run", "mine", "--out", "out", code=2).stderr
    assert "holds a basin" in run("run", "mine", "--out", "mine", code=2).stderr


@pytest.mark.parametrize(
    "work",
    [
        lambda lake: bp.plan(lake, "stochastic"),
        lambda lake: bp.compare(lake, ["scenario"]),
        lambda lake: bp.backtest(lake, ["adaptive"]),
        lambda lake: bp.allocation(lake, "deterministic"),
        lambda lake: bp.figures(lake, "scenario"),
        lambda lake: bp.sweep(lake, {"shortfall_cost": [1]}),
        bp.carryover,
        lambda lake: bp.replan(lake, 2, {"Lake": 50}, "scenario"),
    ],
)
def test_what_needs_prices_names_them(work):
    with pytest.raises(bp.InputError, match=r"value .* shortfall\.csv"):
        work(bp.read_basin(CASES / "one_lake"))


def test_a_report_on_the_rules_refuses_the_options_of_a_plan():
    with pytest.raises(bp.InputError, match="--cvar-weight is for a report on a plan"):
        bp.figures(CASES / "one_lake", cvar_weight=0.5)


def test_plans_ignore_stages_keep_a_drought_source_closed_and_say_so_once():
    staged = basin(
        reservoirs="reservoir,capacity,initial,final\nA,100,10,0\nWell,100,100,0\n",
        links="from,to,minimum,only_in\nWell,A,1,dry\n",
        stages="stage,reservoir,period,below\ndry,A,1,50%\n",
    )
    compared = bp.compare(staged, samples=20)
    assert not compared.plans["scenario"].transfers.flow.any()
    assert sum("only_in closed" in note for note in compared.notes) == 1
    assert not bp.replan(staged, 2, {"A": 1, "Well": 100}).transfers.flow.any()


def pumped_river():
    """Pumping what there is does far better than a fixed plan for the mean, and as well as any."""
    return basin(
        toml="periods = 1",
        reservoirs="reservoir,capacity,initial\nRiver,0,0\nA,0,0\nB,0,0\n",
        links="from,to\nRiver,A\nB,A\n",
        demands="reservoir,demand,value\nA,10,1\n",
        shortfall="cost\n3\n",
        scenarios=csv(
            "scenario,reservoir,period,inflow",
            [
                (s, n, 1, x)
                for s in range(4)
                for n, x in (("River", 10 * (s % 2)), ("B", 10 - 10 * (s % 2)))
            ],
        ),
    )


@pytest.mark.parametrize("judge", [bp.compare, lambda *given: bp.backtest(*given, workers=1)])
def test_a_headline_gain_is_over_the_rules_where_they_beat_the_mean_plan(judge):
    named = judge(pumped_river(), ["adaptive"])
    adaptive = named.summary()["methods"]["adaptive"]
    figures = adaptive.get("carry_over", adaptive)
    assert figures["difference"] > 10
    assert (figures["over_rules"], figures["rules_beat_baseline"]) == (approx(0), True)
    assert list(named.summary()["methods"]) == ["deterministic", "adaptive"]
    assert "earns the same as running by the rules" in " ".join(as_text(named).split())
    assert "\n  rules " in as_text(named)


def test_the_report_claims_no_gain_that_the_rules_would_make():
    bp.write_report(pumped_river(), "report.html", workers=1)
    assert "earns the same as running by the rules" in Path("report.html").read_text()


def test_the_rules_in_a_continuous_backtest_deliver_what_run_does():
    staged = bp.read_basin(generate_with_stages(Path("made"), reservoirs=2, years=8, seed=0))
    dry = FACTORS["inflow_scale"](staged, 0.7)
    staged = replace(dry, shortfall=bp.read_basin(CASES / "stages").shortfall)
    tested = bp.backtest(staged, ["rules"], continuous=True, workers=1)
    delivered = tested.by_year.query("method == 'rules'").water_delivered.sum()
    assert delivered == approx(bp.run(staged).users.delivered.sum())
    assert delivered < 0.999 * bp.run(staged).users.demand.sum()


def test_a_saved_promise_of_the_rules_simulates_as_it_was_planned():
    staged = basin(
        reservoirs="reservoir,capacity,initial,timing\nA,100,2,same-period\nWell,100,100,\n",
        links="from,to,capacity,only_in\nWell,A,3,dry\n",
        stages="stage,reservoir,below\ndry,A,50%\n",
    )
    plan = bp.plan(staged, "rules")
    assert plan.transfers.flow.any()
    bp.write_plan(plan, "saved")
    simulated = bp.simulate(staged, "saved").summary()["methods"]["plan"]
    assert simulated["carry_over"]["mean_profit"] == approx(plan.objective)


def test_synthetic_years_give_the_same_result_on_any_number_of_workers(monkeypatch):
    monkeypatch.setattr("basinplan.studies.reliability.inflow_years._MOST_REPLICATES", 4)
    alone, shared_out = (bp.run(CASES / "stages", synthetic=410, workers=n) for n in (1, 2))
    assert alone.summary()["years"] == 410
    assert alone.users.equals(shared_out.users)
    # The tables are those of the replicate with the worst year, which `synthetic_years` also gives.
    made = bp.synthetic_years(CASES / "stages", 410)
    own = made[made.replicate == alone.volumes.replicate[0]]
    assert list(alone.volumes.inflow) == approx(list(own.inflow))


def test_a_synthetic_run_says_what_it_cannot_know_and_draws_the_record_beside_it():
    found = run_json("run", CASES / "one_lake", "--synthetic", 120, "--out", "out")
    assert "cannot know more" in found["notes"][0]
    assert Path("out/synthetic.png").exists()
    with pytest.raises(bp.InputError, match="need a history"):
        bp.run(basin(scenarios=sequences(a=[1, 2])), synthetic=10)


def test_synthetic_years_at_a_daily_step_with_negative_constant_and_dry_sites():
    random, days = np.random.default_rng(0), np.arange("1990", "2020", dtype="M8[D]")
    wetness = random.lognormal(0, 0.4, 30)[days.astype("M8[Y]").astype(int) - 20]
    wet, losing = (
        wetness * random.gamma(0.5, 4, len(days)),
        wetness - 1.3 + random.normal(0, 1, len(days)),
    )
    rows = zip(days, wet.round(3), losing.round(3), [2] * len(days), strict=True)
    daily = basin(
        toml='periods = 365\nperiod_length = "day"\nstart = "January"\n',
        reservoirs="reservoir,capacity,initial\nA,9,9\nB,9,9\nC,9,9\nD,9,9\n",
        history=csv("date,A,B,C", rows),
    )
    made = bp.synthetic_years(daily, 1500).groupby("reservoir").inflow
    assert made.min().to_dict() == approx({"A": 0, "B": made.min()["B"], "C": 2, "D": 0}, abs=1e-3)
    assert made.max()[["C", "D"]].tolist() == approx([2, 0])
    assert made.mean()["B"] == approx(losing.mean(), abs=0.04)
    assert misfits(daily, 3000)["yearly spread"] < 0.1


@pytest.mark.parametrize("record", ["colorado", "trinity"])
def test_synthetic_years_keep_a_real_records_statistics(record):
    if record == "colorado":
        real = bp.read_basin(shared("cases/colorado"))
    else:
        sites = [(name, 9, 9) for name in ("Trinity", "Lewiston", "Whiskeytown", "Shasta")]
        real = basin(
            toml=MONTHLY,
            reservoirs=csv("reservoir,capacity,initial", sites),
            demands=None,
            history=shared("records/trinity_monthly.csv").read_text(),
        )
    found = misfits(real, 20_000)
    assert found["yearly mean"] < 0.03
    assert found["yearly spread"] < 0.12
    assert max(found["between sites"], found["between years"]) < 0.1
    made = bp.synthetic_years(real, 2000).groupby(["replicate", "year"]).inflow.sum()
    assert made.min() < real.sequences.inflow.sum(axis=(1, 2)).min()


def test_a_run_that_breaks_the_water_balance_is_not_shown(monkeypatch):
    from basinplan.simulation.physics import Physics

    honest = Physics.balance
    monkeypatch.setattr(
        Physics, "balance", lambda self, t, opening, *more: honest(self, t, opening + 0.01, *more)
    )
    with pytest.raises(bp.SolverError, match="water balance"):
        bp.run(CASES / "one_lake")
