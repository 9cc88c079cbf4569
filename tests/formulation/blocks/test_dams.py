"""Turbines with head, outlets, ratios and one share. All data are made up."""

import numpy as np
import pytest
from pytest import approx
from support import (
    CASES,
    DATA,
    MODELS,
    SOLVERS,
    basin,
    copy,
    csv,
    edited_model,
    expected,
    followed,
    problems,
    run,
    run_json,
    sequences,
    write,
)

import basinplan as bp
from basinplan.basin.terms.outlets import outlet_tables

METHODS = ("deterministic", "stochastic", "scenario", "adaptive")
TURBINE = "from,name,capacity,efficiency,tailwater,energy_price,power\n"
CONCAVE = ((0, 105), (20, 125), (60, 140), (100, 146))
S_SHAPED = ((0, 95), (30, 108), (50, 135), (100, 146))  # it starts below the tailwater, too


def dam(periods=2, levels=((0, 100), (100, 150)), **tables):
    """The tables of one lake, whose turbine gives 2.725 × 0.8 MWh for each hm3 and metre."""
    return {
        "toml": f'periods = {periods}\nperiod_length = "30 days"\nvolume_unit = "hm3"\n',
        "reservoirs": "reservoir,capacity,initial,final,timing\nA,100,80,0,same-period\n",
        "areas": csv("reservoir,volume,level", (("A", *point) for point in levels)),
        "links": TURBINE + "A,plant,40,0.8,100,1,\n",
        "demands": None,
        "shortfall": "cost\n10000\n",
        "scenarios": sequences(only=[0] * periods),
    } | tables


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", ["outlet", "flow_ratio", "one_share"])
def test_linear_cases_in_every_method(case, solver):
    for method, objective in expected(CASES / case)["objective"].items():
        plan = bp.plan(CASES / case, method=method, solver=solver)
        assert (plan.objective, plan.status, plan.warnings) == (approx(objective), "optimal", ())
    assert plan.operated["mean_profit"] == approx(objective)


@pytest.mark.parametrize("case", ["outlet", "flow_ratio"])
def test_linear_cases_under_the_rules(case):
    ((user, figures),) = expected(CASES / case)["run"]["users"].items()
    (found,) = bp.run(CASES / case).summary()["users"]
    assert (found["user"], found["delivered"]) == (user, approx(figures["delivered"]))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", ["one_dam", "three_dams"])
def test_dams_reach_the_best_known_optimum(case, solver):
    plan = bp.plan(CASES / case, method="deterministic", solver=solver)
    assert plan.objective == approx(expected(CASES / case)["objective"]["deterministic"], rel=1e-5)
    assert (plan.status, plan.gap) == ("locally_optimal", None)
    assert plan.energy["energy_value"] == approx(plan.parts["energy_value"])


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
@pytest.mark.slow
def test_pyomo_solve_runs_the_dams(solver):
    case = CASES / "three_dams"
    arguments = MODELS / "deterministic.py", case / "basin.toml", f"--solver={solver}"
    said = run("solve", *arguments, program="pyomo").stdout
    objective = float(said.partition("Objective: ")[2].split()[0])
    assert objective == approx(expected(case)["objective"]["deterministic"], rel=1e-5)


def best_on_a_grid(levels, inflow, prices, most_flow, most_energy, start=50, step=0.25):
    """Dynamic programming over the closing volumes, which must end no lower than they began."""
    volumes = np.arange(0, 100 + step, step)
    head = np.maximum(np.interp((volumes[:, None] + volumes) / 2, *np.array(levels).T) - 100, 0)
    worth = np.where(volumes >= start, 0.0, -np.inf)
    for water, price in zip(inflow[::-1], prices[::-1], strict=True):
        let_go = volumes[:, None] + water - volumes
        energy = np.minimum(2.725 * 0.8 * head * np.minimum(let_go, most_flow), most_energy)
        worth = np.where(let_go >= 0, price * energy + worth, -np.inf).max(axis=1)
    return worth[round(start / step)]


@pytest.mark.parametrize("solver", ["highs", "ipopt"])
@pytest.mark.parametrize("seed", range(6))
def test_one_lake_against_a_dynamic_program(seed, solver):
    random, levels = np.random.default_rng(seed), (CONCAVE, S_SHAPED)[seed % 2]
    inflow, prices = random.integers(0, 40, 8), random.integers(40, 90, 8)
    rows = (("A", t, 45, 0.8, 100, price, 4) for t, price in enumerate(prices, 1))
    tables = dam(
        8,
        levels,
        reservoirs="reservoir,capacity,initial,timing\nA,100,50,same-period\n",
        links=csv("from,period,capacity,efficiency,tailwater,energy_price,power", rows),
        scenarios=sequences(only=inflow),
    )
    plan = bp.plan(basin(**tables), method="deterministic", solver=solver)
    assert plan.objective == approx(best_on_a_grid(levels, inflow, prices, 45, 4 * 720), rel=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_energy_by_hand(method):
    # The lake falls from 80 to 40 to 0, so the heads are 30 and 10 m.
    plan = bp.plan(basin(**dam()), method=method)
    assert plan.energy["plants"][0]["mwh_by_period"] == approx([2616, 872])
    assert plan.transfers.energy.tolist() == approx([2616, 872])
    assert plan.objective == approx(3488)


def test_no_water_is_run_past_the_plants_power():
    plan = bp.plan(basin(**dam(1, links=TURBINE + "A,plant,80,0.8,100,1,2\n")))
    flow = plan.transfers.flow[0]
    assert plan.objective == approx(2 * 720)
    assert 2.18 * flow * (40 - flow / 4) == approx(2 * 720, rel=1e-4)


def test_a_water_value_counts_the_head_that_it_raises():
    # The turbine is full, so a unit more only raises the heads: by 0.25 m and then by 0.5 m.
    tables = dam(reservoirs="reservoir,capacity,initial,final,timing\nA,100,90,0,same-period\n")
    plan = bp.plan(basin(**tables), method="deterministic")
    assert plan.storage.water_value.tolist() == approx([2.18 * 40 * 0.75, 2.18 * 40 * 0.25])


def test_carry_over_curves_know_the_head():
    # The turbine is always full, so stored water has no other use, and never runs out.
    tables = dam(
        1,
        ((0, 200), (100, 250)),
        reservoirs="reservoir,capacity,initial,timing\nA,100,50,same-period\n",
        links=TURBINE + "A,plant,10,0.8,100,1,\n",
        scenarios=sequences(only=[10]),
    )
    curves = bp.carryover(basin(**tables), discount=0.5).basin.carryover
    assert curves[2].value == approx(2.18 * 10 * 0.5, rel=0.02)  # 10.9 × (0.5 + 0.25 + ...)


def test_a_curve_keeps_the_worth_of_a_fuller_lake():
    # Emptying a lake of v earns 2.18·v²/4, so the mean worth of a unit up to 100 is 54.5.
    tables = dam(1, links=TURBINE + "A,plant,,0.8,100,1,\n")
    curves = bp.carryover(basin(**tables), discount=0.01).basin.carryover
    assert [row.value for row in curves] == approx([0.545] * 6, rel=0.02)


def test_operation_holds_water_for_its_head():
    # At a fixed head the dearer first period would take all the water there is.
    links = csv("from,period,efficiency,tailwater,energy_price", [("A", 1, 0.8, 100, 1.1)])
    tables = dam(links=links + "A,2,0.8,100,1\n", scenarios=sequences(a=[0, 20], b=[0, 19]))
    tables["reservoirs"] = "reservoir,capacity,initial,final,timing\nA,100,20,20,same-period\n"
    plan = bp.plan(basin(**tables), method="adaptive")
    assert plan.transfers.flow.tolist() == approx([0, 19.5], abs=1e-4)
    assert plan.operated["mean_profit"] == approx(2.18 * 10 * 19.5)


@pytest.mark.parametrize("method", ["scenario", "adaptive"])
def test_bought_water_raises_no_head(method):
    # 40 must pass, and 30 of it is bought. Without that the lake would go from 10 to −30.
    tables = dam(
        1,
        ((0, 110), (100, 160)),
        reservoirs="reservoir,capacity,initial,final,timing\nA,100,10,0,same-period\n",
        links="from,capacity,minimum,efficiency,tailwater,energy_price\nA,40,40,0.8,100,1\n",
        shortfall="cost\n1\n",
    )
    plan = bp.plan(basin(**tables), method=method)
    assert plan.objective == approx(2.18 * 40 * 10 - 30)
    assert plan.energy["mwh"] == approx(2.18 * 40 * 10)


def test_firm_energy_is_reached_in_19_years_of_20():
    tables = dam(
        1,
        ((0, 110),),
        reservoirs="reservoir,capacity,initial\nA,0,0\n",
        links=TURBINE + "A,plant,,0.8,100,2,\n",
        scenarios=sequences(**{f"s{n}": [n] for n in range(1, 41)}),
    )
    energy = bp.run(basin(**tables)).energy
    assert energy["firm_mwh"] == approx(21.8 * 3)  # 38 of the 40 bring 3 or more
    assert (energy["mwh"], energy["energy_value"]) == approx((21.8 * 20.5, 43.6 * 20.5))


def test_few_seasons_are_not_said_to_show_firm_energy():
    assert "which 1 season cannot show" in " ".join(run("run", write(**dam())).stdout.split())


def test_the_rules_weigh_the_falling_head_against_the_hold_value():
    # The qth unit earns 2.18·(40 − q/2), which is the hold value at q = 30.
    lake = "reservoir,capacity,initial,timing,hold_value\nA,100,80,same-period,54.5\n"
    ran = bp.run(basin(**dam(1, reservoirs=lake, links=TURBINE + "A,plant,,0.8,100,1,\n")))
    flow = ran.flows.flow[0]
    assert flow == approx(30, abs=4)
    assert ran.flows.energy[0] == approx(2.18 * flow * (40 - flow / 4))
    assert ran.warnings == ()
    assert "A turbine draws on A" in bp.run(basin(**dam())).warnings[0]


def test_with_priorities_the_turbine_takes_only_what_would_spill():
    tables = dam(1, scenarios=sequences(only=[50]), shortfall=None)
    ran = bp.run(basin(**tables | {"demands": "reservoir,demand,priority\nA,5,1\n"}))
    assert (ran.flows.flow[0], ran.volumes.spill[0]) == approx((25, 0))


def test_a_turbine_with_no_price_leaves_the_plan_linear():
    tables = dam(links="from,minimum,efficiency,tailwater\nA,40,0.8,100\n")
    plan = bp.plan(basin(**tables))
    assert (plan.status, plan.objective, plan.energy["mwh"]) == ("optimal", 0, approx(3488))


def test_units_in_headings():
    feet = ((0, 100 / 0.3048), (1e5, 150 / 0.3048))
    tables = dam(
        toml='periods = 2\nperiod_length = "30 days"\nvolume_unit = "ML"\nmoney_unit = "kEUR"\n',
        reservoirs="reservoir,capacity,initial,final,timing\nA,1e5,8e4,0,same-period\n",
        areas=csv("reservoir,volume,level (ft)", (("A", *point) for point in feet)),
        links="from,capacity,minimum,efficiency,tailwater (m asl),energy_price (EUR/kWh),"
        "power (kW)\nA,4e4,4e4,80%,100,0.05,3000\n",
    )
    plan = bp.plan(basin(**tables))
    assert plan.energy["plants"][0]["mwh_by_period"] == approx([3 * 720, 872])
    assert plan.objective == approx((2160 + 872) * 0.05)


def test_a_ratio_takes_no_unit_and_an_outlet_rate_follows_the_months():
    found = bp.example("cascade")
    tables = list(outlet_tables(found, found.network.transfers).values())
    assert [tables[t].y[0] for t in (0, 4)] == approx([8 * 0.0864 * 31, 8 * 0.0864 * 28])
    folder = copy(DATA / "cascade")
    (folder / "limits.csv").write_text("group,minimum (m3/s),per\nriver,0.5,canal\ncanal,0,\n")
    assert {row.minimum for row in bp.read_basin(folder).limits if row.per} == {0.5}


@pytest.mark.parametrize("form", ["copy", "copy.dat", "copy.xlsx"])
def test_every_file_form_holds_it_all(form):
    bp.write_basin(bp.example("cascade"), form)
    assert bp.read_basin(form) == bp.example("cascade")


@pytest.mark.parametrize(
    ("tables", "file", "column", "words"),
    [
        ({"links": TURBINE + "A,,,0.8,150,1,\n"}, "links", "tailwater", "is not below A"),
        ({"links": TURBINE + "A,,,90,100,1,\n"}, "links", "efficiency", "between 0 and 1"),
        ({"links": TURBINE + "A,,,0.8,,1,\n"}, "links", "tailwater", "needs a tailwater"),
        ({"links": TURBINE + "A,,,,100,1,\n"}, "links", "efficiency", "has no efficiency"),
        ({"links": TURBINE + "A,,,0.8,100,-1,\n"}, "links", "energy_price", "negative"),
        ({"levels": ((0, 150), (100, 120))}, "areas", "level", "falls from 150 to 120"),
        ({"areas": None}, "links", "efficiency", "no water levels"),
        ({"areas": "reservoir,volume,level\nA,0,\nA,9,120\n"}, "areas", "area", "no level"),
        ({"toml": 'periods = 2\nperiod_length = "day"'}, "basin", "volume_unit", "not known"),
        ({"toml": 'periods = 2\nvolume_unit = "hm3"'}, "basin", "", "hours in each period"),
        ({"outlets": "link,volume,capacity\nplnt,0,1\n"}, "outlets", "link", "no link is named"),
        (
            {"demands": "reservoir,period,demand,value,one_share\nA,1,1,1,yes\nA,2,1,1,\n"},
            *("demands", "one_share", "this does not"),
        ),
        (
            {
                "demands": "reservoir,demand,value,group\nA,1,1,a\n",
                "limits": "group,minimum,per\na,1,b\n",
            },
            *("limits", "per", "in group 'b'"),
        ),
    ],
)
def test_faults_name_their_place(tables, file, column, words):
    (problem,) = problems(**dam(**tables))
    assert (problem.file.split("/")[-1].split(".")[0], problem.column) == (file, column)
    assert words in problem.message and problem.remedy


def test_a_level_table_on_another_scale_is_doubted():
    (doubt,) = basin(**dam(levels=((0, 100), (1e5, 150)))).warnings
    assert "the levels of A are for volumes of 0 to 100,000" in doubt.message


def gated(table, **tables):
    usual = {
        "reservoirs": "reservoir,capacity,initial,final,timing\nA,100,100,0,same-period\nB,0,0,,\n",
        "links": "from,to,name\nA,B,gate\n",
        "demands": "reservoir,demand,value\nB,100,1\n",
        "outlets": csv("link,volume,capacity", (("gate", *point) for point in table)),
        "scenarios": sequences(only=[0, 0]),
    }
    return basin(**usual | tables)


def test_only_the_rules_take_an_outlet_that_is_not_concave():
    found = gated(((0, 0), (60, 6), (100, 50)))
    assert bp.run(found).flows.flow.tolist() == approx([50, 5])
    with pytest.raises(bp.InputError, match=r"outlets.csv, row 3.*bends upward at a volume of 60"):
        bp.plan(found)


def test_a_fixed_order_is_cut_to_what_the_outlet_passes():
    inflow = np.zeros((2, 2, 2))
    inflow[1, 0, 0] = -20
    trace = followed(gated(((0, 0), (100, 50))), [50, 25], [50, 25], inflow)
    assert trace.volume[1, 0].tolist() == approx([25, 15])
    assert trace.bought[1, 1].tolist() == approx([0, 10])


def test_later_seasons_open_an_outlet_at_their_own_volume():
    found = gated(((0, 0), (100, 50)), toml="periods = 1", scenarios=sequences(only=[0]))
    # A unit more passes half at once, and leaves half for later: 0.5·(0.5 + 0.5·w) = w.
    assert bp.carryover(found, discount=0.5).basin.carryover[2].value == approx(1 / 3, rel=0.02)


def test_diagnosis_names_the_outlet_the_ratio_and_the_share():
    with pytest.raises(bp.InfeasibleError, match="outlet gate would have to pass 10 more"):
        bp.plan(gated(((0, 0), (100, 50)), links="from,to,name,period,minimum\nA,B,gate,1,60\n"))
    tables = {
        "demands": "reservoir,demand,minimum,value,group\nA,4,4,1,canal\n",
        "links": "from,capacity,group\nA,1,river\n",
        "limits": "group,minimum,per\nriver,0.5,canal\n",
    }
    with pytest.raises(bp.InfeasibleError, match="takes 1 less than its minimum multiple of canal"):
        bp.plan(basin(**tables))
    demands = "reservoir,period,demand,minimum,value,one_share\nA,1,8,8,1,yes\nA,2,80,0,1,yes\n"
    with pytest.raises(bp.InfeasibleError, match="A cannot be promised one share"):
        bp.plan(basin(demands=demands))


def test_an_infeasible_basin_with_turbines_is_explained():
    links = "from,minimum,efficiency,tailwater,energy_price\nA,50,0.8,100,1\n"
    with pytest.raises(bp.InfeasibleError, match="carries 20 hm3 less than its minimum"):
        bp.plan(basin(**dam(links=links)), method="deterministic")


def in_total(bounds="0.5,"):
    return write(
        reservoirs="reservoir,capacity,initial,final\nA,100,90,0\n",
        demands="reservoir,period,demand,value,group\nA,1,40,2,canal\nA,2,40,1,canal\n",
        links="from,period,group\nA,2,river\n",
        limits=f"group,over,minimum,maximum,per\nriver,total,{bounds},canal\n",
        scenarios=sequences(only=[0, 0]),
    )


def test_a_replan_owes_the_ratio_on_what_has_gone():
    folder = in_total()
    first = bp.plan(folder)
    assert first.releases.release.tolist() == approx([40, 20])
    rest = bp.replan(folder, from_period=2, volumes={"A": 35}, so_far=first)
    assert rest.releases.release.tolist() == approx([40, 10])  # the river gets 25 of the 35


def test_the_rules_say_when_a_ratio_has_to_give():
    folder = write(
        demands="reservoir,demand,value,group\nA,4,1,canal\n",
        links="from,minimum,group\nA,3,river\n",
        limits="group,maximum,per\nriver,0.5,canal\n",
        scenarios=sequences(only=[4, 0]),
    )
    summary = bp.run(folder).summary()
    assert summary["users"][0]["delivered"] == approx(8)
    assert [(each["limit"], each["volume"]) for each in summary["missed_limits"]] == [
        ("the minimum flow of A to outside", approx(2))
    ]


def test_an_assured_promise_keeps_one_share():
    rows = [("A", 1, 10, 1, "yes"), ("A", 2, 10, 2, "yes")]
    demands = csv("reservoir,period,demand,priority,one_share", rows)
    found = basin(demands=demands, shortfall=None, scenarios=sequences(only=[4, 0]))
    assert bp.plan(found, method="assured").releases.release.tolist() == approx([7, 7])


def test_a_saved_plan_keeps_its_energy_and_is_held_to_one_share(tmp_path):
    folder = write(**dam())
    run("plan", folder, "--out", "saved")
    simulated = run_json("simulate", folder, "saved")["methods"]["plan"]
    assert simulated["energy"]["mwh"] == simulated["carry_over"]["energy_value"] == approx(3488)
    bp.write_plan(bp.plan(CASES / "one_share"), "shared")
    table = tmp_path / "shared/releases.csv"
    table.write_text(table.read_text().replace("farms,1,10", "farms,1,5"))
    with pytest.raises(bp.InputError, match="must have one share"):
        bp.simulate(CASES / "one_share", "shared")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_users_floor_on_energy_is_met(solver):
    floor = "model.firm = pyo.Constraint(model.TURBINES, rule=lambda m, *k: m.energy[k] >= 1200)\n"
    model = edited_model(floor, "deterministic")
    plan = bp.plan(basin(**dam()), method="deterministic", model=model, solver=solver)
    first = plan.transfers.flow[0]
    # The second period sends 40 at a head of (60 − first)/2.
    assert 2.18 * 40 * (60 - first) / 2 == approx(1200, rel=1e-5)


def test_a_model_without_the_block_is_refused():
    model = edited_model("", "deterministic")
    text = model.read_text().replace("add_turbines(model)", "").replace("+ m.energy_value", "")
    model.write_text(text)
    with pytest.raises(bp.InputError, match="needs add_turbines"):
        bp.plan(basin(**dam()), method="deterministic", model=model)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_plans_on_sequences_earn_their_objective_when_simulated(seed):
    random = np.random.default_rng(seed)
    inflow = {f"s{n}": random.integers(0, 40, 4) for n in range(5)}
    found = basin(**dam(4, (CONCAVE, S_SHAPED)[seed % 2], scenarios=sequences(**inflow)))
    compared = bp.compare(found, ["scenario", "adaptive"]).summary()["methods"]
    fixed, adapting = (bp.plan(found, method=each) for each in ("scenario", "adaptive"))
    assert compared["scenario"]["carry_over"]["mean_profit"] == approx(fixed.objective)
    assert fixed.objective * 0.99 < adapting.operated["mean_profit"] < adapting.objective * 1.003
    cautious = bp.plan(found, method="scenario", cvar_weight=0.5, cvar_level=0.8)
    assert cautious.objective < fixed.objective


def test_a_basin_without_prices_has_its_energy_in_mwh_alone():
    """2 hm3 fall 40 m from a lake that the inflow keeps level."""
    lake = basin(
        toml='periods = 1\nperiod_length = "month"\nstart = "January"\nvolume_unit = "hm3"\n',
        reservoirs="reservoir,capacity,initial,final,timing\nA,100,60,0,same-period\n",
        areas=csv("reservoir,volume,level", (("A", *point) for point in CONCAVE)),
        demands="reservoir,demand,priority\nA,1,1\n",
        links="from,name,capacity,minimum,efficiency,tailwater\nA,turbine,2,2,0.8,100\n",
        scenarios=sequences(only=[3]),
        shortfall=None,
    )
    energy = bp.compare(lake).summary()["methods"]["rules"]["energy"]
    assert energy["mwh"] == approx(2.725 * 0.8 * 40 * 2)
    assert "energy_value" not in str(energy)
