"""The most that could be earned if the season's inflow were known beforehand."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.planning.model_file import shipped_model
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import certain_outlook, whole_program
from basinplan.planning.water_rows import supply
from basinplan.solving.solver_settings import SolverSettings


def foresight_profits(basin: Basin, inflow: Array, options: PlanOptions) -> Array:
    """One profit for each of the sequences [sequence, reservoir, period]. Water may be bought."""
    file, profits = options.model_for("deterministic"), []
    # On a concave G, late water can earn more than promising it would.
    tops_up = basin.network.releases.curves.smooth[~np.isnan(basin.network.late_value)].any()
    if tops_up and not file.is_edited:
        file = shipped_model("adaptive")
    # Tangents found for one sequence help the next, until there are too many.
    batch = 1 if file.is_edited else 8 if basin.network.is_smooth else len(inflow)
    for first in range(0, len(inflow), batch):
        outlook = certain_outlook(basin, inflow[first], file, may_buy=True)
        with paused_collection():
            compiled = whole_program(file, replace(outlook, may_adjust=tops_up))
        settings = SolverSettings(tolerance=1e-5, keep_ties=True)
        if compiled.program.opaque or len(compiled.program.ordered):
            settings = replace(options.settings_for(basin, compiled), keep_ties=True)
        run = open_solver(compiled, settings)
        for number, sequence in enumerate(inflow[first : first + batch]):
            if number:
                run.move(compiled.program.rows.shifted(supply(compiled, sequence - inflow[first])))
            profits.append(-compiled.money * run.program.objective(optimise(compiled, run).x))
    return np.array(profits)
