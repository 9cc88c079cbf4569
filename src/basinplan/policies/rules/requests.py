"""The requests in a period's program: minimums and targets that are served at a priority."""

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.policies.rules.period import PeriodProgram, Slack
from basinplan.simulation.policy import MET, NOT_ASKED, UNMET
from basinplan.solving.lexicographic.levels import FEASIBLE

_NEARLY = 1e-6  # a smaller share of a request is not missed


class PeriodRequests:
    """Adds a column for each, which holds how much of it is met. Links come before reservoirs."""

    def __init__(self, program: PeriodProgram) -> None:
        self._program, network, season = program, program.network, program.season
        flows, volumes, requests = program.flow, program.volume, season.requests
        self._links = links = np.flatnonzero(
            (requests.of_link >= 0)[flows.entry] & season.has_least_flow[flows.entry]
        )
        has_target = network.has_rule_curve[volumes.entry, volumes.period]
        lakes = np.flatnonzero((requests.of_reservoir >= 0)[volumes.entry] & has_target)
        self._cells = (volumes.entry * network.periods + volumes.period)[lakes]
        self._dead = network.dead[volumes.entry[lakes]]

        self.priority = np.r_[
            network.link_priority[flows.entry[links]], network.priority[volumes.entry[lakes]]
        ]
        self.ahead = np.r_[flows.ahead[links], volumes.ahead[lakes]]
        self.columns = program.draft.columns(len(self.ahead), upper=0.0)
        rows = program.draft.rows(
            len(self.ahead), np.r_[np.zeros(len(links)), self._dead / season.scale]
        )
        program.draft.enter(rows, np.r_[flows.columns[links], volumes.columns[lakes]])
        program.draft.enter(rows, self.columns, -1.0)
        names = np.r_[
            requests.of_link[flows.entry[links]], requests.of_reservoir[volumes.entry[lakes]]
        ]
        self._now, self._named = self.columns[self.ahead == 0], names[self.ahead == 0]
        # A plan must keep a link's minimum whatever its priority, so in money a miss costs alike.
        for column, link in zip(self.columns, links, strict=False):
            slot = int(season.slot[flows.source[link]])
            program.misses.append(Slack("requests", column, int(flows.ahead[link]), "", (slot,)))

    def set_sizes(self, upper: Array, least_flow: Array, real: RealLimits) -> None:
        """Bound each column in `upper` [variable, run], from the least flow [flow, run]."""
        scale, count = self._program.season.scale, len(self._links)
        upper[self.columns[:count]] = least_flow[self._links] / scale
        if len(self._cells):
            above_dead = real.rule_curve(self._cells) - self._dead[:, None]
            upper[self.columns[count:]] = np.maximum(above_dead, 0) / scale

    def sizes_beside_promises(self, t: int, upper: Array) -> Array:
        """What shares are measured against, from the bounds [run, variable] in the period with
        index t, when users' bounds are their promises.

        A promise is already its users' share beside a request of the same priority. So they are
        measured against their whole demand, or they would be rationed twice.
        """
        season, users, size = self._program.season, self._program.release, upper.copy()
        priority = season.slots.priority[users.entry]
        demand = season.network.releases.maximum[self._program.orders_in(t)[0]] / season.scale
        for turn, ahead in set(zip(self.priority, self.ahead, strict=True)):
            is_beside = (priority == turn) & (users.ahead == ahead)
            columns = users.columns[is_beside]
            promised = np.maximum(upper[:, columns].sum(axis=1, keepdims=True), FEASIBLE)
            size[:, columns] *= np.maximum(demand[is_beside].sum() / promised, 1)
        return size

    def settle(self, x: Array, upper: Array) -> Array:
        """How each of the basin's requests fared, as [request, run]. Both arguments are [variable,
        run], and in `x` this period's columns are changed to what was missed."""
        fared = np.full((len(self._program.season.requests.names), x.shape[1]), NOT_ASKED, np.int8)
        if len(self._now):
            asked = upper[self._now]
            x[self._now] = missed = np.maximum(asked - x[self._now], 0)
            is_met = missed <= np.maximum(_NEARLY * asked, FEASIBLE)
            fared[self._named] = np.where(asked > FEASIBLE, np.where(is_met, MET, UNMET), NOT_ASKED)
        return fared
