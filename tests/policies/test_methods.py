"""The table of methods, and how studies choose from it."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx
from support import CASES, ROOT, basin, run, sequences

import basinplan as bp
from analysis.generate import generate
from basinplan.policies import methods
from basinplan.policies.method import OneInflowMethod
from basinplan.studies.promise.judging import judge_plans

USUAL = ["deterministic", "stochastic", "scenario", "adaptive", "rules"]


class Hopeful(OneInflowMethod):
    name = "hopeful"
    description = "counts on the greatest inflow."

    def inflow(self, basin, options):
        return basin.distributions.greatest


@pytest.mark.slow
def test_a_new_method_needs_only_its_file_and_a_line_in_the_table(monkeypatch):
    monkeypatch.setitem(
        sys.modules, f"{methods.__name__}.hopeful", SimpleNamespace(METHOD=Hopeful())
    )
    monkeypatch.setattr(methods, "NAMES", [*methods.NAMES, "hopeful"])
    years = basin(scenarios=sequences(a=[1, 0], b=[2, 0], c=[5, 0]))
    plan = bp.plan(years, "hopeful")
    assert plan.objective == approx(15)
    bp.write_plan(plan, "saved")
    assert bp.simulate(years, "saved").summary()["methods"]["plan"]["water_promised"] == approx(15)
    assert bp.replan(years, 2, {"A": 3}, "hopeful").objective == approx(3)
    tested = bp.backtest(years, ["hopeful"], rolling=True, workers=1)
    assert list(tested.by_year.query("method == 'hopeful'").water_promised) == approx([15, 15, 12])
    assert len(bp.allocation(years, "hopeful", workers=1)) == 6
    assert "hopeful" in set(bp.sweep(years, {"inflow_scale": [1]}, ["hopeful"], workers=1).method)
    bp.write_report(years, "report.html", "hopeful", workers=1)
    assert "<b>hopeful</b> plan counts on the greatest" in Path("report.html").read_text()


def test_the_table_and_the_help_agree_with_each_method():
    assert [method.name for method in methods.all_methods()] == methods.NAMES
    shown = run("plan", "--help").stdout
    assert [name for name in methods.NAMES if name.replace("_", "-") not in shown] == []


def test_the_source_seldom_compares_a_methods_name():
    name = rf"""(?:"(?:{"|".join(methods.NAMES)})"|\b(?:BASELINE|DEFAULT|OPERATING)\b)"""
    compares = re.compile(rf"(?:==|!=| in |startswith)\s*[(\[{{]?{name}|{name} +(?:not +)?in ")
    files = [*ROOT.glob("src/**/*.py"), *ROOT.glob("src/**/*.html")]
    assert 0 < sum(len(compares.findall(file.read_text())) for file in files) <= 10


@pytest.mark.slow
def test_every_usual_method_is_judged_and_the_effort_is_bounded_by_counts():
    large = generate(Path("large"), reservoirs=3, periods=200, points=2)
    options = {"samples": 20, "lookahead": 1, "operated_seasons": 2}
    compared = bp.compare(large, sequences=2, **options)
    assert list(compared.plans) == USUAL
    said = " ".join(compared.notes)
    assert "at most 1 sequence," in said
    assert "operated on 2 seasons (--operated-seasons)" in said


def test_a_large_basin_is_compared_on_fewer_sampled_sequences(monkeypatch):
    monkeypatch.setattr("basinplan.studies.promise.comparison._SAMPLED_CELLS", 30)
    compared = bp.compare(CASES / "newsvendor", samples=20)
    assert compared.plans["scenario"].options["sequences"] == 15
    assert "made from 15 (--sequences)" in " ".join(compared.notes)
    told = bp.compare(CASES / "newsvendor", samples=20, sequences=200)
    assert told.plans["scenario"].options["sequences"] == 200


@pytest.mark.parametrize("seed", range(4))
def test_an_operated_plan_is_ranked_on_the_seasons_that_it_met(seed):
    # With nothing to adapt, it is the scenario plan, so luck in its few seasons must not count.
    newsvendor = bp.read_basin(CASES / "newsvendor")
    plans = {"scenario": bp.plan(newsvendor, "scenario", seed=seed)}
    plans["adaptive"] = bp.plan(newsvendor, "adaptive", seed=seed, operated_seasons=7)
    judged = judge_plans(newsvendor, plans, 1000, seed)[1]
    assert judged.merit["adaptive"] == approx(judged.merit["scenario"])
    assert judged.outcomes["adaptive"].profit["carry_over"].mean != approx(judged.merit["scenario"])
