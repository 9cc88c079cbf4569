"""An inflow factor must give what the same inflow, multiplied by hand, gives."""

import numpy as np
import pytest
from pytest import approx
from support import basin, csv, history, lone_lake

import basinplan as bp
from basinplan.basin.inflow.looking_ahead import looking_ahead

FACTORS = {
    "reservoirs": {"reservoir": "A", "inflow_factor": 0.5},
    "storage": {"reservoir": "A", "period": 2, "inflow_factor": "25%"},
}
QUARTERS = np.array([0.5, 0.25, 0.5, 0.5])


def by_hand(read):
    tables = {name: read.tables[name] for name in ("history", "scenarios") if name in read.tables}
    for table in tables.values():
        period = table.date.dt.quarter if "date" in table else table.period
        table["inflow"] *= QUARTERS[(period.to_numpy(int) - 1) % 4]
    return read.with_rows(**tables)


@pytest.mark.parametrize("method", ["deterministic", "stochastic", "scenario", "adaptive", "rules"])
def test_each_method_plans_on_the_multiplied_record(method):
    read = lone_lake()
    drier = bp.plan(read.with_rows(**FACTORS), method).objective
    assert drier == approx(bp.plan(by_hand(read), method).objective)
    assert drier < bp.plan(read, method).objective


def test_it_is_applied_once_to_a_forecast_and_in_mid_season():
    rows = [(name, "A", t, size * t) for name, size in (("x", 2), ("y", 3)) for t in range(2, 7)]
    read = lone_lake(scenarios=csv("scenario,reservoir,period,inflow", rows))
    pair = read.with_rows(**FACTORS), by_hand(read)
    one, other = (bp.outlook(each, 2, {"A": 5}, periods=6).summary()["inflow"] for each in pair)
    assert one == approx(other)
    one, other = (bp.replan(each, 2, {"A": 5}, "scenario").objective for each in pair)
    assert one == approx(other)


def test_a_basin_that_looks_ahead_is_saved_with_its_inflow_as_it_is():
    rows = [("x", "A", t, 8) for t in range(1, 5)]
    read = lone_lake(scenarios=csv("scenario,reservoir,period,inflow", rows))
    ahead = looking_ahead(read.with_rows(**FACTORS), None)
    bp.write_basin(ahead, "ahead")
    for each in (ahead, bp.read_basin("ahead"), ahead.with_rows()):
        assert each.distributions.mean[0] == approx(8 * QUARTERS)


def test_distributions_are_multiplied_in_the_rest_of_a_season_too():
    read = basin(inflows="reservoir,period,inflow\nA,1,2\nA,1,4\nA,2,6\n").with_rows(**FACTORS)
    assert read.distributions.mean.tolist() == [[1.5, 1.5]]
    assert bp.replan(read, 2, {"A": 1}).basin.distributions.mean.tolist() == [[1.5]]


def test_29_february_takes_the_factor_of_the_28th():
    daily = basin(
        toml='periods = 365\nperiod_length = "day"\nstart = "January"\n',
        history=history("2004-01-01", "2004-12-31"),
        storage="reservoir,period,inflow_factor\nA,Feb,0\n",
    )
    assert bp.run(daily).volumes.inflow.sum() == 366 - 29


def test_synthetic_and_supplied_years_are_the_same_years_multiplied():
    read = lone_lake()
    drier, years = read.with_rows(**FACTORS), bp.synthetic_years(read, 16, seed=3)
    scaled = years.assign(inflow=years.inflow * QUARTERS[years.period - 1])
    assert bp.synthetic_years(drier, 16, seed=3).inflow.tolist() == approx(scaled.inflow.tolist())
    delivered = bp.run(read, replicates=scaled).users.delivered[0]
    assert delivered < bp.run(read, replicates=years).users.delivered[0]
    assert bp.run(drier, replicates=years).users.delivered[0] == approx(delivered)
    assert bp.run(drier, synthetic=16, seed=3).users.delivered[0] == approx(delivered)


@pytest.mark.parametrize("form", ["folder", "basin.xlsx", "basin.dat"])
def test_every_form_holds_it(form):
    drier = lone_lake().with_rows(**FACTORS)
    bp.write_basin(drier, form)
    assert (bp.read_basin(form).digest, drier.format) == (drier.digest, 4)
