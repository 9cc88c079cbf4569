"""Operation on many periods, with those ahead merged into blocks."""

import numpy as np
import pytest
from pytest import approx
from support import basin, csv, edited_model, operated, rich_basin, sequences

import basinplan as bp
from basinplan.planning.options import PlanOptions
from basinplan.policies.lookahead import blocks
from basinplan.policies.lookahead.policy import LookAhead
from basinplan.simulation.state import State


def long_season(periods=60, **tables):
    """One lake with a town, on an inflow of 1 or 3 in every period."""
    return basin(
        **{
            "toml": f"periods = {periods}",
            "reservoirs": "reservoir,capacity,initial,final,timing\nA,100,50,0,same-period",
            "demands": "reservoir,demand,value,cut_cost\nA,2,1,1.5",
            "shortfall": "cost\n5",
            "scenarios": sequences(dry=[1] * periods, wet=[3] * periods),
        }
        | tables
    )


def first_view(made_up):
    policy = LookAhead(made_up, PlanOptions())
    policy.promise(State.opening(made_up.network).for_runs(made_up.network, 1, True))
    return policy._solver(0, True).view


def test_the_program_does_not_grow_with_the_periods():
    assert len({len(first_view(long_season(n)).program) for n in (12, 60, 365)}) == 1


def test_a_year_of_months_is_seen_in_full():
    assert first_view(long_season(12)).ends.tolist() == list(range(12))


def test_blocks_are_short_nearby_and_end_at_a_limit():
    ends = first_view(long_season(200, storage="reservoir,period,minimum\nA,137,80")).ends
    assert 136 in ends and ends[1] < 4 and ends[-1] == 199


@pytest.mark.parametrize(
    ("seed", "smooth", "options"),
    [(0, False, {}), (1, False, {}), (2, False, {"cvar_weight": 0.5}), (3, True, {})],
)
@pytest.mark.slow
def test_merged_operation_earns_what_full_detail_does(seed, smooth, options, monkeypatch):
    made_up = rich_basin(seed, 3, smooth, periods=22)

    def profit():
        return bp.plan(made_up, "adaptive", solver="highs", **options).operated["mean_profit"]

    merged = profit()
    monkeypatch.setattr(blocks, "BLOCKS", 22)
    assert merged == approx(profit(), rel=0.003)


def test_water_is_kept_for_a_dear_user_far_ahead():
    """There are 50 in store and no inflow. The city's 40 leave 10 for the farms."""
    demands = "reservoir,user,period,demand,value,cut_cost\nA,farms,,2,1,1\nA,city,51-60,4,3,4"
    made_up = long_season(demands=demands, scenarios=sequences(none=[0] * 60))
    users = made_up.network.releases
    end = operated(made_up, users.maximum, np.zeros((1, 1, 60)))
    assert np.bincount(users.owner, end.delivered[:, 0]) == approx([10, 40])


def test_a_ramp_starts_in_time_for_a_limit_far_ahead():
    """The link pays, but may carry only 0.5 from period 47, and can fall by only 0.05 a period."""
    links = "from,capacity,cost,ramp,initial_flow,group\nA,2,-1,0.05,2,works"
    limits = "group,period,maximum\nworks,47-60,0.5"
    made_up = long_season(links=links, limits=limits, scenarios=sequences(wet=[9] * 60))
    end = operated(made_up, np.zeros(60), np.full((1, 1, 60), 9.0))
    assert end.flow[:, 0] == approx(np.clip(0.5 + 0.05 * (46 - np.arange(60)), 0.5, 2), abs=1e-7)


def test_a_users_limits_that_no_straight_line_can_meet():
    model = edited_model(
        "model.high = pyo.Constraint(model.S, rule=lambda m, s: m.volume[s, 'A', 50] >= 99)\n"
        "model.low = pyo.Constraint(model.S, rule=lambda m, s: m.volume[s, 'A', 51] <= 1)\n",
        "adaptive",
    )
    volume = bp.plan(long_season(), "adaptive", model=model).operation.trace.volume
    assert volume[49].min() > 99 - 1e-6 and volume[50].max() < 1 + 1e-6


def test_limits_with_more_bends_than_blocks_are_met_period_by_period():
    """The lake is drawn down to 20 in each even period. The next ends at 20 + 70 - 2 = 88."""
    model = edited_model(
        "model.high = pyo.Constraint(\n"
        "    model.S, range(1, 21, 2), rule=lambda m, s, t: m.volume[s, 'A', t] >= 80)\n"
        "model.low = pyo.Constraint(\n"
        "    model.S, range(2, 21, 2), rule=lambda m, s, t: m.volume[s, 'A', t] <= 20)\n",
        "adaptive",
    )
    made_up = long_season(20, scenarios=sequences(only=[70, 0] * 10))
    found = bp.plan(made_up, "adaptive", model=model)
    assert found.operation.trace.volume.ravel() == approx([100, 20] + [88, 20] * 9)
    assert found.operated["mean_profit"] == approx(2 * 20)


def test_a_licence_is_spent_where_it_earns_most():
    rows = [("A", "farms", t, 2, 1 + (t > 45), 1 + (t > 45), "licence") for t in range(1, 61)]
    made_up = long_season(
        demands=csv("reservoir,user,period,demand,value,cut_cost,group", rows),
        limits="group,over,maximum\nlicence,total,36",
    )
    delivered = operated(made_up, np.full(60, 2.0), np.full((1, 1, 60), 3.0)).delivered[:, 0]
    assert (delivered[:45].sum(), delivered[45:].sum()) == approx((6, 30))
