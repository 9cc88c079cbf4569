"""Putting what operation delivered and sent through the independent check."""

from dataclasses import replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.formulas.real_limits import RealLimits
from basinplan.basin.rows import Named, names_of
from basinplan.basin.scales import negligible_volume
from basinplan.errors import SolverError, amount
from basinplan.planning.verification import Claim, largest_rule_violation, largest_violation
from basinplan.simulation.remaining import remaining, remaining_entries
from basinplan.simulation.state import State
from basinplan.simulation.trace import Trace, TraceRecorder


class CheckedRun(TraceRecorder):
    """Keeps the trace, and refuses a run that breaks the basin's limits or its water balance.

    `violation` is the worst miss. It is allowed where a user's model has itself lifted a limit.
    """

    def __init__(self, basin: Basin, buys: bool = True) -> None:
        self.basin, self.buys, self.violation = basin, buys, 0.0

    def open(self, state: State, counts: Array) -> None:
        super().open(state, counts)
        self._rest = remaining(self.basin, state, in_shares=self.buys)
        self._used_before = state.used_before

    def close(self, state: State, top_up: Array | None) -> None:
        self.first_step = self._steps[0]
        is_binding = not any(step.own and step.own.lifts_limits for step in self._steps)
        super().close(state, top_up)
        rest, trace = self._rest, self.trace
        if top_up is None:  # a season that runs on need not reach the final volumes
            trace = replace(trace, top_up=rest.network.final[:, None])
        users, links = remaining_entries(self.basin, self.basin.periods - rest.periods)
        claim = Claim(state.promise[users], state.delivered[users], state.flow[links], trace)
        if self.buys:
            self.violation, limit = largest_violation(rest.network, claim, as_planned=False)
        else:
            demand, capacity = _most_allowed(self.basin, trace)
            claim = claim._replace(used_before=self._used_before)
            self.violation, limit = largest_rule_violation(
                rest.network, claim, demand[users], capacity[links]
            )
        if is_binding:
            _require_negligible(self.violation, limit, rest, trace.volume)


def check_by_rules(basin: Basin, start: State, delivered: Array, flow: Array, trace: Trace) -> None:
    """Refuse whole years under the rules that fail the check."""
    opening = start.volume, start.in_transit, start.used_before
    claim = Claim(np.zeros(0), delivered, flow, trace, *opening)
    miss = largest_rule_violation(basin.network, claim, *_most_allowed(basin, trace))
    _require_negligible(*miss, basin, trace.volume)


def _most_allowed(basin: Basin, trace: Trace) -> tuple[Array, Array]:
    """The most that any stages could allow each release entry and link entry, as [entry, run]."""
    network, figures = basin.network, trace.figures
    if figures is not None:  # the periods before the trace starts are not judged
        figures = np.concatenate(
            [figures[:1].repeat(basin.periods - len(figures), axis=0), figures]
        )
    real, users = RealLimits(network, figures), network.releases
    highest: Array = np.ones((len(users), 1))
    for group, share in {
        (row.group, row.share) for row in basin.restrictions if not row.share <= 1
    }:
        is_member = np.array([group in names_of(row) for row in users.rows], bool)[:, None]
        shares: Any = share
        if isinstance(share, Named) and figures is not None:
            shares = figures[users.period, network.formulas.index[share.name]]
        highest = np.where(is_member, np.maximum(highest, shares), highest)
    demand = real.users(np.arange(len(users))).most * highest
    return demand, real.links(np.arange(len(network.transfers))).most


def _require_negligible(violation: float, limit: str, basin: Basin, volume: Array) -> None:
    """Refuse a run whose worst miss is more than rounding beside these volumes."""
    if violation > 10 * negligible_volume(basin) + 1e-12 * float(np.abs(volume).max()):
        size = amount(violation, basin.settings.volume_unit)
        raise SolverError(f"Operation misses {limit} by {size}, so it is not shown.")
