"""Optima against answers from elsewhere, on the real solvers."""

import pytest
from pytest import approx
from support import CASES, DATA, SOLVERS, basin, expected, shared

import basinplan as bp

LINEAR = ("newsvendor", "two_reservoirs", "flood", "every_column")
SMOOTH = ("two_reservoirs_smooth", "every_column_smooth")
REAL = ("colorado", "sacramento", "new_york")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", LINEAR)
def test_linear_cases_from_folder_and_dat(case, solver):
    bp.write_basin(CASES / case, "basin.dat")
    for method, objective in expected(CASES / case)["objective"].items():
        own = bp.plan(CASES / case, method, solver=solver, keep_ties=True)
        assert own.objective == approx(objective, rel=1e-6)
        assert bp.plan("basin.dat", method, solver=solver).objective == approx(objective, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "optimum"), [("four_reservoir", 401.3), ("ten_reservoir", 1194.43853)]
)
def test_published_optima(name, optimum, solver):
    for method in ("deterministic", "stochastic"):
        assert bp.plan(DATA / name, method, solver=solver).objective == approx(optimum, rel=1e-6)


@pytest.mark.parametrize("case", SMOOTH)
def test_smooth_cases_use_ipopt_by_default(case):
    for method, objective in expected(CASES / case)["objective"].items():
        plan = bp.plan(CASES / case, method)
        assert (plan.solver, plan.linearised, plan.warnings) == ("ipopt", False, ())
        assert plan.objective == approx(objective, rel=1e-6)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize("case", SMOOTH)
def test_linearised_bound_brackets_the_optimum(case, solver, tolerance):
    for method, objective in expected(CASES / case)["objective"].items():
        plan = bp.plan(CASES / case, method, solver=solver, tolerance=tolerance)
        assert plan.linearised
        assert plan.gap <= tolerance * plan.objective
        assert plan.objective - 2e-6 <= objective <= plan.objective + plan.gap + 2e-6


@pytest.mark.parametrize("case", REAL)
def test_real_records(case):
    folder = shared(f"cases/{case}")
    record, answers = bp.read_basin(folder), expected(folder)
    assert len(record.sequences) == answers["years"]
    for method, objective in answers["objective"].items():
        assert bp.plan(record, method).objective == approx(objective, rel=1e-6)
    cautious = bp.plan(record, "scenario", cvar_weight=0.5, cvar_level=0.9)
    assert cautious.objective == approx(answers["scenario_cvar_weight_0.5_level_0.9"], rel=1e-6)


def test_newsvendor_by_hand():
    plan = bp.plan(CASES / "newsvendor")
    first = plan.storage.iloc[0]
    assert (first.inflow, first.chance_below, first.water_value) == approx((6, 0.3, 1))
    assert plan.parts == approx({"release_profit": 6, "transfer_cost": 0, "risk_cost": 3})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("weight", "release", "profit"), [(0, 6, 3.5), (0.5, 2, 2)])
def test_scenario_by_hand(solver, weight, release, profit):
    # Each unit promised beyond 2 is bought at 2.5 in the dry quarter, which is also the tail.
    ensemble = basin(
        toml="periods = 1",
        reservoirs="reservoir,capacity,initial,timing\nA,100,0,same-period",
        scenarios="scenario,reservoir,period,inflow,probability\ndry,A,1,2,0.25\nwet,A,1,6,0.75",
    )
    plan = bp.plan(ensemble, "scenario", solver=solver, cvar_weight=weight, cvar_level=0.75)
    assert (plan.releases.release[0], plan.objective) == approx((release, profit))


def test_baselines_by_hand():
    rows = "".join(f"{s},A,1,{s}\n{s},A,2,{3 * s}\n" for s in range(1, 11))
    ensemble = basin(scenarios="scenario,reservoir,period,inflow\n" + rows)
    # Nine of the ten totals reach 8, and the mean pattern is one part to three.
    assert list(bp.plan(ensemble, exceedance=0.9).storage.inflow) == approx([2, 6])
    assert list(bp.plan(ensemble, "worst-case").storage.inflow) == approx([1, 3])


def test_overflow_penalty_stores_impossible_water_and_says_so():
    flood = basin(
        toml="periods = 1\noverflow_penalty = 0.5",
        reservoirs="reservoir,capacity,initial\nA,5,2",
        inflows="reservoir,period,inflow\nA,1,9",
    )
    plan = bp.plan(flood)
    assert plan.objective == approx(2 - 0.5 * 4)
    assert "above capacity at A by 4" in plan.warnings[-1]


def test_examples_predict_on_either_side_of_the_mean():
    costly, cheap = (bp.plan(bp.example(name)) for name in ("simple", "simple_cheap_risk"))
    mean = costly.basin.distributions.mean.sum()
    assert costly.storage.inflow.sum() < mean < cheap.storage.inflow.sum()


def test_replanning_from_the_planned_volumes_keeps_the_plan():
    whole = bp.plan(CASES / "every_column", "deterministic")
    volumes = whole.storage.query("period == 2").set_index("reservoir").volume.to_dict()
    rest = bp.replan(CASES / "every_column", 3, volumes, "deterministic")
    later = whole.releases.query("period >= 3")
    assert list(rest.releases.period) == list(later.period)
    assert list(rest.releases.release) == approx(list(later.release), abs=1e-6)


def test_replanning_from_a_volume_that_only_one_period_allows():
    raised = basin(storage="reservoir,period,capacity\nA,1,120")
    rest = bp.replan(raised, 2, {"A": 115}).storage
    assert (rest.volume[0], rest.spill[0]) == approx((100, 7))
