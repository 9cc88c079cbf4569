"""The report's table of a basin's limits, and what the plan makes of each."""

from support import basin, sequences

import basinplan as bp
from basinplan.reporting.promise.features import feature_table

TWO_PERIODS = {
    "reservoirs": "reservoir,capacity,initial,final,timing\nA,100,12,0,same-period\n",
    "scenarios": sequences(dry=[0, 2], wet=[0, 6]),
    "shortfall": "cost\n50\n",
}


def rows(**tables):
    plan = bp.plan(basin(**TWO_PERIODS | tables), "deterministic")
    return {row[0]: row[1:] for row in feature_table(plan)[1]}


def test_one_share():
    found = rows(demands="reservoir,user,demand,value,one_share\nA,farms,10,1,yes\n")
    assert found["One share"] == ["farms at A", "in every period", "80.0%"]


def test_a_ratio():
    found = rows(
        demands="reservoir,user,demand,value,group\nA,town,4,1,town\n",
        links="from,to,cost,group\nA,,0.1,fish\n",
        limits="group,minimum,per\nfish,0.5,town\n",
    )
    assert found["Ratio"] == ["fish", "at least 0.5 times town a period, 1 to 2", "0.5"]


def test_an_outlet():
    """It passes a quarter of the opening volume, which is 12 at most."""
    found = rows(
        demands="reservoir,user,demand,value\nA,town,0,1\n",
        links="from,to,name,cost\nA,,gate,-1\n",
        outlets="link,volume,capacity\ngate,0,0\ngate,100,25\n",
    )
    assert found["Outlet"][1:] == ["0 to 25 a period, by the volume", "up to 3"]


def test_a_formula():
    found = rows(
        demands="reservoir,user,demand,value\nA,town,need,1\n",
        formulas="name,formula\nneed,1 + inflow[A]\n",
    )
    assert found["Formula"] == ["need", "1 + inflow[A]", "1 to 5 on average"]
