"""Comparisons and backtests as tables."""

import math
from collections.abc import Mapping
from typing import Any

from basinplan.basin.basin import Basin
from basinplan.basin.factors import is_factor
from basinplan.basin.rows import user_label
from basinplan.errors import amount
from basinplan.policies.methods import RULES, is_baseline
from basinplan.reporting.text import (
    Table,
    decimals_for,
    layout,
    method_label,
    number,
    percent,
    with_unit,
)

Summary = dict[str, Any]

ACCOUNTING_TITLES = {
    "carry_over": "Carry-over accounting: surplus stays in store, as an operator would see it",
    "paper": "The paper's accounting: every surplus is let go at once",
}
_PARTS = {
    "release_profit": "releases",
    "late_value": "late water",
    "energy_value": "energy",
    "carryover_value": "carry-over",
    "transfer_cost": "transfers",
    "cut_cost": "cuts",
    "storage_cost": "storage",
    "other_cost": "own terms",
    "risk_cost": "risk",
    "mean_profit": "profit",
    "standard_error": "std err",
}
_MOST_RESERVOIRS = 12


def _gain(figures: Summary, places: int) -> list[str]:
    if figures["difference"] is None:
        return ["-", "-"]
    low, high = (
        number(figures[f"difference_{side}"], places, signed=True) for side in ("low", "high")
    )
    return [number(figures["difference"], places, signed=True), f"{low} to {high}"]


def _gain_over_baseline(method: str, figures: Summary, places: int) -> list[str]:
    return ["baseline", ""] if is_baseline(method) else _gain(figures, places)


def profit_table(summary: Summary, accounting: str) -> Table:
    results = {
        name: each[accounting] for name, each in summary["methods"].items() if accounting in each
    }
    places = decimals_for(
        (abs(r["release_profit"]) + abs(r["mean_profit"]) for r in results.values()), 5
    )
    usual = ("release_profit", "transfer_cost", "risk_cost", "mean_profit", "standard_error")
    parts = [part for part in _PARTS if part in usual or any(r.get(part) for r in results.values())]
    rows = [
        [
            method_label(name),
            *(number(figures.get(part, 0), places) for part in parts),
            *_gain_over_baseline(name, figures, places),
            number(figures["worst_5_percent"], places),
        ]
        for name, figures in results.items()
    ]
    return [
        "plan",
        *(_PARTS[part] for part in parts),
        "gain",
        _interval_title(summary),
        "worst 5%",
    ], rows


def _interval_title(summary: Summary) -> str:
    return "95% (in-sample)" if summary["in_sample"] else "95% interval"


def methods_and_rules(summary: Mapping[str, Any]) -> Summary:
    """Each method's figures, and those of the rules where they stand apart from the methods."""
    rules = summary.get(RULES)
    return summary["methods"] | ({RULES: rules} if rules else {})


def comparison_table(summary: Summary) -> Table:
    methods = methods_and_rules(summary)
    places = decimals_for((each["carry_over"]["mean_profit"] for each in methods.values()), 5)
    water = decimals_for(each["water_promised"] for each in methods.values())
    rows = [
        [
            method_label(name),
            number(each["water_promised"], water),
            percent(each["promise_kept_chance"]),
            *(
                number(each["carry_over"][key], places)
                for key in ("mean_profit", "worst_5_percent")
            ),
            *_gain_over_baseline(name, each["carry_over"], places),
            f"{each['seasons']:,}",
        ]
        for name, each in methods.items()
    ]
    return [
        "plan",
        "promise",
        "kept",
        "profit",
        "worst 5%",
        "gain",
        _interval_title(summary),
        "seasons",
    ], rows


def service_table(summary: Summary, most: int | None = None) -> Table:
    """Reservoirs that ever buy water or cut a user, those that miss most first."""
    methods = summary["methods"]
    missed: dict[str, float] = {}
    for each in methods.values():
        for name, figures in each["reservoirs"].items():
            cuts = (u for u in each.get("users", ()) if u["reservoir"] == name)
            volume = figures["water_bought"] + sum(u["cut_chance"] * u["cut_size"] for u in cuts)
            missed[name] = max(missed.get(name, 0.0), volume)
    short = (name for name in missed if missed[name] > 1e-6 * max(missed.values()))
    shown = sorted(short, key=lambda name: -missed[name])[:most]
    results = [
        (name, method, each["reservoirs"][name])
        for name in shown
        for method, each in methods.items()
    ]
    places = decimals_for(
        (r[key] for _, _, r in results for key in ("vulnerability", "water_bought")), 3
    )
    rows = [
        [
            name,
            method_label(method),
            *(percent(r[key]) for key in ("time_reliability", "volume_reliability", "resilience")),
            *(number(r[key], places) for key in ("vulnerability", "water_bought")),
        ]
        for name, method, r in results
    ]
    return [
        "reservoir",
        "plan",
        "periods met",
        "volume met",
        "resilience",
        "vulnerability",
        "bought",
    ], rows


def service_text(summary: Summary, basin: Basin) -> str:
    header, rows = service_table(summary, _MOST_RESERVOIRS)
    if not rows:
        return "No plan ever has to buy water or cut a user."
    title = with_unit(
        "Reliability where water is bought or a user is cut", basin.settings.volume_unit
    )
    if len(rows) == _MOST_RESERVOIRS * len(summary["methods"]):
        title += f"; the {_MOST_RESERVOIRS} that miss most (--json has all)"
    return layout(title, header, rows, left=2)


def heading(basin: Basin, what: str) -> str:
    units = (("water", basin.settings.volume_unit), ("profit", basin.settings.money_unit))
    return f"{basin.name or 'Basin'}: {what}" + "".join(
        f", {kind} in {unit}" for kind, unit in units if unit
    )


def backtest_table(summary: Summary, details: bool = False) -> Table:
    methods = methods_and_rules(summary)
    places = decimals_for((each["mean_profit"] for each in methods.values()), 5)
    water = decimals_for(
        each["water_promised"] or each["water_bought"] for each in methods.values()
    )
    has_ceiling = summary.get("ceiling") is not None
    header = ["plan", "promise", "kept", "profit", "worst year", "gain", "95% interval"]
    if has_ceiling:
        header.append("to ceiling")
    if details:
        header += ["bought", "objective (≤: upper bound)"]
    rows = []
    for name, each in methods.items():
        row = [
            method_label(name),
            number(each["water_promised"], water),
            percent(each["promise_kept_chance"]),
            *(number(each[key], places) for key in ("mean_profit", "worst_profit")),
            *_gain_over_baseline(name, each, places),
        ]
        if has_ceiling:
            row.append(percent(each.get("share_of_ceiling_gap")))
        if details:
            mark = "≤ " if each.get("promised_profit_is_upper_bound") else ""
            row += [
                number(each["water_bought"], water),
                mark + number(each["promised_profit"], places),
            ]
        rows.append(row)
    best = (
        [summary["ceiling"]] if has_ceiling else list(summary.get("perfect_foresight", {}).values())
    )
    if best:
        row = ["perfect foresight", "", "", *(number(profit, places) for profit in best)]
        rows.append(row + [""] * (len(header) - len(row)))
    return header, rows


def delivery_table(rows: list[Summary], most_users: int = 8) -> Table:
    """What the rules deliver to the largest users, with a row for each opening storage."""
    by_share, groups, names = _by_opening(rows, most_users)
    places = decimals_for(row["opening_storage"] for row in rows)
    body = [
        [
            f"{share:.0%}",
            number(each[0]["opening_storage"], places),
            ", ".join(each[0]["stages"]) or "none",
            *(percent(each[n]["share"]) for (n,) in groups[:most_users]),
            number(each[0]["final_storage"], places),
        ]
        for share, each in by_share.items()
    ]
    return ["opening", "storage", "in force", *names[:most_users], "mean final storage"], body


def _by_opening(
    rows: list[Summary], most_users: int
) -> tuple[dict[float, list[Summary]], list[list[int]], list[str]]:
    """The rows of each opening storage, the users in each column, and the columns' names."""
    by_share: dict[float, list[Summary]] = {}
    for row in rows:
        by_share.setdefault(row["opening_share"], []).append(row)
    users = next(iter(by_share.values()))
    largest = sorted(sorted(range(len(users)), key=lambda n: -users[n]["demand"])[:most_users])
    groups = [[n] for n in largest]
    is_clear = len({user["user"] for user in users} - {""}) == len(users)
    names = [
        users[n]["user"] if is_clear else user_label(users[n]["reservoir"], users[n]["user"])
        for n in largest
    ]
    if others := [n for n in range(len(users)) if n not in largest]:
        groups.append(others)
        names.append("all others")
    return by_share, groups, names


def allocation_table(rows: list[Summary], most_users: int = 8) -> Table:
    """A row for each opening storage. Beyond the largest users, the rest are shown together."""
    by_share, groups, names = _by_opening(rows, most_users)
    places = decimals_for(row["opening_storage"] for row in rows)
    body = [
        [
            f"{share:.0%}",
            number(each[0]["opening_storage"], places),
            *(
                percent(
                    sum(each[n]["promised"] for n in group)
                    / (sum(each[n]["demand"] for n in group) or math.nan)
                )
                for group in groups
            ),
            percent(each[0]["promise_kept_chance"]),
            number(each[0]["final_storage"], places),
        ]
        for share, each in by_share.items()
    ]
    return ["opening", "storage", *names, "kept", "storage at end"], body


def curve_table(basin: Basin) -> Table:
    rows = sorted(basin.carryover, key=lambda row: (basin.network.index[row.reservoir], row.up_to))
    tiers: dict[str, list[str]] = {}
    for row in rows:
        tiers.setdefault(row.reservoir, []).append(f"{amount(row.value)} up to {amount(row.up_to)}")
    width = max(map(len, tiers.values()))
    body = [[name, *cells, *[""] * (width - len(cells))] for name, cells in tiers.items()]
    return ["reservoir", *(f"tier {n + 1}" for n in range(width))], body


def rolling_table(summary: Summary) -> Table:
    places = decimals_for([summary["perfect_foresight"]["mean_profit"]], 5)
    rows = [
        [
            method_label(name),
            *(number(rolling[key], places) for key in ("mean_profit", "worst_profit")),
            *_gain(rolling, places),
            percent(rolling["release_moved_share"]),
        ]
        for name, each in summary["methods"].items()
        if (rolling := each.get("rolling"))
    ]
    return [
        "plan",
        "realised",
        "worst year",
        "gain over fixed",
        "95% interval",
        "releases moved",
    ], rows


def sweep_text(rows: list[Summary], basin: Basin) -> str:
    factors = [name for name in rows[0] if is_factor(name)]
    places = decimals_for((row["mean_profit"] for row in rows), 5)
    columns = list(dict.fromkeys((row["method"], row["accounting"]) for row in rows))
    grid: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        cell = number(row["mean_profit"], places) if row["status"] == "optimal" else row["status"]
        grid.setdefault(tuple(f"{row[name]:.10g}" for name in factors), []).append(cell)
    header = [*factors, *(method_label(method) for method, _ in columns)]
    below = [*[""] * len(factors), *(accounting.replace("_", "-") for _, accounting in columns)]
    body = [below, *([*point, *cells] for point, cells in grid.items())]
    return layout(heading(basin, "mean profit by accounting"), header, body, left=len(factors))
