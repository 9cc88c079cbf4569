"""The report on a basin that is run by its rules. It speaks of water alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from basinplan.basin.ahead import looking_ahead
from basinplan.basin.basin import Basin
from basinplan.basin.rows import Percentage, link_label, user_label
from basinplan.errors import NoPlanError, amount
from basinplan.evaluation.allocation import start_allocation
from basinplan.evaluation.parallel import Executor
from basinplan.evaluation.running import Run, run_rules
from basinplan.evaluation.search.standard import Standard
from basinplan.evaluation.search.trials import Trials
from basinplan.evaluation.search.yields import Yield, find_yield
from basinplan.planning.options import PlanOptions
from basinplan.policies.assured.promise import RELIABILITY
from basinplan.policies.methods import UNPRICED, method_named
from basinplan.policies.rules.aims import serves_by_priority
from basinplan.reporting import run_text
from basinplan.reporting.page import filled_page, page_notes
from basinplan.reporting.run_figures import run_figures
from basinplan.reporting.screens import allocation_notes
from basinplan.reporting.search_figures import yield_figure
from basinplan.reporting.search_text import yield_answer
from basinplan.reporting.study_tables import allocation_table
from basinplan.reporting.text import Table, percent
from basinplan.simulation.monte_carlo import SAMPLES


@dataclass(frozen=True)
class RuleStudy:
    """Everything that the report shows, worked out once."""

    run: Run
    found_yield: Yield | None
    no_yield: str  # why there is none, if there is a demand
    allocation: list[dict[str, Any]]
    ahead: Basin  # with the inflow that the allocation rests on
    notes: list[str]

    @staticmethod
    def of(
        basin: Basin, options: PlanOptions, executor: Executor, say: Callable[[str], None]
    ) -> "RuleStudy":
        say("Running the rules")
        run = run_rules(basin, options, executor)
        found, no_yield, ahead = None, "", looking_ahead(basin, options.no_forecast)
        rows: list[dict[str, Any]] = []
        notes: list[str] = []
        if basin.network.releases.maximum.any():
            say("Searching for the yield")
            try:
                found = find_yield(basin, Trials(options, run.source, Standard(), executor))
            except NoPlanError as reason:
                no_yield = str(reason)
            say("Allocating from each opening storage")
            assured = method_named(UNPRICED)
            finish = start_allocation(ahead, assured, options, SAMPLES, executor)
            rows, warnings = finish()
            notes = [*ahead.inflow_used.warnings, *warnings, *assured.advice(basin)]
            if options.model and not assured.is_modelled_in(options):
                notes.append("The allocation table's promises come from the shipped assured model.")
        return RuleStudy(run, found, no_yield, rows, ahead, notes)

    def figures(self) -> dict[str, Figure]:
        drawn = {"yield": yield_figure(self.found_yield)} if self.found_yield else {}
        return drawn | run_figures(self.run)

    def page(self, svg: Mapping[str, Markup]) -> str:
        run, found, ahead = self.run, self.found_yield, self.ahead
        basin, summary, rows = run.basin, run.summary(), self.allocation
        answer = run_text.run_answer(run, summary)
        if found or self.no_yield:
            answer.insert(
                0, yield_answer(found) if found else ("There is no yield.", self.no_yield)
            )
        stated = {
            row.reliability or run.options.reliability or RELIABILITY for row in basin.demands
        }
        notes = [*run.warnings, *(found.notes if found else run.notes), *self.notes]
        return filled_page(
            "run_report.html",
            figures=svg,
            basin=basin,
            summary=summary,
            years=run_text.years_run(run),
            answer=answer,
            allocation=rows and allocation_table(rows),
            allocation_notes=[*allocation_notes(rows, ahead), *ahead.inflow_used.notes]
            if rows
            else [],
            reliabilities=" or ".join(map(percent, sorted(stated))),
            key=run_text.KEY,
            tables=run_text.run_tables(basin, summary),
            by_priority=serves_by_priority(basin),
            rules=_rule_tables(basin),
            notes=page_notes(basin, notes),
        )


def _rule_tables(basin: Basin) -> dict[str, Table]:
    """The rules as they were read, so that the authority can check them against its own."""
    priorities: dict[float, dict[str, None]] = {}
    for row in sorted((r for r in basin.demands if r.priority), key=lambda r: r.priority or 0):
        priorities.setdefault(row.priority or 0, {})[user_label(*row.key)] = None
    effects = [[r.stage, f"{r.group} at {percent(r.share)}", r.period] for r in basin.restrictions]
    effects += [
        [r.only_in, f"{link_label(*r.key)} opens", r.period] for r in basin.links if r.only_in
    ]
    curves = [
        [
            r.stage,
            r.reservoir,
            _level(r.below),
            _level(r.below if r.until is None else r.until),
            r.period,
        ]
        for r in basin.stages
    ]
    tables = {
        "Priorities": (
            ["priority", "users"],
            [[f"{p:g}", ", ".join(u)] for p, u in priorities.items()],
        ),
        "Control curves": (
            ["stage", "storage in", "starts under", "ends at", "periods"],
            _spans(basin, curves),
        ),
        "While a stage is in force": (["stage", "what changes", "periods"], _spans(basin, effects)),
    }
    return {title: table for title, table in tables.items() if table[1]}


def _level(level: float | Percentage) -> str:
    return str(level) if isinstance(level, Percentage) else amount(level)


def _spans(basin: Basin, rows: list[list[Any]]) -> list[list[str]]:
    """Each row ends with its period. Rows that differ only in periods that follow on are joined."""
    merged: list[tuple[list[str], list[int]]] = []
    for *cells, period in rows:
        if merged and period and merged[-1][0] == cells and merged[-1][1][-1:] == [period - 1]:
            merged[-1][1].append(period)
        else:
            merged.append((cells, [period] if period else []))
    names = basin.period_names
    return [
        [
            *cells,
            " to ".join(dict.fromkeys(names[t - 1] for t in periods[:1] + periods[-1:])) or "all",
        ]
        for cells, periods in merged
    ]
