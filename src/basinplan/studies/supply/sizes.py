"""Size: the least capacity of one reservoir at which a basin holds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from basinplan.argument_types import checks_types
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.factors import reservoir_named, with_capacity
from basinplan.display import Displayed
from basinplan.errors import InfeasibleError, InputError, amount
from basinplan.files.read import PathLike, Paths
from basinplan.files.replicates import Replicates
from basinplan.frames import DataFrame, Series, data_frame
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Models, prepare
from basinplan.studies.reliability.inflow_years import InflowYears
from basinplan.studies.supply.limiting import limiting
from basinplan.studies.supply.search_result import (
    SearchResult,
    confirmed,
    reliabilities,
)
from basinplan.studies.supply.standard import ServiceStandard
from basinplan.studies.supply.threshold import Axis, first_threshold
from basinplan.studies.supply.trials import Candidates, Trials
from basinplan.studies.supply.yields import demand_candidates, scaled_demand, with_excuses

_LARGEST, _SMALLEST = 1e3, 1e-5  # times the room from which the search starts
_CURVE_ROOMS = np.array([0.2, 0.35, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5])  # times the room found
_CURVE_FACTORS = np.arange(0.2, 2.01, 0.02)  # on demand


@dataclass(frozen=True, repr=False, eq=False)
class Size(SearchResult, Displayed):
    """How large a reservoir must be.

    Attributes:
        capacity: The least capacity at which the basin holds.
        interval: Its 95% interval, from resampling synthetic or supplied years. It is None on the
            record, and an end is None if the years cannot show it.
        excused: The shortfalls that do not count, as neither storage nor less demand mends them.
        run: The Run of the basin with the reservoir at that capacity.
        curve: A DataFrame of storage, yield and reliability.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    reservoir: str
    capacity: float
    group: str | None

    def __repr__(self) -> str:
        return f"<Size of {self.reservoir!r}: {self.capacity:.6g}>"

    @property
    def capacity_today(self) -> float:
        return reservoir_named(self.basin, self.reservoir).capacity

    def summary(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"capacity": self.capacity, "capacity_today": self.capacity_today}
        figures |= self._interval_fields("capacity")
        return figures | {"reservoir": self.reservoir} | super().summary()

    @cached_property
    def curve(self) -> DataFrame:
        """Reliability on a grid of capacities and demands."""
        rooms = _Rooms(self.basin, self.reservoir)
        room = self.capacity - rooms.dead if self.limit else rooms.usual
        capacities = np.unique(rooms.dead + np.maximum(room * _CURVE_ROOMS, rooms.least))
        sized = (with_capacity(self.basin, each, self.reservoir) for each in capacities.tolist())
        candidates = [
            each
            for basin in sized
            for each in demand_candidates(basin, self.trials, self.group, _CURVE_FACTORS)
        ]
        factors = np.tile(_CURVE_FACTORS, len(capacities))
        columns = {
            "capacity": np.repeat(capacities, len(_CURVE_FACTORS)),
            "factor": factors,
            "yield": factors * scaled_demand(self.basin, self.group),
        }
        return data_frame(columns | reliabilities(self.basin, self.trials, candidates))

    def yields_at(self, reliability: float) -> Series:
        """At each capacity, the largest demand on the grid up to which the basin holds."""
        curve, holds = self.curve, self.curve["reliability"] >= reliability - 1e-9
        for stage, years in self.basin.drought_stages.once_in.items():
            holds &= curve[f"years with {stage}"] * years <= 1 + 1e-9
        is_safe = holds.groupby(curve["capacity"]).cummin().astype(bool)
        largest = curve[is_safe].groupby("capacity")["yield"].max()
        return largest[largest < curve["yield"].max()]  # the grid ends before the yield does


class _Rooms:
    """The reservoir's room above dead storage. The stress is how far its logarithm has fallen."""

    def __init__(self, basin: Basin, name: str) -> None:
        self.basin, self.name, row = basin, name, reservoir_named(basin, name)
        self.dead, year = row.dead, float(basin.network.releases.maximum.sum())
        # A huge capacity stands for no limit, and is no place to start from.
        today = row.capacity - row.dead
        self.usual = today if 0 < today < 20 * year else year or today or 1.0
        self.least, self.most = self._farthest(_SMALLEST), self._farthest(_LARGEST)

    def _farthest(self, times: float) -> float:
        """The room nearest to so many times the usual that the basin's other limits allow."""
        allowed, beyond = self.usual, self.usual * times
        if self._is_allowed(beyond):
            return beyond
        for _ in range(20):
            middle = float(np.sqrt(allowed * beyond))
            allowed, beyond = (middle, beyond) if self._is_allowed(middle) else (allowed, middle)
        return allowed

    def _is_allowed(self, room: float) -> bool:
        try:
            with_capacity(self.basin, self.dead + room, self.name)
        except InputError:  # a minimum would not fit
            return False
        return True

    def capacity(self, stress: float) -> float:
        return self.dead + float(np.clip(self.usual * np.exp(-stress), self.least, self.most))

    def at(self, stress: float) -> Basin:
        return with_capacity(self.basin, self.capacity(stress), self.name)

    def candidates(self, stresses: Array) -> list[Candidates]:
        return [Candidates(self.at(stress)) for stress in stresses.tolist()]

    @property
    def axis(self) -> Axis:
        ends = np.log(self.usual / self.most), np.log(self.usual / self.least)
        return Axis(self.basin, self.candidates, ends[0], ends[1])


@checks_types
def size(
    basin: Basin | PathLike,
    reservoir: str,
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
) -> Size:
    """The least capacity of one reservoir at which the basin holds, under its own rules.

    Args:
        basin: A Basin, or the path to one.
        reservoir: Its name. It starts with the same share of its room above dead storage.
        reliability: The share of years that must have no failure and no missed minimum. It may
            be a return period, such as "1:500".
        measure: "annual"; "time" to count periods; or "volume" for delivered over allowed.
        group: The user or group whose demand varies along the result's `curve`. By default, all.
        synthetic: Use this many synthetic years in place of the record.
        replicates: Or use these: a CSV file, a Parquet file or a DataFrame of other people's years.
        seed: For synthetic years, and for seasons that are drawn from distributions.
        model: An edited copy of a file in models/, or its `model`. The rules keep what it adds.
        data: A .dat file that fills that model's own sets and parameters.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called in each round with how many tasks are done, and how many there are.
    """
    basin, options = prepare(basin, {"seed": seed, "model": model, "data": data})
    executor = Executor(workers, scheduler, progress)
    standard = ServiceStandard.of(reliability, measure)
    source, rooms = InflowYears.of(basin, synthetic, seed, replicates), _Rooms(basin, reservoir)
    scaled_demand(basin, group)  # an unknown group is refused before the search
    with executor.keeping_workers() as kept:
        found = _find_size(rooms, Trials(options, source, standard, kept), group)
    return replace(found, trials=found.trials.for_later())


def _find_size(rooms: _Rooms, trials: Trials, group: str | None) -> Size:
    basin, reservoir = rooms.basin, rooms.name
    if with_excuses(basin, trials, None).standard.excused:  # but not what more storage would mend
        trials = with_excuses(rooms.at(rooms.axis.least), trials, None)
    threshold = first_threshold(rooms.axis, trials, f"Searching for the size of {reservoir}")
    if threshold.holds is None:
        limit = limiting(threshold, None, rooms.at(rooms.axis.least), trials)
        largest = amount(rooms.dead + rooms.most, basin.settings.volume_unit)
        raise InfeasibleError(
            f"The basin does not hold even with {largest} in {reservoir}, because of {limit.cause} "
            f"({limit.drought['to']}). Check that its water can get there in time, and that it "
            "does not start empty, or lower --reliability."
        )
    stress, run = confirmed(rooms.at, threshold.holds, trials)
    beyond = (
        None
        if threshold.fails is None
        else limiting(threshold, run, rooms.at(threshold.fails), trials)
    )
    capacity = rooms.capacity(stress)
    found = Size(
        basin, trials, run, beyond, reservoir, capacity, group, fails_sooner=threshold.fails_sooner
    )
    if threshold.spread is None:
        return found
    high, low = (None if end is None else rooms.capacity(end) for end in threshold.spread[:2])
    return replace(found, interval=(low, high and max(high, capacity)))
