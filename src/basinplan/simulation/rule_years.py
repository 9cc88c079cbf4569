"""All that happens under the rules in years that follow one another."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics, Step
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State
from basinplan.simulation.year_chain import in_order


class Years(NamedTuple):
    """What happened in some years. The last axis of each array is the year."""

    replicate: Array
    year: Array  # counted from 0 in its replicate
    opening: Array  # [reservoir]
    in_transit: Array  # [reservoir, period of arrival], as the year opens
    inflow: Array  # [reservoir, period], as are the next two
    volume: Array
    spill: Array
    allowed: Array  # [release entry], as is the next
    delivered: Array
    flow: Array  # [link entry]
    stages: Array  # [stage, period]
    missed: Array  # [limit, period]
    lacking: Array  # [reservoir, period]: what a plan would have bought to keep the minimums
    lacking_for_users: Array  # [release entry]: the part of that which users would have had

    def energy(self, network: Network) -> Array:
        """MWh, as [turbine entry, year]."""
        return network.turbines.in_season(self.flow, self.opening, self.volume.transpose(1, 0, 2))


class _RulesRecorder:
    """A recorder for what the rules made of each period."""

    def __init__(self, network: Network) -> None:
        self._users, self._shape = network.releases, network.shape

    def open(self, state: State, counts: Array) -> None:
        self.allowed = np.zeros((len(self._users), len(counts)))
        self.lacking = np.zeros((*self._shape, len(counts)))
        self.lacking_for_users = np.zeros_like(self.allowed)
        self.stages: list[Array] = []
        self.missed: list[Array] = []

    def record(self, step: Step) -> None:
        assert step.by_rules
        self.allowed[self._users.in_period(step.period)] = step.by_rules.allowed
        self.stages.append(step.by_rules.stages)
        self.missed.append(step.by_rules.missed)
        if lack := step.by_rules.lack:
            self.lacking[:, step.period] = lack.water
            self.lacking_for_users[self._users.in_period(step.period)] = lack.for_users

    def close(self, state: State, top_up: Array | None) -> None:
        """Nothing is settled at a year's end."""


def live_through(
    policy: Policy,
    physics: Physics,
    inflow: Array,
    at_once: int = 1,
    variants: int = 1,
) -> Iterator[Years]:
    """Each replicate's years in order, from the basin's opening.

    Args:
        policy: It must be the rules, and remember nothing but what is in the state.
        physics: The basin's physics.
        inflow: [replicate, year, reservoir, period].
        at_once: How many years of each replicate to run side by side.
        variants: How many versions of the basin the policy holds. Each meets every replicate, and
            the replicates in the result are numbered through one version after another.
    """
    live = partial(_one_year, policy, physics, inflow)
    runs, years = variants * len(inflow), inflow.shape[1]
    return in_order(physics.network, live, years, runs=runs, at_once=at_once)


def _one_year(
    policy: Policy, physics: Physics, inflow: Array, start: State, year: Array, replicate: Array
) -> tuple[Years, State]:
    start.variant, among_inflows = np.divmod(replicate, len(inflow))
    by_rules, own = _RulesRecorder(physics.network), inflow[among_inflows, year].transpose(1, 2, 0)
    trial = Trial(policy, physics, [by_rules], start, is_followed=True)
    (end,) = simulate([trial], np.ascontiguousarray(own.transpose(1, 0, 2)), np.ones(len(year)))
    assert end.past_volume is not None and end.past_spill is not None
    years = Years(
        replicate=replicate,
        year=year,
        opening=start.volume + np.zeros(len(year)),
        in_transit=start.in_transit + np.zeros(len(year)),
        inflow=own,
        volume=end.past_volume,
        spill=end.past_spill,
        allowed=by_rules.allowed,
        delivered=end.delivered,
        flow=end.flow,
        stages=np.stack(by_rules.stages, axis=1),
        missed=np.stack(by_rules.missed, axis=1),
        lacking=by_rules.lacking,
        lacking_for_users=by_rules.lacking_for_users,
    )
    return years, end
