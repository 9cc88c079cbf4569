"""What is imported each month: newer gauge data, and a forecast as its centre publishes it."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import FAULTS, MONTHLY, csv, history, run, run_json, write

import basinplan as bp

LAKES = "reservoir,capacity,initial\nA,900,10\nB,900,10\n"
ENSEMBLES = json.loads((FAULTS / "ensembles/expected.json").read_text())


def recorded(step="M", last="2003-01-31", **tables):
    """Two lakes, with 1 a row from October 2000."""
    last = last[:7] if step == "M" else last
    a, b = (history("2000-10", last, name=name, step=step) for name in "AB")
    return write(
        **{"toml": MONTHLY, "reservoirs": LAKES, "history": a + b.partition("\n")[2]} | tables
    )


def dates(first, last, step=1):
    one = np.timedelta64(1, np.datetime_data(np.datetime64(last).dtype)[0])
    return np.arange(np.datetime64(first), np.datetime64(last) + one, step * one)


def file(header, rows):
    Path("new.csv").write_text(csv(header, rows))
    return "new.csv"


def daily(header, cells, first="2003-02-01", last="2003-03-31"):
    return file(header, ((day, cells) for day in dates(first, last)))


def ensemble(path, folder, reservoir="A", **options):
    return bp.import_record(path, reservoir, folder, ensemble=True, unit="hm3", **options)


def traces(folder, n=0):
    """Each trace's inflow by period."""
    found = bp.read_basin(folder).forecast
    periods = np.flatnonzero(found.is_given[n])
    return {
        label: dict(zip((periods + 1).tolist(), inflow[n, periods].round(9).tolist(), strict=True))
        for label, inflow in zip(found.traces.labels, found.traces.inflow, strict=True)
    }


def record(folder, name="A"):
    rows = [line.split(",") for line in (folder / "history.csv").read_text().splitlines()]
    return {row[0]: float(row[2]) for row in rows if row[1] == name}


@pytest.mark.parametrize("case", ENSEMBLES, ids=lambda case: case["file"])
def test_the_shared_ensembles(case):
    folder = write(toml=MONTHLY.replace("12", "3").replace("October", "January"), inflows=None)
    unit = case["args"][2] if len(case["args"]) > 1 else None
    bp.import_record(FAULTS / "ensembles" / case["file"], "A", folder, ensemble=True, unit=unit)
    read = bp.read_basin(folder)
    assert len(read.sequences) == case["scenarios"]
    assert read.sequences.inflow[0, 0, 0] == approx(case["first_trace_period_1_hm3"])
    assert bp.plan(folder).summary()["forecast_from"] == "2003-01-01"


def test_a_forecast_may_start_in_february_and_run_into_next_season():
    folder = recorded()
    said = ensemble(daily("date,x,y", "1,2", last="2003-11-10"), folder)
    days = dict(enumerate([28, 31, 30, 31, 30, 31, 31, 30, 31], 5))
    assert traces(folder) == {"x": days, "y": {t: 2 * n for t, n in days.items()}}
    assert (said["forecast_from"], said["periods"]) == ("2003-02-01", [5, 13])
    assert "to 2003-10-31" in said["warnings"][0]
    ensemble("new.csv", folder, next_season=True)
    assert traces(folder) == {"x": {1: 31}, "y": {1: 62}}


def test_a_part_covered_first_period_is_completed_from_the_record_or_dropped():
    path = daily("date,x,y", "2,3", first="2003-02-11")
    folder = recorded("D", "2003-02-10")
    assert "filled in from the record" in ensemble(path, folder)["warnings"][0]
    assert traces(folder)["x"] == {5: 10 + 18 * 2, 6: 62}
    for folder in (recorded(), recorded("D", "2003-02-09")):
        assert "dropped" in ensemble(path, folder)["warnings"][0]
        assert traces(folder)["x"] == {6: 62}
        assert bp.outlook(folder, "Feb", {"A": 1, "B": 1}).summary()["inflow_used"] == "forecast"


def test_weeks_are_shared_out_by_their_days():
    weeks = dates("2003-01-29", "2003-04-02", 7)
    folder = recorded()
    said = ensemble(file("date,x,y", ((day, 7 * n, 7) for n, day in enumerate(weeks, 1))), folder)
    assert traces(folder)["x"] == {
        5: 4 + 7 * (2 + 3 + 4) + 3 * 5,
        6: 4 * 5 + 7 * (6 + 7 + 8) + 6 * 9,
    }
    assert "straddle" in said["warnings"][-1]


@pytest.mark.parametrize(
    ("header", "site", "labels"),
    [
        ("GMT,AAAC1,AAAC1,BBBC1,BBBC1\n,QINE,QINE,QINE,QINE", "BBBC1", ["1", "2"]),
        ("date,AAAC1,AAAC1.1,BBBC1,BBBC1.1", "BBBC1", ["1", "2"]),
        ("date,North,North,South,South\n,wet,dry,wet,dry", "south", ["wet", "dry"]),
        ("date,wet,dry,wet,dry\n,North,North,South,South", "South", ["wet", "dry"]),
        ("date,Lake 1_01,Lake 1_02,Lake 10_01,Lake 10_02", "Lake 10", ["01", "02"]),
        ("date,1991 North,1992 North,1991 South,1992 South", "South", ["1991", "1992"]),
        ("date,up1,up2,down1,down2", "down", ["1", "2"]),
    ],
)
def test_one_of_several_sites_must_be_chosen(header, site, labels):
    folder, path = recorded(), daily(header, "1.5,2.5,3.5,4.5")
    with pytest.raises(bp.InputError, match="--site"):
        ensemble(path, folder)
    ensemble(path, folder, site=site)
    assert {label: each[5] for label, each in traces(folder).items()} == dict(
        zip(labels, (98, 126), strict=True)
    )


def test_a_row_for_each_site_trace_and_date_goes_to_each_reservoir():
    rows = [
        (site, member, day, lead, n * factor)
        for site, factor in (("A", 1), ("B", 10), ("elsewhere", 100))
        for member, n in (("ctl", 1), ("m1", 2), ("mean", 1.5))
        for lead, day in enumerate(dates("2003-02-01", "2003-02-28"))
    ]
    folder = recorded()
    path = file("station,member name,date,lead time,flow", rows)
    said = run_json("import", path, "--into", folder, "--ensemble", "--unit", "hm3")
    assert [each["reservoir"] for each in said["imports"]] == ["A", "B"]
    assert traces(folder, 1) == {"ctl": {5: 280}, "m1": {5: 560}}


@pytest.mark.parametrize(
    ("header", "kept"),
    [
        ("e1,e2,Mean,p90,Q10", 2),
        ("e1,e2,ens_median,10%,std dev", 2),
        ("e1,e2,e3,90th,min", 3),
        ("c00,p01,p02,p03,p04", 5),
        ("mean flow 1,mean flow 2,mean flow 3,mean flow 4,mean flow 5", 5),
        ("A_1,A_2,A_mean,B_1,B_2", 2),
        ("A,B,C,D,E", 1),
    ],
)
def test_summaries_and_other_reservoirs_are_not_traces(header, kept):
    assert ensemble(daily(f"date,{header}", "1,2,3,4,5"), recorded())["traces"] == kept


@pytest.mark.parametrize(
    ("header", "options", "words"),
    [
        ("p10,p50,p90", {}, "only summaries"),
        ("x,x,y", {}, "same heading"),
        ("B_1,B_2,B_3", {}, "the columns are for B"),
        ("x,y,z", {"site": "South"}, "no single site"),
        ("x,y,z", {"next_season": True}, "first period of a season"),
        ("x,y,z", {"reservoir": None}, "names none of the basin's reservoirs"),
    ],
)
def test_forecasts_that_are_refused(header, options, words):
    folder = recorded()
    with pytest.raises(bp.InputError, match=words):
        ensemble(daily(f"date,{header}", "1,2,3"), folder, **options)
    assert not (folder / "scenarios.csv").exists()
    assert (folder / "basin.toml").read_text() == MONTHLY


def test_a_trace_with_a_gap_is_refused():
    rows = [
        (day, 1, "" if n == 40 else 2) for n, day in enumerate(dates("2003-02-01", "2003-04-30"))
    ]
    with pytest.raises(bp.InputError, match="have gaps: y"):
        ensemble(file("date,x,y", rows), recorded())


def test_a_new_forecast_is_never_mixed_with_an_old_one():
    folder = recorded()
    for name in "AB":
        assert not ensemble(daily("date,x,y", "1,2"), folder, name)["backup"]
    said = ensemble(daily("date,x,y", "3,4", first="2003-03-01"), folder)
    assert "for B is of another date, and was dropped" in said["warnings"][0]
    assert traces(folder, 1) == {"x": {}, "y": {}} and ",B," in Path(said["backup"]).read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_date_is_written_and_the_rest_of_the_settings_left_alone(encoding):
    text = f"# Für uns\n{MONTHLY}".replace("\n", "\r\n").rstrip()
    folder = recorded(toml=text.encode(encoding))
    ensemble(daily("date,x,y", "1,2"), folder, dry_run=True)
    assert (folder / "basin.toml").read_bytes() == text.encode(encoding)
    for first in ("2003-02-01", "2003-03-01"):
        ensemble(daily("date,x,y", "1,2", first=first), folder)
        wanted = f'{text}\r\nforecast_from = "{first}"\r\n'
        assert (folder / "basin.toml").read_bytes() == wanted.encode(encoding)


def test_a_workbook_takes_the_forecast_and_its_date():
    bp.write_basin(recorded(), "basin.xlsx")
    for first in ("2003-02-01", "2003-03-01"):
        ensemble(daily("date,x,y", "1,2", first=first), "basin.xlsx")
        assert bp.read_basin("basin.xlsx").settings.forecast_from == first
    assert traces("basin.xlsx") == {"x": {6: 31}, "y": {6: 62}}


def test_newer_data_extend_the_record():
    folder = recorded()
    before = record(folder)
    said = bp.import_record(daily("date,flow (hm3)", 2), "A", folder)
    assert record(folder) == before | {"2003-02-01": 56, "2003-03-01": 62}
    assert record(folder, "B") == before
    assert (said["rows"], said["rows_kept"], said["backup"]) == (2, 28, None)


def test_only_the_dates_that_are_covered_are_replaced():
    folder = recorded()
    before = record(folder)
    path = file("date,flow (hm3)", [("2001-01-31", 5), ("2001-02-28", 6), ("2001-04-30", 7)])
    said = run("import", path, "--reservoir", "A", "--into", folder).stdout
    assert record(folder) == before | {"2001-01-01": 5, "2001-02-01": 6, "2001-04-01": 7}
    assert "beside 25 that it had" in said and "history.csv.1.bak" in said
    run("import", path, "--reservoir", "A", "--into", folder, "--replace")
    assert len(record(folder)) == 3 and record(folder, "B") == before


def test_one_row_for_the_month_goes_to_every_reservoir():
    folder = recorded()
    bp.import_record(file("date,A,B", [("2003-02-01", 4.5, 6.5)]), None, folder, unit="hm3")
    assert (record(folder)["2003-02-01"], record(folder, "B")["2003-02-01"]) == (4.5, 6.5)
    with pytest.raises(bp.InputError, match="one row"):
        bp.import_record(file("date,A", [("2003-03-09", 4.5)]), "A", folder, unit="hm3")


def test_a_daily_record_stays_daily_and_takes_no_months():
    folder = recorded("D")
    bp.import_record(daily("date,flow (hm3)", 2, last="2003-02-10"), "A", folder)
    assert list(record(folder).items())[-11:-9] == [("2003-01-31", 1), ("2003-02-01", 2)]
    path = file("date,flow (hm3)", [("2003-03-01", 5), ("2003-04-01", 6)])
    with pytest.raises(bp.InputError, match="monthly, but the basin's record of A is daily"):
        bp.import_record(path, "A", folder)


def test_an_empty_column_is_not_filled_from_its_neighbour():
    folder, path = recorded(), daily("date,A,B", "2,")
    assert len(bp.import_record(path, None, folder, unit="hm3")["imports"]) == 1
    with pytest.raises(bp.InputError, match="B has no readings"):
        bp.import_record(path, "B", folder, unit="hm3")
