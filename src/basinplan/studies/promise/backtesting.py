"""Judging each method on years that it has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_sequences
from basinplan.basin.date_notes import common_year_notes, shared_limit_notes
from basinplan.basin.inflow.distributions import Sequences
from basinplan.display import Displayed
from basinplan.errors import bad_input
from basinplan.files.read import PathLike
from basinplan.frames import DataFrame, data_frame
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Options, PlanOptions, lists_options, prepare
from basinplan.policies.choice import study_methods, with_rules
from basinplan.policies.method import Method
from basinplan.policies.methods import BASELINE, RULES
from basinplan.simulation.outcome import gain_fields, rules_fields
from basinplan.simulation.reliability import Reliability
from basinplan.simulation.statistics import Moments, as_counts, block_interval
from basinplan.studies.merged_warnings import merged_warnings, missed_limit_warnings
from basinplan.studies.promise.carryover import DISCOUNT, CarryoverCurves
from basinplan.studies.promise.comparison import reliability_table
from basinplan.studies.promise.continuity import why_not_continuous
from basinplan.studies.promise.continuous import run_continuously
from basinplan.studies.promise.foresight import foresight_or_why_not
from basinplan.studies.promise.judging import beats, best_of
from basinplan.studies.promise.tested_years import LeftOutYears, TestedYear

_LONGEST_DROUGHT = 15  # years
_FEW_YEARS = 10  # a continuous run of no more is not worth starting workers for


@dataclass(frozen=True, repr=False)
class Backtest(Displayed):
    """How each method fared on years that it had not seen.

    Attributes:
        table: A DataFrame of each method's mean and worst profit, and its gain.
        by_year: A DataFrame of each method's profit in each year.
        reliability: A DataFrame of how often each reservoir is short under each method.
        ceiling: In a continuous backtest, the mean profit with perfect foresight.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    basin: Basin
    years: Sequences
    seasons: dict[str, list[TestedYear]]
    foresight: Array  # of each year alone; NaN in a continuous backtest
    notes: tuple[str, ...]
    curves: CarryoverCurves | None = None  # those that credit storage, in a continuous backtest
    ceiling: float | None = None
    seed: int = 0
    as_it_stands: str = ""  # what a run's name adds to its method's, if it tests the basin as it is
    is_continuous: bool = False
    rules: list[TestedYear] | None = (
        None  # where they were run only to hold the others' gains to them
    )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of its basin, and then of its plans, each kind once."""
        of_plans = merged_warnings(
            (name, label, (season.rolling or season).first_promise.warnings)
            for name, seasons in self.seasons.items()
            for label, season in zip(self.years.labels, seasons, strict=True)
        )
        runs = self.seasons | ({RULES: self.rules} if self.rules else {})
        missed = missed_limit_warnings(
            self.basin, {name: self._reliability(seasons) for name, seasons in runs.items()}
        )
        return (*self.basin.input_warnings, *of_plans, *missed)

    def profits(self, method: str) -> Array:
        return np.array([season.profit for season in self.seasons[method]])

    def best(self, among: Iterable[str]) -> str:
        """Which of these runs earned most."""
        return best_of({name: self._mean(self.profits(name)) for name in among})

    def gain(self, profit: Array, reference: Array) -> tuple[float, float, float]:
        """The mean difference, and its 95% interval."""
        gain = Moments()
        gain.add(profit - reference, as_counts(self.years.probability))
        low, high = (
            block_interval(profit - reference, self.seed) if self.is_continuous else gain.interval
        )
        return gain.mean, low, high

    def worst_drought(self) -> tuple[int, int]:
        """The first and last of the run of years with the largest deficit against a dryish year."""
        total = self.years.inflow.sum(axis=(1, 2))
        short_by = np.r_[0, np.cumsum(total.mean() - 0.25 * total.std() - total)]
        runs = (
            (a, b)
            for a in range(len(total))
            for b in range(a, min(a + _LONGEST_DROUGHT, len(total)))
        )
        return max(runs, key=lambda run: short_by[run[1] + 1] - short_by[run[0]])

    def summary(self) -> dict[str, Any]:
        methods = {name: self._figures(seasons) for name, seasons in self.seasons.items()}
        summary: dict[str, Any] = {"years": len(self.years), "methods": methods}
        summary |= self.basin.inflow_used.fields()
        if self.rules:
            summary[RULES] = self._figures(self.rules)
        if self.is_continuous:
            summary |= {"continuous": True} | self.basin.if_priced(ceiling=self.ceiling)
        else:
            mean, worst = self._mean(self.foresight), float(self.foresight.min())
            foresight = {"mean_profit": mean, "worst_profit": worst}
            summary |= self.basin.if_priced(perfect_foresight=foresight)
        messages = {"notes": list(self.notes), "warnings": list(self.warnings)}
        return summary | {"by_year": self.rows()} | messages

    def _figures(self, seasons: list[TestedYear]) -> dict[str, Any]:
        """A run's figures of water, and those of money where there are prices."""
        if not self.basin.is_priced:
            return self._water(seasons)
        baseline = self.profits(next(iter(self.seasons)))  # the baseline comes first
        figures = self._money(seasons, baseline) | self._over_rules(seasons)
        if (is_bound := seasons[0].first_promise.is_upper_bound) is not None:
            figures["promised_profit_is_upper_bound"] = is_bound
        figures |= self._share_of_ceiling(figures, baseline)
        if rolling := [season.rolling for season in seasons if season.rolling]:
            moved = self._mean([season.release_moved for season in rolling])
            declared, fixed = figures["water_promised"], np.array([s.profit for s in seasons])
            figures["rolling"] = self._money(rolling, fixed) | {
                "release_moved": moved,
                "release_moved_share": moved / declared if declared else None,
            }
        return figures

    def _share_of_ceiling(self, figures: dict[str, Any], baseline: Array) -> dict[str, Any]:
        if self.ceiling is None:
            return {}
        room = self.ceiling - self._mean(baseline)
        is_open = room > 1e-9 * abs(self.ceiling)
        return {"share_of_ceiling_gap": figures["difference"] / room if is_open else None}

    def _over_rules(self, seasons: list[TestedYear]) -> dict[str, Any]:
        rules = self.seasons.get(RULES, self.rules)
        if rules is None or rules is seasons:
            return {}
        profit, theirs = (np.array([season.profit for season in run]) for run in (seasons, rules))
        return rules_fields(*self.gain(profit, theirs), self.rules_beat_baseline)

    @property
    def rules_beat_baseline(self) -> bool:
        """Whether the rules were run, and earned more than planning on mean inflow."""
        if not (rules := self.seasons.get(RULES, self.rules)):
            return False
        theirs = self._mean([season.profit for season in rules])
        return beats(theirs, self._mean(self.profits(BASELINE)))

    def _mean(self, values: Any) -> float:
        return float(self.years.probability @ np.array(values))

    def _money(self, seasons: list[TestedYear], reference: Array) -> dict[str, Any]:
        profit = np.array([season.profit for season in seasons])
        return {
            "mean_profit": self._mean(profit),
            "worst_profit": float(profit.min()),
            "worst_year": self.years.labels[profit.argmin()],
            **gain_fields(*self.gain(profit, reference)),
            "promised_profit": self._mean([season.first_promise.profit for season in seasons]),
            **self._water(seasons),
            "forced_plans": sum(season.first_promise.forced for season in seasons),
        }

    def _water(self, seasons: list[TestedYear]) -> dict[str, Any]:
        reliability = self._reliability(seasons)
        missed = reliability.missed_limits()
        return {
            "water_promised": self._mean([season.water_promised for season in seasons]),
            "water_delivered": self._mean([season.water_delivered for season in seasons]),
            **self.basin.if_priced(water_bought=reliability.water_bought),
            "promise_kept_chance": reliability.promise_kept_chance,
            "reserve_chance": reliability.reserve_chance,
            "reservoirs": reliability.by_reservoir(),
            "users": reliability.by_user(),
            **({"missed_limits": missed} if missed else {}),
        }

    def _reliability(self, seasons: list[TestedYear]) -> Reliability:
        reliability = Reliability(self.basin)
        for season in seasons:
            reliability.include(season.reliability)
        return reliability

    def rows(self) -> list[dict[str, Any]]:
        money = self.basin.if_priced
        return [
            {"year": label, "method": method}
            | money(profit=season.profit, promised_profit=season.first_promise.profit)
            | {"water_promised": season.water_promised}
            | money(water_bought=season.water_bought)
            | ({} if self.is_continuous else money(perfect_foresight=float(ceiling)))
            | ({"rolling_profit": season.rolling.profit} if season.rolling else {})
            | {
                "water_delivered": season.water_delivered,
                "final_storage": float(season.volume[:, -1].sum()),
            }
            for method, seasons in self.seasons.items()
            for label, season, ceiling in zip(
                self.years.labels, seasons, self.foresight, strict=True
            )
        ]

    @property
    def by_year(self) -> DataFrame:
        return data_frame(self.rows())

    @property
    def table(self) -> DataFrame:
        """A row for each method."""
        return data_frame(
            {"method": method}
            | {key: each for key, each in figures.items() if not isinstance(each, dict | list)}
            for method, figures in self.summary()["methods"].items()
        )

    @property
    def reliability(self) -> DataFrame:
        return reliability_table(self.summary())


def can_backtest(basin: Basin) -> bool:
    years = basin.sequences
    return years is not None and all(
        years.probability[years.apart_from(s)].any() for s in range(len(years))
    )


@lists_options
def backtest(
    basin: Basin | PathLike,
    methods: Iterable[str] | None = None,
    *,
    rolling: bool = False,
    continuous: bool = False,
    discount: float | None = None,
    years: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Backtest:
    """Leave each year out, plan from the rest, and run the plan on that year.

    Args:
        basin: A Basin with a history or scenarios, or the path to one.
        methods: The methods to set beside the deterministic one. By default, all the usual ones
            and the rules.
        rolling: Whether each fixed plan is also made afresh in every period.
        continuous: Whether to run the years in order, each from where the last ended. Each method
            then runs both aiming at the final volumes and with carry-over curves.
        discount: For those curves, what a unit of next season's profit is worth now.
        years: How many of the latest years to test. By default, all. Plans still use all the rest.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with how many tasks are done, and how many there are.
        **options: The options of `plan`.
    """
    basin, chosen = prepare(basin, options)
    executor = Executor(workers, scheduler, progress)
    if continuous and rolling:
        raise bad_input(
            "--rolling cannot be combined with --continuous",
            "Use --method adaptive, which re-plans at a price.",
        )
    if rolling or discount is not None:
        basin.require_prices()
    if discount is not None and not continuous:
        raise bad_input("--discount is for carry-over curves", "Add --continuous, or drop it.")
    if chosen.operated_seasons:
        raise bad_input(
            "a backtest operates every year that it tests",
            "Use --years in place of --operated-seasons.",
        )
    named, notes = study_methods(basin, methods, chosen)
    judged, left_out = with_rules(basin, named, replace(chosen, is_followed=continuous))
    notes += left_out
    if continuous:
        rate = DISCOUNT if discount is None else discount
        tested = backtest_in_order(basin, judged, chosen, executor, years, rate)
    else:
        tested = backtest_left_out(basin, judged, chosen, executor, years, rolling)
    if (methods or chosen.model) and judged != named:
        seasons = dict(tested.seasons)
        tested = replace(tested, rules=seasons.pop(RULES), seasons=seasons)
    return replace(tested, notes=(*basin.inflow_used.notes, *notes, *tested.notes))


def backtest_left_out(
    basin: Basin,
    methods: list[Method],
    options: PlanOptions,
    executor: Executor,
    most_years: int | None = None,
    rolling: bool = False,
) -> Backtest:
    """Each year alone, from the initial volumes."""
    record = basin.sequences
    if record is None or not can_backtest(basin):
        raise bad_input(
            "a backtest needs, for each sequence, another that shares no date with it",
            "Give several years in history.csv, or sequences in scenarios.csv.",
            basin.inflow.file,
        )
    years, notes = _latest(record, most_years)
    positions, counts = np.arange(len(record))[-len(years) :], as_counts(years.probability)
    # The sums travel to the workers; a daily record would be far larger.
    summed, names = with_sequences(basin, record), [method.name for method in methods]
    task = LeftOutYears(summed, record, positions, counts, tuple(methods), options, rolling)
    identity = ("backtest", basin.digest, basin.model_data, names, options, rolling, len(years))
    results = executor.run(task, len(years), identity, f"Backtesting {len(years):,} years")
    seasons = {name: [result[name] for result in results] for name in names}
    foresight = np.full(len(years), np.nan)
    if basin.is_priced:
        foresight, caveats = foresight_or_why_not(basin, years.with_series, options)
        notes += caveats
    if basin.carryover:
        notes.append(
            "The basin's carry-over curves may have been derived from the years on trial; "
            "--continuous derives them without."
        )
    for method in methods:
        if rolling and method.adapts and method.buys:
            notes.append(
                f"--rolling does not apply to the {method.name} method, which re-plans every "
                "period as it is."
            )
        notes += method.advice(basin)
    notes += _run_notes(seasons, methods, basin, options)
    return Backtest(
        basin, years, seasons, foresight, tuple(dict.fromkeys(notes)), seed=options.seed
    )


def backtest_in_order(
    basin: Basin,
    methods: list[Method],
    options: PlanOptions,
    executor: Executor,
    most_years: int | None = None,
    discount: float = DISCOUNT,
) -> Backtest:
    """The years in order, each from where the last ended."""
    if reason := why_not_continuous(basin):
        raise bad_input(*reason, basin.inflow.file)
    assert basin.sequences
    years, notes = _latest(basin.sequences, most_years)
    with replace(executor, is_slow=len(years) > _FEW_YEARS).keeping_workers() as executor:
        run = run_continuously(basin, methods, options, discount, years, executor)
    notes += run.notes
    notes += (advice for method in methods for advice in method.advice(basin))
    notes += _run_notes(run.seasons, methods, basin, options)
    if basin.network.cut_limits:
        notes.append("The rules and the ceiling have each limit whole, from its renewal on.")
    return Backtest(
        basin,
        years,
        run.seasons,
        np.full(len(years), np.nan),
        tuple(dict.fromkeys(notes)),
        run.curves,
        run.ceiling,
        options.seed,
        run.as_it_stands,
        is_continuous=True,
    )


def _latest(record: Sequences, most: int | None) -> tuple[Sequences, list[str]]:
    """The years to test, and a note if they are not all."""
    if most is not None and most < 2:
        raise bad_input(f"--years cannot be {most}", "Use 2 or more.")
    if most is None or most >= len(record):
        return record, []
    is_tested = np.arange(len(record)) >= len(record) - most
    if not record.probability[is_tested].any():
        raise bad_input(f"the last {most} sequences all have probability 0", "Raise --years.")
    note = f"Only the last {most:,} of the {len(record):,} years were tested (--years)."
    return record.subset(is_tested), [note]


def _run_notes(
    seasons: dict[str, list[TestedYear]], methods: list[Method], basin: Basin, options: PlanOptions
) -> list[str]:
    notes = [*common_year_notes(basin), *shared_limit_notes(basin)]
    notes += [note for method in methods for note in method.effort(basin, options)]
    for name, run in seasons.items():
        # A rolling year counts its first plan too.
        if forced := sum((season.rolling or season).first_promise.forced for season in run):
            notes.append(
                f"{name}: in {forced} of its plans the limits could be met only by buying water."
            )
    promises = (season.first_promise for run in seasons.values() for season in run)
    return notes + [note for promise in promises for note in promise.notes]
