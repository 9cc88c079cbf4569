"""The report on a basin that is run by its rules. It speaks of water alone."""

from collections.abc import Mapping
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from basinplan.basin.basin import Basin
from basinplan.basin.rows import Named, Percentage, link_label, user_label
from basinplan.errors import amount
from basinplan.policies.assured.hold_back import RELIABILITY
from basinplan.policies.rules.objectives import serves_by_priority
from basinplan.reporting.formula_text import uses_table
from basinplan.reporting.page import filled_page, page_notes
from basinplan.reporting.promise.answer import seasons_of
from basinplan.reporting.promise.screens import allocation_notes
from basinplan.reporting.promise.study_tables import allocation_table, delivery_table
from basinplan.reporting.reliability import run_text
from basinplan.reporting.reliability.run_figures import run_figures
from basinplan.reporting.supply.search_figures import yield_figure
from basinplan.reporting.supply.search_text import yield_answer
from basinplan.reporting.text import Table, percent
from basinplan.studies.supply.rule_study import RuleStudy


class RuleReport:
    """The figures and the page for a study of the rules."""

    def __init__(self, study: RuleStudy) -> None:
        self.study = study

    def figures(self) -> dict[str, Figure]:
        found = self.study.found_yield
        return ({"yield": yield_figure(found)} if found else {}) | run_figures(self.study.run)

    def last_figures(self) -> dict[str, Figure]:
        return {}

    def _allocation(self) -> dict[str, Any]:
        rows, ahead, options = self.study.allocation, self.study.ahead, self.study.run.options
        if not rows:
            return {"allocation": None}
        usual = options.reliability or RELIABILITY
        if ahead.stages:
            table = delivery_table(rows)
            lead = "What the rules deliver in a season, from each opening storage."
            notes = [
                f"Each user gets at least that share of its demand in {percent(usual)} of "
                f"{seasons_of(ahead, rows[0]['seasons'])}. Opening is the share of the storage "
                "above dead, and the stages are those in force as the season opens."
            ]
        else:
            stated = sorted({row.reliability or usual for row in ahead.demands})
            table, notes = allocation_table(rows), allocation_notes(rows, ahead)
            lead = (
                "What can be promised from each opening storage, and delivered in "
                f"{' or '.join(map(percent, stated))} of years. This table alone is of a promise "
                "that is kept: the rules on the rest of this page ration nobody in advance."
            )
        notes += ahead.inflow_used.notes
        return {"allocation": table, "allocation_lead": lead, "allocation_notes": notes}

    def page(self, svg: Mapping[str, Markup], replay: Mapping[str, Any] | None) -> str:
        run, found = self.study.run, self.study.found_yield
        basin, summary = run.basin, run.summary()
        answer = run_text.run_answer(run, summary)
        if found or self.study.no_yield:
            answer.insert(
                0, yield_answer(found) if found else ("There is no yield.", self.study.no_yield)
            )
        notes = [*run.warnings, *(found.notes if found else run.notes), *self.study.notes]
        return filled_page(
            "run_report.html",
            figures=svg,
            replay=replay,
            basin=basin,
            summary=summary,
            years=run_text.years_run(run),
            answer=answer,
            **self._allocation(),
            key=run_text.KEY,
            tables=run_text.run_tables(basin, summary),
            by_priority=serves_by_priority(basin),
            rules=_rule_tables(basin),
            notes=page_notes(basin, notes),
        )


def _rule_tables(basin: Basin) -> dict[str, Table]:
    """The rules as they were read, so that the authority can check them against its own."""
    priorities: dict[float, dict[str, None]] = {}
    ranked = [(row.priority, user_label(*row.key)) for row in basin.demands]
    ranked += [(row.priority, f"the minimum of {link_label(*row.key)}") for row in basin.links]
    ranked += [(row.priority, f"the target of {row.name}") for row in basin.reservoirs]
    for priority, name in sorted(
        (each for each in ranked if each[0]), key=lambda each: each[0] or 0
    ):
        priorities.setdefault(priority or 0, {})[name] = None
    effects = [
        [
            r.stage or "always",
            f"{r.group} at {r.share if isinstance(r.share, Named) else percent(r.share)}",
            r.period,
        ]
        for r in basin.restrictions
    ]
    formulas = [[r.name, r.text, r.period] for r in basin.formulas]
    effects += [
        [r.only_in, f"{link_label(*r.key)} opens", r.period] for r in basin.links if r.only_in
    ]
    curves = [
        [
            r.stage + (f" (for at least {r.at_least:g} periods)" if r.at_least > 1 else ""),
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
            ["stage", "watches", "starts under", "ends at", "periods"],
            _spans(basin, curves),
        ),
        "While a stage is in force": (["stage", "what changes", "periods"], _spans(basin, effects)),
        "Formulas": (["name", "formula", "periods"], _spans(basin, formulas)),
        "Where formulas and series are used": uses_table(basin),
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
