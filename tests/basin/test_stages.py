"""Format 3: priorities, stages and restrictions in every file form, and their faults."""

import openpyxl
import pytest
from support import CASES, DATA, ROOT, basin, problems

import basinplan as bp

STAGES = "stage,reservoir,below,until,once_in\n"
DRY = STAGES + "dry,A,40%,,\n"
TOWN = "reservoir,user,demand,value\nA,town,8,1\n"


@pytest.mark.parametrize(
    ("tables", "file", "row", "column", "words"),
    [
        ({"restrictions": "stage,group,share\ndyr,town,0.5"}, "restrictions", 2, "stage", "Did you mean 'dry'"),
        ({"restrictions": "stage,group,share\ndry,twon,0.5"}, "restrictions", 2, "group", "Did you mean 'town'"),
        ({"restrictions": "stage,group,share\ndry,town,70"}, "restrictions", 2, "share", "write 70%"),
        ({"restrictions": "stage,group,share\ndry,town,-0.1"}, "restrictions", 2, "share", "is negative"),
        ({"links": "from,only_in\nA,wet"}, "links", 2, "only_in", "unknown stage 'wet'"),
        ({"stages": STAGES + "dry,A,40%,30,"}, "stages", 2, "until", "is under below"),
        ({"stages": STAGES + "dry,A,4000,,"}, "stages", 2, "below", "far outside"),
        ({"stages": STAGES + "dry,A,40%,400%,"}, "stages", 2, "until", "far outside"),
        ({"stages": STAGES + "dry,A,-5,,"}, "stages", 2, "below", "far outside"),
        ({"stages": STAGES + "dry,A,0.4,,"}, "stages", 2, "below", "write 40%"),
        ({"stages": STAGES + "dry,A+B,40,,"}, "stages", 2, "reservoir", "unknown reservoir 'B'"),
        ({"stages": STAGES + "dry,A+A,40,,"}, "stages", 2, "reservoir", "summed twice"),
        ({"stages": STAGES + "dry,A,40,,0.05"}, "stages", 2, "once_in", "write 20"),
        ({"stages": DRY + "dry,A,30%,,"}, "stages", 3, "", "duplicate row"),
        ({"stages": "stage,reservoir,period,below,once_in\ndry,A,1,9,5\ndry,A,2,9,6"}, "stages", 3, "once_in", "one level of service"),
        ({"demands": "reservoir,user,demand,priority\nA,town,8,1\nA,farms,8,"}, "demands", 3, "priority", "every row"),
        ({"demands": TOWN + "A,farms,8,"}, "demands", 3, "value", "every row"),
        ({"demands": "reservoir,demand,priority\nA,8,0"}, "demands", 2, "priority", "1 is served first"),
        ({"demands": "reservoir,demand,priority,cut_cost\nA,8,1,2"}, "demands", 2, "cut_cost", "no value"),
    ],
)  # fmt: skip
def test_each_fault_is_placed_and_has_a_remedy(tables, file, row, column, words):
    (problem,) = problems(**{"stages": DRY, "demands": TOWN} | tables)
    assert problem.file.endswith(f"{file}.csv")
    assert (problem.row, problem.column) == (row, column)
    assert words in str(problem)
    assert problem.remedy


@pytest.mark.parametrize(
    "stages",
    [
        "stage,reservoir,below\ndry,A,40\n",
        "stage,reservoir,below\ndry,A,40 %\n",
        "stage,reservoir,below (%)\ndry,A,40\n",
        "stage;reservoir;below\ndry;A;40,0%\n",
        "stage,reservoir,below (ML)\ndry,A,40000\n",
        "stage,reservoir,below (ML)\ndry,A,40%\n",
        "stage,reservoir,1,2\ndry,A,40%,40\n",
    ],
)
def test_a_level_is_a_volume_or_a_percentage(stages):
    read = basin(toml='periods = 2\nvolume_unit = "hm3"', stages=stages)
    assert read.drought_stages.below.tolist() == [[pytest.approx(40)] * 2]


def test_a_percentage_follows_the_periods_capacity_and_may_be_a_workbooks():
    flood_pool = basin(stages=DRY, storage="reservoir,period,capacity\nA,2,50\n")
    bp.write_basin(flood_pool, "basin.xlsx")
    book = openpyxl.load_workbook("basin.xlsx")
    book["stages"]["C2"].value, book["stages"]["C2"].number_format = 0.4, "0%"
    book.save("basin.xlsx")
    assert bp.read_basin("basin.xlsx").drought_stages.below.tolist() == [[40, 20]]


@pytest.mark.parametrize("form", ["basin.dat", "basin.xlsx", "folder"])
@pytest.mark.parametrize("source", [CASES / "stages", CASES / "drought_source", CASES / "overflow"])
def test_every_form_holds_it_whole(source, form):
    read = bp.read_basin(source)
    bp.write_basin(read, form)
    assert (bp.read_basin(form).digest, read.format) == (read.digest, 3)


def test_earlier_formats_keep_their_number_and_digest():
    digests = {
        DATA / "simple": (1, "dad6c72dfa5c60df"),
        ROOT / "tests/format_2/basin.dat": (2, "a78aca7f7eef023f"),
        ROOT / "tests/format_3/basin.dat": (3, "df417633a43c8c4e"),
        ROOT / "tests/format_3/basin.xlsx": (3, "df417633a43c8c4e"),
    }
    for path, (number, digest) in digests.items():
        assert (bp.read_basin(path).format, bp.read_basin(path).digest[:16]) == (number, digest)


@pytest.mark.parametrize("saved", ["plan", "plan.xlsx"])
def test_format_3_plans_open_whole(saved):
    result = bp.simulate(CASES / "assured", ROOT / "tests/format_3" / saved)
    town = result.summary()["methods"]["plan"]["users"][0]
    assert (town["promised"], town["delivered"]) == pytest.approx((12 * 4.23707364341,) * 2)


@pytest.mark.parametrize("second", ["DRY,A+B", "dry,B + A"])
def test_a_stage_or_a_sum_in_two_spellings_draws_a_warning(second):
    read = basin(
        reservoirs="reservoir,capacity,initial,spill_to\nA,100,10,B\nB,50,5,\n",
        stages=f"stage,reservoir,period,below\ndry,A+B,,40%\n{second},2,20%\n",
    )
    assert ["look alike" in each.message for each in read.warnings] == [True]
