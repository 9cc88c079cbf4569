"""The revised dual simplex method, for several objectives in order.

A variable outside the basis stands at whichever bound its first price favours. So any basis suits
any bounds as a start, and is optimal once its own variables lie within theirs. No answer rests on
the basis's inverse: it is checked against the program's own rows and costs.
"""

from typing import Any, NamedTuple

from basinplan.solving.lexicographic.levels import FEASIBLE, NO_ENTRY, PRICED

Flat = Any  # an array of one dimension, or a memoryview of one

BASIC, AT_LOWER, AT_UPPER = 0, 1, -1  # the last two are the way in which a variable can move
SOLVED, INFEASIBLE, STUCK = 0, 1, 2
FAR = 1e7  # stands in for a missing bound, unless a run needs a larger number
_LEAST_PIVOT = 1e-7
_ROUNDING = 1e-13  # a smaller entry of an inverse is 0
_MOST_DRIFT = 1e-10


class Matrix(NamedTuple):
    """Rows that equal 0, by column and by row. The last columns are the program's rows' sums."""

    rows: int
    variables: int
    levels: int
    column_start: Flat
    column_row: Flat
    column_value: Flat
    row_start: Flat
    row_column: Flat
    row_value: Flat
    cost: Flat  # [variable, level]
    can_move: Flat  # [variable]


class Basis(NamedTuple):
    basic: Flat  # [place]: the variable in each place
    inverse: Flat  # [row, place]
    duals: Flat  # [row, level]
    side: Flat  # [variable]: BASIC, AT_LOWER or AT_UPPER
    held_by: Flat  # [variable]: the first objective that gives it a price


class Work(NamedTuple):
    """One run's bounds and point, and room for the steps."""

    lower: Flat  # [variable], as are the next five
    upper: Flat
    x: Flat
    effect: Flat  # a row of the tableau
    touched: Flat  # the variables that have an entry in that
    candidates: Flat
    ratios: Flat  # [candidate, level]
    sums: Flat  # [row]
    used_rows: Flat  # those with an entry in a place of the inverse
    values: Flat  # [place], as are the rest: the basic variables
    column: Flat
    used_places: Flat
    is_set_aside: Flat
    far: Flat  # one figure: what stands in for a missing bound. No answer may rest on it.


def start_afresh(matrix: Matrix, basis: Basis) -> None:
    """Make it the basis of the rows' sums."""
    rows, first = matrix.rows, matrix.variables - matrix.rows
    for cell in range(rows * rows):
        basis.inverse[cell] = 0.0
    for cell in range(rows * matrix.levels):
        basis.duals[cell] = 0.0
    for variable in range(matrix.variables):
        basis.side[variable] = AT_LOWER if variable < first else BASIC
    for row in range(rows):
        basis.basic[row] = first + row
        basis.inverse[row * rows + row] = -1.0
    price(matrix, basis)


def price(matrix: Matrix, basis: Basis) -> int:
    """Put each variable on the side that its prices favour.

    Returns how many had to change sides, or −1 if the duals have drifted.
    """
    levels, moved = matrix.levels, 0
    for variable in range(matrix.variables):
        side = basis.side[variable]
        if side != BASIC and not matrix.can_move[variable]:
            continue
        first, after = matrix.column_start[variable], matrix.column_start[variable + 1]
        negligible, level, reduced = _MOST_DRIFT if side == BASIC else PRICED, 0, 0.0
        while level < levels:
            reduced = matrix.cost[variable * levels + level]
            for entry in range(first, after):
                dual = basis.duals[matrix.column_row[entry] * levels + level]
                reduced -= dual * matrix.column_value[entry]
            if not abs(reduced) <= negligible:
                break
            level += 1
        basis.held_by[variable] = level
        if level < levels and side == BASIC:
            return -1
        if level < levels and reduced * side < 0:
            basis.side[variable] = -side
            moved += 1
    return moved


def place(matrix: Matrix, basis: Basis, work: Work) -> None:
    """Put the variables outside the basis on their bounds, and work out those inside it."""
    rows, sums, values = matrix.rows, work.sums, work.values
    for row in range(rows):
        sums[row], values[row], work.is_set_aside[row] = 0.0, 0.0, False
    for variable in range(matrix.variables):
        side = basis.side[variable]
        if side != BASIC:
            value = work.lower[variable] if side == AT_LOWER else work.upper[variable]
            work.x[variable] = value
            if value != 0:
                for entry in range(
                    matrix.column_start[variable], matrix.column_start[variable + 1]
                ):
                    sums[matrix.column_row[entry]] += matrix.column_value[entry] * value
    for row in range(rows):
        total, own = sums[row], basis.inverse[row * rows : (row + 1) * rows]
        if total != 0:
            for at in range(rows):
                values[at] -= total * own[at]


def is_balanced(matrix: Matrix, basis: Basis, work: Work) -> bool:
    """Complete the point, and say whether it meets the program's rows."""
    for at in range(matrix.rows):
        work.x[basis.basic[at]] = work.values[at]
    for row in range(matrix.rows):
        total, size = 0.0, 1.0
        for entry in range(matrix.row_start[row], matrix.row_start[row + 1]):
            term = matrix.row_value[entry] * work.x[matrix.row_column[entry]]
            total += term
            size += abs(term)
        if not abs(total) <= 0.01 * _MOST_DRIFT * size:
            return False
    return True


def most_broken(matrix: Matrix, basis: Basis, work: Work) -> int:
    """The place whose variable is farthest outside its bounds, or −1 if none is."""
    worst, farthest = -1, FEASIBLE
    for at in range(matrix.rows):
        variable, value = basis.basic[at], work.values[at]
        miss = max(work.lower[variable] - value, value - work.upper[variable])
        if miss > farthest and not work.is_set_aside[at]:
            worst, farthest = at, miss
    return worst


def tableau_row(matrix: Matrix, basis: Basis, work: Work, at: int) -> tuple[int, int]:
    """How much a unit of each variable does to mend the bound that is broken in this place.

    That is left in `effect`, for `forget_row` to clear. Returns how many are in `touched` and in
    `used_rows`.
    """
    rows, effect, touched, used = matrix.rows, work.effect, 0, 0
    sign = -1.0 if work.values[at] < work.lower[basis.basic[at]] else 1.0
    for row in range(rows):
        weight = basis.inverse[row * rows + at]
        if weight != 0:
            work.used_rows[used] = row
            used += 1
            for entry in range(matrix.row_start[row], matrix.row_start[row + 1]):
                variable = matrix.row_column[entry]
                if effect[variable] == 0:
                    work.touched[touched] = variable
                    touched += 1
                total = effect[variable] + sign * weight * matrix.row_value[entry]
                effect[variable] = total if total != 0 else 1e-300  # so that it is listed once
    return touched, used


def forget_row(work: Work, touched: int) -> None:
    for number in range(touched):
        work.effect[work.touched[number]] = 0.0


def step(
    matrix: Matrix, basis: Basis, work: Work, at: int, touched: int, used: int, held: int
) -> bool:
    """Mend the bound in this place, from its `tableau_row`. False if no variable can.

    A variable that is held by an objective before `held` does not move. One that would not be
    enough by itself goes to its other bound, which is known as the long-step ratio test.
    """
    leaving, candidates = basis.basic[at], work.candidates
    is_too_low = work.values[at] < work.lower[leaving]
    bound = work.lower[leaving] if is_too_low else work.upper[leaving]
    count = _find_candidates(matrix, basis, work, touched, held)
    left, flipped = abs(work.values[at] - bound), 0
    while flipped < count:
        _cheapest_to_front(matrix, work, flipped, count)
        variable = work.touched[candidates[flipped]]
        lower, upper = work.lower[variable], work.upper[variable]
        left -= abs(work.effect[variable]) * (upper - lower)
        if left <= FEASIBLE or upper >= work.far[0] or lower <= -work.far[0]:
            break
        flipped += 1
    if flipped == count:
        return False

    for number in range(flipped):
        variable = work.touched[candidates[number]]
        basis.side[variable] = -basis.side[variable]
        value = work.lower[variable] if basis.side[variable] == AT_LOWER else work.upper[variable]
        if value != work.x[variable]:
            _add_column(matrix, basis, variable, work.x[variable] - value, work.values)
            work.x[variable] = value
    entering = work.touched[candidates[flipped]]
    _exchange(matrix, basis, work, at, used, candidates[flipped], bound)
    basis.basic[at], basis.side[entering] = entering, BASIC
    basis.side[leaving] = AT_LOWER if is_too_low else AT_UPPER
    work.x[leaving], basis.held_by[leaving] = bound, matrix.levels
    return True


def _find_candidates(matrix: Matrix, basis: Basis, work: Work, touched: int, held: int) -> int:
    """List, by their positions in `touched`, the variables that can help, with their ratios."""
    levels, count = matrix.levels, 0
    for number in range(touched):
        variable = work.touched[number]
        relief = work.effect[variable] * basis.side[variable]
        if relief > _LEAST_PIVOT and matrix.can_move[variable] and basis.held_by[variable] >= held:
            work.candidates[count] = number
            count += 1
            scale, own = 1 / work.effect[variable], number * levels
            for level in range(levels):
                work.ratios[own + level] = matrix.cost[variable * levels + level] * scale
            for entry in range(matrix.column_start[variable], matrix.column_start[variable + 1]):
                first, weight = (
                    matrix.column_row[entry] * levels,
                    matrix.column_value[entry] * scale,
                )
                for level in range(levels):
                    work.ratios[own + level] -= basis.duals[first + level] * weight
    return count


def _cheapest_to_front(matrix: Matrix, work: Work, front: int, count: int) -> None:
    """A tie on one objective is passed on to the next."""
    levels, candidates, best = matrix.levels, work.candidates, front
    for number in range(front + 1, count):
        own, other = candidates[number] * levels, candidates[best] * levels
        for level in range(levels):
            difference = work.ratios[own + level] - work.ratios[other + level]
            if abs(difference) > PRICED:
                best = number if difference < 0 else best
                break
    candidates[front], candidates[best] = candidates[best], candidates[front]


def _add_column(matrix: Matrix, basis: Basis, variable: int, times: float, total: Flat) -> None:
    """Add a multiple of a variable's column of the tableau."""
    rows = matrix.rows
    for entry in range(matrix.column_start[variable], matrix.column_start[variable + 1]):
        row, weight = matrix.column_row[entry], matrix.column_value[entry] * times
        own = basis.inverse[row * rows : (row + 1) * rows]
        for at in range(rows):
            total[at] += weight * own[at]


def _exchange(
    matrix: Matrix, basis: Basis, work: Work, at: int, used: int, candidate: int, bound: float
) -> None:
    """Update the values, the duals and the inverse, as this candidate takes that place."""
    rows, levels, column, entering = (
        matrix.rows,
        matrix.levels,
        work.column,
        work.touched[candidate],
    )
    for other in range(rows):
        column[other] = 0.0
    _add_column(matrix, basis, entering, 1.0, column)
    pivot = column[at] if column[at] != 0 else _LEAST_PIVOT  # the checks will see such drift
    change, count = (work.values[at] - bound) / pivot, 0
    for other in range(rows):
        if abs(column[other]) > _ROUNDING and other != at:
            work.values[other] -= change * column[other]
            work.used_places[count] = other
            count += 1
    work.values[at] = work.x[entering] + change
    for number in range(used):
        row = work.used_rows[number]
        weight = basis.inverse[row * rows + at] / pivot
        basis.inverse[row * rows + at] = weight
        for each in range(count):
            other = work.used_places[each]
            value = basis.inverse[row * rows + other] - weight * column[other]
            basis.inverse[row * rows + other] = value if abs(value) > _ROUNDING else 0.0
        weight *= work.effect[entering]
        for level in range(levels):
            basis.duals[row * levels + level] += weight * work.ratios[candidate * levels + level]


def best_bound(basis: Basis, work: Work, variable: int, held: int) -> float:
    """Where a variable of a `tableau_row` does most to mend the broken bound."""
    if basis.side[variable] != BASIC and basis.held_by[variable] < held:
        return work.x[variable]
    return work.upper[variable] if work.effect[variable] > 0 else work.lower[variable]


def is_proof(basis: Basis, work: Work, touched: int, held: int) -> bool:
    """Whether the `tableau_row`, which must sum to 0, stays below that whatever its variables do.

    By Farkas's lemma, the program is then infeasible.
    """
    most = 0.0
    for number in range(touched):
        variable = work.touched[number]
        if abs(work.effect[variable]) > NO_ENTRY:
            bound = best_bound(basis, work, variable, held)
            if abs(bound) >= work.far[0]:
                return False
            most += work.effect[variable] * bound
    return most < -0.5 * FEASIBLE


def optimise(matrix: Matrix, basis: Basis, work: Work) -> int:
    """Take the basis to the best for the bounds in `work`, whose `x` is then the answer."""
    steps_left = 20 * matrix.rows + 100
    for _ in range(4):
        place(matrix, basis, work)
        at, has_stepped = most_broken(matrix, basis, work), False
        while at >= 0:
            touched, used = tableau_row(matrix, basis, work, at)
            is_mended = step(matrix, basis, work, at, touched, used, 0)
            is_infeasible = not is_mended and is_proof(basis, work, touched, 0)
            forget_row(work, touched)
            if is_infeasible:
                return INFEASIBLE if not has_stepped or price(matrix, basis) >= 0 else STUCK
            steps_left, has_stepped = steps_left - 1, True
            if not is_mended or steps_left < 0:
                return STUCK
            at = most_broken(matrix, basis, work)
        moved = price(matrix, basis) if has_stepped else 0
        if moved < 0:
            return STUCK
        if moved == 0 and is_balanced(matrix, basis, work):
            return SOLVED
    return STUCK
