"""A basin's rows resolved into arrays, with a value for every period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basinplan.arrays import Array, freeze, positions_by, summed_by
from basinplan.basin import dams, physics
from basinplan.basin.curves import Curves, cost_terms, profit_terms
from basinplan.basin.formulas.cells import UsualFigures, cells_as_numbers, storage_cells
from basinplan.basin.formulas.formulas import Formulas
from basinplan.basin.formulas.timing import Timing
from basinplan.basin.rows import Demand, Description, Link, rows_in_force
from basinplan.basin.shortfall import shortfall_cost
from basinplan.basin.terms import Terms
from basinplan.basin.terms.term import ORDER_LIMITS, Target

CurveTerms = tuple[str, float, float]


@dataclass(frozen=True, eq=False)
class Entries:
    """The releases or the transfers: one entry for each user or link in each period."""

    names: tuple[tuple[str, ...], ...]  # each user or link: (reservoir, user) or (from, to, name)
    owner: Array  # the position of each entry's user or link among those
    rows: tuple[Any, ...]
    source: Array  # −1 for water from outside
    period: Array  # counted from 0
    minimum: Array
    maximum: Array
    curves: Curves
    periods: int

    def __post_init__(self) -> None:
        freeze(self)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def keys(self) -> tuple[tuple[Any, ...], ...]:
        """Each entry's name, followed by its period."""
        cells = zip(self.owner.tolist(), self.period.tolist(), strict=True)
        return tuple((*self.names[owner], t + 1) for owner, t in cells)

    def in_period(self, t: int) -> Array:
        """The entries of the period with index t."""
        return self._by_period[t]

    def by_owner(self, values: Array, absent: float) -> Array:
        """A value for each entry as [user or link, period], with `absent` where there is none."""
        table = np.full((len(self.names), self.periods), absent)
        table[self.owner, self.period] = values
        return table

    @cached_property
    def by_name(self) -> Array:
        """The entry of each [user or link, period], or −1 where there is none."""
        return self.by_owner(np.arange(len(self)), -1)

    @cached_property
    def _by_period(self) -> list[Array]:
        return positions_by(self.period, self.periods)


class PeriodRoutes(NamedTuple):
    """Where one period's releases and flows come from and go to. Entries count within it."""

    user_source: Array
    link_source: Array  # one past the last reservoir for water from outside
    direct: physics.Routes  # flows that arrive in the same period
    delayed: physics.Routes
    returned: physics.Routes  # of releases


class Network:
    """Arrays are indexed [reservoir] or [reservoir, period].

    Where a cell names a formula, they hold the number that `usual` gives for it. `named` has those
    cells, and `RealLimits` gives their real values.
    """

    def __init__(self, basin: Description, timing: Timing, usual: UsualFigures) -> None:
        rows = basin.reservoirs
        self.names = tuple(row.name for row in rows)
        self.index = {name: n for n, name in enumerate(self.names)}
        self.periods = basin.settings.periods
        self.shape, self.stage_count = (len(rows), self.periods), len(basin.stage_names)
        self.initial = np.array([row.initial for row in rows], float)
        self.final = np.array([r.initial if r.final is None else r.final for r in rows], float)
        self.dead = np.array([row.dead for row in rows], float)
        self.stored = np.array([row.timing == "stored" and row.capacity > 0 for row in rows])
        # What must stay of the opening volume. Only stored timing limits what may leave to that.
        self.kept_back = np.where(self.stored, self.dead, -np.inf)
        self.spill_to = np.array([self.index.get(row.spill_to, -1) for row in rows])

        self.spill_cost = np.array([row.spill_cost for row in rows], float)
        self.priority = np.array([row.priority for row in rows], float)  # NaN: none

        self.releases = self._entries(basin.demands, "demand", _profit_terms)
        stated_links = self._entries(basin.links, "capacity", _cost_terms)
        self.needs_stage = np.array([bool(row.only_in) for row in stated_links.rows], bool)
        self.transfers = stated_links
        # The links that have a ramp. Drought sources are among them, though only the rules use one.
        self.ramped = tuple(dict.fromkeys(row.key for row in basin.links if row.ramp < np.inf))
        if self.needs_stage.any():
            closed = list(map(outside_drought, basin.links))
            self.transfers = self._entries(closed, "capacity", _cost_terms)
        self.caps, self.cut_limits = physics.caps(basin, self.releases, self.transfers)
        self.formulas = Formulas(basin, self, timing)
        self._take_cells(basin, stated_links, usual)

        self.has_rule_curve: Array = (self.rule_curve > 0) | self.is_named(Target.RULE_CURVE)
        self.has_target: Array = np.any(self.has_rule_curve & (self.target_cost > 0), axis=1)
        self.is_junction: Array = self.usual_capacity.max(axis=1) == 0
        self.passes_on = self.is_junction & (self.spill_to >= 0)
        least = np.minimum(self.lower.min(axis=1), self.initial)
        highest = np.maximum(self.capacity, self.usual_capacity).max(axis=1)
        self.lakes = physics.Lakes(basin.areas, self.index, least, highest)
        self.carryover = physics.CarryoverTiers(basin.carryover, self.index)
        self.final[self.carryover.given] = 0

        links = self.transfers.rows
        self.link_priority = np.array([row.priority for row in links], float)  # NaN: none
        self.is_request = ~np.isnan(self.link_priority)  # a link's minimum that has a priority
        self.target = np.array([self.index.get(link.target, -1) for link in links], int)
        self.loss = np.array([link.loss for link in links], float)
        self.delay = np.array([link.delay for link in links], float)
        self.routes = physics.link_routes(
            self.target, self.transfers.period, 1 - self.loss, self.delay
        )
        self.returns = self._returns()
        self._routes_in: dict[int, PeriodRoutes] = {}
        self.in_transit = self._in_transit(basin)
        self.ramps = physics.ramps(self.transfers.keys, links)
        self.stretch = np.ones(self.periods)  # each period's days over the usual number
        for row in basin.storage:
            self.stretch[row.period - 1] = row.stretch
        self.turbines = dams.Turbines(basin, self.transfers, self.stretch)
        # The least and the most that a program may hold in each reservoir.
        most = highest if basin.settings.overflow_penalty is None else np.inf
        self.volume_range = np.c_[least, np.maximum(most, self.initial)]
        self.terms = Terms(basin, self)
        self.same_share = self._same_share()
        users = self.releases.rows
        self.cut_cost = np.array([row.cut_cost for row in users], float)  # NaN: never cut
        self.late_value = np.array([row.late_value for row in users], float)  # NaN: none offered
        self.may_cut, self.may_top_up = ~np.isnan(self.cut_cost), ~np.isnan(self.late_value)
        self.shortfall = shortfall_cost(basin.shortfall, self.index, self.periods)
        freeze(self)

    def _entries(
        self, rows: Sequence[Demand | Link], maximum: str, curve: Callable[[Any], CurveTerms]
    ) -> Entries:
        in_force = rows_in_force(rows, self.periods)
        table = np.array(list(in_force.values()), int).reshape(-1, self.periods)
        owner, period = np.nonzero(table >= 0)
        picks = table[owner, period]
        return Entries(
            names=tuple(in_force),
            owner=owner,
            rows=tuple(rows[pick] for pick in picks.tolist()),
            source=np.array([self.index.get(name[0], -1) for name in in_force], int)[owner],
            period=period,
            minimum=np.array([row.minimum for row in rows], float)[picks],
            maximum=np.array([getattr(row, maximum) for row in rows], float)[picks],
            curves=Curves.of(list(map(curve, rows)))[picks],
            periods=self.periods,
        )

    def _take_cells(self, basin: Description, links: Entries, usual: UsualFigures) -> None:
        """Set every figure that a formula may give. `links` have their drought sources open."""
        by_storage, self.target_cost = storage_cells(basin, self.index)
        self.named, self.stated = cells_as_numbers(basin, self, by_storage, links, usual)
        self._is_named: dict[tuple[Target, ...], Array] = {}
        stated, dead = self.stated, self.dead[:, None]
        self.evaporation, self.depth = stated[Target.EVAPORATION], stated[Target.DEPTH]
        self.rule_curve, self.capacity = stated[Target.RULE_CURVE], stated[Target.STORAGE_CAPACITY]
        self.usual_capacity = self.capacity  # with that of reservoirs.csv in place of a formula
        self.lower = np.maximum(stated[Target.STORAGE_MINIMUM], dead)
        # A link's limits as they are stated, which a drought source has only in its stage.
        self.open_capacity = stated[Target.LINK_CAPACITY]
        self.open_minimum = np.minimum(stated[Target.LINK_MINIMUM], self.open_capacity)
        if not self.named:
            return
        own = np.array([row.capacity for row in basin.reservoirs])[:, None]
        self.usual_capacity = np.where(self.is_named(Target.STORAGE_CAPACITY), own, self.capacity)
        self.capacity = np.maximum(self.capacity, dead)
        self.lower = np.minimum(self.lower, self.capacity)
        demand = stated[Target.DEMAND]
        least = np.minimum(stated[Target.USER_MINIMUM], demand)
        self.releases = replace(self.releases, minimum=least, maximum=demand)
        least, most = (
            np.where(self.needs_stage, 0, s) for s in (self.open_minimum, self.open_capacity)
        )
        self.transfers = replace(self.transfers, minimum=least, maximum=most)
        sides = zip(
            stated[Target.GROUP_MINIMUM].tolist(),
            stated[Target.GROUP_MAXIMUM].tolist(),
            strict=True,
        )
        self.caps = [
            cap._replace(minimum=min(low, high), maximum=high)
            for cap, (low, high) in zip(self.caps, sides, strict=True)
        ]

    def is_named(self, *targets: Target) -> Array:
        """For each entry that these columns share, whether any of them names a formula there."""
        if targets not in self._is_named:
            self._is_named[targets] = is_named = np.zeros(self.stated[targets[0]].shape, bool)
            for cells in filter(None, map(self.named.get, targets)):
                is_named.flat[cells.entries] = True
            is_named.flags.writeable = False
        return self._is_named[targets]

    @cached_property
    def names_orders(self) -> bool:
        """Whether a formula limits any user, link or group."""
        return not self.named.keys().isdisjoint(ORDER_LIMITS)

    @cached_property
    def caps_by_formula(self) -> list[Array]:
        """For each period, the positions of the caps that name a formula."""
        named = np.flatnonzero(self.is_named(Target.GROUP_MINIMUM, Target.GROUP_MAXIMUM))
        periods = np.array([self.caps[n].first - 1 for n in named], int)
        return [named[each] for each in positions_by(periods, self.periods)]

    def cells_in(self, t: int) -> Array:
        """The flat [reservoir, period] of each reservoir in the period with index t."""
        return np.arange(len(self.names)) * self.periods + t

    def routes_in(self, t: int) -> PeriodRoutes:
        """Where water is drawn from, and where it arrives, in the period with index t."""
        if t not in self._routes_in:
            users, links = self.releases.in_period(t), self.transfers.in_period(t)
            sent, returned = (by_period[t] for by_period in self._routes_by_period)
            is_direct = self.routes.period[sent] == t
            self._routes_in[t] = PeriodRoutes(
                self.releases.source[users],
                self.transfers.source[links] % (len(self.names) + 1),
                self.routes.part(sent[is_direct], links),
                self.routes.part(sent[~is_direct], links),
                self.returns.part(returned, users),
            )
        return self._routes_in[t]

    @cached_property
    def _routes_by_period(self) -> tuple[list[Array], list[Array]]:
        """The positions of the routes that start in each period, and those of the returns."""
        sent_in = self.transfers.period[self.routes.entry]
        return positions_by(sent_in, self.periods), positions_by(self.returns.period, self.periods)

    def _same_share(self) -> Array:
        """Pairs of release entries, the earlier first, that must be promised one share."""
        users = self.releases
        tied = np.flatnonzero([row.one_share == "yes" for row in users.rows])
        tied = tied[users.maximum[tied] > 0]
        pairs = np.stack([tied[:-1], tied[1:]], axis=1)
        return pairs[users.owner[pairs[:, 0]] == users.owner[pairs[:, 1]]] if len(pairs) else pairs

    def uneven_shares(self, promise: Array) -> Array:
        """For each such pair, the least volume that would bring its two promises to one share."""
        earlier, later = self.same_share.T
        demand = self.releases.maximum
        apart = promise[later] / demand[later] - promise[earlier] / demand[earlier]
        return np.abs(apart) * np.minimum(demand[earlier], demand[later])

    def evened(self, promise: Array) -> Array:
        """The promise with each one-share user at its lowest share, or what its minimums need."""
        users, promise = self.releases, promise.copy()
        for owner in np.unique(users.owner[self.same_share.ravel()]):
            own = (users.owner == owner) & (users.maximum > 0)
            demand = users.maximum[own]
            promise[own] = demand * max(
                (promise[own] / demand).min(), (users.minimum[own] / demand).max()
            )
        return promise

    def _returns(self) -> physics.Routes:
        rows = self.releases.rows
        entry = np.array([n for n, row in enumerate(rows) if row.return_share], int)
        target = np.array([self.index[rows[n].return_to] for n in entry], int)
        share = np.array([rows[n].return_share for n in entry], float)
        return physics.Routes(entry, target, self.releases.period[entry], share)

    def _in_transit(self, basin: Description) -> Array:
        """What arrives from before the season, as [reservoir, period] reaching past its end."""
        reach = max([0, *(period for _, period, _ in basin.in_transit or ())])
        extra = int(np.ceil(self.delay.max(initial=0)))
        arriving = np.zeros((len(self.names), max(self.periods + extra, reach)))
        for name, period, volume in basin.in_transit or ():
            arriving[self.index[name], period - 1] += volume
        first = (self.transfers.period == 0) & (self.target >= 0) & (self.delay > 0)
        for n in np.flatnonzero(first) if basin.in_transit is None else ():
            sent = (self.transfers.rows[n].initial_flow or 0) * (1 - self.loss[n])
            arriving[self.target[n]] += sent * np.clip(
                self.delay[n] - np.arange(arriving.shape[1]), 0, 1
            )
        return arriving

    @property
    def is_smooth(self) -> bool:
        curves = (self.releases.curves, self.transfers.curves, self.shortfall.first)
        return any(each.smooth.any() for each in curves)

    @cached_property
    def has_memory(self) -> bool:
        """Whether what was sent earlier bears on later periods other than through the volumes.

        This is for a plan. It leaves out drought sources, which a plan keeps closed.
        """
        return bool(
            self.delay.any()
            or any(row.ramp < np.inf for row in self.transfers.rows)
            or any(cap.first < cap.last for cap in self.caps)
            or self.cut_limits
        )

    @property
    def has_memory_under_rules(self) -> bool:
        """As `has_memory`, but a ramp on a drought source counts too, as the rules open it."""
        return self.has_memory or bool(self.ramped)

    @cached_property
    def has_storage_cost(self) -> bool:
        return bool(self.spill_cost.any() or self.has_target.any())

    def total(self, reservoir: Array, period: Array, volumes: Array, periods: int = 0) -> Array:
        """Sums by reservoir and period. A further axis of `volumes`, for seasons, is kept."""
        shape = len(self.names), periods or self.periods
        by_season = volumes if volumes.ndim > 1 else volumes[:, None]
        sums = summed_by(reservoir * shape[1] + period, by_season, shape[0] * shape[1])
        return sums.reshape(shape + volumes.shape[1:])

    def outflow(self, release: Array, flow: Array) -> Array:
        released = self.total(self.releases.source, self.releases.period, release)
        source, period = self.transfers.source, self.transfers.period
        if (source < 0).any():  # water from outside leaves no reservoir
            source, period, flow = (each[source >= 0] for each in (source, period, flow))
        return released + self.total(source, period, flow)

    def carried(self, release: Array, flow: Array) -> Array:
        """All that links and users bring, as [reservoir, period] reaching past the season's end."""
        reach = self.in_transit.shape[1]
        arriving = along(self.in_transit, flow)
        for routes, sent in ((self.routes, flow), (self.returns, release)):
            volumes = along(routes.share, sent) * sent[routes.entry]
            arriving = arriving + self.total(routes.reservoir, routes.period, volumes, reach)
        return arriving

    def arrival(self, release: Array, flow: Array) -> Array:
        return self.carried(release, flow)[:, : self.periods] - along(self.evaporation, flow)

    def storage_cost(
        self, t: int, volume: Array, spill: Array, figures: Array | None = None
    ) -> Array:
        """For a period's end volumes and spills [reservoir, season], and any formulas' figures."""
        target = self.rule_curve[:, t, None]
        if figures is not None and (cells := self.named.get(Target.RULE_CURVE)):
            target = cells.join(target, cells.value(figures, self.cells_in(t)))
        below = np.maximum(target - volume, 0)
        return self.target_cost[:, t, None] * below + self.spill_cost[:, None] * spill

    def carryover_value(self, volume: Array) -> Array:
        """W(v[T]) − W(v[0]) for final volumes [reservoir, season]."""
        return self.carryover.value(volume) - self.carryover.value(self.initial[:, None])


def _profit_terms(row: Demand) -> CurveTerms:
    return profit_terms(row.shape, row.value or 0.0, row.curvature, row.demand)


def _cost_terms(row: Link) -> CurveTerms:
    return cost_terms(row.shape, row.cost, row.curvature)


def outside_drought(link: Link) -> Link:
    """A link that needs a drought stage is closed. Only the rules open it."""
    if not link.only_in:
        return link
    return replace(link, capacity=0.0, minimum=0.0, ramp=np.inf)


def along(values: Array, like: Array) -> Array:
    """`values`, with an axis for seasons if `like` has one."""
    return values[..., None] if like.ndim > 1 else values
