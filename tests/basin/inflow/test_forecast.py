"""A forecast beside the record, and past years that are scaled to this one."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import (
    MODELS,
    QUARTERS,
    SOLVERS,
    csv,
    forecast,
    on_a_line,
    problems,
    quarterly,
    run,
    run_json,
    write,
)

import basinplan as bp
from basinplan.basin.inflow.analogue_years import like_years, moved_to
from basinplan.basin.inflow.looking_ahead import ahead_from, looking_ahead
from basinplan.policies.methods import NAMES

WHOLE = {"dry": {"A": [0, 0, 1, 1], "B": [1] * 4}, "wet": {"A": [9, 8, 7, 6], "B": [9] * 4}}
DATED = QUARTERS + 'forecast_from = "2008-01-01"\n'
VOLUMES = {"A": 10, "B": 0}


def seen_from(t, observed=None, until=0, **tables):
    return ahead_from(bp.read_basin(quarterly(**tables)), t, None, observed, until)


def test_the_rest_of_each_year_is_scaled_along_the_line():
    """A total of 4 × 6.25 so far lies on the line at 2 × 2.5 a quarter, whatever the year."""
    ahead = seen_from(1, np.array([[6.25], [18.75]])).basin
    assert ahead.sequences.inflow[:, :, 1:] == approx(np.tile([[5.0], [15.0]], (8, 1, 3)))
    assert ahead.inflow_used.source == "season so far"


@pytest.mark.parametrize("seed", range(5))
def test_each_year_keeps_its_own_departure_from_the_line(seed):
    record = np.random.default_rng(seed).lognormal(size=(30, 2, 6)).cumsum(axis=2)
    is_known = np.tile(np.arange(6) < 2, (2, 1))
    known, rest = (np.log(record[:, cells].sum(axis=1)) for cells in (is_known, ~is_known))
    line = np.polyfit(known, rest, 1)
    moved = moved_to(record, is_known, np.full(30, 5.0), np.arange(30), [~is_known])
    departures = np.log(moved[:, ~is_known].sum(axis=1)) - np.polyval(line, np.log(5))
    assert departures == approx(rest - np.polyval(line, known))


def test_dry_and_negative_totals_give_finite_inflow():
    record = np.array([[[-1, 2]], [[0, 0]], [[3, -2]], [[5, 9]], [[8, 7]], [[2, 1]]], float)
    is_known = np.array([[True, False]])
    for total in (-4, 0, 1e9):
        moved = moved_to(record, is_known, np.full(6, total), np.arange(6), [~is_known])
        assert np.abs(moved).max() < 1000


def test_traces_take_near_years_and_do_not_all_take_the_same():
    past = np.arange(30.0)
    assert sorted(like_years(past, np.full(10, 2.0)).ravel()) == list(range(10))
    assert sorted(like_years(past, np.array([40.0]))[0]) == list(range(20, 30))


def test_a_short_forecast_is_completed_from_years_like_it():
    ahead = seen_from(0, scenarios=forecast(1, [0.25, 0.75], low=[6.25], high=[42.25])).basin
    traces = ahead.sequences
    assert traces.inflow[:, 0] == approx(np.array([[6.25, 5, 5, 5], [42.25, 13, 13, 13]]))
    assert traces.inflow[:, 1] == approx(3 * traces.inflow[:, 0])
    assert traces.probability == approx([0.25, 0.75])
    assert "completed for B and for Apr-Jun to Oct-Dec" in ahead.inflow_used.notes[1]


def test_one_trace_is_completed_from_several_years():
    ahead = seen_from(0, scenarios=forecast(1, only=[10]), history=on_a_line(years=12)).basin
    assert sorted(ahead.sequences.labels) == [f"only with {year}" for year in range(2000, 2004)]


def test_a_forecast_is_not_completed_with_what_really_came():
    toml = QUARTERS + 'forecast_from = "2002-01-01"\n'
    ahead = seen_from(0, toml=toml, scenarios=forecast(1, only=[9])).basin
    assert not any("2002" in label for label in ahead.sequences.labels)


def test_a_forecast_may_run_past_the_season_and_give_rates():
    rows = [("x", "A", period, 1) for period in ("Oct", "5", "Apr-Jun y2")]
    text = csv("scenario,reservoir,period,inflow (m3/s)", rows)
    ahead = seen_from(3, until=6, scenarios=text)
    assert ahead.seasons[0, 0, 3:6] == approx(np.array([92, 90, 91]) * 0.0864)


def test_a_forecast_issued_during_a_period_is_used_from_it():
    toml = QUARTERS + 'forecast_from = "2008-04-10"\n'
    tables = {"scenarios": forecast(3, low=[5, 5], high=[13, 13])}
    ahead = seen_from(1, toml=toml, **tables).basin
    assert ahead.sequences.inflow[:, 0, 1] == approx([5, 13])
    assert seen_from(0, toml=toml, **tables).basin.inflow_used.source == "record"
    assert seen_from(1, **tables).basin.inflow_used.source == "record"


@pytest.mark.parametrize("method", NAMES)
def test_a_whole_forecast_gives_the_plan_of_a_basin_with_only_that(method):
    demands = "reservoir,user,demand,value\nA,town,5,1\n"
    tables = {
        "demands": demands,
        "reservoirs": "reservoir,capacity,initial,final\nA,90,10,0\nB,9,0,0",
    }
    options = {"exceedance": 0.9} if method == "exceedance" else {}
    both = quarterly(scenarios=forecast(1, **WHOLE), **tables)
    alone = quarterly(scenarios=forecast(1, **WHOLE), history=None, **tables)
    record = quarterly(**tables)
    found = bp.plan(both, method, **options)
    assert found.objective == approx(bp.plan(alone, method, **options).objective)
    assert found.summary()["inflow_used"] == "forecast"
    aside = bp.plan(both, method, no_forecast=True, **options)
    assert aside.objective == approx(bp.plan(record, method, **options).objective)
    assert "set aside" in aside.notes[0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_pyomo_solve_uses_the_forecast(solver):
    folder = quarterly(toml=DATED, scenarios=forecast(1, **WHOLE))
    arguments = "solve", MODELS / "scenario.py", folder / "basin.toml", f"--solver={solver}"
    said = run(*arguments, program="pyomo").stdout
    objective = float(said.split("Objective: ")[1].split()[0])
    assert objective == approx(bp.plan(folder, "scenario").objective, rel=1e-6)
    assert objective != approx(bp.plan(folder, "scenario", no_forecast=True).objective)
    assert "forecast from 2008-01-01" in said


def test_each_answer_says_which_inflow_it_used():
    folder = quarterly(toml=DATED, scenarios=forecast(1, **WHOLE))
    bp.write_plan(bp.plan(folder), "plan")
    ahead = {
        "compare": bp.compare(folder, ["scenario"]).summary(),
        "simulate": bp.simulate(folder, "plan").summary(),
        "allocation": bp.allocation(folder, shares=[0.5], workers=1).attrs,
        "sweep": bp.sweep(folder, {"inflow_scale": [1]}, workers=1).attrs,
        "replan": bp.replan(folder, 2, VOLUMES, promised="plan").summary(),
    }
    for said in ahead.values():
        assert (said["inflow_used"], said["forecast_from"]) == ("forecast", "2008-01-01")
        assert "2 traces" in " ".join(said["notes"])
        assert "changed" not in str(said)
    assert ahead["compare"]["methods"]["scenario"]["seasons"] == 2
    screen = run("allocation", folder, "--workers", 1).stdout
    assert "the 2 forecast traces" in " ".join(screen.split())


@pytest.mark.slow
def test_the_long_run_uses_the_record():
    both, record = quarterly(scenarios=forecast(1, **WHOLE)), quarterly()
    for answer, figure in (
        (lambda basin: bp.run(basin, workers=1), "reservoirs"),
        (lambda basin: bp.safe_yield(basin, workers=1), "factor"),
        (
            lambda basin: bp.backtest(basin, ["scenario"], rolling=True, years=2, workers=1),
            "methods",
        ),
        (bp.carryover, "curves"),
    ):
        said, alone = answer(both).summary(), answer(record).summary()
        assert str(said[figure]) == str(alone[figure])
        assert said["inflow_used"] == "record" and "not the forecast" in " ".join(said["notes"])
        assert "inflow_used" not in alone
    assert bp.carryover(both).basin.forecast


@pytest.mark.parametrize("method", ["scenario", "rules"])
def test_the_report_plans_on_the_forecast(method):
    folder = quarterly(toml=DATED, scenarios=forecast(1, **WHOLE))
    more = {"candidates": 0, "backtest": False} if method == "scenario" else {}
    bp.write_report(folder, "page.html", method, workers=1, **more)
    page = Path("page.html").read_text()
    assert "forecast from 2008-01-01" in page and "2 forecast traces" in page


def test_a_forecast_that_does_not_cover_the_period_is_not_used():
    folder = quarterly(scenarios=forecast(3, x=[0, 0]))
    found = bp.plan(folder, "scenario")
    assert found.objective == bp.plan(quarterly(), "scenario").objective
    assert "is for Jul-Sep to Oct-Dec and does not cover Jan-Mar" in found.notes[0]


@pytest.mark.parametrize(("more", "is_stale"), [(1, False), (2, True)])
def test_an_old_forecast_is_warned_of(more, is_stale):
    history = on_a_line() + "".join(["2008-01-01,4,12\n", "2008-04-01,4,12\n"][:more])
    folder = quarterly(toml=DATED, scenarios=forecast(1, **WHOLE), history=history)
    assert ("out of date" in " ".join(bp.replan(folder, 3, VOLUMES).warnings)) == is_stale
    assert ("out of date" in str(run_json("check", folder))) == is_stale


def test_a_forecast_in_another_unit_is_warned_of():
    ahead = seen_from(0, scenarios=forecast(1, x=[9000])).basin
    assert "Check its unit" in ahead.inflow_used.warnings[0]


@pytest.mark.parametrize("name", ["copy", "copy.dat", "copy.xlsx"])
def test_every_file_form_holds_both(name):
    toml = QUARTERS + "forecast_from = 2008-07-01\n"
    read = bp.read_basin(
        quarterly(toml=toml, scenarios=forecast(3, [0.3, 0.7], x=[1] * 4, y=[2] * 4))
    )
    bp.write_basin(read, name)
    again = bp.read_basin(name)
    assert again == read and again.digest == read.digest and again.format == 3
    assert again.settings.forecast_from == "2008-07-01"
    assert read.digest != looking_ahead(read, no_forecast=True).digest


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"scenarios": forecast(4, x=[1]) + "x,A,1,1,\n"}, "skips period 2, 3"),
        ({"scenarios": forecast(2, x=[1, 1], y=[1])}, "scenario y has no inflow for A in period 3"),
        ({"scenarios": forecast(41, x=[1])}, "period 41 is out of range"),
        ({"scenarios": forecast(2, x={"C": [1]})}, "'C'"),
        ({"scenarios": forecast(2, x=[1]), "history": None}, "needs a history beside it"),
        ({"toml": QUARTERS + 'forecast_from = "1/2/2008"'}, "is not a date"),
        ({"inflows": "reservoir,period,inflow\nA,1,1"}, "given by both"),
    ],
)
def test_faults_in_a_forecast(tables, words):
    assert words in str(problems(quarterly(**tables))[0])


def test_a_date_that_does_not_fit_the_forecast_is_warned_of():
    read = bp.read_basin(quarterly(toml=DATED, scenarios=forecast(4, x=[1])))
    assert "starts in period 4" in str(read.warnings)


def test_no_forecast_needs_something_else_to_use():
    with pytest.raises(bp.InputError, match="no record to use instead"):
        bp.plan(write(scenarios=forecast(1, x=[1, 1])), no_forecast=True)
