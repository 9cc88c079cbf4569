"""What can go wrong, and how it is put to the user."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

MOST_SHOWN = 100


class Place(NamedTuple):
    """Where something stands in the user's input."""

    file: str = ""
    row: int | None = None


@dataclass(frozen=True)
class Problem:
    """One fault or doubt in the input, with its place and remedy."""

    message: str
    remedy: str = ""
    file: str = ""
    row: int | None = None
    column: str = ""

    def __str__(self) -> str:
        row = f"row {self.row}" if self.row else ""
        column = f"column {self.column}" if self.column else ""
        where = ", ".join(part for part in (self.file, row, column) if part)
        text = f"{self.message}. {self.remedy}".strip()
        return f"{where}: {text}" if where else text


class BasinplanError(Exception):
    """The base of every error that basinplan raises on purpose."""

    status = "failed"
    exit_code = 1


class InputError(BasinplanError):
    """The files or arguments are wrong. `problems` lists every fault found."""

    status = "bad_input"
    exit_code = 2

    def __init__(self, problems: Iterable[Problem], warnings: Iterable[Problem] = ()) -> None:
        self.problems = tuple(problems)
        self.warnings = tuple(warnings)
        super().__init__(self.problems, self.warnings)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_SHOWN]]
        if len(self.problems) > MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - MOST_SHOWN:,} more.")
        return "\n".join(lines)


class NoPlanError(BasinplanError):
    """The basin is well formed but has no best plan."""

    exit_code = 3


class InfeasibleError(NoPlanError):
    """No plan meets every limit."""

    status = "infeasible"


class UnboundedError(NoPlanError):
    """Profit can grow without limit."""

    status = "unbounded"


class SolverError(BasinplanError):
    """The solver is missing, stopped early, or gave an answer that fails our checks."""

    status = "solver_failed"
    exit_code = 4


def bad_input(
    message: str, remedy: str = "", file: object = "", row: int | None = None
) -> InputError:
    return InputError([Problem(message, remedy, str(file), row)])


@dataclass
class Diagnostics:
    """Collects problems, so that the user sees them all at once."""

    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)

    def error(self, place: Place, column: str, message: str, remedy: str) -> None:
        self.errors.append(Problem(message, remedy, place.file, place.row, column))

    def warn(self, place: Place, column: str, message: str, remedy: str = "") -> None:
        self.warnings.append(Problem(message, remedy, place.file, place.row, column))

    def note(self, file: object, message: str, remedy: str = "") -> None:
        """A warning about a whole file."""
        self.warn(Place(str(file)), "", message, remedy)

    def as_error(self) -> InputError:
        ordered = sorted(dict.fromkeys(self.errors), key=lambda p: (p.file, p.row or 0))
        return InputError(ordered, dict.fromkeys(self.warnings))

    def raise_errors(self) -> None:
        if self.errors:
            raise self.as_error()


def closest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold()[:200], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """A remedy for an unknown word: the nearest known one, or the choices."""
    known = list(choices)
    if match := closest(word, known):
        return f"Did you mean {match!r}?"
    return otherwise or f"Use one of: {listing(known, 30)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def all_of(items: Iterable[object]) -> str:
    """A short list inside a sentence, such as "2, 3 and 5"."""
    *others, last = (str(item) for item in items)
    return f"{', '.join(others)} and {last}" if others else last


def amount(number: float, unit: str = "") -> str:
    """A number for a sentence: four significant digits, and no exponent when large."""
    text = f"{number:,.0f}" if abs(number) >= 1000 else f"{number + 0.0:.4g}"
    return f"{text} {unit}".strip()


def counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"
