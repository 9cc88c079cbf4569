"""The water that a plan would have had to buy, to keep the minimums that the rules miss."""

import numpy as np

from basinplan.arrays import Array, summed_by
from basinplan.policies.rules.period import PeriodProgram
from basinplan.simulation.policy import MissingWater
from basinplan.solving.lexicographic.levels import FEASIBLE


class MissedMinimums:
    """Works out each run's `MissingWater` from its answer to a period's program."""

    def __init__(self, program: PeriodProgram) -> None:
        self._program, slots = program, program.season.slots
        misses = [miss for miss in program.misses if not miss.ahead and len(miss.mended_by)]
        self._columns = np.array([m.column for m in misses for _ in m.mended_by], int)
        self._shares = np.array([m.share for m in misses for _ in m.mended_by])
        mended_by = np.array([slot for miss in misses for slot in miss.mended_by], int)
        self._slots, self._position = np.unique(mended_by, return_inverse=True)
        self._reservoir = slots.reservoir[self._slots]
        self._is_volume = slots.are_of("volume", self._slots)
        users = program.release.entry[program.release.ahead == 0]
        self._users = len(users)
        self._user, self._of_user = np.nonzero(users[:, None] == self._slots)

    def lack(self, x: Array, made_good: Array | None) -> MissingWater | None:
        """None if nothing is missed.

        Args:
            x: The answers, as [variable, run].
            made_good: What was charged for before, and would still be in each reservoir.
        """
        network, scale = self._program.network, self._program.season.scale
        count, runs = len(network.names), x.shape[1]
        missed, unmet_loss = x[self._columns], x[self._program.unmet_loss[:count]]
        if not ((missed > FEASIBLE).any() or (unmet_loss > FEASIBLE).any()):
            return None
        # The same water mends every limit that it counts towards, so the largest need stands.
        needed = np.zeros((len(self._slots), runs))
        np.maximum.at(needed, self._position, missed * self._shares[:, None] * scale)
        is_volume, to_users = self._is_volume, np.zeros((self._users, runs))
        to_users[self._user] = needed[self._of_user]
        to_send = summed_by(self._reservoir[~is_volume], needed[~is_volume], count)
        to_store = summed_by(self._reservoir[is_volume], needed[is_volume], count)
        to_store = to_store + unmet_loss * scale
        # Water that is bought for storage stays there, unless a loss finds the reservoir empty.
        newly_stored = np.maximum(to_store - (0 if made_good is None else made_good), 0)
        lost = np.maximum(unmet_loss * scale - network.dead[:, None], 0)
        return MissingWater(to_send + newly_stored, to_users, to_store - lost)
