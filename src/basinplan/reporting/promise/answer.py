"""The answer in plain words: what to promise, how likely it is to be kept, and what it gains."""

import math
from collections.abc import Collection

import numpy as np

from basinplan.basin.basin import Basin
from basinplan.basin.inflow.forecast import FORECAST, SEASON_SO_FAR
from basinplan.errors import amount, counted, listing
from basinplan.policies.methods import DEFAULT, RULES, is_baseline, method_named
from basinplan.reporting.text import Figures, decimals_for, method_label, number, percent
from basinplan.simulation.outcome import gain_fields
from basinplan.studies.promise.backtesting import Backtest
from basinplan.studies.promise.comparison import SAVED, Comparison
from basinplan.studies.promise.judging import best_of

Line = tuple[str, str]  # a headline and its explanation
_SEQUENCE_NAMES = {FORECAST: "forecast trace", SEASON_SO_FAR: "scaled past year"}


def water(basin: Basin, volume: float) -> str:
    return amount(volume, basin.settings.volume_unit or "units")


def money(basin: Basin, profit: float) -> str:
    return amount(profit, basin.settings.money_unit)


def seasons_of(basin: Basin, count: int) -> str:
    if not basin.sequences:
        return counted(count, "simulated season")
    kind = "past year" if basin.sequences.span is not None else "sequence"
    kind = _SEQUENCE_NAMES.get(basin.inflow_used.source, kind)
    return (
        f"the {counted(count, kind)}"
        if count == len(basin.sequences)
        else f"{count} of the {counted(len(basin.sequences), kind)}"
    )


def promise(basin: Basin, simulated: Figures) -> Line:
    demand, promised = basin.network.releases.maximum.sum(), simulated["water_promised"]
    if not demand:
        sent = water(basin, simulated["water_transferred"])
        return f"Send {sent} through the links.", "No user asks for a release."
    return (
        f"Promise {water(basin, promised)}.",
        f"That is {percent(promised / demand)} of the {water(basin, demand)} asked for.",
    )


def keeping(basin: Basin, simulated: Figures) -> Line:
    kept, chance = simulated["promise_kept_chance"], simulated["shortfall_chance"]
    how = "with no cut and no water bought" if "users" in simulated else "without buying water"
    headline = (
        f"The promise is kept {how} in {percent(kept)} of "
        f"{seasons_of(basin, simulated['seasons'])}."
    )
    if not chance:
        return headline, ""
    restoring = chance - simulated["in_season_shortfall_chance"]
    detail = ""
    if restoring > 1e-9:
        detail = f"In {percent(restoring)}, water is bought only to restore the final volumes. "
    return (
        headline,
        f"{detail}When any is bought, the average is "
        f"{water(basin, simulated['water_bought'] / chance)}.",
    )


def profit(basin: Basin, figures: Figures) -> Line:
    return (
        f"Expect a profit of about {money(basin, figures['mean_profit'])}.",
        f"The worst one season in twenty averages {money(basin, figures['worst_5_percent'])}.",
    )


def _is_nothing(figures: Figures) -> bool:
    sizes = (abs(figures[key]) for key in ("difference", "difference_low", "difference_high"))
    return not any(size > 1e-9 * abs(figures["mean_profit"]) for size in sizes)


def gain(basin: Basin, figures: Figures, basis: str, subject: str = "It") -> Line:
    """Over the better of the rules and planning on mean inflow.

    `basis` says what the interval rests on.
    """
    rival = "planning on mean inflow"
    if figures.get("rules_beat_baseline"):
        over_rules = (figures[f"over_rules{side}"] for side in ("", "_low", "_high"))
        rival, figures = "running by the rules", {**figures, **gain_fields(*over_rules)}
    if figures["difference"] is None:
        return "Planning on mean inflow gives no plan.", "It cannot meet the basin's limits."
    if _is_nothing(figures):
        return f"{subject} earns the same as {rival}.", ""
    mean, low, high = (figures[key] for key in ("difference", "difference_low", "difference_high"))
    places = decimals_for([low, high, mean], 2)
    size = f"{number(abs(mean), places)} {basin.settings.money_unit}".strip()
    headline = f"{subject} earns {size} {'more' if mean > 0 else 'less'} a season than {rival}."
    if math.isnan(low):
        return headline, "One sequence cannot show how sure that is."
    verdict = ""
    if high < 0:
        verdict = ", so this method is the poorer choice here"
    elif low <= 0:
        verdict = ", so the difference may be chance"
    interval = f"{number(low, places, True)} to {number(high, places, True)}"
    return headline, f"The 95% interval of the gain, {basis}, is {interval}{verdict}."


def has_rival(name: str, figures: Figures) -> bool:
    """Whether there is a gain to state. The baseline has one only against better rules."""
    return not is_baseline(name) or figures.get("rules_beat_baseline", False)


def sample_basis(basin: Basin) -> str:
    return "in-sample" if basin.sequences else "from sampling alone"


def paper_only(basin: Basin, methods: dict[str, Figures]) -> list[str]:
    """A gain for the paper's method that an operator would not see."""
    simulated = methods.get(DEFAULT, {})
    paper = simulated.get("paper")
    if not (paper and paper["difference"] and paper["difference"] > 0 and not _is_nothing(paper)):
        return []
    if simulated["carry_over"]["difference"] > 0.1 * paper["difference"]:
        return []
    return [
        f"The paper's accounting shows a gain of {money(basin, paper['difference'])} for the "
        f"{DEFAULT} plan, but that comes only from its letting every surplus go."
    ]


def joined(*lines: Line) -> list[str]:
    return [sentence for line in lines for sentence in line if sentence]


def plan_answer(comparison: Comparison, method: str) -> list[str]:
    basin, simulated = comparison.basin, comparison.outcomes[method].summary()
    figures = simulated["carry_over"]
    sentences = joined(
        promise(basin, simulated),
        (keeping(basin, simulated)[0], ""),
        (profit(basin, figures)[0], ""),
    )
    is_compared = figures["difference"] is not None or comparison.infeasible
    if is_compared and not is_baseline(method):
        sentences += joined(gain(basin, figures, sample_basis(basin)))
    if basin.sequences and len(basin.sequences) > 1 and method_named(method).buys:
        sentences.append(
            "The plan was made from those same seasons; `basinplan backtest` is the fair test."
        )
    return [*sentences, *comparison.notes]


def comparison_answer(comparison: Comparison) -> list[str]:
    basin, methods = comparison.basin, comparison.summary()["methods"]
    best = SAVED if SAVED in methods else best_of(comparison.merit)
    simulated, sentences = methods[best], []
    if best in comparison.plans:
        label = method_label(best)
        is_alone = len(methods) == 1
        if is_alone:
            sentences.append(f"This is the {label} plan.")
        elif best == RULES:
            sentences.append("Running by the rules earns most.")
        else:
            sentences.append(f"The {label} plan earns most.")
    sentences += joined(promise(basin, simulated), (keeping(basin, simulated)[0], ""))
    if has_rival(best, simulated["carry_over"]):
        sentences += joined(gain(basin, simulated["carry_over"], sample_basis(basin)))
    return sentences + paper_only(basin, methods)


def evidence(tested: Backtest, among: Collection[str]) -> tuple[str, Line]:
    """Which of these runs did best on years left out, and how firmly the record says so."""
    best = tested.best(among)
    others = [name for name in among if name != best]
    level = [n for n in others if not tested.gain(tested.profits(best), tested.profits(n))[1] > 0]
    years = counted(len(tested.years), "year")
    how = (
        "run in order and each planned from other years"
        if tested.is_continuous
        else "each planned from the others"
    )
    caveat, doubt = "", ""
    rules = tested.seasons.get(RULES, tested.rules)
    if rules and RULES not in among:
        theirs = np.array([season.profit for season in rules])
        if tested.gain(tested.profits(best), theirs)[0] < 0:
            caveat = " of the plans, but less than the rules"
    headline = f"Over {years}, {how}, {method_label(best)} earned most{caveat}."
    if level:
        doubt = f"This record cannot tell it apart from {listing(map(method_label, level))}."
    elif others:
        doubt = "It beat every other plan by more than chance would."
    return best, (headline, doubt)


def backtest_answer(tested: Backtest, methods: dict[str, Figures]) -> list[str]:
    basin = tested.basin
    best, (headline, doubt) = evidence(tested, methods)
    figures = methods[best]
    sentences = [
        headline,
        f"It promised {water(basin, figures['water_promised'])} a year on average, and kept that "
        f"with no cut or purchase in {percent(figures['promise_kept_chance'])} of years.",
        f"Its worst year, {figures['worst_year']}, earned {money(basin, figures['worst_profit'])}.",
    ]
    if has_rival(best, figures):
        basis = (
            "allowing for runs of dry years"
            if tested.is_continuous
            else "taking years as independent"
        )
        sentences += joined(gain(basin, figures, basis))
    return [*sentences, doubt] if doubt else sentences
