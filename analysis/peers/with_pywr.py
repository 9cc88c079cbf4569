"""A basin's rules in Pywr, which solves one linear program for each period too.

It covers basins with values and hold values, same-period timing, and stages that are nested and
drawn on one sum of reservoirs. Each period is one of Pywr's days, so that its flows are volumes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pywr import nodes, parameters
from pywr.core import Model, Scenario
from pywr.parameters.control_curves import ControlCurveIndexParameter
from pywr.recorders import TotalFlowNodeRecorder

from basinplan import Basin
from basinplan.arrays import Array
from basinplan.basin.real_years import YearLayout
from basinplan.studies.reliability.inflow_years import InflowYears

_FIRST_DAY = pd.Timestamp("1700-01-01")


class LaidEndToEnd:
    """A basin's years as one run of periods. Replicates must be of one length, and share their leap
    years."""

    def __init__(self, basin: Basin, years: InflowYears) -> None:
        self._inflow = np.concatenate([years.inflow(batch) for batch in years.batches()])
        self._basin, order = basin, YearLayout(basin, years.has_real_days).sources
        self._is_run = np.ones((self._inflow.shape[1], len(order)), bool)  # [year, period]
        if years.has_real_days:
            self._is_run = years.days(years.batches()[0])[0] > 0
        self.periods = np.broadcast_to(order, self._is_run.shape)[self._is_run]
        self.replicates = len(self._inflow)

    def inflow(self, reservoir: int) -> Array:
        """[period, replicate]"""
        return self._inflow[:, :, reservoir][:, self._is_run].T.copy()

    def curves(self) -> list[Array]:
        """Each stage's share of the capacity, in each period of a year."""
        shares: dict[str, Array] = {}
        for row in self._basin.stages:
            curve = shares.setdefault(row.stage, np.zeros(self._basin.periods))
            curve[row.period - 1 if row.period else slice(None)] = row.below.share  # type: ignore[union-attr]
        return list(shares.values())

    def users(self) -> Iterator[tuple[str, float, list[Array]]]:
        """Each one's reservoir and value, and its demand with no stage and then in each."""
        basin, users = self._basin, self._basin.network.releases
        for n, (reservoir, user) in enumerate(users.names):
            demand = np.zeros(basin.periods)
            demand[users.period[users.owner == n]] = users.maximum[users.owner == n]
            shares = {row.stage: row.share for row in basin.restrictions if row.group == user}
            by_stage = [1.0, *(shares.get(name, 1.0) for name in basin.drought_stages.names)]
            allowed = [share * demand for share in np.minimum.accumulate(by_stage)]
            yield reservoir, users.rows[np.argmax(users.owner == n)].value, allowed


class PywrBasin:
    """Each replicate is a Pywr scenario."""

    def __init__(self, basin: Basin, years: InflowYears, solver: str = "glpk") -> None:
        self.basin, self._years = basin, LaidEndToEnd(basin, years)
        last = _FIRST_DAY + pd.offsets.Day(len(self._years.periods) - 1)
        self.model = Model(start=_FIRST_DAY, end=last, solver=solver)
        self._lakes = self._add_lakes()
        self._add_links()
        self._totals = self._add_users()

    def delivered(self) -> Array:
        """Run it, and give each user's total over all replicates."""
        self.model.run()
        return np.array([np.sum(total.values()) for total in self._totals])

    def _yearly(self, values: Array) -> Any:
        if not np.ptp(values):
            return parameters.ConstantParameter(self.model, float(values[0]))
        return parameters.ArrayIndexedParameter(self.model, values[self._years.periods])

    def _add_lakes(self) -> dict[str, Any]:
        model, lakes = self.model, {}
        replicates = Scenario(model, "replicate", size=self._years.replicates)
        for n, row in enumerate(self.basin.reservoirs):
            lakes[row.name] = lake = nodes.Storage(
                model,
                row.name,
                max_volume=row.capacity,
                min_volume=row.dead,
                initial_volume=row.initial,
                cost=-row.hold_value,
            )
            flow = parameters.ArrayIndexedScenarioParameter(
                model, replicates, self._years.inflow(n)
            )
            nodes.Catchment(model, f"inflow {n}", flow=flow).connect(lake)
            lake.connect(nodes.Output(model, f"spill {n}"))
        return lakes

    def _add_links(self) -> None:
        for n, row in enumerate(self.basin.links):
            kept = 1 - row.loss
            limits = {"max_flow": row.capacity * kept, "cost": row.cost / kept}
            if row.loss:  # Pywr states all three for the water that arrives
                link = nodes.LossLink(
                    self.model, f"link {n}", loss_factor=row.loss / kept, **limits
                )
            else:
                link = nodes.Link(self.model, f"link {n}", **limits)
            self._lakes[row.source].connect(link)
            link.connect(self._lakes[row.target])

    def _add_users(self) -> list[Any]:
        model, stage, totals = self.model, self._deepest_stage(), []
        for n, (reservoir, value, by_stage) in enumerate(self._years.users()):
            allowed = list(map(self._yearly, by_stage))
            output = nodes.Output(
                model,
                f"user {n}",
                max_flow=parameters.IndexedArrayParameter(model, stage, allowed),
                cost=-value,
            )
            self._lakes[reservoir].connect(output)
            totals.append(TotalFlowNodeRecorder(model, output))
        return totals

    def _deepest_stage(self) -> Any:
        """0 with no stage in force, 1 with the first, and so on."""
        names = self.basin.stages[0].reservoir.split("+")
        summed = nodes.AggregatedStorage(self.model, "sum", [self._lakes[name] for name in names])
        curves = list(map(self._yearly, self._years.curves()))
        return ControlCurveIndexParameter(self.model, summed, curves)
