"""Importing an operations log, and starting an outlook from its end."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import csv, problems, run, shared, write

import basinplan as bp

TOML = 'periods = 12\nperiod_length = "month"\nstart = "January"\nvolume_unit = "hm3"\n'
MONTHS = pd.date_range("2000-12-01", periods=15, freq="MS").date
DAYS = pd.date_range("2000-12-31", "2001-12-31").date


def unfinished(**tables):
    usual = {"toml": TOML, "reservoirs": "reservoir,capacity,initial\nA,1000,50\n", "inflows": None}
    return write(**usual | tables)


def log(header, rows):
    Path("log.csv").write_text(csv(header, rows))
    return "log.csv"


def rising(header="date,storage (hm3),outflow (hm3)", dates=MONTHS):
    """It gains 2 while 5 leaves."""
    return log(header, ((day, 50 + 2 * n, 5) for n, day in enumerate(dates)))


def imported(file, into, reservoir=None, **options):
    return bp.import_record(file, reservoir, into, operations=True, **options)


def inflow(folder, name="A"):
    table = bp.read_basin(folder).tables["history"]
    return table[table.reservoir == name].inflow.tolist()


def test_inflow_is_the_change_in_storage_and_all_that_left():
    rows = ((day, 50 + 2 * n, 5000, 0.5) for n, day in enumerate(MONTHS))
    folder = unfinished()
    read = imported(log("date,contents (hm3),release (ML),evaporation (hm3)", rows), folder)
    assert inflow(folder) == approx([7.5] * 14)
    assert bp.read_basin(folder).tables["operations"].outflow.tolist() == [5] * 15
    assert (read["log"]["last_volume"], read["log"]["last_volume_on"]) == (78, "2002-02-28")
    assert not read["warnings"]


@pytest.mark.parametrize("storage", ["storage", "contents", "volume"])
@pytest.mark.parametrize("outflow", ["outflow", "release", "discharge"])
def test_each_heading(storage, outflow):
    read = imported(rising(f"date,{storage} (hm3),{outflow} (hm3)"), unfinished(), dry_run=True)
    assert read["mean_per_year"] == approx(7 * 12, rel=0.01)


@pytest.mark.parametrize("heading", ["level (m)", "Elevation (m)", "stage (m)"])
def test_a_log_of_levels(heading):
    folder = unfinished(areas="reservoir,volume,level\nA,0,0\nA,1000,500\n")
    imported(rising(f"date,{heading},outflow (hm3)"), folder)
    assert inflow(folder) == approx([9] * 14)
    with pytest.raises(bp.InputError, match="has none for A"):
        imported("log.csv", unfinished())


def test_storage_at_the_start_is_noticed_and_can_be_said():
    came = np.random.default_rng(0).integers(1, 20, 15)
    opening = 50 + np.r_[0, np.cumsum(came - 5)[:-1]]
    rows = zip(MONTHS, opening, [5] * 15, came, strict=True)
    file, folder = log("date,storage (hm3),outflow (hm3),inflow (hm3)", rows), unfinished()
    assert "--storage-at start" in imported(file, folder, dry_run=True)["warnings"][0]
    imported(file, folder, storage_at="start", log_columns={"inflow": None})
    assert inflow(folder) == approx(came[:-1])


def test_gaps_and_negatives_are_reported_and_never_filled():
    rows = [[day, 500, 1] for day in [*DAYS, *pd.date_range("2002-01-01", "2002-02-28").date]]
    rows[40][1] = ""  # a month needs the storage only at its ends
    rows[100][1] = 490
    rows[370][2] = ""
    folder = unfinished()
    read = imported(log("date,storage (hm3),outflow (hm3)", rows), folder)
    assert inflow(folder) == approx([*pd.Series(1, DAYS[1:]).groupby(lambda d: d.month).sum(), 28])
    assert read["log"]["gaps"]["storage"] == [{"first": "2001-02-09", "last": "2001-02-09"}]
    assert read["log"]["gaps"]["outflow"] == [{"first": "2002-01-05", "last": "2002-01-05"}]
    assert "negative in 1 row, down to -9 hm3 on 2001-04-10" in read["warnings"][0]
    assert "left out: 2002-01" in read["warnings"][1]


TWO_LAKES = {
    "reservoirs": "reservoir,capacity,initial\nLow,1000,50\nJ,0,0\nHigh,1000,50\n",
    "links": "from,to\nHigh,J\nJ,Low\n",
    "demands": "reservoir,demand,value\nLow,8,1\n",
}


@pytest.mark.parametrize("is_wide", [False, True])
def test_what_an_upper_reservoir_lets_go_is_no_inflow_of_the_lower(is_wide):
    header = "date,reservoir,storage (hm3),outflow (hm3)"
    rows = [(day, *own) for day in MONTHS for own in (("Low", 60, 8), ("High", 40, 5))]
    if is_wide:
        header = "date,Low storage (hm3),Low outflow (hm3),High storage (hm3),High outflow (hm3)"
        rows = [(day, 60, 8, 40, 5) for day in MONTHS]
    folder = unfinished(**TWO_LAKES)
    assert (
        "High feeds Low and has no log" in imported(log(header, rows), folder, "Low")["warnings"][0]
    )
    assert not imported("log.csv", folder)["warnings"]
    assert (inflow(folder, "Low"), inflow(folder, "High")) == (approx([3] * 14), approx([5] * 14))
    drawn_on = unfinished(**TWO_LAKES | {"demands": "reservoir,demand,value\nJ,1,1\n"})
    assert "can join or leave on its way" in imported("log.csv", drawn_on)["warnings"][0]


def test_parts_of_the_outflow_are_asked_about_and_added_up():
    rows = ((day, 50, 3, 2) for day in MONTHS)
    file = log("date,storage (hm3),power release (hm3),spillway release (hm3)", rows)
    with pytest.raises(bp.InputError, match="several columns could be the outflow"):
        imported(file, folder := unfinished())
    parts = ("--log-column", "outflow=power release", "--log-column", "outflow=4")
    assert (
        "power release (hm3) + spillway"
        in run("import", file, "--into", folder, "--operations", *parts).stdout
    )
    assert inflow(folder) == approx([5] * 14)


@pytest.mark.parametrize(
    ("header", "options", "words"),
    [
        ("date,a,outflow (hm3)", {}, "storage=HEADING"),
        ("date,storage,outflow (hm3)", {}, "--storage-unit"),
        ("date,storage (m3/s),outflow (hm3)", {}, "is a rate|not a storage"),
        ("date,storage (hm3),outflow", {}, "--unit"),
        ("date,storage (hm3),outflow (hm3)", {"log_columns": {"outflw": "3"}}, "'outflow'"),
        ("date,storage (hm3),outflow (hm3)", {"column": "3"}, "--log-column"),
        ("date,storage (hm3),outflow (hm3)", {"storage_at": "noon"}, "'start' or 'end'"),
    ],
)
def test_what_is_unclear_is_refused(header, options, words):
    with pytest.raises(bp.InputError, match=words):
        imported(rising(header), folder := unfinished(), **options)
    assert not (folder / "operations.csv").exists()


def test_evaporation_that_would_count_twice_is_warned_of():
    folder = unfinished(reservoirs="reservoir,capacity,initial,evaporation\nA,1000,50,1\n")
    assert "take it off again" in imported(rising(), folder)["warnings"][0]


@pytest.mark.parametrize("form", ["folder", "basin.xlsx"])
def test_a_month_is_an_import_and_an_outlook(form):
    imported(rising(), folder := unfinished())
    bp.write_basin(folder, form)
    bp.write_plan(bp.plan(form, "adaptive"), "promise")
    read = imported(log("date,storage (hm3),outflow (hm3)", [("2002-03-01", 70, 11)]), form)
    assert (inflow(form)[-1], read["backups"]) == (approx(3), [])
    found = bp.outlook(form, promised="promise")
    assert (found.period_names[0], found.opening[0]) == ("Apr 2002", 70)
    assert "the log's, at the end of 2002-03-31" in found.notes[0]
    assert bp.replan(form, promised="promise").this_period == found.orders.this_period
    earlier = bp.outlook(form, "Feb")
    assert (earlier.opening[0], "runs on to 2002-03-31" in earlier.warnings[-1]) == (76, True)
    corrected = imported(log("date,storage (hm3),outflow (hm3)", [("2002-03-01", 71, 11)]), form)
    assert corrected["backups"] and all(Path(each).exists() for each in corrected["backups"])


def test_with_no_log_an_outlook_must_be_told_the_volumes():
    with pytest.raises(bp.InputError, match="--from-period and --volumes"):
        bp.outlook(write())


@pytest.mark.parametrize("form", ["folder", "basin.xlsx", "basin.dat"])
def test_the_log_is_kept_in_every_form_and_by_a_variant(form):
    imported(rising(), folder := unfinished())
    read = bp.read_basin(folder)
    bp.write_basin(read, form)
    assert bp.read_basin(form).digest == read.digest
    assert read.with_rows(reservoirs={"reservoir": "A", "initial": 9}).operations == read.operations
    settings = {"periods": 12, "period_length": "month", "start": "January", "volume_unit": "hm3"}
    assert bp.Basin.from_tables(**settings, **read.tables).digest == read.digest


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2001-01-01,B,1,1", "no reservoir 'B'"),
        ("2001-01-01,A,-999,1", "cannot be a reservoir's volume"),
        ("2001-01-01,A,1,1\n2001-01-01,A,2,1", "one row a day"),
    ],
)
def test_faults_in_the_table(rows, words):
    (fault,) = problems(operations=f"date,reservoir,volume,outflow\n{rows}\n")
    assert words in str(fault) and fault.row


@pytest.mark.slow
def test_shastas_derived_inflow_is_within_one_per_cent_of_the_published():
    file, years = shared("records/cdec_shasta_daily.csv"), []
    for columns in ({}, {"inflow": None}):
        folder = unfinished(toml=TOML.replace("January", "October"))
        imported(file, folder, log_columns=columns)
        years.append(bp.read_basin(folder).sequences.inflow.sum(axis=(1, 2))[-19:])
    assert years[1] == approx(years[0], rel=0.01)
    assert not np.array_equal(*years)


def test_powells_monthly_log():
    read = imported(shared("records/usbr_powell_monthly.csv"), unfinished(), dry_run=True)
    assert read["log"]["columns"]["outflow"] == "Total Release (cfs)"
    assert read["log"]["columns"]["inflow"] == "Inflow** (cfs)"
    assert not any("--storage-at" in each for each in read["warnings"])
