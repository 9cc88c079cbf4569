"""Records summed into sequences, and plans judged on years left out."""

from dataclasses import replace

import pytest
from pytest import approx
from support import MONTHLY, basin, history, problems, shared

import basinplan as bp

YEARLY = 'periods = 1\nperiod_length = "year"\nstart = "January"'
PASS_THROUGH = "reservoir,capacity,initial,timing\nA,100,0,same-period"


def test_daily_rows_are_summed_across_leap_years_and_water_years():
    record = basin(toml=MONTHLY, history=history("2002-10-01", "2004-09-30"))
    assert record.sequences.labels == ("2002/03", "2003/04")
    assert record.sequences.inflow[:, 0, :5].tolist() == [
        [31, 30, 31, 31, 28],
        [31, 30, 31, 31, 29],
    ]


@pytest.mark.parametrize(
    ("length", "start", "step", "sums"),
    [
        ("2 months", "July", "M", [2, 2]),
        ("month", "01-15", "D", [31, 28]),
        ("week", "March", "D", [7, 7]),
    ],
)
def test_period_lengths(length, start, step, sums):
    toml = f'periods = 2\nperiod_length = "{length}"\nstart = "{start}"'
    record = basin(toml=toml, history=history("2001-01", "2001-12", step=step))
    assert record.sequences.inflow[0, 0].tolist() == sums


def test_weekly_rows_start_each_season_at_the_next_week():
    header, *rows = history("2001-01-01", "2002-12-31", lambda day: day.day).splitlines()
    toml = 'periods = 2\nperiod_length = "week"\nstart = "March"'
    record = basin(toml=toml, history="\n".join([header, *rows[::7]]))
    assert record.sequences.inflow[:, 0].tolist() == [[5, 12], [4, 11]]


@pytest.mark.parametrize("row", ["", "2003-02-10,A,\n", "2003-02-10,A,NA\n"])
def test_one_missing_day_drops_its_year_and_is_reported(row):
    record = basin(
        toml=MONTHLY, history=history("2002-10-01", "2004-09-30").replace("2003-02-10,A,1\n", row)
    )
    assert record.sequences.labels == ("2003/04",)
    assert "2002/03 (A, period from 2003-02-01)" in record.warnings[0].message


def test_a_wide_history_equals_a_long_one():
    long = history("2002-10", "2003-09", step="M")
    wide = long.replace("reservoir,inflow", "A").replace(",A,1", ",1")
    assert basin(toml=MONTHLY, history=wide) == basin(toml=MONTHLY, history=long)


@pytest.mark.parametrize(
    ("toml", "more", "fault"),
    [
        (MONTHLY, "2003-01-01,A,5\n", "duplicate row"),
        (MONTHLY, "2003-01-15,A,5\n", "second one for its month"),
        (MONTHLY, "2003-10-01,A,-9999\n", "code for a missing reading"),
        (MONTHLY.replace('"month"', '"week"'), "", "does not divide a period"),
        (MONTHLY.replace("October", "10-15"), "", "periods start on day 15"),
        (MONTHLY.replace("October", "June"), "", "no run of 12 periods"),
        ("periods = 12", "", "needs period_length and start"),
    ],
)
def test_histories_that_cannot_be_summed(toml, more, fault):
    assert (
        fault
        in problems(toml=toml, history=history("2002-10", "2003-09", step="M") + more)[0].message
    )


def test_overlapping_sequences_are_left_out_together():
    years = basin(
        toml=MONTHLY.replace("12", "18"), history=history("2000-10", "2006-03", step="M")
    ).sequences
    assert years.apart_from(2).tolist() == [True, False, False, False, True]


def test_backtest_by_hand():
    # Left out in turn, 2, 4 and 12 are planned for as 8, 7 and 3.
    record = basin(
        toml=YEARLY,
        reservoirs=PASS_THROUGH,
        history="date,A\n2001-01-01,2\n2002-01-01,4\n2003-01-01,12",
    )
    tested = bp.backtest(record)
    assert tested.profits("deterministic") == approx([8 - 15, 7 - 7.5, 3])
    assert tested.profits("stochastic") == approx([4 - 5, 2, 2])
    assert tested.foresight == approx([2, 4, 8])
    figures = tested.summary()["methods"]
    assert figures["deterministic"]["promised_profit"] == approx(6)
    assert figures["deterministic"]["water_bought"] == approx(3)
    assert figures["deterministic"]["reservoirs"]["A"]["time_reliability"] == approx(1 / 3)
    row = tested.reliability.set_index(["method", "reservoir"]).loc["deterministic", "A"]
    assert (row.time_reliability, row.vulnerability, row.water_bought) == approx((1 / 3, 4.5, 3))
    # The differences 6, 2.5 and -1 have a standard deviation of 3.5.
    assert figures["stochastic"]["difference_high"] == approx(2.5 + 4.302653 * 3.5 / 3**0.5)


def test_rolling_by_hand():
    # The second release is declared on the other year's inflow, then reset to what has come.
    record = basin(
        demands="reservoir,period,demand,value\nA,2,20,1",
        reservoirs="reservoir,capacity,initial\nA,100,0",
        scenarios="scenario,reservoir,period,inflow\ndry,A,1,2\ndry,A,2,0\nwet,A,1,6\nwet,A,2,0",
    )
    figures = bp.backtest(record, ["deterministic"], rolling=True).summary()["methods"][
        "deterministic"
    ]
    assert figures["mean_profit"] == approx((-4 + 2) / 2)
    rolling = figures["rolling"]
    assert (rolling["mean_profit"], rolling["difference"], rolling["release_moved"]) == approx(
        (4, 5, 4)
    )


def test_a_year_with_no_feasible_plan_buys_water_and_is_counted():
    record = basin(
        toml=YEARLY,
        reservoirs=PASS_THROUGH,
        demands="reservoir,demand,value,minimum\nA,5,1,5",
        history="date,A\n2001-01-01,2\n2002-01-01,6",
    )
    tested = bp.backtest(record, ["deterministic"])
    assert tested.profits("deterministic") == approx([5 - 7.5, 5])
    assert tested.summary()["methods"]["deterministic"]["forced_plans"] == 1
    assert tested.notes


def test_a_backtest_needs_sequences():
    with pytest.raises(bp.InputError, match=r"history\.csv"):
        bp.backtest(basin())


def test_foresight_is_a_ceiling_with_smooth_curves_too():
    record = basin(
        toml=YEARLY, reservoirs=PASS_THROUGH, history="date,A\n2001-01-01,2\n2002-01-01,4"
    )
    curved = replace(record, demands=(replace(record.demands[0], shape="quadratic", curvature=1),))
    assert bp.backtest(curved, ["deterministic"]).foresight == approx(
        [2 - 4 / 16, 4 - 16 / 16], rel=2e-5
    )


@pytest.mark.parametrize(
    ("case", "deterministic", "stochastic", "scenario", "foresight"),
    [
        ("colorado", 12_291, 12_771, 12_933, 15_840),
        ("sacramento", 9_358, 9_860, 9_881, 11_772),
        ("new_york", 416_591, 458_302, 457_906, 510_366),
    ],
)
@pytest.mark.slow
def test_real_backtests_against_an_independent_program(
    case, deterministic, stochastic, scenario, foresight
):
    record = bp.read_basin(shared(f"cases/{case}"))
    tested = bp.backtest(record, ["stochastic", "scenario"])
    assert tested.foresight.mean() == approx(foresight, rel=1e-4)
    assert tested.profits("stochastic").mean() == approx(stochastic, rel=0.02)
    assert tested.profits("scenario").mean() == approx(scenario, rel=0.02)
    # Equally optimal deterministic plans fare differently; the reference is among them.
    # Ipopt is slow year by year, so it takes one record only.
    runs = [tested]
    for solver in ("highs", "glpk", "ipopt") if case == "sacramento" else ("highs", "glpk"):
        runs.append(bp.backtest(record, ["deterministic"], solver=solver, keep_ties=True))
    rows = [run.table.iloc[0] for run in runs]
    assert [row.promised_profit for row in rows] == approx([rows[0].promised_profit] * len(rows))
    assert min(abs(row.mean_profit / deterministic - 1) for row in rows) < 0.02
