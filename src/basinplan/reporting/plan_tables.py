"""A plan as tables with a column per period."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Decisions
from basinplan.basin.rows import link_label, user_label
from basinplan.planning.plan import Plan
from basinplan.reporting.text import Table, decimals_for, layout, number, percent, with_unit

_MOST_ROWS = 40
_MOST_PERIODS = 13


def period_names(plan: Plan) -> list[str]:
    if plan.basin.calendar:
        return list(plan.basin.period_names)
    return [str(t + plan.first_period) for t in range(plan.basin.periods)]


def by_period(
    decisions: Decisions, values: Array, periods: int
) -> tuple[list[tuple[str, ...]], Array]:
    """A row for each user or link; NaN in a period where it does not exist."""
    position: dict[tuple[str, ...], int] = {}
    rows = [position.setdefault(key[:-1], len(position)) for key in decisions.keys]
    grid = np.full((len(position), periods), np.nan)
    grid[rows, decisions.period] = values
    return list(position), grid


def plan_tables(
    plan: Plan, most_rows: int | None = None, most_periods: int | None = None
) -> dict[str, Table]:
    basin, decision = plan.basin, plan.decision
    network, unit = basin.network, basin.settings.volume_unit
    periods = period_names(plan)[:most_periods]

    def table(
        first: str, labels: Sequence[str], grid: Array, show: Callable[[float], str] | None = None
    ) -> Table:
        grid = grid[:most_rows, :most_periods]
        show = show or partial(number, decimals=decimals_for(grid.ravel()))
        return [first, *periods], [
            [label, *map(show, row)] for label, row in zip(labels, grid.tolist(), strict=False)
        ]

    tables = {}
    users, release = by_period(network.releases, decision.release, basin.periods)
    if users:
        header, rows = table("user", [user_label(*key) for key in users], release)
        demand = np.nansum(
            by_period(network.releases, network.releases.maximum, basin.periods)[1], axis=1
        )
        shares = np.nansum(release, axis=1) / np.where(demand > 0, demand, np.nan)
        rows = [[*row, percent(share)] for row, share in zip(rows, shares, strict=False)]
        tables[with_unit("Declared releases", unit)] = [*header, "of demand"], rows
    links, flow = by_period(network.transfers, decision.flow, basin.periods)
    if (used := np.flatnonzero(np.nansum(flow, axis=1) > 0)).size:
        tables[with_unit("Transfers", unit)] = table(
            "link", [link_label(*links[n]) for n in used], flow[used]
        )
    mean = "Mean " if decision.inflow is None else ""
    titles = {
        "inflow": with_unit("Mean inflow" if mean else "Inflow counted on", unit),
        "chance_below": "Chance that inflow falls below that",
        "volume": with_unit(f"{mean}volume at the end of the period".capitalize(), unit),
        "spill": with_unit(f"{mean}spill".capitalize(), unit),
        "bought": with_unit("Mean water bought", unit),
        "water_value": with_unit(
            "Water value", f"{basin.settings.money_unit or 'money'} per {unit or 'unit'}"
        ),
    }
    for name, title in titles.items():
        if name in plan.paths and (name not in ("spill", "bought") or plan.paths[name].any()):
            tables[title] = table(
                "reservoir",
                network.names,
                plan.paths[name],
                percent if name == "chance_below" else None,
            )
    return tables


def plan_text(plan: Plan) -> str:
    basin = plan.basin
    lines = [f"Objective: {plan.objective:.10g}"]
    parts = " - ".join(
        f"{name.replace('_', ' ')} {part:z,.8g}" for name, part in plan.parts.items()
    )
    lines.append(f"  = {parts} {basin.settings.money_unit}".rstrip())
    lines.append(
        f"{basin.name or 'Basin'}: {plan.method} plan, {plan.status}, solved by {plan.solver}"
    )
    if plan.linearised and plan.gap is not None:
        relative = f" ({plan.gap / abs(plan.objective):.1e} relative)" if plan.objective else ""
        lines.append(
            "Smooth curves were linearised. Error bound: the optimum is at most "
            f"{plan.gap:.3g}{relative} higher."
        )
    tables = plan_tables(plan, _MOST_ROWS, _MOST_PERIODS)
    sections = ["\n".join(lines), *(layout(title, *table) for title, table in tables.items())]
    if basin.periods > _MOST_PERIODS or any(len(rows) == _MOST_ROWS for _, rows in tables.values()):
        sections.append(
            f"Tables stop at {_MOST_ROWS} rows and {_MOST_PERIODS} periods; `basinplan "
            "plan --out DIR` saves them whole."
        )
    return "\n\n".join(sections)
