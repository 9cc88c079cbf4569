"""A new kind of term counts everywhere, with no change to anything else."""

import numpy as np
import pytest
from pytest import approx
from support import basin, history, sequences

import basinplan as bp
from basinplan.basin import terms
from basinplan.basin.terms.term import Line, Target, Term

SHARE = 0.1
TABLES = {
    "toml": "periods = 3",
    "demands": "reservoir,demand,value\nA,20,1",
    "scenarios": sequences(**{f"s{n}": [n, 3 * (n % 4), 12 - n] for n in range(12)}),
}
LAKE = "reservoir,capacity,initial,final,evaporation_depth\nA,60,40,5,{}"
AREAS = "reservoir,volume,area\nA,0,0\nA,60,60"


class Seepage(Term):
    name, target = "Seepage", Target.LOSS

    def __init__(self, basin, network):
        self.periods, self.entries = network.periods, np.arange(network.capacity.size)

    def value(self, reading, entries):
        return SHARE * reading[entries // self.periods]

    def lines(self):
        return [Line(entry, 0, SHARE) for entry in self.entries]


ANSWERS = {
    "plan": lambda lake: bp.plan(lake).objective,
    "scenario plan": lambda lake: bp.plan(lake, "scenario").objective,
    "adaptive plan": lambda lake: bp.plan(lake, "adaptive").operated["mean_profit"],
    "run": lambda lake: list(bp.run(lake).deliveries.delivered),
    "carryover": lambda lake: list(bp.carryover(lake).table.value),
    "report": lambda lake: [each["A"] for each in bp.plan(lake).losses.values()],
}


@pytest.mark.parametrize("question", ANSWERS)
def test_seepage_equals_the_same_loss_stated_as_evaporation(question, monkeypatch):
    answer = ANSWERS[question]
    evaporating = answer(basin(**TABLES, reservoirs=LAKE.format(SHARE), areas=AREAS))
    assert answer(basin(**TABLES, reservoirs=LAKE.format(0))) != approx(evaporating)
    monkeypatch.setattr(terms, "KINDS", (*terms.KINDS, Seepage))
    assert answer(basin(**TABLES, reservoirs=LAKE.format(0))) == approx(evaporating)


@pytest.mark.parametrize(("year", "last_days"), [(2001, 8), (2004, 9)])
@pytest.mark.parametrize("is_seepage", [False, True])
def test_a_loss_grows_with_the_days_of_the_long_last_week(year, last_days, is_seepage, monkeypatch):
    weekly = {
        "toml": 'periods = 52\nperiod_length = "week"\nstart = "January"',
        "demands": "reservoir,demand,priority\nA,0,1",
        "history": history(f"{year}-01-01", f"{year}-12-31", lambda day: 0),
    }
    if is_seepage:
        monkeypatch.setattr(terms, "KINDS", (*terms.KINDS, Seepage))
        lake = basin(**weekly, reservoirs=LAKE.format(0))
    else:
        lake = basin(**weekly, reservoirs=LAKE.format(SHARE), areas=AREAS)
    left = 40 * (1 - SHARE) ** 51 * (1 - SHARE * last_days / 7)
    assert bp.run(lake).summary()["reservoirs"]["A"]["last"] == approx(left)


def test_a_lake_below_its_table_gains_nothing():
    lake = basin(
        reservoirs="reservoir,capacity,initial,dead,evaporation_depth\nA,20,15,10,1",
        areas="reservoir,volume,area\nA,10,1\nA,20,6",
    )
    assert list(lake.network.terms.loss(0, np.array([[0.0, 14]]))[0]) == approx([0, 3])
