"""What a user's edits to a model mean for a simulation: other limits, more water, and costs."""

from typing import NamedTuple

from basinplan.arrays import Array


class StorageLimits(NamedTuple):
    """The limits on each reservoir in a period, as [reservoir, run] or one column for all runs."""

    least: Array  # at the end of the period
    capacity: Array
    kept_back: Array  # what must stay of the opening volume; −∞ where inflow may pass through


class PeriodTerms(NamedTuple):
    """The edits in one period. Water is [reservoir, run], or one column for all runs."""

    limits: StorageLimits
    supply: Array  # water that the user has added to the balance
    final: Array
    cost: float | Array | None  # apart from volumes and spills; None if no edit has a cost
    volume_price: Array  # [reservoir]
    spill_price: Array
    lifts_limits: bool  # whether the run may now do what the basin alone forbids
    orders: dict[str, float]  # the user's own variables of this period, in the first run

    def with_cost(self, more: float) -> "PeriodTerms":
        return self if self.cost is None else self._replace(cost=self.cost + more)


class OwnTerms(NamedTuple):
    """The edits in each period of a season whose orders are fixed."""

    periods: tuple[PeriodTerms, ...]
    once: float  # the cost that belongs to no period

    def in_period(self, t: int, is_first: bool) -> PeriodTerms:
        """The cost that belongs to no period is charged in a season's first."""
        return self.periods[t].with_cost(self.once) if is_first else self.periods[t]
