"""Tuning the control curves."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import CASES, basin, csv, ruled_tables, run, run_profits, write

import basinplan as bp
from analysis import known_rivers
from basinplan.notebook import as_text
from basinplan.studies.supply.curve_shapes import CurveShapes, read_reserve

DEAD, CAPACITY = 32.35, 647  # of the lakes that the stages watch in cases/stages


@pytest.fixture(scope="module")
def staged():
    return bp.read_basin(CASES / "stages")


@pytest.mark.parametrize("reserve", [None, 150, "25%"])
@pytest.mark.parametrize("seed", range(5))
def test_any_curves_keep_half_their_distance_and_the_reserve(staged, seed, reserve):
    numbers = np.random.default_rng(seed).normal(0, 3**seed / 9, 6)
    new = CurveShapes(staged, read_reserve(reserve)).basin_with(numbers).drought_stages
    (alert, emergency), (old_alert, old_emergency) = new.below, staged.drought_stages.below
    least = {None: (DEAD + old_emergency) / 2, 150: 150, "25%": CAPACITY / 4}[reserve]
    assert (emergency >= least).all()
    assert (alert - emergency >= (old_alert - old_emergency) / 2).all()
    assert (new.below <= new.until).all() and (new.until <= CAPACITY).all()
    assert new.once_in == {"alert": 5, "emergency": 20}


@pytest.mark.parametrize(
    ("reserve", "words"),
    [
        ("plenty", "such as 20%"),
        (-1, "such as 20%"),
        ("nan", "such as 20%"),
        (0.2, "write 20%"),
        ("99%", "leaves no room"),
    ],
)
def test_a_reserve_that_cannot_be_meant(staged, reserve, words):
    with pytest.raises(bp.InputError, match=words):
        bp.tune(staged, reserve=reserve)


@pytest.mark.slow
def test_tuning_gains_clearly_on_years_that_it_did_not_see(staged):
    tuned = bp.tune(staged, reliability=0.98, workers=1)
    assert tuned.is_better
    assert 0 < tuned.gain.low < tuned.after - tuned.before < tuned.gain.high
    assert tuned.basin.restrictions == staged.restrictions
    # Years that neither searched nor judged must bear it out.
    old, new = (
        bp.safe_yield(each, reliability=0.98, synthetic=8000, seed=7, workers=1).volume
        for each in (staged, tuned.basin)
    )
    assert new > 1.003 * old


@pytest.mark.slow
def test_a_gain_that_too_few_years_cannot_show_is_not_claimed():
    lake = known_rivers.lake(known_rivers.inflows("skewed", 1, 1)[0], stage_below=80)
    years = known_rivers.as_table(known_rivers.inflows("skewed", 8, 2))
    tuned = bp.tune(lake, reliability=0.9, replicates=years, reserve=100, workers=1)
    assert tuned.gain.mean > 0
    assert (tuned.is_better, tuned.after, tuned.basin.digest) == (False, tuned.before, lake.digest)
    assert "only on 5 replicates or more" in " ".join(as_text(tuned).split())
    assert "under the reserve that you asked for" in tuned.warnings[-1]


@pytest.mark.slow
def test_curves_that_are_no_better_are_not_written():
    inflow = np.random.default_rng(0).gamma(4, 2, 10).round(2)
    days = (f"{2000 + n // 2}-{1 + 6 * (n % 2):02}-01" for n in range(10))
    old = write(
        toml='periods = 2\nperiod_length = "6 months"\nstart = "January"\n',
        stages="stage,reservoir,below\nidle,A,40%\n",
        history=csv("date,A", zip(days, inflow, strict=True)),
    )
    before = {path: path.read_bytes() for path in old.iterdir()}
    terms = ("--for", "profit", "--reliability", 0.01, "--synthetic", 50, "--reserve", "10%")
    assert "no better" in run("tune", old, "--out", "new", "--figures", "drawn", *terms).stdout
    assert {path: path.read_bytes() for path in old.iterdir()} == before
    assert bp.read_basin("new").drought_stages.below.tolist() == [[40, 40]]
    assert Path("drawn/curves.png").exists()
    figures = json.loads(run("tune", old, "--out", "again", "--json", *terms).stdout)
    assert (figures["is_better"], figures["gain_high"], figures["reserve"]) == (False, 0, {"A": 10})
    assert "part of the input" in run("tune", old, "--out", old, "--force", code=2).stderr


def test_the_profit_that_is_tuned_is_the_ledgers():
    priced = basin(**ruled_tables(3) | {"shortfall": "up_to,cost\n1,4\n,6\n"})
    tested = bp.backtest(priced, ["rules"], continuous=True, workers=1).profits("rules")
    # The backtest spreads a credit for the last storage evenly over its years.
    assert np.diff(run_profits(priced)) == approx(np.diff(tested), abs=1e-6)
    assert np.ptp(tested) > 1
