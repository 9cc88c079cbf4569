"""A basin without prices shows no money anywhere."""

import re
from typing import Any

from basinplan.basin.basin import Basin

# Without prices every one of these figures is 0, or means nothing.
_OF_MONEY = re.compile(
    "profit|cost|money|bought|_value$|^difference|over_rules|^rules_beat|^carry_over|foresight|"
    "ceiling|^worst_(5_percent|year)|^standard_error|shortfall_chance|^forced"
)
_BY_NAME = ("reservoirs", "initial_volumes")  # their keys are users' own names


def for_basin(basin: Basin, figures: Any) -> Any:
    """These figures, leaving out those of money if the basin has no prices."""
    return figures if basin.is_priced else _without_money(figures)


def _without_money(figures: Any, has_names: bool = False) -> Any:
    if isinstance(figures, list):
        return [_without_money(each) for each in figures]
    if not isinstance(figures, dict):
        return figures
    return {
        key: _without_money(each, not has_names and key in _BY_NAME)
        for key, each in figures.items()
        if has_names or not _OF_MONEY.search(key)
    }
