"""One period's program: its own equations, those of any periods looked ahead to, and its slacks.

Volumes in it are divided by the season's `scale`.
"""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.policies.rules import season_program as labels
from basinplan.policies.rules.season_index import KINDS, SeasonLimit
from basinplan.policies.rules.season_program import SeasonProgram
from basinplan.solving.lexicographic.draft import Draft

# Soft constraints, highest priority first.
SOFT_CONSTRAINTS = ("own limits", "ramps", "losses", "storage", "groups", "links", "users")


class Part(NamedTuple):
    """The columns of one kind of variable."""

    columns: Array
    entry: Array  # the release entry, link entry or reservoir that each is
    period: Array  # its period in the season
    ahead: Array  # how many periods ahead it lies
    source: Array  # its column in the season's program


class Slack(NamedTuple):
    """A column that says by how much a soft constraint is missed."""

    kind: str
    column: int
    ahead: int
    label: str
    # The slots that could have made up the miss, and the share of it that each would have taken.
    mended_by: tuple[int, ...] = ()
    share: float = 1.0


class PlacedLimit(NamedTuple):
    """The row of a season's limit, whose sides move with what has been used already."""

    row: int
    limit: SeasonLimit
    is_past: Array  # for each of the limit's slots, whether it has passed in this season
    is_carried: bool  # whether its range began last season
    # Water is kept back for earlier priorities: their release entries after these periods, and
    # their positions among the releases here.
    still_to_come: Array = np.zeros(0, int)
    earlier_users: Array = np.zeros(0, int)


class PeriodProgram:
    """The program for the period with index t. Past columns are left out; the state stands in."""

    def __init__(self, season: SeasonProgram, t: int) -> None:
        self.season, self.network, self.t = season, season.network, t
        reach = (
            season.reach if season.is_followed else min(season.reach, self.network.periods - 1 - t)
        )
        self.steps = range(t, t + reach + 1)
        self.draft = Draft()
        self.misses: list[Slack] = []
        self._place: dict[int, int] = {}  # for columns of the season's program
        self.release, self.flow, self.volume, self.spill = map(self._part, KINDS)
        self._water_rows()
        self._ramps()
        self._minimums()
        self.target_rows = self.target_cells = np.zeros(
            0, int
        )  # of soft rule curves, if they count
        self.limits = [placed for each in self._limits_in_reach() for placed in self._limit(*each)]

    def orders_in(self, t: int) -> tuple[Array, Array]:
        """The release and link entries that it decides in the period with index t, with any that
        it looks ahead to. Periods that share the program may still differ in what was promised."""
        if t == self.t:
            return self.release.entry, self.flow.entry
        return self.network.releases.in_period(t), self.network.transfers.in_period(t)

    def _part(self, name: str) -> Part:
        season, network = self.season, self.network
        source = season.columns(name, self.steps)
        slot = season.slot[source]
        entry = slot - season.slots.first[name]
        if name in ("volume", "spill"):
            entry //= network.periods
        lower = network.dead[entry] if name == "volume" else np.zeros(len(source))
        columns = self.take_columns(source, lower, season.slots.most[slot])
        return Part(columns, entry, season.slots.period[slot], season.step[source] - self.t, source)

    def take_columns(self, source: Array, lower: Array, upper: Array) -> Array:
        scale = self.season.scale
        columns = self.draft.columns(len(source), lower / scale, upper / scale)
        self._place.update(zip(source.tolist(), columns.tolist(), strict=True))
        return columns

    def take_rows(self, name: str, scale: Array | None = None) -> tuple[Array, Array]:
        """Copy one of the blocks' constraints. Returns its rows here, and those in the season.

        `scale` multiplies the entries in each of the season's columns.
        """
        season, matrix = self.season, self.season.program.rows
        source = season.rows(name, self.steps)
        sides = (side[source] / season.scale for side in (matrix.lower, matrix.upper))
        rows = self.draft.rows(len(source), *sides)
        position, columns, values = season.terms(source)
        if scale is not None:
            values = values * scale[columns]
        place = np.array([self._place.get(column, -1) for column in columns.tolist()], int)
        self.draft.enter(rows[position[place >= 0]], place[place >= 0], values[place >= 0])
        return rows, source

    def _soften(
        self,
        kind: str,
        rows: Array,
        ahead: Array,
        names: list[str],
        sign: float = 1.0,
        source: Array | None = None,
    ) -> Array:
        """`source` has, for each row that is a minimum, the season's column that it holds up."""
        columns = self.draft.columns(len(rows))
        self.draft.enter(rows, columns, sign)
        for n, column in enumerate(columns.tolist()):
            mended_by = () if source is None else (int(self.season.slot[source[n]]),)
            self.misses.append(Slack(kind, column, int(ahead[n]), names[n], mended_by))
        return columns

    def _soften_limit(
        self, kind: str, row: Array, ahead: int, limit: SeasonLimit, sign: float = 1.0
    ) -> None:
        """The members that count towards it would have made it up alike, in their last period."""
        self._soften(kind, row, np.array([ahead]), [limit.label], sign)
        period = np.where(sign * limit.weights > 0, limit.steps(self.season.slots), -1)
        if (period >= 0).any():
            helps = period == period.max()
            self.misses[-1] = self.misses[-1]._replace(
                mended_by=tuple(limit.slots[helps].tolist()),
                share=1 / np.abs(limit.weights[helps]).sum(),
            )

    def _water_rows(self) -> None:
        """Balances are in the order of the volumes. A loss that finds no water is left unmet."""
        self.balance = self.take_rows("balance")[0]
        unnamed = [""] * len(self.balance)
        self.unmet_loss = self._soften("losses", self.balance, self.volume.ahead, unnamed, -1.0)
        # Only this period's opening volume is a given; later ones are columns.
        self.availability = self.take_rows("availability")[0][: self.network.stored.sum()]

    def _ramps(self) -> None:
        """A ramp is on the rate of flow, so a long week may carry more than the one before."""
        self.ramp_rows, source = self.take_rows("flow_change", self.season.to_usual_length)
        keys = [self.season.key(row) for row in source]
        links = self.network.transfers.keys
        flows = zip(self.flow.entry.tolist(), self.flow.ahead.tolist(), strict=True)
        position = {(*links[n][:3], ahead): k for k, (n, ahead) in enumerate(flows)}
        step_of = self.season.step_of
        self.ramped = np.array([position[*key[:3], step_of(key[3]) - self.t] for key in keys], int)
        names = [labels.ramp_label(key) for key in keys]
        ahead, source = self.flow.ahead[self.ramped], self.flow.source[self.ramped]
        self._soften("ramps", self.ramp_rows, ahead, names, source=source)  # it falls too fast
        self._soften("ramps", self.ramp_rows, ahead, names, -1.0)

    def _minimums(self) -> None:
        """x + miss ≥ minimum. Each run's bounds set them, as stages and formulas may move them."""
        network, season = self.network, self.season
        least = network.lower[self.volume.entry, self.volume.period]
        self.kept_volumes = kept = np.flatnonzero(
            season.has_least_volume[self.volume.entry, self.volume.period]
        )
        names = [labels.storage_label(network.names[n]) for n in self.volume.entry[kept]]
        self.storage_minimum = self._at_least(
            "storage", self.volume, kept, names, least[kept] / season.scale
        )

        is_firm = season.has_least_flow & (season.requests.of_link < 0)
        self.kept_links = np.flatnonzero(is_firm[self.flow.entry])
        keys = [network.transfers.keys[n] for n in self.flow.entry[self.kept_links]]
        names = list(map(labels.flow_label, keys))
        self.link_minimum = self._at_least("links", self.flow, self.kept_links, names)

        self.kept_users = np.flatnonzero(season.has_least_delivery[self.release.entry])
        keys = [network.releases.keys[n] for n in self.release.entry[self.kept_users]]
        names = list(map(labels.release_label, keys))
        self.user_minimum = self._at_least("users", self.release, self.kept_users, names)

    def _at_least(
        self, kind: str, part: Part, chosen: Array, names: list[str], least: Array | float = 0.0
    ) -> Array:
        rows = self.draft.rows(len(chosen), least)
        self.draft.enter(rows, part.columns[chosen])
        self._soften(kind, rows, part.ahead[chosen], names, source=part.source[chosen])
        return rows

    def _limits_in_reach(self) -> list[tuple[SeasonLimit, int]]:
        """Each limit that bears on these periods, with the step at which its season starts."""
        season, periods = self.season, self.network.periods
        found: dict[tuple[int, int], None] = {}
        for step in self.steps:
            for number in season.limits_in[step % periods]:
                since_renewal = (step - season.limits[number].renewal) % periods
                found[number, step - since_renewal - season.limits[number].renewal] = None
        return [(season.limits[number], start) for number, start in found]

    def _limit(self, limit: SeasonLimit, start: int) -> list[PlacedLimit]:
        season, step = self.season, limit.steps(self.season.slots) + start
        is_past, is_later = step < self.t, step > self.steps[-1]
        is_here = ~(is_past | is_later)
        past = is_past & (step >= 0), start < 0
        sources = np.concatenate(
            [p.source for p in (self.release, self.flow, self.volume, self.spill)]
        )
        cells = zip(season.slot[sources].tolist(), season.step[sources].tolist(), strict=True)
        column_of = {cell: self._place[source] for cell, source in zip(cells, sources, strict=True)}
        here = zip(limit.slots[is_here].tolist(), step[is_here].tolist(), strict=True)
        columns = np.array([column_of[cell] for cell in here], int)

        if limit.is_ratio:
            row = self.draft.rows(1, limit.lower / season.scale, limit.upper / season.scale)
            self.draft.enter(row, columns, limit.weights[is_here])
            ahead = min(limit.last + start - self.t, len(self.steps) - 1)
            sign = 1.0 if limit.lower > -np.inf else -1.0
            self._soften_limit("groups", row, ahead, limit, sign)
            return [PlacedLimit(int(row[0]), limit, *past)]

        # Later periods may still make up for this one, as far as their own bounds let them.
        later = limit.weights[is_later] * season.slots.most[limit.slots[is_later]]
        lower, upper = limit.lower - later[later > 0].sum(), limit.upper - later[later < 0].sum()
        ends_ahead = limit.last + start - self.t
        if not limit.is_own and (ends_ahead >= len(self.steps) or limit.lower <= 0):
            lower = -np.inf  # a group's minimum binds only in its last period
        row = self.draft.rows(1, lower / season.scale, upper / season.scale)
        self.draft.enter(row, columns, limit.weights[is_here])
        kind = "own limits" if limit.is_own else "groups"
        if lower > -np.inf:
            self._soften_limit(kind, row, ends_ahead, limit)
        if limit.is_own and upper < np.inf:
            self._soften_limit(kind, row, ends_ahead, limit, -1.0)
        placed = PlacedLimit(int(row[0]), limit, *past)
        if limit.is_own or upper == np.inf or not is_later.any():
            return [placed]
        # Next season may have a 29 February that this one lacks, or the other way round.
        times = season.year.times_next_year[season.slots.period[limit.slots]]
        to_come = np.where(step >= self.network.periods, times, 1) * is_later
        return [placed, *self._kept_for_earlier_priorities(placed, columns, is_here, to_come)]

    def _kept_for_earlier_priorities(
        self, whole: PlacedLimit, columns: Array, is_here: Array, to_come: Array
    ) -> list[PlacedLimit]:
        """A total's maximum, for each priority and those after it, less what earlier ones need.

        `to_come` says how often each of the limit's slots comes after these periods.
        """
        slots, limit, placed = self.season.slots, whole.limit, []
        priority = slots.priority[limit.slots]
        for each in np.unique(priority[~np.isnan(priority)])[1:]:
            row = self.draft.rows(1, upper=limit.upper / self.season.scale)
            self.draft.enter(row, columns[priority[is_here] >= each])
            kept = np.repeat(limit.slots, to_come * (priority < each))
            earlier = np.searchsorted(self.release.columns, columns[priority[is_here] < each])
            placed.append(
                whole._replace(row=int(row[0]), still_to_come=kept, earlier_users=earlier)
            )
        return placed
