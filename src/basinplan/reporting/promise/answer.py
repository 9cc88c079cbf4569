"""The answer in plain words: what to promise, how likely it is to be kept, and what it gains."""

from collections.abc import Collection

from basinplan.basin.basin import Basin
from basinplan.basin.inflow.forecast import FORECAST, SEASON_SO_FAR
from basinplan.errors import all_of, amount, counted
from basinplan.policies.methods import BASELINE, DEFAULT, RULES, is_baseline, method_named
from basinplan.reporting.text import Figures, decimals_for, method_label, number, percent
from basinplan.simulation.statistics import Gain
from basinplan.studies.promise.backtesting import Backtest
from basinplan.studies.promise.comparison import SAVED, Comparison
from basinplan.studies.promise.judging import best_of
from basinplan.studies.promise.verdict import Verdict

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


def _gain_in(figures: Figures, name: str = "difference") -> Gain:
    mean, low, high = (figures[name + side] for side in ("", "_low", "_high"))
    return Gain(mean, low, high, 1e-9 * abs(figures["mean_profit"]))


def gain(basin: Basin, figures: Figures, basis: str) -> Line:
    """Over the better of the rules and planning on mean inflow, from simulated figures.

    `basis` says what the interval rests on.
    """
    if figures.get("rules_beat_baseline"):
        return _gain_line(basin, _gain_in(figures, "over_rules"), RULES, basis)
    if figures["difference"] is None:
        return "Planning on mean inflow gives no plan.", "It cannot meet the basin's limits."
    return _gain_line(basin, _gain_in(figures), BASELINE, basis)


def tested_gain(basin: Basin, verdict: Verdict, basis: str) -> list[Line]:
    """The same from a backtest. There is no line for a baseline that the rules did not beat."""
    if verdict.yardstick is None:
        return []
    return [_gain_line(basin, verdict.gains[verdict.yardstick], verdict.yardstick, basis)]


def _gain_line(basin: Basin, gained: Gain, over: str, basis: str) -> Line:
    rival = "running by the rules" if over == RULES else "planning on mean inflow"
    if gained.is_nothing:
        return f"It earns the same as {rival}.", ""
    mean, low, high, _ = gained
    places = decimals_for([low, high, mean], 2)
    size = f"{number(abs(mean), places)} {basin.settings.money_unit}".strip()
    headline = f"It earns {size} {'more' if mean > 0 else 'less'} a season than {rival}."
    if not gained.has_interval:
        return headline, "One sequence cannot show how sure that is."
    meaning = ""
    if gained.is_clear_loss:
        meaning = ", so this method is the poorer choice here"
    elif not gained.is_clear:
        meaning = ", so the difference may be chance"
    interval = f"{number(low, places, True)} to {number(high, places, True)}"
    return headline, f"The 95% interval of the gain, {basis}, is {interval}{meaning}."


def has_rival(name: str, figures: Figures) -> bool:
    """Whether there is a gain to state. The baseline has one only against better rules."""
    return not is_baseline(name) or figures.get("rules_beat_baseline", False)


def sample_basis(basin: Basin) -> str:
    return "in-sample" if basin.sequences else "from sampling alone"


def paper_only(basin: Basin, methods: dict[str, Figures]) -> list[str]:
    """A gain for the paper's method that an operator would not see."""
    simulated = methods.get(DEFAULT, {})
    paper = simulated.get("paper")
    if not (
        paper and paper["difference"] and paper["difference"] > 0 and not _gain_in(paper).is_nothing
    ):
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


def evidence(tested: Backtest, verdict: Verdict) -> Line:
    """Which run did best on years left out, and how firmly the record says so."""
    years = counted(len(tested.years), "year")
    how = (
        "run in order and each planned from other years"
        if tested.is_continuous
        else "each planned from the others"
    )
    caveat, doubt = "", ""
    if better := verdict.earned_less_than:
        caveat = f" of the plans, but less than {_runs(better)}"
    if verdict.level_with:
        doubt = f"This record cannot tell it apart from {_runs(verdict.level_with)}."
    elif verdict.beats_all:
        plans = ["every other plan"] if verdict.gains.keys() - {RULES} else []
        rules = [_runs([RULES])] if RULES in verdict.gains else []
        doubt = f"It beat {all_of([*plans, *rules])} by more than chance would."
    return f"Over {years}, {how}, {method_label(verdict.run)} earned most{caveat}.", doubt


def _runs(names: Collection[str]) -> str:
    return all_of("the rules" if name == RULES else method_label(name) for name in names)


def backtest_answer(tested: Backtest, methods: dict[str, Figures]) -> list[str]:
    basin, best = tested.basin, tested.best(methods)
    verdict = Verdict.of(tested, best, methods)
    headline, doubt = evidence(tested, verdict)
    figures = methods[best]
    sentences = [
        headline,
        f"It promised {water(basin, figures['water_promised'])} a year on average, and kept that "
        f"with no cut or purchase in {percent(figures['promise_kept_chance'])} of years.",
        f"Its worst year, {figures['worst_year']}, earned {money(basin, figures['worst_profit'])}.",
    ]
    basis = (
        "allowing for runs of dry years" if tested.is_continuous else "taking years as independent"
    )
    sentences += joined(*tested_gain(basin, verdict, basis))
    return [*sentences, doubt] if doubt else sentences
