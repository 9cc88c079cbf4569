"""Taking a policy through years that follow one another, with many of them side by side."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics, Step
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State

_SAME_OPENING = 1e-12  # as a share of the figure; a smaller difference is rounding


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


class _Rulings:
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
        assert step.ruling
        self.allowed[self._users.in_period(step.period)] = step.ruling.allowed
        self.stages.append(step.ruling.stages)
        self.missed.append(step.ruling.missed)
        if lack := step.ruling.lack:
            self.lacking[:, step.period] = lack.water
            self.lacking_for_users[self._users.in_period(step.period)] = lack.for_users

    def close(self, state: State, top_up: Array | None) -> None:
        """Nothing is settled at a year's end."""


def live_through(
    policy: Policy,
    physics: Physics,
    stages: int,
    inflow: Array,
    at_once: int = 1,
    variants: int = 1,
) -> Iterator[Years]:
    """Each replicate's years in order, from the basin's opening.

    A year depends on the earlier ones only through how it opens. So several can be run at once from
    a guess at that, and run again until each opens as the one before it closed. Reservoirs forget
    their past as they fill, so that takes few rounds, and it gives what one year at a time would.

    Args:
        policy: It must give a ruling, and remember nothing but what is in the state.
        physics: The basin's physics.
        stages: How many drought stages the basin has.
        inflow: [replicate, year, reservoir, period].
        at_once: How many years of each replicate to run side by side.
        variants: How many versions of the basin the policy holds. Each meets every replicate, and
            the replicates in the result are numbered through one version after another.
    """
    replicates, years = variants * len(inflow), inflow.shape[1]
    handover = _Handover(physics.network, stages)
    opening = handover.packed(State.opening(physics.network), replicates)
    for first in range(0, years, at_once):
        count = min(at_once, years - first)
        year, replicate = np.divmod(np.arange(count * replicates), replicates)
        year += first
        openings = np.tile(opening, count)
        closings, waiting = np.zeros_like(openings), np.arange(len(year))
        lived: Years | None = None
        while len(waiting):
            start = handover.unpacked(openings[:, waiting])
            found, end = _one_year(
                policy, physics, start, inflow, replicate[waiting], year[waiting]
            )
            closings[:, waiting] = handover.packed(end.next_season(physics.network), len(waiting))
            for kept, new in zip(lived or (), found, strict=False):
                kept[..., waiting] = new
            lived = lived or found
            handed = closings[:, :-replicates]
            is_same = np.isclose(handed, openings[:, replicates:], _SAME_OPENING, 0, equal_nan=True)
            waiting = replicates + np.flatnonzero(~is_same.all(axis=0))
            openings[:, waiting] = closings[:, waiting - replicates]
        assert lived
        yield lived
        opening = closings[:, -replicates:]


def _one_year(
    policy: Policy, physics: Physics, start: State, inflow: Array, replicate: Array, year: Array
) -> tuple[Years, State]:
    start.variant, among_inflows = np.divmod(replicate, len(inflow))
    rulings, own = _Rulings(physics.network), inflow[among_inflows, year].transpose(1, 2, 0)
    trial = Trial(policy, physics, [rulings], start, runs_on=True)
    (end,) = simulate([trial], np.ascontiguousarray(own.transpose(1, 0, 2)), np.ones(len(year)))
    assert end.past_volume is not None and end.past_spill is not None
    years = Years(
        replicate=replicate,
        year=year,
        opening=start.volume,
        in_transit=start.in_transit,
        inflow=own,
        volume=end.past_volume,
        spill=end.past_spill,
        allowed=rulings.allowed,
        delivered=end.delivered,
        flow=end.flow,
        stages=np.stack(rulings.stages, axis=1),
        missed=np.stack(rulings.missed, axis=1),
        lacking=rulings.lacking,
        lacking_for_users=rulings.lacking_for_users,
    )
    return years, end


class _Handover:
    """All that one year hands to the next, as one array [figure, run] that is easy to compare."""

    def __init__(self, network: Network, stages: int) -> None:
        self._network, self._stages, links = network, stages, network.transfers
        self._first_flows = dict.fromkeys(links.names, 0.0) | {
            links.rows[n].key: links.rows[n].initial_flow for n in links.in_period(0)
        }
        self._in_transit = network.in_transit.any() or network.delay.any()

    def packed(self, state: State, runs: int) -> Array:
        flows = state.flow_before or self._first_flows
        parts = [
            state.volume,
            np.zeros_like(state.volume) if state.made_good is None else state.made_good,
            np.zeros((self._stages, 1)) if state.stages is None else state.stages,
            *(np.reshape(np.nan if flow is None else flow, (1, -1)) for flow in flows.values()),
        ]
        if self._in_transit:
            parts.append(state.in_transit.reshape(-1, state.in_transit.shape[2]))
        return np.vstack([np.broadcast_to(part, (len(part), runs)) for part in parts])

    def unpacked(self, figures: Array) -> State:
        network, runs = self._network, figures.shape[1]
        count = len(network.names)
        edges = np.cumsum([count, count, self._stages, len(self._first_flows)])
        volume, made_good, stages, flows, in_transit = np.split(figures, edges)
        shape = (*network.in_transit.shape, runs)
        return replace(
            State.opening(network),
            volume=volume,
            made_good=made_good,
            stages=stages > 0,
            flow_before=dict(zip(self._first_flows, flows, strict=True)),
            in_transit=in_transit.reshape(shape) if self._in_transit else np.zeros(shape),
        )
