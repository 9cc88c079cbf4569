"""Figures of a run of the rules: storage against the control curves, and the worst drought."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from basinplan.arrays import Array
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.basin.terms.term import Target
from basinplan.reporting.reliability.run_text import user_names
from basinplan.reporting.reliability.synthetic_figure import synthetic_figure
from basinplan.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    house_style,
    name_ticks,
    new_figure,
    panels,
    plain_numbers,
    short,
)
from basinplan.reporting.text import with_unit
from basinplan.studies.reliability.run_tables import year_labels
from basinplan.studies.reliability.running import Run

RUN_FIGURES = ("storage", "drought", "synthetic", "formula_values", "replay")
STAGE_COLOURS = (ORANGE, RED, PURPLE, GREEN, GREY)
_USER_COLOURS = (BLUE, GREEN, PURPLE, SKY, "#000000", ORANGE)
_MOST_PANELS, _MOST_YEARS, _MOST_FORMULAS = 4, 150, 10


def run_figures(run: Run) -> dict[str, Figure]:
    with house_style():
        figures = {"storage": _storage_figure(run), "drought": _drought_figure(run)}
        if run.basin.figure_names:
            figures["formula_values"] = _formula_figure(run)
        if run.source.replaces_record and run.source.sequences:
            figures["synthetic"] = synthetic_figure(run)
    return figures


def _stores(run: Run) -> list[tuple[str, Array]]:
    """What to draw: each sum of reservoirs that has a control curve, or else the largest."""
    network, stages = run.basin.network, run.basin.drought_stages
    sums = {
        tuple(members): name
        for (_, name), members in zip(stages.curves, stages.members, strict=True)
        if members.any()
    }
    if sums:
        return [(name, np.array(members)) for members, name in sums.items()][:_MOST_PANELS]
    lakes = np.flatnonzero(~network.is_junction)
    if not 0 < len(lakes) <= _MOST_PANELS:
        return [("All reservoirs", np.ones(len(network.names)))]
    return [(network.names[n], np.arange(len(network.names)) == n) for n in lakes]


def _along_time(run: Run, values: Array) -> Array:
    """[period, year] as one line, which breaks between seasons that do not follow one another."""
    if not run.source.in_order:
        values = np.vstack([values, np.full(values.shape[1], np.nan)])
    return values.T.ravel()


def _unbroken(run: Run, values: Array) -> Array:
    """[..., period, year], where a period that a year lacks shows the one before it."""
    return np.where(run.lived.stretch > 0, values, np.roll(values, 1, axis=-2))


def _draw_store(axes: Any, run: Run, name: str, members: Array, shown: Array) -> None:
    """Time counts years from the first that is shown."""
    basin, years = run.layout.basin, run.lived
    network, stages = basin.network, basin.drought_stages
    edges = np.arange(network.periods + 1)[:, None] / network.periods + np.arange(len(shown))
    closing = np.tensordot(members.astype(float), years.volume[:, :, shown], 1)
    volume = np.vstack([members @ years.opening[:, shown], closing])
    steps = np.r_[edges[:-1].T.ravel(), len(shown)]

    def yearly(levels: Array, **style: Any) -> None:
        axes.stairs(np.tile(levels, len(shown)), steps, baseline=None, **style)

    capacity = members @ network.usual_capacity
    for number, stage in enumerate(stages.names):
        colour = STAGE_COLOURS[number % len(STAGE_COLOURS)]
        for curve in np.flatnonzero((stages.members == members).all(axis=1)):
            if stages.curves[curve][0] == stage:
                yearly(
                    stages.below[curve], color=colour, linewidth=0.9, label=f"{short(stage)} starts"
                )
                if not np.array_equal(stages.until[curve], stages.below[curve], equal_nan=True):
                    yearly(
                        stages.until[curve],
                        color=colour,
                        linewidth=0.6,
                        linestyle=":",
                        label=f"{short(stage)} ends",
                    )
        changes = np.diff(np.r_[0, _unbroken(run, years.stages[number])[:, shown].T.ravel(), 0])
        starts, ends = steps[changes > 0], steps[changes < 0]
        axes.broken_barh(
            list(zip(starts, ends - starts, strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=colour,
            alpha=0.22,
            linewidth=0,
            label=f"{short(stage)} in force",
        )
    top = min(capacity.max(), 3 * volume.max() or np.inf)  # a huge capacity stands for no limit
    yearly(capacity, color=GREY, linewidth=0.6, linestyle="--", label="capacity")
    if network.is_named(Target.STORAGE_CAPACITY)[members > 0].any():
        real = RealLimits(network, _unbroken(run, years.figures)[:, :, shown].transpose(1, 0, 2))
        most = real.storage(np.arange(network.capacity.size)).most.reshape(*network.shape, -1)
        level = np.tensordot(members.astype(float), most, 1).T.ravel()
        axes.stairs(level, steps, baseline=None, color=GREY, linewidth=0.6, label="its formula")
    axes.plot(
        _along_time(run, edges),
        _along_time(run, volume),
        color=BLUE,
        linewidth=1.1,
        label="storage",
    )
    axes.set(ylim=(0, 1.05 * top or 1), xlim=(0, len(shown)))
    axes.set_title(with_unit(short(name, 70), run.basin.settings.volume_unit))


def _label_years(axes: Any, run: Run, shown: Array) -> None:
    labels = year_labels(run.source, run.lived)
    name_ticks(axes, [short(labels[n], 14) for n in shown], 100)


def _legend(figure: Figure, axes: list[Any]) -> None:
    entries: dict[str, Any] = {}
    for each in axes:
        handles, labels = each.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4)


def _storage_figure(run: Run) -> Figure:
    stores, shown = _stores(run), np.arange(min(len(run.lived.year), _MOST_YEARS))
    figure, axes = panels(len(stores), 2.6, columns=1)
    for each, (name, members) in zip(axes, stores, strict=True):
        _draw_store(each, run, name, members, shown)
        _label_years(each, run, shown)
    _legend(figure, axes)
    if run.source.replaces_record:
        name = short(str(run.source.name_of(run.worst_replicate)))
        figure.supxlabel(f"{run.source.year_word.capitalize()}s of replicate {name}, the worst")
    elif len(shown) < len(run.lived.year):
        figure.supxlabel(f"The first {len(shown)} of {len(run.lived.year):,}")
    return figure


def _formula_figure(run: Run) -> Figure:
    """Formulas come before series, where there are too many to draw."""
    formulas, shown = run.basin.network.formulas, np.arange(min(len(run.lived.year), _MOST_YEARS))
    drawn = np.roll(np.arange(len(formulas)), -formulas.series_count)[:_MOST_FORMULAS]
    periods = run.layout.basin.periods
    figure, axes = panels(len(drawn), 1.4, columns=1)
    for each, number in zip(axes, drawn, strict=True):
        values = _unbroken(run, run.lived.figures[number])[:, shown].T.ravel()
        steps = np.arange(len(values) + 1) / periods
        each.stairs(values, steps, baseline=None, color=BLUE, linewidth=0.9)
        each.set(title=short(formulas.names[number], 70), xlim=(0, len(shown)))
        _label_years(each, run, shown)
    if len(drawn) < len(formulas):
        figure.supxlabel(f"The first {len(drawn)} of {len(formulas)}; `run --out` writes them all")
    return figure


def _drought_figure(run: Run) -> Figure:
    basin, (worst, shown), (name, members) = run.layout.basin, run.worst_years(), _stores(run)[0]
    figure = new_figure(6.4)
    axes = list(figure.subplots(3, 1, sharex=True, height_ratios=(3, 2, 1.6)))
    steps = np.arange(len(shown) * basin.periods + 1) / basin.periods
    _draw_store(axes[0], run, name, members, shown)
    _draw_supply(axes[1], run, shown, steps)
    inflow = _unbroken(run, run.lived.inflow.sum(axis=0))[:, shown].T.ravel()
    axes[2].stairs(inflow, steps, fill=True, color=SKY)
    mean = np.tile(basin.distributions.mean.sum(axis=0), len(shown))
    axes[2].stairs(mean, steps, baseline=None, color=GREY, linewidth=0.8)
    axes[2].set_title(with_unit("Inflow in each period, and its mean", basin.settings.volume_unit))
    for each in (axes[0], axes[2]):
        plain_numbers(each.yaxis)
    axes[2].yaxis.set_major_locator(MaxNLocator(3))
    labels, quarters = year_labels(run.source, run.lived), max(basin.periods // 4, 1)
    ticks = [(k, t) for k in range(len(shown)) for t in range(0, basin.periods, quarters)[:4]]
    periods = [run.basin.period_names[t] for t in run.layout.sources]
    names = [periods[t] + ("" if t else f"\n{labels[shown[k]]}") for k, t in ticks]
    axes[2].set_xticks([k + t / basin.periods for k, t in ticks], names)
    kind = f"{run.source.year_word} " if run.source.replaces_record else ""
    figure.supxlabel(f"The worst is {kind}{labels[worst]}")
    _legend(figure, axes[:1])
    return figure


def _draw_supply(axes: Any, run: Run, shown: Array, steps: Array) -> None:
    """The users who lack most in these years."""
    users, years = run.layout.basin.network.releases, run.lived
    names = user_names([{"reservoir": key[0], "user": key[1]} for key in users.names])
    share = np.full((len(names), users.periods, len(years.year)), np.nan)
    asked = np.where(years.demand > 0, years.demand, np.nan)
    share[users.owner, users.period] = years.delivered / asked
    share = _unbroken(run, share)[:, :, shown].transpose(0, 2, 1)
    lack = np.nansum(1 - share, axis=(1, 2))
    hardest = np.argsort(-lack, kind="stable")[: len(_USER_COLOURS)]
    for rank, (n, colour) in enumerate(zip(hardest, _USER_COLOURS, strict=False)):
        width = 4.0 * 0.68**rank  # lines often lie on one another
        axes.stairs(
            share[n].ravel(),
            steps,
            baseline=None,
            color=colour,
            linewidth=width,
            label=short(names[n]),
        )
    axes.set(title="Share of demand delivered", ylim=(-0.04, 1.08 * np.nanmax(share, initial=1)))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if len(names):
        axes.legend(loc="lower left", ncols=2, fontsize=8)
