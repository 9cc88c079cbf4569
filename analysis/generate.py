"""Seeded, made-up basins of any size."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from basinplan.arrays import Array
from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import write_files

_REACH = 12  # a link joins reservoirs at most this far apart in the list


def generate(
    folder: Path,
    reservoirs: int,
    periods: int,
    points: int = 0,
    sequences: int = 0,
    seed: int = 0,
    physics: bool = False,
    dated: bool = False,
) -> Path:
    """Three links and one user for each reservoir, with inflow as points or as sequences.

    A user's value is the same in every period, so the plan has many ties to break.
    """
    random = np.random.default_rng(seed)
    names = [f"R{n + 1}" for n in range(reservoirs)]
    season = np.sin(2 * np.pi * np.arange(periods) / periods)
    size = random.uniform(2, 10, reservoirs)
    mean = np.outer(size, 1 + 0.7 * season)
    capacity = (size * periods * random.uniform(0.15, 0.5, reservoirs) + 2 * size).round(1)
    demand = np.outer(size * random.uniform(0.6, 1.6, reservoirs), 1 - 0.4 * season).round(2)
    value = random.uniform(0.8, 1.6, reservoirs).round(2)
    steps = [step for step in range(-_REACH, _REACH + 1) if step]
    links = [
        [names[n], names[to], round(random.uniform(1, 5), 1), round(random.uniform(0.05, 0.3), 2)]
        for n in range(reservoirs)
        for to in random.permutation(sorted({(n + s) % reservoirs for s in steps} - {n}))[:3]
    ]
    cells = list(np.ndindex(reservoirs, periods))
    tables: dict[str, list[list]] = {
        "reservoirs": [
            ["reservoir", "capacity", "initial"],
            *([name, c, round(c / 2, 1)] for name, c in zip(names, capacity, strict=True)),
        ],
        "demands": [
            ["reservoir", "period", "demand", "value"],
            *([names[n], t + 1, demand[n, t], value[n]] for n, t in cells),
        ],
        "links": [["from", "to", "capacity", "cost"], *links],
        "shortfall": [["cost"], [2.5]],
    }
    inflow = mean[:, :, None] * random.lognormal(
        -0.08, 0.4, (reservoirs, periods, points or sequences)
    )
    if points:
        rows = ([names[n], t + 1, x] for n, t in cells for x in inflow[n, t].round(4).tolist())
        tables["inflows"] = [["reservoir", "period", "inflow"], *rows]
    else:
        inflow = (inflow * random.lognormal(-0.02, 0.2, sequences)).round(4)
        rows = (
            [s + 1, names[n], t + 1, inflow[n, t, s]] for s in range(sequences) for n, t in cells
        )
        tables["scenarios"] = [["scenario", "reservoir", "period", "inflow"], *rows]
    if dated:  # the sequences as the years of a monthly record
        years = tables.pop("scenarios")[1:]
        tables["history"] = [
            ["date", "reservoir", "inflow"],
            *([f"{1700 + s}-{t:02}-01", n, x] for s, n, t, x in years),
        ]
    if physics:
        _add_physics(tables, names, capacity, size, demand)
    files = {folder / f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    settings = f'name = "{reservoirs} reservoirs (made-up data)"\nperiods = {periods}\n'
    if dated:
        settings += 'period_length = "month"\nstart = "January"\n'
    write_files(files | {folder / "basin.toml": settings.encode()})
    return folder


def _add_physics(
    tables: dict[str, list[list]], names: list[str], capacity: Array, size: Array, demand: Array
) -> None:
    """Every column of format 2, each on some or all of the reservoirs, users and links."""

    def extend(table: str, header: list[str], cells: Callable[[int], list]) -> None:
        tables[table] = [
            tables[table][0] + header,
            *(row + cells(n) for n, row in enumerate(tables[table][1:])),
        ]

    periods = demand.shape[1]
    extend(
        "reservoirs",
        ["spill_cost", "evaporation_depth", "target", "target_cost"],
        lambda n: [0.1, 0.05, *([round(0.3 * capacity[n], 1), 0.05] if n % 3 == 0 else ["", ""])],
    )
    extend(
        "demands",
        ["return_to", "return_share", "group"],
        lambda n: [
            names[(n // periods + 1) % len(names)],
            0.1,
            "licence" if n < 3 * periods else "",
        ],
    )
    extend(
        "links", ["delay", "ramp"], lambda n: [0.5 if n % 3 == 0 else 0.0, 2 if n % 3 == 1 else ""]
    )
    tables["areas"] = [["reservoir", "volume", "area"]]
    tables["carryover"] = [["reservoir", "up_to", "value"]]
    for name, full, flow in zip(names, capacity.tolist(), size.tolist(), strict=True):
        tables["areas"] += [[name, 0, round(flow / 5, 2)], [name, full, round(flow, 2)]]
        tiers = ((0.3, 1.4), (0.6, 1.0), (1, 0.5))
        tables["carryover"] += [[name, round(share * full, 1), value] for share, value in tiers]
    tables["limits"] = [
        ["group", "over", "maximum"],
        ["licence", "total", round(0.7 * demand[:3].sum())],
    ]
