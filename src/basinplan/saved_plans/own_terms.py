"""Holding a saved plan to a user's model: its own limits, and its own objective terms."""

from dataclasses import replace
from pathlib import Path

from basinplan.errors import InfeasibleError
from basinplan.formulation.situations import hold, start_from
from basinplan.planning.edits.model_file import users_code
from basinplan.planning.edits.own_terms import for_simulation
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import certain_outlook, compile_model
from basinplan.saved_plans.reading import SavedPlan
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State


def price_saved(saved: SavedPlan, options: PlanOptions) -> tuple[Schedule, list[str], list[str]]:
    """The schedule with the model's own costs, then warnings and notes."""
    schedule, file = saved.schedule, saved.method.model_file(options)
    if file.is_shipped:
        file = options.model_for_one_inflow()
    if not file.is_edited:
        return schedule, [], []
    basin, start, (_, release, flow) = saved.whole_basin, saved.start, saved.season
    if not start.knows_past:
        basin, release, flow = schedule.basin, schedule.release, schedule.flow
        start = State.opening(basin.network)
    first = start.period + 1
    inflow = basin.distributions.mean.copy()
    if schedule.inflow is not None:
        inflow[:, first - 1 :] = schedule.inflow
    with users_code(Path(file.path)):
        instance = file.instance(certain_outlook(basin, inflow, file, may_buy=True))
        start_from(instance, start)
        hold(instance, release, flow, basin.periods + 1)
        compiled = compile_model(instance)
    try:
        settings = replace(options.settings_for(basin, compiled), keep_ties=True)
        x = optimise(compiled, open_solver(compiled, settings)).x
    except InfeasibleError as error:
        broken = " ".join(line.strip() for line in str(error).splitlines() if line.startswith(" "))
        return (
            schedule,
            [
                f"The plan breaks limits of {file.path}, whose own terms are left out of its "
                f"profit. {broken}"
            ],
            [],
        )
    own, notes = for_simulation(compiled, x, first)
    return replace(schedule, own_cost=own), [], notes
