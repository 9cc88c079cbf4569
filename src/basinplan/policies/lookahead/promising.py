"""Look-ahead operation that also makes each season's promise, as `plan` would make it."""

from functools import partial

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan_warnings import basin_warnings, why_not_a_bound
from basinplan.planning.planner import PlanningMethod, make_plan
from basinplan.planning.programs import BuiltProgram, quickest_program
from basinplan.planning.warm_start import WarmStart
from basinplan.policies.lookahead.policy import LookAhead
from basinplan.policies.planned import Promise
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State


class PromisingLookAhead(LookAhead):
    """The promise rests on every sequence, though operation may look ahead on fewer.

    From one season to the next only the opening changes, so each solve starts from the last.
    """

    last_promise: Promise

    def __init__(self, basin: Basin, method: PlanningMethod, options: PlanOptions) -> None:
        super().__init__(basin, options)
        self.method = method
        self._warm_start = WarmStart()

    def promise(self, state: State) -> Array:
        opened = remaining(self.basin, state)
        self._open(opened, state)
        assert self.built
        if self.built.is_reusable:
            self.last_promise = self._from_last_program(opened)
            self._take_up(state, self.last_promise.release, {})
        else:
            opened = opened.with_figures(self.built.compiled.instance.basin.figures)
            plan = make_plan(opened, self.method, self.options, price_water=False)
            if plan.schedule.refusal:
                raise plan.schedule.refusal
            self.last_promise = Promise.of(plan)
            self._take_up(state, plan.schedule.release, plan.own_values)
        return self.last_promise.release

    def _from_last_program(self, opened: Basin) -> Promise:
        settings_for = partial(self.options.settings_for, opened)
        built, optimum, _ = self._warm_start.solve(
            opened, lambda: self._built(opened), settings_for
        )
        compiled = built.compiled
        profit = -compiled.money * compiled.program.objective(optimum.x)
        warnings = (*optimum.warnings, *basin_warnings(opened, self.method.kind, adapts=True))
        release = compiled.values("release", optimum.x)
        return Promise(release, profit, not why_not_a_bound(opened), warnings=warnings)

    def _built(self, opened: Basin) -> BuiltProgram:
        model_input, built = self.method.model_input(opened, self.options), self.built
        assert model_input.sequences and built
        if (
            len(model_input.sequences) == len(self.sequences)
            and built.compiled.instance.basin is opened
        ):
            return built
        with paused_collection():
            return quickest_program(self.file, model_input, self.options.settings_for(opened))
