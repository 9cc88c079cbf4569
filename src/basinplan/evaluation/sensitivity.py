"""What a board asks next: what is worth enlarging, and what caution costs."""

from dataclasses import dataclass, replace

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.changes import FACTORS
from basinplan.basin.rows import link_label
from basinplan.basin.scales import negligible_volume
from basinplan.evaluation.methods import sequence_count
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.planning.planner import make_plan
from basinplan.simulation import monte_carlo
from basinplan.simulation.statistics import TAIL

GROWTH = 0.1
_MOST_TRIED = 6  # of each kind
_MOST_FOR_CVAR = 30_000  # sequence-reservoir-periods


@dataclass(frozen=True)
class Enlargement:
    label: str
    added: float  # volume, or volume a period for a link
    gain: float


def enlargements(plan: Plan, options: PlanOptions) -> list[Enlargement]:
    """The gain in planned profit from a tenth more capacity, best first.

    Water values only shortlist the candidates. They hold for one unit, so each is planned afresh.
    """
    found = []
    options = replace(options, keep_ties=True)
    for label, added, larger in _larger_links(plan) + _larger_reservoirs(plan):
        gain = make_plan(larger, plan.method, options).profit - plan.profit
        if gain > 1e-6 * abs(plan.objective) + (plan.gap or 0):
            found.append(Enlargement(label, added, gain))
    return sorted(found, key=lambda each: -each.gain)


def _shortlist(promise: dict) -> list:
    return sorted(promise, key=lambda key: -promise[key])[:_MOST_TRIED]


def _larger_links(plan: Plan) -> list[tuple[str, float, Basin]]:
    basin, flow = plan.basin, plan.decision.flow
    network, links = basin.network, basin.network.transfers
    value = np.vstack([np.nan_to_num(plan.paths["water_value"]), np.zeros(basin.periods)])
    margin = (1 - network.loss) * value[network.target, links.period] - value[
        links.source, links.period
    ]
    margin -= links.curves.derivative(flow)
    promise: dict[tuple[str, ...], float] = {}
    for n in np.flatnonzero(
        (flow >= links.maximum - negligible_volume(basin)) & (links.maximum > 0)
    ):
        key = links.keys[n][:3]
        promise[key] = promise.get(key, 0) + max(margin[n], 0) * links.maximum[n]
    options = []
    for key in _shortlist(promise):
        rows = tuple(
            replace(r, capacity=r.capacity * (1 + GROWTH)) if r.key == key else r
            for r in basin.links
        )
        size = max(row.capacity for row in basin.links if row.key == key and row.capacity < np.inf)
        options.append((f"Link {link_label(*key)}", GROWTH * size, replace(basin, links=rows)))
    return options


def _larger_reservoirs(plan: Plan) -> list[tuple[str, float, Basin]]:
    basin, network = plan.basin, plan.basin.network
    full = (plan.paths["volume"] >= network.capacity - negligible_volume(basin)) | (
        plan.paths["spill"] > 0
    )
    rise = np.diff(np.nan_to_num(plan.paths["water_value"]), axis=1, append=0)
    estimate = (np.maximum(rise, 0) * full * network.capacity).sum(axis=1)
    promise = {
        row: estimate[n] for n, row in enumerate(basin.reservoirs) if row.capacity and full[n].any()
    }
    options = []
    for chosen in _shortlist(promise):
        added = GROWTH * chosen.capacity
        rows = tuple(
            replace(r, capacity=r.capacity + added) if r is chosen else r for r in basin.reservoirs
        )
        storage = tuple(
            replace(r, capacity=r.capacity + added)
            if r.reservoir == chosen.name and r.capacity is not None
            else r
            for r in basin.storage
        )
        options.append(
            (f"Reservoir {chosen.name}", added, replace(basin, reservoirs=rows, storage=storage))
        )
    return options


@dataclass(frozen=True)
class Frontier:
    dial: str
    settings: list[float]
    mean_profit: list[float]
    worst_profit: list[float]  # the mean of the worst 5%


def frontier(basin: Basin, options: PlanOptions, samples: int) -> Frontier | None:
    """Carry-over profit as plans grow more cautious, on the draws of the comparison."""
    size, edited = (
        sequence_count(basin, options) * basin.network.capacity.size,
        [f.method for f in options.model],
    )
    if "scenario" in edited or (not edited and size <= _MOST_FOR_CVAR):
        dial, settings = "weight on the worst 5% of seasons", [0, 0.1, 0.25, 0.5, 0.75, 0.95]
        # Breaking ties doubles the time of a CVaR plan, and only its profits are shown.
        cautious = (
            replace(options, cvar_weight=weight, cvar_level=1 - TAIL, keep_ties=weight > 0)
            for weight in settings
        )
        plans = [make_plan(basin, "scenario", each) for each in cautious]
    elif edited and "stochastic" not in edited:
        return None  # neither of these dials would obey the user's additions
    else:
        dial, settings = "multiple of the shortfall price used in planning", [0.5, 0.7, 1, 1.5, 2.5]
        plans = [
            make_plan(FACTORS["shortfall_cost"](basin, each), "stochastic", options)
            for each in settings
        ]
    decisions = {
        str(n): replace(plan.decision, basin=basin, inflow=None) for n, plan in enumerate(plans)
    }
    outcomes = monte_carlo.run(basin, decisions, samples, options.seed).values()
    profits = [outcome.profit["carry_over"] for outcome in outcomes]
    return Frontier(dial, settings, [p.mean for p in profits], [p.worst_mean for p in profits])
