"""The report: study a basin, draw the figures, and write one page that needs nothing else."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack

from matplotlib.figure import Figure

from basinplan import progress
from basinplan.basin.basin import Basin
from basinplan.errors import InputError, bad_input
from basinplan.files.read import PathLike
from basinplan.limits import CANDIDATES, REPORT_YEARS
from basinplan.output import check_targets, write_files
from basinplan.parallel.executor import Executor
from basinplan.planning.options import Options, PlanOptions, lists_options, prepare
from basinplan.policies.methods import method_named
from basinplan.reporting.page import inlined
from basinplan.reporting.promise.plan_report import FIGURES, PlanReport
from basinplan.reporting.reliability.replay_figure import replay_figure
from basinplan.reporting.reliability.replay_text import replay_section
from basinplan.reporting.reliability.run_figures import RUN_FIGURES
from basinplan.reporting.reliability.run_report import RuleReport
from basinplan.reporting.style import check_format, picture_files
from basinplan.simulation.monte_carlo import SAMPLES
from basinplan.studies.promise.plan_study import Scope, study
from basinplan.studies.reliability.replaying import replay_rules
from basinplan.studies.supply.rule_study import RuleStudy


@lists_options
def figures(
    basin: Basin | PathLike,
    method: str | None = None,
    *,
    samples: int = SAMPLES,
    backtest: bool = True,
    years: int = REPORT_YEARS,
    candidates: int = CANDIDATES,
    **options: Unpack[Options],
) -> dict[str, Figure]:
    """The report's figures by name, as matplotlib Figures.

    Args:
        basin: A Basin, or the path to one.
        method: The plan to present. By default, the one that the evidence favours.
        samples: How many seasons to draw from distributions. Sequences are each run once.
        backtest: Whether to test the methods on years left out, where there is a record.
        years: The most years that the backtest runs. They are the latest.
        candidates: How many links, and how many reservoirs, to try at a larger size.
        **options: The options of `plan`.
    """
    basin, chosen = prepare(basin, options)
    scope = Scope(method, samples, backtest, years, candidates)
    with Executor().keeping_workers() as executor:
        report = _report(basin, scope, chosen, options, executor, lambda step: None)
        return report.figures() | _replayed(basin, chosen)[0] | report.last_figures()


def _replayed(
    basin: Basin, options: PlanOptions
) -> tuple[dict[str, Figure], dict[str, Any] | None]:
    """The figure and the words that set the rules beside the operations log, if there is one."""
    if not basin.operations:
        return {}, None
    try:
        found = replay_rules(basin, options)
    except InputError as refusal:
        why = f"The log could not be replayed: {refusal.problems[0].message}."
        return {}, {"answer": [(why, "")], "tables": {}, "notes": []}
    return {"replay": replay_figure(found)}, replay_section(found)


def _report(
    basin: Basin,
    scope: Scope,
    options: PlanOptions,
    given: Options,
    executor: Executor,
    say: Callable[[str], None],
) -> PlanReport | RuleReport:
    if _is_of_the_rules(basin, scope, given):
        return RuleReport(RuleStudy.of(basin, options, executor, say))
    return PlanReport(study(basin, scope, options, given, executor, say))


def _is_of_the_rules(basin: Basin, scope: Scope, options: Options) -> bool:
    """Whether the report is on a run of the rules, as it must be for a basin without prices."""
    is_for_a_plan = basin.is_priced and "reliability" not in options
    if scope.method:
        is_for_a_plan = method_named(scope.method).buys
    if is_for_a_plan:
        basin.require_prices()
        return False
    usual = Scope(scope.method)
    unused = [name for name, given in vars(scope).items() if given != getattr(usual, name)]
    taken = ("seed", "model", "data", "reliability", "no_forecast")
    unused += [name for name in options if name not in taken]
    if unused:
        flag = unused[0].replace("with_", "no_").replace("_", "-")
        raise bad_input(f"--{flag} is for a report on a plan, and this is on the rules", "Drop it.")
    return True


@lists_options
def write_report(
    basin: Basin | PathLike,
    out: PathLike,
    method: str | None = None,
    *,
    samples: int = SAMPLES,
    backtest: bool = True,
    years: int = REPORT_YEARS,
    candidates: int = CANDIDATES,
    figure_folder: PathLike | None = None,
    figure_format: str = "png",
    force: bool = False,
    say: Callable[[str], None] = lambda step: None,
    warn: Callable[[str], None] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> None:
    """Write one self-contained page that explains the plan.

    For a basin without prices, or with the method "rules" or "assured", it gives the yield, the
    allocation table and a run of the rules.

    Args:
        basin: A Basin, or the path to one.
        out: The HTML file to write.
        method: The plan to present. By default, the one that the evidence favours.
        samples: How many seasons to draw from distributions. Sequences are each run once.
        backtest: Whether to test the methods on years left out, where there is a record.
        years: The most years that the backtest runs. They are the latest.
        candidates: How many links, and how many reservoirs, to try at a larger size.
        figure_folder: Where to save each figure as a file too.
        figure_format: "png" or "svg", for those files.
        force: Whether to replace files that exist.
        say: Called with the name of each step.
        warn: Called with each warning. By default, `say` is.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to use instead.
        **options: The options of `plan`.
    """
    (basin, chosen), page, warn = prepare(basin, options), Path(out), warn or say
    if page.suffix.casefold() not in (".html", ".htm"):
        raise bad_input("a report is an HTML page", "Name a .html file.", page)
    check_format(figure_format)
    names = (*FIGURES, "yield", *RUN_FIGURES) if figure_folder else ()
    pictures = {name: Path(figure_folder or "", f"{name}.{figure_format}") for name in names}
    check_targets([page, *pictures.values()], force, basin.files)
    scope = Scope(method, samples, backtest, years, candidates)
    with Executor(workers, scheduler).keeping_workers() as executor:
        report = _report(basin, scope, chosen, options, executor, say)
        replayed, replay = _replayed(basin, chosen)
        say("Drawing")
        with progress.stage("Drawing"):
            drawn = report.figures() | replayed
            svg = inlined(drawn)
        last = report.last_figures()
        drawn, text = drawn | last, report.page(svg | inlined(last), replay)
    write_files({page: text.encode()} | picture_files(pictures, drawn, warn), force, basin.files)
