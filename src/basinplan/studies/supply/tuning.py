"""Tuning: better control curves for an authority's own stages and restrictions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basinplan.argument_types import checks_types
from basinplan.basin.basin import Basin
from basinplan.basin.date_notes import renewed_limit_notes
from basinplan.display import Displayed
from basinplan.errors import amount, bad_input, listing, suggest
from basinplan.files.read import PathLike, Paths
from basinplan.files.replicates import Replicates
from basinplan.frames import DataFrame, data_frame
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Models, prepare
from basinplan.policies.rules.notes import rule_warnings
from basinplan.progress import STEPS_OF_STAGES, stages_as_steps
from basinplan.simulation.statistics import Gain
from basinplan.studies.reliability.driest_runs import (
    DriestRun,
    driest_run_fields,
    driest_runs,
    mildness_warnings,
)
from basinplan.studies.reliability.inflow_years import InflowYears
from basinplan.studies.reliability.running import SYNTHETIC_NOTE
from basinplan.studies.supply.aims import AIMS, Aim
from basinplan.studies.supply.curve_search import searched
from basinplan.studies.supply.curve_shapes import CurveShapes, read_reserve
from basinplan.studies.supply.resampling import Score, gain_between
from basinplan.studies.supply.standard import ServiceStandard
from basinplan.studies.supply.trials import Trials

SEARCH_YEARS = 6000


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Displayed):
    """New control curves, if any were found that clearly beat the old.

    Attributes:
        basin: The Basin with the new curves, or with the old ones if those are to be kept.
        before: The score of the old curves, on years that the search did not see.
        after: The score of `basin`, on the same years.
        gain: What the best curves that were found gain there: `mean`, and the `low` and `high` of
            its 95% interval.
        is_better: Whether they beat the old curves by more than chance would.
        curves: A DataFrame of the old curves and of those in `basin`.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    old_basin: Basin
    found: Basin  # with the best curves of the search
    aim: Aim
    standard: ServiceStandard
    years: int  # searched on
    judged_on: InflowYears
    unseen: tuple[Score, Score]  # of the old curves and of those found, as is the next
    on_record: tuple[Score, Score]
    reserves: dict[str, float]
    driest_runs: list[DriestRun]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Tuning for {self.aim.name}: {self.before:.6g} to {self.after:.6g}>"

    @property
    def basin(self) -> Basin:
        return self.found if self.is_better else self.old_basin

    @property
    def before(self) -> float:
        """The yield or mean profit of the old curves, on years that the search did not see."""
        return self.unseen[0].figure

    @property
    def after(self) -> float:
        """The same for `basin`."""
        return self._adopted(self.unseen).figure

    def _adopted(self, scores: tuple[Score, Score]) -> Score:
        return scores[1] if self.is_better else scores[0]

    @property
    def gain(self) -> Gain:
        """Of the curves that were found over the old, on years that the search did not see."""
        return gain_between(*self.unseen)

    @property
    def is_better(self) -> bool:
        old, new = self.unseen
        return new.holds and (self.gain.is_clear or not old.holds)

    @property
    def curves(self) -> DataFrame:
        """The old and the new levels, as volumes."""
        old, new = self.old_basin.drought_stages, self.basin.drought_stages
        return data_frame(
            {"stage": stage, "reservoir": reservoir, "period": t + 1}
            | {"old_below": old.below[curve, t], "new_below": new.below[curve, t]}
            | {"old_until": old.until[curve, t], "new_until": new.until[curve, t]}
            for curve, (stage, reservoir) in enumerate(old.curves)
            for t in np.flatnonzero(~np.isnan(old.below[curve])).tolist()
        )

    def summary(self) -> dict[str, Any]:
        def pair(scores: tuple[Score, Score]) -> dict[str, Any]:
            (old, found), new = scores, self._adopted(scores)
            holding = {"held_before": old.holds, "holds_after": new.holds}
            return {"before": old.figure, "after": new.figure, "found": found.figure} | holding

        return pair(self.unseen) | {
            "for": self.aim.name,
            "is_better": self.is_better,
            **dict(zip(("gain", "gain_low", "gain_high"), self.gain, strict=False)),
            "record": pair(self.on_record),
            "reserve": self.reserves,
            "reliability": self.standard.reliability,
            "measure": self.standard.measure,
            "years": self.years,
            "years_judged": len(self.judged_on),
            **driest_run_fields(self.driest_runs),
            "notes": list(self.notes),
            **self.old_basin.inflow_used.fields(),
            "warnings": list(self.warnings),
        }


@checks_types
def tune(
    basin: Basin | PathLike,
    aim: str = "yield",
    *,
    reliability: float | str = 1.0,
    measure: str = "annual",
    group: str | None = None,
    reserve: float | str | None = None,
    synthetic: int | None = None,
    replicates: Replicates | None = None,
    seed: int = 0,
    model: Models = None,
    data: Paths = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Move the stages' levels, smoothly through the year. The old ones are kept unless the new are
    clearly better.

    Args:
        basin: A Basin with drought stages and a history, or the path to one. It is not changed.
        aim: "yield", or "profit" for the highest mean profit of a basin that holds.
        reliability: The share of years that must have no failure and no missed minimum. It may
            be a return period, such as "1:500".
        measure: "annual"; "time" to count periods; or "volume" for delivered over allowed.
        group: For a yield, scale only this user's or group's demand.
        reserve: The storage under which no curve may lie: a volume, or a percentage such as "20%".
            By default it is half way from dead storage to today's lowest curve.
        synthetic: How many synthetic years to search on; 6,000 unless given. The curves are then
            judged on as many others, and on the record.
        replicates: Other people's years, in place of synthetic ones: a CSV file, a Parquet file or
            a DataFrame. Every other replicate is searched on, and the rest judge the curves.
        seed: For the search and its years. Those that judge it have the next seed.
        model: An edited copy of a file in models/, or its `model`. The rules keep what it adds.
        data: A .dat file that fills that model's own sets and parameters.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called in each round with how many tasks are done, and how many there are.
    """
    basin, options = prepare(basin, {"seed": seed, "model": model, "data": data})
    if aim not in AIMS:
        raise bad_input(f"cannot tune for {aim!r}", suggest(aim, AIMS))
    if not (basin.drought_stages.figure < 0).any():
        remedy = "Give today's stages in stages.csv, and what they do in restrictions.csv."
        raise bad_input(
            "the basin has no control curves to tune", remedy, basin.settings.place.file
        )
    executor = Executor(workers, scheduler, progress)
    standard = ServiceStandard.of(reliability, measure)
    goal, shapes = AIMS[aim](basin, group), CurveShapes(basin, read_reserve(reserve))
    if replicates is None:
        years = SEARCH_YEARS if synthetic is None else synthetic
        searched_on, judged_on = (InflowYears.of(basin, years, each) for each in (seed, seed + 1))
    else:
        searched_on, judged_on = InflowYears.of(basin, synthetic, seed, replicates).halves()
    with executor.keeping_workers() as kept:
        trials = Trials(options, searched_on, standard, kept)
        found = searched(goal, shapes, trials, seed)
        judging = _Judging(
            goal, (basin, found), trials.for_later(), (judged_on, InflowYears.of(basin))
        )
        old, new, *on_record = kept.run(
            judging, 4, judging.identity, "Judging the curves", STEPS_OF_STAGES
        )
    driest = driest_runs(basin, judged_on)
    warnings = [*basin.input_warnings, *judged_on.warnings, *rule_warnings(basin)]
    tuning = Tuning(
        old_basin=basin,
        found=found,
        aim=goal,
        standard=standard,
        years=len(searched_on),
        judged_on=judged_on,
        unseen=(old, new),
        on_record=(on_record[0], on_record[1]),
        reserves=shapes.reserves,
        driest_runs=driest,
        notes=tuple(_notes(shapes, standard, judged_on, reserve is None)),
        warnings=(*warnings, *mildness_warnings(basin, judged_on, driest)),
    )
    if tuning.is_better or shapes.keeps_reserve_today:
        return tuning
    warning = "The old curves, which are kept, lie under the reserve that you asked for."
    return replace(tuning, warnings=(*tuning.warnings, warning))


@dataclass(frozen=True)
class _Judging:
    """A task for each set of years and each set of curves."""

    aim: Aim
    basins: tuple[Basin, Basin]
    trials: Trials
    sources: tuple[InflowYears, InflowYears]

    @property
    def identity(self) -> tuple[object, ...]:
        basins = [(basin.digest, basin.model_data) for basin in self.basins]
        asked = self.aim, self.trials.options, self.trials.standard
        return "judging", asked, basins, [source.identity for source in self.sources]

    def __call__(self, number: int) -> Score:
        source, basin = self.sources[number // 2], self.basins[number % 2]
        with stages_as_steps():
            return self.aim.score(basin, replace(self.trials, source=source, executor=Executor(1)))


def _notes(
    shapes: CurveShapes, standard: ServiceStandard, judged_on: InflowYears, is_usual_reserve: bool
) -> list[str]:
    basin, stages = shapes.basin, shapes.stages
    unit = basin.settings.volume_unit
    reserves = listing(f"{amount(each, unit)} in {name}" for name, each in shapes.reserves.items())
    why = ", half way from dead storage to today's lowest curve. --reserve sets another"
    notes = [
        "In the search, each stage kept at least half of its distance from the next. None went "
        f"under a reserve of {reserves}{why if is_usual_reserve else ''}."
    ]
    if standard.reliability == 1:
        notes.append(
            "With no failure allowed, one drought can set the curves. Try --reliability 0.98."
        )
    if free := [name for name in stages.names if name not in stages.once_in]:
        notes.append(
            f"No level of service limits how often {listing(free)} may be declared, so a gain may "
            "come only from restricting more often. Give each stage a once_in."
        )
    notes += standard.doubts(basin, judged_on)
    if judged_on.generator:
        notes.append(SYNTHETIC_NOTE)
    return [*notes, *renewed_limit_notes(basin), *basin.inflow_used.notes]
