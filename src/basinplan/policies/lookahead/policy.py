"""Operating a promise period by period, knowing each period's inflow and nothing later."""

from dataclasses import replace

import numpy as np

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.errors import SolverError
from basinplan.formulation.data import Outlook
from basinplan.formulation.kinds import ADAPTIVE
from basinplan.formulation.model import planning_sequences
from basinplan.planning.diagnosis import explain
from basinplan.planning.edits.own_terms import own_cost
from basinplan.planning.options import PlanOptions
from basinplan.planning.programs import whole_program
from basinplan.planning.water_rows import can_reopen, opening_shift
from basinplan.policies.lookahead.effort import lookahead
from basinplan.policies.lookahead.stage import Stage
from basinplan.policies.lookahead.timeline import Timeline
from basinplan.simulation.policy import Action, OwnCost
from basinplan.simulation.remaining import remaining
from basinplan.simulation.state import State
from basinplan.solving.compiler import Compiled
from basinplan.solving.program import NoOptimum

_MOST_KEPT = 1_000_000  # columns of all the stages that are kept for the next season


class LookAhead:
    """It solves the adaptive model for the periods that are left, with the past fixed."""

    adapts = True

    def __init__(self, basin: Basin, options: PlanOptions) -> None:
        self.basin, self.options, self.file = basin, options, options.model_of(ADAPTIVE)
        known = planning_sequences(basin, options.sequences, options.seed)
        self.sequences = known.thinned(lookahead(basin, options))
        self.compiled: Compiled | None = None

    def promise(self, state: State) -> Array:
        """The promise that stands."""
        # Later in the season, the past stands in for the opening, which then plays no part.
        self._open(self.basin if state.period else remaining(self.basin, state))
        return state.promise

    def _open(self, opened: Basin) -> None:
        """Make ready for a season that opens as this basin does, with the last one's programs."""
        if self.compiled and not self.file.is_edited and can_reopen(self.compiled, opened):
            self._shift = opening_shift(self.compiled, opened)
            return
        tail = self.options.cvar_weight, self.options.cvar_level
        outlook = Outlook(opened, opened.distributions, self.sequences, *tail)
        with paused_collection():
            self.compiled = compiled = whole_program(self.file, outlook)
        if compiled.program.opaque or len(compiled.program.ordered):
            raise SolverError(
                f"{self.file.path} has nonlinear terms or SOS constraints of its own, so its "
                "promise cannot be operated. Write them as linear or integer constraints."
            )
        self._timeline, self._own = Timeline(compiled), own_cost(compiled)
        self._shift = np.zeros(len(compiled.program.rows))
        self._stages: dict[tuple[int, bool], Stage] = {}

    def decide(self, state: State, inflow: Array | None) -> Action:
        timeline, stage = self._timeline, self._stage(state.period, inflow is not None)
        solved: dict[bytes, tuple[Array, float]] = {}
        choices = []
        for run, past in enumerate(timeline.past(state)):
            seen = None if inflow is None else inflow[:, run]
            # Runs that have gone alike so far get the same orders.
            key = past.tobytes() + (b"" if seen is None else seen.tobytes())
            if key not in solved:
                solved[key] = self._solve(stage, past, seen)
            choices.append(solved[key])
        values, own = map(np.array, zip(*choices, strict=True))
        action = Action(*timeline.orders(state, values))
        if self._own and state.period == self.basin.periods - 1:
            unpriced = np.zeros(len(state.volume))
            return action._replace(own_cost=OwnCost(own, unpriced, unpriced))
        return action

    def _stage(self, t: int, is_known: bool) -> Stage:
        if (stage := self._stages.get((t, is_known))) is None:
            stage = Stage(self._timeline, t, is_known)
            if len(self._timeline.compiled.program) * (len(self._stages) + 1) < _MOST_KEPT:
                self._stages[t, is_known] = stage
        return stage

    def _solve(self, stage: Stage, past: Array, inflow: Array | None) -> tuple[Array, float]:
        """The timeline's values with this period decided, and what the user's own terms come to."""
        timeline, compiled = self._timeline, self._timeline.compiled
        try:
            x = stage.solve(past, inflow, self._shift)
        except NoOptimum as ending:
            done = np.flatnonzero((timeline.period < stage.t) & timeline.is_order)
            program = compiled.program.with_fixed(done, past[timeline.slot[done]])
            program = replace(program, rows=program.rows.shifted(self._shift))
            raise explain(replace(compiled, program=program), "highs", str(ending)) from None
        own = float(self._own[0] @ x + self._own[1]) * compiled.money if self._own else 0.0
        return x[timeline.tracked], own
