"""Tables as people type them: units, ranges, months across, and slips that must not pass."""

import re

import openpyxl
import pytest
from pytest import approx
from support import FAULTS, MONTHLY, basin, expected, problems

import basinplan as bp

EUROS = MONTHLY + 'money_unit = "thousand EUR"\n'
ROWS = "reservoir,period,inflow\nA,all,1"
DAYS = [31, 30, 31, 31, 28, 31, 30, 31, 30, 31, 31, 30]


def monthly(**tables):
    return basin(**{"toml": EUROS} | ({} if "history" in tables else {"inflows": ROWS}) | tables)


@pytest.mark.parametrize(
    "case",
    [c for c in expected(FAULTS)["basins"] if "args" not in c and "released" not in c],
    ids=lambda c: c["basin"],
)
def test_slips_give_the_right_number_or_say_so(case):
    try:
        read = bp.read_basin(FAULTS / "basins" / case["basin"])
    except bp.InputError as error:
        assert case.get("says", case.get("or_error")) in str(error)
    else:
        if "says" in case:
            assert case["says"] in " ".join(map(str, read.warnings))
        else:
            assert bp.plan(read).objective == approx(case["objective"])


@pytest.mark.parametrize(
    ("heading", "volumes"),
    [
        ("m3/s", [0.0864 * days for days in DAYS]),
        ("ML/d", [0.001 * days for days in DAYS]),
        ("hm3/month", [1] * 12),
        ("hm³", [1] * 12),
        ("GL/year", [days / 365 for days in DAYS]),
        ("TAF", [1.23348183755] * 12),
    ],
)
def test_units_of_demand(heading, volumes):
    read = monthly(demands=f"reservoir,demand ({heading}),Value (EUR/m3)\nA,1,0.5")
    assert read.network.releases.maximum == approx(volumes)
    assert read.network.releases.curves.slope == approx([500] * 12)


def test_a_row_for_one_period_still_replaces_a_rate_for_all():
    read = monthly(demands="reservoir,period,demand (ML/d),value\nA,,1000,1\nA,Feb,2000,1")
    assert read.network.releases.maximum[3:6] == approx([31, 56, 31])


def test_depths_areas_delays_and_limits_are_converted():
    network = monthly(
        reservoirs=(
            "reservoir,capacity (ML),initial,evaporation_depth (mm/d),evaporation "
            "(ML/d)\nA,9000,1,2,10"
        ),
        areas="reservoir,volume,area (ha)\nA,0,500\nA,9,500",
        links="from,delay (days),loss (%),group\nA,73,5,g",
        limits="group,period,over,maximum (m3/s)\ng,Oct-Nov,total,1\ng,Feb-Mar,each,1",
    ).network
    assert (network.capacity[0, 0], network.delay[0], network.loss[0]) == approx((9, 2.4, 0.05))
    assert (
        network.evaporation[0, 4],
        network.terms.loss(4, network.initial[:, None])[0, 0],
    ) == approx((0.28, 0.28))
    assert [cap.limit.maximum for cap in network.caps] == approx(
        [0.0864 * days for days in (61, 28, 31)]
    )


@pytest.mark.parametrize(
    ("cell", "periods"),
    [("4-6", [4, 5, 6]), ("Apr-Jun", [7, 8, 9]), ("Nov – Jan", [2, 3, 4]), ("2 to 3", [2, 3])],
)
def test_ranges(cell, periods):
    read = monthly(demands=f"reservoir,period,demand,value\nA,{cell},1,1")
    assert ([row.period for row in read.demands], read.format) == (periods, 1)


def test_each_storage_cell_overrides_only_its_own_column():
    network = monthly(
        storage="reservoir,period,capacity,minimum\nA,all,90,2\nA,1-2,80,\nA,2,,5"
    ).network
    assert (network.capacity[0, :3].tolist(), network.lower[0, :3].tolist()) == (
        [80, 80, 90],
        [2, 5, 2],
    )


def test_a_column_for_each_month():
    wide = monthly(
        demands="reservoir,user,value,Apr,May,Jun\nA,x,1,5,,7",
        inflows="reservoir,Oct,Nov\nA,1,2\nA,3,4",
        storage="reservoir,minimum Jan,minimum Feb,capacity Jan\nA,1,2,50",
    )
    long = monthly(
        demands="reservoir,user,period,demand,value\nA,x,7,5,1\nA,x,9,7,1",
        inflows="reservoir,period,inflow\nA,1,1\nA,2,2\nA,1,3\nA,2,4",
        storage="reservoir,period,minimum,capacity\nA,4,1,50\nA,5,2,",
    )
    assert wide == long
    assert "read as capacity" in monthly(links="from,Jan,Feb\nA,1,2").warnings[0].message


def test_a_history_of_rates_by_year_and_month():
    months = ["Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep"]
    read = monthly(
        history=f"reservoir,year,{','.join(f'{m} (m3/s)' for m in months)}\nA,2003/04{',1' * 12}"
    )
    assert read.sequences.inflow[0, 0, 3:5] == approx([31 * 0.0864, 29 * 0.0864])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"demands": "reservoir,period,demand,value\nA,9-4,1,1"}, "runs backwards"),
        ({"demands": "reservoir,period,demand,value\nA,4-9,1,1\nA,6,2,1"}, "overlap"),
        (
            {"demands": "reservoir,period,demand,value\nA,2026-04-09,1,1"},
            "turned a range into this date",
        ),
        ({"demands": "reservoir,demand,value (USD/hm3)\nA,1,1"}, "currencies are not converted"),
        ({"demands": "reservoir,demand,value,cut_cost\nA,1,2,1"}, "cut_cost .* below value"),
        ({"demands": "reservoir,demand,value,late_value\nA,1,2,3"}, "late_value .* above value"),
        ({"demands": "reservoir,demand,value,return_share\nA,1,2,0.3"}, "nowhere to go"),
        (
            {"demands": "reservoir,user,demand,value,minimum\nA,x,5,2\nA,y,1,050,2"},
            "1,050 may be one number",
        ),
        ({"reservoirs": "reservoir,capacity (m3/s),initial\nA,9,1"}, "is a rate"),
        (
            {"reservoirs": "reservoir,capacity,initial,evaporation (mm)\nA,9,1,1"},
            "evaporation_depth",
        ),
        ({"reservoirs": "reservoir,capacity,initial,evaporation_depth\nA,9,1,1"}, "no area"),
        (
            {
                "reservoirs": "reservoir,capacity,initial,evaporation_depth\nA,9,1,1",
                "areas": "reservoir,volume,area (ha)\nA,0,1\nA,9,2",
            },
            "has no unit",
        ),
        (
            {"reservoirs": "All volumes in ML\nreservoir,capacity,initial\nA,9,1"},
            "the title says ML",
        ),
        ({"storage": "reservoir,period,capacity\nA,1-3,50\nA,3-4,60"}, "overlap"),
        ({"carryover": "reservoir,up_to,value\nA,5,1\nA,,2"}, "not concave"),
        ({"limits": "group,maximum\nnobody,3"}, "no user or link is in group"),
    ],
)
def test_faults_are_named(tables, words):
    (problem, *_) = problems(**{"toml": EUROS, "inflows": ROWS} | tables)
    assert re.search(words, str(problem))
    assert problem.row


def test_merged_cells_hold_what_they_show():
    piped = monthly(
        reservoirs="reservoir,capacity,initial\nA,9,1\nB,9,1\nC,9,1",
        links="from,to,capacity\nA,C,5\nB,C,5",
    )
    bp.write_basin(piped, "basin.xlsx")
    book = openpyxl.load_workbook("basin.xlsx")
    for cells in ("B2:B3", "C2:C3"):
        book["links"].merge_cells(cells)
    book.save("basin.xlsx")
    assert bp.read_basin("basin.xlsx") == piped


def test_a_short_row_and_a_long_one_do_not_pass_for_an_even_table():
    (fault,) = problems(demands="reservoir,demand,value,minimum\nA,8,1\nA,2,1,0,7\n")[:1]
    assert (fault.row, "'7' stands in a column with no header" in fault.message) == (3, True)


def test_points_keep_their_probabilities_in_any_order_of_rows():
    rows = "A,2,5,1\nA,1,9,0.2\nA,1,1,0.5\nA,1,4,0.3\n"
    read = basin(inflows="reservoir,period,inflow,probability\n" + rows).distributions
    assert read.points[0].tolist() == [[1, 4, 9], [5, 5, 5]]
    assert read.probability[0].ravel() == approx([0.5, 0.3, 0.2, 1, 0, 0])


def test_an_unreadable_inflow_among_uneven_points_is_named():
    (fault,) = problems(inflows="reservoir,period,inflow\nA,1,2\nA,1,4\nA,1,6\nA,2,wet\n")
    assert (fault.row, fault.column) == (5, "inflow")
