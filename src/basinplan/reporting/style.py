"""The look of every figure, and turning one into SVG or PNG."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from basinplan.errors import bad_input
from basinplan.policies import methods
from basinplan.studies.promise.continuous import WITH_CURVES, WITH_OWN_CURVES

WIDTH = 9.0
_DPI = 150
NO_FONT = (
    "No font here has all the letters in the names, so the PNG shows boxes. Use SVG, or "
    "install one."
)
# Okabe and Ito's colours. Each method also has its own line and marker, for grey print.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#555555",
)
# The methods take these in the order of their table.
_LOOKS: list[dict[str, Any]] = [
    {"color": RED, "linestyle": "--", "marker": "s"},
    {"color": BLUE, "linestyle": "-", "marker": "o"},
    {"color": GREEN, "linestyle": "-.", "marker": "^"},
    {"color": "#000000", "linestyle": "-", "marker": "P"},
    {"color": PURPLE, "linestyle": ":", "marker": "D"},
    {"color": ORANGE, "linestyle": (0, (4, 1, 1, 1, 1, 1)), "marker": "v"},
    {"color": GREY, "linestyle": "--", "marker": "X"},
    {"color": SKY, "linestyle": "-", "marker": "*"},
]
_OTHER_SCRIPTS = (
    *("Noto Sans Thai", "Leelawadee UI", "Thonburi", "Tahoma", "Loma", "Garuda"),
    *("Noto Sans CJK SC", "Microsoft YaHei", "Arial Unicode MS"),
)


def look_of(method: str) -> dict[str, Any]:
    """A method's colour, line and marker."""
    return _LOOKS[methods.NAMES.index(method) % len(_LOOKS)]


def style_of(run: str) -> dict[str, Any]:
    """Markers are filled with derived carry-over curves, and half filled with the basin's own."""
    method, plus, curves = run.partition("+")
    fill = {"": "none", WITH_CURVES: "full", WITH_OWN_CURVES: "left"}[plus + curves]
    return look_of(method) | {"fillstyle": fill}


@cache
def _settings() -> dict[Any, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "font.family": [
            "DejaVu Sans",
            *(name for name in _OTHER_SCRIPTS if name in installed),
            "sans-serif",
        ],
        "font.size": 9,
        "text.parse_math": False,  # a name may hold dollar signs
        "text.usetex": False,
        "svg.fonttype": "none",  # the browser sets the text, in any script
        "svg.hashsalt": "basinplan",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.titley": 1.0,  # nothing stands above a panel, so matplotlib need not look
        "axes.axisbelow": True,
        "figure.labelsize": 9,
        "figure.autolayout": False,  # a user's own settings must not undo `_lay_out`
        "figure.constrained_layout.use": False,
        "grid.color": "#e4e4e4",
        "legend.frameon": False,
        "lines.markersize": 4,
    }


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_settings()):
        yield


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def panels(count: int, height: float = 1.9, columns: int = 3) -> tuple[Figure, list[Any]]:
    columns = min(count, columns, 2 if count == 4 else count)
    rows = -(-count // columns)
    figure = new_figure(max(rows * height, 2.4) + 0.5)
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for each in axes:
        each.grid(axis="y")
        plain_numbers(each.yaxis)
    return figure, axes


def plain_numbers(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12):z,.12g}"))


def name_ticks(axes: Any, names: Sequence[str], room: int) -> None:
    """Label positions 0, 1, ... with as many names as fit in `room` characters."""
    step = -(-len(names) * (max(map(len, names)) + 1) // room)
    axes.set_xticks(np.arange(len(names))[::step], list(names)[::step])


def shared_legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside upper center", ncols=len(labels) if len(labels) <= 5 else 4
    )


def short(name: str, most: int = 30) -> str:
    return name if len(name) <= most else f"{name[: most - 9]}…{name[-8:]}"


def check_format(kind: str) -> str:
    if kind not in ("svg", "png"):
        raise bad_input(f"cannot write a figure as {kind!r}", "Use png or svg.")
    return kind


def render(figure: Figure, kind: str) -> tuple[bytes, bool]:
    """The figure as "svg" or "png", and whether the fonts here cover all its letters."""
    stream = io.BytesIO()
    blank = dict.fromkeys(("Date", "Creator", "Format", "Type") if kind == "svg" else ("Software",))
    with house_style(), warnings.catch_warnings(record=True, action="always") as caught:
        _lay_out(figure, kind)
        figure.savefig(stream, format=kind, dpi=_DPI, metadata=blank)
    lacking = any(re.search("Glyph .* missing", str(warning.message)) for warning in caught or ())
    return stream.getvalue(), kind == "svg" or not lacking


def _lay_out(figure: Figure, kind: str) -> None:
    """Settle the margins once. Left to `savefig`, that takes a whole trial drawing each time."""
    if engine := figure.get_layout_engine():
        figure.set_dpi(_DPI)
        with matplotlib.rc_context({"savefig.format": kind}):  # whose sizes of text count
            engine.execute(figure)
        figure.set_layout_engine(None)


def picture_files(
    paths: Mapping[str, Path], drawn: Mapping[str, Figure], warn: Callable[[str], None]
) -> dict[Path, bytes | None]:
    """Each figure in the format that its path ends with. One that was not drawn is outdated."""
    contents: dict[Path, bytes | None] = dict.fromkeys(paths.values())
    is_complete = True
    for name in paths.keys() & drawn.keys():
        contents[paths[name]], has_letters = render(drawn[name], paths[name].suffix[1:])
        is_complete &= has_letters
    if not is_complete:
        warn(NO_FONT)
    return contents
