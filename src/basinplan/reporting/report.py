"""The report: one HTML page that needs nothing else to open."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from basinplan import progress
from basinplan.basin.basin import Basin
from basinplan.errors import bad_input
from basinplan.evaluation.backtesting import Backtest
from basinplan.evaluation.continuous import WITH_CURVES, WITH_OWN_CURVES
from basinplan.evaluation.parallel import Executor
from basinplan.files.read import PathLike
from basinplan.limits import CANDIDATES, REPORT_YEARS
from basinplan.output import check_targets, write_files
from basinplan.planning.options import prepare
from basinplan.policies.methods import BASELINE, RULES, method_named
from basinplan.reporting import answer, study_tables
from basinplan.reporting.energy_text import energy_table, plan_energy
from basinplan.reporting.features import feature_table
from basinplan.reporting.page import filled_page, inlined, page_notes
from basinplan.reporting.plan_figures import MOST_PANELS
from basinplan.reporting.plan_tables import edit_sentence, plan_tables, user_table
from basinplan.reporting.run_figures import RUN_FIGURES
from basinplan.reporting.run_report import RuleStudy
from basinplan.reporting.screens import allocation_notes
from basinplan.reporting.study import Alternatives, Scope, Study, study
from basinplan.reporting.style import check_format, picture_files
from basinplan.reporting.text import Table, method_label, percent
from basinplan.simulation.monte_carlo import SAMPLES

FIGURES = (
    "network",
    "releases",
    "release_shares",
    "volumes",
    "inflows",
    "profits",
    "backtest",
    "record",
    "carryover",
    "water_values",
    "caution",
)
_MOST_ROWS, _MOST_PERIODS = 40, 13


def figures(
    basin: Basin | PathLike,
    method: str | None = None,
    *,
    samples: int = SAMPLES,
    backtest: bool = True,
    years: int = REPORT_YEARS,
    candidates: int = CANDIDATES,
    **options: Any,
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
        if _is_of_the_rules(basin, scope, options):
            return RuleStudy.of(basin, chosen, executor, lambda step: None).figures()
        found = study(basin, scope, chosen, options, executor)
        return found.figures() | found.wait_for_alternatives().figures(found.comparison)


def _is_of_the_rules(basin: Basin, scope: Scope, options: dict[str, Any]) -> bool:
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
    **options: Any,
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
    pictures = (
        {
            name: Path(figure_folder, f"{name}.{figure_format}")
            for name in (*FIGURES, "yield", *RUN_FIGURES)
        }
        if figure_folder
        else {}
    )
    check_targets([page, *pictures.values()], force, basin.files)
    scope = Scope(method, samples, backtest, years, candidates)
    with Executor(workers, scheduler).keeping_workers() as executor:
        if _is_of_the_rules(basin, scope, options):
            ruled = RuleStudy.of(basin, chosen, executor, say)
            drawn, svg = _drawn(ruled.figures, say)
            text = ruled.page(svg)
        else:
            found = study(basin, scope, chosen, options, executor, say)
            drawn, svg = _drawn(found.figures, say)
            others = found.wait_for_alternatives()
            last = others.figures(found.comparison)
            drawn, text = drawn | last, _page(found, others, svg | inlined(last))
    write_files({page: text.encode()} | picture_files(pictures, drawn, warn), force, basin.files)


def _drawn(
    draw: Callable[[], dict[str, Figure]], say: Callable[[str], None]
) -> tuple[dict[str, Figure], dict[str, Markup]]:
    say("Drawing")
    with progress.stage("Drawing"):
        drawn = draw()
        return drawn, inlined(drawn)


def _opening(found: Study, simulated: dict[str, Any], judged: dict[str, Any]) -> list[answer.Line]:
    """`judged` holds each method's figures on years left out, or else the simulated ones."""
    basin, tested, method = found.plan.basin, found.backtest, found.plan.method
    own = judged[found.run]
    ending = ", with carry-over curves." if basin.carryover else "."
    choice = f"Plan by the {method_label(method)} method{ending}"
    if tested:
        best, evidence = answer.evidence(tested, found.rivals)
        reason = " ".join(evidence)
        if found.is_asked and best != found.run:
            reason = f"This is the method asked for. {reason}"
        if tested.as_it_stands == WITH_OWN_CURVES:
            reason += _own_curves_verdict(tested, judged, found.run)
    elif found.is_asked:
        reason = "This is the method asked for."
    elif basin.sequences:
        reason = "This is the default. No years were left out to test it."
    else:
        reason = (
            "It did best on simulated seasons that no plan had seen. There is no record to test "
            "it on."
        )
    if found.has_new_curves:
        reason += " To adopt the curves, run basinplan carryover."
    expected = answer.profit(basin, simulated["carry_over"])
    if tested:
        worst = answer.money(basin, own["worst_profit"])
        seen = (
            f"On past years, unseen, it averaged {answer.money(basin, own['mean_profit'])}, and "
            f"{worst} in the worst."
        )
        expected = expected[0], f"{expected[1]} {seen}"
    kept = answer.keeping(basin, simulated)
    if tested:
        unseen = percent(own["promise_kept_chance"])
        kept = (
            kept[0],
            "The plan was made from those; on years left out, the method kept its promise in "
            f"{unseen}. {kept[1]}",
        )
    lines = [
        answer.promise(basin, simulated),
        (choice, reason),
        kept,
        expected,
    ]
    if found.plan.energy:
        lines.append(plan_energy(found.plan))
    figures = own if tested else simulated["carry_over"]
    if answer.has_rival(found.run, figures):
        basis = f"over {len(tested.years)} years left out" if tested else answer.sample_basis(basin)
        lines.append(answer.gain(basin, figures, basis))
    return lines


def _own_curves_verdict(tested: Backtest, judged: dict[str, Any], run: str) -> str:
    """The plan keeps the basin's own curves, so say if the record favours others."""
    verdict = " That is with the basin's own curves, which the plan uses."
    best = tested.best(name for name in judged if name.endswith(WITH_CURVES))
    gain = judged[best]["mean_profit"] - judged[run]["mean_profit"]
    if gain > 1e-6 * abs(judged[run]["mean_profit"]):
        verdict += (
            f" With curves derived from the record, {method_label(best)} earned "
            f"{answer.money(tested.basin, gain)} more a year. To adopt those, run basinplan "
            "carryover --force."
        )
    return verdict


def _brief_table(found: Study, summary: dict[str, Any]) -> Table:
    """The plan beside the baseline and the rules alone."""
    shown = (BASELINE, found.run, RULES)
    methods = {name: each for name, each in summary["methods"].items() if name in shown}
    make = study_tables.backtest_table if found.backtest else study_tables.comparison_table
    return make(summary | {"methods": methods, "ceiling": None, "perfect_foresight": {}})


def _page(found: Study, others: Alternatives, svg: dict[str, Markup]) -> str:
    plan, basin = found.plan, found.plan.basin
    compared = found.comparison.summary()
    tested = found.backtest.summary() if found.backtest else None
    tables = plan_tables(plan, _MOST_ROWS, _MOST_PERIODS)
    is_whole = basin.periods <= _MOST_PERIODS and all(
        len(rows) < _MOST_ROWS for _, rows in tables.values()
    )
    orders = sum([bool(basin.demands), bool(plan.schedule.flow.any())])  # those tables come first
    judged = (tested or compared)["methods"]
    junctions = int(basin.network.is_junction.sum())
    notes = [
        *plan.warnings,
        *(f"No {method_label(name)} plan. {why}" for name, why in compared["infeasible"].items()),
        *([edit_sentence(plan.edits)] if plan.edits else []),
        *plan.notes,
        *(found.backtest.warnings if found.backtest else ()),
        *found.notes,
        *others.notes,
    ]
    return filled_page(
        "report.html",
        figures=svg,
        basin=basin,
        settings=basin.settings,
        plan=plan,
        summary=plan.summary(),
        answer=_opening(found, compared["methods"][plan.method], judged),
        reservoirs=len(basin.reservoirs) - junctions,
        junctions=junctions,
        allocation=others.allocation and study_tables.allocation_table(others.allocation),
        allocation_notes=others.allocation and allocation_notes(others.allocation, basin),
        users=plan.operated and plan.operated["users"] and user_table(plan.operated["users"]),
        features=feature_table(plan),
        energy=plan.energy
        and energy_table(plan.energy, basin.period_names if basin.periods <= _MOST_PERIODS else ()),
        curves=found.valued.carryover and study_tables.curve_table(found.valued),
        has_new_curves=found.has_new_curves,
        seasons=answer.seasons_of(basin, max(m["seasons"] for m in compared["methods"].values())),
        paper_only=answer.paper_only(basin, compared["methods"]),
        most_panels=MOST_PANELS,
        compared=compared,
        profits={
            name: study_tables.profit_table(compared, name)
            for name in study_tables.ACCOUNTING_TITLES
        },
        service=study_tables.service_table(
            {"methods": {found.run: judged[found.run]}}, MOST_PANELS
        ),
        tested=tested,
        brief=_brief_table(found, tested or compared),
        backtest=tested and study_tables.backtest_table(tested),
        enlargements=others.enlargements,
        candidates=found.candidates,
        descriptions={name: method_named(name).description for name in compared["methods"]},
        plan_tables=list(tables.items())[:orders] if is_whole else [],
        notes=page_notes(basin, notes),
    )
