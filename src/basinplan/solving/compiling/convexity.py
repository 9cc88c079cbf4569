"""Whether a user's nonlinear terms are convex quadratics, the one kind that can be proved so."""

import numpy as np
from pyomo.core import quicksum

from basinplan.solving.program import Program

_MOST_VARIABLES = 2000


def has_convex_quadratics(program: Program, in_rows: bool = True) -> bool:
    """`in_rows` allows them in constraints as well as in the objective."""
    from pyomo.repn import generate_standard_repn

    terms = {term.column: term.expression / term.scale for term in program.opaque}
    rows = program.rows
    sums = {-1: [program.cost[column] * term for column, term in terms.items()]}
    for entry in np.flatnonzero(np.isin(rows.column, list(terms))):
        row = rows.row[entry]
        has_floor, has_ceiling = np.isfinite([rows.lower[row], rows.upper[row]])
        if not in_rows or (has_floor and has_ceiling):
            return False
        weight = rows.value[entry] * (-1 if has_floor else 1)
        sums.setdefault(row, []).append(weight * terms[rows.column[entry]])
    for parts in sums.values():
        form = generate_standard_repn(quicksum(parts), quadratic=True)
        place = {
            key: n for n, key in enumerate({id(v) for pair in form.quadratic_vars for v in pair})
        }
        if form.nonlinear_expr is not None or len(place) > _MOST_VARIABLES:
            return False
        matrix = np.zeros((len(place), len(place)))
        for (a, b), weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            matrix[place[id(a)], place[id(b)]] += weight
        if place and np.linalg.eigvalsh(matrix + matrix.T)[0] < -1e-10 * np.abs(matrix).max():
            return False
    return True
