"""Measurements that `speed` runs in processes of their own: python -m analysis.probes NAME ..."""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import basinplan
from basinplan.basin.rows import Named


def make_basin(folder: str, arguments: str) -> dict[str, Any]:
    from analysis.generate import generate

    generate(Path(folder), **json.loads(arguments))
    return {}


def make_stepped_basin(folder: str, arguments: str) -> dict[str, Any]:
    from analysis.generate_steps import generate_in_steps

    generate_in_steps(Path(folder), **json.loads(arguments))
    return {}


def make_replicates(file: str, arguments: str) -> dict[str, Any]:
    from analysis.generate_rules import generate_replicates

    generate_replicates(Path(file), **json.loads(arguments))
    return {}


def pyomo_solve(results: str, *arguments: str) -> dict[str, Any]:
    """Run Pyomo's own command, and read the objective from the results that it saves."""
    from pyomo.scripting.pyomo_main import main

    main(["solve", *arguments, f"--save-results={results}"])
    with Path(results).open(encoding="utf-8") as lines:
        return {"objective": float(next(line for line in lines if "Value:" in line).split()[1])}


def at_fixed_head(source: str, folder: str) -> dict[str, Any]:
    """Write the basin with each turbine as a link that pays, at the head of its opening volume."""
    from dataclasses import replace

    from basinplan.basin.changes import without_dam_works

    basin = basinplan.read_basin(source)
    network, turbines = basin.network, basin.network.turbines
    plain = without_dam_works(basin).network.transfers
    links = [replace(row, period=key[-1]) for key, row in zip(plain.keys, plain.rows, strict=True)]
    for k, entry in enumerate(turbines.entry):
        rate = turbines.factor[k] * turbines.tables[k].at(network.initial[turbines.source[k]])
        link, most = links[entry], turbines.most[k] / rate
        cost = float(link.cost - turbines.price[k] * rate)
        links[entry] = replace(link, cost=cost, capacity=float(min(link.capacity, most)))
    basinplan.write_basin(replace(basin, links=tuple(links)), folder)
    return {}


def with_constants(source: str, folder: str) -> dict[str, Any]:
    """The same basin with each formula's mean on the record in the cells that name it.

    A stage that watches a formula watches the first reservoir instead.
    """
    basin = basinplan.read_basin(source)
    means = basinplan.run(basin).formulas.groupby("name").value.mean()
    first = basin.reservoirs[0]

    def plain(row: Any) -> Any:
        named = {c: cell for c in row.columns() if isinstance(cell := getattr(row, c), Named)}
        return replace(row, **{c: max(float(means[cell.name]), 0.01) for c, cell in named.items()})

    tables = ("reservoirs", "storage", "demands", "links", "limits", "restrictions")
    rows: dict[str, Any] = {name: tuple(map(plain, getattr(basin, name))) for name in tables}
    rows["stages"] = tuple(
        replace(row, reservoir=first.name, below=0.7 * first.capacity, until=None)
        if basin.is_figure(row.reservoir)
        else row
        for row in basin.stages
    )
    basinplan.write_basin(replace(basin, formulas=(), series=(), **rows), folder)
    return {}


def solver_share(*arguments: str) -> dict[str, Any]:
    """Run the real command, timing what is spent inside HiGHS."""
    import highspy

    from basinplan.cli.main import main

    solve, spent = highspy.Highs.run, []

    def timed(highs: Any) -> Any:
        started = time.perf_counter()
        status = solve(highs)
        spent.append(time.perf_counter() - started)
        return status

    highspy.Highs.run = timed
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as ending:
        if ending.code:
            raise
    return {"solver_seconds": sum(spent)}


def simulation(samples: str) -> dict[str, Any]:
    """One plan, with the draws, both accountings and the reliability figures."""
    from basinplan.simulation.monte_carlo import draws, follow_schedules

    plan = basinplan.plan(basinplan.example("ang_puang"))
    started = time.perf_counter()
    follow_schedules({"plan": plan.schedule}, draws(plan.basin, int(samples), 0))
    return {
        "rate": int(samples) * plan.basin.network.capacity.size / (time.perf_counter() - started)
    }


def make_staged_basin(folder: str, arguments: str) -> dict[str, Any]:
    from analysis.generate_rules import generate_with_stages

    generate_with_stages(Path(folder), **json.loads(arguments))
    return {}


def rules(folder: str, synthetic: str, solver: str = "") -> dict[str, Any]:
    """Run the rules here, or in Pywr with that solver. Imports and reading are not timed.

    Our time includes making the synthetic years and checking every period; Pywr's does not.
    Compiling our solver, which is done once for a machine, and loading it are not timed either.
    """
    from basinplan.solving.lexicographic.kernel import machine_code
    from basinplan.studies.reliability.inflow_years import InflowYears
    from basinplan.studies.reliability.running import run

    basin, years = basinplan.read_basin(folder), int(synthetic) or None
    source = InflowYears.of(basin, years)
    if solver:
        from analysis.peers.with_pywr import PywrBasin

        started = time.process_time()
        delivered = PywrBasin(basin, source, solver).delivered().sum()
    else:
        # Another basin goes first, for the modules and machine code that are loaded on first use.
        run(
            basinplan.example("millbrook"),
            synthetic=None if machine_code.kept() else 2000,
            workers=1,
        )
        started = time.process_time()
        users = run(basin, synthetic=years, workers=1).summary()["users"]
        delivered = sum(user["delivered"] for user in users)
    rate = len(source) * basin.periods / (time.process_time() - started)
    return {"rate": rate, "delivered": delivered}


def pywr2(folder: str, synthetic: str, python: str) -> dict[str, Any]:
    """The same in Pywr 2, run by that Python. Writing and reading its model are not timed."""
    from analysis.peers import pywr2_model
    from basinplan.studies.reliability.inflow_years import InflowYears

    basin = basinplan.read_basin(folder)
    source = InflowYears.of(basin, int(synthetic) or None)
    script = Path(pywr2_model.__file__).with_name("with_pywr2.py")
    with tempfile.TemporaryDirectory() as scratch:
        pywr2_model.Pywr2Model(basin, source).write(Path(scratch))
        said = subprocess.check_output([python, script, scratch], text=True)
    found = json.loads(said.splitlines()[-1])
    return {"rate": len(source) * basin.periods / found["seconds"], "delivered": found["delivered"]}


if __name__ == "__main__":
    makers = make_basin, make_staged_basin, make_stepped_basin, make_replicates, at_fixed_head
    known = (*makers, with_constants, pyomo_solve, solver_share, simulation, rules, pywr2)
    probes: dict[str, Any] = {probe.__name__: probe for probe in known}
    print(json.dumps(probes[sys.argv[1]](*sys.argv[2:])))
