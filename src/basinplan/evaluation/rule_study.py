"""Everything that a report on the rules shows, worked out once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from basinplan.basin.ahead import looking_ahead
from basinplan.basin.basin import Basin
from basinplan.errors import NoPlanError
from basinplan.evaluation.allocation import start_allocation
from basinplan.evaluation.parallel import Executor
from basinplan.evaluation.running import Run, run_rules
from basinplan.evaluation.search.standard import Standard
from basinplan.evaluation.search.trials import Trials
from basinplan.evaluation.search.yields import Yield, find_yield
from basinplan.planning.options import PlanOptions
from basinplan.policies.methods import UNPRICED, method_named
from basinplan.simulation.monte_carlo import SAMPLES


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
                found = find_yield(basin, Trials(options, run.source, Standard(), executor))
            except NoPlanError as reason:
                no_yield = str(reason)
            say("Allocating from each opening storage")
            assured = method_named(UNPRICED)
            finish = start_allocation(ahead, assured, options, SAMPLES, executor)
            rows, warnings = finish()
            notes = [*ahead.inflow_used.warnings, *warnings, *assured.advice(basin)]
            if options.model and not assured.is_modelled_in(options):
                notes.append("The allocation table's promises come from the shipped assured model.")
        return RuleStudy(run, found, no_yield, rows, ahead, notes)
