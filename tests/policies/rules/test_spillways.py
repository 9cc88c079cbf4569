"""Several spillways at once, against an integer program for each period that is written here."""

import highspy
import numpy as np
import pytest
from pytest import approx
from support import csv, ruled

import basinplan as bp

PERIODS = 12


def test_two_spillways_in_series_keep_the_outlet_open():
    """The lower outlet passes 8 a period: 5 for the town, and the other 3 for the farms."""
    river = ruled(
        {"Upper": [4] * PERIODS, "Lower": [4] * PERIODS},
        reservoirs="reservoir,capacity,initial,timing,spill_to\n"
        "Upper,200,120,same-period,Lower\nLower,100,50,same-period,Weir\nWeir,0,0,,\n",
        links="from,to,capacity\nUpper,Lower,8\nLower,Weir,8\n",
        demands="reservoir,user,demand,priority\nWeir,town,5,1\nWeir,farms,6,2\n",
    )
    assert [user["delivered"] for user in bp.run(river).summary()["users"]] == approx([60, 36])


def random_river(seed):
    """Lakes that spill downstream to a weir, with narrow outlets and a priority for each user."""
    random = np.random.default_rng(seed)
    names = [*(f"L{n}" for n in range(random.integers(2, 6))), "Weir"]
    lakes, links = [], []
    for n, name in enumerate(names[:-1]):
        capacity, below = int(random.integers(8, 60)), random.choice(names[n + 1 : n + 3])
        timing = random.choice(["same-period", "same-period", "stored"])
        lakes.append((name, capacity, int(capacity * random.uniform(0.3, 1)), timing, below))
        links.append((name, below, random.integers(1, 9), 0, random.choice([0, 0, 0.1])))
    links.append(("Weir", "", 4, random.choice([0, 2]), 0))
    places = [*random.choice(names, 2), "Weir", "Weir"]
    users = [
        (place, f"user{priority}", random.integers(2, 9), priority)
        for place, priority in zip(places, random.permutation(4) + 1, strict=True)
    ]
    return ruled(
        {name: random.integers(0, 11, PERIODS).tolist() for name in names[:-1]},
        reservoirs=csv(
            "reservoir,capacity,initial,timing,spill_to", [*lakes, ("Weir", 0, 0, "", "")]
        ),
        links=csv("from,to,capacity,minimum,loss", links),
        demands=csv("reservoir,user,demand,priority", users),
    )


def best_period(river, opening, inflow):
    """The river's minimum that is met, each priority's delivery, and the water that is held."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
    users = sorted(river.demands, key=lambda user: user.priority)
    got = [(user, highs.addVariable(0, user.demand)) for user in users]
    sent = [(link, highs.addVariable(0, link.capacity)) for link in river.links]
    volume = {lake.name: highs.addVariable(0, lake.capacity) for lake in river.reservoirs}
    spill = {lake.name: highs.addVariable() for lake in river.reservoirs}
    for lake in river.reservoirs:
        name, is_full = lake.name, highs.addBinary()
        out = sum(x for user, x in got if user.reservoir == name)
        out += sum(x for link, x in sent if link.source == name)
        into = sum((1 - link.loss) * x for link, x in sent if link.target == name)
        into += sum(spill[above.name] for above in river.reservoirs if above.spill_to == name)
        highs.addConstr(volume[name] + out + spill[name] - into == opening[name] + inflow[name])
        highs.addConstr(volume[name] >= lake.capacity * is_full)
        highs.addConstr(spill[name] <= 500 * is_full)
        if lake.timing == "stored" and lake.capacity:
            highs.addConstr(out <= opening[name])
    last_link, to_the_sea = next((link, x) for link, x in sent if link.source == "Weir")
    met = highs.addVariable(0, last_link.minimum)
    highs.addConstr(met <= to_the_sea)
    best = []
    for aim in (met, *(x for _, x in got), sum(volume.values())):
        highs.maximize(aim)
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        best.append(highs.getObjectiveValue())
        highs.addConstr(aim >= best[-1] - 1e-7)
    return best


def check_against_integer_program(seed):
    river = random_river(seed)
    run, opening = bp.run(river), {lake.name: lake.initial for lake in river.reservoirs}
    minimum = max(link.minimum for link in river.links)
    for period, lakes in run.volumes.groupby("period"):
        lakes = lakes.set_index("reservoir")
        flows, users = (table[table.period == period] for table in (run.flows, run.deliveries))
        met = min(flows.flow[flows["from"] == "Weir"].item(), minimum)
        ours = [met, *users.sort_values("user").delivered, lakes.volume.sum()]
        assert ours == approx(best_period(river, opening, lakes.inflow), abs=1e-4), period
        opening = lakes.volume


@pytest.mark.parametrize("seed", range(12))
def test_each_period_is_as_good_as_an_integer_program(seed):
    check_against_integer_program(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 100))
def test_on_many_more_rivers(seed):
    check_against_integer_program(seed)
