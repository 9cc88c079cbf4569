"""Taking the rules through years that follow one another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.real_years import Places, RealYear, YearLayout
from basinplan.basin.requests import Requests
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.physics import Physics
from basinplan.simulation.policy import Policy
from basinplan.simulation.state import State
from basinplan.simulation.under_rules.guessed_path import GuessedYear, Guesser, Path
from basinplan.simulation.under_rules.year_recorders import SkippedDay, YearRecorder
from basinplan.simulation.under_rules.years import Years, joined, laid_out
from basinplan.simulation.year_chain import Handover, in_order


class YearRules(Policy, Protocol):
    """The rules for one kind of year. They must remember nothing but what is in the state."""

    @property
    def limit_labels(self) -> list[str]:
        """The name of each limit that may have to give."""

    @property
    def alike(self) -> Array:
        """For each period, the first that they decide in the same way."""


class YearsToRun(NamedTuple):
    """Some years that go side by side. The last axis of each array is the year."""

    replicate: Array
    year: Array
    variant: Array
    is_short: Array  # whether it lacks a period of the layout
    handed_over: Array  # [figure]
    inflow: Array  # [period, reservoir], with any series below the reservoirs


class RuledYear:
    """One kind of year, with its rules.

    Args:
        year: Its periods.
        places: Where those stand in the layout.
        rules: For that year.
        leap_day: If common years are run as this leap year too, the index of the period that they
            skip. That halves the steps that a daily record takes.
    """

    def __init__(
        self, year: RealYear, places: Places, rules: YearRules, leap_day: int | None = None
    ) -> None:
        self._year, self.places, self._rules, self._leap_day = year, places, rules, leap_day
        # A year may be run from a wrong guess at its opening, on which a formula is free to fail.
        self._physics = Physics(year.basin, buys=False, checks_figures=False)
        network = year.basin.network
        self._handover, self._requests = Handover(network), len(Requests(network).names)

    def is_lived(self, is_short: Array) -> Array:
        """Which of its periods each of some years has, as [period, *year]."""
        is_lived = np.ones((self._physics.network.periods, *is_short.shape), bool)
        if self._leap_day is not None:
            is_lived[self._leap_day] = ~is_short
        return is_lived

    def live(self, runs: YearsToRun, guess: Path | None) -> tuple[Years, Array]:
        """What happens in these years, and what each hands to the next."""
        network, count = self._physics.network, len(runs.year)
        start = replace(self._handover.unpacked(runs.handed_over), variant=runs.variant)
        kept = YearRecorder(network, len(self._rules.limit_labels), self._requests)
        skipped = [] if self._leap_day is None else [SkippedDay(self._leap_day, runs.is_short)]
        inflow, end = runs.inflow[:, : len(network.names)].transpose(1, 0, 2), None
        if guess and guess.opens_as(start):
            kept.open(start, np.ones(count))
            is_lived = self.is_lived(runs.is_short)
            policy = self._rules, self._physics, self._rules.alike
            if end := GuessedYear(*policy, start, inflow, is_lived, guess).follow(kept.record):
                end = replace(end, delivered=kept.delivered, flow=kept.flow)
        if end is None:
            trial = Trial(self._rules, self._physics, [kept, *skipped], start, is_followed=True)
            (end,) = simulate([trial], np.ascontiguousarray(runs.inflow), np.ones(count))
        years = Years(
            replicate=runs.replicate,
            year=runs.year,
            opening=start.volume.copy(),
            handed_over=runs.handed_over.copy(),
            stretch=self._year.stretch[:, None].repeat(count, axis=1),
            inflow=inflow,
            volume=kept.volume,
            spill=kept.spill,
            lacking=kept.lacking,
            stages=kept.stages,
            missed=kept.missed,
            figures=kept.figures,
            requests=kept.requests,
            demand=end.demanded(network) + np.zeros(count),
            user_stops=kept.user_stops,
            link_stops=kept.link_stops,
            allowed=kept.allowed,
            delivered=kept.delivered,
            lacking_for_users=kept.lacking_for_users,
            flow=kept.flow,
            energy=kept.energy,
        )
        following = self._handover.packed(end.next_season(network), count)
        for each in skipped:
            each.blank(years, network)
        return years, following


class RuledYears:
    """Some replicates, each of whose years is of one of a few kinds.

    Args:
        layout: The periods that the years can have.
        kinds: The kinds of year that there are.
        kind_of: The position among those of each [replicate, year].
        is_short: Whether each of those lacks a period of the layout.
        inflow: [replicate, year, reservoir, period].
    """

    def __init__(
        self,
        layout: YearLayout,
        kinds: Sequence[RuledYear],
        kind_of: Array,
        is_short: Array,
        inflow: Array,
    ) -> None:
        self._network, self._kinds = layout.basin.network, kinds
        self._kind_of, self._is_short, self._inflow = kind_of, is_short, inflow
        self._handover = Handover(self._network)
        self._guess: Path | None = None  # for the years that are going side by side
        self._first_guessed = self._runs = 0

    def in_order(self, at_once: int, variants: int, guesser: Guesser | None) -> Iterator[Years]:
        """Each replicate's years, from the basin's opening.

        Args:
            at_once: How many years of each replicate to run side by side.
            variants: How many versions of the basin the rules hold. Each meets every replicate, and
                the replicates in the result are numbered through one version after another.
            guesser: For the volumes and stages in those years, if they can be guessed.
        """
        replicates, years = self._kind_of.shape
        self._runs = runs = variants * replicates
        guess = partial(self._guessed_openings, guesser) if guesser else None
        return in_order(self._network, self._live, years, None, runs, at_once, guess)

    def _guessed_openings(self, guesser: Guesser, openings: State, years: Array) -> State:
        """Guess every period of these years, and keep that for `_live`."""
        variant, replicate = np.divmod(np.arange(self._runs), len(self._inflow))
        cells = replicate, years[:, None]
        first = self._handover.packed(openings, len(years) * self._runs)[:, : self._runs]
        self._first_guessed = int(years[0])
        self._guess = guesser.path(
            self._handover.unpacked(first),
            self._inflow[cells].transpose(0, 3, 2, 1),
            self._kind_of[cells],
            self._kinds[0].is_lived(self._is_short[cells]).swapaxes(0, 1),
            variant,
        )
        return replace(openings, volume=self._guess.volume[:, 0], stages=self._guess.ages[:, 0])

    def _live(self, start: State, year: Array, replicate: Array) -> tuple[Years, State]:
        """The years of each kind go side by side."""
        variant, among_inflows = np.divmod(replicate, len(self._inflow))
        kind_of, handed_over = (
            self._kind_of[among_inflows, year],
            self._handover.packed(start, len(year)),
        )
        in_guess = (year - self._first_guessed) * self._runs + replicate
        parts, following = [], np.empty_like(handed_over)
        for number in np.unique(kind_of).tolist():
            own, kind = np.flatnonzero(kind_of == number), self._kinds[number]
            cells = among_inflows[own], year[own]
            inflow = self._inflow[cells][:, :, kind.places.periods].T
            runs = YearsToRun(
                replicate[own],
                year[own],
                variant[own],
                self._is_short[cells],
                handed_over[:, own],
                inflow,
            )
            lived, following[:, own] = kind.live(
                runs, self._guess and self._guess.only(in_guess[own])
            )
            parts.append(laid_out(lived, kind.places, self._network))
        if len(parts) > 1:
            parts = [joined(parts).only(np.argsort(np.argsort(kind_of, kind="stable")))]
        return parts[0], self._handover.unpacked(following)
