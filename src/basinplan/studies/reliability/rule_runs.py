"""Running the rules through a batch of years, checking them, and counting the service."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.calendar import iso, leap_days
from basinplan.basin.real_years import Places, RealYear, YearLayout
from basinplan.basin.scales import negligible_volume
from basinplan.basin.stages import Variants
from basinplan.errors import InputError
from basinplan.planning.options import PlanOptions
from basinplan.policies.rules.alike_periods import periods_stand_alone
from basinplan.policies.rules.policy import Rules
from basinplan.policies.rules.predictor import Predictor
from basinplan.simulation.conditions import not_finite
from basinplan.simulation.trace import Trace
from basinplan.simulation.under_rules.ruled_years import RuledYear, RuledYears
from basinplan.simulation.under_rules.service import Service, ServiceCounter
from basinplan.simulation.under_rules.years import Years, YearsOfKind, alike, joined
from basinplan.simulation.year_chain import Handover
from basinplan.studies.checked_run import check_by_rules
from basinplan.studies.reliability.inflow_years import Batch, InflowYears
from basinplan.studies.supply.standard import ServiceStandard


class BasinRules:
    """A basin's rules for each kind of year, which are built when they are first asked for.

    Args:
        basin: The basin, as it is in a common year.
        options: Those that name its model file.
        source: The years that they are for.
    """

    def __init__(self, basin: Basin, options: PlanOptions, source: InflowYears) -> None:
        self.layout = YearLayout(basin, source.has_real_days)
        self.options = replace(options, is_followed=source.in_order)
        self._built: dict[bytes, tuple[RealYear, Places, Rules]] = {}

    def for_year(self, shape: Array) -> tuple[RealYear, Places, Rules]:
        """`shape` is a row of `RuledBatch._shapes`."""
        if (key := shape.tobytes()) not in self._built:
            year, places = self.layout.year(shape[:-1], is_before_leap_year=bool(shape[-1]))
            rules = Rules(self.layout.common, self.options, year)
            for _, _, other in self._built.values():  # most periods are alike in every kind of year
                rules.solvers = other.solvers
            self._built[key] = year, places, rules
        return self._built[key]


class RuledBatch:
    """A batch of years, with the basin's rules for each kind of year that it holds.

    Args:
        basin_rules: Where those come from.
        source: The years.
        batch: Which of them.
        variants: Versions of the basin, each of which meets every replicate.
    """

    def __init__(
        self,
        basin_rules: BasinRules,
        source: InflowYears,
        batch: Batch,
        variants: Variants | None = None,
    ) -> None:
        self.layout = basin_rules.layout
        basin, options = self.layout.common, basin_rules.options
        self._source, self._batch, self._variants = source, batch, variants
        self._kinds: list[RuledYear] = []
        self._rules: list[Rules] = []
        self._kind_of = np.zeros((len(batch.replicates), batch.length), int)
        shapes, leap_day = self._shapes(), None
        is_absent = shapes[:, :-1] == 0
        self._is_short = is_absent.any(axis=1).reshape(self._kind_of.shape)
        absent = np.flatnonzero(is_absent.any(axis=0))
        if len(absent) == 1 and periods_stand_alone(basin) and options.model_for_rules().is_stock:
            shapes, leap_day = (
                np.where(np.arange(shapes.shape[1]) == absent, 1, shapes),
                int(absent[0]),
            )
        for shape, years in alike(shapes):
            year, places, rules = basin_rules.for_year(shape)
            self._rules.append(rules.afresh(variants))
            self._kind_of.flat[years] = len(self._kinds)
            self._kinds.append(RuledYear(year, places, self._rules[-1], leap_day))

    @property
    def limit_labels(self) -> list[str]:
        return self._rules[-1].limit_labels

    def replicates_of(self, years: Years) -> Array:
        """The number, in the whole source, of the replicate that each of these years is in."""
        return np.array(self._batch.replicates)[years.replicate % len(self._batch.replicates)]

    def tally(self, standard: ServiceStandard, years: Years) -> Array:
        """That of some of its years."""
        forgiven = standard.forgiven(years, self.replicates_of(years), self.limit_labels)
        return standard.tally(self.layout.basin, forgiven)

    def _shapes(self) -> Array:
        """A row for each year: each period's days over the usual number, and then whether the next
        year has a 29 February. Only a limit that runs on into that year needs to know."""
        basin, batch = self.layout.common, self._batch
        if not (self._source.has_real_days and basin.calendar):
            shape = np.r_[np.ones(basin.periods), 0]
            return np.broadcast_to(shape, (len(batch.replicates) * batch.length, len(shape)))
        stretch = self._source.days(batch) / basin.calendar.count
        is_before_leap_year = np.zeros((*stretch.shape[:2], 1))
        if basin.network.cut_limits:
            leap = leap_days(self.layout.sources)
            is_before_leap_year[:, :-1, 0] = stretch[:, 1:, leap].any(axis=2)
        return np.concatenate([stretch, is_before_leap_year], axis=2).reshape(
            -1, stretch.shape[2] + 1
        )

    def lived(self) -> Iterator[Years]:
        """All that happens in them, a year or a few years at a time."""
        versions = self._variants.size if self._variants else 1
        runs = versions * len(self._batch.replicates)
        at_once = max(int(self._rules[-1].runs_worth_a_step) // runs, 1)
        self._rules[-1].expect(runs * self._batch.length * self.layout.common.periods)
        is_long = at_once > 1 and self._batch.length > 1
        predictor = Predictor(self._rules) if is_long and Predictor.suits(self._rules) else None
        inflow = self._source.inflow(self._batch)
        ruled = RuledYears(self.layout, self._kinds, self._kind_of, self._is_short, inflow)
        for years in ruled.in_order(at_once, versions, predictor):
            if not np.isfinite(years.figures).all():
                raise self._not_finite(years)
            for _ in range(len(years.year) // runs):
                progress.step_done()
            yield years

    def _not_finite(self, years: Years) -> InputError:
        column, t = np.argwhere(~np.isfinite(years.figures).all(axis=0).T)[0].tolist()
        source, basin = self._source, self.layout.basin
        number, year = int(self.replicates_of(years)[column]), years.year[column]
        when = f"in period {t + 1} of {source.year_word} {source.label_of(number, year)}"
        if (
            source.given
            and (dates := source.given[number].dates(self.layout.common.calendar)) is not None
        ):
            when = f"on {iso(dates[year, t])}"
        if source.replaces_record:
            when += f" of replicate {source.name_of(number)}"
        return not_finite(basin, years.figures[:, t, column], t, when)

    def checked(self) -> Iterator[Years]:
        """The same, each put through the independent check."""
        for years in self.lived():
            for kind in years.by_kind(self.layout):
                _check(kind)
            yield years


def _check(kind: YearsOfKind) -> None:
    inflow, volume, spill, figures = (
        kind.field(name).transpose(1, 0, 2) for name in ("inflow", "volume", "spill", "figures")
    )
    nothing = np.zeros(1)
    trace = Trace(inflow, volume, spill, nothing, nothing, figures if figures.size else None)
    start = Handover(kind.basin.network).unpacked(kind.field("handed_over"))
    check_by_rules(kind.basin, start, kind.field("delivered"), kind.field("flow"), trace)


class Counted(NamedTuple):
    service: Service
    limit_labels: list[str]
    worst: tuple[float, float, int]  # minus a year's shortage, its lowest storage, its replicate
    kept: Years | None


@dataclass(frozen=True)
class RuleRuns:
    """A task for each batch. With `keeps_years`, all that happened comes back too."""

    basin: Basin
    options: PlanOptions
    source: InflowYears
    batches: list[Batch]
    keeps_years: bool
    standard: ServiceStandard | None = None

    def only(self, number: int) -> "RuleRuns":
        source = self.source.only(self.batches[number])
        return self if source is self.source else replace(self, source=source)

    def __call__(self, number: int) -> Counted:
        batch, source = self.batches[number], self.source
        ruled = RuledBatch(BasinRules(self.basin, self.options, source), source, batch)
        weights = source.weights[batch.replicates]
        counter = ServiceCounter(ruled.layout, weights, batch.length)
        kept, worst, is_broken = [], [], []
        for years in ruled.checked():
            counter.count(years)
            if self.standard:
                tally = ruled.tally(self.standard, years)
                is_broken.append(tally[..., 0] > 0)
                counter.service.sums.add(tally=np.tensordot(weights[years.replicate], tally, 1))
            shortage, storage = shortage_and_storage(self.basin, years)
            column = np.lexsort((storage, -shortage))[0]
            replicate = batch.replicates[years.replicate[column]]
            worst.append((-float(shortage[column]), float(storage[column]), replicate))
            if self.keeps_years:
                kept.append(years._replace(replicate=ruled.replicates_of(years)))
        if is_broken:  # a drought is a run of years that break a test
            by_year = np.concatenate(is_broken).reshape(batch.length, len(weights), -1)
            starts = np.diff(by_year.astype(int), axis=0, prepend=0) > 0
            counter.service.sums.add(droughts=starts.sum(axis=(0, 1)))
        all_kept = joined(kept) if kept else None
        return Counted(counter.service, ruled.limit_labels, min(worst), all_kept)


def shortage_and_storage(basin: Basin, years: Years) -> tuple[Array, Array]:
    """Each year's shortage against the whole demand, and its lowest total storage."""
    shortage = np.maximum(years.demand - years.delivered, 0).sum(axis=0)
    shortage[shortage < negligible_volume(basin)] = 0
    return shortage, years.volume.sum(axis=0).min(axis=0)


def one_replicate(
    basin: Basin, options: PlanOptions, source: InflowYears, number: int
) -> tuple[Years, list[str]]:
    """All that happens in it, and the name of each limit that may have to give."""
    counted = RuleRuns(basin, options, source, source.batches([number]), keeps_years=True)(0)
    assert counted.kept
    return counted.kept, counted.limit_labels
