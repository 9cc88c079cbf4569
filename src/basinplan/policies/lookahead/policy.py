"""Operating a promise period by period, knowing each period's inflow and nothing later."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.formulation.data import ModelInput
from basinplan.formulation.figures import figured, planning_sequences
from basinplan.formulation.kinds import ADAPTIVE
from basinplan.planning.diagnosis import explain
from basinplan.planning.edits.held_orders import planned_levels
from basinplan.planning.edits.midseason import cost_of_no_period, require_known_past
from basinplan.planning.edits.simulated import SimulatedEdits
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import BuiltProgram, whole_program
from basinplan.planning.water_rows import opening_shift
from basinplan.policies.lookahead.blocks import Blocks
from basinplan.policies.lookahead.effort import lookahead
from basinplan.policies.lookahead.merging import Merging
from basinplan.policies.lookahead.period_solver import PeriodSolver
from basinplan.policies.lookahead.real_period import RealPeriod, RealValues
from basinplan.policies.lookahead.timeline import Timeline
from basinplan.policies.lookahead.view import View
from basinplan.simulation.conditions import conditions
from basinplan.simulation.own_terms import PeriodTerms
from basinplan.simulation.policy import Action
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State
from basinplan.solving.program import NoOptimum

_MOST_KEPT = 1_500_000  # columns of all the solvers that are kept for the next season
_MAP_SHARE = 100  # a solver also lists the whole program's columns, at 1/100 of the memory each


class LookAhead:
    """It solves the adaptive model for the periods that are left, with the past fixed.

    Where other seasons will follow, each period's program is kept for them.
    """

    adapts = True

    def __init__(self, basin: Basin, options: PlanOptions) -> None:
        self.basin, self.options, self.file = basin, options, options.model_of(ADAPTIVE)
        known = planning_sequences(basin, options.sequences, options.seed)
        self.sequences = known.thinned(lookahead(basin, options))
        self.built: BuiltProgram | None = None

    def promise(self, state: State) -> Array:
        """The promise that stands."""
        # Later in the season, the past stands in for the opening, which then plays no part.
        self._open(self.basin if state.period else remaining(self.basin, state), state)
        self._take_up(state, state.promise, state.own_values)
        return state.promise

    def _open(self, opened: Basin, state: State) -> None:
        """Make ready for a season that opens as this basin does, with the last one's programs."""
        if self.built and self.built.can_reopen(opened):
            self._shift = opening_shift(self.built.compiled, opened)
            return
        tail = self.options.cvar_weight, self.options.cvar_level
        opened = figured(
            opened, self.options.sequences, self.options.seed, state if state.period else None
        )
        model_input = ModelInput(opened, opened.distributions, self.sequences, *tail)
        with paused_collection():
            self.built = compiled, edits, _ = whole_program(self.file, model_input)
        self._edits = SimulatedEdits(edits, is_operated=True) if edits else None
        self._timeline = Timeline(compiled, edits)
        self._merging = Merging(self._timeline)
        self._blocks = Blocks(compiled)
        self._shift = np.zeros(len(compiled.program.rows))
        self._room = _MOST_KEPT
        self._solvers: dict[tuple[int, bool], PeriodSolver] = {}

    def _take_up(self, state: State, promise: Array, own_values: dict[str, float]) -> None:
        """Fix what a user's model settled before the season."""
        self._first, self._planned = state.period, None
        if self._edits:
            edits = self._edits.edits
            if state.period:
                require_known_past(edits, state)
            self._planned = planned_levels(edits, promise, own_values)
            self._once = cost_of_no_period(edits, self._planned, state.period)

    def decide(self, state: State, inflow: Array | None) -> Action:
        timeline, solver = self._timeline, self._solver(state.period, inflow is not None)
        solved: dict[bytes, Array] = {}
        real = None
        if self.basin.network.named:
            assert solver.view.movable
            real = RealPeriod(
                timeline,
                solver.view.movable,
                state,
                self._figures(state, inflow),
                inflow is not None,
            )
            state = replace(state, owed=real.owed)
        pasts = timeline.past(state, self._planned)
        solutions: list[Array] = [pasts[0]] * len(pasts)
        # Each solve starts from the last, so runs with like amounts of water follow one another.
        water = state.volume if inflow is None else state.volume + inflow
        for run in np.argsort(water.sum(axis=0), kind="stable").tolist():
            past, seen = pasts[run], None if inflow is None else inflow[:, run]
            # Runs that have gone alike so far get the same orders.
            key = past.tobytes() + (b"" if seen is None else seen.tobytes())
            own = real.of_run(run) if real else None
            key += own.key if own else b""
            if key not in solved:
                solved[key] = self._solve(solver, past, seen, own)
            solutions[run] = solved[key]
        values = np.array(solutions)
        if not self._edits:
            return Action(*timeline.orders(state, values))
        terms = self._own_terms(self._edits, state.period, values.T)
        values = values[:, timeline.tracked]
        return Action(*timeline.orders(state, values), terms, past_own=timeline.own_orders(values))

    def _figures(self, state: State, inflow: Array | None) -> Array:
        """[figure, run]. Before the inflow is known, each run has a column for each sequence."""
        if inflow is None:
            count, each = len(self.basin.reservoirs), len(self.sequences)
            met = np.tile(self.sequences.with_series[:, :, state.period].T, state.volume.shape[1])
            inflow, series = np.split(met, [count])
            memory = state.memory
            if memory is not None:
                memory = (memory + np.zeros(state.volume.shape[1])).repeat(each, axis=1)
            volume = state.volume.repeat(each, axis=1)
            state = replace(
                state, volume=volume, memory=memory, series=series if len(series) else None
            )
        figures = conditions(self.basin, state, inflow, heeds_stages=False).figures
        assert figures is not None
        return figures

    def _own_terms(self, edits: SimulatedEdits, t: int, x: Array) -> PeriodTerms:
        """What a user's edits make of the period, from each run's solution [column, run]."""
        compiled, x = self._timeline.compiled, x.copy()
        if curved := compiled.program.curved:  # tangents understate these a little
            x[curved.column] = curved.value(x[curved.argument])
        terms = edits.in_period(t, x * compiled.column_scale[:, None])
        return terms.with_cost(self._once) if t == self._first else terms

    def _solver(self, t: int, is_known: bool) -> PeriodSolver:
        if (solver := self._solvers.get((t, is_known))) is None:
            solver = self._new_solver(self._blocks.ends(t), is_known)
            size = len(solver.program) + len(self._timeline.compiled.program) // _MAP_SHARE
            if self.options.is_followed and size <= self._room:
                self._solvers[t, is_known], self._room = solver, self._room - size
        return solver

    def _new_solver(self, ends: Array, is_known: bool) -> PeriodSolver:
        view = View(self._timeline, self._merging, ends, is_known)
        return PeriodSolver(self._timeline, view, self.options.time_limit)

    def _solve(
        self, solver: PeriodSolver, past: Array, inflow: Array | None, real: RealValues | None
    ) -> Array:
        """The values of the tracked columns, or of every column of an edited model."""
        timeline, compiled = self._timeline, self._timeline.compiled
        wanted = np.arange(len(compiled.program)) if self._edits else timeline.tracked
        try:
            return solver.view.values(wanted, past, solver.solve(past, inflow, self._shift, real))
        except NoOptimum as ending:
            # Volumes that run in straight lines may miss a limit that true ones could meet.
            every_period = np.arange(solver.t, self.basin.periods)
            if len(solver.view.ends) < len(every_period):
                return self._solve(
                    self._new_solver(every_period, solver.is_known), past, inflow, real
                )
            done = np.flatnonzero((timeline.period < solver.t) & timeline.is_order)
            program = compiled.program.with_fixed(done, past[timeline.slot[done]])
            program = replace(program, rows=program.rows.shifted(self._shift))
            raise explain(
                replace(compiled, program=program), solver.settings, str(ending)
            ) from None
