"""The network: reservoirs sized by capacity, links by the water that the plan sends."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from basinplan.arrays import Array
from basinplan.errors import amount
from basinplan.reporting.style import BLUE, GREY, SKY, WIDTH, new_figure, short
from basinplan.solving.plan import Plan

_MOST_DRAWN = 400
_MOST_NAMED = 120


def _positions(count: int, pairs: list[tuple[int, int]]) -> Array:
    """Points whose distances follow the number of links between them (stress majorisation)."""
    distance = np.full((count, count), np.inf)
    for a, b in pairs:
        distance[a, b] = distance[b, a] = 1
    np.fill_diagonal(distance, 0)
    for via in range(count):
        np.minimum(distance, distance[:, via, None] + distance[via], out=distance)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    squares = distance**2 - (distance**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-(squares - squares.mean(axis=1, keepdims=True)) / 2)
    points = np.random.default_rng(0).normal(0, 0.05, (count, 2))
    points[:, : min(count, 2)] += (vectors * np.sqrt(np.maximum(values, 0)))[:, :-3:-1]
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    for _ in range(200 if count > 1 else 0):
        apart = points[:, None] - points
        wanted = points + apart * (distance / np.maximum(np.hypot(*apart.T).T, 1e-9))[:, :, None]
        points = (
            points + (weight[:, :, None] * wanted).sum(axis=1) / weight.sum(axis=1)[:, None]
        ) / 2
    return points - points.min(axis=0)


def _spread(points: Array, box: Array, least: float) -> Array:
    """Fit the points to a box, and push apart those that would overlap."""
    points = points / np.maximum(points.max(axis=0), 1) * box
    for _ in range(100):
        apart = points[:, None] - points
        length = np.maximum(np.hypot(*apart.T).T, 1e-9)
        points = np.clip(
            points + (apart * (np.maximum(least - length, 0) / length)[:, :, None]).sum(axis=1) / 4,
            0,
            box,
        )
    return points


def network_figure(plan: Plan) -> Figure:
    basin, network = plan.basin, plan.basin.network
    unit = basin.settings.volume_unit
    capacity = np.array([row.capacity for row in basin.reservoirs])
    drawn = np.sort(np.argsort(-capacity, kind="stable")[:_MOST_DRAWN])
    node = {n: position for position, n in enumerate(drawn.tolist())}
    flows: dict[tuple[int, int], float] = {}
    for source, target, flow in zip(
        network.transfers.source.tolist(), network.target.tolist(), plan.decision.flow, strict=True
    ):
        if source in node and (target in node or target < 0):
            pair = node[source], node.get(target, -1)
            flows[pair] = flows.get(pair, 0) + flow
    many = len(drawn) > 20
    height = 9.0 if many else 2.2 if len(drawn) <= 2 else 4.6
    box = np.array([WIDTH - 1.6, height - 1.4])
    points = _positions(len(drawn), [pair for pair in flows if pair[1] >= 0])
    points = _spread(points, box, min(1.2, 0.85 * np.sqrt(box.prod() / len(drawn))))
    radius = np.maximum((13 if many else 24) * np.sqrt(capacity[drawn] / (capacity.max() or 1)), 3)

    figure = new_figure(height)
    axes = figure.add_subplot()
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    axes.set_xlim(middle[0] - WIDTH / 2, middle[0] + WIDTH / 2)
    axes.set_ylim(middle[1] - height / 2 + 0.1, middle[1] + height / 2 - 0.25)
    axes.axis("off")
    most, widest = max(flows.values(), default=0), 3.5 if many else 6
    for (a, b), flow in sorted(flows.items(), key=lambda item: item[1]):
        used = flow > 1e-6 * most
        if not used and (flows.get((b, a), 0) > 1e-6 * most or (b < a and (b, a) in flows)):
            continue
        width = 0.6 + (widest - 0.6) * flow / most if used else 0.6
        axes.add_patch(
            FancyArrowPatch(
                tuple(points[a]),
                tuple(points[b] if b >= 0 else points[a] + (radius[a] / 72 + 0.25)),
                arrowstyle="-|>" if used else "-",
                mutation_scale=7 + 1.5 * width,
                connectionstyle=f"arc3,rad={0.15 * (used and flows.get((b, a), 0) > 1e-6 * most)}",
                shrinkA=radius[a],
                shrinkB=radius[b] + 1 if b >= 0 else 0,
                linewidth=width,
                linestyle="-" if used else ":",
                color=BLUE if used else "#999999",
                joinstyle="miter",
                capstyle="butt",
            )
        )
    for kind, marker, colour in (
        (capacity[drawn] > 0, "o", SKY),
        (capacity[drawn] == 0, "s", GREY),
    ):
        axes.scatter(
            points[kind, 0],
            points[kind, 1],
            s=(2 * radius[kind]) ** 2,
            marker=marker,
            c=colour,
            edgecolors=GREY,
            zorder=3,
        )
    for position in np.argsort(-capacity[drawn], kind="stable")[:_MOST_NAMED]:
        axes.annotate(
            short(network.names[drawn[position]], 14 if many else 30),
            tuple(points[position]),
            xytext=(0, -radius[position] - 2),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=6.5 if many else 9,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.6},
            zorder=4,
        )
    keys = [
        Line2D(
            [],
            [],
            marker="o",
            markersize=10,
            color=SKY,
            markeredgecolor=GREY,
            linestyle="",
            label=f"area: capacity, up to {amount(capacity.max(), unit)}",
        )
    ]
    if most:
        keys.append(
            Line2D(
                [],
                [],
                color=BLUE,
                linewidth=widest,
                label=f"width: season's flow, up to {amount(most, unit)}",
            )
        )
    if any(
        isinstance(patch, FancyArrowPatch) and patch.get_linestyle() == ":"
        for patch in axes.patches
    ):
        keys.append(Line2D([], [], color="#999999", linestyle=":", label="unused link"))
    if (capacity == 0).any():
        keys.append(Line2D([], [], marker="s", color=GREY, linestyle="", label="junction"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), fontsize=8)
    if len(drawn) < len(capacity):
        axes.set_title(f"The {len(drawn)} largest of {len(capacity):,} reservoirs")
    return figure
