"""From the unit in a column's heading to the basin's own."""

import re
from typing import NamedTuple

from basinplan.arrays import Array
from basinplan.basin.calendar import MONTH, Calendar
from basinplan.basin.rows import Settings
from basinplan.basin.schema import Field
from basinplan.basin.units import DAYS, USUAL, YEAR, parse_unit, plain_unit, size_in
from basinplan.files.tables.numerals import Unreadable

_ACRE = 43_560 * 0.3048**2 / 1e6
_SQUARE_KM = {"km2": 1.0, "ha": 0.01, "hectare": 0.01, "m2": 1e-6, "acre": _ACRE, "ac": _ACRE}
_SQUARE_KM |= {"mi2": 640 * _ACRE, "sq mi": 640 * _ACRE, "sq km": 1.0, "rai": 0.0016}
_METRES = {"mm": 1e-3, "cm": 0.01, "m": 1.0, "in": 0.0254, "inche": 0.0254, "inch": 0.0254}
_METRES |= {"ft": 0.3048, "feet": 0.3048}
_METRES |= {"metre": 1.0, "meter": 1.0}
_DATUM = r" ?(a\.?m?\.?s\.?l\.?|aod|msl|ngvd ?(29)?|navd ?(88)?|above (mean )?sea level)$"
_MEGAWATTS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_MEGAWATT_HOURS = {f"{name}h": size for name, size in _MEGAWATTS.items()}
_MULTIPLES = {"thousand": 1e3, "1000": 1e3, "k": 1e3, "million": 1e6, "m": 1e6}
_SYMBOLS = str.maketrans({"€": "eur", "$": "usd", "£": "gbp", "฿": "thb"})
_PER = re.compile(r"(.+?) ?(?:/|\bper\b) ?([^/]+)")


class Conversion(NamedTuple):
    """A cell times `factor` is in the basin's unit: in all, or for each "day" or "month"."""

    factor: float
    per: str = ""
    is_share: bool = False  # the column holds fractions, or with a factor below 1 percentages
    is_yearly: bool = False  # the heading gives it for a year
    as_typed: str = ""
    is_level: bool = False  # it gives metres, which are still to be turned into a volume


def conversion(unit: str, column: Field, settings: Settings) -> Conversion:
    text = plain_unit(unit)
    if column.kind in ("fraction", "share", "level") and text in ("%", "percent", "per cent"):
        return Conversion(0.01, is_share=True)
    if column.kind in ("fraction", "share") and text in ("fraction", "-"):
        return Conversion(1.0, is_share=True)
    if column.name == "once_in" and text.removesuffix("s") in ("year", "yr"):
        return Conversion(1.0)
    if column.name == "at_least" and text.removesuffix("s") == "period":
        return Conversion(1.0)
    if column.measure == "price":
        money, volume = _priced(text, settings, "EUR/hm3")
        return Conversion(money / (1.0 if volume == "unit" else _volume(volume, settings)))
    if column.measure == "area":
        return Conversion(_look_up(text, _SQUARE_KM, "area"))
    if column.measure == "time":
        return Conversion(_periods(text, settings))
    if column.measure == "height":
        return Conversion(_look_up(re.sub(_DATUM, "", text), _METRES, "height"))
    if column.measure == "storage" and text != plain_unit(settings.volume_unit) and is_height(unit):
        return Conversion(_look_up(re.sub(_DATUM, "", text), _METRES, "height"), is_level=True)
    if column.measure == "power":
        return Conversion(_look_up(text, _MEGAWATTS, "power"))
    if column.measure == "energy price":
        money, energy = _priced(text, settings, "EUR/MWh")
        return Conversion(money / _look_up(energy, _MEGAWATT_HOURS, "energy"))
    if not column.measure:
        raise Unreadable(f"this column takes no unit, but has {unit!r}", "Head it plainly.")
    text, rate = _as_rate(text)
    if column.measure == "depth":
        # Areas are held in km2, so this makes depth × area a volume in the basin's unit.
        factor = _look_up(text, _METRES, "depth") * _volume("hm3", settings)
    elif column.name == "evaporation" and text in _METRES:
        raise Unreadable(f"{unit!r} is a depth", "Use evaporation_depth, with areas.csv.")
    else:
        factor = _volume(text, settings)
    if rate.per and column.measure in ("volume", "storage"):
        raise Unreadable(f"{unit!r} is a rate, but this is a volume", "Give a volume.")
    return rate._replace(factor=factor * rate.factor)


def is_height(unit: str) -> bool:
    """Whether it is metres or feet, perhaps above a datum."""
    text = re.sub(_DATUM, "", plain_unit(unit))
    return _METRES.get(text, _METRES.get(text.removesuffix("s"))) in (_METRES["m"], _METRES["ft"])


def _as_rate(text: str) -> tuple[str, Conversion]:
    """The unit of amount, and how often it comes."""
    if (known := parse_unit(text)) and known.is_rate:
        return "m3", Conversion(known.cubic_metres, "day", is_yearly=known.is_yearly)
    if not (match := _PER.fullmatch(text)):
        return text, Conversion(1.0)
    if match[2] in ("period", "step"):
        return _as_rate(match[1])
    if (inner := parse_unit(match[1])) and inner.per:
        remedy = f"For a ramp, give the change from one period to the next, in {match[1]}."
        raise Unreadable(f"{text!r} is the rate at which a flow changes", remedy)
    if match[2] in ("month", "mo", "mon", "mes", "monat"):
        return match[1], Conversion(1.0, "month")
    return match[1], Conversion(1 / _days(match[2]), "day", is_yearly=_days(match[2]) == YEAR)


def _days(text: str) -> float:
    if days := size_in(DAYS, text):
        return days
    raise Unreadable(f"{text!r} is not a unit of time", "Use one of: s, h, day, week, year.")


def _look_up(text: str, table: dict[str, float], what: str) -> float:
    if size := table.get(text) or table.get(text.removesuffix("s")):
        return size
    raise Unreadable(f"{text!r} is not a unit of {what}", f"Use one of: {', '.join(table)}.")


def _volume(text: str, settings: Settings) -> float:
    if text == plain_unit(settings.volume_unit):
        return 1.0
    given, wanted = parse_unit(text), parse_unit(settings.volume_unit)
    if not given or given.per:
        message = f"{text!r} is neither a known unit nor the basin's volume_unit"
        raise Unreadable(message, f"Use one of: {USUAL}.")
    if not wanted or wanted.is_rate:
        message = f"cannot convert to the basin's volume_unit ({settings.volume_unit or 'not set'})"
        raise Unreadable(message, 'Set it to a volume, such as volume_unit = "hm3".')
    return given.cubic_metres / wanted.cubic_metres


def _money(text: str) -> tuple[float, str]:
    text = plain_unit(text).replace("us$", "$").translate(_SYMBOLS)
    match = re.fullmatch(rf"({'|'.join(_MULTIPLES)})s? ?(?:of )?([a-z]{{3,}})", text)
    return (_MULTIPLES[match[1]], match[2]) if match else (1.0, text)


def _priced(text: str, settings: Settings, example: str) -> tuple[float, str]:
    """The size of a price's money in the basin's own, and the unit that it buys."""
    if not (match := _PER.fullmatch(text)):
        what = "energy" if example.endswith("Wh") else "a volume"
        raise Unreadable(f"{text!r} is not a price for {what}", f"Write it like {example}.")
    size, currency = _money(match[1])
    own_size, own = _money(settings.money_unit) if settings.money_unit else (1.0, currency)
    if currency != own:
        message = f"{match[1]!r} is not the basin's money_unit ({settings.money_unit})"
        raise Unreadable(message, "Give the prices in that; currencies are not converted.")
    return size / own_size, match[2]


def _periods(text: str, settings: Settings) -> float:
    if text.removesuffix("s") == "period":
        return 1.0
    calendar = dated(settings)
    if text.removesuffix("s") == "month" and calendar.unit == MONTH:
        return 1 / calendar.count
    return _days(text) / float(calendar.days().mean())


def dated(settings: Settings, per: str = "day") -> Calendar:
    """One that can count each period's days, or its months. That may need the season's start."""
    calendar = Calendar.of(settings, "January")
    if calendar is None or not (settings.start or calendar.unit == per):
        remedy = 'Set period_length and start, such as "month" and "October".'
        raise Unreadable("this unit needs the length of each period", remedy)
    return calendar


def period_lengths(settings: Settings, per: str, periods: int = 0) -> Array:
    """In days or in months, for one season or for so many periods."""
    calendar = dated(settings, per)
    return calendar.months(periods) if per == MONTH else calendar.days(periods)
