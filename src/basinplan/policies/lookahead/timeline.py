"""The adaptive program's columns, sorted by period, and a season's past as values for them."""

from itertools import islice

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Entries
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.instance_transforms import PERIOD_AT
from basinplan.planning.edits.columns import Role
from basinplan.planning.edits.description import Edits
from basinplan.simulation.state import State
from basinplan.solving.compiling.compiler import Compiled

_ROUNDING = 1e-7


class Timeline:
    """For each column: its `period`, `sequence` and `weight`, and its `twin` in the first sequence.

    The past is the same in every sequence, so it needs values only for those twins. They are the
    `tracked` columns, and `slot` gives each column's place among them.
    """

    def __init__(self, compiled: Compiled, edits: Edits | None = None) -> None:
        self.compiled, self.network = compiled, compiled.instance.basin.network
        program, self.sequences = compiled.program, compiled.instance.model_input.sequences
        count, width = len(self.sequences), len(program)
        self.period, self.twin = np.full(width, self.network.periods), np.arange(width)
        self.sequence, self.weight = np.zeros(width, int), np.ones(width)
        self.period[compiled.columns("release")] = -1  # the promise is always in the past
        self.first: dict[str, Array] = {}  # each variable's columns in the first sequence
        variables = ours(compiled.instance)
        for name, columns in compiled.known_columns.items():
            if name in PERIOD_AT and name != "release":
                self.first[name] = own = columns[: len(columns) // count]
                keys = islice(variables[name], len(own))
                self.period[columns] = np.tile([key[PERIOD_AT[name]] - 1 for key in keys], count)
                self.twin[columns] = np.tile(own, count)
                self.sequence[columns] = np.repeat(np.arange(count), len(own))
                self.weight[columns] = self.sequences.probability[self.sequence[columns]]
        self.is_order = compiled.marks("release", "flow", "cut", "late")
        # Of a user's own columns, some are settled before the season, and some ordered in a period.
        self._planned = self._ordered = np.zeros(0, int)
        if edits:
            own, described = compiled.own_columns, edits.columns
            self._planned = own[described.role[own] == Role.PLANNED]
            ordered = own[described.role[own] == Role.ORDER]
            self.period[self._planned], self.period[ordered] = -1, described.period[ordered]
            self.twin[ordered], self.is_order[np.r_[self._planned, ordered]] = (
                described.twin[ordered],
                True,
            )
            self._ordered = np.unique(self.twin[ordered])
        if curved := program.curved:
            of_argument = np.zeros(width, int)
            of_argument[curved.argument] = curved.column
            self.period[curved.column] = self.period[curved.argument]
            self.twin[curved.column] = of_argument[self.twin[curved.argument]]
            self.is_order[curved.column] = self.is_order[curved.argument]
        self.tracked = np.unique(self.twin[self.period < self.network.periods])
        self.slot = np.searchsorted(self.tracked, self.twin)

    def _slots(self, name: str) -> Array:
        return self.slot[self.first.get(name, self.compiled.columns(name))]

    def past(self, state: State, planned: Array | None) -> Array:
        """The scaled values of the tracked columns before the state's period, as [run, slot].

        `planned` holds the values of a user's columns that were settled before the season.
        """
        network, t, runs = self.network, state.period, state.volume.shape[1]
        assert state.past_volume is not None and state.past_spill is not None
        has_passed = network.releases.period[:, None] < t
        change = np.where(has_passed, state.delivered - state.promised(), 0)
        volume = np.where(np.isnan(state.past_volume), state.volume[:, None], state.past_volume)
        known = {
            "release": state.promised(),
            "flow": state.flow,
            "cut": np.maximum(-change, 0)[network.may_cut],
            "late": np.maximum(change, 0)[network.may_top_up],
            "volume": volume.reshape(-1, runs),
            "spill": np.nan_to_num(state.past_spill).reshape(-1, runs),
        }
        values = np.zeros((len(self.tracked), runs))
        for name, water in known.items():
            values[self._slots(name)] = water / self.compiled.volume
        if planned is not None:
            scaled = planned / self.compiled.column_scale
            values[self.slot[self._planned]] = scaled[self._planned, None]
        if state.past_own is not None:
            values[self.slot[self._ordered]] = state.past_own
        if curved := self.compiled.program.curved:
            is_past = self.period[curved.column] < t
            arguments = values.take(self.slot[curved.argument], axis=0, mode="clip")
            costs = curved.value(np.where(is_past[:, None], arguments, 0))
            values[self.slot[curved.column[is_past]]] = costs[is_past]
        return np.ascontiguousarray(values.T)

    def own_orders(self, values: Array) -> Array | None:
        """The user's own orders, as a State keeps them, from `values` [run, slot]."""
        return values[:, self.slot[self._ordered]].T if len(self._ordered) else None

    def orders(self, state: State, values: Array) -> tuple[Array, Array]:
        """The deliveries and flows of the state's period, from `values` [run, slot]."""
        network, water = self.network, values.T * self.compiled.volume
        delivered = state.promised() + np.zeros(len(values))
        delivered[network.may_cut] -= water[self._slots("cut")]
        delivered[network.may_top_up] += water[self._slots("late")]
        return (
            self._of_period(delivered, network.releases, state.period),
            self._of_period(water[self._slots("flow")], network.transfers, state.period),
        )

    def _of_period(self, orders: Array, entries: Entries, t: int) -> Array:
        """Rounding must not leave an order a hair outside its limits."""
        now = entries.in_period(t)
        inside = np.clip(orders[now], entries.minimum[now, None], entries.maximum[now, None])
        return np.where(
            np.abs(inside - orders[now]) < _ROUNDING * self.compiled.volume, inside, orders[now]
        )
