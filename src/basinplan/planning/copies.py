"""A program for many inflow sequences, copied from the program for one.

In a shipped model, sequences differ only in their inflow and their probability. So Pyomo writes the
equations once, and they are copied as arrays, which is many times quicker.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflow.distributions import Sequences
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.data import ModelInput, require_room_for
from basinplan.planning.water_rows import supply
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.program import Curved, Products, Program, Rows


def on_one_sequence(model_input: ModelInput) -> ModelInput:
    """What the program to copy is built on: a single sequence, with no inflow."""
    nothing = np.zeros((1, *model_input.basin.network.shape))
    return replace(model_input, sequences=Sequences.equally_likely(nothing))


def for_each_sequence(one: Compiled, model_input: ModelInput) -> Compiled:
    """The program for the input's sequences, from that on `on_one_sequence(model_input)`.

    The instance still holds one sequence, whose variables and constraints stand for every copy.
    """
    sequences, program, rows = model_input.sequences, one.program, one.program.rows
    assert sequences
    require_room_for(sequences, model_input.basin.network)
    count = len(sequences)
    column_group, is_own = _groups(one.instance, one.known_columns, len(program))
    if curved := program.curved:
        is_own[curved.column] = is_own[curved.argument]
    new_columns = _Copies(column_group, is_own, count)
    new_rows = _Copies(*_groups(one.instance, one.known_rows, len(rows)), count)
    entries = _Copies(new_rows.group[rows.row], new_rows.is_own[rows.row], count)

    shifts = np.array([supply(one, inflow) for inflow in sequences.inflow])
    shift = shifts[new_rows.sequence, new_rows.source]
    chance = np.where(
        new_columns.of(new_columns.is_own), sequences.probability[new_columns.sequence], 1
    )
    whole = Program(
        new_columns.of(program.cost) * chance,
        new_columns.of(program.lower),
        new_columns.of(program.upper),
        Rows(
            entries.pointing(rows.row, new_rows),
            entries.pointing(rows.column, new_columns),
            entries.of(rows.value),
            new_rows.of(rows.lower) + shift,
            new_rows.of(rows.upper) + shift,
        ),
        program.offset,
        curved=curved and _curved(curved, new_columns),
        products=program.products and _products(program.products, new_columns),
    )
    one.instance.model_input = model_input
    return replace(
        one,
        program=whole,
        nodes=[one.nodes[j] for j in new_columns.source.tolist()],
        constraints=[one.constraints[i] for i in new_rows.source.tolist()],
        column_scale=new_columns.of(one.column_scale),
        row_scale=new_rows.of(one.row_scale),
        known_columns={name: new_columns.all_of(j) for name, j in one.known_columns.items()},
        known_rows={name: new_rows.all_of(i) for name, i in one.known_rows.items()},
    )


class _Copies:
    """Items in groups, of which each sequence gets a copy if `is_own`, and all share the others.

    The new items go by group, and within that by sequence, as Pyomo would list them. Each has its
    `source` among the old items, and its `sequence`.
    """

    def __init__(self, group: Array, is_own: Array, count: int) -> None:
        self.group, self.is_own, self.count = group, is_own, count
        is_first = np.arange(count)[:, None] == 0
        sequence, source = np.nonzero(is_own | is_first)
        order = np.argsort(group[source], kind="stable")
        self.sequence, self.source = sequence[order], source[order]
        place = np.zeros((count, len(group)), int)
        place[self.sequence, self.source] = np.arange(len(order))
        self._place = np.where(is_own, place, place[0])  # as each sequence sees an old item

    def of(self, values: Array) -> Array:
        """A value for each old item, as one for each new item."""
        return values[self.source]

    def pointing(self, positions: Array, among: "_Copies") -> Array:
        """The same for values that are positions among other items, which have been copied too."""
        return among._place[self.sequence, positions[self.source]]

    def all_of(self, positions: Array) -> Array:
        """The positions of every copy of these old items."""
        is_wanted = np.zeros(len(self.group), bool)
        is_wanted[positions] = True
        return np.flatnonzero(self.of(is_wanted))


def _groups(instance: Any, known: dict[str, Array], size: int) -> tuple[Array, Array]:
    """Each column's or row's component, and whether that is indexed by sequence."""
    group, is_own = np.full(size, len(known), np.int16), np.zeros(size, bool)
    components = ours(instance)
    for number, (name, positions) in enumerate(known.items()):
        group[positions] = number
        if components[name].is_indexed():
            first_index = next(iter(components[name].index_set().subsets()))
            is_own[positions] = first_index is instance.S or first_index is instance.TAIL
    return group, is_own


def _curved(curved: Curved, columns: _Copies) -> Curved:
    copies = _Copies(columns.group[curved.column], columns.is_own[curved.column], columns.count)
    return replace(
        curved,
        column=copies.pointing(curved.column, columns),
        argument=copies.pointing(curved.argument, columns),
        curves=curved.curves[copies.source],
    )


def _products(products: Products, columns: _Copies) -> Products:
    column, held, free, weight, bend, raised = products
    copies = _Copies(columns.group[column], columns.is_own[column], columns.count)
    column, held, free = (copies.pointing(each, columns) for each in (column, held, free))
    return Products(column, held, free, copies.of(weight), copies.of(bend), columns.all_of(raised))
