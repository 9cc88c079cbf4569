"""Figures of the searches: yield against reliability, storage against yield, and tuned curves."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from basinplan.reporting.reliability.run_figures import STAGE_COLOURS
from basinplan.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    RED,
    SKY,
    house_style,
    name_ticks,
    panels,
    plain_numbers,
    shared_legend,
    short,
)
from basinplan.reporting.text import with_unit
from basinplan.studies.supply.sizes import Size
from basinplan.studies.supply.standard import MEASURES
from basinplan.studies.supply.tuning import Tuning
from basinplan.studies.supply.yields import Yield, scaled_demand

_USUAL_RELIABILITIES = (1.0, 0.95, 0.9)


def _mark_yield(axes: Any, found: Yield) -> None:
    axes.axvline(found.volume, color=GREEN, linewidth=1.2, label="yield")
    axes.axvline(found.demand, color=GREY, linewidth=0.8, linestyle=":", label="today's demand")
    axes.set_xlabel(with_unit("A year's demand", found.basin.settings.volume_unit))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    plain_numbers(axes.xaxis)


def yield_figure(found: Yield) -> Figure:
    curve, standard, once_in = (
        found.curve,
        found.trials.standard,
        found.basin.drought_stages.once_in,
    )
    with house_style():
        figure, axes = panels(2 if once_in else 1, 3.2)
        axes[0].plot(curve["yield"], curve["reliability"], color=BLUE, marker="o", markersize=2.5)
        axes[0].axhline(
            standard.reliability, color=BLUE, linewidth=0.8, linestyle="--", label="asked"
        )
        axes[0].set_title(f"Reliability: the share of {MEASURES[standard.measure]} with no failure")
        for number, (stage, years) in enumerate(once_in.items()):
            colour = STAGE_COLOURS[number % len(STAGE_COLOURS)]
            axes[1].plot(
                curve["yield"], curve[f"years with {stage}"], color=colour, label=short(stage)
            )
            axes[1].axhline(1 / years, color=colour, linewidth=0.8, linestyle="--")
            axes[1].set_title("Years with each stage, and its level of service")
        for each in axes:
            _mark_yield(each, found)
            each.legend(fontsize=8)
    return figure


def size_figure(found: Size) -> Figure:
    standard, basin = found.trials.standard, found.basin
    unit = basin.settings.volume_unit
    levels = sorted({*_USUAL_RELIABILITIES, standard.reliability}, reverse=True)
    with house_style():
        figure, (axes,) = panels(1, 3.8)
        for level, colour in zip(levels, (BLUE, SKY, GREEN, PURPLE), strict=False):
            largest = found.yields_at(level)
            label = f"{100 * level:g}% of {MEASURES[standard.measure]}"
            axes.plot(largest.index, largest, color=colour, marker="o", label=label)
        demand = scaled_demand(basin, found.group)
        axes.plot(found.capacity, demand, "*", color=RED, markersize=13, label="size found")
        axes.axhline(demand, color=GREY, linewidth=0.8, linestyle=":", label="today's demand")
        axes.set(
            title=with_unit("Yield in a year, to within 2% of today's demand", unit),
            xlabel=with_unit(f"Capacity of {short(found.reservoir)}", unit),
        )
        plain_numbers(axes.xaxis)
        axes.legend(loc="lower right")
    return figure


def search_figure(found: Yield | Size) -> Figure:
    return yield_figure(found) if isinstance(found, Yield) else size_figure(found)


def tuning_figure(tuned: Tuning) -> Figure:
    basin, old, new = tuned.basin, tuned.old_basin.drought_stages, tuned.basin.drought_stages
    sums = list(dict.fromkeys(reservoirs for _, reservoirs in old.curves))
    edges = np.arange(basin.periods + 1) - 0.5
    with house_style():
        figure, axes = panels(len(sums), 3.0, columns=1)
        for curve, (stage, reservoirs) in enumerate(old.curves):
            each = axes[sums.index(reservoirs)]
            colour = STAGE_COLOURS[old.names.index(stage) % len(STAGE_COLOURS)]
            for age, stages, look in (("old", old, ":"), ("new", new, "-")):
                label = f"{short(stage)}, {age}"
                each.stairs(
                    stages.below[curve],
                    edges,
                    baseline=None,
                    color=colour,
                    linestyle=look,
                    linewidth=1.6,
                    label=label,
                )
            capacity = old.members[curve] @ basin.network.capacity
            each.set(
                title=with_unit(short(reservoirs, 70), basin.settings.volume_unit),
                ylim=(0, capacity.max()),
            )
            name_ticks(each, basin.period_names, 100)
        shared_legend(figure, axes[0])
    return figure
