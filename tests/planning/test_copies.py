"""A program that is copied for each sequence must be the one that Pyomo builds for them all."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, rich_basin

import basinplan as bp
from basinplan import limits
from basinplan.basin.inflow.distributions import Sequences
from basinplan.formulation.data import ModelInput
from basinplan.planning.compiling import compile_model
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import whole_program
from basinplan.policies.methods import method_named

CASES = [
    *("every_column", "every_column_smooth", "valley_physics", "valley_carryover"),
    *("three_dams", "outlet", "flow_ratio", "one_share"),
]


def uneven_input(basin, **choices):
    drawn = basin.distributions.sample(4, np.random.default_rng(0))
    inflow = drawn.inflow * np.array([0.5, 0.8, 1, 1.3])[:, None, None]
    sequences = Sequences(inflow, np.array([0.1, 0.6, 0, 0.3]), drawn.labels)
    return ModelInput(basin, basin.distributions, sequences, **choices)


def figures(compiled):
    """All that it holds, with the smooth costs in the order of their arguments."""
    program, found = compiled.program, {}
    order = np.arange(len(program))
    if curved := program.curved:
        by_argument = np.argsort(curved.argument)
        order[np.sort(curved.column)] = curved.column[by_argument]
        found["arguments"] = curved.argument[by_argument]
        found["curves"] = curved.value(np.full(len(curved.column), 0.3))[by_argument]
    if program.products:
        found |= program.products._asdict()
    rows, place = program.rows, np.argsort(order)
    entries = np.lexsort((place[rows.column], rows.row))
    found |= {
        "entries": np.stack([rows.row, place[rows.column], rows.value])[:, entries],
        "rows": np.stack([rows.lower, rows.upper, compiled.row_scale]),
        "columns": np.stack([program.cost, program.lower, program.upper])[:, order],
        "scales": compiled.column_scale[order],
        "offset": program.offset,
    }
    return found | {
        f"where {k}": v for k, v in (compiled.known_columns | compiled.known_rows).items()
    }


def require_same(method, model_input):
    file = method_named(method).model_file(PlanOptions())
    copied, built = (
        whole_program(file, model_input).compiled,
        compile_model(file.instance(model_input)),
    )
    assert (len(copied.instance.S), len(built.instance.S)) == (1, 4)
    ours, pyomos = figures(copied), figures(built)
    assert ours.keys() == pyomos.keys()
    for name, expected in pyomos.items():
        np.testing.assert_allclose(ours[name], expected, rtol=1e-12, atol=1e-13, err_msg=name)
    # Diagnosis names a row by what follows the sequence in its index.
    assert [row.index()[1:] for row in copied.constraints] == [
        row.index()[1:] for row in built.constraints
    ]


@pytest.mark.parametrize("method", ["scenario", "adaptive"])
@pytest.mark.parametrize("case", CASES)
def test_every_feature(case, method):
    require_same(method, uneven_input(bp.read_basin(ROOT / "tests/cases" / case)))


@pytest.mark.parametrize("method", ["scenario", "adaptive"])
@pytest.mark.parametrize("seed", range(6))
def test_seeded_basins_with_caution_and_without_purchases(seed, method):
    model_input = uneven_input(rich_basin(seed, smooth=seed > 3), cvar_weight=(0, 0.4, 1)[seed % 3])
    require_same(
        method, replace(model_input, may_buy=False, may_adjust=False) if seed % 2 else model_input
    )


def test_copies_count_towards_the_limit_on_size(monkeypatch):
    basin = rich_basin(0)
    model_input, tiers = uneven_input(basin), basin.network.shortfall.tier_rise.shape[2] + 1
    monkeypatch.setattr(limits, "PROGRAM_TERMS", 3 * tiers * basin.network.capacity.size)
    with pytest.raises(bp.InputError, match="sequence-periods"):
        whole_program(method_named("adaptive").model_file(PlanOptions()), model_input)
