"""Figures of the outlook: the band of storage, and the chance of each drought stage."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from basinplan.arrays import Array
from basinplan.reporting.promise.plan_figures import MOST_PANELS
from basinplan.reporting.reliability.run_figures import STAGE_COLOURS
from basinplan.reporting.style import BLUE, GREY, house_style, name_ticks, new_figure, panels, short
from basinplan.reporting.text import with_unit
from basinplan.studies.month.season_outlook import SeasonOutlook

OUTLOOK_FIGURES = ("storage", "stages")
_ROOM = 100  # characters of tick labels across a figure


def outlook_figures(found: SeasonOutlook) -> dict[str, Figure]:
    with house_style():
        figures = {"storage": _storage_figure(found)} if _stores(found) else {}
        if found.basin.stages:
            figures["stages"] = _stage_figure(found)
    return figures


def _stores(found: SeasonOutlook) -> list[tuple[str, Array]]:
    """The total, each sum of reservoirs that has a control curve, then the largest reservoirs."""
    network, stages = found.basin.network, found.basin.drought_stages
    lakes = ~network.is_junction
    stores = {tuple(lakes * 1.0): "All reservoirs"} if lakes.sum() > 1 else {}
    for (_, name), members in zip(stages.curves, stages.members, strict=True):
        stores.setdefault(tuple(members), name)
    largest = np.argsort(-network.capacity.max(axis=1), kind="stable")[:MOST_PANELS]
    for n in np.sort(largest[lakes[largest]]):
        stores.setdefault(tuple((np.arange(len(lakes)) == n) * 1.0), network.names[n])
    return [(name, np.array(members)) for members, name in stores.items()][:MOST_PANELS]


def _storage_figure(found: SeasonOutlook) -> Figure:
    stores = _stores(found)
    columns = min(len(stores), 2)
    figure, axes = panels(len(stores), 3.2 if columns == 1 else 2.3, columns)
    for each, (name, members) in zip(axes, stores, strict=True):
        _draw_store(each, found, members)
        each.set_title(with_unit(short(name, 44), found.basin.settings.volume_unit))
        name_ticks(each, found.period_names, _ROOM // columns - 8)
    labelled = {
        label: handle
        for each in axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(labelled.values(), labelled, loc="outside upper center", ncols=5)
    return figure


def _draw_store(axes: Any, found: SeasonOutlook, members: Array) -> None:
    """Each period is one unit wide, with its name in the middle, so volumes lie on its edges."""
    network, stages = found.basin.network, found.basin.drought_stages
    edges = np.arange(len(found.periods) + 1) - 0.5
    in_season = (np.array(found.periods) - 1) % network.periods
    closing = found.band(np.tensordot(members, found.volume, (0, 1)))
    low, median, high = (np.r_[members @ found.opening, each] for each in closing.values())
    axes.fill_between(edges, low, high, color=BLUE, alpha=0.22, linewidth=0, label="8 traces in 10")
    axes.plot(edges, median, color=BLUE, label="median", marker="o", markevery=[0], clip_on=False)

    def level(volumes: Array, **style: Any) -> None:
        axes.stairs(volumes[in_season], edges, baseline=None, **style)

    capacity = members @ network.capacity
    level(capacity, color=GREY, linestyle="--", linewidth=0.7, label="capacity")
    for curve in np.flatnonzero((stages.members == members).all(axis=1)):
        stage = stages.curves[curve][0]
        colour = STAGE_COLOURS[stages.names.index(stage) % len(STAGE_COLOURS)]
        level(stages.below[curve], color=colour, label=f"under this: {short(stage)}")
    top = min(capacity.max(), 10 * high.max() or np.inf)  # a huge capacity stands for no limit
    axes.set(xlim=edges[[0, -1]], ylim=(0, 1.05 * max(top, high.max()) or 1))


def _stage_figure(found: SeasonOutlook) -> Figure:
    figure, names = new_figure(2.6), found.basin.drought_stages.names
    axes, width = figure.add_subplot(), 0.8 / len(names)
    for n, name in enumerate(names):
        axes.bar(
            np.arange(len(found.periods)) - 0.4 + (n + 0.5) * width,
            found.chance(found.in_force[:, n]),
            width,
            color=STAGE_COLOURS[n % len(STAGE_COLOURS)],
            label=f"chance of {short(name)}",
        )
    axes.set(ylim=(0, 1), xlim=(-0.5, len(found.periods) - 0.5))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y")
    name_ticks(axes, found.period_names, _ROOM)
    figure.legend(loc="outside upper center", ncols=5)
    return figure
