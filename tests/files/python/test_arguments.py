"""Small tables in every form, model objects, and arguments of the wrong type."""

import inspect
import runpy

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import ROOT, basin, edited_model, lone_lake

import basinplan as bp
from basinplan.files.volumes import read_inflow, read_season_so_far, read_volumes

TWO = {"reservoirs": "reservoir,capacity,initial\nA,100,10\nB,50,5\n"}


@pytest.mark.parametrize(
    "given",
    [
        {"B": 3, "A": np.float32(7)},
        pd.Series({"B": 3, "A": 7}),
        pd.DataFrame({"reservoir": ["B", "A"], "x": [3, 7]}),
        pd.DataFrame({"x": [3, 7]}, index=["B", "A"]),
        pd.DataFrame({"reservoir": ["B", "A"], "x (ML)": [3000, 7000]}).set_index("reservoir"),
        pd.DataFrame({"B": [3], "A": [7]}),
    ],
)
def test_volumes_and_inflow_take_any_small_table(given):
    def of(column):
        if not isinstance(given, pd.DataFrame):
            return given
        return given.rename(columns=lambda name: name.replace("x", column))

    read = lone_lake(**TWO)
    assert read_volumes(of("volume"), read) == approx([7, 3])
    assert read_inflow(of("inflow"), read, 1) == approx([7, 3])


@pytest.mark.parametrize(
    "given",
    [
        {"A": [4, 6]},
        {"A": np.array([4, 6])},
        {"A": {2: 6, 1: 4}},
        pd.Series([4, 6]),
        pd.Series([6, 4], ["Apr", "Jan"], name="A"),
        pd.Series([6, 4], pd.MultiIndex.from_tuples([("A", 2), ("A", 1)])),
        pd.Series({"A": [4, 6]}),
        pd.DataFrame({"A": [4, 6]}),
        pd.DataFrame({"A": [6, 4]}, index=[2, 1]),
        pd.DataFrame({"A": [6, 4]}, index=pd.to_datetime(["2030-06-30", "2030-01-01"])),
        pd.DataFrame({"period": [2, 1], "A": [6, 4]}),
        pd.DataFrame({"reservoir": "A", "period": [2, 1], "inflow": [6, 4]}),
    ],
)
def test_the_season_so_far_takes_any_small_table(given):
    assert read_season_so_far(given, lone_lake(), 2).tolist() == [[4, 6]]


def test_replan_and_outlook_give_the_same_from_each_form():
    read, seen = lone_lake(), pd.DataFrame({"A": [4, 6]})
    usual = bp.replan(read, 3, {"A": 7}, observed={"A": [4, 6]}).objective
    assert bp.replan(read, 3, pd.Series({"A": 7}), observed=seen).objective == approx(usual)
    usual = bp.outlook(read, 3, {"A": 7}, inflow={"A": 2}).storage
    assert bp.outlook(read, 3, pd.Series({"A": 7}), inflow=seen[:1] / 2).storage.equals(usual)


@pytest.mark.parametrize(
    "given",
    [
        {"volumes": [7]},
        {"volumes": {"A": "seven"}},
        {"volumes": {"A": [7]}},
        {"volumes": {"A": np.inf}},
        {"volumes": pd.Series([7])},
        {"volumes": pd.Series([7, 8], ["A", "A"])},
        {"volumes": pd.DataFrame({"A": [7, 8]})},
        {"volumes": pd.DataFrame()},
        {"observed": {"A": 4}},
        {"observed": {"A": [4, "x"]}},
        {"observed": pd.DataFrame({"A": [4, 6]}, index=[8, 9])},
        {"observed": pd.Series([4, 6], name="Z")},
    ],
)
def test_a_small_table_that_cannot_be_read_is_an_input_error(given):
    with pytest.raises(bp.InputError):
        bp.replan(lone_lake(), 3, **{"volumes": {"A": 7}} | given)


@pytest.mark.parametrize(
    "vary",
    [
        pd.DataFrame({"demand": [0.5, 1]}),
        pd.Series([0.5, 1], name="demand"),
        pd.Series({"demand": [0.5, 1]}),
    ],
)
def test_a_sweep_takes_any_small_table_and_values_without_a_shortfall_price(vary):
    read = basin(shortfall=None, scenarios="scenario,reservoir,period,inflow\nx,A,all,0\n")
    assert bp.sweep(read, vary, workers=1).delivered.tolist() == approx([8, 10])


FUNCTIONS = [name for name in bp.__all__ if inspect.isfunction(getattr(bp, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_of_the_wrong_type_is_an_input_error(name):
    function = getattr(bp, name)
    for argument in inspect.signature(function).parameters:
        for wrong in (object(), [object()], 2j):
            with pytest.raises(bp.InputError, match=f"^{argument} cannot be"):
                function(**{argument: wrong})
    with pytest.raises(bp.InputError, match="takes no argument 'sovler'"):
        function(sovler="highs")


def test_numbers_of_any_kind_and_none_are_taken():
    years = bp.run(lone_lake(), synthetic=1e1, seed=None, workers=np.int64(1)).summary()["years"]
    assert years == 10
    with pytest.raises(bp.InputError, match="Give a Basin or a path"):
        bp.plan(pd.DataFrame())


CAP = "model.cap = pyo.Constraint(rule=lambda m: m.release['A', '', 1] <= 3)"


def model_object(method="stochastic"):
    model = runpy.run_path(str(ROOT / f"models/{method}.py"))["model"]
    most = 3
    model.cap = pyo.Constraint(rule=lambda m: m.release["A", "", 1] <= most)
    return model


@pytest.mark.parametrize("solver", ["highs", "glpk", "ipopt"])
def test_a_model_object_plans_as_its_file_does(solver):
    read = basin()
    plan = bp.plan(read, model=model_object(), solver=solver)
    assert plan.releases.release[0] == approx(3, abs=1e-5)
    assert plan.objective == approx(bp.plan(read, model=edited_model(CAP)).objective, abs=1e-5)


def test_the_rules_keep_a_model_objects_limit():
    deliveries = bp.run(lone_lake(), model=model_object()).deliveries
    assert deliveries[deliveries.period == 1].delivered.max() == approx(3)


def test_a_saved_plan_asks_for_its_model_object_again():
    read, model = basin(), model_object()
    plan = bp.plan(read, model=model)
    bp.write_plan(plan, "plan")
    with pytest.raises(bp.InputError, match="made with a model object"):
        bp.simulate(read, "plan")
    judged = bp.simulate(read, "plan", model=model, samples=100)
    assert judged.table.equals(bp.simulate(read, plan, samples=100).table)
    assert not judged.warnings


@pytest.mark.slow
def test_a_model_object_goes_to_the_workers():
    vary = {"demand": [0.9, 1]}
    table = bp.sweep(basin(), vary, model=model_object(), workers=2, samples=100)
    usual = bp.sweep(basin(), vary, model=edited_model(CAP), workers=1, samples=100)
    assert table.objective.tolist() == approx(usual.objective.tolist())


@pytest.mark.parametrize("model", [pyo.AbstractModel(), pyo.ConcreteModel(), 3])
def test_any_other_model_is_refused(model):
    with pytest.raises(bp.InputError, match="a BasinModel"):
        bp.plan(basin(), model=model)
