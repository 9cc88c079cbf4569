"""Only a full reservoir spills. A linear program cannot say so, as it is an either-or."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.lexicographic.levels import FEASIBLE, Answers
from basinplan.solving.lexicographic.simplex import Simplex

MOST_BRANCHES = 200  # for one run and period, once an answer is in hand
_SAME_MERIT = 1e-7


class Spillways(NamedTuple):
    """The columns of each reservoir whose spill can be used below it, from upstream down."""

    volume: Array
    spill: Array  # at any volume, which counts as moving water
    overflow: Array  # shut unless the reservoir is held full
    is_ahead: Array  # whether it is of a period that is only looked ahead to


class _Node(NamedTuple):
    """Some runs, each with some of its spillways settled by its bounds, and their best answers."""

    runs: Array
    lower: Array
    upper: Array
    answers: Answers

    def only(self, chosen: Array) -> "_Node":
        bounds = self.lower[chosen], self.upper[chosen]
        return _Node(self.runs[chosen], *bounds, self.answers.of_runs(chosen))

    def is_full(self, ways: Spillways) -> Array:
        """[run, spillway]"""
        return self.answers.x[:, ways.volume] >= self.upper[:, ways.volume] - FEASIBLE

    def spills_early(self, ways: Spillways) -> Array:
        """[run, spillway]"""
        return (self.answers.x[:, ways.spill] > FEASIBLE) & ~self.is_full(ways)


def solve_with_overflow(
    solver: Simplex, ways: Spillways, lower: Array, upper: Array, size: Array
) -> Answers:
    """The best answers in which only full reservoirs spill, for the bounds [run, variable]."""
    relaxed = solver.solve(lower, upper, size)
    if not len(ways.volume):
        return relaxed
    best = _Node(np.arange(len(lower)), lower.copy(), upper.copy(), relaxed)
    is_early = relaxed.is_feasible & best.spills_early(ways).any(axis=1)
    if is_early.any():
        _branch_and_bound(solver, ways, best, is_early, size)
    return _with_free_overflow(solver, ways, best, size)


def _branch_and_bound(
    solver: Simplex, ways: Spillways, best: _Node, is_early: Array, size: Array
) -> None:
    """Replace each answer in `best` that spills early with the best one that does not.

    A spillway that opens early is tried both shut and with its reservoir full. Settling more
    spillways cannot serve anyone better, so a branch that is already behind is dropped. If no
    branch can be, the orders stand, and the simulation cuts what finds no water.
    """
    best_merit = solver.merit(best.answers, size)
    is_found = np.zeros(len(size), bool)
    branches_left = np.full(len(size), MOST_BRANCHES)
    waiting = [best.only(is_early)]
    while waiting:
        node = waiting.pop()
        merit = solver.merit(node.answers, size[node.runs])
        may_win = ~is_found[node.runs] | _comes_first(merit, best_merit[node.runs])
        may_win &= node.answers.is_feasible
        is_settled = ~node.spills_early(ways).any(axis=1)

        winner = node.only(may_win & is_settled)
        best.answers.put(winner.runs, winner.answers)
        best.lower[winner.runs], best.upper[winner.runs] = winner.lower, winner.upper
        best_merit[winner.runs], is_found[winner.runs] = merit[may_win & is_settled], True

        node = node.only(may_win & ~is_settled & (branches_left[node.runs] > 0))
        if len(node.runs):
            branches_left[node.runs] -= is_found[node.runs]
            better, worse = _branches(solver, ways, node, size)
            waiting += [worse, better]


def _branches(solver: Simplex, ways: Spillways, node: _Node, size: Array) -> tuple[_Node, _Node]:
    """Each run's first early spillway, both shut and with its reservoir full; the better first.

    The periods ahead rest on a guess at their inflow, so there the worse is not worth following.
    """
    way, count = node.spills_early(ways).argmax(axis=1), len(node.runs)
    shut, full = np.arange(count), count + np.arange(count)
    runs, lower, upper, _ = node.only(np.r_[shut, shut])
    upper[shut, ways.spill[way]] = upper[full, ways.spill[way]] = 0
    lower[full, ways.volume[way]] = upper[full, ways.volume[way]]
    upper[full, ways.overflow[way]] = np.inf
    both = _Node(runs, lower, upper, solver.solve(lower, upper, size[runs]))
    merit = solver.merit(both.answers, size[runs])
    is_full_better = _comes_first(merit[full], merit[shut])
    better, worse = np.where(is_full_better, full, shut), np.where(is_full_better, shut, full)
    return both.only(better), both.only(worse[~ways.is_ahead[way]])


def _with_free_overflow(solver: Simplex, ways: Spillways, best: _Node, size: Array) -> Answers:
    """A full reservoir overflows for free, so it need not use a link to be rid of its water."""
    is_settled = best.answers.is_feasible & ~best.spills_early(ways).any(axis=1)
    is_counted = best.is_full(ways) & (best.upper[:, ways.overflow] == 0)
    node = best.only(is_settled & is_counted.any(axis=1))
    if len(node.runs):
        is_full, (runs, lower, upper, answers) = node.is_full(ways), node
        lower[:, ways.volume] = np.where(is_full, answers.x[:, ways.volume], lower[:, ways.volume])
        upper[:, ways.overflow], upper[:, ways.spill] = np.where(is_full, np.inf, 0), 0
        freed = solver.solve(lower, upper, size[runs])
        best.answers.put(runs[freed.is_feasible], freed.of_runs(freed.is_feasible))
    return best.answers


def _comes_first(one: Array, other: Array) -> Array:
    """Whether `one` is the lower at the first figure in which the two differ, for each run."""
    difference = one - other
    first = (np.abs(difference) > _SAME_MERIT).argmax(axis=1)
    return difference[np.arange(len(first)), first] < 0
