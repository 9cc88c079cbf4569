"""Tuning: better control curves for an authority's own stages and restrictions."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from basinplan import progress
from basinplan.argument_types import checks_types
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.date_notes import renewed_limit_notes
from basinplan.basin.factors import with_demand
from basinplan.basin.stages import Variants
from basinplan.display import Displayed
from basinplan.errors import bad_input, suggest
from basinplan.files.read import PathLike, Paths
from basinplan.files.replicates import Replicates
from basinplan.frames import DataFrame, data_frame
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Models, prepare
from basinplan.policies.rules.notes import rule_warnings
from basinplan.studies.reliability.inflow_years import InflowYears
from basinplan.studies.reliability.running import SYNTHETIC_NOTE
from basinplan.studies.supply.curve_shapes import CurveShapes
from basinplan.studies.supply.standard import ServiceStandard
from basinplan.studies.supply.trials import Candidates, Trials
from basinplan.studies.supply.yields import (
    can_share_programs,
    scaled_demand,
    scaled_entries,
    yield_threshold,
)

SEARCH_YEARS = 2000
_ROUNDS, _CANDIDATES = 24, 14
_FIRST_SPREAD = 0.4  # of a curve's numbers
_FACTOR_SCALE = 0.1  # of the logarithm of the factor on demand, for each unit of its number
_PENALTY = 0.2  # the share of the aim that is lost by breaking a test e times too often
_NO_GAIN, _MOST_GAIN = 1e-3, np.log(100)


class Score(NamedTuple):
    """How one set of curves fares on some years."""

    figure: float  # the yield or the mean profit
    holds: bool


class ForYield:
    """The search moves the factor on demand too, as its last number."""

    name, label, is_money = "yield", "yield", False

    def __init__(self, basin: Basin, trials: Trials, group: str | None) -> None:
        self.basin, self.trials, self.group = basin, trials, group
        self.more_numbers = np.array(
            [(yield_threshold(basin, trials, group).holds or 0) / _FACTOR_SCALE]
        )

    def tried(self, shapes: CurveShapes, numbers: Array) -> tuple[Array, Array]:
        """Each candidate's gain, as a share of the aim, and its tally."""
        today, curves = _FACTOR_SCALE * self.more_numbers[0], numbers[:, :-1]
        stress = np.minimum(_FACTOR_SCALE * numbers[:, -1], today + _MOST_GAIN)
        if can_share_programs(self.basin, self.trials):
            is_scaled = scaled_entries(self.basin, self.group)[:, None]
            factors = np.where(is_scaled, np.exp(stress), 1.0)
            candidates = [Candidates(self.basin, Variants(factors, *shapes.levels(curves)))]
        else:
            candidates = [
                Candidates(with_demand(shapes.basin_with(own), factor, self.group))
                for own, factor in zip(curves, np.exp(stress).tolist(), strict=True)
            ]
        total = self.trials.run(candidates).tally.sum(axis=1)
        # Once every year fails, more demand costs nothing more, and the search would run away.
        always_fails = total[:, 0, 0] >= total[:, 0, 1]
        return np.where(always_fails, today - np.abs(stress - today), stress), total

    def score(self, basin: Basin, trials: Trials) -> Score:
        holds = yield_threshold(basin, trials, self.group).holds
        if holds is None:
            return Score(0.0, False)
        return Score(float(np.exp(holds)) * scaled_demand(basin, self.group), True)


class ForProfit:
    """The mean profit at today's demand."""

    name, label, is_money = "profit", "mean profit", True
    more_numbers = np.zeros(0)

    def __init__(self, basin: Basin, trials: Trials, group: str | None) -> None:
        basin.require_prices()
        if group:
            raise bad_input("--group says whose demand a yield scales", "Drop it, or --for profit.")
        self.basin, self.trials = basin, replace(trials, with_profit=True)
        users = basin.network.releases
        self._size = abs(users.curves.value(users.maximum).sum()) * len(trials.source) or 1.0

    def tried(self, shapes: CurveShapes, numbers: Array) -> tuple[Array, Array]:
        same_demand = np.ones((len(self.basin.network.releases), len(numbers)))
        tally, profit = self.trials.run(
            [Candidates(self.basin, Variants(same_demand, *shapes.levels(numbers)))]
        )
        return profit.sum(axis=1) / self._size, tally.sum(axis=1)

    def score(self, basin: Basin, trials: Trials) -> Score:
        tally, profit = replace(trials, with_profit=True).run([Candidates(basin)])
        is_broken = trials.standard.is_broken(basin, tally[0].sum(axis=0))
        return Score(float(profit.sum()) / len(trials.source), not is_broken.any())


Aim = ForYield | ForProfit
AIMS: dict[str, Callable[[Basin, Trials, str | None], Aim]] = {
    "yield": ForYield,
    "profit": ForProfit,
}


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Displayed):
    """New control curves, beside the old. Each pair of scores has the old curves' first.

    Attributes:
        basin: The Basin with the new curves.
        before: The score of the old curves, on years that the search did not see.
        after: The score of the new curves, on the same years.
        is_better: Whether the new curves beat the old.
        curves: A DataFrame of both.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    old_basin: Basin
    basin: Basin
    aim: Aim
    standard: ServiceStandard
    years: int  # searched on
    judged_on: InflowYears
    unseen: tuple[Score, Score]
    on_record: tuple[Score, Score]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Tuning for {self.aim.name}: {self.before:.6g} to {self.after:.6g}>"

    @property
    def before(self) -> float:
        """The yield or mean profit of the old curves, on years that the search did not see."""
        return self.unseen[0].figure

    @property
    def after(self) -> float:
        """The same for the new curves."""
        return self.unseen[1].figure

    @property
    def is_better(self) -> bool:
        old, new = self.unseen
        gains = new.figure - old.figure > _NO_GAIN * abs(old.figure)
        return new.holds and (gains or not old.holds)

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
            old, new = scores
            holding = {"held_before": old.holds, "holds_after": new.holds}
            return {"before": old.figure, "after": new.figure} | holding

        return pair(self.unseen) | {
            "for": self.aim.name,
            "is_better": self.is_better,
            "record": pair(self.on_record),
            "reliability": self.standard.reliability,
            "measure": self.standard.measure,
            "years": self.years,
            "years_judged": len(self.judged_on),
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
    synthetic: int | None = None,
    replicates: Replicates | None = None,
    seed: int = 0,
    model: Models = None,
    data: Paths = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Move the stages' levels, smoothly through the year. The result's `basin` has the new curves.

    Args:
        basin: A Basin with drought stages and a history, or the path to one. It is not changed.
        aim: "yield", or "profit" for the highest mean profit of a basin that holds.
        reliability: The share of years that must have no failure and no missed minimum. It may
            be a return period, such as "1:500".
        measure: "annual"; "time" to count periods; or "volume" for delivered over allowed.
        group: For a yield, scale only this user's or group's demand.
        synthetic: How many synthetic years to search on; 2,000 unless given. The curves are then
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
    if replicates is None:
        years = SEARCH_YEARS if synthetic is None else synthetic
        searched_on, judged_on = (InflowYears.of(basin, years, each) for each in (seed, seed + 1))
    else:
        searched_on, judged_on = InflowYears.of(basin, synthetic, seed, replicates).halves()
    trials = Trials(options, searched_on, standard, executor)
    goal = AIMS[aim](basin, trials, group)
    tuned = _searched(goal, CurveShapes(basin), seed)
    unseen, on_record = (
        (goal.score(basin, judging), goal.score(tuned, judging))
        for source in (judged_on, InflowYears.of(basin))
        for judging in [replace(trials, source=source)]
    )
    notes = standard.doubts(basin, judged_on)
    if judged_on.generator:
        notes.append(SYNTHETIC_NOTE)
    if standard.reliability == 1:
        notes.insert(
            0, "With no failure allowed, one drought sets the curves. Try --reliability 0.98."
        )
    doubts = (*basin.input_warnings, *judged_on.warnings, *rule_warnings(basin))
    said = (*notes, *renewed_limit_notes(basin), *basin.inflow_used.notes), doubts
    scores = unseen, on_record
    return Tuning(basin, tuned, goal, standard, len(searched_on), judged_on, *scores, *said)


def _searched(goal: Aim, shapes: CurveShapes, seed: int) -> Basin:
    """By CMA-ES, an evolution strategy, from today's curves. A broken test counts as a loss."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    random, start = np.random.default_rng(seed), shapes.fitted()
    settings: dict[str, Any] = {
        "popsize": _CANDIDATES,
        "verbose": -9,
        "verb_log": 0,
        "seed": np.nan,
    }
    settings |= {"randn": lambda *shape: random.standard_normal(shape), "signals_filename": ""}
    search = cma.CMAEvolutionStrategy(np.r_[start, goal.more_numbers], _FIRST_SPREAD, settings)
    most_shares = goal.trials.standard.most_shares(goal.basin)
    with progress.stage("Tuning the curves", _ROUNDS) as show:
        for done in range(_ROUNDS):
            numbers = search.ask()
            gain, total = goal.tried(shapes, np.array(numbers))
            # One year's worth is added to each side, as a test may allow nothing at all.
            one_year = total[..., 1] / len(goal.trials.source) + 1e-300
            excess = np.log((total[..., 0] + one_year) / (most_shares * total[..., 1] + one_year))
            search.tell(numbers, (_PENALTY * np.maximum(excess, 0).sum(axis=1) - gain).tolist())
            show(done + 1)
    # The centre of the search owes less to the luck of these years than its best candidate does.
    return shapes.basin_with(np.array(search.mean)[: len(start)])
