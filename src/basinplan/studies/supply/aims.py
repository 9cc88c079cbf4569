"""What control curves can be tuned for: how candidates are ranked, and how the result is judged."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.factors import with_demand
from basinplan.basin.stages import Variants
from basinplan.errors import bad_input
from basinplan.studies.supply.curve_shapes import CurveShapes
from basinplan.studies.supply.resampling import Resamples, Score, can_resample
from basinplan.studies.supply.threshold import rough_threshold
from basinplan.studies.supply.trials import Candidates, Trials
from basinplan.studies.supply.yields import (
    can_share_programs,
    demand_axis,
    scaled_demand,
    scaled_entries,
    with_excuses,
    yield_threshold,
)

# It gives the merit of each candidate's numbers on some replicates. Only their order matters.
Ranking = Callable[[Array, Sequence[int]], Array]

_PROBE = 0.05  # of stress, on either side, to learn how fast each test's tally grows
_LEAST_GROWTH = 3.0  # of the logarithm of a tally with the stress, where none has been seen
_LONGEST_MOVE, _MOST_GAIN = 0.25, np.log(100)  # of stress: in a round, and in all
_PENALTY = 0.2  # the share of the profit that is lost by breaking a test e times too often
_MARGIN = 0.15  # by which profit's curves must pass each test, to pass it on other years too


class ForYield:
    name, label, is_money = "yield", "yield", False

    def __init__(self, basin: Basin, group: str | None) -> None:
        self._group = group

    def __repr__(self) -> str:
        return f"<ForYield of {self._group!r}>"

    def ranking(self, shapes: CurveShapes, trials: Trials) -> Ranking:
        return _EstimatedYields(
            shapes, with_excuses(shapes.basin, trials, self._group), self._group
        )

    def score(self, basin: Basin, trials: Trials) -> Score:
        found, demand = (
            yield_threshold(basin, trials, self._group)[0],
            scaled_demand(basin, self._group),
        )
        if found.holds is None:
            return Score(0.0, False)
        resampled = np.exp(found.spread.resampled) * demand if found.spread else None
        return Score(float(np.exp(found.holds)) * demand, True, resampled)


class _EstimatedYields:
    """A search for each candidate's yield would take too long. So all are run at one demand, near
    their yields, and each yield is estimated from how far the tests then are from their limits."""

    def __init__(self, shapes: CurveShapes, trials: Trials, group: str | None) -> None:
        self._shapes, self._trials, self._group = shapes, trials, group
        self._axis = demand_axis(shapes.basin, trials, group)
        self._first_stress: float | None = None
        self._stress, self._probed = 0.0, np.zeros(1)

    def __call__(self, numbers: Array, replicates: Sequence[int]) -> Array:
        if self._first_stress is None:
            self._stress = rough_threshold(self._axis, self._trials, replicates) or 0.0
            self._first_stress = self._stress
        centre = numbers.mean(axis=0)
        stresses = self._stress + np.r_[np.zeros(len(numbers)), -_PROBE, _PROBE]
        candidates = self._candidates(np.vstack([numbers, centre, centre]), np.exp(stresses))
        total = self._trials.run(candidates, replicates).tally.sum(axis=1)
        excess = _excess(self._shapes.basin, self._trials, total, replicates)
        self._probed = self._probed + np.exp(excess[-2:])
        growth = np.log(self._probed[1] / self._probed[0]) / (2 * _PROBE)
        headroom = -(excess[:-2] / np.maximum(growth, _LEAST_GROWTH)).max(axis=1)
        # The next candidates come from the better half of these. Some of their lead is luck.
        move = np.clip(np.quantile(headroom, 0.75) / 2, -_LONGEST_MOVE, _LONGEST_MOVE)
        self._stress = min(self._stress + move, self._first_stress + _MOST_GAIN)
        return headroom

    def _candidates(self, numbers: Array, factors: Array) -> list[Candidates]:
        shapes, basin = self._shapes, self._shapes.basin
        if can_share_programs(basin, self._trials):
            by_entry = np.where(scaled_entries(basin, self._group)[:, None], factors, 1.0)
            return _in_halves(basin, Variants(by_entry, *shapes.levels(numbers)))
        return [
            Candidates(with_demand(shapes.basin_with(own), factor, self._group))
            for own, factor in zip(numbers, factors.tolist(), strict=True)
        ]


class ForProfit:
    """The mean profit at today's demand."""

    name, label, is_money = "profit", "mean profit", True

    def __init__(self, basin: Basin, group: str | None) -> None:
        basin.require_prices()
        if group:
            raise bad_input("--group says whose demand a yield scales", "Drop it, or --for profit.")

    def __repr__(self) -> str:
        return "<ForProfit>"

    def ranking(self, shapes: CurveShapes, trials: Trials) -> Ranking:
        basin, users = shapes.basin, shapes.basin.network.releases
        trials = replace(with_excuses(basin, trials, None), with_profit=True)
        whole_demand = abs(users.curves.value(users.maximum).sum()) or 1.0

        def merits(numbers: Array, replicates: Sequence[int]) -> Array:
            variants = Variants(np.ones((len(users), len(numbers))), *shapes.levels(numbers))
            tally, profit = trials.run(_in_halves(basin, variants), replicates)
            excess = _excess(basin, trials, tally.sum(axis=1), replicates)
            penalty = _PENALTY * np.maximum(excess + _MARGIN, 0).sum(axis=1)
            return profit.sum(axis=1) / (whole_demand * _years(trials, replicates)) - penalty

        return merits

    def score(self, basin: Basin, trials: Trials) -> Score:
        trials = replace(with_excuses(basin, trials, None), with_profit=True)
        (tally,), (profit,) = trials.run([Candidates(basin)])
        holds = not trials.standard.is_broken(basin, tally.sum(axis=0)).any()
        resampled = None
        if can_resample(trials.source):
            sums = Resamples(len(profit)).sums(np.c_[profit, trials.source.lengths])
            resampled = sums[:, 0] / sums[:, 1]
        return Score(float(profit.sum()) / len(trials.source), holds, resampled)


Aim = ForYield | ForProfit
AIMS: dict[str, Callable[[Basin, str | None], Aim]] = {"yield": ForYield, "profit": ForProfit}


def _in_halves(basin: Basin, variants: Variants) -> list[Candidates]:
    """So that a round has work for a second core."""
    return Candidates(basin, variants).split(-(-variants.size // 2))


def _years(trials: Trials, replicates: Sequence[int]) -> int:
    return sum(trials.source.lengths[number] for number in replicates)


def _excess(basin: Basin, trials: Trials, total: Array, replicates: Sequence[int]) -> Array:
    """The logarithm of how often each test is broken over how often it may be: [candidate, test].

    A test that allows nothing counts as allowing one year in all that there are to search on. Half
    a year's worth is added to each side, as these few may hold none.
    """
    broken, whole = total[..., 0], total[..., 1]
    most_shares = np.maximum(trials.standard.most_shares(basin), 1 / len(trials.source))
    half_a_year = whole / (2 * _years(trials, replicates)) + 1e-300
    return np.log((broken + half_a_year) / (most_shares * whole + half_a_year))
