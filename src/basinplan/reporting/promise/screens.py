"""What each command prints: a few sentences, the one table that matters, then any details."""

import math
from collections.abc import Iterable

from basinplan.basin.basin import Basin
from basinplan.planning.plan import Plan
from basinplan.policies.methods import method_named
from basinplan.reporting.energy_text import plan_energy
from basinplan.reporting.promise import answer, plan_tables, promise_text, study_tables
from basinplan.reporting.promise.study_tables import ACCOUNTING_TITLES, heading
from basinplan.reporting.text import (
    decimals_for,
    layout,
    method_label,
    number,
    paragraph,
    with_unit,
)
from basinplan.studies.promise.backtesting import Backtest
from basinplan.studies.promise.comparison import Comparison

_MORE = "--details shows {}."
_SAME_PROFIT = 1e-4  # as a share


def plan_screen(plan: Plan, compared: Comparison | None, details: bool = False) -> str:
    """`compared` is what `against_baseline` gives for the plan."""
    if plan.this_period:
        sections = plan_tables.order_sections(plan)
        rest = (
            plan_tables.plan_sections(plan, True)
            if details
            else [_MORE.format("the rest of the season")]
        )
        from_the_log = (note for note in plan.notes if note.startswith("The volumes "))
        if notes := (*from_the_log, *plan.whole_basin.inflow_used.notes):
            sections.append(paragraph(notes))
        return "\n\n".join(sections + rest)
    if plan.assured or not plan.basin.is_priced:
        return _promise_screen(plan, details)
    closing = plan_tables.objective_lines(plan, with_parts=details)
    if not compared:  # the notes below say why
        promised = answer.water(plan.basin, plan.schedule.release.sum())
        opening = f"Promise {promised}. This plan was not simulated."
    else:
        opening = paragraph(answer.plan_answer(compared, plan.method))
        closing[:0] = _why_the_objective_differs(plan, compared)
    if plan.energy:
        opening += "\n\n" + paragraph(answer.joined(plan_energy(plan)))
    if not details:
        closing.append(_MORE.format("flows, volumes, water values and the parts of the objective"))
    return "\n\n".join([opening, *plan_tables.plan_sections(plan, details), "\n".join(closing)])


def _why_the_objective_differs(plan: Plan, compared: Comparison) -> list[str]:
    expected = compared.outcomes[plan.method].profit["carry_over"].mean
    why = method_named(plan.method).objective_note
    if not why or math.isclose(expected, plan.profit, rel_tol=_SAME_PROFIT):
        return []
    figure = answer.money(plan.basin, expected)
    lead = f"The profit to expect, {figure}, comes from simulating the plan."
    return [paragraph([lead, "The objective below is what the solver optimised.", why])]


def _promise_screen(plan: Plan, details: bool) -> str:
    sections = [paragraph(promise_text.plan_opening(plan))]
    if plan.energy:
        sections.append(paragraph(answer.joined(plan_energy(plan))))
    if plan.assured:
        title = with_unit("The assured promise", plan.basin.settings.volume_unit)
        sections.append(layout(title, *promise_text.assured_table(plan)))
    if details or not plan.assured:
        sections += plan_tables.plan_sections(plan, details)
    closing = plan_tables.objective_lines(plan, with_parts=details)
    if not details:
        closing.append(_MORE.format("each period's releases, flows and volumes"))
    return "\n\n".join([*sections, "\n".join(closing)])


def _unpriced_screen(basin: Basin, summary: dict, among: str, notes: Iterable[str]) -> str:
    title = with_unit("Each user's mean season", basin.settings.volume_unit)
    sections = [
        paragraph(promise_text.study_opening(basin, summary, among)),
        layout(title, *promise_text.study_table(summary), left=2),
        *(paragraph([note]) for note in notes),
    ]
    return "\n\n".join(sections)


def _notes(notes: tuple[str, ...], more: str, details: bool) -> list[str]:
    lines = [note if "\n" in note else paragraph([note]) for note in notes]
    if not details:
        lines.append(_MORE.format(more))
    return ["\n".join(lines)] if lines else []


def _user_sections(methods: dict, unit: str) -> list[str]:
    return [
        layout(
            with_unit(f"Each user's season under {method_label(name)} operation", unit),
            *plan_tables.user_table(each["users"]),
        )
        for name, each in methods.items()
        if each.get("users")
    ]


def comparison_screen(comparison: Comparison, details: bool = False) -> str:
    basin, summary = comparison.basin, comparison.summary()
    if not basin.is_priced:
        seasons = answer.seasons_of(basin, next(iter(comparison.outcomes.values())).seasons)
        notes = [note for note in comparison.notes if note not in comparison.warnings]
        return _unpriced_screen(basin, summary, seasons, notes)
    sections = [paragraph(answer.comparison_answer(comparison))] if summary["methods"] else []
    sections.append(
        layout(heading(basin, "carry-over accounting"), *study_tables.comparison_table(summary))
    )
    if details:
        for accounting, title in ACCOUNTING_TITLES.items():
            header, rows = study_tables.profit_table(summary, accounting)
            if rows:
                sections.append(layout(title, header, rows))
        sections += _user_sections(summary["methods"], basin.settings.volume_unit)
        sections.append(study_tables.service_text(summary, basin))
    notes = [f"No {method_label(name)} plan. {why}" for name, why in summary["infeasible"].items()]
    if ceiling := summary["perfect_foresight"]:
        places = decimals_for([ceiling["mean_profit"]], 5)
        error = (
            ""
            if basin.sequences
            else (
                f" (std err {number(ceiling['standard_error'], places)}, {ceiling['samples']:,} "
                "seasons)"
            )
        )
        notes.append(
            f"Perfect foresight would earn {number(ceiling['mean_profit'], places)}{error}."
        )
    if len({each["seasons"] for each in summary["methods"].values()}) > 1:
        notes.append(
            "Operation was run on fewer seasons, so go by the gains: for each gain, both methods "
            "are compared on the same seasons."
        )
    notes += [note for note in comparison.notes if note not in comparison.warnings]
    return "\n\n".join(
        sections
        + _notes(
            tuple(notes), "the parts of profit, the paper's accounting and reliability", details
        )
    )


def backtest_screen(tested: Backtest, details: bool = False) -> str:
    basin, summary = tested.basin, tested.summary()
    if not basin.is_priced:
        return _unpriced_screen(basin, summary, promise_text.tested_years(summary), tested.notes)
    what = f"{summary['years']} years {'in order' if tested.is_continuous else 'left out'}"
    sections = [
        paragraph(answer.backtest_answer(tested, summary["methods"])),
        layout(heading(basin, what), *study_tables.backtest_table(summary, details)),
    ]
    if any("rolling" in each for each in summary["methods"].values()):
        sections.append(layout("Re-planning every period", *study_tables.rolling_table(summary)))
    if details:
        operated = {
            n: each for n, each in summary["methods"].items() if tested.seasons[n][0].adapts
        }
        sections += _user_sections(operated, basin.settings.volume_unit)
        sections.append(study_tables.service_text(summary, basin))
    return "\n\n".join(sections + _notes(tested.notes, "purchases, cuts and reliability", details))


def allocation_notes(rows: list[dict], basin: Basin) -> list[str]:
    is_ruled = "reserve_chance" in rows[0]
    kept = "that all of it is delivered" if is_ruled else "of no cut and no purchase"
    notes = [
        "Each user's column is the share of its demand to promise. Opening is the share of the "
        f"storage above dead. Kept is the chance {kept}, in "
        f"{answer.seasons_of(basin, rows[0]['seasons'])}"
        + (", which the plans were made from." if basin.sequences else ".")
    ]
    if is_ruled:
        return [promise_text.reserve_sentence(basin), *notes]
    if not basin.carryover:
        notes.append(
            "Every row aims at the same final volumes; `basinplan carryover` would let them vary."
        )
    if any(row["forced"] for row in rows):
        notes.append(
            "From the lowest storages the limits can be met only by planning to buy water."
        )
    return notes


def allocation_screen(rows: list[dict], basin: Basin, notes: list[str]) -> str:
    title = with_unit("What to promise from each opening storage", basin.settings.volume_unit)
    return (
        layout(title, *study_tables.allocation_table(rows))
        + "\n\n"
        + paragraph(allocation_notes(rows, basin) + notes)
    )
