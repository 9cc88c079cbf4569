import dataclasses
import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import ROOT, basin, expected, problems

import basinplan as bp
from basinplan.files.examples import example_names

SMALL = {
    "periods": 2,
    "reservoirs": [{"reservoir": "A", "capacity": 100, "initial": 10, "final": 0}],
    "demands": [{"reservoir": "A", "demand": 8, "value": 1}],
    "shortfall": [{"cost": 2.5}],
    "inflows": {"reservoir": "A", "period": [1, 1, 2], "inflow": [2, 4, 0]},
}
MONTHS = pd.date_range("2001-01-01", periods=24, freq="MS")
FLOWS = [30] * 6 + [2] * 6 + [12] * 6 + [2] * 6


def hands_off(formula="MIN(MAX(inflow[Weir] - 5, 0), 20)", **tables):
    return bp.Basin.from_tables(
        **{
            "periods": 12,
            "period_length": "month",
            "start": "January",
            "volume_unit": "hm3",
            "reservoirs": [
                {"reservoir": "Weir", "capacity": 0, "initial": 0},
                {"reservoir": "Lake", "capacity": 60, "initial": 60, "timing": "same-period"},
            ],
            "demands": {"reservoir": "Lake", "user": "town", "demand": 10, "priority": 1},
            "links": {"from": "Weir", "to": "Lake", "name": "intake", "capacity": "spare"},
            "formulas": {"name": "spare", "formula": formula},
            "history": {"date": MONTHS, "Weir": FLOWS},
        }
        | tables
    )


def faults(**tables):
    with pytest.raises(bp.InputError) as caught:
        bp.Basin.from_tables(**SMALL | tables)
    return caught.value.problems


def test_a_basin_is_built_run_enlarged_and_run_again():
    small = hands_off()
    case = ROOT / "tests/cases/hands_off"
    assert small.digest == bp.read_basin(case).digest
    delivered = expected(case)["run"]["users"]["town"]["delivered"]
    assert bp.run(small).users.delivered[0] == approx(delivered)
    large = small.with_rows(reservoirs={"reservoir": "Lake", "capacity": 100})
    assert bp.run(large).users.delivered[0] == approx(delivered + 40)
    assert small.tables["reservoirs"].capacity.tolist() == [0, 60]


@pytest.mark.parametrize(
    "reservoirs",
    [
        pd.DataFrame(SMALL["reservoirs"]),
        pd.DataFrame(SMALL["reservoirs"]).set_index("reservoir"),
        pd.DataFrame(SMALL["reservoirs"]).set_index("reservoir").rename_axis(None),
        pd.DataFrame(SMALL["reservoirs"]).convert_dtypes().assign(dead=pd.NA, spill_to=None),
        pd.DataFrame(SMALL["reservoirs"], index=[7]).astype({"reservoir": "category"}),
        SMALL["reservoirs"][0],
        tuple(SMALL["reservoirs"]),
        [pd.Series(SMALL["reservoirs"][0])],
        {"Reservoir": ["A"], "capacity": np.array([100]), "initial": "10", "final": -0.0},
    ],
)
def test_a_table_may_have_any_usual_shape(reservoirs):
    assert bp.Basin.from_tables(**SMALL | {"reservoirs": reservoirs}).digest == basin().digest


@pytest.mark.parametrize(
    "history",
    [
        pd.Series(FLOWS, MONTHS, name="Weir"),
        pd.DataFrame({"Weir": FLOWS}, MONTHS.to_period("M")),
        pd.DataFrame({"Weir": FLOWS}, MONTHS.tz_localize("Asia/Bangkok")),
        {"Weir (ML)": pd.Series(np.array(FLOWS) * 1000, MONTHS)},
        {"date": [day.date() for day in MONTHS], "reservoir": "Weir", "inflow": FLOWS},
        {"date": MONTHS.strftime("%Y-%m"), "Weir": FLOWS},
        {"date": np.arange("2001-01", "2003-01", dtype="M8[M]"), "Weir": FLOWS},
    ],
)
def test_a_history_may_have_any_usual_dates(history):
    assert hands_off(history=history).digest == hands_off().digest


@pytest.mark.parametrize("kind", [int, np.int32, np.float32, np.float64, Decimal, Fraction])
@pytest.mark.parametrize("form", ["folder", "basin.xlsx", "basin.dat"])
def test_any_kind_of_number_keeps_the_digest_when_saved(kind, form):
    lake = {"reservoir": "A", "capacity": kind(100), "initial": kind(10), "final": kind(0)}
    built = bp.Basin.from_tables(**SMALL | {"periods": kind(2), "reservoirs": lake})
    row = dataclasses.replace(built.reservoirs[0], capacity=kind(100))
    assert built.digest == basin().digest
    if kind not in (Decimal, Fraction):
        assert dataclasses.replace(built, reservoirs=(row,)).digest == built.digest
    tenth = built.with_rows(demands={"reservoir": "A", "value": np.float32(0.1)})
    bp.write_basin(tenth, form)
    assert (bp.read_basin(form).digest, tenth.demands[0].value) == (tenth.digest, 0.1)


def test_net_rain_as_a_rate_keeps_the_digest_when_saved():
    rainy = hands_off().with_rows(reservoirs={"reservoir": "Lake", "evaporation (ML/day)": -5})
    bp.write_basin(rainy, "rainy")
    assert bp.read_basin("rainy").digest == rainy.digest


@pytest.mark.parametrize("name", example_names())
def test_an_examples_tables_build_it_again(name):
    read = bp.example(name)
    settings = dict(zip(read.settings.columns(), read.settings.cells(), strict=True))
    assert bp.Basin.from_tables(**settings, **read.tables).digest == read.digest
    assert read.with_rows().digest == read.digest
    assert not set(map(str, read.with_rows().warnings)) - set(map(str, read.warnings))
    assert np.array_equal(read.with_rows(**read.tables).network.capacity, read.network.capacity)


def test_the_tables_are_copies():
    built = hands_off()
    built.tables["demands"].loc[0, "demand"] = 99
    assert built.tables["demands"].demand.tolist() == [10]


def test_the_errors_are_those_of_files():
    rows = [
        {"reservoir": "B", "demand": "x", "value": 1, "colour": 2},
        {"reservoir": "A", "demand": -1, "value": 1},
    ]
    in_files = problems(demands="reservoir,demand,value,colour\nB,x,1,2\nA,-1,1,\n")
    in_python = faults(demands=rows)
    assert len(in_files) == 4
    assert [(f.message, f.remedy, f.column, f.row - 1) for f in in_files] == [
        (f.message, f.remedy, f.column, f.row) for f in in_python
    ]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"demands": 3}, "a table cannot be of type int"),
        ({"demands": "demands.csv"}, "a table cannot be of type str"),
        ({"demands": [("A", 8)]}, "row 1: a row cannot be of type tuple"),
        ({"demands": np.ones((2, 2))}, "a row cannot be of type ndarray"),
        ({"demands": {"reservoir": ["A"], "demand": [1, 2]}}, "do not make a table"),
        ({"demands": [{"reservoir": "A", "demand": [8]}]}, "column demand: this is of type list"),
        ({"demands": [{"reservoir": "A", "demand": 1j}]}, "of type complex"),
        ({"demands": [{"reservoir": "A", "demand": True}]}, "'yes' is"),
        ({"demands": [{"reservoir": "A", "demand": np.inf}]}, "'inf' is"),
        ({"demands": [{"reservoir": "A", "demand": datetime.time(1)}]}, "of type time"),
        ({"demands": [{"reservoir": "A", "demand": len}]}, "Give the function a name"),
        ({"demands": pd.Series([8])}, "this Series has no name"),
        ({"demand": []}, "Did you mean 'demands'?"),
        ({"periods": [2]}, "periods cannot be of type list"),
        ({"periods": 2.5}, "not a whole number"),
        ({"periods": None}, "periods is missing"),
        ({"reservoirs": []}, "the table is empty"),
        ({"inflows": None}, "no inflow is given"),
    ],
)
def test_a_wrong_type_is_an_input_error(tables, words):
    assert words in " ".join(map(str, faults(**tables)))


def test_an_empty_table_is_no_table():
    empty = {"links": [], "storage": pd.DataFrame(columns=["reservoir", "period"])}
    assert bp.Basin.from_tables(**SMALL | empty).digest == basin().digest


def test_a_notebook_draws_the_network_with_names_as_text():
    html = (
        hands_off()
        .with_rows(demands={"reservoir": "Lake", "user": "<b>", "demand": 1, "priority": 1})
        ._repr_html_()
    )
    assert all(word in html for word in ("<svg", "Weir", "supplies town, &lt;b&gt;"))
    assert "<b>" not in html
