"""What is optimal but should not pass unremarked."""

from collections.abc import Iterator

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.basin import Basin
from basinplan.basin.rows import link_label
from basinplan.basin.scales import negligible_volume, price_range
from basinplan.errors import amount, listing
from basinplan.formulation.blocks import BY_SEQUENCE
from basinplan.simulation.decision import Decision
from basinplan.simulation.operation import Trace

_WIDEST_PRICES = 1e11
_POOR_FIT = 0.1


def basin_oddities(basin: Basin, method: str) -> Iterator[str]:
    network, known = basin.network, basin.distributions
    finest, dearest = price_range(basin)
    if dearest > _WIDEST_PRICES * finest:
        yield (
            f"Prices run from steps of {finest:g} up to {dearest:g}, too wide a spread for the "
            "smallest to be told apart. For priorities, a factor of 10 from each to the next is "
            "enough."
        )
    if basin.settings.overflow_penalty is not None and method in BY_SEQUENCE:
        yield (
            f"The {method} method ignores overflow_penalty, and lets reservoirs spill. "
            "To charge for that, give spill_cost."
        )
    uncertain = (known.greatest > known.least).any(axis=1)
    if (
        method != "adaptive"
        and (lost := network.is_junction & uncertain & ~network.passes_on).any()
    ):
        yield (
            f"The junction {listing(network.names[n] for n in np.flatnonzero(lost))} has uncertain "
            "inflow and no spill_to, so what comes beyond the planned flows is lost. "
            "Give it a spill_to, or use --method adaptive."
        )
    if network.lakes.misfit.max() > _POOR_FIT:
        yield from area_notes(basin)


def area_notes(basin: Basin) -> Iterator[str]:
    network = basin.network
    if len(bent := np.flatnonzero((network.lakes.misfit > 1e-6) & network.depth.any(axis=1))):
        errors = listing(
            f"{100 * network.lakes.misfit[n]:.2g}% at {network.names[n]}" for n in bent
        )
        yield (
            f"The plan takes each lake's area from a fitted line, which is off by up to {errors}, "
            "as a share of the largest area. Simulation uses the table."
        )


def plan_oddities(
    decision: Decision, trace: Trace, share: Array, water_value: Array
) -> Iterator[str]:
    """For plans whose flows are fixed. `share` weighs the sequences of the trace."""
    basin, network = decision.basin, decision.basin.network
    noise, unit = negligible_volume(basin), basin.settings.volume_unit
    above = (trace.volume - network.capacity.T[:, :, None]).max(axis=(0, 2))
    if (above > noise).any():
        where = listing(
            f"{network.names[n]} by {amount(above[n], unit)}" for n in np.flatnonzero(above > noise)
        )
        yield f"The volume ends above capacity at {where}. Remove overflow_penalty to let it spill."
    keys = network.transfers.keys
    moving = {(keys[n][0], keys[n][1], keys[n][3]) for n in np.flatnonzero(decision.flow > noise)}
    if both := sorted({(a, b) for a, b, t in moving if a < b and (b, a, t) in moving}):
        pairs = listing(link_label(a, b) for a, b in both)
        yield f"Water flows both ways at once on {pairs}. Check these links' costs and minimums."
    if wasted := list(_wasted_spill(decision, trace, share, np.nan_to_num(water_value))):
        yield (
            f"The plan spills water that it could have used downstream: {listing(wasted, 4)}. "
            "No plan counts on a reservoir's spill, so give the river a link if it has none, and "
            "use --method adaptive if the amount is uncertain."
        )


def _wasted_spill(decision: Decision, trace: Trace, share: Array, value: Array) -> Iterator[str]:
    basin, network = decision.basin, decision.basin.network
    links, noise = network.transfers, negligible_volume(basin)
    least = 1e-6 * np.abs(value).max()
    for n in np.flatnonzero((trace.spill > noise).any(axis=(0, 2)) & ~network.is_junction):
        spill, uses = trace.spill[:, n], {}
        if (below := network.spill_to[n]) >= 0:
            uses[below] = value[below] > least
        # With spare room in a link, only water that spills in every sequence is sure to be wasted.
        if spill.sum(axis=0).min() > noise:
            spare = (
                (links.source == n)
                & (network.target >= 0)
                & (decision.flow < links.maximum - noise)
            )
            for e in np.flatnonzero(spare) if len(share) > 1 else ():
                gain = (1 - network.loss[e]) * value[network.target[e], links.period[e]]
                periods = uses.setdefault(network.target[e], np.zeros(network.periods, bool))
                periods[links.period[e]] |= gain > max(links.curves.slope[e], 0) + least
        for below, periods in uses.items():
            if (volume := float(spill[periods].sum(axis=0) @ share)) > noise:
                size = amount(volume, basin.settings.volume_unit)
                yield f"{size} from {network.names[n]}, wanted at {network.names[below]}"
