"""What is optimal but should not pass unremarked."""

from collections.abc import Iterator

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import link_label
from basinplan.basin.scales import negligible_volume, price_range
from basinplan.errors import amount, listing
from basinplan.formulation.kinds import ModelKind
from basinplan.simulation.schedule import Schedule
from basinplan.simulation.trace import Trace

_WIDEST_PRICES = 1e11
_POOR_FIT = 0.1


def basin_warnings(basin: Basin, kind: ModelKind, adapts: bool) -> Iterator[str]:
    """What the basin has that a plan from this kind of model cannot do justice to."""
    network, known = basin.network, basin.distributions
    finest, dearest = price_range(basin)
    if dearest > _WIDEST_PRICES * finest:
        yield (
            f"Prices run from steps of {finest:g} up to {dearest:g}, too wide a spread for the "
            "smallest to be told apart. For priorities, a factor of 10 from each to the next is "
            "enough."
        )
    if basin.settings.overflow_penalty is not None and kind.volumes_by_sequence:
        yield (
            f"The {kind.name} method ignores overflow_penalty, and lets reservoirs spill. "
            "To charge for that, give spill_cost."
        )
    ignored = {
        "the drought stages": bool(basin.stages),
        "the restrictions": bool(basin.restrictions and not basin.stages),
        "priorities": basin.has_priorities,
        "hold_value": any(row.hold_value for row in basin.reservoirs),
    }
    if names := [name for name, is_given in ignored.items() if is_given]:
        has_sources = any(row.only_in for row in basin.links)
        closed = ", and keeps a link with only_in closed" if has_sources else ""
        yield f"An optimised plan ignores {' and '.join(names)}{closed}. The rules do not."
    if reason := why_an_estimate(basin):
        yield f"The objective is an estimate, as {reason}. Simulation uses the real values."
    uncertain = (known.greatest > known.least).any(axis=1)
    lost = network.is_junction & uncertain & ~network.passes_on
    if lost.any() and not adapts:
        yield (
            f"The junction {listing(network.names[n] for n in np.flatnonzero(lost))} has uncertain "
            "inflow and no spill_to, so what comes beyond the planned flows is lost. "
            "Give it a spill_to, or use --method adaptive."
        )
    if network.lakes.misfit.max() > _POOR_FIT:
        yield from area_notes(basin)


def _named_in_cells(basin: Basin) -> list[str]:
    return sorted(
        {cell.name for cells in basin.network.named.values() for cell in cells.named.values()}
    )


def _cells_that_read_state(basin: Basin) -> list[str]:
    return [name for name in _named_in_cells(basin) if basin.network.formulas.read_state({name})]


def why_an_estimate(basin: Basin) -> str:
    """Why a program's numbers for the basin's formulas may not come true, if they may not."""
    network, figures = basin.network, basin.figures
    if of_state := _cells_that_read_state(basin):
        return f"it takes {listing(of_state)} from a run of the rules, not of this plan"
    varying = [
        name
        for name in _named_in_cells(basin)
        if figures and np.ptp(figures.values[:, network.formulas.index[name]], axis=1).any()
    ]
    return (
        f"{listing(varying)} will vary with the season, and the plan counts on a mean"
        if varying
        else ""
    )


def why_not_a_bound(basin: Basin) -> str:
    """Why operation may have more water than a program with foresight counts on, if it may."""
    network = basin.network
    if len(spilling := np.flatnonzero((network.spill_to >= 0) & ~network.is_junction)):
        names = listing(network.names[n] for n in spilling)
        return f"it does not count on the overflow from {names}, which reaches its spill_to"
    if _cells_that_read_state(basin):
        return "it takes the formulas' values from a run of the rules"
    if network.turbines.price.any():
        return "head makes the problem non-convex, and it is only a local optimum"
    if len(bent := _bent_lakes(basin)):
        return f"it takes the area of {listing(network.names[n] for n in bent)} from a fitted line"
    return ""


def bound_notes(basin: Basin, figure: str) -> list[str]:
    """For a figure that is otherwise the most that can be earned."""
    reason = why_not_a_bound(basin)
    return [f"Real operation may earn more than {figure}, as {reason}."] if reason else []


def _bent_lakes(basin: Basin) -> Array:
    network = basin.network
    return np.flatnonzero((network.lakes.misfit > 1e-6) & network.depth.any(axis=1))


def area_notes(basin: Basin) -> Iterator[str]:
    network = basin.network
    if len(bent := _bent_lakes(basin)):
        errors = listing(
            f"{100 * network.lakes.misfit[n]:.2g}% at {network.names[n]}" for n in bent
        )
        yield (
            f"The plan takes each lake's area from a fitted line, which is off by up to {errors}, "
            "as a share of the largest area. Simulation uses the table."
        )


def plan_warnings(
    schedule: Schedule, trace: Trace, share: Array, water_value: Array
) -> Iterator[str]:
    """For plans whose flows are fixed. `share` weighs the sequences of the trace."""
    basin, network = schedule.basin, schedule.basin.network
    noise, unit = negligible_volume(basin), basin.settings.volume_unit
    above = (trace.volume - network.capacity.T[:, :, None]).max(axis=(0, 2))
    if (above > noise).any() and basin.settings.overflow_penalty is not None:
        where = listing(
            f"{network.names[n]} by {amount(above[n], unit)}" for n in np.flatnonzero(above > noise)
        )
        yield f"The volume ends above capacity at {where}. Remove overflow_penalty to let it spill."
    keys = network.transfers.keys
    moving = {(keys[n][0], keys[n][1], keys[n][3]) for n in np.flatnonzero(schedule.flow > noise)}
    if both := sorted({(a, b) for a, b, t in moving if a < b and (b, a, t) in moving}):
        pairs = listing(link_label(a, b) for a, b in both)
        yield f"Water flows both ways at once on {pairs}. Check these links' costs and minimums."
    yield from spill_warnings(schedule, trace, share, water_value, adapts=False)


def spill_warnings(
    schedule: Schedule, trace: Trace, share: Array, water_value: Array, adapts: bool
) -> Iterator[str]:
    """Overflow that would have been worth something further down."""
    wasted = list(_wasted_spill(schedule, trace, share, np.nan_to_num(water_value), adapts))
    if not wasted:
        return
    remedy = "give the river a link if it has none"
    if not adapts:
        remedy += ", and use --method adaptive if the amount is uncertain"
    yield (
        f"The plan spills water that it could have used downstream: {listing(wasted, 4)}. "
        f"No plan counts on a reservoir's spill, so {remedy}."
    )


def _wasted_spill(
    schedule: Schedule, trace: Trace, share: Array, value: Array, adapts: bool
) -> Iterator[str]:
    basin, network = schedule.basin, schedule.basin.network
    links, noise = network.transfers, negligible_volume(basin)
    least = 1e-6 * np.abs(value).max()
    for n in np.flatnonzero((trace.spill > noise).any(axis=(0, 2)) & ~network.is_junction):
        spill, uses = trace.spill[:, n], {}
        counted = spill @ share
        if adapts:
            # Operation routes what it can, so a wet season's overflow is no sign of a missing link.
            counted = spill[:, spill.sum(axis=0).argmin()]
        if (below := network.spill_to[n]) >= 0:
            uses[below] = value[below] > least
        # With spare room in a link, only water that spills in every sequence is sure to be wasted.
        if len(share) > 1 and not adapts and spill.sum(axis=0).min() > noise:
            spare = (
                (links.source == n)
                & (network.target >= 0)
                & (schedule.flow < links.maximum - noise)
            )
            for e in np.flatnonzero(spare):
                gain = (1 - network.loss[e]) * value[network.target[e], links.period[e]]
                periods = uses.setdefault(network.target[e], np.zeros(network.periods, bool))
                periods[links.period[e]] |= gain > max(links.curves.slope[e], 0) + least
        for below, periods in uses.items():
            if (volume := float(counted[periods].sum())) > noise:
                size = amount(volume, basin.settings.volume_unit)
                yield f"{size} from {network.names[n]}, wanted at {network.names[below]}"
