"""A run of the rules in words and tables: who is short, how often and how badly."""

from collections.abc import Sequence

from basinplan.basin.basin import Basin
from basinplan.basin.rows import user_label
from basinplan.errors import counted, listing
from basinplan.reporting.energy_text import energy_table, mean_energy
from basinplan.reporting.promise.answer import Line, joined, water
from basinplan.reporting.text import (
    Figures,
    Table,
    decimals_for,
    layout,
    number,
    paragraph,
    percent,
)
from basinplan.studies.reliability.inflow_years import DRAWN, RECORD, SEQUENCES, SUPPLIED, SYNTHETIC
from basinplan.studies.reliability.running import Run

_MOST_NAMED, _MOST_PERIODS = 4, 13
KEY = (
    "A user is short when it gets less than its whole demand. That is a failure only if it also "
    "gets less than the drought stages allow."
)


def years_run(run: Run) -> str:
    source, count = run.source, len(run.source)
    if source.kind == RECORD:
        first, last = source.label_of(0, 0), source.label_of(len(source.lengths) - 1, -1)
        return f"the {counted(count, 'year')} on record, {first} to {last}"
    replicates = counted(len(source.lengths), "supplied replicate")
    return {
        SEQUENCES: f"the {counted(count, 'sequence')} of inflow",
        DRAWN: f"{count:,} seasons drawn from the inflow distributions",
        SYNTHETIC: counted(count, source.year_word),
        SUPPLIED: f"{counted(count, 'year')} in {replicates}",
    }[source.kind]


def run_answer(run: Run, summary: Figures) -> list[Line]:
    """The supply first, then each stage against its level of service, then what else gave."""
    unit = "season" if run.source.kind in (SEQUENCES, DRAWN) else "year"
    lines = [_supply(run, summary["users"], unit)] if summary["users"] else []
    lines += [
        _stage(name, each, summary["years"], unit) for name, each in summary["stages"].items()
    ]
    if run.energy:
        lines.append(mean_energy(run.basin, run.energy, unit))
    for each in summary["missed_limits"][:_MOST_NAMED]:
        limit = each["limit"][0].upper() + each["limit"][1:]
        size = water(run.basin, each["volume"] / each["periods"])
        lines.append(
            (
                f"{limit} is missed in {counted(each['years'], unit)}.",
                f"That is {counted(each['periods'], 'period')}, by {size} on average.",
            )
        )
    return lines or [(f"Every limit is kept through {years_run(run)}.", "")]


def user_names(users: Sequence[Figures]) -> list[str]:
    """A user's own name, with its reservoir only where that is needed to tell them apart."""
    own = [each["user"] for each in users]
    return [
        name if name and own.count(name) == 1 else user_label(each["reservoir"], name)
        for name, each in zip(own, users, strict=True)
    ]


def _supply(run: Run, users: Sequence[Figures], unit: str) -> Line:
    named = list(zip(user_names(users), users, strict=True))
    short = sorted(
        (p for p in named if p[1]["years_short"]), key=lambda p: p[1]["volume_reliability"]
    )
    if not short:
        return f"Over {years_run(run)}, every user gets its whole demand.", ""
    failed = [
        f"{name} in {counted(u['years_failed'], unit)}" for name, u in short if u["years_failed"]
    ]
    headline = f"Over {years_run(run)}, supply never fails: all shortages are planned restrictions."
    if failed:
        headline = f"Over {years_run(run)}, supply fails for {listing(failed, _MOST_NAMED)}."
    name, worst = short[0]
    detail = (
        f"The hardest hit is {name}: short in {counted(worst['years_short'], unit)}, typically by "
        f"{percent(worst['worst_shortfall_share'])} of its demand at the worst of each shortage. "
        f"In all it gets {percent(worst['volume_reliability'])} of what it asks for."
    )
    if never := [name for name, each in named if not each["years_short"]]:
        detail += f" Never short: {listing(never, _MOST_NAMED)}."
    return headline, detail


def one_in(share: float) -> str:
    return f"1 in {number(1 / share, 1).removesuffix('.0')}" if share else "never"


def _stage(name: str, figures: Figures, years: int, unit: str) -> Line:
    headline = f"The stage {name} is never declared."
    if figures["years"]:
        headline = (
            f"The stage {name} is in force in {figures['years']:,} of {counted(years, unit)} "
            f"({one_in(figures['share_of_years'])})."
        )
    if (once_in := figures["once_in"]) is None:
        return headline, ""
    verdict = "meets" if figures["is_met"] else "misses"
    detail = f"That {verdict} its level of service of 1 in {once_in:g}."
    if years < 2 * once_in:
        detail = f"{detail[:-1]}, but so few {unit}s cannot show so rare an event."
    return headline, detail


def user_table(users: Sequence[Figures]) -> Table:
    shares = ("volume_reliability", "time_reliability", "annual_reliability")
    rows = [
        [
            name,
            *(percent(each[key]) for key in shares),
            f"{each['years_short']:,}",
            f"{each['years_failed']:,}",
            number(1 / each["resilience"], 1),
            percent(each["worst_shortfall_share"]),
        ]
        for name, each in zip(user_names(users), users, strict=True)
    ]
    met = ["volume met", "periods met", "years met"]
    return ["user", *met, "years short", "years failed", "mean spell", "mean worst cut"], rows


def cause_table(summary: Figures) -> Table:
    """It is left out if supply never fails, as all shortages are then restrictions."""
    users = summary["users"]
    names = dict(
        zip(((each["reservoir"], each["user"]) for each in users), user_names(users), strict=True)
    )
    rows = [
        [f"{names[each['reservoir'], each['user']]}: {each['limit']}", f"{each['periods']:,}"]
        for each in summary["held_back_by"]
    ]
    return ["user and limit", "periods"], rows if any(
        each["years_failed"] for each in users
    ) else []


def request_table(requests: Sequence[Figures]) -> Table:
    return ["request", "periods met"], [
        [each["name"], percent(each["time_reliability"])] for each in requests
    ]


def stage_table(stages: dict[str, Figures]) -> Table:
    verdicts = {None: "-", True: "met", False: "MISSED"}
    rows = [
        [
            name,
            f"{each['years']:,}",
            f"{each['periods']:,}",
            one_in(each["share_of_years"]),
            f"1 in {each['once_in']:g}" if each["once_in"] else "-",
            verdicts[each["is_met"]],
        ]
        for name, each in stages.items()
    ]
    return ["stage", "years", "periods", "how often", "level of service", ""], rows


def reservoir_table(basin: Basin, reservoirs: dict[str, Figures]) -> Table:
    network = basin.network
    capacity = dict(zip(network.names, network.usual_capacity.max(axis=1).tolist(), strict=True))
    places = decimals_for(each["last"] for each in reservoirs.values())
    rows = [
        [
            name,
            *(number(volume, places) for volume in (capacity[name], each["lowest"], each["last"])),
        ]
        for name, each in reservoirs.items()
        if capacity[name]
    ]
    header, levels = ["reservoir", "capacity", "lowest", "at the end"], basin.levels
    if levels.tables:
        header.append(f"lowest level ({levels.unit})")
        for row in rows:
            row.append(number(float(levels.at(row[0], reservoirs[row[0]]["lowest"]))))
    return header, rows


def missed_table(missed: Sequence[Figures]) -> Table:
    places = decimals_for(each["volume"] for each in missed)
    rows = [
        [
            each["limit"],
            f"{each['years']:,}",
            f"{each['periods']:,}",
            number(each["volume"], places),
        ]
        for each in missed
    ]
    return ["limit", "years", "periods", "missed in all"], rows


def run_tables(basin: Basin, summary: Figures) -> dict[str, Table]:
    """By title, leaving out those with no rows."""
    unit = f" ({basin.settings.volume_unit})" if basin.settings.volume_unit else ""
    tables = {
        "Supply (a spell is a run of short periods)": user_table(summary["users"]),
        "What held the water back": cause_table(summary),
        "Requests": request_table(summary["requests"]),
        "Drought stages": stage_table(summary["stages"]),
        f"Limits that had to give{unit}": missed_table(summary["missed_limits"]),
        f"Storage{unit}": reservoir_table(basin, summary["reservoirs"]),
    }
    if "energy" in summary:
        periods = basin.period_names if basin.periods <= _MOST_PERIODS else ()
        tables["Mean energy (MWh)"] = energy_table(summary["energy"], periods)
    return {title: table for title, table in tables.items() if table[1]}


def run_screen(run: Run) -> str:
    summary = run.summary()
    answer = "\n".join(paragraph(joined(line)) for line in run_answer(run, summary))
    tables = [layout(title, *table) for title, table in run_tables(run.basin, summary).items()]
    notes = [KEY, *run.notes] if run.basin.has_practices else run.notes
    return "\n\n".join([answer, *tables, *(paragraph([note]) for note in notes)])
