"""All that happens under the rules in years that follow one another."""

import copy
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.network import Network
from basinplan.basin.real_years import Places, RealYear, YearLayout
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics, Step
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State
from basinplan.simulation.year_chain import Handover, in_order


class Years(NamedTuple):
    """What happened in some years. The last axis of each array is the year.

    Periods and entries are those of a YearLayout. In a period that a year lacks, the volumes stand
    still and all else is 0.
    """

    replicate: Array
    year: Array  # counted from 0 in its replicate
    opening: Array  # [reservoir]
    handed_over: Array  # all that the year opens with, as a Handover packs it
    stretch: Array  # [period]: its days over the usual number
    inflow: Array  # [reservoir, period], as are the next three
    volume: Array
    spill: Array
    lacking: Array  # what a plan would have bought to keep the minimums
    stages: Array  # [stage, period]
    missed: Array  # [limit, period]
    figures: Array  # [figure, period]: the series and the formulas
    requests: Array  # [request, period], as in a RulesOutcome
    demand: Array  # [release entry], as are the next four
    user_stops: Array  # as in a RulesOutcome
    allowed: Array
    delivered: Array
    lacking_for_users: Array  # the part of what is lacking that users would have had
    flow: Array  # [link entry], as is the next
    link_stops: Array
    energy: Array  # MWh, as [turbine entry]

    def only(self, chosen: Array) -> "Years":
        return Years(*(each[..., chosen] for each in self))

    def by_kind(self, layout: YearLayout) -> Iterator[tuple[Basin, Array, "Years"]]:
        """For each kind of year: its basin, which years are of it, and those in its own periods."""
        for stretch, chosen in alike(self.stretch.T):
            year, places = layout.year(stretch)
            own = self if len(chosen) == len(self.year) else self.only(chosen)
            if len(places.periods) < len(stretch):
                at = _indices(places)
                own = own._replace(**{name: getattr(own, name)[at[name]] for name in at})
            yield year.basin, chosen, own


def alike(rows: Array) -> list[tuple[Array, Array]]:
    """Each distinct row, with the positions of those that equal it."""
    differs = np.flatnonzero((rows != rows[0]).any(axis=0))
    if not len(differs):
        return [(rows[0], np.arange(len(rows)))]
    _, first, kind = np.unique(rows[:, differs], axis=0, return_index=True, return_inverse=True)
    return [(rows[n], np.flatnonzero(kind.ravel() == k)) for k, n in enumerate(first)]


def _indices(places: Places) -> dict[str, tuple[Any, ...]]:
    """For each field of Years that has periods, where a year's own figures stand in a layout."""
    by_period = ("inflow", "volume", "spill", "lacking", "stages", "missed", "figures", "requests")
    by_user = ("demand", "user_stops", "allowed", "delivered", "lacking_for_users")
    return {
        "stretch": (places.periods,),
        **dict.fromkeys(by_period, (slice(None), places.periods)),
        **dict.fromkeys(by_user, (places.users,)),
        **dict.fromkeys(("flow", "link_stops"), (places.links,)),
        "energy": (places.turbines,),
    }


def _laid_out(own: Years, places: Places, layout: Network) -> Years:
    """The years of one kind, with room for the periods that they lack."""
    if len(places.periods) == layout.periods:
        return own
    entries = len(layout.releases), len(layout.transfers), len(layout.turbines)
    whole = Places(np.arange(layout.periods), *map(np.arange, entries))
    fields = {}
    for (name, at), room in zip(_indices(places).items(), _indices(whole).values(), strict=True):
        figures = getattr(own, name)
        fields[name] = np.zeros(
            (*figures.shape[:-2], np.size(room[-1]), len(own.year)), figures.dtype
        )
        fields[name][at] = figures
    latest = np.searchsorted(places.periods, whole.periods, side="right") - 1
    return own._replace(**fields | {"volume": own.volume[:, latest]})


def joined(parts: Sequence[Years]) -> Years:
    return Years(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


class _RulesRecorder:
    """A recorder for what the rules made of each period."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def open(self, state: State, counts: Array) -> None:
        network = self._network
        self.allowed = np.zeros((len(network.releases), len(counts)))
        self.lacking = np.zeros((*network.shape, len(counts)))
        self.lacking_for_users = np.zeros_like(self.allowed)
        self.energy = np.zeros((len(network.turbines), len(counts)))
        self.stages: list[Array] = []
        self.missed: list[Array] = []
        self.requests: list[Array] = []
        self.figures = np.zeros((len(network.formulas), network.periods, len(counts)))
        self.user_stops = np.zeros(self.allowed.shape, np.int16)
        self.link_stops = np.zeros((len(network.transfers), len(counts)), np.int16)

    def record(self, step: Step) -> None:
        assert step.by_rules
        users = self._network.releases.in_period(step.period)
        self.allowed[users] = step.by_rules.allowed
        assert step.by_rules.now.ages is not None
        self.stages.append(step.by_rules.now.ages > 0)
        self.requests.append(step.by_rules.requests)
        stops, links = step.by_rules.stops, self._network.transfers.in_period(step.period)
        self.user_stops[users], self.link_stops[links] = stops[: len(users)], stops[len(users) :]
        if step.figures is not None:
            self.figures[:, step.period] = step.figures
        self.missed.append(step.by_rules.missed)
        if lack := step.by_rules.lack:
            self.lacking[:, step.period], self.lacking_for_users[users] = lack.water, lack.for_users
        if step.energy is not None:
            self.energy[self._network.turbines.in_period(step.period)] = step.energy

    def close(self, state: State, top_up: Array | None) -> None:
        """Nothing is settled at a year's end."""


class _SkippedDay:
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
        for name, at in _indices(Places(np.array([t]), *entries)).items():
            getattr(years, name)[*at[:-1], at[-1][:, None], runs] = 0
        years.volume[:, t, runs] = (years.volume[:, t - 1] if t else years.opening)[:, runs]


def can_skip_a_day(basin: Basin) -> bool:
    """Whether one period hands nothing to the next but volumes, stages and formulas' memory."""
    return not (basin.network.has_memory or any(row.over == "total" for row in basin.limits))


class RuledYear:
    """One kind of year, with its rules. Those must remember nothing but what is in the state.

    Args:
        year: Its periods.
        places: Where those stand in the layout.
        rules: For that year.
        leap_day: If common years are run as this leap year too, the index of the period that they
            skip. That halves the steps that a daily record takes.
    """

    def __init__(
        self, year: RealYear, places: Places, rules: Policy, leap_day: int | None = None
    ) -> None:
        self._year, self.places, self._rules, self._leap_day = year, places, rules, leap_day
        # A year may be run from a wrong guess at its opening, on which a formula is free to fail.
        self._physics = Physics(year.basin, buys=False, checks_figures=False)
        self._handover = Handover(year.basin.network)

    def live(
        self,
        handed_over: Array,
        inflow: Array,
        year: Array,
        replicate: Array,
        variant: Array,
        is_short: Array,
    ) -> tuple[Years, Array]:
        """What happens on this inflow [run, reservoir, period], and what next year is handed.

        `is_short` marks the runs whose years lack a period of the layout.
        """
        network, runs = self._physics.network, len(year)
        start, by_rules = self._handover.unpacked(handed_over), _RulesRecorder(network)
        start.variant = variant
        skipped = [] if self._leap_day is None else [_SkippedDay(self._leap_day, is_short)]
        trial = Trial(self._rules, self._physics, [by_rules, *skipped], start, is_followed=True)
        (end,) = simulate([trial], np.ascontiguousarray(inflow.T), np.ones(runs))
        assert end.past_volume is not None and end.past_spill is not None
        years = Years(
            replicate=replicate,
            year=year,
            opening=start.volume.copy(),
            handed_over=handed_over.copy(),
            stretch=self._year.stretch[:, None].repeat(runs, axis=1),
            inflow=inflow[:, : len(network.names)].transpose(1, 2, 0),
            volume=end.past_volume,
            spill=end.past_spill,
            lacking=by_rules.lacking,
            stages=np.stack(by_rules.stages, axis=1),
            missed=np.stack(by_rules.missed, axis=1),
            figures=by_rules.figures,
            requests=np.stack(by_rules.requests, axis=1),
            demand=end.demanded(network) + np.zeros(runs),
            user_stops=by_rules.user_stops,
            link_stops=by_rules.link_stops,
            allowed=by_rules.allowed,
            delivered=end.delivered,
            lacking_for_users=by_rules.lacking_for_users,
            flow=end.flow,
            energy=by_rules.energy,
        )
        for each in skipped:
            each.blank(years, network)
        return years, self._handover.packed(end.next_season(network), runs)


def live_through(
    layout: YearLayout,
    kinds: Sequence[RuledYear],
    kind_of: Array,
    is_short: Array,
    inflow: Array,
    at_once: int = 1,
    variants: int = 1,
) -> Iterator[Years]:
    """Each replicate's years in order, from the basin's opening.

    Args:
        layout: The periods that the years can have.
        kinds: The kinds of year that there are.
        kind_of: The position among those of each [replicate, year].
        is_short: Whether each of those lacks a period of the layout.
        inflow: [replicate, year, reservoir, period].
        at_once: How many years of each replicate to run side by side.
        variants: How many versions of the basin the rules hold. Each meets every replicate, and
            the replicates in the result are numbered through one version after another.
    """
    network = layout.basin.network
    live = partial(_some_years, network, Handover(network), kinds, kind_of, is_short, inflow)
    return in_order(network, live, inflow.shape[1], runs=variants * len(inflow), at_once=at_once)


def _some_years(
    layout: Network,
    handover: Handover,
    kinds: Sequence[RuledYear],
    kind_of: Array,
    is_short: Array,
    inflow: Array,
    start: State,
    year: Array,
    replicate: Array,
) -> tuple[Years, State]:
    """The years of each kind go side by side."""
    variant, among_inflows = np.divmod(replicate, len(inflow))
    kind, handed_over = kind_of[among_inflows, year], handover.packed(start, len(year))
    parts, following = [], np.empty_like(handed_over)
    for number in np.unique(kind).tolist():
        runs, places = np.flatnonzero(kind == number), kinds[number].places
        cells = among_inflows[runs], year[runs]
        own = inflow[cells][:, :, places.periods]
        lived, following[:, runs] = kinds[number].live(
            handed_over[:, runs], own, year[runs], replicate[runs], variant[runs], is_short[cells]
        )
        parts.append(_laid_out(lived, places, layout))
    if len(parts) > 1:
        parts = [joined(parts).only(np.argsort(np.argsort(kind, kind="stable")))]
    return parts[0], handover.unpacked(following)
