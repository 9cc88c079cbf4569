"""The outlook in words and tables. It speaks of water alone."""

from collections.abc import Callable, Sequence
from functools import partial

from basinplan.reporting.promise.answer import Line, joined, seasons_of, water
from basinplan.reporting.promise.plan_tables import order_sections
from basinplan.reporting.promise.promise_text import reserve_sentence
from basinplan.reporting.reliability.run_text import user_names
from basinplan.reporting.text import (
    Figures,
    Table,
    decimals_for,
    layout,
    number,
    paragraph,
    percent,
    with_unit,
)
from basinplan.studies.month.season_outlook import CONDITIONS, SeasonOutlook

_BAND = {"p90": "high", "p50": "median", "p10": "low"}
_MOST_COLUMNS, _MOST_RESERVOIRS = 13, 12


def when(found: SeasonOutlook, position: int) -> str:
    """A period in a sentence. One that is named by its first day must not read as that day."""
    name, period = found.period_names[position], f"period {found.periods[position]}"
    if not found.basin.calendar:
        return period
    return f"{period} (from {name})" if name[0].isdigit() else name


def basis(found: SeasonOutlook) -> str:
    """What was run, and on what."""
    how = "The promise was operated" if found.orders else "The rules were run"
    traces = seasons_of(found.basin, len(found.probability))
    return f"{how} on {traces}, from the start of {when(found, 0)} to the end of {when(found, -1)}."


def outlook_answer(found: SeasonOutlook, summary: Figures) -> list[Line]:
    basin, last = found.basin, when(found, -1)
    storage = {level: water(basin, each[-1]) for level, each in summary["total_storage"].items()}
    inflow = {level: water(basin, each) for level, each in summary["inflow"].items()}
    lines = [
        (
            f"Expect about {storage['p50']} in store at the end of {last}.",
            f"There is {water(basin, found.opening.sum())} today. In 8 traces of 10 it ends "
            f"between {storage['p10']} and {storage['p90']}.",
        ),
        (
            f"Expect about {inflow['p50']} of inflow until then.",
            f"In 8 traces of 10 it is between {inflow['p10']} and {inflow['p90']}.",
        ),
    ]
    return lines + [_stage_line(found, name, each) for name, each in summary["stages"].items()]


def _stage_line(found: SeasonOutlook, name: str, figures: Figures) -> Line:
    chances = figures["chance"]
    if chances[0]:
        last = f"The chance that it is in force in {when(found, -1)} is {percent(chances[-1])}."
        return f"The {name} stage is in force now.", last if len(chances) > 1 else ""
    if not figures["chance_at_any_time"]:
        return f"No trace reaches the {name} stage.", ""
    first = next(t for t, chance in enumerate(chances) if chance)
    return (
        f"The chance of reaching the {name} stage is {percent(figures['chance_at_any_time'])}.",
        f"The earliest is in {when(found, first)}.",
    )


def _by_period(
    found: SeasonOutlook,
    heads: list[str],
    rows: list[tuple[list[str], Sequence[float]]],
    show: Callable[[float], str],
) -> list[Table]:
    """One or two tables. If the periods are too many, every few are shown, with the last."""
    names, count = found.period_names, len(found.periods)
    step = -(-count // (2 * _MOST_COLUMNS))
    shown = list(range(count - 1, -1, -step))[::-1]
    width = len(shown) if len(shown) <= _MOST_COLUMNS else -(-len(shown) // 2)
    return [
        (
            [*heads, *(names[t] for t in part)],
            [[*labels, *(show(values[t]) for t in part)] for labels, values in rows],
        )
        for part in (shown[at : at + width] for at in range(0, len(shown), width))
        if rows
    ]


def storage_tables(found: SeasonOutlook, summary: Figures) -> list[Table]:
    bands = list(summary["reservoirs"].items())
    if len(bands) > 1:
        bands = [("All reservoirs", summary["total_storage"]), *bands[:_MOST_RESERVOIRS]]
    rows = [
        ([name if level == "p90" else "", word], band[level])
        for name, band in bands
        for level, word in _BAND.items()
    ]
    places = decimals_for(summary["total_storage"]["p90"])
    return _by_period(found, ["reservoir", ""], rows, partial(number, decimals=places))


def storage_key(found: SeasonOutlook, summary: Figures) -> list[str]:
    key = ["One trace in ten is at or under the low figure, and one in ten at or over the high."]
    if len(found.periods) > 2 * _MOST_COLUMNS or len(summary["reservoirs"]) > _MOST_RESERVOIRS:
        key.append("The tables leave out some periods or reservoirs; --out DIR saves them all.")
    return key


def stage_tables(found: SeasonOutlook, summary: Figures) -> list[Table]:
    rows = [([name], each["chance"]) for name, each in summary["stages"].items()]
    return _by_period(found, ["stage"], rows, percent)


def allocation_table(found: SeasonOutlook) -> Table:
    by_condition = [[row for row in found.shares if row["reliability"] == r] for r in CONDITIONS]
    users = by_condition[0]
    places = decimals_for(user["demand"] for user in users)
    header = [f"{word} ({reliability:.0%})" for reliability, word in CONDITIONS.items()]
    rows = [
        [name, number(own[0]["demand"], places), *(percent(row["share"]) for row in own)]
        for name, *own in zip(user_names(users), *by_condition, strict=True)
    ]
    return ["user", with_unit("demand", found.basin.settings.volume_unit), *header], rows


def allocation_key(found: SeasonOutlook) -> list[str]:
    key = [
        "Each allocation is a share of the demand that is left, and can be delivered with the "
        "chance in brackets.",
        reserve_sentence(found.basin),
    ]
    if found.orders or found.basin.stages:
        standing = "the promise that stands" if found.orders else "the drought stages' restrictions"
        key.append(
            f"An allocation would take the place of {standing}, which the other figures assume."
        )
    return key


def outlook_screen(found: SeasonOutlook) -> str:
    summary, unit = found.summary(), found.basin.settings.volume_unit
    sections = order_sections(found.orders) if found.orders else []
    sections.append(paragraph([*joined(*outlook_answer(found, summary)), basis(found)]))
    title = with_unit("Storage at the end of each period", unit)
    sections += [layout(title, *table, left=2) for table in storage_tables(found, summary)]
    title = "Chance that each drought stage is in force"
    sections += [layout(title, *table) for table in stage_tables(found, summary)]
    key = storage_key(found, summary)
    if found.shares:
        sections.append(layout("Allocation if the rest of the season is", *allocation_table(found)))
        key += allocation_key(found)
    notes = [paragraph(key), *(paragraph([note]) for note in found.notes)]
    return "\n\n".join([*sections, "\n".join(notes)])
