"""Formulas together with travel times, ramps, groups, lakes, turbines and outlets."""

import math
from dataclasses import replace

import pytest
from pytest import approx
from support import CASES, DATA, basin, rich_basin, sequences

import basinplan as bp
from basinplan.basin.rows import Formula, Named
from basinplan.basin.schema import NETWORK_TABLES


def with_formulas(basin, text, but=""):
    """Every cell that can name a formula does, and that formula is made from its number."""
    names, tables = {}, {}

    def named(row, columns):
        if getattr(row, "per", "") or getattr(row, "over", "") == "total":
            return row
        if getattr(row, "shape", "linear") != "linear":
            columns = [each for each in columns if each != "demand"]
        cells = {c: getattr(row, c) for c in columns if 0 < (getattr(row, c) or 0) < math.inf}
        return replace(
            row, **{c: Named(names.setdefault(x, f"f{len(names)}")) for c, x in cells.items()}
        )

    for table in NETWORK_TABLES:
        columns = [f.attribute for f in table.fields if f.takes_formula and f.attribute != but]
        tables[table.name] = tuple(named(row, columns) for row in getattr(basin, table.name))
    lake = basin.reservoirs[0]
    rows = (
        Formula(name, None, None, text.format(x=x, lake=lake.name, full=lake.capacity or 1))
        for x, name in names.items()
    )
    return replace(basin, **tables | {"formulas": tuple(rows)})


def outcome(basin, method):
    plan = bp.plan(
        basin, method, sequences=12, **({"operated_seasons": 10} if method in ADAPTING else {})
    )
    return plan.objective, plan.operated["mean_profit"] if plan.operated and basin.is_priced else 0


ADAPTING = ("adaptive", "rules", "assured")
METHODS = ("stochastic", "scenario", *ADAPTING)
VARYING = "{x} * (0.9 + 0.2 * volume[{lake}] / {full})"
BASINS = [
    *(0, 1),
    *(
        pytest.param(each, marks=pytest.mark.slow)
        for each in (
            *range(2, 8),
            CASES / "every_column",
            CASES / "outlet",
            CASES / "valley_physics",
            DATA / "highland",
        )
    ),
]


def opened(which):
    return rich_basin(which) if isinstance(which, int) else bp.read_basin(which)


@pytest.mark.parametrize("which", BASINS, ids=lambda each: getattr(each, "name", each))
@pytest.mark.slow
def test_constants_change_nothing(which):
    """But for a depth: in the periods that the rules look ahead to, a formula's has one area."""
    plain = opened(which)
    named = with_formulas(plain, "{x}", but="evaporation_depth")
    for method in METHODS:
        assert outcome(named, method) == approx(outcome(plain, method), rel=1e-5, abs=1e-6), method


@pytest.mark.parametrize("which", BASINS, ids=lambda each: getattr(each, "name", each))
def test_varying_formulas_pass_the_independent_check(which):
    named = with_formulas(opened(which), VARYING)
    for method in METHODS:
        assert bp.plan(named, method, sequences=12).violation < 1e-5, method


def test_water_is_sent_ahead_for_the_value_that_a_formula_will_have_then():
    read = basin(
        toml="periods = 3\n",
        reservoirs="reservoir,capacity,initial,timing\nA,100,50,same-period\nB,0,0,\n",
        demands="reservoir,demand\nB,need\n",
        links="from,to,delay,initial_flow\nA,B,1,2\n",
        formulas="name,formula\nneed,2 * period\n",
        shortfall=None,
        scenarios=sequences(only=[0, 0, 0]),
    )
    ran = bp.run(read)
    assert ran.deliveries.delivered.tolist() == approx([2, 4, 6])
    assert ran.flows.flow.tolist() == approx([4, 6, 0])
