"""The names of the months, in the main European languages and in Thai."""

import re
import unicodedata
from functools import lru_cache

MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
_NAMES = (
    " ".join(MONTHS),
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gener febrer març abril maig juny juliol agost setembre octubre novembre desembre",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie "
    "decembrie",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "jänner feber maerz april mai juni juli august setiembre oktober november desember",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti september oktober november december",
    "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesäkuu heinäkuu elokuu syyskuu lokakuu "
    "marraskuu joulukuu",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad "
    "grudzień",
    "leden únor březen duben květen červen červenec srpen září říjen listopad prosinec",
    "január február március április május június július augusztus szeptember október november "
    "december",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "ιανουάριος φεβρουάριος μάρτιος απρίλιος μάιος ιούνιος ιούλιος αύγουστος σεπτέμβριος "
    "οκτώβριος νοέμβριος δεκέμβριος",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "มกราคม กุมภาพันธ์ มีนาคม เมษายน พฤษภาคม มิถุนายน กรกฎาคม สิงหาคม กันยายน ตุลาคม พฤศจิกายน ธันวาคม",
)
# These are not the start of a name, or are the start of more than one.
_ABBREVIATIONS = (
    "jan feb mar apr may jun jul aug sep oct nov dec",
    "jan feb mrz apr mai jun jul aug sep okt nov dez",
    "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "มค กพ มีค เมย พค มิย กค สค กย ตค พย ธค",
)
_SHORTEST = 3


def _folded(word: str) -> str:
    """Without case, accents or full stops."""
    return re.sub("[.\u0300-\u036f]", "", unicodedata.normalize("NFKD", word.casefold())).strip()


_NUMBERS = {
    _folded(word): number
    for words in (*_NAMES, *_ABBREVIATIONS)
    for number, word in enumerate(words.split(), 1)
}


@lru_cache(maxsize=10_000)
def month_number(word: str) -> int | None:
    """From a name, or from three or more letters that start the names of only one month."""
    word = _folded(word)
    if word in _NUMBERS or len(word) < _SHORTEST:
        return _NUMBERS.get(word)
    months = {number for name, number in _NUMBERS.items() if name.startswith(word)}
    return months.pop() if len(months) == 1 else None
