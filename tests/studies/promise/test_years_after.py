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
from basinplan.planning.options import PlanOptions
from basinplan.policies.methods import method_named
from basinplan.simulation.statistics import block_interval
from basinplan.studies.promise.continuous import BlockedRecord, MethodVariant, VariantRuns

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
@pytest.mark.slow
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
    run = MethodVariant("adaptive", method_named("adaptive"), ((),) * 4)
    runs = VariantRuns(BlockedRecord(highland, years, PlanOptions(), 0.97), (run,))
    reused = [season.profit for season in runs(0)]
    monkeypatch.setattr("basinplan.planning.programs.can_reopen", lambda *_: False)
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


@pytest.mark.slow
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
@pytest.mark.slow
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


def half_years(*inflows, **tables):
    rows = ((f"{2001 + n // 2}-{1 + 6 * (n % 2):02}-01", x) for n, x in enumerate(inflows))
    toml = 'periods = 2\nperiod_length = "6 months"\nstart = "January"'
    return basin(**{"toml": toml, "reservoirs": LAKE, "history": csv("date,A", rows)} | tables)


def test_a_failure_is_followed_across_the_years_end():
    # Second halves fail, as does early 2003. Of the 4 failures with a period after, 2 recover.
    dry = half_years(
        *(30, 0, 30, 0, 0, 0, 30, 0),
        reservoirs="reservoir,capacity,initial,timing\nA,1,0,same-period",
        demands="reservoir,demand,value,minimum\nA,10,1,10",
    )
    table = bp.backtest(dry, ["deterministic"], continuous=True).reliability
    assert list(table.resilience) == approx([2 / 4] * 2)
    assert bp.backtest(dry, ["deterministic"]).reliability.resilience[0] == 0


@pytest.mark.parametrize("method", ["stochastic", "scenario", "adaptive"])
def test_a_year_closes_at_a_flow_from_which_the_next_can_start(method):
    ramped = half_years(
        *[40] * 8, links="from,period,capacity,cost,ramp\nA,1,5,-1,10\nA,2,30,-1,20"
    )
    tested = bp.backtest(ramped, [method], continuous=True)
    flows = [season.end.flow[:, 0] for season in tested.seasons[method]]
    assert np.ravel(flows) == approx([5, 15] * 4)
    assert "A to outside was kept within a ramp" in " ".join(tested.notes)


def test_where_a_licence_forbids_ramping_down_the_next_year_starts_afresh_and_says_so():
    # All 10 go in the second half. The ramp then asks for 8 in the next, where 3 is the limit.
    licensed = half_years(
        *[40] * 8,
        links="from,period,cost,ramp,group\nA,1,-1,2,g\nA,2,-5,,g",
        limits="group,period,over,maximum\ng,,total,10\ng,1,each,3",
    )
    tested = bp.backtest(licensed, ["deterministic"], continuous=True)
    assert tested.seasons["deterministic"][1].end.flow[:, 0] == approx([0, 10])
    assert "let start at any flow" in " ".join(tested.notes)


@pytest.mark.parametrize("few_cells", [0, 12_000])
@pytest.mark.slow
def test_a_backtest_judges_the_promise_that_plan_would_make(few_cells, monkeypatch):
    monkeypatch.setattr("basinplan.planning.programs._FEW_CELLS_WITH_FLOWS", few_cells)
    inflows = np.random.default_rng(0).uniform(0, 12, 16)
    users = "reservoir,demand,value,cut_cost\nA,20,1,1.3"
    years = record(*inflows, demands=users)
    alone = bp.backtest(years, ["adaptive"], lookahead=2, years=2, workers=1).seasons["adaptive"]
    plan = bp.plan(record(*inflows[:-1], demands=users), "adaptive", lookahead=2)
    assert alone[-1].first_promise[:2] == (approx(plan.schedule.release), approx(plan.objective))
    run = bp.backtest(years, ["adaptive"], continuous=True, lookahead=2, workers=1).seasons[
        "adaptive"
    ]
    for year in (13, 14, 15):
        opening = {"A": run[year - 1].volume[0, -1]}
        plan = bp.replan(record(*inflows[:12], demands=users), 1, opening, "adaptive", lookahead=2)
        assert run[year].first_promise[:2] == (
            approx(plan.schedule.release),
            approx(plan.objective),
        )


def test_only_the_latest_years_are_tested_if_so_asked():
    years = record(3, 6, 0, 3)
    whole, last = (bp.backtest(years, ["deterministic"], years=n) for n in (None, 2))
    assert last.profits("deterministic") == approx(whole.profits("deterministic")[2:])
    assert "last 2 of the 4 years" in last.notes[0]
    # From the initial 6, the third year promises the others' mean of 4, and the last 2 - 6 + 3.
    in_order = bp.backtest(years, ["deterministic"], continuous=True, years=2).by_year
    assert list(in_order.water_promised[:2]) == approx([4, 0])
    with pytest.raises(bp.InputError, match="--years"):
        bp.backtest(years, years=1)


def test_the_adaptive_method_asks_for_curves_on_a_record():
    years, remedy = record(3, 6, 0, 3), "Run `basinplan carryover` first"
    results = [
        bp.plan(years, "adaptive").notes,
        bp.compare(years).notes,
        bp.backtest(years).notes,
        bp.allocation(years, "adaptive").attrs["notes"],
        bp.sweep(years, {"inflow_scale": [1]}, ["adaptive"]).attrs["notes"],
    ]
    assert [remedy in " ".join(notes) for notes in results] == [True] * 5
    assert remedy not in " ".join(bp.plan(bp.carryover(years).basin, "adaptive").notes)


@pytest.mark.slow
def test_a_reports_evidence_is_for_the_curves_that_its_plan_uses():
    # At 2 a unit in store, nothing is released until the lake is full.
    hoarding = record(3, 6, 0, 3, carryover="reservoir,value\nA,2")
    tested = bp.backtest(hoarding, ["deterministic"], continuous=True)
    own = tested.by_year.query("method == 'deterministic+own_curves'")
    assert list(own.water_promised) == approx([0, 0, 4, 0])
    bp.write_report(hoarding, "own.html", "deterministic", workers=1)
    page = Path("own.html").read_text()
    assert f"it averaged {own.profit.mean():.4g}," in page
    assert "with the basin&#39;s own curves, which the plan uses" in page
    # Curves that came from this record are judged by curves derived in the same way without it.
    derived = bp.backtest(bp.carryover(hoarding).basin, ["deterministic"], continuous=True)
    assert (list(derived.seasons), derived.as_it_stands) == (
        ["deterministic", "deterministic+carryover"],
        "+carryover",
    )
