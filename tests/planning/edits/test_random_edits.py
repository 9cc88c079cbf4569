"""Under certain inflow, whatever follows a plan earns plain Pyomo's optimum, or is refused."""

import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import basin, costing, csv, edited_model

import basinplan as bp

KINDS = ("deterministic", "stochastic", "scenario", "adaptive")

# These let one text serve every kind of model. `paths` gives the leading index of each sequence.
HELPERS = """
BY_SEQUENCE, ADAPTS = model.method in ("scenario", "adaptive"), model.method == "adaptive"
V, Q = [model.S] if BY_SEQUENCE else [], [model.S] if ADAPTS else []
def paths(m, varies): return [((s,), m.probability[s]) for s in m.S] if varies else [((), 1)]
def mean(m, varies, term): return sum(p * term(s) for s, p in paths(m, varies))
def flow(m, s, t): return m.flow[*(s if ADAPTS else ()), "A", "B", "", t]
def farms(m, t): return m.release["B", "farms", t]
def alter(row, water): row.set_value(row.expr.create_node_with_local_data((row.expr.args[0], row.expr.args[1] + water)))
def do(name, action): model.add_component(name, pyo.BuildAction(rule=lambda m: action(m) and None))
"""


def honoured_edits(a, b):
    """Those that must never be refused, with two small whole numbers to vary them."""
    return {
        "licence": f"model.licence = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= {6 * a + 4})",
        "pump": f"model.pump = pyo.Constraint(*Q, model.T, rule=lambda m, *i: flow(m, i[:-1], i[-1]) <= {a})",
        "pumped": f"model.pumped = pyo.Constraint(*Q, [0], rule=lambda m, *i: sum(flow(m, i[:-1], t) for t in m.T) <= {2 * b})",
        "levy": costing(f"0.{a} * sum(farms(m, t) for t in m.T)", "levy"),
        "unmet": costing(f"0.{b} * sum(m.demand[u] - m.release[u] for u in m.USERS)", "unmet"),
        "tariff": costing(
            f"mean(m, ADAPTS, lambda s: sum(0.0{a} * t * flow(m, s, t) for t in m.T))", "tariff"
        ),
        "floor": f"model.floor = pyo.Constraint(*V, model.T, rule=lambda m, *i: m.volume[*i[:-1], 'A', i[-1]] >= {a + 2})",
        "flood": f"do('flood', lambda m: [v.setub({6 + b}) for i, v in m.volume.items() if i[-2] == 'A'])",
        "scenic": costing(
            "-0.01 * mean(m, BY_SEQUENCE, lambda s: sum(m.volume[*s, 'B', t] for t in m.T))",
            "scenic",
        ),
        "size": "model.size = pyo.Var(bounds=(0, None))\n"
        "model.fits = pyo.Constraint(*Q, model.T, rule=lambda m, *i: flow(m, i[:-1], i[-1]) <= m.size)\n"
        + costing(f"0.{a} * m.size", "hire"),
        "desal": f"model.desal = pyo.Var(model.T, bounds=(0, {b}))\n"
        "do('feed', lambda m: [alter(row, m.desal[i[-1]]) for i, row in m.balance.items() if i[-2] == 'B'])\n"
        + costing("sum((0.4 + 0.01 * t) * m.desal[t] for t in m.T)", "fuel"),
        "no_end": "model.del_component('end')",
        "wider": f"do('wider', lambda m: [q.setub({6 + a}) for q in m.flow.values()])",
        "switch": "model.on = pyo.Var(*Q, model.T, within=pyo.Binary)\n"
        "model.switch = pyo.Constraint(*Q, model.T, rule=lambda m, *i: flow(m, i[:-1], i[-1]) <= 20 * m.on[i])\n"
        + costing(f"mean(m, ADAPTS, lambda s: sum(0.{b} * m.on[*s, t] for t in m.T))", "start"),
    }


def harder_edits(a, b):
    return {
        "level": f"model.level = pyo.Constraint(*V, [0], rule=lambda m, *i: sum(m.volume[*i[:-1], 'A', t] for t in m.T) >= {4 * a})",
        "outlet": "model.outlet = pyo.Constraint(*V, model.T, rule=lambda m, *i: flow(m, i[:-1], i[-1]) <= 0.4 * m.volume[*i[:-1], 'A', i[-1]])",
        "seep": "do('seep', lambda m: [alter(row, -0.1 * m.volume[i]) for i, row in m.balance.items()])",
        "rent": costing(
            f"0.{a} * mean(m, BY_SEQUENCE, lambda s: sum(m.volume[*s, 'A', t] for t in m.T))",
            "rent",
        ),
        "weir": f"model.weir = pyo.Constraint(*V, model.T, rule=lambda m, *i: m.spill[*i[:-1], 'A', i[-1]] <= {b + 5})",
        "drawn": "model.del_component('availability')",
        "end": f"do('higher', lambda m: [row.set_value((row.lower + {a}, row.body, None)) for row in getattr(m, 'end', {{}}).values()])",
        "fixed": "do('fixed', lambda m: farms(m, 1).fix(1))",
        "steady": "model.change = pyo.Var(*Q, model.T, bounds=(0, None))\n"
        "model.steady = pyo.Constraint(*Q, model.T, rule=lambda m, *i: m.change[i] >= flow(m, i[:-1], i[-1]) - flow(m, i[:-1], max(i[-1] - 1, 1)))\n"
        + costing("mean(m, ADAPTS, lambda s: sum(0.3 * m.change[*s, t] for t in m.T))", "wear"),
    }


def case(seed, is_hard):
    """A basin whose sequences are all alike, a model file with three edits, and its optimum."""
    random = np.random.default_rng(seed)
    periods, timing = int(random.integers(2, 5)), random.choice(["stored", "same-period"])
    inflow = random.integers(1, 7, (2, periods))
    rows = (
        (s, n, t + 1, x)
        for s in "abc"
        for n, each in zip("AB", inflow, strict=True)
        for t, x in enumerate(each)
    )
    made_up = basin(
        toml=f"periods = {periods}",
        reservoirs=f"reservoir,capacity,initial,final,timing\nA,14,9,3,{timing}\nB,8,2,1,same-period",
        demands="reservoir,user,demand,value\nA,town,3,2\nB,farms,9,1",
        links="from,to,capacity,cost\nA,B,4,0.05",
        shortfall="cost\n9",
        scenarios=csv("scenario,reservoir,period,inflow", rows),
    )
    numbers = random.integers(1, 5, 2)
    usual, hard = honoured_edits(*numbers), harder_edits(*numbers)
    chosen = [usual[name] for name in random.choice(list(usual), 3, replace=False)]
    if is_hard:
        chosen[0] = hard[random.choice(list(hard))]
    kind = KINDS[seed % 4]
    model = edited_model(HELPERS + "\n".join(chosen) + "\n", kind)
    instance = runpy.run_path(str(model))["model"].create_instance(made_up)
    pyo.SolverFactory("highs").solve(instance, options={"mip_rel_gap": 0})
    return made_up, kind, model, pyo.value(instance.profit)


def earnings(made_up, kind, model):
    """What the plan earns when compared, saved and simulated, and backtested."""
    compared = bp.compare(made_up, model=model)
    yield from compared.table.mean_profit
    bp.write_plan(compared.plans[kind], "plan")
    yield from bp.simulate(made_up, "plan").table.mean_profit
    for seasons in bp.backtest(
        made_up, model=model, years=2, rolling=True, workers=1
    ).seasons.values():
        yield from (season.profit for season in (seasons[0], seasons[0].rolling) if season)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_the_listed_kinds_of_edit_are_honoured(seed):
    made_up, kind, model, optimum = case(seed, is_hard=False)
    earned = list(earnings(made_up, kind, model))
    assert earned == approx([optimum] * len(earned), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(100, 120))
@pytest.mark.slow
def test_any_other_edit_is_honoured_or_refused_by_name(seed):
    made_up, kind, model, optimum = case(seed, is_hard=True)
    try:
        for profit in earnings(made_up, kind, model):
            assert profit == approx(optimum, rel=1e-6, abs=1e-6)
    except bp.InputError as refusal:
        named = refusal.problems[0].message.split(", so the ")[0]
        assert named.startswith(("level", "balance", "weir", "the objective's", "steady"))
    if kind != "adaptive":
        assert bp.plan(made_up, model=model).objective == approx(optimum, rel=1e-6, abs=1e-6)
