"""Comparing an instance of a user's model with the one that the shipped blocks would build."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import SOSConstraint, Var

from basinplan.arrays import Array, positions_by
from basinplan.basin.curves import Curves
from basinplan.errors import bad_input
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.data import ModelInput
from basinplan.formulation.model import cvar_of
from basinplan.formulation.reference import reference_model
from basinplan.planning.compiling import compile_model
from basinplan.planning.edits.columns import ColumnRoles
from basinplan.planning.edits.description import (
    ADDED,
    CHANGED,
    ORDER_ROWS,
    REMOVED,
    EditedRow,
    Edits,
    LostCurves,
)
from basinplan.planning.edits.model_file import ModelFile, users_code
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.program import Program, Rows

_ROUNDING = 1e-11
_ORDERS = ("release", "flow")  # without these there is no plan to read


def edits_of(file: ModelFile, model_input: ModelInput) -> Edits:
    """Build the file's model on this input, and describe it."""
    return describe(file, file.instance(model_input))


def describe(file: ModelFile, instance: Any) -> Edits:
    """Compile the instance, and say how it differs from ours."""
    model_input = instance.model_input
    if instance.kind.volumes_by_sequence:  # the file may choose these, as the options may
        weight, level = cvar_of(instance)
        model_input = replace(model_input, cvar_weight=weight, cvar_level=level)
    usual = compile_model(reference_model(instance.kind).create_instance(model_input))
    with users_code(Path(file.path)):
        removed = _match_variables(instance, usual.instance)
        compiled = compile_model(instance)
    place, lost = _same_columns(compiled, usual)
    mine, theirs, is_kept = unscaled(compiled), unscaled(usual), place >= 0
    kept = place[is_kept]

    is_whole = np.isin(kept, compiled.program.integer)
    has_moved = _differ(mine.lower[kept], theirs.lower[is_kept]) | is_whole
    has_moved |= _differ(mine.upper[kept], theirs.upper[is_kept])
    is_wider = (mine.lower[kept] < theirs.lower[is_kept]) | (
        mine.upper[kept] > theirs.upper[is_kept]
    )
    cost = mine.cost.copy()
    cost[kept] = _difference(mine.cost[kept], theirs.cost[is_kept])
    lost = [(column, argument, terms) for column, argument, terms in lost if theirs.cost[column]]
    return Edits(
        file=file,
        compiled=compiled,
        columns=ColumnRoles(compiled),
        rows=_added_rows(compiled, mine.rows)
        + _altered_rows(compiled, usual, mine.rows, theirs.rows, place),
        bounds=kept[has_moved],
        is_loosened=bool((has_moved & is_wider).any()),
        cost=cost,
        constant=float(_difference(np.array(mine.offset), np.array(theirs.offset))),
        lost_curves=LostCurves(
            np.array([argument for _, argument, _ in lost], int),
            np.array([theirs.cost[column] for column, _, _ in lost]),
            Curves.of([terms for _, _, terms in lost]),
        ),
        removed_variables=removed,
    )


def unscaled(compiled: Compiled) -> Program:
    """The program in the basin's units. The scales are powers of two, so no digit is lost."""
    program, rows = compiled.program, compiled.program.rows
    column, row = compiled.column_scale, compiled.row_scale
    values = rows.value * row[rows.row] / column[rows.column]
    return replace(
        program,
        cost=program.cost * compiled.money / column,
        lower=program.lower * column,
        upper=program.upper * column,
        rows=Rows(rows.row, rows.column, values, rows.lower * row, rows.upper * row),
        offset=program.offset * compiled.money,
    )


def _differ(mine: Array, theirs: Array) -> Array:
    return ~np.isclose(mine, theirs, rtol=_ROUNDING, atol=0)


def _difference(mine: Array, theirs: Array) -> Array:
    with np.errstate(invalid="ignore"):  # an open limit on both sides
        return np.where(_differ(mine, theirs), mine - theirs, 0)


def _match_variables(instance: Any, usual: Any) -> list[str]:
    """A variable that the user has declared anew, with our name and index, takes the place of ours.

    Returns the names of those that have no such match.
    """
    removed = []
    for name, variable in ours(usual).items():
        if variable.ctype is not Var:
            continue
        mine = ours(instance).get(name, instance.component(name))
        if mine is not None and mine.ctype is Var and list(mine) == list(variable):
            instance.basin_components[name] = mine
            continue
        instance.basin_components.pop(name, None)
        if len(variable) and name in _ORDERS:
            raise bad_input(
                f"the variable {name} is missing or has other members, so there is no plan to read",
                f"Keep add_flows, and to rule some of it out give {name} a bound of 0.",
            )
        if len(variable):
            removed.append(name)
    return removed


def _same_columns(compiled: Compiled, usual: Compiled) -> tuple[Array, list[tuple[int, int, Any]]]:
    """Where each of our columns stands in the user's program, or −1.

    The smooth costs that it lacks come too, as our column, its argument's column, and the curve.
    """
    place = np.full(len(usual.nodes), -1)
    for name, columns in usual.known_columns.items():
        if name in compiled.known_columns:
            place[columns] = compiled.columns(name)
    mine = {(argument, terms): column for column, argument, terms in _smooth_costs(compiled)}
    lost = []
    for column, argument, terms in _smooth_costs(usual):
        place[column] = mine.get((place[argument], terms), -1)
        if place[column] < 0 <= place[argument]:
            lost.append((column, int(place[argument]), terms))
    return place, lost


def _smooth_costs(compiled: Compiled) -> list[tuple[int, int, Any]]:
    instance = compiled.instance
    column = {id(node): j for j, node in enumerate(compiled.nodes)} if instance.smooth_costs else {}
    return [
        (column[id(each.term)], column[id(each.argument)], each.terms)
        for each in instance.smooth_costs
    ]


def _added_rows(compiled: Compiled, rows: Rows) -> list[EditedRow]:
    entries, found = positions_by(rows.row, len(rows)), []
    for row in compiled.own_rows.tolist():
        constraint, columns = compiled.constraints[row], rows.column[entries[row]]
        limits = float(rows.lower[row]), float(rows.upper[row])
        name, values = constraint.parent_component().name, rows.value[entries[row]]
        found.append(EditedRow(ADDED, name, (), columns, values, *limits, columns, constraint))
    if len(compiled.program.ordered):
        # An SOS has no limits, but it ties its variables to each other as a row does.
        place = {id(node): j for j, node in enumerate(compiled.nodes)}
        for each in compiled.instance.component_data_objects(SOSConstraint, active=True):
            columns = np.array([place[id(variable)] for variable in each.get_variables()], int)
            name, values = each.parent_component().name, np.zeros(len(columns))
            found.append(
                EditedRow(ADDED, name, (), columns, values, -np.inf, np.inf, columns, each)
            )
    return found


def _altered_rows(
    compiled: Compiled, usual: Compiled, mine: Rows, theirs: Rows, place: Array
) -> list[EditedRow]:
    """Our rows that the user has changed or removed, and any put into our constraints."""
    numbered = [
        {
            (name, each.constraints[row].index()): row
            for name, rows in each.known_rows.items()
            for row in rows.tolist()
        }
        for each in (compiled, usual)
    ]
    partner = np.full(len(theirs), -1)  # each of our rows in the user's program
    for key, row in numbered[1].items():
        partner[row] = numbered[0].get(key, -1)
    is_known = ~np.isin(mine.row, compiled.own_rows)
    is_paired = (partner[theirs.row] >= 0) & (place[theirs.column] >= 0)
    lower, upper = mine.lower.copy(), mine.upper.copy()
    paired = partner[partner >= 0]
    lower[paired] = _difference(mine.lower[paired], theirs.lower[partner >= 0])
    upper[paired] = _difference(mine.upper[paired], theirs.upper[partner >= 0])
    gained = Rows.summed(
        np.r_[mine.row[is_known], partner[theirs.row[is_paired]]],
        np.r_[mine.column[is_known], place[theirs.column[is_paired]]],
        np.r_[mine.value[is_known], -theirs.value[is_paired]],
        lower,
        upper,
    )
    has_changed = (np.bincount(gained.row, minlength=len(mine)) > 0) | (lower != 0) | (upper != 0)
    has_lost_terms = (partner[theirs.row] >= 0) & ~is_paired
    has_changed[partner[theirs.row[has_lost_terms]]] = True

    found, kind = [], usual.instance.kind
    differences, held, was_held = (
        positions_by(each.row, len(each)) for each in (gained, mine, theirs)
    )

    def without_sequence(name: str, index: Any) -> tuple[Any, ...]:
        key = index if isinstance(index, tuple) else (index,)
        is_by_sequence = kind.flows_by_sequence if name in ORDER_ROWS else kind.volumes_by_sequence
        return key[1:] if is_by_sequence else key

    for (name, index), row in numbered[0].items():
        if has_changed[row]:
            change = CHANGED if (name, index) in numbered[1] else ADDED
            terms = gained.column[differences[row]], gained.value[differences[row]]
            limits = float(lower[row]), float(upper[row])
            key, source = without_sequence(name, index), compiled.constraints[row]
            found.append(
                EditedRow(change, name, key, *terms, *limits, mine.column[held[row]], source)
            )
    nothing = np.zeros(0, int)
    for (name, index), row in numbered[1].items():
        if partner[row] < 0:
            touches = place[theirs.column[was_held[row]]]
            key = without_sequence(name, index)
            found.append(
                EditedRow(REMOVED, name, key, nothing, nothing, 0.0, 0.0, touches[touches >= 0])
            )
    return found
