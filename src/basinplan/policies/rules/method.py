"""What the methods that are operated by the rules have in common."""

import time
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.formulation.data import ModelInput
from basinplan.planning.edits.provenance import made_with
from basinplan.planning.options import PlanOptions
from basinplan.planning.plan import Plan
from basinplan.policies.method import AdaptingMethod
from basinplan.policies.rules.season_program import longest_travel_time
from basinplan.simulation.remaining import remaining, remaining_entries
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.state import State

_SEASONS = 10, 1000
_MOST_WORK = 25_000_000  # seasons × periods × the square of a period's variables
_SMOOTH_WORK = 20


class RuledMethod(AdaptingMethod):
    """It makes a promise of its own, buys nothing, and needs no prices."""

    buys = False

    def model_input(self, basin: Basin, options: PlanOptions, may_buy: bool = False) -> ModelInput:
        raise bad_input(
            f"this needs one program for the season, which the {self.name} method does not have",
            "Name another method.",
        )

    def plan_or_buy(self, basin: Basin, options: PlanOptions) -> tuple[Plan, bool]:
        return self.plan(basin, options), False

    def seasons_to_operate(self, basin: Basin, options: PlanOptions) -> int:
        network = basin.network
        each = 3 * len(network.names) + len(network.releases.names) + len(network.transfers.names)
        work = basin.periods * (each * (1 + longest_travel_time(network))) ** 2
        if network.releases.curves.smooth.any() or network.transfers.curves.smooth.any():
            work *= _SMOOTH_WORK
        return options.operated_seasons or int(np.clip(_MOST_WORK // work, *_SEASONS))

    def unoperated(
        self,
        basin: Basin,
        options: PlanOptions,
        start: State | None,
        release: Array,
        started: float,
        **more: Any,
    ) -> Plan:
        """A plan of this promise, begun at the time `started`. Operation will fill in its flows."""
        opening = start or State.opening(basin.network)
        no_flow = np.zeros(len(remaining_entries(basin, opening.period)[1]))
        return Plan(
            method=self.name,
            objective=float(release.sum()),
            parts={},
            gap=None,
            violation=0.0,
            seconds=time.monotonic() - started,
            schedule=Schedule(remaining(basin, opening), release, no_flow),
            whole_basin=basin,
            start=start,
            options=options.stated(),
            notes=tuple(self.advice(basin)),
            adapts=True,
            made_with=made_with(self.model_file(options), basin),
            choices=options,
            **more,
        )
