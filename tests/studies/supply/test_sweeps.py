"""Sweeps, on local cores and on a real Dask cluster on loopback."""

import os
import signal
import subprocess
import time
from pathlib import Path

import distributed
import pandas as pd
import psutil
import pytest
from pytest import approx
from support import CASES, DATA, basin, run, script

import basinplan as bp
from analysis.generate import generate
from basinplan.basin.factors import FACTORS
from basinplan.parallel.executor import Executor

GRID = {"shortfall_cost": [0.5, 1, 2, 3], "inflow_scale": [0.8, 1, 1.2]}


@pytest.mark.parametrize(
    ("factor", "value", "objective"),
    [
        ("release_value", 2, 2 * 6 - 1.5),
        ("transfer_cost", 2, 6 - 3),
        ("link_capacity", 0.5, 3 * 0.75),
        ("inflow_scale", 0.5, 3 * 0.75),
        ("volume_share", 1, 6 * 0.75),
    ],
)
def test_each_factor_by_hand(factor, value, objective):
    piped = basin(
        toml="periods = 1",
        reservoirs="reservoir,capacity,initial,timing\nA,10,0,same-period\nB,0,0,",
        demands="reservoir,demand,value\nB,9,1",
        links="from,to,capacity,cost\nA,B,6,0.25",
        inflows="reservoir,period,inflow\nA,1,6",
    )
    assert list(bp.sweep(piped, {factor: [value]}, samples=2).mean_profit) == approx(
        [objective] * 4
    )


def test_scaling_all_prices_scales_a_smooth_optimum():
    smooth = doubled = bp.read_basin(CASES / "every_column_smooth")
    for factor in ("release_value", "transfer_cost", "shortfall_cost"):
        doubled = FACTORS[factor](doubled, 2)
    assert bp.plan(doubled).objective == approx(2 * bp.plan(smooth).objective)


def test_the_command_writes_a_table_with_infeasible_rows_and_a_plot():
    run(
        "sweep",
        CASES / "every_column",
        "--vary",
        "link_capacity=0:1:3",
        "--vary",
        "transfer-cost=1,2",
        "--samples",
        50,
    )
    table = pd.read_csv("sweep/sweep.csv")
    assert len(table) == 3 * 2 * 2 * 2
    dry, usual = table.query("link_capacity == 0"), table.query("link_capacity == 1")
    assert set(dry.status) == {"infeasible"}
    assert dry.mean_profit.isna().all()
    assert dry.message.str.contains("town at City gets 2 less").all()
    assert (usual.profit_low < usual.profit_high).all()
    assert Path("sweep/sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "vary",
    [[], ["price=1"], ["inflow_scale=a"], ["volume_share=2"], ["inflow_scale=0:1:999999999"]],
)
@pytest.mark.slow
def test_bad_axes(vary):
    run("sweep", DATA / "simple", *(f"--vary={text}" for text in vary), code=2)


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with distributed.LocalCluster(n_workers=2, **options) as started:
        yield started


@pytest.mark.slow
def test_results_are_identical_wherever_they_run(cluster):
    places = ({"workers": 1}, {"workers": 2}, {"scheduler": cluster.scheduler_address})
    years = bp.read_basin(generate(Path("years"), 3, 4, sequences=11))
    for path in Path("years").iterdir():
        path.unlink()  # workers need no shared disk
    sweeps = [bp.sweep(years, GRID, samples=200, **place) for place in places]
    backtests = [bp.backtest(years, **place).by_year for place in places]
    for first, *others in (sweeps, backtests):
        assert all(first.equals(other) for other in others)


@pytest.mark.slow
def test_a_dask_worker_that_dies_loses_nothing(cluster):
    victims = [worker.pid for worker in cluster.workers.values()]
    killed = []

    def kill_both_once(done, total):
        if done == 2:
            killed.extend(os.kill(pid, signal.SIGKILL) for pid in victims)

    grid = {"shortfall_cost": [1 + n / 10 for n in range(30)]}
    table = bp.sweep(
        DATA / "ang_puang", grid, scheduler=cluster.scheduler_address, progress=kill_both_once
    )
    assert len(killed) == 2
    assert table.equals(bp.sweep(DATA / "ang_puang", grid, workers=1))


def test_a_local_worker_that_dies_loses_nothing():
    marker = Path("died").absolute()

    def square(number):
        if number == 3 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    assert Executor(workers=2).run(square, 6, "squares", "Squaring") == [0, 1, 4, 9, 16, 25]
    assert marker.exists()


def test_a_rerun_resumes_but_only_the_same_work():
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bp.sweep(DATA / "simple", GRID, workers=1, progress=interrupt)
    for seed, kept in ((1, 0), (0, 5), (0, 0)):
        counts = []
        bp.sweep(
            DATA / "simple",
            GRID,
            workers=1,
            seed=seed,
            progress=lambda done, _, c=counts: c.append(done),
        )
        assert counts == list(range(kept, 13))


@pytest.mark.slow
def test_ctrl_c_ends_the_workers_and_keeps_finished_points():
    arguments = ["sweep", DATA / "ang_puang", "--vary", "shortfall_cost=1:2:60", "--workers", "2"]
    process = psutil.Popen(
        [script("basinplan"), *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    while len(list(Path(os.environ["BASINPLAN_CACHE"]).glob("*/[0-9]*"))) < 20:
        assert process.poll() is None
        time.sleep(0.02)
    children = process.children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    alive = psutil.wait_procs(children, timeout=3)[1]
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    assert not Path("sweep").exists()
    assert int(run(*arguments).stderr.split()[0]) >= 20


@pytest.mark.parametrize("worth", ["value", "priority"])
def test_a_point_that_is_no_basin_is_marked_and_the_others_are_run(worth):
    lake = basin(
        demands=f"reservoir,demand,{worth}\nA,2,1\n",
        links="from,to,name,capacity,minimum\nA,,river,2,1\n",
        **({} if worth == "value" else {"shortfall": None}),
    )
    table = bp.sweep(lake, {"link_capacity": [0.25, 1]}, workers=1)
    is_narrow = table.link_capacity == 0.25
    assert set(table.status[is_narrow]) == {"infeasible"}
    assert table.message[is_narrow].str.contains("minimum").all()
    assert len(table[~is_narrow]) and "infeasible" not in set(table.status[~is_narrow])
