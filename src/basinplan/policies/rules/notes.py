"""What a user should know about how the rules read a basin."""

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.rows import link_label
from basinplan.basin.terms.term import Target
from basinplan.errors import listing
from basinplan.policies.rules.objectives import PIECES, serves_by_priority
from basinplan.policies.rules.turbines import BANDS


def rule_warnings(basin: Basin) -> list[str]:
    """What the basin has that the rules pass over, or will probably not treat as it was meant."""
    network = basin.network
    if serves_by_priority(basin):
        given = {
            "hold_value": any(row.hold_value for row in basin.reservoirs),
            "spill_cost": network.spill_cost.any(),
            "target": (network.has_target & np.isnan(network.priority)).any(),
        }
        warnings = []
        if unused := [name for name, is_given in given.items() if is_given]:
            warnings.append(
                f"With priorities, the rules hold all the water that they can, and make no use of "
                f"{listing(unused)}. To keep a level, give the reservoir a target and a priority, "
                "or a minimum in storage.csv."
            )
        if gaining := dict.fromkeys(link_label(*row.key) for row in basin.links if row.cost < 0):
            warnings.append(
                f"With priorities, a negative cost gets no water for {listing(gaining)} that a "
                "user or a reservoir could have. To ask for a flow, give the link a minimum and a "
                "priority in links.csv."
            )
        return warnings
    unheld = {
        row.name
        for n, row in enumerate(basin.reservoirs)
        if not (row.hold_value or network.is_junction[n])
    }
    paying = [
        row for row in basin.links if row.source in unheld and (row.cost < 0 or row.energy_price)
    ]
    if drained := dict.fromkeys(row.source for row in paying):
        what = "turbine" if any(row.energy_price for row in paying) else "link that pays"
        return [
            f"A {what} draws on {listing(drained)}, where there is no hold_value, so the "
            "rules will let the water go as fast as they can. Give one in reservoirs.csv."
        ]
    return []


def rule_notes(basin: Basin) -> list[str]:
    network = basin.network
    is_curved = network.releases.curves.smooth.any() and not serves_by_priority(basin)
    notes = []
    if is_curved or network.transfers.curves.smooth.any():
        notes.append(f"The rules follow each smooth curve in {PIECES} straight pieces.")
    if network.turbines.price.any():
        notes.append(
            f"The rules weigh a turbine's water by its head, in {BANDS} bands, as if nothing else "
            "entered or left its lake by a link. Energy is counted on the true equation."
        )
    if Target.DEMAND in network.named and basin.is_priced:
        notes.append(
            "Where a formula gives a demand, the rules promise a share of it and so earn on all "
            "that is really asked for. A plan promises a volume, and beyond that earns late_value."
        )
    if len(network.same_share):
        notes.append("The rules serve each period as it comes, so one_share does not bind them.")
    return notes
