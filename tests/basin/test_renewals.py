"""A total limit is renewed as its own range starts, which may cross the season's end."""

import datetime

import numpy as np
import pytest
from pytest import approx
from support import (
    MODELS,
    MONTHLY,
    SOLVERS,
    basin,
    csv,
    history,
    printed_objective,
    problems,
    pyomo_solve,
    write,
)

import basinplan as bp

PERMIT = "group,period,over,maximum\npermit,Apr-Mar,total,90\n"
LAKE = "reservoir,capacity,initial,final,timing\nA,1e4,5000,0,same-period\n"


def tables(years=3, **changes):
    record = history("2001-10", f"{2001 + years}-09", lambda day: 20 + day.year % 2, step="M")
    demands = "reservoir,user,demand,value,group\nA,farm,10,1,permit\n"
    return {
        "toml": MONTHLY,
        "history": record,
        "reservoirs": LAKE,
        "demands": demands,
        "limits": PERMIT,
    } | changes


def by_month(read, user="farm"):
    return bp.run(read, workers=1).deliveries.query("user == @user").delivered.tolist()


def test_a_run_starts_with_all_of_it_and_carries_what_is_left_over_the_years_end():
    read = basin(**tables())
    assert by_month(read) == approx([10] * 6 + 2 * ([10] * 9 + [0] * 3) + [10] * 6)
    assert any("renewed in Apr" in note for note in bp.run(read).notes)


def test_water_is_kept_back_for_an_earlier_priority_in_the_next_season():
    demands = "reservoir,user,demand,priority,group\nA,town,5,1,permit\nA,farm,10,2,permit\n"
    read = basin(**tables(demands=demands))
    assert by_month(read, "town") == approx([5] * 36)
    assert by_month(read)[6:18] == approx([10] * 3 + [0] * 9)


@pytest.mark.slow
def test_what_is_kept_back_allows_for_next_years_29_february():
    read = basin(
        **tables(
            toml='periods = 365\nperiod_length = "day"\nstart = "January"\n',
            history=history("2003-01-01", "2005-12-31"),
            demands="reservoir,user,demand,priority,group\nA,town,1,1,permit\nA,farm,5,2,permit\n",
            limits=PERMIT.replace("90", "400"),
        )
    )
    got = bp.run(read, workers=1).deliveries.pivot(index="date", columns="user", values="delivered")
    assert got.town.min() == approx(1)
    assert [got.farm[f"{year}-04" : f"{year}-05"].sum() for year in (2003, 2004)] == approx(
        [34, 35]
    )


def test_a_minimum_binds_as_the_range_ends_and_the_unknown_past_has_met_its_share():
    read = basin(
        **tables(
            demands="reservoir,demand,priority\nA,0,1\n",
            links="from,name,group\nA,river,permit\n",
            limits="group,period,over,minimum\npermit,Apr-Mar,total,365\n",
        )
    )
    flows = bp.run(read, workers=1).flows.query("flow > 0")
    assert dict(zip(flows.date, flows.flow, strict=True)) == approx(
        {"2002-03-01": 182, "2003-03-01": 365, "2004-03-01": 365}
    )


def test_a_ratio_holds_over_the_whole_range():
    """What the river had from April to September lets the farm take half as much in the winter."""
    read = basin(
        **tables(
            demands="reservoir,user,period,demand,priority,group\nA,farm,Oct-Mar,10,1,permit\n",
            links="from,name,period,minimum,capacity,group\nA,river,Apr-Sep,8,8,fish\n",
            limits="group,period,over,maximum,per\npermit,Apr-Mar,total,0.5,fish\n",
        )
    )
    assert by_month(read) == approx([0] * 6 + 2 * [10, 10, 4, 0, 0, 0])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "method", ["deterministic", "stochastic", "scenario", "adaptive", "assured", "rules"]
)
def test_a_plan_gives_each_part_its_share_by_days_and_says_so(method, solver):
    if method == "rules" and solver != "highs":
        return
    plan = bp.plan(basin(**tables()), method, solver=solver)
    got = plan.schedule.release if plan.delivered is None else plan.delivered
    parts = np.array([got[:6].sum(), got[6:].sum()])
    # One share holds for all the periods of an assured promise.
    assert parts == approx(
        90 * np.array([182, 182 if method == "assured" else 183]) / 365, rel=1e-5
    )
    assert any("44.88 hm3 for Oct to Mar and 45.12 hm3 for Apr to Sep" in n for n in plan.warnings)


def test_a_part_in_which_the_group_takes_nothing_leaves_its_share_to_the_other():
    demands = "reservoir,user,period,demand,value,group\nA,farm,Apr-Sep,20,1,permit\n"
    assert bp.plan(basin(**tables(demands=demands))).objective == approx(90)


def test_a_replan_has_what_is_left_of_each_part():
    read = basin(**tables())
    plan = bp.plan(read, "deterministic")
    again = bp.replan(read, "Jan", {"A": 5000}, "deterministic", so_far=plan)
    taken = plan.schedule.release[:3].sum() + again.schedule.release[:3].sum()
    assert (taken, again.schedule.release[3:].sum()) == approx((90 * 182 / 365, 90 * 183 / 365))


def test_an_outlook_follows_the_licence_as_a_run_does():
    read = basin(**tables(history=history("2001-10", "2007-09", lambda day: 20, step="M")))
    volume = bp.outlook(read, 1, {"A": 5000}, periods=24).volume[:, 0, 0]
    assert list(20 - np.diff(np.r_[5000, volume])) == approx(by_month(read)[:24])


def test_in_a_continuous_backtest_no_method_beats_the_ceiling():
    """The first half year can take 60, three whole licences 90 each, and the last half year 60."""
    read = basin(**tables(4, reservoirs="reservoir,capacity,initial,timing\nA,1,1,same-period\n"))
    found = bp.backtest(read, ["deterministic", "rules"], continuous=True, workers=1).summary()
    assert found["ceiling"] == approx(390 / 4)
    assert found["methods"]["deterministic"]["mean_profit"] == approx(90)
    assert found["methods"]["rules"]["mean_profit"] <= found["ceiling"]


def test_a_plan_that_shared_the_licence_another_way_still_opens():
    whole_season = basin(
        **tables(
            limits=PERMIT.replace("Apr-Mar", "all"),
            demands="reservoir,user,period,demand,value,group\nA,farm,,10,1,permit\nA,farm,Oct-Mar,10,2,permit\n",
        )
    )
    bp.write_plan(bp.plan(whole_season, "deterministic"), "p")
    assert bp.simulate(basin(**tables()), "p").summary()["methods"]["deterministic"]["carry_over"][
        "mean_profit"
    ] == approx(90)
    with pytest.raises(bp.InputError, match="10 hm3 more than its maximum"):
        bp.simulate(basin(**tables(limits=PERMIT.replace("90", "80"))), "p")


@pytest.mark.parametrize("form", ["b.dat", "b.xlsx", "b"])
def test_it_is_written_as_format_4_and_read_back(form):
    read = basin(**tables())
    bp.write_basin(read, form)
    assert (bp.read_basin(form).digest, read.format) == (read.digest, 4)
    assert [row.period for row in bp.read_basin(form).limits] == [(7, 6)]


def test_pyomo_solve_shares_it_out_too():
    demands = "reservoir,user,period,demand,value,group\nA,farm,,20,1,permit\nA,farm,Oct-Mar,20,2,permit\n"
    folder = write(**tables(demands=demands))
    done = pyomo_solve(MODELS / "deterministic.py", folder / "basin.toml", "--solver=glpk")
    assert printed_objective(done) == approx(90 + 90 * 182 / 365)
    assert "share by days" in done.stderr


def test_a_season_of_two_years_renews_it_each_april():
    read = basin(**tables(toml=MONTHLY.replace("12", "24")))
    assert [row.period for row in read.limits] == [(7, 18), (19, 6)]


def test_a_limit_on_each_period_is_the_same_wherever_its_range_starts():
    each = "group,period,maximum\npermit,{},9\n"
    assert (
        len({basin(**tables(limits=each.format(cell))).digest for cell in ("Apr-Mar", "1-12")}) == 1
    )
    assert [r.period for r in basin(**tables(limits=each.format("Aug-Nov"))).limits] == [
        (1, 2),
        (11, 12),
    ]


@pytest.mark.parametrize("unit", ["hm3/year", "hm3 per annum", "hm3/a", "MCM/yr"])
@pytest.mark.parametrize("period", ["Apr-Sep", "Aug-Nov", "all"])
def test_a_total_in_units_a_year_is_that_whole_amount(unit, period):
    limits = f"group,period,over,maximum ({unit})\npermit,{period},total,40\n"
    assert basin(**tables(limits=limits)).limits[0].maximum == approx(40)


def test_a_total_in_units_a_day_counts_the_days_of_its_range():
    limits = "group,period,over,maximum (hm3/day)\npermit,Aug-Nov,total,1\n"
    assert basin(**tables(limits=limits)).limits[0].maximum == approx(31 + 30 + 31 + 30)


def test_only_limits_may_have_numbers_that_run_backwards():
    demands = "reservoir,period,demand,value\nA,9-4,1,1\n"
    assert "backwards" in problems(**tables(demands=demands, limits=None))[0].message


@pytest.mark.parametrize("seed", range(3))
def test_no_licence_year_takes_more_than_the_licence(seed):
    random = np.random.default_rng(seed)
    first, length = int(random.integers(1, 13)), int(random.integers(3, 13))
    names = [
        datetime.date(2001, (m - 1) % 12 + 1, 1).strftime("%b") for m in (first, first + length - 1)
    ]
    step, periods = [("month", 12), ("week", 52), ("dekad", 36)][seed]
    read = basin(
        **tables(
            toml=f'periods = {periods}\nperiod_length = "{step}"\nstart = "{first % 12 + 1}"\n',
            history=history("2000-01-01", "2008-12-31", lambda day: round(random.random(), 3)),
            reservoirs="reservoir,capacity,initial,timing\nA,30,10,same-period\nB,0,0,\n",
            links="from,to,delay\nA,B,0.5\n",
            demands=csv(
                "reservoir,user,demand,priority,group", [("B", "farm", 300 / periods, 1, "permit")]
            ),
            limits=f"group,period,over,maximum\npermit,{'-'.join(names)},total,25\n",
        )
    )
    got = bp.run(read, workers=1).deliveries
    month = read.calendar.first_months[got.period - 1]
    since = (month - first) % 12
    licence_year = np.cumsum(np.diff(since, prepend=0) < 0)
    taken = got.delivered[since < length].groupby(licence_year[since < length]).sum()
    assert taken.max() == approx(25) and taken[1:-1].min() == approx(25)
