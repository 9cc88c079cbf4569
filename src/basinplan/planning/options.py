"""The choices that `plan` takes, checked once."""

import inspect
import math
import shlex
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from basinplan.argument_types import Function, checks_types
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.looking_ahead import looking_ahead
from basinplan.basin.reliability import read_reliability
from basinplan.errors import bad_input
from basinplan.files.read import PathLike, Paths, as_basin
from basinplan.formulation.figures import SEQUENCES
from basinplan.formulation.kinds import ASSURED, DETERMINISTIC, KINDS, ModelKind
from basinplan.formulation.model import BasinModel, check_cvar
from basinplan.planning.edits.model_file import ModelFile, shipped_models
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.solver_settings import SolverSettings

Model = PathLike | BasinModel
Models = Model | Sequence[Model | ModelFile] | None


class Options(TypedDict, total=False):
    """The planning options of the command line, as keywords."""

    solver: str | None
    solver_options: Mapping[str, Any]
    time_limit: float | None
    tolerance: float
    keep_ties: bool
    points: int | None
    sequences: int
    seed: int
    cvar_weight: float | None
    cvar_level: float | None
    exceedance: float | None
    reliability: float | str | None
    lookahead: int | None
    operated_seasons: int | None
    no_forecast: bool | None
    model: Models
    data: Paths


@dataclass(frozen=True)
class PlanOptions:
    solver: str | None = None  # HiGHS for piecewise-linear curves, Ipopt for smooth ones
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    tolerance: float = 1e-4
    keep_ties: bool = False
    points: int | None = None
    sequences: int = SEQUENCES
    seed: int = 0
    cvar_weight: float | None = None
    cvar_level: float | None = None
    exceedance: float | None = None
    reliability: float | None = None
    lookahead: int | None = None
    operated_seasons: int | None = None
    no_forecast: bool | None = None
    model: tuple[ModelFile, ...] = ()
    is_followed: bool = False  # each season opens as the last closed; no user sets this
    # These travel too, so that every worker solves what this process has read.
    shipped: tuple[ModelFile, ...] = field(default_factory=shipped_models)

    def __post_init__(self) -> None:
        by_kind: dict[ModelKind, ModelFile] = {}
        for file in self.model:
            if by_kind.setdefault(file.kind, file) is not file:
                message = f"{by_kind[file.kind].path} is a {file.kind.name} model too"
                raise bad_input(message, "Name one file for each method.", file.path)
        check_cvar(self.cvar_weight or 0, self.cvar_level or 0)
        ranges = {
            "time_limit": (0, math.inf, "a positive number of seconds"),
            "tolerance": (0, 1, "a small fraction, such as 1e-4"),
            "exceedance": (0, 1, "a fraction between 0 and 1, such as 0.9"),
            "reliability": (0, math.nextafter(1, 2), "a share above 0 and up to 1, such as 0.9"),
            "points": (1, math.inf, "2 or more, to keep both extremes"),
            "sequences": (0, math.inf, "1 or more"),
            "lookahead": (0, math.inf, "1 or more"),
            "operated_seasons": (1, math.inf, "2 or more"),
            "seed": (-1, math.inf, "a whole number, 0 or more"),
        }
        for name, (above, below, wanted) in ranges.items():
            if (given := getattr(self, name)) is not None and not above < given < below:
                raise bad_input(f"--{name.replace('_', '-')} cannot be {given}", f"Use {wanted}.")

    def stated(self) -> Options:
        stated = {name: given for name, given in vars(self).items() if given not in (None, {}, ())}
        del stated["shipped"], stated["is_followed"]
        labels = ", ".join(file.label for file in self.model)
        return cast(Options, stated | ({"model": labels} if labels else {}))

    def model_of(self, kind: ModelKind) -> ModelFile:
        """The user's file of this kind, or else the shipped one."""
        shipped = self.shipped[list(KINDS).index(kind.name)]
        return next((file for file in self.model if file.kind == kind), shipped)

    def model_for_one_inflow(self) -> ModelFile:
        """Any of the user's files can plan on one inflow, which then obeys the same additions."""
        edited = [file for file in self.shipped if not file.is_stock]
        given = {file.kind for file in self.model or edited if not file.kind.finds_shares}
        return self.model_of(
            next((kind for kind in KINDS.values() if kind in given), DETERMINISTIC)
        )

    def model_for_rules(self) -> ModelFile:
        """The rules take only a file's added constraints, so its objective does not matter."""
        file = self.model_for_one_inflow()
        assured = self.model_of(ASSURED)
        return assured if file.is_stock and not assured.is_stock else file

    def settings_for(
        self, basin: Basin, compiled: Compiled | None = None, started: float | None = None
    ) -> SolverSettings:
        """Unless a solver is named, it is HiGHS, or Ipopt for a nonlinear program."""
        program = compiled.program if compiled else None
        is_smooth = basin.network.is_smooth and not (program and len(program.integer))
        name = self.solver or ("ipopt" if is_smooth or (program and program.opaque) else "highs")
        return SolverSettings(
            name.strip().casefold(),
            self.solver_options,
            self.time_limit,
            self.tolerance,
            self.keep_ties,
            started=started or time.monotonic(),
        )

    @property
    def declared(self) -> set[str]:
        return {name for file in self.model for name in file.model.open_names()}


def lists_options(function: Function) -> Function:
    """Spell out `**options` in the signature, for `help` and for completion in a notebook.

    Its arguments are then held to their types too.
    """
    signature = inspect.signature(function)
    own = list(signature.parameters.values())[:-1]
    for name, kind in Options.__annotations__.items():
        default = None if name == "model" else getattr(PlanOptions, name, None)
        own.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
            )
        )
    vars(function)["__signature__"] = signature.replace(parameters=own)
    return checks_types(function)


def prepare(basin: Basin | PathLike, options: Mapping[str, Any]) -> tuple[Basin, PlanOptions]:
    """Read the model files, then the basin and any data for those models."""
    given = {name: option for name, option in options.items() if option is not None}
    data, model = given.pop("data", None), given.pop("model", None)
    if given.get("reliability") is not None:
        given["reliability"] = read_reliability(given["reliability"])
    files = () if model is None or model == "" else model
    if not isinstance(files, list | tuple):
        files = [files]
    models = tuple(map(ModelFile.of, files))
    chosen = PlanOptions(**given, model=models)
    if data and not models:
        raise bad_input(
            "--data fills a model file's own parameters", "Name that file with --model."
        )
    return as_basin(basin, data, chosen.declared), chosen


def prepare_ahead(basin: Basin | PathLike, options: Mapping[str, Any]) -> tuple[Basin, PlanOptions]:
    """The same, for an answer about the coming season, which uses any forecast of it."""
    basin, chosen = prepare(basin, options)
    return looking_ahead(basin, chosen.no_forecast), chosen


def parse_solver_options(texts: Iterable[str]) -> dict[str, str]:
    """A bare name is a switch, as GLPK has them."""
    try:
        words = [word for text in texts for word in shlex.split(text)]
    except ValueError as error:
        raise bad_input(
            f"cannot read the solver options ({error})", 'Write "name=value".'
        ) from None
    return {name.lstrip("-"): value for name, _, value in (word.partition("=") for word in words)}
