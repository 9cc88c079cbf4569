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
from basinplan.planning.water_rows import cells_of
from basinplan.simulation.physics import Physics, basin_limits
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.highs import HighsSession
from basinplan.solving.products import relaxed
from basinplan.solving.program import NoOptimum, Program, Rows
from basinplan.solving.solver_settings import SolverSettings

# The cost of breaking each kind of limit. The softest gives way first; the water balance last.
_ROW_WEIGHTS = {
    "end": 1.0,
    "flow_change": 8.0,
    "same_share": 8.5,
    "group_total": 9.0,
    "group_ratio": 9.0,
    "outlet_table": 20.0,
    "availability": 30.0,
    "balance": 1000.0,
}
_COLUMN_WEIGHTS = {"volume": 3.0, "release": 10.0, "flow": 11.0}
_USERS_ROW_WEIGHT = 0.5
# With link capacities, these give way first on a second try.
_WORKS = ("flow_change", "group_total", "group_ratio", "outlet_table", "same_share")
_WORKS_WEIGHT = 0.01
_BROKEN = 1e-8
_MOST_NAMED = 20


def explain(compiled: Compiled, settings: SolverSettings, ending: str) -> BasinplanError:
    """Solvers disagree on what they call a failure, so the verdict is reached here."""
    program = replace(relaxed(compiled.program), kinks=None, curved=None, opaque=())
    try:
        if broken := _broken_limits(compiled, program, settings):
            lines = [
                f"The basin is infeasible: no plan meets every limit{_premise(compiled)}. The "
                "nearest plan breaks these:"
            ]
            lines += _indented(broken)
            if works := [
                line
                for line in _broken_limits(compiled, program, settings, True)
                if line not in broken
            ]:
                lines += ["Or it could break these instead:", *_indented(works)]
            lines += _evaporated(compiled)
            return InfeasibleError("\n".join([*lines, "Ease these limits, or add water or links."]))
        if links := _endless_links(compiled, program, settings):
            return UnboundedError(
                "The basin is unbounded: profit grows without limit through "
                f"{listing(links, _MOST_NAMED)}. "
                "Give these a capacity, or check the sign of their cost."
            )
    except NoOptimum:
        pass
    return SolverError(
        f"{settings.name} found no optimum ({ending}), and no limit explains it. "
        "Try another solver."
    )


def _indented(lines: list[str]) -> list[str]:
    lines = list(dict.fromkeys(lines))
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [f"... and {len(lines) - _MOST_NAMED} more."]
    return [f"  {line}" for line in lines]


def _premise(compiled: Compiled) -> str:
    model_input = compiled.instance.model_input
    if model_input.may_buy or (model_input.sequences and model_input.may_buy is None):
        return ""
    if compiled.instance.kind.chooses_inflow and model_input.distributions.points.shape[2] > 1:
        return ", even on the greatest inflows"
    return " on the planned inflow"


def _broken_limits(
    compiled: Compiled, program: Program, settings: SolverSettings, blame_works: bool = False
) -> list[str]:
    """With `blame_works`, only the pipes, ramps and group limits that would have to give way."""
    count = len(compiled.constraints)
    weight = np.full(len(program.rows), np.nan)
    weight[compiled.own_rows] = _USERS_ROW_WEIGHT
    for name, cost in _ROW_WEIGHTS.items():
        weight[compiled.rows(name)] = _WORKS_WEIGHT if blame_works and name in _WORKS else cost
    # Missing water is blamed on the period that lacks it, not on an earlier one.
    periods = compiled.instance.basin.periods
    weight[compiled.rows("balance")] -= cells_of(compiled, "balance") % periods / periods
    soft = np.flatnonzero(~np.isnan(weight[:count]))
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
    # What has been fixed, such as the season's past, cannot give way.
    is_free = np.array([not getattr(node, "fixed", False) for node in compiled.nodes])
    raised = (program.lower[floors] > 0) & is_free[floors]
    floors = floors[raised]
    elastic = elastic.with_copies(floors, -costs[raised], -program.lower[floors], 0)
    pipes = compiled.columns("flow")[: None if blame_works else 0]
    pipes = pipes[np.isfinite(program.upper[pipes]) & is_free[pipes]]
    elastic = elastic.with_copies(pipes, np.full(len(pipes), _WORKS_WEIGHT), 0, np.inf)

    x = HighsSession(elastic, settings.for_follow_up()).solve().x[len(program) :]
    up, down, below, above = np.split(x, np.cumsum([len(soft), len(soft), len(floors)]))
    named = (up + down > _BROKEN) & ((weight[soft] == _WORKS_WEIGHT) | (not blame_works))
    lines = [
        _row_sentence(compiled, row, size * compiled.row_scale[row])
        for row, size in zip(soft[named], (up - down)[named], strict=True)
    ]
    if not blame_works:
        for column, size in zip(floors[below < -_BROKEN], below[below < -_BROKEN], strict=True):
            lines.append(_floor_sentence(compiled, column, -size * compiled.volume))
    for column, size in zip(pipes[above > _BROKEN], above[above > _BROKEN], strict=True):
        *link, period = compiled.nodes[column].index()[-4:]
        extra = amount(size * compiled.volume, compiled.instance.basin.settings.volume_unit)
        lines.append(
            f"The link {link_label(*link)} needs {extra} more capacity in "
            f"{_when(compiled, period)}."
        )
    return lines


def _evaporated(compiled: Compiled) -> list[str]:
    """The lakes that fall below dead storage though nothing is taken from them."""
    instance = compiled.instance
    network, model_input = instance.basin.network, instance.model_input
    if not _premise(compiled):
        return []
    known = model_input.distributions
    inflow = known.greatest if instance.kind.chooses_inflow else known.mean

    physics, no_floor = Physics(instance.basin, as_planned=True), np.full((len(inflow), 1), -np.inf)

    def falls(arrival: Array, with_losses: bool) -> Array:
        volume, fallen = network.initial[:, None], np.zeros(len(inflow), bool)
        for t in range(network.periods):
            water = inflow[:, t, None]
            if not with_losses:
                water = water + network.terms.loss(t, volume, as_planned=True)
            limits = basin_limits(network, t)._replace(least=no_floor, kept_back=no_floor)
            idle = np.zeros_like(volume)
            volume = physics.balance(t, volume, water, idle, arrival[:, t, None], limits)[0]
            fallen |= volume[:, 0] < network.dead - 1e-9 * compiled.volume
        return fallen

    # A lake that links can feed may be kept up, so it is not named.
    fed = network.carried(network.releases.maximum, np.minimum(network.transfers.maximum, 1e100))
    fed = fed[:, : network.periods]
    return [
        f"Evaporation alone takes {network.names[n]} below its dead storage. Give it a lower dead, "
        "and a target at the old level with a target_cost."
        for n in np.flatnonzero(
            falls(fed - network.evaporation, True) & ~falls(fed, False) & (network.dead > 0)
        )
    ]


def _when(compiled: Compiled, period: int) -> str:
    basin = compiled.instance.basin
    number = period + getattr(compiled.instance, "first_period", 1) - 1
    return f"period {number}" + (f" ({basin.period_names[period - 1]})" if basin.calendar else "")


def _row_sentence(compiled: Compiled, row: int, size: float) -> str:
    constraint = compiled.constraints[row]
    kind = next((name for name in _ROW_WEIGHTS if row in compiled.rows(name)), "")
    index, is_short, size = constraint.index(), size > 0, abs(size)
    volume = amount(size, compiled.instance.basin.settings.volume_unit)
    if kind == "flow_change":
        return (
            f"The flow in {link_label(*index[-4:-1])} {'falls' if is_short else 'rises'} by "
            f"{volume} more than its ramp allows in {_when(compiled, index[-1])}."
        )
    if kind == "outlet_table":
        return (
            f"The outlet {index[-3]} would have to pass {volume} more than it can at the volume of "
            f"{index[-5]} in {_when(compiled, index[-2])}."
        )
    if kind == "same_share":
        return (
            f"{user_label(*index[:2])} cannot be promised one share: it changes by {volume} after "
            f"{_when(compiled, index[-1])}."
        )
    if kind in ("group_total", "group_ratio"):
        group, first, last, number = index[-4:]
        span = _when(compiled, first)
        if last > first:
            span += f" to {_when(compiled, last)}"
        side = "less than its minimum" if is_short else "more than its maximum"
        if other := compiled.instance.basin.limits[number - 1].per:
            side += f" multiple of {other}"
        return f"The group {group} takes {volume} {side} in {span}."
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
    if kind == "balance" and is_short:
        return (
            f"{index[-2]} has {volume} more than it can hold or spill in "
            f"{_when(compiled, index[-1])}."
        )
    if kind == "balance":
        return f"{index[-2]} loses {volume} more than it holds in {_when(compiled, index[-1])}."
    return f"The constraint {constraint.name} is missed by {amount(size)}."


def _floor_sentence(compiled: Compiled, column: int, size: float) -> str:
    variable = compiled.nodes[column]
    *who, period = variable.index()
    basin = compiled.instance.basin
    volume, when = amount(size, basin.settings.volume_unit), _when(compiled, period)
    kind = variable.parent_component().name
    if kind == "release":
        return f"{user_label(*who)} gets {volume} less than its minimum release in {when}."
    if kind == "flow":
        return f"The link {link_label(*who[-3:])} carries {volume} less than its minimum in {when}."
    is_dead = variable.lb <= basin.network.dead[basin.network.index[who[-1]]]
    return (
        f"{who[-1]} falls {volume} below its "
        f"{'dead storage' if is_dead else 'minimum volume'} in {when}."
    )


def _endless_links(compiled: Compiled, program: Program, settings: SolverSettings) -> list[str]:
    """Find a direction in which one can go on for ever and gain."""

    def direction(side: Array, open_value: float) -> Array:
        return np.where(np.isfinite(side), 0, open_value)

    lower, upper = direction(program.lower, -1), direction(program.upper, 1)
    held = [term.column for term in compiled.program.opaque]
    held += [j for term in compiled.program.opaque for _, j, _ in term.variables]
    if products := compiled.program.products:
        held += [*products.held]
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
    ray = HighsSession(Program(cost, lower, upper, rows), settings.for_follow_up()).solve().x
    if program.cost @ ray > -1e-9:
        return []
    moving = (compiled.nodes[column].index() for column in flows[ray[flows] > _BROKEN])
    links = list(dict.fromkeys(f"the link {link_label(*arc[-4:-1])}" for arc in moving))
    return links or [
        str(v) for v, step in zip(compiled.nodes, ray, strict=False) if abs(step) > _BROKEN
    ]
