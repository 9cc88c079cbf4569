"""Bringing a program's numbers near 1, by powers of two so that no digit is lost."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Program, Rows


def scaled(program: Program, scale: Array, money: float) -> tuple[Program, Array]:
    rows = program.rows
    value = rows.value * scale[rows.column]
    # A big-M must not set its row's scale, or the row's other terms vanish in the tolerances.
    continuous = ~np.isin(rows.column, program.integer)
    counted = continuous | (np.bincount(rows.row[continuous], minlength=len(rows)) == 0)[rows.row]
    row, sizes = rows.row[counted], np.abs(value[counted])
    largest, inverse = _largest(row, sizes, len(rows)), _largest(row, 1 / sizes, len(rows))
    size = _power_of_two(np.clip(1e3 / np.where(inverse > 0, inverse, 1), largest / 1e6, largest))
    return replace(
        program,
        cost=program.cost * scale / money,
        lower=program.lower / scale,
        upper=program.upper / scale,
        rows=Rows(
            rows.row, rows.column, value / size[rows.row], rows.lower / size, rows.upper / size
        ),
        offset=program.offset / money,
    ), size


def _largest(group: Array, sizes: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, group, sizes)
    return largest


def _power_of_two(sizes: Array) -> Array:
    return 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, 1)))


def infer_scales(scale: Array, rows: Rows) -> None:
    """A column of unknown size takes the size of the other terms in its rows."""
    while (unknown := scale == 0).any():
        size = _largest(rows.row, np.abs(rows.value) * scale[rows.column], len(rows))
        sides = np.abs(np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0)).max(axis=0)
        for guide in (size, sides):
            guess = _largest(rows.column, guide[rows.row] / np.abs(rows.value), len(scale))
            if (learnt := unknown & (guess > 0)).any():
                scale[learnt] = _power_of_two(guess[learnt])
                break
        else:
            scale[unknown] = 1
