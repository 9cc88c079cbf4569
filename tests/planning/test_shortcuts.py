"""No shortcut may change an optimum, so each is held to the full program."""

from dataclasses import replace

import pytest
from pytest import approx
from support import edited_model, random_basin, rich_basin

from analysis.generate import generate
from basinplan import read_basin
from basinplan.planning import programs
from basinplan.planning.edits.model_file import ModelFile
from basinplan.planning.options import PlanOptions
from basinplan.planning.planner import make_plan
from basinplan.policies.methods import method_named
from basinplan.solving.solver_settings import SolverSettings

LICENCE = "model.licence = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= 15)\n"


@pytest.fixture
def both_ways(monkeypatch):
    monkeypatch.setattr(programs, "_FEW_CELLS", 0)
    monkeypatch.setattr(programs, "_FEW_CELLS_WITH_FLOWS", 0)

    def plans(basin, name, options):
        method = method_named(name)
        model_input, file = method.model_input(basin, options), method.model_file(options)
        compiled, _, cuts = programs.quickest_program(file, model_input, SolverSettings())
        assert cuts or compiled.program.kinks
        quick = make_plan(basin, method, options)
        with monkeypatch.context() as patch:
            patch.setattr(programs, "_on_stand_in", lambda *_: None)
            return quick, make_plan(basin, method, options)

    return plans


@pytest.mark.parametrize("seed", range(12))
def test_format_1_basins(seed, both_ways):
    for method in ("stochastic", "scenario"):
        quick, whole = both_ways(random_basin(seed), method, PlanOptions(sequences=15))
        assert quick.objective == approx(whole.objective, rel=1e-7)
        assert quick.schedule.release == approx(whole.schedule.release, abs=1e-5)
        assert quick.schedule.flow == approx(whole.schedule.flow, abs=1e-5)


@pytest.mark.parametrize("method", ["scenario", "adaptive"])
@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_every_feature_with_cvar_additions_and_glpk(seed, method, both_ways):
    basin = rich_basin(seed, smooth=seed == 15 and method == "scenario")
    basin = replace(
        basin, links=tuple(replace(row, shape="linear", curvature=None) for row in basin.links)
    )
    model = (ModelFile.read(edited_model(LICENCE, method)),) * (seed % 4 == 1)
    solver = "glpk" if seed % 5 == 2 else "highs"
    options = PlanOptions(
        solver, cvar_weight=(0, 0.5, 1)[seed % 3], cvar_level=0.7, model=model, tolerance=1e-7
    )
    quick, whole = both_ways(basin, method, options)
    assert quick.objective == approx(whole.objective, rel=1e-6)
    assert quick.schedule.release == approx(
        whole.schedule.release, abs=1e-2 if quick.linearised else 1e-4
    )
    assert not [warning for warning in quick.warnings if "Ties" in warning]


@pytest.mark.usefixtures("both_ways")
def test_a_limit_on_volumes_takes_the_full_program():
    rule = "model.c = pyo.Constraint(model.S, rule=lambda m, s: m.volume[s, 'A', 1] >= 2)"
    basin, file = rich_basin(0), ModelFile.read(edited_model(rule, "scenario"))
    model_input = method_named("scenario").model_input(basin, PlanOptions())
    assert programs.benders_program(file, model_input, SolverSettings()) is None


@pytest.mark.parametrize(("sequences", "is_decomposed"), [(12, False), (13, True)])
def test_an_adaptive_plan_is_decomposed_only_if_sequences_outnumber_reservoirs(
    sequences, is_decomposed, tmp_path, monkeypatch
):
    monkeypatch.setattr(programs, "_FEW_CELLS_WITH_FLOWS", 0)
    generate(tmp_path / "wide", reservoirs=12, periods=3, sequences=sequences)
    method, options = method_named("adaptive"), PlanOptions()
    model_input = method.model_input(read_basin(tmp_path / "wide"), options)
    built = programs.quickest_program(method.model_file(options), model_input, SolverSettings())
    assert (built.benders is not None) == is_decomposed
