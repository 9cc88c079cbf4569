"""A basin's turbines, outlets, ratios and shares as the sets and parameters of the models."""

from typing import Any

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.network import Network
from basinplan.errors import InfeasibleError, InputError, Problem, amount

Data = dict[str, Any]


def volume_range(basin: Basin, n: int) -> tuple[float, float]:
    """The least and the most that a program may hold in the reservoir with this index."""
    network = basin.network
    most = network.capacity[n].max() if basin.settings.overflow_penalty is None else np.inf
    return min(network.lower[n].min(), network.initial[n]), max(most, network.initial[n])


def turbine_data(basin: Basin, may_buy: bool) -> Data:
    """Energy that has no price needs no place in a program. It follows from the plan."""
    turbines = basin.network.turbines
    lines: dict[Any, tuple[float, float]] = {}
    bends: dict[Any, tuple[float, float]] = {}
    priced = {turbines.keys[k]: k for k in np.flatnonzero(turbines.price).tolist()}
    for arc, k in priced.items():
        least, most = volume_range(basin, turbines.source[k])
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


def outlet_data(basin: Basin) -> Data:
    outlets = basin.network.outlets
    lines: dict[Any, tuple[float, float]] = {}
    for arc, table, n in zip(outlets.keys, outlets.tables, outlets.source, strict=True):
        own_lines, bends = table.as_lines(*volume_range(basin, n))
        if bends:
            raise _not_concave(basin, arc[2], bends[0][0])
        lines |= {(*arc, j): line for j, line in enumerate(own_lines, 1)}
    return {"OUTLET_LINES": {None: list(lines)}, "outlet_line": lines}


def _not_concave(basin: Basin, link: str, volume: float) -> InputError:
    place = next(row.place for row in basin.outlets if (row.link, row.volume) == (link, volume))
    message = (
        f"the capacity of {link} bends upward at a volume of {amount(volume)}, and an optimised "
        "plan needs a concave table"
    )
    remedy = (
        "Start the table at the dead storage, and let each stretch rise no faster than the one "
        "before. The rules take any table."
    )
    return InputError([Problem(message, remedy, place.file, place.row, "capacity")])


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
