"""Storage that is held back from a priority for the rest of the season, in a period's program.

A *pool* is a set of lakes whose storage counts together, as they can all feed the same place.
"""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.policies.rules.period import PeriodProgram

SHARES = np.linspace(0, 1, 11)  # of a priority's promise, at which its curves are known


class Pools(NamedTuple):
    priorities: Array  # of users and requests, the earliest first
    lakes: Array  # [pool, reservoir]: which are in it


class HoldBack(NamedTuple):
    """A period's closing storage as [priority, pool], with the inflow that its orders count on."""

    least: Array  # which the priority may not draw under
    doubtful: Array  # under which a cut is so likely that it is spread from now on
    by_share: Array  # [priority, pool, share]: for that share in the rest of a median season
    draft: Array  # what its whole promise takes from the pool in this period
    last_served: float = np.inf  # requests of a later priority are left out


class HeldBackColumns:
    """A column for each priority and pool, which is filled just before that priority is served."""

    def __init__(self, program: PeriodProgram, pools: Pools, served: Array) -> None:
        """`served` has the priority of each of the program's users and requests."""
        self._program, self._lakes = program, pools.lakes
        self._ranks = np.flatnonzero(np.isin(pools.priorities, served))
        self._priorities = pools.priorities[self._ranks]
        self._volumes = program.volume.columns[program.volume.ahead == 0]
        each = [self._at_most_storage(pools.lakes, 0.0) for _ in self._ranks]
        self._columns = np.array(each, int).reshape(len(self._ranks), len(pools.lakes))
        # Within a pool, the reserve may lie in any lake until the season ends.
        network = program.network
        kept = np.flatnonzero(network.final * (program.t == network.periods - 1) > 0)
        alone = np.eye(len(network.names), dtype=bool)[kept]
        self.reserves = self._at_most_storage(alone, network.final[kept] / program.season.scale)

    def _at_most_storage(self, lakes: Array, upper: Array | float) -> Array:
        draft, (pool, lake) = self._program.draft, np.nonzero(lakes)
        columns, rows = draft.columns(len(lakes), upper=upper), draft.rows(len(lakes), 0.0)
        draft.enter(rows[pool], self._volumes[lake])
        draft.enter(rows, columns, -1.0)
        return columns

    def before(self, priority: float) -> Array:
        return self._columns[self._priorities == priority].ravel()

    def hold(self, curves: HoldBack, upper: Array) -> None:
        """Set their bounds in `upper` [variable, run]."""
        upper[self._columns] = curves.least[self._ranks, :, None] / self._program.season.scale

    def spread_cuts(self, curves: HoldBack, x: Array, upper: Array) -> Array:
        """Where the answers `x` leave a priority heading for a cut, hold back enough more for one
        share to last the season. Returns those runs. Both arrays are [variable, run]."""
        program, users = self._program, self._program.release
        scale, is_changed = program.season.scale, np.zeros(x.shape[1], bool)
        storage = self._lakes @ x[self._volumes] * scale
        priority = program.season.slots.priority[users.entry]
        for rank, turn, columns in zip(self._ranks, self._priorities, self._columns, strict=True):
            own = users.columns[(priority == turn) & (users.ahead == 0)]
            given = x[own].sum(axis=0) / np.maximum(upper[own].sum(axis=0), 1e-300)
            is_low = storage < curves.doubtful[rank, :, None] - 1e-9 * scale
            for pool in np.flatnonzero(is_low.any(axis=1) & (curves.draft[rank] > 0)):
                runs, draft = is_low[pool], curves.draft[rank, pool]
                to_share = storage[pool, runs] + given[runs] * draft
                needed = curves.by_share[rank, pool]
                kept = np.interp(to_share, needed + SHARES * draft, needed) / scale
                upper[columns[pool], runs] = np.maximum(upper[columns[pool], runs], kept)
                is_changed |= runs
        return np.flatnonzero(is_changed)
