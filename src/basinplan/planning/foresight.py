"""The most that could be earned if the season's inflow were known beforehand."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflows import Sequences
from basinplan.formulation.data import Outlook
from basinplan.formulation.model import library_model
from basinplan.planning.optimise import Solver
from basinplan.solving.compiler import compile_instance
from basinplan.solving.solver_settings import SolverSettings


def foresight_profits(basin: Basin, inflow: Array) -> Array:
    """One profit for each of the sequences [sequence, reservoir, period]. Water may be bought."""
    outlook = Outlook(basin, basin.distributions, Sequences.equally_likely(inflow[:1]))
    compiled = compile_instance(library_model("scenario").create_instance(outlook))
    rows = compiled.rows("balance")
    # Tangents found for one sequence help the next, until there are too many.
    batch = 8 if compiled.program.curved else len(inflow)
    profits = []
    for number, sequence in enumerate(inflow):
        if number % batch == 0:
            solver = Solver(compiled, SolverSettings(tolerance=1e-5))
        solver.highs().shift_rows(rows, (sequence - inflow[0]).ravel() / compiled.row_scale[rows])
        profits.append(compiled.objective(solver.solve().x))
    return np.array(profits)
