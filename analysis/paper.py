"""The experiments of Chatpatanasiri and Sriburi (arXiv:0912.4798), on our example data."""

import statistics
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import basinplan
from analysis import claims
from analysis.claims import METHODS
from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import check_targets, write_files
from basinplan.reporting import style
from basinplan.reporting.promise.plan_figures import inflow_figure, release_figure
from basinplan.reporting.promise.study_figures import ACCOUNTING_NAMES, draw_sweep
from basinplan.reporting.promise.study_tables import profit_table
from basinplan.reporting.text import layout
from basinplan.simulation.outcome import ACCOUNTINGS

CASES = ("simple", "simple_cheap_risk", "ang_puang")
# For each factor: its axis, its value in ang_puang, and the values to try.
PANELS = {
    "transfer_cost": ("Transfer cost C", 0.25, [0, 0.25, 0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2]),
    "shortfall_cost": ("Shortfall cost R", 2.5, [1.25, 2, 2.5, 3.5, 5, 7.5, 10]),
    "release_value": ("Release value G", 1, [0.5, 0.75, 1, 1.5, 2, 2.4]),
    "volume_share": (
        "Initial = final volume\n(share of capacity)",
        1,
        [0.05, *np.arange(1, 11) / 10],
    ),
}
_TIMINGS = 15


def run(out: Path, samples: int, force: bool) -> None:
    check_targets([out / "claims.csv"], force)
    files: dict[str, bytes] = {}
    predicted = {name: _case(name, samples, files) for name in CASES}
    basin = basinplan.example("ang_puang")
    seconds = _time(basin, files)

    sweeps = {}
    for factor, (_, own, levels) in PANELS.items():
        table = basinplan.sweep(basin, {factor: np.array(levels) / own}, METHODS, samples=samples)
        sweeps[factor] = table.assign(level=table[factor] * own)
        files[f"sweep_{factor}.csv"] = _csv(sweeps[factor])
    files["sensitivity.png"] = style.render(_sensitivity(sweeps, basin.settings.money_unit), "png")[
        0
    ]

    verdicts = [
        (accounting, each)
        for accounting in ACCOUNTINGS
        for each in claims.judge_sweeps(sweeps, accounting)
    ]
    verdicts.append(
        ("both", claims.judge_predictions(predicted["simple"], predicted["simple_cheap_risk"]))
    )
    verdicts.append(("both", claims.judge_time(seconds)))
    header = ["accounting", "outcome", "claim", "evidence"]
    rows = [
        [kind, "held" if v.held else "DID NOT HOLD", v.claim, v.evidence] for kind, v in verdicts
    ]
    files["claims.csv"] = csv_bytes([header, *rows])
    write_files({out / name: content for name, content in files.items()}, force)
    print(
        "\n"
        + layout(
            "The paper's claims; pairs are deterministic, then stochastic", header, rows, left=4
        )
    )
    print(f"\nWrote {len(files)} tables and figures to {out}")


def _time(basin: Any, files: dict[str, bytes]) -> dict[str, float]:
    """Returns the times to build and solve, as the paper's method has no step for ties."""
    times = {}
    for work, keep_ties in (("build and solve", True), ("also break ties", False)):
        runs = [
            {m: basinplan.plan(basin, m, keep_ties=keep_ties).seconds for m in METHODS}
            for _ in range(_TIMINGS)
        ]
        times[work] = {m: statistics.median(run[m] for run in runs) for m in METHODS}
    rows = [[work, *(f"{1000 * s:.1f}" for s in each.values())] for work, each in times.items()]
    print(layout("Ang-Puang: median milliseconds", ["work", *METHODS], rows))
    files["ang_puang_milliseconds.csv"] = csv_bytes([["work", *METHODS], *rows])
    return times["build and solve"]


def _csv(table: Any) -> bytes:
    return csv_bytes([list(table), *table.to_numpy().tolist()])


def _case(name: str, samples: int, files: dict[str, bytes]) -> float:
    """Tables and figures for one example. Returns predicted over mean inflow."""
    comparison = basinplan.compare(basinplan.example(name), METHODS, samples=samples)
    plans = comparison.plans
    for accounting in ACCOUNTINGS:
        title = f"{comparison.basin.name}: {ACCOUNTING_NAMES[accounting].lower()}"
        print(layout(title, *profit_table(comparison.summary(), accounting)), end="\n\n")
    files[f"{name}_profit.csv"] = _csv(comparison.table)
    for table in ("releases", "transfers", "storage"):
        parts = (getattr(plan, table).assign(method=method) for method, plan in plans.items())
        files[f"{name}_{table}.csv"] = _csv(pd.concat(parts))
    files[f"{name}_by_reservoir.csv"] = _csv(pd.concat(map(_by_reservoir, plans.values())))
    with style.house_style():
        figures = {f"{name}_predictions.png": inflow_figure(plans["stochastic"])}
        figures |= {
            f"{name}_releases_{method}.png": release_figure(plans[method]) for method in METHODS
        }
    files |= {file: style.render(figure, "png")[0] for file, figure in figures.items()}
    return float(
        plans["stochastic"].paths["inflow"].sum() / comparison.basin.distributions.mean.sum()
    )


def _by_reservoir(plan: Any) -> Any:
    """The profit breakdown under the paper's accounting. A transfer is charged to its source."""
    network, known = plan.basin.network, plan.basin.distributions
    error = np.maximum(plan.schedule.inflow[:, :, None] - known.points, 0)
    risk: Any = sum(
        network.shortfall.cost(t, error[:, t]) * known.probability[:, t]
        for t in range(network.periods)
    )
    money = {
        name: np.bincount(kind.source, kind.curves.value(volumes), len(network.names))
        for name, kind, volumes in (
            ("release_profit", network.releases, plan.schedule.release),
            ("transfer_cost", network.transfers, plan.schedule.flow),
        )
    }
    return pd.DataFrame(
        {"method": plan.method, "reservoir": network.names, "mean_inflow": known.mean.sum(axis=1)}
        | {
            "predicted_inflow": plan.schedule.inflow.sum(axis=1),
            **money,
            "risk_cost": risk.sum(axis=1),
        }
    )


def _sensitivity(sweeps: dict[str, Any], money: str) -> Figure:
    with style.house_style():
        figure, axes = style.panels(2 * len(sweeps), 2.2, columns=len(sweeps))
        for row, accounting in enumerate(ACCOUNTINGS):
            for each, (factor, table) in zip(
                axes[row * len(sweeps) :], sweeps.items(), strict=False
            ):
                rows = table[table["accounting"] == accounting]
                draw_sweep(each, rows.assign(**{factor: rows["level"]}), factor)
                each.set_xlabel(PANELS[factor][0] if row else "")
            axes[row * len(sweeps)].set_ylabel(f"{ACCOUNTING_NAMES[accounting]}\nProfit ({money})")
        for upper, lower in zip(axes[: len(sweeps)], axes[len(sweeps) :], strict=True):
            limits = [*upper.get_ylim(), *lower.get_ylim()]
            for each in (upper, lower):
                each.set_ylim(min(limits), max(limits))
        style.shared_legend(figure, axes[0])
    return figure
