"""The rules on random basins: against Pywr, against their own slower ways, and against physics."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import basin, csv, ruled_tables

import basinplan as bp
from analysis import probes
from analysis.generate_rules import generate_with_stages
from analysis.peers.with_pywr import PywrBasin
from basinplan.policies.rules.season_program import longest_travel_time
from basinplan.studies.reliability.inflow_years import InflowYears


@pytest.mark.filterwarnings("ignore")  # Pywr's own, about pandas
@pytest.mark.parametrize("seed", range(8))
def test_pywr_finds_the_same_deliveries(seed):
    made = generate_with_stages(Path("made"), reservoirs=2 + seed, years=20, seed=seed)
    source = InflowYears.of(staged := bp.read_basin(made), synthetic=200, seed=seed)
    theirs = PywrBasin(staged, source).delivered()
    ours = bp.run(staged, synthetic=200, seed=seed, workers=1).summary()
    assert ours["stages"]["alert"]["years"] > 0
    assert [user["delivered"] for user in ours["users"]] == approx(theirs, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("reservoirs", "daily", "years"), [(20, False, 200), (3, True, 0)])
def test_pywr_2_finds_the_same_total(reservoirs, daily, years, pywr2):
    made = generate_with_stages(Path("made"), reservoirs, years=10, daily=daily)
    theirs = probes.pywr2(made, years, pywr2)["delivered"]
    assert bp.run(made, synthetic=years or None).users.delivered.sum() == approx(theirs, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_mass_is_conserved(seed):
    """The whole record's account, from the saved tables and the basin's rows alone."""
    dry = basin(**ruled_tables(seed))
    run = bp.run(dry)
    volumes, deliveries, flows = run.volumes, run.deliveries, run.flows
    for lake in dry.reservoirs:
        own = volumes[volumes.reservoir == lake.name]
        opening = np.r_[lake.initial, own.volume[:-1]]
        arrives, leaves = np.zeros((2, len(own)))
        for user in dry.demands:
            got = deliveries.query("reservoir == @user.reservoir and user == @user.user").delivered
            leaves += got.to_numpy() * (user.reservoir == lake.name)
            arrives += got.to_numpy() * user.return_share * (user.return_to == lake.name)
        for link in dry.links:
            sent = flows.flow[flows.name == link.name].to_numpy()
            leaves += sent * (link.source == lake.name)
            late = link.delay * np.r_[link.initial_flow or 0, sent[:-1]] + (1 - link.delay) * sent
            arrives += late * (1 - link.loss) * (link.target == lake.name)
        for above in (row.name for row in dry.reservoirs if row.spill_to == lake.name):
            arrives += volumes.spill[volumes.reservoir == above].to_numpy()
        lost = lake.evaporation + lake.evaporation_depth * np.interp(opening, (0, 5, 20), (1, 2, 3))
        left = opening + own.inflow + arrives - leaves - lost - own.spill
        assert own.volume.to_numpy() == approx(np.maximum(left, 0).to_numpy(), abs=1e-7)
        assert (leaves[left < lake.dead - 1e-7] < 1e-7).all()
    assert (deliveries.delivered <= deliveries.allowed).all()
    assert deliveries.query("reservoir == 'A'").groupby("year").delivered.sum().max() < 11 + 1e-7


@pytest.mark.parametrize("seed", range(1, 10))
@pytest.mark.slow
def test_highs_alone_and_one_year_at_a_time_gives_the_same(seed, monkeypatch):
    dry = basin(**ruled_tables(seed))
    quick = bp.run(dry).lived
    monkeypatch.setattr("basinplan.solving.lexicographic.simplex._MOST_ROWS", 0)
    monkeypatch.setattr("basinplan.policies.rules.policy._STEP_COST", 0)
    plain = bp.run(dry).lived
    for name in ("delivered", "flow", "volume", "spill", "stages", "missed"):
        assert getattr(quick, name) * 1.0 == approx(getattr(plain, name) * 1.0, abs=1e-6), name


@pytest.mark.parametrize("seed", range(3))
def test_a_source_that_never_runs_out_gives_the_same_whatever_its_size(seed):
    def delivered(size):
        tables = ruled_tables(seed)
        tables["reservoirs"] = f"{tables['reservoirs'].rstrip()}\nDeep,{size},{size},,,,,,\n"
        tables["links"] = f"{tables['links'].rstrip()}\nDeep,B,well,0.7,,,,,,,,\n"
        return bp.run(basin(**tables)).deliveries.delivered.to_numpy()

    assert delivered(1e9) == approx(delivered(1e4), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_rows_changes_nothing(seed):
    """These basins have delays, so the rules choose when to send as well as to whom."""
    tables, random = ruled_tables(seed), np.random.default_rng(seed)
    shuffled = dict(tables)
    for name in ("reservoirs", "demands", "links"):
        heading, *rows = tables[name].strip().splitlines()
        shuffled[name] = "\n".join([heading, *random.permutation(rows)]) + "\n"
    first, second = (
        bp.run(basin(**each)).deliveries.sort_values(["date", "reservoir", "user"]).delivered
        for each in (tables, shuffled)
    )
    assert list(first) == approx(list(second), abs=1e-7)


def test_short_delays_are_summed_before_they_are_rounded_up():
    names = [f"L{n}" for n in range(12)]
    chain = basin(
        reservoirs=csv("reservoir,capacity,initial", [(name, 9, 9) for name in names]),
        demands="reservoir,demand,priority\nL11,1,1\n",
        links=csv("from,to,delay", [(*pair, 0.1) for pair in pairwise(names)]),
        scenarios="scenario,reservoir,period,inflow\nonly,L0,1,1\nonly,L0,2,1\n",
        shortfall=None,
    )
    assert longest_travel_time(chain.network) == 2


@pytest.mark.slow
def test_common_years_that_skip_a_leap_day_fare_as_they_do_by_themselves(monkeypatch):
    made = generate_with_stages(Path("made"), 3, years=9, daily=True, priorities=True)
    together = bp.run(made)
    monkeypatch.setattr(
        "basinplan.studies.reliability.rule_runs.periods_stand_alone", lambda _: False
    )
    apart = bp.run(made)
    assert together.summary()["stages"]["alert"]["years"] > 0
    for name in ("delivered", "allowed", "flow", "volume", "spill", "stages", "stretch"):
        ours, theirs = (getattr(each.lived, name) * 1.0 for each in (together, apart))
        np.testing.assert_allclose(ours, theirs, atol=1e-8, err_msg=name)
