"""The dry end of synthetic and supplied years, against the record's."""

import numpy as np
import pytest
from pytest import approx
from support import FAULTS

import basinplan as bp
from analysis.known_rivers import RIVERS, as_table, inflows, lake

BASINS = FAULTS / "basins"


def totals(basin, years):
    return bp.synthetic_years(basin, years).groupby(["replicate", "year"]).inflow.sum().to_numpy()


def test_years_with_no_flow_keep_their_share():
    assert np.mean(totals(BASINS / "synthetic_dry_years", 4000) == 0) == approx(8 / 20, abs=0.03)
    ran = bp.run(BASINS / "synthetic_dry_years", synthetic=2000, workers=1)
    assert ran.users.annual_reliability[0] <= 0.93


def test_a_lake_that_the_record_empties_is_emptied_by_synthetic_years():
    ran = bp.run(BASINS / "synthetic_mild", synthetic=2000, workers=1)
    assert ran.summary()["reservoirs"]["Lake"]["lowest"] == approx(0, abs=1e-9)


@pytest.mark.parametrize("river", RIVERS)
@pytest.mark.parametrize("seed", range(3))
def test_the_whole_distribution_is_kept(river, seed):
    record = inflows(river, 1, seed)[0]
    made = totals(lake(record), 20_000)
    assert made.mean() == approx(record.mean(), rel=0.04)
    assert made.std() == approx(record.std(ddof=1), rel=0.12)
    for level in np.quantile(record, [0.1, 0.25, 0.5, 0.9]):
        assert np.mean(made <= level) == approx(np.mean(record <= level), abs=0.06)
    assert 0 <= made.min() <= record.min()


def test_the_driest_runs_by_hand_and_the_warning_when_a_set_is_milder():
    record, mild = np.full(50, 100.0), np.full((6, 50), 100.0)
    record[10:13], mild[:, 20] = (10, 20, 30), 5
    ran = bp.run(lake(record), replicates=as_table(mild), workers=1)
    runs = ran.summary()["driest_runs"]
    assert [(each["years"], each["record"], each["is_milder"]) for each in runs] == [
        (1, 10, False),
        (2, 15, True),
        (3, 20, True),
        (5, 52, True),
    ]
    assert [each["lowest"] for each in runs] == approx([5, 52.5, 205 / 3, 81])
    for result in (ran, bp.safe_yield(lake(record), replicates=as_table(mild), workers=1)):
        (warning,) = (each for each in result.warnings if "milder than the record" in each)
        assert "2, 3 and 5 years" in warning
        assert "trust the record's answer" in warning


def test_a_set_from_the_records_own_river_gets_no_warning():
    years = as_table(inflows("skewed", 100, 2))
    ran = bp.run(lake(inflows("skewed", 1, 1)[0]), replicates=years, workers=1)
    assert len(ran.summary()["driest_runs"]) == 4
    assert not ran.warnings
