"""Planning a basin: build the method's model, solve it and check the plan."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

from basinplan.arrays import paused_collection
from basinplan.basin.basin import Basin
from basinplan.errors import InfeasibleError
from basinplan.formulation.data import ModelInput
from basinplan.formulation.figures import figured
from basinplan.formulation.kinds import ModelKind
from basinplan.planning.compiling import compile_model
from basinplan.planning.edits.held_orders import Held, hold_orders
from basinplan.planning.edits.midseason import resume
from basinplan.planning.edits.model_file import ModelFile, users_code
from basinplan.planning.edits.provenance import made_with
from basinplan.planning.extraction import Extraction
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.programs import BuiltProgram, quickest_program, whole_program
from basinplan.planning.warm_start import WarmStart
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State


class PlanningMethod(Protocol):
    """What planning needs to know of a method. `policies.method.Method` describes each part."""

    name: str
    kind: ModelKind

    def model_file(self, options: PlanOptions) -> ModelFile: ...
    def model_input(
        self, basin: Basin, options: PlanOptions, may_buy: bool = False
    ) -> ModelInput: ...
    def advice(self, basin: Basin) -> list[str]: ...


def make_plan(
    basin: Basin,
    method: PlanningMethod,
    options: PlanOptions,
    start: State | None = None,
    may_buy: bool = False,
    price_water: bool = True,
    held: Held | None = None,
    warm_start: WarmStart | None = None,
) -> Plan:
    """The plan for the season, or for what remains of it from `start`.

    An adaptive plan's flows are still those of its program, until it has been operated.
    `held` fixes the orders of an edited model, which then chooses only its own variables.
    `warm_start` holds the program of an earlier season, which may serve again.
    """
    file, settings = method.model_file(options), options.settings_for(basin)
    rest = remaining(basin, start) if start else basin
    first = start.period if start and sees_whole_season(file) else 0
    is_whole, rest = rest is basin, figured(rest, options.sequences, options.seed)
    if is_whole:
        basin = rest
    elif first:
        basin = figured(basin, options.sequences, options.seed, start)

    def build() -> BuiltProgram:
        if first or held:
            built = whole_program(
                file, method.model_input(basin if first else rest, options, may_buy)
            )
            return _constrained(built, start if first else None, held)
        built = quickest_program(file, method.model_input(rest, options, may_buy), settings)
        built.compiled.instance.first_period = start.period + 1 if start else 1
        return built

    settings_for = partial(options.settings_for, basin, started=settings.started)
    with paused_collection():
        solved = (warm_start or WarmStart()).solve(rest, build, settings_for, price_water)
        found = Extraction(solved.built, solved.optimum, rest).plan(method.name, solved.settings)
    return replace(
        found,
        notes=(*found.notes, *method.advice(basin)),
        warnings=(*found.warnings, *file.warnings),
        options=options.stated(),
        choices=options,
        start=start,
        whole_basin=basin,
        made_with=made_with(file, basin),
    )


def sees_whole_season(file: ModelFile) -> bool:
    """A user's rules are written for the whole season, so a re-plan must show them its past."""
    return not file.is_stock


def _constrained(built: BuiltProgram, start: State | None, held: Held | None) -> BuiltProgram:
    """An edited model's program, with its past and any held orders fixed."""
    edits = built.edits
    assert edits
    if start:
        resume(edits, start)
    if held:
        hold_orders(edits, held, start.period if start else 0)
    with users_code(Path(edits.file.path)):
        return BuiltProgram(compile_model(edits.compiled.instance), edits)


def plan_or_buy(
    basin: Basin,
    method: PlanningMethod,
    options: PlanOptions,
    start: State | None = None,
    held: Held | None = None,
    warm_start: WarmStart | None = None,
) -> tuple[Plan, bool]:
    """The plan, and whether it had to count on buying water.

    An authority cannot sit a season out, so where there is no plan it buys what is missing.
    """
    try:
        return make_plan(
            basin, method, options, start, price_water=False, held=held, warm_start=warm_start
        ), False
    except InfeasibleError:
        if method.kind.volumes_by_sequence:  # such a model could buy already
            raise
    return make_plan(
        basin, method, options, start, may_buy=True, price_water=False, held=held
    ), True
