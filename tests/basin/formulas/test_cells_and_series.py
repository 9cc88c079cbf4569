"""Cells that name a formula or a series, in every file form."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from support import CASES, DATA, MONTHLY, basin, csv, history, problems, run_json

import basinplan as bp

LAKE = {
    "toml": MONTHLY,
    "reservoirs": "reservoir,capacity,initial,timing\nA,1000,500,same-period\n",
    "demands": "reservoir,user,demand,priority\nA,town,need,1\n",
    "shortfall": None,
    "history": history("2000-10", "2002-09", lambda day: 20, step="M"),
}
MONTHS = [f"{2000 + (n + 9) // 12}-{(n + 9) % 12 + 1:02}-01" for n in range(24)]


def demands(**tables):
    return bp.run(basin(**LAKE | tables)).deliveries.demand.tolist()


@pytest.mark.parametrize(
    "source", [CASES / "all_formulas", DATA / "larchdale"], ids=["case", "example"]
)
@pytest.mark.parametrize("form", ["b.dat", "b.xlsx", "folder"])
def test_every_form_holds_formulas_series_and_ranks(source, form):
    bp.write_basin(read := bp.read_basin(source), form)
    again = bp.read_basin(form)
    assert (again, again.digest, again.format) == (read, read.digest, 4)


@pytest.mark.parametrize(
    "text",
    [
        "name,formula\nneed,MAX(1, 200)\n",
        'name,formula\nneed,MAX(1, 200)\nother,"MAX(1, 2)"\n',
        'name,formula,,\nneed,"=MAX(1, 200)",,\n',
        "name;formula\nneed;MAX(1; 200)\n",
        'formula,name\n"MAX(1, 200)",need\n',
    ],
)
def test_a_formula_needs_no_quotes_in_the_last_column(text):
    assert demands(formulas=text)[0] == 200


def test_a_cell_suggests_the_nearest_name_and_a_formula_in_a_cell_is_sent_to_its_file():
    (slip,) = problems(**LAKE, formulas="name,formula\nneeds,1\n")
    assert (slip.row, slip.column, slip.remedy) == (2, "demand", "Did you mean 'needs'?")
    (inline,) = problems(**LAKE | {"demands": "reservoir,demand\nA,volume[A]\n"})
    assert "formulas.csv" in inline.remedy


@pytest.mark.parametrize(
    ("text", "wanted", "warns"), [("3", 3, True), ("3 [ML/day]", 0.093, False)]
)
def test_a_headings_unit_never_applies_to_a_formula(text, wanted, warns):
    tables = LAKE | {"demands": "reservoir,demand (ML/day)\nA,need\n"}
    read = basin(**tables, formulas=f"name,formula\nneed,{text}\n")
    assert bp.run(read).deliveries.demand[0] == approx(wanted)
    assert any("unit does not apply" in each.message for each in read.warnings) == warns


def test_a_rate_is_summed_and_any_other_series_is_averaged_with_each_reading_held():
    days = pd.date_range("2000-10-01", "2002-09-30").strftime("%Y-%m-%d")
    assert demands(series=csv("date,need (m3/s)", [(d, 1) for d in days]))[:2] == approx(
        [2.6784, 2.592]
    )
    readings = [("2000-10-01", 31), ("2000-10-11", 62), *((day, 5) for day in MONTHS[1:])]
    assert demands(series=csv("date,need (deg C)", readings))[:2] == approx([52, 5])


def test_a_series_is_its_mean_where_it_does_not_reach():
    read = basin(**LAKE, series=csv("date,need", zip(MONTHS[:12], range(12), strict=True)))
    assert bp.run(read).deliveries.demand.tolist() == [*range(12)] * 2
    assert any("its mean elsewhere" in each.message for each in read.warnings)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (csv("date,need", [(day, 1) for day in [*MONTHS, MONTHS[0]]]), "a second reading"),
        (csv("date,need", [(day, 1) for day in MONTHS[:5]]), "does not cover period 6"),
        (csv("date,need (hm3)", [(day, 1) for day in [*MONTHS, "2000-10-11"]]), "even step"),
        (csv("date,need,need", [(day, 1, 2) for day in MONTHS]), "a second reading"),
        (csv("date,need", [(day, "warm") for day in MONTHS[:1]]), "not a number"),
    ],
)
def test_a_faulty_series_is_refused(text, words):
    assert any(
        words in str(each) and "series.csv" in each.file for each in problems(**LAKE, series=text)
    )


@pytest.mark.slow
def test_synthetic_years_carry_their_series_and_give_the_same_run_when_supplied():
    read = bp.example("larchdale")
    years = bp.synthetic_years(read, 80, seed=3)
    patterns = {tuple(each) for each in read.sequences.series[:, 0]}
    made = years.query("reservoir == 'Larch'").heat.to_numpy().reshape(-1, 12)
    assert {tuple(each) for each in made} <= patterns and len(set(made[:, 9])) > 10
    wanted = bp.run(read, synthetic=80, seed=3).summary()["users"]
    assert bp.run(read, replicates=years).summary()["users"] == wanted
    on_means = bp.run(read, replicates=years.drop(columns="heat"))
    assert on_means.summary()["users"] != wanted and "heat had to be" in on_means.warnings[0]


def test_dated_replicates_take_their_own_series_or_else_the_basins_by_date():
    read = basin(**LAKE, series=csv("date,need", zip(MONTHS, range(24), strict=True)))
    table = pd.DataFrame({"replicate": "a", "date": MONTHS, "A": 20.0})
    assert bp.run(read, replicates=table).deliveries.demand.tolist() == [*range(24)]
    assert set(bp.run(read, replicates=table.assign(need=7.0)).deliveries.demand) == {7}


def test_check_lists_the_cells_that_use_each_and_warns_of_one_that_nothing_uses():
    read = basin(**LAKE, formulas="name,formula\nneed,2 * base\nbase,1\nidle,3\n")
    checked = run_json("check", read.files[0].parent)
    assert {each["name"]: each["used_by"] for each in checked["formulas"]} == {
        "need": ["demand of town at A (demands.csv)"],
        "base": ["formula need"],
        "idle": [],
    }
    assert [each["message"] for each in checked["warnings"]] == [
        "no cell uses idle, so it changes nothing"
    ]


@pytest.mark.slow
def test_a_run_saves_and_draws_its_formulas():
    run_json("run", CASES / "hands_off", "--out", "out")
    saved = pd.read_csv("out/formulas.csv")
    inflow = pd.read_csv("out/volumes.csv").query("reservoir == 'Weir'").inflow
    assert saved.value.tolist() == (inflow - 5).clip(0, 20).tolist() and "date" in saved
    assert Path("out/formula_values.png").exists()
    run_json("report", CASES / "all_formulas", "--out", "page.html")
    page = Path("page.html").read_text()
    assert "The formulas, period by period" in page and "0.002 * volume[Upper]" in page


def test_a_stage_can_watch_any_number_of_reservoirs():
    names = [f"a reservoir with a long name {n}" for n in range(12)]
    read = basin(
        reservoirs=csv("reservoir,capacity,initial", [(name, 10, 5) for name in ["A", *names]]),
        stages=f"stage,reservoir,below\nlow,{'+'.join(names)},61\n",
    )
    assert bp.run(read).summary()["stages"]["low"]["share_of_years"] == 1
