"""Look-ahead operation that also makes each season's promise, as `plan` would make it."""

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.planning.oddities import why_not_a_bound
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import PlanOptions
from basinplan.planning.planner import Recipe
from basinplan.planning.programs import quickest_program
from basinplan.planning.water_rows import can_reopen, opening_shift
from basinplan.policies.lookahead.policy import LookAhead
from basinplan.policies.planned import Promise
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State
from basinplan.solving.compiler import Compiled
from basinplan.solving.solver import Solver

_MOST_GROWTH = 8  # a program whose cuts have made it this many times taller is built afresh


class PromisingLookAhead(LookAhead):
    """The promise rests on every sequence, though operation may look ahead on fewer.

    From one season to the next only the opening changes, so each solve starts from the last.
    """

    last_promise: Promise

    def __init__(self, basin: Basin, method: Recipe, options: PlanOptions) -> None:
        super().__init__(basin, options)
        self.method = method
        self._last: tuple[Compiled, Solver] | None = None

    def promise(self, state: State) -> Array:
        opened = remaining(self.basin, state)
        self._open(opened)
        compiled, solver = self._last = self._reopened(opened) or self._built(opened)
        x = optimise(compiled, solver, price_water=False).x
        # The program's objective counts from the worth of the volumes that it was built with.
        worth = float(opened.network.carryover.value(opened.network.initial[:, None]).sum())
        profit = -compiled.money * compiled.program.objective(x)
        profit += compiled.instance.opening_value.value - worth
        is_bound = not why_not_a_bound(opened)
        self.last_promise = Promise(compiled.values("release", x), profit, is_bound)
        return self.last_promise.release

    def _built(self, opened: Basin) -> tuple[Compiled, Solver]:
        outlook, benders = self.method.outlook(opened, self.options), None
        assert outlook.sequences and self.compiled
        is_same = len(outlook.sequences) == len(self.sequences)
        if is_same and self.compiled.instance.basin is opened:
            compiled = self.compiled
        else:
            with paused_collection():
                compiled, benders = quickest_program(
                    self.file, outlook, self.options.settings_for(opened)
                )
        return compiled, open_solver(compiled, self.options.settings_for(opened, compiled), benders)

    def _reopened(self, opened: Basin) -> tuple[Compiled, Solver] | None:
        """Last season's program, moved to this opening, where that is all that differs."""
        if self._last is None or self.file.is_edited:
            return None
        compiled, solver = self._last
        rows = compiled.program.rows
        # Benders subproblems see a change only in the water that enters, not in a ramp's start.
        has_ramps = solver.cuts is not None and len(compiled.rows("flow_change")) > 0
        is_overgrown = len(solver.session.program.rows) > _MOST_GROWTH * len(rows)
        if has_ramps or is_overgrown or not can_reopen(compiled, opened):
            return None
        if solver.settings.name != "highs":
            return None
        solver.restart_clock()
        solver.move(rows.shifted(opening_shift(compiled, opened)))
        return compiled, solver
