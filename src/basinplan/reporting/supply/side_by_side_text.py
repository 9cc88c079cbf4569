"""Several basins side by side, in words and in one table."""

from typing import Any

from basinplan.errors import NoPlanError
from basinplan.reporting.promise.answer import Line, joined, water
from basinplan.reporting.reliability.run_text import one_in, years_run
from basinplan.reporting.text import Table, decimals_for, layout, number, paragraph, with_unit
from basinplan.studies.supply.side_by_side import SideBySide

_SAME = 1e-3  # of the first; the searches are no closer than this


def amount_name(found: SideBySide) -> str:
    return "yield" if found.is_of_yields else "delivered"


def span(found: SideBySide) -> str:
    return "a year" if found.first.today.source.in_order else "a season"


def basis(found: SideBySide) -> str:
    years = years_run(found.first.today)
    for each in found.answers.values():
        if each.found and not isinstance(each.found, NoPlanError):
            has_levels = any(a.today.basin.drought_stages.once_in for a in found.answers.values())
            service = " and every level of service met" if has_levels else ""
            whose = f" to {each.found.group}" if each.found.group else ""
            return f"A yield{whose} is with {each.found.trials.standard}{service}, over {years}."
    return f"Each basin is run by its own rules, over {years}."


def side_by_side_answer(found: SideBySide) -> list[Line]:
    rows, name, basin = found.rows(), amount_name(found), found.first.today.basin
    first, known = rows[0], [row for row in rows if row[name] is not None]
    if not known:
        return [("None of these basins has a yield.", "")]
    best = max(known, key=lambda row: row[name])
    verb = "yields" if found.is_of_yields else "delivers"
    most = f"{water(basin, best[name])} {span(found)}"
    if best["gain"] is not None and best["gain"] <= _SAME * first[name]:
        headline = f"None {verb} more than {first['basin']}, which {verb} {most}."
    else:
        gain = f", which is {water(basin, best['gain'])} more than" if best["gain"] else ""
        headline = f"{best['basin']} {verb} the most: {most}{gain and f'{gain} ' + first['basin']}."
    is_gain = best["gain"] is not None and best["gain"] > _SAME * first[name]
    may_be_chance = is_gain and best.get("gain_low") is not None and best["gain_low"] <= 0
    doubt = "That gain may be chance. " if may_be_chance else ""
    return [(headline, doubt + basis(found)), _service(rows)]


def _service(rows: list[dict[str, Any]]) -> Line:
    failing = [row["basin"] for row in rows if row["failing_years_share"]]
    missing = [
        row["basin"]
        for row in rows
        if any(stage["is_met"] is False for stage in row["stages"].values())
    ]

    def named(labels: list[str]) -> str:
        return "all of them" if len(labels) == len(rows) > 1 else "; ".join(labels)

    headline = "At today's demand, none of them ever fails."
    if failing:
        headline = f"At today's demand, there are years with a failure in {named(failing)}."
    if missing:
        return headline, f"A level of service is missed in {named(missing)}."
    has_levels = any(stage["once_in"] for row in rows for stage in row["stages"].values())
    return headline, "Each meets all its levels of service." if has_levels else ""


def _stage_cell(figures: dict[str, Any] | None) -> str:
    if figures is None:
        return "-"
    verdict = {None: "", True: ", met", False: ", MISSED"}[figures["is_met"]]
    return one_in(figures["share_of_years"]) + verdict


def side_by_side_table(found: SideBySide) -> Table:
    rows, name = found.rows(), amount_name(found)
    stages = list(dict.fromkeys(stage for row in rows for stage in row["stages"]))
    places = decimals_for(row[name] for row in rows)
    body = []
    for row in rows:
        gain = number(row["gain"], places, signed=True) if row is not rows[0] else ""
        if gain and row["gain_share"] is not None:
            gain += f" ({row['gain_share']:+z.1%})"
        limit = row["limited_by"] or ("no yield" if found.is_of_yields else "nothing")
        body.append(
            [
                row["basin"],
                limit.replace("the level of service of ", ""),
                number(row[name], places),
                gain,
                number(row["demand"], places),
                one_in(row["failing_years_share"]),
                *(_stage_cell(row["stages"].get(stage)) for stage in stages),
            ]
        )
    limited = "limited by" if found.is_of_yields else "mostly held back by"
    return ["basin", limited, name, "gain", "demand", "failure", *stages], body


def interval_tables(found: SideBySide) -> dict[str, Table]:
    """By its title. There is none unless some yield has an interval."""
    rows = found.rows()
    if not any(row.get("yield_low") or row.get("yield_high") for row in rows):
        return {}
    places = decimals_for(row["yield"] for row in rows)

    def interval(row: dict[str, Any], name: str) -> str:
        ends = row[f"{name}_low"], row[f"{name}_high"]
        low, high = (None if end is None else number(end, places, name == "gain") for end in ends)
        if low and high:
            return f"{low} to {high}"
        return f"at least {low}" if low else f"at most {high}" if high else "-"

    body = [
        [
            row["basin"],
            interval(row, "yield"),
            "" if row is rows[0] else interval(row, "gain"),
            number(row["droughts"], 0),
        ]
        for row in rows
    ]
    title = "95% intervals, for the luck of these years alone"
    unit = found.first.today.basin.settings.volume_unit
    return {with_unit(title, unit): (["basin", "yield", "gain", "droughts behind it"], body)}


def table_title(found: SideBySide) -> str:
    what = "Yield" if found.is_of_yields else "Water delivered"
    unit = found.first.today.basin.settings.volume_unit
    volumes = with_unit(f"{what} in {span(found)}", unit)
    return f"{volumes}, and how often a failure or a stage comes at today's demand"


def side_by_side_screen(found: SideBySide) -> str:
    answer = "\n".join(paragraph(joined(line)) for line in side_by_side_answer(found))
    table = layout(table_title(found), *side_by_side_table(found), left=2)
    intervals = [layout(title, *each) for title, each in interval_tables(found).items()]
    return "\n\n".join([answer, table, *intervals, *(paragraph([note]) for note in found.notes)])
