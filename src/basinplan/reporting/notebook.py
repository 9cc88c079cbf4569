"""A result in a notebook: the same summary that its command prints."""

from html import escape

from basinplan.evaluation.backtesting import Backtest
from basinplan.evaluation.comparison import Comparison
from basinplan.evaluation.running import Run
from basinplan.planning.plan import Plan
from basinplan.reporting import screens
from basinplan.reporting.run_text import run_screen


def as_text(result: Plan | Comparison | Backtest | Run) -> str:
    if isinstance(result, Run):
        text, warnings = run_screen(result), list(result.warnings)
    elif isinstance(result, Backtest):
        text, warnings = screens.backtest_screen(result), list(result.warnings)
    elif isinstance(result, Comparison):
        text, warnings = screens.comparison_screen(result), list(result.warnings)
    else:
        text, warnings = screens.plan_screen(result), list(result.warnings)
    lines = [line for line in text.splitlines() if not line.startswith("--details")]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in warnings)]).rstrip()


def as_html(result: Plan | Comparison | Backtest | Run) -> str:
    opening, _, rest = as_text(result).partition("\n\n")
    return f"<p>{escape(opening)}</p>\n<pre>{escape(rest)}</pre>"
