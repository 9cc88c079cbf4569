"""The report: one HTML page that needs nothing else to open."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from basinplan.basin.basin import Basin
from basinplan.errors import amount, bad_input
from basinplan.files.read import PathLike, as_basin
from basinplan.output import check_targets, write_files
from basinplan.reporting import study_tables
from basinplan.reporting.answer import answer
from basinplan.reporting.plan_figures import MOST_PANELS
from basinplan.reporting.plan_tables import plan_tables
from basinplan.reporting.study import Study, study
from basinplan.reporting.style import check_format, render
from basinplan.reporting.text import method_label
from basinplan.simulation.monte_carlo import SAMPLES

FIGURES = (
    "network",
    "releases",
    "release_shares",
    "volumes",
    "inflows",
    "profits",
    "backtest",
    "water_values",
    "caution",
)
NO_FONT = (
    "No font here has all the letters in the names, so the PNG shows boxes. Use SVG, or "
    "install one."
)
_MOST_ROWS, _MOST_PERIODS = 40, 13


def figures(
    basin: Basin | PathLike,
    method: str | None = None,
    *,
    samples: int = SAMPLES,
    backtest: bool = True,
    **options: Any,
) -> dict[str, Figure]:
    """The report's figures by name, as matplotlib Figures."""
    return study(as_basin(basin), method, samples, backtest, options).figures()


def write_report(
    basin: Basin | PathLike,
    out: PathLike,
    method: str | None = None,
    *,
    samples: int = SAMPLES,
    backtest: bool = True,
    figure_folder: PathLike | None = None,
    figure_format: str = "png",
    force: bool = False,
    say: Callable[[str], None] = lambda step: None,
    **options: Any,
) -> None:
    """Write the page, and each figure as a file too if `figure_folder` is given."""
    basin, page = as_basin(basin), Path(out)
    if page.suffix.casefold() not in (".html", ".htm"):
        raise bad_input("a report is an HTML page", "Name a .html file.", page)
    check_format(figure_format)
    pictures = (
        {name: Path(figure_folder, f"{name}.{figure_format}") for name in FIGURES}
        if figure_folder
        else {}
    )
    check_targets([page, *pictures.values()], force, basin.files)
    found = study(basin, method, samples, backtest, options, say)
    say("Drawing")
    drawn = found.figures()
    contents: dict[Path, bytes | None] = {page: _page(found, drawn).encode()}
    complete = True
    for name, path in pictures.items():
        contents[path], has_letters = (
            render(drawn[name], figure_format) if name in drawn else (None, True)
        )
        complete &= has_letters
    if not complete:
        say(NO_FONT)
    write_files(contents, force, basin.files)


def _inline(name: str, figure: Figure) -> Markup:
    """matplotlib has escaped the text. Ids get a prefix, as all the figures share one page."""
    svg = render(figure, "svg")[0].decode()
    return Markup(
        re.sub(
            r"<[^<>]*>",
            lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0]),
            svg[svg.index("<svg") :],
        )
    )


def _page(found: Study, drawn: dict[str, Figure]) -> str:
    plan, basin = found.plan, found.plan.basin
    compared = found.comparison.summary()
    tested = found.backtest.summary() if found.backtest else None
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("basinplan.reporting", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"amount": amount, "method": method_label}
    tables = plan_tables(plan, _MOST_ROWS, _MOST_PERIODS)
    is_whole = basin.periods <= _MOST_PERIODS and all(
        len(rows) < _MOST_ROWS for _, rows in tables.values()
    )
    own = {"methods": {plan.method: (tested or compared)["methods"][plan.method]}}
    return environment.get_template("report.html").render(
        basin=basin,
        settings=basin.settings,
        plan=plan,
        summary=plan.summary(),
        answer=answer(found),
        figures={name: _inline(name, figure) for name, figure in drawn.items()},
        most_panels=MOST_PANELS,
        compared=compared,
        profits={
            name: study_tables.profit_table(compared, name)
            for name in study_tables.ACCOUNTING_TITLES
        },
        service=study_tables.service_table(own, MOST_PANELS),
        tested=tested,
        backtest=tested and study_tables.backtest_table(tested),
        enlargements=found.enlargements,
        plan_tables=list(tables.items())[: bool(basin.demands) + bool(plan.decision.flow.any())]
        if is_whole
        else [],
        notes=[
            *(f"{Path(w.file).name}: {w.message}." for w in basin.warnings),
            *plan.warnings,
            *(
                f"No {method_label(name)} plan. {why}"
                for name, why in compared["infeasible"].items()
            ),
            *(tested["notes"] if tested else []),
        ],
    )
