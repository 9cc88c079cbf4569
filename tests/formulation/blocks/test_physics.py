"""Each feature of format 2 on a basin small enough to work by hand, then all of them together."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import CASES, SOLVERS, basin, expected, followed, profits, rich_basin, sequences

import basinplan as bp
from basinplan.planning.options import PlanOptions
from basinplan.planning.planner import make_plan
from basinplan.policies.methods import method_named
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State
from basinplan.simulation.trace import Trace

METHODS = ("deterministic", "stochastic", "scenario", "adaptive")
R = "reservoir,capacity,initial,final,timing"
TWO = f"{R}\nA,100,20,0,same-period\nB,100,0,0,same-period"
DRY = {"toml": "periods = 3", "scenarios": sequences(only=[0, 0, 0]), "shortfall": "cost\n50"}
LAKE = "reservoir,volume,area\nA,0,2\nA,100,12"

BY_HAND = {
    # The lake loses 0.5 × (2 + 0.1 × volume): 20, 18, 16.1, 14.295.
    "evaporation": (
        14.295,
        {
            "reservoirs": f"{R},evaporation_depth\nA,100,20,0,same-period,0.5",
            "areas": LAKE,
            "demands": "reservoir,period,demand,value\nA,3,99,1",
        },
    ),
    # By period 2, B has had 1.25 × 4 from before the season, and 0.75 × 8 from period 1.
    "delay": (
        11,
        {
            "reservoirs": TWO,
            "links": "from,to,capacity,delay,initial_flow\nA,B,8,1.25,4",
            "demands": "reservoir,period,demand,value\nB,2,99,1",
        },
    ),
    "return flow": (
        20 + 0.5 * 6,
        {
            "reservoirs": TWO,
            "demands": "reservoir,period,demand,value,return_to,return_share\n"
            "A,1,99,1,B,30%\nB,2,99,0.5,,",
        },
    ),
    "licence": (
        7,
        {
            "reservoirs": TWO,
            "demands": "reservoir,demand,value,group\nA,5,1,farms",
            "limits": "group,over,maximum\nfarms,total,7",
        },
    ),
    "shared pump": (
        3 * (2 * 2 + 1),
        {
            "reservoirs": TWO,
            "demands": None,
            "links": "from,name,capacity,cost,group\nA,x,2,-2,pump\nA,y,2,-1,pump+other",
            "limits": "group,maximum\npump,3",
        },
    ),
    "ramp": (
        3 + 5 + 7,
        {"reservoirs": TWO, "demands": None, "links": "from,cost,initial_flow,ramp\nA,-1,1,2"},
    ),
    # It starts 10 below the target. Each unit taken at the end earns 1 and costs 0.4.
    "rule curve": (
        20 - 0.4 * (10 + 10 + 30),
        {
            "reservoirs": f"{R},target,target_cost\nA,100,20,0,same-period,30,0.4",
            "demands": "reservoir,period,demand,value\nA,3,99,1",
        },
    ),
    # The first 5 are worth more kept. The other 15 were worth 0.5 each at the start.
    "carry-over": (
        15 - 7.5,
        {
            "reservoirs": f"{R}\nA,100,20,,same-period",
            "carryover": "reservoir,up_to,value\nA,5,2\nA,,0.5",
            "demands": "reservoir,demand,value\nA,99,1",
        },
    ),
    "junction": (
        20,
        {
            "reservoirs": f"{R},spill_to\nA,0,0,,,B\nB,100,0,0,same-period,",
            "scenarios": sequences(only=[20, 0, 0]),
            "demands": "reservoir,period,demand,value\nB,3,99,1",
        },
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("feature", BY_HAND)
def test_each_feature_in_plan_and_simulation(feature, method):
    profit, tables = BY_HAND[feature]
    result = bp.compare(basin(**DRY | tables), [method])
    assert result.plans[method].objective == approx(profit)
    assert list(result.table.mean_profit) == approx([profit] * len(result.table))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "case",
    [
        "tributary",
        "wait_and_see",
        "no_peeking",
        "flood_channel",
        "valley",
        "valley_carryover",
        "valley_physics",
    ],
)
def test_independent_answers(case, solver):
    answers, read = expected(CASES / case), bp.read_basin(CASES / case)
    jobs = [(method, {}, optimum) for method, optimum in answers["objective"].items()]
    tail = {"cvar_weight": 0.5, "cvar_level": 0.8}
    jobs += [
        (method, tail, answers[f"{method}_cvar_weight_0.5_level_0.8"]) for method in METHODS[2:]
    ]
    for method, options, optimum in jobs if solver != "ipopt" or "_" in case else jobs[2:4]:
        found = make_plan(read, method_named(method), PlanOptions(solver=solver, **options))
        assert found.objective == approx(optimum, rel=1e-6, abs=1e-6)


def test_a_flood_is_released_ahead_through_the_channel():
    plan = bp.plan(CASES / "flood_channel")
    assert (list(plan.transfers.flow), plan.storage.spill.sum()) == (approx([25, 25]), approx(0))


def test_simulation_follows_the_table_of_areas_and_plans_say_how_far_off_they_are():
    lake = basin(
        **DRY | {"reservoirs": f"{R},evaporation_depth\nA,100,50,0,same-period,1", "demands": None},
        areas="reservoir,volume,area\nA,0,0\nA,50,10\nA,100,12",
    )
    plan = bp.plan(lake)
    assert followed(lake, [], [], np.zeros((1, 1, 3))).volume[:, 0, 0] == approx([40, 32, 25.6])
    # The line through (0, 0) that fits best reaches 14.0 at 100, and only 7.0 at 50.
    assert "fitted line, which is off by up to 25% at A" in plan.warnings[0]


def accounted(made_up, inflow, delivered, flow, trace):
    """Water in less water out, from the rows alone."""
    network, periods = made_up.network, made_up.periods
    before = np.c_[network.initial, trace.volume[:-1, :, 0].T]
    balance = before[:, 0].sum() + inflow.sum() + trace.bought.sum() - trace.volume[-1].sum()
    balance -= trace.spill[:, :3].sum()  # the junction's spill stays in the basin
    balance -= sum(
        r.evaporation_depth * (1 + before[n] / 10).sum() for n, r in enumerate(made_up.reservoirs)
    )
    balance -= sum(
        d * (1 - row.return_share) for d, row in zip(delivered, network.releases.rows, strict=True)
    )
    for q, row, key in zip(flow, network.transfers.rows, network.transfers.keys, strict=True):
        arrives = (
            np.clip(periods - key[-1] - row.delay + 1, 0, 1) * (1 - row.loss) * bool(row.target)
        )
        balance -= q * (1 - arrives)
    for row in made_up.links:
        balance += (
            (row.initial_flow or 0) * (1 - row.loss) * min(row.delay, periods) * bool(row.target)
        )
    return balance


@pytest.mark.parametrize("seed", range(12))
def test_water_is_conserved_in_plans_and_in_simulation(seed):
    made_up, method = rich_basin(seed, 5, smooth=seed > 7), METHODS[seed % 4]
    plan = bp.plan(made_up, method, solver="highs")
    if plan.schedule.inflow is not None:
        volume, spill = (plan.paths[name].T[:, :, None] for name in ("volume", "spill"))
        planned = Trace(plan.schedule.inflow, volume, spill, np.zeros(1), np.zeros(1))
        assert accounted(
            made_up, plan.schedule.inflow, plan.schedule.release, plan.schedule.flow, planned
        ) == approx(0, abs=1e-6)
    for s, inflow in enumerate(made_up.sequences.inflow):
        sent = plan.schedule.release, plan.schedule.flow
        if plan.operation:
            sent = plan.operation.delivered[:, s], plan.operation.flow[:, s]
        trace = followed(made_up, *sent, inflow[None])
        assert accounted(made_up, inflow, *sent, trace) == approx(0, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_replanning_from_the_planned_state_changes_nothing(seed):
    made_up = rich_basin(seed, 1)
    plan = bp.plan(made_up, "deterministic")
    volumes = dict(zip("ABCJ", plan.paths["volume"][:, 0], strict=True))
    rest = bp.replan(made_up, 2, volumes, "deterministic", so_far=plan)
    release, _, flow = rest.whole_season()
    whole = replace(plan.schedule, release=release, flow=flow)
    assert profits(whole, made_up.sequences.inflow) == approx([plan.objective])


def test_the_next_season_gets_the_water_in_transit_and_the_last_flow():
    river = basin(
        **DRY, reservoirs=TWO, demands=None, links="from,to,delay,ramp,loss\nA,B,1.25,1,0.5"
    )
    network, none = river.network, np.zeros(0)
    end = State.observed(network, 3, np.zeros(2)).with_past(
        network, none, none, np.array([4.0, 8, 16])
    )
    after = remaining(river, end.next_season(network))
    assert after.network.in_transit[1, :3] == approx([0.25 * 4 + 0.75 * 8, 0.25 * 8, 0])
    assert after.network.ramps.before[0] == 16


@pytest.mark.parametrize("target", ["folder", "basin.dat", "basin.xlsx"])
@pytest.mark.parametrize("seed", range(2))
def test_round_trips(seed, target):
    made_up = rich_basin(seed)
    bp.write_basin(made_up, target)
    again = bp.read_basin(target)
    assert (again, again.digest, again.format) == (made_up, made_up.digest, 2)


@pytest.mark.parametrize(
    ("tables", "sentence"),
    [
        (
            {
                "links": "from,to,capacity\nA,B,3",
                "demands": "reservoir,demand,value,minimum\nB,4,1,4",
            },
            "A to B needs 3 more capacity in period 1",
        ),
        (
            {"links": "from,minimum,initial_flow,ramp\nA,5,1,3"},
            "A to outside rises by 1 more than its ramp allows in period 1",
        ),
        (
            {
                "demands": "reservoir,demand,value,minimum,group\nA,4,1,2,g",
                "limits": "group,over,maximum\ng,total,5",
            },
            "group g takes 1 more than its maximum in period 1 to period 3",
        ),
        (
            {
                "demands": "reservoir,demand,value,group\nA,9,1,g",
                "limits": "group,period,minimum\ng,2,10",
            },
            "group g takes 1 less than its minimum in period 2",
        ),
        (
            {
                "reservoirs": f"{R},dead,evaporation_depth\nA,100,20,0,same-period,18,0.5",
                "areas": LAKE,
            },
            "Evaporation alone takes A below .* lower dead, and a target",
        ),
    ],
)
def test_diagnosis_names_the_new_limits(tables, sentence):
    with pytest.raises(bp.InfeasibleError, match=sentence):
        bp.plan(basin(**DRY | {"reservoirs": TWO} | tables))


@pytest.mark.parametrize(
    ("tables", "method", "words"),
    [
        ({"toml": "periods = 2\noverflow_penalty = 3"}, "scenario", "ignores overflow_penalty"),
        (
            {"reservoirs": f"{R}\nA,0,0,,"},
            "stochastic",
            "junction A has uncertain inflow and no spill_to",
        ),
        (
            {
                "reservoirs": f"{R},spill_to\nA,1,1,0,same-period,B\nB,9,0,0,same-period,",
                "demands": "reservoir,demand,value\nB,5,1",
            },
            "deterministic",
            "from A, wanted at B. .* give the river a link",
        ),
    ],
)
def test_what_a_method_cannot_use_is_pointed_out(tables, method, words):
    assert re.search(words, " ".join(bp.plan(basin(**tables), method).warnings))


def test_only_an_initial_flow_that_is_passed_over_draws_a_warning():
    late = basin(reservoirs=TWO, links="from,to,period,delay,initial_flow\nA,B,,1,2\nA,B,2,1,5")
    assert [warning for warning in map(str, late.warnings) if "only the initial_flow" in warning]
    bp.write_basin(bp.example("highland"), "basin.dat")  # its m3/s become a volume for each month
    assert not bp.read_basin("basin.dat").warnings


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("areas", ["B,0,0\nB,5,4\nB,50,8", "B,10,1\nB,20,5"])
def test_an_empty_lake_loses_no_water_and_gains_none(areas, method):
    # One table bends, and the other would reach a negative area. Neither may touch A's 20.
    ponds = basin(
        **DRY,
        reservoirs=f"{R},evaporation_depth\nA,100,20,0,same-period,0\nB,50,0,0,same-period,1",
        areas=f"reservoir,volume,area\n{areas}",
        demands="reservoir,demand,value\nA,10,1",
        links="from,to\nA,B\nB,A",
    )
    compared = bp.compare(ponds, [method])
    assert compared.plans[method].objective == approx(20)
    assert list(compared.table.mean_profit) == approx([20] * len(compared.table))
    assert compared.summary()["methods"][method]["final_storage"] == approx(0)
