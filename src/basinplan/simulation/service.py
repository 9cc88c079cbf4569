"""The service that users get over many years: who is short, how often and how badly."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.scales import negligible_volume
from basinplan.simulation.energy import Generation
from basinplan.simulation.years_in_order import Years

_OF_DEMAND = 1e-6  # a smaller share of a demand is not missed, however small that demand is


def negligible_shortage(basin: Basin) -> Array:
    """The most that each release entry may lack and still count as met, as a column."""
    return np.minimum(negligible_volume(basin), _OF_DEMAND * basin.network.releases.maximum)[
        :, None
    ]


@dataclass
class Service:
    """Sums over the years counted so far, so that those of several tasks can be added."""

    sums: dict[str, Any] = field(default_factory=dict)
    lowest: Array | float = np.inf  # the least closing volume of each reservoir
    generation: Generation | None = None

    def add(self, **sums: Any) -> None:
        for name, more in sums.items():
            self.sums[name] = self.sums.get(name, 0) + more

    def include(self, other: "Service") -> None:
        self.add(**other.sums)
        self.lowest = np.minimum(self.lowest, other.lowest)
        if other.generation:
            self.generation = other.generation.joined(self.generation)


class ServiceCounter:
    """Counts the years of some replicates, in any order.

    Args:
        basin: The basin that was run.
        weights: For each replicate, how much its years count in shares and means.
        length: The number of years in each replicate.
    """

    def __init__(self, basin: Basin, weights: Array, length: int) -> None:
        self._users, self._weights, self._length = basin.network.releases, weights, length
        self._network = basin.network
        self._negligible, self._service = negligible_volume(basin), Service()
        users = self._users
        self._noise = negligible_shortage(basin)
        self._belongs = users.owner == np.arange(len(users.names))[:, None]  # [user, entry]
        # Only periods with a demand count, so a shortage runs on across those without one.
        asked = self._belongs & (users.maximum > 0)
        self._asked_periods = asked.sum(axis=1)
        self._rank = (asked.cumsum(axis=1) * asked).sum(axis=0) - 1
        self._short: list[tuple[Array, ...]] = []

    def count(self, years: Years) -> None:
        users, weight, service = self._users, self._weights[years.replicate], self._service
        by_user = self._belongs.astype(float)
        lack = users.maximum[:, None] - years.delivered
        is_short, has_failed = lack > self._noise, years.allowed - years.delivered > self._noise
        short_periods, failed_years = by_user @ is_short, by_user @ has_failed > 0
        is_missed = years.missed > self._negligible
        is_last = years.year == self._length - 1
        service.add(
            years=len(weight),
            weight=weight.sum(),
            delivered=by_user @ years.delivered.sum(axis=1),
            mean_delivered=by_user @ (years.delivered @ weight),
            short_periods=short_periods @ weight,
            short_years=(short_periods > 0) @ weight,
            years_short=(short_periods > 0).sum(axis=1),
            years_failed=failed_years.sum(axis=1),
            stage_years=years.stages.any(axis=1).sum(axis=1),
            stage_periods=years.stages.sum(axis=(1, 2)),
            stage_weight=years.stages.any(axis=1) @ weight,
            missed_years=is_missed.any(axis=1).sum(axis=1),
            missed_periods=is_missed.sum(axis=(1, 2)),
            missed_volume=years.missed.sum(axis=(1, 2)),
            last=years.volume[:, -1, is_last] @ weight[is_last],
            last_weight=weight[is_last].sum(),
        )
        service.lowest = np.minimum(service.lowest, years.volume.min(axis=(1, 2)))
        if len(self._network.turbines):
            made = Generation.of(self._network, years.energy(self._network), weight)
            service.generation = made.joined(service.generation)
        entry, column = np.nonzero(is_short)
        user = users.owner[entry]
        time = years.year[column] * self._asked_periods[user] + self._rank[entry]
        share = lack[entry, column] / users.maximum[entry]
        self._short.append((user, years.replicate[column], time, share))

    def service(self) -> Service:
        """The sums, once every year has been counted."""
        user, replicate, time, share = map(np.concatenate, zip(*self._short, strict=True))
        order = np.lexsort((time, replicate, user))
        user, replicate, time, share = user[order], replicate[order], time[order], share[order]
        is_start = np.ones(len(user), bool)
        is_start[1:] = (np.diff(user) != 0) | (np.diff(replicate) != 0) | (np.diff(time) != 1)
        starts, count = np.flatnonzero(is_start), len(self._users.names)
        deepest, weight = np.maximum.reduceat(share, starts), self._weights[replicate[starts]]
        self._service.add(
            spells=np.bincount(user[starts], weight, count),
            deepest=np.bincount(user[starts], weight * deepest, count),
        )
        return self._service


def user_figures(basin: Basin, service: Service) -> list[dict[str, Any]]:
    """Each user's figures. One is NaN where there is nothing to measure, such as no shortage."""
    users, sums = basin.network.releases, service.sums
    count, weight = len(users.names), sums["weight"]
    demand = np.bincount(users.owner, users.maximum, count)
    periods = np.bincount(users.owner, users.maximum > 0, count)

    def ratio(part: Array, whole: Array) -> Array:
        return part / np.where(whole > 0, whole, np.nan)

    figures = {
        "demand": demand * sums["years"],
        "delivered": sums["delivered"],
        "volume_reliability": np.minimum(ratio(sums["mean_delivered"], demand * weight), 1),
        "time_reliability": 1 - ratio(sums["short_periods"], periods * weight),
        "annual_reliability": 1 - ratio(sums["short_years"], (periods > 0) * weight),
        "resilience": ratio(sums["spells"], sums["short_periods"]),
        "worst_shortfall_share": ratio(sums["deepest"], sums["spells"]),
        "years_short": sums["years_short"],
        "years_failed": sums["years_failed"],
    }
    return [
        {"reservoir": reservoir, "user": user}
        | {name: each[n].item() for name, each in figures.items()}
        for n, (reservoir, user) in enumerate(users.names)
    ]


def stage_figures(basin: Basin, service: Service) -> dict[str, dict[str, Any]]:
    """How often each stage is in force, and whether that meets its level of service."""
    stages, sums, figures = basin.drought_stages, service.sums, {}
    for n, name in enumerate(stages.names):
        share, once_in = float(sums["stage_weight"][n] / sums["weight"]), stages.once_in.get(name)
        figures[name] = {
            "years": int(sums["stage_years"][n]),
            "periods": int(sums["stage_periods"][n]),
            "share_of_years": share,
            "once_in": once_in,
            "is_met": None if once_in is None else share * once_in <= 1 + 1e-9,
        }
    return figures


def reservoir_figures(basin: Basin, service: Service) -> dict[str, dict[str, float]]:
    """The lowest closing volume of all, and the mean of the replicates' last."""
    last = service.sums["last"] / service.sums["last_weight"]
    return {
        name: {"lowest": float(np.asarray(service.lowest)[n]), "last": float(last[n])}
        for n, name in enumerate(basin.network.names)
    }


def missed_figures(labels: list[str], service: Service) -> list[dict[str, Any]]:
    """The minimums, ramps and own limits that had to give."""
    sums = service.sums
    return [
        {
            "limit": label,
            "years": int(sums["missed_years"][n]),
            "periods": int(sums["missed_periods"][n]),
            "volume": float(sums["missed_volume"][n]),
        }
        for n, label in enumerate(labels)
        if sums["missed_years"][n]
    ]
