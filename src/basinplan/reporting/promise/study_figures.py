"""Figures that set methods side by side: profits, backtest years, caution and sweeps."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from basinplan.arrays import Array
from basinplan.basin.factors import FACTORS, is_factor
from basinplan.errors import amount
from basinplan.reporting.style import (
    GREY,
    house_style,
    look_of,
    name_ticks,
    panels,
    plain_numbers,
    shared_legend,
    style_of,
)
from basinplan.reporting.text import method_label, with_unit
from basinplan.simulation.outcome import ACCOUNTINGS
from basinplan.studies.promise.backtesting import Backtest
from basinplan.studies.promise.comparison import Comparison
from basinplan.studies.promise.sensitivity import Frontier

ACCOUNTING_NAMES = {"paper": "The paper's accounting", "carry_over": "Carry-over accounting"}
_MOST_OFF_SCALE = 2
FACTOR_LABELS = {
    name: f"{name.replace('_', ' ').capitalize()} (× the basin's)" for name in FACTORS
} | {
    "inflow_scale": "Inflow (× the basin's)",
    "initial_share": "Initial volume (share of capacity)",
    "volume_share": "Initial = final volume (share of capacity)",
}


def profit_figure(comparison: Comparison) -> Figure:
    figure, both = panels(2, 3.0)
    for axes, accounting in zip(both, ACCOUNTINGS[::-1], strict=True):
        for method, outcome in comparison.outcomes.items():
            if profit := outcome.profit.get(accounting):
                values, shares = profit.points()
                levels = np.linspace(0.001, 0.999, 400)
                curve = values[np.searchsorted(np.cumsum(shares), levels)]
                axes.plot(
                    curve,
                    levels,
                    **look_of(method),
                    markevery=(20, 80),
                    label=method_label(method),
                )
        axes.set(
            title=ACCOUNTING_NAMES[accounting],
            xlabel=with_unit("Profit in a season", comparison.basin.settings.money_unit),
            ylim=(0, 1),
        )
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        plain_numbers(axes.xaxis)
    both[0].set_ylabel("Chance of earning this or less")
    shared_legend(figure, both[0])
    return figure


def backtest_figure(backtest: Backtest) -> Figure:
    figure, (axes,) = panels(1, 3.2)
    years = np.arange(len(backtest.years))
    if not backtest.is_continuous:
        axes.step(
            years,
            backtest.foresight,
            where="mid",
            color=GREY,
            linewidth=0.8,
            label="perfect foresight",
        )
    for method in backtest.seasons:
        style = style_of(method) | {"linestyle": ""}
        axes.plot(
            years,
            backtest.profits(method),
            **style,
            markersize=4 if len(years) > 50 else 6,
            label=method_label(method),
        )
    name_ticks(axes, backtest.years.labels, 85)
    axes.set(xlabel="Year left out", ylabel=with_unit("Profit", backtest.basin.settings.money_unit))
    shared_legend(figure, axes)
    return figure


def _in_view(points: Array) -> Array:
    """All but the one or two points that would squash the others into a corner."""
    kept = np.ones(len(points), bool)
    for _ in range(_MOST_OFF_SCALE):
        candidates = np.flatnonzero(kept)
        spans = np.array([np.ptp(points[candidates[candidates != n]], axis=0) for n in candidates])
        shares = spans / np.maximum(np.ptp(points[kept], axis=0), 1e-300)
        shares = np.where(spans > 1e-6 * np.abs(points).max(), shares, 1).min(axis=1)
        if shares.min() > 0.45:
            break
        kept[candidates[shares.argmin()]] = False
    return kept


def frontier_figure(frontier: Frontier, comparison: Comparison) -> Figure:
    figure, (axes,) = panels(1, 3.4)
    points = np.array([frontier.worst_profit, frontier.mean_profit]).T
    profits = {name: outcome.profit["carry_over"] for name, outcome in comparison.outcomes.items()}
    everything = np.vstack([points, *([p.worst_mean, p.mean] for p in profits.values())])
    shown = _in_view(everything)
    axes.plot(*points.T, color=GREY, marker=".", markersize=8, label=f"rising {frontier.parameter}")
    for method, point in zip(profits, everything[len(points) :], strict=True):
        style = style_of(method) | {"linestyle": "", "markeredgewidth": 1.5}
        axes.plot(*point, **style, markersize=10, label=method_label(method))
    low, high = everything[shown].min(axis=0), everything[shown].max(axis=0)
    margin = 0.14 * np.maximum(high - low, 1e-3 * np.abs(high).max() or 1)
    axes.set(
        xlim=(low[0] - margin[0], high[0] + margin[0]),
        ylim=(low[1] - margin[1], high[1] + margin[1]),
    )
    names = [*(f"{each:g}" for each in frontier.settings), *map(method_label, profits)]
    off_scale = [
        f"{names[n]} ({amount(everything[n, 1])} expected, {amount(everything[n, 0])} at worst)"
        for n in np.flatnonzero(~shown)
    ]
    if off_scale:
        axes.set_title(f"Off this scale: {'; '.join(off_scale)}", fontsize=8, loc="left")
    span = np.array([np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())])
    groups: list[list[int]] = []  # points too close to label apart
    for n, point in enumerate(points):
        if not shown[n]:
            continue
        if groups and (np.abs(point - points[groups[-1][0]]) < span * (0.07, 0.06)).all():
            groups[-1].append(n)
        else:
            groups.append([n])
    for group in groups:
        label = " to ".join(
            dict.fromkeys(f"{frontier.settings[n]:g}" for n in (group[0], group[-1]))
        )
        axes.annotate(
            label, tuple(points[group[0]]), xytext=(8, 8), textcoords="offset points", fontsize=8
        )
    money = comparison.basin.settings.money_unit
    axes.set(
        xlabel=with_unit("Mean profit in the worst 5% of seasons", money),
        ylabel=with_unit("Expected profit", money),
    )
    plain_numbers(axes.xaxis)
    shared_legend(figure, axes)
    return figure


def factor_label(factor: str) -> str:
    kind, _, name = factor.partition(":")
    if not name:
        return FACTOR_LABELS[factor]
    return f"Demand of {name} (× the basin's)" if kind == "demand" else f"Capacity of {name}"


def draw_sweep(axes: Any, rows: Any, factor: str) -> None:
    """Mean profit with its 95% interval. A point with no plan is a cross on the axis."""
    for method, part in rows.groupby("method", sort=False):
        part = part.sort_values(factor)
        x, mean, low, high = (
            part[name].to_numpy(float)
            for name in (factor, "mean_profit", "profit_low", "profit_high")
        )
        axes.errorbar(
            x,
            mean,
            np.abs([mean - low, high - mean]),
            **look_of(method),
            capsize=2,
            label=method_label(method),
        )
    failed = rows[factor][rows["status"] != "optimal"].unique()
    if len(failed):
        place = axes.get_xaxis_transform()
        axes.plot(
            failed,
            [0.03] * len(failed),
            "x",
            color="black",
            markersize=7,
            transform=place,
            label="no plan",
        )
    axes.set_xlabel(factor_label(factor))


def sweep_figure(table: Any, money_unit: str = "") -> Figure:
    """The first factor runs along the axis; each setting of the others gets a row, up to eight."""
    factor, *others = (name for name in table.columns if is_factor(name))
    settings = list(table.groupby(others, sort=False)) if others else [((), table)]
    settings = [
        settings[n] for n in np.unique(np.linspace(0, len(settings) - 1, 8).round().astype(int))
    ]
    with house_style():
        figure, axes = panels(2 * len(settings), 2.9, columns=2)
        for row, (values, rows) in enumerate(settings):
            held = "".join(
                f"\n{name.replace('_', ' ')} {value:g}"
                for name, value in zip(others, values, strict=True)
            )
            for each, accounting in zip(axes[2 * row :], ACCOUNTINGS, strict=False):
                draw_sweep(each, rows[rows["accounting"] == accounting], factor)
                each.set_title(ACCOUNTING_NAMES[accounting] + held)
        figure.supylabel(with_unit("Mean profit, with 95% interval", money_unit))
        shared_legend(figure, max(axes, key=lambda each: len(each.get_legend_handles_labels()[1])))
    return figure
