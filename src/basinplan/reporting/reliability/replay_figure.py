"""A replay's storage and outflow, drawn over the log."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from basinplan.reporting.style import BLUE, ORANGE, house_style, new_figure, plain_numbers, short
from basinplan.reporting.text import with_unit
from basinplan.studies.reliability.replay import Replay

_MOST_LAKES = 4


def replay_figure(found: Replay) -> Figure:
    """The logged lakes, or with none the others. The largest come first."""
    network, unit = found.basin.network, found.basin.settings.volume_unit
    logged = [network.index[name] for name in found.fit]
    lakes = logged or np.flatnonzero(~network.is_junction).tolist()
    lakes = sorted(lakes, key=lambda n: -network.capacity[n].max())[:_MOST_LAKES] or [0]
    edges = np.r_[found.spans.first[0], found.spans.after].astype("M8[D]")
    with house_style():
        figure = new_figure(0.6 + 4.0 * len(lakes))
        axes = figure.subplots(2 * len(lakes), sharex=True, height_ratios=(3, 2) * len(lakes))
        for n, storage, outflow in zip(lakes, axes[::2], axes[1::2], strict=True):
            for label, figures, colour in (
                ("logged", found.logged, ORANGE),
                ("run", found.as_run, BLUE),
            ):
                volume, flow = (figures[name][:, n] for name in ("volume", "outflow"))
                if np.isnan(volume).all() and np.isnan(flow).all():
                    continue
                look = {"color": colour, "linewidth": 2.2 if label == "logged" else 1.1}
                # A monthly log has no reading for most of a weekly run's periods.
                is_known = np.r_[True, ~np.isnan(volume)]
                storage.plot(
                    edges[is_known], np.r_[found.opening[n], volume][is_known], label=label, **look
                )
                outflow.step(edges, np.r_[flow[0], flow], **look)
            name = short(network.names[n], 50)
            storage.set_title(with_unit(f"{name}: storage", unit))
            outflow.set_title(with_unit(f"{name}: outflow in each period", unit))
        for each in axes:
            each.set_ylim(bottom=0)
            plain_numbers(each.yaxis)
        axes[-1].set_xlim(edges[0], edges[-1])
        axes[-1].xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3))
        axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(ticks))
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
