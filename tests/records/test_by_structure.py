"""Records whose columns and layout must be told from what they hold. All are made up."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from support import FAULTS, basin, csv, write

import basinplan as bp

DAYS = pd.date_range("2003-01-01", "2004-12-31")
FLOW = {day: 1 + day.day + day.year % 2 for day in DAYS}
JANUARIES = [558, 527]  # of 2003 and 2004
TOML = 'periods = 3\nperiod_length = "month"\nstart = "January"\nvolume_unit = "hm3"\n'


def imported(text, table="history", **options):
    Path("record.txt").write_text(text)
    folder = write(toml=TOML, inflows=None)
    read = bp.import_record("record.txt", "A", folder, **{"unit": "hm3"} | options)
    return pd.read_csv(folder / f"{table}.csv"), read


def januaries(text, **options):
    rows = imported(text, **options)[0]
    return rows[rows.date.str.endswith("-01-01")].inflow.tolist()


def traces(text, **options):
    rows = imported(text, "scenarios", ensemble=True, **options)[0]
    return rows.groupby("scenario").inflow.sum().rename(str).to_dict()


def lines(form, head=""):
    return head + "".join(form.format(d=day, q=flow) + "\n" for day, flow in FLOW.items())


def days_across():
    months = pd.Series(FLOW).groupby([DAYS.year, DAYS.month])
    rows = (["X1", *key, *own, *[""] * (31 - len(own))] for key, own in months)
    return csv(",".join(["station", "year", "month", *(f"d{n:02}" for n in range(1, 32))]), rows)


def years_across(label):
    leap = DAYS[DAYS.year == 2004]
    by_year = {(day.year, day.month, day.day): flow for day, flow in FLOW.items()}
    return [
        [label.format(d=d), *(by_year.get((year, d.month, d.day), "") for year in (2003, 2004))]
        for d in leap
    ]


DATES = [str(day.date()) for day in DAYS]
MONTHS = pd.Series(FLOW).groupby([DAYS.month, DAYS.year]).sum().unstack()
LAYOUTS = {
    "a slash before the time": lines("{d:%Y%m%d}/1200 {q}"),
    "padded with spaces": lines("{d.year}-{d.month:2}-{d.day:2}  {q}"),
    "padded, day first": lines("{d.day:2}/{d.month:2}/{d.year}  {q}"),
    "packed and padded": lines("{d.year}{d.month:2}{d.day:2} {q}", "yyyymmdd flow\n"),
    "a flat list": json.dumps([x for pair in zip(DATES, FLOW.values(), strict=True) for x in pair]),
    "lists side by side": json.dumps({"daily": {"time": DATES, "flow": list(FLOW.values())}}),
    "dates as keys": json.dumps(dict(zip(DATES, FLOW.values(), strict=True))),
    "an id for each row": lines("r{d:%y%j},{d:%Y-%m-%d},{q}", "id,date,flow\n"),
    "empty last cells": lines("{d:%Y-%m-%d},1,{q},,", "date,gate,inflow\n"),
    "metadata above the header": lines("{d:%Y-%m-%d},{q},3", "Gauge,Station\ndate,inflow,rain\n"),
    "inflow among others": lines("{d:%Y-%m-%d},5,{q},4", "date,R_STOR,R_INFLOW,R_OUTFLOW\n"),
    "SHEF": lines(".A ALD {d:%Y%m%d} Z DH12/DC200501011200/QI {q}E :note", ": made up\n"),
    "Thai": lines("{d.day}/{d.month}/{{}},{q}", "วันที่,น้ำ\n").format(*(DAYS.year - 1957)),
    "days across": days_across(),
    "years across days": csv("day,2003,2004", years_across("{d:%d-%b}")),
    "years across months and days": csv("month,day,2003,2004", years_across("{d.month},{d.day}")),
    "years across months": MONTHS.rename(lambda m: f"{DAYS[31 * m - 20]:%b}").to_csv(),
    "dates across": csv(",".join(["date", *DATES]), [["flow", *FLOW.values()]]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(layout):
    assert januaries(LAYOUTS[layout]) == approx(JANUARIES)


def test_a_site_that_is_named_is_looked_for_in_every_column():
    text = lines("7001;{d:%Y-%m-%d};{q}\n7002;{d:%Y-%m-%d};0.5", "ref;date;q\n")
    assert januaries(text, site="7001") == approx(JANUARIES)
    assert januaries(text, site="7002") == approx([15.5, 15.5])
    assert januaries(text.replace("7001", "A").replace("7002", "B")) == approx(JANUARIES)
    with pytest.raises(bp.InputError, match="no column names a site '7003'"):
        januaries(text, site="7003")


@pytest.mark.parametrize(
    ("header", "labels", "names"),
    [
        ("Run Number,Trace Number", ["1,1", "1,2"], ["1", "2"]),
        ("run,member", ["1,1", "1,2", "2,1", "2,2"], ["1-1", "1-2", "2-1", "2-2"]),
        ("version,analogue", ["v2,1981", "v2,1982"], ["1981", "1982"]),
    ],
)
def test_a_trace_is_what_makes_each_row_unique(header, labels, names):
    rows = [(each, f"2003-0{m}-01", n + m / 10) for n, each in enumerate(labels) for m in (1, 2, 3)]
    found = traces(csv(f"{header},date,inflow", rows))
    assert found == approx({name: 3 * n + 0.6 for n, name in enumerate(names)})


def test_a_unit_in_a_title_as_wide_as_the_table():
    text = "Title,Alder traces (ML),\ndate,x,y\n" + "".join(f"2003-0{m}-01,2,1\n" for m in "123")
    assert traces(text, unit=None) == approx({"x": 0.006, "y": 0.003})


@pytest.mark.parametrize("first", [0, 1])
def test_running_totals(first):
    days = pd.date_range("2003-01-01", "2003-04-01").date
    text = csv("date,x,y", ((day, n, 2 * n) for n, day in enumerate(days, first)))
    with pytest.raises(bp.InputError, match="cumulative totals"):
        traces(text)
    assert traces(text, cumulative=True) == approx({"x": 90, "y": 180})
    assert traces(text, cumulative=False)["x"] == sum(range(first, first + 90))
    with pytest.raises(bp.InputError, match="cannot be a rate"):
        traces(text, cumulative=True, unit="cfs")
    with pytest.raises(bp.InputError, match="headed"):
        januaries(lines("{d:%Y-%m-%d},{q}", "date,accumulated inflow\n"))


@pytest.mark.parametrize(
    ("heading", "unit", "area", "factor"),
    [
        ("runoff (mm/day)", None, "200 km2", 0.2),
        ("runoff_mm_per_day", None, "20000 ha", 0.2),
        ("runoff", "mm", "200km2", 0.2),
        ("runoff (in/day)", None, "100 mi2", 0.0254 * 258.9988),
    ],
)
def test_runoff_as_a_depth(heading, unit, area, factor):
    text = lines("{d:%Y-%m-%d},{q}", f"date,{heading}\n")
    assert januaries(text, unit=unit, area=area) == approx([factor * each for each in JANUARIES])
    with pytest.raises(bp.InputError, match="--area"):
        januaries(text, unit=unit)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (LAYOUTS["padded with spaces"], {"area": "200"}, "with its unit"),
        (LAYOUTS["padded with spaces"], {"area": "200 km2"}, "runoff as a depth"),
        (".E ALD 20030101 Z DH12/QR/DIH1/1/2/3\n", {}, "SHEF"),
        (".A ALD 20030101 Z DH12/DRD+1/QR 2\n", {}, "SHEF code"),
        (csv("day,2003,2004", [("31-Dec", 1, 2), ("1-Jan", 1, 2)]), {}, "--year-is"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_is_named(text, options, words):
    with pytest.raises(bp.InputError, match=words):
        imported(text, **options)


def test_an_option_that_has_no_effect_is_told_of():
    assert "--year-is" in imported(LAYOUTS["a flat list"], year_is="end")[1]["warnings"][-1]


def test_odd_archives_and_workbooks():
    def read(name):
        shutil.copy(FAULTS / "records" / name, name)
        return bp.import_record(name, "A", write(toml=TOML, inflows=None), unit="hm3")

    assert read("dot.zip")["rows"] > 1 and read("strict.xlsx")["rows"] > 1
    with pytest.raises(bp.InputError, match="cannot be unpacked"):
        read("lzbad.zip")


def test_carry_over_tiers_that_look_like_shares_are_warned_of():
    def warnings(tiers):
        read = basin(reservoirs="reservoir,capacity,initial\nA,100,10\n", carryover=tiers)
        return [each for each in read.warnings if "shares" in each.message]

    assert warnings("reservoir,up_to,value\nA,0.5,2\nA,1,1\n")
    assert not warnings("reservoir,up_to,value\nA,0.5,2\nA,100,1\n")
