"""A variant must be the very basin that its user would have got by editing a copy."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from support import MONTHLY, basin, csv, history, problems, ruled_tables, run, run_json, write

import basinplan as bp

BASE = {
    "toml": MONTHLY,
    "reservoirs": "reservoir,capacity,initial,evaporation (ML/day)\nA,100,50,10\nB,40,20,\n",
    "demands": "reservoir,user,period,demand (ML/day),priority\n"
    "A,town,,100,1\nA,town,Jul,150,1\nB,farms,Apr-Jun,50,2\n",
    "links": "from,to,name,capacity,loss\nA,B,canal,5,0.1\n",
    "shortfall": None,
    "history": history("2000-10", "2002-09", lambda day: day.month, step="M"),
}


def variant(folder="variant", toml='based_on = "../base"\n', **tables):
    Path(folder).mkdir(exist_ok=True)
    for name, text in tables.items():
        Path(folder, f"{name}.csv").write_text(text)
    Path(folder, "basin.toml").write_text(toml)
    return Path(folder)


@pytest.fixture(autouse=True)
def base():
    return write("base", **BASE)


def said(read):
    return " ".join(map(str, read.warnings))


def edited(table, old, new):
    assert old in BASE[table]
    return {table: BASE[table].replace(old, new)}


@pytest.mark.parametrize(
    ("rows", "whole"),
    [
        ({}, {}),
        ({"reservoirs": "reservoir,capacity\nA,120\n"}, edited("reservoirs", "100", "120")),
        (  # the base's rate had become a row of storage for each month
            {"reservoirs": "reservoir,evaporation (ML/day)\nA,20\n"},
            edited("reservoirs", ",10\n", ",20\n"),
        ),
        (
            {"reservoirs": "reservoir,evaporation\nA,0\n"},
            {"reservoirs": "reservoir,capacity,initial\nA,100,50\nB,40,20\n"},
        ),
        (
            {"demands": "reservoir,user,demand (ML/day)\nA,town,120\n"},
            edited("demands", "100", "120"),
        ),
        (  # July falls back on the row for all periods, at July's length
            {"demands": "reservoir,user,period,remove\nA,town,July,yes\n"},
            edited("demands", "A,town,Jul,150,1\n", ""),
        ),
        (
            {"demands": "reservoir,user,period,demand (ML/day)\nB,farms,May,70\n"},
            edited("demands", "Apr-Jun,50,2", "Apr,50,2\nB,farms,May,70,2\nB,farms,Jun,50,2"),
        ),
        ({"demands": "user,priority\nfarms,3\n"}, edited("demands", "50,2", "50,3")),
        ({"demands": "user,remove\nfarms,yes\n"}, edited("demands", "B,farms,Apr-Jun,50,2\n", "")),
        ({"links": "name,capacity\ncanal,8\n"}, edited("links", "5,0.1", "8,0.1")),
        ({"links": "name,capacity\ncanal,unlimited\n"}, edited("links", "5,0.1", ",0.1")),
        ({"links": "from;to;name;loss\nA;B;canal;0,25\n"}, edited("links", "0.1", "0.25")),
        ({"links": "from,to,capacity\nB,A,2\n"}, edited("links", "0.1\n", "0.1\nB,A,,2,\n")),
        (  # to clear a cell, the row is removed and given afresh
            {"links": "from,to,name,capacity,remove\nA,B,canal,5,\nA,B,canal,,yes\n"},
            edited("links", "0.1", ""),
        ),
        (
            {
                "formulas": "name,formula\nhalf,volume[A] / 2\n",
                "links": "name,capacity\ncanal,half",
            },
            edited("links", "5,", "half,") | {"formulas": "name,formula\nhalf,volume[A] / 2\n"},
        ),
        (
            {"inflows": "reservoir,period,inflow\nA,all,3\n"},
            {"history": None, "inflows": "reservoir,period,inflow\nA,all,3\n"},
        ),
    ],
)
def test_a_variant_is_the_edited_copy(rows, whole):
    assert bp.read_basin(variant(**rows)).digest == basin(**BASE | whole).digest


def test_each_cell_keeps_the_unit_of_its_own_heading():
    read = bp.read_basin(variant(demands="reservoir,user,period,demand\nB,farms,May,4\n"))
    farms = {row.period: row.demand for row in read.demands if row.user == "farms"}
    assert farms == pytest.approx({7: 0.05 * 30, 8: 4, 9: 0.05 * 30})
    assert "the base gives this in ML/day" in said(read)


@pytest.mark.parametrize("seed", range(8))
def test_random_changes_equal_the_edited_copy_in_files_and_in_python(seed):
    tables, random = ruled_tables(seed), np.random.default_rng(seed)
    original, own, in_python = bp.read_basin(write("other", **tables)), {}, {}
    for name, keys, column in (("reservoirs", 1, 1), ("demands", 2, 2), ("links", 3, 3)):
        header, *rows = (line.split(",") for line in tables[name].splitlines())
        chosen = [rows[n] for n in random.choice(3, 2, replace=False)]
        for row in chosen:
            row[column] = str(random.integers(21, 30))
        tables[name] = csv(",".join(header), rows)
        kept = [[*row[:keys], row[column]] for row in (header, *chosen)]
        own[name] = csv(",".join(kept[0]), kept[1:])
        in_python[name] = [dict(zip(kept[0], row, strict=True)) for row in kept[1:]]
    digest = basin(**tables).digest
    assert digest != original.digest
    assert bp.read_basin(variant(toml='based_on = "../other"', **own)).digest == digest
    assert original.with_rows(**in_python).digest == digest
    assert dataclasses.replace(original).with_rows(**in_python).digest == digest


def test_a_reservoirs_tiers_and_points_are_replaced_together():
    areas = "reservoir,volume,area\nA,0,0\nA,50,1\nA,100,2\nB,0,0\nB,40,1\n"
    write("base", **BASE, areas=areas)
    read = bp.read_basin(variant(areas="reservoir,volume,area\nA,0,0\nA,120,3\n"))
    assert [(row.reservoir, row.volume) for row in read.areas] == [
        *(("B", 0), ("B", 40), ("A", 0), ("A", 120))
    ]
    read = bp.read_basin(variant(areas="reservoir,remove\nA,yes\n"))
    assert {row.reservoir for row in read.areas} == {"B"}


def test_a_limit_is_changed_with_its_range_whole():
    limits = "group,period,over,maximum\ng,Jul-Nov,total,9\n"
    links = "from,to,name,group\nA,B,canal,g\n"
    write("base", **BASE | {"links": links, "limits": limits})
    (limit,) = bp.read_basin(variant(limits="group,period,maximum\ng,Jul-Nov,12\n")).limits
    assert (limit.period, limit.over, limit.maximum) == ((10, 2), "total", 12)
    added = bp.read_basin(variant(limits="group,over,maximum\ng,total,30\n"))
    assert len(added.limits) == 2
    assert "limit for g / total in periods 10-2 still holds too" in said(added)


def test_storage_is_changed_cell_by_cell():
    storage = "reservoir,period,capacity,minimum\nA,1-2,80,\nA,2-3,,5\n"
    write("base", **BASE, storage=storage)
    read = bp.read_basin(variant(storage="reservoir,period,minimum\nA,2,7\n"))
    cells = {row.period: (row.capacity, row.minimum) for row in read.storage if row.period < 4}
    assert cells == {1: (80, None), 2: (80, 7), 3: (None, 5)}


def test_a_removed_reservoir_takes_its_inflow_with_it():
    rows = {"reservoirs": "reservoir,remove\nA,yes\n", "links": "name,remove\ncanal,yes\n"}
    dates = [line.split(",")[0] for line in BASE["history"].splitlines()[1:]]
    write("base", **BASE | {"history": csv("date,A,B", ((day, 1, 2) for day in dates))})
    faults = problems(variant(**rows))
    assert all("unknown reservoir 'A'" in f.message and "the base's" in f.remedy for f in faults)
    removal = "reservoir,user,period,remove\nA,town,,yes\nA,town,Jul,yes\n"
    assert bp.read_basin(variant(demands=removal)).distributions.mean.tolist() == [[2] * 12]


def test_a_series_replaces_only_its_namesake():
    days = [f"2001-{month:02}-01" for month in range(1, 13)]
    write("base", **BASE, series=csv("date,a,b", ((day, 1, 2) for day in days)))
    read = bp.read_basin(variant(series=csv("date,c,a", ((day, 3, 4) for day in days))))
    assert [(each.name, each.values[0]) for each in read.series] == [("a", 4), ("b", 2), ("c", 3)]


def test_scenarios_replace_the_record_unless_they_are_a_dated_forecast():
    scenarios = "scenario,reservoir,period,inflow\nx,A,all,1\n"
    assert bp.read_basin(variant(scenarios=scenarios)).inflow.kind == "scenarios"
    dated = bp.read_basin(variant(toml='based_on = "../base"\nforecast_from = "2002-10-01"'))
    assert (dated.inflow.kind, len(dated.forecast.traces)) == ("history", 1)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ({"demands": "user,demand (ML/day)\ntown,90\n"}, "town at A in period 10 still overrides"),
        ({"demands": "user,remove\ntown,yes\n"}, "town at A in period 10 is still there"),
        ({"links": "from,to,capacity\nA,B,9\n"}, "added beside A to B (canal)"),
        ({"reservoirs": "reservoir,capacity\nA,150\n"}, "still overrides this in periods 2-4"),
        ({"reservoirs": "reservoir,inflow_factor\nB,0.5\n"}, "B has no inflow of its own"),
        ({"reservoirs": "reservoir,inflow_factor\nA,80\n"}, "For a percentage, write 80%"),
    ],
)
def test_a_change_that_may_not_do_what_was_meant_gets_a_warning(rows, warning):
    write("base", **BASE, storage="reservoir,period,capacity\nA,Nov-Jan,80\n")
    assert not bp.read_basin("base").warnings
    assert warning in said(bp.read_basin(variant(**rows)))


def test_a_change_to_every_row_gets_no_warning():
    rows = "user,period,demand (ML/day)\ntown,,90\ntown,Jul,120\n"
    assert not bp.read_basin(variant(demands=rows)).warnings


@pytest.mark.parametrize(
    ("rows", "row", "words"),
    [
        ({"reservoirs": "reservoir,capacity\nAa,5\n"}, 2, "needs its initial. Did you mean 'A'"),
        ({"reservoirs": "reservoir,capacity\nA,5\n"}, 2, "initial (50) is above capacity (5)"),
        ({"reservoirs": "reservoir,capacity\nA,60\nA,70\n"}, 3, "row 2 gives the same capacity"),
        ({"reservoirs": "reservoir,capacity\nA,x\n"}, 2, "'x' is not a number"),
        ({"reservoirs": "reservoir,inflow_factor\nA,-1\n"}, 2, "negative"),
        ({"reservoirs": "capacity\n60\n"}, 2, "has no reservoir"),
        ({"links": "name,remove\ncanal,maybe\n"}, 2, "not allowed here"),
        ({"links": "name,remove\npipe,yes\n"}, 2, "to remove"),
        ({"demands": "user,period,priority\nfarms,Jan,3\n"}, 2, "Its rows are for periods 7-9"),
        ({"demands": "reservoir,user,priority,Jan\nA,town,2,\n"}, 2, "would change nothing"),
        ({"storage": "reservoir,capacity\nA,60\n"}, 2, "needs its period"),
        (
            {"history": "date,reservoir,inflow,remove\n2001-01-01,A,1,yes\n"},
            1,
            "none of its inflow",
        ),
        ({"toml": 'based_on = "../base"\nvolume_unit = "ML"'}, 2, "base has volume_unit = hm3"),
        ({"toml": 'based_on = "../base"\nperiods = 6'}, 2, "base has periods = 12"),
        ({"toml": 'name = "x"\nbased_on = "../gone"'}, 2, "names ../gone, but there is no such"),
        ({"toml": "based_on = 3"}, 1, "based_on cannot be 3"),
        ({"toml": 'based_on = "."'}, 1, "circle: variant is based on variant"),
    ],
)
def test_a_fault_names_the_variants_own_file_and_row(rows, row, words):
    fault = problems(variant(**rows))[0]
    assert Path(fault.file).parent.name == "variant"
    assert (fault.row, words in str(fault)) == (row, True), fault


def test_names_that_fit_several_rows_are_refused():
    write("base", **BASE | edited("demands", "B,farms", "B,town"))
    (fault,) = problems(variant(demands="user,priority\ntown,2\n"))
    assert "any of: town at A, town at B" in fault.message


def test_remove_is_refused_in_a_whole_basin():
    (fault,) = problems(demands="reservoir,demand,value,remove\nA,8,1,yes\n")
    assert "Only a variant" in fault.remedy


def test_a_chain_works_and_a_circle_is_named():
    variant("one", reservoirs="reservoir,capacity\nA,120\n")
    variant("two", 'based_on = "..\\\\one"', demands="user,period,remove\ntown,Jul,yes\n")
    whole = BASE | edited("reservoirs", "100", "120") | edited("demands", "A,town,Jul,150,1\n", "")
    assert bp.read_basin("two").digest == basin(**whole).digest
    variant("one", 'based_on = "../two"')
    assert "two is based on one is based on two" in problems("two")[0].message


@pytest.mark.parametrize("form", ["base.xlsx", "base.dat"])
def test_the_base_may_be_in_any_form(form):
    bp.write_basin("base", form)
    read = bp.read_basin(variant(toml=f'based_on = "../{form}"', links="name,capacity\ncanal,8"))
    assert read.digest == basin(**BASE | edited("links", "5,", "8,")).digest


def test_a_variant_may_be_a_workbook_or_a_dat_file():
    from basinplan.files.tables.sheets import workbook_bytes

    sheets = {
        "basin": [["based_on", "base"]],
        "reservoirs": [["reservoir", "capacity"], ["A", 120]],
    }
    Path("more.xlsx").write_bytes(workbook_bytes(sheets))
    Path("more.dat").write_text('param based_on := "base";\nparam : N : capacity := A 120;\n')
    digest = basin(**BASE | edited("reservoirs", "100", "120")).digest
    assert bp.read_basin("more.xlsx").digest == bp.read_basin("more.dat").digest == digest


def test_check_lists_the_changes_and_export_writes_the_whole():
    variant(links="from,to,name,period,capacity\nB,A,pump,Jan-Mar,2\nA,B,canal,,6\n")
    assert [list(each.values()) for each in run_json("check", "variant")["changes"]] == [
        ["added", "links", "B to A (pump) in periods 4-6", "capacity 2"],
        ["changed", "links", "A to B (canal)", "capacity from 5 to 6"],
    ]
    digest = bp.read_basin("variant").digest
    bp.write_basin("variant", "whole")
    Path("base/basin.toml").unlink()
    assert bp.read_basin("whole").digest == digest


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_nothing_writes_to_the_base():
    priced = {"demands": "reservoir,demand,value\nA,8,1\n", "shortfall": "cost\n3\n"}
    before = contents(write("base", **BASE | priced))
    read = bp.read_basin(variant(reservoirs="reservoir,capacity\nA,120\n"))
    bp.carryover("variant", write=True)
    assert bp.read_basin("variant").carryover
    in_python = bp.read_basin("base").with_rows(name="mine")
    for write_it in (
        lambda: bp.write_basin(read, "base", force=True),
        lambda: bp.write_basin(in_python, "base", force=True),
        lambda: bp.carryover(in_python, write=True, force=True),
    ):
        with pytest.raises(bp.InputError):
            write_it()
    assert contents("base") == before


def test_an_import_takes_the_bases_unit_and_keeps_its_record():
    before = contents("base")
    Path("gauge.csv").write_text(
        history("2000-10", "2002-09", lambda day: 2000, "B", "M").replace("inflow", "inflow (ML)")
    )
    answer = bp.import_record("gauge.csv", "B", variant())
    assert "starts as a copy of its base's" in " ".join(answer["warnings"])
    mean = bp.read_basin("variant").distributions.mean
    assert mean.tolist() == [[10, 11, 12, *range(1, 10)], [2] * 12]
    assert contents("base") == before


@pytest.mark.slow
def test_pyomo_solve_takes_a_variant():
    from support import ROOT, printed_objective

    write("base", history=None, inflows="reservoir,period,inflow\nA,1,2\nA,2,0\n", links=None)
    for table in ("history", "links"):
        Path(f"base/{table}.csv").unlink()
    variant(reservoirs="reservoir,initial,inflow_factor\nA,4,2\n")
    model = ROOT / "models/stochastic.py"
    done = run("solve", model, "variant/basin.toml", "--solver=highs", program="pyomo")
    assert printed_objective(done) == pytest.approx(4 + 2 * 2)
