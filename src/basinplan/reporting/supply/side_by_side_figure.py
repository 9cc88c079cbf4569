"""Several basins in one figure: what each supplies, and how often it restricts or fails."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from basinplan.errors import amount
from basinplan.reporting.reliability.run_figures import STAGE_COLOURS
from basinplan.reporting.style import SKY, house_style, new_figure, plain_numbers, short
from basinplan.reporting.supply.side_by_side_text import amount_name, span
from basinplan.reporting.text import with_unit
from basinplan.studies.supply.side_by_side import SideBySide

_HEIGHT = 0.7  # of a basin's bars, where one basin is 1 from the next


def side_by_side_figure(found: SideBySide) -> Figure:
    rows = found.rows()
    with house_style():
        figure = new_figure(1.5 + 0.55 * len(rows))
        supply, service = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        _draw_supply(supply, found, rows)
        keys = _draw_service(service, rows)
        supply.set_yticks(range(len(rows)), [short(row["basin"]) for row in rows])
        supply.invert_yaxis()
        mark = "today's demand" + (", or a level of service" if _has_levels(rows) else "")
        keys.append(Line2D([], [], color="black", marker="|", ms=12, linestyle="", label=mark))
        figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 4))
    return figure


def _has_levels(rows: list[dict[str, Any]]) -> bool:
    return any(stage["once_in"] for row in rows for stage in row["stages"].values())


def _draw_supply(axes: Any, found: SideBySide, rows: list[dict[str, Any]]) -> None:
    name, unit = amount_name(found), found.first.today.basin.settings.volume_unit
    axes.barh(range(len(rows)), [row[name] or 0 for row in rows], _HEIGHT, color=SKY)
    for place, row in enumerate(rows):
        text = "no yield" if row[name] is None else amount(row[name])
        if place and row["gain_share"] is not None:
            text += f"  ({row['gain_share']:+z.1%})"
        axes.annotate(text, (0, place), xytext=(5, 0), textcoords="offset points", va="center")
        if row["demand"] is not None:
            axes.vlines(row["demand"], place - 0.45, place + 0.45, color="black")
    what = "Yield" if found.is_of_yields else "Water delivered"
    axes.set_title(with_unit(f"{what} in {span(found)}", unit))
    plain_numbers(axes.xaxis)


def _draw_service(axes: Any, rows: list[dict[str, Any]]) -> list[Any]:
    stages = list(dict.fromkeys(stage for row in rows for stage in row["stages"]))
    height, keys = _HEIGHT / (len(stages) + 1), []
    for number, stage in enumerate([*stages, None]):
        places = np.arange(len(rows)) - _HEIGHT / 2 + height * (number + 0.5)
        own = [row["stages"].get(stage, {}) for row in rows]
        shares = [each.get("share_of_years", 0) for each in own]
        look = {"color": STAGE_COLOURS[number % len(STAGE_COLOURS)], "label": short(stage or "")}
        if stage is None:
            shares = [row["failing_years_share"] for row in rows]
            look = {"color": "#333333", "label": "failure"}
        keys.append(axes.barh(places, shares, height, **look))
        for place, each in zip(places, own, strict=True):
            if each.get("once_in"):
                ends = place - height / 2, place + height / 2
                axes.vlines(1 / each["once_in"], *ends, color="black")
    axes.set_title("Share of years, at today's demand")
    axes.set_xlim(0, max(axes.get_xlim()[1], 0.1) if any(map(_is_ever_short, rows)) else 0.25)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    return keys


def _is_ever_short(row: dict[str, Any]) -> bool:
    return bool(row["failing_years_share"] or row["stages"])
