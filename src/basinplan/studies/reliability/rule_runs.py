"""Running the rules through a batch of years, checking them, and counting the service."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.scales import negligible_volume
from basinplan.planning.options import PlanOptions
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.physics import Physics
from basinplan.simulation.rule_years import Years, live_through
from basinplan.simulation.service import Service, ServiceCounter
from basinplan.simulation.trace import Trace
from basinplan.studies.checked_run import check_by_rules
from basinplan.studies.reliability.inflow_years import Batch, InflowYears
from basinplan.studies.supply.standard import ServiceStandard

_SIDE_BY_SIDE = 128  # runs; with fewer replicates, each one's years are run side by side too
_WIDEST = 320  # runs, counting each version of the basin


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

    def __call__(self, number: int) -> Counted:
        batch, source = self.batches[number], self.source
        rules = source.rules(self.basin, self.options)
        counter = ServiceCounter(self.basin, source.weights[batch.replicates], batch.length)
        kept, worst = [], []
        for years in checked_years(rules, source, batch):
            counter.count(years)
            if self.standard:
                weights = source.weights[batch.replicates][years.replicate]
                tally = np.tensordot(weights, self.standard.tally(self.basin, years), 1)
                counter.service.sums.add(tally=tally)
            shortage, storage = shortage_and_storage(self.basin, years)
            column = np.lexsort((storage, -shortage))[0]
            replicate = batch.replicates[years.replicate[column]]
            worst.append((-float(shortage[column]), float(storage[column]), replicate))
            if self.keeps_years:
                kept.append(years._replace(replicate=np.array(batch.replicates)[years.replicate]))
            for _ in range(len(years.year) // len(batch.replicates)):
                progress.step_done()
        return Counted(counter.service, rules.limit_labels, min(worst), joined(kept))


def lived_years(rules: Rules, source: InflowYears, batch: Batch) -> Iterator[Years]:
    """The batch's years under the rules, for each version of the basin that they hold."""
    basin, versions = rules.basin, rules.variants.size if rules.variants else 1
    at_once = min(_SIDE_BY_SIDE, _WIDEST // versions) // len(batch.replicates)
    if not (at_once and rules.is_quicker_side_by_side):
        at_once = 1
    return live_through(rules, Physics(basin, buys=False), source.inflow(batch), at_once, versions)


def checked_years(rules: Rules, source: InflowYears, batch: Batch) -> Iterator[Years]:
    """The batch's years under the rules, each put through the independent check."""
    for years in lived_years(rules, source, batch):
        paths = (each.transpose(1, 0, 2) for each in (years.inflow, years.volume, years.spill))
        inflow, volume, spill = paths
        trace = Trace(inflow, volume, spill, bought=np.zeros(1), top_up=np.zeros(1))
        check_by_rules(
            rules.basin, years.delivered, years.flow, trace, years.opening, years.in_transit
        )
        yield years


def shortage_and_storage(basin: Basin, years: Years) -> tuple[Array, Array]:
    """Each year's shortage against the whole demand, and its lowest total storage."""
    shortage = (basin.network.releases.maximum[:, None] - years.delivered).sum(axis=0)
    shortage[shortage < negligible_volume(basin)] = 0
    return shortage, years.volume.sum(axis=0).min(axis=0)


def joined(parts: list[Years]) -> Years | None:
    if not parts:
        return None
    return Years(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def one_replicate(basin: Basin, options: PlanOptions, source: InflowYears, number: int) -> Years:
    """All that happens in it."""
    years = RuleRuns(basin, options, source, source.batches([number]), keeps_years=True)(0).kept
    assert years
    return years
