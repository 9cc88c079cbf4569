"""Planning a basin: build the method's model, solve it and check the plan."""

from dataclasses import replace
from pathlib import Path
from typing import Protocol

from basinplan.arrays import paused_collection
from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.formulation.data import Outlook
from basinplan.formulation.kinds import ModelKind
from basinplan.formulation.situations import start_from
from basinplan.planning.edits.model_file import ModelFile, users_code
from basinplan.planning.edits.own_terms import own_cost
from basinplan.planning.extraction import Extraction
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.programs import compile_model, quickest_program
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State
from basinplan.solving.compiler import Compiled


class Recipe(Protocol):
    """What planning needs to know of a method. `policies.method.Method` describes each part."""

    name: str
    kind: ModelKind

    def model_file(self, options: PlanOptions) -> ModelFile: ...
    def outlook(self, basin: Basin, options: PlanOptions, may_buy: bool = False) -> Outlook: ...
    def advice(self, basin: Basin) -> list[str]: ...


def make_plan(
    basin: Basin,
    method: Recipe,
    options: PlanOptions,
    start: State | None = None,
    may_buy: bool = False,
    price_water: bool = True,
) -> Plan:
    """The plan for the season, or for what remains of it from `start`.

    An adaptive plan's flows are still those of its program, until it has been operated.
    """
    file, settings = method.model_file(options), options.settings_for(basin)
    rest = remaining(basin, start) if start else basin
    with paused_collection():
        # A user's own limits are written for the whole season, so they must see its past.
        if start and start.period and start.knows_past and file.is_edited:
            with users_code(Path(file.path)):
                instance = file.instance(method.outlook(basin, options, may_buy))
                start_from(instance, start)
                compiled, benders = compile_model(instance), None
        else:
            outlook = method.outlook(rest, options, may_buy)
            compiled, benders = quickest_program(file, outlook, settings)
            compiled.instance.first_period = start.period + 1 if start else 1
        settings = options.settings_for(basin, compiled, settings.started)
        optimum = optimise(compiled, open_solver(compiled, settings, benders), price_water)
        found = Extraction(compiled, optimum, benders, rest).plan(
            method.name, settings, is_edited(file, compiled)
        )
    return replace(
        found,
        notes=(*found.notes, *method.advice(basin)),
        options=options.stated(),
        choices=options,
        start=start,
        whole_basin=basin,
    )


def plan_or_buy(
    basin: Basin, method: Recipe, options: PlanOptions, start: State | None = None
) -> tuple[Plan, bool]:
    """The plan, and whether it had to count on buying water.

    An authority cannot sit a season out, so where there is no plan it buys what is missing.
    """
    try:
        return make_plan(basin, method, options, start, price_water=False), False
    except InfeasibleError:
        if method.kind.volumes_by_sequence:  # such a model could buy already
            raise
    return make_plan(basin, method, options, start, may_buy=True, price_water=False), True


def is_edited(file: ModelFile, compiled: Compiled) -> bool:
    return file.is_edited or own_cost(compiled) is not None
