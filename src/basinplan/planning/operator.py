"""Operating a promise period by period, knowing each period's inflow and nothing later."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array, paused_collection
from basinplan.basin.basin import Basin
from basinplan.errors import SolverError
from basinplan.formulation.data import Outlook
from basinplan.formulation.model import planning_sequences
from basinplan.planning.diagnosis import explain
from basinplan.planning.optimise import open_solver, optimise
from basinplan.planning.options import LOOKAHEAD, PlanOptions
from basinplan.planning.own_terms import own_cost
from basinplan.planning.programs import whole_program
from basinplan.planning.stage import Stage, Timeline
from basinplan.planning.water_rows import opening_shift
from basinplan.simulation.decision import Operated
from basinplan.simulation.operation import Operation
from basinplan.solving.program import NoOptimum
from basinplan.solving.solver import Solver

_MOST_COLUMNS = 15_000  # in the program of the first period
_FEWEST_SEQUENCES = 5
_MOST_KEPT = 1_000_000  # columns of all the stages that are kept for the next season


class History(NamedTuple):
    """The season up to the period with index `t`, and whether that period's inflow is known."""

    t: int
    volumes: Array
    delivered: Array
    flow: Array
    is_known: bool = True


def columns_per_sequence(basin: Basin) -> int:
    network = basin.network
    changes = np.isfinite(np.r_[network.cut_cost, network.late_value]).sum()
    return 3 * network.capacity.size + len(network.transfers) + int(changes)


def lookahead(basin: Basin, options: PlanOptions) -> int:
    """How many sequences operation plans on."""
    usual = min(max(_MOST_COLUMNS // columns_per_sequence(basin), _FEWEST_SEQUENCES), LOOKAHEAD)
    return min(options.lookahead or usual, len(basin.sequences or range(options.sequences)))


def seconds_per_season(basin: Basin, options: PlanOptions) -> float:
    """A rough figure from the sizes alone, so that a basin is always treated alike."""
    columns = lookahead(basin, options) * columns_per_sequence(basin)
    curved = (
        basin.network.transfers.curves.smooth.any() or basin.network.shortfall.first.smooth.any()
    )
    return basin.periods * (3e-4 + 1e-6 * columns * (1 + columns / 5000)) * (10 if curved else 1)


class Operator:
    """It solves the adaptive model for the periods that are left, with the past fixed."""

    def __init__(self, basin: Basin, options: PlanOptions) -> None:
        self.options, self.file = options, options.model_for("adaptive")
        known = planning_sequences(basin, options.sequences, options.seed)
        self.sequences = known.thinned(lookahead(basin, options))
        self._build(basin)

    def _build(self, basin: Basin) -> None:
        options = self.options
        outlook = Outlook(
            basin, basin.distributions, self.sequences, options.cvar_weight, options.cvar_level
        )
        with paused_collection():
            self.compiled = compiled = whole_program(self.file, outlook)
        if compiled.program.opaque or len(compiled.program.ordered):
            raise SolverError(
                f"{self.file.path} has nonlinear terms or SOS constraints of its own, so its "
                "promise cannot be operated. Write them as linear or integer constraints."
            )
        self.basin, self.timeline, self.own = basin, Timeline(compiled), own_cost(compiled)
        self.shift = np.zeros(len(compiled.program.rows))
        self._stages: dict[tuple[int, bool], Stage] = {}
        self._promising: Solver | None = None

    def open(self, basin: Basin) -> None:
        """Go on to a season that differs only in how it opens."""
        built = self.compiled.instance.basin.network
        if self.file.is_edited or len(basin.network.ramps.entry) != len(built.ramps.entry):
            self._build(basin)
        else:
            self.basin, self.shift = basin, opening_shift(self.compiled, basin)

    def promise(self) -> tuple[Array, float]:
        """The releases to promise on the sequences that operation plans on, and their objective."""
        compiled, settings = self.compiled, self.options.settings_for(self.basin, self.compiled)
        rows = compiled.program.rows.shifted(self.shift)
        compiled = replace(compiled, program=replace(compiled.program, rows=rows))
        if (
            self._promising
            and settings.name == "highs"
            and not (settings.time_limit or len(compiled.program.integer))
        ):
            self._promising.move(rows)
        else:
            self._promising = open_solver(compiled, settings)
        x = optimise(compiled, self._promising, price_water=False).x
        worth = self.basin.network.carryover.value
        opening = (
            worth(self.basin.network.initial[:, None]).sum() - compiled.instance.opening_value.value
        )
        return compiled.values("release", x), -compiled.money * compiled.program.objective(
            x
        ) - float(opening)

    def run(self, release: Array, inflow: Array, history: History | None = None) -> Operated:
        """Operate each of the seasons [season, reservoir, period]."""
        network, timeline, count = self.basin.network, self.timeline, len(inflow)
        t, volumes, delivered, flow, is_known = history or History(
            0, network.initial, release, np.zeros(len(network.transfers))
        )
        first, state = (
            t,
            np.repeat(timeline.opening(release, delivered, flow, volumes, t)[None], count, 0),
        )
        volume = np.repeat(volumes[:, None], count, axis=1)
        own = np.zeros(count)
        for t in range(first, network.periods):
            stage, decided = self._stage(t, is_known or t > first), {}
            for s in range(count):
                # Seasons that have gone alike so far get the same decision.
                key = state[s].tobytes() + (inflow[s, :, t].tobytes() if stage.is_known else b"")
                if key not in decided:
                    decided[key] = self._decide(stage, state[s], inflow[s, :, t])
                state[s], own[s] = decided[key]
            operation = Operation.of(network, *timeline.sent(state, release))
            volume, _, spill = operation.step(t, volume, inflow[:, :, t].T)
            timeline.observe(state, t, volume, spill)
        return Operated(*timeline.sent(state, release), own if self.own else None)

    def _stage(self, t: int, is_known: bool) -> Stage:
        if (stage := self._stages.get((t, is_known))) is None:
            stage = Stage(self.timeline, t, is_known)
            if len(self.compiled.program) * (len(self._stages) + 1) < _MOST_KEPT:
                self._stages[t, is_known] = stage
        return stage

    def _decide(self, stage: Stage, state: Array, inflow: Array) -> tuple[Array, float]:
        """The state with this period's decisions, and what the user's own terms then come to."""
        try:
            x = stage.decide(state, inflow, self.shift)
        except NoOptimum as ending:
            compiled, timeline = self.compiled, self.timeline
            done = np.flatnonzero((timeline.period < stage.t) & timeline.is_decision)
            program = compiled.program.with_fixed(done, state[timeline.slot[done]])
            program = replace(program, rows=program.rows.shifted(self.shift))
            raise explain(replace(compiled, program=program), "highs", str(ending)) from None
        own = float(self.own[0] @ x + self.own[1]) * self.compiled.money if self.own else 0.0
        return x[self.timeline.tracked], own
