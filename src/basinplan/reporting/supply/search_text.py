"""A yield, a size or tuned curves, in words and tables."""

from typing import Any

from basinplan.errors import amount, counted
from basinplan.reporting.promise.answer import Line, joined, money, water
from basinplan.reporting.reliability import run_text
from basinplan.reporting.text import (
    Table,
    decimals_for,
    layout,
    number,
    paragraph,
    percent,
    with_unit,
)
from basinplan.studies.supply.search_result import SearchResult
from basinplan.studies.supply.sizes import Size
from basinplan.studies.supply.tuning import Score, Tuning
from basinplan.studies.supply.yields import Yield

_MOST_PERIODS = 13


def _terms(found: SearchResult) -> str:
    service = " and every level of service met" if found.basin.drought_stages.once_in else ""
    return f"That is with {found.trials.standard}{service}, over {run_text.years_run(found.run)}."


def _limit(found: SearchResult) -> str:
    assert found.limit
    drought = found.limit.drought
    where = f" in replicate {drought['replicate']}" if "replicate" in drought else ""
    when = " to ".join(dict.fromkeys((drought["from"], drought["to"])))
    text = f"It is limited by {found.limit.cause}. The critical drought is {when}{where}."
    if found.limit.holds_again:
        text += (
            " A little beyond this limit the basin holds again, but only as a stage happens to "
            "start sooner."
        )
    return text


def yield_answer(found: Yield) -> Line:
    basin, whose = found.basin, f" to {found.group}" if found.group else ""
    span = "a year" if found.trials.source.in_order else "a season"
    if found.per_day is not None:
        span += f", or {amount(found.per_day, basin.settings.volume_unit)} a day"
    return (
        f"The yield{whose} is {water(basin, found.volume)} {span}, which is "
        f"{percent(found.factor)} of today's demand of {water(basin, found.demand)}.",
        f"{_terms(found)} {_limit(found)}",
    )


def size_answer(found: Size) -> Line:
    needed, today = (water(found.basin, each) for each in (found.capacity, found.capacity_today))
    if found.limit is None:
        return (
            f"The basin holds with {found.reservoir} as small as its dead storage and its other "
            f"limits let it be: {needed}, against {today} today.",
            _terms(found),
        )
    return (
        f"{found.reservoir} needs a capacity of {needed}, against {today} today.",
        f"{_terms(found)} {_limit(found)}",
    )


def search_screen(found: SearchResult, answer: Line, then: str) -> str:
    """`then` says what the tables are of, such as "At that demand"."""
    tables = run_text.run_tables(found.run.basin, found.run.summary())
    sections = [layout(title, *table) for title, table in tables.items()]
    sections[0] = f"{then}:\n{sections[0]}"
    return "\n\n".join(
        [paragraph(joined(answer)), *sections, *(paragraph([n]) for n in found.notes)]
    )


def yield_screen(found: Yield) -> str:
    return search_screen(found, yield_answer(found), "At that demand")


def size_screen(found: Size) -> str:
    return search_screen(found, size_answer(found), "At that capacity")


def _figure(tuned: Tuning, score: Score) -> str:
    show = money if tuned.aim.is_money else water
    return show(tuned.basin, score.figure) + ("" if score.holds else " (does not hold)")


def tuning_answer(tuned: Tuning) -> list[str]:
    old, new = (_figure(tuned, score) for score in tuned.unseen)
    years = (
        f"{counted(len(tuned.judged_on), tuned.judged_on.year_word)} that the search did not see"
    )
    if not tuned.is_better:
        return [
            "The new curves are no better, so keep the old ones.",
            f"On {years}, the {tuned.aim.label} is {new} with them, against {old}.",
        ]
    change = f" ({tuned.after / tuned.before - 1:+.1%})" if tuned.before > 0 else ""
    sentences = [
        f"The new curves take the {tuned.aim.label} from {old} to {new}{change}, on {years}."
    ]
    before, after = tuned.on_record
    if after.figure < before.figure or (before.holds and not after.holds):
        sentences.append(
            "On the record they do worse, which its few droughts can decide by chance."
        )
    return sentences


def score_table(tuned: Tuning) -> Table:
    pairs = {f"unseen {tuned.judged_on.year_word}s": tuned.unseen, "the record": tuned.on_record}
    rows = [[name, *(_figure(tuned, score) for score in pair)] for name, pair in pairs.items()]
    return ["on", "old curves", "new curves"], rows


def curve_table(tuned: Tuning) -> Table:
    """A long season is shown at evenly spaced periods."""
    basin, old, new = tuned.basin, tuned.old_basin.drought_stages, tuned.basin.drought_stages
    shown = range(0, basin.periods, -(-basin.periods // _MOST_PERIODS))
    places = decimals_for(old.below.ravel(), 3)
    is_clear = len(old.curves) == len(old.names)
    rows: list[list[Any]] = [
        [
            stage if is_clear else f"{stage} on {reservoirs}",
            age,
            *(number(stages.below[curve, t], places) for t in shown),
        ]
        for curve, (stage, reservoirs) in enumerate(old.curves)
        for age, stages in (("old", old), ("new", new))
    ]
    return ["stage", "", *(basin.period_names[t] for t in shown)], rows


def tuning_screen(tuned: Tuning) -> str:
    title = with_unit("The storage under which each stage starts", tuned.basin.settings.volume_unit)
    sections = [
        paragraph(tuning_answer(tuned)),
        layout(f"The {tuned.aim.label}, with {tuned.standard}", *score_table(tuned)),
        layout(title, *curve_table(tuned), left=2),
    ]
    return "\n\n".join([*sections, *(paragraph([note]) for note in tuned.notes)])
