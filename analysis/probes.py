"""Measurements that `speed` runs in processes of their own: python -m analysis.probes NAME ..."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import basinplan


def make_basin(folder: str, *sizes: str) -> dict[str, Any]:
    from analysis.generate import generate

    reservoirs, periods, points, sequences, physics = map(int, sizes)
    generate(Path(folder), reservoirs, periods, points, sequences, physics=bool(physics))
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


def segment_program(basin: str, file: str) -> dict[str, Any]:
    """Write the whole Pyomo model, with every segment, for HiGHS alone."""
    import pyomo.environ  # noqa: F401 (registers the writers)

    from basinplan.planning.model_file import shipped_model

    shipped_model("stochastic").model.create_instance(basin).write(file)
    return {}


def afresh(path: str) -> dict[str, Any]:
    """A backtest that builds and solves the whole Pyomo model of each method for each year."""
    from basinplan.basin.changes import with_sequences
    from basinplan.formulation.model import MODELS

    basin = basinplan.read_basin(path)
    years = basin.sequences
    assert years is not None
    means = dict.fromkeys(MODELS, 0.0)
    for year, weight in enumerate(years.probability.tolist()):
        training = with_sequences(basin, years.subset(years.apart_from(year)))
        for method in MODELS:
            plan = basinplan.plan(training, model=Path("models", f"{method}.py"))
            means[method] += weight * plan.objective
    return {"methods": {method: {"promised_profit": mean} for method, mean in means.items()}}


def simulation(samples: str) -> dict[str, Any]:
    """One plan, with the draws, both accountings and the reliability figures."""
    from basinplan.simulation import monte_carlo

    plan = basinplan.plan(basinplan.example("ang_puang"))
    started = time.perf_counter()
    monte_carlo.run(plan.basin, {"plan": plan.decision}, int(samples), 0)
    return {
        "rate": int(samples) * plan.basin.network.capacity.size / (time.perf_counter() - started)
    }


if __name__ == "__main__":
    probes: dict[str, Any] = {
        p.__name__: p for p in (make_basin, solver_share, segment_program, afresh, simulation)
    }
    print(json.dumps(probes[sys.argv[1]](*sys.argv[2:])))
