"""One period of operation: its orders, and the choice among those that are equally good."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.basin.scales import price_range
from basinplan.planning.ties import bands, ranks, share_evenly
from basinplan.policies.lookahead.real_period import RealValues
from basinplan.policies.lookahead.spreading import Spreading
from basinplan.policies.lookahead.timeline import Timeline
from basinplan.policies.lookahead.view import View
from basinplan.solving.products import linearised
from basinplan.solving.program import Kinks, NoOptimum, Program, Rows, Solution
from basinplan.solving.solver import Solver
from basinplan.solving.solver_settings import SolverSettings
from basinplan.solving.successive import Effort, HeadSearch

# Small costs settle ties in one solve. Each is too small to outweigh the one before it.
_KEEP_PROMISES = 1e-4  # of a typical price
_STORE_WATER = 0.25  # of what it costs to cut a period sooner
_MOVE_LITTLE = 0.05  # of the reward for storing, so water is fetched over up to 20 links
_NEARLY_FREE = 60  # times the cost of moving: the most that those small costs can add to a price
_TOLERANCE = 1e-6
# Only this period's orders are kept, so the search for the heads need not go far.
_HEAD_EFFORT = Effort(steps=3, least_gain=1e-4)


class PeriodSolver:
    """Solves one view's program, for any past and any inflow."""

    def __init__(self, timeline: Timeline, view: View, time_limit: float | None) -> None:
        self.settings = SolverSettings(time_limit=time_limit, tolerance=_TOLERANCE)
        self.timeline, self.view, self.t, self.is_known = timeline, view, view.t, view.is_known
        compiled = timeline.compiled
        step = _KEEP_PROMISES * min(
            price_range(compiled.instance.basin)[0] * compiled.volume / compiled.money * 10, 1
        )
        cost = view.program.cost + step * view.summed(self._lateness())
        self.program = replace(view.program, cost=cost)
        self.now = {
            name: view.column[own[timeline.period[own] == self.t]]
            for name, own in timeline.first.items()
        }
        reward = _STORE_WATER * step / timeline.network.periods
        self._stored = view.summed(self._kept_water())
        self._small = _MOVE_LITTLE * reward
        self._tidy = self._tidiness()
        self._slack = view.row[compiled.rows("tail")], view.column[compiled.columns("excess")]
        tidy = replace(
            self.program, cost=cost - reward * self._stored + self._tidy[0], kinks=self._tidy[1]
        )
        self._linear = self.program
        self._spreading = Spreading(timeline, view) if len(self.now.get("cut", ())) else None
        self._fair_solver: Solver | None = None
        if tidy.products:
            self._search = HeadSearch(tidy, self.settings, self._slack)
        else:
            self._solver = self._open(tidy)

    def _open(self, program: Program) -> Solver:
        return Solver(program, self.settings, slack=self._slack)

    def _lateness(self) -> Array:
        """Keep the promise; if it must change or water must be bought, do so late."""
        timeline, marks = self.timeline, self.timeline.compiled.marks
        earliness = 2 - timeline.period / timeline.network.periods
        return (marks("cut", "late") + 0.4 * marks("bought")) * earliness * timeline.weight

    def _kept_water(self) -> Array:
        """The share of each column that ends the period in store, or on its way to a store."""
        timeline, network = self.timeline, self.timeline.network
        kept = timeline.compiled.marks("volume").astype(float)
        routes, links = network.routes, network.transfers
        is_kept = (routes.period > links.period[routes.entry]) & _can_store(network)[
            routes.reservoir
        ]
        on_the_way = np.bincount(routes.entry[is_kept], routes.share[is_kept], len(links))
        kept[timeline.compiled.columns("flow")] = np.tile(on_the_way, len(timeline.sequences))
        return np.where(timeline.period == self.t, kept * timeline.weight, 0)

    def _tidiness(self) -> tuple[Array, Kinks | None]:
        """Move little water, and hold it in the emptiest reservoirs. Irregularities do the rest."""
        network, volume = self.timeline.network, self.timeline.compiled.volume
        reservoir_rank, link_rank = ranks(network)
        random, cost = np.random.default_rng(0), np.zeros(len(self.program))
        irregular = 1 + 0.03 * random.random(len(link_rank))[link_rank]
        cost[self.now["flow"]] = self._small * irregular[network.transfers.period == self.t]
        if not self.is_known:
            return cost, None
        weight = 0.9 * self._small * (1 + 0.03 * random.random(len(reservoir_rank))[reservoir_rank])
        return cost, bands(self.now["volume"], network.capacity[:, self.t] / volume, 10, weight)

    def solve(
        self, past: Array, inflow: Array | None, opening: Array, real: RealValues | None
    ) -> Array:
        """The view's optimum. `opening` moves the whole program's rows to this season's start."""
        rows = self.view.rows_after(past, inflow, opening, real)
        x = self._optimum(past, rows)
        if not (self._spreading and (cuts := self._spreading.even_cuts(past, x))):
            return x
        if (cuts.required > x[self.now["cut"]] + _TOLERANCE).any():
            x = self._cutting_at_least(cuts.required, past, rows, x)
        if (cuts.if_free > x[self.now["cut"]] + _TOLERANCE).any():
            spread = self._cutting_at_least(np.maximum(*cuts), past, rows, x)
            if self._spreading.costs_no_more(spread, x):
                return spread
        return x

    def _cutting_at_least(self, least: Array, past: Array, rows: Rows, otherwise: Array) -> Array:
        try:
            return self._optimum(past, self.view.with_least_cuts(rows, least))
        except NoOptimum:  # as when a group's minimum needs this period's water
            return otherwise

    def _optimum(self, past: Array, rows: Rows) -> Array:
        if self.program.products:
            rows = self._hold_heads(rows)
        elif len(self._solver.session.program.rows) > 3 * len(rows) + 30 * len(self.program):
            self._solver = self._open(self._solver.program)  # old tangents have piled up
        self._solver.move(rows)
        solution = self._solver.solve()
        return self._shared_fairly(past, rows) if self._may_be_unfair(solution) else solution.x

    def _hold_heads(self, rows: Rows) -> Rows:
        """Find good heads for these rows, and make ready the linear program that keeps to them."""
        search = self._search
        search.move(rows)
        x = search.climb(next(search.starts()), _HEAD_EFFORT)
        # The heads are held a hair low, so that rounding cannot put them out of reach.
        assert self.program.products
        x[self.program.products.held[np.isnan(self.program.products.bend)]] *= 1 - 1e-9
        self._solver, self._fair_solver = search.linear_solver(x, 0), None
        self._linear = linearised(replace(self.program, rows=rows), x, 0)
        return self._linear.rows

    def _may_be_unfair(self, solution: Solution) -> bool:
        """Whether several users are equally cheap to cut, or equally worth topping up."""
        for name in ("cut", "late"):
            columns = self.now[name]
            if len(columns) > 1 and (solution.x[columns] > 1e-9).any():
                if solution.duals is None:
                    return True
                price = self._solver.session.program.reduced_cost(solution.duals)[columns]
                if (np.abs(price) < _NEARLY_FREE * self._small).sum() > 1:
                    return True
        return False

    def _shared_fairly(self, past: Array, rows: Rows) -> Array:
        timeline, network = self.timeline, self.timeline.network
        self._fair_solver = self._fair_solver or self._open(self._linear)
        self._fair_solver.move(rows)
        equals = self._fair_solver.optimal_set(self._fair_solver.solve())
        promised = past[timeline.slot[timeline.compiled.columns("release")]]
        is_now, demand = (
            network.releases.period == self.t,
            network.releases.maximum / timeline.compiled.volume,
        )
        users = is_now & network.may_cut
        share_evenly(equals, self.now["cut"], promised[users], -1.0, promised[users])
        users = is_now & network.may_top_up
        share_evenly(equals, self.now["late"], demand[users], 1.0, promised[users])
        equals.minimise(
            -self._stored / _MOVE_LITTLE + self._tidy[0] / self._small,
            self._tidy[1] and replace(self._tidy[1], slope=self._tidy[1].slope / self._small),
        )
        return equals.x


def _can_store(network: Network) -> Array:
    """Whether water at each reservoir or junction can be held there, or reach one that can."""
    has_target = (network.target >= 0) & (network.transfers.source >= 0)
    source = np.r_[network.transfers.source[has_target], np.flatnonzero(network.passes_on)]
    target = np.r_[network.target[has_target], network.spill_to[network.passes_on]]
    can_store: Array = np.logical_not(network.is_junction)
    while (more := can_store[target] & ~can_store[source]).any():
        can_store[source[more]] = True
    return can_store
