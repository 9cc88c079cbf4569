"""Which methods a study sets side by side."""

from collections.abc import Iterable

from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions, method_name
from basinplan.planning.planner import suits_cutting_planes
from basinplan.simulation.monte_carlo import BASELINE

_QUICK_BY_CUTS = 500  # reservoir-periods
QUICK_IN_FULL = 30_000  # sequence-reservoir-periods


def scenario_size(basin: Basin, options: PlanOptions) -> int:
    count = len(basin.sequences) if basin.sequences else options.sequences
    return count * basin.network.capacity.size


def choose_methods(
    basin: Basin, asked: Iterable[str] | str | None, options: PlanOptions, scenario: bool = True
) -> tuple[list[str], list[str]]:
    """The methods, baseline first, and notes on any that was left out."""
    methods, notes = (
        [method_name(name) for name in ([asked] if isinstance(asked, str) else asked or ())],
        [],
    )
    if not methods:
        methods = ["stochastic"]
        by_cuts = suits_cutting_planes(basin, options.cvar_weight, options.solver)
        quick = scenario_size(basin, options) <= QUICK_IN_FULL
        quick |= by_cuts and basin.network.capacity.size <= _QUICK_BY_CUTS
        if options.cvar_weight or (scenario and quick):
            methods.append("scenario")
        elif scenario:
            notes.append(
                "The scenario method is slow on a basin this large; --method scenario adds it."
            )
    methods = list(dict.fromkeys([BASELINE, *methods, *["exceedance"] * bool(options.exceedance)]))
    options.check_used_by(methods)
    return methods, notes
