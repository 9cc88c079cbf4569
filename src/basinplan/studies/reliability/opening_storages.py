"""What the rules deliver in a season, from each of some opening storages."""

from typing import Any

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions
from basinplan.policies.methods import RULES, method_named
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.state import State
from basinplan.simulation.statistics import weighted_percentile
from basinplan.studies.operated_periods import PeriodRecorder
from basinplan.studies.operation import common_seasons, operate_on
from basinplan.studies.promise.allocation import SHARES, opening_volumes


def delivered_from_each_opening(
    basin: Basin, options: PlanOptions, reliability: float
) -> list[dict[str, Any]]:
    """A row for each storage and user, with the share of its demand that is reached so often."""
    method, rules, network = method_named(RULES), Rules(basin, options), basin.network
    (seasons, counts), rows = common_seasons(method, basin, options), []
    probability = counts / counts.sum()
    for share in SHARES:
        start, seen = (
            State.observed(network, 0, opening_volumes(network, share)),
            PeriodRecorder(network),
        )
        operate_on(method, basin, start, options, seasons, counts, policy=rules, also=[seen])
        lived = seen.periods
        demand = lived.demand.sum(axis=0)
        met = lived.delivered.sum(axis=0) / np.where(demand > 0, demand, np.nan)
        reached = weighted_percentile(met, probability, 1 - reliability)
        in_force = np.flatnonzero(lived.in_force[0].all(axis=1))
        whole = {
            "opening_share": share,
            "opening_storage": float(start.volume.sum()),
            "stages": [basin.drought_stages.names[n] for n in in_force],
            "final_storage": float(lived.volume[-1].sum(axis=0) @ probability),
            "seasons": len(counts),
        }
        rows += [
            whole
            | {"reservoir": reservoir, "user": user, "demand": float(asked), "share": float(own)}
            for (reservoir, user), asked, own in zip(
                network.releases.names, demand @ probability, reached, strict=True
            )
        ]
    return rows
