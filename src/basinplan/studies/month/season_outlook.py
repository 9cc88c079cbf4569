"""The SeasonOutlook type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import iso
from basinplan.basin.changes import by_priority
from basinplan.display import Displayed
from basinplan.frames import DataFrame, data_frame, dated_frame
from basinplan.planning.plan import Plan, versions
from basinplan.planning.plan_parts import (
    AssuredShare,
)
from basinplan.simulation.statistics import weighted_percentile
from basinplan.simulation.under_rules.service import negligible_shortage
from basinplan.studies.operated_periods import OperatedPeriods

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
        issued: The date that it bears.
        periods: The periods that it covers.
        period_names: Their names, with the real year where that is known.
        dates: The first day of each, as text, or None if the year is not known.
        storage: A DataFrame of the low, median and high volume in each period, with any levels.
        releases: The same for all that leaves each reservoir.
        deliveries: The same for what each user gets.
        energy: The same for the energy of all the turbines, in MWh.
        stages: A DataFrame of the chance of each drought stage in each period.
        allocation: A DataFrame of the share of its demand that each user gets in the rest of the
            season, if that is very dry, dry, median or wet.
        orders: The Plan for the coming period, if a promise was operated.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    basin: Basin  # the whole season, with the inflow that was looked ahead on
    issued: str
    first_period: int
    opening: Array  # [reservoir]
    probability: Array  # [trace]
    lived: OperatedPeriods  # in the periods that it covers
    season: OperatedPeriods  # the same runs, to the end of this season
    orders: Plan | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    alarms: tuple[str, ...] = ()  # those of the warnings that its readers must not miss

    def __repr__(self) -> str:
        names = self.period_names
        return f"<SeasonOutlook of {self.basin.name!r}: {names[0]} to {names[-1]}>"

    @property
    def inflow(self) -> Array:
        """[period, reservoir, trace]"""
        return self.lived.inflow

    @property
    def volume(self) -> Array:
        """[period, reservoir, trace], at each period's end."""
        return self.lived.volume

    @property
    def in_force(self) -> Array:
        """[period, stage, trace]"""
        return self.lived.in_force

    def when(self, position: int) -> str:
        """A period in a sentence. One that is named by its first day must not read as that day."""
        name, period = self.period_names[position], f"period {self.periods[position]}"
        if not self.basin.calendar:
            return period
        return f"{period} (from {name})" if name[0].isdigit() else name

    @cached_property
    def _is_cut(self) -> Array:
        """[user, trace]: whether it gets less than its promise, or with none its demand."""
        owed = self.season.owed if self.orders else self.season.demand
        noise = self.basin.network.releases.by_owner(negligible_shortage(self.basin)[:, 0], 0.0)
        return np.any(owed - self.season.delivered > noise.max(axis=1)[:, None], axis=0)

    @cached_property
    def shares(self) -> list[AllocationRow]:
        """The rows of `allocation`."""
        demand, delivered = self.season.demand.sum(axis=0), self.season.delivered.sum(axis=0)
        if not demand.any():
            return []
        met, users = delivered / np.where(demand > 0, demand, np.nan), self.basin.network.releases
        ranks = by_priority(self.basin).network.releases
        priority = np.nanmin(ranks.by_owner(np.array([r.priority for r in ranks.rows]), np.nan), 1)
        asked = np.where(np.ptp(demand, axis=1) > 0, demand @ self.probability, demand[:, 0])
        return [
            {
                "reservoir": reservoir,
                "user": user,
                "priority": int(priority[n]),
                "reliability": chance,
                "share": float(weighted_percentile(met[n], self.probability, 1 - chance)),
                "condition": condition,
                "demand": float(asked[n]),
                "volume": float(weighted_percentile(delivered[n], self.probability, 1 - chance)),
            }
            for chance, condition in CONDITIONS.items()
            for n, (reservoir, user) in enumerate(users.names)
        ]

    def _levels(self) -> dict[str, Any]:
        """For a summary, if any lake has them."""
        network, levels, found = self.basin.network, self.basin.levels, {}
        for n, name in enumerate(network.names):
            if name in levels.tables and not network.is_junction[n]:
                volumes = {"today": self.opening[n]} | self.band(self.volume[:, n])
                found[name] = {key: levels.at(name, each).tolist() for key, each in volumes.items()}
        return {"levels": found, "level_unit": levels.unit} if found else {}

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
        return {
            name: weighted_percentile(values, self.probability, level)
            for name, level in PERCENTILES.items()
        }

    def chance(self, happens: Array) -> Array:
        """Over the last axis. What happens in every trace has a chance of exactly 1."""
        return np.where(happens.all(axis=-1), 1.0, happens @ self.probability)

    def summary(self) -> dict[str, Any]:
        """The figures that `basinplan outlook --json` prints."""
        basin, network = self.basin, self.basin.network

        def listed(values: Array) -> dict[str, Any]:
            return {name: each.tolist() for name, each in self.band(values).items()}

        lakes, lived = np.flatnonzero(~network.is_junction), self.lived
        users = [
            {
                "reservoir": reservoir,
                "user": user,
                "cut_chance": float(self.chance(self._is_cut[n])),
            }
            | {"demand": self.band(lived.demand[:, n])["p50"].tolist()}
            | listed(lived.delivered[:, n])
            for n, (reservoir, user) in enumerate(network.releases.names)
        ]
        return {
            "issued": self.issued,
            "periods": self.periods,
            "period_names": self.period_names,
            **({"dates": self.dates} if self.dates else {}),
            "traces": len(self.probability),
            **basin.inflow_used.fields(),
            "volume_unit": basin.settings.volume_unit,
            "reservoirs": {network.names[n]: listed(self.volume[:, n]) for n in lakes},
            "total_storage": listed(self.volume.sum(axis=1)),
            **self._levels(),
            "releases": {network.names[n]: listed(lived.release[:, n]) for n in lakes},
            "deliveries": users,
            **({"energy": listed(lived.energy[:, 0])} if len(network.turbines) else {}),
            "cut_chance": float(self.chance(np.any(self._is_cut, axis=0))),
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
        """The rows of each of its DataFrames."""
        summary, unit = self.summary(), self.basin.levels.unit
        periods = list(enumerate(zip(self.periods, self.period_names, strict=True)))
        dated = [{"date": date} for date in self.dates or ()] or [{}] * len(periods)

        def rows(names: dict[str, str], columns: Mapping[str, Any]) -> list[dict[str, Any]]:
            return [
                {**names, "period": period, "period_name": label}
                | {name: each[t] for name, each in columns.items()}
                | dated[t]
                for t, (period, label) in periods
            ]

        def levels(name: str) -> dict[str, Any]:
            band = summary["levels"].get(name, dict.fromkeys(PERCENTILES, [np.nan] * len(periods)))
            return {f"level_{key} ({unit})": band[key] for key in PERCENTILES}

        parts = {
            "storage": [
                rows({"reservoir": name}, band | (levels(name) if "levels" in summary else {}))
                for name, band in summary["reservoirs"].items()
            ],
            "stages": [
                rows({"stage": name}, {"chance": each["chance"]})
                for name, each in summary["stages"].items()
            ],
            "releases": [
                rows({"reservoir": name}, each) for name, each in summary["releases"].items()
            ],
            "deliveries": [
                rows(
                    {key: each[key] for key in ("reservoir", "user")},
                    {key: each[key] for key in ("demand", *PERCENTILES)},
                )
                for each in summary["deliveries"]
            ],
            "energy": [rows({}, summary["energy"])] if "energy" in summary else [],
        }
        flat = {name: [row for part in own for row in part] for name, own in parts.items()}
        return {**flat, "allocation": self.shares}

    @property
    def releases(self) -> DataFrame:
        return dated_frame(self.tables()["releases"])

    @property
    def deliveries(self) -> DataFrame:
        return dated_frame(self.tables()["deliveries"])

    @property
    def energy(self) -> DataFrame:
        return dated_frame(self.tables()["energy"])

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
        """The share of the rest of the season's demand that is reached with four chances."""
        return data_frame(self.tables()["allocation"])
