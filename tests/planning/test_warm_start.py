"""A program that is kept from one season, or one set of curves, to the next."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import DATA, basin, rich_basin

import basinplan as bp
from basinplan.planning.options import PlanOptions
from basinplan.planning.planner import make_plan
from basinplan.planning.warm_start import WarmStart
from basinplan.policies.methods import method_named
from basinplan.simulation.state import State
from basinplan.studies.promise import opening_values


def opening(made_up, volumes):
    return replace(State.opening(made_up.network), volume=np.array(volumes, float)[:, None])


@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize("method", ["deterministic", "stochastic", "scenario"])
@pytest.mark.parametrize("seed", range(2))
def test_a_later_season_has_the_plan_of_a_fresh_program(seed, method, solver):
    made_up, kept = rich_basin(seed), WarmStart()
    arguments = made_up, method_named(method), PlanOptions(solver)
    for volumes in np.random.default_rng(seed).uniform(8, 14, (3, 3)):
        start = opening(made_up, [*volumes, 0])
        again = make_plan(*arguments, start, price_water=False, warm_start=kept)
        fresh = make_plan(*arguments, start)
        assert again.objective == approx(fresh.objective)
        assert again.schedule.release == approx(fresh.schedule.release, abs=1e-5)


def test_a_later_season_with_no_plan_is_explained_on_its_own_volumes():
    made_up, kept = basin(demands="reservoir,demand,value,minimum\nA,8,1,5\n"), WarmStart()
    arguments = made_up, method_named("deterministic"), PlanOptions()
    make_plan(*arguments, opening(made_up, [50]), warm_start=kept)
    messages = []
    for warm_start in (kept, None):
        with pytest.raises(bp.InfeasibleError) as caught:
            make_plan(*arguments, opening(made_up, [1]), warm_start=warm_start)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.slow
def test_curves_from_kept_programs_are_those_from_fresh_ones(monkeypatch):
    kept = bp.carryover(DATA / "three_rivers").table.value
    monkeypatch.setattr(opening_values, "_MOST_CELLS", 0)
    fresh = bp.carryover(DATA / "three_rivers").table.value
    assert kept.to_numpy() == approx(fresh.to_numpy(), abs=0.005 * fresh.max())
