"""Formulas, ranks and outside sources in the rules, in every method, and in mid-season."""

import numpy as np
import pytest
from pytest import approx
from support import (
    CASES,
    MODELS,
    MONTHLY,
    SOLVERS,
    basin,
    csv,
    edited_model,
    expected,
    history,
    printed_objective,
    pyomo_solve,
    sequences,
    shared,
)

import basinplan as bp
from basinplan.policies.methods import NAMES as METHODS
from basinplan.policies.methods import method_named
from basinplan.simulation.physics import Physics
from basinplan.simulation.trace import trace_of

NAMES = (
    *("hands_off", "ranked_river", "ranked_storage", "outside_source", "rolling_licence"),
    *("flood_pool", "january_tier"),
)


def require_match(case):
    wanted, found = expected(case), bp.run(case).summary()
    found["users"] = {each["user"]: each for each in found["users"]}
    for part in ("users", "stages", "reservoirs"):
        for name, figures in wanted["run"][part].items():
            assert {key: found[part][name][key] for key in figures} == approx(figures, abs=1e-4)
    if "yield" in wanted:
        assert bp.safe_yield(case).factor == approx(wanted["yield"]["factor"], rel=5e-4)


@pytest.mark.parametrize("name", [*NAMES, pytest.param("all_formulas", marks=pytest.mark.slow)])
def test_the_cases(name):
    require_match(CASES / name)


@pytest.mark.slow
def test_the_thames_gives_pywrs_answers():
    require_match(shared("cases/thames"))


CELLS = {
    "seep": 0.3, "depth": 0.1, "curve": 14, "roof": 22, "floor": 3, "need": 5, "least": 1,
    "pipe": 4, "fish": 0.7, "pump": 7, "duty": 2.5, "cut": 0.6, "well": 1.5,
}  # fmt: skip
EVERY_CELL = {
    "toml": "periods = 3\n",
    "reservoirs": "reservoir,capacity,initial,final,evaporation,evaporation_depth,target,"
    "target_cost\nA,30,15,1,{seep},{depth},{curve},0.2\nB,10,5,2,,,,\n",
    "storage": "reservoir,period,capacity,minimum\nA,2,{roof},{floor}\n",
    "areas": "reservoir,volume,area\nA,0,1\nA,30,4\n",
    "demands": "reservoir,user,demand,minimum,value,cut_cost,late_value,group\n"
    "A,town,{need},{least},3,4,1,g\nB,farm,6,,2,2.5,,\n",
    "links": "from,to,name,capacity,minimum,cost,group\n"
    "A,B,pipe,{pipe},,0.1,g\nA,,river,,{fish},,\n,B,well,{well},,1.2,\n",
    "limits": "group,minimum,maximum\ng,{duty},{pump}\n",
    "restrictions": "group,share\nfarm,{cut}\n",
    "shortfall": "cost\n6\n",
    "scenarios": csv(
        "scenario,reservoir,period,inflow",
        [
            (s, n, t + 1, x)
            for s, wet in enumerate([(1, 0, 2), (6, 3, 1), (20, 18, 4), (4, 9, 12)])
            for n, part in (("A", 1), ("B", 0.2))
            for t, x in enumerate(np.multiply(wet, part))
        ],
    ),
}


def with_cells(formulas=None):
    """With the numbers of CELLS, or with a formula for each that is made from its number."""
    cells = CELLS if formulas is None else {name: name for name in CELLS}
    tables = {name: text.format(**cells) for name, text in EVERY_CELL.items()}
    if formulas:
        tables["formulas"] = csv(
            "name,formula", [(n, formulas.format(x)) for n, x in CELLS.items()]
        )
    return basin(**tables)


def profit(plan):
    return plan.operated["mean_profit"] if plan.operated else plan.objective


@pytest.mark.parametrize("method", METHODS)
def test_a_formula_that_is_a_constant_gives_what_the_number_gives(method):
    plain, named = (bp.plan(each, method) for each in (with_cells(), with_cells("{}")))
    assert (named.objective, profit(named)) == approx((plain.objective, profit(plain)))
    assert not any("estimate" in each for each in named.warnings)


def test_constant_formulas_give_the_same_simulation_and_backtest():
    def figures(read):
        methods = bp.compare(read).summary()["methods"]
        return [each["carry_over"]["mean_profit"] for each in methods.values()]

    assert figures(with_cells("{}")) == approx(figures(with_cells()))


VARYING = "{} * (0.7 + volume[A] / 60 + inflow[A] / 50)"


@pytest.mark.parametrize("method", METHODS)
def test_every_method_passes_the_independent_check_when_every_cell_varies(method):
    plan = bp.plan(with_cells(VARYING), method)
    assert plan.violation < 1e-6
    assert any("estimate" in each for each in plan.warnings) == method_named(method).buys


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", ["stochastic", "scenario", "adaptive"])
def test_solvers_and_edited_models_agree_when_every_cell_varies(method, solver):
    read = with_cells(VARYING)
    model = edited_model(
        "\nmodel.idle = pyo.Constraint(rule=lambda m: m.release['B', 'farm', 1] <= 99)\n", method
    )
    plain, edited = bp.plan(read, method), bp.plan(read, model=model, solver=solver)
    assert (edited.objective, profit(edited)) == approx((plain.objective, profit(plain)), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["deterministic", "stochastic", "scenario", "adaptive"])
def test_pyomo_solve_agrees(method):
    bp.write_basin(read := with_cells(VARYING), "b.dat")
    done = pyomo_solve(MODELS / f"{method}.py", "b.dat", "--solver=glpk")
    assert printed_objective(done) == approx(bp.plan(read, method).objective, rel=1e-6)


# An intake may take what the river has above 2, which is 0 in one season and 8 in the other.
INTAKE = {
    "toml": "periods = 1\n",
    "reservoirs": "reservoir,capacity,initial,final\nWeir,0,0,\nA,0,0,\n",
    "demands": "reservoir,demand,value,cut_cost\nA,10,5,6\n",
    "links": "from,to,name,capacity,cost\nWeir,A,intake,spare,1\n",
    "formulas": "name,formula\nspare,inflow[Weir] - 2\n",
    "shortfall": "cost\n20\n",
    "scenarios": sequences("Weir", dry=[1], wet=[10]),
}


def test_a_fixed_flow_is_planned_on_the_mean_and_cut_to_what_is_really_allowed():
    plan = bp.plan(basin(**INTAKE), "deterministic")
    assert (plan.schedule.flow[0], plan.objective) == approx((4, 16))
    assert any("spare will vary" in each for each in plan.warnings)
    # Wet: 20 − 4. Dry: nothing is sent or paid for, and 4 is bought at 20.
    simulated = bp.simulate(basin(**INTAKE), plan).summary()["methods"]["deterministic"]
    assert simulated["carry_over"]["mean_profit"] == approx((16 + 20 - 80) / 2)


def test_the_adaptive_method_gives_each_sequence_its_own_capacity():
    plan = bp.plan(basin(**INTAKE), "adaptive")
    # A unit promised earns 5, and costs 1 if wet or 6 if dry, up to the 8 that a wet season allows.
    assert (plan.schedule.release[0], plan.objective, profit(plan)) == approx((8, 12, 12))


def test_a_fixed_flow_is_raised_to_its_real_minimum_and_a_promise_cut_to_the_real_demand():
    read = basin(
        toml="periods = 1\n",
        reservoirs="reservoir,capacity,initial,final,timing\nA,100,50,0,same-period\n",
        demands="reservoir,demand,value\nA,need,2\n",
        links="from,to,minimum,cost\nA,,fish,1\n",
        formulas="name,formula\nfish,inflow[A] / 2\nneed,12 - inflow[A]\n",
        scenarios=sequences(dry=[2], wet=[10]),
    )
    plan = bp.plan(read, "deterministic")
    assert (plan.schedule.release[0], plan.schedule.flow[0]) == approx((6, 3))
    trace = trace_of(plan.schedule, Physics(read), read.sequences.inflow)
    assert trace.volume[0, 0] == approx([52 - 6 - 3, 60 - 2 - 5])
    simulated = bp.simulate(read, plan).summary()["methods"]["deterministic"]
    assert simulated["carry_over"]["mean_profit"] == approx((12 - 3 + 4 - 5) / 2)


def test_a_groups_real_maximum_cuts_a_fixed_promise_at_the_shortfall_price():
    read = basin(
        toml="periods = 1\n",
        reservoirs="reservoir,capacity,initial,final\nA,100,50,0\n",
        demands="reservoir,demand,value,group\nA,10,2,g\n",
        limits="group,maximum\ng,cap\n",
        formulas="name,formula\ncap,inflow[A]\n",
        scenarios=sequences(dry=[2], wet=[10]),
    )
    simulated = bp.simulate(read, bp.plan(read, "deterministic")).summary()["methods"]
    assert simulated["deterministic"]["carry_over"]["mean_profit"] == approx(12 - 4 * 2.5 / 2)


def test_what_a_group_refuses_and_what_is_bought_share_the_cheap_tier():
    """Of 6 promised, the dry season may deliver only 4, and has to buy 2 of those."""
    read = basin(
        toml="periods = 1\n",
        reservoirs="reservoir,capacity,initial,final,timing\nA,100,0,0,same-period\n",
        demands="reservoir,demand,value,group\nA,10,2,g\n",
        shortfall="up_to,cost\n2,2.5\n,10\n",
        limits="group,maximum\ng,cap\n",
        formulas="name,formula\ncap,inflow[A] + 2\n",
        scenarios=sequences(dry=[2], wet=[10]),
    )
    simulated = bp.simulate(read, bp.plan(read, "deterministic")).summary()["methods"]
    dry_cost = 2 * 2.5 + 2 * 10
    assert simulated["deterministic"]["carry_over"]["mean_profit"] == approx(12 - dry_cost / 2)


RANKED = {
    "toml": "periods = 1\n",
    "reservoirs": "reservoir,capacity,initial,final,timing\nA,100,10,0,same-period\n",
    "demands": "reservoir,user,demand,priority\nA,town,4,1\nA,farms,10,3\n",
    "shortfall": None,
    "scenarios": sequences(only=[0]),
}


@pytest.mark.parametrize(
    ("rank", "town", "farms"), [(1, 40 / 12, 0), (2, 4, 0), (3, 4, 10 / 3), (4, 4, 6)]
)
def test_a_request_is_served_at_its_rank_by_the_rules_and_in_an_assured_promise(rank, town, farms):
    by_link = {"links": f"from,to,name,minimum,priority\nA,,river,8,{rank}\n"}
    by_target = {
        "reservoirs": f"reservoir,capacity,initial,final,timing,target,priority\n"
        f"A,100,10,0,same-period,8,{rank}\n"
    }
    for tables in (by_link, by_target):
        read = basin(**RANKED | tables)
        summary = bp.run(read).summary()
        assert [each["delivered"] for each in summary["users"]] == approx([town, farms])
        assert summary["missed_limits"] == [] and summary["requests"][0]["time_reliability"] == 0
        assert bp.plan(read, "assured", reliability=0.5).schedule.release == approx(
            [town, farms], abs=1e-5
        )


@pytest.mark.parametrize(("volume", "town"), [(6, 2), (10, 10 / 3), (11, 10 / 3)])
def test_a_promise_is_not_rationed_again_beside_a_request_of_its_rank(volume, town):
    # The town asks for 4 and the river for 8, so it gets a third of the water, up to its promise.
    read = basin(**RANKED | {"links": "from,to,name,minimum,priority\nA,,river,8,1\n"})
    plan = bp.plan(read, "assured", reliability=0.5)
    again = bp.replan(read, 1, {"A": volume}, promised=plan, inflow={"A": 0})
    assert again.this_period["users"][0]["deliver"] == approx(town, abs=1e-5)


@pytest.mark.parametrize(
    ("rank", "promised"), [("", [2, 0]), (1, [2, 0]), (2, [4, 0]), (3, [4, 0]), (4, [4, 6])]
)
def test_only_earlier_priorities_are_promised_any_of_a_reserve(rank, promised):
    lake = f"reservoir,capacity,initial,final,timing,priority\nA,100,10,8,same-period,{rank}\n"
    plan = bp.plan(basin(**RANKED | {"reservoirs": lake}), "assured", reliability=0.5)
    assert plan.schedule.release == approx(promised, abs=1e-5)


def test_a_missed_request_costs_the_rules_what_it_would_cost_a_plan():
    tables = RANKED | {
        "demands": "reservoir,user,demand,priority,value\nA,town,4,1,3\n",
        "links": "from,to,minimum,priority\nA,,8,2\n",
        "shortfall": "cost\n2\n",
    }
    assert bp.plan(basin(**tables), "rules").objective == approx(12 - 2 * 2)
    assert bp.plan(basin(**tables), "scenario").objective == approx(12 - 2 * 2)


@pytest.mark.parametrize(("cost", "drawn"), [(1, 4), (5, 0)])
def test_with_values_an_outside_source_runs_where_it_pays(cost, drawn):
    read = basin(
        toml="periods = 1\n",
        reservoirs="reservoir,capacity,initial,timing\nA,100,6,same-period\n",
        demands="reservoir,demand,value\nA,10,3\n",
        links=f"from,to,name,capacity,cost\n,A,plant,9,{cost}\n",
        scenarios=sequences(only=[0]),
    )
    assert bp.run(read).flows.flow.tolist() == approx([drawn])


@pytest.mark.parametrize(
    ("shares", "allowed"),
    [("0.5\n,all,0.8", 2), ("1.5\n,all,2", 8), ("0.5\n,all,1.5", 3), ("half\n,all,150%", 3)],
)
def test_the_lowest_share_is_multiplied_by_the_highest(shares, allowed):
    tables = RANKED | {
        "demands": "reservoir,user,demand,priority,group\nA,town,4,1,all\n",
        "restrictions": f"stage,group,share\n,town,{shares}\n",
        "formulas": "name,formula\nhalf,0.5\n",
    }
    assert bp.run(basin(**tables)).deliveries.delivered.tolist() == approx([allowed])


def test_a_minimum_above_its_maximum_is_no_failure():
    tables = {
        "links": "from,to,capacity,minimum\nA,,2,much\n",
        "formulas": "name,formula\nmuch,5\n",
    }
    ran = bp.run(basin(**RANKED | tables))
    assert ran.flows.flow.tolist() == [2] and ran.summary()["missed_limits"] == []


@pytest.mark.parametrize(
    ("tables", "limit"),
    [
        ({}, "the water that can reach A"),
        ({"links": "from,to,name,minimum\nA,,river,2\n"}, "the minimum of A to outside (river)"),
        ({"storage": "reservoir,period,minimum\nA,1,3\n"}, "what is kept in A"),
        (
            {
                "reservoirs": "reservoir,capacity,initial\nA,100,10\nB,100,50\n",
                "links": "from,to\nB,A\n",
                "scenarios": sequences(only=[9]),
            },
            "the water in A as the period opens",
        ),
        (
            {"links": "from,to,name,capacity,ramp,initial_flow\n,A,well,9,1,0\n"},
            "the ramp of outside to A (well)",
        ),
        (
            {
                "demands": "reservoir,user,demand,value\nA,farms,14,1\n",
                "links": "from,to,name,capacity,cost\n,A,well,9,5\n",
            },
            "costs, travel times or a limit of your own",
        ),
        ({"links": "from,to,name,capacity\n,A,well,1\n"}, "the capacity of outside to A (well)"),
        ({"restrictions": "group,share\nfarms,0.5\n"}, "restrictions"),
        (
            {
                "demands": "reservoir,user,demand,group\nA,farms,10,g\n",
                "limits": "group,maximum\ng,3\n",
            },
            "the limit on group g",
        ),
    ],
)
def test_the_answer_names_what_held_the_water_back(tables, limit):
    (found,) = bp.run(basin(**RANKED | tables)).summary()["held_back_by"]
    assert (found["user"], found["limit"], found["periods"]) == ("farms", limit, 1)


def test_a_negative_cost_with_priorities_is_warned_of():
    ran = bp.run(basin(**RANKED, links="from,to,capacity,cost\nA,,2,-5\n"))
    assert any("negative cost" in each and "priority" in each for each in ran.warnings)


@pytest.mark.parametrize("below", ["", "B"])
@pytest.mark.parametrize(("inflow", "through"), [(2, 0), (13, 3), (30, 5)])
def test_an_unpriced_turbine_takes_what_would_spill_and_no_more(inflow, through, below):
    read = basin(
        toml='periods = 1\nvolume_unit = "hm3"\nperiod_length = "month"\nstart = "May"\n',
        reservoirs=f"reservoir,capacity,initial,timing,spill_to\nA,20,14,same-period,{below}\nB,50,0,,\n",
        demands="reservoir,demand,priority\nA,4,1\n",
        links=f"from,to,name,capacity,efficiency,tailwater\nA,{below},plant,5,0.9,0\n",
        areas="reservoir,volume,level\nA,0,50\nA,20,60\n",
        shortfall=None,
        scenarios=sequences(only=[inflow]),
    )
    ran = bp.run(read)
    assert ran.flows.flow.tolist() == approx([through])
    assert ran.volumes.volume[0] == approx(min(10 + inflow, 20))


LICENCE = {
    "toml": MONTHLY,
    "reservoirs": "reservoir,capacity,initial,final,timing\nA,1000,500,0,same-period\n",
    "demands": "reservoir,user,demand,value,cut_cost\nA,town,left,3,3\n",
    "formulas": "name,formula\n"
    "left,MIN(10, SUM_LAST(inflow[A], 3), 25 - SUM_LAST(taken[town], 5))\n",
    "history": history("2000-10", "2003-09", lambda day: 4, step="M"),
}


def test_saved_months_carry_what_formulas_and_stages_remember():
    tables = LICENCE | {"stages": "stage,reservoir,below,at_least\nlow,A,100,3\n"}
    read = basin(**tables)
    lived = bp.run(read).deliveries.delivered.tolist()[:7]
    bp.write_plan(bp.plan(read, "rules"), saved := "season")
    delivered, in_force = [], []
    for month in range(1, 8):
        volume = {"A": 90 if month == 2 else 500}
        orders = bp.replan(read, month, volume, promised=saved, inflow={"A": 4})
        assert not any("must remember" in each for each in orders.warnings)
        delivered.append(orders.this_period["users"][0]["deliver"])
        in_force.append(orders.stages_in_force["low"])
        bp.write_plan(orders, saved := f"month {month}" + ".xlsx" * (month % 2))
    assert delivered == approx(lived) and lived[:4] == [4, 8, 10, 3]
    assert in_force == [False, True, True, True, False, False, False]


def test_in_mid_season_the_record_gives_what_it_can_and_the_rest_is_warned_of():
    record = history(
        "2000-10", "2003-11", lambda day: 4 if day.year < 2003 else day.month / 10, step="M"
    )
    tables = LICENCE | {"history": record}
    by_inflow = basin(**tables | {"formulas": "name,formula\nleft,SUM_LAST(inflow[A], 5)\n"})
    orders = bp.replan(
        by_inflow, "Dec", {"A": 500}, promised=bp.plan(by_inflow, "rules"), inflow={"A": 2}
    )
    assert orders.this_period["users"][0]["deliver"] == approx(0.8 + 0.9 + 1.0 + 1.1 + 2)
    assert not any("must remember" in each for each in orders.warnings)
    unknown = bp.replan(basin(**tables), "Dec", {"A": 500}, "scenario")
    assert any("The past that left must remember" in each for each in unknown.warnings)


@pytest.mark.parametrize("step", ["day", "week"])
def test_a_formula_reads_the_real_days_and_remembers_across_every_kind_of_year(step):
    read = basin(
        toml=f'periods = {365 if step == "day" else 52}\nperiod_length = "{step}"\n'
        'start = "January"\n',
        reservoirs="reservoir,capacity,initial,timing\nA,9000,9000,same-period\n",
        demands="reservoir,demand\nA,need\n",
        formulas="name,formula\nneed,days\ncount,previous[count] + days\n",
        shortfall=None,
        history=history("2003-01-01", "2005-12-31", lambda day: 0),
    )
    ran = bp.run(read)
    assert ran.summary()["users"][0]["delivered"] == ran.formulas.value.iloc[-1] == 1096


@pytest.mark.parametrize(
    ("depth", "metres"),
    [("4 [mm/day]", 0.124), ("30 [mm]", 0.03), ("3 [cm]", 0.03), ("2 [in]", 0.0508)],
)
def test_a_depth_in_a_formula_is_lost_over_the_lakes_area(depth, metres):
    """In the 31 days of January, from 10 km2."""
    read = basin(
        toml='periods = 1\nperiod_length = "month"\nstart = "January"\nvolume_unit = "ML"\n',
        reservoirs="reservoir,capacity,initial,evaporation_depth\nA,9000,9000,pan\n",
        areas="reservoir,volume,area (km2)\nA,0,10\nA,9000,10\n",
        demands="reservoir,demand,priority\nA,0,1\n",
        formulas=f"name,formula\npan,{depth}\n",
        scenarios=sequences(only=[0]),
        shortfall=None,
    )
    assert bp.run(read).volumes.volume.tolist() == approx([9000 - metres * 10 * 1000])
