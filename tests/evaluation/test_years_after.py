"""Carry-over curves, the continuous backtest and the allocation table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import (
    CASES,
    MONTHLY,
    basin,
    csv,
    history,
    run_json,
    sequences,
    shared,
    write,
)

import basinplan as bp
from analysis.generate import generate
from basinplan.evaluation.continuous import Record, Run, Runs
from basinplan.planning.options import PlanOptions
from basinplan.policies.lookahead import policy, promising
from basinplan.policies.methods import method_named
from basinplan.simulation.statistics import block_interval

YEARLY = 'periods = 1\nperiod_length = "year"\nstart = "January"'
LAKE = "reservoir,capacity,initial,timing\nA,12,6,same-period"


def record(*inflows, **tables):
    rows = ((f"{2001 + n}-01-01", x) for n, x in enumerate(inflows))
    return basin(**{"toml": YEARLY, "reservoirs": LAKE, "history": csv("date,A", rows)} | tables)


def test_curves_by_hand():
    # With no inflow, each 2 units wait one more year for the user, and are discounted once more.
    curves = bp.carryover(record(0, 0, demands="reservoir,demand,value\nA,2,1"), discount=0.5)
    assert curves.settled
    assert list(curves.table.up_to) == [2, 4, 6, 8, 10, 12]
    assert list(curves.table.value) == approx([0.5**k for k in range(1, 7)])


def test_cvar_carries_through_to_the_curves():
    years = record(0, 9, 9, 9, 9, demands="reservoir,demand,value,minimum\nA,5,1,5")
    plain, cautious = (
        bp.carryover(years, cvar_weight=w, cvar_level=0.8).table.value for w in (0, 0.9)
    )
    assert cautious[0] > 2 * plain[0]


@pytest.mark.parametrize("form", ["folder", "basin.dat", "basin.xlsx"])
def test_the_command_writes_the_curves_and_never_over_others_unasked(form):
    bp.write_basin(CASES / "valley", form)
    curves = run_json("carryover", form)["curves"]
    read = bp.read_basin(form)
    assert [row.value for row in read.carryover] == [row["value"] for row in curves]
    assert replace(read, carryover=()) == bp.read_basin(CASES / "valley")
    with pytest.raises(bp.InputError, match="--force"):
        bp.carryover(form, write=True)
    bp.carryover(form, write=True, force=True, discount=0.5)
    assert bp.read_basin(form).carryover[0].value < read.carryover[0].value


def test_what_a_curve_replaces_or_makes_too_dear_is_said():
    messages = [w.message for w in basin(carryover="reservoir,value\nA,3").warnings]
    assert len([message for message in messages if "replace the final volume of A" in message]) == 1
    assert "worth more (3) than it costs to buy (2.5)" in messages[-1]


def test_the_continuous_backtest_by_hand():
    # Each year promises its opening volume, less the 6 aimed at, plus the mean of the other years.
    tested = bp.backtest(record(3, 6, 0, 3), ["deterministic"], continuous=True)
    years = tested.by_year.query("method == 'deterministic'")
    assert list(years.water_promised) == approx([3, 2, 8, 0])
    assert list(years.final_storage) == approx([6, 10, 2, 5])
    worth = tested.curves.basin.network.carryover.value(np.array([[5.0, 6.0]]))[0]
    assert years.profit.sum() == approx(13 + worth[0] - worth[1])
    summary = tested.summary()
    assert list(summary["methods"]) == ["deterministic", "deterministic+carryover"]
    assert max(each["mean_profit"] for each in summary["methods"].values()) <= summary["ceiling"]


def test_the_ceiling_by_hand():
    # All 18 units can be delivered, and that beats keeping any at a discount.
    # The 6 that were in store at the start are charged at next year's worth.
    result = bp.backtest(record(3, 6, 0, 3), ["deterministic"], continuous=True)
    assert result.ceiling == approx((18 - 6 * 0.97) / 4)


def test_a_block_is_planned_without_its_own_years():
    firsts = [
        bp.backtest(record(x, 6, 0, 3), ["adaptive"], continuous=True).by_year.query(
            "year == '2001'"
        )
        for x in (0, 30)
    ]
    assert list(firsts[0].water_promised) == approx(list(firsts[1].water_promised))


def test_reusing_the_operator_changes_nothing(monkeypatch):
    highland = bp.example("highland")
    years = highland.sequences.subset(np.arange(24) < 8)
    run = Run("adaptive", method_named("adaptive"), ((),) * 4)
    runs = Runs(Record(highland, years, PlanOptions(), 0.97), (run,))
    reused = [season.profit for season in runs(0)]
    for module in (policy, promising):
        monkeypatch.setattr(module, "can_reopen", lambda *_: False)
    assert [season.profit for season in runs(0)] == approx(reused, rel=1e-6)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"scenarios": sequences(a=[1, 1], b=[2, 2])}, "no dated history"),
        (
            {
                "toml": MONTHLY.replace("12", "6"),
                "history": history("2000-10", "2006-09", step="M"),
            },
            "not a year",
        ),
        ({"toml": MONTHLY, "history": history("2000-10", "2002-09", step="M")}, "too few"),
    ],
)
def test_why_a_basin_cannot_run_continuously(tables, words):
    with pytest.raises(bp.InputError, match=words):
        bp.backtest(basin(**tables), continuous=True)


def test_storage_carries_across_a_gap():
    tested = bp.backtest(record(3, 6, "", 0, 3), ["deterministic"], continuous=True)
    assert list(tested.by_year.final_storage[:4]) == approx([6, 10, 2, 5])
    assert "gap between 2002 and 2004" in tested.notes[0]


def test_runs_of_dry_years_widen_the_interval():
    runs = np.repeat(np.random.default_rng(0).normal(size=10), 10)
    shuffled = np.random.default_rng(1).permutation(runs)
    assert np.ptp(block_interval(runs, 0)) > 1.8 * np.ptp(block_interval(shuffled, 0))


def test_workers_give_the_same_years():
    years = generate(Path("years"), 2, 12, sequences=4, dated=True)
    alone = bp.backtest(years, ["adaptive"], continuous=True, workers=1).summary()
    spread = run_json("backtest", years, "--method", "adaptive", "--continuous", "--workers", 2)
    assert [row["profit"] for row in spread["by_year"]] == approx(
        [row["profit"] for row in alone["by_year"]]
    )


@pytest.mark.parametrize(
    ("case", "baseline", "ceiling", "share"),
    [("sacramento", 11_228, 12_592, 0.56), ("new_york", 476_340, 516_442, 0.46)],
)
def test_real_records_against_an_independent_program(case, baseline, ceiling, share):
    summary = bp.backtest(
        shared(f"cases/{case}"), ["adaptive"], continuous=True, workers=1
    ).summary()
    assert summary["ceiling"] == approx(ceiling, rel=1e-4)
    closed = summary["methods"]["adaptive+carryover"]["mean_profit"] - baseline
    assert closed / (ceiling - baseline) > share - 0.05


def test_the_allocation_table_by_hand():
    # Water left is worth 0.4, so all that is sure is promised; a wet year's 4 more are kept.
    lake = record(
        0, 4, carryover="reservoir,value\nA,0.4", demands="reservoir,user,demand,value\nA,x,8,1"
    )
    table = bp.allocation(lake, "scenario", shares=[0.25, 0.5, 1])
    assert list(table.share_of_demand) == approx([3 / 8, 6 / 8, 1])
    assert list(table.promise_kept_chance) == approx([1] * 3)
    assert list(table.final_storage) == approx([2, 2, 6])


def test_a_sweep_of_opening_storage_keeps_the_final_volume():
    table = bp.sweep(write(), {"initial_share": [0.05, 0.1]}, ["adaptive"], samples=20)
    assert list(table.query("method == 'deterministic'").water_promised) == approx([8, 8, 13, 13])
    assert "upper bound" in table.query("method == 'adaptive'").message.iloc[0]
