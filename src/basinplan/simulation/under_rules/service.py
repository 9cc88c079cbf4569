"""The service that users get over many years: who is short, how often and how badly."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.basin import Basin
from basinplan.basin.real_years import YearLayout
from basinplan.basin.requests import Requests
from basinplan.basin.scales import negligible_volume
from basinplan.basin.terms.term import Target
from basinplan.simulation.energy import Generation
from basinplan.simulation.failures import FailureCounter, Totals
from basinplan.simulation.policy import MET, NOT_ASKED
from basinplan.simulation.under_rules.causes import Causes
from basinplan.simulation.under_rules.years import Years

_OF_DEMAND = 1e-6  # a smaller share of a demand is not missed, however small that demand is


def negligible_shortage(basin: Basin) -> Array:
    """The most that each release entry may lack and still count as met, as a column."""
    network = basin.network
    of_demand = np.where(
        network.is_named(Target.DEMAND), np.inf, _OF_DEMAND * network.releases.maximum
    )
    return np.minimum(negligible_volume(basin), of_demand)[:, None]


@dataclass
class Service:
    """Sums over the years counted so far, so that those of several tasks can be added."""

    sums: Totals = field(default_factory=Totals)
    lowest: Array | float = np.inf  # the least closing volume of each reservoir
    generation: Generation | None = None

    def include(self, other: "Service") -> None:
        self.sums.add(**other.sums)
        self.lowest = np.minimum(self.lowest, other.lowest)
        if other.generation:
            self.generation = other.generation.joined(self.generation)


class ServiceCounter:
    """Counts the years of some replicates, as `RuledYears` gives them.

    Args:
        layout: That of the years.
        weights: For each replicate, how much its years count in shares and means.
        length: The number of years in each replicate.
    """

    def __init__(self, layout: YearLayout, weights: Array, length: int) -> None:
        basin, self._layout = layout.basin, layout
        self._users, self._weights, self._length = basin.network.releases, weights, length
        self._negligible, self.service = negligible_volume(basin), Service()
        users = self._users
        self._noise = negligible_shortage(basin)
        self._belongs = (users.owner == np.arange(len(users.names))[:, None]).astype(float)
        self._entry = users.by_name  # [user, period]
        self._causes = Causes(basin)
        self._counter = FailureCounter()

    def count(self, years: Years) -> None:
        weight, service = self._weights[years.replicate], self.service
        by_user = self._belongs  # [user, entry]
        lack = years.demand - years.delivered
        is_short, has_failed = lack > self._noise, years.allowed - years.delivered > self._noise
        short_years, failed_years = by_user @ is_short > 0, by_user @ has_failed > 0
        is_missed = years.missed > self._negligible
        is_last = years.year == self._length - 1
        service.sums.add(
            years=len(weight),
            weight=weight.sum(),
            delivered=by_user @ years.delivered.sum(axis=1),
            demand=by_user @ years.demand.sum(axis=1),
            asked=by_user @ (years.demand @ weight),
            asked_years=(by_user @ years.demand > 0) @ weight,
            within_demand=by_user @ (np.minimum(years.delivered, years.demand) @ weight),
            requested=(years.requests != NOT_ASKED).sum(axis=1) @ weight,
            requests_met=(years.requests == MET).sum(axis=1) @ weight,
            causes=self._causes.counted(years, is_short, has_failed),
            short_years=short_years @ weight,
            years_short=short_years.sum(axis=1),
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
        if len(years.energy):  # 29 February's is counted with the 28th's
            network, entries = self._layout.common.network, self._layout.in_common_year.turbines
            energy = summed_by(entries, years.energy, len(network.turbines))
            made = Generation.of(network, energy, weight)
            service.generation = made.joined(service.generation)
        share = np.divide(lack, years.demand, out=np.zeros_like(lack), where=is_short)
        self._count_spells(share, years.demand == 0)

    def _count_spells(self, shares: Array, is_absent: Array) -> None:
        """From the share missed [entry, year], and which of those have no demand."""
        weights, (users, periods) = self._weights, self._entry.shape
        # The years of each replicate are laid end to end, as [user, period, replicate].
        shape = users, periods, shares.shape[1] // len(weights), len(weights)
        depth, is_idle = (
            each.reshape(shape).swapaxes(1, 2).reshape(users, periods * shape[2], len(weights))
            for each in (shares[self._entry], is_absent[self._entry] | (self._entry < 0)[..., None])
        )
        # A period that has no demand, or that a year lacks, repeats the one before, so as not to
        # break a spell. It is taken off the counts afterwards.
        depth = self._counter.carried_through(depth, is_idle)
        counted = self._counter.count(depth > 0, weights)
        self.service.sums.add(
            periods=(~is_idle).sum(axis=1) @ weights,
            failures=(~is_idle & (depth > 0)).sum(axis=1) @ weights,
            spells=counted["spells"],
            deepest=self._counter.deepest(depth, weights),
        )


def user_figures(basin: Basin, service: Service) -> list[dict[str, Any]]:
    """Each user's figures. One is NaN where there is nothing to measure, such as no shortage."""
    users, sums = basin.network.releases, service.sums
    figures = {
        "demand": sums["demand"],
        "delivered": sums["delivered"],
        "volume_reliability": np.minimum(sums.ratio("within_demand", "asked"), 1),
        "time_reliability": sums.time_reliability,
        "annual_reliability": 1 - sums.ratio("short_years", "asked_years"),
        "resilience": sums.ratio("spells", "failures"),
        "worst_shortfall_share": sums.ratio("deepest", "spells"),
        "years_short": sums["years_short"],
        "years_failed": sums["years_failed"],
    }
    return [
        {"reservoir": reservoir, "user": user}
        | {name: each[n].item() for name, each in figures.items()}
        for n, (reservoir, user) in enumerate(users.names)
    ]


def request_figures(basin: Basin, service: Service) -> list[dict[str, Any]]:
    """For each link's minimum and each target that has a priority, the share of the periods in
    which it was met, among those in which it asked for anything."""
    shares = service.sums.ratio("requests_met", "requested").tolist()
    return [
        {"name": name, "time_reliability": share}
        for name, share in zip(Requests(basin.network).names, shares, strict=True)
    ]


def cause_figures(basin: Basin, service: Service) -> list[dict[str, Any]]:
    """What held the water back from each user, and in how many periods; the commonest first."""
    labels, figures = Causes(basin).labels, []
    for (reservoir, user), counts in zip(
        basin.network.releases.names, service.sums["causes"], strict=True
    ):
        for n in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
            figures.append(
                {
                    "reservoir": reservoir,
                    "user": user,
                    "limit": labels[n],
                    "periods": int(counts[n]),
                }
            )
    return figures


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
