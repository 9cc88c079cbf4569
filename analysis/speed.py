"""The benchmark: every figure is a ratio or rate from one run on one machine."""

import json
import os
import platform
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from analysis.timing import ROOT, race, require_agreement, run_once
from basinplan.errors import bad_input, suggest
from basinplan.reporting.text import layout

LICENCE = """
model.licence = pyo.Constraint(rule=lambda m: sum(m.release["R1", "", t] for t in m.T) <= 10)
model.pumping = pyo.Constraint(rule=lambda m: sum(m.flow.values()) <= 100)
"""

_MOST_FOR_PYWR_1 = 6  # reservoirs; on more it takes long, and is far behind Pywr 2

Figures = Iterator[tuple[str, float, str]]  # what, the figure, and its target


@dataclass(frozen=True)
class Bench:
    scratch: Path
    record: Path
    repeats: int
    tiny: bool
    dams: Path
    earlier: str | None
    pywr2: Path | None  # the Python of an environment that has it

    def _generate(self, name: str, probe: str = "make_basin", /, **arguments: int) -> Path:
        # In a process of its own: a child's peak memory counts from this one's.
        folder = self.scratch / name
        if not folder.exists():
            run_once("analysis.probes", probe, folder, json.dumps(arguments))
        return folder

    def _basin(self, times: int = 1) -> Path:
        reservoirs, periods, points = (8, 6, 5) if self.tiny else (100, 52, 30)
        return self._generate(
            f"points{times}", reservoirs=reservoirs * times, periods=periods, points=points
        )

    def _sequences(self, physics: bool = False) -> Path:
        reservoirs, periods, count = (5, 4, 20) if self.tiny else (30, 12, 200)
        sizes = {"reservoirs": reservoirs, "periods": periods, "sequences": count}
        return self._generate("physics" if physics else "sequences", physics=physics, **sizes)

    def _years(self, reservoirs: int, years: int) -> Path:
        sizes = {"reservoirs": reservoirs, "periods": 12, "sequences": years}
        return self._generate(f"years{reservoirs}x{years}", dated=True, **sizes)

    def _stepped(self, periods: int, years: int, dated: bool = False) -> Path:
        sizes = {"periods": periods, "years": years, "dated": dated}
        return self._generate(f"steps {periods} {dated}", "make_stepped_basin", **sizes)

    def _plan(self, basin: Path, method: str = "stochastic", *more: object) -> list[object]:
        out = self.scratch / "plan"
        return [
            "basinplan",
            "plan",
            basin,
            "--method",
            method,
            "--out",
            out,
            "--force",
            "--json",
            *more,
        ]

    def plan(self) -> Figures:
        basin = self._basin()
        runs = race(
            {
                "basinplan": self._plan(basin),
                "ties kept": self._plan(basin, "stochastic", "--keep-ties"),
                "linopy": ["analysis.peers.with_linopy", basin, "segments"],
                "deterministic": self._plan(basin, "deterministic"),
            },
            self.repeats,
        )
        require_agreement(
            {n: r.result["objective"] for n, r in runs.items() if n != "deterministic"}, 1e-6
        )
        ours, kept, peer, on_mean = runs.values()
        yield "large plan, ties kept / linopy in segments", kept.seconds / peer.seconds, "<= 0.5"
        yield "large plan / linopy in segments", ours.seconds / peer.seconds, "<= 0.75"
        yield "large plan, MB", ours.megabytes, "<= 500"
        yield "stochastic / deterministic", ours.seconds / on_mean.seconds, "<= 1.5"

    def variants(self) -> Figures:
        basin, model = self._sequences(), self.scratch / "licensed.py"
        model.write_text((ROOT / "models/scenario.py").read_text("utf-8") + LICENCE, "utf-8")
        contenders = {
            "plain": (self._plan(basin, "scenario"), ""),
            "with CVaR": (self._plan(basin, "scenario", "--cvar-weight", 0.5), "<= 3"),
            "from an edited model": (self._plan(basin, "scenario", "--model", model), "<= 2"),
            "on GLPK": (self._plan(basin, "scenario", "--solver", "glpk"), "<= 10"),
            "with physics and curves": (self._plan(self._sequences(True), "scenario"), "<= 5"),
        }
        runs = race({name: command for name, (command, _) in contenders.items()}, self.repeats)
        require_agreement(
            {name: runs[name].result["objective"] for name in ("plain", "on GLPK")}, 1e-6
        )
        for name, (_, target) in list(contenders.items())[1:]:
            yield (
                f"scenario plan {name} / plain",
                runs[name].seconds / runs["plain"].seconds,
                target,
            )

    def adaptive(self) -> Figures:
        basin = self._sequences()
        peer: list[object] = ["analysis.peers.with_cvxpy", basin, "HIGHS", "inf", "adaptive"]
        runs = race({"basinplan": self._plan(basin, "adaptive"), "cvxpy": peer}, 1)
        require_agreement({name: run.result["objective"] for name, run in runs.items()}, 1e-6)
        yield "adaptive plan / CVXPY", runs["basinplan"].seconds / runs["cvxpy"].seconds, "<= 0.333"

    def continuous(self) -> Figures:
        record = self._years(2, 4) if self.tiny else self.record
        backtest: list[object] = ["basinplan", "backtest", record, "--json", "--method"]
        contenders: dict[str, list[object]] = {
            "each year alone": [*backtest, "stochastic", "--method", "scenario"],
            "continuous": [*backtest, "adaptive", "--continuous"],
        }
        alone, in_order = race(contenders, 1).values()
        yield (
            f"continuous adaptive backtest of {record.name} / ordinary",
            in_order.seconds / alone.seconds,
            "<= 1.5",
        )

    def steps(self) -> Figures:
        """One basin in coarse and fine periods, with the same counts on both sides."""
        count, finer = (4, 16) if self.tiny else (30, 120)
        effort = "--lookahead", count, "--operated-seasons", count
        plans = {
            f"{periods} periods": self._plan(self._stepped(periods, count), "adaptive", *effort)
            for periods in (12, finer)
        }
        coarse, fine = race(plans, self.repeats).values()
        yield f"adaptive plan, {finer} periods / 12", fine.seconds / coarse.seconds, "<= 12"
        if self.tiny:
            return
        in_order = "--continuous", "--method", "adaptive", "--lookahead", count, "--json"
        backtests: dict[str, list[object]] = {
            name: ["basinplan", "backtest", self._stepped(periods, 40, dated=True), *in_order]
            for name, periods in (("monthly", 12), ("weekly", 52), ("daily", 365))
        }
        monthly, weekly, daily = race(backtests, 1).values()
        yield "continuous backtest, weekly / monthly", weekly.seconds / monthly.seconds, "<= 6"
        yield "continuous backtest, daily / monthly", daily.seconds / monthly.seconds, "<= 45"

    def pyomo(self) -> Figures:
        basin, results = self._sequences(), self.scratch / "results.yml"
        solve = ROOT / "models/scenario.py", basin / "basin.toml", "--solver=highs"
        contenders: dict[str, list[object]] = {
            "pyomo solve": ["analysis.probes", "pyomo_solve", results, *solve],
            "basinplan plan": self._plan(basin, "scenario"),
        }
        runs = race(contenders, self.repeats)
        require_agreement({name: run.result["objective"] for name, run in runs.items()}, 1e-9)
        theirs, ours = runs.values()
        yield "pyomo solve / basinplan plan", theirs.seconds / ours.seconds, "<= 2"

    def versions(self) -> Figures:
        """Each version's report on its own copy of an example, if an earlier one is named."""
        if not self.earlier:
            return
        then, archive = self.scratch / "earlier", self.scratch / "earlier.tar"
        if subprocess.run(["git", "archive", "-o", archive, self.earlier], cwd=ROOT).returncode:
            raise bad_input(f"git knows no version {self.earlier!r}", "Name a commit or a tag.")
        with tarfile.open(archive) as files:
            files.extractall(then, filter="data")
        page = "--out", self.scratch / "report.html", "--force", "--json"
        contenders: dict[str, list[object]] = {
            name: ["basinplan", "report", root / "data/highland", *page]
            for name, root in (("now", ROOT), (self.earlier, then))
        }
        now, before = race(contenders, self.repeats, {self.earlier: then / "src"}).values()
        yield f"report on highland / at {self.earlier}", now.seconds / before.seconds, "<= 0.5"

    def report(self) -> Figures:
        sizes = [(2, 4)] * 3 if self.tiny else [(8, 30), (80, 30), (8, 300)]
        page = ["--out", self.scratch / "report.html", "--force", "--json"]
        contenders: dict[str, list[object]] = {
            f"{n} reservoirs, {years} years": ["basinplan", "report", self._years(n, years), *page]
            for n, years in sizes
        }
        (_, small), *larger = race(contenders, 1).items()
        for name, run in larger or [("the same", small)]:
            yield f"report on {name} / small", run.seconds / small.seconds, "<= 10"
            yield f"report on {name}, MB in the largest process", run.megabytes, "<= 1000"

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
        basin = ROOT / "data/ang_puang"
        peers: dict[str, list[object]] = {
            n: [f"analysis.peers.with_{n}", basin] for n in ("linopy", "cvxpy")
        }
        runs = race({"basinplan": self._plan(basin), **peers}, 1 if self.tiny else 3 * self.repeats)
        require_agreement({name: run.result["objective"] for name, run in runs.items()}, 1e-6)
        yield (
            "ang_puang / faster peer",
            runs["basinplan"].seconds / min(runs[n].seconds for n in peers),
            "<= 1",
        )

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

    def hydropower(self) -> Figures:
        """The same dams with each turbine as a link that pays what it would at one head."""
        basin = self.dams
        fixed = self.scratch / "fixed head"
        run_once("analysis.probes", "at_fixed_head", basin, fixed)
        for method in ("deterministic", "stochastic")[: 1 if self.tiny else 2]:
            contenders = {"head": self._plan(basin, method), "fixed": self._plan(fixed, method)}
            with_head, without = race(contenders, self.repeats).values()
            what = f"{method} plan of {basin.name}, with head / at fixed head"
            yield what, with_head.seconds / without.seconds, "<= 5"
            planning = with_head.result["seconds"] / without.result["seconds"]
            yield "  the same, without imports and reading", planning, ""

    def rules(self) -> Figures:
        """Periods a CPU second, on one core. Pywr 1 has two solvers, and the quicker counts."""
        if not self.pywr2:
            print("    Pywr 2, the faster peer, is left out. Name its Python with --pywr2.")
        days = {"reservoirs": 6, "years": 60, "daily": True}
        jobs: list[tuple[str, dict[str, int], int, str]] = [  # basin, synthetic years, target
            ("6 reservoirs, 100,000 synthetic years", {"reservoirs": 6}, 100_000, ">= 8"),
            ("20 reservoirs, 20,000 synthetic years", {"reservoirs": 20}, 20_000, ">= 6"),
            ("40 reservoirs, 10,000 synthetic years", {"reservoirs": 40}, 10_000, ">= 3"),
            ("200 reservoirs, 1,000 synthetic years", {"reservoirs": 200}, 1000, ">= 1"),
            ("6 reservoirs, 60 daily years", days, 0, ">= 1.5"),
            ("the same, with no two days alike", days | {"unlike": True}, 0, ""),
        ]
        if self.tiny:
            jobs = [("2 reservoirs", {"reservoirs": 2, "years": 5}, 10, ">= 1")]
        for what, own_sizes, synthetic, target in jobs:
            sizes = {"years": 40} | own_sizes
            priced, ranked = (
                self._generate(f"{what} {ranks}", "make_staged_basin", priorities=ranks, **sizes)
                for ranks in (False, True)
            )
            probe: list[object] = ["analysis.probes", "rules"]
            contenders = {
                "values": [*probe, priced, synthetic],
                "priorities": [*probe, ranked, synthetic],
            }
            if sizes["reservoirs"] <= _MOST_FOR_PYWR_1:
                for solver in ("glpk", "glpk-edge"):
                    contenders[f"Pywr 1 {solver}"] = [*probe, priced, synthetic, solver]
            if self.pywr2:
                contenders["Pywr 2"] = ["analysis.probes", "pywr2", priced, synthetic, self.pywr2]
            elif len(contenders) == 2:
                continue
            # A record can take under a second, so one run of it would be mostly noise.
            repeats = 1 if synthetic else 3 * self.repeats
            runs = race(contenders, repeats, figure=lambda run: run.result["rate"])
            ours, shared = runs["values"], runs.pop("priorities")
            require_agreement({name: run.result["delivered"] for name, run in runs.items()}, 1e-9)
            rate = ours.result["rate"]
            yield f"rules on {what}: periods a second", rate, ""
            for peer, wanted in (("Pywr 1", ""), ("Pywr 2", target)):
                if rates := [run.result["rate"] for name, run in runs.items() if peer in name]:
                    yield f"  / {peer}", rate / max(rates), wanted
            yield "  MB", max(ours.megabytes, shared.megabytes), "<= 1000"
            yield "  time with priorities / with values", rate / shared.result["rate"], "<= 2"

    def formulas(self) -> Figures:
        """Whole commands, on one core each."""
        basin, plain = ROOT / "tests/cases/all_formulas", self.scratch / "constants"
        run_once("analysis.probes", "with_constants", basin, plain)
        jobs: dict[str, list[object]] = {"run on the record": ["run"]}
        if not self.tiny:
            jobs["run on 30,000 synthetic years"] = ["run", "--synthetic", 30_000]
            jobs["yield on the record"] = ["yield"]
        for what, (command, *more) in jobs.items():
            contenders: dict[str, list[object]] = {
                name: ["basinplan", command, folder, *more, "--workers", 1, "--json"]
                for name, folder in (("formulas", basin), ("constants", plain))
            }
            named, constant = race(contenders, self.repeats).values()
            target = "<= 1.5" if command == "run" else ""
            yield (
                f"{what}, with formulas / with constants",
                named.seconds / constant.seconds,
                target,
            )

    def replicates(self) -> Figures:
        """The whole command on one core, from a CSV file with a column for each site."""
        years, count = (2, 2) if self.tiny else (48, 400)
        sizes = {"reservoirs": 3, "years": years, "daily": True}
        basin, file = (
            self._generate("supplied", "make_staged_basin", **sizes),
            self.scratch / "sets",
        )
        arguments = json.dumps({"basin": str(basin), "replicates": count})
        run_once("analysis.probes", "make_replicates", file, arguments)
        ran = run_once("basinplan", "run", basin, "--replicates", file, "--workers", 1, "--json")
        require_agreement({"given": years * count, "run": ran.result["years"]}, 0)
        yield f"{count} replicates of {years} daily years at 3 sites, MB", ran.megabytes, "<= 1000"
        yield "  seconds", ran.seconds, ""

    def search(self) -> Figures:
        """Whole commands, on one core each."""
        sizes = {"reservoirs": 2, "years": 5} if self.tiny else {"reservoirs": 6, "years": 40}
        monthly = self._generate("search", "make_staged_basin", **sizes)
        jobs: dict[str, list[object]] = {"40 years on record": [monthly]}
        if not self.tiny:
            jobs["20,000 synthetic years"] = [monthly, "--synthetic", 20_000]
            daily = self._generate("daily search", "make_staged_basin", daily=True, **sizes)
            jobs["40 daily years"] = [daily]
        for what, arguments in jobs.items():
            same = [*arguments, "--workers", 1, "--json"]
            contenders = {
                "run": ["basinplan", "run", *same],
                "yield": ["basinplan", "yield", *same, "--reliability", 0.95],
            }
            once, searched = race(contenders, self.repeats).values()
            yield f"yield / run, on {what}", searched.seconds / once.seconds, "<= 5"


PARTS = (
    *("plan", "variants", "adaptive", "continuous", "report", "scaling", "small", "simulation"),
    *("hydropower", "rules", "formulas", "replicates", "search", "steps", "pyomo", "versions"),
)


def _outcome(figure: float, target: str) -> str:
    if not target:
        return ""
    sign, limit = target.split()
    return (
        "met" if (figure <= float(limit) if sign == "<=" else figure >= float(limit)) else "MISSED"
    )


def run(
    only: list[str] | None,
    record: Path,
    repeats: int,
    tiny: bool,
    dams: Path,
    earlier: str | None,
    pywr2: Path | None,
) -> None:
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
        bench = Bench(
            Path(scratch),
            record.absolute(),
            repeats,
            tiny,
            dams.absolute(),
            earlier,
            pywr2 and pywr2.absolute(),
        )
        for part in only or PARTS:
            print(f"  {part}", flush=True)
            for what, figure, target in getattr(bench, part)():
                rows.append(
                    [what, f"{figure:.3g}", target, "" if tiny else _outcome(figure, target)]
                )
    print(layout("Results", ["", "figure", "target", ""], rows))
