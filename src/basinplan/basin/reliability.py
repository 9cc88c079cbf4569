"""A reliability as people state it: a share, a percentage, or a return period."""

import re

from basinplan.errors import bad_input

_RETURN_PERIOD = re.compile(r"1 ?(?::|/|-?in-?) ?(\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?)(?: ?years?)?")
_FORMS = "Use a share such as 0.95, or a return period such as 1:500."


def is_return_period(given: float | str) -> bool:
    return isinstance(given, str) and bool(_RETURN_PERIOD.fullmatch(given.strip().casefold()))


def read_reliability(given: float | str) -> float:
    """The share of years with no failure. 1:500 allows one in 500 years, and so is 0.998."""
    if not isinstance(given, str):
        return given
    text = given.strip().casefold()
    if match := _RETURN_PERIOD.fullmatch(text):
        if (years := float(match[1].replace(",", ""))) <= 1:
            raise bad_input(f"--reliability {given} lets every year fail", _FORMS)
        return 1 - 1 / years
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise bad_input(f"--reliability cannot be {given!r}", _FORMS) from None
