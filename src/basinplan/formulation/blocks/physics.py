"""Travel time, return flows, evaporation, ramps, groups and shares: a small block each."""

from itertools import product
from typing import Any

from pyomo.core import BuildAction, Constraint, Set, quicksum

from basinplan.formulation.blocks.dams import add_outlets
from basinplan.formulation.blocks.flows import delivered
from basinplan.formulation.blocks.shared import (
    add_water,
    block,
    each_path,
    flow_paths,
    own_limit,
    volume_paths,
)
from basinplan.formulation.blocks.storage import volume_before
from basinplan.formulation.parameters import data_param


@block
def add_physics(model: Any) -> None:
    for add in (
        add_travel_time,
        add_return_flows,
        add_losses,
        add_ramps,
        add_group_limits,
        add_group_ratios,
        add_one_share,
        add_outlets,
    ):
        add(model)


def add_travel_time(model: Any) -> None:
    model.link_delay = data_param(model.ARCS, doc="periods on the way, where there are any")
    model.in_transit = data_param(model.N, model.T, doc="arrivals of water sent before the season")
    model.travel = BuildAction(rule=travel)


def travel(model: Any) -> None:
    """With delay = k + f, q[t] brings (1 − f)·(1 − loss)·q in t + k, and the rest in t + k + 1."""
    for s in each_path(flow_paths(model)):
        for arc, delay in model.link_delay.extract_values_sparse().items():
            (whole, part), (_, target, _, t) = divmod(delay, 1), arc
            kept = (1 - model.link_loss[arc]) * model.flow[*s, *arc]
            for later, share in ((0, -1), (int(whole), 1 - part), (int(whole) + 1, part)):
                if share and t + later in model.T:
                    model.arrival[*s, target, t + later].expr += share * kept
        for cell, volume in model.in_transit.extract_values_sparse().items():
            model.arrival[*s, *cell].expr += volume


def add_return_flows(model: Any) -> None:
    model.release_return = data_param(model.USERS, doc="(return_to, return_share), where given")
    model.return_water = BuildAction(rule=return_water)


def return_water(model: Any) -> None:
    """arrive[return_to, t] gains return_share·g"""
    for s in each_path(flow_paths(model)):
        for user, (target, share) in model.release_return.extract_values_sparse().items():
            model.arrival[*s, target, user[-1]].expr += share * delivered(model, s, user)


def add_losses(model: Any) -> None:
    model.loss_line = data_param(model.N, model.T, doc="(intercept, slope) against volume, if any")
    model.lose_water = BuildAction(rule=lose_water)


def lose_water(model: Any) -> None:
    """v[t] loses intercept + slope·v[t−1], as a lake does by evaporation"""
    lines = model.loss_line.extract_values_sparse().items()
    for s, (cell, (intercept, slope)) in product(each_path(volume_paths(model)), lines):
        add_water(model.balance[*s, *cell], -intercept - slope * volume_before(model, *s, *cell))
    for (kind, *index), more in model.sequence_limits.value.items() if volume_paths(model) else ():
        if kind == "loss":
            add_water(model.balance[*index], -more[0])


def add_ramps(model: Any) -> None:
    model.RAMPED = Set(dimen=4, doc="the ARCS whose change is limited")
    model.link_ramp = data_param(model.RAMPED)
    model.link_flow_before = data_param(model.RAMPED, doc="where it is not a variable")
    model.flow_change = Constraint(*flow_paths(model), model.RAMPED, rule=flow_change)


def flow_change(model: Any, *index: Any) -> Any:
    """−ramp ≤ q[t] − q[t−1] ≤ ramp"""
    arc = index[-4:]
    is_given = arc in model.link_flow_before
    before = model.link_flow_before[arc] if is_given else model.flow[*index[:-1], index[-1] - 1]
    return -model.link_ramp[arc], model.flow[index] - before, model.link_ramp[arc]


def add_group_limits(model: Any) -> None:
    model.GROUP_LIMITS = Set(dimen=4, doc="(group, first period, last period, row of limits.csv)")
    model.group_bounds = data_param(model.GROUP_LIMITS)
    model.group_members = data_param(model.GROUP_LIMITS, doc="(USERS, ARCS) that count")
    model.group_total = Constraint(*flow_paths(model), model.GROUP_LIMITS, rule=group_total)


def group_total(model: Any, *index: Any) -> Any:
    """minimum ≤ Σ g + Σ q of the group's members ≤ maximum"""
    s, limit = index[:-4], index[-4:]
    users, arcs = model.group_members[limit]
    minimum, maximum = own_limit(model, "group", index, model.group_bounds[limit])
    used = quicksum(delivered(model, s, user) for user in users)
    return minimum, used + quicksum(model.flow[*s, *arc] for arc in arcs), maximum


def add_group_ratios(model: Any) -> None:
    model.GROUP_RATIOS = Set(dimen=5, doc='"minimum" or "maximum", then as GROUP_LIMITS')
    model.ratio_terms = data_param(model.GROUP_RATIOS, doc="(USERS, ARCS) with weights, and debt")
    model.group_ratio = Constraint(*flow_paths(model), model.GROUP_RATIOS, rule=group_ratio)


def group_ratio(model: Any, *index: Any) -> Any:
    """minimum·Σ other group ≤ Σ group ≤ maximum·Σ other group"""
    s, (users, arcs, owed) = index[:-5], model.ratio_terms[index[-5:]]
    ahead = quicksum(weight * delivered(model, s, user) for user, weight in users.items())
    ahead += quicksum(weight * model.flow[*s, *arc] for arc, weight in arcs.items())
    return (owed, ahead, None) if index[-5] == "minimum" else (None, ahead, owed)


def add_one_share(model: Any) -> None:
    model.ONE_SHARE = Set(dimen=3, doc="the USERS whose share is tied to a later period's")
    model.next_share_period = data_param(model.ONE_SHARE)
    model.same_share = Constraint(model.ONE_SHARE, rule=same_share)


def same_share(model: Any, *user: Any) -> Any:
    """g[t] / demand[t] is the same in every period that has a demand"""
    later = *user[:2], model.next_share_period[user]
    smaller = min(model.demand[user], model.demand[later])  # so that a miss is a volume
    share, next_share = (model.release[each] / model.demand[each] for each in (user, later))
    return smaller * (share - next_share) == 0
