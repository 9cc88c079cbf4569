"""A result in a notebook: the same summary that its command prints. A basin is drawn."""

from collections.abc import Callable
from html import escape
from typing import Any

from basinplan.basin.basin import Basin
from basinplan.planning.plan import Plan
from basinplan.reporting.month.outlook_text import outlook_screen
from basinplan.reporting.promise import screens
from basinplan.reporting.reliability.replay_text import replay_screen
from basinplan.reporting.reliability.run_text import run_screen
from basinplan.reporting.supply import search_text
from basinplan.reporting.supply.side_by_side_text import side_by_side_screen
from basinplan.studies.month.season_outlook import SeasonOutlook
from basinplan.studies.promise.backtesting import Backtest
from basinplan.studies.promise.comparison import Comparison, against_baseline
from basinplan.studies.reliability.replay import Replay
from basinplan.studies.reliability.running import Run
from basinplan.studies.supply.side_by_side import SideBySide
from basinplan.studies.supply.sizes import Size
from basinplan.studies.supply.tuning import Tuning
from basinplan.studies.supply.yields import Yield

_SCREENS: dict[type, Callable[[Any], str]] = {
    Plan: lambda plan: screens.plan_screen(plan, against_baseline(plan)),
    Comparison: screens.comparison_screen,
    Backtest: screens.backtest_screen,
    Run: run_screen,
    Replay: replay_screen,
    SeasonOutlook: outlook_screen,
    Yield: search_text.yield_screen,
    Size: search_text.size_screen,
    Tuning: search_text.tuning_screen,
    SideBySide: side_by_side_screen,
}


def as_text(result: Any) -> str:
    text = _SCREENS[type(result)](result)
    lines = [line for line in text.splitlines() if not line.startswith("--details")]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in result.warnings)]).rstrip()


def side_by_side_figure(found: SideBySide) -> Any:
    from basinplan.reporting.supply import side_by_side_figure

    return side_by_side_figure.side_by_side_figure(found)


def _basin_html(basin: Basin) -> str:
    from basinplan.reporting.page import inlined
    from basinplan.reporting.promise.network_figure import network_figure
    from basinplan.reporting.style import house_style

    name = f"network-{basin.digest[:8]}"  # several may share the notebook's page
    with house_style():
        picture = inlined({name: network_figure(basin)})[name]
    warnings = "".join(f"<p>Warning: {escape(str(each))}</p>" for each in basin.warnings)
    return f"<p>{escape(repr(basin)[1:-1])}</p>\n{picture}\n{warnings}"


def as_html(result: Any) -> str:
    if isinstance(result, Basin):
        return _basin_html(result)
    opening, _, rest = as_text(result).partition("\n\n")
    return f"<p>{escape(opening)}</p>\n<pre>{escape(rest)}</pre>"
