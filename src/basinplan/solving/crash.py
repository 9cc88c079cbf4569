"""A good starting point for the simplex method, known as a crash basis.

The solver must pair each equation with a variable that balances it, and takes a step for each.
For a water balance that is usually the closing volume, so those pairs are made beforehand.
"""

import numpy as np

from basinplan.arrays import Array
from basinplan.solving.program import Program


def crash_basis(program: Program) -> tuple[Array, Array]:
    """Some of the equations, and for each the column that is to start as its basic variable.

    A column qualifies if it costs nothing, is in no earlier equation, and has no larger
    coefficient in a later one. The equations can then be solved in turn, without errors growing.
    Each takes the column that is in most equations, which favours a volume over a spill.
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
