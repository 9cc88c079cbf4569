"""Failures, spells and levels of service, on runs that can be counted by hand."""

from itertools import groupby

import numpy as np
import pytest
from pytest import approx
from support import basin, csv, sequences

import basinplan as bp
from basinplan.simulation.failures import FailureCounter, Totals
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.reliability import Reliability
from basinplan.simulation.schedule import Schedule
from basinplan.studies.supply.standard import ServiceStandard


def yearly(inflows, initial, stage):
    """A lake of 100 that gives a town 10 a year."""
    return basin(
        toml='periods = 1\nperiod_length = "year"\nstart = "January"\n',
        reservoirs=f"reservoir,capacity,initial,timing\nA,100,{initial},same-period",
        demands="reservoir,user,demand,priority\nA,town,10,1",
        shortfall=None,
        stages=f"stage,reservoir,below,until,once_in\ndry,A,{stage}",
        history=csv("date,A", [(f"{2001 + n}-01-01", each) for n, each in enumerate(inflows)]),
    )


@pytest.mark.parametrize("seed", range(10))
def test_any_split_into_calls_counts_what_a_plain_loop_does(seed):
    random = np.random.default_rng(seed)
    depth, weights = random.random((30, 3)) * (random.random((30, 3)) < 0.6), random.random(3)
    counter, totals = FailureCounter(), Totals()
    for part in np.split(depth, np.sort(random.choice(np.arange(1, 30), 8, replace=False))):
        totals.add(
            **counter.count(part[None] > 0, weights), deepest=counter.deepest(part[None], weights)
        )
    spells = [[list(run) for fails, run in groupby(each, bool) if fails] for each in depth.T]
    assert totals["spells"] == approx(weights @ [len(each) for each in spells])
    assert totals["deepest"] == approx(weights @ [sum(map(max, each)) for each in spells])
    assert totals["followed"] == approx(weights @ (depth[:-1] > 0).sum(axis=0))
    assert totals.time_reliability == approx(np.average((depth == 0).mean(axis=0), weights=weights))


def test_a_shortage_does_not_run_on_from_one_sequence_into_the_next():
    river = basin(
        reservoirs="reservoir,capacity,initial\nA,0,0",
        demands="reservoir,demand\nA,10",
        shortfall=None,
        scenarios=sequences(late=[10, 5], early=[2, 10]),
    )
    (user,) = bp.run(river).summary()["users"]
    assert (user["resilience"], user["worst_shortfall_share"]) == approx((1, (0.5 + 0.8) / 2))


@pytest.mark.parametrize(("once_in", "is_met"), [(4, True), (4.1, False)])
def test_one_year_in_four_meets_just_that_level_of_service(once_in, is_met):
    lake = yearly([0, 100, 10, 10], 55, f"50,,{once_in}")  # it opens at 55, 45, 100 and 100
    stage = bp.run(lake).summary()["stages"]["dry"]
    assert (stage["years"], stage["is_met"]) == (1, is_met)
    assert list(ServiceStandard().is_broken(lake, np.array([[0, 4], [1, 4]]))) == [0, not is_met]


def test_a_stage_lasts_across_the_years_end():
    lake = yearly([25, 40, 10], 45, "50,80,")  # it opens at 45, 60 and 90
    assert list(bp.run(lake).stages.in_force) == [1, 1, 0]


def test_a_failure_in_the_first_period_alone_and_one_reserve_of_two():
    lakes = basin(
        reservoirs="reservoir,capacity,initial,final,timing\nA,50,0,3,same-period\nB,50,9,3,",
        scenarios=sequences(only=[0, 9]) + "only,B,1,0\nonly,B,2,0\n",
    )
    schedule, reliability = Schedule(lakes, np.array([8.0, 8]), np.zeros(0)), Reliability(lakes)
    simulate([Trial(schedule, Physics(lakes), [reliability])], lakes.sequences.inflow.T, np.ones(1))
    assert (reliability.promise_kept_chance, reliability.later_kept_chance) == (0, 1)
    assert reliability.reserve_chance == 0  # A ends with 1
