"""Everything that a report on the rules shows, worked out once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from basinplan.basin.basin import Basin
from basinplan.basin.inflow.looking_ahead import looking_ahead
from basinplan.errors import NoPlanError
from basinplan.parallel.executor import Executor
from basinplan.planning.options import PlanOptions
from basinplan.policies.assured.hold_back import RELIABILITY
from basinplan.policies.methods import UNPRICED, method_named
from basinplan.simulation.monte_carlo import SAMPLES
from basinplan.studies.promise.allocation import start_allocation
from basinplan.studies.reliability.opening_storages import delivered_from_each_opening
from basinplan.studies.reliability.running import Run, run_rules
from basinplan.studies.supply.standard import ServiceStandard
from basinplan.studies.supply.trials import Trials
from basinplan.studies.supply.yields import Yield, find_yield


@dataclass(frozen=True)
class RuleStudy:
    run: Run
    found_yield: Yield | None
    no_yield: str  # why there is none, if there is a demand
    allocation: list[dict[str, Any]]
    ahead: Basin  # with the inflow that the allocation rests on
    notes: list[str]

    @staticmethod
    def of(
        basin: Basin, options: PlanOptions, executor: Executor, say: Callable[[str], None]
    ) -> "RuleStudy":
        say("Running the rules")
        run = run_rules(basin, options, executor)
        found, no_yield, ahead = None, "", looking_ahead(basin, options.no_forecast)
        rows: list[dict[str, Any]] = []
        notes: list[str] = []
        if basin.network.releases.maximum.any():
            say("Searching for the yield")
            try:
                found = find_yield(basin, Trials(options, run.source, ServiceStandard(), executor))
            except NoPlanError as reason:
                no_yield = str(reason)
            say("Allocating from each opening storage")
            rows, notes = _allocation(ahead, options, executor)
        return RuleStudy(run, found, no_yield, rows, ahead, notes)


def _allocation(
    ahead: Basin, options: PlanOptions, executor: Executor
) -> tuple[list[dict[str, Any]], list[str]]:
    """With notes. Stages are how a basin's rules allocate, and without any a promise must."""
    notes = list(ahead.inflow_used.warnings)
    if ahead.stages:
        reliability = options.reliability or RELIABILITY
        return delivered_from_each_opening(ahead, options, reliability), notes
    assured = method_named(UNPRICED)
    rows, warnings = start_allocation(ahead, assured, options, SAMPLES, executor)()
    notes += [*warnings, *assured.advice(ahead)]
    if options.model and not assured.is_modelled_in(options):
        notes.append("The allocation table's promises come from the shipped assured model.")
    return rows, notes
