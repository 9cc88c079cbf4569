"""The outlook in words and tables. It speaks of water alone."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice

from basinplan.errors import listing
from basinplan.reporting.promise.answer import Line, joined, seasons_of, water
from basinplan.reporting.promise.plan_tables import order_sections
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


def basis(found: SeasonOutlook) -> str:
    """What was run, and on what."""
    how = "The promise was operated" if found.orders else "The rules were run"
    traces = seasons_of(found.basin, len(found.probability))
    return f"{how} on {traces}, from the start of {found.when(0)} to the end of {found.when(-1)}."


def outlook_answer(found: SeasonOutlook, summary: Figures) -> list[Line]:
    basin, last = found.basin, found.when(-1)
    storage = {level: water(basin, each[-1]) for level, each in summary["total_storage"].items()}
    inflow = {level: water(basin, each) for level, each in summary["inflow"].items()}
    lines = [
        *_cut_line(found, summary),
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


def _cut_line(found: SeasonOutlook, summary: Figures) -> list[Line]:
    if not found.shares:
        return []
    owed = "it was promised" if found.orders else "it asks for"
    if not summary["cut_chance"]:
        return [(f"In no trace does any user get less than {owed} this season.", "")]
    users = summary["deliveries"]
    at_risk = sorted(zip(user_names(users), users, strict=True), key=lambda u: -u[1]["cut_chance"])
    each = [f"{name} {percent(own['cut_chance'])}" for name, own in at_risk if own["cut_chance"]]
    return [
        (
            f"The chance of a cut in the rest of the season is {percent(summary['cut_chance'])}.",
            f"A cut is a period in which a user gets less than {owed}: {listing(each, 5)}.",
        )
    ]


def _stage_line(found: SeasonOutlook, name: str, figures: Figures) -> Line:
    chances = figures["chance"]
    if chances[0]:
        last = f"The chance that it is in force in {found.when(-1)} is {percent(chances[-1])}."
        return f"The {name} stage is in force now.", last if len(chances) > 1 else ""
    if not figures["chance_at_any_time"]:
        return f"No trace reaches the {name} stage.", ""
    first = next(t for t, chance in enumerate(chances) if chance)
    return (
        f"The chance of reaching the {name} stage is {percent(figures['chance_at_any_time'])}.",
        f"The earliest is in {found.when(first)}.",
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
    rows = _band_rows(bands)
    places = decimals_for(summary["total_storage"]["p90"])
    return _by_period(found, ["reservoir", ""], rows, partial(number, decimals=places))


def _band_rows(bands: Iterable[tuple[str, Figures]]) -> list[tuple[list[str], Sequence[float]]]:
    return [
        ([name if level == "p90" else "", word], band[level])
        for name, band in bands
        for level, word in _BAND.items()
    ]


def band_tables(found: SeasonOutlook, summary: Figures) -> dict[str, list[Table]]:
    """Those of level, release, delivery and energy, by title."""
    unit, users = found.basin.settings.volume_unit, summary["deliveries"]

    def tables(head: str, bands: Iterable[tuple[str, Figures]], digits: int = 4) -> list[Table]:
        rows = _band_rows(islice(bands, _MOST_RESERVOIRS))
        places = decimals_for((each for _, values in rows for each in values), digits)
        return _by_period(found, [head, ""], rows, partial(number, decimals=places))

    level = f"Level at the end of each period ({found.basin.levels.unit})"
    release = with_unit("Release in each period, with any spill", unit)
    delivery = with_unit("Delivery in each period", unit)
    energy = [("all", summary["energy"])] if "energy" in summary else []
    by_title = {
        level: tables("reservoir", summary.get("levels", {}).items(), 5),
        release: tables("reservoir", summary["releases"].items()),
        delivery: tables("user", zip(user_names(users), users, strict=True)),
        "Energy in each period (MWh)": tables("plants", energy),
    }
    return {title: parts for title, parts in by_title.items() if parts}


def storage_key(found: SeasonOutlook, summary: Figures) -> list[str]:
    key = ["One trace in ten is at or under the low figure, and one in ten at or over the high."]
    most_rows = max(len(summary["reservoirs"]), len(summary["deliveries"]))
    if len(found.periods) > 2 * _MOST_COLUMNS or most_rows > _MOST_RESERVOIRS:
        key.append("The tables leave out some periods or rows. --out DIR saves them all.")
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


ALLOCATION_KEY = (
    "An allocation is the share of the rest of the season's demand that a user gets, in the same "
    "runs as the storage. It gets at least that with the chance in brackets."
)


def outlook_screen(found: SeasonOutlook) -> str:
    summary, unit = found.summary(), found.basin.settings.volume_unit
    sections = order_sections(found.orders) if found.orders else []
    sections.append(paragraph([*joined(*outlook_answer(found, summary)), basis(found)]))
    title = with_unit("Storage at the end of each period", unit)
    sections += [layout(title, *table, left=2) for table in storage_tables(found, summary)]
    for title, parts in band_tables(found, summary).items():
        sections += [layout(title, *table, left=2) for table in parts]
    title = "Chance that each drought stage is in force"
    sections += [layout(title, *table) for table in stage_tables(found, summary)]
    key = storage_key(found, summary)
    if found.shares:
        sections.append(layout("Allocation if the rest of the season is", *allocation_table(found)))
        key.append(ALLOCATION_KEY)
    notes = [paragraph(key), *(paragraph([note]) for note in found.notes)]
    return "\n\n".join([*sections, "\n".join([*notes, f"Issued on {found.issued}."])])
