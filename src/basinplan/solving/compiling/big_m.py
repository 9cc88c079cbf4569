"""Shrinking each big-M to what the other constraints allow.

A solver takes 0.000001 for 0, so flow ≤ 1e6·on lets a whole unit through a closed valve.
"""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Program, Rows

_PASSES = 8


def with_tight_coefficients(program: Program) -> Program:
    """The same integer solutions, from rows with one integer column that starts at 0."""
    rows = program.rows
    lower, upper = _implied_bounds(program)
    is_integer = np.isin(rows.column, program.integer)
    is_alone = np.bincount(rows.row[is_integer], minlength=len(rows))[rows.row] == 1
    value, sides = rows.value.copy(), {1: rows.upper.copy(), -1: rows.lower.copy()}
    for sign, side in sides.items():
        # With this sign the row reads: others + a·y ≤ b.
        a, b = sign * rows.value, sign * side[rows.row]
        others = -_least_of_others(rows, -a, lower, upper)
        chosen = is_integer & is_alone & (program.lower[rows.column] == 0)
        chosen &= np.isinf(sides[-sign])[rows.row] & np.isfinite(others) & np.isfinite(b)
        room = np.where(chosen, b, 0) - np.where(chosen, others, 0)
        room -= 1e-9 * np.abs(room)
        opens = chosen & (a < room) & (room < 0)  # y = 1 makes the row idle
        value[opens] = sign * room[opens]
        closes = chosen & (a > room) & (room > 0) & (program.upper[rows.column] == 1)
        value[closes] -= sign * room[closes]
        side[rows.row[closes]] -= sign * room[closes]
    return replace(program, rows=Rows(rows.row, rows.column, value, sides[-1], sides[1]))


def _least_of_others(rows: Rows, value: Array, lower: Array, upper: Array) -> Array:
    """For each entry, the least that the rest of its row can sum to."""
    least = value * np.where(value > 0, lower[rows.column], upper[rows.column])
    is_open = np.isinf(least)
    finite = np.where(is_open, 0, least)
    open_others = np.bincount(rows.row, is_open, len(rows))[rows.row] - is_open
    total = np.bincount(rows.row, finite, len(rows))[rows.row] - finite
    return np.where(open_others > 0, -np.inf, total)


def _implied_bounds(program: Program) -> tuple[Array, Array]:
    rows, lower, upper = program.rows, program.lower.copy(), program.upper.copy()
    for _ in range(_PASSES):
        for sign, side in ((1, rows.upper), (-1, rows.lower)):
            value = sign * rows.value
            limit = (sign * side[rows.row] - _least_of_others(rows, value, lower, upper)) / value
            margin = 1e-6 * (1 + np.abs(np.nan_to_num(limit, posinf=0, neginf=0)))
            np.minimum.at(upper, rows.column[value > 0], (limit + margin)[value > 0])
            np.maximum.at(lower, rows.column[value < 0], (limit - margin)[value < 0])
    return lower, upper
