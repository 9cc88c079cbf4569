"""Recording whole seasons, period by period."""

from dataclasses import dataclass

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics, Step
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State


@dataclass(frozen=True)
class Trace:
    """The path of each run. Arrays are [period, reservoir, run], from the run's first period."""

    inflow: Array
    volume: Array
    spill: Array
    bought: Array
    top_up: Array  # [reservoir, run], bought at the end to reach the final volume
    figures: Array | None = None  # [period, figure, run]: the series, and then the formulas

    def seasons(self, network: Network) -> Array:
        """What it met, for another simulation to meet: the inflow, and below it any series."""
        if self.figures is None:
            return self.inflow
        return np.hstack([self.inflow, self.figures[:, : network.formulas.series_count]])


class TraceRecorder:
    """Keeps the `trace` of the last batch of runs."""

    trace: Trace

    def open(self, state: State, counts: Array) -> None:
        self._steps: list[Step] = []

    def record(self, step: Step) -> None:
        self._steps.append(step)

    def close(self, state: State, top_up: Array | None) -> None:
        steps, self._steps = self._steps, []
        self.trace = Trace(
            inflow=np.array([step.inflow for step in steps]),
            volume=np.array([step.volume for step in steps]),
            spill=np.array([step.spill for step in steps]),
            bought=np.array([step.bought for step in steps]),
            top_up=np.zeros_like(state.volume) if top_up is None else top_up,
            figures=None
            if steps[0].figures is None
            else np.array([step.figures for step in steps]),
        )


def trace_of(policy: Policy, physics: Physics, inflow: Array) -> Trace:
    """Where the policy takes the reservoirs in the seasons [season, reservoir, period]."""
    recorder = TraceRecorder()
    simulate([Trial(policy, physics, [recorder])], inflow.T, np.ones(len(inflow)))
    return recorder.trace
