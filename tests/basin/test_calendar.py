"""How each step meets the calendar: in reading a basin, and in a run through dated years."""

import datetime

import numpy as np
import pytest
from pytest import approx
from support import basin, csv, edited_model, history, problems, run, run_json, write

import basinplan as bp

STEPS = {"day": 365, "week": 52, "fortnight": 26, "dekad": 36, "month": 12, "quarter": 4}
LAKE = "reservoir,capacity,initial,timing\nA,1e6,5000,same-period\n"
WEIR = "reservoir,capacity,initial\nA,0,0\n"


def settings(step, start="January", periods=None):
    return (
        f'periods = {periods or STEPS[step]}\nperiod_length = "{step}"\nstart = "{start}"\n'
        'volume_unit = "hm3"\n'
    )


def dated(step, record, start="January", periods=None, **tables):
    usual = {"reservoirs": LAKE, "demands": "reservoir,demand\nA,0\n", "shortfall": None}
    return basin(toml=settings(step, start, periods), history=record, **usual | tables)


def ran(read, **options):
    return bp.run(read, workers=1, **options)


def delivered(result):
    return result.summary()["users"][0]["delivered"]


def every(days, first, last, value=lambda day: 1):
    dates = np.arange(np.datetime64(first), np.datetime64(last) + 1, days)
    return csv("date,A", ((day, value(day)) for day in dates.tolist()))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_every_step_takes_in_the_same_water(seed):
    random = np.random.default_rng(seed)
    month, year = int(random.integers(1, 13)), int(random.integers(1896, 2004))
    first = datetime.date(year, month, 1)
    last = datetime.date(year + 5, month, 1) - datetime.timedelta(1)
    flows = iter(all_flows := random.gamma(0.5, 2, (last - first).days + 1).round(4))
    record = history(first, last, lambda day: next(flows))
    for step in STEPS:
        result = ran(dated(step, record, start=f"{month}"))
        assert result.summary()["reservoirs"]["A"]["last"] == approx(5000 + all_flows.sum(), 1e-12)
        assert result.volumes.inflow.sum() == approx(all_flows.sum(), 1e-9)
        assert not [warning for warning in result.warnings if "history" in warning]


@pytest.mark.parametrize(
    ("step", "days"),
    [("day", 731), ("week", 731), ("fortnight", 731), ("dekad", 730), ("month", 730)],
)
def test_a_rate_is_drawn_on_every_day_but_months_and_dekads_count_february_as_28(step, days):
    record = history("2003-01-01", "2004-12-31")
    user = ran(dated(step, record, demands="reservoir,demand (hm3/day)\nA,2\n")).summary()["users"][
        0
    ]
    assert (user["demand"], user["delivered"]) == approx((2 * days, 2 * days))
    assert user["time_reliability"] == user["volume_reliability"] == 1


def test_29_february_is_a_period_with_the_figures_of_the_28th_and_its_own_inflow():
    record = history("2003-01-01", "2004-12-31", lambda day: 100 * day.month + day.day + 0.5)
    demands = "reservoir,period,demand\nA,28 Feb,7\nA,1 Mar,9\n"
    result = ran(dated("day", record, demands=demands))
    got = result.deliveries.set_index("date").delivered.to_dict()
    assert got == {
        **{"2003-02-28": 7, "2003-03-01": 9},
        **{"2004-02-28": 7, "2004-02-29": 7, "2004-03-01": 9},
    }
    volumes = result.volumes
    assert list(volumes.inflow) == [100 * day.month + day.day + 0.5 for day in volumes.timestamp]
    assert list(volumes.period) == [*range(1, 366), *range(1, 367)]


def test_a_plan_is_for_a_common_year_in_which_each_day_keeps_its_date():
    record = history("2003-01-01", "2004-12-31", lambda day: 100 * day.month + day.day + 0.5)
    daily, weekly = (dated(step, record).sequences.inflow[:, 0] for step in ("day", "week"))
    assert daily[0] == approx(daily[1])
    assert weekly[0, -1] == approx(sum(1200.5 + day for day in range(24, 31)))


def test_a_backtest_says_which_days_a_common_year_leaves_out():
    read = dated("week", history("2003-01-01", "2004-12-31"), demands="reservoir,demand\nA,1\n")
    notes = " ".join(bp.backtest(read, workers=1).notes)
    assert "3 days in all, with their demand and 3 hm3 of inflow" in notes


def test_a_season_shorter_than_a_year_has_its_29_february_too():
    record = history("2003-01-01", "2004-12-31")
    result = ran(dated("day", record, periods=90, demands="reservoir,demand\nA,1\n"))
    assert delivered(result) == 181
    assert list(result.deliveries.groupby("year").date.last()) == ["2003-03-31", "2004-03-31"]


@pytest.mark.parametrize("periods", [364, 366])
def test_a_daily_year_of_the_wrong_length_still_runs_each_day_once(periods):
    read = dated(
        "day",
        history("2003-01-01", "2005-01-01"),
        periods=periods,
        demands="reservoir,demand\nA,1\n",
    )
    result = ran(read)
    assert (delivered(result), result.volumes.inflow.sum()) == approx((731, 731))
    assert any("periods = 365" in warning for warning in result.warnings)


def test_a_record_with_no_leap_days_is_run_without_them_and_says_so():
    record = history("2003-01-01", "2004-12-31").replace("2004-02-29,A,1\n", "")
    result = ran(dated("day", record, demands="reservoir,demand\nA,1\n"))
    assert delivered(result) == 730
    assert any("no inflow for 29 February in 2004" in warning for warning in result.warnings)


def test_all_that_flows_grows_with_the_last_weeks_days():
    """2004's last week has nine days."""
    result = ran(
        dated(
            "week",
            history("2004-01-01", "2004-12-31", lambda day: 0),
            reservoirs="reservoir,capacity,initial,timing,evaporation,evaporation_depth\n"
            "A,1e6,50000,same-period,7,0.7\n",
            areas="reservoir,volume,area\nA,0,10\nA,1e6,10\n",
            demands="reservoir,user,demand,group\nA,town,14,\nA,farm,700,pump\n",
            limits="group,maximum\npump,21\n",
            links="from,name,minimum,capacity,ramp,cost\nA,river,70,,1,\nA,gate,,,,-1\n",
            outlets="link,volume,capacity\ngate,0,0\ngate,1,0\n",
        )
    )
    last = result.deliveries.tail(2).set_index("user").delivered
    assert (last.town, last.farm) == approx((18, 27))
    # The ramp is on the rate, so it does not stand in the way of the longer week's minimum.
    assert list(result.flows.query("name == 'river'").flow.tail(2)) == approx([70, 90])
    assert result.summary()["missed_limits"] == []
    assert -np.diff(result.volumes.volume.tail(3)) == approx(
        np.array([7, 9]) * (1 + 1 + 2 + 3 + 10)
    )


def test_a_turbines_power_and_an_outlet_last_the_whole_of_a_long_week():
    result = ran(
        dated(
            "week",
            history("2004-01-01", "2004-12-31", lambda day: 0),
            reservoirs="reservoir,capacity,initial,timing\nA,1e6,50000,same-period\nB,0,0,\n",
            areas="reservoir,volume,level\nA,0,100\nA,1e6,101\n",
            demands="reservoir,demand\nB,700\n",
            links="from,to,name,efficiency,tailwater,power\nA,B,plant,0.9,0,1\n",
            outlets="link,volume,capacity\nplant,0,70\nplant,1e6,70\n",
        )
    )
    assert delivered(result) == approx(3660)
    assert result.energy["mwh"] == approx(366 * 24)


def test_energy_on_29_february_counts_with_the_28ths():
    result = ran(
        dated(
            "day",
            history("2004-01-01", "2004-12-31", lambda day: 0),
            reservoirs="reservoir,capacity,initial,timing\nA,1e6,50000,same-period\nB,0,0,\n",
            areas="reservoir,volume,level\nA,0,100\nA,1e6,101\n",
            demands="reservoir,demand\nB,10\n",
            links="from,to,efficiency,tailwater,power\nA,B,0.9,0,1\n",
        )
    )
    assert result.energy["plants"][0]["mwh_by_period"] == approx([24] * 58 + [48] + [24] * 306)


def test_a_53rd_weekly_row_belongs_to_the_last_week():
    """2003 has 53 Wednesdays."""
    result = ran(
        dated("week", every(7, "2003-01-01", "2005-01-04"), demands="reservoir,demand\nA,7\n")
    )
    assert result.volumes.inflow.sum() == 105
    assert list(result.deliveries.query("period == 52").delivered) == [14, 7]
    assert list(result.volumes.query("period == 1").date) == ["2003-01-01", "2004-01-07"]


@pytest.mark.parametrize("rows", [52, 53])
def test_weekly_rows_that_start_afresh_each_year_cover_each_day_once(rows):
    dates = (
        datetime.date(year, 1, 1) + datetime.timedelta(7 * week)
        for year in (2003, 2004)
        for week in range(rows)
    )
    record = csv("date,A (hm3/day)", ((day, 1) for day in dates))
    result = ran(dated("week", record, demands="reservoir,demand\nA,7\n"))
    assert (result.volumes.inflow.sum(), delivered(result)) == approx((731, 731))


@pytest.mark.slow
def test_a_shortage_runs_on_across_a_29_february_that_is_not_there():
    record = history("2003-01-01", "2004-12-31", lambda day: int(day.month not in (2, 3)))
    read = dated("day", record, reservoirs=WEIR, demands="reservoir,demand\nA,1\n")
    user = ran(read).summary()["users"][0]
    assert user["time_reliability"] == approx(1 - 119 / 731)
    assert user["resilience"] == approx(2 / 119)
    found = bp.safe_yield(read, reliability=1 - 119.5 / 731, measure="time", workers=1)
    assert found.factor == approx(1, rel=1e-3)


def written_out(seed):
    """A daily basin with dated rows, and the same days as one long season with a row for each."""
    random = np.random.default_rng(seed)
    days = [datetime.date(2003, 10, 1) + datetime.timedelta(n) for n in range(366 + 365)]
    inflow = random.gamma(0.4, [[6], [2]], (2, len(days))).round(3)
    town, farm = random.integers(1, 4, (2, 12))
    delay = [0, 1.5][seed % 2]
    shared = {
        "reservoirs": "reservoir,capacity,initial,timing\nA,90,60,stored\nB,20,10,same-period\n",
        "links": f"from,to,capacity,minimum,delay,ramp,loss\nA,B,4,0.2,{delay},1,0.1\n",
        "stages": "stage,reservoir,below,until\ndry,A,40%,55%\n",
        "restrictions": "stage,group,share\ndry,farm,0.5\n",
        "shortfall": None,
    }
    header = "reservoir,user,period,demand,priority,group"
    months = [datetime.date(2001, month, 1).strftime("%b") for month in range(1, 13)]

    def demands(periods):
        rows = [("B", "town", name, town[month - 1], 1, "permit") for name, month in periods]
        return csv(
            header, rows + [("B", "farm", n, farm[month - 1], 2, "permit") for n, month in periods]
        )

    by_date = basin(
        toml=settings("day", "October"),
        history=csv("date,A,B", zip(days, *inflow, strict=True)),
        demands=demands(list(zip(months, range(1, 13), strict=True))),
        limits="group,period,over,maximum\npermit,Dec-Mar,total,330\n",
        **shared,
    )
    winters = [
        (datetime.date(year, 12, 1), datetime.date(year + 1, 3, 31)) for year in (2003, 2004)
    ]
    rows = (
        (1, n, t, x) for n, each in zip("AB", inflow, strict=True) for t, x in enumerate(each, 1)
    )
    by_number = basin(
        toml=f"periods = {len(days)}\n",
        scenarios=csv("scenario,reservoir,period,inflow", rows),
        demands=demands([(t, day.month) for t, day in enumerate(days, 1)]),
        limits=csv(
            "group,period,over,maximum",
            [
                ("permit", f"{days.index(a) + 1}-{days.index(b) + 1}", "total", 330)
                for a, b in winters
            ],
        ),
        **shared,
    )
    return by_date, by_number


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_dated_years_fare_as_the_same_days_written_out_one_by_one(seed):
    dated_run, plain_run = map(ran, written_out(seed))
    # The long season ends, and so does not send water ahead in its last days.
    for table, column in (("volumes", "volume"), ("deliveries", "delivered"), ("flows", "flow")):
        ours, theirs = (getattr(each, table)[column][:-10] for each in (dated_run, plain_run))
        assert list(ours) == approx(list(theirs), abs=1e-6)
    assert (
        dated_run.summary()["stages"]["dry"]["periods"]
        == plain_run.summary()["stages"]["dry"]["periods"]
        > 0
    )


def test_a_models_own_limits_keep_their_dates_in_a_leap_year():
    model = edited_model(
        "model.daily = pyo.Constraint([59, 60], rule=lambda m, t: m.release['A', '', t] <= t / 100)\n"
        "model.june = pyo.Constraint(rule=lambda m: sum(m.release['A', '', t] "
        "for t in range(152, 182)) <= 1)\n",
        "deterministic",
    )
    read = dated("day", history("2004-01-01", "2004-12-31"), demands="reservoir,demand\nA,1\n")
    got = ran(read, model=model).deliveries.set_index("date").delivered
    assert list(got["2004-02-27":"2004-03-02"]) == approx([1, 0.59, 0.59, 0.6, 1])
    assert (got["2004-06-01":"2004-06-30"].sum(), got["2004-05-31"], got["2004-07-01"]) == approx(
        (1, 1, 1)
    )


@pytest.mark.parametrize(
    ("step", "count"), [("day", 30), ("week", 5), ("fortnight", 2), ("dekad", 3), ("month", 1)]
)
@pytest.mark.parametrize("table", ["reservoir,period,demand\nA,Apr,1\n", "reservoir,Apr\nA,1\n"])
def test_a_months_name_means_every_period_that_starts_in_it(step, count, table):
    read = dated(step, history("2003-01-01", "2003-12-31"), demands=table)
    assert [read.period_names[row.period - 1][-3:] for row in read.demands] == ["Apr"] * count


@pytest.mark.parametrize("step", ["day", "dekad", "month", "quarter"])
def test_a_rate_for_a_month_works_at_any_step(step):
    read = dated(
        step, history("2003-01-01", "2003-12-31"), demands="reservoir,demand (hm3/month)\nA,5\n"
    )
    assert read.network.releases.maximum.sum() == approx(60)


@pytest.mark.parametrize(
    ("step", "cell", "periods"),
    [
        ("month", "Nov-Feb", [1, 2, 11, 12]),
        ("day", "30 Dec-2 Jan", [1, 2, 364, 365]),
        ("day", "27 Feb-29 Feb", [58, 59]),
        ("dekad", "11 Feb-1 Mar", [5, 6, 7]),
    ],
)
def test_a_range_of_dates_may_cross_the_seasons_end(step, cell, periods):
    demands = f"reservoir,period,demand\nA,{cell},1\n"
    read = dated(step, history("2003-01-01", "2003-12-31"), demands=demands)
    assert [row.period for row in read.demands] == periods


def test_a_months_inflow_in_a_weekly_table_is_queried():
    read = basin(toml=settings("week"), inflows="reservoir,period,inflow\nA,Jan,31\n")
    assert any("inflow (hm3/month)" in str(warning) for warning in read.warnings)


@pytest.mark.parametrize(
    ("length", "periods", "remedy"),
    [
        ("10 days", 36, '"dekad" and periods = 36'),
        ("10 days", 37, '"dekad" and periods = 36'),
        ("30 days", 12, '"month" and periods = 12'),
        ("week", 53, '"week" and periods = 52'),
        ("day", 360, '"day" and periods = 365'),
        ("dekad", 35, '"dekad" and periods = 36'),
        ("week", 26, None),
        ("month", 13, None),
        ("5 days", 73, None),
    ],
)
def test_a_season_that_just_misses_a_year_is_told_the_remedy(length, periods, remedy):
    said = " ".join(map(str, basin(toml=settings(length, periods=periods)).warnings))
    assert remedy in said if remedy else "For a year" not in said


def test_dekads_start_on_their_own_days_and_take_format_4():
    assert "the 11th" in problems(toml=settings("dekad", "01-15"))[0].remedy
    read = basin(
        toml=settings("dekadal", "02-11", 3), demands="reservoir,demand (hm3/day),value\nA,1,1\n"
    )
    assert read.period_names == ("11 Feb", "21 Feb", "1 Mar")
    assert (list(read.network.releases.maximum), read.format) == ([10, 8, 10], 4)


def dekad_rows(day=(1, 11, 21), years=(2003, 2004)):
    return [f"{year}-{month:02}-{d:02}" for year in years for month in range(1, 13) for d in day]


@pytest.mark.parametrize("step", ["dekad", "month"])
def test_a_history_in_dekads_serves_dekads_and_months(step):
    record = csv("date,A (hm3/day)", ((day, 1) for day in dekad_rows()))
    assert list(dated(step, record).sequences.inflow.sum(axis=(1, 2))) == approx([365, 366])


def test_a_history_in_dekads_is_refused_for_periods_of_ten_days():
    record = csv("date,A", ((day, 1) for day in dekad_rows()))
    assert '"dekad"' in problems(toml=settings("10 days", periods=36), history=record)[0].remedy


@pytest.mark.parametrize(("step", "rows"), [("dekad", 72), ("month", 24)])
@pytest.mark.parametrize("stamps", ["first days", "last days", "every day"])
def test_import_reads_dekads_and_sums_days_to_them(step, rows, stamps, tmp_path):
    days = np.array(dekad_rows(), "M8[D]")
    if stamps == "last days":
        days = np.r_[days[1:], np.datetime64("2005-01-01")] - 1
    elif stamps == "every day":
        days = np.arange(days[0], np.datetime64("2005-01-01"))
    (tmp_path / "gauge.csv").write_text(csv("date,flow (m3/s)", ((day, 100) for day in days)))
    folder = write(toml=settings(step), inflows=None)
    assert bp.import_record("gauge.csv", "A", folder)["rows"] == rows
    inflow = bp.read_basin(folder).sequences.inflow
    assert list(inflow.sum(axis=(1, 2))) == approx([365 * 8.64, 366 * 8.64])


def test_a_forecast_is_imported_into_dekads_and_dates_the_outlook(tmp_path):
    record = history("2015-01-01", "2022-12-31", lambda day: 1 + day.year % 3)
    folder = write(
        toml=settings("dekad"),
        history=record,
        reservoirs=LAKE,
        demands="reservoir,demand\nA,1\n",
        shortfall=None,
    )
    days = np.arange(np.datetime64("2023-02-11"), np.datetime64("2023-04-01"))
    (tmp_path / "f.csv").write_text(csv("date,trace 1,trace 2", ((day, 1, 2) for day in days)))
    bp.import_record("f.csv", "A", folder, ensemble=True, unit="hm3")
    traces = bp.read_basin(folder).forecast.traces.inflow
    assert list(traces[1, 0, 4:]) == [20, 16, 20, 20, 22]
    ahead = bp.outlook(folder, "11 Feb", {"A": 100}, periods=40)
    assert (ahead.period_names[0], ahead.period_names[-1]) == ("11 Feb 2023", "11 Mar 2024")


def test_an_outlook_names_real_years_only_where_the_record_runs_up_to_it():
    record = history("2010-10", "2022-03", lambda day: 1 + day.year % 3, step="M")
    read = dated("month", record, "October", demands="reservoir,demand\nA,1\n")
    ahead = bp.outlook(read, "Apr", {"A": 100}, periods=24)
    assert ahead.period_names[::23] == ["Apr 2022", "Mar 2024"]
    assert ahead.summary()["dates"][-1] == ahead.storage.date.iloc[-1] == "2024-03-01"
    assert ahead.storage.timestamp.iloc[-1].year == 2024
    assert not any("y2" in note for note in ahead.notes)
    later = bp.outlook(read, "Jul", {"A": 100}, periods=12)
    assert (later.period_names[-1], later.dates) == ("Jun y2", None)


def test_dated_tables_keep_their_text_and_can_be_plotted():
    volumes = ran(dated("month", history("1600-01", "1601-12", step="M"))).volumes
    assert volumes.date.str[:4].iloc[-1] == "1601"
    assert volumes.timestamp.dt.month.tolist() == 2 * list(range(1, 13))


@pytest.mark.slow
def test_dekads_work_in_every_command():
    random = np.random.default_rng(0)
    days = dekad_rows(years=range(2000, 2008))
    folder = write(
        toml=settings("dekad"),
        history=csv("date,A", ((day, round(random.gamma(2, 4), 3)) for day in days)),
        reservoirs="reservoir,capacity,initial\nA,100,60\n",
        demands="reservoir,user,Mar,Apr,May,Jun,value,cut_cost\nA,rice,20,25,25,10,1,2\n",
        stages="stage,reservoir,below\ndry,A,30%\n",
        restrictions="stage,group,share\ndry,rice,0.7\n",
    )
    (folder.parent / "v.csv").write_text("reservoir,volume\nA,50\n")
    now = ("--from-period", "Apr", "--volumes", "v.csv")
    assert run_json("plan", folder, "--method", "adaptive", "--out", "p")["status"] == "optimal"
    assert "In 1 Apr," in run("replan", folder, *now, "--promised", "p").stdout
    assert run_json("outlook", folder, *now)["periods"][0] == 10
    for form in ("b.dat", "b.xlsx", "b"):
        run("export", folder, "--to", form)
        assert bp.read_basin(form).digest == bp.read_basin(folder).digest
    for command in (
        ("check",),
        ("compare",),
        ("simulate", "p"),
        ("backtest", "--continuous", "--method", "deterministic"),
        ("run", "--synthetic", 20, "--out", "r"),
        ("yield",),
        ("size", "--reservoir", "A"),
        ("tune", "--synthetic", 16, "--out", "t"),
        ("carryover",),
        ("report", "--out", "r.html"),
    ):
        run(command[0], folder, *command[1:])
