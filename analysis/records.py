"""Backtests of every method on basins with a record."""

from pathlib import Path

import basinplan
from basinplan.planning.options import METHODS
from basinplan.reporting import console
from basinplan.reporting.study_tables import backtest_text
from basinplan.reporting.text import decimals_for, layout, method_label, number
from basinplan.solving.discovery import BUNDLED


def run(path: Path, ties: bool) -> None:
    basin = basinplan.read_basin(path)
    tested = basinplan.backtest(basin, METHODS, progress=console.progress)
    summary = tested.summary()
    console.warn(tested.notes)
    print(backtest_text(summary, basin), end="\n\n")
    methods = summary["methods"]
    for name, figures in methods.items():
        if name != "deterministic":
            verdict = "cannot be told apart from"
            if figures["difference_low"] > 0 or figures["difference_high"] < 0:
                verdict = "beats" if figures["difference"] > 0 else "loses to"
            print(f"The {method_label(name)} plan {verdict} the deterministic one, at 95%.")
    if ties:
        places = decimals_for([methods["deterministic"]["mean_profit"]], 5)
        keys = ("promised_profit", "mean_profit")
        rows = [["basinplan's rules", *(number(methods["deterministic"][k], places) for k in keys)]]
        for solver in BUNDLED:
            own = basinplan.backtest(basin, ["deterministic"], solver=solver, keep_ties=True)
            figures = own.summary()["methods"]["deterministic"]
            rows.append([solver, *(number(figures[key], places) for key in keys)])
        header = ["ties broken by", "promised", "realised"]
        print("\n" + layout("Equally optimal deterministic plans", header, rows))
    print()
