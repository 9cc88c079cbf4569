"""The unit that a number in a formula may carry, as in 20 [ML/day]."""

import re

from basinplan.basin.calendar import Calendar
from basinplan.basin.formulas.parser import FormulaFault, Node
from basinplan.basin.rows import Settings
from basinplan.basin.units import USUAL, parse_unit, plain_unit

_LEVELS = {"m": 1.0, "ft": 0.3048}  # in metres
_DEPTHS = {"mm": 1e-3, "cm": 0.01, "in": 0.0254}
_DEPTH = re.compile(rf"({'|'.join(_DEPTHS)})(?: ?(?:/|per ) ?(.+))?")


def in_basin_units(number: Node, settings: Settings) -> tuple[float, str]:
    """Its size in all, or for each "day" or "month". A level is in metres."""
    size, written = number.value
    text = plain_unit(written)
    if not text or text == plain_unit(settings.volume_unit):
        return size, ""
    if text in _LEVELS:
        return size * _LEVELS[text], ""
    if depth := _DEPTH.fullmatch(text):  # areas are held in km2, so a metre over one is a hm3
        size, text = size * _DEPTHS[depth[1]], f"hm3/{depth[2]}" if depth[2] else "hm3"
    unit, own = parse_unit(text), parse_unit(settings.volume_unit)
    if unit is None:
        remedy = f"Use one of: {USUAL}; m or ft for a level; mm, cm or in for a depth."
        raise FormulaFault(f"unknown unit {written!r}", remedy, number.at)
    if own is None or own.is_rate:
        message = f"cannot convert to the basin's volume_unit ({settings.volume_unit or 'not set'})"
        raise FormulaFault(message, 'Set it to a volume, such as volume_unit = "hm3".', number.at)
    if unit.per and not (Calendar.for_lengths if unit.is_rate else Calendar.of)(settings):
        raise needs_calendar(f"[{written}]", number.at)
    return size * unit.cubic_metres / own.cubic_metres, unit.per


def needs_calendar(what: str, at: int) -> FormulaFault:
    remedy = 'Set period_length and start, such as "month" and "October".'
    return FormulaFault(f"{what} needs dated periods", remedy, at)
