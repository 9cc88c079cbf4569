"""Hydropower in words and in a table: the energy, its value, and what is firm."""

from collections.abc import Sequence

from basinplan.basin.basin import Basin
from basinplan.basin.rows import link_label
from basinplan.errors import amount, counted
from basinplan.planning.plan import Plan
from basinplan.reporting.promise.answer import Line, money
from basinplan.reporting.text import Figures, Table, decimals_for, number
from basinplan.simulation.energy import FEWEST_FOR_FIRM


def plan_energy(plan: Plan) -> Line:
    assert plan.energy
    if plan.operation:
        return mean_energy(plan.basin, plan.energy, "season")
    when = "In a mean season" if plan.schedule.inflow is None else "On the inflow that it counts on"
    headline = f"{when}, the plan makes {_with_value(plan.basin, plan.energy)}."
    if plan.energy["firm_mwh"] is None:
        return headline, ""
    how = "That is with its flows kept up in dry seasons, by buying any water that is missing."
    return headline, f"{_firm(plan.energy, 'season')} {how}"


def mean_energy(basin: Basin, energy: Figures, unit: str) -> Line:
    """`unit` is "year" or "season"."""
    headline = f"In a mean {unit} the turbines make {_with_value(basin, energy)}."
    return headline, _firm(energy, unit)


def _with_value(basin: Basin, energy: Figures) -> str:
    worth = f", worth {money(basin, energy['energy_value'])}" if energy["energy_value"] else ""
    return amount(energy["mwh"], "MWh") + worth


def _firm(energy: Figures, unit: str) -> str:
    firm, count = amount(energy["firm_mwh"], "MWh"), energy["seasons"]
    if count < FEWEST_FOR_FIRM:
        return (
            f"Firm energy is reached in 19 {unit}s of 20, which {counted(count, unit)} cannot "
            f"show. The nearest figure is {firm}."
        )
    return f"The firm energy, reached in 19 of 20 of these {count:,} {unit}s, is {firm}."


def energy_table(energy: Figures, periods: Sequence[str]) -> Table:
    """A row for each plant, with a column for each of these first periods."""
    rows = [
        (link_label(each["from"], each["to"], each["name"]), each["mwh_by_period"], each)
        for each in energy["plants"]
    ]
    if len(rows) > 1:
        together = [sum(each) for each in zip(*(row[1] for row in rows), strict=True)]
        rows.append(("all", together, energy))
    places = decimals_for(rows[-1][1])
    has_value = bool(energy["energy_value"])
    value_places = decimals_for([energy["energy_value"]])
    return ["plant", *periods, "in all", "firm", *["value"] * has_value], [
        [
            label,
            *(
                number(mwh, places)
                for mwh in (*by_period[: len(periods)], own["mwh"], own["firm_mwh"])
            ),
            *[number(own["energy_value"], value_places)] * has_value,
        ]
        for label, by_period, own in rows
    ]
