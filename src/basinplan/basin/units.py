"""Units of volume and flow, and finding them in text.

A unit is read whole or not at all: an optional multiple, an amount, and an optional time.
"""

import re
import unicodedata
from dataclasses import dataclass, field

_CUBIC_FOOT = 0.3048**3
_ACRE_FOOT = 43_560 * _CUBIC_FOOT
_US_GALLON, _IMPERIAL_GALLON = 231 * 0.0254**3, 4.54609e-3
_SECOND, YEAR = 1 / 86_400, 365.0  # days

USUAL = "cfs, m3/s, MGD, ML/d, acre-feet, TAF, hm3, MCM, MG, ML, m3"


@dataclass(frozen=True)
class Unit:
    name: str = field(compare=False)
    cubic_metres: float  # in all, or in each day or month
    per: str = ""  # "day" or "month"
    is_yearly: bool = field(default=False, compare=False)  # it was written for a year

    @property
    def is_rate(self) -> bool:
        return self.per == "day"

    def is_like(self, other: "Unit") -> bool:
        """A volume for each month reads as that volume."""
        return (self.cubic_metres, self.is_rate) == (other.cubic_metres, other.is_rate)


UNCLEAR = Unit("a unit that is unclear", 0.0)

_MULTIPLES = {
    r"hundreds?|100": 1e2,
    r"thousands?|tausend|tsd\.?|miles|milhares|milliers|'?000'?s?|1[, ]?000'?s?|10e?3|1e3|k": 1e3,
    r"10e?4|1e4|万": 1e4,
    r"millions?|mill\.?|mio\.?|mln\.?|millones|milh[oõ]es|milioni|millionen|10e?6|1e6|ล้าน": 1e6,
    r"亿|億": 1e8,
    r"billions?|mrd\.?|milliards?|10e?9|1e9": 1e9,
}
_AMOUNTS = {
    r"m3|cubic met(?:re|er)s?|cu\.? ?m|metros c[uú]bicos|kl|ลบ\.?ม\.?": 1.0,
    r"l|lit(?:re|er)s?": 1e-3,
    r"ml|megalit(?:re|er)s?|dam3": 1e3,
    r"hm3|mcm|mm3|gl|gigalit(?:re|er)s?": 1e6,
    r"km3|bcm|gm3": 1e9,
    r"ft3|cubic f(?:ee|oo)t|cu\.? ?ft": _CUBIC_FOOT,
    r"mcft": 1e6 * _CUBIC_FOOT,
    r"tmc(?: ?ft)?": 1e9 * _CUBIC_FOOT,
    r"(?:acre|ac)[ .-]?(?:feet|foot|ft)|af": _ACRE_FOOT,
    r"taf": 1e3 * _ACRE_FOOT,
    r"maf": 1e6 * _ACRE_FOOT,
    r"gal(?:lon)?s?": _US_GALLON,
    r"mg|mgal": 1e6 * _US_GALLON,
    r"bg": 1e9 * _US_GALLON,
}
# Short names, and what they stand for. A rate kept up for a day is a volume, as in yearbooks.
_SHORT = {
    r"(?:cfs|cusecs?)[ .·-]?(?:days?|d)|sfd|second[ -]foot[ -]days?": "ft3/s day",
    r"cfs|cusecs?": "ft3/s",
    r"cms|cumecs?|(?<!k)m3s(?!-1)": "m3/s",
    r"imgd|migd": "imperial mg/d",
    **{f"{short}d": f"{whole}/d" for short, whole in (("mg", "mg"), ("ml", "ml"), ("gp", "gal"))},
    r"lps": "l/s",
    r"gpm": "gal/min",
}
DAYS = {
    r"s|se[cgk]|seconds?|segundo": _SECOND,
    r"min(?:utes?)?": 60 * _SECOND,
    r"h|hr|hours?|hora": 1 / 24,
    r"d|days?|d[ií]a|tag|j|jour": 1.0,
    r"wk|weeks?": 7.0,
    r"a|y|yr|years?|annum|año|ano|an|jahr": YEAR,
}
_MONTH = r"mo|mon|month|m[eê]s|monat|mois"
_TIME = "|".join([*DAYS, _MONTH])
# The text is tried with no multiple first, so km3 is a cubic kilometre and not a thousand m3.
_UNIT = re.compile(
    rf"(?:[x×]? ?(?P<multiple>{'|'.join(_MULTIPLES)}) ?(?:(?:of|de|di) )?)??"
    rf"(?P<amount>{'|'.join(_AMOUNTS)})"
    rf"(?: ?(?:/|per |por |pro |par ) ?(?P<time>{_TIME})\.?|[ .·]?(?P<inverse>{_TIME})-1)?"
    r"(?P<for_a_day>[ .·-]?(?:days?|d))?"
)
_GALLONS = re.compile(r"\b(?:(imperial|imp|uk)|us)\b\.? ?")
_WORD = re.compile(r"[\w'\u0e00-\u0e7f]+\.?|\S")
_LONGEST_UNIT = 8  # words and signs
# Words that say what is measured, and leave the size of a unit beside them alone.
_PLAIN = re.compile(
    r"[,:;=()\[\]\"–-]|at|for|from|in|en|em|on|and|q|mean|average|avg|total|values?|obs(erved)?|units?|"
    r"(in|out|stream)?flows?|discharge|volumes?|natural|unregulated|daily|monthly"
)
# Words that would change its size, wherever they stand.
_SCALING = re.compile(
    r"[/%×]|per|x|x\d.*|tens|lakhs?|crores?|mil|ths\.?|thous\.?|imp\.?|imperial|uk|log|10{2,}|"
    + "|".join(_MULTIPLES).replace("|k|", "|")
)


def plain_unit(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(text.translate(str.maketrans("−_’", "- '", "^*")).split())


def size_in(table: dict[str, float], word: str) -> float | None:
    """From a table whose keys are patterns."""
    return next((size for pattern, size in table.items() if re.fullmatch(pattern, word)), None)


def parse_unit(text: str) -> Unit | None:
    """The unit, if the whole of the text is one."""
    plain = plain_unit(text)
    for short, whole in _SHORT.items():
        # The space keeps a multiple apart, or kcms would become km3/s.
        plain = re.sub(rf" ?(?<![a-jl-z])(?:{short})\b", f" {whole}", plain)
    gallons = _GALLONS.search(plain)
    match = _UNIT.fullmatch(_GALLONS.sub("", plain, count=1).strip())
    if not match or (gallons and not re.fullmatch("gal.*|mg|mgal|bg", match["amount"])):
        return None
    size = (size_in(_MULTIPLES, match["multiple"] or "") or 1) * (
        size_in(_AMOUNTS, match["amount"]) or 0
    )
    if gallons and gallons[1]:
        size *= _IMPERIAL_GALLON / _US_GALLON
    time = match["time"] or match["inverse"] or ""
    days = size_in(DAYS, time)
    if match["for_a_day"] and days != _SECOND:
        return None
    per = "" if match["for_a_day"] or not time else "day" if days else "month"
    return Unit(text.strip(), float(f"{size / (days or 1):.15g}"), per, days == YEAR)


def units_in(text: str) -> list[Unit]:
    """Every unit that the text names, or UNCLEAR if a word or sign is left over beside one."""
    text = unicodedata.normalize("NFKC", text).replace("_", " ").replace("^", "").replace("*", "")
    words = list(_WORD.finditer(text[:1000]))
    units, rest, at = [], [], 0
    while at < len(words):
        for end in range(min(at + _LONGEST_UNIT, len(words)), at, -1):
            written = text[words[at].start() : words[end - 1].end()]
            # A lone L is more often an initial than a litre.
            if len(written) > 1 and (
                unit := parse_unit(written) or parse_unit(written.rstrip("."))
            ):
                before = [word[0].casefold() for word in words[:at]]
                after = "".join(word[0].casefold() for word in words[end : end + 1])
                is_joined = re.match(r"-\S", text[words[end - 1].end() :])
                is_clear = not is_joined and _stands_alone(unit, before, after)
                units.append(unit if is_clear else UNCLEAR)
                at = end
                break
        else:
            rest.append(words[at][0].casefold())
            at += 1
    if units and (UNCLEAR in units or any(map(_SCALING.fullmatch, rest))):
        return [UNCLEAR]
    return list(dict.fromkeys(units))


def _stands_alone(unit: Unit, before: list[str], after: str) -> bool:
    """Only a site's name may stand before it, and not within its brackets: Folsom cfs."""
    marks = [word for word in before if word in "()[]"]
    last = before[-1] if before else "("
    is_name = bool(re.fullmatch(r"[^\d.']{3,}", last)) and not (marks and marks[-1] in "([")
    if unit.name[0].isdigit() and (is_name or last == ":") and not {"unit", "units"} & {*before}:
        return False  # an amount, as in Capacity: 1000 ML
    is_rate_implied = not unit.per and "daily" in (last, after)
    ends_plainly = not after or _PLAIN.fullmatch(after.rstrip(".") or ",")
    return bool((is_name or _PLAIN.fullmatch(last)) and ends_plainly and not is_rate_implied)
