"""A basin's turbines, outlets, ratios and shares as the sets and parameters of the models."""

from collections import Counter
from typing import Any

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.network import Network
from basinplan.basin.terms.term import Target
from basinplan.errors import InfeasibleError

Data = dict[str, Any]


def turbine_data(basin: Basin, may_buy: bool) -> Data:
    """Energy that has no price needs no place in a program. It follows from the plan."""
    turbines = basin.network.turbines
    lines: dict[Any, tuple[float, float]] = {}
    bends: dict[Any, tuple[float, float]] = {}
    priced = {turbines.keys[k]: k for k in np.flatnonzero(turbines.price).tolist()}
    for arc, k in priced.items():
        least, most = basin.network.volume_range[turbines.source[k]]
        # Without the water that is bought, a lake could close a period at less than nothing.
        own_lines, own_bends = turbines.tables[k].as_lines(-np.inf if may_buy else least, most)
        lines |= {(*arc, j): line for j, line in enumerate(own_lines, 1)}
        bends |= {(*arc, j): bend for j, bend in enumerate(own_bends, 1)}
    figures = {
        "energy_price": turbines.price,
        "energy_factor": turbines.factor,
        "most_energy": turbines.most,
        "highest_head": turbines.highest_head,
    }
    return {
        "TURBINES": {None: list(priced)},
        "HEAD_LINES": {None: list(lines)},
        "head_line": lines,
        "HEAD_BENDS": {None: list(bends)},
        "head_bend": bends,
    } | {name: {arc: float(of[k]) for arc, k in priced.items()} for name, of in figures.items()}


def outlet_data(network: Network) -> Data:
    lines, counts = {}, Counter[int]()
    for entry, *line in network.terms.lines(Target.CAPACITY):
        counts[entry] += 1
        lines[*network.transfers.keys[entry], counts[entry]] = tuple(line)
    return {"OUTLET_LINES": {None: list(lines)}, "outlet_line": lines}


def ratio_data(basin: Basin) -> Data:
    network, terms = basin.network, {}
    row = {id(limit): number for number, limit in enumerate(basin.limits, 1)}
    for cap in network.caps:
        limit = cap.limit
        own, other = limit.so_far or (0.0, 0.0)
        for side, multiple in (("minimum", limit.minimum), ("maximum", limit.maximum)):
            if not limit.per or multiple == (0 if side == "minimum" else np.inf):
                continue
            users = _weights(network.releases.keys, cap.releases, cap.per_releases, multiple)
            arcs = _weights(network.transfers.keys, cap.flows, cap.per_flows, multiple)
            owed = multiple * other - own
            if users or arcs:
                terms[side, limit.group, cap.first, cap.last, row[id(limit)]] = users, arcs, owed
            elif owed * (1 if side == "minimum" else -1) > 1e-6 * (own + other):
                raise InfeasibleError(
                    f"The basin is infeasible: group {limit.group} has already missed its {side} "
                    f"ratio to {limit.per}, and neither takes any more water."
                )
    return {"GROUP_RATIOS": {None: list(terms)}, "ratio_terms": terms}


def _weights(keys: Any, own: Any, other: Any, multiple: float) -> dict[Any, float]:
    """A user or link may be in both groups."""
    weights = dict.fromkeys(own.tolist(), 1.0)
    for n in other.tolist():
        weights[n] = weights.get(n, 0.0) - multiple
    return {keys[n]: weight for n, weight in weights.items() if weight}


def one_share_data(network: Network) -> Data:
    keys = network.releases.keys
    later = {keys[a]: keys[b][-1] for a, b in network.same_share.tolist()}
    return {"ONE_SHARE": {None: list(later)}, "next_share_period": later}
