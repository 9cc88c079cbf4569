"""A user's edits once part of the season has passed: what still binds, and what is still to pay."""

from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.changes import first_periods
from basinplan.errors import InputError
from basinplan.formulation.instance_transforms import start_from
from basinplan.planning.certain_input import certain_input
from basinplan.planning.edits.columns import NONE, Role
from basinplan.planning.edits.comparison import edits_of
from basinplan.planning.edits.description import ADDED, REMOVED, Edits
from basinplan.simulation.state import State

_WORK = "the season cannot be taken up part of the way through"
_ACCOUNTING = ("rule_curve", "left_in_store", "above_capacity", "shortfall_at_point", "tail")


def require_known_past(edits: Edits, start: State) -> None:
    """Refuse an edit that ties the periods from `start` on to a past that is not on record.

    The record holds the earlier orders, the variables planned before the season, and the latest
    volumes.
    """
    columns, first = edits.columns, start.period
    if not start.knows_past:
        remedy = "Name the plan for the whole season, or re-plan with --so-far."
        raise edits.refusal(
            "the model", "needs the earlier periods, which the plan lacks", _WORK, remedy
        )
    is_past = (columns.period != NONE) & (columns.period < first)
    is_to_come = (columns.period >= first) | (columns.role == Role.WHOLE_SEASON)
    is_recorded = (columns.role == Role.PLANNED) | (
        (columns.role == Role.ORDER) & ~columns.is_own_variable
    )
    is_recorded |= (columns.role == Role.VOLUME) & (columns.period == first - 1)
    if columns.is_one_inflow:  # what one sequence chooses is planned, and saved with the plan
        is_recorded |= columns.role == Role.ORDER
    is_unknown = is_past & ~is_recorded
    for name in edits.removed_variables:
        raise edits.refusal(name, "has been removed or replaced", _WORK)
    for row in edits.rows:
        if row.change != ADDED and row.name in _ACCOUNTING:
            raise edits.refusal(row.name, f"has been {row.change}", _WORK)
        if is_to_come[row.touches].any() and (unknown := row.columns[is_unknown[row.columns]]).size:
            fault = (
                f"needs the earlier values of {columns.name[unknown[0]]}, which are not on record"
            )
            raise edits.refusal(row.name, fault, _WORK, "`plan` for the whole season still works.")
    for term in edits.compiled.program.opaque:
        inside = np.array([column for _, column, _ in term.variables])
        spans = columns.first[term.column] < first - 1 and edits.cost[term.column] != 0
        if is_to_come[term.column] and (spans or is_unknown[inside].any()):
            raise edits.refusal(columns.name[term.column], "spans periods that have passed", _WORK)
    whole_season = edits.priced[columns.role[edits.priced] == Role.WHOLE_SEASON]
    if len(whole_season) and not columns.is_one_inflow:
        raise edits.refusal(
            columns.name[whole_season[0]], "has one cost for the whole season", _WORK
        )


def resume(edits: Edits, start: State) -> None:
    """Make the instance's earlier periods history, so that a user's limits count what they used."""
    columns, first, nodes = edits.columns, start.period, edits.compiled.nodes
    require_known_past(edits, start)
    start_from(edits.compiled.instance, start)
    is_settled = columns.period < first  # which takes in those with no period
    if not columns.is_one_inflow:
        is_settled &= columns.role != Role.WHOLE_SEASON
    is_saved = saved_columns(edits)
    for column in np.flatnonzero(is_settled & columns.is_own_variable).tolist():
        level = own_value(edits, column, start.own_values) if is_saved[column] else 0.0
        nodes[column].fix(level, skip_validation=True)
    for row in edits.rows:
        if row.change != REMOVED and is_settled[row.touches].all():
            row.source.deactivate()


def saved_columns(edits: Edits) -> Array:
    """Whether each column is a user's variable that is chosen before the season."""
    columns = edits.columns
    return columns.is_own_variable & ((columns.sequence == NONE) | columns.is_one_inflow)


def own_values(edits: Edits) -> dict[str, float]:
    """Those variables by name, with the values that they have in the instance."""
    nodes, levels = edits.compiled.nodes, edits.levels()
    return {nodes[j].name: float(levels[j]) + 0.0 for j in np.flatnonzero(saved_columns(edits))}


def own_value(edits: Edits, column: int, values: dict[str, float]) -> float:
    """What such a variable was planned to be."""
    variable: Any = edits.compiled.nodes[column]
    if variable.name in values:
        return values[variable.name]
    if variable.fixed:
        return variable.value
    remedy = "Make the plan again with this model, and save it."
    raise edits.refusal(variable.name, "has no value in the plan that was followed", _WORK, remedy)


def own_cost(edits: Edits, levels: Array, first: int) -> float:
    """What the user's terms come to in the program, from the period with index `first` on."""
    is_due = (edits.columns.period >= first) | (edits.columns.role == Role.WHOLE_SEASON)
    return float(edits.costs(levels[:, None])[is_due].sum())


def cost_of_no_period(edits: Edits, levels: Array, first: int) -> float:
    """The user's costs that no period's columns carry, as far as they are still to be paid."""
    if first:  # what was chosen before the season has been paid for
        return edits.constant - _constant_before(edits, first) if edits.constant else 0.0
    columns = edits.columns
    is_due = (columns.period == NONE) & (columns.role == Role.PLANNED)
    return edits.constant + float(edits.costs(levels[:, None])[is_due].sum())


def _constant_before(edits: Edits, first: int) -> float:
    """A cost such as 4·(demand − release) leaves a constant that Pyomo has summed over the season.

    The earlier periods' share is the constant of the same model on those periods alone.
    """
    basin = first_periods(edits.compiled.instance.basin, first)
    model_input = certain_input(basin, basin.distributions.mean, edits.file, may_buy=False)
    try:
        earlier = edits_of(edits.file, model_input)
    except InputError:
        earlier = None
    if earlier is None or not np.allclose(_prices(earlier, first), _prices(edits, first)):
        remedy = "Leave the constant out, as it changes no plan."
        raise edits.refusal("the objective's constant", "cannot be split by period", _WORK, remedy)
    return earlier.constant


def _prices(edits: Edits, periods: int) -> Array:
    """The sum of the user's prices in each of the first so many periods."""
    period = edits.columns.period
    is_counted = (period != NONE) & (period < periods)
    return np.bincount(period[is_counted], np.abs(edits.cost[is_counted]), periods)
