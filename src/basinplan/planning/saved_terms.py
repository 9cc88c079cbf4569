"""Holding a saved plan to a user's model: its own limits, and its own objective terms."""

from dataclasses import replace
from pathlib import Path

from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.formulation.situations import hold, start_from
from basinplan.planning.model_file import users_code
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.own_terms import for_simulation
from basinplan.planning.plan_files import SavedPlan
from basinplan.planning.programs import certain_outlook, compile_model
from basinplan.simulation.decision import Decision


def price_saved(
    saved: SavedPlan, whole: Basin, options: PlanOptions
) -> tuple[Decision, list[str], list[str]]:
    """The decision with the model's own costs, then warnings and notes."""
    given = {file.method: file for file in options.model}
    file, decision = given.get(saved.method) or options.model_for("deterministic"), saved.decision
    if not file.is_edited:
        return decision, [], []
    basin, first = (whole, saved.first) if saved.season else (decision.basin, 1)
    release, flow = (
        (saved.season.delivered, saved.season.flow)
        if saved.season
        else (decision.release, decision.flow)
    )
    inflow = basin.distributions.mean.copy()
    if decision.inflow is not None:
        inflow[:, first - 1 :] = decision.inflow
    with users_code(Path(file.path)):
        instance = file.instance(certain_outlook(basin, inflow, file, may_buy=True))
        start_from(instance, first, decision.basin.network.initial, release, flow)
        hold(instance, release, flow, basin.periods + 1)
        compiled = compile_model(instance)
    try:
        settings = replace(options.settings_for(basin, compiled), keep_ties=True)
        x = optimise(compiled, open_solver(compiled, settings)).x
    except InfeasibleError as error:
        broken = " ".join(line.strip() for line in str(error).splitlines() if line.startswith(" "))
        return (
            decision,
            [
                f"The plan breaks limits of {file.path}, whose own terms are left out of its "
                f"profit. {broken}"
            ],
            [],
        )
    own, notes = for_simulation(compiled, x, first)
    return replace(decision, own_cost=own), [], notes
