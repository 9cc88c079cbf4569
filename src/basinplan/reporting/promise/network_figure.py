"""The network: reservoirs sized by capacity, and links by any water that a plan sends."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import groups_of
from basinplan.errors import amount, listing
from basinplan.reporting.style import BLUE, GREEN, GREY, ORANGE, SKY, WIDTH, new_figure, short

_MOST_DRAWN = 400
_MOST_NAMED = 120
_UNUSED = "#777777"
_OUTWARD = np.array([1.0, 1.0])

Flows = dict[tuple[int, int], float]  # by (from, to) among the drawn; to is -1 for outside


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


def _season_flows(basin: Basin, sent: Array | None, drawn: Array) -> Flows:
    """With no plan, every link counts alike."""
    network = basin.network
    flows: Flows = {}
    node = {n: position for position, n in enumerate(drawn.tolist())}
    ends = zip(network.transfers.source.tolist(), network.target.tolist(), strict=True)
    amounts = np.ones(len(network.target)) if sent is None else sent
    for (source, target), flow in zip(ends, amounts.tolist(), strict=True):
        if source in node and (target in node or target < 0):
            pair = node[source], node.get(target, -1)
            flows[pair] = 1.0 if sent is None else flows.get(pair, 0) + flow
    noise = 1e-6 * max(flows.values(), default=0)
    flows = {pair: flow if flow > noise else 0.0 for pair, flow in flows.items()}
    # One line is enough for the unused side of a two-way pair.
    return {
        (a, b): flow
        for (a, b), flow in flows.items()
        if flow or not (flows.get((b, a)) or (b < a and (b, a) in flows))
    }


def _draw_links(axes: Any, flows: Flows, points: Array, radius: Array, widest: float) -> None:
    most = max(flows.values(), default=0) or 1
    for (a, b), flow in sorted(flows.items(), key=lambda item: item[1]):
        width = 0.7 + (widest - 0.7) * flow / most
        end = points[b] if b >= 0 else points[a] + _OUTWARD * (radius[a] / 72 + 0.25)
        arrow = FancyArrowPatch(
            tuple(points[a]),
            tuple(end),
            arrowstyle="-|>" if flow else "-",
            mutation_scale=9 + 1.2 * width,
            connectionstyle=f"arc3,rad={0.15 if (b, a) in flows else 0}",
            shrinkA=radius[a],
            shrinkB=radius[b] + 1 if b >= 0 else 0,
            linewidth=width,
            linestyle="-" if flow else ":",
            color=BLUE if flow else _UNUSED,
            joinstyle="miter",
            capstyle="butt",
        )
        axes.add_patch(arrow)


def _side_flows(basin: Basin, drawn: Array) -> dict[str, list[tuple[int, int]]]:
    """Water that moves without a link."""
    network, node = basin.network, {n: position for position, n in enumerate(drawn.tolist())}
    ways = {
        "return flow": zip(
            network.releases.source[network.returns.entry].tolist(),
            network.returns.reservoir.tolist(),
            strict=True,
        ),
        "spill passed on": enumerate(network.spill_to.tolist()),
    }
    return {
        kind: sorted({(node[a], node[b]) for a, b in pairs if a in node and b in node and a != b})
        for kind, pairs in ways.items()
    }


def _draw_side_flows(
    axes: Any, ways: dict[str, list[tuple[int, int]]], points: Array, radius: Array
) -> list[Line2D]:
    keys = []
    for (kind, pairs), colour, bend in zip(ways.items(), (GREEN, ORANGE), (-0.3, 0.3), strict=True):
        look: dict[str, Any] = {"color": colour, "linestyle": "--", "linewidth": 1.2}
        for a, b in pairs:
            ends = {
                "shrinkA": radius[a],
                "shrinkB": radius[b] + 1,
                "connectionstyle": f"arc3,rad={bend}",
            }
            axes.add_patch(
                FancyArrowPatch(
                    tuple(points[a]),
                    tuple(points[b]),
                    arrowstyle="-|>",
                    mutation_scale=10,
                    **ends,
                    **look,
                )
            )
        if pairs:
            keys.append(Line2D([], [], label=kind, **look))
    return keys


def _label_links(axes: Any, basin: Basin, drawn: Array, points: Array) -> None:
    network, node = basin.network, {n: position for position, n in enumerate(drawn.tolist())}
    tags: dict[tuple[int, int], dict[str, None]] = {}
    for link in (row for row in basin.links if row.source):
        words = [f"delay {link.delay:.2g}"] if link.delay else []
        if link.ramp < np.inf:
            words.append("ramp")
        pair = node[network.index[link.source]], node.get(network.index.get(link.target, -1), -1)
        tags.setdefault(pair, {}).update(dict.fromkeys([*words, *sorted(groups_of(link))]))
    for (a, b), words_of_pair in tags.items():
        if words_of_pair:
            middle = points[a] + (0.45 * (points[b] - points[a]) if b >= 0 else 0.6 * _OUTWARD)
            box = {"facecolor": "white", "edgecolor": GREY, "linewidth": 0.4, "pad": 1.5}
            axes.text(
                *middle,
                short(", ".join(words_of_pair)),
                fontsize=7,
                ha="center",
                va="center",
                bbox=box,
                zorder=5,
            )


def _lake_tags(basin: Basin, n: int, names_users: bool) -> str:
    network = basin.network
    has = {
        "evaporates": network.depth[n].any(),
        "rule curve": network.has_target[n],
        "flood damage": network.spill_cost[n],
        "water from outside": (network.target[network.transfers.source < 0] == n).any(),
    }
    tags = ", ".join(tag for tag, is_there in has.items() if is_there)
    users = [user or "a user" for at, user in network.releases.names if at == network.names[n]]
    supplies = f"\nsupplies {short(listing(users, 3), 40)}" if names_users and users else ""
    return supplies + (f"\n({tags})" if tags else "")


def _clear_side(node: int, flows: Flows, points: Array) -> tuple[int, int]:
    """Of below, above, right and left, the side furthest from the node's links."""
    others = [a + b - node for (a, b), flow in flows.items() if flow and node in (a, b)]
    towards = [points[other] - points[node] if other >= 0 else _OUTWARD for other in others]

    def crowding(side: tuple[int, int]) -> float:
        return max([0.5, *(way @ side / (np.hypot(*way) or 1) for way in towards)])

    return min(((0, -1), (0, 1), (1, 0), (-1, 0)), key=crowding)


def _key(capacity: Array, flows: Flows, widest: float, unit: str) -> list[Line2D]:
    label = f"area: capacity, up to {amount(capacity.max(), unit)}"
    keys = [Line2D([], [], marker="o", ms=10, color=SKY, mec=GREY, linestyle="", label=label)]
    if most := max(flows.values(), default=0):
        label = f"width: season's flow, up to {amount(most, unit)}"
        keys.append(Line2D([], [], color=BLUE, linewidth=widest, label=label))
    if not all(flows.values()):
        keys.append(Line2D([], [], color=_UNUSED, linestyle=":", label="unused link"))
    if (capacity == 0).any():
        keys.append(Line2D([], [], marker="s", color=GREY, linestyle="", label="junction"))
    return keys


def network_figure(basin: Basin, sent: Array | None = None) -> Figure:
    """`sent` is a plan's flow in each link and period. Without one, the users are named instead."""
    capacity = np.array([row.capacity for row in basin.reservoirs])
    drawn = np.sort(np.argsort(-capacity, kind="stable")[:_MOST_DRAWN])
    capacity, flows = capacity[drawn], _season_flows(basin, sent, drawn)
    many = len(drawn) > 20
    height = 9.0 if many else 2.2 if len(drawn) <= 2 else 4.6
    box = np.array([WIDTH - 2.2, height - 1.4])
    ways = _side_flows(basin, drawn)
    points = _positions(
        len(drawn), [pair for pair in flows if pair[1] >= 0] + ways["spill passed on"]
    )
    points = _spread(points, box, min(1.2, 0.85 * np.sqrt(box.prod() / len(drawn))))
    radius = np.maximum((13 if many else 24) * np.sqrt(capacity / (capacity.max() or 1)), 3)

    figure = new_figure(height)
    axes = figure.add_subplot()
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    axes.set(xlim=(x - WIDTH / 2, x + WIDTH / 2), ylim=(y - height / 2 + 0.1, y + height / 2 - 0.1))
    axes.axis("off")
    widest = 1.5 if sent is None else 3.5 if many else 6
    _draw_links(axes, flows, points, radius, widest)
    side_keys = _draw_side_flows(axes, ways, points, radius)
    if not many:
        _label_links(axes, basin, drawn, points)
    for kind, marker, colour in ((capacity > 0, "o", SKY), (capacity == 0, "s", GREY)):
        area = (2 * radius[kind]) ** 2
        axes.scatter(
            points[kind, 0], points[kind, 1], area, colour, marker=marker, ec=GREY, zorder=3
        )
    for node in np.argsort(-capacity, kind="stable")[:_MOST_NAMED].tolist():
        right, up = _clear_side(node, flows, points)
        axes.annotate(
            short(basin.reservoirs[drawn[node]].name, 14 if many else 30)
            + ("" if many else _lake_tags(basin, drawn[node], names_users=sent is None)),
            tuple(points[node]),
            xytext=(right * (radius[node] + 2), up * (radius[node] + 2)),
            textcoords="offset points",
            ha=("center", "left", "right")[right],
            va=("center", "bottom", "top")[up],
            fontsize=6.5 if many else 9,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.6},
            zorder=4,
        )
    keys = (
        _key(capacity, {} if sent is None else flows, widest, basin.settings.volume_unit)
        + side_keys
    )
    figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 4), fontsize=8)
    if len(drawn) < len(basin.reservoirs):
        axes.set_title(f"The {len(drawn)} largest of {len(basin.reservoirs):,} reservoirs")
    return figure
