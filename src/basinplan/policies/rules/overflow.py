"""Only a full reservoir spills. A linear program cannot say so, as it is an either-or."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.equal_shares import EqualShares
from basinplan.solving.lexicographic import FEASIBLE, Answers

_SAME_MERIT = 1e-7


class Spillways(NamedTuple):
    """The columns of each reservoir whose spill can be used below it, from upstream down."""

    volume: Array
    spill: Array  # at any volume, which counts as moving water
    overflow: Array  # shut unless the reservoir is held full


def solve_with_overflow(
    solver: EqualShares, ways: Spillways, lower: Array, upper: Array, size: Array
) -> Answers:
    """The answers for the bounds [run, variable].

    Where the program would open a spillway early, it is solved both with that spillway shut and
    with the reservoir full, and the better stands. Spillways are settled one at a time.
    """
    answers = solver.solve(lower, upper, size)
    if not len(ways.volume):
        return answers
    lower, upper = lower.copy(), upper.copy()
    is_unsettled = answers.is_feasible.copy()
    while True:
        is_full = answers.x[:, ways.volume] >= upper[:, ways.volume] - FEASIBLE
        is_early = (answers.x[:, ways.spill] > FEASIBLE) & ~is_full & is_unsettled[:, None]
        if not len(runs := np.flatnonzero(is_early.any(axis=1))):
            break
        way, count = is_early[runs].argmax(axis=1), len(runs)
        twice, full = np.r_[runs, runs], count + np.arange(count)
        low, high = lower[twice], upper[twice]
        high[np.arange(2 * count), ways.spill[np.r_[way, way]]] = 0
        low[full, ways.volume[way]] = high[full, ways.volume[way]]
        high[full, ways.overflow[way]] = np.inf
        both = solver.solve(low, high, size[twice])
        merit = solver.merit(both, size[twice])
        better = np.where(_comes_first(merit[count:], merit[:count]), full, full - count)
        # If neither can be, the orders stand, and the simulation cuts what finds no water.
        is_unsettled[runs] = can_be = both.is_feasible[better]
        runs, better = runs[can_be], better[can_be]
        answers.put(runs, both.of_runs(better))
        lower[runs], upper[runs] = low[better], high[better]

    # A full reservoir overflows for free, so it need not use a link to be rid of its water.
    is_counted = is_full & (upper[:, ways.overflow] == 0)
    if len(runs := np.flatnonzero(is_unsettled & is_counted.any(axis=1))):
        low, high, is_full = lower[runs], upper[runs], is_full[runs]
        low[:, ways.volume] = np.where(
            is_full, answers.x[runs][:, ways.volume], low[:, ways.volume]
        )
        high[:, ways.overflow], high[:, ways.spill] = np.where(is_full, np.inf, 0), 0
        freed = solver.solve(low, high, size[runs])
        answers.put(runs[freed.is_feasible], freed.of_runs(freed.is_feasible))
    return answers


def _comes_first(one: Array, other: Array) -> Array:
    """Whether `one` is the lower at the first figure in which the two differ, for each run."""
    difference = one - other
    first = (np.abs(difference) > _SAME_MERIT).argmax(axis=1)
    return difference[np.arange(len(first)), first] < 0
