"""Bad input is named by file, row and column, with a remedy."""

import dataclasses
import random
from pathlib import Path

import pytest
from support import CASES, DATA, basin, copy, problems, write

import basinplan as bp

R, D = "reservoir,capacity,initial", "reservoir,demand,value"
P = "reservoir,period,inflow,probability"

FAULTS = [
    ("reservoirs", f"{R},evaporaton\nA,5,1,0", 1, "evaporaton", "Did you mean 'evaporation'"),
    ("reservoirs", "reservoir,capacity\nA,5", 1, "initial", "missing"),
    ("reservoirs", f"{R},initial\nA,5,1,2", 1, "initial", "twice"),
    (
        "reservoirs",
        f"{R},dead (m3)\nA,5,1,0",
        1,
        "dead",
        "cannot convert to the basin's volume_unit",
    ),
    ("reservoirs", f"{R}\nA,5,6", 2, "initial", "above capacity"),
    ("reservoirs", f"{R}\n\nA,NaN,1", 3, "capacity", "not a number"),
    ("reservoirs", f"{R}\nA,inf,1", 2, "capacity", "not a number"),
    ("reservoirs", f"{R}\nA,1_000,1", 2, "capacity", "not a number"),
    ("reservoirs", f"{R}\nA,1e300,1", 2, "capacity", "outside"),
    ("reservoirs", f"{R}\nA,,1", 2, "capacity", "blank"),
    ("reservoirs", f"{R}\nA,5,1,5", 2, "", "no header"),
    ("reservoirs", f"{R}\nA,5,1\nA,6,1", 3, "", "duplicate"),
    ("reservoirs", f"B,5,1\n{R}\nA,5,1", 1, "", "above the header"),
    ("reservoirs", f'{R}\nA,5,1\n"B,5,1\nC,5,1\n', 3, "", "quotation mark"),
    ("reservoirs", f"{R},timing\nA,5,1,store", 2, "timing", "Did you mean 'stored'"),
    ("reservoirs", f"{R},spill_to\nA,5,1,B\nB,5,1,A", 2, "spill_to", "A -> B -> A"),
    ("demands", f"{D},user\nA,1,1,อ่าง\nA,1,1,x".encode() + b"\xe9", 3, "", "not valid utf-8"),
    ("demands", f"{D}\na,1,1", 2, "reservoir", "Did you mean 'A'"),
    ("demands", f"{D}\nA,-1,1", 2, "demand", "negative"),
    ("demands", f"{D}\nA,1,1\nA,2,2", 3, "", "own name"),
    ("demands", f"{D},period\nA,1,1,3", 2, "period", "1 to 2"),
    ("demands", f"{D},period\nA,1,1,1.5", 2, "period", "not a period"),
    ("demands", f"{D},minimum\nA,1,1,2", 2, "minimum", "above demand"),
    ("demands", f"{D},shape\nA,1,1,log", 2, "curvature", "needs a curvature"),
    ("demands", f"{D},curvature\nA,1,1,2", 2, "curvature", "linear curve"),
    ("demands", f"{D},shape,curvature\nA,1,1,log,-1", 2, "curvature", "not concave"),
    ("demands", f"{D},shape,curvature\nA,1,1,quadratic,2", 2, "curvature", "0 to 1"),
    ("links", "from,to\nA,A", 2, "to", "itself"),
    ("links", "from,loss\nA,5", 2, "loss", "5%"),
    ("links", "from,cost,shape,curvature\nA,-1,exp,1", 2, "cost", "not convex"),
    ("storage", "reservoir,period,minimum\nA,1,101", 2, "minimum", "above capacity"),
    ("shortfall", "up_to,cost\n1,5\n,2", 3, "cost", "not convex"),
    ("shortfall", "up_to,cost\n1,5", 2, "up_to", "unlimited"),
    ("shortfall", "period,cost\n1,5", None, "cost", "A in period 2"),
    ("inflows", f"{P}\nA,1,1,0.3\nA,1,2,0.3\nA,1,3,0.3", 2, "probability", "sum to 0.9"),
    ("inflows", f"{P}\nA,1,1,1\nA,1,2,", 2, "probability", "only some"),
    ("inflows", f"{P}\nA,1,nan,1", 2, "inflow", "not a number"),
    ("inflows", f"{P}\nA,0,1,1", 2, "period", "out of range"),
    ("inflows", f"{P}\nB,1,1,1", 2, "reservoir", "unknown reservoir"),
    ("scenarios", "scenario,reservoir,period,inflow\nx,A,1,1", None, "inflow", "in period 2"),
    ("toml", "periods = 2\nvolume_units = 'm3'", 2, "", "Did you mean 'volume_unit'"),
    ("toml", "periods = 2\nstart = October", 2, "", "quotes"),
    ("toml", "periods = 2\nformat = 5", 2, "", "Upgrade"),
    ("toml", "periods = 1000000000", 1, "", "limit"),
    ("toml", "periods = 2.5", 1, "", "whole number"),
    ("toml", "name = 'x'", None, "", "periods is missing"),
]


@pytest.mark.parametrize(("table", "text", "row", "column", "words"), FAULTS)
def test_each_fault_is_placed_and_has_a_remedy(table, text, row, column, words):
    (problem,) = problems(**{table: text})
    assert Path(problem.file).name == ("basin.toml" if table == "toml" else f"{table}.csv")
    assert (problem.row, problem.column) == (row, column)
    assert words in str(problem)
    assert problem.remedy


def test_all_faults_come_at_once():
    found = problems(
        toml="periods = 2\nnme = 'x'",
        reservoirs=f"{R}\nA,5,6\nB,x,1",
        demands=f"{D}\nC,1,1",
        links="",
        inflows=f"{P}\nA,1,1,0.5",
    )
    assert [Path(p.file).stem for p in found] == [
        "basin",
        "demands",
        "inflows",
        "links",
        "reservoirs",
        "reservoirs",
    ]


@pytest.mark.parametrize("name", ["link.csv", "links.csv.txt", "links (1).csv", "links.xlsx"])
def test_a_misnamed_table_is_not_silently_left_out(name):
    folder = write()
    (folder / name).write_text("from\nA")
    assert "Did you mean links.csv" in problems(folder)[0].remedy


def test_exactly_one_source_of_inflow():
    assert "no inflow" in problems(inflows=None)[0].message
    both = problems(inflows=f"{P}\nA,1,1,1", scenarios="scenario,reservoir,period,inflow")
    assert "both" in both[0].message


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"inflows": f"{P}\nA,1,0,0.333\nA,1,3,0.333\nA,1,6,0.333"}, "rounding"),
        ({"inflows": f"{P}\nA,1,3,"}, "no row for period 2"),
        ({"shortfall": "cost\n0.5"}, "costs less"),
        ({"demands": f"{D},user,period\nA,8,1,farms,\nA,4,1,Farms.,2"}, "look alike"),
        ({"demands": f"{D},Remarks\nA,8,1,from the survey"}, "not read"),
        ({"demands": D}, "no rows"),
        ({"inflows": f"{P}\nA,1,3e6,"}, "over a thousand times"),
        ({"inflows": f"{P}\nA,1,3e-3,"}, "under a thousandth"),
        ({"reservoirs": f"{R}\nA,100,1\nB,1,1"}, "B has no inflow and no link"),
        ({"reservoirs": f"{R}\nA,2,1"}, "stored timing"),
    ],
)
def test_what_is_probably_unmeant_gets_a_warning(tables, words):
    assert basin().warnings == ()
    assert any(words in warning.message for warning in basin(**tables).warnings)


def test_rounded_probabilities_are_scaled():
    read = basin(inflows=f"{P}\nA,1,0,0.333\nA,1,3,0.333\nA,1,6,0.333")
    assert read.distributions.mean[0, 0] == pytest.approx(3, abs=1e-12)


def test_sizes_are_refused_before_memory_is_taken():
    many = R + "".join(f"\n{'A' * (n == 0) or n},1,1" for n in range(9000))
    assert "beyond the limit" in problems(toml="periods = 10000", reservoirs=many)[0].message
    folder = write()
    with (folder / "links.csv").open("wb") as stream:
        stream.truncate(10**9)
    assert "bytes is beyond the limit" in problems(folder)[0].message
    for options in ({"samples": 10**12}, {"methods": ["scenario"], "sequences": 10**9}):
        with pytest.raises(bp.InputError, match="beyond the limit"):
            bp.compare(basin(), **options)


def test_a_basin_cannot_be_changed_or_made_invalid():
    read = basin()
    with pytest.raises(dataclasses.FrozenInstanceError):
        read.reservoirs = ()
    with pytest.raises(ValueError, match="read-only"):
        read.network.capacity[0, 0] = 1
    for change in ({"initial": 101}, {"capacity": float("nan")}, {"timing": "later"}):
        with pytest.raises(bp.InputError):
            dataclasses.replace(
                read, reservoirs=(dataclasses.replace(read.reservoirs[0], **change),)
            )


JUNK = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"-",
    b"\0",
    b"\xff",
    b"nan",
    b"1e999",
    b"9" * 30,
    b"=",
    b":",
    b"#",
    b" ",
    b".",
    b"0",
    b"%",
    "²".encode(),
]


def mutate(path, chance):
    content = bytearray(path.read_bytes())
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(content) + 1)
        elsewhere = content[chance.randrange(len(content) + 1) :][: chance.randint(1, 30)]
        content[at : at + chance.choice([0, 1, 1, 5, 40])] = chance.choice([*JUNK, elsewhere])
    path.write_bytes(content)


@pytest.mark.parametrize("form", ["", "basin.dat", "basin.xlsx"])
@pytest.mark.parametrize(
    "source", [CASES / "every_column", DATA / "three_rivers", DATA / "smooth"], ids=lambda p: p.name
)
@pytest.mark.slow
def test_damaged_files_end_in_a_plan_or_a_clear_error(source, form, rounds=60, seed=0):
    chance, outcomes = random.Random(seed), set()
    target = Path(form) if form else copy(source)
    if form:
        bp.write_basin(source, target)
    files = (
        [target] if form else sorted(p for p in target.iterdir() if p.suffix in (".csv", ".toml"))
    )
    for _ in range(rounds):
        path = chance.choice(files)
        original = path.read_bytes()
        mutate(path, chance)
        try:
            outcomes.add(bp.plan(target, solver="highs").status)
        except bp.InputError as error:
            assert all(problem.file and problem.remedy for problem in error.problems)
            outcomes.add(error.status)
        except (bp.InfeasibleError, bp.UnboundedError) as error:
            outcomes.add(error.status)
        path.write_bytes(original)
    assert "bad_input" in outcomes
