"""Benders subproblems: what each sequence costs once the shared decisions are made, and the slopes.

The shared decisions reach a sequence only by moving the limits of its rows, by `supplied`.
"""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflow.distributions import Sequences
from basinplan.planning.water_rows import cells_of
from basinplan.simulation.physics import Physics, basin_limits
from basinplan.simulation.trace import Trace
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.highs import HighsSession
from basinplan.solving.program import Program, Rows
from basinplan.solving.solver_settings import SolverSettings

_MOST_SESSIONS = 400  # each keeps its sequence's last basis


class Costs(NamedTuple):
    cost: Array  # [sequence, part]
    slope: Array  # [sequence, linked row]


class Subproblems:
    """`compiled` holds one sequence, the mean. Its path columns fall into independent parts."""

    def __init__(
        self, compiled: Compiled, sequences: Sequences, by_path: Array, cost: Array
    ) -> None:
        self.compiled, self.sequences = compiled, sequences
        self._physics = Physics(compiled.instance.basin, as_planned=True)
        self._chooses_flows = compiled.instance.kind.flows_by_sequence
        self.network, program = compiled.instance.basin.network, compiled.program
        is_own = program.rows.touching(by_path)
        is_own[compiled.rows("tail")] = False
        is_linked = is_own & program.rows.touching(~by_path)
        is_linked[np.r_[compiled.rows("balance"), compiled.rows("availability")]] = True
        self.linked, self.columns = np.flatnonzero(is_linked), np.flatnonzero(by_path)

        rows = program.rows.subset(is_own)
        label = np.unique(rows.groups(by_path)[self.columns], return_inverse=True)[1]
        live, place = by_path[rows.column], np.cumsum(by_path) - 1
        rows = Rows(
            rows.row[live], place[rows.column[live]], rows.value[live], rows.lower, rows.upper
        )
        self.template = Program(cost[by_path], program.lower[by_path], program.upper[by_path], rows)
        self._linked_rows = (np.cumsum(is_own) - 1)[self.linked]
        part_of_row = np.zeros(len(rows), int)
        part_of_row[rows.row] = label[rows.column]
        self.part_of_column, self.part_of_link = label, part_of_row[self._linked_rows]
        self.part_of_reservoir = label[place[compiled.columns("volume")]][:: self.network.periods]
        self.parts = int(label.max()) + 1

        self._balance, self._drawn = (
            np.searchsorted(self.linked, compiled.rows(name))
            for name in ("balance", "availability")
        )
        self._drawn_cells = cells_of(compiled, "availability")
        self._scale = compiled.row_scale[self.linked]
        self._inflow = np.ascontiguousarray(sequences.inflow.T)
        wetter = (sequences.inflow - sequences.mean().inflow).reshape(len(sequences), -1)
        self._wetter = wetter / self._scale[self._balance]
        self._sessions: dict[int, HighsSession] = {}

    def costs(self, supplied: Array) -> Costs:
        """By the simulator wherever its slopes prove it optimal, and else by a small program."""
        if self._chooses_flows:
            count = len(self.sequences)
            found = Costs(np.zeros((count, self.parts)), np.zeros((count, len(self.linked))))
            doubtful = np.ones(count, bool)
        else:
            found, doubtful = self._simulated(supplied)
        for s in np.flatnonzero(doubtful).tolist():
            x, duals = self._solved(s, supplied)
            found.cost[s] = np.bincount(self.part_of_column, self.template.cost * x, self.parts)
            found.slope[s] = duals[self._linked_rows]
        return found

    def trace(self, supplied: Array) -> Trace | None:
        """Each sequence's path, if the simulator's is optimal for all."""
        if self._chooses_flows or self._simulated(supplied)[1].any():
            return None
        return self._followed(supplied)[0]

    def solutions(self, supplied: Array) -> Array:
        """Each sequence's optimum, as [sequence, column of the one-sequence program]."""
        x = np.zeros((len(self.sequences), len(self.compiled.program)))
        for s in range(len(x)):
            x[s, self.columns] = self._solved(s, supplied)[0]
        return x

    def _solved(self, s: int, supplied: Array) -> tuple[Array, Array]:
        if (session := self._sessions.get(s % _MOST_SESSIONS)) is None:
            session = HighsSession(self.template, SolverSettings())
            if self._sessions:
                session.start_as(next(reversed(self._sessions.values())))
            self._sessions[s % _MOST_SESSIONS] = session
        rows = self.template.rows
        shift = np.zeros(len(rows))
        shift[self._linked_rows] = supplied
        shift[self._linked_rows[self._balance]] += self._wetter[s]
        session.move_rows(rows.lower + shift, rows.upper + shift)
        found = session.solve()
        assert found.duals is not None
        return found.x, found.duals

    def _followed(self, supplied: Array) -> tuple[Trace, Array]:
        """Each sequence's path if it buys only at need, and the outflow [reservoir, period].

        The master states only sums for each reservoir, not orders, so this uses the balance alone.
        """
        network, volumes = self.network, supplied * self._scale
        idle = network.arrival(np.zeros(len(network.releases)), np.zeros(len(network.transfers)))
        outflow = np.zeros(network.shape)
        outflow.flat[self._drawn_cells] = -volumes[self._drawn]
        arrival = idle + volumes[self._balance].reshape(network.shape) + outflow
        volume, bought, spill = np.empty((3, *self._inflow.shape))
        opening = network.initial[:, None]
        for t, inflow in enumerate(self._inflow):
            volume[t], bought[t], spill[t] = self._physics.balance(
                t,
                opening,
                inflow,
                outflow[:, t, None],
                arrival[:, t, None],
                basin_limits(network, t),
            )
            opening = volume[t]
        top_up = self._physics.last_purchase(opening)
        return Trace(self._inflow, volume, spill, bought, top_up), outflow

    def _simulated(self, supplied: Array) -> tuple[Costs, Array]:
        """Going back through the season, `value` is what a unit more in store would save.

        These are the sequence's duals. They are feasible, and so prove its path optimal, unless
        water is somewhere worth more than it costs to buy, or less than it costs to spill.
        """
        network, (trace, outflow) = self.network, self._followed(supplied)
        shortfall, last = network.shortfall, network.periods - 1
        needed, kept = outflow + network.kept_back[:, None], network.terms.kept_share
        cost = shortfall.cost(last, trace.top_up) - network.carryover.value(trace.volume[-1])
        value = (trace.top_up > 0) * shortfall.price(last, trace.top_up)
        value += network.carryover.slope(trace.volume[-1])
        worth, premium = np.zeros((2, *trace.bought.shape))
        doubtful = np.zeros(len(self.sequences), bool)
        noise = 1e-10 * self.compiled.money / self.compiled.volume
        for t in range(last, -1, -1):
            volume, bought, spill = trace.volume[t], trace.bought[t], trace.spill[t]
            cost += shortfall.cost(t, bought)
            if network.has_storage_cost:
                cost += network.storage_cost(t, volume, spill)
                value += network.target_cost[:, t, None] * (volume < network.rule_curve[:, t, None])
            price = shortfall.price(t, bought)
            before = trace.volume[t - 1] if t else network.initial[:, None]
            # Bought so that the release can be drawn, rather than to keep the least volume.
            to_draw = (bought > 0) & (needed[:, t, None] - before >= bought)
            to_keep = (bought > 0) & ~to_draw
            is_fixed = (network.capacity[:, t] <= network.lower[:, t])[:, None]
            spills = (spill > 0) | is_fixed
            if_spilled = np.broadcast_to(-network.spill_cost[:, None], value.shape).copy()
            here = np.where(to_keep, price, np.where(spills, if_spilled, value))
            for rows in reversed(self._physics.spill_order):
                if_spilled[rows] += here[network.spill_to[rows]]
                here[rows] = np.where(to_keep[rows], price[rows], if_spilled[rows])
            wrong = (here > price + noise) | (
                np.where(to_keep, here, value) < if_spilled - noise
            ) & (~is_fixed | to_keep)
            wrong |= to_keep & ~is_fixed & (value > price + noise)
            doubtful |= wrong.any(axis=0)
            worth[t], premium[t] = here, to_draw * (price - here)
            value = here * kept[:, t, None] + premium[t]

        slope = np.zeros((len(self.sequences), len(self.linked)))
        slope[:, self._balance] = worth.T.reshape(len(slope), -1)
        slope[:, self._drawn] = premium.T.reshape(len(slope), -1)[:, self._drawn_cells]
        by_part = np.zeros((self.parts, len(slope)))
        np.add.at(by_part, self.part_of_reservoir, cost)
        return Costs(
            by_part.T / self.compiled.money, slope * (-self._scale / self.compiled.money)
        ), doubtful
