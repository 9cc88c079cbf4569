"""Trying many candidates on the same years, side by side and on all the cores."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.stages import Variants
from basinplan.parallel.executor import Executor
from basinplan.planning.options import PlanOptions
from basinplan.simulation.under_rules.rule_profits import rule_profits
from basinplan.studies.reliability.inflow_years import Batch, InflowYears
from basinplan.studies.reliability.rule_runs import BasinRules, RuledBatch
from basinplan.studies.supply.excused import Excused, Shortfalls
from basinplan.studies.supply.standard import ServiceStandard

_MOST_RUNS = 1000  # in one task


class Candidates(NamedTuple):
    """One basin, or several versions of it that can share its programs."""

    basin: Basin
    variants: Variants | None = None

    @property
    def size(self) -> int:
        return self.variants.size if self.variants else 1

    def split(self, most: int) -> list["Candidates"]:
        """Into as few parts as have no more than so many each."""
        if self.variants is None:
            return [self]
        parts = np.array_split(np.arange(self.size), -(-self.size // most))
        return [Candidates(self.basin, self.variants.part(part)) for part in parts]


class Tallied(NamedTuple):
    """Each replicate's sums over its years, times its weight."""

    tally: Array  # [candidate, replicate, test, 2]
    profit: Array  # [candidate, replicate], where it is asked for


class _Done(NamedTuple):
    tallied: Tallied
    shortfalls: Shortfalls | None  # where they are asked for


class _LastRules:
    """The rules of the basin that was last tried, as most rounds of a search try it again."""

    def __init__(self) -> None:
        self._rules: BasinRules | None = None
        self._kind_of_years = False, False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """They are too large to send to a worker, which builds its own."""
        return _LastRules, ()

    def of(self, basin: Basin, options: PlanOptions, source: InflowYears) -> BasinRules:
        kind = source.has_real_days, source.in_order
        if not (self._rules and self._rules.layout.common is basin and kind == self._kind_of_years):
            self._rules, self._kind_of_years = BasinRules(basin, options, source), kind
        return self._rules


@dataclass(frozen=True)
class Trials:
    options: PlanOptions
    source: InflowYears
    standard: ServiceStandard
    executor: Executor
    with_profit: bool = False
    last_rules: _LastRules = field(default_factory=_LastRules, repr=False, compare=False)

    def run(
        self, candidates: Sequence[Candidates], replicates: Sequence[int] | None = None
    ) -> Tallied:
        """Each candidate on these replicates, or on all."""
        batches = self.source.batches(replicates)
        at_once = max(_MOST_RUNS // len(batches[0].replicates), 1)
        parts = [part for each in candidates for part in each.split(at_once)]
        done = [each.tallied for each in self._done(parts, batches)]
        by_part = [
            done[first : first + len(batches)] for first in range(0, len(done), len(batches))
        ]
        rows = [_joined(each, axis=1) for each in by_part]
        return _joined(rows, axis=0)

    def for_later(self) -> "Trials":
        """Without their workers and programs, as a result's curve is found only when asked for."""
        return replace(self, executor=replace(self.executor, kept=None), last_rules=_LastRules())

    def can_miss_a_limit(self, basin: Basin) -> bool:
        """Whether it has any minimum, ramp or own constraint that may have to give."""
        return bool(self._first_batch(basin).limit_labels)

    def excusing(self, idle: Candidates) -> "Trials":
        """If this one candidate fails too often, these trials with all its shortfalls excused."""
        done = self._done([idle], self.source.batches(), lists_shortfalls=True)
        total = _joined([each.tallied for each in done], axis=1).tally[0].sum(axis=0)
        if not self.standard.is_broken(idle.basin, total)[0]:
            return self
        ruled = self._first_batch(idle.basin)
        shortfalls = Shortfalls.joined([each.shortfalls for each in done if each.shortfalls])
        excused = Excused(ruled.layout.basin, ruled.limit_labels, shortfalls)
        return replace(self, standard=replace(self.standard, excused=excused))

    def _first_batch(self, basin: Basin) -> RuledBatch:
        rules = self.last_rules.of(basin, self.options, self.source)
        return RuledBatch(rules, self.source, self.source.batches([0])[0])

    def _done(
        self, parts: list[Candidates], batches: list[Batch], lists_shortfalls: bool = False
    ) -> list[_Done]:
        jobs = [(part, batch) for part in parts for batch in batches]
        asked = self.standard, self.with_profit, lists_shortfalls
        task = _Jobs(self.options, self.source, *asked, jobs, self.last_rules)
        identity = (
            *("trials", self.options, asked, len(self.source), batches),
            (self.source.identity, [_identity(part) for part in parts]),
        )
        return self.executor.run(task, len(jobs), identity, "Trying candidates", batches[0].length)


def _identity(candidates: Candidates) -> tuple[object, ...]:
    versions = b"".join(each.tobytes() for each in candidates.variants or ())
    return (
        candidates.basin.digest,
        candidates.basin.model_data,
        hashlib.sha256(versions).hexdigest(),
    )


def _joined(parts: Sequence[Tallied], axis: int) -> Tallied:
    return Tallied(*(np.concatenate(each, axis) for each in zip(*parts, strict=True)))


@dataclass(frozen=True)
class _Jobs:
    options: PlanOptions
    source: InflowYears
    standard: ServiceStandard
    with_profit: bool
    lists_shortfalls: bool
    jobs: list[tuple[Candidates, Batch]]
    last_rules: _LastRules

    def only(self, number: int) -> "_Jobs":
        source = self.source.only(self.jobs[number][1])
        return self if source is self.source else replace(self, source=source)

    def __call__(self, number: int) -> _Done:
        candidates, batch = self.jobs[number]
        basin, shape = candidates.basin, (candidates.size, len(batch.replicates))
        rules = self.last_rules.of(basin, self.options, self.source)
        ruled = RuledBatch(rules, self.source, batch, candidates.variants)
        tally = np.zeros((shape[0] * shape[1], len(self.standard.most_shares(basin)), 2))
        profit, shortfalls = np.zeros(len(tally)), []
        for years in ruled.lived():
            np.add.at(tally, years.replicate, ruled.tally(self.standard, years))
            if self.lists_shortfalls:
                shortfalls.append(
                    Shortfalls.of(ruled.layout.basin, years, ruled.replicates_of(years))
                )
            if self.with_profit:
                np.add.at(profit, years.replicate, rule_profits(ruled.layout, years))
        weights = self.source.weights[batch.replicates]
        tallied = Tallied(
            tally.reshape(*shape, -1, 2) * weights[:, None, None], profit.reshape(shape) * weights
        )
        return _Done(tallied, Shortfalls.joined(shortfalls) if shortfalls else None)
