"""Solving each run from the basis at which it last came to rest."""

from typing import NamedTuple

from basinplan.solving.lexicographic.kernel.declared import Floats, Wholes
from basinplan.solving.lexicographic.kernel.dual_simplex import (
    FAR,
    SOLVED,
    STUCK,
    Basis,
    Matrix,
    Work,
    optimise,
    start_afresh,
)
from basinplan.solving.lexicographic.kernel.fair_shares import Sharing, share_out

NOT_STARTED = -1  # in the first place of a basis
_MARGIN = 1e3  # the stand-in for a missing bound, over the largest lower bound


class Runs(NamedTuple):
    bases: int  # how many to use; if they are fewer than the runs, those take turns
    lower: Floats  # [variable, run], as are the next three
    upper: Floats
    size: Floats
    x: Floats
    status: Wholes  # [run]


def solve_runs(
    matrix: Matrix, bases: Basis, work: Work, sharing: Sharing, given: Runs, first: int, after: int
) -> None:
    """Fill in `x` and `status` for the runs from `first` to the one before `after`.

    `bases` holds several, end to end.
    """
    kept, lower, upper, size, x, status = given
    runs = len(status)
    for run in range(first, after):
        basis = basis_of(matrix, bases, run % kept)
        if basis.basic[0] == NOT_STARTED and run:
            _copy(basis_of(matrix, bases, (run - 1) % kept), basis)
        # A missing bound is given a large number, which must stay far above the answer.
        far = FAR
        for variable in range(matrix.variables):
            far = max(far, _MARGIN * lower[variable * runs + run])
        work.far[0] = far
        for attempt in range(2):
            if attempt or basis.basic[0] == NOT_STARTED:
                start_afresh(matrix, basis)
            for variable in range(matrix.variables):
                work.lower[variable] = max(lower[variable * runs + run], -far)
                work.upper[variable] = min(upper[variable * runs + run], far)
            for variable in sharing.members:
                sharing.size[variable] = size[variable * runs + run]
            status[run] = _solved(matrix, basis, work, sharing)
            if status[run] != STUCK:
                break
        if status[run] == STUCK:
            start_afresh(matrix, basis)
        for variable in range(matrix.variables):
            x[variable * runs + run] = work.x[variable]
            # Near the stand-in for a missing bound, no answer can be trusted.
            if status[run] == SOLVED and abs(work.x[variable]) > far / 100:
                status[run] = STUCK


def _solved(matrix: Matrix, basis: Basis, work: Work, sharing: Sharing) -> int:
    status = optimise(matrix, basis, work)
    for tier in range(len(sharing.tier_level)):
        if status == SOLVED:
            status = share_out(matrix, basis, work, sharing, tier)
    return status


def basis_of(matrix: Matrix, bases: Basis, number: int) -> Basis:
    rows, variables, duals = matrix.rows, matrix.variables, matrix.rows * matrix.levels
    return Basis(
        bases.basic[number * rows : (number + 1) * rows],
        bases.inverse[number * rows * rows : (number + 1) * rows * rows],
        bases.duals[number * duals : (number + 1) * duals],
        bases.side[number * variables : (number + 1) * variables],
        bases.held_by[number * variables : (number + 1) * variables],
    )


def _copy(source: Basis, to: Basis) -> None:
    for cell in range(len(to.basic)):
        to.basic[cell] = source.basic[cell]
    for cell in range(len(to.inverse)):
        to.inverse[cell] = source.inverse[cell]
    for cell in range(len(to.duals)):
        to.duals[cell] = source.duals[cell]
    for cell in range(len(to.side)):
        to.side[cell], to.held_by[cell] = source.side[cell], source.held_by[cell]
