"""Among equally good plans, the one that people could issue."""

import pytest
from pytest import approx
from support import SOLVERS, basin, csv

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
