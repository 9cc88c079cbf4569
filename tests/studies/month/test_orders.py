"""Orders that an operator would issue, and the chances that are stated with them."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import CASES, basin, ruled_tables, sequences

import basinplan as bp
from basinplan.notebook import as_text

RANKED = "reservoir,user,demand,priority\nA,town,10,1\nA,farms,{farms},2\n"
PRICED = "reservoir,user,demand,value,cut_cost,one_share\nA,farms,25,10,20,{}\n"


def lake(inflows, initial=200, final=0, rank="", **tables):
    """`inflows` has a list for each sequence."""
    usual = {
        "toml": f"periods = {len(inflows[0])}\n",
        "reservoirs": "reservoir,capacity,initial,final,priority,timing\n"
        f"A,200,{initial},{final},{rank},same-period\n",
        "shortfall": "cost\n100\n" if "cut_cost" in tables["demands"] else None,
        "scenarios": sequences(**{f"s{n}": each for n, each in enumerate(inflows)}),
    }
    return basin(**usual | tables)


def promise(read):
    return bp.plan(read, "adaptive" if read.is_priced else "assured")


def delivered(read, volume, inflow=None, t=1):
    seen = None if inflow is None else {"A": inflow}
    found = bp.replan(read, t, {"A": volume}, promised=promise(read), inflow=seen)
    return [user["deliver"] for user in found.this_period["users"]]


def said(result):
    return " ".join(as_text(result).split())


@pytest.mark.parametrize("demands", [RANKED.format(farms=15), PRICED.format("no")])
def test_a_flood_release_is_among_the_orders(demands):
    read = lake([[30, 5], [20, 5]], demands=demands, storage="reservoir,period,capacity\nA,1,50\n")
    known, unknown = (
        bp.outlook(read, 1, {"A": 80}, promised=promise(read), inflow=inflow)
        for inflow in ({"A": 30}, None)
    )
    (spill,) = known.summary()["this_period"]["spills"]
    assert (spill["reservoir"], spill["release"], spill["down_to"]) == ("A", approx(35), 50)
    assert "Also let 35 go from A, to hold it to 50." in said(known)
    (spill,) = unknown.summary()["this_period"]["spills"]
    assert [spill[key] for key in ("release", "least", "most", "chance")] == approx([30, 25, 35, 1])
    assert bp.replan(read, 1, {"A": 30}, promised=promise(read)).this_period["spills"] == []


@pytest.mark.parametrize("one_share", ["yes", "no"])
def test_a_cut_that_is_certain_is_spread(one_share):
    assert delivered(lake([[0] * 4] * 2, demands=PRICED.format(one_share)), 50) == approx([12.5])


def test_a_likely_cut_is_begun_now_only_for_one_share():
    inflows = [[0, 0, 0, 0], [0, 10, 0, 0], [0, 90, 0, 0]]
    # In the median sequence there is 60 for a promise of 100.
    assert delivered(lake(inflows, demands=PRICED.format("yes")), 50) == approx([15])
    assert delivered(lake(inflows, demands=PRICED.format("no")), 50) == approx([25])


def test_a_cut_is_not_spread_where_that_costs_more():
    dearer_now = (
        "reservoir,user,period,demand,value,cut_cost\nA,farms,1,25,10,40\nA,farms,2,25,10,20\n"
    )
    assert delivered(lake([[0, 0]], demands=dearer_now), 30) == approx([25])


def test_one_share_is_no_deeper_than_the_dry_spell_needs():
    # 30 must last two periods, and then there is plenty.
    assert delivered(lake([[0, 0, 100, 0]], demands=PRICED.format("yes")), 30, 0) == approx([15])


def test_a_junior_leaves_enough_for_orders_that_are_given_as_this_one_is():
    """The town needs 20 later. The inflow covers that, but an order cannot count on it unseen."""
    demands = "reservoir,user,period,demand,priority\nA,town,,10,1\nA,farms,1,40,2\n"
    read = lake([[0, 0, 0], *[[0, 12, 12]] * 29], demands=demands)
    assert delivered(read, 40) == approx([10, 20])
    assert delivered(read, 40, inflow=0) == approx([10, 30])


@pytest.mark.parametrize(("reliability", "farms"), [(0.9, 10), (0.5, 20)])
def test_enough_is_judged_at_the_seniors_reliability(reliability, farms):
    demands = (
        "reservoir,user,period,demand,priority,reliability\n"
        f"A,town,,10,1,{reliability}\nA,farms,1,40,2,\n"
    )
    read = lake([[0, 0]] * 3 + [[0, 10]] * 7, demands=demands)
    assert delivered(read, 30, inflow=0) == approx([10, farms])


@pytest.mark.parametrize(("rank", "orders"), [("", [5, 0]), (1, [10, 15]), (3, [10, 20])])
def test_a_reserve_is_kept_from_those_that_it_outranks(rank, orders):
    volume = 60 if rank == "" else 100
    read = lake([[0, 0]] * 10, final=50, rank=rank, demands=RANKED.format(farms=20))
    assert delivered(read, volume) == approx(orders)


def test_a_junior_on_another_lake_is_not_cut_for_nothing():
    read = lake(
        [[0, 0]] * 10,
        reservoirs="reservoir,capacity,initial\nA,200,200\nB,200,200\n",
        demands="reservoir,user,demand,priority\nA,town,10,1\nB,farms,20,2\n",
        links="from,to\nA,B\n",
    )
    orders = bp.replan(read, 1, {"A": 12, "B": 40}, promised=promise(read)).this_period
    assert [user["deliver"] for user in orders["users"]] == approx([6, 20])


@pytest.mark.parametrize("sees_inflow", [False, True])
@pytest.mark.parametrize(
    "demands",
    [RANKED.format(farms=6), PRICED.format("yes").replace("25", "16")],
    ids=["assured", "adaptive"],
)
@pytest.mark.slow
def test_a_stated_chance_is_that_of_following_the_orders(demands, sees_inflow):
    """The river brings one of three amounts in each period, and every way is lived through."""
    amounts = np.random.default_rng(4).gamma(4, 3, 3).round(1).tolist()
    read = lake(list(product(amounts, repeat=4)), demands=demands)

    def kept_from(t, volume, plan, known=None):
        """The chance that the orders state, and the share of ways that keep the promise."""
        inflow = None if known is None else {"A": known}
        orders = bp.replan(read, t, {"A": volume}, promised=plan, inflow=inflow)
        now = orders.this_period
        left = volume - sum(user["deliver"] for user in now["users"])
        outcomes = []
        for came in amounts if known is None else [known]:
            if any(user["cut"] for user in now["users"]) or left + came < -1e-6:
                outcomes.append(0)
            elif t == read.periods:
                outcomes.append(1)
            else:
                nexts = amounts if sees_inflow else [None]
                later = (kept_from(t + 1, max(left + came, 0), orders, each)[1] for each in nexts)
                outcomes.append(np.mean(list(later)))
        return now["keep_chance"], np.mean(outcomes)

    first = amounts[0] if sees_inflow else None
    stated, outcomes = np.array([kept_from(1, v, promise(read), first) for v in (26, 36, 46)]).T
    assert ((outcomes > 0.05) & (outcomes < 0.95)).any()
    assert stated == approx(outcomes, abs=0.01)


def test_an_outlook_takes_every_figure_from_the_same_runs():
    read = lake(
        [[0, 0], [30, 0]],
        demands="reservoir,user,demand,priority\nA,farms,10,1\n",
        stages="stage,reservoir,below\nshortage,A,100\n",
        restrictions="stage,group,share\nshortage,farms,0.5\n",
        areas="reservoir,volume,level (ft)\nA,0,500\nA,200,600\n",
    )
    found = bp.outlook(read, 1, {"A": 80}, issued="2030-01-02")
    figures = found.summary()
    assert found.allocation.share.tolist() == approx([0.5, 0.5, 0.5, 0.75])
    assert (figures["cut_chance"], figures["issued"]) == (1, "2030-01-02")
    assert figures["deliveries"][0]["p90"] == figures["releases"]["A"]["p90"] == approx([5, 10])
    assert figures["reservoirs"]["A"]["p10"] == approx([75, 70])
    assert (figures["levels"]["A"]["p10"], figures["level_unit"]) == (approx([537.5, 535]), "ft")
    assert found.storage["level_p10 (ft)"].tolist() == approx([537.5, 535])
    assert said(found).startswith("The chance of a cut in the rest of the season is 100.0%.")


def test_an_outlooks_energy_is_that_of_a_run():
    dam = bp.read_basin(CASES / "one_dam")
    found = bp.outlook(dam, 1, {row.name: row.initial for row in dam.reservoirs})
    made = bp.run(dam).flows.groupby(["year", "period"]).energy.sum().groupby("period")
    assert found.energy.p50.between(made.min().values - 1e-6, made.max().values + 1e-6).all()
    assert found.energy.p50.sum() > 0


def test_a_user_that_is_heading_for_nothing_is_warned_of_on_a_page_with_no_options():
    read = lake([[0, 0]] * 10, final=50, demands=RANKED.format(farms=20))
    found = bp.outlook(read, 1, {"A": 60}, promised=promise(read), operated_seasons=5)
    assert "farms at A is heading for a period with no water at all" in found.warnings[0]
    assert "lower the reserve" in found.warnings[0]
    bp.write_outlook(found, "page.html")
    words = re.sub(r"(?s)<(style|svg).*?</\1>", "", Path("page.html").read_text())
    assert "no water at all" in words and "issued on 20" in words
    assert not re.search(r"--[a-z]", words)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_holding_back_keeps_to_the_physics_with_every_feature(seed):
    """Operation is put through the independent check, on orders that see no inflow."""
    read = basin(**ruled_tables(seed))
    volumes = {row.name: row.initial / 2 for row in read.reservoirs}
    found = bp.outlook(read, 2, volumes, promised=bp.plan(read, "assured"))
    assert found.summary()["cut_chance"] == approx(1 - found.orders.this_period["keep_chance"])
    assert (found.season.delivered <= found.season.owed + 1e-6).all()


def test_the_reports_table_for_a_basin_with_stages_is_what_its_rules_deliver():
    read = lake(
        [[0, 0]] * 3,
        demands=RANKED.format(farms=10),
        stages="stage,reservoir,below\nshortage,A,100\n",
        restrictions="stage,group,share\nshortage,farms,0.5\n",
    )
    bp.write_report(read, "page.html", workers=1)
    table = re.search(r"(?s)<tbody>(.*?)</tbody>", Path("page.html").read_text())[1]
    rows = [re.findall(r"<td>(.*?)</td>", row)[2:5] for row in table.split("</tr>")[:-1]]
    assert rows[0] == ["shortage", "50.0%", "0.0%"]
    assert rows[1] == rows[2] == ["shortage", "100.0%", "50.0%"]
    assert rows[3] == ["none", "100.0%", "100.0%"]


def test_a_replan_opens_a_drought_source_from_where_its_ramp_had_reached():
    """The bore opens by 1 a period, so it gives 3 and 4 after two periods, not 1 and 2."""
    dry = lake(
        [[0] * 4] * 20,
        initial=0,
        demands="reservoir,user,demand,priority\nA,town,10,1\n",
        links="from,to,name,capacity,ramp,initial_flow,only_in\n,A,bore,40,1,0,dry\n",
        stages="stage,reservoir,below\ndry,A,50\n",
    )
    found = bp.replan(dry, 3, {"A": 0}, "rules")
    assert found.schedule.flow.tolist() == approx([3, 4])
    assert any("Earlier releases and flows" in warning for warning in found.warnings)
