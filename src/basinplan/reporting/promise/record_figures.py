"""Figures of the years after: carry-over curves, and the whole record under each policy."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from basinplan.basin.basin import Basin
from basinplan.reporting.promise.plan_figures import MOST_PANELS
from basinplan.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    name_ticks,
    panels,
    plain_numbers,
    shared_legend,
    short,
)
from basinplan.reporting.text import method_label, with_unit
from basinplan.studies.promise.backtesting import Backtest
from basinplan.studies.promise.continuous import WITH_CURVES, WITH_OWN_CURVES


def curve_figure(basin: Basin) -> Figure:
    network, settings, curves = basin.network, basin.settings, basin.network.carryover
    size = np.where(curves.given, network.capacity[:, -1], -1)
    chosen = np.sort(np.argsort(-size, kind="stable")[: min(curves.given.sum(), MOST_PANELS)])
    figure, axes = panels(len(chosen))
    for n, each in zip(chosen, axes, strict=True):
        used = curves.width[n] > 0
        edges = np.minimum(np.r_[0, np.cumsum(curves.width[n, used])], network.capacity[n, -1])
        each.stairs(curves.price[n, used], edges, fill=True, color=BLUE, alpha=0.75)
        each.set(title=short(network.names[n]), ylim=(0, 1.1 * curves.price.max() or 1))
        plain_numbers(each.xaxis)
    figure.supxlabel(with_unit("Volume left at the end", settings.volume_unit))
    figure.supylabel(f"{settings.money_unit or 'Worth'} per {settings.volume_unit or 'unit'}")
    return figure


def record_figure(tested: Backtest) -> Figure:
    """A row for each method: storage on the left, and deliveries on the right."""
    basin, network, years = tested.basin, tested.basin.network, len(tested.years)
    methods = [name for name in tested.seasons if name + WITH_CURVES in tested.seasons]
    figure, axes = panels(2 * len(methods), 1.75, columns=2)
    first, last = tested.worst_drought()
    drought = " to ".join(dict.fromkeys(tested.years.labels[n] for n in (first, last)))
    demand, time = (
        network.releases.maximum.sum(),
        (np.arange(years * basin.periods) + 1) / basin.periods - 0.5,
    )
    for method, stored, delivered in zip(methods, axes[::2], axes[1::2], strict=True):
        for variant, label, colour, width in (
            ("", "aiming at the final volumes", ORANGE, 1.6),
            (WITH_CURVES, "with carry-over curves", BLUE, 0.9),
            (WITH_OWN_CURVES, "with the basin's own curves", GREEN, 0.9),
        ):
            if (seasons := tested.seasons.get(method + variant)) is None:
                continue
            volume = np.concatenate([season.volume.sum(axis=0) for season in seasons])
            stored.plot(time, volume, color=colour, linewidth=width * 0.8, label=label)
            own = [
                (s.water_delivered - s.water_bought) / demand if demand else s.end.flow.sum()
                for s in seasons
            ]
            delivered.stairs(
                own, np.arange(years + 1) - 0.5, baseline=None, color=colour, linewidth=width * 1.2
            )
        stored.set(
            title=with_unit(f"{method_label(method)}: storage", basin.settings.volume_unit),
            ylim=(0, 1.05 * network.capacity.sum(axis=0).max()),
        )
        delivered.set_title(
            "delivered without buying, of demand" if demand else "sent through links"
        )
        if demand:
            delivered.set_ylim(0, 1.05)
            delivered.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for each in (stored, delivered):
            each.axvspan(
                first - 0.5,
                last + 0.5,
                color=GREY,
                alpha=0.18,
                linewidth=0,
                label=f"worst drought, {drought}",
            )
            name_ticks(each, tested.years.labels, 44)
    shared_legend(figure, axes[0])
    return figure
