"""Slips that change a plan are warned of, and the warning reaches every answer."""

import tracemalloc
from pathlib import Path

import pytest
from support import DATA, MONTHLY, csv, history, problems, run, run_json, write

import basinplan as bp
from basinplan.basin.validation import areas, dams, limits, links, plausibility, reservoirs

SOUND = {
    "toml": MONTHLY,
    "reservoirs": "reservoir,capacity,initial,timing\nA,100,50,same-period\nB,10,5,same-period\n",
    "demands": "reservoir,user,demand,value\nB,farms,12,1\n",
    "links": "from,to,capacity\nA,B,30\n",
    "history": history("2000-10", "2002-09", lambda day: 4 + day.month, step="M"),
}
DRYING = "reservoir,capacity,initial,evaporation_depth{}\nA,100,50,100\nB,50,25,"
LICENSED = "reservoir,user,period,demand{},value,group\nB,farms,,3,1,licence\n"
SLIPS = {
    "not water levels": {
        "reservoirs": DRYING.format(" (mm)"),
        "areas": "reservoir,volume,area (km2)\nA,70,2\nA,82,10\n",
    },
    "more than it holds": {
        "reservoirs": DRYING.format(""),
        "areas": "reservoir,volume,area\nA,0,2\nA,100,10\n",
    },
    "100,000 is far above the capacity of A": {"carryover": "reservoir,up_to,value\nA,1e5,1\n"},
    "800 is far above the capacity of A": {"storage": "reservoir,period,capacity\nA,Dec-Feb,800\n"},
    "0.08, is far below the capacity of A": {"storage": "reservoir,period,capacity\nA,1,0.08\n"},
    "12,000 is far above the basin's inflow": {"demands": "reservoir,demand,value\nB,12000,1\n"},
    "0.012, is far below the basin's inflow": {"demands": "reservoir,demand,value\nB,0.012,1\n"},
    "0.03, is far below the basin's inflow": {"links": "from,to,capacity\nA,B,0.03\n"},
    "which is 213 days": {"links": "from,to,delay\nA,B,7\n"},
    "write total": {"demands": LICENSED.format(""), "limits": "group,maximum\nlicence,20\n"},
    "takes at most 36 in all": {
        "demands": LICENSED.format(""),
        "limits": "group,over,maximum\nlicence,total,200\n",
    },
    "has group licence in most periods": {
        "demands": LICENSED.format(" (m3/s)") + "B,farms,Jul,5,1,\n",
        "limits": "group,over,maximum\nlicence,total,20\n",
    },
    "has loss in most periods": {"links": "from,to,period,capacity,loss\nA,B,,30,0.1\nA,B,3,20,\n"},
    "look alike": {"demands": "reservoir,user,demand,value\nB,<b>big farm</b>,5,1\nB,big_farm,7,1"},
    "starts empty": {"reservoirs": "reservoir,capacity,initial\nA,100,0\nB,100,50\n"}
    | {"demands": "reservoir,demand,value\nA,3,1\n"},
}


@pytest.mark.parametrize("words", SLIPS)
def test_slips(words):
    (warning,) = bp.read_basin(write(**SOUND | SLIPS[words])).warnings
    assert words in str(warning) and warning.row


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"links": "from,to,capacity,delay (days)\nA,B,1e9,7\n"},
        {"storage": "reservoir,period,capacity\nA,1,130\n"},
        {"demands": SOUND["demands"] + "B,kiosk,0.0001,1\n"},
        {"demands": LICENSED.format(""), "limits": "group,over,maximum\nlicence,total,20\n"},
    ],
)
def test_what_is_sound_is_not_warned_of(tables):
    assert not bp.read_basin(write(**SOUND | tables)).warnings


@pytest.mark.parametrize("folder", sorted(DATA.iterdir()), ids=lambda folder: folder.name)
def test_no_example_has_a_slip(folder):
    checks = [plausibility.out_of_scale, plausibility.blank_cells, areas.uncovered_volumes]
    checks += [areas.great_evaporation, links.long_delays, limits.idle_limits]
    checks += [reservoirs.empty_start, dams.doubtful_turbines, dams.doubtful_outlets]
    resolved = bp.read_basin(folder).resolved
    assert not [doubt for check in checks for doubt in check(resolved)]


@pytest.mark.parametrize("cell", ["04-Sep", "Apr-09", "4/9", "09-Apr-2024", "2024-09-04"])
def test_a_range_that_became_a_date(cell):
    (problem,) = problems(**SOUND | {"demands": f"reservoir,period,demand,value\nB,{cell},1,1\n"})
    assert cell in problem.message and "4 to 9" in problem.remedy


def test_an_overlap_is_no_duplicate():
    demands = "reservoir,period,demand,value\nB,Apr-Sep,1,1\nB,Jul,2,1\n"
    (problem,) = problems(**SOUND | {"demands": demands})
    assert "overlap those of row 2" in problem.message and "Split" in problem.remedy


def test_a_ramp_in_a_rate_of_change():
    (problem,) = problems(**SOUND | {"links": "from,to,ramp (m3/s/day)\nA,B,1\n"})
    assert "'m3/s/day'" in problem.message and "in m3/s." in problem.remedy


@pytest.mark.parametrize("heading", ["demand ('000 ML)", "demand（mill. m3）", "demand [10^6 m³]"])
def test_whole_units_in_a_basins_headings(heading):
    demands = f"reservoir,{heading},value\nB,12,1\n"
    assert bp.read_basin(write(**SOUND | {"demands": demands})).demands[0].demand == 12


@pytest.mark.parametrize("title", ["Demands in mil m3", "Demands (hm3 x 1000)", "In '000 hm3"])
def test_a_title_with_another_or_an_unclear_unit(title):
    assert "title" in problems(**SOUND | {"demands": f"{title}\n{SOUND['demands']}"})[0].message


@pytest.mark.parametrize(
    "areas", ["", "reservoir,volume\nA,0\nA,100\n", "reservoir,volume,area\nA,0,1\n,9,2"]
)
def test_an_unreadable_table_is_not_blamed_on_another(areas):
    storage = "reservoir,period,evaporation_depth\nA,1,0.1\n"
    found = problems(**SOUND | {"areas": areas, "storage": storage})
    assert {Path(problem.file).name for problem in found} == {"areas.csv"}


def test_sizes_are_checked_before_ranges_are_spelled_out():
    demands = csv(
        "reservoir,user,period,demand,value", (("A", n, "1-9999", 1, 1) for n in range(600))
    )
    tracemalloc.start()
    found = problems(toml="periods = 10000", demands=demands)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "beyond the limit" in found[0].message and peak < 50e6


def test_a_months_inflow_and_volumes_are_held_against_the_basin():
    folder = write(**SOUND)
    plan, volumes = bp.plan(folder), {"A": 50, "B": 5}

    def warnings(inflow, volumes=volumes):
        return " ".join(
            bp.replan(folder, 12, volumes, promised=plan, inflow={"A": inflow}).warnings
        )

    with pytest.raises(bp.InputError, match="-999 looks like a code"):
        warnings(-999)
    assert "9,000 at A is far outside" in warnings(9000) and "0.009 at A" in warnings(0.009)
    assert "volumes come to only 0.055" in warnings(9, {"A": 0.05, "B": 0.005})
    assert not warnings(25) and not warnings(0)


@pytest.mark.slow
def test_a_basins_warnings_reach_every_answer():
    folder = write(**SOUND | SLIPS["which is 213 days"])
    (warning,) = map(str, bp.read_basin(folder).warnings)
    plan, today = bp.plan(folder), (12, {"A": 50, "B": 5})
    for found in (
        plan,
        bp.replan(folder, *today),
        bp.outlook(folder, *today),
        bp.compare(folder, ["stochastic"]),
        bp.simulate(folder, plan),
        bp.backtest(folder, ["stochastic"], workers=1),
        bp.run(folder, workers=1),
        bp.safe_yield(folder, workers=1),
    ):
        assert found.warnings.count(warning) == found.summary()["warnings"].count(warning) == 1
    assert warning in bp.allocation(folder, shares=[1], workers=1).attrs["warnings"]
    assert warning in bp.sweep(folder, {"demand": [1]}, workers=1).attrs["warnings"]
    assert run_json("export", folder, "--to", "a.dat")["warnings"] == [warning]
    assert run("plan", folder).stderr.count(warning) == 1
    bp.write_outlook(bp.outlook(folder, *today), "a.html")
    page = Path("a.html").read_text()
    assert page.count("213 days") == 1 and folder.name not in page
