"""Where a season stands at the start of a period."""

import pickle
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Network
from basinplan.basin.terms.term import Target

LastFlows = dict[tuple[str, ...], Array | None]  # for each link, [run]


@dataclass(eq=False)
class State:
    """All that the past hands on to the periods to come.

    The last axis of each array is the run. Where all runs are alike, it has one column for all.
    The last flows and the licence used are read from `delivered` and `flow`.
    """

    period: int  # counted from 0
    volume: Array  # [reservoir, run]
    promise: Array  # [release entry]
    delivered: Array  # [release entry, run] in this season, and 0 in the periods to come
    flow: Array  # [link entry, run], likewise
    in_transit: Array  # [reservoir, period of arrival, run], which may reach past the season
    # Each link's flow at the end of last season. None leaves it to the basin's initial_flow, and
    # a link that is given None may open at any flow.
    flow_before: LastFlows | None = None
    stages: Array | None = None  # [stage, run]: their ages in the period before, if any held
    memory: Array | None = None  # [item, run]: what the formulas remember; None at the very start
    series: Array | None = None  # [series, run] in this period; None for their means
    # [release entry, run], where formulas give users' limits: the real demand, and what was owed of
    # the promise, in the periods that have been run.
    demand: Array | None = None
    owed: Array | None = None
    # [reservoir, run]: storage that the rules lack of a minimum, and have been charged for.
    made_good: Array | None = None
    # [cut limit, 2, run]: what its group, and the other of a ratio, took at the end of last
    # season. It is None or NaN if there was no last season.
    used_before: Array | None = None
    variant: Array | None = None  # [run]: which version of the basin each run is of, in a search
    # [run]: where alike periods go side by side, the one whose control curves each run has.
    own_period: Array | None = None
    knows_past: bool = True  # whether `delivered` and `flow` hold what really happened
    # [reservoir, period, run], kept only for a policy that adapts; NaN where it is not known.
    past_volume: Array | None = None
    past_spill: Array | None = None
    # A user's own variables: those chosen before the season by name, and the rest as [column, run].
    own_values: dict[str, float] = field(default_factory=dict)
    past_own: Array | None = None

    @staticmethod
    def opening(network: Network, promise: Array | None = None) -> "State":
        """The start of the season, as the basin describes it, with any promise already made."""
        return State(
            period=0,
            volume=network.initial[:, None],
            promise=np.zeros(len(network.releases)) if promise is None else promise,
            delivered=np.zeros((len(network.releases), 1)),
            flow=np.zeros((len(network.transfers), 1)),
            in_transit=network.in_transit[:, :, None],
        )

    @staticmethod
    def observed(network: Network, period: int, volumes: Array) -> "State":
        """The start of the period with this index, when only the volumes are known."""
        return replace(
            State.opening(network), period=period, volume=volumes[:, None], knows_past=False
        )

    def with_past(self, network: Network, promise: Array, delivered: Array, flow: Array) -> "State":
        """This state, after the given deliveries and flows.

        Each array covers the whole season. Only its earlier periods count as having happened.
        """
        delivered = np.where(network.releases.period < self.period, delivered, 0)[:, None]
        flow = np.where(network.transfers.period < self.period, flow, 0)[:, None]
        return replace(
            self,
            promise=promise,
            delivered=delivered,
            flow=flow,
            in_transit=network.carried(delivered, flow),
            knows_past=True,
        )

    def for_runs(self, network: Network, runs: int, each_decides: bool) -> "State":
        """A copy for so many runs to advance. They share flows that are fixed for them all."""

        def widened(values: Array, width: int) -> Array:
            return np.broadcast_to(values, (*values.shape[:-1], width)).copy()

        def history(known: Array | None) -> Array | None:
            if not each_decides:
                return None
            return widened(np.full((*network.shape, 1), np.nan) if known is None else known, runs)

        varies = each_decides or network.names_orders or network.terms.on(Target.CAPACITY)
        width = runs if varies else 1
        unknown = np.full((len(network.releases), runs), np.nan) if network.names_orders else None
        return replace(
            self,
            demand=unknown,
            owed=None if unknown is None else unknown.copy(),
            volume=widened(self.volume, runs),
            delivered=widened(self.delivered, width),
            flow=widened(self.flow, width),
            in_transit=widened(self.in_transit, width),
            past_volume=history(self.past_volume),
            past_spill=history(self.past_spill),
        )

    def first_run(self) -> "State":
        """A copy of its first run alone."""
        parts = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        first: dict[str, Any] = {name: each[..., :1].copy() for name, each in parts.items()}
        if self.flow_before is not None:
            flows = self.flow_before.items()
            first["flow_before"] = {key: each if each is None else each[:1] for key, each in flows}
        first["promise"] = self.promise
        return replace(self, **first)

    def has_same_past_as(self, other: "State") -> bool:
        """Whether the two differ in nothing but their promise."""
        first, second = (vars(each) | {"promise": None} for each in (self, other))
        return pickle.dumps(first) == pickle.dumps(second)

    def promised(self) -> Array:
        """[release entry, run]: the promise, as far as it was owed."""
        return _filled(self.owed, self.promise)

    def demanded(self, network: Network) -> Array:
        """[release entry, run]: the real demand."""
        return _filled(self.demand, network.releases.maximum)

    def last_flows(self, network: Network) -> LastFlows | None:
        """Each link's flow in the period before this one, as for a period of the usual length."""
        if self.period == 0:
            return self.flow_before
        links = network.transfers
        flows: LastFlows = dict.fromkeys(links.names, np.zeros(self.flow.shape[1]))
        for entry in links.in_period(self.period - 1).tolist():
            flows[links.rows[entry].key] = self.flow[entry] / network.stretch[self.period - 1]
        return flows

    def next_season(self, network: Network) -> "State":
        """The start of the season that follows this finished one."""
        on_the_way = np.zeros_like(self.in_transit)
        on_the_way[:, : -network.periods] = self.in_transit[:, network.periods :]
        orders = self.delivered, self.flow
        used = [[cap.used(*orders), cap.used_by_other(*orders)] for _, cap in network.cut_limits]
        return replace(
            State.opening(network),
            used_before=np.reshape(used, (-1, 2, self.flow.shape[1])),
            volume=self.volume,
            in_transit=on_the_way,
            flow_before=self.last_flows(network),
            stages=self.stages,
            memory=self.memory,
            made_good=self.made_good,
        )


def _filled(known: Array | None, usual: Array) -> Array:
    return usual[:, None] if known is None else np.where(np.isnan(known), usual[:, None], known)
