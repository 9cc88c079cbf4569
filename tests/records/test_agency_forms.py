"""The many ways in which agencies write a record. All of these are made up."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx
from support import FAULTS, MONTHLY, expected, run, run_json, write

import basinplan as bp
from basinplan.basin.inflow.missing_codes import missing_codes

DAYS = pd.date_range("2003-01-01", "2003-03-31")
FLOW = 10 + np.arange(len(DAYS)) % 7 * 1.25
JANUARY = FLOW[:31].sum() * 0.0864


def months_of(record, **options):
    Path("basin").mkdir(exist_ok=True)
    Path("basin/basin.toml").write_text(MONTHLY)
    if isinstance(record, str):
        Path("record.txt").write_text(record)
    bp.import_record("record.txt" if isinstance(record, str) else record, "A", "basin", **options)
    rows = pd.read_csv("basin/history.csv")
    return dict(zip(rows.date.str[:7], rows.inflow, strict=True))


def daily(line, head="", flow=FLOW):
    return head + "".join(
        line.format(d=day, q=q, c=f"{q:.2f}".replace(".", ",")) + "\n"
        for day, q in zip(DAYS, flow, strict=True)
    )


@pytest.mark.parametrize("case", expected(FAULTS)["records"], ids=lambda case: case["file"])
def test_records_that_are_easy_to_misread(case):
    pairs = zip(case["args"][::2], case["args"][1::2], strict=True)
    options = {flag[2:].replace("-", "_"): value for flag, value in pairs}
    if "where" in options:
        options["where"] = dict([options["where"].split("=")])
    path = FAULTS / "records" / case["file"]
    if refusal := case.get("says") or case.get("or_error"):
        with pytest.raises(bp.InputError) as caught:
            months_of(path, **options)
        assert refusal in caught.value.problems[0].message
    else:
        assert months_of(path, **options).get(case["month"]) == (
            case["hm3"] and approx(case["hm3"])
        )


@pytest.mark.parametrize(
    ("head", "line", "options"),
    [
        ("", "{d:%d %m %Y} {q:8.2f}", {"unit": "m3/s"}),
        ("", "{d:%m,%d,%Y},{q}", {"unit": "m3/s"}),
        ("", "{d.year};{d.month};{d.day};{c}", {"unit": "m3/s"}),
        ("", "{d:%Y%m%d} {q}", {"unit": "m3/s"}),
        ("Unit: m3/s\n", "{d:%Y%m%d} 0000 {q} G", {}),
        ("Datum      Abfluss [m3/s]\n", "{d:%d.%m.%Y}   {c}", {}),
        ("Date Flow (m3/s)\n", "{d:%d %b %Y} {q}", {}),
        ("Date Time Flow (cumecs)\n-----  ----- -----\n", "{d:%Y-%m-%d} 09:00 {q}", {}),
        (
            "# Unit of measure: m³/s\n# Catchment area (km²): 12\n# DATA\nYYYY-MM-DD;hh:mm; "
            "Value\n",
            "{d:%Y-%m-%d};--:--;  {q:.2f}",
            {},
        ),
        (
            "Station,Heron\nOpened,1961-01-01\nUnits,m3/s\n\nDate,Flow,Stage (m)\n",
            "{d:%Y-%m-%d},{q},1.5",
            {"column": "Flow"},
        ),
        (
            "Gauge zero\n1961-01-01,411.2\n1999-03-15,410.2\nDate,Q (m3 s-1)\n",
            "{d:%Y-%m-%d},{q}",
            {},
        ),
        ("# date  discharge_m3/s\n", "{d:%Y-%m-%d}  {q}", {}),
        ("day|month|year|Q [m3/seg]\n", "{d.day}|{d.month}|{d.year}|{q}", {}),
        ("", "{d:%Y-%m-%d}\t{q}\t1.5", {"unit": "m3/s", "column": "2"}),
        ("t,Q (m3/s)\n", "{d:%Y-%m-%d} 00:00,{q}\n{d:%Y-%m-%d} 12:00,{q}", {}),
        ("t,Q (m3/s)\n", '"{d:%b %d, %Y}",{q}', {}),
        ("t,Q（m³/s）\n", "{d:%Y-%m-%d} 24:00,{q}", {}),
        ("t,Q (m3/s)\n", "{d:%Y%m%d}2400,{q}", {}),
        ("t,Q (m3/s)\n", "{d:%d%b%Y}:2400,{q}", {}),
        ("t,Q (m3/s)\n", "{d:%Y-%m-%d}T00Z,{q}\n{d:%Y-%m-%d}T12Z,{q}", {}),
        ("t,Q (m3/s)\n", "{d:%Y-%m-%d} 12:00,{q}\n{d:%Y-%m-%d} 24:00,{q}", {}),
        ("t;Q (m3/s)\n", "{d:%d/%m/%Y} 06h00;{c}\n{d:%d/%m/%Y} 18h00;{c}", {}),
        ("date,time,Q (m3/s)\n", "{d:%Y-%m-%d},600,{q}\n{d:%Y-%m-%d},1800,{q}", {}),
        ("time,Q (m3/s),date\n", "06:00,{q},{d:%Y-%m-%d}\n18:00,{q},{d:%Y-%m-%d}", {}),
        ("date,hr,minute,Q (m3/s)\n", "{d:%Y-%m-%d},0,5,{q}\n{d:%Y-%m-%d},12,5,{q}", {}),
        ("yyyymm,day,Q (m3/s)\n", "{d:%Y%m},{d.day},{q}", {}),
        ("Units: cubic metres per second\n\ndate,Value (mean)\n", "{d:%Y-%m-%d},{q}", {}),
        ("# MeasurementUnit = m3/s\ndate,Value\n", "{d:%Y-%m-%d},{q}", {}),
    ],
)
def test_forms_of_a_daily_record(head, line, options):
    assert months_of(daily(line, head), **options)["2003-01"] == approx(JANUARY)


def test_a_yearbook_of_several_years_with_totals():
    def page(year):
        lines = [
            f"Daily mean discharge (m3/s), year {year}",
            "Day " + " ".join(f"{pd.Timestamp(2001, m, 1):%b}" for m in range(1, 13)),
        ]
        for day in range(1, 32):
            months = (m for m in range(1, 13) if day <= pd.Timestamp(year, m, 1).days_in_month)
            lines.append(f"{day} " + " ".join(f"{year - 2000 + m / 4}" for m in months))
        return "\n".join([*lines, "Mean" + " 9.5" * 12, ""])

    volumes = months_of(page(2003) + page(2004))
    assert [volumes[month] for month in ("2003-02", "2003-12", "2004-02")] == approx(
        [0.0864 * x for x in (28 * 3.5, 31 * 6, 29 * 4.5)]
    )


@pytest.mark.parametrize(
    ("code", "days", "head", "options"),
    [
        (-9999.99, 1, "", {}),
        (-2, 3, "", {}),
        (998877, 1, "", {}),
        (1e20, 1, "", {"missing": "1e20"}),
        (0, 2, "", {"missing": [0]}),
        (-5.5, 1, "# missing values are indicated by -5.5\n", {}),
    ],
)
def test_codes_for_no_reading_leave_a_gap(code, days, head, options):
    flow = FLOW.copy()
    flow[40 : 40 + days] = code
    assert list(months_of(daily("{d:%Y-%m-%d},{q}", head, flow), unit="m3/s", **options)) == [
        "2003-01",
        "2003-03",
    ]


@pytest.mark.parametrize(
    "values",
    [[-3.2, -0.5, -7, 5, 90], [0] * 50 + [0.1, 0.2, 300], [-41.3, 8.5, 9.5], [*range(1, 30), 999]],
)
def test_real_negative_inflows_and_floods_pass(values):
    assert not missing_codes(np.array(values, float)).any()


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (daily("{d:%Y-%m-%d},1,{q}\n{d:%Y-%m-%d},2,1.5", "date,kind,q\n"), '--where "kind=1"'),
        (
            daily("{d:%Y-%m-%d},{q}", "date,q\n").replace("01-09,11.25", "01-09,1,125"),
            "row 10: .* inside a number",
        ),
        (daily("{d:%Y-%m-%d},{q}", "date,q\n").replace(",10.0", ",-0.5"), "--missing -0.5"),
    ],
)
def test_doubts_stop_the_import(record, words):
    with pytest.raises(bp.InputError, match=words):
        months_of(record, unit="m3/s", column="q")
    assert not Path("basin/history.csv").exists()


def test_a_day_with_too_few_readings_is_a_gap():
    times = pd.date_range("2003-01-01", "2003-02-28 23:00", freq="h").delete(slice(30, 40))
    assert list(months_of("".join(f"{t},2\n" for t in times), unit="m3/s")) == ["2003-02"]


def test_a_dry_run_shows_what_was_read_and_writes_nothing():
    folder = write(toml=MONTHLY, inflows=None)
    Path("a.csv").write_text(daily("{d:%Y-%m-%d},{q}", "when,Q (m3/s)\n"))
    text = run("import", "a.csv", "--reservoir", "A", "--into", folder, "--dry-run").stdout
    for words in (
        "Q (m3/s), dated by when",
        "daily",
        "Gaps: none",
        "4.33 times the capacity of 100 hm3",
        "█",
        "would write 3 rows",
    ):
        assert words in text
    assert not (folder / "history.csv").exists()


def test_a_workbook_keeps_its_other_sheets():
    bp.write_basin(
        write(toml=MONTHLY.replace("12", "3").replace("October", "January")), "basin.xlsx"
    )
    book = openpyxl.load_workbook("basin.xlsx")
    del book["inflows"]
    book.create_sheet("mine")["A1"] = "=1+1"
    book.save("basin.xlsx")
    for factor in (2, 1):
        Path("a.csv").write_text(daily("{d:%Y-%m-%d},{q}", flow=factor * FLOW))
        said = bp.import_record("a.csv", "A", "basin.xlsx", unit="m3/s")
    assert bp.read_basin("basin.xlsx").sequences.inflow[0, 0, 0] == approx(JANUARY)
    assert openpyxl.load_workbook("basin.xlsx")["mine"]["A1"].value == "=1+1"
    assert Path(said["backup"]).exists()


def test_an_ensemble_becomes_scenarios():
    toml = MONTHLY.replace("12", "2").replace("October", "January")
    folder = write(toml=toml, inflows=None, reservoirs="reservoir,capacity,initial\nA,9,1\nB,9,1")
    Path("a.csv").write_text(daily("{d:%Y-%m-%d},{q},1", "date,1991,1992\n"))
    for name in "AB":
        said = run_json(
            "import", "a.csv", "--reservoir", name, "--into", folder, "--unit", "m3/s", "--ensemble"
        )
    traces = bp.read_basin(folder).sequences
    assert traces.labels == ("1991", "1992")
    assert traces.inflow[:, :, 0] == approx(np.array([[JANUARY] * 2, [31 * 0.0864] * 2]))
    assert "only the season from 2003-01-01 to 2003-02-28" in said["warnings"][0]
