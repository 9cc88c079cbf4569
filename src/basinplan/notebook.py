"""A result in a notebook: the same summary that its command prints."""

from collections.abc import Callable
from html import escape
from typing import Any

from basinplan.evaluation.backtesting import Backtest
from basinplan.evaluation.comparison import Comparison, against_baseline
from basinplan.evaluation.running import Run
from basinplan.evaluation.search.sizes import Size
from basinplan.evaluation.search.tuning import Tuning
from basinplan.evaluation.search.yields import Yield
from basinplan.evaluation.season_outlook import SeasonOutlook
from basinplan.planning.plan import Plan
from basinplan.reporting import screens, search_text
from basinplan.reporting.outlook_text import outlook_screen
from basinplan.reporting.run_text import run_screen

_SCREENS: dict[type, Callable[[Any], str]] = {
    Plan: lambda plan: screens.plan_screen(plan, against_baseline(plan)),
    Comparison: screens.comparison_screen,
    Backtest: screens.backtest_screen,
    Run: run_screen,
    SeasonOutlook: outlook_screen,
    Yield: search_text.yield_screen,
    Size: search_text.size_screen,
    Tuning: search_text.tuning_screen,
}


def as_text(result: Any) -> str:
    text = _SCREENS[type(result)](result)
    lines = [line for line in text.splitlines() if not line.startswith("--details")]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in result.warnings)]).rstrip()


def as_html(result: Any) -> str:
    opening, _, rest = as_text(result).partition("\n\n")
    return f"<p>{escape(opening)}</p>\n<pre>{escape(rest)}</pre>"
