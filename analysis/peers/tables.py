"""The part of the basin format that the benchmark uses, read without basinplan."""

import csv
import tomllib
from pathlib import Path

import numpy as np


class Tables:
    """One user for each reservoir, stored timing, linear curves and one shortfall price."""

    def __init__(self, folder: Path) -> None:
        def rows(name: str) -> list[dict[str, str]]:
            with (folder / f"{name}.csv").open() as stream:
                return list(csv.DictReader(stream))

        def column(table: list[dict[str, str]], name: str) -> np.ndarray:
            return np.array([float(row[name]) for row in table])

        periods = tomllib.loads((folder / "basin.toml").read_text())["periods"]
        reservoirs, links = rows("reservoirs"), rows("links")
        index = {row["reservoir"]: n for n, row in enumerate(reservoirs)}
        self.shape = len(index), periods
        self.capacity, self.initial = column(reservoirs, "capacity"), column(reservoirs, "initial")
        self.source, self.target = (
            np.array([index[r[end]] for r in links]) for end in ("from", "to")
        )
        self.link_capacity, self.link_cost = column(links, "capacity"), column(links, "cost")
        self.price = column(rows("shortfall"), "cost")[0]
        self.demand, self.value = np.zeros((2, *self.shape))
        for row in sorted(rows("demands"), key=lambda row: bool(row["period"])):
            cell = index[row["reservoir"]], int(row["period"]) - 1 if row["period"] else slice(None)
            self.demand[cell], self.value[cell] = float(row["demand"]), float(row["value"])

        if (folder / "scenarios.csv").exists():
            self.sequences = column(rows("scenarios"), "inflow").reshape(-1, *self.shape)
        else:
            inflows = rows("inflows")
            self.points = column(inflows, "inflow").reshape(*self.shape, -1)
            self.probability = np.full(self.points.shape, 1 / self.points.shape[2])
            if "probability" in inflows[0]:
                self.probability = column(inflows, "probability").reshape(self.points.shape)
