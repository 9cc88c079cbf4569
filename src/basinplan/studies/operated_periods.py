"""What operation comes to in each period, for each reservoir and each user."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.basin.network import Network
from basinplan.simulation.physics import Step
from basinplan.simulation.state import State


class OperatedPeriods(NamedTuple):
    """Each array is [period, item, run]."""

    inflow: Array  # by reservoir, as are the next three
    volume: Array  # at the end
    release: Array  # all that leaves but for evaporation, and so with the spill
    spill: Array
    demand: Array  # by user, as are the next two
    owed: Array  # what was promised
    delivered: Array
    energy: Array  # MWh, with one item for all the turbines
    in_force: Array  # by stage; none is, where the stages are not heeded

    @staticmethod
    def joined(parts: Sequence["OperatedPeriods"]) -> "OperatedPeriods":
        """One after another."""
        return OperatedPeriods(*map(np.concatenate, zip(*parts, strict=True)))

    def first(self, count: int) -> "OperatedPeriods":
        return OperatedPeriods(*(each[:count] for each in self))


class PeriodRecorder:
    """Keeps the `periods` of the last batch of runs."""

    periods: OperatedPeriods

    def __init__(self, network: Network) -> None:
        self._network = network

    def open(self, state: State, counts: Array) -> None:
        self._steps: list[Step] = []

    def record(self, step: Step) -> None:
        self._steps.append(step)

    def close(self, state: State, top_up: Array | None) -> None:
        network, users, runs = self._network, self._network.releases, state.volume.shape[1]
        demand, owed, wide = state.demanded(network), state.promised(), np.zeros(runs)

        def one(step: Step) -> OperatedPeriods:
            entries = users.in_period(step.period)
            by_user = (
                summed_by(users.owner[entries], each + wide, len(users.names))
                for each in (demand[entries], owed[entries], step.delivered)
            )
            energy = wide + (0 if step.energy is None else step.energy.sum(axis=0))
            ages = step.by_rules.now.ages if step.by_rules else None
            in_force = (
                np.zeros((network.stage_count, runs), bool) if ages is None else ages + wide > 0
            )
            water = step.inflow, step.volume, step.outflow + step.spill, step.spill
            return OperatedPeriods._make(
                each[None] for each in (*water, *by_user, energy[None], in_force)
            )

        self.periods = OperatedPeriods.joined(list(map(one, self._steps)))
