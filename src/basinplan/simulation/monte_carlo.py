"""Every plan meets the same seasons: each sequence once, or seeded draws a chunk at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from basinplan import limits
from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.simulation.decision import Decision, Operated, profit_of
from basinplan.simulation.ledger import Ledger
from basinplan.simulation.reliability import Reliability, user_service
from basinplan.simulation.statistics import Distribution, Moments, as_counts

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
        possible = basin.sequences.probability > 0
        yield basin.sequences.inflow[possible].T, as_counts(basin.sequences.probability[possible])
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


def first_seasons(basin: Basin, samples: int, seed: int, most: int) -> tuple[Array, Array]:
    """At most so many of the common seasons, for a policy that is slow to run."""
    if basin.sequences:
        kept = basin.sequences.subset(basin.sequences.probability > 0).thinned(most)
        return kept.inflow, as_counts(kept.probability)
    chunks: list[Array] = []
    for inflow, _ in draws(basin, samples, seed):
        chunks.append(np.array([each[:, :most] for each in inflow]).T)
        if sum(map(len, chunks)) >= most:
            break
    seasons = np.concatenate(chunks)[:most]
    return seasons, np.ones(len(seasons))


class Outcome:
    """How one plan fares. If it was `operated`, it meets those seasons only."""

    def __init__(self, decision: Decision, operated: Operated | None = None) -> None:
        self.decision, self.operated = decision, operated
        has_paper = decision.inflow is not None and not operated
        self.profit = {accounting: Distribution() for accounting in ACCOUNTINGS[not has_paper :]}
        self.gain: dict[str, Moments] = {}  # over the baseline, season by season
        self.service = Reliability(decision.basin)
        self.seasons = 0
        self._totals: dict[str, float] = defaultdict(float)
        self._parts: dict[str, float] = defaultdict(float)
        self._ledger = Ledger(decision, operated)

    def start(self, counts: Array) -> None:
        self._counts = counts
        self._ledger.open(len(counts))
        self._paper_risk, self._most_bought = np.zeros((2, len(counts)))

    def step(self, t: int, inflow: Array) -> None:
        if "paper" in self.profit:
            assert self.decision.inflow is not None
            error = self.decision.inflow[:, t, None] - inflow
            cost = self.decision.basin.network.shortfall.cost(t, np.maximum(error, 0, out=error))
            self._paper_risk += cost.sum(axis=0)
        bought, _ = self._ledger.step(t, inflow)
        self.service.add_period(t, bought, self._ledger.operation.outflow[:, t], self._counts)
        np.maximum(self._most_bought, bought.max(axis=0), out=self._most_bought)

    def finish(self) -> dict[str, Array]:
        """The profit of each season in the chunk, by accounting."""
        counts, negligible = self._counts, self.service.negligible
        top_up, parts = self._ledger.close(), self._ledger.parts
        self.service.add_end(top_up, counts)
        self.seasons += len(counts)
        buys = self._most_bought > negligible
        is_cut: Any = np.zeros(len(counts), bool)
        if self.operated:
            is_cut = (self.decision.release[:, None] - self.operated.delivered > negligible).any(0)
        self._totals["stored"] += self._ledger.volume.sum(axis=0) @ counts
        self._totals["buys"] += counts[buys].sum()
        self._totals["short"] += counts[buys | (top_up.max(axis=0) > negligible)].sum()
        self._totals["kept"] += counts[~(buys | is_cut)].sum()
        if not ((parts["risk_cost"] < 1e150) & (self._paper_risk < 1e150)).all():
            raise bad_input("a shortfall cost is too large to count", "Lower its curvature.")
        for name, part in parts.items():
            self._parts[name] += float(part @ counts)
        profits = {"carry_over": profit_of(parts)}
        if "paper" in self.profit:
            profits["paper"] = profit_of(self._paper_parts()) - self._paper_risk
        for accounting, profit in profits.items():
            self.profit[accounting].add(profit, counts)
        return profits

    def _paper_parts(self) -> dict[str, float]:
        decision = self.decision
        fixed = {"release_profit": decision.release_profit, "transfer_cost": decision.transfer_cost}
        return fixed | {"risk_cost": 0.0} | decision.planned_parts

    def summary(self) -> dict[str, Any]:
        decision, service = self.decision, self.service
        summary: dict[str, Any] = {}
        for accounting, profit in self.profit.items():
            gain = self.gain.get(accounting)
            parts = {name: total / service.seasons for name, total in self._parts.items()}
            if accounting == "paper":
                parts = self._paper_parts()
                parts["risk_cost"] = profit_of(parts) - profit.mean
            summary[accounting] = parts | {
                "mean_profit": profit.mean,
                "standard_error": profit.standard_error,
                "difference": gain and gain.mean,
                "difference_low": gain and gain.interval[0],
                "difference_high": gain and gain.interval[1],
                "worst_5_percent": profit.worst_mean,
            }
        operated, share = self.operated, self._counts / self._counts.sum()
        flow = operated.flow @ share if operated else decision.flow
        if operated:
            summary["users"] = user_service(
                decision.basin, decision.release[:, None], operated.delivered, share
            )
        return summary | {
            "seasons": self.seasons,
            "water_promised": float(decision.release.sum()),
            "water_transferred": float(flow.sum()),
            "water_bought": float((service.bought + service.top_up).sum() / service.seasons),
            "shortfall_chance": float(self._totals["short"] / service.seasons),
            "in_season_shortfall_chance": float(self._totals["buys"] / service.seasons),
            "promise_kept_chance": float(self._totals["kept"] / service.seasons),
            "final_storage": float(self._totals["stored"] / service.seasons),
            "reservoirs": service.by_reservoir(),
        }


def meet(outcomes: Mapping[str, Outcome], inflows: Iterable[Array], counts: Array) -> None:
    """Run every plan on one chunk of seasons, and pair each with the baseline."""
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


def run(
    basin: Basin, decisions: Mapping[str, Decision], samples: int, seed: int
) -> dict[str, Outcome]:
    check_sampling(samples, seed)
    outcomes = {name: Outcome(decision) for name, decision in decisions.items()}
    for inflows, counts in draws(basin, samples, seed) if outcomes else ():
        meet(outcomes, inflows, counts)
    return outcomes
