"""Orders under formulas, when the period's inflow or part of the past is not known."""

import pytest
from pytest import approx
from support import basin, sequences

import basinplan as bp

LAKE = "reservoir,capacity,initial,final,timing\nA,200,{},0,same-period\n"
FOLLOWS_INFLOW = {
    "toml": "periods = 1\n",
    "reservoirs": LAKE.format(100),
    "formulas": "name,formula\nriver,inflow[A]\n",
    "scenarios": sequences(dry=[2], wet=[10]),
    "shortfall": "cost\n50\n",
}


def unpriced(**tables):
    demands = "reservoir,user,demand,priority\nA,town,6,1\n"
    return basin(**FOLLOWS_INFLOW | {"shortfall": None}, demands=demands, **tables)


def orders(read, method, inflow=None, period=1, volume=100):
    seen = None if inflow is None else {"A": inflow}
    promise = bp.plan(read, method)
    return bp.replan(read, period, {"A": volume}, promised=promise, inflow=seen)


@pytest.mark.parametrize(
    ("method", "inflow", "delivered"),
    [
        *((method, *known) for method in ("adaptive", "rules") for known in ((2, 2), (10, 6))),
        ("adaptive", None, (2 + 6) / 2),
        ("rules", None, 2),  # they count on the least inflow
    ],
)
def test_a_user_whose_offtake_follows_the_river(method, inflow, delivered):
    read = basin(
        **FOLLOWS_INFLOW,
        demands="reservoir,user,demand,value,cut_cost,group\nA,town,6,3,3.5,offtake\n",
        limits="group,maximum\nofftake,river\n",
    )
    (town,) = orders(read, method, inflow).this_period["users"]
    assert town["deliver"] == approx(delivered)


@pytest.mark.parametrize(
    ("method", "inflow", "flow"),
    [
        *((method, each, each) for method in ("adaptive", "rules") for each in (2, 10)),
        ("adaptive", None, (6 + 10) / 2),  # it orders the mean, which the wet season raises
        ("rules", None, (2 + 10) / 2),
    ],
)
def test_a_link_that_must_pass_the_inflow(method, inflow, flow):
    read = basin(
        **FOLLOWS_INFLOW,
        demands="reservoir,user,demand,value,cut_cost\nA,town,6,3,5\n",
        links="from,to,name,minimum,cost\nA,,fish,river,0.1\n",
    )
    (fish,) = orders(read, method, inflow).this_period["flows"]
    assert fish["flow"] == approx(flow)


@pytest.mark.parametrize("method", ["rules", "assured"])
@pytest.mark.parametrize(("rank", "flow"), [("", 6), (2, 2)])
def test_without_prices_a_minimum_is_raised_and_a_request_is_not(method, rank, flow):
    read = unpriced(links=f"from,to,name,minimum,priority\nA,,fish,river,{rank}\n")
    (fish,) = orders(read, method).this_period["flows"]
    assert fish["flow"] == approx(flow)


NOT_RAISED = {
    "request": {"links": "from,to,name,minimum,priority\nA,,fish,river,2\n"},
    "group": {
        "links": "from,to,name,group\nA,,fish,below\n",
        "limits": "group,minimum\nbelow,river\n",
    },
}


def warns_that_more_is_due(found):
    return any("more may be due" in each for each in found.warnings)


@pytest.mark.parametrize("method", ["rules", "assured"])
@pytest.mark.parametrize("kind", NOT_RAISED)
@pytest.mark.parametrize(("inflow", "flow"), [(None, 2), (10, 10)])
def test_the_answer_says_when_a_minimum_is_that_of_the_least_inflow(method, kind, inflow, flow):
    found = orders(unpriced(**NOT_RAISED[kind]), method, inflow)
    assert found.this_period["flows"][0]["flow"] == approx(flow)
    assert warns_that_more_is_due(found) == (inflow is None)


def test_a_minimum_that_is_raised_brings_no_such_warning():
    plain = unpriced(links="from,to,name,minimum\nA,,fish,river\n")
    assert not warns_that_more_is_due(orders(plain, "rules"))
    priced = basin(
        **FOLLOWS_INFLOW,
        **NOT_RAISED["group"],
        demands="reservoir,user,demand,value,cut_cost\nA,town,6,3,5\n",
    )
    assert not warns_that_more_is_due(orders(priced, "adaptive"))


def test_what_the_rules_must_miss_of_a_minimum_is_not_made_up():
    """A licence stops the flow at 1, whatever the inflow turns out to be."""
    read = basin(
        **FOLLOWS_INFLOW | {"shortfall": None, "formulas": "name,formula\nneed,volume[A] / 20\n"},
        demands="reservoir,user,demand,priority\nA,town,6,1\n",
        links="from,to,name,minimum,group\nA,,fish,need,licence\n",
        limits="group,over,maximum\nlicence,total,1\n",
    )
    (fish,) = orders(read, "rules").this_period["flows"]
    assert fish["flow"] == approx(1)


@pytest.mark.parametrize(("period", "is_guessed"), [(2, False), (3, True)])
def test_a_count_of_periods_in_a_stage_is_rebuilt_in_mid_season(period, is_guessed):
    """The lake opened in the stage and is in it today, but no volume between is on record."""
    read = basin(
        toml="periods = 4\n",
        reservoirs=LAKE.format(50),
        demands="reservoir,user,demand,value,cut_cost\nA,town,count,3,5\n",
        stages="stage,reservoir,below\nlow,A,80\n",
        formulas="name,formula\ncount,previous[count] + stage[low]\n",
        scenarios=sequences(only=[0, 0, 0, 0]),
    )
    found = orders(read, "rules", inflow=0, period=period, volume=40)
    assert found.this_period["users"][0]["deliver"] == approx(period)
    assert any("count must remember" in each for each in found.warnings) == is_guessed
