"""The scenario method by cutting planes, for many sequences and one shortfall price.

The program holds only the mean sequence, which understates the expected cost. The simulator gives
each reservoir's true expected cost and its slopes in one pass, and these become rows.
"""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, quicksum

from basinplan.arrays import Array
from basinplan.basin.inflows import Sequences
from basinplan.simulation.operation import Operation
from basinplan.solving.compiler import Compiled
from basinplan.solving.program import Rows

_GROUPS = 4


def add_master_rows(instance: Any) -> None:
    """Turn a scenario instance on the mean sequence into the master program."""
    m = instance
    (mean,) = m.S
    last = m.T.last()
    m.net_change = Var(m.N, m.T)
    m.drawn = Var(m.N, m.T)
    m.expected_cost = Var(m.N, range(_GROUPS), bounds=(0, None))
    m.net = Constraint(
        m.N, m.T, rule=lambda m, n, t: m.net_change[n, t] == m.arrival[n, t] - m.outflow[n, t]
    )
    m.draw = Constraint(m.N, m.T, rule=lambda m, n, t: m.drawn[n, t] == m.outflow[n, t])

    def at_least_mean(m: Any, n: str) -> Any:
        bought = quicksum(m.bought[mean, n, t, 1] for t in m.T) + m.top_up[mean, n, 1]
        return quicksum(m.expected_cost[n, :]) >= m.tier_curve[n, last, 1][1] * bought

    m.at_least_mean = Constraint(m.N, rule=at_least_mean)
    m.risk_cost.set_value(quicksum(m.expected_cost.values()))


class SequenceCuts:
    def __init__(self, compiled: Compiled, sequences: Sequences) -> None:
        self.compiled, self.network = compiled, compiled.instance.basin.network
        self.inflow = np.ascontiguousarray(sequences.inflow.T).T
        reservoirs, periods = self.network.shape
        # Sequences of like wetness share a cost variable: they bend at like places.
        rank = sequences.inflow.sum(axis=2).T.argsort(axis=1, kind="stable").argsort(axis=1)
        group = rank * _GROUPS // len(sequences)
        price = self.network.shortfall.first.slope[:, :1, None] * compiled.volume / compiled.money
        self.weight = (
            (group[:, :, None] == np.arange(_GROUPS)) * sequences.probability[:, None] * price
        )
        self.cost = compiled.columns("expected_cost").reshape(reservoirs, _GROUPS)
        names = ("net_change", "drawn")
        self.arguments = np.hstack([compiled.columns(name).reshape(-1, periods) for name in names])

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """True costs [reservoir, group] at x, and their slopes [reservoir, group, argument]."""
        network = self.network
        change, outflow = np.hsplit(x[self.arguments] * self.compiled.volume, 2)
        trace = Operation(network, outflow, change + outflow, route_spill=False).run(self.inflow)
        by_change, by_outflow = np.zeros((2, *trace.bought.shape))
        saved = trace.top_up > 0  # whether a unit more in store saves a unit bought later
        for t in reversed(range(network.periods)):
            saved &= trace.spill[t] <= 0
            buys = trace.bought[t] > 0
            before = trace.volume[t - 1] if t else network.initial[:, None]
            # Bought so that the release can be drawn, rather than to keep the least volume.
            to_draw = (outflow[:, t] + network.dead)[:, None] - before >= trace.bought[t]
            to_draw &= buys & network.stored[:, None]
            by_change[t] = saved | (buys & ~to_draw)
            by_outflow[t] = to_draw & ~saved
            saved |= buys
        total = (trace.bought.sum(axis=0) + trace.top_up) / self.compiled.volume
        slopes = np.concatenate([-by_change, by_outflow]).transpose(1, 0, 2) @ self.weight
        return (total[:, None, :] @ self.weight)[:, 0], slopes.transpose(0, 2, 1)

    def with_true_costs(self, x: Array) -> Array:
        x = x.copy()
        x[self.cost] = self.evaluate(x)[0]
        return x

    def cuts(self, x: Array, margin: float = 1e-8) -> Rows:
        """Rows for the costs that x understates by more than the margin."""
        cost, slopes = self.evaluate(x)
        n, group = np.nonzero(cost - x[self.cost] > margin)
        columns = np.hstack([self.cost[n, group, None], self.arguments[n]])
        values = np.hstack([np.ones((len(n), 1)), -slopes[n, group]])
        intercept = cost[n, group] - (slopes[n, group] * x[self.arguments[n]]).sum(axis=1)
        return Rows.at_least(columns, values, intercept)

    def shortfall(self, x: Array) -> float:
        return float((self.evaluate(x)[0] - x[self.cost]).max())
