"""A quick guess at the volumes and stages that the rules will lead to, period after period.

The rules take about as long to decide a period for one run as for a hundred. So one long record is
first followed in the kernel, on bounds that are tabulated from the rules' own, and then all its
periods are decided side by side. A wrong guess costs only time.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.basin.stages import Variants, just_under
from basinplan.basin.terms.term import Readings, Target
from basinplan.policies.rules.period_rules import PeriodRules
from basinplan.policies.rules.policy import Rules
from basinplan.simulation.state import State
from basinplan.simulation.under_rules.guessed_path import Path
from basinplan.solving.lexicographic.kernel.chains import SKIPPED, Patterns, Steps, Switches
from basinplan.solving.lexicographic.kernel.dual_simplex import FAR
from basinplan.solving.lexicographic.simplex import Simplex

_MOST_BOUNDS = 5_000_000  # in the tables; they double with each drought stage


class Predictor:
    """A `Guesser`. To the kernel, volumes are stocks and drought stages are switches.

    Args:
        kinds: The rules for each kind of year. All have the same periods.
    """

    def __init__(self, kinds: Sequence[Rules]) -> None:
        first = kinds[0]
        self._scale, self._switches = first.season.scale, _switches(first)
        self._solvers = [first.period(t).solver for t in range(first.basin.periods)]
        # Each solver has a pattern for each kind of year and set of alike periods that it serves.
        self._pattern = np.zeros((len(kinds), first.basin.periods), int)
        found: dict[Simplex, list[Patterns]] = {solver: [] for solver in self._solvers}
        knots = _knots(first.basin.network)
        for kind, rules in enumerate(kinds):
            for t in np.unique(rules.alike).tolist():
                own = found[self._solvers[t]]
                self._pattern[kind, rules.alike == t] = len(own)
                own.append(_pattern(rules, t, knots))
        self._patterns = {solver: _joined(own) for solver, own in found.items()}

    @staticmethod
    def suits(kinds: Sequence[Rules]) -> bool:
        """Whether it is likely to guess right, and so to save time."""
        first = kinds[0]
        network, bounds = first.basin.network, 0
        if not first.season.stands_alone or len(network.formulas) or network.in_transit.any():
            return False
        for rules in kinds:
            if (rules.basin.periods, rules.season.scale) != (network.periods, first.season.scale):
                return False
            for t in range(network.periods):
                if rules.period(t).solver is not first.period(t).solver:
                    return False
            for t in np.unique(rules.alike).tolist():
                period = rules.period(t)
                if not period.solver.suits_kernel or not period.is_one_solve:
                    return False
                bounds += period.solver.levels.variables
        return bounds * _versions(first).size * 2**network.stage_count <= _MOST_BOUNDS

    def path(
        self, start: State, inflow: Array, kind: Array, is_lived: Array, variant: Array
    ) -> Path:
        years, periods, count, runs = inflow.shape
        assert start.stages is not None
        volume = np.empty((years * periods + 1, count, runs))
        ages = np.empty((len(volume), len(start.stages), runs), np.int64)
        volume[0], ages[0] = start.volume / self._scale, start.stages
        pattern = np.where(is_lived, self._pattern[kind].transpose(0, 2, 1), SKIPPED)
        gain = np.ascontiguousarray(inflow / self._scale)
        steps = Steps(variant, pattern, gain, volume, ages)
        follow = {
            solver: solver.in_chain(self._switches, patterns, steps)
            for solver, patterns in self._patterns.items()
        }
        done = 0
        for solver, stretch in groupby(self._solvers * years):
            length = len(list(stretch))
            follow[solver](range(done, done + length))
            done += length

        rows = np.arange(periods + 1)[:, None] + periods * np.arange(years)

        def by_year(figures: Array) -> Array:
            by_row = figures[rows].transpose(2, 0, 1, 3)
            return by_row.reshape(figures.shape[1], periods + 1, years * runs)

        return Path(by_year(volume) * self._scale, by_year(ages))


def _versions(rules: Rules) -> Variants:
    users, stages = rules.basin.network.releases, rules.basin.drought_stages
    return rules.variants or stages.with_demand_factors(np.ones((len(users), 1)))


def _switches(rules: Rules) -> Switches:
    stages, versions = rules.basin.drought_stages, _versions(rules)
    starts, ends = (
        just_under(levels).transpose(1, 0, 2) / rules.season.scale
        for levels in (versions.below, versions.until)
    )
    periods = rules.basin.periods
    return Switches(
        periods, versions.size, stages.members, stages.stage_of, starts, ends, stages.at_least
    )


def _knots(network: Network) -> Array:
    """[reservoir, knot]: volumes between which, and beyond which, every bound is straight."""
    bends = [np.unique([0, dead, *network.terms.bends(n)]) for n, dead in enumerate(network.dead)]
    count = max(map(len, bends)) + 1
    further = np.arange(1, count) * max(network.initial.max(), 1)
    return np.array([np.r_[own, own[-1] * 2 + further][:count] for own in bends])


def _pattern(rules: Rules, t: int, knots: Array) -> Patterns:
    """The bounds in the period with index t, and how they move with the opening volumes."""
    period, network, scale = rules.period(t), rules.basin.network, rules.season.scale
    program, stage_count = period.program, network.stage_count
    version, setting = np.divmod(np.arange(_versions(rules).size << stage_count), 1 << stage_count)
    is_in_force = (setting >> np.arange(stage_count)[:, None]) % 2 == 1
    empty = np.zeros((len(network.names), len(setting)))
    lower, upper = _bounds(rules, period, empty, is_in_force, version)
    upper[program.unmet_loss] = FAR  # no more is left unmet than must be

    first_row = len(program.draft.lower)
    balances, drawable = first_row + program.balance, first_row + program.availability
    no_stage, first_version = np.zeros((stage_count, 1), bool), np.zeros(knots.shape[1], int)
    at_knots = _bounds(rules, period, knots, no_stage, first_version)[1][np.r_[balances, drawable]]
    links = program.flow.entry
    unlimited = np.full((len(links), knots.shape[1]), FAR * scale)
    passed = network.terms.applied(Target.CAPACITY, unlimited, links, Readings(knots))
    # Every link has a curve if any has an outlet, so that all patterns have the same curves.
    outlets = np.arange(len(links) if network.terms.on(Target.CAPACITY) else 0)
    stocks = np.r_[np.arange(len(knots)), np.flatnonzero(network.stored)]
    return Patterns(
        knots=knots.shape[1],
        lower=lower.T[None],
        upper=upper.T[None],
        knot=knots / scale,
        curve=np.r_[at_knots - at_knots[:, :1], passed[outlets] / scale][None],
        curve_stock=np.r_[stocks, np.maximum(network.transfers.source[links[outlets]], 0)],
        curve_variable=np.r_[balances, drawable, program.flow.columns[outlets]],
        is_ceiling=np.r_[np.zeros(len(stocks)), np.ones(len(outlets))],
        gaining=balances,
        closing=program.volume.columns,
        unmet=program.unmet_loss,
    )


def _bounds(
    rules: Rules, period: PeriodRules, volume: Array, is_in_force: Array, version: Array
) -> tuple[Array, Array]:
    """[variable, run], with no inflow and no outlets."""
    opening = State.opening(rules.basin.network)
    state = replace(opening, period=period.program.t, volume=volume, variant=version)
    return rules.bounds(state, np.zeros_like(volume), Readings(stages=is_in_force))


def _joined(patterns: list[Patterns]) -> Patterns:
    return patterns[0]._replace(
        lower=np.concatenate([each.lower for each in patterns]),
        upper=np.concatenate([each.upper for each in patterns]),
        curve=np.concatenate([each.curve for each in patterns]),
    )
