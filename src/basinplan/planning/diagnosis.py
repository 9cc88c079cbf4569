"""Why a basin has no best plan: relax its limits and name those that gave way."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.rows import link_label, user_label
from basinplan.errors import (
    BasinplanError,
    InfeasibleError,
    SolverError,
    UnboundedError,
    amount,
    listing,
)
from basinplan.solving.compiler import Compiled
from basinplan.solving.highs import HighsSession
from basinplan.solving.program import NoOptimum, Program, Rows

# The cost of breaking each kind of limit. The softest gives way first; the water balance last.
_ROW_WEIGHTS = {"end": 1.0, "availability": 30.0, "balance": 1000.0}
_COLUMN_WEIGHTS = {"volume": 3.0, "release": 10.0, "flow": 11.0}
_USERS_ROW_WEIGHT = 0.5
_DEFINITIONS = ("above_capacity", "shortfall_at_point", "tail", "net", "draw", "at_least_mean")
_BROKEN = 1e-8
_MOST_NAMED = 20


def explain(compiled: Compiled, solver: str, ending: str) -> BasinplanError:
    """Solvers disagree on what they call a failure, so the verdict is reached here."""
    program = replace(compiled.program, kinks=None, curved=None, opaque=())
    try:
        if broken := _broken_limits(compiled, program):
            more = [f"... and {len(broken) - _MOST_NAMED} more."] * (len(broken) > _MOST_NAMED)
            lines = "\n".join(f"  {line}" for line in broken[:_MOST_NAMED] + more)
            return InfeasibleError(
                f"The basin is infeasible: no plan meets every limit{_premise(compiled)}. "
                f"The nearest plan breaks these:\n{lines}\nEase these limits, or add "
                "water or links."
            )
        if links := _endless_links(compiled, program):
            return UnboundedError(
                "The basin is unbounded: profit grows without limit through "
                f"{listing(links, _MOST_NAMED)}. "
                "Give these a capacity, or check the sign of their cost."
            )
    except NoOptimum:
        pass
    return SolverError(
        f"{solver} found no optimum ({ending}), and no limit explains it. Try another solver."
    )


def _premise(compiled: Compiled) -> str:
    premises = {
        "stochastic": ", even on the greatest inflows",
        "deterministic": " on the planned inflow",
    }
    return premises.get(compiled.instance.method, "")


def _broken_limits(compiled: Compiled, program: Program) -> list[str]:
    weight = np.full(len(program.rows), _USERS_ROW_WEIGHT)
    for name, cost in (_ROW_WEIGHTS | dict.fromkeys(_DEFINITIONS, np.nan)).items():
        weight[compiled.rows(name)] = cost
    # Missing water is blamed on the period that lacks it, not on an earlier one.
    balance, periods = compiled.rows("balance"), compiled.instance.basin.periods
    weight[balance] -= np.arange(len(balance)) % periods / periods
    soft = np.flatnonzero(~np.isnan(weight))
    elastic = replace(program, cost=np.zeros(len(program)))
    for sign in (1.0, -1.0):
        slack = len(elastic) + np.arange(len(soft))
        elastic = elastic.with_columns(weight[soft], 0, np.inf).with_entries(
            soft, slack, np.full(len(soft), sign)
        )
    floors = np.concatenate([compiled.columns(name) for name in _COLUMN_WEIGHTS])
    costs = np.concatenate(
        [np.full(len(compiled.columns(n)), w) for n, w in _COLUMN_WEIGHTS.items()]
    )
    raised = program.lower[floors] > 0
    floors = floors[raised]
    elastic = elastic.with_copies(floors, -costs[raised], -program.lower[floors], 0)

    up, down, below = np.split(
        HighsSession(elastic).solve().x[len(program) :], [len(soft), 2 * len(soft)]
    )
    lines = []
    for row, size in zip(soft[up + down > _BROKEN], (up + down)[up + down > _BROKEN], strict=True):
        lines.append(_row_sentence(compiled, row, size * compiled.row_scale[row]))
    for column, size in zip(floors[below < -_BROKEN], below[below < -_BROKEN], strict=True):
        lines.append(_floor_sentence(compiled, column, -size * compiled.volume))
    return lines


def _when(compiled: Compiled, period: int) -> str:
    basin = compiled.instance.basin
    number = period + getattr(compiled.instance, "first_period", 1) - 1
    return f"period {number}" + (f" ({basin.period_names[period - 1]})" if basin.calendar else "")


def _row_sentence(compiled: Compiled, row: int, size: float) -> str:
    constraint = compiled.constraints[row]
    kind, index = constraint.parent_component().name, constraint.index()
    volume = amount(size, compiled.instance.basin.settings.volume_unit)
    if kind == "end":
        return (
            f"{index if isinstance(index, str) else index[-1]} ends {volume} below its "
            "final volume."
        )
    if kind == "availability":
        return (
            f"{index[-2]} has {volume} too little in store for what must leave it in "
            f"{_when(compiled, index[-1])}."
        )
    if kind == "balance":
        return f"{index[-2]} loses {volume} more than it holds in {_when(compiled, index[-1])}."
    return f"The constraint {constraint.name} is missed by {amount(size)}."


def _floor_sentence(compiled: Compiled, column: int, size: float) -> str:
    variable = compiled.variables[column]
    *who, period = variable.index()
    basin = compiled.instance.basin
    volume, when = amount(size, basin.settings.volume_unit), _when(compiled, period)
    kind = variable.parent_component().name
    if kind == "release":
        return f"{user_label(*who)} gets {volume} less than its minimum release in {when}."
    if kind == "flow":
        return f"The link {link_label(*who)} carries {volume} less than its minimum in {when}."
    is_dead = variable.lb <= basin.network.dead[basin.network.index[who[-1]]]
    return (
        f"{who[-1]} falls {volume} below its "
        f"{'dead storage' if is_dead else 'minimum volume'} in {when}."
    )


def _endless_links(compiled: Compiled, program: Program) -> list[str]:
    """Find a direction in which one can go on for ever and gain."""

    def direction(side: Array, open_value: float) -> Array:
        return np.where(np.isfinite(side), 0, open_value)

    lower, upper = direction(program.lower, -1), direction(program.upper, 1)
    held = [term.column for term in compiled.program.opaque]
    held += [j for term in compiled.program.opaque for _, j, _ in term.variables]
    if curved := compiled.program.curved:
        held += [*curved.column, *curved.argument]  # these costs outgrow any gain
    lower[held] = upper[held] = 0
    rows = program.rows
    rows = Rows(
        rows.row,
        rows.column,
        rows.value,
        direction(rows.lower, -np.inf),
        direction(rows.upper, np.inf),
    )
    flows = compiled.columns("flow")
    cost = program.cost.copy()
    cost[flows] += 1e-8  # keeps idle links out of the answer
    ray = HighsSession(Program(cost, lower, upper, rows)).solve().x
    if program.cost @ ray > -1e-9:
        return []
    moving = (compiled.variables[column].index() for column in flows[ray[flows] > _BROKEN])
    links = list(dict.fromkeys(f"the link {link_label(*arc[:3])}" for arc in moving))
    return links or [
        v.name for v, step in zip(compiled.variables, ray, strict=False) if abs(step) > _BROKEN
    ]
