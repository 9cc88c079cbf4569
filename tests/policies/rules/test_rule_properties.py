"""The rules on random basins: against Pywr, against their own slower ways, and against physics."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import basin, ruled_tables

import basinplan as bp
from analysis.generate_rules import generate_with_stages
from analysis.peers.with_pywr import PywrBasin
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
    monkeypatch.setattr("basinplan.solving.lexicographic.bunching._MOST_ENTRIES", 10**9)
    monkeypatch.setattr("basinplan.solving.lexicographic.bunching._FEW_RUNS", -1)
    quick = bp.run(dry).lived
    monkeypatch.setattr("basinplan.solving.lexicographic.bunching._MOST_ENTRIES", 0)
    plain = bp.run(dry).lived
    for name in ("delivered", "flow", "volume", "spill", "stages", "missed"):
        assert getattr(quick, name) * 1.0 == approx(getattr(plain, name) * 1.0, abs=1e-6), name
