"""Comparisons and backtests as tables."""

from typing import Any

from basinplan.basin.basin import Basin
from basinplan.basin.changes import FACTORS
from basinplan.reporting.text import (
    Table,
    decimals_for,
    layout,
    method_label,
    number,
    percent,
    with_unit,
)
from basinplan.simulation.monte_carlo import BASELINE

Summary = dict[str, Any]

ACCOUNTING_TITLES = {
    "paper": "The paper's accounting: every surplus is let go at once",
    "carry_over": "Carry-over accounting: surplus stays in store, as an operator would see it",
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
    return ["baseline", ""] if method == BASELINE else _gain(figures, places)


def profit_table(summary: Summary, accounting: str) -> Table:
    results = {
        name: each[accounting] for name, each in summary["methods"].items() if accounting in each
    }
    places = decimals_for(
        (abs(r["release_profit"]) + abs(r["mean_profit"]) for r in results.values()), 5
    )
    parts = ("release_profit", "transfer_cost", "risk_cost", "mean_profit", "standard_error")
    rows = [
        [
            method_label(name),
            *(number(figures[part], places) for part in parts),
            *_gain_over_baseline(name, figures, places),
            number(figures["worst_5_percent"], places),
        ]
        for name, figures in results.items()
    ]
    return [
        "plan",
        "releases",
        "transfers",
        "risk",
        "profit",
        "std err",
        "gain",
        "95% interval",
        "worst 5%",
    ], rows


def service_table(summary: Summary, most: int | None = None) -> Table:
    """Reservoirs that ever buy water, those that buy most first."""
    methods = summary["methods"]
    names = next(iter(methods.values()))["reservoirs"]
    bought = {
        name: max(m["reservoirs"][name]["water_bought"] for m in methods.values()) for name in names
    }
    shown = sorted(
        (n for n in names if bought[n] > 1e-6 * max(bought.values())), key=lambda n: -bought[n]
    )[:most]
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


def _service_text(summary: Summary, basin: Basin) -> str:
    header, rows = service_table(summary, _MOST_RESERVOIRS)
    if not rows:
        return "No plan ever has to buy water."
    title = with_unit("Reliability where water is bought", basin.settings.volume_unit)
    if len(rows) == _MOST_RESERVOIRS * len(summary["methods"]):
        title += f"; the {_MOST_RESERVOIRS} that buy most (--json has all)"
    return layout(title, header, rows, left=2)


def _heading(basin: Basin, what: str) -> str:
    money = basin.settings.money_unit
    return f"{basin.name or 'Basin'}: {what}" + (f", profit in {money}" if money else "")


def comparison_text(summary: Summary, basin: Basin) -> str:
    sections = [
        _heading(basin, f"{summary['samples']:,} seasons drawn with seed {summary['seed']}")
    ]
    for accounting, title in ACCOUNTING_TITLES.items():
        header, rows = profit_table(summary, accounting)
        sections += [layout(title, header, rows)] * bool(rows)
    if ceiling := summary["perfect_foresight"]:
        places = decimals_for([ceiling["mean_profit"]], 5)
        sections.append(
            f"The ceiling, with perfect foresight: {number(ceiling['mean_profit'], places)} "
            f"(std err {number(ceiling['standard_error'], places)}, {ceiling['samples']:,} seasons)"
        )
    sections.append(_service_text(summary, basin))
    sections += [
        f"No {method_label(name)} plan. {why}" for name, why in summary["infeasible"].items()
    ]
    return "\n\n".join(sections)


def backtest_table(summary: Summary) -> Table:
    methods, ceiling = summary["methods"], summary["perfect_foresight"]
    places = decimals_for([ceiling["mean_profit"]], 5)
    water = decimals_for(
        each["water_promised"] or each["water_bought"] for each in methods.values()
    )
    rows = [
        [
            method_label(name),
            *(
                number(each[key], places)
                for key in ("promised_profit", "mean_profit", "worst_profit")
            ),
            *_gain_over_baseline(name, each, places),
            *(number(each[key], water) for key in ("water_promised", "water_bought")),
        ]
        for name, each in methods.items()
    ]
    rows.append(
        [
            "perfect foresight",
            "",
            *(number(profit, places) for profit in ceiling.values()),
            *[""] * 4,
        ]
    )
    return [
        "plan",
        "promised",
        "realised",
        "worst year",
        "gain",
        "95% interval",
        "water promised",
        "bought",
    ], rows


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


def backtest_text(summary: Summary, basin: Basin) -> str:
    sections = [
        layout(
            _heading(basin, f"{summary['years']} years, each planned from the others"),
            *backtest_table(summary),
        )
    ]
    header, rows = rolling_table(summary)
    sections += [layout("Re-planning every period", header, rows)] * bool(rows)
    return "\n\n".join([*sections, _service_text(summary, basin)])


def sweep_text(rows: list[Summary], basin: Basin) -> str:
    factors = [name for name in rows[0] if name in FACTORS]
    places = decimals_for((row["mean_profit"] for row in rows), 5)
    columns = list(dict.fromkeys((row["method"], row["accounting"]) for row in rows))
    grid: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        cell = number(row["mean_profit"], places) if row["status"] == "optimal" else row["status"]
        grid.setdefault(tuple(f"{row[name]:.10g}" for name in factors), []).append(cell)
    header = [*factors, *(method_label(method) for method, _ in columns)]
    below = [*[""] * len(factors), *(accounting.replace("_", "-") for _, accounting in columns)]
    body = [below, *([*point, *cells] for point, cells in grid.items())]
    return layout(_heading(basin, "mean profit by accounting"), header, body, left=len(factors))
