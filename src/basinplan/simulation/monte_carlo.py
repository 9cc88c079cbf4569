"""Monte Carlo: every plan meets the same seeded draws, a chunk at a time."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.simulation.decision import Decision
from basinplan.simulation.reliability import Reliability
from basinplan.simulation.statistics import Distribution, Moments

SAMPLES = 10_000
BASELINE = "deterministic"
ACCOUNTINGS = ("paper", "carry_over")
_CHUNK_CELLS = 32_768  # a chunk's arrays stay in the processor's cache
_LEAST_CHUNK = 256


def check_sampling(samples: int, seed: int) -> None:
    if samples < 2 or seed < 0:
        raise bad_input(
            f"cannot draw {samples} samples with seed {seed}", "Use 2 or more, and a seed from 0."
        )
    limits.require_at_most(
        samples, limits.SAMPLES, "samples", "Use fewer; a million is usually ample."
    )


def draws(basin: Basin, samples: int, seed: int) -> Iterator[tuple[Iterable[Array], Array]]:
    """Chunks of seasons: inflows [reservoir, season] period by period, and each season's count."""
    random = np.random.default_rng([seed, 0])
    if basin.sequences:
        # A sequence drawn many times needs to be run only once.
        counts = random.multinomial(samples, basin.sequences.probability)
        yield basin.sequences.inflow[counts > 0].T, counts[counts > 0].astype(float)
        return
    chunk = max(_CHUNK_CELLS // len(basin.reservoirs), _LEAST_CHUNK)
    for done in range(0, samples, chunk):
        size = min(chunk, samples - done)
        yield (
            (basin.distributions.draw(t, size, random) for t in range(basin.periods)),
            np.ones(size),
        )


def drawn_seasons(basin: Basin, samples: int, seed: int) -> tuple[Array, Array]:
    """A few draws held whole, as [season, reservoir, period], and each one's count."""
    chunks = [(np.array(list(inflow)).T, counts) for inflow, counts in draws(basin, samples, seed)]
    return np.concatenate([c[0] for c in chunks]), np.concatenate([c[1] for c in chunks])


class Outcome:
    """How one plan fares."""

    def __init__(self, decision: Decision) -> None:
        self.decision = decision
        accountings = ACCOUNTINGS if decision.inflow is not None else ACCOUNTINGS[1:]
        self.profit = {accounting: Distribution() for accounting in accountings}
        self.gain: dict[str, Moments] = {}  # over the baseline, draw by draw
        self.service = Reliability(decision.basin)
        self._short_seasons = self._broken_seasons = 0.0
        self._operation = decision.operation()

    def start(self, counts: Array) -> None:
        self._counts = counts
        self._volume = self._operation.start(len(counts))
        self._risk = {accounting: np.zeros(len(counts)) for accounting in self.profit}
        self._most_bought = np.zeros(len(counts))

    def step(self, t: int, inflow: Array) -> None:
        cost, predicted = self.decision.basin.network.shortfall.cost, self.decision.inflow
        if predicted is not None:
            error = predicted[:, t, None] - inflow
            self._risk["paper"] += cost(t, np.maximum(error, 0, out=error)).sum(axis=0)
        self._volume, bought, _ = self._operation.step(t, self._volume, inflow)
        self._risk["carry_over"] += cost(t, bought).sum(axis=0)
        self.service.add_period(t, bought, self._operation.outflow[:, t, None], self._counts)
        np.maximum(self._most_bought, bought.max(axis=0), out=self._most_bought)

    def finish(self) -> dict[str, Array]:
        """The profit of each season in the chunk, by accounting."""
        decision, network = self.decision, self.decision.basin.network
        top_up = self._operation.top_up(self._volume)
        self._risk["carry_over"] += network.shortfall.cost(network.periods - 1, top_up).sum(axis=0)
        self.service.add_end(top_up, self._counts)
        broken = self._most_bought > self.service.negligible
        self._broken_seasons += self._counts[broken].sum()
        self._short_seasons += self._counts[
            broken | (top_up.max(axis=0) > self.service.negligible)
        ].sum()
        profits = {}
        for accounting, risk in self._risk.items():
            if not (risk < 1e150).all():
                raise bad_input("a shortfall cost is too large to count", "Lower its curvature.")
            profits[accounting] = decision.release_profit - decision.transfer_cost - risk
            self.profit[accounting].add(profits[accounting], self._counts)
        return profits

    def summary(self) -> dict[str, Any]:
        decision, service = self.decision, self.service
        summary: dict[str, Any] = {}
        for accounting, profit in self.profit.items():
            gain = self.gain.get(accounting)
            summary[accounting] = {
                "release_profit": decision.release_profit,
                "transfer_cost": decision.transfer_cost,
                "risk_cost": decision.release_profit - decision.transfer_cost - profit.mean,
                "mean_profit": profit.mean,
                "standard_error": profit.standard_error,
                "difference": gain and gain.mean,
                "difference_low": gain and gain.interval[0],
                "difference_high": gain and gain.interval[1],
                "worst_5_percent": profit.worst_mean,
            }
        return summary | {
            "water_promised": float(decision.release.sum()),
            "water_transferred": float(decision.flow.sum()),
            "water_bought": float((service.bought + service.top_up).sum() / service.seasons),
            "shortfall_chance": float(self._short_seasons / service.seasons),
            "in_season_shortfall_chance": float(self._broken_seasons / service.seasons),
            "reservoirs": service.by_reservoir(),
        }


def run(
    basin: Basin, decisions: Mapping[str, Decision], samples: int, seed: int
) -> dict[str, Outcome]:
    check_sampling(samples, seed)
    outcomes = {name: Outcome(decision) for name, decision in decisions.items()}
    for inflows, counts in draws(basin, samples, seed):
        for outcome in outcomes.values():
            outcome.start(counts)
        for t, inflow in enumerate(inflows):
            for outcome in outcomes.values():
                outcome.step(t, inflow)
        profits = {name: outcome.finish() for name, outcome in outcomes.items()}
        for accounting, baseline in profits.get(BASELINE, {}).items():
            for name, outcome in outcomes.items():
                if accounting in profits[name]:
                    gain = outcome.gain.setdefault(accounting, Moments())
                    gain.add(profits[name][accounting] - baseline, counts)
    return outcomes
