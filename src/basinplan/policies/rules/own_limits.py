"""The constraints that a user has added to a model, as limits that the rules can keep."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.changes import with_sources_open, with_volumes
from basinplan.basin.real_years import RealYear
from basinplan.errors import InputError, bad_input
from basinplan.planning.certain_input import certain_input
from basinplan.planning.edits.comparison import edits_of, unscaled
from basinplan.planning.edits.description import ADDED, Edits
from basinplan.planning.edits.model_file import ModelFile
from basinplan.policies.rules.season_index import KINDS, SeasonIndex, SeasonLimit


def own_limits_in(year: RealYear, file: ModelFile, is_followed: bool) -> list[SeasonLimit]:
    """The limits of a file, which is written for a common year, as they fall in this one.

    A sum of releases or flows over three periods or more takes in 29 February with the 28th. Any
    other limit on 28 February holds again on the 29th, and counts a long week's flows as rates.
    """
    if file.is_stock:
        return []
    common, real = SeasonIndex(year.common), SeasonIndex(year.basin)
    slot_of = np.full((real.variable.max() + 1, len(year.sources)), -1)
    slot_of[real.variable, real.period] = np.arange(len(real.period))
    limits = []
    for limit in own_limits(year.common, file, common, is_followed):
        variable, period = common.variable[limit.slots], common.period[limit.slots]
        is_flow = ~common.are_of("volume", limit.slots)
        if is_flow.all() and len(set(period.tolist())) > 2:
            term, place = np.nonzero(period[:, None] == year.sources)
            slots, weights = slot_of[variable[term], place], limit.weights[term]
            limits.append(limit._replace(slots=slots, weights=weights, last=int(place.max())))
            continue
        for last in np.flatnonzero(year.sources == limit.last).tolist():
            place = np.minimum(np.searchsorted(year.sources, period, side="right") - 1, last)
            if np.ptp(period) == 1:  # a change from one period to the next
                place = last - (limit.last - period)
            weights = limit.weights / np.where(is_flow, year.stretch[place], 1)
            if ((slots := slot_of[variable, place]) >= 0).all():
                limits.append(limit._replace(slots=slots, weights=weights, last=last))
    return limits


def own_limits(
    basin: Basin, file: ModelFile, slots: SeasonIndex, is_followed: bool
) -> list[SeasonLimit]:
    """The file's added constraints and tightened bounds. Any other edit is refused by name.

    Args:
        basin: The basin that the rules are to run.
        file: A model file of any kind.
        slots: The numbering of the basin's decisions.
        is_followed: Whether each season opens with the volumes that the last one left.
    """
    if file.is_stock:
        return []
    basin = with_sources_open(basin)
    mean, network = basin.distributions.mean, basin.network
    limits = _limits(_edits(basin, file, mean), slots)
    # A number that the file takes from these would stand still while the real ones change.
    others = {"the inflow": (basin, 1.5 * mean + 1)}
    if is_followed:
        volumes = np.minimum(network.capacity.min(axis=1) * 0.377, network.initial + 1)
        others["the initial volumes"] = with_volumes(basin, volumes), mean
    for what, (variant, inflow) in others.items():
        changed = _limits(_edits(variant, file, inflow), slots)
        for one, other in zip_longest(limits, changed):
            if not (one and other and _are_alike(one, other)):
                raise _refusal(
                    file, (one or other).label, f"depends on {what}, which the model takes as fixed"
                )
    return limits


def _edits(basin: Basin, file: ModelFile, inflow: Array) -> Edits:
    model_input = certain_input(basin, inflow, file, may_buy=False)
    return edits_of(file, replace(model_input, needs_prices=False))


def _limits(edits: Edits, slots: SeasonIndex) -> list[SeasonLimit]:
    compiled, file = edits.compiled, edits.file
    for edit in edits.summary():
        is_limit = (edit["kind"], edit["change"]) == ("constraint", ADDED) or edit[
            "kind"
        ] == "bounds"
        if not is_limit:
            name = f"the {edit['change']} {edit['kind']} ({edit['component']})"
            raise _refusal(file, name, "is more than an added constraint")
    if edits.is_loosened or not replace(compiled.program, products=None).is_convex:
        raise _refusal(file, "the model", "has wider bounds, whole numbers or nonlinear terms")
    slot = np.full(len(compiled.program), -1)
    for kind in KINDS:
        columns = compiled.columns(kind)
        slot[columns] = slots.first[kind] + np.arange(len(columns))

    rows = [(r.name, r.columns, r.values, r.lower, r.upper) for r in edits.rows if len(r.columns)]
    rows += _moved_bounds(edits, slot, slots)
    limits = []
    for name, columns, weights, lower, upper in rows:
        label = f"your limit {name}"
        if (slot[columns] < 0).any():
            raise _refusal(file, label, "holds more than releases, flows, volumes and spills")
        last = int(slots.period[slot[columns]].max())
        limits.append(SeasonLimit(label, slot[columns], weights, lower, upper, last, is_own=True))
    return limits


def _moved_bounds(
    edits: Edits, slot: Array, slots: SeasonIndex
) -> list[tuple[str, Array, Array, float, float]]:
    """Only the side that has moved is the user's. Our own minimums may be lowered by a stage."""
    network, program, rows = edits.compiled.instance.basin.network, unscaled(edits.compiled), []
    least = [network.releases.minimum, network.transfers.minimum, network.lower.ravel()]
    usual = np.concatenate([*least, np.zeros(network.capacity.size)])
    for column in edits.bounds.tolist():
        lower, upper = float(program.lower[column]), float(program.upper[column])
        if lower == usual[slot[column]]:
            lower = -np.inf
        if upper == slots.most[slot[column]]:
            upper = np.inf
        rows.append(
            (f"on {edits.columns.name[column]}", np.array([column]), np.ones(1), lower, upper)
        )
    return rows


def _are_alike(one: SeasonLimit, other: SeasonLimit) -> bool:
    if not np.array_equal(one.slots, other.slots):
        return False
    numbers = [np.r_[each.weights, each.lower, each.upper] for each in (one, other)]
    return bool(np.allclose(numbers[0], numbers[1], rtol=1e-9, atol=0))


def _refusal(file: ModelFile, subject: str, fault: str) -> InputError:
    return bad_input(
        f"{subject} {fault}, so the rules cannot follow this model",
        "They take added linear constraints and tighter bounds on release, flow, volume and spill.",
        file.path,
    )
