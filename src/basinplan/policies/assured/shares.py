"""The share of its demand that each priority could be given in each inflow sequence."""

import numpy as np

from basinplan import progress
from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Sequences
from basinplan.errors import SolverError
from basinplan.formulation.kinds import ASSURED
from basinplan.planning.certain_input import certain_input
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import whole_program
from basinplan.planning.water_rows import supply
from basinplan.policies.rules.own_limits import own_limits
from basinplan.policies.rules.season_index import SeasonIndex
from basinplan.solving.lexicographic.levels import HighsLevels, Levels
from basinplan.solving.program import NoOptimum, Program, Rows
from basinplan.solving.solver import Solver
from basinplan.solving.solver_settings import SolverSettings

_SLACK = 1e-7  # of what a priority was granted, which the next solve may take back


def sequence_shares(basin: Basin, inflow: Array, options: PlanOptions) -> Array:
    """[sequence, users' priority], for inflow [sequence, reservoir, period].

    In a sequence in which the limits cannot be met even with no share at all, every share is 0.
    """
    file = options.model_of(ASSURED)
    # The rules must be able to keep the promise, so only the edits that they take are allowed.
    # None of those depends on the inflow, and so one program serves for every sequence.
    own_limits(basin, file, SeasonIndex(basin), is_followed=False)
    with paused_collection():
        model_input = certain_input(basin, inflow[0], file, may_buy=False)
        compiled = whole_program(file, model_input).compiled
    program, columns = compiled.program, compiled.columns("granted")
    rows = [program.rows.shifted(supply(compiled, sequence - inflow[0])) for sequence in inflow]
    granted = _one_by_one(program, rows, columns)
    is_feasible = ~np.isnan(granted[:, 0])

    # HiGHS has shown which sequences have an answer. A named solver gets those as one program.
    settings = options.settings_for(basin, compiled)
    if is_feasible.any() and (settings.name != "highs" or settings.options or settings.time_limit):
        chosen = [each for each, has_answer in zip(rows, is_feasible, strict=True) if has_answer]
        granted[is_feasible] = _all_together(program, chosen, columns, settings)
    whole = program.upper[columns]
    shares = np.divide(granted, whole, out=np.ones_like(granted), where=whole > 0)
    is_users = np.isin(
        list(compiled.instance.PRIORITIES), [row.priority for row in basin.network.releases.rows]
    )
    return np.where(is_feasible[:, None], np.clip(shares, 0, 1), 0)[:, is_users]


def shares_by_own_figures(basin: Basin, known: Sequences, options: PlanOptions) -> Array:
    """The same where formulas give each sequence limits of its own, and so a program of its own."""
    assert basin.figures
    alone = (known.at(np.array([number]), np.ones(1)) for number in range(len(known)))
    with progress.stage("Finding each sequence's shares", len(known)) as show:
        shares = []
        for one in alone:
            shares.append(
                sequence_shares(basin.with_figures(basin.figures.along(one)), one.inflow, options)
            )
            show(len(shares))
    return np.concatenate(shares)


def _one_by_one(program: Program, rows: list[Rows], columns: Array) -> Array:
    """What each priority is granted under each sequence's rows; NaN where there is no answer."""
    costs = np.zeros((len(columns), len(program)))
    costs[np.arange(len(columns)), columns] = -1
    highs = HighsLevels(Levels(program.rows, costs, program.rows.lower == program.rows.upper))
    granted = np.full((len(rows), len(columns)), np.nan)
    with progress.stage("Finding each sequence's shares", len(rows)) as show:
        for number, own in enumerate(rows):
            lower, upper = np.r_[program.lower, own.lower], np.r_[program.upper, own.upper]
            answer = highs.solve(lower[None], upper[None])
            if answer.is_feasible[0]:
                granted[number] = answer.x[0, columns]
            show(number + 1)
    return granted


def _all_together(
    program: Program, rows: list[Rows], columns: Array, settings: SolverSettings
) -> Array:
    """The same from one solve for each priority, which is then held at what it was granted."""
    count, width, height = len(rows), len(program), len(program.rows)
    together = Rows.joined(
        np.concatenate([each.lower for each in rows]),
        np.concatenate([each.upper for each in rows]),
        *((r.row + n * height, r.column + n * width, r.value) for n, r in enumerate(rows)),
    )
    lower, upper = np.tile(program.lower, count), np.tile(program.upper, count)
    granted = np.zeros((count, len(columns)))
    for turn, column in enumerate(columns):
        own, cost = column + width * np.arange(count), np.zeros(len(lower))
        cost[own] = -1
        try:
            x = Solver(Program(cost, lower.copy(), upper, together), settings).solve().x
        except NoOptimum as ending:
            raise SolverError(f"{settings.name} found no shares ({ending}). Try highs.") from None
        granted[:, turn] = np.minimum(x[own], upper[own])
        lower[own] = np.maximum(granted[:, turn] * (1 - _SLACK) - _SLACK, 0)
    return granted
