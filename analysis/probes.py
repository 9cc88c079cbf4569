"""Measurements that `speed` runs in processes of their own: python -m analysis.probes NAME ..."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import basinplan


def make_basin(folder: str, arguments: str) -> dict[str, Any]:
    from analysis.generate import generate

    generate(Path(folder), **json.loads(arguments))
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


if __name__ == "__main__":
    probes: dict[str, Any] = {p.__name__: p for p in (make_basin, solver_share, simulation)}
    print(json.dumps(probes[sys.argv[1]](*sys.argv[2:])))
