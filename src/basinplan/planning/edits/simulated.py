"""What a simulation makes of a user's edits: it honours each one, or refuses it by name.

A simulation follows given orders, buys only what it must, and spills only what will not fit. So it
can honour limits and costs on orders, prices on volumes and spills, and whatever comes to a bound
on one volume or to more water in the balance.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.inflow.distributions import Distributions, Sequences
from basinplan.basin.scales import negligible_volume
from basinplan.planning.edits.columns import NONE, SEVERAL, Role
from basinplan.planning.edits.comparison import edits_of, unscaled
from basinplan.planning.edits.description import ADDED, ORDER_ROWS, REMOVED, EditedRow, Edits
from basinplan.simulation.own_terms import OwnTerms, PeriodTerms, StorageLimits
from basinplan.simulation.trace import Trace

_PLANNING_ONLY = ("shortfall_at_point", "above_capacity")  # rows that no simulation has a use for
_NOT_ONE_VOLUME = "limits what follows from the inflow, other than by a bound on one volume"
_USE_TABLES = "A minimum or a target in storage.csv can be simulated."


class _Sums:
    """Quantities for some [reservoir, period], each a constant plus multiples of some columns."""

    def __init__(self) -> None:
        self._by_period: dict[int, list[tuple[int, float, Array, Array]]] = defaultdict(list)

    def __bool__(self) -> bool:
        return bool(self._by_period)

    def add(self, n: int, t: int, constant: float, columns: Array, values: Array) -> None:
        self._by_period[t].append((n, constant, columns, values))

    def onto(self, base: Array, combine: Any, t: int, levels: Array) -> Array:
        """`base` [reservoir] combined with period t's sums at `levels` [column, run]."""
        result = np.repeat(base[:, None], levels.shape[1], axis=1)
        for n, constant, columns, values in self._by_period.get(t, ()):
            result[n] = combine(result[n], constant + values @ levels[columns])
        return result


class SimulatedEdits:
    """The edits as a simulation's terms. Making one raises InputError for an edit that has none.

    `is_operated` says that orders are decided period by period, rather than fixed by a plan.
    """

    def __init__(self, edits: Edits, is_operated: bool) -> None:
        self.edits, self.columns, self.is_operated = edits, edits.columns, is_operated
        self.network = network = edits.compiled.instance.basin.network
        self.program = unscaled(edits.compiled)
        self._cell = np.full(len(self.program), NONE)  # the reservoir of each volume and spill
        self._least, self._capacity = network.lower.copy(), network.capacity.copy()
        self._kept_back = np.repeat(network.kept_back[:, None], network.periods, axis=1)
        self._final = network.final.copy()
        self._floors, self._caps, self._supply, self._held, self._ends = (_Sums() for _ in range(5))
        self._storage_rows: list[EditedRow] = []
        for name in edits.removed_variables:
            self._refuse(name, "has been removed or replaced")
        for name in ("volume", "spill"):
            self._cell[edits.compiled.columns(name)] = np.resize(
                np.repeat(np.arange(len(network.names)), network.periods),
                len(edits.compiled.columns(name)),
            )
        self._is_decided = self._decided_columns()
        self._require_alike_in_every_sequence()
        for row in edits.rows:
            if row.change == ADDED:
                self._take_added(row)
            else:
                self._take_altered(row)
        self._take_bounds()
        self._prices = self._take_costs()
        self._require_apart_from_inflow()

    def _refuse(self, component: str, fault: str, remedy: str = "") -> NoReturn:
        if self.is_operated:
            raise self.edits.refusal(component, fault, "the promise cannot be operated", remedy)
        remedy = f"{remedy} `plan` still works."
        raise self.edits.refusal(component, fault, "the plan cannot be simulated", remedy)

    def _decided_columns(self) -> Array:
        """Those whose values the plan, or each period's orders, settle."""
        columns, program = self.columns, self.program
        is_chosen = np.isin(columns.role, (Role.ORDER, Role.WHOLE_SEASON))
        if self.is_operated:
            unsolvable = [term.column for term in program.opaque] + program.ordered.tolist()
            for column in unsolvable:
                if columns.role[column] != Role.PLANNED:
                    fault = "is nonlinear or in an SOS, and is not settled before the season"
                    self._refuse(
                        columns.name[column], fault, "Write it with linear or integer constraints."
                    )
        elif not columns.is_one_inflow and is_chosen.any():
            fault = "is chosen for each sequence, which a fixed plan cannot do in a new season"
            self._refuse(columns.name[is_chosen][0], fault, "The adaptive model can.")
        return is_chosen | (columns.role <= Role.RISK)

    def _require_alike_in_every_sequence(self) -> None:
        """A new season is none of the sequences, so an edit must say the same of them all."""
        columns, edits, seen = self.columns, self.edits, defaultdict[tuple[Any, ...], set[int]](set)
        if len(columns.labels) < 2:
            return
        for row in edits.rows:
            sequence = columns.sequence_of(row.touches)
            if sequence == SEVERAL:
                self._refuse(row.name, "ties several sequences to each other")
            if sequence != NONE:
                terms = sorted(
                    zip(columns.twin[row.columns].tolist(), _rounded(row.values), strict=True)
                )
                seen[row.name, row.key, *terms, *_rounded([row.lower, row.upper])].add(sequence)
        probability = edits.compiled.instance.model_input.sequences.probability
        for column in np.union1d(edits.bounds, edits.priced).astype(int).tolist():
            name, sequence = columns.name[column], columns.sequence[column]
            if sequence != NONE and probability[sequence] > 0:
                figures = [self.program.lower[column], self.program.upper[column]]
                figures.append(edits.cost[column] / probability[sequence])
                seen[name, columns.twin[column], *_rounded(figures)].add(sequence)
        possible = set(np.flatnonzero(probability > 0).tolist())
        for (name, *_), sequences in seen.items():
            if not possible <= sequences:
                self._refuse(name, "is not edited alike in every sequence")

    def _is_first_sequence(self, columns: Array) -> bool:
        return self.columns.sequence_of(columns) in (NONE, 0)

    def _take_added(self, row: EditedRow) -> None:
        columns, follows = self.columns, ~self._is_decided[row.columns]
        if not follows.any() or not self._is_first_sequence(row.touches):
            return  # the plan, or each period's program, obeys it
        volume, others = row.columns[follows][0], row.columns[~follows]
        if follows.sum() > 1 or columns.role[volume] != Role.VOLUME or not row.values.any():
            self._refuse(row.name, _NOT_ONE_VOLUME, _USE_TABLES)
        # With one path of volumes, such a variable may be meant to follow them, as a slack does.
        varies = (columns.period[others] != NONE) | (row.lower == row.upper)
        if columns.labels:
            varies = columns.sequence[others] != NONE
        may_follow = columns.is_own_variable[others] & varies
        if may_follow.any():
            fault = f"ties {columns.name[others[may_follow][0]]} to a volume that inflow may change"
            self._refuse(row.name, fault, _USE_TABLES)
        n, t = self._cell[volume], columns.period[volume]
        if self._has_later_orders(others, t):
            return  # each period's program obeys it, knowing the volume that has come
        self._storage_rows.append(row)
        weight, terms = row.values[follows][0], row.values[~follows]
        low, high = (self._floors, self._caps) if weight > 0 else (self._caps, self._floors)
        for sums, limit in ((low, row.lower), (high, row.upper)):
            if np.isfinite(limit):
                sums.add(n, t, limit / weight, others, -terms / weight)

    def _has_later_orders(self, others: Array, t: int) -> bool:
        is_order = self.columns.role[others] == Role.ORDER
        return self.is_operated and bool((is_order & (self.columns.period[others] > t)).any())

    def _take_altered(self, row: EditedRow) -> None:
        is_on_orders = row.name in ORDER_ROWS and self._is_decided[row.touches].all()
        if is_on_orders or row.name in _PLANNING_ONLY or not self._is_first_sequence(row.touches):
            return
        if row.name not in ("balance", "availability", "end") or (
            row.change == REMOVED and row.name == "balance"
        ):
            self._refuse(row.name, f"has been {row.change}")
        n = self.network.index[row.key[0]]
        t = self.network.periods - 1 if row.name == "end" else row.key[1] - 1
        if row.change == REMOVED:
            if row.name == "end":
                self._final[n] = -np.inf
            else:
                self._kept_back[n, t] = -np.inf
            return
        roles = self.columns.role[row.columns]
        is_settled = self._is_decided[row.columns].all() and not self._has_later_orders(
            row.columns, t
        )
        is_settled &= not np.isin(roles, (Role.RISK, Role.WHOLE_SEASON)).any()
        moved = {"balance": row.upper, "availability": row.upper, "end": row.lower}[row.name]
        other_side = {"balance": row.lower - row.upper, "availability": row.lower, "end": row.upper}
        if not is_settled or not np.isfinite(moved) or other_side[row.name] != 0:
            self._refuse(row.name, "has been changed by more than water that is ordered or fixed")
        self._storage_rows.append(row)
        # Each row has gained terms on its left and `moved` on its right. The balance has the
        # volume on its left, availability has the outflow, and the end has the last volume.
        if row.name == "availability":
            self._held.add(n, t, -moved, row.columns, row.values)
        else:
            sums = self._ends if row.name == "end" else self._supply
            sums.add(n, t, moved, row.columns, -row.values)

    def _take_bounds(self) -> None:
        columns, program = self.columns, self.program
        for column in self.edits.bounds[~self._is_decided[self.edits.bounds]].tolist():
            if columns.role[column] != Role.VOLUME or column in program.integer:
                self._refuse(
                    columns.name[column], "has been given bounds that inflow need not respect"
                )
            cell = self._cell[column], columns.period[column]
            self._least[cell] = program.lower[column]
            if self.edits.compiled.instance.basin.settings.overflow_penalty is None or np.isfinite(
                program.upper[column]
            ):
                self._capacity[cell] = program.upper[column]

    def _take_costs(self) -> dict[int, Array]:
        """The prices [reservoir, period] of volumes and of spills."""
        columns, edits = self.columns, self.edits
        prices = {role: np.zeros(self.network.shape) for role in (Role.VOLUME, Role.SPILL)}
        for column in edits.priced.tolist():
            role, name = columns.role[column], columns.name[column]
            if role in prices:
                prices[role][self._cell[column], columns.period[column]] += edits.cost[column]
            elif role in (Role.RISK, Role.OUTCOME) and name != "overflow":  # a penalty is no profit
                remedy = "The prices in the basin's own tables can be simulated."
                self._refuse(f"the objective's cost on {name}", "is not ours", remedy)
        return {int(role): each for role, each in prices.items()}

    def _require_apart_from_inflow(self) -> None:
        """On one inflow, a limit worked out from it looks constant. A second inflow shows it."""
        edits, model_input = self.edits, self.edits.compiled.instance.model_input
        known, actual = model_input.distributions, model_input.basin.distributions
        is_certain = np.array_equal(actual.least, actual.greatest)
        if (
            len(self.columns.labels) > 1
            or is_certain
            or not (self._storage_rows or len(edits.bounds))
        ):
            return
        more = 0.5 * np.abs(known.mean) + edits.compiled.volume
        wetter = Distributions(known.points + more[:, :, None], known.probability)
        sequences = model_input.sequences and Sequences.equally_likely(
            model_input.sequences.inflow + more
        )
        other = edits_of(
            edits.file, replace(model_input, distributions=wetter, sequences=sequences)
        )
        for name, *_ in _storage_figures(edits) ^ _storage_figures(other):
            self._refuse(name, "is worked out from the inflow, which differs from season to season")

    def require_replayable(self, trace: Trace) -> None:
        """Refuse a plan that spills or buys early for the sake of a price on volumes or spills."""
        volume_price, spill_price = self._prices[Role.VOLUME], self._prices[Role.SPILL]
        if not (volume_price.any() or spill_price.any()):
            return
        network, noise = self.network, 10 * negligible_volume(self.edits.compiled.instance.basin)
        first, levels = network.periods - len(trace.volume), self.edits.levels()[:, None]
        limits = [self.in_period(t, levels).limits for t in range(first, network.periods)]
        least, capacity = (np.array([each[k] for each in limits]) for k in (0, 1))
        spill_cost = spill_price + network.spill_cost[:, None]
        rewards_spill = (volume_price > 0).any(axis=1) | (spill_cost < 0).any(axis=1)
        rewards_spill |= (np.diff(spill_cost) > 0).any(axis=1)
        spills_early = ((trace.spill > noise) & (trace.volume < capacity - noise)).any(axis=(0, 2))
        for n in np.flatnonzero(rewards_spill & spills_early):
            fault = f"makes the plan spill from {network.names[n]} before it is full"
            self._refuse(
                "the objective's cost on volume or spill",
                fault,
                "Give that water a link to leave by.",
            )
        # With uncertain inflow a program always buys with foresight, and simulation is the judge.
        is_certain = not np.ptp(trace.inflow, axis=2).any()
        buys_early = ((trace.bought > noise) & (trace.volume > least + noise)).any(axis=(0, 2))
        for n in np.flatnonzero((volume_price < 0).any(axis=1) & buys_early & ~network.stored):
            if is_certain:
                fault = f"makes the plan buy water at {network.names[n]} before it is needed"
                self._refuse("the objective's reward for volume", fault, _USE_TABLES)

    def in_period(self, t: int, levels: Array) -> PeriodTerms:
        """The terms of the period with index t, given the columns' values [column, run]."""
        limits = StorageLimits(
            self._floors.onto(self._least[:, t], np.maximum, t, levels),
            self._caps.onto(self._capacity[:, t], np.minimum, t, levels),
            self._held.onto(self._kept_back[:, t], np.add, t, levels),
        )
        cost = None
        if self.edits.has_costs:
            is_due = self._is_decided & (self.columns.period == t)
            if t == self.network.periods - 1:
                is_due |= self.columns.role == Role.WHOLE_SEASON
            cost = self.edits.costs(levels)[is_due].sum(axis=0)
        nodes, columns = self.edits.compiled.nodes, self.columns
        is_own_order = columns.is_own_variable & (columns.period == t) & (columns.sequence <= 0)
        return PeriodTerms(
            limits=limits,
            supply=self._supply.onto(np.zeros(len(self._final)), np.add, t, levels),
            final=self._ends.onto(self._final, np.add, t, levels),
            cost=cost,
            volume_price=self._prices[Role.VOLUME][:, t],
            spill_price=self._prices[Role.SPILL][:, t],
            lifts_limits=self.edits.lifts_limits,
            orders={nodes[j].name: float(levels[j, 0]) + 0.0 for j in np.flatnonzero(is_own_order)},
        )

    def for_schedule(self, levels: Array, first: int, once: float) -> OwnTerms:
        """The terms of a plan with these values, from the period with index `first` on."""
        periods = range(first, self.network.periods)
        return OwnTerms(tuple(self.in_period(t, levels[:, None]) for t in periods), once)


def _rounded(figures: Any) -> list[float]:
    return [float(f"{figure:.9g}") for figure in figures]


def _storage_figures(edits: Edits) -> set[tuple[Any, ...]]:
    """The numbers in each edit that bears on a volume."""
    columns, program = edits.columns, unscaled(edits.compiled)
    found: set[tuple[Any, ...]] = {
        (row.name, row.key, *_rounded([row.lower, row.upper, *row.values]))
        for row in edits.rows
        if (columns.role[row.touches] >= Role.VOLUME).any()
    }
    for column in edits.bounds[columns.role[edits.bounds] == Role.VOLUME].tolist():
        found.add(("volume", *_rounded([program.lower[column], program.upper[column]])))
    return found
