"""Records that are not plain tables of flow: other formats, other languages, and levels."""

import bz2
import gzip
import json
import lzma
import zipfile
from pathlib import Path

import pytest
from pytest import approx
from support import FAULTS, MONTHLY, csv

import basinplan as bp

TEXT = "date,flow (hm3)\n2003-01-01,1.5\n2003-02-01,2.5\n"
WANTED = {"2003-01-01": 1.5, "2003-02-01": 2.5}


def imported(name, content=None, **options):
    """The volumes by date, and the warnings."""
    Path("basin").mkdir(exist_ok=True)
    Path("basin/basin.toml").write_text(MONTHLY)
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    said = bp.import_record(name, "A", "basin", replace=True, **options)
    rows = [line.split(",") for line in Path("basin/history.csv").read_text().splitlines()[1:]]
    return {row[0]: float(row[2]) for row in rows}, " ".join(said["warnings"])


def archive(**members):
    with zipfile.ZipFile("a.zip", "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    return "a.zip"


@pytest.mark.parametrize("name", ["two_months.xls", "two_months.ods"])
def test_older_and_open_workbooks(name):
    content = (FAULTS / "workbooks" / name).read_bytes()
    assert imported(name, content)[0] == WANTED
    assert imported(archive(**{name: content}))[0] == WANTED


def test_a_file_is_known_by_its_content():
    assert imported("a.csv", gzip.compress(TEXT.encode()))[0] == WANTED
    assert imported("a.xls", TEXT.replace(",", "\t"))[0] == WANTED
    assert imported(archive(**{"d/a.csv": TEXT, "__MACOSX/._a.csv": "x"}))[0] == WANTED


def test_one_of_an_archives_files_must_be_chosen():
    name = archive(**{"a.csv": TEXT, "b.csv": TEXT.replace("1.5", "9")})
    with pytest.raises(bp.InputError, match=r"a.csv, b.csv.*--sheet"):
        imported(name)
    assert imported(name, sheet="a.csv")[0] == WANTED


def test_an_archive_is_not_unpacked_past_the_limit(monkeypatch):
    monkeypatch.setattr("basinplan.limits.FILE_BYTES", 5000)
    with pytest.raises(bp.InputError, match="beyond the limit"):
        imported("a.gz", gzip.compress(b"0" * 10**6))


def series(name, unit, values):
    days = ("2003-01-01T00:00:00", "2003-02-01T00:00:00")
    readings = [{"value": v, "flags": ["A"], "time": d} for d, v in zip(days, values, strict=True)]
    return {"name": name, "unit": {"code": unit}, "values": readings}


@pytest.mark.parametrize(
    ("whole", "options"),
    [
        ([["2003-01-01", 1.5], ["2003-02-01", 2.5]], {"unit": "hm3"}),
        ([{"date": d, "q": {"value": v, "unit": "GL"}} for d, v in WANTED.items()], {}),
        ({"made": "2004-01-01", "series": [series("A", "hm3", ["1.5", "2.5"])]}, {}),
        (
            {"x": series("A", "hm3", [7, 8]), "y": series("B", "hm3", [1.5, 2.5])},
            {"sheet": "y.values"},
        ),
    ],
)
def test_lists_of_readings_in_json(whole, options):
    assert imported("a.json", json.dumps(whole), **options)[0] == WANTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(range(256)), "NetCDF-4"),
        (b"ZDSS" + bytes(200), "HEC-DSSVue"),
        (gzip.compress(b"CDF\x02" + bytes(99)), "NetCDF"),
        (b"%PDF-1.7\n", "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\0\x01\0\0Standard Jet DB\0", "Access file"),
        (b"\0\x01\0\0Standard ACE DB\0", "Access file"),
        (b"GRIB\0\0\0\x02", "GRIB file"),
        (b"PAR1\x15\0", "Parquet file"),
        (b"MATLAB 5.0 MAT-file", "MATLAB file"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\x03"), "R data file"),
        (gzip.compress(b"X\n\0\0\0\x03"), "R data file"),
        (b"\x89PNG\r\n\x1a\n", "picture"),
        (b"\xff\xd8\xff\xe0", "picture"),
        (b"7z\xbc\xaf\x27\x1c", "Unpack it first"),
        (b"Rar!\x1a\x07\0", "Unpack it first"),
        (bz2.compress(TEXT.encode()), "Unpack it first"),
        (lzma.compress(TEXT.encode()), "Unpack it first"),
        (b'<?xml version="1.0"?><a/>', "XML"),
        (gzip.compress(TEXT.encode())[:-12], "cannot be unpacked"),
        (b"PK\x03\x04 broken", "cannot be unpacked"),
        (bytes(range(256)) * 4000, "not a text file"),
        (b'{"a": [1, 2', "not valid JSON"),
        (b'{"a": [1, 2]}', "no list of dated readings"),
        (json.dumps([series("A", "hm3", [1, 2]), series("B", "cfs", [3, 4])]).encode(), "--sheet"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_formats_are_named(content, words):
    with pytest.raises(bp.InputError, match=words):
        imported("a.dat", content)


def test_hourly_totals_that_end_at_24_00_belong_to_their_day():
    rows = [
        (f"2003-02-{day:02} {hour:02}:00", day) for day in range(1, 29) for hour in range(1, 25)
    ]
    assert imported("a.csv", csv("time,inflow (hm3)", rows))[0] == {"2003-02-01": 24 * 406}


def test_a_monthly_rate_on_daily_rows_is_shared_among_the_days():
    rows = [(f"2003-02-{day:02}", 56) for day in range(1, 29)]
    assert imported("a.csv", csv("date,q (hm3/month)", rows))[0] == approx({"2003-02-01": 56})


def water_year(months):
    return csv(
        "year," + months.replace(" ", ","), [("2002/03", *range(1, len(months.split()) + 1))]
    )


@pytest.mark.parametrize(
    "months",
    [
        "ott nov dic gen feb mar apr mag giu lug ago set",
        "okt nov dec jan feb mrt apr mei jun jul aug sep",
        "Oct. Nov. Dec. Janv. Fevr. Mars Avr. Mai Juin Juill. Aout Sept.",
        "paź lis gru sty lut mar kwi maj cze lip sie wrz",
        "říjen listopad prosinec leden únor březen duben květen červen červenec srpen září",
        "loka marras joulu tammi helmi maalis huhti touko kesä heinä elo syys",
        "окт ноя дек янв фев мар апр май июн июл авг сен",
    ],
)
def test_month_names(months):
    volumes = imported("a.csv", water_year(months), unit="hm3")[0]
    assert list(volumes.values()) == list(range(1, 13))
    assert (min(volumes), max(volumes)) == ("2002-10-01", "2003-09-01")


@pytest.mark.parametrize("month", ["Oct", "Feb", "Sep"])
def test_an_unknown_month_is_refused_and_a_missing_one_moves_nothing(month):
    months = "Oct Nov Dec Jan Feb Mar Apr May Jun Jul Aug Sep"
    with pytest.raises(bp.InputError, match="'Xyz' is not the name of a month"):
        imported("a.csv", water_year(months.replace(month, "Xyz")), unit="hm3")
    volumes = imported(
        "a.csv",
        water_year(months.replace(month, "").replace("  ", " ").strip() + " Total"),
        unit="hm3",
    )[0]
    assert len(volumes) == 11 and {"2002-12-01", "2003-01-01"} < set(volumes)


@pytest.mark.parametrize(
    "head",
    [
        "date,Water level",
        "date,Value (m)",
        "date,Wasserstand [cm]",
        "date,Storage (af)",
        "date,GAGE_HEIGHT",
    ],
)
def test_levels_are_refused_unless_the_column_is_named(head):
    text = TEXT.replace("date,flow (hm3)", head)
    with pytest.raises(bp.InputError, match="water level"):
        imported("a.csv", text, unit="hm3")
    assert "water level" in imported("a.csv", text, unit="hm3", column="2")[1]


def test_a_title_or_another_column_may_tell_of_levels():
    titled = "Daily water level at Heron Ford\n\n" + TEXT.replace("flow (hm3)", "value")
    assert "water level" in imported("a.csv", titled, unit="hm3")[1]
    rows = [(day, "RIVER STAGE", value) for day, value in WANTED.items()]
    with pytest.raises(bp.InputError, match="water level"):
        imported("a.csv", csv("date,sensor_type,value", rows), unit="hm3")
    assert not imported("a.csv", TEXT.replace("flow", "Inflow to Level Lake"))[1]
