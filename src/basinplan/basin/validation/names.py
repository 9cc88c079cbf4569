"""Names that lead nowhere, or that are probably not what they seem."""

import re
import unicodedata
from typing import Any

from basinplan.basin.rows import (
    Description,
)
from basinplan.basin.validation.common import (
    Doubts,
    ResolvedBasin,
    period_out_of_range,
    unknown_reservoir,
)
from basinplan.errors import Diagnostics

_UNMEANT = re.compile(r"</?\w+>|&\w+;|[\s*_-]")  # spacing, and marks left by pasting
_SUM = re.compile(r"(?i)((grand|sub)[ -]?)?totals?\b.*|.* total|sum|summe|gesamt|suma|soma|รวม.*")


def check_references(basin: Description, found: Diagnostics) -> None:
    names = {row.name for row in basin.reservoirs}
    at_reservoir: list[Any] = [*basin.storage, *basin.demands, *basin.shortfall]
    mentions = [(row, "reservoir", row.reservoir) for row in at_reservoir]
    curves: list[Any] = [*basin.carryover, *basin.areas]
    mentions += [(row, "reservoir", row.reservoir) for row in curves]
    mentions += [(row, "return_to", row.return_to) for row in basin.demands]
    mentions += [(row, "spill_to", row.spill_to) for row in basin.reservoirs]
    mentions += [(row, "from", row.source) for row in basin.links]
    mentions += [(row, "to", row.target) for row in basin.links]
    unknown: dict[str, tuple[str, str]] = {}
    for row, column, name in mentions:
        if name and names and name not in names:
            if name not in unknown:
                unknown[name] = unknown_reservoir(name, names if len(unknown) < 100 else ())
            found.error(row.place, column, *unknown[name])
    for row in (*at_reservoir, *basin.links, *basin.stages, *basin.restrictions, *basin.outlets):
        if row.period is not None and not 1 <= row.period <= basin.settings.periods:
            found.error(
                row.place, "period", *period_out_of_range(row.period, basin.settings.periods)
            )


def look_alikes(basin: ResolvedBasin) -> Doubts:
    """A row meant to replace another for one period would add to it instead."""
    rows = basin.rows
    tables: dict[str, dict[tuple[str, ...], Any]] = {  # each key ends with that column's name
        "user": {row.key: row for row in rows.demands},
        "name": {row.key: row for row in rows.links},
        "stage": {(row.stage,): row for row in rows.stages},
        "reservoir": {row.key: row for row in rows.stages},
    }
    for column, by_key in tables.items():
        seen: dict[tuple[str, ...], str] = {}
        for (*where, name), row in by_key.items():
            folded = _UNMEANT.sub("", unicodedata.normalize("NFKC", name).casefold()).strip(".,;")
            folded = "+".join(sorted(folded.split("+")))  # a sum is the same in any order
            if (other := seen.setdefault((*where, folded), name)) != name:
                message = f"{name!r} and {other!r} look alike, but count as two"
                yield row.place, column, message, "Spell them the same if they are one."


def rows_of_totals(basin: ResolvedBasin) -> Doubts:
    """A spreadsheet's row of totals would be planned for on top of its parts."""
    rows = basin.rows
    named: list[tuple[Any, str, str]] = [(row, "user", row.user) for row in rows.demands]
    named += [(row, "name", row.name) for row in rows.links]
    named += [(row, "reservoir", row.name) for row in rows.reservoirs]
    for (column, name), row in {(c, name): row for row, c, name in reversed(named)}.items():
        if _SUM.fullmatch(name):
            message = f"{name!r} looks like a sum of other rows, but counts as one more"
            yield row.place, column, message, "Delete it if it is a sum."
