"""The allocation table: what to promise from each opening storage."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_volumes
from basinplan.errors import bad_input
from basinplan.evaluation.comparison import judge
from basinplan.evaluation.parallel import Executor, Progress
from basinplan.files.read import PathLike
from basinplan.planning.options import PlanOptions, prepare
from basinplan.planning.planner import plan_or_buy
from basinplan.simulation import monte_carlo
from basinplan.simulation.monte_carlo import SAMPLES
from basinplan.simulation.reliability import user_service

if TYPE_CHECKING:
    import pandas as pd

SHARES = (0.05, 0.2, 0.4, 0.6, 0.8, 1.0)


@dataclass(frozen=True)
class _Opening:
    basin: Basin
    shares: tuple[float, ...]
    method: str
    options: PlanOptions
    samples: int

    def __call__(self, number: int) -> list[dict[str, Any]]:
        network, share = self.basin.network, self.shares[number]
        full = np.maximum(network.capacity[:, -1], network.dead)
        basin = with_volumes(self.basin, network.dead + share * (full - network.dead))
        plan, forced = plan_or_buy(basin, self.method, self.options)
        seen = judge(basin, {self.method: plan}, self.samples, self.options.seed)[
            self.method
        ].summary()
        promised = plan.decision.release[:, None]
        users = seen.get("users") or user_service(basin, promised, promised, np.ones(1))
        return [
            {
                "opening_share": share,
                "opening_storage": float(basin.network.initial.sum()),
                "reservoir": user["reservoir"],
                "user": user["user"],
                "demand": user["demand"],
                "promised": user["promised"],
                "share_of_demand": user["promised"] / user["demand"] if user["demand"] else np.nan,
                "cut_chance": user["cut_chance"],
                "promise_kept_chance": seen["promise_kept_chance"],
                "final_storage": seen["final_storage"],
                "mean_profit": seen["carry_over"]["mean_profit"],
                "seasons": seen["seasons"],
                "forced": forced,
            }
            for user in users
        ]


def allocation_rows(
    basin: Basin,
    method: str,
    options: PlanOptions,
    samples: int,
    executor: Executor,
    shares: Iterable[float] = SHARES,
) -> list[dict[str, Any]]:
    task = _Opening(basin, tuple(map(float, shares)), method, options, samples)
    if not task.shares or not all(0 <= share <= 1 for share in task.shares):
        raise bad_input("an opening share is missing or out of range", "Give shares from 0 to 1.")
    if not basin.demands:
        raise bad_input("the basin has no users to allocate to", "Add demands.csv.")
    identity = ("allocation", basin.digest, basin.model_data, task.shares, method, options, samples)
    return [
        row for rows in executor.run(task, len(task.shares), identity, "Allocating") for row in rows
    ]


def allocation(
    basin: Basin | PathLike,
    method: str | None = None,
    *,
    shares: Iterable[float] = SHARES,
    samples: int = SAMPLES,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """A row for each user and opening storage. `shares` are of the storage above dead."""
    import pandas as pd

    basin, chosen = prepare(basin, options)
    monte_carlo.check_sampling(samples, chosen.seed)
    executor = Executor(workers, scheduler, progress)
    return pd.DataFrame(
        allocation_rows(basin, chosen.one_method(method), chosen, samples, executor, shares)
    )
