"""The report's opening: what to promise and what to expect, in plain words."""

from typing import Any

from basinplan.errors import amount
from basinplan.evaluation.simulation import BASELINE
from basinplan.reporting.study import Study
from basinplan.reporting.text import percent


def answer(study: Study) -> list[tuple[str, str]]:
    """Pairs of a headline and its explanation."""
    plan = study.plan
    settings, demand = plan.basin.settings, plan.basin.network.releases.maximum.sum()
    water, money = settings.volume_unit or "units", settings.money_unit
    result = study.comparison.outcomes[plan.method].summary()
    profit, chance = result["carry_over"], result["shortfall_chance"]
    if demand:
        promise = (
            f"Promise {amount(result['water_promised'], water)}.",
            f"That is {percent(result['water_promised'] / demand)} of the "
            f"{amount(demand, water)} asked for this season.",
        )
    else:
        promise = (
            f"Send {amount(result['water_transferred'], water)} through the links.",
            "No user asks for a release.",
        )
    lines = [
        promise,
        (
            f"Expect a profit of {amount(profit['mean_profit'], money)}.",
            "That is after pumping and buying any missing water. "
            f"The worst one season in twenty averages {amount(profit['worst_5_percent'], money)}.",
        ),
    ]
    if chance:
        lines.append(
            (
                f"Some water must be bought in {percent(chance)} of seasons.",
                f"In those it averages {amount(result['water_bought'] / chance, water)}. "
                f"In {percent(result['in_season_shortfall_chance'])} of seasons some is "
                "needed before the end; "
                "otherwise it only restores the final volumes.",
            )
        )
    else:
        lines.append(
            (
                "No shortfall is expected.",
                f"None of the {study.comparison.samples:,} simulated seasons had to buy water.",
            )
        )
    if plan.method != BASELINE:
        lines.append(_against_the_mean(study, profit, money))
    return lines


def _against_the_mean(study: Study, simulated: dict[str, Any], money: str) -> tuple[str, str]:
    if simulated["difference"] is None:
        return (
            "Planning on mean inflow gives no plan at all.",
            "Mean inflow cannot meet the basin's limits.",
        )
    figures, basis = simulated, f"over {study.comparison.samples:,} simulated seasons"
    if study.backtest:
        figures = study.backtest.summary()["methods"][study.plan.method]
        basis = f"over {len(study.backtest.years)} years, each planned without knowing it"
    gain, low, high = (figures[key] for key in ("difference", "difference_low", "difference_high"))
    if max(abs(low), abs(high)) <= 1e-9 * abs(figures["mean_profit"]):
        return "It earns the same as planning on mean inflow.", f"The two do not differ {basis}."
    size = f"{amount(abs(gain), money)} {'more' if gain > 0 else 'less'}"
    doubt = ", so the difference may be chance" if not (low > 0 or high < 0) else ""
    return (
        f"It earns {size} a season than planning on mean inflow.",
        f"That is the mean {basis}. The 95% interval of the gain is {amount(low)} to "
        f"{amount(high)}{doubt}.",
    )
