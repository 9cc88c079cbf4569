"""The master program of Benders decomposition, for plans on sequences, with or without CVaR.

It holds only the mean sequence, which understates the expected cost. Further columns stand for the
true costs. Where a solution understates one, `Subproblems` supplies a cut: a row that holds it up.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array, ranks_within
from basinplan.basin.inflow.distributions import Sequences
from basinplan.formulation.model import cvar_of
from basinplan.planning.benders.subproblems import Costs, Subproblems
from basinplan.simulation.statistics import tail_weights
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.program import Program, Rows

_COST_COLUMNS = 120  # for the mean cost, shared among the parts
_LEAST_GROUPS = 4


class Benders:
    def __init__(self, compiled: Compiled, sequences: Sequences) -> None:
        instance, self.sequences = compiled.instance, sequences
        self.weight, self.level = cvar_of(instance)
        by_path = compiled.marks(*instance.kind.path_variables)
        path_cost, constant = compiled.as_cost(instance.sequence_cost[instance.S.first()])
        self.subproblems = subproblems = Subproblems(compiled, sequences, by_path, path_cost)
        self._constant = constant
        self._seen: tuple[bytes, Costs] | None = None

        # Sequences of like wetness share a cost column: they bend at like places.
        count, parts = len(sequences), subproblems.parts
        groups = _LEAST_GROUPS
        if instance.kind.flows_by_sequence:
            groups = max(_COST_COLUMNS // parts, _LEAST_GROUPS)
        groups = min(groups, count)
        wetness = np.zeros((parts, count))
        np.add.at(wetness, subproblems.part_of_reservoir, sequences.inflow.sum(axis=2).T)
        group = wetness.argsort(axis=1, kind="stable").argsort(axis=1) * groups // count
        self._share = (group[:, :, None] == np.arange(groups)) * sequences.probability[:, None]
        self._links = np.argsort(subproblems.part_of_link, kind="stable")
        self._link_counts = np.bincount(subproblems.part_of_link, minlength=parts)
        self.master = self._master(compiled, by_path, path_cost, constant, groups)

    def _master(
        self, compiled: Compiled, by_path: Array, path_cost: Array, constant: float, groups: int
    ) -> Compiled:
        instance, subproblems, program = compiled.instance, self.subproblems, compiled.program
        risk = instance.risk_cost
        if instance.kind.flows_by_sequence:
            risk = risk + instance.transfer_cost
        program = replace(
            program,
            cost=np.where(by_path | compiled.marks("excess", "value_at_risk"), 0, program.cost),
            offset=program.offset - compiled.as_cost(risk)[1] + constant,
        )

        def columns(*shape: int, cost: float = 0.0, lower: float = -np.inf) -> Array:
            nonlocal program
            new = len(program) + np.arange(np.prod(shape, dtype=int))
            program = program.with_columns(np.full(len(new), cost), lower, np.inf)
            return new.reshape(shape)

        self.supplied = columns(len(subproblems.linked))
        self.mean_cost = columns(subproblems.parts, groups, cost=1 - self.weight)
        linked = program.rows.subset(np.isin(np.arange(len(program.rows)), subproblems.linked))
        shared, own, none = ~by_path[linked.column], np.arange(len(linked)), np.zeros(len(linked))
        twins = len(program.rows) + own
        by_decisions = linked.row[shared], linked.column[shared], linked.value[shared]
        program = program.with_rows(
            Rows.joined(none, none, by_decisions, (own, self.supplied, none + 1))
        )
        if self.weight:
            self.own_cost = columns(len(self.sequences), subproblems.parts)
            self.excess = columns(len(self.sequences), lower=0)
            self.value_at_risk, self.tail = columns(1), columns(1, cost=self.weight)
            program = self._with_tail(program)
        program = program.with_rows(self._floors(path_cost))

        known = dict(compiled.known_rows)
        for name in ("balance", "availability"):
            known[name] = np.r_[
                known[name], twins[np.searchsorted(subproblems.linked, known[name])]
            ]
        row_scale = np.ones(len(program.rows))
        row_scale[: len(compiled.row_scale)] = compiled.row_scale
        row_scale[twins] = compiled.row_scale[subproblems.linked]
        return replace(compiled, program=program, known_rows=known, row_scale=row_scale)

    def _floors(self, path_cost: Array) -> Rows:
        """The mean of the costs is at least the cost of the mean, part by part."""
        priced = path_cost[self.subproblems.columns] != 0
        part, column = self.subproblems.part_of_column[priced], self.subproblems.columns[priced]
        above = self.mean_cost
        if self.weight == 1:  # nothing presses the means down, so the floor goes under the tail
            above, part = self.tail[None], np.zeros_like(part)
        floor, (count, width) = np.zeros(len(above)), above.shape
        heights = np.repeat(np.arange(count), width), above.ravel(), np.ones(above.size)
        return Rows.joined(floor, floor + np.inf, heights, (part, column, -path_cost[column]))

    def _with_tail(self, program: Program) -> Program:
        """tail ≥ value at risk + Σ p·excess / (1 − level), and tail ≥ mean."""
        count, parts = self.own_cost.shape
        columns = np.c_[self.excess, np.repeat(self.value_at_risk, count), self.own_cost]
        rows = Rows.at_least(columns, np.tile([1.0, 1, *[-1] * parts], (count, 1)), np.zeros(count))
        columns = np.r_[self.tail, self.value_at_risk, self.excess]
        values = np.r_[1, -1, -self.sequences.probability / (1 - self.level)]
        rows += Rows.at_least(columns[None], values[None], np.zeros(1))
        columns = np.r_[self.tail, self.mean_cost.ravel()]
        rows += Rows.at_least(
            columns[None], np.where(columns == self.tail, 1.0, -1)[None], np.zeros(1)
        )
        return program.with_rows(rows)

    def _costs(self, x: Array) -> Costs:
        supplied = x[self.supplied]
        if not self._seen or self._seen[0] != supplied.tobytes():
            self._seen = supplied.tobytes(), self.subproblems.costs(supplied)
        return self._seen[1]

    def _means(self, costs: Costs) -> Array:
        return np.einsum("sp,psg->pg", costs.cost, self._share)

    def _tail(self, costs: Costs) -> tuple[Array, float]:
        """The sequences in the tail, and its mean cost."""
        total = costs.cost.sum(axis=1)
        weights = tail_weights(total, self.sequences.probability, self.level)
        return np.flatnonzero(weights > 1e-12), float(weights @ total)

    def with_true_costs(self, x: Array) -> Array:
        costs, x = self._costs(x), x.copy()
        x[self.mean_cost] = self._means(costs)
        if self.weight:
            total, (inside, x[self.tail]) = costs.cost.sum(axis=1), self._tail(costs)
            x[self.own_cost], x[self.value_at_risk] = costs.cost, total[inside].min()
            x[self.excess] = np.maximum(total - x[self.value_at_risk], 0)
        return x

    def by_sequence(self, x: Array) -> dict[str, Array]:
        """The variables that each sequence has of its own, as [sequence, index within it]."""
        master, x = self.master, self.with_true_costs(x)
        each = self.subproblems.solutions(x[self.supplied])
        names = (name for name in master.instance.kind.path_variables if len(master.columns(name)))
        values = {name: master.values(name, each) for name in names}
        if self.weight:
            values["excess"] = x[self.excess, None] * master.money
        return values

    def load_shared(self, instance: Any, x: Array) -> None:
        """Give an instance the values of the variables that all sequences share."""
        master, x = self.master, self.with_true_costs(x)
        if self.weight:
            x[master.columns("value_at_risk")] = x[self.value_at_risk] + self._constant
        is_shared = ~master.marks(*instance.kind.path_variables, "excess")
        for column in np.flatnonzero(is_shared[: len(master.nodes)]).tolist():
            if (node := master.nodes[column]).is_variable_type():
                level = float(x[column] * master.column_scale[column])
                instance.find_component(node).set_value(level, skip_validation=True)

    def shortfall(self, x: Array) -> float:
        """The most by which x understates a cost."""
        costs = self._costs(x)
        miss = float((self._means(costs) - x[self.mean_cost]).max())
        return max(miss, self._tail(costs)[1] - x[self.tail[0]]) if self.weight else miss

    def cuts(self, x: Array, margin: float = 1e-8) -> Rows:
        """Rows for the costs that x understates by more than the margin."""
        costs = self._costs(x)
        means = self._means(costs)
        part, group = np.nonzero(means - x[self.mean_cost] > margin)
        slopes = np.zeros((self._share.shape[2], len(self.supplied)))
        for each in np.unique(part):
            links = self.subproblems.part_of_link == each
            slopes[:, links] = self._share[each].T @ costs.slope[:, links]
        rows = self._planes(x, self.mean_cost[part, group], means[part, group], part, slopes, group)
        if self.weight and (tail := self._tail(costs))[1] - x[self.tail[0]] > margin:
            # With true costs for the sequences that are truly dearest, the tail cannot be too low.
            inside = tail[0]
            k, part = np.nonzero(costs.cost[inside] - x[self.own_cost[inside]] > 1e-8)
            s = inside[k]
            rows += self._planes(
                x, self.own_cost[s, part], costs.cost[s, part], part, costs.slope, s
            )
        return rows

    def _planes(
        self, x: Array, column: Array, cost: Array, part: Array, slopes: Array, whose: Array
    ) -> Rows:
        """column ≥ cost + slope·(supplied − its value at x), over each one's own part."""
        counts, own = self._link_counts[part], np.arange(len(part))
        first = (np.cumsum(self._link_counts) - self._link_counts)[part]
        row, link = (
            np.repeat(own, counts),
            self._links[np.repeat(first, counts) + ranks_within(counts)],
        )
        slope = slopes[whose[row], link]
        row, link, slope = (each[slope != 0] for each in (row, link, slope))
        intercept = cost - np.bincount(row, slope * x[self.supplied[link]], len(own))
        heights = own, column, np.ones(len(own))
        return Rows.joined(
            intercept, intercept + np.inf, heights, (row, self.supplied[link], -slope)
        )
