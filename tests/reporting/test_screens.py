"""The first screen answers the question, and claims no more than the record can show."""

import os
import pty
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx
from support import CASES, DATA, basin, plan_screen, run, run_json, script, sequences

import basinplan as bp
from analysis.generate import generate
from basinplan.files.examples import example_names
from basinplan.progress import stage, watched_by
from basinplan.reporting import progress_bar
from basinplan.reporting.promise.screens import comparison_screen


@pytest.mark.parametrize("command", ["plan", "compare"])
def test_a_sound_basin_fits_one_screen_and_draws_no_warning(command):
    done = run(command, DATA / "three_rivers")
    assert (len(done.stdout.splitlines()) <= 35, done.stderr) == (True, "")
    opening = done.stdout.split("\n\n")[0].replace("\n", " ")
    for words in ("Promise ", "is kept", "than planning on mean inflow", "in-sample"):
        assert words in opening


@pytest.mark.parametrize("name", example_names())
def test_no_example_draws_a_warning(name):
    assert [w.message for w in bp.example(name).warnings if "costs less" not in w.message] == []


def test_junctions_are_not_reservoirs_and_get_no_rows_of_zeros():
    checked = run_json("check", DATA / "three_rivers")
    assert (checked["reservoirs"], checked["junctions"], checked["warnings"]) == (3, 1, [])
    volumes = (
        plan_screen(bp.plan(DATA / "three_rivers"), details=True)
        .split("Volume at")[1]
        .split("\n\n")[0]
    )
    assert ("Mill Pond" in volumes, "Town works" in volumes) == (True, False)


def test_each_sequence_is_run_once_and_the_interval_rests_on_their_number():
    years = basin(
        toml="periods = 1",
        reservoirs="reservoir,capacity,initial,timing\nA,100,0,same-period",
        scenarios=sequences(a=[2], b=[4], c=[12]),
    )
    for samples in (10, 100_000):
        summary = bp.compare(years, ["stochastic"], samples=samples).summary()
        figures = summary["methods"]["stochastic"]["carry_over"]
        # Promising 4 rather than 6 gains 3, 3 and -2, whose standard error is 5/3.
        assert (figures["difference"], figures["difference_high"]) == approx(
            (4 / 3, 4 / 3 + 4.302653 * 5 / 3)
        )
        assert (summary["samples"], summary["in_sample"]) == (samples, True)


def test_a_gain_that_an_operator_would_not_see_is_called_so():
    text = comparison_screen(bp.compare(DATA / "ang_puang", ["stochastic"]), details=True)
    assert "comes only from its letting every surplus go" in text.replace("\n", " ")
    assert text.index("Carry-over accounting") < text.index("The paper's accounting: every")


def test_a_backtest_writes_its_file_though_its_reader_has_gone():
    years = generate(Path("years"), 2, 3, sequences=4)
    (years / "shortfall.csv").write_text("cost\n0.1")  # a warning comes first
    line = f"{script('basinplan')} backtest years --out years.csv 2>&1 | true"
    subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True)
    assert Path("years.csv").read_text().startswith("year,method,profit")


@pytest.mark.slow
def test_progress_is_a_bar_on_a_terminal_and_silent_elsewhere():
    years = generate(Path("years"), 2, 3, sequences=4)
    assert run("backtest", years).stderr == ""
    screen, terminal = pty.openpty()
    command = [script("basinplan"), "backtest", years]
    with subprocess.Popen(
        command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # the terminal closes when the command ends
            while more := os.read(screen, 10_000):
                shown += more
    assert re.search(r"Backtesting 4 years .*━.*100%.* left", shown.decode())


def test_a_notebook_shows_the_same_summary_as_text():
    years = basin(
        scenarios=sequences(a=[2, 0], b=[4, 0]), demands="reservoir,user,demand,value\nA,<b>,8,1"
    )
    plan = bp.plan(years)
    assert plan_screen(plan).split("\n\n")[0] in plan._repr_html_()
    assert ("&lt;b&gt;" in plan._repr_html_(), "<b>" in plan._repr_html_()) == (True, False)
    assert "earns most" in bp.compare(CASES / "newsvendor", ["stochastic"])._repr_html_()
    assert "cannot tell it apart" in bp.backtest(years)._repr_html_().replace("\n", " ")


def test_a_log_gets_the_time_left_as_measured(capsys, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress_bar, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with watched_by(progress_bar.ProgressBar("lower --years")), stage("Backtesting", 40) as show:
        clock[0] = 15
        show(4)
        clock[0] = 30
        said = ""
        for _ in range(600):  # the line comes from another thread
            if "shorten" in (said := said + capsys.readouterr().err):
                break
            time.sleep(0.05)
    # 4 of 40 took 15 s, so the other 36 will take 135 s.
    assert said.splitlines() == [
        "Backtesting: 10% done after 30 s, about 2 min left.",
        "To shorten it, lower --years.",
    ]
