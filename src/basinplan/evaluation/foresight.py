"""The most that could be earned if the season's inflow were known beforehand."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from basinplan import progress
from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.formulation.kinds import ADAPTIVE
from basinplan.planning.edits.model_file import shipped_model
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import certain_outlook, whole_program
from basinplan.planning.water_rows import supply
from basinplan.simulation.monte_carlo import first_seasons
from basinplan.simulation.statistics import Moments
from basinplan.solving.solver_settings import SolverSettings

_MOST_CELLS = 100_000  # seasons × reservoirs × periods, as each season needs a solve
_SEASONS, _SMOOTH_SEASONS, _EDITED_SEASONS = 500, 100, 20
_SMOOTH_BATCH = 8


def mean_foresight(basin: Basin, samples: int, options: PlanOptions) -> dict[str, float] | None:
    """The mean over some of the common seasons, or None if the basin is too large for enough."""
    allowed = _MOST_CELLS // basin.network.capacity.size
    if basin.sequences and len(basin.sequences) <= allowed:
        count = len(basin.sequences)
    elif allowed < _SMOOTH_SEASONS:
        return None
    elif options.model:
        count = min(samples, _EDITED_SEASONS)
    else:
        count = min(samples, allowed, _SMOOTH_SEASONS if basin.network.is_smooth else _SEASONS)
    inflow, counts = first_seasons(basin, count, options.seed, count)
    profit = Moments()
    try:
        profit.add(foresight_profits(basin, inflow, options), counts)
    except InfeasibleError:  # a user's own limits may rule out some inflows altogether
        return None
    return {
        "mean_profit": profit.mean,
        "standard_error": profit.standard_error,
        "samples": len(inflow),
    }


def foresight_profits(basin: Basin, inflow: Array, options: PlanOptions) -> Array:
    """One profit for each of the sequences [sequence, reservoir, period]. Water may be bought."""
    profits: list[float] = []
    with progress.stage("Planning with perfect foresight", len(inflow)) as show:
        for profit in _profits(basin, inflow, options):
            profits.append(profit)
            show(len(profits))
    return np.array(profits)


def _profits(basin: Basin, inflow: Array, options: PlanOptions) -> Iterator[float]:
    file = options.model_for_one_inflow()
    # On a concave G, late water can earn more than promising it would.
    tops_up = basin.network.releases.curves.smooth[basin.network.may_top_up].any()
    if tops_up and not file.is_edited:
        file = shipped_model(ADAPTIVE)
    # Tangents found for one sequence help the next, until there are too many.
    batch = _SMOOTH_BATCH if basin.network.is_smooth else len(inflow)
    if file.is_edited:
        batch = 1
    for first in range(0, len(inflow), batch):
        outlook = certain_outlook(basin, inflow[first], file, may_buy=True)
        with paused_collection():
            compiled = whole_program(file, replace(outlook, may_adjust=tops_up))
        settings = SolverSettings(tolerance=1e-5, keep_ties=True)
        if compiled.program.opaque or len(compiled.program.ordered):
            settings = replace(options.settings_for(basin, compiled), keep_ties=True)
        run = open_solver(compiled, settings)
        for number, sequence in enumerate(inflow[first : first + batch]):
            if number:
                run.move(compiled.program.rows.shifted(supply(compiled, sequence - inflow[first])))
            yield -compiled.money * run.program.objective(optimise(compiled, run).x)
