"""What a turbine's flow earns in a period, in pieces whose prices are the same in every run.

The head differs from run to run, and falls as water is let go. Runs share one program and may
differ only in its bounds. So there is a piece for each band of head, and a run's bounds say how
much of its flow falls through each band.
"""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.policies.rules.period import PeriodProgram

BANDS = 50
_STEPS = 12  # in which a run's flow is followed from nothing to the most


class Plant(NamedTuple):
    turbine: int  # its position among the network's turbine entries
    flow: int  # its position among the program's flows
    pieces: Array  # the columns, from the lowest band of head to the highest


class PaidFlows:
    """Adds the pieces to a period's program. `terms` are their columns and costs."""

    def __init__(self, program: PeriodProgram) -> None:
        self.program, self.network = program, program.network
        turbines, draft = self.network.turbines, program.draft
        priced = {int(turbines.entry[k]): int(k) for k in np.flatnonzero(turbines.price)}
        self.plants: list[Plant] = []
        self.terms: list[tuple[Array, Array]] = []
        for position, entry in enumerate(program.flow.entry.tolist() if priced else ()):
            if (k := priced.get(entry)) is None:
                continue
            pieces, row = draft.columns(BANDS), draft.rows(1, lower=0.0)
            draft.enter(row, program.flow.columns[[position]])
            draft.enter(row, pieces, -1.0)
            self.plants.append(Plant(k, position, pieces))
            middles = (np.arange(BANDS) + 0.5) / BANDS
            self.terms.append((pieces, -turbines.worth[k] * middles))

    def set_widths(self, upper: Array, opening: Array, water: Array, capacity: Array) -> None:
        """Bound each piece in `upper` [variable, run].

        Args:
            upper: The program's upper bounds.
            opening: The volumes as the period opens, as [reservoir, run].
            water: Likewise, what each would close with if nothing were sent.
            capacity: The most that each of the program's flows may carry, as [flow, run].
        """
        for k, position, pieces in self.plants:
            n = self.network.turbines.source[k]
            widths = self._widths(k, opening[n], water[n], capacity[position])
            upper[pieces] = widths / self.program.season.scale

    def _widths(self, k: int, opening: Array, water: Array, capacity: Array) -> Array:
        network, turbines = self.network, self.network.turbines
        n, factor = turbines.source[k], turbines.factor[k]
        room = network.dead[n], network.capacity[n, turbines.period[k]]

        def head(flow: Array) -> Array:
            return turbines.tables[k].at((opening + np.clip(water - flow, *room)) / 2)

        # The flow at which the plant reaches its power, which depends on the head that is left.
        most = np.zeros_like(opening)
        for _ in range(_STEPS if turbines.most[k] < np.inf else 1):
            most = np.minimum(turbines.most[k] / (factor * np.maximum(head(most), 1e-9)), capacity)
        own = np.clip(water - room[0], 0, most)  # any more must come from upstream
        flows = np.linspace(0, 1, _STEPS + 1)[:, None] * own
        step = own / _STEPS
        gained = np.diff(flows * head(flows), axis=0) / np.where(step > 0, step, 1)
        heads = np.vstack([np.where(step > 0, gained, np.inf), head(own)])
        heads = np.minimum.accumulate(heads, axis=0)
        lengths = np.vstack([np.tile(step, (_STEPS, 1)), most - own])
        band = np.clip(heads / turbines.tables[k].y[-1] * BANDS, 0, BANDS - 1).astype(int)
        widths = np.zeros((BANDS, len(opening)))
        np.add.at(widths, (band, np.arange(len(opening))), np.where(heads > 0, lengths, 0))
        return widths
