"""Reading a Plan out of an optimum, and refusing one that fails the checks."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.inflows import Distributions, Sequences
from basinplan.basin.scales import NEGLIGIBLE
from basinplan.errors import SolverError, amount
from basinplan.formulation.blocks import ours
from basinplan.planning.benders.master import Benders
from basinplan.planning.edits.own_terms import for_simulation, own_cost
from basinplan.planning.oddities import area_notes, basin_oddities, bound_notes, plan_oddities
from basinplan.planning.optimise import Optimum
from basinplan.planning.plan import Plan
from basinplan.planning.verification import Claim, expected_risk, largest_violation, path_costs
from basinplan.planning.water_rows import worth
from basinplan.simulation.ledger import change_parts, profit_of
from basinplan.simulation.physics import Physics
from basinplan.simulation.remaining import remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.statistics import tail_weights
from basinplan.simulation.trace import Trace, trace_of
from basinplan.solving.compiler import Compiled
from basinplan.solving.solver import FEASIBLE
from basinplan.solving.solver_settings import SolverSettings


class Extraction:
    """`rest` is the basin to plan for, where the instance holds earlier periods as history."""

    def __init__(
        self,
        compiled: Compiled,
        optimum: Optimum,
        benders: Benders | None = None,
        rest: Basin | None = None,
    ) -> None:
        self.compiled, self.optimum, self.benders = compiled, optimum, benders
        self.instance, self.outlook = compiled.instance, compiled.instance.outlook
        self.whole = self.outlook.basin.network
        self.basin: Basin = rest or self.outlook.basin
        self.skip = self.whole.periods - self.basin.periods
        self.sequences: Sequences | None = benders.sequences if benders else self.outlook.sequences
        self.share = self.sequences.probability if self.sequences else np.ones(1)
        self.kind = self.instance.kind
        self.adapts = self.kind.flows_by_sequence and self.outlook.may_adjust

    def plan(self, method: str, settings: SolverSettings, is_edited: bool) -> Plan:
        compiled, optimum, basin = self.compiled, self.optimum, self.basin
        own, own_notes = for_simulation(compiled, optimum.x, self.skip + 1)
        schedule, claim = self._read()
        schedule = replace(schedule, own_cost=own)
        warnings = [*optimum.warnings, *basin_oddities(basin, self.kind, self.adapts)]
        violation = self._check(claim, settings.name, is_edited, warnings)

        parts = self._parts(claim)
        profit, solved = profit_of(parts), compiled.sense * -compiled.objective(optimum.x)
        gap = None
        if optimum.bound is not None:
            gap = max(compiled.program.objective(optimum.x) - optimum.bound, 0) * compiled.money
        allowed = 1e-6 * (sum(map(abs, parts.values())) + compiled.money)
        if gap and optimum.status == "optimal":
            allowed += 1.001 * gap
        if own and (cost := own_cost(compiled)):
            parts["other_cost"] = float(cost[0] @ optimum.x + cost[1]) * compiled.money
            profit -= parts["other_cost"]
        if self.skip:  # the program's objective also counts the periods that have passed
            solved = profit
        if abs(profit - solved) <= allowed:
            gap = gap and max(gap - (profit - solved), 0.0)
        elif is_edited:
            parts["other_cost"] = parts.get("other_cost", 0) + profit - solved
            profit = solved
        else:
            raise SolverError(
                f"{settings.name} reports a profit of {solved:.10g}, but its plan earns "
                f"{profit:.10g}, so it is not shown. Try another solver."
            )

        value = np.full(basin.network.shape, np.nan)
        if optimum.duals is not None:
            value = worth(compiled, optimum.duals)[:, self.skip :]
        shown = claim.trace
        if self.sequences and not self.adapts:
            shown = trace_of(schedule, Physics(basin, as_planned=True), claim.trace.inflow.T)
        notes = [note for note in area_notes(basin) if note not in warnings]
        if self.adapts:
            notes += bound_notes(basin, "the adaptive objective")
        else:
            warnings += plan_oddities(schedule, shown, self.share, value)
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
            simulation_notes=() if self.adapts else tuple(own_notes),
            adapts=self.adapts,
        )

    def _check(self, claim: Claim, solver: str, is_edited: bool, warnings: list[str]) -> float:
        """The basin is the judge, unless an edited model has itself lifted one of its limits."""
        compiled, outlook, x = self.compiled, self.outlook, self.optimum.x
        known = None if self.sequences else self._known()
        is_capped = (
            bool(self.sequences or outlook.may_buy) or self.basin.settings.overflow_penalty is None
        )
        violation, limit = largest_violation(self.basin.network, claim, known, is_capped)
        noise = NEGLIGIBLE * compiled.volume + 1e-12 * float(np.abs(claim.trace.volume).max())
        size = amount(violation, self.basin.settings.volume_unit)
        if violation > noise and not is_edited:
            raise SolverError(
                f"The answer from {solver} misses {limit} by {size}, so it is not shown. Try "
                "another solver."
            )
        if is_edited:
            compiled.load(x)
            relative, miss, name = compiled.worst_miss(np.arange(len(compiled.constraints)))
            if relative > 10 * FEASIBLE:
                raise SolverError(
                    f"The answer from {solver} misses the constraint {name} by {amount(miss)}, "
                    "so it is not shown. Use a smaller big-M if it has one, or another solver."
                )
            if violation > noise:
                warnings.append(
                    f"The model file lets the plan miss {limit} of the basin by {size}."
                )
        return violation

    def _known(self) -> Distributions:
        known = self.outlook.distributions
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
            delivered[whole.may_cut] -= by_path("cut")
            delivered[whole.may_top_up] += by_path("late")
            mean_flow = flow @ self.share
        else:
            mean_flow = compiled.values("flow", x)
            delivered, flow = release[:, None], mean_flow[:, None]
        inflow = self.sequences.inflow.T if self.sequences else self._predicted().T[:, :, None]
        inflow = inflow[self.skip :]
        is_one_inflow = not (self.sequences and self.outlook.may_adjust)
        counted_on = inflow[:, :, 0].T if is_one_inflow else None
        users, links = remaining_entries(self.outlook.basin, self.skip)
        trace = trace or self._trace(inflow, by_path)
        return (
            Schedule(self.basin, release[users], mean_flow[links], counted_on),
            Claim(release[users], delivered[users], flow[links], trace),
        )

    def _cells(self, name: str, first: int) -> tuple[Array, Array]:
        """The reservoir and period of a variable's first entries, indexed (..., n, t, j)."""
        keys = list(islice(ours(self.instance).get(name, ()), first))
        reservoir = np.array([self.whole.index[key[-3]] for key in keys], int)
        return reservoir, np.array([key[-2] - 1 for key in keys], int)

    def _predicted(self) -> Array:
        known = self.outlook.distributions
        if not self.kind.chooses_inflow:
            return known.mean
        segments = self.compiled.values("segment", self.optimum.x)
        return known.least + self.whole.total(*self._cells("segment", len(segments)), segments)

    def _trace(self, inflow: Array, by_path: Callable[[str], Array]) -> Trace:
        whole = self.whole
        volume, spill = (by_path(name).reshape(*whole.shape, -1) for name in ("volume", "spill"))
        bought, top_up = by_path("bought"), by_path("top_up")
        bought = whole.total(*self._cells("bought", len(bought)), bought)
        keys: Any = islice(ours(self.instance).get("top_up", ()), len(top_up))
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
        each = path_costs(network, trace)
        if self.adapts:
            changes = change_parts(network, claim.delivered - claim.promise[:, None])
            each = {"transfer_cost": transfer_cost} | changes | each
        parts |= {name: float(part @ self.share) for name, part in each.items()}
        if self.sequences:
            cost = -profit_of(each)
            tail = tail_weights(cost, self.share, instance.cvar_level.value)
            parts["risk_cost"] += instance.cvar_weight.value * float((tail - self.share) @ cost)
            return parts
        if self.kind.chooses_inflow:
            parts["risk_cost"] += expected_risk(network, self._known(), trace.inflow[:, :, 0].T)
        if (penalty := instance.overflow_penalty.value) is not None:
            above = np.maximum(trace.volume[:, :, 0].T - network.capacity, 0)
            parts["overflow_cost"] = penalty * float(above.sum())
        return parts
