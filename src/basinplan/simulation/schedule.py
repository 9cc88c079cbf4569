"""Releases and flows that are fixed for the whole season: the simplest policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basinplan.arrays import Array, freeze
from basinplan.basin.basin import Basin
from basinplan.errors import InputError
from basinplan.simulation.ledger import Ledger
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.own_terms import OwnTerms
from basinplan.simulation.physics import Physics
from basinplan.simulation.policy import Action
from basinplan.simulation.state import State


@dataclass(frozen=True, eq=False)
class Schedule:
    """`release` and `flow` are in the order of the network's entries."""

    basin: Basin
    release: Array
    flow: Array
    inflow: Array | None = None  # counted on, as [reservoir, period]; a plan for sequences has none
    own: OwnTerms | None = None  # from a model that a user has edited
    refusal: InputError | None = None  # if those edits cannot be simulated

    adapts = False

    def __post_init__(self) -> None:
        freeze(self)

    def promise(self, state: State) -> Array:
        return self.release

    def decide(self, state: State, inflow: Array | None) -> Action:
        return self.action(state.period, state.period == 0)

    def action(self, t: int, is_first: bool) -> Action:
        """The orders for the period with index t. `is_first` says that a run starts with it."""
        if self.refusal:
            raise self.refusal
        network, own = self.basin.network, self.own and self.own.in_period(t, is_first)
        return Action(
            self.release[network.releases.in_period(t), None],
            self.flow[network.transfers.in_period(t), None],
            own,
        )

    @property
    def planned_physics(self) -> Physics:
        """What a program for one inflow assumes."""
        is_capped = self.basin.settings.overflow_penalty is None
        return Physics(self.basin, as_planned=True, is_capped=is_capped)

    @cached_property
    def planned_parts(self) -> dict[str, float]:
        """The parts of profit on the inflow that the plan counts on, with no purchase charged."""
        assert self.inflow is not None
        ledger = Ledger(self.basin.network)
        simulate([Trial(self, self.planned_physics, [ledger])], self.inflow[None].T, np.ones(1))
        return {name: float(part[0]) for name, part in ledger.parts.items()} | {"risk_cost": 0.0}
