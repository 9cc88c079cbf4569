"""What an adaptive plan comes to when it is operated, which is what the method is judged by."""

from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.scales import negligible_volume
from basinplan.errors import SolverError, amount
from basinplan.planning.operator import Operator, lookahead, seconds_per_season
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.verification import Paths, largest_violation
from basinplan.simulation import monte_carlo
from basinplan.simulation.decision import Decision, Operated
from basinplan.simulation.ledger import live_through
from basinplan.simulation.monte_carlo import SAMPLES, Outcome
from basinplan.simulation.operation import Operation

_SECONDS = 6.0  # of operation, by the rough estimate, unless more seasons are asked for
_FEWEST, _MOST = 10, 1000


def operated_seasons(
    basin: Basin, options: PlanOptions, samples: int = SAMPLES
) -> tuple[Array, Array]:
    """As many of the common seasons as is practical, and their counts."""
    seconds = _SECONDS * (3 if basin.sequences else 1)  # a record is worth running whole
    practical = int(np.clip(seconds / seconds_per_season(basin, options), _FEWEST, _MOST))
    return monte_carlo.first_seasons(
        basin, samples, options.seed, options.operated_seasons or practical
    )


def check_operation(decision: Decision, inflow: Array, operated: Operated) -> float:
    """The independent check, on what operation delivered and sent. Returns the worst miss."""
    basin = decision.basin
    trace = Operation.of(basin.network, *operated[:2], as_planned=True).run(inflow)
    violation, limit = largest_violation(decision, Paths(inflow.T, trace, operated))
    if violation > 10 * negligible_volume(basin) + 1e-12 * float(np.abs(trace.volume).max()):
        size = amount(violation, basin.settings.volume_unit)
        raise SolverError(f"Operation misses {limit} by {size}, so it is not shown.")
    return violation


def operate(decision: Decision, options: PlanOptions, inflow: Array) -> Operated:
    operated = Operator(decision.basin, options).run(decision.release, inflow)
    if not options.model_for("adaptive").is_edited:
        check_operation(decision, inflow, operated)
    return operated


def with_operation(plan: Plan, samples: int = SAMPLES) -> Plan:
    inflow, counts = operated_seasons(plan.basin, plan.choices, samples)
    return as_operated(plan, inflow, counts, operate(plan.decision, plan.choices, inflow))


def as_operated(plan: Plan, inflow: Array, counts: Array, operated: Operated) -> Plan:
    """The plan with the means of operation in its tables, in place of the program's foresight."""
    outcome, share = Outcome(plan.decision, operated), counts / counts.sum()
    monte_carlo.meet({"adaptive": outcome}, inflow.T, counts)
    summary: dict[str, Any] = outcome.summary()
    figures = {k: v for k, v in summary.pop("carry_over").items() if not k.startswith("difference")}
    figures |= {
        key: summary[key] for key in ("seasons", "promise_kept_chance", "water_bought", "users")
    }
    figures |= {
        "in_sample": bool(plan.basin.sequences),
        "lookahead": lookahead(plan.basin, plan.choices),
    }
    trace = live_through(plan.decision, inflow, operated).trace
    means = {
        "inflow": inflow.T,
        "volume": trace.volume,
        "spill": trace.spill,
        "bought": trace.bought,
    }
    return replace(
        plan,
        decision=replace(plan.decision, flow=operated.flow @ share),
        paths=plan.paths | {name: (each @ share).T for name, each in means.items()},
        delivered=operated.delivered @ share,
        operated=figures,
        operation=(inflow, counts, operated),
    )
