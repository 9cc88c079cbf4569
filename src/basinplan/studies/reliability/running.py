"""Running a basin by its authority's own rules. It needs no prices."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from basinplan.argument_types import checks_types
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_sequences
from basinplan.basin.date_notes import renewed_limit_notes
from basinplan.basin.real_years import YearLayout
from basinplan.display import Displayed
from basinplan.errors import bad_input
from basinplan.files.read import PathLike, Paths
from basinplan.files.replicates import Replicates
from basinplan.frames import DataFrame, data_frame, dated_frame
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Models, PlanOptions, prepare
from basinplan.planning.plan import versions
from basinplan.policies.rules.notes import rule_notes, rule_warnings
from basinplan.simulation.energy import Energy
from basinplan.simulation.under_rules import service
from basinplan.simulation.under_rules.service import Service
from basinplan.simulation.under_rules.years import Years, joined
from basinplan.studies.promise.continuous import gap_notes
from basinplan.studies.reliability import run_tables
from basinplan.studies.reliability.driest_runs import (
    DriestRun,
    driest_run_fields,
    driest_runs,
    mildness_warnings,
)
from basinplan.studies.reliability.inflow_years import RECORD, SUPPLIED, InflowYears
from basinplan.studies.reliability.rule_runs import (
    RuleRuns,
    one_replicate,
    shortage_and_storage,
)
from basinplan.studies.supply.side_by_side import Answered, Basins, SideBySide, side_by_side
from basinplan.studies.supply.standard import ServiceStandard

SYNTHETIC_NOTE = (
    "Synthetic years are made from the record's statistics, so they cannot know more than it "
    "does. A short record, or a changing climate, misleads them too."
)


@dataclass(frozen=True, repr=False, eq=False)
class Run(Displayed):
    """What came of running the rules.

    With synthetic or supplied years, the tables by date hold one replicate: the one with the worst
    year. Where years are dated, each table has `date` as text, and `timestamp` for plotting.

    Attributes:
        users: A DataFrame of each user's reliability.
        volumes: A DataFrame of each reservoir's inflow, volume and spill, by date.
        deliveries: A DataFrame of what each user asked for, was allowed and got, by date.
        flows: A DataFrame of each link's flow, by date.
        stages: A DataFrame of the drought stages in force, by date.
        formulas: A DataFrame of each formula's and each series' value, by date.
        energy: Each plant's energy, if the basin has turbines.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    basin: Basin
    source: InflowYears
    service: Service
    limit_labels: list[str]
    worst_replicate: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    options: PlanOptions
    _kept: Years | None
    driest_runs: tuple[DriestRun, ...] = ()  # of synthetic or supplied years, beside the record's

    def __repr__(self) -> str:
        return f"<Run of {self.basin.name!r}: {len(self.source):,} years>"

    def summary(self) -> dict[str, Any]:
        """The figures that `basinplan run --json` prints."""
        basin = self.basin
        return {
            "years": len(self.source),
            "inflow": self.source.kind,
            **({} if self.source.kind == SUPPLIED else basin.inflow_used.fields()),
            "in_order": self.source.in_order,
            "replicates": len(self.source.lengths),
            "volume_unit": basin.settings.volume_unit,
            "users": service.user_figures(basin, self.service),
            "stages": service.stage_figures(basin, self.service),
            "reservoirs": service.reservoir_figures(basin, self.service),
            **({"energy": self.energy} if self.energy else {}),
            "missed_limits": service.missed_figures(self.limit_labels, self.service),
            "requests": service.request_figures(basin, self.service),
            "held_back_by": service.cause_figures(basin, self.service),
            **driest_run_fields(self.driest_runs),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "seed": self.options.seed,
            "input_sha256": basin.digest,
            **({"replicates_sha256": self.source.digest} if self.source.digest else {}),
            "versions": versions(),
        }

    @cached_property
    def energy(self) -> Energy | None:
        """A year's mean and firm energy, in all and by plant. None if there is no turbine."""
        made = self.service.generation
        return made.figures(self.basin.network) if made else None

    @cached_property
    def layout(self) -> YearLayout:
        """The periods of the years that were lived through."""
        return YearLayout(self.basin, self.source.has_real_days)

    @cached_property
    def lived(self) -> Years:
        """All that happened, year after year. Of years that are too many to keep, one
        replicate is run again."""
        return self._kept or self.replicate(self.worst_replicate)

    def replicate(self, number: int) -> Years:
        """All that happened in the replicate with this index."""
        if self._kept:
            return self._kept.only(self._kept.replicate == number)
        return one_replicate(self.basin, self.options, self.source, number)[0]

    def worst_years(self) -> tuple[int, Array]:
        """The year with most shortage, or with none the lowest storage, and the years around it."""
        shortage, storage = shortage_and_storage(self.basin, self.lived)
        worst = int(np.lexsort((storage, -shortage))[0])
        if not self.source.in_order:
            return worst, np.array([worst])
        return worst, np.arange(max(worst - 2, 0), min(worst + 2, len(shortage)))

    def tables(self) -> dict[str, dict[str, list[Any]]]:
        """Volumes, deliveries, flows, stages and any formulas by date, as plain lists by column."""
        return run_tables.tables(self.layout, self.source, self.lived)

    @property
    def users(self) -> DataFrame:
        """A row for each user, with its reliability."""
        return data_frame(service.user_figures(self.basin, self.service))

    @property
    def volumes(self) -> DataFrame:
        return dated_frame(self.tables()["volumes"])

    @property
    def deliveries(self) -> DataFrame:
        return dated_frame(self.tables()["deliveries"])

    @property
    def flows(self) -> DataFrame:
        return dated_frame(self.tables()["flows"])

    @property
    def stages(self) -> DataFrame:
        return dated_frame(self.tables()["stages"])

    @property
    def formulas(self) -> DataFrame:
        return dated_frame(self.tables().get("formulas", {"name": [], "value": []}))


class RunChoices(TypedDict, total=False):
    """The keywords of `run`, for an editor to complete."""

    synthetic: int | None
    replicates: Replicates | None
    seed: int
    model: Models
    data: Paths
    workers: int | None
    scheduler: str | None
    progress: Progress | None


@overload
def run(basin: Basin | PathLike, **choices: Unpack[RunChoices]) -> Run: ...  # type: ignore[overload-overlap]
@overload
def run(basin: Basins, **choices: Unpack[RunChoices]) -> SideBySide: ...
@checks_types
def run(
    basin: Basin | PathLike | Basins,
    *,
    synthetic: int | None = None,
    replicates: Replicates | None = None,
    seed: int = 0,
    model: Models = None,
    data: Paths = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run | SideBySide:
    """Operate the basin by its priorities or values and its drought stages. Nothing is bought.

    A history is lived through in order. Other sequences are each run from the initial volumes.

    Args:
        basin: A Basin, or the path to one. A list of them, or a dict by label, gives a SideBySide.
        synthetic: Run this many synthetic years in place of the record.
        replicates: Or run these: a CSV file, a Parquet file or a DataFrame of other people's years.
        seed: For synthetic years, and for seasons that are drawn from distributions.
        model: An edited copy of a file in models/, or its `model`. The rules keep what it adds.
        data: A .dat file that fills that model's own sets and parameters.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with how many tasks are done, and how many there are.
    """
    choices, years = {"seed": seed, "model": model, "data": data}, (synthetic, seed, replicates)
    executor = Executor(workers, scheduler, progress)
    if not isinstance(basin, Basin | str | os.PathLike):
        return side_by_side(basin, choices, years, AsItStands(), executor)
    basin, options = prepare(basin, choices)
    return run_through(basin, options, executor, InflowYears.of(basin, *years))


@dataclass(frozen=True)
class AsItStands:
    """The question that `run` puts to each of several basins."""

    def __call__(
        self, basin: Basin, options: PlanOptions, source: InflowYears, executor: Executor
    ) -> Answered:
        return Answered(run_through(basin, options, executor, source, ServiceStandard()))


def run_rules(basin: Basin, options: PlanOptions, executor: Executor) -> Run:
    """`run` on the basin's own years, once its choices are made."""
    return run_through(basin, options, executor, InflowYears.of(basin, seed=options.seed))


def run_through(
    basin: Basin,
    options: PlanOptions,
    executor: Executor,
    source: InflowYears,
    standard: ServiceStandard | None = None,
) -> Run:
    """The rules through these years. With a `standard`, its tally is among the service's sums."""
    if len(options.model) > 1:
        raise bad_input("the rules take one model file", "Name one.")
    batches = source.batches()
    # The sums travel to the workers; a daily record would be far larger.
    summed = (
        with_sequences(basin, basin.sequences) if basin.sequences and len(batches) > 1 else basin
    )
    task = RuleRuns(summed, options, source, batches, not source.replaces_record, standard)
    identity = (
        "run",
        basin.digest,
        basin.model_data,
        options,
        source.identity,
        standard,
    )
    title = f"Running {len(source):,} years"
    counted = executor.run(task, len(batches), identity, title, batches[0].length)
    total = Service()
    for each in counted:
        total.include(each.service)
    driest = driest_runs(basin, source)
    warnings = [*mildness_warnings(basin, source, driest), *rule_warnings(basin)]
    if source.in_order and source.kind == RECORD and source.sequences:
        warnings += gap_notes(source.sequences)
    notes = [*_source_notes(basin, source), *rule_notes(basin), *renewed_limit_notes(basin)]
    kept = [each.kept for each in counted if each.kept]
    return Run(
        basin=basin,
        source=source,
        service=total,
        limit_labels=counted[0].limit_labels,
        worst_replicate=min(each.worst for each in counted)[-1],
        notes=tuple(notes),
        warnings=(*basin.input_warnings, *source.warnings, *warnings),
        options=options,
        _kept=joined(kept) if kept else None,
        driest_runs=tuple(driest),
    )


def _source_notes(basin: Basin, source: InflowYears) -> list[str]:
    notes = [] if source.kind == SUPPLIED else list(basin.inflow_used.notes)
    if source.generator:
        notes.append(SYNTHETIC_NOTE)
    if not source.in_order:
        notes.append(
            "Each season was run from the initial volumes, so no drought runs on into the next. "
            "That takes a history, and a season of a whole year."
        )
    if np.ptp(source.weights):
        notes.append("Reliabilities are weighted by probability; totals and counts are not.")
    return notes
