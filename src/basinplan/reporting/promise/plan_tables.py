"""A plan as tables with a column per period."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from basinplan.arrays import Array
from basinplan.basin.network import Entries
from basinplan.basin.rows import link_label, user_label
from basinplan.errors import amount, listing
from basinplan.planning.edits.description import Edit
from basinplan.planning.plan import Plan
from basinplan.planning.plan_parts import SpillOrder
from basinplan.reporting.energy_text import energy_table
from basinplan.reporting.promise.answer import seasons_of
from basinplan.reporting.text import (
    Figures,
    Table,
    decimals_for,
    layout,
    number,
    paragraph,
    percent,
    with_unit,
)
from basinplan.simulation.ledger import GAINS

_MOST_ROWS = 40
_MOST_PERIODS = 13
_LONGEST_YEAR = 366


def period_names(plan: Plan) -> list[str]:
    """Periods beyond the first twelve months are told apart by their real year, if it is known."""
    if plan.basin.calendar:
        is_long = plan.basin.calendar.days().sum() > _LONGEST_YEAR
        return _with_years(plan) if is_long else list(plan.basin.period_names)
    return [str(t + plan.first_period) for t in range(plan.basin.periods)]


def by_period(entries: Entries, values: Array) -> tuple[list[tuple[str, ...]], Array]:
    """A row for each user or link; NaN in a period where it does not exist."""
    return list(entries.names), entries.by_owner(values, np.nan)


def plan_tables(
    plan: Plan, most_rows: int | None = None, most_periods: int | None = None
) -> dict[str, Table]:
    basin, schedule = plan.basin, plan.schedule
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
    users, release = by_period(network.releases, schedule.release)
    if users:
        header, rows = table("user", [user_label(*key) for key in users], release)
        demand = np.nansum(by_period(network.releases, network.releases.maximum)[1], axis=1)
        shares = np.nansum(release, axis=1) / np.where(demand > 0, demand, np.nan)
        rows = [[*row, percent(share)] for row, share in zip(rows, shares, strict=False)]
        tables[with_unit("Releases to promise", unit)] = [*header, "of demand"], rows
    links, flow = by_period(network.transfers, schedule.flow)
    if (used := np.flatnonzero(np.nansum(flow, axis=1) > 0)).size:
        tables[with_unit("Mean flows in operation" if plan.operated else "Transfers", unit)] = (
            table("link", [link_label(*links[n]) for n in used], flow[used])
        )
    if plan.energy:
        title = "Mean energy in operation (MWh)" if plan.operation else "Energy (MWh)"
        tables[title] = energy_table(plan.energy, periods)
    mean = "Mean " if schedule.inflow is None else ""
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
        if name not in plan.paths:
            continue
        grid = np.nan_to_num(plan.paths[name])
        # A junction holds nothing, and a row of zeros says nothing.
        is_shown = grid.any(axis=1)
        if name == "volume":
            is_shown = ~network.is_junction
        elif name == "water_value":
            is_shown |= ~network.is_junction
        shown = np.flatnonzero(is_shown)
        if len(shown):
            show = percent if name == "chance_below" else None
            tables[title] = table(
                "reservoir", [network.names[n] for n in shown], plan.paths[name][shown], show
            )
        lakes = [n for n in shown if network.names[n] in basin.levels.tables]
        if name == "volume" and lakes:
            names = [network.names[n] for n in lakes]
            levels = np.array(list(map(basin.levels.at, names, grid[lakes])))
            title = f"Level at that volume ({basin.levels.unit})"
            tables[title] = table("reservoir", names, levels, number)
    return tables


def user_table(users: Sequence[Figures]) -> Table:
    places = decimals_for(user["demand"] for user in users)
    rows = [
        [
            user_label(user["reservoir"], user["user"]),
            *(number(user[key], places) for key in ("demand", "promised", "delivered")),
            percent(user["cut_chance"]),
            number(user["cut_size"] or None, places),
        ]
        for user in users[:_MOST_ROWS]
    ]
    return [
        "user",
        "demand",
        "promised",
        "mean delivered",
        "chance of a cut",
        "mean cut, if cut",
    ], rows


def objective_lines(plan: Plan, with_parts: bool = True) -> list[str]:
    """The first is read by programs. `with_parts` adds the arithmetic."""
    basin = plan.basin
    parts = " ".join(
        f"{'+' if name in GAINS else '-'} {name.replace('_', ' ')} {part:z,.8g}"
        for name, part in plan.parts.items()
    )
    parts = parts.removeprefix("+ ")
    lines = [f"Objective: {plan.objective:.10g}"]
    if plan.assured or not basin.is_priced:
        lines.append("  the volume that is promised")
    elif plan.is_upper_bound:
        lines.append("  an upper bound, as the program runs each sequence with foresight")
    elif plan.has_foresight:
        lines.append("  not a forecast, as the program runs each sequence with foresight")
    if parts and with_parts:
        profit = f"-({parts})" if plan.is_minimised else parts
        lines.append(f"  = {profit} {basin.settings.money_unit}".rstrip())
    status = plan.status.replace("_", " ")
    lines.append(f"{basin.name or 'Basin'}: {plan.method} plan, {status}, solved by {plan.solver}")
    if plan.gap is not None and (plan.linearised or plan.status == "feasible"):
        relative = f" ({plan.gap / abs(plan.objective):.1e} relative)" if plan.objective else ""
        cause = "Smooth curves were linearised. Error bound" if plan.linearised else "Gap"
        lines.append(f"{cause}: the optimum is at most {plan.gap:.3g}{relative} better.")
    if not plan.adapts and (basin.network.may_cut | basin.network.may_top_up).any():
        lines.append(
            "This method never cuts or tops up; --method adaptive uses cut_cost and late_value."
        )
    if plan.edits:
        lines.append(paragraph([edit_sentence(plan.edits)]))
    return lines + [paragraph([note]) for note in plan.notes]


def edit_sentence(edits: Sequence[Edit]) -> str:
    """How a user's model differs from the shipped one."""
    verbs = {"added": "adds", "changed": "changes", "removed": "removes"}
    names: dict[tuple[str, str], list[str]] = {}
    for edit in edits:
        names.setdefault((edit["change"], edit["kind"]), []).append(edit["component"])
    clauses = []
    for (change, kind), components in names.items():
        usual = f"the {kind}" if len(components) == 1 else f"the {kind}s"
        what = {"bounds": "the bounds of", "objective term": "the objective in"}.get(kind, usual)
        clauses.append(f"{verbs[change]} {what} {listing(components)}")
    return f"Your model {'; '.join(clauses)}."


def _own_variables(title: str, values: dict[str, float]) -> list[str]:
    """Those that are not 0, as a user's model may have very many."""
    used = {name: level for name, level in values.items() if abs(level) > 1e-9}
    if not values:
        return []
    rows = [[name, amount(level)] for name, level in list(used.items())[:_MOST_ROWS]]
    if len(used) > _MOST_ROWS:
        rows.append([f"and {len(used) - _MOST_ROWS:,} more; --json has all", ""])
    elif len(used) < len(values):
        rows.append(["the others" if used else "all", "0"])
    return [layout(title, ["variable", "value"], rows)]


def plan_sections(plan: Plan, details: bool) -> list[str]:
    """The table that matters, or all of them."""
    tables = plan_tables(plan, _MOST_ROWS, _MOST_PERIODS)
    if not details:
        tables = {t: each for n, (t, each) in enumerate(tables.items()) if not n or "(MWh)" in t}
    sections = [layout(title, *table) for title, table in tables.items()]
    sections += _own_variables("Your model's own variables", plan.own_values)
    if plan.operated and plan.operated["users"]:
        title = with_unit("Each user's season in operation", plan.basin.settings.volume_unit)
        sections.insert(1, layout(title, *user_table(plan.operated["users"])))
    if plan.basin.periods > _MOST_PERIODS or any(
        len(rows) == _MOST_ROWS for _, rows in tables.values()
    ):
        sections.append(
            f"Tables stop at {_MOST_ROWS} rows and {_MOST_PERIODS} periods; `basinplan "
            "plan --out DIR` saves them whole."
        )
    return sections


def order_sections(plan: Plan) -> list[str]:
    """What an operator is to do in this period."""
    assert plan.this_period
    own = plan.this_period.get("own_variables", {})
    return [
        paragraph(order_sentences(plan)),
        *(layout(title, *table) for title, table in order_tables(plan).items()),
        *_own_variables(f"Your model's own variables in {_coming_period(plan)}", own),
    ]


def _with_years(plan: Plan) -> list[str]:
    whole, t = plan.whole_basin, plan.first_period - 1
    if not (whole.calendar and (year := whole.season_year(t))):
        return list(plan.basin.period_names)
    return whole.calendar.labels(year=year)[t:]


def _coming_period(plan: Plan) -> str:
    return _with_years(plan)[0] if plan.basin.calendar else f"period {plan.first_period}"


def order_sentences(plan: Plan) -> list[str]:
    now, basin = plan.this_period, plan.basin
    assert now
    unit, when = basin.settings.volume_unit, _coming_period(plan)

    def changed(key: Literal["cut", "late"]) -> str:
        return listing(
            f"{user_label(u['reservoir'], u['user'])} by {amount(u[key], unit)}"
            for u in now["users"]
            if u[key]
        )

    actions = [
        f"{verb} {who}"
        for verb, who in (("cut", changed("cut")), ("top up", changed("late")))
        if who
    ]
    sentences = [f"In {when}, {', and '.join(actions) or 'deliver what was promised'}."]
    sentences += [_spill_sentence(each, unit) for each in now.get("spills", ())[:_MOST_ROWS]]
    if now["bought"]:
        where = listing(
            f"{amount(volume, unit)} at {name}" for name, volume in now["bought"].items()
        )
        sentences.append(f"{'Buy' if now['inflow_known'] else 'Expect to buy'} {where}.")
    if not now["inflow_known"]:
        sentences.append(
            "This period's inflow was not given, so these orders allow for any, and so will later "
            "ones. Giving --inflow sharpens them."
        )
    assert plan.operated
    how = "with no cut and no water bought" if "bought" in plan.paths else "with no cut"
    ending = ", which also inform the orders." if basin.sequences else "."
    sentences.append(
        f"The rest of the promise, from {when} on, is kept {how} in "
        f"{percent(now['keep_chance'])} of {seasons_of(basin, plan.operated['seasons'])}{ending}"
    )
    if now["keep_chance"] == 0 and now["later_keep_chance"] > 0:
        sentences.append(f"After {when}, it is kept in {percent(now['later_keep_chance'])}.")
    return sentences


def _spill_sentence(spill: SpillOrder, unit: str) -> str:
    release, least, most, down_to = (
        amount(each, unit)
        for each in (spill["release"], spill["least"], spill["most"], spill["down_to"])
    )
    if least == most:
        return f"Also let {release} go from {spill['reservoir']}, to hold it to {down_to}."
    needed = f"Expect that to be {release}, and between {least} and {most}"
    if spill["chance"] < 1:
        needed = f"The chance of that is {percent(spill['chance'])}, and it may be up to {most}"
    return f"Also let go whatever would take {spill['reservoir']} above {down_to}. {needed}."


def order_tables(plan: Plan) -> dict[str, Table]:
    now, unit, when = plan.this_period, plan.basin.settings.volume_unit, _coming_period(plan)
    assert now
    places = decimals_for(
        [*(u["promised"] + u["late"] for u in now["users"]), *(f["flow"] for f in now["flows"])]
    )
    deliveries = [
        [
            user_label(u["reservoir"], u["user"]),
            *(number(u[key], places) for key in ("promised", "deliver", "cut", "late")),
        ]
        for u in now["users"]
    ]
    flows = [
        [link_label(f["from"], f["to"], f["name"]), number(f["flow"], places)] for f in now["flows"]
    ]
    # Unless the inflow is known, a spill is no figure to order, and the words say how to find it.
    known_spills = now.get("spills", []) if now["inflow_known"] else []
    spills = [[each["reservoir"], amount(each["release"])] for each in known_spills]
    tables = {
        f"Deliver in {when}": (["user", "promised", "deliver", "cut", "late"], deliveries),
        f"Send in {when}": (["link", "flow"], flows),
        f"Also let go in {when}": (["reservoir", "release"], spills),
    }
    return {with_unit(title, unit): table for title, table in tables.items() if table[1]}
