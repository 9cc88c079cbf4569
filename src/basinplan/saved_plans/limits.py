"""Holding the orders of a saved plan to the limits that span several rows, and to its inflow."""

from dataclasses import replace
from itertools import compress

import numpy as np

from basinplan.basin.rows import link_label, span_label, user_label
from basinplan.basin.scales import negligible_volume
from basinplan.basin.terms.term import Target
from basinplan.errors import Diagnostics, Place, amount
from basinplan.saved_plans.reading import SavedPlan
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.trace import trace_of


def require_within_limits(saved: SavedPlan) -> None:
    """Refuse fixed orders that break a ramp or a group limit, as they could not be carried out.

    The periods before the plan starts have happened, so they count but are not judged.
    """
    basin, found = saved.schedule.basin, Diagnostics()
    network, unit, passed = basin.network, basin.settings.volume_unit, saved.start.period
    release, flow, noise = (
        saved.schedule.release,
        saved.schedule.flow,
        10 * negligible_volume(basin),
    )

    def place_of(key: tuple) -> Place:
        return saved.places[(*key[:-1], key[-1] + passed)]

    ramps = network.ramps
    changes = np.abs(ramps.changes(flow[:, None])[:, 0])
    for n in np.flatnonzero(changes > ramps.most + noise):
        key = network.transfers.keys[ramps.entry[n]]
        message = (
            f"the flow in {link_label(*key[:-1])} changes by {amount(changes[n], unit)} in period "
            f"{key[-1] + passed}, but its ramp allows {amount(ramps.most[n], unit)}"
        )
        found.error(place_of(key), "flow", message, "Change the flow more slowly.")
    # How a plan shares out a limit that the season's end cuts is its own affair.
    joined = [parts.joined() for parts in network.cut_limits]
    by_formula = network.is_named(
        Target.GROUP_MINIMUM, Target.GROUP_MAXIMUM
    )  # simulation sees to those
    stated = (cap for cap in compress(network.caps, ~by_formula) if not cap.limit.is_cut)
    for cap in [*stated, *joined]:
        keys = [network.releases.keys[n] for n in (*cap.releases, *cap.per_releases)]
        keys += [network.transfers.keys[n] for n in (*cap.flows, *cap.per_flows)]
        if keys and (miss := float(cap.miss(release, flow))) > noise:
            is_over = cap.used(release, flow) > cap.bounds(release, flow)[1]
            side = "more than its maximum" if is_over else "less than its minimum"
            message = (
                f"the group {cap.limit.group} takes {amount(miss, unit)} {side} in period "
                f"{span_label((cap.first + passed, cap.last + passed))}"
            )
            remedy = "Change the group's releases and flows, or the limit in limits.csv."
            found.error(place_of(keys[0]), "", message, remedy)
    found.raise_errors()


def require_one_share(saved: SavedPlan) -> None:
    """Refuse a promise that changes its share for a user who must have one."""
    basin, found = saved.schedule.basin, Diagnostics()
    network, passed = basin.network, saved.start.period
    uneven = network.uneven_shares(saved.schedule.release) > 10 * negligible_volume(basin)
    for _, later in network.same_share[uneven].tolist():
        *user, period = network.releases.keys[later]
        message = (
            f"{user_label(*user)} must have one share, but it changes in period {period + passed}"
        )
        remedy = "Promise the same share of demand in every period, or clear one_share."
        found.error(saved.places[(*user, period + passed)], "release", message, remedy)
    found.raise_errors()


def with_honest_inflow(schedule: Schedule) -> tuple[Schedule, list[str]]:
    """The schedule counts on no inflow, with a warning, if that inflow no longer covers it."""
    if schedule.inflow is None:
        return schedule, []
    trace = trace_of(schedule, schedule.planned_physics, schedule.inflow[None])
    if max(trace.bought.max(), trace.top_up.max()) <= 10 * negligible_volume(schedule.basin):
        return schedule, []
    return replace(schedule, inflow=None), [
        "The plan needs more water than the inflow in its storage table, so the paper's "
        "accounting would overstate it and is left out."
    ]
