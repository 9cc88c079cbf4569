"""Other people's years, in each form and each command."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import CASES, basin, csv, history, run, run_json, write

import basinplan as bp
from basinplan.files.tables import pieces
from basinplan.studies.reliability import inflow_years

SETTINGS = 'periods = 12\nperiod_length = "month"\nstart = "January"\nvolume_unit = "hm3"\n'
LAKE = {
    "toml": SETTINGS,
    "reservoirs": "reservoir,capacity,initial,timing\nLake,100,100,same-period\nWeir,0,0,\n",
    "demands": "reservoir,user,demand,priority\nLake,town,10,1\n",
    "history": history("2001-01", "2001-12", lambda day: 10, "Lake", "M"),
    "shortfall": None,
}
# A month's inflow in each year. The second of two dry years fails, and the yield is
# (100 + 2 × 60) / 2.
YEARS = {"wet": [10, 12.5, 10], "007": [5, 5, 15, 10]}


def long_table(years=YEARS):
    rows = (
        (name, 1990 + year, month, f"{1990 + year}-{month:02}-01", "Lake", inflow)
        for name, inflows in years.items()
        for year, inflow in enumerate(inflows)
        for month in range(1, 13)
    )
    return pd.DataFrame(
        rows, columns=["replicate", "year", "period", "date", "reservoir", "inflow"]
    )


def in_form(is_dated, is_wide, table=None):
    table = (long_table() if table is None else table).drop(
        columns=["year", "period"] if is_dated else "date"
    )
    return table.drop(columns="reservoir").rename(columns={"inflow": "Lake"}) if is_wide else table


def assert_as_by_hand(replicates, read=None):
    result = bp.run(read or basin(**LAKE), replicates=replicates, workers=1)
    found = result.summary()
    assert (found["years"], found["replicates"], found["inflow"]) == (7, 2, "replicates")
    assert found["users"][0]["annual_reliability"] == approx(6 / 7)
    assert found["users"][0]["delivered"] == approx(7 * 120 - 20)
    assert set(result.volumes.replicate) == {"007"}
    return result


def refusal(replicates, read=None):
    with pytest.raises(bp.InputError) as caught:
        bp.run(read or basin(**LAKE), replicates=replicates, workers=1)
    return caught.value.problems[0]


@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize("is_wide", [True, False])
@pytest.mark.parametrize("form", ["frame", "index", "csv", "semicolons", "utf-16", "gz", "parquet"])
@pytest.mark.parametrize("in_pieces", [False, True])
@pytest.mark.slow
def test_every_form_gives_the_same_years(is_dated, is_wide, form, in_pieces, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(pieces, "PIECE_BYTES", 200)
        monkeypatch.setattr(pieces, "PIECE_ROWS", 7)
    table, path = in_form(is_dated, is_wide).sample(frac=1, random_state=0), Path("sets")
    if is_dated and form in ("index", "parquet"):
        table["date"] = pd.to_datetime(table["date"])
    if form == "parquet":
        table.to_parquet(path)
    elif form == "semicolons":
        path.write_text(
            "Made up\n" + table.to_csv(index=False, sep=";", decimal=","), newline="\r\n"
        )
    elif form == "gz":
        path.write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    else:
        table.to_csv(path, index=False, encoding="utf-16" if form == "utf-16" else "utf-8")
    given = {"frame": table, "index": table.set_index("replicate")}.get(form, path)
    result = assert_as_by_hand(given)
    assert ("timestamp" in result.volumes) == is_dated
    assert list(result.volumes.year.unique()) == ["1990", "1991", "1992", "1993"]


@pytest.mark.slow
def test_yield_and_size_count_every_year():
    folder, table = write(**LAKE), in_form(True, True)
    table.to_csv("sets.csv", index=False)
    found = run_json("yield", folder, "--replicates", "sets.csv", "--out", "y")
    assert (found["yield"], found["yield_per_day"]) == approx((110, 110 / 365), rel=1e-3)
    assert found["critical_drought"] == {
        "year": "1991",
        "from": "1990-01-01",
        "to": "1991-12-01",
        "replicate": "007",
    }
    assert bp.size(folder, "Lake", replicates=table).capacity == approx(120, rel=1e-3)
    # With one failure in seven years allowed, the two years after it must live on 180 + 120.
    assert bp.safe_yield(folder, replicates=table, reliability="1:7").volume == approx(
        150, rel=1e-3
    )
    screen = run("run", folder, "--replicates", "sets.csv", "--out", "r").stdout
    assert "Over 7 years in 2 supplied replicates" in screen
    assert Path("r/volumes.csv").read_text().startswith("date,replicate,year,period,")


def test_synthetic_years_are_such_a_table(monkeypatch):
    monkeypatch.setattr(inflow_years, "_MOST_REPLICATES", 2)
    read = bp.read_basin(CASES / "stages")
    made = bp.run(read, synthetic=130, workers=1).summary()
    for workers in (1, 2):
        given = bp.run(read, replicates=bp.synthetic_years(read, 130), workers=workers).summary()
        assert [given[key] for key in ("users", "stages", "reservoirs")] == [
            made[key] for key in ("users", "stages", "reservoirs")
        ]


@pytest.mark.parametrize(("step", "periods", "days"), [("day", 365, 1), ("week", 52, 7)])
@pytest.mark.slow
def test_dated_replicates_fare_as_they_would_as_a_record(step, periods, days):
    random, toml = (
        np.random.default_rng(1),
        SETTINGS.replace("12", str(periods)).replace("month", step),
    )
    demands, frames, alone = f"reservoir,demand\nLake,{days}\n", [], []
    for name, first in enumerate((2003, 2004, 2006)):  # so that leap years fall apart
        dates = np.arange(
            np.datetime64(f"{first}-01-01"), np.datetime64(f"{first + 2}-01-01"), days
        )
        inflow = (days * random.gamma(0.3, 2.5, len(dates))).round(4)
        frames.append(pd.DataFrame({"replicate": name, "date": dates, "Lake": inflow}))
        record = csv("date,Lake", zip(dates, inflow, strict=True))
        read = basin(**LAKE | {"toml": toml, "demands": demands, "history": record})
        alone.append(bp.run(read, workers=1).summary()["users"][0])
    together = bp.run(read, replicates=pd.concat(frames), workers=1).summary()["users"][0]
    for key in ("demand", "delivered", "years_failed"):
        assert together[key] == approx(sum(user[key] for user in alone))
    assert together["years_failed"]


@pytest.mark.parametrize(("is_dated", "days"), [(True, 365 * 3 + 1), (False, 365 * 3)])
def test_a_rate_in_the_heading_is_converted(is_dated, days):
    table = in_form(is_dated, True, long_table({"a": [4, 4, 4]})).rename(
        columns={"Lake": "Lake (m3/s)"}
    )
    result = bp.run(basin(**LAKE), replicates=table, workers=1)
    assert result.volumes.inflow.sum() == approx(4 * 0.0864 * days)


def test_a_slip_of_units_is_queried():
    result = bp.run(basin(**LAKE), replicates=in_form(False, True, long_table({"a": [4000]})))
    assert any("48,000 hm3 a season on average, against 120" in each for each in result.warnings)


def test_part_years_at_the_ends_are_left_out_and_said_to_be():
    record = history("2001-10", "2002-09", lambda day: 10, "Lake", "M")
    read = basin(**LAKE | {"toml": SETTINGS.replace("January", "October"), "history": record})
    result = bp.run(read, replicates=in_form(True, True), workers=1)
    assert result.summary()["years"] == 5
    assert any("4 part years" in warning for warning in result.warnings)


def test_a_basin_with_no_dates_lives_through_numbered_years():
    inflows = csv("reservoir,period,inflow", (("Lake", t, 10) for t in range(1, 13)))
    tables = LAKE | {"toml": "periods = 12\n", "inflows": inflows, "history": None}
    assert_as_by_hand(in_form(False, True), basin(**tables))
    assert "no dates" in refusal(in_form(True, True), basin(**tables)).message


def changed(table, row, column, value):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table


DAYS = pd.DataFrame({"replicate": "a", "date": pd.date_range("2001-01-01", periods=365), "Lake": 1})
BAD = {
    "unknown reservoir": (
        changed(in_form(False, False), 40, "reservoir", "Lke"),
        42,
        "Did you mean 'Lake'",
    ),
    "unknown column": (
        in_form(True, True).rename(columns={"Lake": "Lke"}),
        1,
        "Did you mean 'Lake'",
    ),
    "left out": (in_form(True, True).rename(columns={"Lake": "Weir"}), None, "no inflow for Lake"),
    "gap in dates": (
        in_form(True, True).drop(index=50),
        52,
        "007 has a gap: Lake has no inflow for the period from 1991-03-01",
    ),
    "gap in periods": (in_form(False, True).drop(index=50), 52, "year 1991, period 3"),
    "gap in years": (in_form(False, True).query("year != 1991"), 14, "year 1991, period 1"),
    "last period": (in_form(False, True).iloc[:-1], 84, "year 1993, period 12"),
    "blank": (changed(in_form(True, True), 60, "Lake", None), 62, "blank"),
    "text": (changed(in_form(True, True), 60, "Lake", "n/a"), 62, "not a number"),
    "code": (changed(in_form(False, True), 60, "Lake", -9999), 62, "code for a missing"),
    "twice": (in_form(True, True).iloc[[*range(84), 70]], 86, "row 72 has the same"),
    "no date": (changed(in_form(True, True), 60, "date", "1992-02-30"), 62, "not a date"),
    "order of dates": (
        in_form(True, True).iloc[:3].assign(date=["01/02/2001", "01/03/2001", "01/04/2001"]),
        2,
        "ambiguous",
    ),
    "shorter step": (DAYS, 3, "1 day apart, but the basin's step is 1 month"),
    "longer step": (in_form(True, True).iloc[::3], 3, "3 months apart"),
    "more periods": (changed(in_form(False, True), 12, "period", 13), 14, "basin's step makes 12"),
    "fewer periods": (in_form(False, True).query("period <= 4"), 2, "have 4 periods"),
    "too short": (in_form(True, True).iloc[:40], 38, "holds no whole season"),
    "no replicate": (in_form(True, True).drop(columns="replicate"), 1, "missing"),
    "no time": (in_form(False, True).drop(columns="period"), 1, "says when"),
    "no rows": (in_form(True, True).iloc[:0], None, "no rows"),
}


@pytest.mark.parametrize("fault", BAD)
@pytest.mark.parametrize("size", [200, 10**6])
def test_bad_replicates_are_refused_by_row(fault, size, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", size)
    table, row, words = BAD[fault]
    table.to_csv("sets.csv", index=False)
    problem = refusal("sets.csv")
    assert (problem.file, problem.row) == ("sets.csv", row) and words in str(problem)
    assert problem.remedy
    assert words.replace("row 72", "row 71") in str(refusal(table))


def test_what_is_no_table_is_refused():
    Path("bad.parquet").write_bytes(b"PAR1 and no more")
    Path("bad.gz").write_bytes(gzip.compress(in_form(True, True).to_csv().encode())[:-30])
    for given in ("absent.csv", ".", "bad.parquet", "bad.gz", [1, 2]):
        assert refusal(given).remedy
    with pytest.raises(bp.InputError, match="Give one"):
        bp.run(basin(**LAKE), synthetic=5, replicates=long_table())


@pytest.mark.slow
def test_tuning_is_judged_on_replicates_that_it_did_not_see():
    read = basin(
        **LAKE,
        stages="stage,reservoir,below\ndry,Lake,10%\n",
        restrictions="stage,group,share\ndry,town,0.5\n",
    )
    years = {
        f"{kind} {n}": [x, x] for n in range(5) for kind, x in (("searched", 5), ("judged", 2))
    }
    table = in_form(False, True, long_table(years))
    tuned = bp.tune(read, replicates=table, workers=1)
    unseen = table[table.replicate.str.startswith("judged")]
    scores = [
        bp.safe_yield(each, replicates=unseen, workers=1).volume for each in (read, tuned.basin)
    ]
    assert [tuned.before, tuned.after] == approx(scores)
    assert tuned.is_better
    with pytest.raises(bp.InputError, match="two or more"):
        bp.tune(read, replicates=table.query("replicate == 'judged 0'"))


@pytest.mark.parametrize(
    "given", ["1:50", "1 in 50", "1-in-50", "1/50", "1:50 years", "98%", "0.98", 0.98]
)
def test_reliability_may_be_a_return_period(given):
    read = bp.read_basin(CASES / "one_lake")
    assert bp.safe_yield(read, reliability=given, workers=1).summary()["reliability"] == approx(
        0.98
    )
    assert bp.plan(read, reliability=given).assured[0]["reliability"] == approx(0.98)


@pytest.mark.parametrize(
    "terms", [("1:1",), ("1:0",), ("often",), ("500",), ("1:500", "--measure", "time")]
)
def test_a_reliability_that_makes_no_sense_is_refused(terms):
    with pytest.raises(bp.InputError, match="return period"):
        bp.safe_yield(
            CASES / "one_lake", reliability=terms[0], measure=(*terms, "annual", "annual")[2]
        )
