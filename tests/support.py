"""Small basins and commands for the tests. All data here are made up."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import basinplan as bp
from basinplan.planning.options import PlanOptions
from basinplan.policies.lookahead.policy import LookAhead
from basinplan.reporting.promise import screens
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.monte_carlo import follow_schedules
from basinplan.simulation.physics import Physics
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State
from basinplan.simulation.trace import trace_of
from basinplan.simulation.under_rules.rule_profits import rule_profits
from basinplan.studies.promise.comparison import against_baseline

ROOT = Path(__file__).parents[1]
CASES, DATA, MODELS = ROOT / "tests/cases", ROOT / "data", ROOT / "models"
FAULTS = ROOT / "tests/faults"
SOLVERS = ("highs", "glpk", "ipopt")
MONTHLY = 'periods = 12\nperiod_length = "month"\nstart = "October"\nvolume_unit = "hm3"\n'
QUARTERS = 'periods = 4\nperiod_length = "quarter"\nstart = "January"\nvolume_unit = "hm3"\n'

_OUR_DEPRECATION = re.compile(r"src.basinplan.\S+: (Deprecation|Future)Warning")
_SMALL = {
    "toml": "periods = 2\n",
    "reservoirs": "reservoir,capacity,initial,final\nA,100,10,0\n",
    "demands": "reservoir,demand,value\nA,8,1\n",
    "shortfall": "cost\n2.5\n",
    "inflows": "reservoir,period,inflow\nA,1,2\nA,1,4\nA,2,0\n",
}


def write(folder=None, **tables):
    """A small basin with some tables replaced; None leaves one out."""
    folder = Path(folder or tempfile.mkdtemp(dir="."))
    folder.mkdir(exist_ok=True)
    if {"history", "scenarios"} & set(tables):
        tables.setdefault("inflows", None)
    for name, content in (_SMALL | tables).items():
        if content is not None:
            path = folder / ("basin.toml" if name == "toml" else f"{name}.csv")
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def basin(**tables):
    return bp.read_basin(write(**tables))


def problems(path=None, **tables):
    with pytest.raises(bp.InputError) as caught:
        bp.read_basin(path or write(**tables))
    return caught.value.problems


def copy(source, name="basin"):
    return Path(shutil.copytree(source, name))


def shared(path):
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip("third-party records are not part of this repository, and ../shared is absent")
    return found


def script(name):
    return str(Path(sys.executable).with_name(name))


def run(*arguments, program="basinplan", code=0, **options):
    command = [script(program), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280, **options)
    assert "Traceback" not in done.stderr + done.stdout, done.stderr + done.stdout
    assert not _OUR_DEPRECATION.search(done.stderr), done.stderr
    assert done.returncode == code, done.stderr + done.stdout
    return done


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


def pyomo_solve(*arguments, **options):
    return run("solve", *arguments, program="pyomo", **options)


def printed_objective(done):
    """From what `pyomo solve` has printed for one of our models."""
    return float(re.search(r"(?m)^Objective: (\S+)$", done.stdout)[1])


def plan_screen(plan, details=False):
    return screens.plan_screen(plan, against_baseline(plan), details)


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def history(first, last, value=lambda day: 1, name="A", step="D"):
    one = np.timedelta64(1, step)
    days = np.arange(np.datetime64(first, step), np.datetime64(last, step) + one, one)
    days = days.astype("M8[D]")
    return csv("date,reservoir,inflow", ((day, name, value(day)) for day in days.tolist()))


def random_tables(seed, volume=1.0, money=1.0, smooth=False, prefix="R", shuffle=False):
    """A feasible basin that uses most columns. Round numbers make many ties."""
    random = np.random.default_rng(seed)
    count, periods = int(random.integers(1, 6)), int(random.integers(1, 6))
    names = [f"{prefix}{n if prefix == 'R' else 9 - n}" for n in range(count)]

    def some(low, high):
        return int(random.integers(low, high)) * volume

    def price(*choices):
        return random.choice(choices) * money / volume

    def curve(shapes, powers):
        n = random.integers(len(shapes))
        if not smooth or random.random() < 0.3:
            return "", ""
        return shapes[n], random.choice([0.05, 0.3, 0.9]) * powers[n]

    costs = ("quadratic", "cubic", "exp"), (money / volume**2, money / volume**3, 0.3 / volume)
    profits = ("quadratic", "log", "exp"), (1, 3, 2)
    timings = ["stored", "same-period"]
    tables = {
        "reservoirs": (
            "reservoir,capacity,initial,final,dead,timing",
            [
                (n, some(6, 20), some(2, 6), some(0, 3), some(0, 2), random.choice(timings))
                for n in names
            ],
        ),
        "demands": (
            "reservoir,user,demand,value,shape,curvature",
            [
                (name, user, some(1, 6), price(1, 1, 2), *curve(*profits))
                for name in names
                for user in ("town", "farms")[: random.integers(1, 3)]
            ],
        ),
        "links": (
            "from,to,capacity,cost,loss,shape,curvature",
            [
                (a, b, some(1, 6), price(0, 0.1, 0.25), random.choice([0, 0, 0.1]), *curve(*costs))
                for a in names
                for b in [*names, ""]
                if a != b and random.random() < 0.5
            ],
        ),
        "inflows": (
            "reservoir,period,inflow",
            [
                (name, t + 1, some(0, 12))
                for name in names
                for t in range(periods)
                for _ in range(random.choice([1, 3, 16]))
            ],
        ),
        "shortfall": (
            "up_to,cost,shape,curvature",
            [("", price(1.5, 3), *curve(*costs))]
            if random.random() < 0.6
            else [(some(1, 4), price(2), "", ""), ("", price(5), "", "")],
        ),
    }
    if shuffle:
        for _, rows in tables.values():
            random.shuffle(rows)
    return {name: csv(*table) for name, table in tables.items()} | {"toml": f"periods = {periods}"}


def random_basin(seed, **options):
    return basin(**random_tables(seed, **options))


def edited_model(addition, method="stochastic", name="mine.py"):
    path = Path(name)
    path.write_text((MODELS / f"{method}.py").read_text() + addition)
    return path


def expected(case):
    return json.loads((case / "expected.json").read_text())


def sequences(name="A", **inflows):
    """scenarios.csv for one reservoir."""
    rows = ((label, name, t, x) for label, each in inflows.items() for t, x in enumerate(each, 1))
    return csv("scenario,reservoir,period,inflow", rows)


def rich_basin(seed, count=12, smooth=False, periods=None):
    """A feasible basin with every feature of format 2, and sequences."""
    random = np.random.default_rng(seed)
    names, periods = ["A", "B", "C"], periods or int(random.integers(2, 6))

    def maybe(*choices):
        return choices[random.integers(len(choices))]

    def curve(shape):
        return (shape, 0.1) if smooth and random.random() < 0.5 else ("", "")

    tables = {
        "reservoirs": (
            "reservoir,capacity,initial,final,dead,timing,spill_to,spill_cost,target,target_cost,"
            "evaporation_depth",
            [
                (
                    n,
                    maybe(14, 20),
                    10,
                    maybe(0, 3),
                    1,
                    maybe("stored", "same-period"),
                    "",
                    maybe("", 0.3),
                    *maybe(("", ""), (8, 0.2)),
                    maybe(0.1, 0.2, -0.1),
                )
                for n in names
            ]
            + [("J", 0, 0, "", "", "", maybe("B", "C"), "", "", "", "")],
        ),
        "areas": ("reservoir,volume,area", [(n, *p) for n in names for p in ((0, 1), (20, 3))]),
        "demands": (
            "reservoir,user,demand,value,cut_cost,late_value,return_to,return_share,group,shape,curvature",
            [
                (
                    n,
                    user,
                    maybe(2, 3, 5),
                    value,
                    maybe("", value + 0.5),
                    maybe("", 0.4),
                    *maybe(("", ""), ("J", 0.25)),
                    "licence" * (user == "farms"),
                    *curve("quadratic"),
                )
                for n in names
                for user, value in (("town", 2), ("farms", 1))
            ],
        ),
        "links": (
            "from,to,capacity,cost,loss,delay,initial_flow,ramp,group,shape,curvature",
            [
                (
                    a,
                    b,
                    5,
                    maybe(0, 0.1),
                    maybe(0, 0.1),
                    maybe(0, 0.5, 1, 2.25),
                    maybe("", 1),
                    maybe("", 1.5),
                    "pump" * (a == "A"),
                    *curve("quadratic"),
                )
                for a, b in (("A", "B"), ("A", "J"), ("B", "C"), ("C", "A"), ("C", ""))
            ],
        ),
        "limits": (
            "group,period,over,maximum",
            [("licence", "", "total", 4 * periods), ("pump", f"1-{periods}", "each", 6)],
        ),
        "carryover": ("reservoir,up_to,value", [("A", 6, 1.2), ("A", 12, 0.5), ("C", "", 0.3)]),
        "shortfall": maybe(("cost", [(3,)]), ("up_to,cost", [(1, 2.5), ("", 4)])),
        "scenarios": (
            "scenario,reservoir,period,inflow",
            [
                (f"s{s}", n, t + 1, int(random.integers(1, 9)))
                for s in range(count)
                for n in [*names, "J"]
                for t in range(periods)
            ],
        ),
    }
    return basin(
        toml=f"periods = {periods}", **{name: csv(*table) for name, table in tables.items()}
    )


def operated(basin, promise, inflow, **options):
    """The state in which look-ahead operation ends each of the seasons `inflow`."""
    policy, start = LookAhead(basin, PlanOptions(**options)), State.opening(basin.network, promise)
    trial = Trial(policy, Physics(basin), [], start)
    return simulate([trial], inflow.T, np.ones(len(inflow)))[0]


def followed(basin, release, flow, inflow):
    """The trace of fixed orders through the seasons `inflow`."""
    return trace_of(Schedule(basin, np.array(release), np.array(flow)), Physics(basin), inflow)


def profits(schedule, inflow):
    """What a schedule earns in each of the seasons `inflow`."""
    outcome = follow_schedules({"plan": schedule}, [(inflow.T, np.ones(len(inflow)))])["plan"]
    return outcome.last_profits["carry_over"]


def run_profits(basin):
    """What the rules earn in each year of a run."""
    ran = bp.run(basin)
    return rule_profits(ran.layout, ran.lived)


def costing(terms, name="extra"):
    return (
        f"model.{name} = pyo.BuildAction(rule=lambda m: m.profit.set_value(m.profit.expr - "
        f"({terms})))\n"
    )


def ruled(inflow, **tables):
    """A basin with no prices, from one sequence of inflow for each reservoir that is named."""
    rows = ((1, name, t, x) for name, each in inflow.items() for t, x in enumerate(each, 1))
    usual = {"toml": f"periods = {len(next(iter(inflow.values())))}\n", "shortfall": None}
    return basin(**usual | tables, scenarios=csv("scenario,reservoir,period,inflow", rows))


def ruled_tables(seed):
    """A dry basin with a history, stages, priorities or values, and all the physics."""
    random = np.random.default_rng(seed)
    lakes, by_priority, has_delays = ["A", "B", "C"], seed % 3 > 0, seed % 2 == 0

    def maybe(*choices):
        return choices[random.integers(len(choices))]

    reservoirs = [
        (
            *(name, maybe(14, 20), 10, 1, maybe("stored", "same-period"), maybe("", below)),
            *(maybe(0, 0.2, -0.1), maybe(0, 0.3), "" if by_priority else maybe(0, 0.3, 1.5)),
        )
        for name, below in zip(lakes, ("J", "C", ""), strict=True)
    ]
    users = [
        (
            *(name, user, maybe(1, 2, 3), maybe(1, 2, 3), maybe(0, 0, 0.5)),
            *(*maybe(("", ""), ("J", 0.25)), "licence" * (name == "A")),
        )
        for name in [*lakes, "J"]
        for user in ("town", "farms")
    ]
    links = [
        (
            *(a, b, a + b, maybe(2, 5, ""), maybe(0, 0, 1), maybe(0, 0.1), maybe(0, 0.1)),
            *(maybe(0, 0, 0.5, 1) * has_delays, maybe("", 1), maybe("", "", 1.5)),
            *("pump" * (a == "A"), maybe("", "dry") if a == "C" else ""),
        )
        for a, b in (("A", "B"), ("A", "J"), ("J", "B"), ("B", "C"), ("C", "A"), ("C", ""))
    ]
    days = (f"{2000 + year}-{month:02}-01" for year in range(6) for month in (1, 4, 7, 10))
    tables = {
        "reservoirs": (
            "reservoir,capacity,initial,dead,timing,spill_to,evaporation_depth,evaporation,hold_value",
            [*reservoirs, ("J", 0, 0, "", "", maybe("B", ""), "", "", "")],
        ),
        "storage": ("reservoir,period,capacity,minimum", [("A", 2, 8, ""), ("B", 3, "", 6)]),
        "areas": (
            "reservoir,volume,area",
            [(n, *p) for n in lakes for p in ((0, 1), (5, 2), (20, 3))],
        ),
        "demands": (
            f"reservoir,user,demand,{'priority' if by_priority else 'value'},minimum,return_to,"
            "return_share,group",
            users,
        ),
        "links": (
            "from,to,name,capacity,minimum,cost,loss,delay,initial_flow,ramp,group,only_in",
            links,
        ),
        "limits": (
            "group,over,minimum,maximum",
            [("licence", "total", 3, 11), ("pump", "each", "", 6)],
        ),
        "stages": (
            "stage,reservoir,below,until",
            [("dry", "A+B+C", "45%", "60%"), ("local", "A", 4.4, "")],
        ),
        "restrictions": ("stage,group,share", [("dry", "farms", 0.5), ("local", "licence", 0.7)]),
        "history": (
            "date,A,B,C,J",
            [
                (day, *(random.integers(-1, 10, 4) * maybe(0.5, 0.75, 2.25)).tolist())
                for day in days
            ],
        ),
    }
    toml = 'periods = 4\nperiod_length = "quarter"\nstart = "January"\n'
    return {name: csv(*table) for name, table in tables.items()} | {"toml": toml, "shortfall": None}


def on_a_line(first_year=2000, years=8, power=0.5):
    """history.csv of years in quarters, whose later inflow is a power of the first quarter's.

    A's first quarter is 1, 4, 9, ...; its others are twice that to the power. B has 3 times A's.
    """
    rows = []
    for year in range(years):
        first = (year + 1) ** 2
        for month, inflow in zip((1, 4, 7, 10), (first, *[2 * first**power] * 3), strict=True):
            rows.append((f"{first_year + year}-{month:02}-01", inflow, 3 * inflow))
    return csv("date,A,B", rows)


def quarterly(**tables):
    """Two large lakes with such a record. One town takes 1 a quarter."""
    lakes = [("A", 900, 10, "same-period"), ("B", 900, 0, "same-period")]
    usual = {
        "toml": QUARTERS,
        "reservoirs": csv("reservoir,capacity,initial,timing", lakes),
        "demands": "reservoir,user,demand,value\nA,town,1,1\n",
        "history": on_a_line(),
    }
    return write(**usual | tables)


def lone_lake(**tables):
    """One lake with eight years of quarters, which cannot always meet its demand."""
    days = (f"{2000 + n // 4}-{3 * (n % 4) + 1:02}-01" for n in range(32))
    inflow = np.random.default_rng(1).integers(1, 14, 32)
    usual = {"toml": QUARTERS, "history": csv("date,A", zip(days, inflow, strict=True))}
    return basin(**usual | tables)


def forecast(first, probability=None, **traces):
    """scenarios.csv from period `first`. Each trace is a list for A, or lists by reservoir."""
    rows = [
        (label, name, t, x, probability[n] if probability else "")
        for n, (label, each) in enumerate(traces.items())
        for name, inflows in (each if isinstance(each, dict) else {"A": each}).items()
        for t, x in enumerate(inflows, first)
    ]
    return csv("scenario,reservoir,period,inflow,probability", rows)
