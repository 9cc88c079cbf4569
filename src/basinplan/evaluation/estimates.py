"""Roughly how long a run may take, from the basin's size alone."""

import os
from typing import Any

from basinplan.basin.basin import Basin
from basinplan.errors import InputError
from basinplan.evaluation.methods import COLD_START, choose_methods, sequence_count
from basinplan.formulation.blocks import BY_SEQUENCE
from basinplan.planning.operator import columns_per_sequence, lookahead, seconds_per_season
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.programs import is_quick_to_simulate

_PLANS_PER_CURVES = 15  # deriving a set of curves takes about as long as this many plans


def plan_seconds(basin: Basin, method: str, options: PlanOptions) -> float:
    size = columns_per_sequence(basin)
    if method not in BY_SEQUENCE:
        return 0.01 + 5e-5 * size
    count, is_smooth = sequence_count(basin, options), basin.network.is_smooth
    if method == "scenario" and is_quick_to_simulate(basin) and not is_smooth:
        return 0.05 + (size / 2000) ** 2 * (1 + count / 1000) * (2 if options.cvar_weight else 1)
    return (count * size / 30_000) ** (1.5 if is_smooth else 1.15) * (
        0.3 if method == "scenario" else 1
    )


def curve_seconds(basin: Basin, options: PlanOptions) -> float:
    return _PLANS_PER_CURVES * plan_seconds(basin, "scenario", options)


def estimate(
    basin: Basin, methods: list[str], options: dict[str, Any], study: str
) -> tuple[float, str]:
    """Seconds, and what would shorten the run. A sweep's figure is for one point."""
    try:
        chosen = prepare(basin, options)[1]
        if study in ("plan", "carryover"):
            names = (
                ["scenario"]
                if study == "carryover"
                else [chosen.one_method(next(iter(methods), None))]
            )
        else:
            names = choose_methods(basin, methods, chosen, study)[0]
    except InputError:
        return 0.0, ""  # the command itself reports it
    seconds = sum(plan_seconds(basin, name, chosen) for name in names if name != "adaptive")
    remedies = ["name fewer methods"] * (len(names) > 2)
    if not basin.sequences and set(names) & set(BY_SEQUENCE):
        remedies.append("lower --sequences")
    is_by_year = study in ("backtest", "continuous", "rolling")
    if "adaptive" in names:
        season = seconds_per_season(basin, chosen)
        seasons = chosen.operated_seasons or 10
        once = plan_seconds(basin, "adaptive", chosen) + season * seasons
        seconds += season * (COLD_START if study == "backtest" else 2) if is_by_year else once
        remedies.append(f"lower --lookahead from {lookahead(basin, chosen)}")
    curves = curve_seconds(basin, chosen)
    if study == "carryover":
        return curves, "thin the inflow to fewer sequences"
    if is_by_year:
        seconds *= len(basin.sequences or ()) * {"continuous": 2, "rolling": basin.periods / 2}.get(
            study, 1
        )
        seconds += 5 * curves * (study == "continuous")
    if study not in ("plan", "compare"):
        seconds /= os.cpu_count() or 1
        remedies.append("spread it over a cluster with --scheduler")
    return seconds, ", or ".join(remedies or ["add --keep-ties"])
