"""The loop that every simulation goes through."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from basinplan.arrays import Array
from basinplan.simulation.physics import Physics, Step
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State


class Recorder(Protocol):
    """Something that is measured. It may be taken through many batches of runs, or many years."""

    def open(self, state: State, counts: Array) -> None:
        """Runs start from this state. `counts` says how many seasons each stands for."""

    def record(self, step: Step) -> None:
        """A period has passed."""

    def close(self, state: State, top_up: Array | None) -> None:
        """The season has ended with this last purchase, or with None if the next one follows."""


class Trial(NamedTuple):
    """A policy on trial: where it starts, and what is measured."""

    policy: Policy
    physics: Physics
    recorders: Sequence[Recorder]
    start: State | None = None  # the basin's own opening, unless given
    is_followed: bool = False  # the next season starts where this ends, so nothing is settled
    sees_inflow: bool = True  # false if each order is given before its period starts


def simulate(trials: Sequence[Trial], inflows: Iterable[Array], counts: Array) -> list[State]:
    """Take each trial through the same inflows, and return the states in which they end.

    `inflows` gives [reservoir, run] for each period that is left, and `counts` weighs the runs.
    Any rows below the reservoirs are the basin's series, which are otherwise their means.
    The trials advance together, so that drawn inflows need never be held whole.
    """
    states = [_opened(trial, counts) for trial in trials]
    last: dict[int, Step] = {}
    count = len(trials[0].physics.network.names)
    for met in inflows:
        inflow, series = met[:count], met[count:] if len(met) > count else None
        for number, (trial, state) in enumerate(zip(trials, states, strict=True)):
            state.series = series if trial.sees_inflow else None
            action = trial.policy.decide(state, inflow if trial.sees_inflow else None)
            state.series = series
            last[number] = step = trial.physics.advance(state, action, inflow)
            state.series = None
            for recorder in trial.recorders:
                recorder.record(step)
    for trial, state, step in zip(trials, states, last.values(), strict=True):
        top_up = None if trial.is_followed else trial.physics.last_purchase(step.volume, step.own)
        for recorder in trial.recorders:
            recorder.close(state, top_up)
    return states


def _opened(trial: Trial, counts: Array) -> State:
    network = trial.physics.network
    start = trial.start or State.opening(network)
    state = start.for_runs(network, len(counts), trial.policy.adapts or not trial.physics.buys)
    state.promise = trial.policy.promise(state)
    for recorder in trial.recorders:
        recorder.open(state, counts)
    return state
