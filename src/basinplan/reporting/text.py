"""Plain tables for the terminal. Nothing is wrapped or cut, so no digit is lost."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

_LINE = 100

Figures = Mapping[str, Any]  # some part of a result's summary
Table = tuple[list[str], list[list[str]]]


def number(value: float | None, decimals: int = 2, signed: bool = False) -> str:
    if value is None or math.isnan(value):
        return "-"
    sign = "+" if signed else ""
    return f"{value:{sign}z,.{decimals}f}"


def decimals_for(values: Iterable[float | None], digits: int = 4) -> int:
    """Enough places to show the largest value to this many digits."""
    largest = max((abs(v) for v in values if v and math.isfinite(v)), default=1)
    return min(max(digits - 1 - math.floor(math.log10(largest)), 0), 12)


def percent(share: float | None) -> str:
    """Never 0% or 100% for what is only nearly so."""
    if share is None or math.isnan(share):
        return "-"
    if 1e-9 < share < 0.0005 or 0.9995 <= share < 1 - 1e-9:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:z.1%}"


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def method_label(method: str) -> str:
    return method.replace("_", " ").replace("+", " + ").replace("carryover", "carry-over")


def paragraph(sentences: Iterable[str]) -> str:
    return textwrap.fill(" ".join(sentences), _LINE, break_long_words=False, break_on_hyphens=False)


def layout(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> str:
    """The first `left` columns are aligned left, the others right."""
    grid = [[str(cell) for cell in row] for row in (header, *rows)]
    sizes = [max(map(cell_len, column)) for column in zip(*grid, strict=True)]
    lines = [title]
    for row in grid:
        padding = [" " * (size - cell_len(cell)) for cell, size in zip(row, sizes, strict=True)]
        cells = (
            cell + pad if n < left else pad + cell
            for n, (cell, pad) in enumerate(zip(row, padding, strict=True))
        )
        lines.append(("  " + "  ".join(cells)).rstrip())
    return "\n".join(lines)
