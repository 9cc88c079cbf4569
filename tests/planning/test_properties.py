"""Invariants over seeded random basins."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import CASES, MODELS, SOLVERS, profits, random_basin

import basinplan as bp
from basinplan.basin.changes import with_sequences
from basinplan.formulation.figures import planning_sequences
from basinplan.planning.verification import expected_risk

seeds = pytest.mark.parametrize("seed", range(12))
few_seeds = pytest.mark.parametrize("seed", range(4))


def by_name(table, column):
    return table.sort_values([c for c in table if c not in (column, "demand")])[column].to_numpy()


@seeds
def test_water_is_conserved_and_plans_are_tidy(seed):
    basin = random_basin(seed)
    plan = bp.plan(basin)
    loss = {link.key: link.loss for link in basin.links}
    gone = sum(q * (loss[a, b, name] if b else 1) for a, b, name, _, q in plan.transfers.to_numpy())
    storage = plan.storage
    held = storage[storage.period == basin.periods].volume.sum()
    came = sum(row.initial for row in basin.reservoirs) + storage.inflow.sum()
    assert came == approx(held + plan.releases.release.sum() + storage.spill.sum() + gone)
    room = basin.network.capacity.ravel() - storage.volume
    assert not ((storage.spill > 1e-7) & (room > 1e-7)).any()
    assert plan.warnings == plan.basin.input_warnings


@seeds
def test_solvers_give_the_same_plan(seed):
    basin = random_basin(seed)
    method = ("stochastic", "deterministic", "scenario")[seed % 3]
    first, *others = (bp.plan(basin, method, solver=s, sequences=12) for s in SOLVERS)
    for other in others:
        assert other.objective == approx(first.objective, rel=1e-7)
        assert other.schedule.release == approx(first.schedule.release, abs=1e-5)
        assert other.schedule.flow == approx(first.schedule.flow, abs=1e-5)
        if method != "scenario":
            assert other.paths["water_value"] == approx(first.paths["water_value"], abs=1e-5)


@seeds
def test_ipopt_lies_within_the_linearised_bound(seed):
    basin = random_basin(seed, smooth=True)
    options = [
        {"method": "stochastic"},
        {"method": "scenario", "sequences": 6, "cvar_weight": 0.4},
    ][seed % 2]
    exact, lines = (bp.plan(basin, solver=s, **options) for s in ("ipopt", "highs"))
    assert lines.objective - 1e-6 <= exact.objective <= lines.objective + lines.gap + 1e-6
    own = {*exact.warnings, *lines.warnings} - {*exact.basin.input_warnings}
    assert not [w for w in own if "used downstream" not in w]


@seeds
def test_stochastic_plan_never_loses_in_expected_paper_profit(seed):
    basin = random_basin(seed)
    on_mean = bp.plan(basin, "deterministic")
    risk = expected_risk(basin.network, basin.distributions, on_mean.schedule.inflow)
    assert bp.plan(basin).objective >= on_mean.objective - risk - 1e-8


@seeds
def test_more_capacity_never_lowers_the_optimum(seed):
    basin = random_basin(seed)
    before = bp.plan(basin).objective
    for table in ("reservoirs", "links"):
        rows = tuple(replace(row, capacity=row.capacity + 2) for row in getattr(basin, table))
        assert bp.plan(replace(basin, **{table: rows})).objective >= before - 1e-8


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("seed", "volume", "money"), [(0, 1e9, 1), (2, 1e9, 1e7), (4, 1e-4, 1e3)])
def test_units_change_nothing(seed, volume, money, solver, smooth):
    plain = bp.plan(random_basin(seed, smooth=smooth))
    scaled = bp.plan(random_basin(seed, volume=volume, money=money, smooth=smooth), solver=solver)
    assert scaled.objective / money == approx(
        plain.objective, rel=1e-4 if scaled.linearised else 1e-7
    )
    if not scaled.linearised:
        assert scaled.schedule.release / volume == approx(plain.schedule.release, abs=1e-3)


@seeds
def test_names_and_row_order_change_nothing(seed):
    plan = bp.plan(random_basin(seed))
    renamed = bp.plan(random_basin(seed, prefix="อ่าง "))
    shuffled = bp.plan(random_basin(seed, shuffle=True))
    assert renamed.objective == approx(plan.objective) == shuffled.objective
    assert renamed.schedule.release == approx(plan.schedule.release, abs=1e-7)
    assert by_name(shuffled.releases, "release") == approx(
        by_name(plan.releases, "release"), abs=1e-7
    )
    assert by_name(shuffled.transfers, "flow") == approx(by_name(plan.transfers, "flow"), abs=1e-7)


@pytest.mark.parametrize("target", ["folder", "basin.dat", "basin.xlsx"])
@few_seeds
def test_export_and_read_is_the_identity(seed, target):
    basin = random_basin(seed, smooth=True, volume=1 / 3)
    if seed % 2:
        basin = with_sequences(basin, planning_sequences(basin, 3))
    bp.write_basin(basin, target)
    again = bp.read_basin(target)
    assert again == basin
    assert again.digest == basin.digest


@seeds
def test_scenario_objective_is_mean_carry_over_profit_under_one_price(seed):
    basin = random_basin(seed)
    basin = replace(basin, shortfall=(replace(basin.shortfall[0], up_to=np.inf),))
    plan = bp.plan(basin, model=MODELS / "scenario.py", sequences=10)
    earned = profits(plan.schedule, planning_sequences(basin, 10).inflow)
    assert plan.objective == approx(earned.mean())


@pytest.mark.parametrize(
    ("case", "solver", "error"),
    [
        *(("every_column", solver, 1e-4) for solver in SOLVERS),
        ("two_reservoirs_smooth", "ipopt", 5e-3),
    ],
)
@pytest.mark.slow
def test_water_values_agree_with_finite_differences(case, solver, error):
    basin = bp.read_basin(CASES / case)
    plan, step, table = bp.plan(basin, solver=solver), 1e-3, basin.inflow
    for n, t in sorted(set(zip(table.reservoir, table.when, strict=True))):
        wetter = table.inflow + step * ((table.reservoir == n) & (table.when == t))
        gain = (
            bp.plan(replace(basin, inflow=replace(table, inflow=wetter))).objective - plan.objective
        )
        assert plan.paths["water_value"][n, t - 1] == approx(gain / step, abs=error)
