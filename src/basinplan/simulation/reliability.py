"""How well each reservoir keeps its promises. A period fails if water has to be bought in it."""

from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.scales import negligible_volume


class Reliability:
    def __init__(self, basin: Basin) -> None:
        self.names, self.periods = basin.network.names, basin.periods
        self.negligible = negligible_volume(basin)
        self.seasons = 0.0
        (
            self.failures,
            self.with_next,
            self.repeats,
            self.bought,
            self.unmet,
            self.promised,
            self.top_up,
        ) = np.zeros((7, len(self.names)))
        self._failed = np.zeros(0, bool)

    def add_period(self, t: int, bought: Array, outflow: Array, weight: Array) -> None:
        """Periods come in order. Volumes are [reservoir, season]; `outflow` may be one column."""
        failed = bought > self.negligible
        failures = _total(failed, weight)
        self.failures += failures
        if t < self.periods - 1:
            self.with_next += failures
        if t:
            self.repeats += _total(failed & self._failed, weight)
        self._failed = failed
        self.bought += _total(bought, weight)
        self.unmet += _total(np.minimum(bought, outflow), weight)
        self.promised += (
            outflow[:, 0] * weight.sum() if outflow.shape[1] == 1 else _total(outflow, weight)
        )

    def add_end(self, top_up: Array, weight: Array) -> None:
        self.top_up += _total(top_up, weight)
        self.seasons += weight.sum()

    def by_reservoir(self) -> dict[str, dict[str, Any]]:
        """NaN where there is nothing to measure: no promise, or no failure."""

        def ratio(part: Array, whole: Array, least: float = 0) -> Array:
            return part / np.where(whole > least, whole, np.nan)

        metrics = {
            "time_reliability": 1 - self.failures / (self.seasons * self.periods),
            "volume_reliability": 1
            - ratio(self.unmet, self.promised, self.negligible * self.seasons),
            "resilience": 1 - ratio(self.repeats, self.with_next),
            "vulnerability": ratio(self.bought, self.failures),
            "water_bought": (self.bought + self.top_up) / self.seasons,
        }
        return {
            name: {key: float(each[n]) for key, each in metrics.items()}
            for n, name in enumerate(self.names)
        }


def _total(values: Array, weight: Array) -> Array:
    return np.einsum("ns,s->n", values, weight)


def user_service(
    basin: Basin, promised: Array, delivered: Array, share: Array
) -> list[dict[str, Any]]:
    """Each user's season. Volumes are [entry, season], and `share` weighs the seasons."""
    releases, negligible = basin.network.releases, negligible_volume(basin)
    entries: dict[tuple[str, str], list[int]] = {}
    for n, key in enumerate(releases.keys):
        entries.setdefault(key[:2], []).append(n)
    promised = np.broadcast_to(promised, delivered.shape)
    users = []
    for (reservoir, user), own in entries.items():
        change = delivered[own] - promised[own]
        cut = np.where(change < -negligible, -change, 0).sum(axis=0)
        chance = float(share[cut > 0].sum())
        users.append(
            {
                "reservoir": reservoir,
                "user": user,
                "demand": float(releases.maximum[own].sum()),
                "promised": float(promised[own].sum(axis=0) @ share),
                "delivered": float(delivered[own].sum(axis=0) @ share),
                "cut_chance": chance,
                "cut_size": float(cut @ share / chance) if chance else 0.0,
                "late": float(np.maximum(change, 0).sum(axis=0) @ share),
            }
        )
    return users
