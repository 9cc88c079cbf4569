"""Recorders for years under the rules."""

import copy
from collections.abc import Sized

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.dams import Turbines
from basinplan.basin.network import Entries, Network
from basinplan.basin.real_years import Places
from basinplan.simulation.physics import Step
from basinplan.simulation.state import State
from basinplan.simulation.under_rules.guessed_path import by_period
from basinplan.simulation.under_rules.years import Years, indices_of


class YearRecorder:
    """A recorder for all that happens in each period. Its arrays are as those of `Years`.

    Args:
        network: That of the year.
        limits: How many of the rules' limits may have to give.
        requests: How many requests the basin has.
    """

    def __init__(self, network: Network, limits: int, requests: int) -> None:
        self._network, self._limits, self._requests = network, limits, requests

    def open(self, state: State, counts: Array) -> None:
        network, runs = self._network, len(counts)

        def for_periods(rows: int, kind: type = float) -> Array:
            return np.zeros((rows, network.periods, runs), kind)

        def for_entries(entries: Sized, kind: type = float) -> Array:
            return np.zeros((len(entries), runs), kind)

        count, users, links = len(network.names), network.releases, network.transfers
        self.volume, self.spill, self.lacking = (for_periods(count) for _ in range(3))
        self.stages = for_periods(network.stage_count, bool)
        self.missed = for_periods(self._limits)
        self.figures = for_periods(len(network.formulas))
        self.requests = for_periods(self._requests, np.int8)
        self.allowed, self.delivered = for_entries(users), for_entries(users)
        self.lacking_for_users, self.user_stops = for_entries(users), for_entries(users, np.int16)
        self.flow, self.link_stops = for_entries(links), for_entries(links, np.int16)
        self.energy = for_entries(network.turbines)

    def record(self, step: Step, periods: Array | None = None) -> None:
        """`periods` are those that the step stands for, if several went side by side."""
        network, by_rules, runs = self._network, step.by_rules, self.volume.shape[2]
        assert by_rules and step.now.ages is not None
        if periods is None:
            periods = np.array([step.period])
        users, links = (
            _entries_in(network.releases, periods),
            _entries_in(network.transfers, periods),
        )

        def split(figures: Array) -> Array:
            return by_period(figures, periods, runs)

        self.volume[:, periods], self.spill[:, periods] = split(step.volume), split(step.spill)
        self.stages[:, periods] = split(step.now.ages > 0)
        self.missed[:, periods] = split(by_rules.missed)
        self.requests[:, periods] = split(by_rules.requests)
        self.allowed[users], self.delivered[users] = split(by_rules.allowed), split(step.delivered)
        stops = split(by_rules.stops)
        self.user_stops[users], self.link_stops[links] = stops[: len(users)], stops[len(users) :]
        self.flow[links] = split(step.flow)
        if step.figures is not None:
            self.figures[:, periods] = split(step.figures)
        if lack := by_rules.lack:
            self.lacking[:, periods] = split(lack.water)
            self.lacking_for_users[users] = split(lack.for_users)
        if step.energy is not None:
            self.energy[_entries_in(network.turbines, periods)] = split(step.energy)

    def close(self, state: State, top_up: Array | None) -> None:
        """Nothing is settled at a year's end."""


def _entries_in(kind: Entries | Turbines, periods: Array) -> Array:
    """[entry, period], for periods that are alike."""
    return np.array([kind.in_period(t) for t in periods.tolist()]).T


class SkippedDay:
    """A recorder that takes back one period, for the runs whose years do not have it."""

    def __init__(self, period: int, runs: Array) -> None:
        self._period, self._runs = period, runs

    def open(self, state: State, counts: Array) -> None:
        self._state, self._before = state, copy.copy(state)

    def record(self, step: Step) -> None:
        state, before = self._state, self._before
        if step.period == self._period - 1:
            self._before = copy.copy(state)
        elif step.period == self._period:
            for name in ("volume", "stages", "memory", "made_good"):
                old, new = getattr(before, name), getattr(state, name)
                if old is not None or new is not None:
                    either = (0 if each is None else each for each in (old, new))
                    setattr(state, name, np.where(self._runs, *either))

    def close(self, state: State, top_up: Array | None) -> None:
        """Nothing is settled at a year's end."""

    def blank(self, years: Years, network: Network) -> None:
        """In that period, those years' volumes stand still and all else is 0."""
        t, runs = self._period, np.flatnonzero(self._runs)
        kinds = network.releases, network.transfers, network.turbines
        entries = (each.in_period(t) if len(each) else np.zeros(0, int) for each in kinds)
        for name, at in indices_of(Places(np.array([t]), *entries)).items():
            getattr(years, name)[*at[:-1], at[-1][:, None], runs] = 0
        years.volume[:, t, runs] = (years.volume[:, t - 1] if t else years.opening)[:, runs]
