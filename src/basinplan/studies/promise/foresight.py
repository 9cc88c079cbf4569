"""The most that could be earned if the season's inflow were known beforehand."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from basinplan import progress
from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.errors import InfeasibleError, SolverError
from basinplan.formulation.figures import figured_along
from basinplan.formulation.kinds import ADAPTIVE
from basinplan.planning.certain_input import certain_input
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan_warnings import bound_notes
from basinplan.planning.programs import whole_program
from basinplan.planning.water_rows import supply
from basinplan.simulation.monte_carlo import first_seasons
from basinplan.simulation.statistics import Moments
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.solver_settings import SolverSettings

_MOST_CELLS = 100_000  # seasons × reservoirs × periods, as each season needs a solve
_SEASONS, _SMOOTH_SEASONS, _SLOW_SEASONS = 500, 100, 20
_SMOOTH_BATCH = 8
_TOLERANCE = 1e-5


def mean_foresight(
    basin: Basin, samples: int, options: PlanOptions
) -> tuple[dict[str, float] | None, list[str]]:
    """The mean over some of the common seasons, and notes. A very large basin gets none."""
    allowed = _MOST_CELLS // basin.network.capacity.size
    if basin.sequences and len(basin.sequences) <= allowed:
        count = len(basin.sequences)
    elif allowed < _SMOOTH_SEASONS:
        return None, []
    elif options.model or options.solver not in (None, "highs"):  # each season starts from cold
        count = min(samples, _SLOW_SEASONS)
    else:
        is_slow = basin.network.is_smooth or basin.network.turbines.price.any()
        count = min(samples, allowed, _SMOOTH_SEASONS if is_slow else _SEASONS)
    inflow, counts = first_seasons(basin, count, options.seed, count)
    profits, notes = foresight_or_why_not(basin, inflow, options)
    if np.isnan(profits).any():
        return None, notes
    profit = Moments()
    profit.add(profits, counts)
    figures = {"mean_profit": profit.mean, "standard_error": profit.standard_error}
    return figures | {"samples": len(inflow)}, notes


def foresight_or_why_not(
    basin: Basin, inflow: Array, options: PlanOptions
) -> tuple[Array, list[str]]:
    """The profits and notes on them. They are NaN if they cannot be had, as plans still stand."""
    try:
        profits = foresight_profits(basin, inflow, options)
    except InfeasibleError:
        reason = "the limits cannot all be met in some of these seasons"
    except SolverError as error:
        reason = str(error).partition(",")[0]
    else:
        return profits, bound_notes(basin, "the figure for perfect foresight")
    return np.full(len(inflow), np.nan), [f"There is no figure for perfect foresight, as {reason}."]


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
    if basin.network.releases.curves.smooth[basin.network.may_top_up].any() and not options.model:
        file = options.model_of(ADAPTIVE)
    built, solver = None, None
    for number, season in enumerate(inflow):
        known = Sequences.of_seasons(season[None], len(basin.reservoirs))
        sequence = known.inflow[0]
        # Tangents found for one sequence help the next, until there are too many.
        is_crowded = basin.network.is_smooth and number % _SMOOTH_BATCH == 0
        if built is None or not built.is_reusable or is_crowded:
            model_input = certain_input(figured_along(basin, known), sequence, file, may_buy=True)
            with paused_collection():
                built = whole_program(
                    file, replace(model_input, may_adjust=file.kind.flows_by_sequence)
                )
            first, solver = sequence, None
        compiled = built.compiled
        rows = compiled.program.rows.shifted(supply(compiled, sequence - first))
        if solver and solver.settings.name == "highs":
            solver.move(rows)
        else:
            compiled = replace(compiled, program=replace(compiled.program, rows=rows))
            solver = open_solver(compiled, _settings(basin, compiled, options))
        optimum = optimise(compiled, solver, price_water=False)
        # A search that stopped short has not found the most, but it has proved a bound on it.
        least_cost = solver.program.objective(optimum.x)
        if optimum.status == "feasible" and optimum.bound is not None:
            least_cost = optimum.bound
        yield -compiled.money * least_cost


def _settings(basin: Basin, compiled: Compiled, options: PlanOptions) -> SolverSettings:
    """Unless the user has chosen otherwise, HiGHS is quickest here, even for smooth curves."""
    program = compiled.program
    if options.solver or options.solver_options or program.opaque or len(program.ordered):
        return replace(options.settings_for(basin, compiled), keep_ties=True)
    return SolverSettings(time_limit=options.time_limit, tolerance=_TOLERANCE, keep_ties=True)
