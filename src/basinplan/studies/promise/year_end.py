"""Ramps across the year's end: a season must close at flows from which the next can start."""

import math
from dataclasses import replace

from basinplan.basin.basin import Basin
from basinplan.basin.rows import Link


def with_closing_flows(basin: Basin) -> tuple[Basin, list[Link]]:
    """The basin with its last period's flows narrowed where need be, and the rows that were."""
    links, last = basin.network.transfers, basin.periods
    by_link: dict[tuple[str, ...], dict[int, Link]] = {}
    for row, key in zip(links.rows, links.keys, strict=True):
        by_link.setdefault(row.key, {})[key[-1]] = row
    narrowed = {}
    for key, rows in by_link.items():
        # What a formula will allow next season is not known.
        if last not in rows or any(math.isnan(row.minimum + row.capacity) for row in rows.values()):
            continue
        low, high = _closing_range(rows, last)
        if low <= high and (low, high) != (rows[last].minimum, rows[last].capacity):
            narrowed[key] = replace(rows[last], period=last, minimum=low, capacity=high)
    if not narrowed:
        return basin, []
    # Each takes the place of its link's row for the last period, or follows the row for all.
    rows_in_order = []
    for row in basin.links:
        if row.key not in narrowed or row.period != last:
            rows_in_order.append(row)
        if row.key in narrowed and row is by_link[row.key][last]:
            rows_in_order.append(narrowed[row.key])
    return replace(basin, links=tuple(rows_in_order)), list(narrowed.values())


def _closing_range(rows: dict[int, Link], periods: int) -> tuple[float, float]:
    """The last period's flows from which every later period's limits can be reached in time.

    Going back from the end of next season, each period's range is its own limits, within a ramp
    of the range that follows. A link carries nothing in a period for which it has no row.
    """
    low, high = rows[periods].minimum, rows[periods].capacity
    for period in range(periods, 0, -1):
        ramp = rows[period].ramp if period in rows else math.inf
        before = rows.get(period - 1 or periods)
        least, most = (before.minimum, before.capacity) if before else (0.0, 0.0)
        low, high = max(least, low - ramp), min(most, high + ramp)
    return low, high
