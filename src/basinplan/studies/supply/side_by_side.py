"""Several basins, such as a base and its variants, on the same years."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from basinplan.basin.basin import Basin
from basinplan.basin.units import plain_unit
from basinplan.display import Displayed
from basinplan.errors import NoPlanError, bad_input, listing
from basinplan.files.read import PathLike
from basinplan.files.source import short_name
from basinplan.frames import DataFrame, data_frame
from basinplan.parallel.executor import Executor
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.plan import versions
from basinplan.progress import STEPS_OF_STAGES, stages_as_steps
from basinplan.studies.reliability.inflow_years import DRAWN, SYNTHETIC, InflowYears
from basinplan.studies.supply.resampling import Score, gain_between

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from basinplan.studies.reliability.running import Run
    from basinplan.studies.supply.yields import Yield

Basins = Sequence[Basin | PathLike] | Mapping[str, Basin | PathLike]


class Answered(NamedTuple):
    """One basin's answer."""

    today: "Run"  # at its demand as it stands, with the tally of a ServiceStandard
    found: "Yield | NoPlanError | None" = None  # its yield or why it has none, if that was asked

    @property
    def result(self) -> "Run | Yield | None":
        if self.found is None:
            return self.today
        return None if isinstance(self.found, NoPlanError) else self.found


class Question(Protocol):
    def __call__(
        self, basin: Basin, options: PlanOptions, source: InflowYears, executor: Executor
    ) -> Answered: ...


@dataclass(frozen=True, repr=False, eq=False)
class SideBySide(Displayed):
    """What `run` or `safe_yield` gives for several basins.

    Attributes:
        table: A DataFrame with a row for each basin: its yield, or else what it delivers in a year;
            its gain over the first; how often it fails or is in each stage; and what limits it.
        basins: Each basin's own Run or Yield, by its label. It is None where there is no yield.
        figure: Call it for the matplotlib Figure of that table.
        warnings: What you should look into before relying on it.
        notes: What was assumed, and what bounded the work.
        summary: Call it for the dict that `--json` prints.
    """

    answers: dict[str, Answered]

    def __repr__(self) -> str:
        return f"<SideBySide: {listing(self.answers)}>"

    @property
    def first(self) -> Answered:
        return next(iter(self.answers.values()))

    @property
    def is_of_yields(self) -> bool:
        return self.first.found is not None

    @property
    def basins(self) -> "dict[str, Run | Yield | None]":
        return {label: answer.result for label, answer in self.answers.items()}

    def rows(self) -> list[dict[str, Any]]:
        """The table, with each basin's stages as `run` gives them."""
        rows = [_figures(label, each) for label, each in self.answers.items()]
        amount = "yield" if self.is_of_yields else "delivered"
        first = rows[0][amount]
        for row in rows:
            row["gain"] = None if None in (first, row[amount]) else row[amount] - first
            row["gain_share"] = row["gain"] / first if first and row["gain"] is not None else None
        if self.is_of_yields:
            for row, each in zip(rows, self.answers.values(), strict=True):
                row |= _gain_interval(self.first, each)
        order = ("basin", amount, "gain", "gain_share", "demand", "failing_years_share")
        return [{key: row[key] for key in order} | row for row in rows]

    def flat_rows(self) -> list[dict[str, Any]]:
        """The same, with two columns for each stage that any basin has."""
        rows = self.rows()
        names = dict.fromkeys(name for row in rows for name in row["stages"])
        for row in rows:
            stages, limit = row.pop("stages"), row.pop("limited_by")
            for name in names:
                row[f"years with {name}"] = stages.get(name, {}).get("share_of_years")
                row[f"{name} is met"] = stages.get(name, {}).get("is_met")
            row["limited_by"] = limit
        return rows

    @property
    def table(self) -> DataFrame:
        return data_frame(self.flat_rows())

    def figure(self) -> "Figure":
        # Results lie below the layer that draws them, so it is looked up only when wanted.
        figure: Figure = import_module("basinplan.notebook").side_by_side_figure(self)
        return figure

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._said(lambda result: result.notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        without = [
            f"{label} has no yield. {each.found}"
            for label, each in self.answers.items()
            if isinstance(each.found, NoPlanError)
        ]
        return (*self._other_years(), *without, *self._said(lambda result: result.warnings))

    def _said(self, of: Callable[[Any], Sequence[str]]) -> list[str]:
        """Each message once. It names the basins that it is about, unless that is all or a file."""
        whose: dict[str, list[str]] = {}
        placed = {str(w) for each in self.answers.values() for w in each.today.basin.warnings}
        for label, result in self.basins.items():
            for message in of(result or self.answers[label].today):
                whose.setdefault(message, []).append(label)
        return [
            message
            if len(labels) >= len(self.answers) or message in placed
            else f"{listing(labels)}: {message}"
            for message, labels in whose.items()
        ]

    def _other_years(self) -> list[str]:
        first, *others = self.answers
        usual = _years_of(self.first.today)
        if unlike := [label for label in others if _years_of(self.answers[label].today) != usual]:
            return [
                f"{listing(unlike)} did not meet the same years as {first}, so some of the "
                "difference may come from that. Give them one record, or the same replicates."
            ]
        return []

    def summary(self) -> dict[str, Any]:
        """The figures that `--json` prints. `basins` has each one's usual answer."""
        answers = [
            {"status": found.status, "errors": [{"text": str(found)}], "factor": None}
            if isinstance(found, NoPlanError)
            else (found or today).summary()
            for today, found in self.answers.values()
        ]
        return {
            "basins": answers,
            "table": self.rows(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "versions": versions(),
        }


def _figures(label: str, answer: Answered) -> dict[str, Any]:
    (today, found), sums = answer, answer.today.service.sums
    summary, (failing, years) = today.summary(), sums["tally"][0].tolist()
    figures = {"basin": label, "failing_years_share": failing / years, "stages": summary["stages"]}
    if found is None:
        causes = Counter[str]()
        for each in summary["held_back_by"]:
            causes[each["limit"]] += each["periods"]
        causes.update({each["limit"]: each["periods"] for each in summary["missed_limits"]})
        return figures | {
            "delivered": float(sums["within_demand"].sum() / sums["weight"]),
            "demand": float(sums["asked"].sum() / sums["weight"]),
            "limited_by": causes.most_common(1)[0][0] if causes else None,
        }
    if isinstance(found, NoPlanError):
        names = "yield", "demand", "yield_low", "yield_high", "droughts", "limited_by"
        return figures | dict.fromkeys(names)
    low, high = found.interval or (None, None)
    return figures | {
        "yield": found.volume,
        "demand": found.demand,
        "yield_low": low,
        "yield_high": high,
        "droughts": found.limit and found.limit.droughts,
        "limited_by": found.limit and found.limit.cause,
    }


def _gain_interval(first: Answered, other: Answered) -> dict[str, float | None]:
    """There is one if both yields have a whole interval, from as many replicates."""
    scores = [
        Score(each.volume, True, each.resampled)
        for each in (first.found, other.found)
        if each and not isinstance(each, NoPlanError) and each.resampled is not None
    ]
    if len(scores) < 2 or len(first.today.source.lengths) != len(other.today.source.lengths):
        return {"gain_low": None, "gain_high": None}
    gain = gain_between(*scores)
    return {"gain_low": gain.low, "gain_high": gain.high}


def _years_of(run: "Run") -> object:
    """What is equal for runs that have met the same years."""
    source, basin = run.source, run.basin
    if source.kind == SYNTHETIC:
        return source.generator and source.generator.digest
    if source.kind == DRAWN:  # the same random numbers then fall to the same reservoirs
        return basin.network.names, basin.periods
    return [each.labels for each in source.given.values()]


def side_by_side(
    given: Basins,
    choices: Mapping[str, Any],
    years: tuple[Any, ...],
    ask: Question,
    executor: Executor,
) -> SideBySide:
    """Put one question to each of the basins that are `given`.

    Args:
        given: A list, or a dict by label.
        choices: The options that the rules take.
        years: The arguments of `InflowYears.of` that choose them.
        ask: The question. Its repr must tell it from any other.
        executor: Where to do the work.
    """
    listed = list(given.values() if isinstance(given, Mapping) else given)
    if not listed or not all(isinstance(each, Basin | str | os.PathLike) for each in listed):
        raise bad_input("these are not basins", "Give a Basin or a path for each.")
    basins, options = zip(*(prepare(each, choices) for each in listed), strict=True)
    labels = list(map(str, given)) if isinstance(given, Mapping) else _labels(basins)
    _require_one_unit(basins, labels)
    synthetic, seed, replicates = years
    sources = [InflowYears.of(basin, synthetic, seed, replicates, basins) for basin in basins]
    task = _EachBasin(ask, list(zip(basins, options, sources, strict=True)))
    if len(sources[0].batches()) > len(basins):  # each has work enough to spread
        with executor.keeping_workers() as kept:
            answers = [ask(basin, own, source, kept) for basin, own, source in task.cases]
    else:
        cases = [(b.digest, b.model_data, o, s.identity) for b, o, s in task.cases]
        title = f"Comparing {len(basins)} basins"
        answers = executor.run(
            task, len(basins), ("side by side", ask, cases), title, STEPS_OF_STAGES
        )
    return SideBySide(dict(zip(labels, answers, strict=True)))


@dataclass(frozen=True)
class _EachBasin:
    ask: Question
    cases: list[Any]  # of a basin, its options and its years

    def only(self, number: int) -> "_EachBasin":
        return replace(
            self, cases=[each if n == number else None for n, each in enumerate(self.cases)]
        )

    def __call__(self, number: int) -> Answered:
        basin, options, source = self.cases[number]
        with stages_as_steps():
            return self.ask(basin, options, source, Executor(workers=1))


def _labels(basins: Sequence[Basin]) -> list[str]:
    """Each one's name. Where that does not tell them apart, its folder does, or else its place."""
    names, labels = Counter(basin.name for basin in basins), []
    for basin in basins:
        has_own_name = basin.name and names[basin.name] == 1
        labels.append(short_name(basin.home) if basin.home and not has_own_name else basin.name)
    return [
        label if label and labels.count(label) == 1 else f"{label or 'basin'} {number}"
        for number, label in enumerate(labels, 1)
    ]


def _require_one_unit(basins: Sequence[Basin], labels: list[str]) -> None:
    units = [basin.settings.volume_unit for basin in basins]
    for label, unit in zip(labels, units, strict=True):
        if plain_unit(unit) != plain_unit(units[0]):
            own, first = (each or "no unit" for each in (unit, units[0]))
            message = f"{label} is in {own} and {labels[0]} in {first}, so they cannot be compared"
            raise bad_input(message, "Give them the same volume_unit, or run each by itself.")
