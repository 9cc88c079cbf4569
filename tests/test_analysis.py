"""The studies in analysis/."""

from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, on_a_line, quarterly, run, shared

from analysis import calibration, claims, records
from analysis.generate import generate
from analysis.timing import require_agreement
from basinplan import SolverError, read_basin


def study(*arguments):
    return run("-m", "analysis", *arguments, program="python", cwd=ROOT).stdout


@pytest.mark.slow
def test_the_papers_experiments_give_the_documented_outcomes():
    study("paper", "--out", Path("out").absolute())
    verdicts = pd.read_csv("out/claims.csv")
    page = (ROOT / "docs/evidence/paper.md").read_text()
    assert len(verdicts) == 12
    for verdict in verdicts[~verdicts.claim.str.contains("longer")].itertuples():
        assert f"{verdict.outcome.lower()}: {verdict.evidence}" in page.replace("**", "")
    parts = pd.read_csv("out/ang_puang_by_reservoir.csv").query("method == 'stochastic'").sum()
    objective = (
        pd.read_csv("out/sweep_release_value.csv")
        .query("level == 1 and method == 'stochastic'")
        .objective
    )
    assert parts.release_profit - parts.transfer_cost - parts.risk_cost == pytest.approx(
        objective.iloc[0]
    )


def test_every_claim_can_fail():
    rows = [
        {"method": method, "accounting": "paper", "level": level, "mean_profit": (level - 1) ** 2}
        | {
            "difference": -1,
            "difference_high": -1,
            "standard_error": 0,
            "water_transferred": int(level < 3),
        }
        for method in claims.METHODS
        for level in (0, 1, 2, 3)
    ]
    sweeps = dict.fromkeys(
        ("transfer_cost", "shortfall_cost", "release_value", "volume_share"), pd.DataFrame(rows)
    )
    verdicts = [*claims.judge_sweeps(sweeps, "paper"), claims.judge_predictions(0.9, 0.9)]
    verdicts.append(claims.judge_time({"deterministic": 1, "stochastic": 2}))
    assert [verdict.held for verdict in verdicts] == [False] * 7


@pytest.mark.slow
def test_records(monkeypatch, capsys):
    monkeypatch.setattr(records, "BUNDLED", ["highs"])  # the others start a process for each solve
    records.run(generate(Path("years"), 2, 12, sequences=4, dated=True), left_out=True, ties=True)
    text = capsys.readouterr().out
    assert "4 years in order" in text
    assert "4 years left out" in text
    assert "ties broken by" in text


@pytest.mark.slow
def test_the_benchmark_runs_and_its_contenders_agree():
    pytest.importorskip("cvxpy", reason="the peers are in the benchmark dependency group")
    assert "adaptive plan / CVXPY" in study("speed", "--tiny", "--repeats", 1)


def test_the_benchmark_refuses_contenders_that_disagree():
    with pytest.raises(SolverError):
        require_agreement({"a": 1, "b": 1.001}, 1e-6)


@pytest.mark.slow
def test_the_colorado_basin_is_rebuilt_from_the_agencys_workbook():
    study("colorado", shared("records/usbr_natural_flows.xlsx"), "--out", Path("out").absolute())
    ours, theirs = read_basin("out"), read_basin(shared("cases/colorado"))
    assert ours.sequences.inflow == pytest.approx(theirs.sequences.inflow, abs=0.006)
    assert ours.demands == theirs.demands


def test_calibration_counts_a_dry_start_that_goes_on():
    """The rest of each year follows its start exactly, so scaling misses only the first.

    That is a quarter of the next driest, and the line is followed no further than a half.
    """
    basin = read_basin(quarterly(history=on_a_line(years=12)))
    assert calibration.misses(basin, 1) == [4, 2, 1, 12, 2, 1, 2, 0]
    assert "dry starts" in study("calibration", ROOT / "data/three_rivers", "--after", 6)
