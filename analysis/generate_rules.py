"""Seeded, made-up basins with drought stages and a dated record."""

from pathlib import Path

import numpy as np

from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import write_files


def generate_with_stages(
    folder: Path,
    reservoirs: int,
    years: int,
    daily: bool = False,
    priorities: bool = False,
    seed: int = 0,
    unlike: bool = False,
) -> Path:
    """A tree of lakes, each with a town and summer farms, and two stages on their joint storage.

    Each lake has a link down the tree, and every third a dear and leaky pump back. With
    `priorities`, towns share the first and farms the second. Otherwise each has its own value.
    With `unlike`, the first town's demand grows through the year, so that no two periods are alike.
    """
    random, periods = np.random.default_rng(seed), 365 if daily else 12
    names = [f"Lake {n + 1}" for n in range(reservoirs)]
    size = random.uniform(100, 400, reservoirs)  # a year's mean inflow
    summer = f"{periods // 2 + 1}-{periods}"

    def some(low: float, high: float) -> float:
        return round(random.uniform(low, high), 4)

    tables: dict[str, list[list]] = {
        "reservoirs": [["reservoir", "capacity", "initial", "dead", "timing", "hold_value"]],
        "demands": [
            ["reservoir", "user", "period", "demand", "priority" if priorities else "value"]
        ],
        "links": [["from", "to", "capacity", "cost", "loss"]],
        "restrictions": [["stage", "group", "share"]],
    }
    for n, (name, mean) in enumerate(zip(names, size.tolist(), strict=True)):
        capacity, usual, hold = mean * some(0.5, 1), mean / periods, some(1, 2)
        volumes = (round(share * capacity, 2) for share in (1, 0.8, 0.05))
        tables["reservoirs"].append([name, *volumes, "same-period", "" if priorities else hold])
        town, farms, values = f"town {n + 1}", f"farms {n + 1}", (some(30, 40), some(10, 18))
        tables["demands"] += [
            [name, town, "", usual * some(0.25, 0.45), 1 if priorities else values[0]],
            [name, farms, summer, usual * some(0.6, 1), 2 if priorities else values[1]],
        ]
        tables["restrictions"] += [
            ["alert", farms, 0.7],
            ["emergency", farms, 0.2],
            ["emergency", town, 0.85],
        ]
        if n:
            below = names[random.integers(max(n - 3, 0), n)]
            tables["links"].append([name, below, usual * some(1, 2), some(0.01, 0.05), ""])
            if n % 3 == 1:
                tables["links"].append([below, name, usual * some(0.2, 0.4), some(1, 2), 0.04])
    if unlike:
        name, town, _, demand, worth = tables["demands"][1]
        growing = enumerate(np.linspace(0.9, 1.1, periods).tolist(), 1)
        tables["demands"][1:2] = [[name, town, t, demand * share, worth] for t, share in growing]
    whole = "+".join(names)
    tables["stages"] = [
        ["stage", "reservoir", "period", "below"],
        ["alert", whole, "", "40%"],
        ["alert", whole, summer, "55%"],
        ["emergency", whole, "", "28%"],
    ]

    wetness = np.zeros(years)
    for year, shock in enumerate(random.normal(0, 0.3, years)):
        wetness[year] = 0.3 * wetness[year - 1] + shock
    season = 1 + 0.7 * np.sin(2 * np.pi * np.arange(periods) / periods)
    inflow = np.exp(wetness - 0.05)[:, None, None] * np.outer(season, size / periods)
    inflow *= random.lognormal(-0.08, 0.4, inflow.shape)
    step = "D" if daily else "M"
    dates = np.arange(*np.array(["1900", str(1900 + years)], f"M8[{step}]"))
    days = dates.astype("M8[D]").astype(str)
    # 29 February repeats the 28th.
    in_common_years = np.cumsum(~np.char.endswith(days, "02-29")) - 1
    cells = inflow.reshape(-1, reservoirs).round(4)[in_common_years]
    rows = ([day, *each] for day, each in zip(days.tolist(), cells.tolist(), strict=True))
    tables["history"] = [["date", *names], *rows]

    settings = (
        f'name = "{reservoirs} lakes with stages (made-up data)"\nperiods = {periods}\n'
        f'period_length = "{"day" if daily else "month"}"\nstart = "January"\n'
    )
    files = {folder / f"{name}.csv": csv_bytes(rows) for name, rows in tables.items() if rows[1:]}
    write_files(files | {folder / "basin.toml": settings.encode()})
    return folder


def generate_replicates(file: Path, basin: str, replicates: int, seed: int = 0) -> None:
    """Dated replicates of a basin's daily record, each with its years and days scaled at random."""
    import pandas as pd

    random, record = np.random.default_rng(seed), pd.read_csv(Path(basin, "history.csv"))
    years = pd.factorize(record["date"].str[:4])[0]
    inflow = record.set_index("date")
    with file.open("w", encoding="utf-8", newline="") as stream:
        for number in range(1, replicates + 1):
            wetness = random.lognormal(-0.02, 0.2, years.max() + 1)[years, None]
            table = (inflow * wetness * random.lognormal(-0.02, 0.2, inflow.shape)).round(4)
            table.assign(replicate=number).to_csv(stream, header=number == 1)
