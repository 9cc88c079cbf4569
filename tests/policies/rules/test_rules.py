"""The rules on basins that can be worked by hand, and on cases with independent answers."""

import pytest
from pytest import approx
from support import CASES, basin, edited_model, expected, history, ruled, sequences

import basinplan as bp
from basinplan.policies.rules.season_program import longest_travel_time

LAKE = "reservoir,capacity,initial,timing\nA,100,{},same-period\n"
TWO_LAKES = "reservoir,capacity,initial\nA,100,{}\nB,{},{}\nJ,0,0\n"
YEARLY = 'periods = 1\nperiod_length = "year"\nstart = "January"\n'
HALVES = 'periods = 2\nperiod_length = "6 months"\nstart = "January"\n'


def got(run, user):
    return list(run.deliveries.query("user == @user").delivered)


def sent(run, name):
    return list(run.flows.query("name == @name").flow)


def left(run, reservoir):
    return list(run.volumes.query("reservoir == @reservoir").volume)


@pytest.fixture(params=["simplex", "highs"], autouse=True)
def each_way(request, monkeypatch):
    if request.param == "highs":
        monkeypatch.setattr("basinplan.solving.lexicographic.simplex._MOST_ROWS", 0)


@pytest.mark.parametrize(
    "case", ["equal_shares", "overflow", "drought_source", "travel_time", "upstream_town", "stages"]
)
def test_independent_answers(case):
    found, wanted = bp.run(CASES / case).summary(), expected(CASES / case)["run"]
    found["users"] = {user["user"]: user for user in found["users"]}
    assert found["years"] == wanted.pop("years", 1)
    for part, members in wanted.items():
        for name, figures in members.items():
            assert {key: found[part][name][key] for key in figures} == approx(figures, abs=1e-6)


def test_the_textbook_lake():
    wanted, (town,) = (
        expected(CASES / "one_lake")["run"],
        bp.run(CASES / "one_lake").summary()["users"],
    )
    assert {key: town[key] for key in wanted} == approx(wanted, abs=1e-6)


def test_the_lowest_share_is_raised_and_then_the_next():
    run = bp.run(
        ruled(
            {"A": [0]},
            reservoirs=TWO_LAKES.format(50, 0, 0),
            demands="reservoir,user,demand,priority\nA,small,20,1\nA,large,60,1\nJ,far,40,1\n",
            links="from,to,capacity\nA,J,10\n",
        )
    )
    assert list(run.users.delivered) == approx([10, 30, 10])


def test_users_of_equal_value_share_a_shortage():
    demands = "reservoir,user,demand,value\nA,one,10,2\nA,two,30,2\nA,dear,5,3\n"
    run = bp.run(ruled({"A": [0]}, reservoirs=LAKE.format(25), demands=demands))
    assert list(run.users.delivered) == approx([5, 15, 5])


def test_water_is_held_back_from_a_user_that_values_it_less():
    run = bp.run(
        ruled(
            {"A": [0]},
            reservoirs="reservoir,capacity,initial,hold_value\nA,100,50,2\n",
            demands="reservoir,user,demand,value,shape,curvature\nA,low,10,1,,\nA,high,10,4,quadratic,1\n",
        )
    )
    assert list(run.users.delivered) == approx([0, 5])  # where 4·(1 − d/10) = 2


def test_the_fullest_is_drawn_on_first():
    run = bp.run(
        ruled(
            {"A": [0, 0]},
            reservoirs=TWO_LAKES.format(90, 200, 120),
            demands="reservoir,user,demand,priority\nJ,town,30,1\n",
            links="from,to\nA,J\nB,J\n",
        )
    )
    assert (left(run, "A"), left(run, "B")) == (approx([60, 50]), approx([120, 100]))


def test_minimums_give_in_their_order():
    run = bp.run(
        ruled(
            {"A": [0, 0, 0]},
            reservoirs=LAKE.format(30),
            storage="reservoir,period,minimum\nA,all,10\n",
            demands="reservoir,user,demand,minimum,priority\nA,town,9,0,1\nA,ward,2,2,2\n",
            links="from,name,minimum\nA,river,6\n",
        )
    )
    assert sent(run, "river") == approx([6, 3, 0])
    assert (got(run, "ward"), got(run, "town")) == (approx([2, 0, 0]), approx([9, 0, 0]))
    assert [(each["periods"], each["volume"]) for each in run.summary()["missed_limits"]] == [
        (2, approx(9)),
        (2, approx(4)),
    ]


def test_a_ramp_outlasts_a_minimum_storage_but_not_the_dead_storage():
    run = bp.run(
        ruled(
            {"A": [0, 0]},
            reservoirs="reservoir,capacity,initial,dead\nA,100,20,5\n",
            storage="reservoir,period,minimum\nA,all,15\n",
            demands=None,
            links="from,name,ramp,initial_flow\nA,river,1,11\n",
        )
    )
    assert sent(run, "river") == approx([10, 5])


def test_a_loss_takes_no_more_than_is_there_and_nothing_passes_an_unmet_one():
    run = bp.run(
        ruled(
            {"A": [-9, 2, 4]},
            reservoirs="reservoir,capacity,initial,dead,timing\nA,100,6,5,same-period\n",
            demands="reservoir,user,demand,priority\nA,town,3,1\n",
        )
    )
    assert (left(run, "A"), got(run, "town")) == (approx([0, 2, 5]), approx([0, 0, 1]))


@pytest.mark.parametrize(
    ("inflow", "outlet", "delivered", "through_outlet", "volume"),
    [(30, 0, 30, 0, 50), (30, 20, 30, 0, 50), (30, 45, 45, 45, 35), (90, 45, 60, 0, 50)],
)
def test_only_a_full_reservoir_spills(inflow, outlet, delivered, through_outlet, volume):
    run = bp.run(
        ruled(
            {"A": [inflow]},
            reservoirs="reservoir,capacity,initial,timing,spill_to\nA,50,50,same-period,J\nJ,0,0,,\n",
            demands="reservoir,user,demand,priority\nJ,farms,60,1\n",
            links=f"from,to,name,capacity\nA,J,outlet,{outlet}\n",
        )
    )
    assert got(run, "farms") + sent(run, "outlet") + left(run, "A") == approx(
        [delivered, through_outlet, volume]
    )


def test_a_licence_is_kept_back_for_earlier_priorities_and_renewed_each_year():
    run = bp.run(
        basin(
            toml=HALVES,
            shortfall=None,
            reservoirs=LAKE.format(100),
            demands="reservoir,user,demand,priority,group\nA,town,10,1,L\nA,farms,20,2,L\n",
            limits="group,over,maximum\nL,total,35\n",
            history=history("2000-01", "2001-12", lambda day: 9, step="M"),
        )
    )
    assert (got(run, "town"), got(run, "farms")) == (approx([10] * 4), approx([15, 0, 15, 0]))


def test_a_total_minimum_binds_in_its_last_period():
    run = bp.run(
        ruled(
            {"A": [0, 0, 0]},
            reservoirs=LAKE.format(50),
            demands=None,
            links="from,name,capacity,group\nA,treaty,8,T\n",
            limits="group,over,minimum\nT,total,12\n",
        )
    )
    assert sent(run, "treaty") == approx([0, 0, 8])
    assert run.summary()["missed_limits"][0]["volume"] == approx(4)


def test_water_is_sent_ahead_along_a_chain_and_across_the_years_end():
    chain = basin(
        toml=YEARLY,
        shortfall=None,
        reservoirs="reservoir,capacity,initial\nA,500,500\nM,0,0\nJ,0,0\n",
        demands="reservoir,user,demand,priority\nJ,town,20,1\n",
        links="from,to,delay\nA,M,1\nM,J,2\n",
        history=history("2000-01", "2005-12", lambda day: 0, step="M"),
    )
    assert longest_travel_time(chain.network) == 3
    assert got(bp.run(chain), "town") == approx([0, 0, 0, 20, 20, 20])


def test_looking_ahead_does_not_cut_a_user_early():
    run = bp.run(
        ruled(
            {"A": [0, 0, 0]},
            reservoirs=TWO_LAKES.format(30, 10, 0),
            demands="reservoir,user,demand,priority\nA,town,20,1\n",
            links="from,to,delay\nB,J,2\n",
        )
    )
    assert got(run, "town") == approx([20, 10, 0])


def test_a_stage_lasts_until_its_upper_level_and_the_lowest_share_holds():
    run = bp.run(
        ruled(
            {"A": [0, 0, 30, 30, 0]},
            reservoirs=LAKE.format(40),
            demands="reservoir,user,demand,priority,group\nA,town,10,1,all\n",
            stages="stage,reservoir,below,until\nalert,A,40%,60\ncrisis,A,25,\n",
            restrictions="stage,group,share\nalert,all,80%\ncrisis,town,0.5\n",
        )
    )
    # The lake opens at 40, 30, 22, 47 and 69.
    assert got(run, "town") == approx([10, 8, 5, 8, 10])
    assert run.users.years_failed[0] == 0


def test_a_shortage_across_the_years_end_is_one_spell_and_a_gap_is_told():
    inflow = {2000: (6, 2), 2001: (4, 6), 2003: (6, 3)}
    rows = [
        f"{y}-{m}-01,A,{x}"
        for y, xs in inflow.items()
        for m, x in zip(("01", "07"), xs, strict=True)
    ]
    run = bp.run(
        basin(
            toml=HALVES,
            shortfall=None,
            reservoirs="reservoir,capacity,initial\nA,0,0\n",
            demands="reservoir,user,demand,priority\nA,town,6,1\n",
            history="\n".join(["date,reservoir,inflow", *rows]),
        )
    )
    assert run.users.resilience[0] == approx(2 / 3)
    assert run.users.worst_shortfall_share[0] == approx((4 / 6 + 3 / 6) / 2)
    assert "gap between 2001 and 2003" in run.warnings[-1]
    assert list(run.deliveries.date)[-2:] == ["2003-01-01", "2003-07-01"]


def test_sequences_start_alike_and_are_weighed():
    run = bp.run(
        basin(
            toml="periods = 1",
            shortfall=None,
            reservoirs=LAKE.format(4),
            demands="reservoir,demand,priority\nA,10,1\n",
            scenarios="scenario,reservoir,period,inflow,probability\nd,A,1,1,0.2\nw,A,1,9,0.8\n",
        )
    )
    assert list(run.deliveries.delivered) == approx([5, 10])
    assert (run.users.annual_reliability[0], run.users.volume_reliability[0]) == approx((0.8, 0.9))


@pytest.mark.parametrize(
    ("addition", "delivered"),
    [
        ("sum(m.release['A', 'town', t] for t in m.T) <= 14", [10, 4]),
        ("m.volume['A', 2] >= 33", [10, 7]),
        ("m.release['A', 'town', 2] <= 0.2 * m.volume['A', 1]", [10, 8]),
    ],
)
def test_a_users_constraints_are_kept(addition, delivered):
    lake = ruled(
        {"A": [0, 0]},
        reservoirs=LAKE.format(50),
        demands="reservoir,user,demand,priority\nA,town,10,1\n",
    )
    model = edited_model(
        f"model.mine = pyo.Constraint(rule=lambda m: {addition})\n", "deterministic"
    )
    assert got(bp.run(lake, model=model), "town") == approx(delivered)


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("model.more = pyo.Var(bounds=(0, 1))\nmodel.mine = pyo.Constraint(rule=lambda m: m.more <= m.volume['A', 1])", "variable (more)"),
        ("model.mine = pyo.Constraint(rule=lambda m: m.release['A', '', 1] <= m.predicted_inflow['A', 1])", "mine depends on the inflow"),
    ],
)  # fmt: skip
def test_other_edits_are_refused_by_name_and_leave_the_rules_out_of_a_comparison(addition, words):
    lake, model = basin(), edited_model(addition, "deterministic")
    with pytest.raises(bp.InputError) as refusal:
        bp.run(lake, model=model)
    assert words in str(refusal.value)
    assert words in " ".join(bp.compare(lake, model=model, samples=10).notes)


def test_in_money_a_shortage_costs_its_cut_or_the_shortfall_price():
    priced = basin(
        reservoirs="reservoir,capacity,initial,final,timing\nA,100,10,1,same-period\n",
        demands="reservoir,user,demand,value,cut_cost,late_value\nA,town,6,3,,\nA,farms,4,1,2,0.5\n",
        shortfall="cost\n5\n",
        stages="stage,reservoir,below\ndry,A,12\n",
        restrictions="stage,group,share\ndry,farms,0.5\n",
        scenarios=sequences(dry=[0, 0], wet=[30, 0]),
    )
    # The promise is 6 and 2, worth 40. The dry year cuts 4 and 2, and lacks its final 1.
    # In the wet year the stage ends, and the farms get 2 more.
    rules = bp.compare(priced).summary()["methods"]["rules"]
    assert rules["water_promised"] == approx(16)
    assert rules["carry_over"]["mean_profit"] == approx(40 + (-4 * 5 - 2 * 2 - 5 + 2 * 0.5) / 2)
    tested = bp.backtest(priced, workers=1)
    assert list(tested.by_year.query("method == 'rules'").profit) == approx([11, 41])


def test_the_rules_share_out_what_the_true_area_leaves():
    """The table takes 10 of the 50. The fitted line would take less, and all would then be cut."""
    run = bp.run(
        ruled(
            {"A": [0]},
            reservoirs="reservoir,capacity,initial,timing,evaporation_depth\nA,100,50,same-period,1",
            areas="reservoir,volume,area\nA,0,0\nA,50,10\nA,100,11",
            demands="reservoir,user,demand,priority\nA,town,30,1\nA,farms,30,2",
        )
    )
    assert got(run, "town") + got(run, "farms") == approx([30, 10])


def test_a_drought_source_has_no_minimum_and_no_ramp_once_its_stage_ends():
    run = bp.run(
        ruled(
            {"A": [30, 0]},
            reservoirs="reservoir,capacity,initial\nA,100,40\nWell,100,100",
            demands="reservoir,user,demand,priority\nA,town,1,1",
            links="from,to,name,capacity,minimum,ramp,only_in\nWell,A,bore,5,5,1,dry",
            stages="stage,reservoir,below\ndry,A,50",
        )
    )
    assert (sent(run, "bore"), run.summary()["missed_limits"]) == (approx([5, 0]), [])
