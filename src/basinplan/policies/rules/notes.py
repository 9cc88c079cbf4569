"""What a user should know about how the rules read a basin."""

from basinplan.basin.basin import Basin
from basinplan.errors import listing
from basinplan.policies.rules.aims import PIECES, serves_by_priority


def rule_warnings(basin: Basin) -> list[str]:
    """What the basin has that the rules pass over, or will probably not treat as it was meant."""
    network = basin.network
    if serves_by_priority(basin):
        given = {
            "hold_value": any(row.hold_value for row in basin.reservoirs),
            "spill_cost": network.spill_cost.any(),
            "target": network.has_target.any(),
        }
        if unused := [name for name, is_given in given.items() if is_given]:
            return [
                f"With priorities, the rules hold all the water that they can, and make no use of "
                f"{listing(unused)}. To keep a level, give a minimum in storage.csv."
            ]
        return []
    unheld = {
        row.name
        for n, row in enumerate(basin.reservoirs)
        if not (row.hold_value or network.is_junction[n])
    }
    if drained := dict.fromkeys(r.source for r in basin.links if r.cost < 0 and r.source in unheld):
        return [
            f"A link that pays draws on {listing(drained)}, where there is no hold_value, so the "
            "rules will let the water go as fast as they can. Give one in reservoirs.csv."
        ]
    return []


def rule_notes(basin: Basin) -> list[str]:
    network = basin.network
    is_curved = network.releases.curves.smooth.any() and not serves_by_priority(basin)
    if is_curved or network.transfers.curves.smooth.any():
        return [f"The rules follow each smooth curve in {PIECES} straight pieces."]
    return []
