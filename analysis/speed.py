"""The benchmark: every figure is a ratio or rate from one run on one machine."""

import os
import platform
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from analysis.timing import ROOT, race, require_agreement, run_once
from basinplan.errors import bad_input, suggest
from basinplan.reporting.text import layout

PEER_SECONDS = 180  # HiGHS needs far longer than this on the full scenario program

Figures = Iterator[tuple[str, float, str]]  # what, the figure, and its target


@dataclass(frozen=True)
class Bench:
    scratch: Path
    record: Path
    repeats: int
    tiny: bool

    def _generate(
        self, name: str, reservoirs: int, periods: int, points: int = 0, sequences: int = 0
    ) -> Path:
        # In a process of its own: a child's peak memory counts from this one's.
        folder = self.scratch / name
        if not folder.exists():
            run_once(
                "analysis.probes", "make_basin", folder, reservoirs, periods, points, sequences
            )
        return folder

    def _basin(self, times: int = 1) -> Path:
        sizes = (8 * times, 6, 5) if self.tiny else (100 * times, 52, 30)
        return self._generate(f"points{times}", *sizes)

    def _plan(self, basin: Path, method: str = "stochastic") -> list[object]:
        out = self.scratch / "plan"
        return ["basinplan", "plan", basin, "--method", method, "--out", out, "--force", "--json"]

    def _against_peers(self, basin: Path, repeats: int, **more: list[object]) -> tuple[dict, float]:
        peers: dict[str, list[object]] = {
            n: [f"analysis.peers.with_{n}", basin] for n in ("linopy", "cvxpy")
        }
        runs = race({"basinplan": self._plan(basin), **peers, **more}, repeats)
        require_agreement(
            {n: r.result["objective"] for n, r in runs.items() if n != "deterministic"}, 1e-6
        )
        return runs, runs["basinplan"].seconds / min(runs[name].seconds for name in peers)

    def plan(self) -> Figures:
        basin, program = self._basin(), self.scratch / "segments.lp"
        run_once("analysis.probes", "segment_program", basin, program)
        floor: list[object] = ["analysis.peers.highs_alone", program]
        runs, ratio = self._against_peers(
            basin, self.repeats, deterministic=self._plan(basin, "deterministic"), floor=floor
        )
        ours = runs["basinplan"]
        yield "large plan / faster peer", ratio, "<= 0.333"
        yield "large plan, MB", ours.megabytes, "<= 500"
        yield (
            "large plan / HiGHS alone (solver time)",
            ours.seconds / runs["floor"].result["solver_seconds"],
            "",
        )
        yield "stochastic / deterministic", ours.seconds / runs["deterministic"].seconds, "<= 1.5"

    def scaling(self) -> Figures:
        probe: list[object] = ["analysis.probes", "solver_share"]
        sizes = {f"{times}x": probe + self._plan(self._basin(times))[1:] for times in (1, 10)}
        small, large = race(sizes, self.repeats).values()
        outside = [run.seconds - run.result["solver_seconds"] for run in (small, large)]
        yield "10x reservoirs: time outside the solver", outside[1] / outside[0], "<= 12"
        yield (
            "10x reservoirs: time inside the solver",
            large.result["solver_seconds"] / small.result["solver_seconds"],
            "",
        )
        yield "10x reservoirs: memory", large.megabytes / small.megabytes, "<= 12"

    def small(self) -> Figures:
        repeats = 1 if self.tiny else 3 * self.repeats
        yield (
            "ang_puang / faster peer",
            self._against_peers(ROOT / "data/ang_puang", repeats)[1],
            "<= 1",
        )

    def backtest(self) -> Figures:
        record = self._generate("years", 3, 4, sequences=10) if self.tiny else self.record
        methods = ["--method", "stochastic", "--method", "scenario"]
        ours: list[object] = ["basinplan", "backtest", record, *methods, "--json"]
        contenders = {"all cores": ours, "one core": [*ours, "--workers", 1]}
        runs = race(contenders | {"afresh": ["analysis.probes", "afresh", record]}, 1)
        for method in runs["afresh"].result["methods"]:
            require_agreement(
                {n: r.result["methods"][method]["promised_profit"] for n, r in runs.items()}, 1e-6
            )
        for name in contenders:
            yield (
                f"backtest of {record.name}, {name} / afresh",
                runs[name].seconds / runs["afresh"].seconds,
                "<= 0.2",
            )

    def scenario(self) -> Figures:
        reservoirs, periods, count = (5, 4, 20) if self.tiny else (30, 12, 1000)
        basin = self._generate("sequences", reservoirs, periods, sequences=count)
        peer: list[object] = ["analysis.peers.with_cvxpy", basin]
        contenders = {
            "basinplan": self._plan(basin, "scenario"),
            "cvxpy": [*peer, "HIGHS", PEER_SECONDS],
        }
        ours, theirs = race(contenders, 1).values()
        optimum, what = theirs.result["objective"], "scenario method / CVXPY"
        if optimum is None:
            print(
                "    HiGHS was stopped; Clarabel is finding the full program's optimum", flush=True
            )
            optimum, what = (
                run_once(*peer, "CLARABEL").result["objective"],
                f"{what}, stopped unfinished",
            )
        miss = require_agreement({"basinplan": ours.result["objective"], "cvxpy": optimum}, 1e-4)
        yield what, ours.seconds / theirs.seconds, "<= 0.333"
        yield "scenario method, relative error", miss, "<= 0.0001"

    def simulation(self) -> Figures:
        counts = (1000, 20_000) if self.tiny else (100_000, 10_000_000)
        few, many = race(
            {f"{n:,} samples": ["analysis.probes", "simulation", n] for n in counts}, self.repeats
        ).values()
        yield "Monte Carlo, million reservoir-periods a second", many.result["rate"] / 1e6, ">= 20"
        yield (
            f"Monte Carlo, memory with {counts[1] // counts[0]}x the samples",
            many.megabytes / few.megabytes,
            "<= 1.1",
        )


PARTS = ("plan", "scaling", "small", "backtest", "simulation", "scenario")


def _outcome(figure: float, target: str) -> str:
    if not target:
        return ""
    sign, limit = target.split()
    return (
        "met" if (figure <= float(limit) if sign == "<=" else figure >= float(limit)) else "MISSED"
    )


def run(only: list[str] | None, record: Path, repeats: int, tiny: bool) -> None:
    for part in only or ():
        if part not in PARTS:
            raise bad_input(f"there is no benchmark {part!r}", suggest(part, PARTS))
    versions = ", ".join(f"{name} {version(name)}" for name in ("pyomo", "highspy"))
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}, {versions}"
    )
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), record.absolute(), repeats, tiny)
        for part in only or PARTS:
            print(f"  {part}", flush=True)
            for what, figure, target in getattr(bench, part)():
                rows.append(
                    [what, f"{figure:.3g}", target, "" if tiny else _outcome(figure, target)]
                )
    print(layout("Results", ["", "figure", "target", ""], rows))
