"""Among equally good plans, the one that people could issue."""

import numpy as np
import pytest
from pytest import approx
from support import FAULTS, SOLVERS, basin, csv, shared

import basinplan as bp

pytestmark = pytest.mark.parametrize("solver", SOLVERS)
DRY = "reservoir,period,inflow\nA,1,0"


@pytest.mark.parametrize("method", ["deterministic", "stochastic", "scenario"])
def test_a_shortage_is_shared_as_a_fraction_of_demand(solver, method):
    demands = "reservoir,user,period,demand,value\nA,x,1,4,1\nA,x,2,12,1\nA,y,2,8,1\nA,town,2,4,2"
    plan = bp.plan(basin(demands=demands, inflows=DRY), method, solver=solver, sequences=20)
    assert list(plan.releases.release) == approx([1, 3, 2, 4])


def test_many_users_settle_at_their_own_levels(solver):
    # A narrow pipe holds B to a tenth; A's users share the rest, 24 of 60.
    rows = [(name, user, 1, 1) for name in "AB" for user in range(30)]
    plan = bp.plan(
        basin(
            reservoirs="reservoir,capacity,initial,final\nA,100,30,0\nB,0,0,0",
            demands=csv("reservoir,user,demand,value", rows),
            links="from,to,capacity\nA,B,3",
            inflows=DRY,
        ),
        solver=solver,
    )
    assert list(plan.releases.release) == approx([0.4] * 60 + [0.1] * 60)


@pytest.mark.parametrize("curve", [",", "cubic,0.01"])
def test_free_pumps_never_run_both_ways(solver, curve):
    plan = bp.plan(
        basin(
            reservoirs="reservoir,capacity,initial,final\nA,100,50,0\nB,100,5,0",
            demands="reservoir,demand,value\nB,4,1",
            links=f"from,to,capacity,shape,curvature\nA,B,5,{curve}\nB,A,5,{curve}",
        ),
        solver=solver,
    )
    assert list(plan.transfers.flow) == approx([3, 0, 0, 0], abs=1e-6)


def test_a_paid_loop_is_optimal_and_is_pointed_out(solver):
    two = "reservoir,capacity,initial\nA,100,50\nB,100,50"
    plan = bp.plan(
        basin(reservoirs=two, links="from,to,capacity,cost\nA,B,5,-1\nB,A,5,0"), solver=solver
    )
    assert "both ways" in plan.warnings[0]


def test_only_a_full_reservoir_spills(solver):
    plan = bp.plan(
        basin(
            toml="periods = 3",
            reservoirs="reservoir,capacity,initial,final\nA,20,10,0",
            demands="reservoir,demand,value\nA,1,1",
            inflows="reservoir,period,inflow\nA,1,5\nA,2,30\nA,3,0",
        ),
        solver=solver,
    )
    assert list(plan.storage.volume) == approx([14, 20, 19])
    assert list(plan.storage.spill) == approx([0, 23, 0])


def test_water_value_at_a_corner_is_that_of_a_unit_more(solver):
    # The town is exactly met. A unit less would cost 2; a unit more goes to the farms.
    demands = "reservoir,user,period,demand,value\nA,town,2,10,2\nA,farms,2,10,0.5"
    plan = bp.plan(basin(demands=demands, inflows=DRY), solver=solver)
    assert list(plan.storage.water_value) == approx([0.5, 0])


@pytest.mark.parametrize("case", ["weights_tie", "weights_glpk"])
def test_priorities_written_as_huge_values(solver, case):
    released = (
        bp.plan(FAULTS / "basins" / case, solver=solver).releases.groupby("user").release.sum()
    )
    assert list(released) == approx([40, 40, 40, 40, 20])


def test_a_pond_beside_great_lakes(solver):
    assert bp.plan(FAULTS / "basins/glpk_pond", solver=solver).objective == approx(
        160_068_000, rel=1e-9
    )


def test_a_spread_of_prices_too_wide_to_follow_is_pointed_out(solver):
    wide = basin(demands="reservoir,user,demand,value\nA,x,1,1e13\nA,y,1,1", shortfall="cost\n2e13")
    assert "too wide a spread" in " ".join(bp.plan(wide, solver=solver).warnings)


def test_water_values_on_smooth_curves_are_those_of_the_true_optimum(solver):
    plan = bp.plan(FAULTS / "basins/water_value_smooth", solver=solver)
    assert plan.storage.water_value[0] == approx(20 / 11, abs=1e-5)


@pytest.mark.parametrize("method", ["deterministic", "scenario"])
def test_flows_are_as_steady_as_equal_profit_allows(solver, method):
    piped = basin(
        toml="periods = 4",
        reservoirs="reservoir,capacity,initial,final,timing\nA,100,50,0,stored\nB,100,0,0,same-period",
        demands="reservoir,period,demand,value\nB,4,12,1",
        links="from,to,cost\nA,B,0.1",
    )
    assert list(bp.plan(piped, method, solver=solver).transfers.flow) == approx([3] * 4, abs=1e-6)


@pytest.mark.parametrize(("case", "least"), [("sacramento", 531), ("new_york", 30_828)])
@pytest.mark.slow
def test_real_rivers_run_steadily(solver, case, least):
    flows = [
        bp.plan(shared(f"cases/{case}"), "scenario", solver=name).schedule.flow.reshape(-1, 12)
        for name in (solver, "highs")
    ]
    assert np.abs(np.diff(flows[0])).sum() <= 1.5 * least
    assert flows[0] == approx(flows[1], abs=1e-5 * flows[1].max())
