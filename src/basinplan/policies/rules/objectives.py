"""What the rules aim at in a period, in order. A later objective only chooses among equals."""

import math

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.policies.rules.held_back import HeldBackColumns, Pools
from basinplan.policies.rules.period import SOFT_CONSTRAINTS, Part, PeriodProgram
from basinplan.policies.rules.requests import PeriodRequests
from basinplan.policies.rules.turbines import PaidFlows
from basinplan.solving.lexicographic.equal_shares import Tier

PIECES = 50  # of straight line, in place of a smooth curve
_WIDE = 64.0  # times a typical volume; beyond this, a curve's pieces grow in length
_FARTHEST, _STEEPEST = 1e4, 1e6
_SOONER = 0.01  # how much more a miss in this period counts than one at the end of the look-ahead


def serves_by_priority(basin: Basin) -> bool:
    """Priorities come before values. With neither, all users have the same priority."""
    return basin.has_priorities or not basin.has_values


class Objectives:
    """Objectives to minimise, each as its columns and their costs. It completes the program."""

    def __init__(self, program: PeriodProgram, pools: Pools | None = None) -> None:
        self.program, self.network = program, program.network
        self._levels: list[list[tuple[Array, Array | float]]] = []
        self.tiers: list[Tier] = []
        self._last = len(program.steps) - 1
        self.paid = PaidFlows(program)
        self.requests = PeriodRequests(program)
        self.held_back: HeldBackColumns | None = None
        self._spillways()
        self._miss_little()
        basin, users = program.season.basin, program.release
        if serves_by_priority(basin):
            self._serve_by_priority(pools)
            self._draw_least_from_outside()
            self._minimise(*self._held(np.ones(len(self.network.names))))
            self._minimise(*self._costs(program.flow), *self.paid.terms)
            self._move_least()
        else:
            worth = np.array([row.hold_value for row in basin.reservoirs])
            costs = *self._costs(users), *self._costs(program.flow), *self.paid.terms
            self._minimise(*costs, *self._in_store(worth))
            self._draw_least_from_outside()
            self._minimise(*self._held(np.ones(len(self.network.names))))
            self._minimise((users.columns, users.ahead - self._last))  # deliver now, not later
            self._move_least()
            self._share(users.columns[users.ahead == 0])
        volumes = program.volume
        self._minimise((volumes.columns[volumes.ahead < self._last], -1.0))  # send and spill late
        self._minimise((program.flow.columns, self._last - program.flow.ahead))
        for_ties = (program.release, program.flow, program.volume, program.spill)
        self._minimise(*((part.columns, self._by_name(part)) for part in for_ties))

    def _by_name(self, part: Part) -> Array:
        """Irregular costs that settle the last ties, whatever the order of the basin's rows."""
        return 1 + (self.program.season.lots[part.source] * (1 + math.sqrt(2) * part.ahead)) % 1

    def costs(self) -> Array:
        """[objective, column]"""
        costs = np.zeros((len(self._levels), len(self.program.draft.lower)))
        for level, terms in zip(costs, self._levels, strict=True):
            for columns, cost in terms:
                np.add.at(level, columns, cost)
        return costs

    def _minimise(self, *terms: tuple[Array, Array | float]) -> None:
        if any(len(columns) and np.any(cost) for columns, cost in terms):
            self._levels.append(list(terms))

    def _share(self, columns: Array) -> None:
        if len(columns):
            self.tiers.append(Tier(len(self._levels), columns))
            self._minimise((columns, -1.0))

    def _spillways(self) -> None:
        """Where a reservoir's spill can be used below it, a second column is for true overflow.

        The first counts as moving water, so it is used only for a gain. `overflow.py` checks that.
        """
        program, network, spill = self.program, self.network, self.program.spill
        below = network.spill_to[spill.entry]
        routed = np.flatnonzero((below >= 0) & ~network.is_junction[spill.entry])
        depth = np.zeros(len(network.names), int)  # how many reservoirs lie in a chain below each
        for _ in range(len(depth) if len(routed) else 0):
            depth = np.where(network.spill_to >= 0, depth[network.spill_to] + 1, 0)
        lots = program.season.lots[spill.source]
        self.routed = routed = routed[
            np.lexsort((lots[routed], -depth[spill.entry[routed]], spill.ahead[routed]))
        ]
        self.overflow = program.draft.columns(len(routed), upper=0.0)
        program.draft.enter(program.balance[routed], self.overflow)
        receiving = routed - spill.entry[routed] + below[routed]
        program.draft.enter(program.balance[receiving], self.overflow, -1.0)

    def _miss_little(self) -> None:
        for kind in SOFT_CONSTRAINTS:
            misses = [miss for miss in self.program.misses if miss.kind == kind]
            ahead = np.minimum([miss.ahead for miss in misses], self._last)
            weight = 1 - _SOONER * ahead / max(self._last, 1)
            self._minimise((np.array([miss.column for miss in misses], int), weight))

    def _serve_by_priority(self, pools: Pools | None) -> None:
        users, requests = self.program.release, self.requests
        priority = np.r_[self.program.season.slots.priority[users.entry], requests.priority]
        columns, when = np.r_[users.columns, requests.columns], np.r_[users.ahead, requests.ahead]
        self.held_back = held = HeldBackColumns(self.program, pools, priority) if pools else None
        for each in np.unique(priority):
            if held:
                self._minimise((held.before(each), -1.0))
            for ahead in range(self._last + 1):
                self._share(columns[(priority == each) & (when == ahead)])
        if held:
            self._minimise((held.reserves, -1.0))

    def _draw_least_from_outside(self) -> None:
        flows = self.program.flow
        is_outside = self.network.transfers.source[flows.entry] < 0
        later = _SOONER * flows.ahead[is_outside] / max(self._last, 1)
        self._minimise((flows.columns[is_outside], 1 - later))

    def _held(self, worth: Array) -> list[tuple[Array, Array]]:
        """The water in store or in transit at the end, weighed by reservoir."""
        program, network = self.program, self.network
        volumes, flows = program.volume, program.flow
        at_end = volumes.ahead == self._last
        terms = [(volumes.columns[at_end], -worth[volumes.entry[at_end]])]
        if program.season.reach:
            arrives = flows.ahead + network.delay[flows.entry]
            late = np.clip(arrives - self._last, 0, 1)
            if not program.season.is_followed:  # what arrives after the season is not counted
                late -= np.clip(arrives - (network.periods - 1 - program.t), 0, 1)
            kept = late * (1 - network.loss[flows.entry])
            terms.append((flows.columns, -kept * np.r_[worth, 0][network.target[flows.entry]]))
        return terms

    def _in_store(self, worth: Array) -> list[tuple[Array, Array]]:
        """The hold values, spill damage and soft rule curves."""
        program, cost = self.program, self.program.season.program.cost
        source = program.season.columns("below_target", program.steps)
        nothing = np.zeros(len(source))
        below = program.take_columns(source, nothing, nothing + np.inf)
        program.target_rows, in_season = program.take_rows("rule_curve")
        network, season = self.network, program.season
        cells = [
            network.index[name] * network.periods + season.step_of(period) % network.periods
            for name, period in map(season.key, in_season)
        ]
        program.target_cells = np.array(cells, int)
        damage = cost[program.spill.source]
        spills = [(program.spill.columns, damage), (self.overflow, damage[self.routed])]
        return [*self._held(worth), (below, cost[source]), *spills]

    def _costs(self, part: Part) -> list[tuple[Array, Array]]:
        """What the blocks charge for these columns, with each smooth curve as straight pieces."""
        season, draft = self.program.season, self.program.draft
        terms = [(part.columns, season.program.cost[part.source])]
        curved = season.program.curved
        if curved is None:
            return terms
        for number in np.flatnonzero(np.isin(curved.argument, part.source)):
            column = part.columns[part.source == curved.argument[number]]
            if not (most := draft.upper[column[0]]):
                continue
            breaks = np.linspace(0, min(most, _WIDE), PIECES + 1)
            if most > _WIDE:
                breaks[1:] = np.geomspace(1 / _WIDE, min(most, _FARTHEST), PIECES)
            volumes = breaks * season.scale
            with np.errstate(invalid="ignore"):  # an exp curve may have become infinite
                slope = np.diff(curved.curves[[number]].value(volumes[None])[0]) / np.diff(volumes)
            slope = np.fmin(slope, _STEEPEST * season.money / season.scale)
            pieces = draft.columns(PIECES, upper=np.r_[np.diff(breaks)[:-1], np.inf])
            row = draft.rows(1, 0.0, 0.0)
            draft.enter(row, column, -1.0)
            draft.enter(row, pieces)
            terms.append((pieces, slope))
        return terms

    def _move_least(self) -> None:
        """Then draw on the fullest first, which is to leave the emptiest as full as can be."""
        program, volumes = self.program, self.program.volume
        longest_route = float(len(self.network.names))
        self._minimise(
            (program.flow.columns, 1.0), (program.spill.columns[self.routed], longest_route)
        )
        can_store = ~self.network.is_junction[volumes.entry]
        self._share(volumes.columns[can_store & (volumes.ahead == self._last)])
