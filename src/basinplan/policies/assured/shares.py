"""The share of its demand that each priority could be given in each inflow sequence."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from basinplan import progress
from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.errors import SolverError, bad_input
from basinplan.formulation.kinds import ASSURED
from basinplan.planning.options import PlanOptions
from basinplan.planning.outlooks import certain_outlook
from basinplan.planning.programs import Built, whole_program
from basinplan.planning.water_rows import supply
from basinplan.solving.lexicographic import HighsLevels, Levels
from basinplan.solving.program import NoOptimum, Program, Rows
from basinplan.solving.solver import Solver
from basinplan.solving.solver_settings import SolverSettings

_SLACK = 1e-9  # of what a priority was granted, which the next solve may take back


def sequence_shares(basin: Basin, inflow: Array, options: PlanOptions) -> Array:
    """[sequence, priority], for inflow [sequence, reservoir, period].

    In a sequence in which the limits cannot be met even with no share at all, every share is 0.
    """
    file = options.model_of(ASSURED)

    def built(sequence: Array) -> Built:
        with paused_collection():
            return whole_program(file, certain_outlook(basin, sequence, file, may_buy=False))

    first = built(inflow[0])
    compiled, columns = first.compiled, first.compiled.columns("granted")
    if first.edits and (
        first.edits.has_costs or compiled.program.opaque or len(compiled.program.ordered)
    ):
        raise bad_input(
            "the assured method raises each priority's share in turn, by linear programs",
            "Leave the objective as it is, and add only linear constraints.",
            file.path,
        )
    settings = replace(options.settings_for(basin, compiled), keep_ties=True)
    with progress.stage("Finding each sequence's shares", len(inflow)) as show:
        if first.is_reusable:
            shifts = (supply(compiled, sequence - inflow[0]) for sequence in inflow)
            programs = [
                replace(compiled.program, rows=compiled.program.rows.shifted(s)) for s in shifts
            ]
            solve: Callable[[Program], Array | float] = _WarmHighs(
                compiled.program, columns
            ).granted
        else:
            programs = [built(sequence).compiled.program for sequence in inflow]
            solve = partial(_granted_or_none, columns=columns, settings=settings.for_follow_up())
        granted = np.full((len(inflow), len(columns)), np.nan)
        for number, program in enumerate(programs):
            granted[number] = solve(program)
            show(number + 1)
    # HiGHS has shown which sequences have an answer. Another solver gets those as one program.
    is_feasible = ~np.isnan(granted).any(axis=1)
    if (settings.name != "highs" or settings.options) and is_feasible.any():
        chosen = [program for program, has in zip(programs, is_feasible, strict=True) if has]
        granted[is_feasible] = _by_the_named_solver(chosen, columns, settings)
    whole = compiled.program.upper[columns]
    shares = np.divide(granted, whole, out=np.ones_like(granted), where=whole > 0)
    return np.where(is_feasible[:, None], np.clip(shares, 0, 1), 0)


class _WarmHighs:
    """For programs that differ only in their rows' limits."""

    def __init__(self, program: Program, columns: Array) -> None:
        costs = np.zeros((len(columns), len(program)))
        costs[np.arange(len(columns)), columns] = -1
        levels = Levels(program.rows, costs, program.rows.lower == program.rows.upper)
        self._columns, self._highs = columns, HighsLevels(levels)

    def granted(self, program: Program) -> Array | float:
        lower, upper = (
            np.r_[program.lower, program.rows.lower],
            np.r_[program.upper, program.rows.upper],
        )
        answer = self._highs.solve(lower[None], upper[None])
        return answer.x[0, self._columns] if answer.is_feasible[0] else np.nan


def _granted_or_none(program: Program, columns: Array, settings: SolverSettings) -> Array | float:
    try:
        return _in_turn(program, columns[None], settings)[0]
    except NoOptimum:
        return np.nan


def _by_the_named_solver(
    programs: list[Program], columns: Array, settings: SolverSettings
) -> Array:
    firsts = np.cumsum([0, *map(len, programs)])
    heights = np.cumsum([0, *(len(program.rows) for program in programs)])
    entries = (
        (each.rows.row + height, each.rows.column + first, each.rows.value)
        for each, first, height in zip(programs, firsts, heights, strict=False)
    )
    rows = Rows.joined(
        np.concatenate([each.rows.lower for each in programs]),
        np.concatenate([each.rows.upper for each in programs]),
        *entries,
    )
    together = Program(
        cost=np.zeros(firsts[-1]),
        lower=np.concatenate([each.lower for each in programs]),
        upper=np.concatenate([each.upper for each in programs]),
        rows=rows,
        integer=np.concatenate(
            [p.integer + first for p, first in zip(programs, firsts, strict=False)]
        ),
    )
    try:
        return _in_turn(together, firsts[:-1, None] + columns, settings)
    except NoOptimum as ending:
        raise SolverError(f"{settings.name} found no shares ({ending}). Try highs.") from None


def _in_turn(program: Program, columns: Array, settings: SolverSettings) -> Array:
    """Raise each priority's columns [sequence, priority], and hold them there for the next."""
    lower, granted = program.lower.copy(), np.zeros(columns.shape)
    slack = _SLACK if settings.name == "highs" else 100 * _SLACK
    for turn, own in enumerate(columns.T):
        cost = np.zeros(len(program))
        cost[own] = -1
        x = Solver(replace(program, cost=cost, lower=lower.copy(), offset=0.0), settings).solve().x
        granted[:, turn] = np.minimum(x[own], program.upper[own])
        lower[own] = np.maximum(granted[:, turn] * (1 - slack) - slack, 0)
    return granted
