"""Running plans on common seasons, whether they are fixed or operated."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from basinplan import progress
from basinplan.basin.basin import Basin
from basinplan.planning.plan import OperatedSeasons, Plan
from basinplan.policies.methods import BASELINE, RULES
from basinplan.simulation.monte_carlo import draws, follow_schedules
from basinplan.simulation.outcome import Outcome, rules_fields
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.statistics import Moments
from basinplan.studies.operation import operate_again, with_operation

FixedOrOperated = Schedule | OperatedSeasons


class Evaluation(NamedTuple):
    outcomes: dict[str, Outcome]
    merit: dict[str, float]  # mean profits that are fair to rank, though seasons may differ


def judge_plans(
    basin: Basin,
    plans: Mapping[str, Plan],
    samples: int,
    seed: int,
    others: Mapping[str, FixedOrOperated] | None = None,
) -> tuple[dict[str, Plan], Evaluation]:
    """The plans, operated where they adapt, and how each of them and of the `others` fares."""
    plans = {name: with_operation(plan, samples) for name, plan in plans.items()}
    policies = {name: plan.operation or plan.schedule for name, plan in plans.items()}
    return plans, judge(basin, policies | dict(others or {}), samples, seed, plans.get(RULES))


def judge(
    basin: Basin,
    policies: Mapping[str, FixedOrOperated],
    samples: int,
    seed: int,
    rules: Plan | None = None,
) -> Evaluation:
    """Schedules meet every season. Operation may have met fewer, so they meet those again too,
    and it is compared with them on the same ones. `rules` is the plan of one of the policies."""
    fixed = {name: each for name, each in policies.items() if isinstance(each, Schedule)}
    total = len(basin.sequences) if basin.sequences else samples
    with progress.stage("Simulating", total) as show:
        outcomes = follow_schedules(fixed, draws(basin, samples, seed), BASELINE, show)
    merit = {name: _mean(outcome) for name, outcome in outcomes.items()}
    best_fixed = max(merit, key=merit.__getitem__, default=None)
    over_rules: dict[str, Moments] = {}
    for name, seasons in policies.items():
        if isinstance(seasons, Schedule):
            continue
        outcomes[name] = outcome = seasons.outcome.without_gain()
        beside = follow_schedules(fixed, [(seasons.trace.seasons(basin.network), seasons.counts)])
        if baseline := beside.get(BASELINE):
            outcome.add_gain_over(baseline)
        merit[name] = _mean(outcome)
        if best_fixed:
            merit[name] += merit[best_fixed] - _mean(beside[best_fixed])
        if rules and rules.operation:
            # The schedules have just met the rules' seasons. Other operation has met its own.
            is_rules = seasons is rules.operation
            rivals = beside if is_rules else {name: outcome}
            theirs = outcome if is_rules else _on_the_same_seasons(rules, seasons)
            over_rules |= {each: rival.gain_over(theirs) for each, rival in rivals.items()}
    for name, gain in over_rules.items():
        lead = outcomes[RULES].gain.get("carry_over")
        is_harder = lead is None or beats(merit[RULES], merit[RULES] - lead.mean)
        outcomes[name].over_rules = rules_fields(gain.mean, *gain.interval, is_harder)
    return Evaluation({name: outcomes[name] for name in policies}, {n: merit[n] for n in policies})


def _on_the_same_seasons(rules: Plan, seasons: OperatedSeasons) -> Outcome:
    own = rules.operation
    if own and np.array_equal(own.trace.inflow, seasons.trace.inflow):
        return own.outcome
    return operate_again(rules, seasons).outcome


def _mean(outcome: Outcome) -> float:
    return outcome.profit["carry_over"].mean


def beats(profit: float, other: float) -> bool:
    """By more than rounding."""
    return other < profit - 1e-9 * abs(profit)


def best_of(merit: Mapping[str, float], preferred: str = "") -> str:
    """The highest. Among equals it is the preferred one, or else the first."""
    highest = max(merit.values())
    equals = [name for name, each in merit.items() if not beats(highest, each)]
    return preferred if preferred in equals else equals[0]
