"""Splitting a Pyomo data file into statements, keeping line numbers and quoted text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from basinplan.errors import Diagnostics, InputError, Place, bad_input
from basinplan.files.tables.text import read_text

_TOKEN = re.compile(
    r"""(?P<skip>\#[^\n]*|/\*.*?\*/|[^\S\n]+|\n)
      |(?P<text>"(?:[^"\n]|"")*"|'(?:[^'\n]|'')*')
      |(?P<mark>:=|[:;,=()\[\]{}])
      |(?P<word>[^\s:;,=()\[\]{}"'\#]+)
      |(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    text: str
    kind: str  # "word", "text" (it was quoted) or "mark"
    line: int

    def means(self, *words: str) -> bool:
        return self.kind != "text" and self.text.casefold() in words


@dataclass(frozen=True)
class Statement:
    path: Path
    tokens: list[Token]
    text: str

    @property
    def place(self) -> Place:
        return Place(str(self.path), self.tokens[0].line)

    def fault(self, message: str, remedy: str, token: Token | None = None) -> InputError:
        return bad_input(message, remedy, self.path, (token or self.tokens[0]).line)

    def split(self, mark: str) -> tuple[list[Token], list[Token]]:
        """The tokens between the first word and `mark`, and those after it."""
        at = next((n for n, token in enumerate(self.tokens) if token.means(mark)), len(self.tokens))
        return self.tokens[1:at], self.tokens[at + 1 :]


def statements(path: Path, found: Diagnostics) -> Iterator[Statement]:
    text = read_text(path, found)
    tokens: list[Token] = []
    line, start, depth = 1, 0, 0
    for match in _TOKEN.finditer(text):
        kind, piece = match.lastgroup or "", match[0]
        if kind == "skip":
            line += piece.count("\n")
            continue
        if kind == "stray":
            raise bad_input("a quotation mark is not closed", "Close it on this line.", path, line)
        # A namespace is one statement, from its name to its closing brace.
        is_nested = bool(tokens) and tokens[0].means("namespace")
        if is_nested and piece in ("{", "}"):
            depth += 1 if piece == "{" else -1
        if (piece == "}" and not depth) if is_nested else piece == ";":
            if tokens:
                yield Statement(path, tokens, text[start : match.end()])
            tokens = []
            continue
        if kind == "text":
            piece = piece[1:-1].replace(piece[0] * 2, piece[0])
        elif (
            piece in ("param", "set", "load", "include")
            and tokens
            and not is_nested
            and tokens[-1].line < line
        ):
            remedy = "End it with a semicolon."
            raise bad_input("the statement is not closed", remedy, path, tokens[-1].line)
        if not tokens:
            start = match.start()
        tokens.append(Token(piece, kind, line))
    if tokens:
        remedy = "End it with a semicolon."
        raise bad_input("the statement is not closed", remedy, path, tokens[-1].line)
