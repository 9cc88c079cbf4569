"""A yield, a size or tuned curves, in words and tables."""

from typing import Any

from basinplan.errors import amount, counted, listing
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
from basinplan.studies.supply.resampling import FEWEST_REPLICATES, Score
from basinplan.studies.supply.search_result import SearchResult
from basinplan.studies.supply.sizes import Size
from basinplan.studies.supply.tuning import Tuning
from basinplan.studies.supply.yields import Yield

_MOST_PERIODS = 13


def _terms(found: SearchResult) -> str:
    service = " and every level of service met" if found.basin.drought_stages.once_in else ""
    terms = f"That is with {found.trials.standard}{service}, over {run_text.years_run(found.run)}."
    if excused := [each["limit"] for each in found.excused]:
        terms += f" Shortfalls that would come anyway are excused, for {listing(excused, 4)}."
    return terms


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
    return f"{text} {_sureness(found)}"


def _sureness(found: SearchResult) -> str:
    """How many droughts the figure rests on, and its interval."""
    assert found.limit
    source = found.trials.source
    rests = f"The figure rests on {counted(found.limit.droughts, 'drought')}"
    if not source.replaces_record:
        return f"{rests}."
    if found.interval is None:
        return f"{rests}. An interval needs {FEWEST_REPLICATES} replicates or more."
    low, high = (None if end is None else water(found.basin, end) for end in found.interval)
    if low and high:
        luck = "That covers only the luck of these years, and not errors in "
        errors = "the record that they come from" if source.generator else "how they were made"
        return f"{rests}, and its 95% interval is {low} to {high}. {luck}{errors}."
    remedy = "That takes more years, or a reliability that lets more of them fail."
    if not (low or high):
        return f"{rests}, and these years cannot bound it. {remedy}"
    bound, beyond = (f"at least {low}", "higher") if low else (f"at most {high}", "lower")
    return (
        f"{rests}. Its 95% interval is open: it is {bound}, but these years cannot show how much "
        f"{beyond} it may be. {remedy}"
    )


def yield_answer(found: Yield) -> Line:
    basin, whose = found.basin, f" to {found.group}" if found.group else ""
    smaller = " Some smaller demands do not hold."
    span = "a year" if found.trials.source.in_order else "a season"
    if found.per_day is not None:
        span += f", or {amount(found.per_day, basin.settings.volume_unit)} a day"
    return (
        f"The yield{whose} is {water(basin, found.volume)} {span}, which is "
        f"{percent(found.factor)} of today's demand of {water(basin, found.demand)}.",
        f"{_terms(found)} {_limit(found)}{smaller if found.fails_sooner else ''}",
    )


def size_answer(found: Size) -> Line:
    larger = " Some larger capacities do not hold." if found.fails_sooner else ""
    needed, today = (water(found.basin, each) for each in (found.capacity, found.capacity_today))
    if found.limit is None:
        return (
            f"The basin holds with {found.reservoir} as small as its dead storage and its other "
            f"limits let it be: {needed}, against {today} today.",
            _terms(found) + larger,
        )
    return (
        f"{found.reservoir} needs a capacity of {needed}, against {today} today.",
        f"{_terms(found)} {_limit(found)}{larger}",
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
    change = f" ({tuned.gain.mean / tuned.before:+z.1%})" if tuned.before > 0 else ""
    if not tuned.is_better:
        return [
            "The curves that were found are no better, as far as these years can show.",
            "So the old ones are kept.",
            f"On {years}, the {tuned.aim.label} is {new} with them{change}, against {old}.",
            *_gain_interval(tuned),
        ]
    sentences = [
        f"The new curves take the {tuned.aim.label} from {old} to {new}{change}, on {years}.",
        *_gain_interval(tuned),
    ]
    if not tuned.unseen[0].holds:
        sentences.append("They are chosen because the basin holds with them, and not with the old.")
    before, after = tuned.on_record
    if after.figure < before.figure or (before.holds and not after.holds):
        sentences.append(
            "On the record they do worse, which its few droughts can decide by chance."
        )
    return sentences


def _gain_interval(tuned: Tuning) -> list[str]:
    gain = tuned.gain
    if not gain.has_interval:
        if len(tuned.judged_on.lengths) >= FEWEST_REPLICATES:
            return []
        return [f"A gain can be told from chance only on {FEWEST_REPLICATES} replicates or more."]
    places = decimals_for([gain.low, gain.high], 2)
    low, high = (
        f"{end / tuned.before:+z.1%}" if tuned.before > 0 else number(end, places, True)
        for end in (gain.low, gain.high)
    )
    return [f"The 95% interval of the gain is {low} to {high}."]


def score_table(tuned: Tuning) -> Table:
    pairs = {f"unseen {tuned.judged_on.year_word}s": tuned.unseen, "the record": tuned.on_record}
    rows = [[name, *(_figure(tuned, score) for score in pair)] for name, pair in pairs.items()]
    return ["on", "old curves", "new curves" if tuned.is_better else "best found"], rows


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
    ]
    if tuned.is_better:
        sections.append(layout(title, *curve_table(tuned), left=2))
    return "\n\n".join([*sections, *(paragraph([note]) for note in tuned.notes)])
