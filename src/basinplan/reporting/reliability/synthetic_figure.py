"""Synthetic or supplied years beside the basin's own."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from basinplan.basin.calendar import leap_days
from basinplan.reporting.style import BLUE, RED, name_ticks, panels, shared_legend
from basinplan.reporting.text import with_unit
from basinplan.studies.reliability.running import Run


def synthetic_figure(run: Run) -> Figure:
    """The basin's total inflow. The first batch of replicates stands for all, except in the
    driest runs."""
    basin, source = run.basin, run.source
    inflow = source.inflow(source.batches()[0])[:, :, : len(basin.reservoirs)]
    made = inflow.sum(axis=2)  # [replicate, year, period]
    if source.has_real_days and basin.calendar:
        made = np.delete(made, leap_days(basin.calendar.real_periods), axis=2)
    assert source.sequences
    record, unit = source.sequences.inflow.sum(axis=1)[None], basin.settings.volume_unit
    figure, axes = panels(3 if run.driest_runs else 2, 2.9)
    looks = ((source.year_word.split()[0], made, BLUE, "-"), ("record", record, RED, "o"))
    for label, inflow, colour, mark in looks:
        seasons, time = inflow.reshape(-1, inflow.shape[2]), np.arange(inflow.shape[2])
        low, high = np.quantile(seasons, [0.1, 0.9], axis=0)
        axes[0].fill_between(time, low, high, color=colour, alpha=0.18, linewidth=0)
        axes[0].plot(time, seasons.mean(axis=0), color=colour, linewidth=1.2, label=label)
        totals = np.sort(seasons.sum(axis=1))[::-1]
        exceeded = np.arange(1, len(totals) + 1) / (len(totals) + 1)
        axes[1].plot(exceeded, totals, mark, color=colour, markersize=2.5)
    axes[0].set_title(with_unit("Mean, and 8 years in 10", unit))
    name_ticks(axes[0], basin.period_names, 30)
    axes[1].set(title=with_unit("Yearly total", unit), xlabel="share of years that exceed it")
    axes[1].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if run.driest_runs:
        lengths, on_record, lowest, median, highest, _ = np.array(run.driest_runs).T
        axes[2].vlines(lengths, lowest, highest, color=BLUE, alpha=0.3, linewidth=8)
        axes[2].plot(lengths, median, "_", color=BLUE, markersize=10)
        axes[2].plot(lengths, on_record, "o", color=RED)
        axes[2].set_xticks(
            lengths,
            [f"{each.years}\nmilder" if each.is_milder else each.years for each in run.driest_runs],
        )
        axes[2].set(title=with_unit("Driest run, a year", unit), xlabel="years in the run")
    shared_legend(figure, axes[0])
    return figure
