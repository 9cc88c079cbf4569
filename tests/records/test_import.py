"""Agencies' records into history.csv."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from support import MONTHLY, csv, history, run, shared, write

import basinplan as bp

MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


def imported(record, unit="hm3", /, toml=MONTHLY, name="A", **options):
    """The volumes by date, and what the import said."""
    Path("basin").mkdir(exist_ok=True)
    Path("basin/basin.toml").write_text(toml.replace("hm3", unit))
    if isinstance(record, str):
        Path("record.csv").write_text(record)
        record = "record.csv"
    said = bp.import_record(record, name, "basin", **options)
    rows = pd.read_csv("basin/history.csv").query("reservoir == @name")
    return dict(zip(rows.date, rows.inflow, strict=True)), said


@pytest.mark.parametrize(
    ("file", "options", "month", "volume"),
    [
        ("usgs_rdb_daily_discharge.txt", {}, "2010-05", 1.32893),
        ("usbr_flaming_gorge_daily.csv", {"column": "Inflow** (cfs)"}, "1965-06", 757.674),
        ("usbr_powell_monthly.csv", {"column": "inflow"}, "2022-03", 326.991),
        (
            "usbr_natural_flows.xlsx",
            {"sheet": "TotalNaturalFlow", "column": "09380000"},
            "1905-10",
            458.528,
        ),
        ("cdec_shasta_daily.csv", {"column": "SHA_INFLOW_CFS"}, "2000-10", 290.955),
        ("brazil_year_by_month_semicolon.csv", {"unit": "none"}, "1932-02", 8062.89),
    ],
)
@pytest.mark.slow
def test_published_records(file, options, month, volume):
    assert imported(shared(f"records/{file}"), "TAF", **options)[0][f"{month}-01"] == approx(
        volume, rel=5e-6
    )


@pytest.mark.parametrize(
    ("file", "site", "unit"), [("trinity", "Shasta", "TAF"), ("cantareira", "Cachoeira", "hm3")]
)
def test_published_tidy_records(file, site, unit):
    path = shared(f"records/{file}_monthly.csv")
    rows = pd.read_csv(path).query("reservoir == @site")
    assert imported(path, unit, name=site, unit=unit)[0] == dict(
        zip(rows.date, rows.inflow, strict=True)
    )


@pytest.mark.parametrize(
    ("unit", "cubic_metres"),
    [
        ("cfs", 29 * 2446.5755455),
        ("m³/s", 29 * 86400),
        ("MGD", 29 * 3785.411784),
        ("ML/d", 29e3),
        ("acre-feet", 1233.48183755),
        ("1000 acre-feet", 1233481.83755),
        ("TAF", 1233481.83755),
        ("hm3", 1e6),
        ("MCM", 1e6),
        ("10^6 m3", 1e6),
        ("MG", 3785.411784),
        ("ML", 1e3),
        ("m3", 1),
        ("'000 ML", 1e6),
        ("mill. m3", 1e6),
        ("Mio. m³", 1e6),
        ("x10⁶ m³", 1e6),
        ("万m3", 1e4),
        ("hundreds of cfs", 2900 * 2446.5755455),
        ("m3 h-1", 29 * 24),
        ("m3/h", 29 * 24),
        ("l/min", 29 * 1.44),
        ("imperial MGD", 29 * 4546.09),
        ("MGD UK", 29 * 4546.09),
        ("US gallons per minute", 29 * 1440 * 0.003785411784),
        ("GL/year", 29e6 / 365),
        ("ac-ft/month", 1233.48183755),
        ("kcfs-days", 2446575.5455),
        ("TMC", 28316846.592),
    ],
)
def test_units_in_a_leap_february(unit, cubic_metres):
    volumes, _ = imported(f"Date,Flow ({unit})\n2020-01-31,1\n2020-02-29,1\n", "m3")
    assert volumes["2020-02-01"] == approx(cubic_metres, rel=1e-9)


@pytest.mark.parametrize(
    "heading",
    [
        *("Flow", "Flow (m3 x 1000)", "Flow (ML) x1000", "Flow (ML) (thousands)", "Flow mil m3"),
        *("Flow (M m3)", "Flow (lakh m3)", "Flow (scaled cfs)", "Flow (l/s/km2)", "Flow l/s km2"),
        *("Flow (m3 per fortnight)", "Flow (imperial m3)", "Flow (ML daily)", "Flow (5 ML)"),
        *("Flow (cfs²)", "Flow (% of cfs)", "Flow (log m3/s)", "log cfs", "Flow (m3 h)"),
    ],
)
def test_an_unclear_unit_is_never_guessed(heading):
    with pytest.raises(bp.InputError, match="--unit"):
        imported(f"Date,{heading}\n2020-01-01,1\n2020-02-01,1\n")


def test_titles_codes_footnotes_and_gaps():
    body = history("2001-01-01", "2001-04-30").replace(",A", "").split("\n", 1)[1]
    body = body.replace("02-10,1", "02-10,-9999").replace("02-11,1", "02-11,Ice")
    volumes, said = imported(f"Made-up gauge, in hm3\n\nday,flow*\n{body}Total,118\n* estimated\n")
    assert volumes == {"2001-01-01": 31, "2001-03-01": 31, "2001-04-01": 30}
    assert said["gaps"] == [{"first": "2001-02-10", "last": "2001-02-11"}]
    assert said["mean_per_year"] == approx(365.2425)
    assert "-9999, Ice" in " ".join(said["warnings"])


def test_two_digit_years_run_on_across_the_century():
    rows = ((f"{year % 100:02}", *[year] * 12) for year in range(1921, 2004))
    volumes, _ = imported(csv(f"Year,{MONTHS}", rows), unit="hm3")
    assert (volumes["1921-01-01"], volumes["2003-12-01"]) == (1921, 2003)


def test_a_water_year_table_needs_to_say_which_year():
    table = f"Year,Oct,Nov,Dec,{MONTHS[:-12]},Total\n2001,{','.join('123456789012')},48\n"
    with pytest.raises(bp.InputError, match="--year-is"):
        imported(table, unit="hm3")
    assert imported(table, unit="hm3", year_is="start")[0]["2002-01-01"] == 4
    assert imported(table.replace("Year", "Water year"), unit="hm3")[0]["2001-01-01"] == 4


def test_year_and_month_columns():
    assert imported("Year;Month;Q (hm3)\n2001;1;1,5\n2001;Feb;2\n")[0] == {
        "2001-01-01": 1.5,
        "2001-02-01": 2,
    }


@pytest.mark.parametrize(
    ("record", "choices", "settle", "value"),
    [
        (
            "date,in,out\n2020-04-01,1,2\n2020-05-01,1,2",
            "'in', 'out'.*--column",
            {"column": "out"},
            2,
        ),
        (
            "date,site,q\n2020-04-01,X,1\n2020-04-01,Y,3\n2020-05-01,Y,3",
            "X, Y.*--site",
            {"site": "Y"},
            3,
        ),
        (
            "date,q\n01/04/2020,1\n01/05/2020,5",
            "2020-01-04.*--date-order",
            {"date_order": "dmy"},
            1,
        ),
        ("date;q\n2020-04-01;1,234\n2020-05-01;5", "--decimal", {"decimal": "."}, 1234),
    ],
)
def test_ambiguity_names_the_choices_and_the_flag(record, choices, settle, value):
    with pytest.raises(bp.InputError, match=choices):
        imported(record, unit="hm3")
    assert not Path("basin/history.csv").exists()
    assert imported(record, unit="hm3", **settle)[0]["2020-04-01"] == value


def test_an_unfinished_basin_keeps_days():
    volumes, _ = imported("date,q (cms)\n2020-01-01,1\n2020-01-02,2", toml='volume_unit = "hm3"')
    assert volumes == approx({"2020-01-01": 0.0864, "2020-01-02": 0.1728})


def test_other_reservoirs_stay_and_replaced_rows_are_backed_up():
    two = "reservoir,capacity,initial\nA,9,1\nB,9,1"
    folder = write(
        toml=MONTHLY, reservoirs=two, history=history("2000-10", "2001-09", name="B", step="M")
    )
    for value in (2, 3):
        Path("a.csv").write_text(history("2000-10", "2001-09", lambda day, v=value: v, step="M"))
        before = (folder / "history.csv").read_bytes()
        done = run("import", "a.csv", "--reservoir", "A", "--into", folder, "--unit", "hm3")
    assert bp.read_basin(folder).distributions.mean[:, 0].tolist() == [3, 1]
    assert "history.csv.1.bak" in done.stdout
    assert (folder / "history.csv.1.bak").read_bytes() == before


def test_a_basin_with_decimal_commas_gets_its_history_in_them():
    folder = write(toml=MONTHLY + 'decimal = ","', shortfall="cost\n2,5", inflows=None)
    Path("a.csv").write_text(history("2000-10", "2001-09", lambda day: 1.234, step="M"))
    bp.import_record("a.csv", "A", folder, unit="hm3")
    assert bp.read_basin(folder).distributions.mean[0, 0] == 1.234


def test_a_column_of_gauge_readings_is_not_a_column_of_sites():
    record = history("2001-01-01", "2001-01-31", lambda day: day.day % 2).replace(",A", "")
    assert imported(record.replace("reservoir,inflow", "Gauge flow (hm3)"))[0] == {"2001-01-01": 16}


def test_months_in_any_order_are_of_the_rows_year():
    table = ",".join(MONTHS.split(",")[::-1]) + ",Year\n" + "1," * 11 + "7,2001.0"
    assert imported(table, unit="hm3")[0]["2001-01-01"] == 7
