"""Reading a Plan out of an optimum, and refusing one that fails the checks."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import rest_positions
from basinplan.basin.inflows import Distributions, Sequences
from basinplan.basin.scales import NEGLIGIBLE
from basinplan.errors import SolverError, amount
from basinplan.formulation.blocks import ours
from basinplan.planning.decomposition import Decomposition
from basinplan.planning.oddities import area_notes, basin_oddities, plan_oddities
from basinplan.planning.optimise import Optimum
from basinplan.planning.own_terms import for_simulation, own_cost
from basinplan.planning.plan import Plan
from basinplan.planning.verification import Paths, expected_risk, largest_violation
from basinplan.planning.water_rows import worth
from basinplan.simulation.decision import Decision, Operated, operating_parts, profit_of
from basinplan.simulation.operation import Trace, purchase_cost, storage_parts
from basinplan.simulation.statistics import tail_weights
from basinplan.solving.compiler import Compiled
from basinplan.solving.solver import FEASIBLE
from basinplan.solving.solver_settings import SolverSettings


class Extraction:
    """`rest` is the basin to plan for, where the instance holds earlier periods as history."""

    def __init__(
        self,
        compiled: Compiled,
        optimum: Optimum,
        decomposition: Decomposition | None = None,
        rest: Basin | None = None,
    ) -> None:
        self.compiled, self.optimum, self.decomposition = compiled, optimum, decomposition
        self.instance, self.outlook = compiled.instance, compiled.instance.outlook
        self.whole = self.outlook.basin.network
        self.basin: Basin = rest or self.outlook.basin
        self.skip = self.whole.periods - self.basin.periods
        self.sequences: Sequences | None = (
            decomposition.sequences if decomposition else self.outlook.sequences
        )
        self.share = self.sequences.probability if self.sequences else np.ones(1)
        self.adjusts = self.instance.method == "adaptive" and self.outlook.may_adjust

    def plan(self, method: str, settings: SolverSettings, is_edited: bool) -> Plan:
        compiled, optimum, basin = self.compiled, self.optimum, self.basin
        own, notes = for_simulation(compiled, optimum.x, self.skip + 1)
        decision, paths = self._paths()
        decision = replace(decision, own_cost=own)
        warnings = [*optimum.warnings, *basin_oddities(basin, method)]
        violation = self._check(decision, paths, settings.name, is_edited, warnings)

        parts = self._parts(decision, paths)
        profit, solved = profit_of(parts), compiled.sense * -compiled.objective(optimum.x)
        gap = None
        if optimum.bound is not None:
            gap = max(compiled.program.objective(optimum.x) - optimum.bound, 0) * compiled.money
        allowed = 1e-6 * (sum(map(abs, parts.values())) + compiled.money)
        allowed += (gap or 0) * 1.001 * (optimum.status == "optimal")
        if own and (cost := own_cost(compiled)):
            parts["other_cost"] = float(cost[0] @ optimum.x + cost[1]) * compiled.money
            profit -= parts["other_cost"]
        if self.skip or abs(profit - solved) <= allowed:
            gap = gap and max(gap - (profit - solved) * (not self.skip), 0.0)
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
        shown = paths.trace
        if self.sequences and not self.adjusts:
            shown = decision.operation(as_planned=True).run(paths.inflow.T)
        if not self.adjusts:
            warnings += plan_oddities(decision, shown, self.share, value)
        means = {"inflow": paths.inflow, "volume": shown.volume, "spill": shown.spill}
        table = {name: (each @ self.share).T for name, each in means.items()} | {
            "water_value": value
        }
        if decision.inflow is None:
            table["bought"] = (shown.bought @ self.share).T
        else:
            table["chance_below"] = basin.distributions.chance_below(decision.inflow)
        return Plan(
            method=method,
            solver=settings.name,
            objective=-compiled.sense * profit + 0.0,
            parts=parts,
            gap=gap,
            violation=violation,
            seconds=time.monotonic() - settings.started,
            warnings=tuple(warnings),
            decision=decision,
            paths=table,
            linearised=optimum.linearised,
            status=optimum.status,
            is_minimised=compiled.sense > 0,
            notes=tuple(note for note in area_notes(basin) if note not in warnings),
            simulation_notes=tuple(notes * (not self.adjusts)),
        )

    def _check(
        self, decision: Decision, paths: Paths, solver: str, is_edited: bool, warnings: list[str]
    ) -> float:
        """The basin is the judge, unless an edited model has itself lifted one of its limits."""
        compiled, outlook, x = self.compiled, self.outlook, self.optimum.x
        known = None if self.sequences else self._known()
        is_capped = (
            bool(self.sequences or outlook.may_buy) or self.basin.settings.overflow_penalty is None
        )
        violation, limit = largest_violation(decision, paths, known, is_capped)
        noise = NEGLIGIBLE * compiled.volume + 1e-12 * float(np.abs(paths.trace.volume).max())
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

    def _paths(self) -> tuple[Decision, Paths]:
        compiled, x, whole, count = self.compiled, self.optimum.x, self.whole, len(self.share)
        trace, each = None, x
        if self.decomposition:
            recourse, supplied = self.decomposition.recourse, x[self.decomposition.supplied]
            if not (trace := recourse.trace(supplied)):
                each = recourse.solutions(supplied)

        def by_path(name: str) -> Array:
            return compiled.values(name, each).reshape(count, -1).T

        users, links = rest_positions(self.outlook.basin, self.basin)
        release = compiled.values("release", x)
        flow, operated = compiled.values("flow", x), None
        if self.instance.method == "adaptive":
            delivered = np.repeat(release[:, None], count, axis=1)
            for name, sign, price in (("cut", -1, whole.cut_cost), ("late", 1, whole.late_value)):
                delivered[~np.isnan(price)] += sign * by_path(name)
            flow = by_path("flow") @ self.share
            operated = Operated(delivered[users], by_path("flow")[links]) if self.adjusts else None
        inflow = (self.sequences.inflow.T if self.sequences else self._predicted().T[:, :, None])[
            self.skip :
        ]
        counted_on = (
            inflow[:, :, 0].T if not self.sequences or not self.outlook.may_adjust else None
        )
        decision = Decision(self.basin, release[users], flow[links], counted_on)
        return decision, Paths(inflow, trace or self._trace(by_path), operated)

    def _cells(self, name: str, first: int) -> tuple[Array, Array]:
        """The reservoir and period of a variable's first entries, indexed (..., n, t, j)."""
        keys = list(islice(ours(self.instance).get(name, ()), first))
        reservoir = np.array([self.whole.index[key[-3]] for key in keys], int)
        return reservoir, np.array([key[-2] - 1 for key in keys], int)

    def _predicted(self) -> Array:
        known = self.outlook.distributions
        if self.instance.method == "deterministic":
            return known.mean
        segments = self.compiled.values("segment", self.optimum.x)
        return known.least + self.whole.total(*self._cells("segment", len(segments)), segments)

    def _trace(self, by_path: Callable[[str], Array]) -> Trace:
        whole = self.whole
        volume, spill = (by_path(name).reshape(*whole.shape, -1) for name in ("volume", "spill"))
        bought, top_up = by_path("bought"), by_path("top_up")
        bought = whole.total(*self._cells("bought", len(bought)), bought)
        keys: Any = islice(ours(self.instance).get("top_up", ()), len(top_up))
        owner = np.array([whole.index[key[-2]] for key in keys], int)
        volume, spill, bought = (
            each.transpose(1, 0, 2)[self.skip :] for each in (volume, spill, bought)
        )
        return Trace(volume, spill, bought, whole.total(owner, 0 * owner, top_up, 1)[:, 0])

    def _parts(self, decision: Decision, paths: Paths) -> dict[str, float]:
        network, trace, instance = self.basin.network, paths.trace, self.instance
        each = {"risk_cost": purchase_cost(network, trace.bought, trace.top_up)}
        if paths.operated:
            each |= operating_parts(decision, paths.operated)
        each |= storage_parts(network, trace.volume, trace.spill)
        parts = {"release_profit": decision.release_profit, "transfer_cost": decision.transfer_cost}
        parts |= {name: float(part @ self.share) for name, part in each.items()}
        if self.sequences:
            cost = -profit_of(each)
            tail = tail_weights(cost, self.share, instance.cvar_level.value)
            parts["risk_cost"] += instance.cvar_weight.value * float((tail - self.share) @ cost)
            return parts
        if instance.method == "stochastic":
            parts["risk_cost"] += expected_risk(network, self._known(), paths.inflow[:, :, 0].T)
        if (penalty := instance.overflow_penalty.value) is not None:
            above = np.maximum(trace.volume[:, :, 0].T - network.capacity, 0)
            parts["overflow_cost"] = penalty * float(above.sum())
        return parts
