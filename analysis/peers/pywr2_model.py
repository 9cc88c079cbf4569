"""A basin's rules as a model for Pywr 2, the rewrite of Pywr in Rust.

It covers what `with_pywr.py` does. Pywr 2 cannot share an environment with Pywr 1, so the model is
written to a folder, for `with_pywr2.py` to run.
"""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.peers.with_pywr import LaidEndToEnd
from basinplan import Basin
from basinplan.arrays import Array
from basinplan.studies.reliability.inflow_years import InflowYears

Part = dict[str, Any]


def _part(kind: str, name: str, **fields: Any) -> Part:
    return {"type": kind, "meta": {"name": name}, **fields}


def _literal(value: float) -> Part:
    return {"type": "Literal", "value": float(value)}


class Pywr2Model:
    """Each replicate is a scenario, and each period one of Pywr's days."""

    def __init__(self, basin: Basin, years: InflowYears) -> None:
        self._basin, self._years = basin, LaidEndToEnd(basin, years)
        self._tables: dict[str, dict[str, Array]] = {"profiles": {}}
        self._nodes: list[Part] = []
        self._parameters: list[Part] = []
        self._edges: list[Part] = []
        self._add_lakes()
        self._add_links()
        self._add_stages()
        self._add_users()

    def write(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        days = pd.date_range("1900-01-01", periods=len(self._years.periods))
        for name, columns in self._tables.items():
            pd.DataFrame({"day": days.date} | columns).to_parquet(folder / f"{name}.parquet")
        lakes = [{"name": name} for name in self._basin.network.names]
        users = [
            {"type": "Node", "name": n["meta"]["name"]}
            for n in self._nodes
            if "user" in n["meta"]["name"]
        ]
        summed = {"type": "Sum"}
        network = {
            "nodes": self._nodes,
            "edges": self._edges,
            "virtual_nodes": [_part("AggregatedStorage", "sum", storage_nodes=lakes)],
            "parameters": self._parameters,
            "time_series": [
                _part("Parquet", name, path=f"{name}.parquet", time_col="day")
                for name in self._tables
            ],
            "metric_sets": [
                {"meta": {"name": "users"}, "metrics": users, "aggregator": {"func": summed}}
            ],
            "outputs": [
                _part(
                    "Memory",
                    "delivered",
                    metric_set="users",
                    aggregation=dict.fromkeys(("time", "scenario", "metric"), summed),
                )
            ],
        }
        model = {
            "metadata": {"title": "basin"},
            "time": {
                "start": str(days[0].date()),
                "end": str(days[-1].date()),
                "timestep": {"type": "Days", "days": 1},
            },
            "scenarios": {"groups": [{"name": "replicate", "size": self._years.replicates}]},
            "network": network,
        }
        (folder / "model.json").write_text(json.dumps(model), encoding="utf-8")

    def _connect(self, *names: str) -> None:
        self._edges += [{"from_node": a, "to_node": b} for a, b in pairwise(names)]

    def _yearly(self, values: Array) -> Part:
        if not np.ptp(values):
            return _literal(values[0])
        profiles = self._tables["profiles"]
        profiles[name := f"profile {len(profiles)}"] = values[self._years.periods]
        return {
            "type": "TimeSeries",
            "name": "profiles",
            "columns": {"type": "Column", "name": name},
        }

    def _add_lakes(self) -> None:
        for n, row in enumerate(self._basin.reservoirs):
            name, columns = f"inflow {n}", {"type": "Scenario", "name": "replicate"}
            self._tables[name] = {str(k): own for k, own in enumerate(self._years.inflow(n).T)}
            self._nodes += [
                _part(
                    "Storage",
                    row.name,
                    max_volume=_literal(row.capacity),
                    min_volume=_literal(row.dead),
                    initial_volume={"type": "Absolute", "volume": row.initial},
                    cost=_literal(-row.hold_value),
                ),
                _part(
                    "Catchment", name, flow={"type": "TimeSeries", "name": name, "columns": columns}
                ),
                _part("Output", f"spill {n}"),
            ]
            self._connect(name, row.name, f"spill {n}")

    def _add_links(self) -> None:
        for n, row in enumerate(self._basin.links):
            name, kept = f"link {n}", 1 - row.loss
            most, cost = _literal(row.capacity * kept), _literal(row.cost / kept)
            if row.loss:
                loss = {"type": "Gross", "factor": _literal(row.loss)}
                self._nodes.append(
                    _part("LossLink", name, max_net_flow=most, net_cost=cost, loss_factor=loss)
                )
            else:
                self._nodes.append(_part("Link", name, max_flow=most, cost=cost))
            self._connect(row.source, name, row.target)

    def _add_stages(self) -> None:
        self._parameters.append(
            _part(
                "ControlCurveIndex",
                "stage",
                phase="Before",
                storage_metric={
                    "type": "VirtualNode",
                    "name": "sum",
                    "attribute": "ProportionalVolume",
                },
                control_curves=list(map(self._yearly, self._years.curves())),
            )
        )

    def _add_users(self) -> None:
        for n, (reservoir, value, by_stage) in enumerate(self._years.users()):
            allowed = f"allowed {n}"
            self._parameters.append(
                _part(
                    "IndexedArray",
                    allowed,
                    phase="Before",
                    index_metric={"type": "Parameter", "name": "stage"},
                    metrics=list(map(self._yearly, by_stage)),
                )
            )
            most = {"type": "Parameter", "name": allowed}
            self._nodes.append(_part("Output", f"user {n}", max_flow=most, cost=_literal(-value)))
            self._connect(reservoir, f"user {n}")
