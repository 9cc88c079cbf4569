"""Reading a Plan out of an optimum, and refusing one that fails the checks."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.basin.scales import NEGLIGIBLE
from basinplan.errors import InputError, SolverError, amount, listing
from basinplan.formulation.blocks.shared import ours
from basinplan.formulation.figures import own_figures
from basinplan.formulation.model import cvar_of
from basinplan.planning.edits.columns import Role
from basinplan.planning.edits.description import CHANGED, Edits
from basinplan.planning.edits.midseason import cost_of_no_period, own_cost, own_values
from basinplan.planning.edits.simulated import SimulatedEdits
from basinplan.planning.optimise import Optimum
from basinplan.planning.plan import Plan
from basinplan.planning.plan_warnings import area_notes, basin_warnings, bound_notes, plan_warnings
from basinplan.planning.programs import BuiltProgram
from basinplan.planning.verification import (
    Claim,
    expected_risk,
    largest_violation,
    path_costs,
    path_energy,
)
from basinplan.planning.water_rows import worth
from basinplan.simulation.ledger import change_parts, profit_of
from basinplan.simulation.physics import Physics
from basinplan.simulation.remaining import remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.statistics import tail_weights
from basinplan.simulation.trace import Trace, trace_of
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.solver import FEASIBLE
from basinplan.solving.solver_settings import SolverSettings

_LOCAL = (
    "Head makes the problem non-convex, so this is the best of several local optima, and a "
    "slightly better plan may exist."
)


def check_instance(compiled: Compiled, x: Array, solver: str) -> None:
    """Give the instance its values, and have Pyomo itself confirm each constraint."""
    compiled.load(x)
    relative, miss, name = compiled.worst_miss(np.arange(len(compiled.constraints)))
    if relative > 10 * FEASIBLE:
        raise SolverError(
            f"The answer from {solver} misses the constraint {name} by {amount(miss)}, so it is "
            "not shown. Use a smaller big-M if it has one, or another solver."
        )


class Extraction:
    """`rest` is the basin to plan for, where the instance holds earlier periods as history."""

    def __init__(self, built: BuiltProgram, optimum: Optimum, rest: Basin | None = None) -> None:
        compiled, self.edits, benders = built
        self.compiled, self.optimum, self.benders = compiled, optimum, benders
        self.instance, self.model_input = compiled.instance, compiled.instance.model_input
        self.whole = self.model_input.basin.network
        self.skip = self.whole.periods - (rest or self.model_input.basin).periods
        self.basin: Basin = rest or self.model_input.basin
        if figures := self.model_input.basin.figures:  # the plan is held to the program's own
            self.basin = self.basin.with_figures(figures.from_period(self.skip))
        self.sequences: Sequences | None = (
            benders.sequences if benders else self.model_input.sequences
        )
        self.share = self.sequences.probability if self.sequences else np.ones(1)
        self.kind, self._ours = self.instance.kind, ours(self.instance)
        self.adapts = self.kind.flows_by_sequence and self.model_input.may_adjust

    def plan(self, method: str, settings: SolverSettings) -> Plan:
        compiled, optimum, basin, edits = self.compiled, self.optimum, self.basin, self.edits
        schedule, claim = self._read()
        warnings = [*optimum.warnings, *basin_warnings(basin, self.kind, self.adapts)]
        notes = [note for note in area_notes(basin) if note not in warnings]
        if compiled.program.products:
            notes.append(_LOCAL)
        if edits:
            check_instance(compiled, optimum.x, settings.name)
        violation = self._check(claim, settings.name, warnings)
        parts = self._parts(claim)
        if edits and not edits.is_empty:
            schedule = self._with_edits(edits, schedule, claim, parts)
        profit, gap = self._reconciled(parts, settings.name)

        value, shown = self._water_values(), claim.trace
        if schedule.refusal:
            notes.append(str(schedule.refusal))
        elif self.adapts:
            notes += bound_notes(basin, "the adaptive objective")
        else:
            if self.sequences and shown.figures is None:
                shown = trace_of(schedule, Physics(basin, as_planned=True), claim.trace.inflow.T)
            warnings += plan_warnings(schedule, shown, self.share, value)
        means = {"inflow": shown.inflow, "volume": shown.volume, "spill": shown.spill}
        table = {name: (each @ self.share).T for name, each in means.items()} | {
            "water_value": value
        }
        if schedule.inflow is None:
            table["bought"] = (shown.bought @ self.share).T
        else:
            table["chance_below"] = basin.distributions.chance_below(schedule.inflow)
        return Plan(
            method=method,
            solver=settings.name,
            objective=-compiled.sense * profit + 0.0,
            parts=parts,
            gap=gap,
            violation=violation,
            seconds=time.monotonic() - settings.started,
            warnings=tuple(warnings),
            schedule=schedule,
            whole_basin=basin,
            paths=table,
            linearised=optimum.linearised,
            status=optimum.status,
            is_minimised=compiled.sense > 0,
            notes=tuple(notes),
            edits=tuple(edits.summary()) if edits else (),
            own_values=own_values(edits) if edits else {},
            adapts=self.adapts,
            planned_energy=path_energy(basin.network, claim) @ self.share,
        )

    def _with_edits(
        self, edits: Edits, schedule: Schedule, claim: Claim, parts: dict[str, float]
    ) -> Schedule:
        """Add the user's costs to `parts`, and give the schedule what a simulation needs."""
        levels = edits.levels()
        once = cost_of_no_period(edits, levels, self.skip)
        if edits.has_costs:
            parts["other_cost"] = once + own_cost(edits, levels, self.skip)
        try:
            simulated = SimulatedEdits(edits, is_operated=self.adapts)
            simulated.require_replayable(claim.trace)
        except InputError as refusal:
            return replace(schedule, refusal=refusal)
        if self.adapts:
            return schedule
        return replace(schedule, own=simulated.for_schedule(levels, self.skip, once))

    def _reconciled(self, parts: dict[str, float], solver: str) -> tuple[float, float | None]:
        """The profit, which must be what the solver says, and how far the optimum may lie above."""
        compiled, optimum = self.compiled, self.optimum
        profit, solved = profit_of(parts), compiled.sense * -compiled.objective(optimum.x)
        gap = None
        if optimum.bound is not None:
            gap = max(compiled.program.objective(optimum.x) - optimum.bound, 0) * compiled.money
        allowed = 1e-6 * (sum(map(abs, parts.values())) + compiled.money)
        if gap and optimum.status == "optimal":
            allowed += 1.001 * gap
        if self.skip:  # the program's objective also counts the periods that have passed
            return profit, gap
        if abs(profit - solved) <= allowed:
            return profit, gap and max(gap - (profit - solved), 0.0)
        if self.edits and not self.edits.is_empty:  # they have changed how our own parts add up
            parts["other_cost"] = parts.get("other_cost", 0) + profit - solved
            return solved, gap
        raise SolverError(
            f"{solver} reports a profit of {solved:.10g}, but its plan earns {profit:.10g}, so it "
            "is not shown. Try another solver."
        )

    def _water_values(self) -> Array:
        if self.optimum.duals is None:
            return np.full(self.basin.network.shape, np.nan)
        value = worth(self.compiled, self.optimum.duals)
        for row in self.edits.rows if self.edits else ():
            assert self.edits
            if row.name == "balance" and row.change == CHANGED:
                # A balance with another factor on its closing volume no longer prices a unit.
                n, t, columns = self.whole.index[row.key[0]], row.key[1] - 1, self.edits.columns
                if (
                    (columns.role[row.columns] == Role.VOLUME) & (columns.period[row.columns] == t)
                ).any():
                    value[n, t] = np.nan
        return value[:, self.skip :]

    def _check(self, claim: Claim, solver: str, warnings: list[str]) -> float:
        """The basin is the judge, unless an edited model has itself lifted one of its limits."""
        if self.edits and self.edits.removed_variables:
            names = listing(self.edits.removed_variables)
            warnings.append(
                f"The model has no {names}, so the plan was not checked against the basin."
            )
            return np.nan
        known = None if self.sequences else self._known()
        is_capped = (
            bool(self.sequences or self.model_input.may_buy)
            or self.basin.settings.overflow_penalty is None
        )
        violation, limit = largest_violation(self.basin.network, claim, known, is_capped)
        noise = NEGLIGIBLE * self.compiled.volume + 1e-12 * float(np.abs(claim.trace.volume).max())
        if violation <= noise:
            return violation
        size = amount(violation, self.basin.settings.volume_unit)
        if not (self.edits and self.edits.lifts_limits):
            raise SolverError(
                f"The answer from {solver} misses {limit} by {size}, so it is not shown. Try "
                "another solver."
            )
        warnings.append(f"The model file lets the plan miss {limit} of the basin by {size}.")
        return violation

    def _known(self) -> Distributions:
        known = self.model_input.distributions
        return Distributions(known.points[:, self.skip :], known.probability[:, self.skip :])

    def _read(self) -> tuple[Schedule, Claim]:
        """The orders, and the paths that the program claims for them."""
        compiled, x, whole, count = self.compiled, self.optimum.x, self.whole, len(self.share)
        trace, each = None, x
        if self.benders:
            subproblems, supplied = self.benders.subproblems, x[self.benders.supplied]
            if not (trace := subproblems.trace(supplied)):
                each = subproblems.solutions(supplied)

        def by_path(name: str) -> Array:
            return compiled.values(name, each).reshape(count, -1).T

        release = compiled.values("release", x)
        if self.kind.flows_by_sequence:
            delivered, flow = np.repeat(release[:, None], count, axis=1), by_path("flow")
            for name, sign, users in (("cut", -1, whole.may_cut), ("late", 1, whole.may_top_up)):
                if name in compiled.known_columns:
                    delivered[users] += sign * by_path(name)
            mean_flow = flow @ self.share
        else:
            mean_flow = compiled.values("flow", x)
            delivered, flow = release[:, None], mean_flow[:, None]
        inflow = self.sequences.inflow.T if self.sequences else self._predicted().T[:, :, None]
        inflow = inflow[self.skip :]
        is_one_inflow = not (self.sequences and self.model_input.may_adjust)
        counted_on = inflow[:, :, 0].T if is_one_inflow else None
        users, links = remaining_entries(self.model_input.basin, self.skip)
        trace = trace or self._trace(inflow, by_path)
        claim = Claim(release[users], delivered[users], flow[links], trace)
        if own := own_figures(self.model_input.basin, self.sequences):
            own = own.from_period(self.skip)
            claim = claim._replace(
                trace=replace(trace, figures=own.values),
                figured_on=own.opening,
                shares_flows=not self.kind.flows_by_sequence,
            )
        return Schedule(self.basin, release[users], mean_flow[links], counted_on), claim

    def _cells(self, name: str, first: int) -> tuple[Array, Array]:
        """The reservoir and period of a variable's first entries, indexed (..., n, t, j)."""
        keys = list(islice(self._ours.get(name, ()), first))
        reservoir = np.array([self.whole.index[key[-3]] for key in keys], int)
        return reservoir, np.array([key[-2] - 1 for key in keys], int)

    def _predicted(self) -> Array:
        known = self.model_input.distributions
        if not self.kind.chooses_inflow:
            return known.mean
        if self.edits and "segment" in self.edits.removed_variables:
            return known.mean + np.nan
        segments = self.compiled.values("segment", self.optimum.x)
        return known.least + self.whole.total(*self._cells("segment", len(segments)), segments)

    def _trace(self, inflow: Array, by_path: Callable[[str], Array]) -> Trace:
        whole = self.whole
        unknown = np.full((*whole.shape, len(self.share)), np.nan)
        volume, spill = (
            by_path(name).reshape(unknown.shape) if name in self.compiled.known_columns else unknown
            for name in ("volume", "spill")
        )
        bought, top_up = by_path("bought"), by_path("top_up")
        bought = whole.total(*self._cells("bought", len(bought)), bought)
        keys: Any = islice(self._ours.get("top_up", ()), len(top_up))
        owner = np.array([whole.index[key[-2]] for key in keys], int)
        volume, spill, bought = (
            each.transpose(1, 0, 2)[self.skip :] for each in (volume, spill, bought)
        )
        return Trace(inflow, volume, spill, bought, whole.total(owner, 0 * owner, top_up, 1)[:, 0])

    def _parts(self, claim: Claim) -> dict[str, float]:
        network, trace, instance = self.basin.network, claim.trace, self.instance
        transfer_cost = network.transfers.curves.value(claim.flow).sum(axis=0)
        parts = {
            "release_profit": float(network.releases.curves.value(claim.promise).sum()),
            "transfer_cost": float(transfer_cost[0]),
            "risk_cost": 0.0,
        }
        if self.edits and self.edits.removed_variables:  # the rest is then one sum, other_cost
            return parts | {
                "transfer_cost": float(
                    np.average(transfer_cost + 0 * self.share, weights=self.share)
                )
            }
        each = path_costs(network, trace)
        if network.turbines.price.any():
            each["energy_value"] = network.turbines.price @ path_energy(network, claim)
        if self.adapts:
            changes = change_parts(network, claim.delivered - claim.promise[:, None])
            each = {"transfer_cost": transfer_cost} | changes | each
        parts |= {name: float(part @ self.share) for name, part in each.items()}
        if self.sequences:
            cost = -profit_of(each)
            weight, level = cvar_of(instance)
            tail = tail_weights(cost, self.share, level)
            parts["risk_cost"] += weight * float((tail - self.share) @ cost)
            return parts
        if self.kind.chooses_inflow:
            parts["risk_cost"] += expected_risk(network, self._known(), trace.inflow[:, :, 0].T)
        if (
            penalty := self.basin.settings.overflow_penalty
        ) is not None and not self.model_input.may_buy:
            above = np.maximum(trace.volume[:, :, 0].T - network.capacity, 0)
            parts["overflow_cost"] = penalty * float(above.sum())
        return parts
