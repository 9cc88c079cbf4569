"""A record's years in order, each starting where the last ended."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import end_to_end, next_season, with_sequences
from basinplan.basin.inflows import Sequences
from basinplan.basin.rows import Carryover
from basinplan.errors import bad_input, listing
from basinplan.evaluation.left_out_year import Season, fixed_season, operated_season
from basinplan.evaluation.parallel import Executor
from basinplan.planning.carryover import CarryoverCurves, curve_method, derive_curves
from basinplan.planning.foresight import foresight_profits
from basinplan.planning.operator import Operator
from basinplan.planning.options import PlanOptions

BLOCKS = 4
WITH_CURVES = "+carryover"
Curves = tuple[Carryover, ...]


def why_not_continuous(basin: Basin) -> tuple[str, str] | None:
    """The fault and its remedy."""
    years, calendar = basin.sequences, basin.calendar
    if years is None or years.span is None or calendar is None:
        return (
            "a continuous backtest needs years that follow one another, and this basin has no "
            "dated history",
            "Give its inflow in history.csv, or drop --continuous.",
        )
    if not calendar.is_a_year(basin.periods):
        return (
            f"the season is {basin.periods} periods of a {basin.settings.period_length}, not a "
            "year, so the next does not start where it ends",
            "Make the season a whole year, or drop --continuous.",
        )
    if len(years) < BLOCKS:
        return (
            f"the history has {len(years)} whole years, too few for {BLOCKS} blocks",
            "Give a longer record.",
        )
    if not (basin.network.capacity[:, -1] > basin.network.lower[:, -1]).any():
        return "no reservoir can carry water from one year to the next", "Drop --continuous."
    return None


@dataclass(frozen=True)
class Record:
    """The whole record is the last of its training sets. It sets the curves that credit storage."""

    basin: Basin  # without curves of its own
    years: Sequences
    options: PlanOptions
    discount: float

    @property
    def blocks(self) -> list[Array]:
        return np.array_split(np.arange(len(self.years)), BLOCKS)

    def training(self, block: int) -> Sequences:
        left_out = self.blocks[block] if block < BLOCKS else np.zeros(0)
        return self.years.subset(~np.isin(np.arange(len(self.years)), left_out))

    def __call__(self, block: int) -> CarryoverCurves:
        return derive_curves(
            with_sequences(self.basin, self.training(block)), self.options, self.discount
        )


@dataclass(frozen=True)
class Runs:
    record: Record
    names: tuple[str, ...]
    curves: tuple[Curves, ...]

    def __call__(self, number: int) -> list[Season]:
        record, name = self.record, self.names[number]
        method, basin, seasons = name.removesuffix(WITH_CURVES), record.basin, []
        finals = basin.network.final.tolist()
        for block, years in enumerate(record.blocks):
            curves = self.curves[block] if name.endswith(WITH_CURVES) else ()
            reservoirs = (
                replace(row, final=v) for row, v in zip(basin.reservoirs, finals, strict=True)
            )
            basin = replace(basin, carryover=curves, reservoirs=tuple(reservoirs))
            basin = with_sequences(basin, record.training(block))
            operator = Operator(basin, record.options) if method == "adaptive" else None
            for inflow in record.years.inflow[years]:
                if operator:
                    operator.open(basin)
                    season = operated_season(operator, inflow, settle=False)
                else:
                    season = fixed_season(basin, method, record.options, inflow, settle=False)[1]
                seasons.append(season)
                basin = next_season(basin, season.volume[:, -1], season.delivered, season.flow)
        return seasons


def run_continuously(
    basin: Basin, methods: list[str], options: PlanOptions, discount: float, executor: Executor
) -> tuple[dict[str, list[Season]], float | None, CarryoverCurves, list[str]]:
    """Each run's seasons, the ceiling, the curves that credit storage, and notes."""
    if reason := why_not_continuous(basin):
        raise bad_input(*reason, basin.inflow.file)
    years, notes = basin.sequences, []
    assert years is not None and years.span is not None
    if basin.carryover:
        notes.append(
            "The basin's own carry-over curves were set aside, as they may have seen the years "
            "on trial."
        )
    if len(gaps := np.flatnonzero(years.span[1:, 0] - years.span[:-1, 1] > 31)):
        between = listing(f"{years.labels[n]} and {years.labels[n + 1]}" for n in gaps)
        notes.append(
            f"The record has a gap between {between}. Storage carries across it unchanged."
        )
    record = Record(with_sequences(replace(basin, carryover=()), years), years, options, discount)
    identity: tuple[Any, ...] = ("continuous", basin.digest, basin.model_data, options, discount)
    derived = executor.run(record, BLOCKS + 1, identity, "Deriving curves")
    if unsettled := [curves for curves in derived if not curves.settled]:
        worst = max(curves.change for curves in unsettled)
        notes.append(
            f"{len(unsettled)} of the {len(derived)} sets of curves did not settle: a tier still "
            f"moved by {worst:.1%} of the highest value."
        )
    if options.model and options.model_for(curve_method(options)).is_shipped:
        notes.append(
            "The curves come from the shipped scenario model. Repeat --model with your own to "
            "have them obey it."
        )

    names = tuple(method + variant for method in methods for variant in ("", WITH_CURVES))
    runs = Runs(
        record, names[::-1], tuple(curves.basin.carryover for curves in derived)
    )  # slowest first
    results = executor.run(runs, len(names), (*identity, names), "Running the years")[::-1]
    valued, seasons = derived[-1].basin, {}
    for name, run in zip(names, results, strict=True):
        credit = float(valued.network.carryover_value(run[-1].volume[:, -1:]).sum()) / len(years)
        seasons[name] = [replace(season, profit=season.profit + credit) for season in run]

    ceiling = None
    if len(years) * basin.periods > limits.PERIODS:
        notes.append("The record is too long to solve as one program, so there is no ceiling.")
    else:
        whole = end_to_end(valued, years)
        ceiling = float(
            foresight_profits(whole, whole.distributions.mean[None], PlanOptions())[0]
        ) / len(years)
        notes += ["The ceiling is that of the shipped model, without your additions."] * bool(
            options.model
        )
    return seasons, ceiling, derived[-1], notes
