"""Units of volume and flow, and finding them in text."""

import re
from dataclasses import dataclass

_CUBIC_FOOT = 0.3048**3
_ACRE_FOOT = 43_560 * _CUBIC_FOOT
_US_GALLON = 231 * 0.0254**3
_SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class Unit:
    name: str
    cubic_metres: float  # for a rate, in a day
    is_rate: bool = False


_ACRE_FEET = r"(?:acre|ac)[ -]?(?:feet|foot|ft)|af"
_METRES = r"m3|cubic met(?:re|er)s?|cu\.? ?m|metros c[uú]bicos"
_A_SECOND = r" ?(?:/ ?s(?:e[cgk](?:ond|undo)?)?\.?|(?:per|por) se[cg](?:ond|undo)?|[.·]?s-1)"
_A_DAY = r" ?(?:/ ?(?:d|day|d[ií]a|tag|j|jour)|per day|[.·]?d-1)"
# Longer spellings come first, so that "thousand acre-feet" is not taken for "acre-feet".
_VOLUMES = {
    Unit("MAF", 1e6 * _ACRE_FOOT): rf"maf|million (?:{_ACRE_FEET})",
    Unit("TAF", 1e3 * _ACRE_FOOT): rf"taf|kaf|(?:thousands?(?: of)?|1,?000) (?:{_ACRE_FEET})",
    Unit("acre-feet", _ACRE_FOOT): _ACRE_FEET,
    Unit("km3", 1e9): r"km3|bcm",
    Unit(
        "hm3", 1e6
    ): rf"hm3|mcm|mm3|(?:millions?(?: of)?|mio\.?|106) ?(?:{_METRES})|ล้าน ?ลบ\.?ม\.?",
    Unit(
        "ML", 1e3
    ): rf"ml|megalit(?:re|er)s?|dam3|(?:thousands?(?: of)?|1,?000|103) ?(?:{_METRES})",
    Unit("GL", 1e6): r"gl|gigalit(?:re|er)s?",
    Unit("m3", 1): _METRES,
    Unit("BG", 1e9 * _US_GALLON): r"bg|billion gallons",
    Unit("MG", 1e6 * _US_GALLON): r"mg|mgal|million gallons",
}
_RATES = {
    Unit("kcfs", 1e3 * _CUBIC_FOOT * _SECONDS_A_DAY, True): r"kcfs|(?:thousand|1,?000) cfs",
    Unit(
        "cfs", _CUBIC_FOOT * _SECONDS_A_DAY, True
    ): rf"cfs|cusecs?|(?:ft3|cubic f(?:ee|oo)t|cu\.? ?ft){_A_SECOND}",
    Unit("m3/s", _SECONDS_A_DAY, True): rf"cms|cumecs?|m3s|(?:{_METRES}){_A_SECOND}",
    Unit("L/s", 1e-3 * _SECONDS_A_DAY, True): rf"lps|(?:l|lit(?:re|er)s){_A_SECOND}",
    Unit("MGD", 1e6 * _US_GALLON, True): rf"mgd|(?:mg|mgal|million gallons){_A_DAY}",
    Unit("ML/d", 1e3, True): rf"mld|(?:ml|megalit(?:re|er)s){_A_DAY}",
}
for _unit, _spelling in _VOLUMES.items():
    _RATES.setdefault(
        Unit(f"{_unit.name}/d", _unit.cubic_metres, True), rf"(?:{_spelling}){_A_DAY}"
    )
# A rate kept up for a day is a volume: yearbooks total their daily means so.
_RATE_DAYS = {
    Unit(f"{unit.name}-days", unit.cubic_metres): rf"(?:{spelling})[ .·-]?(?:days?|d)"
    + (r"|sfd|cfsd|second[ -]foot[ -]days?" if unit.name == "cfs" else "")
    for unit, spelling in _RATES.items()
    if unit.name in ("kcfs", "cfs", "m3/s", "L/s")
}
_SPELLINGS = _RATE_DAYS | _RATES | _VOLUMES
_ANY_UNIT = re.compile(
    r"(?<![a-z0-9])(?:"
    + "|".join(f"({spelling})" for spelling in _SPELLINGS.values())
    + r")(?![a-z0-9])"
)
# Words that change what a unit beside them means, in a way that the spellings do not cover.
_QUALIFIER = re.compile(
    r"/(?! ?mo)|\bper (?!month)|\btens\b|hundred|thousand|million|billion"
    r"|\b10+\b|\b10[3-9]\b|\b1,000|\bx ?1|\b1e\d"
)

USUAL = "cfs, m3/s, MGD, ML/d, acre-feet, TAF, hm3, MCM, MG, ML, m3"


def plain_unit(text: str) -> str:
    text = text.casefold().translate(str.maketrans("²³⁶⁻¹_", "236-1 ", "^*"))
    return " ".join(text.split())


def parse_unit(text: str) -> Unit | None:
    plain = plain_unit(text)
    return next(
        (unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, plain)), None
    )


def units_in(text: str) -> list[Unit]:
    """Every unit that the text names; none if one is qualified in a way that we cannot follow."""
    plain, units = plain_unit(text), list(_SPELLINGS)
    if _QUALIFIER.search(_ANY_UNIT.sub(" ", plain)):
        return []
    return list(
        dict.fromkeys(units[(match.lastindex or 1) - 1] for match in _ANY_UNIT.finditer(plain))
    )
