"""The adaptive model's program as it is seen from one period of operation.

Earlier periods are constants, the period's own decisions are one column for all sequences, and
the periods ahead may be merged into blocks.
"""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.policies.lookahead.merging import Merging
from basinplan.policies.lookahead.real_period import Movable, RealValues
from basinplan.policies.lookahead.timeline import Timeline
from basinplan.solving.program import Curved, Program, Rows


class View:
    """`ends` holds the last period of each block, and the first block is the period to decide.

    `column` and `row` give the place in `program` of each of the whole program's, or −1.
    `is_known` says whether the period's inflow is known as it is decided.
    """

    def __init__(self, timeline: Timeline, merging: Merging, ends: Array, is_known: bool) -> None:
        self._timeline, self.t, self.is_known = timeline, int(ends[0]), is_known
        self.ends = ends
        compiled, whole = timeline.compiled, timeline.compiled.program
        past = timeline.period < self.t
        shared = (timeline.period == self.t) & (timeline.is_order | is_known)
        live = self._live_rows(past, shared)

        leader = merging.leading_rows(ends)
        self.row = _places(leader, live)
        # Rows are added in the basin's units, or volumes would not cancel.
        self._unit = np.zeros(self.row.max(initial=-1) + 1)
        self._unit[self.row[live]] = compiled.row_scale[leader[live]]
        kept = live[whole.rows.row]
        row = whole.rows.row[kept]
        value = whole.rows.value[kept] * compiled.row_scale[row] / self._unit[self.row[row]]
        limits = (
            self._added(np.flatnonzero(live), side[live])
            for side in (whole.rows.lower, whole.rows.upper)
        )
        lower, upper = limits
        rows = merging.between_ends(
            Rows(leader[row], whole.rows.column[kept], value, lower, upper), ends
        )

        leader = np.where(shared, timeline.twin, merging.leading_columns(rows, ends))
        self.column = _places(leader, ~past & ~merging.inner_volumes(ends))
        row, old = self.row[rows.row], past[rows.column]
        self._history = Rows(
            row[old], timeline.slot[rows.column[old]], rows.value[old], lower, upper
        )
        self.program = self._program(
            Rows.summed(row[~old], self.column[rows.column[~old]], rows.value[~old], lower, upper)
        )
        network = timeline.network
        self._balances = compiled.rows("balance")[: network.capacity.size][
            self.t :: network.periods
        ]
        self.movable = Movable(timeline, self.t) if network.named else None
        if self.movable:
            self._make_movable(self.movable)
        cuts = timeline.first.get("cut", np.zeros(0, int))
        self._least_cuts = self._as_rows(self.column[cuts[timeline.period[cuts] == self.t]])

    def _as_rows(self, columns: Array) -> Array:
        """New rows that hold these columns alone, and as yet set no limit."""
        count, first = len(columns), len(self.program.rows)
        free = np.full(count, np.inf)
        rows = Rows(np.arange(count), columns, np.ones(count), -free, free)
        self.program = replace(self.program, rows=self.program.rows + rows)
        return first + np.arange(count)

    def with_least_cuts(self, rows: Rows, least: Array) -> Rows:
        """These rows, with a least cut for each of the period's users that may be cut."""
        lower = rows.lower.copy()
        lower[self._least_cuts] = least
        return replace(rows, lower=lower)

    def _make_movable(self, movable: Movable) -> None:
        """A solver moves only rows, so each of these columns' bounds becomes one.

        Unless the inflow is known, each sequence keeps its own volumes and their limits.
        """
        program, count = self.program, len(self.program.rows)
        columns, self._moved_rows = movable.orders, movable.order_rows
        if self.is_known:
            columns = np.r_[columns, movable.volumes]
            self._moved_rows = np.r_[self._moved_rows, movable.volume_rows]
        own, lower, upper = self.column[columns], program.lower.copy(), program.upper.copy()
        bounds = Rows(np.arange(len(own)), own, np.ones(len(own)), lower[own], upper[own])
        lower[own], upper[own] = 0, np.inf
        self.program = replace(program, lower=lower, upper=upper, rows=program.rows + bounds)
        self._bound_rows = count + np.arange(len(own))

    def _real_rows(self, real: RealValues) -> Rows:
        compiled, rows = self._timeline.compiled, self.program.rows
        sides = np.array([rows.lower, rows.upper])
        sides[:, self._bound_rows] = real.columns[:, : len(self._bound_rows)] / compiled.volume
        place = np.where(self._moved_rows >= 0, self.row[self._moved_rows], -1)
        sides[:, place[place >= 0]] = (
            real.rows[:, : len(place)][:, place >= 0] / self._unit[place[place >= 0]]
        )
        return replace(rows, lower=sides[0], upper=sides[1])

    def _live_rows(self, past: Array, shared: Array) -> Array:
        """A row of ours that holds only shared columns says the same in every sequence."""
        compiled = self._timeline.compiled
        live = compiled.program.rows.touching(~past)
        repeats = ~compiled.program.rows.touching(~past & ~shared)
        for each in compiled.known_rows.values():
            later = each[len(each) // len(self._timeline.sequences) :]
            live[later[repeats[later]]] = False
        return live

    def _added(self, rows: Array, amounts: Array) -> Array:
        """Amounts for some of the whole program's rows, as amounts for this one's."""
        place = self.row[rows]
        water = amounts * self._timeline.compiled.row_scale[rows]
        return np.bincount(place[place >= 0], water[place >= 0], len(self._unit)) / self._unit

    def summed(self, values: Array) -> Array:
        """Values for the whole program's columns, as sums for this one's."""
        seen = self.column >= 0
        return np.bincount(self.column[seen], values[seen])

    def _program(self, rows: Rows) -> Program:
        compiled, whole = self._timeline.compiled, self._timeline.compiled.program
        members = self.summed(np.ones(len(whole)))
        curved = None
        if whole.curved:
            columns, first = np.unique(self.column[whole.curved.column], return_index=True)
            if len(first := first[columns >= 0]):
                arguments = self.column[whole.curved.argument[first]]
                curves = whole.curved.curves[first]
                curved = Curved(
                    columns[columns >= 0], arguments, curves, compiled.volume, compiled.money
                )
        return Program(
            self.summed(whole.cost),
            self.summed(whole.lower) / members,
            self.summed(whole.upper) / members,
            rows,
            curved=curved,
            integer=np.setdiff1d(self.column[whole.integer], [-1]),
            products=whole.products and whole.products.placed(self.column),
        )

    def rows_after(
        self, past: Array, inflow: Array | None, opening: Array, real: RealValues | None = None
    ) -> Rows:
        """The rows after this past, with this inflow, and moved by the season's opening."""
        timeline, moved = self._timeline, np.flatnonzero(opening)
        shift = self._added(moved, opening[moved]) - self._history.activity(past)
        if inflow is not None:
            rows, inflow = self.row[self._balances], inflow + real.water if real else inflow
            shift[rows] += (inflow - timeline.sequences.inflow[0, :, self.t]) / self._unit[rows]
        unshifted = self._real_rows(real) if real else self.program.rows
        return unshifted.shifted(np.r_[shift, np.zeros(len(unshifted) - len(shift))])

    def values(self, columns: Array, past: Array, x: Array) -> Array:
        """The values of some of the whole program's columns, given this one's `x`."""
        place = self.column[columns]
        x = np.clip(x[: len(self.program)], self.program.lower, self.program.upper)
        return np.where(place >= 0, x[place], past.take(self._timeline.slot[columns], mode="clip"))


def _places(leader: Array, is_kept: Array) -> Array:
    """The rank of each item's leader among the leaders, or −1 for an item that is not kept."""
    leads = np.zeros(len(leader), bool)
    leads[leader[is_kept]] = True
    return np.where(is_kept, (np.cumsum(leads) - 1)[leader], -1).astype(np.int32)
