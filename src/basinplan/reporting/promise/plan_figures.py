"""Figures of one plan: releases, volumes, inflows and water values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from basinplan.arrays import Array
from basinplan.basin.rows import user_label
from basinplan.planning.plan import Plan
from basinplan.reporting.promise.plan_tables import by_period, period_names
from basinplan.reporting.style import (
    BLUE,
    GREY,
    RED,
    SKY,
    name_ticks,
    new_figure,
    panels,
    plain_numbers,
    shared_legend,
    short,
)
from basinplan.reporting.text import with_unit

MOST_PANELS = 12
_MOST_LABELS = 110


def _panels(
    plan: Plan, labels: Sequence[str], size: Array, what: str
) -> tuple[Figure, list[tuple[int, Any]]]:
    """A panel for each of the largest entries, in their own order."""
    chosen = np.sort(np.argsort(-size, kind="stable")[: max(min(MOST_PANELS, (size > 0).sum()), 1)])
    figure, axes = panels(len(chosen))
    for n, each in zip(chosen, axes, strict=True):
        each.set_title(short(labels[n]))
        name_ticks(each, period_names(plan), 100 // each.get_gridspec().ncols)
    figure.supylabel(with_unit(what, plan.basin.settings.volume_unit))
    if not plan.basin.calendar:
        figure.supxlabel("Period")
    return figure, list(zip(chosen, axes, strict=True))


def _heat_map(
    plan: Plan, labels: Sequence[str], grid: Array, title: str, top: float | None = None
) -> Figure:
    figure = new_figure(min(1.2 + 0.28 * len(labels), 11))
    axes = figure.add_subplot()
    least = 0 if top else np.nan_to_num(grid).min()
    edges = np.arange(grid.shape[1] + 1) - 0.5, np.arange(len(grid) + 1) - 0.5
    top = top or max(np.nan_to_num(grid).max(), least + 0.25 * abs(least), least + 1e-9)
    mesh = axes.pcolormesh(
        *edges,
        np.ma.masked_invalid(grid),
        cmap="Blues",
        vmin=least,
        vmax=top,
        rasterized=grid.size > 400,
    )
    step = -(-len(labels) // _MOST_LABELS)
    axes.set_yticks(
        np.arange(len(labels))[::step],
        [short(label) for label in labels[::step]],
        fontsize=9 if len(labels) < 45 else 6.5,
    )
    axes.invert_yaxis()
    name_ticks(axes, period_names(plan), 90)
    if not plan.basin.calendar:
        axes.set_xlabel("Period")
    if grid.shape[1] <= 13 and len(labels) <= 20:
        for (row, column), value in np.ndenumerate(grid):
            if not np.isnan(value):
                colour = "white" if value - least > 0.6 * (top - least) else "black"
                axes.text(
                    column,
                    row,
                    f"{float(f'{value:.3g}'):z,g}",
                    ha="center",
                    va="center",
                    color=colour,
                    fontsize=8,
                )
    bar = figure.colorbar(mesh, ax=axes, fraction=0.03, aspect=12 if len(labels) < 20 else 40)
    bar.set_label(title, fontsize=8)
    plain_numbers(bar.ax.yaxis)
    return figure


def release_figure(plan: Plan) -> Figure:
    releases, periods = plan.basin.network.releases, plan.basin.periods
    users, release = by_period(releases, plan.schedule.release)
    demand = np.nan_to_num(by_period(releases, releases.maximum)[1])
    figure, shown = _panels(
        plan, [user_label(*key) for key in users], demand.sum(axis=1), "Volume a period"
    )
    edges = np.arange(periods + 1) - 0.5
    for n, axes in shown:
        axes.stairs(np.nan_to_num(release[n]), edges, fill=True, color=SKY, label="promised")
        if plan.delivered is not None:
            delivered = np.nan_to_num(by_period(releases, plan.delivered)[1][n])
            axes.plot(delivered, color=RED, marker="o", linestyle="", label="mean delivered")
        axes.stairs(demand[n], edges, baseline=None, color="black", linewidth=1.2, label="demand")
        axes.set_ylim(0, 1.1 * demand[n].max() or 1)
    shared_legend(figure, shown[0][1])
    return figure


def share_figure(plan: Plan) -> Figure:
    releases = plan.basin.network.releases
    demand = np.where(releases.maximum > 0, releases.maximum, np.nan)
    unmet = 100 - 100 * plan.schedule.release / demand
    users, grid = by_period(releases, unmet)
    return _heat_map(
        plan, [user_label(*key) for key in users], grid, "Demand not promised (%)", 100
    )


def volume_figure(plan: Plan, fan: Array) -> Figure:
    """`fan` holds the 5, 25, 75 and 95% points of simulated volume [point, reservoir, period]."""
    network = plan.basin.network
    figure, shown = _panels(
        plan, network.names, network.capacity.max(axis=1), "Volume at the end of the period"
    )
    t = np.arange(-1, network.periods)
    for n, axes in shown:
        low, lower, higher, high, planned = (
            np.r_[network.initial[n], each[n]] for each in (*fan, plan.paths["volume"])
        )
        axes.fill_between(t, low, high, color=SKY, alpha=0.3, linewidth=0, label="9 seasons in 10")
        axes.fill_between(
            t, lower, higher, color=SKY, alpha=0.7, linewidth=0, label="half of seasons"
        )
        axes.plot(
            t, planned, color="black", label="mean" if plan.schedule.inflow is None else "planned"
        )
        top = 1.05 * max(min(network.capacity[n].max(), 5 * high.max()), planned.max()) or 1
        axes.plot(
            t,
            np.r_[network.capacity[n, 0], network.capacity[n]],
            color=GREY,
            linestyle="--",
            linewidth=1,
            label="capacity",
        )
        if (target := np.where(network.target_cost[n] > 0, network.rule_curve[n], 0)).any():
            target = np.where(target > 0, target, np.nan)
            axes.plot(t[1:], target, color=RED, linestyle=":", marker="_", label="target")
        axes.set_ylim(0, top)
    shared_legend(figure, max((axes for _, axes in shown), key=lambda axes: len(axes.lines)))
    return figure


def inflow_figure(plan: Plan) -> Figure:
    known, network = plan.basin.distributions, plan.basin.network
    figure, shown = _panels(plan, network.names, np.abs(known.mean).sum(axis=1), "Inflow a period")
    t, quartiles = np.arange(network.periods), (known.quantile(0.25), known.quantile(0.75))
    width = min(9, 110 / network.periods)
    for n, axes in shown:
        axes.vlines(
            t, known.least[n], known.greatest[n], color=SKY, linewidth=1, label="least to greatest"
        )
        axes.vlines(
            t, quartiles[0][n], quartiles[1][n], color=SKY, linewidth=width, label="middle half"
        )
        axes.plot(
            t,
            known.mean[n],
            color=RED,
            marker="_",
            markersize=width + 3,
            markeredgewidth=1.5,
            linestyle="",
            label="mean",
        )
        if plan.schedule.inflow is not None:
            axes.plot(
                t,
                plan.schedule.inflow[n],
                color=BLUE,
                marker="o",
                markersize=min(4, width),
                markeredgecolor="black",
                markeredgewidth=0.4,
                linewidth=1,
                label="counted on",
            )
    shared_legend(figure, shown[0][1])
    return figure


def water_value_figure(plan: Plan) -> Figure:
    settings = plan.basin.settings
    title = f"{settings.money_unit or 'money'} per {settings.volume_unit or 'unit'}"
    return _heat_map(plan, plan.basin.network.names, plan.paths["water_value"], title)
