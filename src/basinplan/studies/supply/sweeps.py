"""Planning and simulating, or running the rules, over a grid of prices, sizes and inflows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, TypeAlias, Unpack

import numpy as np

from basinplan import limits
from basinplan.basin.basin import Basin
from basinplan.basin.factors import FACTORS, NAMED_FACTORS, is_factor, require_named, varied
from basinplan.errors import InputError, bad_input, suggest
from basinplan.files.read import PathLike
from basinplan.frames import DataFrame, Series, data_frame, is_pandas
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Options, lists_options, prepare_ahead
from basinplan.simulation.monte_carlo import SAMPLES, check_sampling
from basinplan.studies.supply.sweep_points import PlansAtPoint, PointResult, RulesAtPoint

Grid: TypeAlias = Mapping[str, Iterable[float]] | Series | DataFrame


@dataclass(frozen=True)
class _Points:
    """A task for each point of the grid."""

    basin: Basin
    points: list[dict[str, float]]
    trial: PlansAtPoint | RulesAtPoint

    def __call__(self, number: int) -> PointResult:
        basin = self.basin
        try:
            for name, value in self.points[number].items():
                basin = varied(basin, name, value)
        except InputError as error:  # such as a link's capacity scaled below its minimum
            return self.trial.infeasible(error.problems[0].message)
        return self.trial.at(basin)


def _factor_name(text: str) -> str:
    """What follows a colon is a user's own name, so it is left as it is."""
    kind, colon, name = text.partition(":")
    return kind.strip().replace("-", "_") + colon + name.strip()


def parse_axes(texts: Iterable[str]) -> dict[str, list[float]]:
    """Read "name=0.5,1,2" or "name=first:last:count"."""
    axes: dict[str, list[float]] = {}
    for text in texts:
        name, _, values = text.rpartition("=") if "=" in text else (text, "", "")
        name = _factor_name(name)
        if name in axes:
            raise bad_input(f"{name} is varied twice", "Give all its values in one --vary.")
        try:
            if ":" in values:
                first, last, count = values.split(":")
                limits.require_at_most(
                    int(count), limits.SWEEP_POINTS, "sweep points", "Give fewer."
                )
                axes[name] = np.linspace(float(first), float(last), int(count)).round(12).tolist()
            else:
                axes[name] = [float(value) for value in values.split(",")]
        except ValueError:
            remedy = "Write NAME=0.5,1,2 or NAME=first:last:count."
            raise bad_input(f"cannot read --vary {text}", remedy) from None
    return axes


def _numbers(values: Any, name: str) -> list[float]:
    """Each once. A DataFrame's shorter columns end in blanks."""
    if is_pandas(values, "Series"):
        values = values.dropna()
    try:
        listed = [values] if isinstance(values, str | Real) else values
        return list(dict.fromkeys(map(float, listed)))
    except (TypeError, ValueError):
        raise bad_input(f"the values of {name} are not numbers", "Give a list of them.") from None


def _grid(vary: Grid) -> list[dict[str, float]]:
    axes = {}
    if is_pandas(vary, "Series") and is_factor(
        _factor_name(name := str(getattr(vary, "name", "")))
    ):
        vary = {name: vary}
    for given, values in vary.items():
        name = _factor_name(str(given))
        if not is_factor(name):
            known = [*FACTORS, *(f"{kind}:NAME" for kind in NAMED_FACTORS)]
            raise bad_input(f"cannot vary {given!r}", suggest(name, known))
        axes[name] = _numbers(values, name)
        most = 1 if name in ("volume_share", "initial_share") else 1e15
        if not axes[name] or not all(0 <= value <= most for value in axes[name]):
            raise bad_input(
                f"{name} has no values, or one out of range", f"Give values from 0 to {most:g}."
            )
    if not axes:
        raise bad_input(
            "there is nothing to vary", f"Add --vary NAME=VALUES, for one of: {', '.join(FACTORS)}."
        )
    size = math.prod(map(len, axes.values()))
    limits.require_at_most(size, limits.SWEEP_POINTS, "sweep points", "Give fewer values.")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


@lists_options
def sweep(
    basin: Basin | PathLike,
    vary: Grid,
    methods: Iterable[str] | None = None,
    *,
    samples: int = SAMPLES,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> DataFrame:
    """Re-plan and simulate over a grid, with a row for each point, method and accounting.

    A basin without prices is run by its rules, with a row for each point and user.

    Args:
        basin: A Basin, or the path to one.
        vary: The values to try, by what they change, such as {"inflow_scale": [0.8, 1]}.
        methods: The methods to set beside the deterministic one. By default, the stochastic one.
        samples: How many seasons to draw from distributions. Sequences are each run once.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with how many points are done, and how many there are.
        **options: The options of `plan`.
    """
    (basin, chosen), points = prepare_ahead(basin, options), _grid(vary)
    check_sampling(samples, chosen.seed)
    for name in points[0]:
        require_named(basin, name)
    kind = PlansAtPoint if basin.is_priced else RulesAtPoint
    trial = kind.of(basin, methods, chosen, samples)
    identity = ("sweep", basin.digest, basin.model_data, points, trial.names, chosen, samples)
    executor = Executor(workers, scheduler, progress)
    results = executor.run(_Points(basin, points, trial), len(points), identity, "Sweeping")
    by_point = list(zip(points, results, strict=True))
    table = data_frame(point | row for point, result in by_point for row in result.rows)
    cases = (", ".join(f"{name} {value:g}" for name, value in point.items()) for point in points)
    notes = [*trial.notes, *(note for result in results for note in result.notes)]
    table.attrs = basin.table_messages(notes, trial.warnings(cases, results))
    return table
