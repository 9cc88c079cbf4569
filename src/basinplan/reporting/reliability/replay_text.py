"""A replay in words and tables."""

from typing import Any

from basinplan.basin.basin import Basin
from basinplan.errors import counted
from basinplan.reporting.promise.answer import Line, joined, water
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
from basinplan.studies.reliability.replay import Replay

KEY = (
    "NSE is the Nash-Sutcliffe efficiency: 1 is a perfect fit, and 0 is no better than the log's "
    "own mean. Bias is the mean of the run less the log."
)
_FITS = {0.9: "closely", 0.5: "roughly"}  # by the least efficiency
_MOST_LAKES = 6  # the worst of which are put in words


def replay_answer(basin: Basin, summary: Figures) -> list[Line]:
    dates = f"From {summary['from']} to {summary['to']}"
    fits = {name: each["volume"] for name, each in summary["fit"].items() if "volume" in each}
    if not fits:
        return [(f"{dates}, no storage is logged to set the run beside.", "")]
    lines = []
    for name in sorted(fits, key=lambda name: fits[name]["nse"] or 0)[:_MOST_LAKES]:
        nse, parting = fits[name]["nse"], summary["partings"][name]
        how = next((word for least, word in _FITS.items() if (nse or 0) >= least), "")
        verb = f"{how or 'closely'} retrace" if how or not parting else "do not retrace"
        score = "" if nse is None else f" (NSE {nse:z.2f})"
        detail = _parting(basin, parting) if parting else "They never part by 1% of what it held."
        lines.append((f"{dates}, the rules {verb} the storage of {name}{score}.", detail))
    return lines


def _parting(basin: Basin, parting: Figures) -> str:
    def side(gap: float) -> str:
        return f"{water(basin, abs(gap))} {'above' if gap > 0 else 'below'}"

    before, after, more = (parting[key] for key in ("gap_before", "gap_after", "more_outflow"))
    is_level = abs(before) <= 0.05 * abs(after)
    move = f"falls to {side(after)}" if after < 0 else f"rises to {side(after)}"
    text = (
        f"They differ most from {parting['from']} to {parting['to']}, when the run "
        f"{move if is_level else f'goes from {side(before)} to {side(after)}'} the log."
    )
    if more is None:
        return f"{text} The log lacks some of the outflow that would show why."
    text += (
        f" It lets go {water(basin, abs(more))} {'more' if more > 0 else 'less'} than was logged"
    )
    if -more / (after - before) < 0.5:
        return f"{text}, which does not explain that. Look at the inflow and the evaporation."
    if more > 0 and parting["periods_spilling"]:
        return f"{text}, and spills. Look at the capacity or flood curve, and at the demands."
    return f"{text}. Look at the demands, the minimum flows and the drought stages for those dates."


def replay_tables(basin: Basin, summary: Figures) -> dict[str, Table]:
    """By title, leaving out those with no rows."""
    unit, lakes = basin.settings.volume_unit, summary["reservoirs"]
    places = decimals_for(each["first"] for each in lakes.values())
    fit = [
        [
            name,
            "storage" if what == "volume" else "outflow in a period",
            number(each["nse"]),
            number(each["bias"], decimals_for([each["logged_mean"]]), signed=True),
            number(each["logged_mean"], decimals_for([each["logged_mean"]])),
        ]
        for name, own in summary["fit"].items()
        for what, each in own.items()
    ]
    users = [
        [
            name,
            *(number(each[key], decimals_for([each["demand"]])) for key in ("demand", "delivered")),
            percent(each["delivered"] / each["demand"] if each["demand"] else None),
            f"{each['periods_short']:,}",
        ]
        for name, each in zip(user_names(summary["users"]), summary["users"], strict=True)
    ]
    storage = [
        [name, *(number(each, places) for each in lakes[name].values())]
        for name, is_junction in zip(lakes, basin.network.is_junction, strict=True)
        if not is_junction
    ]
    stages = [[name, f"{each['periods']:,}"] for name, each in summary["stages"].items()]
    tables = {
        with_unit("The fit", unit): (["reservoir", "of", "NSE", "bias", "logged mean"], fit),
        with_unit(f"Supply in the run's {counted(summary['periods'], 'period')}", unit): (
            ["user", "demand", "delivered", "share", "periods short"],
            users,
        ),
        "Drought stages in the run": (["stage", "periods"], stages),
        with_unit("Storage in the run", unit): (
            ["reservoir", "at first", "lowest", "at the end"],
            storage,
        ),
    }
    return {title: table for title, table in tables.items() if table[1]}


def replay_screen(found: Replay) -> str:
    summary = found.summary()
    answer = "\n".join(paragraph(joined(line)) for line in replay_answer(found.basin, summary))
    tables = [layout(title, *table) for title, table in replay_tables(found.basin, summary).items()]
    notes = [KEY, *found.notes] if summary["fit"] else found.notes
    return "\n\n".join([answer, *tables, *(paragraph([note]) for note in notes)])


def replay_section(found: Replay) -> dict[str, Any]:
    """For a report. The warnings about the basin's files are elsewhere on its page."""
    summary, elsewhere = found.summary(), set(map(str, found.basin.warnings))
    tables = list(replay_tables(found.basin, summary).items())[: bool(summary["fit"])]
    notes = [KEY, *(each for each in found.warnings if each not in elsewhere)]
    return {"answer": replay_answer(found.basin, summary), "tables": dict(tables), "notes": notes}
