"""The manual's pictures, drawn from the basins that each page's examples leave behind."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import basinplan
from analysis import paper
from basinplan.reporting import style
from basinplan.reporting.month.outlook_figures import outlook_figures
from basinplan.reporting.promise.network_figure import network_figure
from basinplan.reporting.supply.search_figures import search_figure

_WIDTH, _COLOURS = 1000, 256  # enough to read, at a fraction of the size

Pictures = dict[str, Figure | Path]


def _guide(folder: Path) -> Pictures:
    with style.house_style():
        plan = basinplan.plan(folder / "valley", no_forecast=True)
        figure = network_figure(plan.basin, plan.schedule.flow)
    figure.set_figheight(2)
    return {"valley": figure}


def _reliability(folder: Path) -> Pictures:
    return {
        "storage": folder / "results/run/storage.png",
        "drought": folder / "results/run/drought.png",
        "synthetic": folder / "results/synthetic/synthetic.png",
    }


def _replay(folder: Path) -> Pictures:
    return {"replay": folder / "results/replay/replay.png"}


def _supply(folder: Path) -> Pictures:
    sized = basinplan.size(folder / "millbrook", "Highmoor")
    return {
        "yield": folder / "results/yield/yield.png",
        "size": search_figure(sized),
        "options": folder / "results/options/basins.png",
        "curves": folder / "results/tuned/curves.png",
    }


def _python(folder: Path) -> Pictures:
    return {"enlarged": folder / "enlarged.png"}


def _promise(folder: Path) -> Pictures:
    drawn = basinplan.figures(folder / "rivers", "adaptive", backtest=False, candidates=0)
    pictures: Pictures = {n: drawn[n] for n in ("carryover", "releases", "volumes", "caution")}
    tested = basinplan.backtest(basinplan.example("three_rivers"), ["adaptive"], continuous=True)
    runs = {
        "deterministic": ("planning on mean inflow", style.RED),
        "adaptive+carryover": ("adaptive, with carry-over curves", style.BLUE),
    }
    with style.house_style():
        figure, (axes,) = style.panels(1)
        for run, (label, colour) in runs.items():
            axes.plot(tested.profits(run), marker="o", color=colour, label=label)
        axes.set(title="Profit in each year (thousand EUR, made-up basin)", ylim=(0, None))
        style.name_ticks(axes, tested.years.labels, 80)
        style.shared_legend(figure, axes)
    return pictures | {"years": figure}


def _month(folder: Path) -> Pictures:
    found = basinplan.outlook(
        folder / "millbrook", "1 Apr", folder / "april.csv", in_force=["hosepipe ban"], periods=52
    )
    return {f"outlook_{name}": figure for name, figure in outlook_figures(found).items()}


def _hydropower(folder: Path) -> Pictures:
    plan = basinplan.plan(folder / "cascade", "scenario")
    months, top = plan.basin.period_names, np.zeros(plan.basin.periods)
    assert plan.energy
    with style.house_style():
        figure, (lakes, plants) = style.panels(2)
        for name, rows in plan.storage.groupby("reservoir", sort=False):
            lakes.plot(rows.volume.to_numpy(), marker="o", label=name)
        for plant in plan.energy["plants"]:
            plants.bar(range(len(months)), plant["mwh_by_period"], bottom=top, label=plant["name"])
            top += plant["mwh_by_period"]
        for axes, title in ((lakes, "Mean volume in store (hm3)"), (plants, "Mean energy (MWh)")):
            axes.set(title=title, ylim=(0, None))
            style.name_ticks(axes, months, 60)
            axes.legend()
    return {"energy": figure}


def _constraint(folder: Path) -> Pictures:
    basin = folder / "rivers"
    plans = {
        "as shipped": basinplan.plan(basin),
        "with the constraint": basinplan.plan(basin, model=basin / "models/stochastic.py"),
    }
    with style.house_style():
        figure, (axes,) = style.panels(1)
        for (label, plan), colour in zip(plans.items(), (style.GREY, style.BLUE), strict=True):
            flow = plan.transfers.query("name == 'river'").flow.to_numpy()
            axes.plot(flow, marker="o", color=colour, label=label)
        axes.set(title="Flow in the river below Upper Lake (hm3)", ylim=(0, None))
        style.name_ticks(axes, plan.basin.period_names, 100)
        axes.legend()
    return {"constraint": figure}


def _paper(folder: Path) -> Pictures:
    paper.run(folder / "paper", 20_000, force=False)
    return {"sensitivity": folder / "paper/sensitivity.png"}


BY_PAGE: dict[str, Callable[[Path], Pictures]] = {
    "guide.md": _guide,
    "reliability.md": _reliability,
    "replay.md": _replay,
    "supply.md": _supply,
    "python.md": _python,
    "promise.md": _promise,
    "month.md": _month,
    "hydropower.md": _hydropower,
    "constraint.md": _constraint,
    "paper.md": _paper,
}


def small_png(picture: Figure | Path) -> bytes:
    png = picture.read_bytes() if isinstance(picture, Path) else style.render(picture, "png")[0]
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
    stream = io.BytesIO()
    image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        stream, "png", optimize=True
    )
    return stream.getvalue()
