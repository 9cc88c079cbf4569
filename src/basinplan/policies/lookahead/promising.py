"""Look-ahead operation that also makes each season's promise, as `plan` would make it."""

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.planning.oddities import basin_oddities, why_not_a_bound
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.planner import Recipe, make_plan
from basinplan.planning.programs import Built, quickest_program
from basinplan.planning.water_rows import opening_shift
from basinplan.policies.lookahead.policy import LookAhead
from basinplan.policies.planned import Promise
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State
from basinplan.solving.solver import Solver
from basinplan.solving.successive import HeadSearch

_MOST_GROWTH = 8  # a program whose cuts have made it this many times taller is built afresh


class PromisingLookAhead(LookAhead):
    """The promise rests on every sequence, though operation may look ahead on fewer.

    From one season to the next only the opening changes, so each solve starts from the last.
    """

    last_promise: Promise

    def __init__(self, basin: Basin, method: Recipe, options: PlanOptions) -> None:
        super().__init__(basin, options)
        self.method = method
        self._last: tuple[Built, Solver | HeadSearch] | None = None

    def promise(self, state: State) -> Array:
        opened = remaining(self.basin, state)
        self._open(opened)
        assert self.built
        if self.built.is_reusable:
            self.last_promise = self._from_last_program(opened)
            self._take_up(state, self.last_promise.release, {})
        else:
            plan = make_plan(opened, self.method, self.options, price_water=False)
            if plan.schedule.refusal:
                raise plan.schedule.refusal
            self.last_promise = Promise.of(plan)
            self._take_up(state, plan.schedule.release, plan.own_values)
        return self.last_promise.release

    def _from_last_program(self, opened: Basin) -> Promise:
        built, solver = self._last = self._reopened(opened) or self._built(opened)
        compiled = built.compiled
        optimum = optimise(compiled, solver, price_water=False)
        # The program's objective counts from the worth of the volumes that it was built with.
        worth = float(opened.network.carryover.value(opened.network.initial[:, None]).sum())
        profit = -compiled.money * compiled.program.objective(optimum.x)
        profit += compiled.instance.opening_value.value - worth
        warnings = (*optimum.warnings, *basin_oddities(opened, self.method.kind, adapts=True))
        release = compiled.values("release", optimum.x)
        return Promise(release, profit, not why_not_a_bound(opened), warnings=warnings)

    def _built(self, opened: Basin) -> tuple[Built, Solver | HeadSearch]:
        outlook, built = self.method.outlook(opened, self.options), self.built
        assert outlook.sequences and built
        is_same = len(outlook.sequences) == len(self.sequences)
        if not (is_same and built.compiled.instance.basin is opened):
            with paused_collection():
                built = quickest_program(self.file, outlook, self.options.settings_for(opened))
        settings = self.options.settings_for(opened, built.compiled)
        return built, open_solver(built.compiled, settings, built.benders)

    def _reopened(self, opened: Basin) -> tuple[Built, Solver | HeadSearch] | None:
        """Last season's program, moved to this opening, where that is all that differs."""
        if self._last is None:
            return None
        built, solver = self._last
        rows = built.compiled.program.rows
        # Benders subproblems see a change only in the water that enters, not in a ramp's start.
        has_ramps = built.benders is not None and len(built.compiled.rows("flow_change")) > 0
        is_overgrown = isinstance(solver, Solver) and len(
            solver.session.program.rows
        ) > _MOST_GROWTH * len(rows)
        if (
            has_ramps
            or is_overgrown
            or solver.settings.name != "highs"
            or not built.can_reopen(opened)
        ):
            return None
        solver.move(rows.shifted(opening_shift(built.compiled, opened)))
        return built, solver
