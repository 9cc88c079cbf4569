"""The report on a plan."""

from collections.abc import Mapping
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from basinplan.policies.methods import BASELINE, RULES, method_named
from basinplan.reporting.energy_text import energy_table, plan_energy
from basinplan.reporting.page import filled_page, page_notes
from basinplan.reporting.promise import (
    answer,
    plan_figures,
    record_figures,
    study_figures,
    study_tables,
)
from basinplan.reporting.promise.features import feature_table
from basinplan.reporting.promise.network_figure import network_figure
from basinplan.reporting.promise.plan_figures import MOST_PANELS
from basinplan.reporting.promise.plan_tables import edit_sentence, plan_tables, user_table
from basinplan.reporting.promise.screens import allocation_notes
from basinplan.reporting.style import house_style
from basinplan.reporting.text import Table, method_label, percent
from basinplan.studies.promise.backtesting import Backtest
from basinplan.studies.promise.continuous import WITH_CURVES, WITH_OWN_CURVES
from basinplan.studies.promise.plan_study import Alternatives, Study
from basinplan.studies.promise.verdict import Verdict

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


class PlanReport:
    """The figures and the page for a study of a plan."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def figures(self) -> dict[str, Figure]:
        study, plan = self.study, self.study.plan
        users = len(plan.basin.network.releases.names)
        with house_style():
            figures = {"network": network_figure(plan.basin, plan.schedule.flow)}
            if users:
                figures["releases"] = plan_figures.release_figure(plan)
            if users > MOST_PANELS:
                figures["release_shares"] = plan_figures.share_figure(plan)
            figures["volumes"] = plan_figures.volume_figure(plan, study.fan)
            figures["inflows"] = plan_figures.inflow_figure(plan)
            figures["profits"] = study_figures.profit_figure(study.comparison)
            if study.backtest:
                figures["backtest"] = study_figures.backtest_figure(study.backtest)
            if study.backtest and study.backtest.curves:
                figures["record"] = record_figures.record_figure(study.backtest)
            if (valued := study.valued).carryover:
                figures["carryover"] = record_figures.curve_figure(valued)
            figures["water_values"] = plan_figures.water_value_figure(plan)
        return figures

    def last_figures(self) -> dict[str, Figure]:
        """Those that wait for the workers, so the others can be drawn while they finish."""
        if not (frontier := self.study.alternatives.frontier):
            return {}
        with house_style():
            return {"caution": study_figures.frontier_figure(frontier, self.study.comparison)}

    def page(self, svg: Mapping[str, Markup], replay: Mapping[str, Any] | None) -> str:
        return _page(self.study, self.study.alternatives, svg, replay)


def _opening(found: Study, simulated: dict[str, Any], judged: dict[str, Any]) -> list[answer.Line]:
    """`judged` holds each method's figures on years left out, or else the simulated ones."""
    basin, tested, method = found.plan.basin, found.backtest, found.plan.method
    own = judged[found.run]
    ending = ", with carry-over curves." if basin.carryover else "."
    choice = f"Plan by the {method_label(method)} method{ending}"
    if tested:
        best = tested.best(found.rivals)
        verdicts = {run: Verdict.of(tested, run, found.rivals) for run in (best, found.run)}
        reason = " ".join(answer.evidence(tested, verdicts[best]))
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
    if tested:
        basis = f"over {len(tested.years)} years left out"
        lines += answer.tested_gain(basin, verdicts[found.run], basis)
    elif answer.has_rival(found.run, simulated["carry_over"]):
        lines.append(answer.gain(basin, simulated["carry_over"], answer.sample_basis(basin)))
    return lines


def _own_curves_verdict(tested: Backtest, judged: dict[str, Any], run: str) -> str:
    """The plan keeps the basin's own curves, so say if the record favours others."""
    verdict = " That is with the basin's own curves, which the plan uses."
    best = tested.best(name for name in judged if name.endswith(WITH_CURVES))
    gain = Verdict.of(tested, best, [run]).gains[run]
    if gain.mean > 1e-6 * abs(judged[run]["mean_profit"]):
        doubt = "" if gain.is_clear else ", which may be chance"
        verdict += (
            f" With curves derived from the record, {method_label(best)} earned "
            f"{answer.money(tested.basin, gain.mean)} more a year{doubt}. To adopt those, run "
            "basinplan carryover --force."
        )
    return verdict


def _brief_table(found: Study, summary: dict[str, Any]) -> Table:
    """The plan beside the baseline and the rules alone."""
    shown = (BASELINE, found.run, RULES)
    methods = {name: each for name, each in summary["methods"].items() if name in shown}
    make = study_tables.backtest_table if found.backtest else study_tables.comparison_table
    return make(summary | {"methods": methods, "ceiling": None, "perfect_foresight": {}})


def _page(
    found: Study, others: Alternatives, svg: Mapping[str, Markup], replay: Mapping[str, Any] | None
) -> str:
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
        replay=replay,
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
