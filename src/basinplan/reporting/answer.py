"""The report's opening: what to promise and what to expect, in plain words."""

from typing import Any

from basinplan.errors import amount
from basinplan.reporting.study import Study
from basinplan.reporting.text import decimals_for, number, percent
from basinplan.simulation.monte_carlo import BASELINE

Line = tuple[str, str]  # a headline and its explanation
Figures = dict[str, Any]


def answer(study: Study) -> list[Line]:
    method = study.plan.method
    simulated = study.comparison.outcomes[method].summary()
    tested = study.backtest.summary()["methods"][method] if study.backtest else None
    lines = [
        _promise(study, simulated),
        _profit(study, simulated["carry_over"], tested),
        _shortfall(study, simulated),
    ]
    if method != BASELINE:
        lines.append(_against_the_mean(study, simulated["carry_over"], tested))
    return lines


def _water(study: Study, volume: float) -> str:
    return amount(volume, study.plan.basin.settings.volume_unit or "units")


def _money(study: Study, profit: float) -> str:
    return amount(profit, study.plan.basin.settings.money_unit)


def _promise(study: Study, simulated: Figures) -> Line:
    demand, promised = study.plan.basin.network.releases.maximum.sum(), simulated["water_promised"]
    if not demand:
        sent = _water(study, simulated["water_transferred"])
        return f"Send {sent} through the links.", "No user asks for a release."
    return (
        f"Promise {_water(study, promised)}.",
        f"That is {percent(promised / demand)} of the {_water(study, demand)} asked for.",
    )


def _profit(study: Study, profit: Figures, tested: Figures | None) -> Line:
    detail = (
        "That is after pumping and buying any missing water. "
        f"The worst one season in twenty averages {_money(study, profit['worst_5_percent'])}."
    )
    if tested:
        detail += f" On past years, unseen, it averaged {_money(study, tested['mean_profit'])}."
    return f"Expect a profit of about {_money(study, profit['mean_profit'])}.", detail


def _shortfall(study: Study, simulated: Figures) -> Line:
    chance, early = simulated["shortfall_chance"], simulated["in_season_shortfall_chance"]
    if not chance:
        samples = study.comparison.samples
        return "No shortfall is expected.", f"None of {samples:,} simulated seasons bought water."
    return (
        f"Some water must be bought in {percent(chance)} of seasons.",
        f"When it is, the average is {_water(study, simulated['water_bought'] / chance)}. "
        f"It is needed to keep a release or limit during the season in {percent(early)}, "
        f"and only to restore the final volumes in {percent(chance - early)}.",
    )


def _against_the_mean(study: Study, simulated: Figures, tested: Figures | None) -> Line:
    if simulated["difference"] is None:
        return "Planning on mean inflow gives no plan.", "It cannot meet the basin's limits."
    figures, basis = tested or simulated, f"over {study.comparison.samples:,} simulated seasons"
    if study.backtest:
        basis = f"over {len(study.backtest.years)} past years, each planned without knowing it"
    gain, low, high = (figures[key] for key in ("difference", "difference_low", "difference_high"))
    if max(abs(low), abs(high)) <= 1e-9 * abs(figures["mean_profit"]):
        return "It earns the same as planning on mean inflow.", f"The two do not differ {basis}."
    places = decimals_for([low, high], 2)
    size = f"{number(abs(gain), places)} {study.plan.basin.settings.money_unit}".strip()
    verdict = "" if low > 0 else ", so the difference may be chance"
    if high < 0:
        verdict = ", so on average this method is the poorer choice here"
    return (
        f"It earns {size} {'more' if gain > 0 else 'less'} a season than planning on mean inflow.",
        f"That is the mean {basis}. The 95% interval of the gain is "
        f"{number(low, places)} to {number(high, places)}{verdict}.",
    )
