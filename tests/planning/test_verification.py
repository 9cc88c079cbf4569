"""Each check of the independent verification fires on the fault that it is for, and on no other."""

import numpy as np
import pytest
from pytest import approx
from support import CASES, basin

import basinplan as bp
from basinplan.planning.verification import Claim, largest_rule_violation, violations
from basinplan.simulation.physics import Physics
from basinplan.simulation.trace import Trace

TABLES = {
    "toml": "periods = 2",
    "reservoirs": "reservoir,capacity,initial,final,dead\nA,30,12,6,2",
    "storage": "reservoir,period,minimum\nA,1,8",
    "demands": "reservoir,user,demand,value,cut_cost,late_value,group\nA,farm,4,1,2,0.5,licence\n"
    "A,town,4,3,,,",
    "links": "from,capacity,minimum,ramp\nA,6,0.5,2",
    "limits": "group,over,minimum,maximum\nlicence,total,2,7",
    "inflows": "reservoir,period,inflow\nA,1,0\nA,1,30\nA,2,0\nA,2,30",
}


def claim(farm=(2, 2), town=(2, 2), promise=None, flow=(1, 1), inflow=(10, 10), **paths):
    """Orders for the basin above, with volumes that balance unless `drift` is added to the last."""
    spill, bought, top_up = (
        np.array(paths.get(n, [0, 0]), float) for n in ("spill", "bought", "e")
    )
    volume = 12 + np.cumsum(np.array(inflow) - farm - np.array(town) - flow - spill + bought)
    volume[1] += paths.get("drift", 0)
    by_period = (np.reshape(each, (2, 1, 1)) for each in (inflow, volume, spill, bought))
    delivered = np.array([*farm, *town], float)
    return Claim(
        delivered if promise is None else np.array(promise, float),
        delivered[:, None],
        np.array(flow, float)[:, None],
        Trace(*by_period, top_up[:1, None]),
    )


FAULTS = [
    ("a release limit", 1, {"town": (5, 2)}),
    ("a release limit", 1, {"promise": (5, 2, 2, 2)}),
    ("a release limit", 1, {"farm": (5, 2), "promise": (2, 2, 2, 2)}),
    ("a promise that may not be cut", 1, {"promise": (2, 2, 3, 2)}),
    ("a promise that may not be raised", 1, {"promise": (2, 2, 1, 2)}),
    ("a link limit", 1, {"flow": (5, 7), "farm": (1, 1), "town": (1, 1)}),
    ("a link limit", 0.5, {"flow": (0, 1)}),
    ("a ramp", 1, {"flow": (1, 4)}),
    ("a ramp", 1, {"flow": (4, 1)}),
    ("a group limit", 1, {"farm": (4, 4)}),
    ("a group limit", 1, {"farm": (1, 0)}),
    ("the water balance", 1, {"drift": 1}),
    ("the water balance", 1, {"drift": -1}),
    ("a minimum volume", 1, {"inflow": (0, 10)}),
    ("a capacity", 1, {"inflow": (10, 19)}),
    ("the sign of a spill or purchase", 1, {"spill": (-1, 0)}),
    ("the sign of a spill or purchase", 1, {"bought": (-1, 0)}),
    ("the sign of a spill or purchase", 1, {"e": (-1,)}),
    ("the water in store", 1, {"farm": (4, 2), "town": (4, 2), "flow": (3, 1)}),
    ("a final volume", 1, {"inflow": (3, 0)}),
    ("the range of inflow", 1, {"inflow": (10, -1)}),
    ("the range of inflow", 1, {"inflow": (31, 0), "spill": (10, 0)}),
]
OUTLET, ONE_SHARE = "the capacity of an outlet", "one share for all periods"


def misses(made_up, claimed, **options):
    found = violations(made_up.network, claimed, made_up.distributions, **options)
    return {name: size for name, size in found.items() if size > 1e-9}


@pytest.mark.parametrize(("limit", "size", "fault"), FAULTS)
def test_each_fault_is_named_and_measured(limit, size, fault):
    assert misses(basin(**TABLES), claim(**fault)) == {limit: approx(size)}


def test_a_sound_claim_passes_and_no_check_goes_untested():
    made_up = basin(**TABLES)
    sizes = violations(made_up.network, claim(), made_up.distributions)
    assert max(sizes.values()) == 0
    assert set(sizes) == {limit for limit, _, _ in FAULTS} | {OUTLET, ONE_SHARE}


@pytest.mark.parametrize(
    ("limit", "fault"),
    [
        ("the water balance", {"drift": 1}),
        ("a capacity", {"inflow": (10, 19)}),
        ("the rule that only a full reservoir spills", {"spill": (1, 0)}),
        ("the sign of a spill", {"spill": (-1, 0)}),
        ("the dead storage", {"inflow": (0, -1)}),
        ("the water in store", {"farm": (4, 2), "town": (4, 2), "flow": (3, 1)}),
        ("a demand", {"town": (5, 2)}),
        ("a link limit", {"flow": (5, 7), "farm": (1, 1), "town": (1, 1)}),
        ("a group limit", {"farm": (4, 4)}),
    ],
)
def test_each_fault_in_a_run_of_the_rules(limit, fault):
    network = basin(**TABLES).network
    most = network.releases.maximum[:, None], network.open_capacity[:, None]
    assert largest_rule_violation(network, claim(), *most)[0] == 0
    assert largest_rule_violation(network, claim(**fault), *most) == (1, limit)


def test_a_flow_beyond_its_outlet():
    links, outlets = "from,name,capacity\nA,gate,6", "link,volume,capacity\ngate,0,0\ngate,24,6"
    made_up = basin(**TABLES | {"links": links, "outlets": outlets})
    assert misses(made_up, claim(flow=(4, 1))) == {OUTLET: approx(1)}  # 12 in store lets 3 pass


def test_two_shares_where_one_was_asked_for():
    demands = "reservoir,user,demand,value,group,one_share\nA,farm,4,1,licence,yes\nA,town,4,3,,"
    made_up = basin(**TABLES | {"demands": demands})
    assert misses(made_up, claim(farm=(3, 2))) == {ONE_SHARE: approx(1)}


def test_with_no_cap_a_lake_may_overfill_but_not_spill():
    made_up = basin(**TABLES)
    assert misses(made_up, claim(inflow=(10, 19)), is_capped=False) == {}
    assert misses(made_up, claim(spill=(1, 0)), is_capped=False) == {"a capacity": 1}


def test_a_missing_number_is_a_miss():
    assert misses(basin(**TABLES), claim(drift=np.nan))["the water balance"] > 1e100


@pytest.mark.parametrize("command", [bp.plan, bp.backtest])
def test_a_simulator_that_makes_water_is_caught(command, monkeypatch):
    balance = Physics.balance

    def leaky(self, t, opening, inflow, *rest, **options):
        return balance(self, t, opening, inflow + 0.5, *rest, **options)

    monkeypatch.setattr(Physics, "balance", leaky)
    options = {"workers": 1} if command is bp.backtest else {}
    with pytest.raises(bp.SolverError, match="Operation misses the water balance"):
        command(CASES / "wait_and_see", "adaptive", **options)
