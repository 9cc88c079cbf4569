"""Yield: the largest factor on demand at which a basin holds."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack, overload

import numpy as np

from basinplan.argument_types import checks_types
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import Calendar
from basinplan.basin.factors import users_in, with_demand
from basinplan.basin.rows import rows_in_force
from basinplan.basin.terms.term import Target
from basinplan.display import Displayed
from basinplan.errors import InfeasibleError, NoPlanError, UnboundedError, bad_input
from basinplan.files.read import PathLike, Paths
from basinplan.files.replicates import Replicates
from basinplan.formulation.figures import figured
from basinplan.frames import DataFrame, data_frame
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Models, PlanOptions, prepare
from basinplan.studies.reliability.inflow_years import InflowYears
from basinplan.studies.reliability.running import AsItStands, RunChoices
from basinplan.studies.supply.limiting import limiting
from basinplan.studies.supply.search_result import (
    SearchResult,
    confirmed,
    reliabilities,
)
from basinplan.studies.supply.side_by_side import Answered, Basins, SideBySide, side_by_side
from basinplan.studies.supply.standard import ServiceStandard
from basinplan.studies.supply.threshold import Axis, Threshold, first_threshold
from basinplan.studies.supply.trials import Candidates, Trials

_WIDEST = 1e4  # times today's demand, or that much less
_CURVE = np.linspace(0.7, 1.5, 33)  # times the yield


@dataclass(frozen=True, repr=False, eq=False)
class Yield(SearchResult, Displayed):
    """The most that a basin can supply.

    Attributes:
        factor: The largest multiple of the demand at which the basin holds.
        volume: That demand, as a year's volume.
        per_day: The same for a day, or None if the periods have no length.
        interval: The 95% interval of that volume, from resampling synthetic or supplied years. It
            is None on the record, and an end is None if the years cannot show it.
        excused: The shortfalls that do not count, as they come with none of that demand too.
        run: The Run of the basin at its yield.
        curve: A DataFrame of yield against reliability.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    factor: float
    group: str | None
    resampled: Array | None = None  # the volume in each resample, if its interval has two ends

    def __repr__(self) -> str:
        return f"<Yield of {self.basin.name!r}: {self.factor:.5g} times its demand>"

    @property
    def demand(self) -> float:
        """A year's demand today, of the users that were scaled."""
        return scaled_demand(self.basin, self.group)

    @property
    def volume(self) -> float:
        """The yield, as a year's volume."""
        return self.factor * self.demand

    @property
    def per_day(self) -> float | None:
        """The yield, as a mean day's volume."""
        calendar = Calendar.of(self.basin.settings, "January")
        return self.volume / float(calendar.days().sum()) if calendar else None

    def summary(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "factor": self.factor,
            "yield": self.volume,
            "demand": self.demand,
        }
        figures |= self._interval_fields("yield")
        return figures | {"yield_per_day": self.per_day, "group": self.group} | super().summary()

    @cached_property
    def curve(self) -> DataFrame:
        """Reliability, and how often each tested stage is in force, at demands about the yield."""
        factors = self.factor * _CURVE
        candidates = demand_candidates(self.basin, self.trials, self.group, factors)
        columns = {"factor": factors, "yield": factors * self.demand}
        return data_frame(columns | reliabilities(self.basin, self.trials, candidates))


def scaled_entries(basin: Basin, group: str | None) -> Array:
    """Whether each release entry is in the group."""
    rows = np.array(list(rows_in_force(basin.demands, basin.periods).values()), int)
    return np.array(users_in(basin, group), bool)[rows[rows >= 0]]


def scaled_demand(basin: Basin, group: str | None) -> float:
    if Target.DEMAND in basin.network.named:
        basin = figured(basin)
    return float(basin.network.releases.maximum[scaled_entries(basin, group)].sum())


def can_share_programs(basin: Basin, trials: Trials) -> bool:
    """Whether other demands change only the bounds of the rules' programs."""
    is_curved = basin.network.releases.curves.smooth.any()
    return trials.options.model_for_rules().is_stock and not is_curved


def demand_candidates(
    basin: Basin, trials: Trials, group: str | None, factors: Array
) -> list[Candidates]:
    if not can_share_programs(basin, trials):
        return [Candidates(with_demand(basin, factor, group)) for factor in factors.tolist()]
    by_entry = np.where(scaled_entries(basin, group)[:, None], factors, 1.0)
    return [Candidates(basin, basin.drought_stages.with_demand_factors(by_entry))]


def with_excuses(basin: Basin, trials: Trials, group: str | None) -> Trials:
    """If the basin fails too often with none of the group's demand, its shortfalls are excused."""
    if scaled_entries(basin, group).all() and not trials.can_miss_a_limit(basin):
        return trials
    return trials.excusing(*demand_candidates(basin, trials, group, np.zeros(1)))


def demand_axis(basin: Basin, trials: Trials, group: str | None) -> Axis:
    """The stress is the logarithm of the factor."""
    if not scaled_demand(basin, group):
        raise bad_input("there is no demand to scale", "Give the users' demands in demands.csv.")

    def candidates(stresses: Array) -> list[Candidates]:
        return demand_candidates(basin, trials, group, np.exp(stresses))

    widest = float(np.log(_WIDEST))
    return Axis(basin, candidates, -widest, widest, can_share_programs(basin, trials))


def yield_threshold(basin: Basin, trials: Trials, group: str | None) -> tuple[Threshold, Trials]:
    """With it come the trials by which it was found, which excuse what they must."""
    axis, trials = demand_axis(basin, trials, group), with_excuses(basin, trials, group)
    return first_threshold(axis, trials, "Searching for the yield"), trials


class YieldChoices(RunChoices, total=False):
    """The keywords of `safe_yield`, for an editor to complete."""

    reliability: float | str
    measure: str
    group: str | None


@overload
def safe_yield(basin: Basin | PathLike, **choices: Unpack[YieldChoices]) -> Yield: ...  # type: ignore[overload-overlap]
@overload
def safe_yield(basin: Basins, **choices: Unpack[YieldChoices]) -> SideBySide: ...
@checks_types
def safe_yield(
    basin: Basin | PathLike | Basins,
    *,
    reliability: float | str = 1.0,
    measure: str = "annual",
    group: str | None = None,
    synthetic: int | None = None,
    replicates: Replicates | None = None,
    seed: int = 0,
    model: Models = None,
    data: Paths = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Yield | SideBySide:
    """The most that a basin can supply under its own rules. With levels of service, this is its
    deployable output.

    Args:
        basin: A Basin, or the path to one. A list of them, or a dict by label, gives a SideBySide.
        reliability: The share of years that must have no failure and no missed minimum. It may
            be a return period, such as "1:500".
        measure: "annual"; "time" to count periods; or "volume" for delivered over allowed.
        group: Scale only this user's or group's demand, and keep the others as they are.
        synthetic: Use this many synthetic years in place of the record.
        replicates: Or use these: a CSV file, a Parquet file or a DataFrame of other people's years.
        seed: For synthetic years, and for seasons that are drawn from distributions.
        model: An edited copy of a file in models/, or its `model`. The rules keep what it adds.
        data: A .dat file that fills that model's own sets and parameters.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called in each round with how many tasks are done, and how many there are.
    """
    choices, years = {"seed": seed, "model": model, "data": data}, (synthetic, seed, replicates)
    executor = Executor(workers, scheduler, progress)
    standard = ServiceStandard.of(reliability, measure)
    if not isinstance(basin, Basin | str | os.PathLike):
        return side_by_side(basin, choices, years, _WhatYield(standard, group), executor)
    basin, options = prepare(basin, choices)
    source = InflowYears.of(basin, *years)
    with executor.keeping_workers() as kept:
        found = find_yield(basin, Trials(options, source, standard, kept), group)
    return replace(found, trials=found.trials.for_later())


@dataclass(frozen=True)
class _WhatYield:
    """The question for each of several basins. One with no yield does not stop the others."""

    standard: ServiceStandard
    group: str | None

    def __call__(
        self, basin: Basin, options: PlanOptions, source: InflowYears, executor: Executor
    ) -> Answered:
        today = AsItStands()(basin, options, source, executor).today
        try:
            found = find_yield(basin, Trials(options, source, self.standard, executor), self.group)
        except NoPlanError as reason:
            return Answered(today, reason)
        return Answered(today, replace(found, trials=found.trials.for_later()))


def find_yield(basin: Basin, trials: Trials, group: str | None = None) -> Yield:
    """`safe_yield`, once its choices are made."""

    def at(stress: float) -> Basin:
        return with_demand(basin, float(np.exp(stress)), group)

    threshold, trials = yield_threshold(basin, trials, group)
    if threshold.fails is None:
        raise UnboundedError(
            f"The basin holds at {_WIDEST:,.0f} times the demand, so no yield was found. Check "
            "that demand and inflow are in the same unit, and that no stage cuts it to nothing."
        )
    if threshold.holds is None:
        limit = limiting(threshold, None, at(threshold.fails), trials)
        whose = f" from {group}" if group else ""
        raise InfeasibleError(
            f"The basin does not hold even with next to no demand{whose}, because of {limit.cause} "
            f"({limit.drought['to']}). Ease that, or lower --reliability."
        )
    stress, run = confirmed(at, threshold.holds, trials)
    limit = limiting(threshold, run, at(threshold.fails), trials)
    found = Yield(
        basin, trials, run, limit, float(np.exp(stress)), group, fails_sooner=threshold.fails_sooner
    )
    if threshold.spread is None:
        return found
    low, high = (
        None if end is None else float(np.exp(end)) * found.demand for end in threshold.spread[:2]
    )
    resampled = np.exp(threshold.spread.resampled) * found.demand if low and high else None
    return replace(found, interval=(low and min(low, found.volume), high), resampled=resampled)
