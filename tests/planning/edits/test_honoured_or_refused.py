"""Edits under uncertain inflow and part of the way through a season, worked by hand."""

import hashlib
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import (
    CASES,
    DATA,
    MODELS,
    basin,
    copy,
    costing,
    edited_model,
    random_basin,
    rich_basin,
    run,
    sequences,
    write,
)

import basinplan as bp
from basinplan.formulation.kinds import KINDS
from basinplan.planning import programs
from basinplan.planning.edits.model_file import STOCK, ModelFile
from basinplan.planning.options import PlanOptions
from basinplan.policies.methods import method_named
from basinplan.solving.solver_settings import SolverSettings

LAKE = "reservoir,capacity,initial,final,timing"
WET_OR_DRY = {
    "reservoirs": f"{LAKE}\nA,100,50,0,same-period",
    "demands": "reservoir,demand,value\nA,20,10",
    "shortfall": "cost\n15",
    "scenarios": sequences(wet=[20, 20], dry=[0, 0]),
}
WELL = {
    "reservoirs": f"{LAKE}\nWell,100,100,0,same-period\nA,0,0,0,",
    "demands": "reservoir,demand,value\nA,10,10",
    "links": "from,to\nWell,A",
    "shortfall": "cost\n50",
    "scenarios": sequences(wet=[10, 10], dry=[10, 0]),
}
THREE_MONTHS = {
    "toml": "periods = 3",
    "reservoirs": f"{LAKE}\nA,100,90,0,same-period",
    "demands": "reservoir,demand,value\nA,20,10",
    "shortfall": "cost\n50",
    "scenarios": sequences(a=[0, 0, 0], b=[0, 0, 0]),
}
PUMP = (
    "model.size = pyo.Var(bounds=(0, None))\n"
    "model.fits = pyo.Constraint(model.S, model.ARCS, rule=lambda m, *i: m.flow[i] <= m.size)\n"
) + costing("6 * m.size")


def each_sequence(name, rule):
    return f"model.{name} = pyo.Constraint(model.S, model.T, rule=lambda m, s, t: {rule})\n"


def mean_profits(result):
    return list(result.table.query("accounting == 'carry_over'").mean_profit)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stock_files_are_known_and_say_what_the_reference_says(kind):
    text = (MODELS / f"{kind}.py").read_text()
    assert STOCK[hashlib.sha256(text.encode()).hexdigest()[:16]] == kind
    file = ModelFile.read(edited_model("# A comment is no edit.\n", kind))
    penalised = basin(toml="periods = 2\noverflow_penalty = 3")
    for made_up in (rich_basin(1, 3, smooth=True), random_basin(3, smooth=True), penalised):
        model_input = file.model.usual_input(made_up)
        if method_named(kind).buys:
            model_input = method_named(kind).model_input(
                made_up, PlanOptions(sequences=3, cvar_weight=0.5)
            )
        assert programs.whole_program(file, model_input).edits.is_empty


def test_the_description_says_what_each_edit_touches():
    edits = (
        PUMP
        + "model.del_component('end')\n"
        + each_sequence("floor", "m.volume[s, 'Well', t] >= 1 if t == 2 else pyo.Constraint.Skip")
    )
    found = bp.plan(basin(**WELL), model=edited_model(edits, "adaptive")).summary()["edits"]
    assert [tuple(edit.values()) for edit in found] == [
        ("fits", "constraint", "added", 4, [1, 2], 2),
        ("floor", "constraint", "added", 2, [2], 2),
        ("end", "constraint", "removed", 4, [2], 2),
        ("size", "variable", "added", 1, [], 0),
        ("size", "objective term", "changed", 1, [], 0),
    ]


@pytest.mark.parametrize("kind", ["scenario", "adaptive"])
@pytest.mark.parametrize(
    ("rule", "table"),
    [
        ("m.volume[s, 'A', t] >= 50", "minimum\nA,all,50"),
        ("2 * m.volume[s, 'A', t] <= 60", "capacity\nA,all,30"),
    ],
)
def test_a_bound_on_volumes_is_simulated_as_the_same_bound_in_the_tables(kind, rule, table):
    edited = bp.compare(basin(**WET_OR_DRY), model=edited_model(each_sequence("c", rule), kind))
    native = bp.compare(basin(**WET_OR_DRY, storage=f"reservoir,period,{table}"), [kind])
    for name, figures in native.summary()["methods"].items():
        mine = edited.summary()["methods"][name]
        assert mine["carry_over"] == approx(figures["carry_over"])
        assert (mine["final_storage"], mine["water_bought"]) == approx(
            (figures["final_storage"], figures["water_bought"])
        )


def test_a_variable_with_no_period_is_chosen_once_and_paid_for_in_every_season():
    # A pump of 10 costs 60 whether or not the season turns dry.
    well, model = basin(**WELL), edited_model(PUMP, "adaptive")
    plan = bp.plan(well, model=model)
    assert (plan.own_values, plan.operated["mean_profit"]) == ({"size": approx(10)}, approx(140))
    assert plan.operated["standard_error"] == approx(0)
    bp.write_plan(plan, "plan")
    # In a worse drought than any foreseen it cannot grow, and its hire has been paid.
    now = bp.replan(well, 2, {"Well": 100}, promised="plan", inflow={"A": -5})
    assert now.this_period["flows"][0]["flow"] == approx(10)
    assert now.objective == approx(100 - 5 * 50)
    # Planned without the dry year, it is not hired at all, and that year buys its 10.
    assert list(bp.backtest(well, model=model).profits("adaptive")) == approx([140, 200 - 500])


def test_a_users_own_order_is_decided_in_its_period_and_remembered():
    # A plant can run in only one period. Knowing that the second is dry, it would wait.
    edits = (
        "model.on = pyo.Var(model.S, model.T, within=pyo.Binary)\n"
        "model.once = pyo.Constraint(model.S, rule=lambda m, s: sum(m.on[s, :]) <= 1)\n"
        + each_sequence("runs", "m.flow[s, 'Well', 'A', '', t] <= 10 * m.on[s, t]")
    )
    tables = WELL | {
        "demands": "reservoir,demand,value,minimum\nA,10,10,10",
        "scenarios": sequences(a=[4, 10], b=[4, 10], c=[4, 0]),
    }
    well, model = basin(**tables), edited_model(edits, "adaptive")
    plan = bp.plan(well, model=model)
    assert plan.operation.flow.tolist() == [approx([6, 6, 6]), approx([0, 0, 0])]
    assert plan.operated["mean_profit"] == approx(200 - 500 / 3)
    now = bp.replan(well, 1, {"Well": 100}, promised=plan, inflow={"A": 4}).this_period
    assert list(now["own_variables"].values()) == approx([1])
    with pytest.raises(bp.InputError, match="once needs the earlier values of on"):
        bp.replan(well, 2, {"Well": 94}, promised=plan)


@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if not kind.finds_shares])
@pytest.mark.parametrize(
    ("terms", "rest"),
    [
        ("4 * sum(m.release.values())", 120),
        ("sum(t * m.release['A', '', t] for t in m.T) + 7", 140),
        ("2 * sum(25 - g for g in m.release.values())", 190),
        ("sum(g**2 for g in m.release.values()) / 40", 190),
    ],
)
@pytest.mark.slow
def test_a_replan_counts_the_users_terms_for_the_same_periods_as_ours(kind, terms, rest):
    lake, model = basin(**THREE_MONTHS), edited_model(costing(terms), kind)
    plan = bp.plan(lake, model=model)
    afresh = bp.replan(lake, 3, {"A": 50}, so_far=plan)
    assert afresh.objective == approx(rest, rel=1e-6)
    bp.write_plan(afresh, "rest")
    assert mean_profits(bp.simulate(lake, "rest")) == approx([rest] * 2, rel=1e-6)
    if kind == "adaptive":
        assert bp.replan(lake, 3, {"A": 50}, promised=plan).objective == approx(rest, rel=1e-6)


def test_a_limit_on_a_past_period_does_not_bind_a_replan():
    floor = "model.floor = pyo.Constraint(rule=lambda m: m.volume['A', 1] >= 60)"
    assert bp.replan(
        basin(**THREE_MONTHS), 3, {"A": 15}, model=edited_model(floor)
    ).objective == approx(150)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (
            "model.mean = pyo.Constraint(rule=lambda m: sum(m.volume.values()) >= 150)",
            "mean needs the earlier values of volume",
        ),
        (costing("0.1 * (90 - m.volume['A', m.T.last()])"), "constant cannot be split by period"),
        (costing("sum(m.release.values()) ** 2 / 100"), "spans periods that have passed"),
    ],
)
def test_a_replan_refuses_what_needs_more_of_the_past_than_it_has(edit, words):
    with pytest.raises(bp.InputError, match=words):
        bp.replan(basin(**THREE_MONTHS), 3, {"A": 50}, model=edited_model(edit))


@pytest.mark.parametrize(
    ("kind", "edit", "words"),
    [
        (
            "scenario",
            each_sequence("budget", "m.bought[s, 'A', t, 1] <= 5"),
            "budget limits what follows",
        ),
        (
            "scenario",
            each_sequence("floor", "m.volume[s, 'A', t] >= m.inflow[s, 'A', t]"),
            "floor is (not edited alike|worked out)",
        ),
        (
            "adaptive",
            "model.mean = pyo.Constraint(rule=lambda m: sum(m.volume[:, 'A', 1]) >= 9)",
            "mean",
        ),
        (
            "scenario",
            "model.y = pyo.Var(model.S, bounds=(0, 1))\n" + costing("sum(m.y.values())"),
            "y is chosen for each sequence",
        ),
        ("stochastic", costing("m.risk_cost"), "cost on segment is not ours"),
        (
            "deterministic",
            "model.floor = pyo.Constraint(model.T, rule=lambda m, t: m.volume['A', t] >= m.predicted_inflow['A', t])",
            "floor is worked out from the inflow",
        ),
        (
            "stochastic",
            "model.short = pyo.Var(model.T, bounds=(0, None))\nmodel.soft = pyo.Constraint(model.T, rule=lambda m, t: m.short[t] >= 45 - m.volume['A', t])\n"
            + costing("sum(m.short.values())"),
            "soft ties short to a volume",
        ),
        ("stochastic", costing("sum(m.volume.values())"), "spill from A before it is full"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_every_command_that_simulates(kind, edit, words):
    lake, model = (
        basin(**WET_OR_DRY | {"scenarios": sequences(a=[20, 20], b=[0, 0], c=[5, 5])}),
        edited_model(edit, kind),
    )
    for command in (bp.compare, bp.backtest, bp.allocation):
        with pytest.raises(bp.InputError, match=f"{words}.*`pyomo solve` still gives"):
            command(lake, model=model)


def test_an_order_that_depends_on_a_sequences_own_inflow_cannot_be_operated():
    model = edited_model(
        each_sequence("share", "m.flow[s, 'Well', 'A', '', t] >= m.inflow[s, 'A', t] / 5"),
        "adaptive",
    )
    with pytest.raises(
        bp.InputError, match="share is not edited alike in every sequence, so the promise"
    ):
        bp.plan(basin(**WELL), model=model)


@pytest.mark.slow
def test_a_plan_that_cannot_be_simulated_is_still_shown_and_says_so():
    model = edited_model(each_sequence("budget", "m.bought[s, 'A', t, 1] <= 5"), "scenario")
    shown = " ".join(run("plan", write(**WET_OR_DRY), "--model", model).stdout.split())
    assert shown.startswith("Promise 40 units. This plan was not simulated.")
    assert "Your model adds the constraint budget." in shown
    assert (
        "budget limits what follows" in run("check", write(**WET_OR_DRY), "--model", model).stderr
    )
    assert (
        "budget limits what follows"
        in run("compare", write(**WET_OR_DRY), "--model", model, code=2).stderr
    )


OWN_STORAGE = """
for name in ("volume", "spill", "balance", "availability", "end", "pass_on", "above_capacity"):
    model.del_component(name)
model.{v} = pyo.Var(model.N, model.T, bounds=(0, 12))
model.kept = pyo.Constraint(model.N, model.T, rule=lambda m, n, t: m.{v}[n, t] <= 0.5 * (m.{v}[n, t - 1] if t > 1 else m.initial[n]) - m.outflow[n, t] + m.predicted_inflow[n, t])
"""


@pytest.mark.parametrize(
    ("kind", "edit"),
    [
        ("stochastic", OWN_STORAGE.format(v="volume")),
        ("deterministic", OWN_STORAGE.format(v="level")),
        ("scenario", "model.del_component('end')"),
        ("scenario", "model.del_component('availability')"),
        ("adaptive", "model.del_component('balance')"),
        (
            "adaptive",
            "for name in ('profit', 'risk_cost', 'tail', 'excess', 'value_at_risk', 'TAIL', 'cvar_weight', 'cvar_level'):\n    model.del_component(name)\n"
            "model.profit = pyo.Objective(rule=lambda m: m.release_profit - sum(m.sequence_cost.values()) / 20, sense=pyo.maximize)",
        ),
    ],
)
def test_a_deleted_or_replaced_block_gives_plain_pyomos_plan(kind, edit):
    years = basin(
        reservoirs="reservoir,capacity,initial\nA,100,3",
        scenarios=sequences(**{f"s{n}": [n, n] for n in range(12)}),
    )
    model = edited_model(edit, kind)
    instance = runpy.run_path(str(model))["model"].create_instance(years)
    pyo.SolverFactory("highs").solve(instance)
    plan = bp.plan(years, model=model)
    assert plan.objective == approx(pyo.value(instance.profit))
    assert plan.objective != approx(bp.plan(years, kind).objective)
    assert "removes the" in " ".join(plan._repr_html_().split())
    bp.write_plan(plan, "plan.xlsx")


def test_a_replaced_smooth_profit_is_not_counted_as_well():
    tariff = (
        "for name in ('release_profit', 'profit'):\n    model.del_component(name)\n"
        "model.profit = pyo.Objective(rule=lambda m: 8 * sum(m.release.values()) - m.risk_cost, sense=pyo.maximize)"
    )
    smooth = basin(
        **THREE_MONTHS | {"demands": "reservoir,demand,value,shape,curvature\nA,20,10,log,2"}
    )
    assert mean_profits(bp.compare(smooth, model=edited_model(tariff), solver="highs")) == approx(
        [480] * 2
    )


@pytest.mark.parametrize(
    ("kind", "edit", "is_quick"),
    [
        (
            "scenario",
            "model.c = pyo.Constraint(rule=lambda m: sum(getattr(m, 'release').values()) <= 5)  # volume",
            True,
        ),
        (
            "scenario",
            "model.c = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= len(m.S))",
            False,
        ),
        (
            "scenario",
            "model.c = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= max(m.inflow.values()))",
            False,
        ),
        ("scenario", "model.c = pyo.Constraint(rule=lambda m: m.risk_cost <= 1)", False),
        ("stochastic", "model.c = pyo.Constraint(rule=lambda m: m.volume['A', 1] >= 2)", True),
        ("stochastic", "model.c = pyo.Constraint(rule=lambda m: m.risk_cost <= 1)", False),
        (
            "stochastic",
            "model.c = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= 9 * max(m.segment_slope.values()))",
            False,
        ),
    ],
)
def test_a_shortcut_depends_on_what_the_edit_does_and_not_on_its_words(kind, edit, is_quick):
    file, lake = ModelFile.read(edited_model(edit, kind)), basin()
    model_input = method_named(kind).model_input(lake, PlanOptions())
    built = programs.quickest_program(file, model_input, SolverSettings())
    assert bool(built.benders or built.compiled.program.kinks) == is_quick
    instance = file.model.create_instance(lake)
    pyo.SolverFactory("highs").solve(instance)
    assert bp.plan(lake, model=[file]).objective == approx(pyo.value(instance.profit))


def test_edits_in_another_kind_of_model_are_not_lost_in_operation():
    model = edited_model("model.cap = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= 5)")
    plan = bp.plan(basin(), model=model)
    with pytest.raises(
        bp.InputError, match=r"edits to cap are in a stochastic model.*adaptive\.py"
    ):
        bp.replan(basin(), 2, {"A": 9}, promised=plan)


@pytest.mark.parametrize("kind", ["scenario", "adaptive"])
def test_the_documented_script_works_on_glpk(kind):
    instance = runpy.run_path(str(MODELS / f"{kind}.py"))["model"].create_instance(
        DATA / "simple/basin.dat"
    )
    pyo.SolverFactory("glpk").solve(instance)
    assert pyo.value(instance.profit) == approx(
        bp.plan(
            DATA / "simple", kind, **({"operated_seasons": 2} if kind == "adaptive" else {})
        ).objective
    )


@pytest.mark.parametrize("term", ["pyo.Expr_if(g >= 1, g, 2 * g)", "pyo.asinh(g)"])
def test_what_the_bundled_ipopt_cannot_read_is_said(term):
    model = edited_model(
        f"model.c = pyo.Constraint(rule=lambda m: sum({term} for g in m.release.values()) <= 3)"
    )
    with pytest.raises(bp.SolverError, match=r"cannot read an expression.*BASINPLAN_IPOPT"):
        bp.plan(CASES / "newsvendor", model=model)


def test_a_shipped_file_that_is_edited_where_it_stands_binds_the_baseline_too(monkeypatch):
    copy(MODELS, "models")
    monkeypatch.setattr("basinplan.planning.edits.model_file.WORKBENCH", Path())
    assert bp.plan(basin()).objective > 5
    edited_model(
        "model.cap = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= 5)",
        name="models/stochastic.py",
    )
    compared = bp.compare(basin(), ["stochastic", "scenario"], samples=10)
    assert [plan.schedule.release.sum() for plan in compared.plans.values()][:2] == approx([5, 5])
    assert "No model file was given for scenario" in compared.notes[0]


def test_an_infeasible_replan_is_not_blamed_on_the_past():
    lakes = basin(
        reservoirs=f"{LAKE}\nA,100,50,0,same-period\nB,50,0,20,same-period",
        links="from,to,capacity,delay\nA,B,30,1",
        demands=None,
    )
    held = bp.plan(lakes, model=edited_model("# no edit"))
    idle = replace(held, schedule=replace(held.schedule, flow=np.zeros(2)))
    with pytest.raises(bp.InfeasibleError, match="B ends 20 below") as caught:
        bp.replan(lakes, 2, {"A": 50, "B": 0}, so_far=idle)
    assert "period 1" not in str(caught.value)
