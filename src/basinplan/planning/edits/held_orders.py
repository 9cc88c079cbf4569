"""Orders that were made earlier, held to a user's model."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.errors import InputError, amount, bad_input
from basinplan.formulation.instance_transforms import hold
from basinplan.planning.edits.columns import Role
from basinplan.planning.edits.description import Edits
from basinplan.planning.edits.midseason import own_value, saved_columns

_ALLOWED = 1e-5  # of a typical volume


class Held(NamedTuple):
    """What a plan is not free to choose. Arrays cover the whole season."""

    release: Array
    flow: Array | None = None
    own_values: dict[str, float] | None = None  # as far as they are given


def hold_orders(edits: Edits, held: Held, first: int) -> None:
    """Fix the instance's orders, from the period with index `first` on."""
    compiled, orders = edits.compiled, {"release": held.release}
    if held.flow is not None:
        orders["flow"] = held.flow
    hold(compiled.instance, range(first + 1, compiled.instance.basin.periods + 1), **orders)
    is_held = compiled.marks(*orders) & (edits.columns.period >= first)
    for column in np.flatnonzero(saved_columns(edits)).tolist():
        variable = compiled.nodes[column]
        if not variable.fixed and variable.name in (held.own_values or ()):
            variable.fix((held.own_values or {})[variable.name], skip_validation=True)
    require_met(edits, is_held)


def planned_levels(edits: Edits, promise: Array, own_values: dict[str, float]) -> Array:
    """The values of the columns that are settled before an operated season, and 0 for the rest."""
    compiled = edits.compiled
    for column, level in zip(compiled.columns("release").tolist(), promise.tolist(), strict=True):
        compiled.nodes[column].set_value(level, skip_validation=True)
    for column in np.flatnonzero(saved_columns(edits)).tolist():
        compiled.nodes[column].set_value(own_value(edits, column, own_values), skip_validation=True)
    is_planned = edits.columns.role == Role.PLANNED
    require_met(edits, is_planned)
    return np.where(is_planned, edits.levels(), 0)


def require_met(edits: Edits, is_given: Array) -> None:
    """Refuse values in the instance that break a bound, or a row that holds nothing else."""
    compiled, program = edits.compiled, edits.compiled.program
    x = edits.levels() / compiled.column_scale
    beyond = np.where(is_given, np.maximum(program.lower - x, x - program.upper), 0)
    if beyond.max(initial=0) > _ALLOWED:
        column = beyond.argmax()
        size = amount(beyond[column] * compiled.column_scale[column])
        raise broken(
            edits.file.path, f"{compiled.nodes[column].name} is outside its bounds by {size}"
        )
    miss = np.where(program.rows.touching(~is_given), 0, program.rows.excess(x))
    if miss.max(initial=0) > _ALLOWED:
        row = miss.argmax()
        size = amount(miss[row] * compiled.row_scale[row])
        raise broken(edits.file.path, f"{compiled.constraints[row].name} is missed by {size}")


def broken(path: str, how: str) -> InputError:
    return bad_input(
        f"the plan breaks this model's limits: {how.removesuffix('.')}",
        "Correct the plan, or make it again with this model.",
        path,
    )
