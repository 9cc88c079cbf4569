"""From a formula's text to a tree. The text is only ever parsed, never run as Python."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from basinplan.errors import closest, suggest

LONGEST, DEEPEST, LONGEST_WINDOW = 2000, 40, 20_000  # characters, brackets, periods

# The kinds of Node, with what each has as its value.
NUMBER = "number"  # the number, and any unit
NAME = "name"  # of a formula or a series
CALENDAR = "calendar"  # one of CALENDAR_WORDS
READING = "reading"  # one of READINGS, and what stands in its square brackets
CALL = "call"  # one of FUNCTIONS
CHAIN = "chain"  # the signs between its parts, which are applied from left to right
PYTHON = "python"  # a function; its parts are what it reads
NOWHERE = -1  # the position of what has no text

CALENDAR_WORDS = ("period", "month", "days")
READINGS = ("volume", "level", "inflow", "taken", "stage", "previous")
WINDOWS = ("SUM_LAST", "MEAN_LAST")
# The fewest and the most arguments of each.
FUNCTIONS = {
    **dict.fromkeys(("MIN", "MAX", "AND", "OR"), (1, LONGEST)),
    **dict.fromkeys(("ABS", "NOT"), (1, 1)),
    **dict.fromkeys(WINDOWS, (2, 2)),
    "IF": (2, 3),
    "INTERPOLATE": (5, LONGEST),
}
_FORMS = {
    "IF": "IF(test, value if true, value if false)",
    "INTERPOLATE": "INTERPOLATE(x, x1, y1, x2, y2)",
    **{name: f"{name}(x, periods)" for name in WINDOWS},
}
COMPARISONS = ("<", "<=", ">", ">=", "=", "<>")
_LOOSEST_FIRST = (COMPARISONS, ("+", "-"), ("*", "/"), ("^",))
_NOT_IN_A_WORD = r"""\s\[\]()+\-*/^<>=,;%"'.:!&|{}\\"""
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|\[(?P<bracket>[^\[\]]*)\]"
    r"|(?P<sign><=|>=|<>|[-+*/^<>=(),;%])"
    rf"|(?P<word>[^{_NOT_IN_A_WORD}]+)"
    r"|(?P<other>\S))"
)
_AS_TYPED = str.maketrans("−–×÷（）［］，；", "--*/()[],;")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")


class FormulaFault(Exception):
    """A fault in a formula, `at` a position in its text."""

    def __init__(self, message: str, remedy: str, at: int) -> None:
        super().__init__(message, remedy, at)
        self.message, self.remedy, self.at = message, remedy, at

    def in_text(self, text: str) -> str:
        """The message, with the place and the text from there on."""
        if self.at == NOWHERE:
            return self.message
        where = f"at character {self.at + 1}, {text[self.at : self.at + 24]!r}"
        return f"{self.message} ({where if self.at < len(text) else 'at the end'})"


@dataclass(frozen=True)
class Node:
    kind: str
    value: Any
    parts: tuple["Node", ...] = ()
    at: int = field(default=0, compare=False)

    @property
    def is_window(self) -> bool:
        return self.kind == CALL and self.value in WINDOWS

    def walk(self, into_windows: bool = True) -> Iterator["Node"]:
        """Itself and all that it holds."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            if into_windows or not node.is_window:
                waiting += reversed(node.parts)


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def parse(text: str) -> Node:
    """The tree of a formula, which may start with = as in a spreadsheet."""
    return getattr(text, "tree", None) or _parsed(text)  # a Python function brings its own


@lru_cache(maxsize=4096)
def _parsed(text: str) -> Node:
    if len(text) > LONGEST:
        message = f"the formula has {len(text):,} characters, and the limit is {LONGEST:,}"
        raise FormulaFault(message, "Give its parts names of their own.", LONGEST)
    return _Parser(text.translate(_AS_TYPED)).whole()


class _Parser:
    """Recursive descent, with a spreadsheet's precedence."""

    def __init__(self, text: str) -> None:
        self._text, self._position, self._depth, self._separator = text, 0, 0, ""
        self._tokens = []
        for match in _TOKEN.finditer(text):
            kind = str(match.lastgroup)
            at = match.start(kind) - (kind == "bracket")
            self._tokens.append(_Token(kind, match[kind].strip(), at))
        self._tokens.append(_Token("end", "", len(text)))

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self) -> _Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _take_sign(self, *signs: str) -> str:
        """The next token if it is one of these, or else nothing."""
        return self._take().text if self._next.kind == "sign" and self._next.text in signs else ""

    def whole(self) -> Node:
        self._take_sign("=")
        tree = self._chain()
        if self._next.kind != "end":
            raise self._unexpected(is_after_value=True)
        return tree

    def _chain(self, level: int = 0) -> Node:
        if level == len(_LOOSEST_FIRST):
            return self._signed()
        parts, signs = [self._chain(level + 1)], list[str]()
        while sign := self._take_sign(*_LOOSEST_FIRST[level]):
            if signs and sign in COMPARISONS:
                at, remedy = self._tokens[self._position - 1].at, "Write AND(a < x, x < b)."
                raise FormulaFault("one comparison follows another", remedy, at)
            signs.append(sign)
            parts.append(self._chain(level + 1))
        return Node(CHAIN, tuple(signs), tuple(parts), parts[0].at) if signs else parts[0]

    def _signed(self) -> Node:
        """As in a spreadsheet, a leading minus binds more tightly than ^."""
        at, is_negative = self._next.at, False
        while sign := self._take_sign("+", "-"):
            is_negative ^= sign == "-"
        value = self._value()
        if not is_negative:
            return value
        if value.kind == NUMBER:
            return Node(NUMBER, (-value.value[0], value.value[1]), at=at)
        return Node(CHAIN, ("-",), (Node(NUMBER, (0.0, "")), value), at)

    def _value(self) -> Node:
        kind, text, at = self._next
        if self._take_sign("("):
            return self._inside(at, most=1)[0]
        if kind not in ("number", "bracket", "word"):
            raise self._unexpected(is_after_value=False)
        self._take()
        if kind == "number":
            return self._number(float(text), at)
        if kind == "bracket":
            return Node(NAME, text, at=at)
        if self._take_sign("("):
            return self._call(text, at)
        if self._next.kind == "bracket":
            if text.casefold() not in READINGS:
                raise FormulaFault(f"unknown reading {text!r}", suggest(text, READINGS), at)
            return Node(READING, (text.casefold(), self._take().text), at=at)
        is_calendar = text.casefold() in CALENDAR_WORDS
        return Node(CALENDAR, text.casefold(), at=at) if is_calendar else Node(NAME, text, at=at)

    def _number(self, number: float, at: int) -> Node:
        if number == float("inf"):
            raise FormulaFault("this number is too large", "Use a smaller one.", at)
        if self._take_sign("%"):
            return Node(NUMBER, (number / 100, ""), at=at)
        return Node(
            NUMBER, (number, self._take().text if self._next.kind == "bracket" else ""), at=at
        )

    def _inside(self, opened: int, most: int) -> list[Node]:
        """What stands between a pair of round brackets, of which the first has been taken."""
        self._depth += 1
        if self._depth > DEEPEST:
            message = f"brackets are nested over {DEEPEST} deep"
            raise FormulaFault(message, "Give the formula's parts names of their own.", opened)
        parts = [self._chain()]
        while most > 1 and self._next.kind == "sign" and self._next.text in ",;":
            if (self._separator or self._next.text) != self._next.text:
                remedy = "Use one of them throughout, and a point as the decimal mark."
                raise FormulaFault("arguments are parted by both , and ;", remedy, self._next.at)
            self._separator = self._take().text
            parts.append(self._chain())
        if self._next.kind == "end":
            raise FormulaFault("this bracket is never closed", "Add its ).", opened)
        if not self._take_sign(")"):
            raise self._unexpected(is_after_value=True)
        self._depth -= 1
        return parts

    def _call(self, written: str, at: int) -> Node:
        name, first = written.upper(), self._position
        if name not in FUNCTIONS:
            remedy = suggest(written, FUNCTIONS)
            if written.casefold() in READINGS:
                remedy = f"Write {written.casefold()}[...], with square brackets."
            raise FormulaFault(f"unknown function {written!r}", remedy, at)
        parts = self._inside(self._tokens[first - 1].at, LONGEST)
        fewest, most = FUNCTIONS[name]
        fits = fewest <= len(parts) <= most and (name != "INTERPOLATE" or len(parts) % 2)
        self._refuse_thousands(parts, could_be_one=not fits or (fewest == 1 and len(parts) > 2))
        if not fits:
            count = f"{len(parts)} argument{'s' * (len(parts) > 1)}"
            remedy = f"Write it as {_FORMS.get(name, f'{name}(x)')}."
            raise FormulaFault(f"{name} cannot take {count}", remedy, at)
        if name in WINDOWS:
            _check_window(name, parts[1])
        if name == "INTERPOLATE":
            _check_points(parts[1::2])
        return Node(CALL, name, tuple(parts), at)

    def _refuse_thousands(self, parts: list[Node], could_be_one: bool) -> None:
        """2,120 is two arguments only in a formula that leaves no space after any comma."""
        for part in parts[1:]:
            before = re.search(r"(?<![\w.])[0-9]+,$", self._text[: part.at])
            number = before and _THOUSANDS.match(self._text, before.start())
            if number and (could_be_one or ",0" in number[0] or ", " in self._text):
                raise _comma_in_number(number[0], number.start())

    def _unexpected(self, is_after_value: bool) -> FormulaFault:
        (kind, text, at), before = self._next, self._tokens[self._position - 1]
        if kind == "other" and text in "[]":
            return FormulaFault("this square bracket has no partner", "Add it, or delete this.", at)
        if kind == "other":
            remedy = "Use + - * / ^, the comparisons < <= > >= = <>, and the functions."
            return FormulaFault(f"{text!r} has no meaning in a formula", remedy, at)
        if not is_after_value:
            return FormulaFault("a value is missing", "Put a number or a name there.", at)
        if (before.kind, text) == ("number", ",") and self._text[at + 1 : at + 2].isdigit():
            return _comma_in_number(self._text[before.at : at + 4], before.at)
        if kind == "sign":
            return FormulaFault(f"{text!r} does not belong here", "Check the brackets.", at)
        remedy = "Put a sign such as * between them."
        if before.kind == "word":
            remedy += " Write a name of several words in square brackets, as [fish flow]."
        elif before.kind == "number" and not closest(text, FUNCTIONS):
            remedy += " Write a unit in square brackets, as 20 [ML/day]."
        return FormulaFault("one value follows another", remedy, at)


def _comma_in_number(typed: str, at: int) -> FormulaFault:
    remedy = (
        "Write numbers as 1000 or 0.5. If these are two arguments, put a space after the comma."
    )
    return FormulaFault(f"a comma stands inside the number {typed.strip()}", remedy, at)


def _check_window(name: str, length: Node) -> None:
    count, unit = length.value if length.kind == NUMBER else (0, "")
    if unit or count % 1 or not 1 <= count <= LONGEST_WINDOW:
        remedy = f"Give a whole number from 1 to {LONGEST_WINDOW:,}, with no unit."
        raise FormulaFault(f"{name} needs a plain number of periods", remedy, length.at)


def _check_points(xs: list[Node]) -> None:
    for low, high in pairwise(xs):
        are_alike = low.kind == high.kind == NUMBER and low.value[1] == high.value[1]
        if are_alike and high.value[0] < low.value[0]:
            remedy = "List the points from the lowest x to the highest."
            raise FormulaFault("the points of INTERPOLATE run backwards", remedy, high.at)
