"""Planning a basin: choose the model and its inflow, build it, solve it and check the plan."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.basin.changes import rest_of_season
from basinplan.basin.inflows import Distributions, Sequences
from basinplan.errors import bad_input
from basinplan.files.read import PathLike, read_files
from basinplan.files.volumes import read_volumes
from basinplan.formulation.data import Outlook, risk_segments
from basinplan.formulation.model import MODELS, BasinModel, library_model, planning_sequences
from basinplan.planning.baselines import exceeded_inflow
from basinplan.planning.cutting_planes import SequenceCuts, add_master_rows
from basinplan.planning.extraction import extract_plan
from basinplan.planning.model_file import load_model, users_code
from basinplan.planning.optimise import optimise
from basinplan.planning.options import PlanOptions, method_name
from basinplan.planning.plan import Plan
from basinplan.solving.compiler import Compiled, compile_instance
from basinplan.solving.program import Kinks
from basinplan.solving.solver_settings import SolverSettings

DEFAULT_EXCEEDANCE = 0.9
_FEW_SEQUENCES = 8


def plan(
    basin: Basin | PathLike,
    method: str | None = None,
    *,
    model: PathLike | None = None,
    **options: Any,
) -> Plan:
    """Find the best plan. `model` names an edited copy of a file in models/.

    The options are solver, solver_options, time_limit, tolerance, keep_ties, points, sequences,
    seed, cvar_weight, cvar_level and exceedance, as on the command line.
    """
    return _Request(basin, method, model, options).plan()


def replan(
    basin: Basin | PathLike,
    from_period: int,
    volumes: Mapping[str, float] | PathLike,
    method: str | None = None,
    **options: Any,
) -> Plan:
    """Plan the rest of the season from the volumes observed at the start of `from_period`."""
    request = _Request(basin, method, None, options)
    whole = request.basin
    if not 1 <= from_period <= whole.periods:
        raise bad_input(f"there is no period {from_period}", f"Use 1 to {whole.periods}.")
    request.basin = rest_of_season(whole, from_period, read_volumes(volumes, whole))
    return replace(request.plan(from_period), input_sha256=whole.digest)


class _Request:
    def __init__(
        self,
        basin: Basin | PathLike,
        method: str | None,
        model: PathLike | None,
        options: dict[str, Any],
    ) -> None:
        self.options = PlanOptions(**options)
        self.file = None if model is None else Path(model)
        self.model = load_model(self.file) if self.file else None
        default = self.model.method if self.model else "stochastic"
        self.method = method_name(method or default)
        if self.options.exceedance and (not method or self.method == "deterministic"):
            self.method = "exceedance"
        self.options.check_used_by([self.method])
        if self.model and self.model.method != _model_for(self.method):
            raise bad_input(
                f"this is a {default} model, not one for {self.method}", "Drop --method.", model
            )
        declared = self.model.open_names() if self.model else ()
        self.basin = basin if isinstance(basin, Basin) else read_files([basin], declared)

    def plan(self, first_period: int = 1) -> Plan:
        return make_plan(self.basin, self.method, self.options, self.model, self.file, first_period)


def _model_for(method: str) -> str:
    return method if method in MODELS else "deterministic"


def make_plan(
    basin: Basin,
    method: str,
    options: PlanOptions,
    model: BasinModel | None = None,
    file: Path | None = None,
    first_period: int = 1,
) -> Plan:
    settings = SolverSettings(
        (options.solver or ("ipopt" if basin.network.is_smooth else "highs")).strip().casefold(),
        options.solver_options,
        options.time_limit,
        options.tolerance,
        options.keep_ties,
    )
    outlook = _outlook(basin, method, options)
    with paused_collection():
        cuts = None
        if model:
            with users_code(file) if file else nullcontext():
                compiled = compile_instance(model.create_instance(outlook))
            if compiled.program.opaque and not options.solver:
                settings = replace(settings, name="ipopt")
        else:
            compiled, cuts = _compile_library_model(outlook, _model_for(method), settings)
        compiled.instance.first_period = first_period
        optimum = optimise(compiled, settings, cuts)
        found = extract_plan(compiled, optimum, settings, outlook.sequences, own_model=bool(model))
    return replace(found, method=method, first_period=first_period, options=options.stated())


def _outlook(basin: Basin, method: str, options: PlanOptions) -> Outlook:
    known = basin.distributions
    if method == "scenario":
        sequences = planning_sequences(basin, options.sequences, options.seed)
        return Outlook(basin, known, sequences, options.cvar_weight, options.cvar_level)
    if method in MODELS:
        return Outlook(basin, known.thinned(options.points) if options.points else known)
    inflow = planned_inflow(basin, method, options)
    return Outlook(basin, Distributions(inflow[:, :, None], np.ones((*inflow.shape, 1))))


def planned_inflow(basin: Basin, method: str, options: PlanOptions) -> Array:
    """For the methods that plan on one fixed inflow."""
    if method == "exceedance":
        return exceeded_inflow(basin, options.exceedance or DEFAULT_EXCEEDANCE, options.seed)
    return basin.distributions.least if method == "worst_case" else basin.distributions.mean


def suits_cutting_planes(basin: Basin, cvar_weight: float | None, solver: str | None) -> bool:
    network = basin.network
    is_linear = network.shortfall.is_one_price and not network.is_smooth
    return is_linear and not cvar_weight and solver in (None, "highs")


def _compile_library_model(
    outlook: Outlook, method: str, settings: SolverSettings
) -> tuple[Compiled, SequenceCuts | None]:
    """Our own models are known to use their bulky parts in one way only, which allows shortcuts."""
    model, sequences = library_model(method), outlook.sequences
    many = sequences is not None and len(sequences) > _FEW_SEQUENCES
    if (
        sequences
        and many
        and suits_cutting_planes(outlook.basin, outlook.cvar_weight, settings.name)
    ):
        mean = np.tensordot(sequences.probability, sequences.inflow, 1)
        instance = model.create_instance(
            replace(outlook, sequences=Sequences.equally_likely(mean[None]))
        )
        add_master_rows(instance)
        compiled = compile_instance(instance)
        return compiled, SequenceCuts(compiled, sequences)
    compiled = compile_instance(model.create_instance(replace(outlook, outline=True)))
    if method == "stochastic":
        breaks, slope = risk_segments(outlook.basin.network, outlook.distributions)
        uncertain = breaks[:, :, -1] > 0
        price = compiled.money / compiled.volume
        kinks = Kinks(
            compiled.columns("segment"),
            breaks[uncertain] / compiled.volume,
            slope[uncertain] / price,
        )
        compiled = replace(compiled, program=replace(compiled.program, kinks=kinks))
    return compiled, None
