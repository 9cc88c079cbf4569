"""Running contenders as whole processes, in turn."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

from basinplan.errors import SolverError

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    result: dict[str, Any]


def run_once(*arguments: object, source: Path | None = None) -> Run:
    """Run `python -m ...`, whose output ends with a JSON object.

    `source` is a folder that holds another version of basinplan, to be run instead.
    """
    command = [sys.executable, "-m", *map(str, arguments)]
    # Every contender may cache its bytecode, as it would for a user.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command itself does
    if source:
        environment["PYTHONPATH"] = str(source)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=err, cwd=ROOT, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if process.returncode:
            remedy = "The peers need: pip install cvxpy linopy pywr"
            raise SolverError(f"{' '.join(command[2:])} failed:\n{err.read()[-1500:]}\n{remedy}")
        text = "\n" + out.read()
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Run(seconds, megabytes, json.loads(text[text.rindex("\n{") :]))


def race(
    contenders: dict[str, list[object]],
    repeats: int,
    sources: dict[str, Path] | None = None,
    figure: Callable[[Run], float] = attrgetter("seconds"),
) -> dict[str, Run]:
    """Each contender's median run.

    Args:
        contenders: The arguments of each, for `run_once`.
        repeats: How often each is run.
        sources: The folder of any that runs another version.
        figure: What the runs are ranked by, to find the median.
    """
    runs: dict[str, list[Run]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, arguments in contenders.items():
            runs[name].append(run_once(*arguments, source=(sources or {}).get(name)))
    medians = {}
    for name, each in runs.items():
        medians[name] = run = sorted(each, key=figure)[(repeats - 1) // 2]
        spread = f"{min(r.seconds for r in each):.2f}-{max(r.seconds for r in each):.2f}"
        print(f"    {name}: {run.seconds:.2f} s ({spread}), {run.megabytes:.0f} MB", flush=True)
    return medians


def require_agreement(values: dict[str, float], tolerance: float) -> float:
    miss = (max(values.values()) - min(values.values())) / max(map(abs, values.values()))
    if not miss <= tolerance:
        raise SolverError(f"The contenders disagree, so their times mean nothing: {values}")
    return miss
