"""The ranks of an assured promise: users, requests, and reserves that have a priority."""

from collections import defaultdict
from typing import Any

import numpy as np

from basinplan.basin.network import Network

_BEFORE_ITS_RANK = 0.5  # only earlier priorities may draw on a reserve, so it precedes its own


def share_data(network: Network) -> dict[str, Any]:
    """It also lifts the minimums and final volumes that are served at a rank instead."""
    users, links, names = network.releases, network.transfers, network.names
    requests: dict[int, tuple[Any, ...]] = {}

    def ask(
        variable: str, index: tuple[Any, ...], floor: float, wanted: float, priority: float
    ) -> None:
        if wanted > floor:
            requests[len(requests) + 1] = (
                variable,
                index,
                float(floor),
                float(wanted - floor),
                priority,
            )

    is_request, is_ranked = network.is_request, ~np.isnan(network.priority)
    for n in np.flatnonzero(is_request):
        ask("flow", links.keys[n], 0, links.minimum[n], int(network.link_priority[n]))
    for n in np.flatnonzero(is_ranked):
        dead, priority = network.dead[n], int(network.priority[n])
        for t, target in enumerate(network.rule_curve[n], 1):
            ask("volume", (names[n], t), dead, target, priority)
        ask(
            "volume",
            (names[n], network.periods),
            dead,
            network.final[n],
            priority - _BEFORE_ITS_RANK,
        )

    of_users = np.array([row.priority for row in users.rows], int)
    asked: dict[float, float] = defaultdict(float)
    for priority in np.unique(of_users).tolist():
        asked[priority] += float(users.maximum[of_users == priority].sum())
    for *_, size, priority in requests.values():
        asked[priority] += size
    return {
        "PRIORITIES": {None: sorted(asked)},
        "user_priority": dict(zip(users.keys, of_users.tolist(), strict=True)),
        "priority_demand": dict(asked),
        "RANKED_REQUESTS": {None: list(requests)},
        "ranked_request": requests,
        "link_minimum": dict(
            zip(links.keys, np.where(is_request, 0, links.minimum).tolist(), strict=True)
        ),
        "final": dict(zip(names, np.where(is_ranked, 0, network.final).tolist(), strict=True)),
    }
