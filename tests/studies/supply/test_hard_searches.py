"""Searches on basins that do not simply hold up to a point and fail beyond it."""

import numpy as np
import pytest
from pytest import approx
from support import FAULTS, basin, csv, ruled

import basinplan as bp
from basinplan.notebook import as_text

BASINS = FAULTS / "basins"
WEIR = {
    "reservoirs": "reservoir,capacity,initial,timing\nA,100,60,same-period\nWeir,0,0,\n",
    "demands": "reservoir,user,demand,priority\nA,town,15,2\n",
    "links": "from,to,name,minimum\nWeir,A,intake,\nWeir,,river,5\n",
}
FLOWS = {"A": [0, 0], "Weir": [8, 2]}


def said(result):
    return " ".join(as_text(result).split())


@pytest.mark.parametrize(
    ("name", "capacity"), [("size_stage_level", 2.4), ("size_bigger_fails", 30)]
)
def test_a_size_is_found_from_the_basin_as_it_is(name, capacity):
    """On the way, a stage looks like a slip in one, and a larger lake fails in the other."""
    found = bp.size(BASINS / name, "Lake", workers=1)
    assert found.capacity == approx(capacity, rel=2e-3)
    assert not found.warnings


def test_a_yield_is_found_though_less_demand_would_miss_a_contract():
    assert bp.safe_yield(BASINS / "yield_contract_minimum").factor == approx(1.4236, rel=2e-3)


def test_a_river_that_is_naturally_low_is_excused_and_listed():
    # The weir can spare 3 in the first period, and is 3 short in the second whatever is drawn.
    found = bp.safe_yield(ruled(FLOWS, **WEIR))
    assert found.volume == approx(63, rel=1e-3)
    (excused,) = found.summary()["excused"]
    assert "river" in excused["limit"]
    assert (excused["years"], excused["periods"], excused["volume"]) == (1, 1, approx(3))
    assert "by 3 in all, in 1 period of 1 year" in said(found)
    assert bp.safe_yield(BASINS / "hands_off_minimum").volume == approx(126.43, rel=2e-3)


def test_a_size_excuses_that_too_but_not_what_storage_would_mend():
    assert bp.size(ruled(FLOWS, **WEIR), "A", workers=1).capacity == approx(27 / 0.6, rel=1e-3)
    # Here the lake feeds the river, and is too small for it even with no demand.
    fed = WEIR | {"links": "from,name,minimum\nA,river,40\n"}
    found = bp.size(ruled(FLOWS, **fed), "A", workers=1)
    assert (found.capacity, found.excused) == (approx(110 / 0.6, rel=1e-3), [])


def test_another_user_is_excused_only_what_it_lacks_anyway():
    tables = {
        "reservoirs": "reservoir,capacity,initial,timing\nA,100,60,same-period\nB,0,0,\n",
        "demands": "reservoir,user,demand,priority\nA,farms,5,1\nB,town,10,2\n",
        "links": "from,to,capacity\nA,B,4\n",
    }
    # The pipe leaves the town 6 short in each period. It must still get its 4.
    found = bp.safe_yield(ruled({"A": [0, 0]}, **tables), group="farms")
    assert found.volume == approx(52, rel=1e-3)
    assert [each["volume"] for each in found.excused] == [approx(12)]


@pytest.mark.parametrize(
    ("step", "years"),
    [
        ("M", {}),
        pytest.param("M", {"synthetic": 300}, marks=pytest.mark.slow),
        pytest.param("D", {}, marks=pytest.mark.slow),
    ],
)
def test_an_excused_minimum_gives_the_yield_of_a_request_that_comes_first(step, years):
    days = np.arange("2001", "2007", dtype=f"M8[{step}]").astype("M8[D]")
    periods, length = (12, "month") if step == "M" else (365, "day")
    flow = np.random.default_rng(0).gamma(2, 5, len(days)).round(1)
    tables = WEIR | {
        "toml": f'periods = {periods}\nperiod_length = "{length}"\nstart = "January"\n',
        "history": csv("date,Weir", zip(days, flow, strict=True)),
        "shortfall": None,
    }
    request = "from,to,name,minimum,priority\nWeir,A,intake,,\nWeir,,river,5,1\n"
    excusing, asking = (
        bp.safe_yield(basin(**tables | links), workers=1, **years)
        for links in ({}, {"links": request})
    )
    assert excusing.volume == approx(asking.volume, rel=2e-3)
    assert (len(excusing.excused), len(asking.excused)) == (1, 0)
    if not years:
        assert excusing.excused[0]["volume"] == approx(np.maximum(5 - flow, 0).sum(), rel=0.01)
