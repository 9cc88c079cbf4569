"""A model's files: remembered by a saved plan, read afresh by each call, and the same on workers."""

import json
import shutil
import sys
from pathlib import Path

import distributed
import pytest
from pytest import approx
from support import basin, edited_model, run, run_json, sequences, write

import basinplan as bp
from basinplan.planning.edits.model_file import ModelFile
from basinplan.progress import watched_by
from basinplan.reporting.progress_bar import ProgressBar

LICENCE = "model.licence = pyo.Constraint(rule=lambda m: sum(m.release.values()) <= {})\n"
BESIDE = "(Path(__file__).parent / 'most.txt')"
WAYS = {
    "on loading": f"from pathlib import Path\nMOST = float({BESIDE}.read_text())\n"
    + LICENCE.format("MOST"),
    "in a rule": "from pathlib import Path\n" + LICENCE.format(f"float({BESIDE}.read_text())"),
    "by numpy": "import numpy\n" + LICENCE.format("float(numpy.loadtxt('most.txt'))"),
    "as a module": "from helper import MOST\n" + LICENCE.format("MOST"),
    "through another": "import outer\n" + LICENCE.format("outer.MOST"),
}


def allow(most, folder=Path()):
    """The files keep their size, and change within a second, as cached bytecode does not notice."""
    (folder / "most.txt").write_text(str(most))
    (folder / "helper.py").write_text(f"MOST = {most}")
    (folder / "outer.py").write_text("from helper import MOST")


@pytest.mark.parametrize("way", WAYS)
def test_each_call_reads_the_models_files_afresh(way):
    lake, model = basin(), edited_model(WAYS[way])
    for most in (3, 5):
        allow(most)
        assert bp.plan(lake, model=model).objective == approx(most)


def test_a_module_that_the_users_script_has_imported_too(monkeypatch):
    allow(3)
    monkeypatch.syspath_prepend(Path().absolute())
    helper = __import__("helper")
    try:
        model = edited_model(WAYS["as a module"])
        assert bp.plan(basin(), model=model).objective == approx(3)
        helper.MOST = 4
        assert bp.plan(basin(), model=model).objective == approx(4)
        allow(5)
        assert bp.plan(basin(), model=model).objective == approx(5)
    finally:
        del sys.modules["helper"]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow
def test_a_sweep_resumes_only_if_those_files_are_unchanged(way):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    options = {"model": edited_model(WAYS[way]), "samples": 10, "workers": 1}
    lake, grid = basin(), {"inflow_scale": [1, 2, 3]}
    for most, kept in ((3, 2), (5, 0)):
        allow(3)
        with pytest.raises(KeyboardInterrupt):
            bp.sweep(lake, grid, progress=interrupt, **options)
        allow(most)
        counts = []
        table = bp.sweep(lake, grid, progress=lambda done, _, c=counts: c.append(done), **options)
        assert (counts[0], list(table.water_promised)) == (kept, approx([most] * len(table)))


@pytest.mark.slow
def test_a_worker_with_another_copy_is_refused_and_one_still_to_come_is_waited_for(capsys):
    allow(3)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:

        class StartsAWorker(ProgressBar):
            def tell(self, message):
                super().tell(message)
                cluster.scale(1)

        def swept(edit):
            model, address = edited_model(edit), cluster.scheduler_address
            return bp.sweep(
                basin(), {"inflow_scale": [1]}, model=model, samples=10, scheduler=address
            )

        with watched_by(StartsAWorker()):
            assert swept(WAYS["as a module"]).water_promised[0] == approx(3)
        assert "has no workers yet. Waiting" in capsys.readouterr().err
        # The caller has read the files, and the worker then finds another copy.
        file = ModelFile.read(edited_model(WAYS["in a rule"]))
        allow(5)
        with (
            distributed.Client(cluster, set_as_default=False) as client,
            pytest.raises(bp.InputError, match=r"most\.txt.*the same copy"),
        ):
            client.submit(lambda: file.model.name).result()


WELL = {
    "reservoirs": "reservoir,capacity,initial,final,timing\nWell,100,100,0,same-period\nA,0,0,0,",
    "demands": "reservoir,demand,value,cut_cost,late_value\nA,10,10,12,5",
    "links": "from,to\nWell,A",
    "shortfall": "cost\n50",
    "scenarios": sequences(wet=[4, 4], dry=[0, 0]),
}
PUMP = (
    "from pathlib import Path\nmodel.most = pyo.Param(default=100)\n"
    "model.pump = pyo.Constraint(model.S, model.ARCS, rule=lambda m, *i: "
    f"m.flow[i] <= m.most + float({BESIDE}.read_text()))\n"
)


@pytest.fixture(params=["plan", "plan.xlsx"])
def ordered(request):
    """Saves a plan in `work`, and gives what a re-plan of it orders down the pipe, with warnings."""
    folder = write("work", **WELL)
    allow(0, folder)
    Path("work/most.dat").write_text("param most := 3;")
    plan = bp.plan(
        folder, model=edited_model(PUMP, "adaptive", "work/mine.py"), data="work/most.dat"
    )
    bp.write_plan(plan, folder / request.param)

    def order(home="work", **options):
        now = bp.replan(
            home, 1, {"Well": 100}, promised=Path(home, request.param), inflow={"A": 0}, **options
        )
        return now.this_period["flows"][0]["flow"], " ".join(now.warnings)

    return order


def test_a_replan_uses_the_plans_model_and_data_even_after_a_move(ordered):
    assert ordered() == ordered(model="work/mine.py") == (approx(3), "")
    shutil.move("work", "moved")
    assert ordered("moved") == (approx(3), "")


@pytest.mark.parametrize(
    ("file", "text", "option", "flow"),
    [
        ("most.dat", "param most := 2;", "data", 2),
        ("most.txt", "1", "model", 4),
        ("mine.py", None, "model", 3),
    ],
)
def test_a_changed_file_is_used_only_if_it_is_named(ordered, file, text, option, flow):
    path = Path("work", file)
    path.write_text(text or path.read_text() + "# changed\n")
    with pytest.raises(
        bp.InputError, match=f"{file}.* has changed since this plan was made.*--{option}"
    ):
        ordered()
    sent, warnings = ordered(**{option: "work/most.dat" if option == "data" else "work/mine.py"})
    assert sent == approx(flow)
    assert "this plan was made" in warnings


@pytest.mark.parametrize(("file", "option"), [("most.dat", "--data"), ("mine.py", "--model")])
def test_a_missing_file_is_named(ordered, file, option):
    Path("work", file).unlink()
    with pytest.raises(
        bp.InputError, match=f"{file}, which is missing. Name that file with {option}"
    ):
        ordered()


def test_a_changed_model_file_is_not_run():
    bp.write_plan(bp.plan(basin(), model=edited_model(LICENCE.format(5))), "plan")
    Path("mine.py").write_text("open('ran', 'w')")
    with pytest.raises(bp.InputError, match="has changed"):
        bp.simulate(basin(), "plan")
    assert not Path("ran").exists()


@pytest.mark.slow
def test_a_plan_that_lists_no_files_or_values_still_serves():
    size = "model.size = pyo.Var(bounds=(0, 3))\nmodel.fits = pyo.Constraint(model.S, model.ARCS, rule=lambda m, *i: m.flow[i] <= m.size)\n"
    well, model = write(**WELL), edited_model(size, "adaptive")
    run("plan", well, "--model", model, "--out", "plan")
    summary = json.loads(Path("plan/summary.json").read_text())
    del summary["made_with"], summary["own_variables"], summary["edits"]
    Path("plan/summary.json").write_text(json.dumps(summary))
    Path("volumes.csv").write_text("reservoir,volume\nWell,90")
    command = ["replan", well, "--from-period", 2, "--volumes", "volumes.csv", "--promised", "plan"]
    assert "own model (mine.py)" in run(*command, code=2).stderr
    now = run_json(*command, "--model", model)
    assert now["this_period"]["flows"][0]["flow"] == approx(3)
    assert "holds no value for size" in now["warnings"][0]
