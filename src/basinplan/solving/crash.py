"""A first basis for the simplex method that is nearer the optimum than none (a crash basis).

From nothing, the solver spends a step on each equation just to give it a variable. In a basin
that is mostly the volume, which carries water on to the next period.
"""

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Program


def crash_basis(program: Program) -> tuple[Array, Array]:
    """Some of the equations, and for each the column that is to start as its basic variable.

    The columns cost nothing, so all prices start at 0, as they would without them. Each stands in
    no earlier equation and has no larger entry in a later one, so the basis is triangular and
    stable. Of those that qualify, an equation takes the one that reaches most others.
    """
    rows, width = program.rows, len(program)
    is_open = (program.cost == 0) & (program.lower < program.upper)
    entries = (rows.lower == rows.upper)[rows.row] & is_open[rows.column] & (rows.value != 0)
    row, column, size = rows.row[entries], rows.column[entries], np.abs(rows.value[entries])
    first, largest = np.full(width, len(rows)), np.zeros(width)
    np.minimum.at(first, column, row)
    np.maximum.at(largest, column, size)
    reach = np.bincount(column, minlength=width)

    qualifies = (row == first[column]) & (size == largest[column])
    row, column = row[qualifies], column[qualifies]
    order = np.lexsort((-reach[column], row))
    equations, best = np.unique(row[order], return_index=True)
    return equations, column[order[best]]
