"""Planning a basin: choose the model and its inflow, build it, solve it and check the plan."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.basin.changes import rest_of_season
from basinplan.errors import InfeasibleError
from basinplan.files.read import PathLike, Paths
from basinplan.formulation.blocks import BY_SEQUENCE
from basinplan.formulation.data import Outlook
from basinplan.formulation.model import planning_sequences
from basinplan.formulation.situations import start_from
from basinplan.planning.baselines import exceeded_inflow
from basinplan.planning.extraction import Extraction
from basinplan.planning.model_file import ModelFile, users_code
from basinplan.planning.operated import with_operation
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.own_terms import own_cost
from basinplan.planning.plan import Plan, SoFar
from basinplan.planning.programs import certain_outlook, compile_model, quickest_program
from basinplan.solving.compiler import Compiled

DEFAULT_EXCEEDANCE = 0.9


class Start(NamedTuple):
    """The state at the start of a later period."""

    period: int
    volumes: Array
    so_far: SoFar | None = None

    def rest_of(self, basin: Basin) -> Basin:
        sent = self.so_far and (self.so_far.delivered, self.so_far.flow)
        return rest_of_season(basin, self.period, self.volumes, sent)


def plan(
    basin: Basin | PathLike, method: str | None = None, *, model: Paths = None, **options: Any
) -> Plan:
    """Find the best plan. `model` names an edited copy of a file in models/.

    The options are those of the command line, with underscores.
    """
    basin, chosen = prepare(basin, options | {"model": model})
    found = make_plan(basin, chosen.one_method(method), chosen)
    return with_operation(found) if found.method == "adaptive" else found


def make_plan(
    basin: Basin,
    method: str,
    options: PlanOptions,
    start: Start | None = None,
    may_buy: bool = False,
    price_water: bool = True,
) -> Plan:
    """An adaptive plan's flows are still those of its program; `with_operation` replaces them."""
    file, settings = options.model_for(method), options.settings_for(basin)
    rest = start.rest_of(basin) if start else basin
    with paused_collection():
        # A user's own limits are written for the whole season, so they must see its past.
        if start and start.period > 1 and start.so_far and file.is_edited:
            with users_code(Path(file.path)):
                instance = file.instance(outlook_for(basin, method, options, may_buy))
                start_from(
                    instance, start.period, start.volumes, start.so_far.delivered, start.so_far.flow
                )
                compiled, cuts = compile_model(instance), None
        else:
            compiled, cuts = quickest_program(
                file, outlook_for(rest, method, options, may_buy), settings
            )
            compiled.instance.first_period = start.period if start else 1
        settings = options.settings_for(basin, compiled, settings.started)
        optimum = optimise(compiled, open_solver(compiled, settings, cuts), price_water)
        found = Extraction(compiled, optimum, cuts, rest).plan(
            method, settings, is_edited(file, compiled)
        )
    found = replace(found, options=options.stated(), choices=options)
    if start:
        found = replace(
            found, first_period=start.period, input_sha256=basin.digest, past=start.so_far
        )
    return found


def plan_or_buy(
    basin: Basin, method: str, options: PlanOptions, start: Start | None = None
) -> tuple[Plan, bool]:
    """An authority cannot sit a season out: it plans on the same inflow and buys the rest."""
    try:
        return make_plan(basin, method, options, start, price_water=False), False
    except InfeasibleError:
        if method in BY_SEQUENCE:
            raise
    return make_plan(basin, method, options, start, may_buy=True, price_water=False), True


def is_edited(file: ModelFile, compiled: Compiled) -> bool:
    return file.is_edited or own_cost(compiled) is not None


def outlook_for(basin: Basin, method: str, options: PlanOptions, may_buy: bool = False) -> Outlook:
    known = basin.distributions
    if method in BY_SEQUENCE:
        sequences = planning_sequences(basin, options.sequences, options.seed)
        return Outlook(basin, known, sequences, options.cvar_weight, options.cvar_level)
    if method == "stochastic":
        return Outlook(
            basin, known.thinned(options.points) if options.points else known, may_buy=may_buy
        )
    return certain_outlook(
        basin, _planned_inflow(basin, method, options), options.model_for(method), may_buy
    )


def _planned_inflow(basin: Basin, method: str, options: PlanOptions) -> Array:
    if method == "exceedance":
        return exceeded_inflow(basin, options.exceedance or DEFAULT_EXCEEDANCE, options.seed)
    return basin.distributions.least if method == "worst_case" else basin.distributions.mean
