"""The warnings of many plans, each kind said once."""

import re
from collections.abc import Iterable, Mapping

from basinplan.basin.basin import Basin
from basinplan.errors import amount, listing
from basinplan.policies.methods import RULES
from basinplan.simulation.reliability import Reliability

_MOST_NAMED = 3
_FIGURE = re.compile(r"(?<![\w.])\d[\d,]*(\.\d+)?(e[-+]?\d+)?")


def merged_warnings(warnings: Iterable[tuple[str, str, Iterable[str]]]) -> tuple[str, ...]:
    """From the method, the case and the warnings of each plan. A case is a year, for example.

    Warnings that differ only in their figures are of one kind, and the first stands for the rest.
    """
    kinds: dict[tuple[str, str], dict[str, str]] = {}
    cases: dict[str, set[str]] = {}
    for method, case, texts in warnings:
        cases.setdefault(method, set()).add(case)
        for text in texts:
            kinds.setdefault((method, _FIGURE.sub("", text)), {}).setdefault(case, text)
    whose: dict[tuple[str, str], list[str]] = {}
    for (method, _), texts_by_case in kinds.items():
        case, text = next(iter(texts_by_case.items()))
        where, more = f" ({case})", len(texts_by_case) - 1
        if len(texts_by_case) == len(cases[method]) and len(set(texts_by_case.values())) == 1:
            where = ""
        elif more:
            where = f" ({case}, and likewise {more:,} more)"
        whose.setdefault((where, text), []).append(method)
    return tuple(f"{', '.join(names)}{where}: {text}" for (where, text), names in whose.items())


def missed_limit_warnings(basin: Basin, by_method: Mapping[str, Reliability]) -> list[str]:
    """A sentence for each method that is run by the rules and has missed a minimum."""
    warnings, unit = [], basin.settings.volume_unit
    charge = " The water that was lacking is charged at the shortfall price."
    for method, reliability in by_method.items():
        missed = [
            f"{each['limit']} (in {100 * each['chance']:.3g}% of seasons, whose worst period is "
            f"{amount(each['worst_miss'], unit)} short on average)"
            for each in reliability.missed_limits()
        ]
        if missed:
            subject = "The rules miss" if method == RULES else f"Run by the rules, {method} misses"
            warning = f"{subject} {listing(missed, _MOST_NAMED)}."
            warnings.append(warning + charge if basin.is_priced else warning)
    return warnings
