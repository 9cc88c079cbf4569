"""Reading a Plan out of an optimum, and refusing one that fails the independent checks."""

import time
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflows import Sequences
from basinplan.basin.scales import NEGLIGIBLE
from basinplan.errors import SolverError, amount
from basinplan.planning.optimise import Optimum
from basinplan.planning.plan import Decision, Plan
from basinplan.planning.verification import (
    Paths,
    expected_risk,
    largest_violation,
    oddities,
    tail_mean,
)
from basinplan.simulation.operation import purchase_cost
from basinplan.solving.compiler import Compiled
from basinplan.solving.solver_settings import SolverSettings


def extract_plan(
    compiled: Compiled,
    optimum: Optimum,
    settings: SolverSettings,
    sequences: Sequences | None,
    own_model: bool,
) -> Plan:
    """`sequences` are those of a scenario plan. A user's `own_model` may have other costs."""
    x, outlook = optimum.x, compiled.instance.outlook
    basin = outlook.basin
    inflow = None if sequences else _predicted_inflow(compiled, x)
    decision = Decision(basin, compiled.values("release", x), compiled.values("flow", x), inflow)
    if sequences:
        paths, costs, table = _scenario_paths(compiled, x, decision, sequences)
    else:
        paths, costs, table = _single_path(compiled, x, decision)
    violation, limit = largest_violation(
        decision, paths, None if sequences else outlook.distributions
    )
    noise = NEGLIGIBLE * compiled.volume + 1e-12 * float(np.abs(paths.volume).max())
    if violation > noise:
        raise SolverError(
            f"The answer from {settings.name} misses {limit} by "
            f"{amount(violation, basin.settings.volume_unit)}, so it is not shown. "
            + ("Check the model file." if own_model else "Try another solver.")
        )

    objective = compiled.objective(x)
    parts = {
        "release_profit": decision.release_profit,
        "transfer_cost": decision.transfer_cost,
    } | costs
    size = sum(map(abs, parts.values())) + compiled.money
    recomputed = 2 * decision.release_profit - sum(parts.values())
    gap = (
        None
        if optimum.bound is None
        else max(compiled.program.objective(x) - optimum.bound, 0) * compiled.money
    )
    if abs(recomputed - objective) <= 1e-6 * size + (gap or 0) * 1.001:
        gap = gap and max(gap - (recomputed - objective), 0.0)
        objective = recomputed
    elif own_model:
        parts["other_cost"] = recomputed - objective
    else:
        raise SolverError(
            f"{settings.name} reports a profit of {objective:.10g}, but its plan earns "
            f"{recomputed:.10g}, so it is not shown. Try another solver."
        )
    table = {name: table.pop(name) for name in ("inflow", "volume", "spill")} | {
        "water_value": _water_values(compiled, optimum.duals),
        **table,
    }
    return Plan(
        method=compiled.instance.method,
        solver=settings.name,
        objective=objective,
        parts=parts,
        gap=gap,
        violation=violation,
        seconds=time.monotonic() - settings.started,
        warnings=(*optimum.warnings, *oddities(decision, table["volume"], noise)),
        decision=decision,
        paths=table,
        linearised=optimum.linearised,
    )


Extract = tuple[Paths, dict[str, float], dict[str, Array]]


def _cells(compiled: Compiled, keys: Any) -> tuple[Array, Array]:
    index = compiled.instance.basin.network.index
    return np.array([index[key[0]] for key in keys], int), np.array(
        [key[1] - 1 for key in keys], int
    )


def _predicted_inflow(compiled: Compiled, x: Array) -> Array:
    instance = compiled.instance
    known = instance.outlook.distributions
    if instance.method == "deterministic":
        return known.mean
    cells = _cells(compiled, list(instance.SEGMENTS))
    return known.least + instance.basin.network.total(*cells, compiled.values("segment", x))


def _single_path(compiled: Compiled, x: Array, decision: Decision) -> Extract:
    basin, inflow = decision.basin, decision.inflow
    assert inflow is not None
    network = basin.network
    volume, spill = (
        compiled.values(name, x).reshape(network.shape) for name in ("volume", "spill")
    )
    costs = {"risk_cost": 0.0}
    if compiled.instance.method == "stochastic":
        costs["risk_cost"] = expected_risk(network, compiled.instance.outlook.distributions, inflow)
    if (penalty := basin.settings.overflow_penalty) is not None:
        costs["overflow_cost"] = penalty * float(np.maximum(volume - network.capacity, 0).sum())
    paths = Paths(inflow[None], volume[None], spill[None], np.zeros(1), np.zeros(1))
    chance = basin.distributions.chance_below(inflow)
    return (
        paths,
        costs,
        {"inflow": inflow, "volume": volume, "spill": spill, "chance_below": chance},
    )


def _scenario_paths(
    compiled: Compiled, x: Array, decision: Decision, sequences: Sequences
) -> Extract:
    instance, network = compiled.instance, decision.basin.network
    trace = decision.operation(route_spill=False).run(sequences.inflow)
    paths = operated = Paths(
        sequences.inflow, trace.volume.T, trace.spill.T, trace.bought.T, trace.top_up.T
    )
    if not len(compiled.columns("expected_cost")):  # every sequence is in the program
        volume, spill = (
            compiled.values(name, x).reshape(paths.inflow.shape) for name in ("volume", "spill")
        )
        cells = _cells(compiled, list(instance.TIERS))
        bought = [
            network.total(*cells, row)
            for row in compiled.values("bought", x).reshape(len(volume), -1)
        ]
        owner = [network.index[n] for n, _ in instance.LAST_TIERS]
        top_up = [
            np.bincount(owner, row) for row in compiled.values("top_up", x).reshape(len(volume), -1)
        ]
        paths = Paths(sequences.inflow, volume, spill, np.array(bought), np.array(top_up))
    cost, probability = (
        purchase_cost(network, paths.bought.T, paths.top_up.T),
        sequences.probability,
    )
    weight = instance.cvar_weight.value
    risk = (1 - weight) * cost @ probability + weight * tail_mean(
        cost, probability, instance.cvar_level.value
    )
    names = ("inflow", "volume", "spill", "bought")
    table = {name: np.tensordot(probability, getattr(operated, name), 1) for name in names}
    return paths, {"risk_cost": float(risk)}, table


def _water_values(compiled: Compiled, duals: Array | None) -> Array:
    """The gain from a unit more of inflow, in every sequence if there are several."""
    shape = compiled.instance.basin.network.shape
    rows = np.r_[compiled.rows("balance"), compiled.rows("net")]
    if duals is None or len(rows) % (shape[0] * shape[1]):
        return np.full(shape, np.nan)
    prices = np.where(np.abs(duals[rows]) < 1e-12, 0, duals[rows])
    return (-prices * compiled.money / compiled.row_scale[rows]).reshape(-1, *shape).sum(
        axis=0
    ) + 0.0
