"""The limits on users, links, storage and groups, as formulas make them."""

from typing import NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.basin.terms.term import Target


class Range(NamedTuple):
    """Each side is [entry, run], where one column may stand for all runs."""

    least: Array
    most: Array


class RealLimits:
    """Where a formula puts a minimum above its maximum, the maximum holds. Drought stages and
    outlets play no part here.

    Args:
        network: The basin's.
        figures: [figure, run] in one period, or [period, figure, run] in a season. Where they are
            None or NaN, the network's own numbers hold.
    """

    def __init__(self, network: Network, figures: Array | None) -> None:
        self._network, self._figures = network, figures

    def _figure(self, target: Target, stated: Array, entries: Array) -> Array:
        numbers, cells = stated.take(entries)[:, None], self._network.named.get(target)
        if cells is None or self._figures is None:
            return numbers
        return cells.join(numbers, cells.value(self._figures, entries))

    def _range(self, lowest: Target, highest: Target, entries: Array) -> Range:
        stated = self._network.stated
        least = self._figure(lowest, stated[lowest], entries)
        most = self._figure(highest, stated[highest], entries)
        return Range(np.minimum(least, most), most)

    def users(self, entries: Array) -> Range:
        return self._range(Target.USER_MINIMUM, Target.DEMAND, entries)

    def links(self, entries: Array) -> Range:
        """With every drought source open."""
        return self._range(Target.LINK_MINIMUM, Target.LINK_CAPACITY, entries)

    def planned_links(self, entries: Array) -> Range:
        """With every drought source closed, as plans have them."""
        is_closed = self._network.needs_stage[entries, None]
        return Range(*(np.where(is_closed, 0, side) for side in self.links(entries)))

    def storage(self, cells: Array) -> Range:
        """For flat [reservoir, period] cells. No formula can release the dead storage."""
        dead = self._network.dead[cells // self._network.periods, None]
        sides = self._range(Target.STORAGE_MINIMUM, Target.STORAGE_CAPACITY, cells)
        return Range(*(np.maximum(side, dead) for side in sides))

    def rule_curve(self, cells: Array) -> Array:
        return self._figure(Target.RULE_CURVE, self._network.rule_curve, cells)

    def groups(self, caps: Array) -> Range:
        """For some of the network's caps, by position."""
        return self._range(Target.GROUP_MINIMUM, Target.GROUP_MAXIMUM, caps)
