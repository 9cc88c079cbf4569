"""A basin's faults, which stop it being made, and what is legal but probably not meant.

A cell that could not be read is NaN, and passes every check.
"""

from collections.abc import Callable, Iterator, Set

from basinplan.basin.rows import Description
from basinplan.basin.validation import (
    areas,
    dams,
    demands,
    formulas,
    limits,
    links,
    names,
    plausibility,
    prices,
    reservoirs,
    stages,
)
from basinplan.basin.validation.common import ResolvedBasin
from basinplan.errors import Diagnostics, Problem

# Each check, and the other tables that it looks things up in.
_CHECKS: dict[Callable[[Description, Diagnostics], None], tuple[str, ...]] = {
    reservoirs.check_reservoirs: (),
    reservoirs.check_spill_routes: (),
    reservoirs.check_storage: (),
    demands.check_demands: (),
    links.check_links: (),
    prices.check_shortfall: (),
    prices.check_carryover: (),
    areas.check_areas: (),
    dams.check_outlets: (),
    limits.check_limits: (),
    stages.check_repeats: (),
    demands.check_one_share: (),
    names.check_references: ("reservoirs",),
    prices.check_all_priced: ("shortfall",),
    areas.check_surfaces: ("areas",),
    limits.check_groups: ("demands", "links"),
    areas.check_water_levels: (),
    dams.check_turbines: (),
    dams.check_heads: ("areas",),
    dams.check_outlet_names: ("links",),
    demands.check_values_and_priorities: (),
    stages.check_stages: ("reservoirs", "formulas", "series"),
    stages.check_control_curves: (),
    stages.check_stage_levels: (),
    stages.check_stage_names: ("stages",),
    stages.check_restricted_groups: ("demands", "links"),
    demands.check_requests: ("demands",),
    formulas.check_formulas: (
        "reservoirs",
        "demands",
        "links",
        "stages",
        "areas",
        "series",
        "formulas",
    ),
}
# Those that refuse what could be run, as it is too far from a capacity to have been meant.
_SLIPS = (stages.check_stage_levels,)
_DOUBTS = (
    *(prices.cheap_shortfall, plausibility.inflow_out_of_scale, reservoirs.unconnected),
    *(reservoirs.throttled, reservoirs.unreachable_volumes, names.look_alikes),
    *(names.rows_of_totals, links.total_loss, prices.doubtful_carryover, plausibility.idle_cells),
    *(plausibility.out_of_scale, areas.uncovered_volumes, areas.great_evaporation),
    *(links.long_delays, limits.idle_limits, plausibility.blank_cells, reservoirs.empty_start),
    *(dams.doubtful_turbines, dams.doubtful_outlets, demands.no_order, prices.half_priced),
    *(stages.idle_curves, stages.idle_restrictions, stages.great_shares),
    *(demands.idle_requests, formulas.unused_formulas, formulas.shares_of_varying_capacity),
    reservoirs.doubtful_inflow_factors,
)


def check_rows(
    basin: Description,
    found: Diagnostics,
    unread: Set[str] = frozenset(),
    looks_for_slips: bool = True,
) -> None:
    """`unread` names tables that lack rows through faults, for which no other is blamed."""
    if any(row.area is None and row.level is None for row in basin.areas):
        unread = {*unread, "areas"}
    for check, looks_in in _CHECKS.items():
        if unread.isdisjoint(looks_in) and (looks_for_slips or check not in _SLIPS):
            check(basin, found)


def doubts(basin: ResolvedBasin) -> Iterator[Problem]:
    """The warnings about a basin that has passed the checks."""
    found = dict.fromkeys(doubt for check in _DOUBTS for doubt in check(basin))
    for place, column, message, remedy in found:
        yield Problem(message, remedy, place.file, place.row, column)
