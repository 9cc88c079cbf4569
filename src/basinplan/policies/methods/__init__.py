"""The table of methods.

To add one, write a file here that defines `METHOD`, and add the file's name to `NAMES`. The files
load only when they are wanted, so that `basinplan --help` can list them without loading Pyomo.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from basinplan.errors import bad_input, suggest

if TYPE_CHECKING:
    from basinplan.policies.method import Method

NAMES = [
    "deterministic",
    "stochastic",
    "scenario",
    "adaptive",
    "exceedance",
    "worst_case",
    "rules",
    "assured",
]

BASELINE = "deterministic"  # every gain is measured against it
RULES = "rules"  # a headline gain is claimed only over the better of it and the baseline
DEFAULT = "stochastic"
UNPRICED = "assured"  # the default for a basin whose users have no values
OPERATING = "adaptive"  # it operates a promise that stands, whichever method made that


def method_named(text: str) -> "Method":
    """The method that a user means by this text."""
    name = text.strip().casefold().replace("-", "_")
    if name not in NAMES:
        raise bad_input(f"there is no method {text!r}", suggest(name, NAMES))
    return import_module(f"{__name__}.{name}").METHOD


def all_methods() -> list["Method"]:
    return [method_named(name) for name in NAMES]


def is_baseline(name: str) -> bool:
    return name == BASELINE
