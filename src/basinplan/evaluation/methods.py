"""Which methods a study sets side by side, and how long it may take."""

from collections.abc import Iterable

from basinplan.basin.basin import Basin
from basinplan.errors import listing
from basinplan.formulation.model import MODELS
from basinplan.planning.operator import seconds_per_season
from basinplan.planning.options import PlanOptions, method_name
from basinplan.planning.programs import is_quick_to_simulate
from basinplan.simulation.monte_carlo import BASELINE

_QUICK_BY_CUTS = 500  # reservoir-periods
_QUICK_IN_FULL = 30_000  # sequence-reservoir-periods
_QUICK_SECONDS = 12.0
_FEWEST_OPERATED = 100  # draws, for an interval of any use
COLD_START = 6  # a new operator's first season takes about this many later ones


def sequence_count(basin: Basin, options: PlanOptions) -> int:
    return len(basin.sequences) if basin.sequences else options.sequences


def is_scenario_quick(basin: Basin, options: PlanOptions) -> bool:
    network = basin.network
    by_cuts = is_quick_to_simulate(basin) and not network.is_smooth and options.solver != "ipopt"
    size = sequence_count(basin, options) * network.capacity.size
    return size <= _QUICK_IN_FULL or (by_cuts and network.capacity.size <= _QUICK_BY_CUTS)


def adaptive_seconds(basin: Basin, options: PlanOptions, years_left_out: bool = False) -> float:
    """Roughly, on one core."""
    seasons = len(basin.sequences) if basin.sequences else _FEWEST_OPERATED
    operating = seconds_per_season(basin, options) * seasons
    if years_left_out:
        return operating * COLD_START
    return operating + (sequence_count(basin, options) * basin.network.capacity.size / 6000) ** 1.5


def choose_methods(
    basin: Basin, asked: Iterable[str] | str | None, options: PlanOptions, study: str = "compare"
) -> tuple[list[str], list[str]]:
    """The methods, baseline first, and notes on any that was left out or is not on equal terms."""
    methods = [method_name(name) for name in ([asked] if isinstance(asked, str) else asked or ())]
    notes, edited = [], [file.method for file in options.model]
    if not methods and edited:
        methods = sorted(edited, key=MODELS.index)
    elif not methods:
        methods = ["stochastic"]
        wants = {
            "scenario": bool(options.cvar_weight),
            "adaptive": bool(options.lookahead or options.operated_seasons),
        }
        quick = {
            "scenario": is_scenario_quick(basin, options),
            "adaptive": adaptive_seconds(basin, options, study in ("backtest", "rolling"))
            <= _QUICK_SECONDS,
        }
        for name in wants:
            if wants[name] or (quick[name] and study != "sweep"):
                methods.append(name)
            elif study != "sweep":
                notes.append(f"The {name} method would be slow here; --method {name} adds it.")
    methods = list(dict.fromkeys([BASELINE, *methods, *["exceedance"] * bool(options.exceedance)]))
    options.check_used_by(methods)
    if edited and (plain := [name for name in methods if options.model_for(name).is_shipped]):
        notes.append(
            f"No model file was given for {listing(plain)}, so it does not obey your additions "
            "while the baseline does. Repeat --model with one for it."
        )
    return methods, notes
