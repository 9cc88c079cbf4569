from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import QUARTERS, csv, history, run, run_json, write

import basinplan as bp
from basinplan.progress import watched_by

YEAR = {
    "toml": 'periods = 12\nperiod_length = "month"\nstart = "January"\nvolume_unit = "hm3"\n',
    "reservoirs": "reservoir,capacity,initial,timing\nA,100,100,same-period\n",
    "demands": "reservoir,user,demand,priority\nA,town,20,1\n",
    "shortfall": None,
    "history": history("2001-01", "2001-12", lambda day: 10, step="M"),
}


def lake(**cells):
    return {"reservoirs": {"reservoir": "A"} | cells}


@pytest.fixture
def base():
    return bp.read_basin(write("base", **YEAR))


@pytest.fixture
def rivers():
    flows = np.random.default_rng(0).gamma(2, 3, (32, 2)).round(1)
    days = pd.date_range("2001-01-01", periods=32, freq="QS").date
    tables = {
        "toml": QUARTERS,
        "reservoirs": "reservoir,capacity,initial\nA,20,10\nB,20,10\n",
        "demands": "reservoir,user,demand,priority\nA,town,5,1\nB,farm,5,1\n",
        "stages": "stage,reservoir,below,once_in\nban,A,3,2\n",
        "restrictions": "stage,group,share\nban,town,0.8\n",
        "history": csv("date,A,B", np.c_[days, flows]),
    }
    return bp.read_basin(write("rivers", **YEAR | tables))


def test_yields_and_gains_are_those_found_by_hand(base):
    options = {"today": base, "higher": base.with_rows(**lake(capacity=160, initial=160))}
    found = bp.safe_yield(options | {"drier": base.with_rows(**lake(inflow_factor=0.5))})
    table = found.table
    assert table.basin.tolist() == ["today", "higher", "drier"]
    assert table["yield"].tolist() == approx([220, 280, 160], rel=1e-3)
    assert table.gain_share.tolist() == approx([0, 60 / 220, -60 / 220], abs=1e-3)
    assert table.failing_years_share.tolist() == [1, 0, 1]
    assert set(table.limited_by) == {"the failure of town at A"}
    assert "higher yields the most" in found._repr_html_()
    assert len(found.basins["higher"].curve) > 1


def test_a_run_gives_what_each_delivers(base):
    table = bp.run([base, base.with_rows(**lake(capacity=110, initial=110))]).table
    assert table.basin.tolist() == ["base", "basin 2"]
    assert (table.delivered.tolist(), table.gain.tolist()) == (approx([220, 230]), approx([0, 10]))


@pytest.mark.parametrize("years", [{}, {"synthetic": 24, "seed": 2}])
def test_each_answer_is_the_usual_one(rivers, years):
    both = [rivers, rivers.with_rows(**lake(capacity=30, inflow_factor=0.9))]
    found = bp.run(both, **years)
    assert str(found.summary()["basins"]) == str([bp.run(b, **years).summary() for b in both])
    shares = [each["stages"]["ban"]["share_of_years"] for each in found.summary()["basins"]]
    assert found.table["years with ban"].tolist() == shares
    assert not found.warnings


@pytest.mark.parametrize("kind", ["synthetic", "long", "wide"])
def test_all_meet_the_same_years_though_reservoirs_come_and_go(rivers, kind):
    years = bp.synthetic_years(rivers, 16)
    wide = years.pivot(index=["replicate", "year", "period"], columns="reservoir", values="inflow")
    given = (
        {"synthetic": 16}
        if kind == "synthetic"
        else {"replicates": years if kind == "long" else wide}
    )
    with_pond = rivers.with_rows(
        reservoirs={"reservoir": "Pond", "capacity": 1, "initial": 0},
        links={"from": "A", "to": "Pond", "capacity": 0},
    )
    removal = {"remove": True}
    only_b = rivers.with_rows(
        **lake(**removal),
        demands={"user": "town"} | removal,
        stages={"stage": "ban"} | removal,
        restrictions={"stage": "ban"} | removal,
    )
    found = bp.run([only_b, rivers, with_pond], **given)
    inflows = [
        each.source.inflow(each.source.batches()[0])[:, :, each.basin.network.index["B"]]
        for each in found.basins.values()
    ]
    assert np.array_equal(inflows[0], inflows[1]) and np.array_equal(inflows[0], inflows[2])
    assert found.table.delivered[1] == approx(found.table.delivered[2])
    assert not found.warnings


def test_other_years_get_a_warning_and_other_units_an_error(base):
    later = base.tables["history"].assign(date=pd.date_range("2050-01", periods=12, freq="MS"))
    found = bp.run({"past": base, "future": base.with_rows(history=later)})
    assert "future did not meet the same years as past" in found.warnings[0]
    other = write("other", **YEAR | {"toml": YEAR["toml"].replace("hm3", "ML")})
    with pytest.raises(bp.InputError, match="other is in ML and base in hm3"):
        bp.run([base, other])


def test_a_basin_with_no_yield_does_not_stop_the_others(base):
    river = base.with_rows(links={"from": "A", "name": "river", "minimum": 50})
    found = bp.safe_yield({"strict": river, "today": base})
    assert found.basins["strict"] is None
    assert found.table["yield"][1] == approx(220, rel=1e-3)
    assert found.summary()["basins"][0]["status"] == "infeasible"
    bp.write_side_by_side(found, "page.html")
    assert "strict has no yield" in Path("page.html").read_text()


@pytest.mark.slow
def test_the_commands_write_a_page_or_a_folder(base):
    Path("higher").mkdir()
    Path("higher/basin.toml").write_text('based_on = "../base"\nname = "<i>Higher</i>"\n')
    Path("higher/reservoirs.csv").write_text("reservoir,capacity,initial\nA,160,160\n")
    answer = run_json("yield", "base", "higher", "--out", "page.html", "--workers", 2)
    assert [each["factor"] for each in answer["basins"]] == approx([220 / 240, 280 / 240], rel=1e-3)
    page = Path("page.html").read_text()
    assert "capacity from 100 to 160" in page and "&lt;i&gt;Higher" in page
    assert "<i>" not in page and "--synthetic" not in page
    assert "this file exists" in run("run", "base", "higher", "--out", "page.html", code=2).stderr
    assert "holds a basin" in run("run", "base", "higher", "--out", "base", code=2).stderr
    assert "+20.0 (+9.1%)" in run("run", "base", "higher", "--out", "runs").stdout
    assert pd.read_csv("runs/basins.csv").delivered.tolist() == approx([220, 240])


def test_progress_moves_from_the_start_and_is_not_done_before_the_end(rivers):
    shown = []

    class Watcher:
        def begin(self, what, done, total):
            self.total = total

        def update(self, done):
            shown.append(done / self.total)

        def end(self):
            pass

    with watched_by(Watcher()):
        bp.safe_yield([rivers, rivers], synthetic=80, reliability=0.9, workers=1)
    assert shown == sorted(shown)
    assert 0 < shown[0] < 0.05
    assert (shown.count(0.5), shown.count(1)) == (1, 1)
