"""Monte Carlo and its statistics."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import CASES, DATA, basin, csv, followed

import basinplan as bp
from basinplan.basin.inflow.distributions import Distributions
from basinplan.formulation.figures import planning_sequences
from basinplan.simulation import monte_carlo
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.statistics import Distribution, student_95

weights = st.lists(st.integers(0, 50), min_size=1, max_size=20).filter(any)


def one_distribution(counts):
    points = np.arange(len(counts), dtype=float) ** 2
    return Distributions(points[None, None], np.array(counts)[None, None] / sum(counts))


@pytest.mark.parametrize(
    "case", ["newsvendor", "two_reservoirs", "every_column", "every_column_smooth"]
)
@pytest.mark.slow
def test_paper_mean_converges_to_the_closed_form(case):
    result = bp.compare(CASES / case, ["stochastic"], samples=200_000).summary()["methods"][
        "stochastic"
    ]
    assert (
        abs(result["paper"]["mean_profit"] - result["objective"])
        < 4 * result["paper"]["standard_error"]
    )


def test_newsvendor_statistics_by_hand():
    # Promising 6 earns 6, or -4 when 2 comes (30%).
    summary = bp.compare(CASES / "newsvendor", samples=100_000).summary()
    result = summary["methods"]["stochastic"]
    assert result["carry_over"]["standard_error"] == approx(10 * (0.21 / 100_000) ** 0.5, rel=0.01)
    assert result["carry_over"]["worst_5_percent"] == approx(-4)
    assert result["carry_over"]["difference_high"] == 0  # the same plan on the same draws
    assert result["shortfall_chance"] == approx(0.3, abs=0.005)
    assert result["reservoirs"]["A"]["vulnerability"] == approx(4)
    assert result["reservoirs"]["A"]["volume_reliability"] == approx(0.8, abs=0.005)
    assert summary["perfect_foresight"]["mean_profit"] == approx(6, abs=0.5)
    assert "paper" not in summary["methods"]["scenario"]


def test_the_reliability_table_by_hand():
    # In 30% of seasons one of the two periods buys 4 of the 6 promised.
    table = bp.compare(CASES / "newsvendor", ["stochastic"], samples=100_000).reliability
    row = table.set_index(["method", "reservoir"]).loc["stochastic", "A"]
    assert (row.time_reliability, row.vulnerability, row.water_bought) == approx(
        (0.85, 4, 1.2), abs=0.02
    )


def test_carry_over_by_hand_with_spill_passing_downstream():
    chain = basin(
        reservoirs="reservoir,capacity,initial,final,dead,timing,spill_to\n"
        "C,10,1,9,1,stored,\nB,2,2,0,0,same-period,C\nA,5,5,0,0,stored,B",
        demands="reservoir,demand,value\nC,3,1",
    )
    trace = followed(chain, [3.0, 3.0], [], np.array([[[0, 0], [1, -3], [4, 0]]], float))
    # A spills 4 and B 5 into C, which has already bought the 3 that it released.
    assert trace.spill[0, :, 0].tolist() == [0, 5, 4]
    assert trace.bought[:, :, 0].tolist() == [[3, 0, 0], [0, 1, 0]]
    assert trace.volume[:, :, 0].tolist() == [[6, 2, 5], [3, 0, 5]]
    assert trace.top_up[:, 0].tolist() == [6, 0, 0]


def test_reliability_resilience_and_vulnerability_by_hand():
    # Releasing 4 each period from an empty lake buys 1, 3, 0, 2 and 0, and then the final 1.
    lake = basin(
        toml="periods = 5",
        reservoirs="reservoir,capacity,initial,final,timing\nA,9,0,1,same-period",
    )
    seasons = [(np.array([[[3.0, 1, 4, 2, 4]]]).T, np.ones(1))]
    schedule = Schedule(lake, np.full(5, 4.0), np.zeros(0))
    figures = monte_carlo.follow_schedules({"plan": schedule}, seasons)["plan"].summary()
    assert list(figures["reservoirs"]["A"].values()) == approx([2 / 5, 1 - 6 / 20, 2 / 3, 2, 7])


def test_a_seed_fixes_the_draws_and_planning_uses_others():
    simple = bp.example("simple")
    first, again, other = (bp.compare(simple, samples=500, seed=seed).table for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    judged = monte_carlo.drawn_seasons(simple, 200, 0)[0]
    assert (judged != planning_sequences(simple, 200, 0).inflow).mean() > 0.3


def test_sequences_are_each_run_once():
    rows = [("dry", "A", 1, 0), ("dry", "A", 2, 1), ("wet", "A", 1, 8), ("wet", "A", 2, 9)]
    inflow, counts = monte_carlo.drawn_seasons(
        basin(scenarios=csv("scenario,reservoir,period,inflow", rows)), 999, 0
    )
    assert (inflow[:, 0].tolist(), counts) == ([[0, 1], [8, 9]], approx([1, 1]))


def test_memory_does_not_grow_with_samples():
    plan, peaks = bp.plan(DATA / "ang_puang"), []
    for samples in (20_000, 400_000):
        tracemalloc.start()
        monte_carlo.follow_schedules(
            {"plan": plan.schedule}, monte_carlo.draws(plan.basin, samples, 0)
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_streamed_statistics_match_those_of_all_the_values():
    values, streamed = -np.random.default_rng(0).lognormal(0, 1, 100_000), Distribution()
    for chunk in np.split(values, 400):
        streamed.add(chunk, np.ones(len(chunk)))
    assert streamed.mean == approx(values.mean())
    assert streamed.standard_error == approx(values.std(ddof=1) / 100_000**0.5)
    assert streamed.worst_mean == approx(np.sort(values)[:5000].mean(), rel=1e-6)


@pytest.mark.parametrize(
    ("degrees", "tabled"), [(1, 12.706), (5, 2.571), (19, 2.093), (120, 1.980)]
)
def test_student_quantiles_match_the_tables(degrees, tabled):
    assert student_95(degrees) == approx(tabled, abs=1e-3)


@given(weights)
def test_draws_have_the_stated_probabilities(counts):
    known = one_distribution(counts)
    drawn = known.draw(0, 40_000, np.random.default_rng(0))
    shares = (drawn == known.points[0, 0, :, None]).mean(axis=1)
    assert shares == approx(known.probability[0, 0], abs=0.012)
    assert not shares[np.array(counts) == 0].any()


@given(weights, st.integers(2, 6))
def test_thinning_keeps_mean_and_extremes(counts, points):
    known = one_distribution(counts)
    thin = known.thinned(points)
    assert thin.points.shape[2] <= points
    assert thin.probability.sum() == approx(1)
    assert (thin.probability >= -1e-12).all()
    for figure in ("mean", "least", "greatest"):
        assert getattr(thin, figure) == approx(getattr(known, figure))


@pytest.mark.parametrize("out", ["plan", "plan.xlsx"])
@pytest.mark.parametrize("method", ["stochastic", "scenario"])
def test_a_saved_plan_simulates_as_it_compared(method, out):
    compared = bp.compare(CASES / "every_column", [method], samples=500, sequences=10)
    bp.write_plan(compared.plans[method], out)
    for plan in (out, compared.plans[method]):
        table = bp.simulate(CASES / "every_column", plan, samples=500).table
        assert list(table.mean_profit) == approx(list(compared.table.mean_profit))


@pytest.mark.parametrize("out", ["rest", "rest.xlsx"])
def test_a_replanned_rest_of_season_simulates_from_its_volumes(out):
    bp.write_plan(bp.replan(CASES / "newsvendor", 2, {"A": 7}), out)
    assert list(bp.simulate(CASES / "newsvendor", out).table.mean_profit) == approx([7] * 4)


def edited(row):
    bp.write_plan(bp.plan(CASES / "newsvendor"), "plan")
    Path("plan/releases.csv").write_text(f"Reservoir;User;Period;Release\n{row}")
    return bp.simulate(CASES / "newsvendor", "plan", samples=100_000)


def test_a_plan_edited_beyond_its_inflow_gets_no_paper_figure():
    result = edited("A;;2;10,0")
    figures = result.summary()["methods"]["plan"]
    assert figures["carry_over"]["mean_profit"] == approx(0, abs=0.1)
    assert "paper" not in figures
    assert "needs more water" in result.notes[-1]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("A;;2;51", "row 2, column release: .* outside its limits"),
        ("B;;2;1", "row 2: the basin has no B"),
        ("", "no row for A"),
        ("A;;2;1\nA;;2;2", "row 3: duplicate"),
    ],
)
def test_faults_in_an_edited_plan_are_named(row, fault):
    with pytest.raises(bp.InputError, match=f"releases.csv.*{fault}"):
        edited(row)
