"""A column whose numbers carry a unit or a flag is refused, and never passed over for another."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from support import csv, write

import basinplan as bp

TOML = 'periods = 3\nperiod_length = "month"\nstart = "January"\nvolume_unit = "hm3"\n'
DAYS = pd.date_range("2003-01-01", "2004-12-31").date
UNITS = ["{} hm3", "{}.5 m³/s", "{}cfs", "{} acre feet", "{} million m3", "{} ft", "{} mm"]
FLAGS = ["{}.5 E", "{} est.", "{} (estimated)", "{}*", "<{}", "~ {}"]
LABELS = ["2 m", "1D", "{}h", "{} min", "{}%", "{} Mile Creek", "{}.01.2003", "{} Jan", "{}th"]


def imported(header, cells, reservoir="A", **options):
    """`cells` has a {} for each number that changes from day to day."""
    rows = ((day, cells.replace("{}", str(10 + day.day))) for day in DAYS)
    Path("record.csv").write_text(csv(f"date,{header}", rows), encoding="utf-8")
    lakes = "reservoir,capacity,initial,final\nA,1000,10,0\nB,1000,10,0\n"
    folder = write(toml=TOML, reservoirs=lakes, inflows=None)
    return bp.import_record("record.csv", reservoir, folder, unit="hm3", **options)


def refusal_of(column):
    return pytest.raises(bp.InputError, match=rf"row 2, column {column}: .* is not a number")


@pytest.mark.parametrize("mark", UNITS + FLAGS)
@pytest.mark.parametrize("heading", ["inflow", "A"])
def test_rain_is_not_taken_for_the_inflow(heading, mark):
    with refusal_of(heading):
        imported(f"{heading},rain", f"{mark},3.5")


def test_where_no_heading_says_which_it_asks():
    with pytest.raises(bp.InputError, match="several columns could be the inflow: 'Q', 'rain'"):
        imported("Q,rain", "{} hm3,3.5")


def test_a_reservoir_is_not_left_out():
    with refusal_of("B"):
        imported("A,B", "{},{} hm3", reservoir=None)


def test_a_trace_is_not_left_out():
    with refusal_of("wet"):
        imported("dry,middling,wet", "{},{},{} hm3", ensemble=True)


@pytest.mark.parametrize("evaporation", ["2 hm3", "{} hm3"])
def test_a_logs_evaporation_is_not_left_out_of_its_inflow(evaporation):
    header, cells = "storage (hm3),outflow,evaporation", f"500,5,{evaporation}"
    with refusal_of("evaporation"):
        imported(header, cells, operations=True)
    dropped = imported(header, cells, operations=True, log_columns={"evaporation": "none"})
    assert dropped["mean_per_year"] == approx(5 * 365, rel=0.01)


@pytest.mark.parametrize(
    ("cells", "column"), [("{} hm3,5", r"storage \(hm3\)"), ("9,5*", "outflow")]
)
def test_a_logs_other_columns_are_refused_by_name(cells, column):
    with refusal_of(column):
        imported("storage (hm3),outflow", cells, operations=True)


def test_a_logs_spill_is_still_remarked_on():
    read = imported("storage (hm3),outflow,spill", "500,5,{} hm3", operations=True)
    assert any("'spill' as in it" in each for each in read["warnings"])


@pytest.mark.parametrize("label", LABELS)
def test_a_label_that_starts_with_a_number_is_no_rival(label):
    assert imported("Q,note", f"{{}},{label}")["column"] == "Q"


@pytest.mark.parametrize("unit", ["1000 AF", "1000 m3"])
def test_a_column_of_units_is_not_taken_for_readings(unit):
    record = imported("inflow total,inflow unit,rain", f"{{}},{unit},3.5")
    assert record["column"] == "inflow total"
    log = imported("storage (hm3),storage unit,outflow", f"500,{unit},5", operations=True)
    assert log["mean_per_year"] == approx(5 * 365, rel=0.01)


def test_the_release_of_a_generating_unit_is_still_refused():
    with refusal_of("unit release"):
        imported("storage (hm3),unit release", "500,{} cfs", operations=True)
