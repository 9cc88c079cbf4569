"""How sure a yield, a size or a gain is said to be."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import basinplan as bp
from analysis import known_rivers
from analysis.known_rivers import RIVERS, as_table, inflows, lake
from basinplan.notebook import as_text


def said(result):
    return " ".join(as_text(result).split())


def supplied(count, seed=2):
    return {"replicates": as_table(inflows("skewed", count, seed)), "workers": 1}


@pytest.fixture
def skewed():
    return lake(inflows("skewed", 1, 1)[0])


@pytest.mark.slow
@pytest.mark.parametrize("river", RIVERS)
def test_a_stated_reliability_comes_true_on_a_known_river(river):
    """A record of 50 years misleads by some points either way, so this is a mean over many."""
    assert known_rivers.reliability_reached(river, 0.9, 24) == approx(0.9, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("river", RIVERS)
def test_an_interval_holds_the_true_yield_as_often_as_it_says(river):
    # A true 95% gives under 33 of 40 about once in 1,400 tries.
    assert known_rivers.share_covered(river, 0.9, 10, 40) >= 33 / 40


def test_an_interval_is_about_as_wide_as_the_yields_of_other_sets_are_spread(skewed):
    found = bp.safe_yield(skewed, reliability=0.9, **supplied(40))
    others = [known_rivers.true_yield(inflows("skewed", 40, [3, n]), 0.9) for n in range(40)]
    low, high = found.interval
    assert low < found.volume < high
    assert high - low == approx(2 * 1.96 * np.std(others), rel=0.35)
    assert (found.summary()["yield_low"], found.summary()["yield_high"]) == (low, high)
    assert "its 95% interval is" in said(found)


def test_a_size_has_an_interval_too(skewed):
    figures = bp.size(skewed, "Lake", reliability=0.98, **supplied(20)).summary()
    assert figures["capacity_low"] < figures["capacity"] < figures["capacity_high"]


def test_no_interval_claims_more_than_the_years_can_show(skewed):
    assert bp.safe_yield(skewed).interval is None
    assert "needs 5 replicates" in said(bp.safe_yield(skewed, reliability=0.9, **supplied(4)))
    firm = bp.safe_yield(skewed, **supplied(8))
    assert firm.interval[0] is None
    assert "cannot show how much lower it may be" in said(firm)


def test_droughts_are_counted_as_runs_of_failing_years():
    # Under a demand of 130 the lake of 250 fails in a second dry year running, and in a third.
    record = np.full(50, 1000.0)
    record[[5, 6, 7, 20, 21, 30, 31]] = 0
    record[40:42] = 5
    found = bp.safe_yield(lake(record), reliability=0.92)
    assert (found.volume, found.summary()["droughts"]) == (approx(130, rel=1e-3), 4)
    assert "rests on 4 droughts" in said(found)


def test_options_side_by_side_have_intervals_and_a_gain_is_surer_than_either(skewed):
    options = {"today": skewed}
    options["raised"] = skewed.with_rows(reservoirs={"reservoir": "Lake", "capacity": 280})
    found = bp.safe_yield(options, reliability=0.9, **supplied(20))
    today, raised = found.rows()
    assert 0 < raised["gain_low"] < raised["gain"] < raised["gain_high"]
    assert raised["gain_high"] - raised["gain_low"] < today["yield_high"] - today["yield_low"]
    assert "95% intervals" in said(found)
    bp.write_side_by_side(found, "page.html")
    assert "95% intervals" in Path("page.html").read_text()
