"""`basinplan-ipopt`: the Ipopt inside casadi, as an executable that Pyomo can call.

It reads an AMPL .nl file and writes the .sol file, as the `ipopt` program does.
"""

import re
import sys
from pathlib import Path
from typing import Any

# AMPL's result codes: 0-99 solved, 200s infeasible, 300s unbounded, 400s a limit, 500s failure.
_RESULTS = {
    "Solve_Succeeded": 0,
    "Solved_To_Acceptable_Level": 1,
    "Infeasible_Problem_Detected": 200,
    "Diverging_Iterates": 300,
    "Maximum_Iterations_Exceeded": 400,
    "Maximum_CpuTime_Exceeded": 401,
    "Maximum_WallTime_Exceeded": 402,
}
_HEADER_LINES = 10
UNREADABLE = "cannot read an expression"


def main() -> None:
    import casadi

    arguments = [argument for argument in sys.argv[1:] if argument != "-AMPL"]
    if not arguments or arguments[0].startswith("-"):
        print(f"Ipopt {_version(casadi)} (bundled with casadi {casadi.__version__}), ASL(0)")
        return
    problem = Path(arguments[0].removesuffix(".nl") + ".nl")
    options = dict(_option(argument) for argument in arguments[1:])
    try:
        problem.with_suffix(".sol").write_text(_solve(casadi, problem, options))
    except (RuntimeError, OSError) as error:
        sys.exit(str(error).strip().splitlines()[-1])


def _version(casadi: Any) -> str:
    for path in Path(casadi.__file__).parent.glob("include/**/IpoptConfig.h"):
        if match := re.search(r'IPOPT_VERSION "([\d.]+)"', path.read_text()):
            return match[1]
    return "(version unknown)"


def _option(argument: str) -> tuple[str, Any]:
    name, _, text = argument.partition("=")
    for kind in (int, float):
        try:
            return name, kind(text)
        except ValueError:
            continue
    return name, text


def _plain(nl: str) -> str:
    """Without the comments and suffix sections that casadi's reader refuses."""
    lines = nl.splitlines()
    kept, skip = lines[:_HEADER_LINES], 0
    for line in lines[_HEADER_LINES:]:
        if skip:
            skip -= 1
        elif line.startswith("S"):
            skip = int(line.split()[1])
        else:
            kept.append(line.partition("#")[0].rstrip())
    return "\n".join(kept) + "\n"


def _solve(casadi: Any, problem: Path, options: dict[str, Any]) -> str:
    builder = casadi.NlpBuilder()
    nl = problem.read_text("ascii", "replace")  # only its comments hold names
    # The .sol file is ours to write, and the caller removes it even if we are killed.
    scratch = problem.with_suffix(".sol")
    scratch.write_text(_plain(nl), "ascii", "replace")
    try:
        builder.import_nl(str(scratch))
    except RuntimeError as error:
        raise RuntimeError(f"{UNREADABLE}: {' '.join(str(error).split())}") from None
    finally:
        scratch.unlink()
    nlp = {"x": casadi.vertcat(*builder.x), "f": builder.f, "g": casadi.vertcat(*builder.g)}
    settings = {"ipopt": {"sb": "yes"} | options, "print_time": False, "expand": True}
    solver = casadi.nlpsol("ipopt", "ipopt", nlp, settings)
    found = solver(
        x0=builder.x_init, lbx=builder.x_lb, ubx=builder.x_ub, lbg=builder.g_lb, ubg=builder.g_ub
    )
    status = solver.stats()["return_status"]
    # casadi always minimises, and its multipliers have the opposite sign to AMPL's.
    sign = 1 if re.search(r"(?m)^O0 1", nl) else -1
    duals, x = (sign * found["lam_g"]).elements(), found["x"].elements()
    counts = [len(duals), len(duals), len(x), len(x)]
    lines = [f"Ipopt {_version(casadi)}: {status}", "", "Options", 3, 1, 1, 0, *counts, *duals, *x]
    return "\n".join(map(str, lines)) + f"\nobjno 0 {_RESULTS.get(status, 500)}\n"
