"""A record's years in order, each starting where the last ended."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from basinplan import limits, progress
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import end_to_end, with_sequences
from basinplan.basin.inflow.distributions import Sequences
from basinplan.basin.inflow.synthetic import follows_on
from basinplan.basin.rows import Carryover, link_label
from basinplan.errors import InfeasibleError, listing
from basinplan.parallel.executor import Executor
from basinplan.planning.certain_input import certain_input
from basinplan.planning.edits.comparison import edits_of
from basinplan.planning.options import PlanOptions
from basinplan.policies.method import Method
from basinplan.simulation.state import State
from basinplan.simulation.year_chain import in_order
from basinplan.studies.promise.carryover import CarryoverCurves, curve_method, derive_curves
from basinplan.studies.promise.continuity import BLOCKS
from basinplan.studies.promise.foresight import foresight_or_why_not
from basinplan.studies.promise.tested_years import TestedYear, TrainedMethod
from basinplan.studies.promise.year_end import with_closing_flows

# What a run's name adds to its method's, for the curves that it uses.
WITH_CURVES, WITH_OWN_CURVES = "+carryover", "+own_curves"
_SAME_CURVES = 0.02  # of the highest value; deriving them stops within a quarter of this
_RAMP_LIFTED = (
    "In some years no plan could start within a ramp of the last year's closing flows. Those years "
    "were let start at any flow."
)

Curves = tuple[Carryover, ...]


@dataclass(frozen=True)
class BlockedRecord:
    """The years in blocks. As a task, it derives the curves for a block from the other blocks.

    One task more derives them from the whole record. Those credit the water left at the end.
    """

    basin: Basin  # without curves of its own
    years: Sequences
    options: PlanOptions
    discount: float

    @property
    def blocks(self) -> list[Array]:
        return np.array_split(np.arange(len(self.years)), BLOCKS)

    def training(self, block: int) -> Basin:
        left_out = self.blocks[block] if block < BLOCKS else np.zeros(0)
        kept = ~np.isin(np.arange(len(self.years)), left_out)
        return with_sequences(self.basin, self.years.subset(kept))

    def __call__(self, number: int) -> CarryoverCurves:
        # The whole record takes longest, so it goes first.
        return derive_curves(self.training(BLOCKS - number), self.options, self.discount)


class MethodVariant(NamedTuple):
    name: str
    method: Method
    curves: tuple[Curves, ...]  # for each block


@dataclass(frozen=True)
class VariantRuns:
    """A task for each run, which lives through the record from its year `first` on."""

    record: BlockedRecord
    runs: tuple[MethodVariant, ...]
    first: int = 0

    def __call__(self, number: int) -> list[TestedYear]:
        record, run = self.record, self.runs[number]
        block_of = np.repeat(np.arange(BLOCKS), list(map(len, record.blocks)))
        options, seasons = replace(record.options, is_followed=True), list[TestedYear]()

        @lru_cache(maxsize=1)
        def trained(block: int) -> TrainedMethod:
            basin = replace(record.training(block), carryover=run.curves[block])
            return TrainedMethod(basin, run.method, options)

        def live(start: State, year: Array, _: Array) -> tuple[TestedYear, State]:
            now = self.first + year[0]
            before = seasons[-1] if seasons else None
            season = _next_year(
                trained(block_of[now]), record.years.with_series[now], start, before
            )
            return season, season.end.next_season(record.basin.network)

        for season in in_order(record.basin.network, live, len(block_of) - self.first):
            seasons.append(season)
            progress.step_done()
        return seasons


def _next_year(
    trained: TrainedMethod, inflow: Array, start: State, before: TestedYear | None
) -> TestedYear:
    try:
        return trained.year_in_order(inflow, start, before)
    except InfeasibleError:
        if not (before and any(row.ramp < np.inf for row in trained.basin.links)):
            raise
    # Ramping down from last year's flow may take more water than a group limit allows.
    free_start = replace(start, flow_before=dict.fromkeys(start.flow_before or ()))
    season = trained.year_in_order(inflow, free_start, before)
    promise = season.first_promise
    return replace(season, first_promise=promise._replace(notes=(*promise.notes, _RAMP_LIFTED)))


class InOrder(NamedTuple):
    seasons: dict[str, list[TestedYear]]  # by run
    ceiling: float | None
    curves: CarryoverCurves | None  # from the whole record
    as_it_stands: str  # what a run's name adds if it tests the basin with its own curves, or none
    notes: list[str]


def run_continuously(
    basin: Basin,
    methods: list[Method],
    options: PlanOptions,
    discount: float,
    tested: Sequences,
    executor: Executor,
) -> InOrder:
    """Run each method through the `tested` years, which end the record, with each set of curves."""
    years = basin.sequences
    assert years is not None and years.span is not None
    notes = gap_notes(years)
    plain = with_sequences(replace(basin, carryover=()), years)
    record = BlockedRecord(plain, years, options, discount)
    identity: tuple[Any, ...] = ("continuous", basin.digest, basin.model_data, options, discount)
    if not basin.is_priced:  # there are no curves to derive, and no profit to credit or bound
        plain_runs = [MethodVariant(method.name, method, ((),) * BLOCKS) for method in methods]
        lived = _start_runs(record, plain_runs, tested, identity, executor)
        return InOrder(lived(), None, None, "", notes)
    derived = executor.run(record, BLOCKS + 1, (*identity, "curves"), "Deriving curves")[::-1]
    notes += _curve_notes(derived, options)
    valued = derived[-1].basin

    variants = {"": ((),) * BLOCKS, WITH_CURVES: tuple(each.basin.carryover for each in derived)}
    as_it_stands = ""
    if basin.carryover and _are_alike(basin.carryover, valued.carryover):
        as_it_stands = WITH_CURVES
        notes.append(
            "The basin's own carry-over curves were derived from this record, so they have seen "
            "the years on trial. Each block was run on curves derived without it."
        )
    elif basin.carryover:
        as_it_stands, variants[WITH_OWN_CURVES] = WITH_OWN_CURVES, (basin.carryover,) * BLOCKS
        notes.append(
            "The basin's own carry-over curves are not those that this record gives, so they were "
            "run as well. If they were drawn up from these years, that flatters them."
        )
    closing, narrowed = with_closing_flows(plain)
    if narrowed:
        notes.append(
            f"Each year's last flow in {listing(link_label(*row.key) for row in narrowed)} was "
            "kept within a ramp of what the next year allows."
        )

    runs = [
        MethodVariant(method.name + name, method, curves)
        for method in methods
        for name, curves in variants.items()
        if method.buys or not name  # curves play no part in the rules
    ]
    lived = _start_runs(replace(record, basin=closing), runs, tested, identity, executor)
    ceiling, caveats = _ceiling(valued, tested, methods, options)
    seasons = lived()
    credited = {run.name: _credited(seasons[run.name], valued) for run in runs}
    return InOrder(credited, ceiling, derived[-1], as_it_stands, notes + caveats)


def _start_runs(
    record: BlockedRecord,
    runs: list[MethodVariant],
    tested: Sequences,
    identity: tuple[Any, ...],
    executor: Executor,
) -> Callable[[], dict[str, list[TestedYear]]]:
    # Operated years take longest, so they go first, and the others fill the gaps on the workers.
    order = tuple(sorted(runs, key=lambda run: not run.method.adapts))
    names = [run.name for run in order]
    task = VariantRuns(record, order, len(record.years) - len(tested))
    title = f"Running {len(tested):,} years under each of {len(runs)} methods"
    results = executor.start(task, len(runs), (*identity, names, task.first), title, len(tested))
    return lambda: dict(zip(names, results(), strict=True))


def _are_alike(own: Curves, derived: Curves) -> bool:
    """Whether they have the same tiers, at values as close as two derivations may be."""
    if len(own) != len(derived):
        return False
    margin = _SAME_CURVES * max(row.value for row in derived)
    pairs = (sorted(rows, key=lambda row: (row.reservoir, row.up_to)) for rows in (own, derived))
    return all(
        a.reservoir == b.reservoir
        and np.isclose(a.up_to, b.up_to)
        and abs(a.value - b.value) <= margin
        for a, b in zip(*pairs, strict=True)
    )


def _credited(seasons: list[TestedYear], valued: Basin) -> list[TestedYear]:
    """The change in storage over the whole run is spread over its years."""
    credit = float(valued.network.carryover_value(seasons[-1].end.volume).sum()) / len(seasons)
    return [replace(season, profit=season.profit + credit) for season in seasons]


def gap_notes(years: Sequences) -> list[str]:
    gaps = np.flatnonzero(~follows_on(years))
    if not len(gaps):
        return []
    between = listing(f"{years.labels[n]} and {years.labels[n + 1]}" for n in gaps)
    return [f"The record has a gap between {between}. Storage carries across it unchanged."]


def _curve_notes(derived: list[CarryoverCurves], options: PlanOptions) -> list[str]:
    notes = []
    if unsettled := [curves for curves in derived if not curves.settled]:
        worst = max(curves.change for curves in unsettled)
        notes.append(
            f"{len(unsettled)} of the {len(derived)} sets of curves did not settle: a tier still "
            f"moved by {worst:.1%} of the highest value."
        )
    if options.model and not curve_method(options).is_modelled_in(options):
        notes.append(
            "The curves come from the shipped scenario model. Repeat --model with your own to "
            "have them obey it."
        )
    return notes


def _ceiling(
    valued: Basin, years: Sequences, methods: list[Method], options: PlanOptions
) -> tuple[float | None, list[str]]:
    """The mean yearly profit of all these years as one program, and notes on it."""
    if len(years) * valued.periods > limits.PERIODS:
        return None, ["The record is too long to solve as one program, so there is no ceiling."]
    # A user's rules are written for one season, so the long program is the shipped one.
    files = dict.fromkeys(method.model_file(options) for method in methods)
    edited = [
        edits_of(file, certain_input(valued, valued.distributions.mean, file, True))
        for file in files
        if not file.is_stock
    ]
    if any(edits.has_costs or edits.lifts_limits for edits in edited):
        return None, ["There is no ceiling, as your model changes the profit or lifts a limit."]
    whole, plain = end_to_end(valued, years), replace(options, model=())
    if any(not file.is_stock for file in plain.shipped):
        return None, ["There is no ceiling, as the files in models/ have been edited."]
    (profit,), notes = foresight_or_why_not(whole, whole.distributions.mean[None], plain)
    if np.isnan(profit):
        return None, notes
    if any(not edits.is_empty for edits in edited):
        notes.append("The ceiling is that of the shipped model, without the limits that you added.")
    return float(profit) / len(years), notes
