"""An edited model gives plain Pyomo's answer, in every command."""

import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import (
    CASES,
    DATA,
    FAULTS,
    basin,
    costing,
    edited_model,
    expected,
    random_basin,
    run,
    run_json,
    sequences,
    write,
)

import basinplan as bp

LICENCE = "model.licence = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= 5)\n"
YEARS = sequences(dry=[1, 0], usual=[3, 1], wet=[6, 2])


@pytest.mark.parametrize("case", expected(FAULTS)["models"], ids=lambda case: case["model"])
@pytest.mark.slow
def test_models_that_are_easy_to_get_wrong(case):
    folder, solver = FAULTS / "models", case["args"][-1] if case["args"] else None
    plan = bp.plan(folder / case["basin"], model=folder / case["model"], solver=solver)
    assert plan.objective == approx(case["objective"], rel=1e-6)
    assert plan.status == ("locally_optimal" if plan.solver == "ipopt" else "optimal")


def test_a_users_name_is_never_taken_for_ours():
    plan = bp.plan(FAULTS / "models/simple.dat", model=FAULTS / "models/named_net.py")
    assert list(plan.storage.water_value[:3]) == approx([0.375] * 3)


def random_additions(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.integers(1, 5, 3)
    kinds = [
        f"model.c0 = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= {3 * a})",
        "model.c1 = pyo.Constraint(model.USERS, rule=lambda m, n, u, t: (0, m.release[n, u, t] "
        f"/ {a} + m.capacity[n, t], m.capacity[n, t] + 1))",
        "model.on = pyo.Var(model.USERS, within=pyo.Binary)\nmodel.c2 = "
        "pyo.Constraint(model.USERS, rule=lambda m, *u: m.release[u] <= 50 * m.on[u])\n"
        + costing(f"0.{a}5 * sum(m.on.values())").replace("extra", "e2"),
        f"model.b = pyo.Block(rule=lambda b: b.add_component('y', pyo.Var(bounds=(-{b}, {c}))))\n"
        "model.c3 = pyo.Constraint(rule=lambda m: m.b.y <= sum(m.spill.values()) - 1)\n"
        + costing("-0.3 * m.b.y").replace("extra", "e3"),
        f"model.p = pyo.Param(mutable=True, initialize={b})\n"
        + costing("sum(m.volume.values()) * m.p / 100 + 7").replace("extra", "e4"),
        "model.z = pyo.Var(initialize=2)\nmodel.f = pyo.BuildAction(rule=lambda m: m.z.fix())\n"
        "model.c5 = pyo.Constraint(model.T, rule=lambda m, t: m.z * sum(m.outflow[:, t]) <= "
        f"{4 * c} if t > 1 else pyo.Constraint.Skip)",
        "model.off = pyo.BuildAction(rule=lambda m: m.end.deactivate())",
        "model.r = pyo.BuildAction(rule=lambda m: m.add_component('ends', "
        "pyo.Reference(m.balance)))",
        f"model.c8 = pyo.Constraint(rule=lambda m: m.risk_cost <= {a})",
    ]
    lines = [kinds[n] for n in sorted(random.choice(len(kinds), 3, replace=False))]
    if seed % 3 == 0:
        lines.append(
            "def turn(m):\n    m.profit.set_value(-m.profit.expr)\n    "
            "m.profit.set_sense(pyo.minimize)\n"
            "model.turn = pyo.BuildAction(rule=turn)"
        )
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("seed", range(24))
def test_random_additions_against_plain_pyomo(seed):
    made_up = random_basin(seed)
    model = edited_model(random_additions(seed))
    instance = runpy.run_path(str(model))["model"].create_instance(made_up)
    pyo.SolverFactory("highs").solve(instance, options={"mip_rel_gap": 0})
    plan = bp.plan(made_up, model=model, solver=("highs", "glpk", "cbc")[seed // 3 % 3])
    assert plan.objective == approx(pyo.value(instance.profit), rel=1e-6, abs=1e-6)
    assert plan.status == "optimal"


def test_logical_constraints_are_obeyed_and_the_unknown_is_refused_by_name():
    either = (
        "model.Y = pyo.BooleanVar(model.T)\nmodel.y = pyo.Var(model.T, within=pyo.Binary)\n"
        "model.tie = pyo.BuildAction(model.T, rule=lambda m, t: "
        "m.Y[t].associate_binary_var(m.y[t]))\n"
        "model.c = pyo.Constraint(model.T, rule=lambda m, t: m.outflow['A', t] <= 8 * m.y[t])\n"
        "model.once = pyo.LogicalConstraint(rule=lambda m: pyo.atmost(1, m.Y[1], m.Y[2]))\n"
    )
    assert bp.plan(write(), model=edited_model(either)).objective == approx(8)
    odd = (
        "from pyomo.mpec import Complementarity, complements\nmodel.pair = "
        "Complementarity(rule=lambda m: complements(m.spill['A', 1] >= 0, m.spill['A', 2] >= 0))"
    )
    with pytest.raises(bp.InputError, match="Complementarity pair"):
        bp.plan(write(), model=edited_model(odd))


def test_an_sos_goes_to_a_solver_that_takes_it():
    model = edited_model("model.one = pyo.SOSConstraint(var=model.release, sos=1)")
    assert bp.plan(write(), model=model, solver="cbc").objective == approx(8)
    with pytest.raises(bp.SolverError, match="SOSConstraint"):
        bp.plan(write(), model=model)


@pytest.mark.parametrize("solver", ["highs", "ipopt"])
def test_a_convex_quadratic_is_optimal_on_a_solver_that_takes_it(solver):
    plan = bp.plan(
        write(),
        model=edited_model(costing("sum(g**2 for g in m.release.values()) / 4")),
        solver=solver,
    )
    assert (plan.status, plan.objective) == ("optimal", approx(2, rel=1e-6))


@pytest.mark.parametrize(
    ("solver", "option"), [("highs", "mip_rel_gap"), ("glpk", "mipgap"), ("cbc", "ratio")]
)
def test_a_search_stopped_at_a_gap_says_so(solver, option):
    folder = FAULTS / "models"
    plan = bp.plan(
        folder / "ang_puang",
        model=folder / "fixed_charge.py",
        solver=solver,
        solver_options={option: 0.2},
    )
    assert plan.status == "feasible"
    assert plan.objective <= 18.999776 <= plan.objective + plan.gap + 1e-5
    assert "has not proved" in plan.warnings[0]


def test_a_solver_without_duals_still_gives_a_plan(monkeypatch):
    from pyomo.solvers.plugins.solvers.CBCplugin import CBCSHELL

    solve = CBCSHELL.solve

    def refuses(self, model, **options):
        if model.component("dual") is not None:
            raise RuntimeError("this solver cannot extract solution suffix=dual")
        return solve(self, model, **options)

    monkeypatch.setattr(CBCSHELL, "solve", refuses)
    assert bp.plan(CASES / "every_column", solver="cbc").objective == approx(380.219858)


def test_cbc_gives_the_same_plan():
    ours, theirs = (bp.plan(CASES / "valley_physics", solver=name) for name in ("highs", "cbc"))
    assert theirs.schedule.flow == approx(ours.schedule.flow, abs=1e-5)


def test_highs_threads_may_change_between_solves():
    plans = [bp.plan(DATA / "simple", solver_options={"threads": n}) for n in (1, 2, 1)]
    assert [plan.objective for plan in plans] == approx([5] * 3)


@pytest.mark.parametrize("method", ["stochastic", "scenario", "adaptive"])
@pytest.mark.slow
def test_a_licence_binds_a_backtest_and_its_baseline(method):
    record = basin(scenarios=YEARS)
    tested = bp.backtest(
        record, model=edited_model(LICENCE, method), workers=1 + (method == "stochastic")
    )
    assert list(tested.table.method) == ["deterministic", method]
    assert list(tested.table.water_promised) == approx([5, 5])
    assert tested.foresight == approx([5] * 3)
    assert bp.backtest(record, ["deterministic"]).table.water_promised[0] > 12


@pytest.mark.slow
def test_every_command_takes_a_model_and_its_data():
    folder = write(scenarios=YEARS)
    limit = (
        "model.cap = pyo.Param(model.T)\nmodel.c = pyo.Constraint(model.T, rule=lambda m, t: "
        "m.release['A', '', t] <= m.cap[t])\n"
    )
    models = [edited_model(limit, name, f"{name}.py") for name in ("stochastic", "scenario")]
    Path("more").mkdir()
    Path("more/cap.csv").write_bytes("T,cap\n1,2\n2,1\n".encode("utf-16"))
    Path("more/mine.dat").write_text("load cap.csv : [T] cap;")
    flags = ["--model", models[0], "--data", "more/mine.dat"]
    assert run_json("check", folder, *flags)["errors"] == []
    assert "cap" in run("check", folder, "--model", models[0], code=2).stderr
    methods = run_json("compare", folder, *flags, "--model", models[1])["methods"]
    assert [each["water_promised"] for each in methods.values()] == approx([3] * 3)
    rows = run_json("sweep", folder, *flags, "--vary", "inflow_scale=1,2", "--workers", 2)["rows"]
    assert {row["water_promised"] for row in rows} == {3}
    run("report", folder, *flags)
    assert "Promise 3 units" in Path("report.html").read_text()


def test_simulate_holds_plan_and_baseline_to_the_same_model():
    folder, model = write(), edited_model(LICENCE)
    bp.write_plan(bp.plan(folder, model=model), "licensed")
    methods = bp.simulate(folder, "licensed", model=model).summary()["methods"]
    assert [each["water_promised"] for each in methods.values()] == approx([5, 5])
    assert bp.simulate(folder, "licensed").table.equals(
        bp.simulate(folder, "licensed", model=model).table
    )
    with pytest.raises(bp.InputError, match="licence is missed by 7"):
        bp.simulate(folder, bp.plan(folder), model=model)


def test_a_method_without_the_additions_is_pointed_out():
    notes = bp.compare(write(), ["stochastic", "scenario"], model=edited_model(LICENCE)).notes
    assert "No model file was given for scenario" in notes[0]


def test_replanning_counts_what_a_users_licence_has_used():
    folder, model = (
        write(demands="reservoir,period,demand,value\nA,1,3,2\nA,2,8,1"),
        edited_model(LICENCE),
    )
    first = bp.plan(folder, model=model)
    assert bp.replan(folder, 2, {"A": 50}, model=model, so_far=first).objective == approx(2)
    assert "--so-far" in bp.replan(folder, 2, {"A": 50}, model=model).warnings[0]
    rolled = bp.backtest(basin(scenarios=YEARS), model=model, rolling=True).seasons["stochastic"]
    assert [season.rolling.water_promised for season in rolled] == approx([5] * 3)


@pytest.mark.parametrize("method", ["stochastic", "scenario", "adaptive"])
def test_own_terms_count_in_simulated_profit(method):
    # Releasing 2 twice leaves 9 and 7, 11 and 10, or 14 and 14 in store.
    record = basin(scenarios=YEARS, demands="reservoir,demand,value\nA,2,1")
    stored = "sum(m.volume.values())" + " / len(m.S)" * (method != "stochastic")
    model = edited_model(costing(f"0.25 * sum(m.release.values()) - 0.01 * {stored} + 1"), method)
    result = bp.compare(record, model=model)
    assert list(result.table.query("accounting == 'carry_over'").mean_profit) == approx(
        [2 + 0.65 / 3] * 2
    )
    assert not [note for note in result.notes if "cannot be simulated" in note]


def test_own_terms_that_cannot_be_simulated_are_named():
    with pytest.raises(bp.InputError, match=r"h ties head to a volume.*`plan` still works"):
        bp.compare(FAULTS / "models/simple.dat", model=FAULTS / "models/head.py", samples=20)


@pytest.mark.parametrize(
    ("declared", "data", "rule", "released"),
    [
        ("pyo.Set()", "set X := 007;", "n in m.X", [0, 0, 4, 4]),
        ("pyo.Set()", "set X := 1;", "n in m.X", [4, 4, 0, 0]),
        ("pyo.Set()", "set X := 1;", "t in m.X", [0, 4, 0, 4]),
        ("pyo.Set(within=model.N)", "set X := 1;", "n in m.X", [4, 4, 0, 0]),
        ("pyo.Set(dimen=2)", "set X := (1,1) (007,2);", "(n, t) in m.X", [4, 0, 0, 4]),
        ("pyo.Param(within=pyo.Any)", "param X := 1;", "n == m.X.value", [4, 4, 0, 0]),
        (
            "pyo.Param(model.N, model.T)",
            "param X : 1 2 :=\n007 1 0\n1 0 1;",
            "m.X[n, t]",
            [0, 4, 4, 0],
        ),
        (
            "pyo.Param(model.N, model.T, default=0)",
            "param X := [1,*] 1 1;",
            "m.X[n, t]",
            [4, 4, 0, 4],
        ),
    ],
)
def test_numbered_names_match_in_a_users_own_data(declared, data, rule, released):
    folder = write(
        reservoirs="reservoir,capacity,initial,final\n007,9,9,0\n1,9,9,0",
        demands="reservoir,demand,value\n007,4,1\n1,4,1",
        inflows="reservoir,period,inflow\n1,1,0",
    )
    Path("mine.dat").write_text(data)
    model = edited_model(
        f"model.X = {declared}\nmodel.c = pyo.Constraint(model.N, model.T, rule=lambda m, n, t: "
        f"m.outflow[n, t] <= 0 if {rule} else pyo.Constraint.Skip)"
    )
    assert list(bp.plan(folder, model=model, data="mine.dat").releases.release) == approx(released)


def test_a_database_is_never_loaded_for_a_model():
    Path("mine.dat").write_text("load db using=pyodbc query='select 1' : X;")
    with pytest.raises(bp.InputError, match=r"mine\.dat, row 1"):
        bp.plan(write(), model=edited_model("model.X = pyo.Set()"), data="mine.dat")


def test_a_rule_that_reads_the_sequences_sees_them_all():
    rule = (
        "model.c = pyo.Constraint(rule=lambda m: m.release['A', '', 2] <= min(m.inflow[s, 'A', "
        "1] for s in m.S))"
    )
    assert bp.plan(write(), model=edited_model(rule, "scenario")).releases.release[1] == approx(2)


def test_a_model_without_a_block_that_the_basin_needs_is_refused():
    with pytest.raises(bp.InputError, match="add_storage_cost"):
        bp.plan(CASES / "flood_channel", model=FAULTS / "models/reference.py")
