"""The rules run through real dates, beside the log."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import CASES, basin, csv, history, ruled_tables, run, run_json, write

import basinplan as bp
from basinplan.notebook import as_text

MONTHS = pd.date_range("2000-12-01", periods=16, freq="MS").date


def lake(outflows=(5,) * 16, **tables):
    """7 comes in each month and the town asks for 5. The log runs on past the last whole year."""
    volumes = 48 + np.cumsum(7 - np.array(outflows))
    usual = {
        "toml": 'periods = 12\nperiod_length = "month"\nstart = "January"\n',
        "reservoirs": "reservoir,capacity,initial\nA,100,10\n",
        "demands": "reservoir,user,demand,priority\nA,town,5,1\n",
        "shortfall": None,
        "history": history("2001-01", "2002-03", lambda day: 7, step="M"),
        "operations": csv(
            "date,reservoir,volume,outflow", zip(MONTHS, "A" * 16, volumes, outflows, strict=True)
        ),
    }
    return write(**usual | tables)


def test_the_fit_by_hand_and_where_they_part():
    found = bp.replay(lake([5] * 5 + [3, 1] + [5] * 9), "2001-03-01", "2001-08-31")
    assert found.volumes.volume.tolist() == [56, 58, 60, 62, 64, 66]
    assert found.volumes.logged_volume.tolist() == [56, 58, 62, 68, 70, 72]
    fit = found.fit["A"]
    assert (fit["volume"]["nse"], fit["volume"]["bias"]) == approx((1 - 112 / (658 / 3), -20 / 6))
    assert (fit["outflow"]["nse"], fit["outflow"]["bias"]) == approx((1 - 20 / 14, 1))
    words = " ".join(as_text(found).split())
    assert "from 2001-05-01 to 2001-06-30, when the run falls to 6 units below the log" in words
    assert "It lets go 6 units more than was logged" in words


def test_by_default_it_runs_the_whole_log_and_a_year_that_is_not_over():
    found = bp.replay(lake())
    assert found.dates == ("2001-01-01", "2002-03-31")
    assert [each["nse"] for each in found.fit["A"].values()] == [1, 1]
    assert not found.warnings
    assert bp.replay(lake(), "2002").dates == ("2002-01-01", "2002-03-31")
    assert "whole periods" in bp.replay(lake(), "2001-01-15", "2001-06").notes[-1]


def test_a_gap_that_outflow_does_not_explain_is_laid_to_the_inflow():
    evaporating = lake(reservoirs="reservoir,capacity,initial,evaporation\nA,100,10,1\n")
    assert "Look at the inflow and the evaporation" in " ".join(
        as_text(bp.replay(evaporating)).split()
    )


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (("1999-01-01", None), "runs from 2001-01-01 to 2002-06-30"),
        (("2001-06", "2001-03"), "whole periods"),
        (("1/3/2001", None), "such as 2014-10-01"),
        (("2001-02-30", None), "such as 2014-10-01"),
        (("2002-01", "2002-06"), "no inflow for the period from 2002-04-01"),
    ],
)
def test_dates_that_cannot_be_run(dates, words):
    record = history("2001-01", "2002-03", step="M") + "2002-06-01,A,1\n"
    with pytest.raises(bp.InputError, match=words):
        bp.replay(lake(history=record), *dates)


def same_as_a_run(read):
    ran, again = bp.run(read).volumes, bp.replay(read)
    assert "`initial` was used" in " ".join(again.warnings)
    assert again.volumes.date.tolist() == ran.date.tolist()
    assert again.volumes.volume.tolist() == approx(ran.volume.tolist(), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_from_the_initial_volumes_it_is_a_run_with_every_feature(seed):
    same_as_a_run(basin(**ruled_tables(seed)))


@pytest.mark.slow
def test_so_it_is_with_formulas_weeks_and_leap_days():
    same_as_a_run(bp.read_basin(CASES / "all_formulas"))
    same_as_a_run(bp.example("millbrook"))
    daily = {
        "toml": 'periods = 365\nperiod_length = "day"\nstart = "January"\n',
        "history": history("2003-01-01", "2005-12-31", lambda day: day.day % 11),
    }
    same_as_a_run(bp.read_basin(lake(operations=None, **daily)))


@pytest.mark.slow
def test_the_command_and_the_reports():
    folder = lake()
    found = run_json("run", folder, "--from", "2001-03-01", "--to", "2001-10-31", "--out", "out")
    assert found["fit"]["A"]["volume"] == approx(
        {"nse": 1, "bias": 0, "logged_mean": 63, "periods": 8}
    )
    assert Path("out/replay.png").exists()
    assert "one basin" in run("run", folder, "--to", "2001", "--synthetic", 9, code=2).stderr
    priced = lake(demands="reservoir,user,demand,value\nA,town,5,1\n", shortfall="cost\n3\n")
    for each, options in ((folder, {}), (priced, {"backtest": False, "candidates": 0})):
        bp.write_report(each, "page.html", force=True, workers=1, **options)
        page = Path("page.html").read_text()
        assert "closely retrace the storage of A" in page and 'id="replay"' in page


def test_the_first_day_of_1970_is_a_date_like_any_other():
    # Days are counted from it, so it is day 0.
    folder = lake(history=history("1968-01", "1971-12", lambda day: 7, step="M"), operations=None)
    assert bp.replay(folder, "1970", "1970").dates == ("1970-01-01", "1970-12-31")
    assert bp.replay(folder, "1969", "1969").dates == ("1969-01-01", "1969-12-31")
    with pytest.raises(bp.InputError, match="does not have whole periods"):
        bp.replay(lake(), "1970")


@pytest.mark.parametrize("ramp", ["1", ""])
def test_a_drought_source_with_a_ramp_makes_a_late_start_doubtful(ramp):
    """How far it can open depends on the month before, which the run has not seen."""
    folder = lake(
        links=f"from,to,name,capacity,ramp,only_in\n,A,bore,40,{ramp},dry\n",
        stages="stage,reservoir,below\ndry,A,20\n",
    )
    warnings = " ".join(bp.replay(folder, "2001-03-01").warnings)
    assert ("knows nothing of the season before 2001-03-01" in warnings) == bool(ramp)


def test_its_deliveries_and_stages_by_date():
    """The lake opens March with 54 and gains 2 a month, so the stage has ended by May."""
    staged = lake(stages="stage,reservoir,below\nlow,A,57\n")
    found = bp.replay(staged, "2001-03-01", "2001-05-31")
    assert found.deliveries.delivered.tolist() == [5, 5, 5]
    assert found.stages.in_force.tolist() == [1, 1, 0]
    assert "2001-03-01 to 2001-05-31" in repr(found)
