"""The program for one period of operation, cut out of the adaptive model's.

Earlier periods are constants, and the period's own decisions are one column for all sequences.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.scales import price_range
from basinplan.formulation.blocks import ours
from basinplan.formulation.situations import PERIOD_AT
from basinplan.planning.ties import bands, ranks, share_evenly
from basinplan.solving.compiler import Compiled
from basinplan.solving.program import Curved, Kinks, Program, Rows, Solution
from basinplan.solving.solver import Solver
from basinplan.solving.solver_settings import SolverSettings

# Small costs settle ties in one solve: first for keeping promises, then for moving little water.
_KEEP_PROMISES = 1e-4
_NOW_TO_KEEP = 0.1
_TOLERANCE = 1e-6


class Timeline:
    """The period of each column, and its twin in the first sequence. A state holds those twins."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.network = compiled, compiled.instance.basin.network
        program, self.sequences = compiled.program, compiled.instance.outlook.sequences
        count, width = len(self.sequences), len(program)
        self.period, self.twin = np.full(width, self.network.periods), np.arange(width)
        self.weight = np.ones(width)
        self.period[compiled.columns("release")] = -1
        self.first: dict[str, Array] = {}
        for name, columns in compiled.known_columns.items():
            if name in PERIOD_AT and name != "release":
                self.first[name] = own = columns[: len(columns) // count]
                keys = islice(ours(compiled.instance)[name], len(own))
                self.period[columns] = np.tile([key[PERIOD_AT[name]] - 1 for key in keys], count)
                self.twin[columns] = np.tile(own, count)
                self.weight[columns] = np.repeat(self.sequences.probability, len(own))
        self.is_decision = compiled.marks("release", "flow", "cut", "late")
        if curved := program.curved:
            of_argument = np.zeros(width, int)
            of_argument[curved.argument] = curved.column
            self.period[curved.column] = self.period[curved.argument]
            self.twin[curved.column] = of_argument[self.twin[curved.argument]]
            self.is_decision[curved.column] = self.is_decision[curved.argument]
        self.tracked = np.unique(self.twin[self.period < self.network.periods])
        self.slot = np.searchsorted(self.tracked, self.twin)
        self._cuttable, self._topped = (
            ~np.isnan(self.network.cut_cost),
            ~np.isnan(self.network.late_value),
        )

    def _slots(self, name: str) -> Array:
        return self.slot[self.first.get(name, self.compiled.columns(name))]

    def opening(
        self, release: Array, delivered: Array, flow: Array, volumes: Array, t: int
    ) -> Array:
        """The state at the start of the period with index t."""
        state, volume = np.zeros(len(self.tracked)), self.compiled.volume
        change = (delivered - release) * (self.network.releases.period < t) / volume
        state[self._slots("release")] = release / volume
        state[self._slots("flow")] = flow * (self.network.transfers.period < t) / volume
        state[self._slots("cut")] = np.maximum(-change, 0)[self._cuttable]
        state[self._slots("late")] = np.maximum(change, 0)[self._topped]
        state[self._slots("volume")] = np.repeat(volumes / volume, self.network.periods)
        if curved := self.compiled.program.curved:
            past = self.period[curved.column] < t
            arguments = np.where(past, state.take(self.slot[curved.argument], mode="clip"), 0)
            state[self.slot[curved.column[past]]] = curved.value(arguments)[past]
        return state

    def sent(self, state: Array, release: Array) -> tuple[Array, Array]:
        """Deliveries and flows, as [entry, season]."""
        volume, links = self.compiled.volume, self.network.transfers
        delivered = np.repeat(release[:, None], len(state), axis=1)
        delivered[self._cuttable] -= state[:, self._slots("cut")].T * volume
        delivered[self._topped] += state[:, self._slots("late")].T * volume
        return delivered, np.clip(
            state[:, self._slots("flow")].T * volume, 0, links.maximum[:, None]
        )

    def observe(self, state: Array, t: int, volume: Array, spill: Array) -> None:
        for name, seen in (("volume", volume), ("spill", spill)):
            state[:, self._slots(name)[t :: self.network.periods]] = seen.T / self.compiled.volume


class Stage:
    def __init__(self, timeline: Timeline, t: int, is_known: bool) -> None:
        self.timeline, self.t, self.is_known = timeline, t, is_known
        compiled, whole = timeline.compiled, timeline.compiled.program
        self.is_past = past = timeline.period < t
        shared = (timeline.period == t) & (timeline.is_decision | is_known)
        twin = np.where(shared, timeline.twin, np.arange(len(whole)))
        kept, self.place = np.unique(twin[~past], return_inverse=True)
        place = np.full(len(whole), -1)
        place[~past] = self.place

        # A row of ours that holds only shared columns says the same in every sequence.
        self.live = live = whole.rows.touching(~past)
        repeats = ~whole.rows.touching(~past & ~shared)
        for each in compiled.known_rows.values():
            later = each[len(each) // len(timeline.sequences) :]
            live[later[repeats[later]]] = False
        rows = whole.rows.subset(live)
        old = past[rows.column]
        self.history = Rows(
            rows.row[old], timeline.slot[rows.column[old]], rows.value[old], rows.lower, rows.upper
        )
        rows = Rows.summed(
            rows.row[~old], place[rows.column[~old]], rows.value[~old], rows.lower, rows.upper
        )
        balance = compiled.rows("balance")[: timeline.network.capacity.size][
            t :: timeline.network.periods
        ]
        self.inflow_rows, self.inflow_scale = (
            (np.cumsum(live) - 1)[balance],
            compiled.row_scale[balance],
        )

        curved = None
        if whole.curved and (left := np.isin(whole.curved.column, kept)).any():
            columns = place[whole.curved.column[left]], place[whole.curved.argument[left]]
            curved = Curved(*columns, whole.curved.curves[left], compiled.volume, compiled.money)
        step = _KEEP_PROMISES * min(
            price_range(compiled.instance.basin)[0] * compiled.volume / compiled.money * 10, 1
        )
        cost = np.bincount(self.place, (whole.cost + step * self._lateness())[~past], len(kept))
        integer = np.unique(place[whole.integer[~past[whole.integer]]])
        self.program = Program(
            cost, whole.lower[kept], whole.upper[kept], rows, curved=curved, integer=integer
        )
        self.now = {
            name: place[own[timeline.period[own] == t]] for name, own in timeline.first.items()
        }
        self._small = step * _NOW_TO_KEEP / timeline.network.periods
        self._tidy = self._tidiness()
        tail = compiled.rows("tail")
        self._slack = (np.cumsum(live) - 1)[tail], place[compiled.columns("excess")]
        self._solver = self._open(
            replace(self.program, cost=cost + self._tidy[0], kinks=self._tidy[1])
        )
        self._fair_solver: Solver | None = None

    def _open(self, program: Program) -> Solver:
        return Solver(program, SolverSettings(tolerance=_TOLERANCE), slack=self._slack)

    def _lateness(self) -> Array:
        """Keep the promise; if it must change or water must be bought, do so late."""
        timeline, marks = self.timeline, self.timeline.compiled.marks
        earliness = 2 - timeline.period / timeline.network.periods
        return (marks("cut", "late") + 0.4 * marks("bought")) * earliness * timeline.weight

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

    def decide(self, state: Array, inflow: Array, shift: Array) -> Array:
        """A value for every column of the whole program."""
        timeline = self.timeline
        shift = shift[self.live] - self.history.activity(state)
        if self.is_known:
            shift[self.inflow_rows] += (
                inflow - timeline.sequences.inflow[0, :, self.t]
            ) / self.inflow_scale
        rows = self.program.rows.shifted(shift)
        if len(self._solver.session.program.rows) > 3 * len(rows) + 30 * len(self.program):
            self._solver = self._open(self._solver.program)  # old tangents have piled up
        self._solver.move(rows)
        solution = self._solver.solve()
        found = self._shared_fairly(state, rows) if self._may_be_unfair(solution) else solution.x
        x = state.take(timeline.slot, mode="clip")
        x[~self.is_past] = np.clip(
            found[: len(self.program)], self.program.lower, self.program.upper
        )[self.place]
        return x

    def _may_be_unfair(self, solution: Solution) -> bool:
        """Whether several users are equally cheap to cut, or equally worth topping up."""
        for name in ("cut", "late"):
            columns = self.now[name]
            if len(columns) > 1 and (solution.x[columns] > 1e-9).any():
                if solution.duals is None:
                    return True
                price = self._solver.session.program.reduced_cost(solution.duals)[columns]
                if (np.abs(price) < 20 * self._small).sum() > 1:
                    return True
        return False

    def _shared_fairly(self, state: Array, rows: Rows) -> Array:
        timeline, network = self.timeline, self.timeline.network
        self._fair_solver = self._fair_solver or self._open(self.program)
        self._fair_solver.move(rows)
        equals = self._fair_solver.optimal_set(self._fair_solver.solve())
        promised = state[timeline.slot[timeline.compiled.columns("release")]]
        is_now, demand = (
            network.releases.period == self.t,
            network.releases.maximum / timeline.compiled.volume,
        )
        users = is_now & ~np.isnan(network.cut_cost)
        share_evenly(equals, self.now["cut"], promised[users], -1.0, promised[users])
        users = is_now & ~np.isnan(network.late_value)
        share_evenly(equals, self.now["late"], demand[users], 1.0, promised[users])
        equals.minimise(
            self._tidy[0] / self._small,
            self._tidy[1] and replace(self._tidy[1], slope=self._tidy[1].slope / self._small),
        )
        return equals.x
