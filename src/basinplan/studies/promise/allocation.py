"""The allocation table: what to promise from each opening storage."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_volumes
from basinplan.basin.date_notes import shared_limit_notes
from basinplan.basin.network import Network
from basinplan.errors import bad_input
from basinplan.files.read import PathLike
from basinplan.frames import DataFrame, data_frame
from basinplan.parallel.executor import Executor, Progress
from basinplan.planning.options import Options, PlanOptions, lists_options, prepare_ahead
from basinplan.policies.choice import one_method
from basinplan.policies.method import Method
from basinplan.simulation.monte_carlo import SAMPLES, check_sampling
from basinplan.studies.merged_warnings import merged_warnings
from basinplan.studies.promise.judging import judge_plans

SHARES = (0.05, 0.2, 0.4, 0.6, 0.8, 1.0)

AllocationRows = tuple[list[dict[str, Any]], tuple[str, ...]]  # and the warnings of their plans


def opening_volumes(network: Network, share: float) -> Array:
    """With that share of each reservoir's room above dead storage."""
    return network.dead + share * np.maximum(network.capacity[:, -1] - network.dead, 0)


@dataclass(frozen=True)
class _Opening:
    basin: Basin
    shares: tuple[float, ...]
    method: Method
    options: PlanOptions
    samples: int

    def __call__(self, number: int) -> AllocationRows:
        share = self.shares[number]
        volumes = opening_volumes(self.basin.network, share)
        basin = with_volumes(self.method.reads(self.basin), volumes)
        plan, forced = self.method.plan_or_buy(basin, self.options)
        plans, judged = judge_plans(basin, {plan.method: plan}, self.samples, self.options.seed)
        outcome = judged.outcomes[plan.method]
        seen, users = outcome.summary(), outcome.reliability.by_user()
        rows = [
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
                **basin.if_priced(mean_profit=outcome.profit["carry_over"].mean),
                "seasons": seen["seasons"],
                **basin.if_priced(forced=forced),
            }
            for user in users
        ]
        if not self.method.buys:
            rows = [row | {"reserve_chance": seen["reserve_chance"]} for row in rows]
        return rows, plans[plan.method].warnings


def start_allocation(
    basin: Basin,
    method: Method,
    options: PlanOptions,
    samples: int,
    executor: Executor,
    shares: Iterable[float] = SHARES,
) -> Callable[[], AllocationRows]:
    """A function that waits for the table's rows."""
    task = _Opening(basin, tuple(map(float, shares)), method, options, samples)
    if not task.shares or not all(0 <= share <= 1 for share in task.shares):
        raise bad_input("an opening share is missing or out of range", "Give shares from 0 to 1.")
    if not basin.demands:
        raise bad_input("the basin has no users to allocate to", "Add demands.csv.")
    identity = (
        "allocation",
        basin.digest,
        basin.model_data,
        task.shares,
        method.name,
        options,
        samples,
    )
    wait = executor.start(task, len(task.shares), identity, "Allocating from each opening storage")

    def finish() -> AllocationRows:
        results = wait()
        warnings = merged_warnings(
            (method.name, f"opening at {share:.0%}", said)
            for share, (_, said) in zip(task.shares, results, strict=True)
        )
        return [row for rows, _ in results for row in rows], warnings

    return finish


@lists_options
def allocation(
    basin: Basin | PathLike,
    method: str | None = None,
    *,
    shares: Iterable[float] = SHARES,
    samples: int = SAMPLES,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> DataFrame:
    """What to promise from each opening storage, as a row for each user and storage.

    Args:
        basin: A Basin, or the path to one.
        method: The method that makes each promise.
        shares: The opening storages, as shares of the room above dead storage.
        samples: How many seasons to draw from distributions. Sequences are each run once.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with how many storages are done, and how many there are.
        **options: The options of `plan`.
    """
    basin, chosen = prepare_ahead(basin, options)
    check_sampling(samples, chosen.seed)
    executor = Executor(workers, scheduler, progress)
    planner = one_method(basin, method, chosen)
    finish = start_allocation(basin, planner, chosen, samples, executor, shares)
    rows, warnings = finish()
    table = data_frame(rows)
    notes = planner.advice(basin) + planner.effort(basin, chosen)
    table.attrs = basin.table_messages([*shared_limit_notes(basin), *notes], warnings)
    return table
