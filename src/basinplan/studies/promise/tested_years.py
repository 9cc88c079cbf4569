"""One year of a backtest: a policy that has not seen it makes its promise, and lives through it."""

from dataclasses import dataclass, replace

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_sequences
from basinplan.basin.inflow.distributions import Sequences
from basinplan.planning.options import PlanOptions
from basinplan.policies.method import Method
from basinplan.policies.planned import Promise, Rolling, TrainedPolicy
from basinplan.simulation.ledger import Ledger
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.reliability import Reliability
from basinplan.simulation.state import State
from basinplan.simulation.trace import TraceRecorder
from basinplan.studies.checked_run import CheckedRun


@dataclass(frozen=True)
class TestedYear:
    """What came of one method in one year."""

    adapts: bool
    profit: float
    first_promise: Promise
    end: State
    volume: Array  # [reservoir, period]
    water_bought: float
    reliability: Reliability
    rolling: "TestedYear | None" = None  # the same year, planned afresh in every period

    @property
    def water_promised(self) -> float:
        return float(self.end.promise.sum())

    @property
    def water_delivered(self) -> float:
        return float(self.end.delivered.sum())

    @property
    def release_moved(self) -> float:
        """How far the promise was changed during the year, in all."""
        return float(np.abs(self.end.promise - self.first_promise.release).sum())


class TrainedMethod:
    """A policy that has been trained on this basin's inflows, ready to meet other years."""

    def __init__(
        self,
        basin: Basin,
        method: Method,
        options: PlanOptions,
        policy: TrainedPolicy | None = None,
    ) -> None:
        self.basin, self.policy = basin, policy or method.train(basin, options)
        self._physics = Physics(basin, buys=method.buys)
        # A fixed plan has been through the independent check already.
        self._tracer = CheckedRun(basin, method.buys) if self.policy.adapts else TraceRecorder()

    def year_alone(self, inflow: Array, count: float) -> TestedYear:
        """A year [reservoir, period] from the initial volumes, which stands for `count` years."""
        return self._year(inflow, count, None, Reliability(self.basin), is_followed=False)

    def year_in_order(self, inflow: Array, start: State, before: TestedYear | None) -> TestedYear:
        """A year that follows the one `before`, and is followed by another."""
        reliability = Reliability(self.basin, before.reliability if before else None)
        return self._year(inflow, 1.0, start, reliability, is_followed=True)

    def _year(
        self,
        inflow: Array,
        count: float,
        start: State | None,
        reliability: Reliability,
        is_followed: bool,
    ) -> TestedYear:
        ledger = Ledger(self.basin.network, self.policy.adapts)
        recorders = (self._tracer, ledger, reliability)
        trial = Trial(self.policy, self._physics, recorders, start, is_followed)
        (end,) = simulate([trial], inflow[None].T, np.array([count]))
        trace, profit = self._tracer.trace, float(ledger.profit[0])
        volume, bought = trace.volume[:, :, 0].T, float(trace.bought.sum() + trace.top_up.sum())
        return TestedYear(
            self.policy.adapts, profit, self.policy.last_promise, end, volume, bought, reliability
        )


@dataclass(frozen=True)
class LeftOutYears:
    """A task for each of the `tested` years, planned for from those that it does not touch."""

    basin: Basin
    record: Sequences
    tested: Array
    counts: Array
    methods: tuple[Method, ...]
    options: PlanOptions
    rolling: bool

    def __call__(self, number: int) -> dict[str, TestedYear]:
        year, options, seasons = self.tested[number], self.options, {}
        training = with_sequences(self.basin, self.record.subset(self.record.apart_from(year)))
        trial = self.record.with_series[year], self.counts[number]
        for method in self.methods:
            season = TrainedMethod(training, method, options).year_alone(*trial)
            if self.rolling and not method.adapts:
                rolled = TrainedMethod(
                    training, method, options, Rolling(training, method, options)
                )
                season = replace(season, rolling=rolled.year_alone(*trial))
            seasons[method.name] = season
        return seasons
