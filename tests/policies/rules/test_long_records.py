"""The two shortcuts for years of many periods, against deciding each period on its own.

Periods that are alike share a program, and a record's periods go side by side from a guess.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import basin, csv, history, sequences

import basinplan as bp
from analysis.generate_rules import generate_with_stages
from basinplan.planning.options import PlanOptions
from basinplan.policies.assured.keeping import KeptPromise
from basinplan.policies.rules.alike_periods import first_alike
from basinplan.policies.rules.predictor import Predictor
from basinplan.simulation.state import State
from basinplan.simulation.under_rules.guessed_path import GuessedYear
from basinplan.simulation.under_rules.years import Years

PERIODS = {"month": 12, "dekad": 36, "week": 52, "day": 365}


def seasonal_tables(seed, step, years=4):
    """A dry basin whose rows change a few times a year. Its record has a leap year."""
    random, periods = np.random.default_rng(seed), PERIODS[step]
    lakes, by_priority, unit = ["A", "B", "C"], seed % 3 > 0, 12 / periods

    def maybe(*choices):
        return choices[random.integers(len(choices))]

    def season():
        first, last = np.sort(random.choice(periods, 2, replace=False)) + 1
        return f"{first}-{last}"

    reservoirs = [
        (
            *(name, maybe(14, 20), 10, 1, maybe("stored", "same-period")),
            *(maybe(0, 0.1 * unit), maybe(0, 0.3 * unit), "" if by_priority else maybe(0, 0.3)),
        )
        for name in lakes
    ]
    users = [
        (
            *(name, user, period, maybe(1, 2, 3) * unit / 2, maybe(1, 2, 3)),
            *(maybe(0, 0, 0.2 * unit), *maybe(("", ""), ("J", 0.25)), "licence" * (name == "A")),
        )
        for name in lakes
        for user, period in (("farms", season()), ("town", ""))
    ]
    links = [
        (
            *(a, b, a + b, period, maybe(2, 5) * unit, maybe(0, 0, 0.2 * unit), maybe(0.05, 0.1)),
            *(maybe(0, 0.1), maybe("", "dry") if a == "C" else "", "", "", ""),
        )
        for a, b, period in (("A", "B", season()), ("A", "J", ""), ("J", "B", ""), ("C", "A", ""))
    ]
    turbine = ("B", "C", "BC", "", 3 * unit, 0, 0.1, 0, "", 0.9, 90, maybe("", 0.02))
    days = pd.date_range("2002-10-01", f"{2002 + years}-09-30")
    wetness = np.repeat(random.gamma(1.5, 1, (len(days) // 60 + 1, 4)), 60, axis=0)[: len(days)]
    flows = (wetness * random.uniform(-0.1, 1, wetness.shape) * 0.035).round(4)
    tables = {
        "reservoirs": (
            "reservoir,capacity,initial,dead,timing,evaporation_depth,evaporation,hold_value",
            [*reservoirs, ("J", 0, 0, "", "", "", "", "")],
        ),
        "storage": (
            "reservoir,period,capacity,minimum",
            [("A", season(), 11, ""), ("B", season(), "", maybe(3, 6))],
        ),
        "areas": (
            "reservoir,volume,area,level",
            [(n, *p) for n in lakes for p in ((0, 1, 100), (5, 2, 110), (20, 3, 120))],
        ),
        "demands": (
            f"reservoir,user,period,demand,{'priority' if by_priority else 'value'},minimum,"
            "return_to,return_share,group",
            users,
        ),
        "links": (
            "from,to,name,period,capacity,minimum,cost,loss,only_in,efficiency,tailwater,power",
            [*links, turbine],
        ),
        "outlets": ("link,volume,capacity", [("AJ", 0, 0), ("AJ", 6, unit), ("AJ", 20, 2 * unit)]),
        "limits": ("group,period,maximum", [("licence", season(), 1.5 * unit)]),
        "stages": (
            "stage,reservoir,period,below,until,at_least",
            [
                ("dry", "A+B+C", "", "35%", "50%", maybe(1, 3)),
                ("local", "A", season(), 4.4, "", 1),
            ],
        ),
        "restrictions": (
            "stage,group,period,share",
            [("dry", "farms", "", 0.5), ("local", "licence", season(), 0.7)],
        ),
        "history": ("date,A,B,C,J", np.c_[days.strftime("%Y-%m-%d"), flows]),
    }
    toml = (
        f'periods = {periods}\nperiod_length = "{step}"\nstart = "October"\nvolume_unit = "hm3"\n'
    )
    return {name: csv(*table) for name, table in tables.items()} | {"toml": toml, "shortfall": None}


@pytest.fixture
def guesses(monkeypatch):
    """Whether each guess that was followed proved right."""
    outcomes, follow = [], GuessedYear.follow

    def watched(self, record):
        end = follow(self, record)
        outcomes.append(end is not None)
        return end

    monkeypatch.setattr(GuessedYear, "follow", watched)
    return outcomes


@pytest.fixture
def without_shortcuts(monkeypatch):
    def turn_off():
        own_program = "basinplan.policies.rules.season_program.first_alike"
        monkeypatch.setattr(own_program, lambda basin: np.arange(basin.periods))
        monkeypatch.setattr(Predictor, "suits", lambda kinds: False)

    return turn_off


def assert_same(quick, plain):
    for name in Years._fields:
        ours, theirs = getattr(quick, name) * 1.0, getattr(plain, name) * 1.0
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    ("seed", "step"),
    [
        *((0, "month"), (1, "dekad"), (2, "week")),
        *(pytest.param(n, list(PERIODS)[n % 4], marks=pytest.mark.slow) for n in range(3, 16)),
    ],
)
def test_all_that_happens_is_as_without_the_shortcuts(seed, step, guesses, without_shortcuts):
    seasonal = basin(**seasonal_tables(seed, step))
    quick = bp.run(seasonal).lived
    assert guesses and all(guesses)
    assert quick.stages.any() and (quick.delivered < quick.demand).any()
    without_shortcuts()
    assert_same(quick, bp.run(seasonal).lived)


def test_a_right_guess_spares_running_any_year_twice(guesses):
    bp.run(generate_with_stages(Path("made"), reservoirs=3, years=6, daily=True))
    assert guesses == [True]


@pytest.mark.parametrize("step", ["month", pytest.param("day", marks=pytest.mark.slow)])
def test_a_yield_is_as_without_the_shortcuts(step, guesses, without_shortcuts):
    seasonal = basin(**seasonal_tables(4, step))
    quick = bp.safe_yield(seasonal, reliability=0.5, workers=1).summary()
    assert guesses and all(guesses)
    without_shortcuts()
    plain = bp.safe_yield(seasonal, reliability=0.5, workers=1).summary()
    assert quick["factor"] == approx(plain["factor"], rel=1e-9)


@pytest.mark.parametrize(("part", "period"), [("volume", 0), ("volume", 7), ("ages", 12)])
def test_a_wrong_guess_changes_nothing(part, period, guesses, monkeypatch):
    seasonal = basin(**seasonal_tables(1, "month"))
    right, path = bp.run(seasonal).lived, Predictor.path

    def spoilt(self, *arguments):
        guess = path(self, *arguments)
        figures = getattr(guess, part)
        figures[0, period, 2] = figures[0, period, 2] + 1e-6 if part == "volume" else 9
        return guess

    monkeypatch.setattr(Predictor, "path", spoilt)
    assert_same(bp.run(seasonal).lived, right)
    assert not all(guesses)


def test_a_drought_source_keeps_its_ramp_from_day_to_day():
    """It opens by 0.01 a day for three years, through a common February and a leap one."""
    run = bp.run(
        basin(
            toml='periods = 365\nperiod_length = "day"\nstart = "January"\n',
            reservoirs="reservoir,capacity,initial,timing\nA,100,0,same-period\n",
            demands="reservoir,user,demand,priority\nA,town,50,1\n",
            links="from,to,name,capacity,ramp,initial_flow,only_in\n,A,bore,40,0.01,0,dry\n",
            stages="stage,reservoir,below\ndry,A,50\n",
            history=history("2003-01-01", "2005-12-31", lambda day: 0),
            shortfall=None,
        )
    )
    assert run.flows.flow.tolist() == approx(0.01 * np.arange(1, 1097))


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        ("storage", "reservoir,period,capacity\nA,3-4,50\n"),
        ("demands", "reservoir,period,demand,value\nA,,8,1\nA,3-4,8,2\n"),
        ("links", "from,period,minimum\nA,3-4,1\n"),
        ("shortfall", "period,cost\n,2\n3-4,3\n"),
        ("limits", "group,period,maximum\nall,3-4,5\n"),
        ("restrictions", "group,period,share\nall,3-4,0.5\n"),
    ],
)
def test_a_row_for_some_periods_sets_them_apart(table, rows):
    tables = {
        "toml": "periods = 6\n",
        "demands": "reservoir,demand,value,group\nA,8,1,all\n",
        "inflows": csv("reservoir,period,inflow", (("A", t, t) for t in range(1, 7))),
    }
    assert first_alike(basin(**tables)).tolist() == [0, 0, 0, 0, 0, 5]
    assert first_alike(basin(**tables | {table: rows})).tolist() == [0, 0, 2, 2, 0, 5]


FULL_LAKE = {
    "toml": "periods = 4\n",
    "reservoirs": "reservoir,capacity,initial,timing\nA,100,100,same-period\n",
    "scenarios": sequences(**{f"s{n}": [1, 2, 3, 4] for n in range(10)}),
    "shortfall": None,
}


def test_a_promise_that_differs_among_alike_periods_is_kept_in_each():
    lake = basin(
        **FULL_LAKE,
        demands="reservoir,user,demand,priority\nA,town,need,1\n",
        formulas="name,formula\nneed,2 * inflow[A]\n",
    )
    assert first_alike(lake).tolist() == [0, 0, 0, 3]
    promise = bp.plan(lake, "assured")
    assert promise.schedule.release == approx([2, 4, 6, 8])
    orders = bp.replan(lake, 3, {"A": 90}, promised=promise, inflow={"A": 3})
    assert orders.this_period["users"][0]["deliver"] == approx(6)


def test_a_new_promise_in_mid_season_is_not_held_to_that_of_an_earlier_period():
    lake = basin(**FULL_LAKE, demands="reservoir,user,demand,priority\nA,town,5,1\n")
    promise = bp.replan(lake, 2, {"A": 90}, "assured")
    assert promise.schedule.release == approx([5, 5, 5])
    assert promise.operated["promise_kept_chance"] == 1


def test_a_user_beside_a_request_is_measured_by_its_own_periods_demand():
    """Both ask for 6 in period 3, so each gets half of the 4 that there is."""
    lake = basin(
        **FULL_LAKE | {"reservoirs": "reservoir,capacity,initial,timing\nA,0,0,\n"},
        demands="reservoir,user,demand,priority\nA,town,need,1\n",
        links="from,to,name,minimum,priority\nA,,fish,6,1\n",
        formulas="name,formula\nneed,2 * inflow[A]\n",
    )
    start = replace(State.opening(lake.network, np.array([1.0, 2, 3, 4])), period=2)
    rules = KeptPromise(lake, PlanOptions())
    rules.promise(start)
    orders = rules.decide(start, np.array([[4.0]]))
    assert (orders.delivered.item(), orders.flow.item()) == approx((2, 2))
