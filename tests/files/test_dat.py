"""Basins as Pyomo data files."""

from pathlib import Path

import pyomo.environ as pyo
import pytest
from support import CASES, DATA, basin, problems, write

import basinplan as bp
from basinplan.basin.schema import TABLES

BY_HAND = """data;
param periods := 2;  # a comment; with a semicolon
set N := A;
param capacity := A 100;
param initial default 10 := ;
param final := A 0;
/* users */
param : DEMANDS : demand release_value := A "" all 8 1;
param shortfall_cost := "" all 1 2.5;
param inflow :=
  A 1 1 2
  A 1 2 4
  [A, 2, 1] 0;
end;
"""


def dat(text):
    Path("basin.dat").write_text(text)
    return "basin.dat"


def test_sets_lists_tables_and_defaults():
    assert bp.read_basin(dat(BY_HAND)) == basin()


def test_the_shipped_dat_is_the_shipped_folder():
    assert bp.read_basin(DATA / "simple/basin.dat") == bp.example("simple")


def test_pyomos_own_parser_reads_an_export():
    bp.write_basin(CASES / "every_column_smooth", "basin.dat")
    model = pyo.AbstractModel()
    for name in ("format", "basin_name", "periods"):
        model.add_component(name, pyo.Param(within=pyo.Any))
    for table in TABLES.values():
        index = pyo.Set(dimen=len(table.index) + bool(table.counter))
        model.add_component(table.dat_set, index)
        for field in table.fields:
            if field.param:
                model.add_component(field.param, pyo.Param(index, within=pyo.Any))
    instance = model.create_instance("basin.dat")
    assert instance.link_minimum["R3", "", "river", "all"] == 0.5
    assert len(instance.INFLOWS) == 120


def test_loads_and_includes_count_from_the_files_own_folder():
    folder = write(
        "elsewhere", reservoirs="\ufeffreservoir;capacity;initial;final;dead\nA;100;10;0;\n"
    )
    (folder / "demands.csv").rename(folder / "users.csv")
    (folder / "more.dat").write_text('load "shortfall.csv"; load inflows.csv;')
    (folder / "basin.dat").write_text(
        "param periods := 2;\ninclude more.dat;\n"
        "load reservoirs.csv : N=[reservoir] capacity initial final dead;\n"
        'load "users.csv" : DEMANDS;'
    )
    assert bp.read_basin(folder / "basin.dat") == basin()


@pytest.mark.parametrize(
    ("old", "new", "row", "words"),
    [
        ("A 100;", "A 100", 4, "semicolon"),
        ("A 100;", "A 1,5;", 4, "decimal point"),
        ("A 100;", "A 100 A 90;", 4, "duplicate"),
        ("A 100;", "A 5;", 4, "above capacity"),
        ("param capacity", "param capacty", 4, "Did you mean 'capacity'"),
        ("A 1 2 4", "A 1 4", 12, "3 values where 4"),
        ("A 1 2 4", "A 1 2 x", 12, "not a number"),
        ('A "" all', 'A "x all', 8, "quotation mark"),
        ("end;", 'load "db.sqlite" using=sqlite3 query="select 1" : N;', 14, "never databases"),
        ("end;", "include basin.dat;", 14, "includes itself"),
        ("end;", "include gone.dat;", 14, "no file"),
    ],
)
def test_faults_have_a_line(old, new, row, words):
    assert any(p.row == row and words in str(p) for p in problems(dat(BY_HAND.replace(old, new))))
