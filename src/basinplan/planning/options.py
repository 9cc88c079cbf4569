"""The choices that `plan` takes, checked once."""

import math
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from basinplan.errors import bad_input, suggest
from basinplan.formulation.model import MODELS, SEQUENCES, check_cvar

METHODS = (*MODELS, "exceedance", "worst_case")


def method_name(text: str) -> str:
    name = text.strip().casefold().replace("-", "_")
    if name not in METHODS:
        raise bad_input(f"there is no method {text!r}", suggest(name, METHODS))
    return name


@dataclass(frozen=True)
class PlanOptions:
    solver: str | None = None  # HiGHS for piecewise-linear curves, Ipopt for smooth ones
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    tolerance: float = 1e-4
    keep_ties: bool = False
    points: int | None = None
    sequences: int = SEQUENCES
    seed: int = 0
    cvar_weight: float | None = None
    cvar_level: float | None = None
    exceedance: float | None = None

    def __post_init__(self) -> None:
        check_cvar(self.cvar_weight or 0, self.cvar_level or 0)
        ranges = {
            "time_limit": (0, math.inf, "a positive number of seconds"),
            "tolerance": (0, 1, "a small fraction, such as 1e-4"),
            "exceedance": (0, 1, "a fraction between 0 and 1, such as 0.9"),
            "points": (1, math.inf, "2 or more, to keep both extremes"),
            "sequences": (0, math.inf, "1 or more"),
            "seed": (-1, math.inf, "a whole number, 0 or more"),
        }
        for name, (above, below, wanted) in ranges.items():
            if (given := getattr(self, name)) is not None and not above < given < below:
                raise bad_input(f"--{name.replace('_', '-')} cannot be {given}", f"Use {wanted}.")

    def stated(self) -> dict[str, Any]:
        return {name: given for name, given in vars(self).items() if given not in (None, {})}

    def check_used_by(self, methods: list[str]) -> None:
        """An option that would be silently ignored is refused."""
        needs = {"cvar_weight": "scenario", "cvar_level": "scenario", "exceedance": "exceedance"}
        needs |= {"points": "stochastic"} if methods == ["scenario"] else {}
        for name, method in needs.items():
            if getattr(self, name) and method not in methods:
                flag = "--" + name.replace("_", "-")
                raise bad_input(
                    f"{flag} is for the {method} method", f"Use --method {method}, or drop it."
                )


def parse_solver_options(texts: Iterable[str]) -> dict[str, str]:
    """A bare name is a switch, as GLPK has them."""
    try:
        words = [word for text in texts for word in shlex.split(text)]
    except ValueError as error:
        raise bad_input(
            f"cannot read the solver options ({error})", 'Write "name=value".'
        ) from None
    return {name.lstrip("-"): value for name, _, value in (word.partition("=") for word in words)}
