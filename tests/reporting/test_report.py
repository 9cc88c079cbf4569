"""The report, as a browser shows it."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import matplotlib
import pytest
from playwright.sync_api import sync_playwright
from pytest import approx
from support import CASES, DATA, basin, csv, run, write

import basinplan as bp
from basinplan.planning.options import PlanOptions
from basinplan.report import FIGURES
from basinplan.reporting.promise.study_figures import frontier_figure
from basinplan.reporting.style import new_figure, render
from basinplan.studies.promise.sensitivity import Frontier, start_enlargements, start_frontier

NAMES = ['<b>&"x', "อ่างพวง", "$a_b$ url(#é)"]
LEFT_OUT = [name for name in FIGURES if name not in ("record", "carryover")]
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.mark.slow
def test_the_page_in_chromium():
    cells = ['"' + name.replace('"', '""') + '"' for name in NAMES]
    folder = write(
        toml='periods = 2\nname = "<script>alert(1)</script>"\nvolume_unit = '
        '"<i>m3"\nperiod_length = "month"\nstart = "May"',
        reservoirs=csv("reservoir,capacity,initial", ((cell, 9, 3) for cell in cells)),
        demands=csv(
            "reservoir,user,demand,value",
            ((cell, user, 1, 1) for cell in cells for user in range(5)),
        ),
        links=f"from,to,capacity\n{cells[0]},{cells[1]},0.1",
        scenarios=csv(
            "scenario,reservoir,period,inflow",
            (
                (f"<u>{s}", cell, t, s * t / (n + 1))
                for s in range(5)
                for n, cell in enumerate(cells)
                for t in (1, 2)
            ),
        ),
    )
    run("report", folder, "--out", "report.html", "--figures", "figures", "--figure-format", "svg")
    assert {path.stem for path in Path("figures").iterdir()} == set(LEFT_OUT)
    chromium = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not (chromium or os.environ.get("CI")):
        pytest.skip("install Chromium, or set CHROMIUM to the path of Chrome")
    assert chromium
    address, requests, complaints = Path("report.html").absolute().as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)
        assert not page.locator("figure#profits").is_visible()
        page.emulate_media(media="print")  # which unfolds the detail
        for name in LEFT_OUT:
            assert page.locator(f"figure#{name} > svg").bounding_box()["height"] > 100
        drawn = page.locator("figure#network text").all_text_contents()
        assert set(NAMES) <= set(drawn)
        assert "May" in page.locator("figure#volumes text").all_text_contents()
        assert NAMES[0] in page.locator("td").all_text_contents()
        assert page.locator("h1").inner_text() == "<script>alert(1)</script>"
        assert page.locator("script, i, u, td b, svg b").count() == 0
        assert page.locator("#answer strong").first.inner_text().startswith("Promise ")
    assert (requests, complaints) == ([address], [])


@pytest.mark.slow
def test_the_opening_by_hand():
    bp.write_report(CASES / "newsvendor", "report.html", samples=400_000, sequences=10)
    page = Path("report.html").read_text()
    for words in (
        "Promise 6 units.",
        "12.0% of the 50 units",
        "twenty averages -4.",
        "the average is 4 units",
        "the same as planning on mean",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("name", "method"), [("four_reservoir", "deterministic"), ("smooth", "scenario")]
)
@pytest.mark.slow
def test_figures_from_python(name, method):
    figures = bp.figures(DATA / name, method, samples=100, sequences=5)
    figures["network"].savefig("network.png")
    assert Path("network.png").stat().st_size > 1000
    assert ("releases" in figures) == (name == "smooth")


def test_enlargements_by_hand():
    piped = basin(
        reservoirs="reservoir,capacity,initial,final,timing\nA,10,0,0,same-period\nB,0,0,0,",
        demands="reservoir,period,demand,value\nB,1,50,3\nA,2,50,1",
        links="from,to,capacity,cost\nA,B,20,0.5",
        inflows="reservoir,period,inflow\nA,1,100",
    )
    found = start_enlargements(bp.plan(piped), PlanOptions())()
    assert [(each.label, each.gain) for each in found] == [
        ("Link A to B", approx(5)),
        ("Reservoir A", approx(1)),
    ]


def test_caution_trades_the_mean_for_the_worst_case():
    curve = start_frontier(bp.example("three_rivers"), PlanOptions(), 100_000)()
    assert curve.mean_profit[0] > curve.mean_profit[-1]
    assert curve.worst_profit[0] < curve.worst_profit[-1]


@pytest.mark.slow
def test_a_record_gives_the_recommendation_the_curves_and_the_features():
    highland = bp.example("highland")
    table = highland.inflow
    early = table.when < table.when.min() + 6 * 365
    parts = ("reservoir", "when", "inflow", "probability", "scenario", "rows")
    short = replace(
        highland, inflow=replace(table, **{name: getattr(table, name)[early] for name in parts})
    )
    bp.write_report(short, "report.html", workers=1)
    page = Path("report.html").read_text()
    order = [
        "Plan by the",
        "The allocation table",
        "How it compares",
        "<details>",
        'id="record"',
        "The methods",
        'id="carryover"',
        "Physics and limits",
    ]
    assert [page.index(words) for words in order] == sorted(page.index(words) for words in order)
    for words in (
        "cannot tell it apart",
        "worst drought",
        "Travel time",
        "Return flow",
        "Group limit",
        "Rule curve",
        "return flow",
    ):
        assert words in page


def test_a_far_point_does_not_squash_the_caution_curve():
    compared = bp.compare(CASES / "newsvendor", ["stochastic"], samples=100)
    curve = Frontier("dial", [0, 1, 2, 3], [3, 2.9, 2.7, -900], [-4, -3, -2.5, -2])
    (axes,) = frontier_figure(curve, compared).axes
    assert axes.get_ylim()[0] > 0
    assert "Off this scale: 3 (-900 expected" in axes.get_title("left")


def test_enlargements_are_ranked_by_the_gain_for_each_unit():
    """The wide pipe gains 10 in all, and the narrow one only 3, but from a tenth of the units."""
    made_up = basin(
        toml="periods = 1",
        reservoirs="reservoir,capacity,initial,final\nA,900,900,0\nB,0,0,0\nC,0,0,0",
        links="from,to,capacity\nA,B,100\nA,C,10",
        demands="reservoir,demand,value\nB,200,1\nC,200,3",
        shortfall="cost\n9",
        inflows="reservoir,period,inflow\nA,1,0",
    )
    found = start_enlargements(bp.plan(made_up), PlanOptions())()
    assert [(each.label, round(each.gain, 6)) for each in found] == [
        ("Link A to C", 3),
        ("Link A to B", 10),
    ]


def test_a_users_own_layout_settings_change_no_figure():
    def drawn():
        figure = new_figure(2)
        figure.colorbar(figure.add_subplot().pcolormesh([[1, 2]]))
        return render(figure, "svg")

    with matplotlib.rc_context({"figure.autolayout": True}):
        theirs = drawn()
    assert theirs == drawn()
