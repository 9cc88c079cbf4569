"""The rows of shortfall.csv, as a cost for each reservoir and period."""

from collections.abc import Sequence

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.curves import Curves, ShortfallCost, cost_terms
from basinplan.basin.rows import Shortfall

_NO_PRICE = Shortfall("", None, np.inf, 0.0)


def shortfall_cost(rows: Sequence[Shortfall], index: dict[str, int], periods: int) -> ShortfallCost:
    groups = shortfall_groups(rows or [_NO_PRICE])
    later = max(map(len, groups.values())) - 1
    start, rise = np.zeros((2, len(groups), later))
    for number, tiers in enumerate(groups.values()):
        start[number, : len(tiers) - 1] = [tier.up_to for tier in tiers[:-1]]
        rise[number, : len(tiers) - 1] = np.diff([tier.cost for tier in tiers])
    first = Curves.of([cost_terms(g[0].shape, g[0].cost, g[0].curvature) for g in groups.values()])
    chosen = choose_groups(list(groups), index, periods)
    return ShortfallCost(first[chosen], start[chosen], rise[chosen])


def shortfall_groups(rows: Sequence[Shortfall]) -> dict[tuple[str, int | None], list[Shortfall]]:
    groups: dict[tuple[str, int | None], list[Shortfall]] = {}
    for row in sorted(rows, key=lambda row: row.up_to):
        groups.setdefault((row.reservoir, row.period), []).append(row)
    return groups


def choose_groups(keys: list[tuple[str, int | None]], index: dict[str, int], periods: int) -> Array:
    """Which group of shortfall rows holds for each reservoir and period; -1 for none."""
    chosen = np.full((len(index), periods), -1)
    general_first = sorted(enumerate(keys), key=lambda item: (bool(item[1][0]), bool(item[1][1])))
    for number, (reservoir, period) in general_first:
        if (reservoir and reservoir not in index) or not 1 <= (period or 1) <= periods:
            continue
        chosen[index.get(reservoir, slice(None)), period - 1 if period else slice(None)] = number
    return chosen
