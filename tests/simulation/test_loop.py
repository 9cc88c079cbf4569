"""The one loop, its state, and its step of physics."""

import numpy as np
import pytest
from pytest import approx
from support import basin, rich_basin, sequences

import basinplan as bp
from basinplan.planning.verification import Claim, violations
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.policy import Action
from basinplan.simulation.reliability import Reliability
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State
from basinplan.simulation.trace import TraceRecorder

LAKE = "reservoir,capacity,initial,final,dead,timing"


class Steps(TraceRecorder):
    def close(self, state, top_up):
        self.steps = self._steps
        super().close(state, top_up)


def lived(made_up, release, flow, inflow, start=None, **physics):
    steps, reliability = Steps(), Reliability(made_up)
    schedule = Schedule(made_up, np.array(release, float), np.array(flow, float))
    trial = Trial(schedule, Physics(made_up, **physics), [steps, reliability], start)
    inflow = np.array(inflow, float)
    (end,) = simulate([trial], inflow.T, np.ones(len(inflow)))
    return end, steps, reliability


def test_a_policy_is_handed_one_period_at_a_time():
    seen = []

    class PassOn:
        adapts = True

        def promise(self, state):
            return np.array([3.0, 3.0])

        def decide(self, state, inflow):
            seen.append((state.period, state.volume.tolist(), inflow))
            return Action(np.full((1, 2), 3.0) if inflow is None else inflow, np.zeros((0, 2)))

    lake, inflows = basin(), np.array([[[1.0, 2]], [[5, 6]]])
    (end,) = simulate([Trial(PassOn(), Physics(lake), [])], inflows, np.ones(2))
    assert [(t, inflow.tolist()) for t, _, inflow in seen] == [(0, [[1, 2]]), (1, [[5, 6]])]
    assert end.delivered.tolist() == [[1, 2], [5, 6]]
    simulate([Trial(PassOn(), Physics(lake), [], sees_inflow=False)], inflows, np.ones(2))
    assert seen[2:] == [(0, [[10, 10]], None), (1, [[8, 9]], None)]


def test_missing_water_is_bought_or_else_recorded_as_a_shortage():
    # A has 4 above dead for orders of 8, so it sends half. B then gets 2 for its 6.
    two = basin(
        toml="periods = 1",
        reservoirs=f"{LAKE}\nA,10,5,0,1,same-period\nB,10,0,0,0,same-period",
        demands="reservoir,demand,value\nA,4,1\nB,6,1",
        links="from,to\nA,B",
        inflows="reservoir,period,inflow\nA,1,0",
    )
    orders = [4, 6], [4], [[[0], [0]]]
    _, buying, _ = lived(two, *orders)
    assert buying.trace.bought[0, :, 0] == approx([4, 2])
    end, short, reliability = lived(two, *orders, buys=False)
    assert (end.delivered[:, 0], end.flow[:, 0]) == (approx([2, 2]), approx([2]))
    assert short.steps[0].shortage[:, 0] == approx([4, 4])
    assert (end.volume[:, 0], short.trace.bought.sum()) == (approx([1, 0]), 0)
    assert [user["cut_size"] for user in reliability.by_user()] == approx([2, 4])
    assert reliability.by_reservoir()["B"]["volume_reliability"] == approx(1 / 3)


def test_without_buying_losses_take_dead_storage_but_no_more_than_is_there():
    lake = basin(reservoirs=f"{LAKE}\nA,10,5,0,4,same-period")
    _, steps, _ = lived(lake, [1, 1], [], [[[-3, -9]]], buys=False)
    assert steps.trace.volume[:, 0, 0] == approx([2, 0])


def test_a_loop_of_links_cannot_deliver_water_that_is_not_there():
    ring = basin(
        toml="periods = 1",
        reservoirs=f"{LAKE}\nA,9,0,0,0,same-period\nB,9,0,0,0,same-period",
        links="from,to\nA,B\nB,A",
        inflows="reservoir,period,inflow\nA,1,0",
    )
    end, _, _ = lived(ring, [1], [1000, 1000], [[[0], [0]]], buys=False)
    assert end.delivered == approx(0)


@pytest.mark.parametrize("buys", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_any_orders_conserve_water(seed, buys):
    made_up, random = rich_basin(seed), np.random.default_rng(seed)
    network = made_up.network
    release, flow = (
        2 * e.maximum * random.random(len(e)) for e in (network.releases, network.transfers)
    )
    end, steps, _ = lived(made_up, release, flow, made_up.sequences.inflow, buys=buys)
    found = violations(
        network, Claim(release, end.delivered, end.flow, steps.trace), as_planned=False
    )
    assert max(found[name] for name in ("the water balance", "a capacity")) < 1e-9
    if buys:
        assert steps.trace.bought.any()
    else:
        assert (end.delivered < release[:, None] - 1e-6).any()


@pytest.mark.parametrize("seed", range(6))
def test_a_run_goes_on_from_a_saved_state_as_if_it_had_not_stopped(seed):
    made_up, random = rich_basin(seed), np.random.default_rng(seed)
    network, inflow = made_up.network, made_up.sequences.inflow[:1]
    release, flow = (
        e.maximum * random.random(len(e)) for e in (network.releases, network.transfers)
    )
    whole, steps, _ = lived(made_up, release, flow, inflow)
    start = State.observed(network, 1, steps.trace.volume[0, :, 0])
    start = start.with_past(network, release, release, flow)
    rest, _, _ = lived(made_up, release, flow, inflow[:, :, 1:], start)
    assert rest.volume == approx(whole.volume)
    assert rest.next_season(network).in_transit == approx(whole.next_season(network).in_transit)


def test_a_cut_is_a_failure_as_a_purchase_is():
    # In the dry half of seasons, the first of two periods is cut by 6 of the 10 promised.
    lake = basin(
        reservoirs=f"{LAKE}\nA,100,0,0,0,same-period",
        demands="reservoir,period,demand,value,cut_cost\nA,1,10,1,1.5",
        scenarios=sequences(wet=[10, 0], dry=[4, 0]),
    )
    figures = bp.compare(lake, ["adaptive"]).summary()["methods"]["adaptive"]
    assert list(figures["reservoirs"]["A"].values()) == approx([0.75, 0.7, 1, 6, 0])
