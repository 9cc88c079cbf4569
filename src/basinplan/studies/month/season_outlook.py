"""The SeasonOutlook type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import iso
from basinplan.display import Displayed
from basinplan.frames import DataFrame, data_frame, dated_frame
from basinplan.planning.plan import Plan, versions
from basinplan.planning.plan_parts import (
    AssuredShare,
)

PERCENTILES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
# How an agency speaks of the season that each reliability allows for.
CONDITIONS = {0.99: "very dry", 0.9: "dry", 0.5: "median", 0.1: "wet"}


class AllocationRow(AssuredShare):
    condition: str
    demand: float
    volume: float


@dataclass(frozen=True, eq=False, repr=False)
class SeasonOutlook(Displayed):
    """What may come.

    Attributes:
        periods: The periods that it covers.
        period_names: Their names, with the real year where that is known.
        dates: The first day of each, as text, or None if the year is not known.
        storage: A DataFrame of the low, median and high volume in each period.
        stages: A DataFrame of the chance of each drought stage in each period.
        allocation: A DataFrame of each user's share if it is very dry, dry, median or wet.
        orders: The Plan for the coming period, if a promise was operated.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    basin: Basin  # the whole season, with the inflow that was looked ahead on
    first_period: int
    opening: Array  # [reservoir]
    probability: Array  # [trace]
    inflow: Array  # [period, reservoir, trace], as is the next
    volume: Array  # at each period's end
    in_force: Array  # [period, stage, trace]
    shares: list[AllocationRow]  # the rows of `allocation`
    orders: Plan | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        names = self.period_names
        return f"<SeasonOutlook of {self.basin.name!r}: {names[0]} to {names[-1]}>"

    @property
    def periods(self) -> list[int]:
        """Their numbers, which go on counting past the season's last."""
        return list(range(self.first_period, self.first_period + len(self.volume)))

    @property
    def period_names(self) -> list[str]:
        if calendar := self.basin.calendar:
            year = self.basin.season_year(self.first_period - 1)
            return calendar.labels(self.periods[-1], year)[self.first_period - 1 :]
        return [str(period) for period in self.periods]

    @property
    def dates(self) -> list[str] | None:
        calendar, year = self.basin.calendar, self.basin.season_year(self.first_period - 1)
        if not (calendar and year):
            return None
        first_days = calendar.spans(np.array([year]), self.periods[-1]).first[0]
        return iso(first_days[self.first_period - 1 :])

    def band(self, values: Array) -> dict[str, Array]:
        """Percentiles over the last axis, weighted by probability. Each is some trace's value."""
        order = np.argsort(values, axis=-1, kind="stable")
        reached = np.cumsum(self.probability[order], axis=-1)
        rising = np.take_along_axis(values, order, -1)
        ranks = {name: (reached < level - 1e-9).sum(axis=-1) for name, level in PERCENTILES.items()}
        return {
            name: np.take_along_axis(rising, np.expand_dims(rank, -1), -1)[..., 0]
            for name, rank in ranks.items()
        }

    def chance(self, happens: Array) -> Array:
        """Over the last axis. What happens in every trace has a chance of exactly 1."""
        return np.where(happens.all(axis=-1), 1.0, happens @ self.probability)

    def summary(self) -> dict[str, Any]:
        """The figures that `basinplan outlook --json` prints."""
        basin, network = self.basin, self.basin.network

        def listed(values: Array) -> dict[str, Any]:
            return {name: each.tolist() for name, each in self.band(values).items()}

        lakes = np.flatnonzero(~network.is_junction)
        return {
            "periods": self.periods,
            "period_names": self.period_names,
            **({"dates": self.dates} if self.dates else {}),
            "traces": len(self.probability),
            **basin.inflow_used.fields(),
            "volume_unit": basin.settings.volume_unit,
            "reservoirs": {network.names[n]: listed(self.volume[:, n]) for n in lakes},
            "total_storage": listed(self.volume.sum(axis=1)),
            "stages": {
                name: {
                    "chance": self.chance(self.in_force[:, n]).tolist(),
                    "chance_at_any_time": float(self.chance(self.in_force[:, n].max(axis=0))),
                }
                for n, name in enumerate(basin.drought_stages.names)
            },
            "inflow": listed(self.inflow.sum(axis=(0, 1))),
            "allocation": self.shares,
            **({"this_period": self.orders.this_period} if self.orders else {}),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "input_sha256": basin.digest,
            "versions": versions(),
        }

    def tables(self) -> dict[str, Sequence[Mapping[str, Any]]]:
        """The rows of `storage`, `stages` and `allocation`."""
        summary = self.summary()
        periods = list(enumerate(zip(self.periods, self.period_names, strict=True)))
        dated = [{"date": date} for date in self.dates or ()] or [{}] * len(periods)
        return {
            "storage": [
                {"reservoir": name, "period": period, "period_name": label}
                | {level: volumes[t] for level, volumes in band.items()}
                | dated[t]
                for name, band in summary["reservoirs"].items()
                for t, (period, label) in periods
            ],
            "stages": [
                {"stage": name, "period": period, "period_name": label, "chance": each["chance"][t]}
                | dated[t]
                for name, each in summary["stages"].items()
                for t, (period, label) in periods
            ],
            "allocation": self.shares,
        }

    @property
    def storage(self) -> DataFrame:
        """The band of closing volume, with a row for each reservoir and period."""
        return dated_frame(self.tables()["storage"])

    @property
    def stages(self) -> DataFrame:
        """The chance that each drought stage is in force in each period."""
        return dated_frame(self.tables()["stages"])

    @property
    def allocation(self) -> DataFrame:
        """Each user's assured share of the rest of the season, at four reliabilities."""
        return data_frame(self.tables()["allocation"])
