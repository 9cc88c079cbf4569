"""Promises that are run by the rules, in words and tables that need no prices."""

from basinplan.basin.basin import Basin
from basinplan.errors import counted
from basinplan.planning.plan import Plan
from basinplan.policies.methods import RULES
from basinplan.reporting.promise.answer import joined, promise, seasons_of, water
from basinplan.reporting.promise.study_tables import methods_and_rules
from basinplan.reporting.reliability.run_text import user_names
from basinplan.reporting.text import Figures, Table, decimals_for, method_label, number, percent
from basinplan.studies.promise.comparison import SAVED


def reserve_sentence(basin: Basin) -> str:
    if not basin.reserve.any():
        return (
            "No reserve is kept for next year, as no reservoir has a final volume, so a dry season "
            "may leave them empty."
        )
    return f"The final volumes keep a reserve of {water(basin, basin.reserve.sum())} for next year."


def chances(basin: Basin, figures: Figures, among: str) -> str:
    kept = f"All of it is delivered in {percent(figures['promise_kept_chance'])} of {among}"
    if not basin.reserve.any():
        return f"{kept}."
    return f"{kept}, and the reserve is left in {percent(figures['reserve_chance'])}."


def plan_opening(plan: Plan) -> list[str]:
    basin, operated = plan.whole_basin, plan.operated
    assert operated
    sentences = [reserve_sentence(basin)] if plan.assured else []
    sentences += joined(promise(plan.basin, {"water_promised": plan.schedule.release.sum()}))
    sentences.append(chances(basin, operated, seasons_of(basin, operated["seasons"])))
    if plan.assured and basin.sequences:
        sentences.append(
            "It was made from those same seasons; `basinplan backtest` is the fair test."
        )
    return sentences


def assured_table(plan: Plan) -> Table:
    assert plan.assured and plan.operated
    operated = {(u["reservoir"], u["user"]): u for u in plan.operated["users"]}
    met = [operated[each["reservoir"], each["user"]] for each in plan.assured]
    places = decimals_for(each["promised"] for each in met)
    rows = [
        [
            name,
            str(stated["priority"]),
            number(own["promised"], places),
            *map(percent, (stated["share"], stated["reliability"], 1 - own["cut_chance"])),
        ]
        for name, stated, own in zip(user_names(met), plan.assured, met, strict=True)
    ]
    return ["user", "priority", "promised", "of demand", "reliability asked", "delivered in"], rows


def study_opening(basin: Basin, summary: Figures, among: str) -> list[str]:
    sentences = [reserve_sentence(basin)]
    for name, each in methods_and_rules(summary).items():
        whose = {RULES: "The rules promise", SAVED: "The saved promise is"}
        subject = whose.get(name, f"The {method_label(name)} promise is")
        sentences.append(f"{subject} {water(basin, each['water_promised'])}.")
        sentences.append(chances(basin, each, among))
    return sentences


def tested_years(summary: Figures) -> str:
    how = "run in order" if summary.get("continuous") else "each left out in turn"
    return f"{counted(summary['years'], 'year')}, {how}"


def study_table(summary: Figures) -> Table:
    methods = methods_and_rules(summary)
    places = decimals_for(u["demand"] for each in methods.values() for u in each["users"])
    rows = [
        [
            method_label(method),
            name,
            *(number(user[key], places) for key in ("demand", "promised", "delivered")),
            percent(1 - user["cut_chance"]),
        ]
        for method, each in methods.items()
        for name, user in zip(user_names(each["users"]), each["users"], strict=True)
    ]
    return ["method", "user", "demand", "promised", "delivered", "promise kept in"], rows
