"""Backtests of every method on basins with a record."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import basinplan
from basinplan.policies.methods import NAMES
from basinplan.progress import watched_by
from basinplan.reporting.progress_bar import ProgressBar
from basinplan.reporting.promise.screens import backtest_screen
from basinplan.reporting.text import decimals_for, layout, number
from basinplan.solving.discovery import BUNDLED

CUT, LATE = 1.5, 0.5  # times each user's value, in the priced run


def run(path: Path, left_out: bool, ties: bool) -> None:
    with watched_by(ProgressBar()):
        _study(basinplan.read_basin(path), left_out, ties)


def _study(basin: basinplan.Basin, left_out: bool, ties: bool) -> None:
    tested = basinplan.backtest(basin, ["stochastic", "scenario", "adaptive"], continuous=True)
    print(backtest_screen(tested), end="\n\n")
    demands = (
        replace(row, cut_cost=CUT * row.value, late_value=LATE * row.value)
        for row in basin.demands
        if row.value is not None
    )
    priced = replace(basin, demands=tuple(demands))
    print(f"With cuts at {CUT} and late water at {LATE} times each value:")
    print(
        backtest_screen(basinplan.backtest(priced, ["adaptive"], continuous=True)),
        end="\n\n",
    )
    if left_out:
        print(
            backtest_screen(basinplan.backtest(basin, NAMES), details=True),
            end="\n\n",
        )
    if ties:
        choices: dict[str, dict[str, Any]] = {"basinplan's rules": {}} | {
            name: {"solver": name, "keep_ties": True} for name in BUNDLED
        }
        means = {
            name: [
                basinplan.backtest(basin, ["deterministic"], continuous=in_order, **options)
                .profits("deterministic")
                .mean()
                for in_order in (True, False)
            ]
            for name, options in choices.items()
        }
        places = decimals_for(means["highs"], 5)
        rows = ([name, *(number(mean, places) for mean in each)] for name, each in means.items())
        header = ["ties broken by", "continuous", "each year alone"]
        print(layout("Equally optimal deterministic plans", header, rows), end="\n\n")
